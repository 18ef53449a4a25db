//! What the proxy answers itself: its own few pages, `PURGE`, and requests that may go no further.

use http::header::{self, HeaderMap};
use http::{Method, StatusCode, request};

use super::active::ActiveConfig;
use super::client::Client;
use super::context::RequestContext;
use super::error::ProxyError;
use super::response::ProxyResponse;
use super::{authorize, target};
use crate::access::Host;
use crate::semantics::split_authority;
use crate::telemetry::Disposition;

const TEXT: &str = "text/plain; charset=utf-8";

/// A request that treats the proxy as a web server.
pub fn own_page(
    active: &ActiveConfig,
    client: &Client,
    head: &request::Parts,
) -> Result<ProxyResponse, ProxyError> {
    if head.method == Method::OPTIONS && head.uri.path() == "*" {
        return Ok(ProxyResponse::own(StatusCode::OK, TEXT, "", Disposition::Local("own-page")));
    }
    let page = own_authority(&head.headers, client.secure)
        .and_then(|authority| page(active, client, &head.method, head.uri.path(), &authority));
    page.ok_or(()).or_else(|()| {
        target::check_for_loop(&head.headers, active)?;
        Err(ProxyError::bad_request(
            "This is a proxy, not a web site, so a request needs an absolute URL. \
             Enter this address in your browser's proxy settings, or give it to curl with -x.",
        ))
    })
}

/// A browser that already uses the proxy asks for the proxy's pages through it.
pub fn if_own_page(context: &RequestContext, error: ProxyError) -> Result<ProxyResponse, ProxyError> {
    if !matches!(error, ProxyError::OwnAddress) {
        return Err(error);
    }
    let authority = format!("{}:{}", context.host, context.target.port());
    page(&context.active, &context.client, &context.method, context.target.path_and_query(), &authority)
        .ok_or(error)
}

fn page(
    active: &ActiveConfig,
    client: &Client,
    method: &Method,
    path: &str,
    authority: &str,
) -> Option<ProxyResponse> {
    let (media_type, body) = match path {
        _ if !matches!(*method, Method::GET | Method::HEAD) => return None,
        "/proxy.pac" | "/wpad.dat" => {
            ("application/x-ns-proxy-autoconfig", active.config.pac.script(authority, client.secure))
        }
        "/ca.pem" => {
            ("application/x-pem-file", active.config.tls.authority.as_ref()?.certificate_pem().to_owned())
        }
        _ => return None,
    };
    Some(ProxyResponse::own(StatusCode::OK, media_type, body, Disposition::Local("own-page")))
}

/// The name by which the client reached us, in a form that is safe inside a script.
fn own_authority(headers: &HeaderMap, secure: bool) -> Option<String> {
    let (host, port) = split_authority(headers.get(header::HOST)?.to_str().ok()?).ok()?;
    Some(format!("{}:{}", Host::parse(host).ok()?, port.unwrap_or(if secure { 443 } else { 80 })))
}

pub async fn purge(context: &RequestContext) -> Result<ProxyResponse, ProxyError> {
    let config = &context.active.config;
    if !config.purge_clients.contains(context.client.address) {
        return Err(authorize::denial("access.purge_clients", "Your address may not purge the cache.").into());
    }
    let (status, text) = match context.cache().purge(&config.cache.rules.plan(context.target.url()).key).await
    {
        Ok(0) => (StatusCode::NOT_FOUND, "Not in the cache.\n".to_owned()),
        Ok(_) => (StatusCode::OK, "Purged.\n".to_owned()),
        Err(unfinished) => (StatusCode::SERVICE_UNAVAILABLE, format!("Error: {unfinished}.\n")),
    };
    Ok(ProxyResponse::own(status, TEXT, text, Disposition::Local("purge")))
}

/// `Max-Forwards: 0` makes us the final recipient. A TRACE gets its request line back, and no
/// field: they may hold credentials (RFC 9110 §9.3.8).
pub fn last_hop(context: &RequestContext) -> ProxyResponse {
    let (media_type, body) = match context.method {
        Method::TRACE => ("message/http", format!("TRACE {} HTTP/1.1\r\n\r\n", context.target.url())),
        _ => (TEXT, String::new()),
    };
    ProxyResponse::own(StatusCode::OK, media_type, body, Disposition::Local("max-forwards"))
}
