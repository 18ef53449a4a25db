//! Where the body of a response comes from.

use std::task::{Context, Poll, ready};

use bytes::Bytes;
use futures_util::stream::BoxStream;
use hyper::body::Frame;

use crate::cache::{FileSpan, Reader};
use crate::upstream::OriginBody;

/// The body cannot be completed. The server then ends the response in a way that shows it.
#[derive(Debug, thiserror::Error)]
#[error("the response's body broke off")]
pub struct BodyError;

pub type Chunks = BoxStream<'static, Result<Bytes, BodyError>>;

pub enum Content {
    Whole(Bytes),
    Origin(OriginBody),
    Stream {
        chunks: Chunks,
        remaining: Option<u64>,
    },
    /// Gives spans for as long as it can. Once it is polled, `read` makes a stream of the rest.
    File {
        reader: Box<Reader>,
        read: Box<dyn FnOnce(Reader) -> Self + Send>,
    },
    /// Of unknown length, and broken off when it has no more `room`.
    Capped {
        content: Box<Self>,
        room: u64,
    },
}

impl Content {
    pub const EMPTY: Self = Self::Whole(Bytes::new());

    pub fn remaining(&self) -> Option<u64> {
        match self {
            Self::Whole(bytes) => Some(bytes.len() as u64),
            Self::Origin(body) => body.remaining(),
            Self::Stream { remaining, .. } => *remaining,
            Self::File { reader, .. } => Some(reader.remaining().end - reader.remaining().start),
            Self::Capped { .. } => None,
        }
    }

    /// Whether nothing is to come, not even trailers.
    pub fn is_end(&self) -> bool {
        if let Self::Origin(body) = self { body.is_end() } else { self.remaining() == Some(0) }
    }

    /// The next bytes, if they are in a file from which they can be sent as they are. They are never the last.
    pub fn next_span(&mut self) -> Option<FileSpan> {
        if let Self::File { reader, .. } = self { reader.next_span() } else { None }
    }

    pub fn poll_frame(&mut self, cx: &mut Context<'_>) -> Poll<Option<Result<Frame<Bytes>, BodyError>>> {
        Poll::Ready(match self {
            Self::Whole(bytes) => (!bytes.is_empty()).then(|| Ok(Frame::data(std::mem::take(bytes)))),
            Self::Origin(body) => ready!(body.poll_frame(cx)).map(|frame| frame.map_err(|_| BodyError)),
            Self::File { .. } => {
                if let Self::File { reader, read } = std::mem::replace(self, Self::EMPTY) {
                    *self = read(*reader);
                }
                ready!(self.poll_frame(cx))
            }
            Self::Capped { content, room } => ready!(content.poll_frame(cx)).map(|frame| {
                let frame = frame?;
                *room = room.checked_sub(frame.data_ref().map_or(0, Bytes::len) as u64).ok_or(BodyError)?;
                Ok(frame)
            }),
            Self::Stream { chunks, remaining } => match ready!(chunks.as_mut().poll_next(cx)) {
                Some(Ok(chunk)) => {
                    *remaining = remaining.map(|remaining| remaining.saturating_sub(chunk.len() as u64));
                    Some(Ok(Frame::data(chunk)))
                }
                None if remaining.is_none_or(|remaining| remaining == 0) => None,
                _ => Some(Err(BodyError)),
            },
        })
    }
}
