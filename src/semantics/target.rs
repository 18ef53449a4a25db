//! The URL that a request is for, in the one spelling that keys the cache.

use std::ops::Range;

use http::Uri;

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum TargetError {
    #[error("it is not a valid URL ({0})")]
    Syntax(String),
    #[error("it is not an absolute URL such as http://example.com/")]
    NotAbsolute,
    #[error("the scheme {0:?} is not supported, only http and https are")]
    Scheme(String),
    #[error("it holds a user name or password; send those in an Authorization header")]
    UserInfo,
    #[error("it names no host")]
    NoHost,
    #[error("the port {0:?} is not a number from 1 to 65535")]
    Port(String),
}

/// Scheme and host in lower case, the default port and the fragment dropped, path and query untouched.
#[derive(Clone, Debug, PartialEq)]
pub struct Target {
    url: String,
    host: Range<usize>,
    path_start: usize,
    port: u16,
    whole_server: bool,
}

impl Target {
    pub fn parse(text: &str) -> Result<Self, TargetError> {
        Self::from_uri(&text.parse::<Uri>().map_err(|error| TargetError::Syntax(error.to_string()))?)
    }

    pub fn from_uri(uri: &Uri) -> Result<Self, TargetError> {
        let (Some(scheme), Some(authority)) = (uri.scheme_str(), uri.authority()) else {
            return Err(TargetError::NotAbsolute);
        };
        let secure = scheme.eq_ignore_ascii_case("https");
        if !secure && !scheme.eq_ignore_ascii_case("http") {
            return Err(TargetError::Scheme(scheme.to_owned()));
        }
        Self::from_parts(secure, authority.as_str(), uri.path_and_query().map_or("", |rest| rest.as_str()))
    }

    pub fn from_parts(secure: bool, authority: &str, path_and_query: &str) -> Result<Self, TargetError> {
        let (prefix, default_port) = if secure { ("https://", 443) } else { ("http://", 80) };
        let (host, port) = split_authority(authority)?;
        let port = port.unwrap_or(default_port);
        let mut url = String::with_capacity(prefix.len() + authority.len() + path_and_query.len() + 1);
        url.push_str(prefix);
        url.push_str(host);
        url.make_ascii_lowercase();
        let host = prefix.len()..url.len();
        if port != default_port {
            url.push(':');
            url.push_str(itoa::Buffer::new().format(port));
        }
        let path_start = url.len();
        if !path_and_query.starts_with('/') {
            url.push('/');
        }
        url.push_str(path_and_query);
        Ok(Self { url, host, path_start, port, whole_server: false })
    }

    /// The target of `OPTIONS *`: the server as a whole. Its URL is that of the root.
    pub fn whole_server(secure: bool, authority: &str) -> Result<Self, TargetError> {
        Ok(Self { whole_server: true, ..Self::from_parts(secure, authority, "")? })
    }

    pub fn is_whole_server(&self) -> bool {
        self.whole_server
    }

    pub fn url(&self) -> &str {
        &self.url
    }

    /// With its brackets, if it is an IPv6 address.
    pub fn host(&self) -> &str {
        &self.url[self.host.clone()]
    }

    pub fn port(&self) -> u16 {
        self.port
    }

    pub fn is_secure(&self) -> bool {
        self.url.starts_with("https")
    }

    /// The value for `Host`.
    pub fn authority(&self) -> &str {
        &self.url[self.host.start..self.path_start]
    }

    pub fn path_and_query(&self) -> &str {
        &self.url[self.path_start..]
    }

    /// Resolves a `Location` or `Content-Location`. Another origin gives `None`: a response has no
    /// say over it (RFC 9111 §4.4).
    pub fn resolve_same_origin(&self, reference: &str) -> Option<Self> {
        let reference = reference.split('#').next()?;
        let origin = &self.url[..self.path_start];
        let path = self.path_and_query().split('?').next()?;
        let has_scheme = reference.split(['/', '?']).next()?.contains(':');
        let absolute = match reference.as_bytes() {
            _ if has_scheme => reference.to_owned(),
            [] => self.url.clone(),
            [b'/', b'/', ..] => format!("{}{reference}", &self.url[..self.host.start - 2]),
            [b'/', ..] => format!("{origin}{}", without_dot_segments(reference)),
            [b'?', ..] => format!("{origin}{path}{reference}"),
            _ => {
                let folder = &path[..=path.rfind('/')?];
                format!("{origin}{}", without_dot_segments(&format!("{folder}{reference}")))
            }
        };
        Self::parse(&absolute).ok().filter(|other| &other.url[..other.path_start] == origin)
    }
}

/// RFC 3986 §5.2.4.
fn without_dot_segments(path_and_query: &str) -> String {
    let (path, query) = path_and_query.split_at(path_and_query.find('?').unwrap_or(path_and_query.len()));
    let mut kept = Vec::new();
    for segment in path.split('/').skip(1) {
        match segment {
            "." => {}
            ".." => drop(kept.pop()),
            _ => kept.push(segment),
        }
    }
    if path.ends_with("/.") || path.ends_with("/..") {
        kept.push("");
    }
    format!("/{}{query}", kept.join("/"))
}

/// Splits `host[:port]`. `Uri` would read a port that does not parse as no port at all.
pub fn split_authority(authority: &str) -> Result<(&str, Option<u16>), TargetError> {
    if authority.contains('@') {
        return Err(TargetError::UserInfo);
    }
    let host_end = match authority.strip_prefix('[') {
        Some(_) => authority.find(']').map(|at| at + 1),
        None => authority.find(':'),
    };
    let (host, rest) = authority.split_at(host_end.unwrap_or(authority.len()));
    if host.is_empty() {
        return Err(TargetError::NoHost);
    }
    if matches!(rest, "" | ":") {
        return Ok((host, None));
    }
    let digits = rest.strip_prefix(':');
    let port = digits.and_then(|digits| super::fields::number(digits.as_bytes()));
    match port.and_then(|port| u16::try_from(port).ok()) {
        Some(port @ 1..) => Ok((host, Some(port))),
        _ => Err(TargetError::Port(digits.unwrap_or(rest).to_owned())),
    }
}
