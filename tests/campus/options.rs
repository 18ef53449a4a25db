//! `OPTIONS` for a server as a whole (RFC 9112, section 3.2.4).

use crate::https::Scene;
use crate::lan::{self, site};
use crate::tls::SecureSite;

#[test]
fn an_empty_path_reaches_the_origin_as_an_asterisk_with_or_without_a_parent() {
    let parent = lan::start("");
    for config in [String::new(), format!("upstream.parents = '{}'", parent.address)] {
        let (origin, proxy) = (site(), lan::start(&config));
        for path in ["/", "", "/", "?a", ""] {
            assert_eq!(proxy.send("OPTIONS", &origin.url(path), "body").status(), 200);
        }
        proxy.get(&origin.url(""));
        let requests = origin.requests();
        assert_eq!(
            Vec::from_iter(requests.iter().map(|request| request.path())),
            ["/", "*", "/", "/?a", "*", "/"]
        );
        assert_eq!(requests[1].text(), "body");
    }
}

#[test]
fn an_asterisk_is_about_the_proxy_itself_and_only_for_options() {
    let proxy = lan::start("");
    let status = |method| proxy.connect().ask(method, "*", &["Host: proxy.test"]).response().status();
    assert_eq!([status("OPTIONS"), status("GET")], [200, 400]);
}

#[test]
fn an_asterisk_in_an_intercepted_tunnel_is_passed_on() {
    let scene = Scene::new(SecureSite::start(), "");
    let response = scene.enter("site.test", &[]).send("OPTIONS * HTTP/1.0\r\n\r\n").response();
    assert_eq!((response.status(), scene.site.requests()[0].path()), (200, "*"));
}
