//! What a request is about, and whether it is well formed enough to be passed on.

use std::net::SocketAddr;

use http::header::{self, HeaderMap, HeaderValue};
use http::{Method, Uri, request};

use super::active::ActiveConfig;
use super::client::{Client, InterceptedConnect};
use super::error::ProxyError;
use crate::access::{Host, LOOP_FIELD};
use crate::semantics::{Target, TargetError, fields, split_authority};
use crate::upstream::MAX_FIELDS;

const MAX_URL: usize = 32 * 1024;
/// Ends a loop even through proxies that rewrite our name in `Via`.
const MAX_HOPS: usize = 32;

pub enum RequestTarget {
    /// A request to the proxy as if it were a web server.
    Proxy,
    /// For a CONNECT, the target is the root of an https origin.
    Remote { target: Target, host: Host },
}

impl RequestTarget {
    pub fn read(head: &request::Parts, client: &Client) -> Result<Self, ProxyError> {
        check_framing(head)?;
        let intercepted = client.intercepted.as_ref();
        let (uri, path) = (&head.uri, head.uri.path_and_query().map_or("", |path| path.as_str()));
        if path.len() > MAX_URL {
            return Err(ProxyError::UrlTooLong(MAX_URL));
        }
        let is_options = head.method == Method::OPTIONS;
        if path == "*" && !is_options {
            return Err(ProxyError::bad_request("Only OPTIONS can have * as its target."));
        }
        let target = match (intercepted, uri.authority()) {
            _ if let Some(original) = client.original => redirected_target(head, path, original)?,
            (None, _) if head.method == Method::CONNECT => connect_target(uri)?,
            (None, None) => return Ok(Self::Proxy),
            (Some(_), _) if head.method == Method::CONNECT => return Err(ProxyError::Misdirected),
            (Some(inside), None) if path == "*" => Target::whole_server(true, &inside.authority())?,
            (Some(inside), None) => Target::from_parts(true, &inside.authority(), path)?,
            (_, Some(authority)) if is_options && has_empty_path(uri) => {
                Target::whole_server(Target::from_uri(uri)?.is_secure(), authority.as_str())?
            }
            (_, Some(_)) => Target::from_uri(uri)?,
        };
        let host = Host::parse(target.host())
            .map_err(|cause| ProxyError::bad_request(format!("The host is not valid: {cause}.")))?;
        if let Some(inside) = intercepted {
            check_agreement(inside, &target, &host, &head.headers)?;
        }
        Ok(Self::Remote { target, host })
    }

    pub fn for_log(&self, uri: &Uri) -> String {
        match self {
            Self::Remote { target, .. } if uri.scheme().is_none() && uri.authority().is_some() => {
                format!("{}:{}", target.host(), target.port())
            }
            Self::Remote { target, .. } => target.url().to_owned(),
            Self::Proxy => for_log(uri),
        }
    }
}

/// A target that was refused, without the login that it may hold.
pub fn for_log(uri: &Uri) -> String {
    let mut text = uri.to_string();
    if let Some((login, _)) = uri.authority().and_then(|authority| authority.as_str().rsplit_once('@')) {
        text = text.replacen(&format!("{login}@"), "", 1);
    }
    text.truncate(text.floor_char_boundary(1024));
    text
}

/// Whether the URL ends with its authority, which for OPTIONS stands for `*` (RFC 9112 §3.2.4).
/// `Uri` puts in a `/` of its own. Only one that the client wrote lies right behind the authority.
fn has_empty_path(uri: &Uri) -> bool {
    let authority_end = uri.authority().map(|authority| authority.as_str().as_bytes().as_ptr_range().end);
    uri.path() == "/" && uri.query().is_none() && authority_end != Some(uri.path().as_ptr())
}

/// The name is the client's to choose, but not the port: the firewall may redirect only some.
fn redirected_target(head: &request::Parts, path: &str, original: SocketAddr) -> Result<Target, ProxyError> {
    if head.method == Method::CONNECT
        || head.uri.scheme_str().is_some_and(|scheme| !scheme.eq_ignore_ascii_case("http"))
    {
        return Err(ProxyError::bad_request(
            "This connection was redirected, and can carry only plain requests.",
        ));
    }
    let field = head.headers.get(header::HOST).map(|value| String::from_utf8_lossy(value.as_bytes()));
    let stated = head.uri.authority().map(|authority| authority.as_str()).or(field.as_deref());
    let authority = match stated.filter(|authority| !authority.is_empty()) {
        Some(authority) => {
            // Unlike a URL, the field has not been through a parser that stops at `/` or `?`.
            let host = Host::parse(split_authority(authority)?.0);
            let host =
                host.map_err(|cause| ProxyError::bad_request(format!("The host is not valid: {cause}.")))?;
            format!("{host}:{}", original.port())
        }
        None => original.to_string(),
    };
    Ok(if path == "*" {
        Target::whole_server(false, &authority)
    } else {
        Target::from_parts(false, &authority, path)
    }?)
}

fn connect_target(uri: &Uri) -> Result<Target, ProxyError> {
    let authority = uri.authority().filter(|_| uri.scheme().is_none()).map(|authority| authority.as_str());
    match authority.map(split_authority).transpose()? {
        Some((_, Some(_))) => Ok(Target::from_parts(true, authority.unwrap_or(""), "/")?),
        _ => Err(ProxyError::bad_request("CONNECT needs a host and a port, such as example.com:443.")),
    }
}

/// An inner request must be for the host that the rules and the certificate were applied to.
fn check_agreement(
    connect: &InterceptedConnect,
    target: &Target,
    host: &Host,
    headers: &HeaderMap,
) -> Result<(), ProxyError> {
    let names_same = |value: &HeaderValue| {
        let Some((host, port)) = value.to_str().ok().and_then(|value| split_authority(value).ok()) else {
            return false;
        };
        Host::parse(host).is_ok_and(|host| host == connect.host)
            && port.is_none_or(|port| port == connect.port)
    };
    let target_agrees = target.is_secure() && *host == connect.host && target.port() == connect.port;
    if target_agrees && headers.get(header::HOST).is_none_or(names_same) {
        Ok(())
    } else {
        Err(ProxyError::Misdirected)
    }
}

/// What hyper lets through of RFC 9112 §3.2 and §6.1.
fn check_framing(head: &request::Parts) -> Result<(), ProxyError> {
    if head.headers.len() > MAX_FIELDS {
        return Err(ProxyError::HeadTooLarge);
    }
    if head.headers.get_all(header::HOST).iter().nth(1).is_some() {
        return Err(ProxyError::bad_request("The request has more than one Host field."));
    }
    if fields::list(&head.headers, header::TRANSFER_ENCODING).nth(1).is_some() {
        return Err(ProxyError::bad_request("The request has a transfer coding other than one chunked."));
    }
    let has_body = || {
        head.headers.contains_key(header::TRANSFER_ENCODING)
            || head.headers.get(header::CONTENT_LENGTH).is_some_and(|length| length != "0")
    };
    if head.method == Method::CONNECT && has_body() {
        return Err(ProxyError::bad_request("A CONNECT request cannot have a body."));
    }
    Ok(())
}

pub fn check_for_loop(headers: &HeaderMap, active: &ActiveConfig) -> Result<(), ProxyError> {
    if fields::list(headers, LOOP_FIELD).any(|mark| mark == active.loop_mark.as_bytes()) {
        return Err(ProxyError::Loop);
    }
    for (hops, member) in fields::list(headers, header::VIA).enumerate() {
        if hops >= MAX_HOPS || member.split(u8::is_ascii_whitespace).nth(1) == Some(active.name.as_bytes()) {
            return Err(ProxyError::Loop);
        }
    }
    Ok(())
}

impl From<TargetError> for ProxyError {
    fn from(error: TargetError) -> Self {
        Self::bad_request(format!("The request's target cannot be used: {error}."))
    }
}
