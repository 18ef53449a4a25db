//! Who may go where: hosts and lists of them, access rules and logins.

mod destinations;
mod domains;
mod host;
mod list_file;
mod login;
mod networks;
mod pac;
mod parent;
mod policy;
mod ports;
mod schedule;
mod users;

pub use destinations::Destinations;
pub use domains::Domains;
pub use host::Host;
pub use list_file::{List, ListFile};
pub use login::{Authenticator, Helper, Htpasswd};
pub use networks::Networks;
pub use pac::Pac;
pub use parent::Parent;
pub use policy::{Action, Conditions, Denial, Policy, Request, Rule, Verdict};
pub use ports::Ports;
pub use schedule::{Days, Hours};
pub use users::Users;
