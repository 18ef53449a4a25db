//! The URL forms of apt-cacher-ng.

use crate::lan::{self, authority};
use crate::support::*;
use crate::tls::SecureSite;

const ON: &str = "cache.apt_cacher_urls = true\n";

#[test]
fn path_form_shares_the_copy_of_the_real_url_where_it_is_switched_on() {
    let origin = Origin::always(Reply::fresh("package"));
    let path = format!("/{}/a.deb", origin.address);
    assert_eq!(Proxy::start("").get(&path).status(), 400);
    let proxy = Proxy::start(ON);
    assert_eq!(proxy.get_with(&path, &["Host: proxy"]).text(), "package");
    assert_eq!(origin.request(1).header("Host"), Some(&*origin.address.to_string()));
    assert_eq!(proxy.get(&origin.url("/a.deb")).tier(), "memory");
    assert_eq!(proxy.get_with("/proxy.pac", &["Host: proxy"]).status(), 200);
    assert_eq!(proxy.get_with(&path, &["Accept-Language: en"]).status(), 400);
}

#[test]
fn https_is_cached_with_no_authority_and_the_rules_see_the_real_host() {
    let site = SecureSite::start();
    let config = format!("{ON}tls.extra_roots = 'roots.pem'\naccess.deny_domains = 'other.test'");
    let proxy = lan::setup(&config).file("roots.pem", &site.authority_pem).start();
    let get = |form: &str, host| proxy.get(&format!("{form}HTTPS///{}/", authority(host, &site.origin)));
    assert_eq!([get("http://", "site.test").status(), get("/", "other.test").status()], [200, 403]);
    assert_eq!(get("/", "site.test").tier(), "memory");
}

#[test]
fn redirect_leads_through_the_cache_again() {
    let proxy = Proxy::start(ON);
    for (location, expected) in [("/b", "/ORIGIN/b"), ("https://cdn.test/b?c", "/HTTPS///cdn.test/b?c")] {
        let origin = Origin::always(Reply::status(302).with(format!("Location: {location}")));
        let expected = expected.replace("ORIGIN", &origin.address.to_string());
        assert_eq!(proxy.get(&format!("/{}/a", origin.address)).header("Location"), Some(&*expected));
    }
    let origin = Origin::always(Reply::status(302).with("Location: https://cdn.test/b"));
    let with_login = proxy.get_with(&format!("/{}/a", origin.address), &["Authorization: secret"]);
    assert_eq!(with_login.header("Location"), Some("https://cdn.test/b"));
}
