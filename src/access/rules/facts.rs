//! What conditions work out from a request, each thing at most once.

use std::cell::OnceCell;

use jiff::Timestamp;
use jiff::civil::DateTime;
use jiff::tz::TimeZone;
use percent_encoding::percent_decode_str;

use crate::access::host::Host;
use crate::access::request::Request;

/// The text that a regular expression is searched for in.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Subject {
    Host,
    Url,
    Path,
    User,
}

pub struct Facts<'a> {
    pub request: &'a Request<'a>,
    timezone: &'a TimeZone,
    local_time: OnceCell<DateTime>,
    address_text: OnceCell<String>,
    url: OnceCell<Vec<u8>>,
    path: OnceCell<Vec<u8>>,
}

impl<'a> Facts<'a> {
    pub fn new(request: &'a Request<'a>, timezone: &'a TimeZone) -> Self {
        let (local_time, address_text, url, path) = Default::default();
        Self { request, timezone, local_time, address_text, url, path }
    }

    pub fn local_time(&self) -> DateTime {
        let now = || Timestamp::try_from(self.request.now).unwrap_or_default();
        *self.local_time.get_or_init(|| self.timezone.to_datetime(now()))
    }

    pub fn host(&self) -> &str {
        match self.request.host {
            Host::Name(name) => name,
            host => self.address_text.get_or_init(|| host.to_string()),
        }
    }

    /// Percent-escapes are decoded, so that they hide nothing. A tunnel has no path.
    pub fn text(&self, subject: Subject) -> Option<&[u8]> {
        let Request { path, user, .. } = *self.request;
        match subject {
            Subject::Host => Some(self.host().as_bytes()),
            Subject::User => user.map(str::as_bytes),
            Subject::Path if path.is_empty() => None,
            Subject::Path if !path.contains('%') => Some(path.as_bytes()),
            Subject::Path => Some(self.path.get_or_init(|| percent_decode_str(path).collect())),
            Subject::Url => Some(self.url.get_or_init(|| match self.request.url() {
                url if path.contains('%') => percent_decode_str(&url).collect(),
                url => url.into_bytes(),
            })),
        }
    }
}
