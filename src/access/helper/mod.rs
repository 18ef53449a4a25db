//! Squid's helper programs, which read a question on one line and write the answer on another.

mod external;
mod pool;
mod question;
mod remembered;
mod reply;
mod rewrite;

pub use external::{External, Question};
pub use pool::{Command, Pool};
pub use question::{parse_format, write as write_question};
pub use remembered::Lifetimes;
pub use reply::Reply;
pub use rewrite::{Rewrite, Rewriter};
