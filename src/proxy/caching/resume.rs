//! Streams a body out of the cache, and carries on from the origin if the cache cannot finish it:
//! a block on disk is damaged, or a shared download that is not being stored has left us behind. It also has the gaps
//! of a partial object fetched as it comes to them.

use std::sync::Arc;

use bytes::Bytes;
use futures_util::{StreamExt, stream};

use super::continuation::{Continuation, Progress};
use super::gaps;
use crate::cache::{Entry, ReadError, Reader};
use crate::proxy::content::{BodyError, Chunks, Content};
use crate::proxy::context::RequestContext;

struct Delivery {
    context: Arc<RequestContext>,
    progress: Progress,
    source: Source,
}

enum Source {
    Cache(Reader),
    Origin(Box<Continuation>),
    Neither,
}

pub fn content(context: &Arc<RequestContext>, entry: &Entry, reader: Reader) -> Content {
    let mut progress = Progress::new(entry.meta.clone(), entry.length(), reader.remaining());
    let context = context.clone();
    let read = move |reader: Reader| {
        progress.skip_to(reader.remaining().start);
        Content::Stream { remaining: progress.remaining(), chunks: deliver(context, progress, reader) }
    };
    match reader.may_have_spans() {
        true => Content::File { reader: Box::new(reader), read: Box::new(read) },
        false => read(reader),
    }
}

pub fn chunks(context: &Arc<RequestContext>, entry: &Entry, reader: Reader) -> Chunks {
    deliver(context.clone(), Progress::new(entry.meta.clone(), entry.length(), reader.remaining()), reader)
}

fn deliver(context: Arc<RequestContext>, progress: Progress, reader: Reader) -> Chunks {
    let delivery = Delivery { context, progress, source: Source::Cache(reader) };
    stream::try_unfold(delivery, |mut delivery| async move {
        Ok(delivery.next().await?.map(|chunk| (chunk, delivery)))
    })
    .boxed()
}

impl Delivery {
    async fn next(&mut self) -> Result<Option<Bytes>, BodyError> {
        while self.progress.remaining() != Some(0) {
            let chunk = match &mut self.source {
                Source::Cache(reader) => match reader.next().await {
                    Ok(chunk) => chunk,
                    Err(ReadError::Missing) => {
                        if let Some(fill) = reader.claim() {
                            gaps::fetch_in_background(self.context.clone(), fill);
                        }
                        continue;
                    }
                    // Only a GET can be repeated.
                    Err(ReadError::Cache) if self.context.method.is_safe() => {
                        self.source = Source::Neither;
                        let rest =
                            Box::pin(Continuation::open(self.context.clone(), self.progress.clone())).await;
                        self.source = Source::Origin(Box::new(rest.ok_or(BodyError)?));
                        continue;
                    }
                    Err(_) => return Err(BodyError),
                },
                Source::Origin(rest) => rest.next().await?,
                Source::Neither => return Err(BodyError),
            };
            let Some(chunk) = chunk else {
                return if self.progress.remaining().is_none() { Ok(None) } else { Err(BodyError) };
            };
            self.progress.advance(&chunk);
            return Ok(Some(chunk));
        }
        Ok(None)
    }
}
