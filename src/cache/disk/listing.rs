//! What the scan of a cache folder has found so far.

use std::sync::OnceLock;

use parking_lot::Mutex;
use tokio::sync::SetOnce;

use crate::store::{Name, SHARDS};

#[derive(Default)]
pub struct Index {
    pub listings: [OnceLock<Mutex<Listing>>; SHARDS],
    pub done: SetOnce<()>,
}

/// A shard's files in key order, and which of them have been taken in.
#[derive(Default)]
pub struct Listing {
    pub names: Vec<Name>,
    pub taken: Vec<bool>,
}
