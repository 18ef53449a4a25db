//! The URL forms of apt-cacher-ng, in which the real target is part of the path. They let a client reach an HTTPS
//! repository through the cache without trusting an authority of ours.
//!
//! | The client asks for | Which means |
//! |---|---|
//! | `/host/path` | `http://host/path` |
//! | `/HTTPS///host/path` | `https://host/path` |
//! | `http://HTTPS///host/path` | `https://host/path` |

use http::header::{self, HeaderMap, HeaderValue};
use http::{Method, Uri, request};

use crate::semantics::Target;
use crate::semantics::has_credentials;

const HTTPS: &str = "HTTPS";

#[derive(Clone, Copy)]
pub enum Form {
    /// The client takes us for the web server.
    Path,
    /// The client uses us as its proxy.
    Proxy,
}

/// Gives `head` its real target, if it has one of these forms.
pub fn unwrap(head: &mut request::Parts) -> Option<Form> {
    if !matches!(head.method, Method::GET | Method::HEAD) || is_from_browser(&head.headers) {
        return None;
    }
    let path = head.uri.path_and_query()?.as_str().trim_start_matches('/');
    let (form, scheme, rest) = match (head.uri.authority(), path.split_once('/')?) {
        (Some(authority), _) if authority == HTTPS => (Form::Proxy, "https", path),
        (None, (first, rest)) if first.eq_ignore_ascii_case(HTTPS) => {
            (Form::Path, "https", rest.trim_start_matches('/'))
        }
        // A plain word is a mistaken path rather than a host.
        (None, (host, _)) if host.contains(['.', ':']) => (Form::Path, "http", path),
        _ => return None,
    };
    head.uri = Uri::try_from(format!("{scheme}://{rest}")).ok()?;
    Some(form)
}

/// In these forms all sites are one origin, so a page on any of them could read the others, and the intranet too.
/// No script can keep a browser from sending `Accept-Language`.
fn is_from_browser(request: &HeaderMap) -> bool {
    request.contains_key(header::ACCEPT_LANGUAGE)
        || request.get(header::USER_AGENT).is_some_and(|agent| agent.as_bytes().starts_with(b"Mozilla/"))
}

impl Form {
    /// Has a redirect from `target` lead through the cache again.
    pub fn wrap_location(self, target: &Target, request: &HeaderMap, response: &mut HeaderMap) {
        let wrapped = response.get(header::LOCATION).and_then(|location| {
            let location = location.to_str().ok()?;
            let next = target.resolve_same_origin(location).or_else(|| Target::parse(location).ok())?;
            // To the client all hosts are one origin in these forms, so it would send its credentials along.
            if has_credentials(request)
                && (next.authority(), next.is_secure()) != (target.authority(), target.is_secure())
            {
                return None;
            }
            let rest = format!("{}{}", next.authority(), next.path_and_query());
            HeaderValue::try_from(match (self, next.is_secure()) {
                (Self::Path, false) => format!("/{rest}"),
                (Self::Path, true) => format!("/{HTTPS}///{rest}"),
                (Self::Proxy, false) => format!("http://{rest}"),
                (Self::Proxy, true) => format!("http://{HTTPS}///{rest}"),
            })
            .ok()
        });
        if let Some(location) = wrapped {
            response.insert(header::LOCATION, location);
        }
    }
}
