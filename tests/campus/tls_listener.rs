//! The proxy itself behind TLS, as a listener and as a parent.

use std::net::SocketAddr;

use tokio::net::TcpStream;

use crate::lan;
use crate::multiplexed::{Client, read_all, secure, within};
use crate::support::{Connection, Origin, Proxy};
use crate::tls::{Secure, handshake};

const LISTENER: &str = "tls = { listen = ['127.0.0.1:0'], certificate = 'proxy.pem' }\n";

/// A combined PEM file for `site.test`, and its certificate alone.
fn identity() -> (String, String) {
    let made = rcgen::generate_simple_self_signed(["site.test".into()]).unwrap();
    (made.signing_key.serialize_pem() + &made.cert.pem(), made.cert.pem())
}

fn start(config: &str) -> (Proxy, SocketAddr, String) {
    let (combined, certificate) = identity();
    let setup = lan::setup(&[LISTENER, config].concat()).file("proxy.pem", combined);
    let proxy = setup.file("users", lan::htpasswd(&["ann"])).start();
    let address = proxy.diagnostic("In TLS:").rsplit('/').next().unwrap().parse().unwrap();
    (proxy, address, certificate)
}

fn enter(address: SocketAddr, certificate: &str) -> std::io::Result<Secure> {
    handshake(Connection::to(address), "site.test", certificate)
}

#[test]
fn requests_tunnels_and_the_pac_file_work_and_a_reload_renews_the_certificate() {
    let (origin, (proxy, address, old)) = (lan::site(), start(""));
    let mut client = enter(address, &old).unwrap();
    assert_eq!(client.get(&origin.url("/"), &[]).text(), "hello");
    assert!(client.get("/proxy.pac", &["Host: site.test:9"]).text().contains("\"HTTPS site.test:9\""));

    let (combined, new) = identity();
    proxy.setup.clone().file("proxy.pem", "damaged");
    assert!(proxy.reload(LISTENER).contains("proxy.pem is damaged"));
    proxy.setup.clone().file("proxy.pem", combined);
    assert!(proxy.reload(LISTENER).contains("reloaded"));
    assert!(enter(address, &old).is_err() && enter(address, &new).is_ok());

    assert_eq!(client.ask("CONNECT", &origin.address.to_string(), &[]).head().status(), 200);
    assert_eq!(client.get("/", &[]).text(), "hello");
}

#[tokio::test(flavor = "multi_thread")]
async fn streams_carry_requests_and_tunnels_within_logins_and_caps() {
    let shouting = Origin::raw(|mut proxy| {
        let all = proxy.rest();
        proxy.send(all.to_ascii_uppercase());
    });
    let (origin, (proxy, address, certificate)) =
        (lan::site(), start("auth.htpasswd = 'users'\nlimits.connections_per_client = 2"));
    let stream = secure(TcpStream::connect(address).await.unwrap(), "site.test", &certificate, b"h2").await;
    let client = Client::over(stream, "https://site.test:9".into()).await;
    let login = lan::login("ann", "ann-secret");
    let login = [login.split_once(": ").unwrap()];
    assert_eq!(client.get("/proxy.pac", &[]).await.status(), 200);
    assert_eq!(client.get(&origin.url("/"), &[]).await.status(), 407);
    assert_eq!(client.get(&origin.url("/"), &login).await.body(), b"hello");

    let target = shouting.address.to_string();
    let (response, mut out) = client.send("CONNECT", &target, &login).await;
    let mut input = within(response).await.unwrap().into_body();
    let (refused, _out) = client.send("CONNECT", &target, &login).await;
    assert_eq!(within(refused).await.unwrap().status(), 429);
    out.send_data(vec![b'a'; 900_000].into(), true).unwrap();
    assert!(read_all(&mut input).await.unwrap() == [b'A'; 900_000]);
    assert!(proxy.log_line("TCP_TUNNEL/200").contains(" ann "));
}

#[test]
fn parent_in_tls_is_verified_and_never_passed_over_for_its_certificate() {
    let (origin, (parent, address, certificate)) = (lan::site(), start(""));
    let config = format!(
        "upstream = {{ parents = ['https://site.test:{}'], direct_fallback = true }}\n",
        address.port()
    );
    let child = lan::setup(&format!("{config}tls.extra_roots = 'parent.pem'"))
        .file("parent.pem", certificate)
        .start();
    assert_eq!(child.get(&origin.url("/")).text(), "hello");
    assert_eq!(lan::tunnel(&child, &origin.address.to_string(), &[]).get("/", &[]).text(), "hello");
    parent.log_line(" GET ");
    parent.log_line(" CONNECT ");

    let refused = lan::start(&config).get(&origin.url("/"));
    assert!(refused.status() == 502 && refused.text().contains("self-signed"), "{}", refused.text());
}
