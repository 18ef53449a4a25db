//! A helper that may send a request elsewhere: Squid's `url_rewrite_program`.

use std::time::Duration;

use http::{HeaderValue, StatusCode};

use super::pool::Command;
use super::question;
use super::remembered::{Answer, Lifetimes, Remembering};
use super::reply::Reply;
use crate::access::request::Request;
use crate::logformat::LogFormat;

#[derive(Debug)]
pub struct Rewriter {
    format: LogFormat,
    helper: Remembering<Rewrite>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Rewrite {
    Unchanged,
    /// Fetch this in its place.
    Url(String),
    /// Send the client there.
    Redirect(StatusCode, HeaderValue),
}

impl Rewriter {
    /// What Squid sends by default. It leaves the client's name unknown.
    pub const FORMAT: &str = "%ru %>a/- %un %>rm myip=%la myport=%lp";

    pub fn new(format: LogFormat, command: Command, remember: Duration) -> Self {
        Self { format, helper: Remembering::new(command, Lifetimes { yes: remember, no: remember }) }
    }

    /// `None` if the helper failed.
    pub async fn ask(&self, request: &Request<'_>) -> Option<Rewrite> {
        self.helper.ask(&question::write(&self.format, request, &[])).await
    }
}

impl Answer for Rewrite {
    fn read(reply: &Reply) -> Option<Self> {
        let redirect = |status: &str, url: &str| {
            let status = status.parse().ok().filter(StatusCode::is_redirection)?;
            Some(Self::Redirect(status, url.parse().ok()?))
        };
        match reply.result() {
            "" | "ERR" => Some(Self::Unchanged),
            "OK" => match (reply.url("url"), reply.url("rewrite-url")) {
                (Some(url), _) => redirect(reply.url("status").unwrap_or("302"), url),
                (None, url) => Some(url.map_or(Self::Unchanged, |url| Self::Url(url.into()))),
            },
            // Helpers from before Squid 3.4 give `URL` or `302:URL`.
            word => match word.split_once(':')? {
                (status, url) if status.parse::<u16>().is_ok() => redirect(status, url),
                _ => Some(Self::Url(word.into())),
            },
        }
    }

    fn is_yes(&self) -> bool {
        *self != Self::Unchanged
    }

    fn heap_size(&self) -> usize {
        match self {
            Self::Unchanged => 0,
            Self::Url(url) => url.len(),
            Self::Redirect(_, url) => url.len(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn old_and_new_replies_are_understood() {
        let moved = Rewrite::Redirect(StatusCode::MOVED_PERMANENTLY, HeaderValue::from_static("http://b/"));
        for (lines, expected) in [
            (&["", "OK", "ERR message=none"][..], Some(Rewrite::Unchanged)),
            (
                &["OK rewrite-url=\"http://b/\"", "http://b/ 192.0.2.1/- - GET"],
                Some(Rewrite::Url("http://b/".into())),
            ),
            (&["OK status=301 url=http://b/", "301:http://b/"], Some(moved)),
            (&["Traceback", "OK status=200 url=http://b/"], None),
        ] {
            lines.iter().for_each(|line| assert_eq!(Rewrite::read(&Reply::parse(line)), expected, "{line}"));
        }
    }
}
