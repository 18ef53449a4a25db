//! A connection or a stream that has stopped carrying HTTP.

use bytes::Bytes;

use crate::net::{RateLimit, Transport};
use crate::proxy::{Transaction, Upgrade};

pub struct Upgraded {
    pub transport: Transport,
    /// What the client sent right behind its request.
    pub unread: Bytes,
    pub upgrade: Upgrade,
    pub transaction: Box<Transaction>,
    pub rate_limit: Option<RateLimit>,
}
