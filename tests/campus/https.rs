//! Interception, and absolute `https://` requests.

use std::fs;

use crate::lan::{self, assert_denied, authority, htpasswd, login};
use crate::support::{Message, Proxy};
use crate::tls::{Secure, SecureSite, handshake};

const TLS: &str =
    "tls = { intercept = ['site.test', '127.0.0.1'], ca_dir = 'ca', extra_roots = 'roots.pem' }\n";

pub struct Scene {
    pub site: SecureSite,
    pub proxy: Proxy,
    /// As downloaded from the proxy.
    pub authority_pem: String,
}

impl Scene {
    pub fn new(site: SecureSite, config: &str) -> Self {
        Self::with_tls(site, "http2 = true", config)
    }

    /// `key` is one more for `[tls]`.
    pub fn with_tls(site: SecureSite, key: &str, config: &str) -> Self {
        let setup = lan::setup(&[&TLS.replace(" }", &format!(", {key} }}")), config].concat());
        let setup = setup.file("roots.pem", &site.authority_pem).file("users", htpasswd(&["ann", "bob"]));
        assert!(setup.command(&["ca", "init", "ca"]).output().unwrap().status.success());
        let proxy = setup.start();
        let authority_pem = proxy.connect().get("/ca.pem", &["Host: proxy"]).text();
        Self { site, proxy, authority_pem }
    }

    pub fn enter(&self, host: &str, fields: &[&str]) -> Secure {
        let tunnel = lan::tunnel(&self.proxy, &authority(host, &self.site.origin), fields);
        handshake(tunnel, host, &self.authority_pem).unwrap()
    }

    fn url(&self, host: &str) -> String {
        format!("https://{}/", authority(host, &self.site.origin))
    }
}

pub fn get(session: &mut Secure) -> Message {
    session.get("/", &["Host: site.test"])
}

#[test]
fn a_listed_host_is_cached_across_connections() {
    let scene = Scene::new(SecureSite::start(), "");
    for host in ["site.test", "127.0.0.1"] {
        for tier in ["miss", "memory"] {
            let response = scene.enter(host, &[]).get("/", &[&format!("Host: {host}")]);
            assert_eq!((response.tier(), &*response.text()), (tier, "hello"));
        }
        assert!(scene.proxy.log_line("TCP_MEM_HIT/200").contains(&scene.url(host)));
    }
    assert_eq!(scene.site.requests().len(), 2);
}

#[test]
fn any_other_host_keeps_its_own_certificate() {
    let Scene { site, proxy, .. } = Scene::new(SecureSite::start(), "");
    let tunnel = lan::tunnel(&proxy, &authority("other.test", &site.origin), &[]);
    let response = handshake(tunnel, "other.test", &site.authority_pem).unwrap().get("/", &[]);
    assert_eq!((response.header("Via"), &*response.text()), (None, "hello"));
}

#[test]
fn an_absolute_https_request_is_cached_apart_from_http() {
    let scene = Scene::new(SecureSite::start(), "");
    let url = scene.url("other.test");
    assert_eq!([scene.proxy.get(&url).tier(), scene.proxy.get(&url).tier()], ["miss", "memory"]);
    assert_eq!(scene.proxy.get(&url.replace("https", "http")).status(), 502);
}

#[test]
fn an_origin_that_fails_verification_gets_a_page_and_no_request() {
    let trusted = SecureSite::start().authority_pem;
    let mut unknown = SecureSite::start();
    unknown.authority_pem = trusted;
    for (site, cause) in [
        (unknown, "its certificate is not"),
        (SecureSite::with(|leaf| leaf.not_after = rcgen::date_time_ymd(2001, 1, 1)), "has expired"),
        (SecureSite::with(|leaf| drop(leaf.subject_alt_names.remove(0))), "is for another name"),
    ] {
        let scene = Scene::new(site, "");
        for response in [get(&mut scene.enter("site.test", &[])), scene.proxy.get(&scene.url("site.test"))] {
            assert_eq!(response.status(), 502);
            assert!(response.text().contains(cause), "{}", response.text());
        }
        assert!(scene.site.requests().is_empty());
    }
}

#[test]
fn the_handshake_must_name_the_connect_target() {
    let scene = Scene::new(SecureSite::start(), "");
    let tunnel = lan::tunnel(&scene.proxy, &authority("site.test", &scene.site.origin), &[]);
    assert!(handshake(tunnel, "other.test", &scene.authority_pem).is_err());
    assert!(scene.proxy.log_line("TCP_DENIED").contains("sni-mismatch"));
}

#[test]
fn an_inner_request_must_name_the_connect_target() {
    let scene = Scene::new(SecureSite::start(), "");
    let (own, other) = (scene.url("site.test"), scene.url("other.test"));
    for (method, target, host) in [
        ("GET", "/", "other.test"),
        ("GET", "/", "site.test:1"),
        ("GET", &other, "site.test"),
        ("GET", &own.replace("https", "http"), "site.test"),
        ("CONNECT", &authority("other.test", &scene.site.origin), "site.test"),
    ] {
        let response =
            scene.enter("site.test", &[]).ask(method, target, &[&format!("Host: {host}")]).response();
        assert_eq!(response.status(), 421, "{method} {target} with Host {host}");
    }
    assert!(scene.site.requests().is_empty());
    assert_eq!(scene.enter("site.test", &[]).get(&own, &["Host: SITE.test."]).text(), "hello");
}

#[test]
fn rules_apply_to_inner_requests_as_the_user_of_the_connect() {
    let rules = "auth.htpasswd = 'users'\naccess.rule = [
        { action = 'deny', name = 'read-only', methods = 'POST' },
        { action = 'deny', name = 'not-bob', methods = 'GET', users = 'bob', networks = '127.0.0.1' },
    ]";
    let scene = Scene::new(SecureSite::start(), rules);
    let mut ann = scene.enter("site.test", &[&login("ann", "ann-secret")]);
    assert_eq!(get(&mut ann).text(), "hello");
    assert!(scene.proxy.log_line(" GET https://").contains(" ann "));
    assert_denied(&ann.ask("POST", "/", &["Host: site.test"]).response(), "read-only");
    assert_denied(&get(&mut scene.enter("site.test", &[&login("bob", "bob-secret")])), "not-bob");
    assert_eq!(scene.site.requests()[0].header("Proxy-Authorization"), None);

    fs::write(scene.proxy.setup.path("users"), htpasswd(&["bob"])).unwrap();
    scene.proxy.reload(&[TLS, rules].concat());
    assert_denied(&get(&mut ann), "login");
}

#[test]
fn a_client_that_does_not_speak_tls_is_dropped() {
    let scene = Scene::new(SecureSite::start(), "timeouts.request = '1s'");
    for opening in ["GET / HTTP/1.1\r\nHost: site.test\r\n\r\n", ""] {
        let mut tunnel = lan::tunnel(&scene.proxy, &authority("site.test", &scene.site.origin), &[]);
        assert!(!tunnel.send(opening).response().complete);
        scene.proxy.log_line("/000 ");
    }
    assert!(scene.site.requests().is_empty());
}
