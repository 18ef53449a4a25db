//! From a path to its answer.

use http::{Method, Request, StatusCode, header, request};
use http_body_util::{BodyExt, Limited};
use hyper::body::Incoming;
use serde::de::DeserializeOwned;

use super::guard::Guard;
use super::reply::{self, Refusal, Reply};
use super::{Admin, PATIENCE, Status, objects, prometheus, traffic};

const MAX_BODY: usize = 64 << 10;
const SCRIPT: &str = "text/javascript; charset=utf-8";

/// The dashboard: a path, a media type and the content.
const FILES: [(&str, &str, &str); 9] = [
    ("/", "text/html; charset=utf-8", include_str!("dashboard/index.html")),
    ("/assets/icon.svg", "image/svg+xml", include_str!("dashboard/icon.svg")),
    ("/assets/style.css", "text/css; charset=utf-8", include_str!("dashboard/style.css")),
    ("/assets/api.js", SCRIPT, include_str!("dashboard/api.js")),
    ("/assets/chart.js", SCRIPT, include_str!("dashboard/chart.js")),
    ("/assets/lookup.js", SCRIPT, include_str!("dashboard/lookup.js")),
    ("/assets/main.js", SCRIPT, include_str!("dashboard/main.js")),
    ("/assets/panels.js", SCRIPT, include_str!("dashboard/panels.js")),
    ("/assets/show.js", SCRIPT, include_str!("dashboard/show.js")),
];

pub async fn answer(admin: &Admin, request: Request<Incoming>) -> Reply {
    route(admin, request).await.unwrap_or_else(Refusal::into_reply)
}

async fn route(admin: &Admin, request: Request<Incoming>) -> Result<Reply, Refusal> {
    let (head, body) = request.into_parts();
    let path = head.uri.path();
    // Open to all, and by any method: HAProxy asks with OPTIONS unless told otherwise.
    if path == "/healthz" {
        return Ok(reply::content("text/plain; charset=utf-8", "ok\n"));
    }
    let config = admin.sources.config.load_full();
    let guard = Guard { token: config.admin.token.as_deref() };
    if let Some(&(_, media_type, content)) = FILES.iter().find(|file| file.0 == path) {
        guard.check_host(&head.headers)?;
        check_method(&head)?;
        return Ok(reply::content(media_type, content));
    }
    guard.check(&head)?;
    check_method(&head)?;
    let parameter = |name: &str| {
        let mut pairs = form_urlencoded::parse(head.uri.query().unwrap_or("").as_bytes());
        pairs.find(|(key, _)| key == name).map(|(_, value)| value)
    };
    let metrics = &admin.sources.metrics;
    match path {
        "/metrics" => Ok(prometheus::page(Status::gather(admin), metrics.totals())),
        "/api/status" => Ok(reply::json(&Status::gather(admin))),
        "/api/history" => traffic::history(metrics, parameter("span").as_deref()),
        "/api/busiest" => traffic::busiest(metrics, parameter("by").as_deref()),
        "/api/requests" => Ok(traffic::requests(metrics)),
        "/api/transfers" => Ok(traffic::transfers(metrics)),
        "/api/lookup" => objects::look_up(admin, parameter("url").as_deref()).await,
        "/api/purge" => objects::purge(admin, read_json(&head, body).await?).await,
        _ => Err(Refusal::new(StatusCode::NOT_FOUND, "there is no such page")),
    }
}

fn check_method(head: &request::Parts) -> Result<(), Refusal> {
    let allowed = match (head.uri.path() == "/api/purge", &head.method) {
        (true, &Method::POST) | (false, &Method::GET | &Method::HEAD) => return Ok(()),
        (true, _) => "POST",
        (false, _) => "GET, HEAD",
    };
    let error = format!("this path takes only {allowed}");
    Err(Refusal::new(StatusCode::METHOD_NOT_ALLOWED, error).with(header::ALLOW, allowed))
}

/// Insisting on the media type stops forms, even in a browser that does not say where they came from.
async fn read_json<T: DeserializeOwned>(head: &request::Parts, body: Incoming) -> Result<T, Refusal> {
    let media_type =
        head.headers.get(header::CONTENT_TYPE).and_then(|value| value.to_str().ok()?.split(';').next());
    if !media_type.is_some_and(|name| name.trim().eq_ignore_ascii_case("application/json")) {
        return Err(Refusal::new(StatusCode::UNSUPPORTED_MEDIA_TYPE, "send Content-Type: application/json"));
    }
    let body = tokio::time::timeout(PATIENCE, Limited::new(body, MAX_BODY).collect())
        .await
        .map_err(|_| Refusal::new(StatusCode::REQUEST_TIMEOUT, "the body did not arrive"))?
        .map_err(|_| Refusal::bad_request(format!("the body is cut short or over {MAX_BODY} bytes")))?;
    serde_json::from_slice(&body.to_bytes())
        .map_err(|error| Refusal::bad_request(format!("the body is not valid: {error}")))
}
