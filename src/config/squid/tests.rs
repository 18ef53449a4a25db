use std::fs;

use super::*;
use crate::config::Config;

const LOGINS: &str = "auth_param basic program /bin/sh\nacl auth proxy_auth REQUIRED\n";

/// The TOML without comments and blank lines, which must load.
#[track_caller]
fn toml_of(conf: &str) -> String {
    let (toml, folder) = (import_text(conf).toml, tempfile::tempdir().unwrap());
    fs::write(folder.path().join("r.toml"), &toml).unwrap();
    if let Err(error) = Config::load_with(Some(folder.path().join("r.toml")), &[]) {
        panic!("{error:#}\n{toml}");
    }
    toml.lines().filter(|line| !line.is_empty() && !line.starts_with('#')).collect::<Vec<_>>().join("\n")
        + "\n"
}

#[track_caller]
fn assert_has(conf: &str, expected: &str) {
    let toml = toml_of(conf);
    assert!(toml.contains(expected), "{expected}\nis not in\n{toml}");
}

#[test]
fn squids_default_file_needs_no_rules() {
    let conf = "acl localnet src 10.0.0.0/8 # RFC 1918\nacl SSL_ports port 443 22\nacl Safe_ports port 80 \\\n  443\n\
        http_access deny !Safe_ports\nhttp_access deny CONNECT !SSL_ports\nhttp_access allow localhost manager\n\
        http_access deny manager\nhttp_access allow localnet\nhttp_access allow localhost\nhttp_access deny all\n\
        http_port 127.0.0.1:3128\ncoredump_dir /var/spool/squid\nrefresh_pattern ^ftp: 1440 20% 10080";
    assert_has(
        conf,
        "clients = [\"10.0.0.0/8\", \"127.0.0.1\", \"::1\"]\nports = [80, 443]\nconnect_ports = [443]\n",
    );
    assert!(!toml_of(conf).contains("access.rule") && import_text(conf).remarks.is_empty());
}

#[test]
fn a_last_allow_implies_a_deny_and_no_rule_at_all_denies() {
    let allowed = "acl a dstdomain a.example\nhttp_access allow a";
    assert_has(allowed, "domains = [\"a.example\"]\n[[access.rule]]\naction = \"deny\"\n[[header");
    assert_has("", "clients = []\n");
}

#[test]
fn what_cannot_be_tested_allows_less() {
    let conf = "acl mac arp 00:11:22:33:44:55\nacl a dstdomain a.example\nacl b dstdomain b.example\n\
        http_access allow !mac\nhttp_access allow mac b\nhttp_access deny !mac a\nhttp_access allow all";
    assert_has(
        conf,
        "[]\n[[access.rule]]\nname = \"a\"\naction = \"deny\"\ndomains = [\"a.example\"]\n[[header",
    );
    let import = import_text(conf);
    assert!(!import.is_whole && import.remarks.len() == 1);
    assert!(
        import.remarks[0].starts_with("squid.conf:1: not carried over: acl: mac: "),
        "{:?}",
        import.remarks
    );
}

#[test]
fn a_login_or_a_file_that_is_lost_lets_nobody_past() {
    let digest = "auth_param digest program /bin/sh\nacl auth proxy_auth REQUIRED\nhttp_access allow auth\n";
    for start in [digest, "include denials.conf\n", "http_access dney all\n", "http_access Deny localhost\n"]
    {
        let conf = format!("{start}http_access allow all");
        assert_has(&conf, "clients = []\n");
        assert!(!import_text(&conf).is_whole);
    }
}

#[test]
fn a_request_on_behalf_of_another_client_does_not_get_its_senders_rights() {
    let conf = "follow_x_forwarded_for allow localhost\nhttp_access allow localhost";
    assert_has(
        conf,
        "action = \"deny\"\nclients = [\"127.0.0.1\", \"::1\"]\nheaders.X-Forwarded-For = [\"^\"]\n",
    );
}

#[test]
fn a_login_keeps_its_place_in_the_line() {
    let conf =
        format!("{LOGINS}acl a dstdomain a.example\nhttp_access allow auth a\nhttp_access allow a auth");
    assert_has(&conf, "action = \"allow\"\nacl = [\"auth\", \"a\"]\n");
    assert_has(&conf, "action = \"allow\"\ndomains = [\"a.example\"]\nusers = [\"*\"]\n");
}

#[test]
fn a_span_of_time_includes_its_last_minute() {
    let conf = "acl t time MTWHF 08:00-16:59\nacl t time SA\nhttp_access deny t";
    assert_has(
        conf,
        "any = [{ days = [\"mon-fri\"], hours = [\"08:00-17:00\"] }, { days = [\"sun\", \"sat\"] }]",
    );
}

#[test]
fn the_steps_of_ssl_bump_come_to_lists_of_domains() {
    let start = "http_port 3128 ssl-bump cert=/ca.pem\nacl one at_step SslBump1\nacl bank ssl::server_name .bank.example\n\
        acl bad ssl::server_name bad.example\nhttp_access allow all\nssl_bump peek one\n";
    for (rest, expected) in [
        ("ssl_bump splice bank\nssl_bump bump all", "intercept = [\"*\"]\nexcept = [\".bank.example\"]\n"),
        ("ssl_bump bump bank\nssl_bump splice all", "intercept = [\".bank.example\"]\n\n"),
        ("ssl_bump stare all\nhttp_port 3130", "intercept = [\"*\"]\nwhen.listen_ports = [3128]\n"),
        ("ssl_bump terminate bad", "methods = [\"CONNECT\"]\ndomains = [\"bad.example\"]\n"),
    ] {
        let toml = import_text(&format!("{start}{rest}")).toml;
        assert!(toml.contains(expected), "{toml}");
    }
    assert!(!import_text(&format!("{start}ssl_bump peek all\nssl_bump bump all")).toml.contains("intercept"));
}

#[test]
fn parents_keep_their_conditions_and_no_request_slips_out_directly() {
    let conf = "acl a dstdomain a.example\ncache_peer p.example parent 8080 0 login=u:p@ss name=p\n\
        cache_peer_access p allow a\nnever_direct allow all\nhttp_access allow all";
    assert_has(conf, "domains = [\"a.example\"]\nparents = [\"http://u:p%40ss@p.example:8080\"]\n");
    assert_has(conf, "action = \"deny\"\nnot.domains = [\"a.example\"]\n");
}

#[test]
fn headers_logs_and_cache_rules_carry_over() {
    let conf = "via off\nforwarded_for off\nrequest_header_access Accept allow all\nrequest_header_access All deny all\n\
        acl q urlpath_regex ^/api\ncache deny q\nrefresh_pattern -i \\.deb$ 60 50% 1440 ignore-reload\n\
        acl ok http_status 200-299\nlogformat mine %>a %ru\naccess_log stdio:/dev/stdout mine !ok\n\
        reply_body_max_size 10 MB";
    assert!(import_text(conf).is_whole);
    for expected in [
        "keep = [\"Accept\"]\nremove = [\"Via\"]\nset = { X-Forwarded-For = \"unknown\" }\nresponse.remove = [\"Via\"]\n",
        "url = \"^[^/]*//[^/]*/api\"\ncache = false\n",
        "url = '(?i)\\.deb$'\nmin_lifetime = \"1h\"\nlifetime_percent = 50\nmax_lifetime = \"1d\"\nignore = [\"no-cache\"]\n",
        "access = \"-\"\nformat = \"%>a %ru\"\n[[log.exclude]]\nstatuses = [\"200-299\"]\n",
        "[[reply.rule]]\nmax_size = \"10MiB\"\n",
    ] {
        assert_has(conf, expected);
    }
}

#[test]
fn what_stays_out_is_reported_with_what_to_use_instead() {
    for (line, advice) in [
        ("http_port 80 accel", "nginx"),
        ("icap_service s reqmod_precache icap://127.0.0.1/", "[rewrite]"),
        ("sslproxy_cert_error allow all", "tls.extra_roots"),
        ("cache_peer p.example sibling 1 0 login=u:hunter2", "cluster.md"),
        ("cache_peer p.example parent 1 0 proxy-only", "cache = false"),
    ] {
        let import = import_text(&format!("\n{line}"));
        assert!(!import.is_whole && !import.toml.contains("hunter2"));
        assert!(
            matches!(&import.remarks[..], [only] if only.starts_with("squid.conf:2: ") && only.contains(advice))
        );
    }
}

#[test]
fn includes_are_followed_in_order_and_not_for_ever() {
    let folder = tempfile::tempdir().unwrap();
    fs::create_dir(folder.path().join("conf.d")).unwrap();
    for (name, text) in [
        ("squid.conf", "include conf.d/*.conf\nif ${process_number} = 2\nvisible_hostname no\nendif"),
        ("conf.d/b.conf", "visible_hostname second"),
        ("conf.d/a.conf", "visible_hostname first\nbogus"),
        ("conf.d/c.txt", "visible_hostname no"),
        ("loop.conf", "include loop.conf loop.conf"),
    ] {
        fs::write(folder.path().join(name), text).unwrap();
    }
    let found = import(&folder.path().join("squid.conf")).unwrap();
    assert!(found.toml.contains("name = \"second\"") && found.remarks[0].contains("a.conf:2: "));
    assert!(!import(&folder.path().join("loop.conf")).unwrap().is_whole);
}

#[test]
fn a_line_that_squid_skips_decides_nothing() {
    for line in ["http_access allow #guests", "http_access Allow all", "http_access deny"] {
        assert_has(line, "clients = []\n");
        assert!(import_text(line).remarks[0].contains("Squid skips"));
    }
}

#[test]
fn a_port_is_named_with_its_address() {
    let conf = "http_port 10.0.0.1:3128 name=in\nhttp_port 192.0.2.1:3128\nacl in myportname in\nhttp_access allow in";
    assert_has(conf, "listen_addresses = [\"10.0.0.1\"]");
}

#[test]
fn an_include_that_cannot_be_listed_denies() {
    let folder = tempfile::tempdir().unwrap();
    // Unlike a missing permission, a name that is too long also stops the superuser.
    let conf = format!("include {}/*.conf\nhttp_access allow all", "a".repeat(300));
    fs::write(folder.path().join("squid.conf"), conf).unwrap();
    let import = import(&folder.path().join("squid.conf")).unwrap();
    assert!(!import.is_whole && import.toml.contains("clients = []"), "{}", import.toml);
}

#[test]
fn lines_keep_their_meaning() {
    for (conf, expected) in [
        (
            "acl a url_regex one\nacl b url_regex two\ncache deny a\ncache deny b\ncache allow all",
            "url = \"one|two\"",
        ),
        ("cache_dir ufs /a 100 16 256\ncache_dir ufs /b 100 16 256", "[[cache.folder]]\ndir = \"/b\""),
        ("reply_header_add X-A one\nreply_header_add X-A two", "response.add = { X-A = \"one, two\" }"),
        ("external_acl_type h cache=0 %SRC /bin/sh", "h.format = \"%SRC %DATA\"\nh.remember = \"0s\""),
    ] {
        assert_has(conf, expected);
    }
    let quoted = "acl bad dstdomain parameters(\"/x/bad\")\nhttp_access deny bad\nhttp_access allow all";
    assert!(import_text(quoted).toml.contains("file = \"/x/bad\""));
}
