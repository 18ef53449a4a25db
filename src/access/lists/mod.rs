//! The sets that settings and conditions are made of, and the files that they are read from.

mod adblock;
mod destinations;
mod domains;
mod file;
mod list;
mod networks;
mod patterns;
mod ports;
mod schedule;
mod urls;
mod users;

pub use destinations::Destinations;
pub use domains::Domains;
pub use file::ListFile;
pub use list::List;
pub use networks::Networks;
pub use patterns::{Patterns, from_posix};
pub use ports::{Ports, Statuses};
pub use schedule::{Days, Hours};
pub use urls::Urls;
pub use users::Users;
