//! Keeps the letter case of field names in stored responses.
//!
//! hyper writes a name as it was spelled only if the message carries a private extension that its
//! parser makes. So to get one for a stored response, we have hyper parse a head with those names.

use std::io::Cursor;
use std::sync::{Arc, LazyLock};

use bytes::Bytes;
use futures_util::FutureExt;
use hashbrown::HashMap;
use http::{Extensions, Request, Response};
use http_body_util::Empty;
use hyper::server::conn::http1::Builder;
use hyper_util::rt::TokioIo;
use parking_lot::Mutex;

/// Servers are few and so are their spellings, but an origin can invent any number.
const MAX_KNOWN: usize = 512;
const MAX_SPELLING: usize = 1024;

static KNOWN: LazyLock<Mutex<HashMap<Box<str>, Arc<Extensions>>>> = LazyLock::new(Mutex::default);

/// The extensions that make hyper write the names in `spelling`, which is a [`super::HeadNotes::spelling`].
pub fn spelled(spelling: &str) -> Option<Arc<Extensions>> {
    if spelling.is_empty() || spelling.len() > MAX_SPELLING {
        return None;
    }
    if let Some(known) = KNOWN.lock().get(spelling) {
        return Some(known.clone());
    }
    let extensions = Arc::new(parse(spelling)?);
    let mut known = KNOWN.lock();
    if known.len() >= MAX_KNOWN {
        known.clear();
    }
    known.insert(spelling.into(), extensions.clone());
    Some(extensions)
}

fn parse(spelling: &str) -> Option<Extensions> {
    // The values are such that even the fields that frame a message parse.
    let is_framing =
        |name: &str| name.eq_ignore_ascii_case("transfer-encoding") || name.eq_ignore_ascii_case("upgrade");
    let names = spelling.split_whitespace().filter(|name| !is_framing(name));
    let head =
        format!("GET / HTTP/1.1\r\n{}\r\n", names.flat_map(|name| [name, ": 0\r\n"]).collect::<String>());
    let parsed = Mutex::new(None);
    let service = hyper::service::service_fn(|request: Request<_>| {
        *parsed.lock() = Some(request.into_parts().0.extensions);
        std::future::pending::<Result<Response<Empty<Bytes>>, std::convert::Infallible>>()
    });
    let wire = TokioIo::new(tokio::io::join(Cursor::new(head), tokio::io::sink()));
    let mut builder = Builder::new();
    builder.preserve_header_case(true).half_close(true).max_headers(super::settings::MAX_FIELDS);
    builder.serve_connection(wire, service).now_or_never();
    parsed.into_inner()
}
