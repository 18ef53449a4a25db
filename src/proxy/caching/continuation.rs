//! The rest of a body, from a second request to the origin.
//!
//! Two responses are joined only if they are the same representation. A strong validator says so, and then
//! only the rest is asked for (RFC 9110 §13.1.5). Otherwise the whole is fetched again, and its start is
//! compared with what has been passed on. The length is checked too, before the last byte is given out, so
//! a client never takes a wrong body for a complete one.

use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use http::StatusCode;
use http::header::{self, HeaderMap, HeaderValue};

use crate::cache::CacheMeta;
use crate::proxy::content::BodyError;
use crate::proxy::context::{FetchPurpose, RequestContext};
use crate::proxy::forward::OriginResponse;
use crate::semantics::{Directives, conditional, range};
use crate::upstream::{OriginBody, Upload};

/// How far a body has come, and what a second response has to match.
#[derive(Clone)]
pub struct Progress {
    head: Arc<CacheMeta>,
    length: Option<u64>,
    /// Where the bytes that were passed on began.
    start: u64,
    /// It ends at `u64::MAX` if the length is unknown.
    wanted: Range<u64>,
    checksum: crc32fast::Hasher,
    /// Whether bytes before `start` were passed on unseen, so that only a validator can match them.
    skipped: bool,
}

impl Progress {
    pub fn new(head: Arc<CacheMeta>, length: Option<u64>, wanted: Range<u64>) -> Self {
        Self { head, length, start: wanted.start, wanted, checksum: crc32fast::Hasher::new(), skipped: false }
    }

    /// `None` if the length is unknown.
    pub fn remaining(&self) -> Option<u64> {
        self.length.map(|_| self.wanted.end.saturating_sub(self.wanted.start))
    }

    /// Before the first [`Self::advance`].
    pub fn skip_to(&mut self, position: u64) {
        self.skipped = position > self.start;
        (self.start, self.wanted.start) = (position, position);
    }

    pub fn advance(&mut self, chunk: &[u8]) {
        self.wanted.start += chunk.len() as u64;
        if !self.wanted.is_empty() {
            self.checksum.update(chunk);
        }
    }

    pub fn position(&self) -> u64 {
        self.wanted.start
    }

    /// Whether the rest can be asked for by itself.
    pub fn is_resumable(&self) -> bool {
        self.head.response.status == StatusCode::OK && self.head.response.strong_validator().is_some()
    }

    fn ask_for_rest(&self, request: &mut HeaderMap) {
        conditional::widen(request);
        let ranged = self.wanted.start > 0 && self.head.response.status == StatusCode::OK;
        if let Some(tag) = self.head.response.strong_validator().filter(|_| ranged)
            && let Ok(range) = HeaderValue::try_from(format!("bytes={}-", self.wanted.start))
        {
            request.insert(header::RANGE, range);
            request.insert(header::IF_RANGE, tag.clone());
        }
    }

    /// Whether the fields of `fetched` allow that it is the same response, and fit for the same readers.
    fn resembles(&self, fetched: &OriginResponse) -> bool {
        let (stored, headers) = (&self.head.response, &fetched.head.headers);
        let directives = Directives::of_response(headers);
        let coding = headers.get(header::CONTENT_ENCODING);
        // Under `If-Range` a 206 may leave out fields that describe the whole (RFC 9110 §15.3.7).
        let implied = coding.is_none() && fetched.head.status == StatusCode::PARTIAL_CONTENT;
        stored.agrees_with(headers)
            && (implied || coding == stored.headers.get(header::CONTENT_ENCODING))
            && (!directives.private || stored.directives.private)
            && (!directives.no_store || stored.directives.no_store)
            && !fetched.private
            && !fetched.notes.ambiguous_length
    }
}

pub struct Continuation {
    body: OriginBody,
    /// Read and not yet given out.
    ahead: Bytes,
    /// The offset of what `body` brings next.
    position: u64,
    wanted: Range<u64>,
    /// The length that the body has yet to prove, by ending there.
    unproven_length: Option<u64>,
    must_reach_end: bool,
}

impl Continuation {
    /// Resolves once the origin has got past `progress`. `None` if it fails, or sends something else.
    pub async fn open(context: Arc<RequestContext>, progress: Progress) -> Option<Self> {
        let adjust = |request: &mut HeaderMap| progress.ask_for_rest(request);
        let mut fetched =
            OriginResponse::send(&context, FetchPurpose::Cache, Upload::NONE, adjust).await.ok()?;
        let same_version =
            |fetched: &OriginResponse| progress.head.response.is_same_version(&fetched.head.headers, false);
        // Everything has come but the end of a body in chunks, or the origin is no good at ranges.
        let status = fetched.head.status;
        if status == StatusCode::RANGE_NOT_SATISFIABLE
            || status == StatusCode::PARTIAL_CONTENT && !same_version(&fetched)
        {
            fetched = OriginResponse::send(&context, FetchPurpose::Cache, Upload::NONE, conditional::widen)
                .await
                .ok()?;
        }
        let same_version = same_version(&fetched);
        let (position, length) = match fetched.head.status {
            StatusCode::PARTIAL_CONTENT if same_version => {
                let (part, length) = range::content_range(&fetched.head.headers)?;
                (part == (progress.wanted.start..length)).then_some((part.start, Some(length)))?
            }
            status => (status == progress.head.response.status).then(|| (0, fetched.body.remaining()))?,
        };
        if !progress.resembles(&fetched)
            || progress.skipped && !same_version
            || length.zip(progress.length).is_some_and(|(theirs, ours)| theirs != ours)
        {
            return None;
        }
        let length = progress.length.or(length);
        let framed =
            length.is_some() && fetched.body.remaining() == length.and_then(|all| all.checked_sub(position));
        // A part of a tagged body is right without the rest of it being read.
        let is_tagged_part = same_version && Some(progress.wanted.end) < progress.length;
        let mut rest = Self {
            body: fetched.body,
            ahead: Bytes::new(),
            position,
            wanted: progress.wanted.start..progress.wanted.end.min(length.unwrap_or(u64::MAX)),
            unproven_length: length.filter(|_| !framed && !is_tagged_part),
            must_reach_end: length.is_some(),
        };
        if position == 0 && rest.skip_repeated(progress.start).await? != progress.checksum.finalize() {
            return None;
        }
        rest.read_ahead().await.ok().map(|()| rest)
    }

    pub fn may_be_cut(&self) -> bool {
        self.body.may_be_cut()
    }

    /// The next bytes that are wanted. Dropping the future loses nothing.
    pub async fn next(&mut self) -> Result<Option<Bytes>, BodyError> {
        self.read_ahead().await?;
        let count = (self.wanted.end.saturating_sub(self.wanted.start)).min(self.ahead.len() as u64);
        self.wanted.start += count;
        Ok((count > 0).then(|| self.ahead.split_to(count as usize)))
    }

    /// Reads up to what is wanted, and returns the checksum of the bytes from `start` on.
    async fn skip_repeated(&mut self, start: u64) -> Option<u32> {
        let mut checksum = crc32fast::Hasher::new();
        while self.position < self.wanted.start {
            let offset = self.position;
            self.ahead = self.read().await.ok()??;
            let repeated =
                self.ahead.split_to((self.wanted.start - offset).min(self.ahead.len() as u64) as usize);
            checksum.update(&repeated[start.saturating_sub(offset).min(repeated.len() as u64) as usize..]);
        }
        Some(checksum.finalize())
    }

    /// Fills `ahead` unless the body has ended, and proves the length before the last bytes can leave.
    async fn read_ahead(&mut self) -> Result<(), BodyError> {
        while self.ahead.is_empty() && self.position < self.wanted.end {
            match self.read().await? {
                Some(chunk) => self.ahead = chunk,
                None if self.must_reach_end => return Err(BodyError),
                None => return Ok(()),
            }
        }
        while let Some(length) = self.unproven_length.filter(|_| self.position >= self.wanted.end) {
            match (self.read().await?, self.position.cmp(&length)) {
                (None, std::cmp::Ordering::Equal) => self.unproven_length = None,
                (None, _) | (_, std::cmp::Ordering::Greater) => return Err(BodyError),
                _ => {}
            }
        }
        Ok(())
    }

    async fn read(&mut self) -> Result<Option<Bytes>, BodyError> {
        let chunk = self.body.next().await.map_err(|_| BodyError)?;
        self.position += chunk.as_ref().map_or(0, |chunk| chunk.len() as u64);
        Ok(chunk)
    }
}
