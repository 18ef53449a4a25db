//! Who may go where, and how their requests are treated: lists, rules, logins and helper programs.

mod headers;
mod helper;
mod host;
mod lists;
mod login;
mod pac;
mod pages;
mod parent;
mod policy;
mod replies;
mod request;
mod routes;
mod rules;

pub use headers::{Edits, FORWARDED_FOR, HeaderRule, HeaderRules, LOOP_FIELD};
pub use helper::{Command, External, Lifetimes, Question, Rewrite, Rewriter, parse_format};
pub use host::Host;
pub use lists::{
    Destinations, Domains, List, ListFile, Networks, Patterns, Ports, Statuses, Users, from_posix,
};
pub use login::{Authenticator, Backends, Htpasswd, LetterCase, Session};
pub use pac::Pac;
pub use pages::{PageFacts, Pages, Refusal, Template};
pub use parent::Parent;
pub use policy::{Action, Denial, Policy, Rule, Verdict};
pub use replies::{ReplyLimits, ReplyRule};
pub use request::{Answer, Request, Response};
pub use routes::{RouteChoice, RouteRule};
pub use rules::{Condition, RuleSet, Subject};
#[cfg(any(test, fuzzing))]
pub use {helper::Reply, lists::Urls};
