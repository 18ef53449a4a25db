//! What the cache asks of whatever brings it a body.

use bytes::Bytes;

use super::spool::Spool;

pub trait BodySource: Send + 'static {
    type Error: std::fmt::Display + Send;

    /// The bytes still to come, if the length was announced.
    fn remaining(&self) -> Option<u64>;

    /// The next bytes; `None` at the end. Dropping the future must lose nothing.
    fn next(
        &mut self,
        audience: Audience<'_>,
    ) -> impl Future<Output = Result<Option<Bytes>, Self::Error>> + Send;
}

/// Those who wait for the body.
#[derive(Clone, Copy)]
pub struct Audience<'a>(pub(super) &'a Spool);

impl Audience<'_> {
    /// Whether requests other than the one that began the fetch depend on it.
    pub fn has_followers(self) -> bool {
        self.0.is_followed()
    }

    /// Has new requests fetch for themselves, until more of the body arrives.
    pub fn admit_no_more(self) {
        self.0.mark_stalled();
    }
}
