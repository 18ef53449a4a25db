//! What the cache asks of whatever brings it a body.

use bytes::Bytes;

use super::buffer::FillBuffer;

pub trait BodySource: Send + 'static {
    type Error: std::fmt::Display + Send;

    /// The bytes still to come, if the length was announced.
    fn remaining(&self) -> Option<u64>;

    /// After the end: whether nothing shows the body to be whole. It is then passed on, and not stored.
    fn may_be_cut(&self) -> bool;

    /// The next bytes; `None` at the end. Dropping the future must lose nothing.
    fn next(
        &mut self,
        readers: Readers<'_>,
    ) -> impl Future<Output = Result<Option<Bytes>, Self::Error>> + Send;
}

/// Those who wait for the body.
#[derive(Clone, Copy)]
pub struct Readers<'a>(pub(in crate::cache) &'a FillBuffer);

impl Readers<'_> {
    /// Whether requests other than the one that began the fetch depend on it.
    pub fn has_followers(self) -> bool {
        self.0.is_followed()
    }

    /// Has new requests fetch for themselves, until more of the body arrives.
    pub fn mark_stalled(self) {
        self.0.mark_stalled();
    }
}
