//! Parent proxies. Where a parent must really work, it is another Reprise.

use std::net::SocketAddr;

use socket2::{Domain, Socket, Type};

use crate::https::{self, Scene};
use crate::lan::{self, assert_denied, authority, htpasswd, login, site, url};
use crate::support::{Gate, Origin, Proxy, Reply};
use crate::tls::SecureSite;

fn parent_with_login() -> Proxy {
    lan::setup("auth.htpasswd = 'users'").file("users", htpasswd(&["child"])).start()
}

/// A port that refuses connections for as long as the socket is kept.
fn dead_parent() -> (Socket, SocketAddr) {
    let socket = Socket::new(Domain::IPV4, Type::STREAM, None).unwrap();
    socket.bind(&SocketAddr::from(([127, 0, 0, 1], 0)).into()).unwrap();
    let address = socket.local_addr().unwrap().as_socket().unwrap();
    (socket, address)
}

#[test]
fn requests_and_tunnels_go_through_the_parent_with_its_login() {
    let (origin, parent) = (site(), parent_with_login());
    let proxy = lan::start(&format!("upstream.parents = 'http://child:child%2Dsecret@{}'", parent.address));
    assert_eq!(proxy.get_with(&url("site.test", &origin), &[&login("ann", "her-own")]).text(), "hello");
    assert!(parent.log_line(" GET ").contains(" child "));
    assert!(proxy.log_line(" GET ").contains("_PARENT/127.0.0.1"));
    assert_eq!(proxy.get(&url("site.test", &origin)).tier(), "memory");

    assert_eq!(lan::tunnel(&proxy, &authority("site.test", &origin), &[]).get("/", &[]).text(), "hello");
    assert!(parent.log_line(" CONNECT ").contains(" child "));
}

#[test]
fn intercepted_requests_reach_the_origin_through_the_parent_without_its_login() {
    let parent = parent_with_login();
    let scene = Scene::new(
        SecureSite::start(),
        &format!("upstream.parents = 'child:child-secret@{}'", parent.address),
    );
    assert_eq!(https::get(&mut scene.enter("site.test", &[])).text(), "hello");
    let request = &scene.site.requests()[0];
    assert_eq!((request.path(), request.header("Proxy-Authorization")), ("/", None));
    drop(scene);
    assert!(parent.log_line(" CONNECT ").contains(" child "));
}

#[test]
fn a_login_that_the_parent_refuses_is_not_the_clients_to_answer() {
    let (origin, parent) = (site(), parent_with_login());
    let proxy = lan::start(&format!("upstream.parents = 'child:stale@{}'", parent.address));
    for (method, target) in [("GET", url("site.test", &origin)), ("CONNECT", authority("site.test", &origin))]
    {
        let response = proxy.connect().ask(method, &target, &[]).response();
        assert_eq!((response.status(), response.header("Proxy-Authenticate")), (502, None));
        assert!(response.text().contains("refused the login") && !response.text().contains("stale"));
    }
}

#[test]
fn the_no_proxy_list_goes_direct_without_the_parents_login() {
    let (origin, parent) = (site(), Origin::always(Reply::ok("from the parent")));
    let proxy = lan::start(&format!(
        "[upstream]\nparents = 'a:b@{}'\nno_proxy = ['.site.test', '127.0.0.0/8']",
        parent.address
    ));
    let texts =
        ["www.site.test", "127.0.0.1", "other.test"].map(|host| proxy.get(&url(host, &origin)).text());
    assert_eq!(texts, ["hello", "hello", "from the parent"]);
    assert!(origin.requests().iter().all(|request| request.header("Proxy-Authorization").is_none()));
    assert_eq!(parent.request(1).path(), url("other.test", &origin));
}

#[test]
fn the_next_parent_takes_over_from_one_that_is_down_or_hangs_up() {
    let (origin, working) = (site(), lan::start(""));
    let ((_kept, dead), rude) = (dead_parent(), Origin::always(Reply::hang_up()));
    let config = format!("upstream.parents = ['{dead}', '{}', '{}']", rude.address, working.address);
    assert_eq!(lan::start(&config).get(&origin.url("/")).text(), "hello");
    let proxy = lan::start(&config);
    for _ in 0..3 {
        assert_eq!(lan::tunnel(&proxy, &authority("site.test", &origin), &[]).get("/", &[]).text(), "hello");
    }
    assert_eq!(rude.count(), 4, "each proxy tries it once, probes it, and then puts it last");
}

#[test]
fn a_parent_that_goes_silent_is_put_last() {
    let frozen = Origin::always(Reply::ok("").after(&Gate::default()));
    let working = Origin::always(Reply::ok("from the second"));
    let parents = format!("upstream.parents = ['{}', '{}']", frozen.address, working.address);
    let config = format!("{parents}\ntimeouts = {{ origin = '1s', connect = '1s' }}");
    let proxy = lan::start(&config);
    assert_eq!(proxy.get("http://site.test/").status(), 504);
    assert_eq!(proxy.get("http://site.test/").text(), "from the second");
    lan::tunnel(&lan::start(&config), "site.test:2000", &[]);
}

#[test]
fn trouble_with_one_site_takes_nobody_around_the_parent() {
    let origin = site();
    let parent = Origin::start(|request| match request.path() {
        path if path.contains("www.site.test") => Reply::ok("").after(&Gate::default()),
        path if path.contains("other.test") => Reply::hang_up(),
        _ => Reply::status(403),
    });
    let proxy = lan::start(&format!(
        "upstream = {{ parents = '{}', direct_fallback = true }}\ntimeouts = {{ origin = '1s', connect = '1s' }}",
        parent.address
    ));
    for (host, status) in [("www.site.test", 504), ("other.test", 502)] {
        for (method, target) in [("GET", url(host, &origin)), ("CONNECT", authority(host, &origin))] {
            assert_eq!(proxy.connect().ask(method, &target, &[]).response().status(), status, "{target}");
            assert_eq!(proxy.get(&url("site.test", &origin)).status(), 403, "after {target}");
        }
    }
    assert_eq!(origin.count(), 0);
}

#[test]
fn a_parent_that_dies_between_requests_costs_none() {
    let (origin, first, second) = (site(), lan::start(""), lan::start(""));
    let proxy = lan::start(&format!("upstream.parents = ['{}', '{}']", first.address, second.address));
    assert_eq!(proxy.get(&origin.url("/before")).text(), "hello");
    first.log_line("/before");
    first.kill();
    assert_eq!(proxy.get(&origin.url("/after")).text(), "hello");
    second.log_line("/after");
}

#[test]
fn with_every_parent_down_a_request_goes_direct_only_if_allowed() {
    let (origin, (_kept, dead)) = (site(), dead_parent());
    for (fallback, status) in [(false, 502), (true, 200)] {
        let proxy = lan::start(&format!("upstream = {{ parents = '{dead}', direct_fallback = {fallback} }}"));
        assert_eq!(proxy.get(&origin.url("/")).status(), status);
        assert_eq!(proxy.connect().ask("CONNECT", &origin.address.to_string(), &[]).head().status(), status);
    }
    assert_eq!(origin.count(), 1);
}

#[test]
fn a_parents_refusal_is_final() {
    let (origin, strict, lax) = (site(), lan::start("access.deny_domains = '*'"), lan::start(""));
    let proxy = lan::start(&format!(
        "[upstream]\nparents = ['{}', '{}']\ndirect_fallback = true",
        strict.address, lax.address
    ));
    assert_eq!(proxy.get(&origin.url("/")).status(), 403);
    let refused = proxy.connect().ask("CONNECT", &origin.address.to_string(), &[]).response();
    assert!(refused.text().contains("status 403"), "{}", refused.text());
    assert_eq!(origin.count(), 0);
}

#[test]
fn network_rules_hold_behind_a_parent_for_misses_and_hits() {
    let parent = Origin::always(Reply::fresh("from the parent"));
    let rule =
        "access.rule = [{ action = 'deny', name = 'lab', clients = '127.0.0.1', networks = '127.0.0.2' }]";
    let proxy = lan::start(&format!("upstream.parents = '{}'\n{rule}", parent.address));
    assert_denied(&proxy.get("http://second.test/"), "lab");
    assert_eq!(lan::connect_from(&proxy, "127.0.0.3").get("http://second.test/", &[]).status(), 200);
    assert_denied(&proxy.get("http://second.test/"), "lab");
    assert_eq!(proxy.get("http://known-only-to-the-parent.test/").status(), 200);
}

#[test]
fn a_proxy_that_is_its_own_parent_reports_the_loop() {
    let (origin, proxy) = (site(), lan::start(""));
    proxy.reload(&format!("upstream.parents = '{}'", proxy.address));
    assert_eq!(proxy.get(&origin.url("/")).status(), 508);
    let refused = proxy.connect().ask("CONNECT", &origin.address.to_string(), &[]).response();
    assert!(refused.text().contains("508"), "{}", refused.text());
}

#[test]
fn one_slow_name_does_not_switch_off_network_rules_behind_a_parent() {
    let parent = Origin::always(Reply::ok("from the parent"));
    let rule = "access.rule = [{ action = 'deny', name = 'lab', networks = '127.0.0.2' }]";
    let proxy =
        lan::start(&format!("upstream.parents = '{}'\ntimeouts.connect = '3s'\n{rule}", parent.address));
    assert_eq!(proxy.get("http://slow.test/").status(), 200);
    assert_denied(&proxy.get("http://dns.test/"), "lab");
}
