//! Partial objects: large bodies that are stored as their parts arrive, in any order and over any number of
//! responses. `object` has the essay.

mod admit;
pub mod extents;
pub mod fill;
pub mod object;
pub mod table;
pub mod upkeep;
