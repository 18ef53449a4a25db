//! However a connection ends, the client has all that it was promised, or the log says that it has not.

use std::io::Write;
use std::time::Duration;

use rustix::process::Signal;
use socket2::{Domain, SockRef, Socket, Type};

use crate::support::*;

const LARGE: &str = "cache.max_object = '32MiB'\ncache.max_memory_object = '32MiB'";

/// A client whose small window leaves most of a response in the proxy.
fn slow_client(proxy: &Proxy) -> Connection {
    let socket = Socket::new(Domain::IPV4, Type::STREAM, None).unwrap();
    socket.set_recv_buffer_size(16 * 1024).unwrap();
    socket.connect(&proxy.address.into()).unwrap();
    Connection::tcp(socket.into())
}

fn reset(client: Connection) {
    SockRef::from(client.0.get_ref()).set_linger(Some(Duration::ZERO)).unwrap();
}

#[test]
fn shutdown_finishes_the_hits_of_slow_readers() {
    let body = pattern(1, 12 << 20);
    let (origin, mut proxy) = (Origin::always(Reply::fresh(&body)), Proxy::start(LARGE));
    let url = origin.url("/");
    proxy.get(&url);
    let clients =
        ["1.1\r\n", "1.1\r\nConnection: close\r\n", "1.0\r\n", "1.1\r\nUpgrade: x\r\n"].map(|rest| {
            let mut client = slow_client(&proxy);
            let head = client.send(format!("GET {url} HTTP/{rest}\r\n")).head();
            (client, head)
        });
    proxy.signal(Signal::TERM);
    proxy.diagnostic("stopping");
    for (mut client, head) in clients {
        assert!(client.finish(head).body == body);
        proxy.log_line("TCP_MEM_HIT/200");
    }
    assert!(proxy.wait().success());
}

#[test]
fn hit_that_its_client_never_takes_is_logged_as_aborted() {
    let (origin, proxy) = (Origin::always(Reply::fresh(pattern(1, 12 << 20))), Proxy::start(LARGE));
    proxy.get(&origin.url("/"));
    let mut client = slow_client(&proxy);
    client.ask("GET", &origin.url("/"), &[]).head();
    reset(client);
    let bytes: usize =
        proxy.log_line("TCP_MEM_HIT_ABORTED/200").split_whitespace().nth(4).unwrap().parse().unwrap();
    assert!(bytes < 12 << 20);

    let mut client = slow_client(&proxy);
    client.ask("GET", &origin.url("/"), &[]).head();
    proxy.signal(Signal::TERM);
    proxy.diagnostic("stopping");
    proxy.signal(Signal::INT);
    proxy.log_line("TCP_MEM_HIT_ABORTED/200");
}

#[test]
fn response_to_an_unread_upload_reaches_a_slow_reader() {
    let body = pattern(1, 6 << 20);
    let refusal =
        [format!("HTTP/1.1 413 No\r\nContent-Length: {}\r\n\r\n", body.len()).as_bytes(), &body].concat();
    let origin = Origin::raw(move |mut proxy| {
        proxy.head();
        proxy.send(&refusal).rest();
    });
    let proxy = Proxy::start("");
    let mut client = slow_client(&proxy);
    let head =
        client.ask("POST", &origin.url("/"), &["Content-Length: 9999999999", "Expect: 100-continue"]).head();
    let mut uploader = client.0.get_ref().try_clone().unwrap();
    std::thread::spawn(move || while uploader.write_all(&[0; 100]).is_ok() {});
    assert!(client.finish(head).body == body);
    proxy.log_line("TCP_MISS/413");
}

#[test]
fn response_before_a_malformed_request_is_whole() {
    let body = pattern(1, 12 << 20);
    let (origin, proxy) = (Origin::always(Reply::fresh(&body)), Proxy::start(LARGE));
    proxy.get(&origin.url("/"));
    for next in ["\0\r\n\r\n", "GET http://cut"] {
        let mut client = slow_client(&proxy);
        client.ask("GET", &origin.url("/"), &[]).send(next).stop_writing();
        assert!(client.response().body == body);
    }
}

#[test]
fn client_that_resets_while_the_origin_is_silent_frees_its_place() {
    let origin = Origin::always(Reply::ok("").after(&Gate::default()));
    for (number, path) in [(1, "/poll"), (2, "/poll?")] {
        let proxy = Proxy::start("limits.connections_per_client = 1\ntimeouts.origin = '1h'");
        let client = proxy.begin(&origin.url(path), &[]);
        origin.request(number);
        reset(client);
        proxy.log_line("NONE_NONE_ABORTED/000");
        eventually("the place is free", || proxy.get_with("/proxy.pac", &["Host: proxy"]).status() == 200);
    }
}
