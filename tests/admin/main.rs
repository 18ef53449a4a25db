//! The admin listener and the commands that use it. `run` beside this file has the checks that need a
//! browser, Prometheus or HAProxy.

#[path = "../support/mod.rs"]
mod support;

mod api;
mod commands;
mod guard;
mod lifecycle;
mod logs;
mod proxy_protocol;
mod purge;
mod transfers;

use std::net::SocketAddr;

use serde_json::Value;
use support::*;

const JSON: &str = "Content-Type: application/json";

/// A running proxy and its admin listener.
struct Node {
    proxy: Proxy,
    admin: SocketAddr,
}

impl Node {
    fn start(config: &str) -> Self {
        Self::of(Proxy::start(config))
    }

    fn of(proxy: Proxy) -> Self {
        let line = proxy.diagnostic("Dashboard: http://");
        Self { admin: line.split('/').nth(2).unwrap().parse().unwrap(), proxy }
    }

    fn url(&self, path: &str) -> String {
        format!("http://{}{path}", self.admin)
    }

    fn send(&self, method: &str, path: &str, fields: &[&str], body: &str) -> Message {
        let (host, length) = (format!("Host: {}", self.admin), format!("Content-Length: {}", body.len()));
        let mut fields = [fields, &[&length]].concat();
        if !fields.iter().any(|field| field.starts_with("Host:")) {
            fields.push(&host);
        }
        Connection::to(self.admin).ask(method, path, &fields).send(body).response()
    }

    fn get(&self, path: &str, fields: &[&str]) -> Message {
        self.send("GET", path, fields, "")
    }

    #[track_caller]
    fn json(&self, path: &str) -> Value {
        parse(self.get(path, &[]))
    }

    fn look_up(&self, url: &str) -> Value {
        self.json(&format!(
            "/api/lookup?url={}",
            String::from_iter(form_urlencoded::byte_serialize(url.as_bytes()))
        ))
    }

    fn holds(&self, url: &str) -> bool {
        self.look_up(url)["variants"][0].is_object()
    }

    #[track_caller]
    fn purge(&self, selection: Value) -> u64 {
        parse(self.send("POST", "/api/purge", &[JSON], &selection.to_string()))["purged"].as_u64().unwrap()
    }

    /// A request is recorded a moment after its client has the response.
    #[track_caller]
    fn status_after(&self, requests: u64) -> Value {
        let recorded = || {
            let status = self.json("/api/status");
            status["results"]
                .as_object()
                .unwrap()
                .values()
                .map(|count| count["requests"].as_u64().unwrap())
                .sum::<u64>()
        };
        eventually(&format!("{requests} requests are recorded"), || recorded() == requests);
        self.json("/api/status")
    }
}

#[track_caller]
fn parse(response: Message) -> Value {
    assert_eq!(response.status(), 200, "{}", response.text());
    serde_json::from_slice(&response.body).unwrap()
}

/// An address that refuses connections for as long as the socket is held.
fn closed_port() -> (socket2::Socket, SocketAddr) {
    let socket = socket2::Socket::new(socket2::Domain::IPV4, socket2::Type::STREAM, None).unwrap();
    socket.bind(&SocketAddr::from(([127, 0, 0, 1], 0)).into()).unwrap();
    let address = socket.local_addr().unwrap().as_socket().unwrap();
    (socket, address)
}
