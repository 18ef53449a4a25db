//! HTTP/2 to clients and to origins.

use std::net::SocketAddr;

use bytes::Bytes;
use futures_util::future::join_all;
use h2::Reason;
use http::HeaderMap;
use tokio::io::{AsyncReadExt, AsyncWriteExt};

use crate::https::{Scene, get};
use crate::lan;
use crate::multiplexed::{Client, Exchange, origin, read_all, secure, within};
use crate::support::pattern;
use crate::tls::{SecureSite, handshake};

async fn scene<F>(
    config: &str,
    script: impl Fn(Exchange) -> F + Send + Sync + 'static,
) -> (Scene, SocketAddr, Client)
where
    F: Future<Output = ()> + Send + 'static,
{
    let scene = Scene::new(SecureSite::start(), config);
    let address = origin(&scene.site, usize::MAX, script).await;
    let client = Client::enter(&scene, address, &[]).await;
    (scene, address, client)
}

async fn tell_connection(exchange: Exchange) {
    let text = format!("connection {}", exchange.connection);
    exchange.answer(text);
}

#[tokio::test(flavor = "multi_thread")]
async fn concurrent_clients_of_either_version_share_one_connection_to_the_origin() {
    let (scene, address, client) = scene("", tell_connection).await;
    let paths = Vec::from_iter((0..60).map(|number| format!("/{number}")));
    for response in join_all(paths.iter().map(|path| client.get(path, &[]))).await {
        assert_eq!(
            (&response.body()[..], response.headers()["via"].as_bytes()[0]),
            (&b"connection 1"[..], b'2')
        );
    }
    let tunnel = lan::tunnel(&scene.proxy, &format!("site.test:{}", address.port()), &[]);
    assert_eq!(
        get(&mut handshake(tunnel, "site.test", &scene.authority_pem).unwrap()).text(),
        "connection 1"
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn stream_to_an_http1_origin_has_its_cookies_joined_and_is_cached_and_logged() {
    let scene = Scene::new(SecureSite::start(), "");
    let client = Client::enter(&scene, scene.site.origin.address, &[]).await;
    for result in ["TCP_MISS/200", "TCP_MEM_HIT/200"] {
        let response = client.get("/", &[("cookie", "a=1"), ("cookie", "b=2")]).await;
        assert_eq!(
            (&response.body()[..], response.headers()["content-length"].as_bytes()),
            (&b"hello"[..], &b"5"[..])
        );
        scene.proxy.log_line(result);
    }
    assert_eq!(scene.site.requests()[0].header("Cookie"), Some("a=1; b=2"));
    assert_eq!(client.get("https://other.test/", &[]).await.status(), 421);
}

#[tokio::test(flavor = "multi_thread")]
async fn messages_flow_both_ways_and_end_in_trailers() {
    let echo = |mut exchange: Exchange| async move {
        assert_eq!(exchange.request.headers()["te"], "trailers");
        let (mut out, mut input) = (exchange.begin(&[]), exchange.request.into_body());
        while let Some(data) = input.data().await {
            out.send_data(data.unwrap(), false).unwrap();
        }
        out.send_trailers(input.trailers().await.unwrap().unwrap()).unwrap();
    };
    let (_scene, _, client) = scene("limits.bandwidth = '1MB/s'", echo).await;
    let (response, mut out) = client.send("POST", "/", &[("te", "trailers")]).await;
    let mut input = within(response).await.unwrap().into_body();
    for message in ["one", "two"] {
        out.send_data(message.into(), false).unwrap();
        assert_eq!(within(input.data()).await.unwrap().unwrap(), message);
    }
    let trailers = HeaderMap::from_iter([("grpc-status".parse().unwrap(), 0.into())]);
    out.send_trailers(trailers.clone()).unwrap();
    assert_eq!(within(input.trailers()).await.unwrap(), Some(trailers));
}

#[tokio::test(flavor = "multi_thread")]
async fn post_is_repeated_only_if_the_origin_has_not_acted_on_it() {
    for (reason, status) in
        [(Reason::REFUSED_STREAM, 200), (Reason::HTTP_1_1_REQUIRED, 200), (Reason::INTERNAL_ERROR, 502)]
    {
        let script = move |mut exchange: Exchange| async move {
            match read_all(exchange.request.body_mut()).await.unwrap() {
                _ if exchange.number == 1 => exchange.reply.send_reset(reason),
                body => exchange.answer(body),
            }
        };
        let (_scene, _, client) = scene("", script).await;
        let (response, mut out) = client.send("POST", "/", &[("content-length", "5")]).await;
        out.send_data("hello".into(), true).unwrap();
        let mut response = within(response).await.unwrap();
        assert_eq!(response.status(), status, "{reason}");
        assert_eq!(read_all(response.body_mut()).await.unwrap() == b"hello", status == 200);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn origin_that_keeps_going_away_fails_no_request() {
    let scene = Scene::new(SecureSite::start(), "");
    let client = Client::enter(&scene, origin(&scene.site, 3, tell_connection).await, &[]).await;
    let mut last = Vec::new();
    for round in 0..10 {
        let paths = Vec::from_iter((0..4).map(|number| format!("/{round}/{number}")));
        for response in join_all(paths.iter().map(|path| client.get(path, &[]))).await {
            assert_eq!(response.status(), 200);
            last = response.into_body();
        }
    }
    assert_ne!(last, b"connection 1");
}

#[tokio::test(flavor = "multi_thread")]
async fn stalled_streams_hold_up_no_other() {
    let body = Bytes::from(pattern(1, 7 << 20));
    let sent = body.clone();
    let (scene, address, client) = scene("", move |exchange| {
        exchange.answer(sent.clone());
        std::future::ready(())
    })
    .await;
    let mut earlier = Client::enter(&scene, address, &[]).await.head("/?", &[]).await.unwrap();
    let stalled = join_all((0..13).map(|_| client.head("/?", &[]))).await;
    let mut stalled = Vec::from_iter(stalled.into_iter().map(Result::unwrap));
    assert!(read_all(earlier.body_mut()).await.unwrap() == body);
    assert!(*client.get("/?", &[]).await.body() == body);
    assert!(read_all(stalled[0].body_mut()).await.unwrap() == body);
}

#[tokio::test(flavor = "multi_thread")]
async fn stream_that_is_not_read_or_is_cancelled_is_logged_as_aborted() {
    let script = |mut exchange: Exchange| async move {
        let length = exchange.request.uri().path()[1..].parse().unwrap();
        exchange.begin(&[("cache-control", "max-age=60")]).send_data(vec![0; length].into(), true).unwrap();
    };
    let (scene, _, client) = scene("timeouts.client = '1s'", script).await;
    drop(client.head("/900000", &[]).await.unwrap());
    scene.proxy.log_line("_ABORTED/200");
    // The end of the second is queued already when the window closes.
    let mut unread = join_all(["/900001", "/70000"].map(|path| client.head(path, &[]))).await;
    scene.proxy.log_line("_ABORTED/200");
    scene.proxy.log_line("_ABORTED/200");
    assert!(read_all(unread[0].as_mut().unwrap().body_mut()).await.is_err());
}

#[tokio::test(flavor = "multi_thread")]
async fn body_that_the_origin_cuts_is_neither_a_success_nor_stored() {
    for reason in [Reason::NO_ERROR, Reason::CANCEL] {
        let cut = std::sync::Arc::new(tokio::sync::Semaphore::new(0));
        let told = cut.clone();
        let script = move |mut exchange: Exchange| {
            let told = told.clone();
            async move {
                let mut out = exchange.begin(&[("cache-control", "max-age=60")]);
                out.send_data("half".into(), false).unwrap();
                told.acquire().await.unwrap().forget();
                out.send_reset(reason);
            }
        };
        let (_scene, _, client) = scene("", script).await;
        for _ in 0..2 {
            let mut response = client.head("/", &[]).await.unwrap();
            assert!(response.headers()["cache-status"].to_str().unwrap().contains("uri-miss"));
            cut.add_permits(1);
            assert!(read_all(response.body_mut()).await.is_err(), "{reason}");
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn silent_stream_times_out_alone() {
    let script = |exchange: Exchange| async move {
        if exchange.request.uri().path() == "/silent" {
            std::future::pending::<()>().await;
        }
        tell_connection(exchange).await;
    };
    let (_scene, _, client) = scene("timeouts.origin = '1s'", script).await;
    assert_eq!(client.get("/silent", &[]).await.status(), 504);
    assert_eq!(client.get("/", &[]).await.status(), 200);
}

#[tokio::test(flavor = "multi_thread")]
async fn connection_logins_and_websockets_use_http1() {
    let (scene, address, client) = scene("", tell_connection).await;
    let refused = client.head("/", &[("authorization", "NTLM abc")]).await.unwrap_err();
    assert_eq!(refused.reason(), Some(Reason::HTTP_1_1_REQUIRED));
    for fields in [&["Authorization: NTLM abc"][..], &["Connection: Upgrade", "Upgrade: websocket"]] {
        let tunnel = lan::tunnel(&scene.proxy, &format!("site.test:{}", address.port()), &[]);
        let mut session = handshake(tunnel, "site.test", &scene.authority_pem).unwrap();
        assert_eq!(session.get("/", &[&["Host: site.test"], fields].concat()).text(), "hello");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn rules_and_logins_apply_to_each_stream() {
    let config =
        "auth.htpasswd = 'users'\n[[access.rule]]\naction = 'deny'\nusers = ['bob']\nmethods = ['GET']";
    let scene = Scene::new(SecureSite::start(), config);
    for (user, status) in [("ann", 200), ("bob", 403)] {
        let client =
            Client::enter(&scene, scene.site.origin.address, &[&lan::login(user, &format!("{user}-secret"))])
                .await;
        assert_eq!(client.get("/", &[]).await.status(), status);
        assert!(scene.proxy.log_line(" GET https://").contains(user));
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn bad_frames_and_huge_heads_disturb_no_other_connection() {
    let (scene, address, client) = scene("", tell_connection).await;
    let tunnel = lan::tunnel(&scene.proxy, &format!("site.test:{}", address.port()), &[]).0.into_inner();
    tunnel.set_nonblocking(true).unwrap();
    let tunnel = tokio::net::TcpStream::from_std(tunnel).unwrap();
    let (mut raw, mut answer) = (secure(tunnel, "site.test", &scene.authority_pem, b"h2").await, Vec::new());
    // DATA on stream 0.
    raw.write_all(b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n\0\0\0\x04\0\0\0\0\0\0\0\x01\0\0\0\0\0\0x")
        .await
        .unwrap();
    let _ = within(raw.read_to_end(&mut answer)).await;
    assert!(answer.ends_with(b"\x07\0\0\0\0\0\0\0\0\0\0\0\0\x01"), "GOAWAY with PROTOCOL_ERROR: {answer:?}");
    assert_eq!(client.get("/", &[("x", &"x".repeat(70_000))]).await.status(), 431);
    assert_eq!(client.get("/", &[]).await.status(), 200);
}

#[tokio::test(flavor = "multi_thread")]
async fn setting_turns_it_off_on_both_sides() {
    let scene = Scene::with_tls(SecureSite::start(), "http2 = false", "");
    let address = origin(&scene.site, usize::MAX, tell_connection).await;
    let tunnel = lan::tunnel(&scene.proxy, &format!("site.test:{}", address.port()), &[]);
    let offering_both = crate::tls::client_config(&scene.authority_pem, &[b"h2", b"http/1.1"]);
    assert_eq!(
        get(&mut crate::tls::handshake_with(tunnel, "site.test", offering_both).unwrap()).text(),
        "hello"
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn shutdown_finishes_the_streams_that_are_open() {
    let body = Bytes::from(pattern(1, 3 << 20));
    let sent = body.clone();
    let (mut scene, _, client) = scene("", move |exchange| {
        exchange.answer(sent.clone());
        std::future::ready(())
    })
    .await;
    let mut response = client.head("/?", &[]).await.unwrap();
    scene.proxy.signal(rustix::process::Signal::TERM);
    scene.proxy.diagnostic("stopping");
    assert!(read_all(response.body_mut()).await.unwrap() == body);
    scene.proxy.log_line("TCP_MISS/200");
    assert!(scene.proxy.wait().success());
}

#[tokio::test(flavor = "multi_thread")]
async fn follower_of_a_fetch_on_a_hung_connection_tries_another() {
    let script = |exchange: Exchange| async move {
        if exchange.connection == 1 {
            std::future::pending::<()>().await;
        }
        tell_connection(exchange).await;
    };
    let (_scene, _, client) = scene("", script).await;
    let asks = [(); 2].map(|()| Box::pin(client.get("/", &[])));
    assert_eq!(futures_util::future::select_all(asks).await.0.body(), b"connection 2");
}

#[tokio::test(flavor = "multi_thread")]
async fn trailers_of_a_small_upload_are_passed_on() {
    let script = |mut exchange: Exchange| async move {
        read_all(exchange.request.body_mut()).await.unwrap();
        let trailers = exchange.request.body_mut().trailers().await.unwrap();
        exchange.answer(format!("{trailers:?}"));
    };
    let (_scene, _, client) = scene("", script).await;
    let (response, mut out) = client.send("POST", "/", &[("content-length", "2")]).await;
    out.send_data("hi".into(), false).unwrap();
    out.send_trailers(HeaderMap::from_iter([("x-sum".parse().unwrap(), 7.into())])).unwrap();
    assert_eq!(
        read_all(within(response).await.unwrap().body_mut()).await.unwrap(),
        br#"Some({"x-sum": "7"})"#
    );
}
