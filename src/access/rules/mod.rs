//! Conditions on a request, and ordered lists of rules that are made of them.

mod condition;
mod facts;
mod index;
mod overlap;
mod set;

pub use condition::{Condition, Need, Truth};
pub use facts::{Facts, Subject};
pub use set::{RuleSet, Selection};
