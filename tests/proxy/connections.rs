//! Finding origins, and keeping connections to them.

use std::net::TcpListener;

use crate::support::*;

#[test]
fn origin_connection_is_reused_across_clients() {
    let replies = [
        Reply::ok("a"),
        Reply::fresh("b").chunked(),
        Reply::status(204),
        Reply::ok("c").chunked(),
        Reply::ok(""),
    ];
    let (origin, proxy) = (Origin::in_turn(replies), Proxy::start(""));
    for n in 0..5 {
        assert!(proxy.get(&origin.url(&format!("/{n}"))).complete);
    }
    assert!(origin.requests().iter().all(|request| request.connection == 1));
}

#[test]
fn idempotent_request_is_retried_once_when_a_pooled_connection_closes() {
    for (method, body) in [("GET", ""), ("PUT", "data")] {
        let origin =
            Origin::in_turn([Reply::ok("first"), Reply::hang_up(), Reply::ok("again"), Reply::hang_up()]);
        let proxy = Proxy::start("");
        proxy.get(&origin.url("/"));
        assert_eq!(proxy.send(method, &origin.url("/"), body).text(), "again");
        assert_eq!(origin.request(3).text(), body);
        assert_eq!((proxy.send(method, &origin.url("/"), body).status(), origin.count()), (502, 5));
    }
}

#[test]
fn post_is_never_retried() {
    let (origin, proxy) =
        (Origin::in_turn([Reply::ok(""), Reply::hang_up(), Reply::ok("")]), Proxy::start(""));
    proxy.get(&origin.url("/"));
    assert_eq!((proxy.send("POST", &origin.url("/"), "").status(), origin.count()), (502, 2));
}

#[test]
fn ntlm_connection_belongs_to_its_client() {
    let origin = Origin::start(|request| match request.header("Authorization") {
        Some("NTLM hello") => Reply::status(401).with("WWW-Authenticate: NTLM challenge"),
        _ => Reply::fresh(request.connection.to_string()).with("Cache-Control: public"),
    });
    let (proxy, url) = (Proxy::start(""), origin.url("/"));
    let mut alice = proxy.connect();
    assert!(alice.get(&url, &["Authorization: NTLM hello"]).header("Proxy-Support").is_some());
    assert_eq!(proxy.get(&origin.url("/other")).text(), "2");
    assert_eq!(alice.get(&url, &["Authorization: NTLM answer"]).text(), "1");
    assert_eq!(alice.get(&url, &[]).text(), "1");
    drop(alice);
    assert_eq!(proxy.get(&url).text(), "2");
}

#[test]
fn refusal_of_an_expected_upload_is_relayed_without_the_upload() {
    let origin = Origin::raw(|mut proxy| {
        proxy.head();
        proxy.send("HTTP/1.1 413 Too Large\r\nContent-Length: 2\r\n\r\nno");
    });
    let proxy = Proxy::start("");
    let mut client = proxy.connect();
    client.ask("PUT", &origin.url("/"), &["Expect: 100-continue", "Content-Length: 999999"]);
    let response =
        std::iter::repeat_with(|| client.response()).find(|response| response.status() != 100).unwrap();
    assert_eq!((response.status(), response.text().as_str()), (413, "no"));
}

#[test]
fn refusal_in_the_middle_of_an_upload_is_relayed() {
    let origin = Origin::raw(|mut proxy| {
        proxy.head();
        proxy.send("HTTP/1.1 413 Too Large\r\nContent-Length: 0\r\n\r\n");
    });
    let proxy = Proxy::start("");
    let mut client = proxy.connect();
    client.ask("POST", &origin.url("/"), &["Content-Length: 8000000"]).send(vec![0; 8_000_000]);
    assert_eq!(client.response().status(), 413);
}

#[test]
fn expected_upload_goes_ahead_whether_or_not_the_origin_says_continue() {
    for interim in ["HTTP/1.1 100 Continue\r\n\r\n", ""] {
        let origin = Origin::raw(move |mut proxy| {
            proxy.head();
            let body = proxy.send(interim).bytes(4);
            proxy.send("HTTP/1.1 200 OK\r\nContent-Length: 4\r\n\r\n").send(body);
        });
        let proxy = Proxy::start("");
        let mut client = proxy.connect();
        client.ask("POST", &origin.url("/"), &["Expect: 100-continue", "Content-Length: 4"]);
        assert_eq!(client.head().status(), 100);
        assert_eq!(client.send("data").response().text(), "data");
    }
}

#[test]
fn ipv6_works_on_both_sides_and_keeps_its_brackets() {
    if TcpListener::bind("[::1]:0").is_err() {
        return crate::support::skip("this host has no IPv6 loopback");
    }
    let origin = Origin::start_on("[::1]:0", |request| Reply::ok(request.header("Host").unwrap()));
    assert_eq!(Proxy::start("listen = ['[::1]:0']").get(&origin.url("/")).text(), origin.address.to_string());
}

#[test]
fn dead_address_in_the_hosts_file_is_passed_over() {
    let origin = Origin::always(Reply::ok("found"));
    // A listener whose queue is full answers nothing, like a route that drops packets.
    let silent =
        socket2::Socket::new(socket2::Domain::IPV6, socket2::Type::STREAM, None).and_then(|socket| {
            socket.bind(
                &std::net::SocketAddr::from((std::net::Ipv6Addr::LOCALHOST, origin.address.port())).into(),
            )?;
            socket.listen(0)?;
            Ok((std::net::TcpStream::connect(("::1", origin.address.port()))?, socket))
        });
    if let Err(error) = &silent {
        return crate::support::skip(&format!("cannot listen on the IPv6 loopback: {error}"));
    }
    let proxy = Setup::new("upstream.hosts_file = 'hosts'")
        .file("hosts", "::1 both.test\n127.0.0.1 both.test\n")
        .start();
    assert_eq!(proxy.get(&format!("http://both.test:{}/", origin.address.port())).text(), "found");
    drop(silent);
}

#[test]
fn refused_connection_gets_a_page_that_names_the_address() {
    let unused = socket2::Socket::new(socket2::Domain::IPV4, socket2::Type::STREAM, None).unwrap();
    unused.bind(&"127.0.0.1:0".parse::<std::net::SocketAddr>().unwrap().into()).unwrap();
    let address = unused.local_addr().unwrap().as_socket().unwrap();
    let response = Proxy::start("").get(&format!("http://{address}/"));
    assert_eq!(response.status(), 502);
    assert!(response.text().contains(&format!("{address}: Connection refused")));
}

#[test]
fn own_address_and_loops_are_prompt_errors() {
    let (origin, proxy) = (Origin::always(Reply::ok("")), Proxy::start(""));
    assert_eq!(proxy.get(&format!("http://{}/a", proxy.address)).status(), 508);
    assert_eq!(proxy.get(&format!("http://localhost:{}/a", proxy.address.port())).status(), 508);
    let via = format!("Via: 1.1 other, {}", proxy.get(&origin.url("/")).header("Via").unwrap());
    assert_eq!((proxy.get_with(&origin.url("/"), &[&via]).status(), origin.count()), (508, 1));
    assert_eq!(Proxy::start("").get_with(&origin.url("/"), &[&via]).status(), 200);
}

#[test]
fn idle_connections_are_shed_when_descriptors_run_out() {
    let (origin, proxy) = (Origin::always(Reply::ok("served")), Setup::new("").under("ulimit -n 64").start());
    let idle: Vec<_> = (0..100).map(|_| proxy.connect()).collect();
    assert_eq!(proxy.get(&origin.url("/")).text(), "served");
    proxy.diagnostic("out of file descriptors");
    assert!(!proxy.diagnostics().iter().any(|line| line.contains("descriptors")));
    drop(idle);
}

#[test]
fn largest_open_file_limit_changes_nothing() {
    let highest = "ulimit -n 1073741816 || ulimit -n $(cat /proc/sys/fs/nr_open) || ulimit -n $(ulimit -Hn)";
    let (origin, proxy) = (Origin::always(Reply::ok("served")), Setup::new("").under(highest).start());
    assert_eq!(proxy.get(&origin.url("/")).text(), "served");
}

#[test]
fn any_number_of_threads_serves_and_logs_every_request() {
    let origin = Origin::always(Reply::fresh("hello"));
    for threads in [1, 3] {
        let proxy = Proxy::start(&format!("threads = {threads}"));
        let mut clients = [(); 20].map(|()| proxy.begin(&origin.url("/"), &["Connection: close"]));
        for client in &mut clients {
            assert!(client.response().text() == "hello" && client.is_closed());
            assert_eq!(proxy.log_line("/200").split_whitespace().count(), 10);
        }
    }
}

#[test]
fn connection_ends_after_any_request_that_asks_for_that() {
    let (origin, proxy) = (Origin::always(Reply::fresh("hello")), Proxy::start(""));
    for fields in [&["Connection: close, é"][..], &["Connection: close", "Connection: keep-alive"]] {
        let mut client = proxy.begin(&origin.url("/"), fields);
        let response = client.response();
        assert_eq!((response.text(), response.header("Connection")), ("hello".into(), Some("close")));
        assert!(client.is_closed());
    }
}
