//! Certificates as people have them, and clients that do not take ours.

use std::io::Write;
use std::process::Command;

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, CustomExtension, DnType, IsCa, KeyPair};
use rustls::HandshakeKind;

use crate::https::{Scene, get};
use crate::lan::{self, authority};
use crate::support::{Connection, Message, Origin, Proxy, Reply, Setup};
use crate::tls::{SecureSite, client_config, handshake, handshake_with};

fn fetch(proxy: &Proxy, site: &SecureSite) -> Message {
    proxy.get(&format!("https://{}/", authority("site.test", &site.origin)))
}

fn trusting(roots: &str, config: &str) -> Proxy {
    lan::setup(&format!("tls.extra_roots = 'roots.pem'\n{config}")).file("roots.pem", roots).start()
}

fn openssl(setup: &Setup, words: &str) {
    let done = Command::new("openssl").args(words.split(' ')).current_dir(setup.path("")).output().unwrap();
    assert!(done.status.success(), "{words}: {done:?}");
}

#[test]
fn authority_may_have_any_usual_key_and_subject_in_one_file_or_two() {
    let site = SecureSite::start();
    for (generate, ca_dir) in [
        ("genrsa -traditional -out ca.key 2048", "."),
        ("ecparam -name prime256v1 -genkey -out ca.key", "both.pem"),
        ("genpkey -algorithm EC -pkeyopt ec_paramgen_curve:P-384 -out ca.key", "only"),
    ] {
        let setup = lan::setup(&format!(
            "tls = {{ intercept = ['*'], ca_dir = '{ca_dir}', extra_roots = 'roots.pem' }}"
        ));
        openssl(&setup, generate);
        openssl(&setup, "req -x509 -key ca.key -out ca.pem -subj /DC=test/DC=school/OU=a/OU=b/CN=Proxy");
        let [key, certificate] =
            ["ca.key", "ca.pem"].map(|name| std::fs::read_to_string(setup.path(name)).unwrap());
        std::fs::create_dir(setup.path("only")).unwrap();
        let both = key + &certificate;
        let proxy = setup
            .file("both.pem", &both)
            .file("only/ca.pem", &both)
            .file("roots.pem", &site.authority_pem)
            .start();
        assert_eq!(proxy.connect().get("/ca.pem", &["Host: proxy"]).text(), certificate);
        let tunnel = lan::tunnel(&proxy, &authority("site.test", &site.origin), &[]);
        assert_eq!(get(&mut handshake(tunnel, "site.test", &certificate).unwrap()).text(), "hello");
    }
}

#[test]
fn key_with_a_password_is_refused_with_the_cure() {
    let setup = Setup::new("tls.ca_dir = '.'");
    openssl(
        &setup,
        "req -x509 -newkey ed25519 -passout pass:secret -keyout ca.key -out ca.pem -subj /CN=Proxy",
    );
    let said = setup.command(&["check"]).output().unwrap();
    assert!(String::from_utf8_lossy(&said.stderr).contains("protected by a password"), "{said:?}");
}

#[test]
fn leaves_are_p256_and_sessions_resume_on_both_sides() {
    let scene = Scene::new(SecureSite::start(), "log.level = 'debug'");
    let config = client_config(&scene.authority_pem, &[]);
    for kind in [HandshakeKind::Full, HandshakeKind::Resumed] {
        let tunnel = lan::tunnel(&scene.proxy, &authority("site.test", &scene.site.origin), &[]);
        let mut session = handshake_with(tunnel, "site.test", config.clone()).unwrap();
        // A connection that is logged in to is never reused for another client.
        session.get("/", &["Host: site.test", "Authorization: NTLM abc"]);
        let tls = &session.0.get_ref().conn;
        let (_, leaf) = x509_parser::parse_x509_certificate(&tls.peer_certificates().unwrap()[0]).unwrap();
        assert_eq!((tls.handshake_kind(), leaf.public_key().subject_public_key.data.len()), (Some(kind), 65));
    }
    scene.proxy.diagnostic("resumed TLS with site.test");
}

fn new_authority(name: &str) -> CertificateParams {
    let mut params = CertificateParams::new(["site.test".into()]).unwrap();
    params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    params.distinguished_name.push(DnType::CommonName, name);
    params
}

#[test]
fn listed_self_signed_certificate_is_accepted_within_its_name_and_dates() {
    let mut expired = new_authority("own");
    expired.not_after = rcgen::date_time_ymd(2001, 1, 1);
    let misnamed = CertificateParams::new(["other.test".into()]).unwrap();
    for (params, expected) in
        [(new_authority("own"), "hello"), (expired, "has expired"), (misnamed, "another name")]
    {
        let key = KeyPair::generate().unwrap();
        let own = params.self_signed(&key).unwrap();
        let site = SecureSite::presenting(own.der().clone(), &key, own.pem());
        assert!(fetch(&trusting(&own.pem(), ""), &site).text().contains(expected), "{expected}");
        assert!(fetch(&lan::start(""), &site).text().contains("is self-signed"));
    }
}

#[test]
fn missing_intermediate_is_fetched_once_and_only_where_the_rules_allow() {
    let root = CertifiedIssuer::self_signed(new_authority("root"), KeyPair::generate().unwrap()).unwrap();
    let middle =
        CertifiedIssuer::signed_by(new_authority("middle"), KeyPair::generate().unwrap(), &root).unwrap();
    let publisher = Origin::in_turn([Reply::status(302).with("Location: /moved"), Reply::ok(middle.der())]);
    let access = yasna::construct_der(|out| {
        out.write_sequence(|out| {
            out.next().write_sequence(|out| {
                out.next().write_oid(&vec![1, 3, 6, 1, 5, 5, 7, 48, 2].into());
                let url = lan::url("other.test", &publisher);
                out.next().write_tagged_implicit(yasna::Tag::context(6), |out| out.write_ia5_string(&url));
            });
        });
    });
    let (mut leaf, key) =
        (CertificateParams::new(["site.test".into()]).unwrap(), KeyPair::generate().unwrap());
    leaf.custom_extensions = vec![CustomExtension::from_oid_content(&[1, 3, 6, 1, 5, 5, 7, 1, 1], access)];
    let site = SecureSite::presenting(leaf.signed_by(&key, &middle).unwrap().der().clone(), &key, root.pem());

    let denied = fetch(&trusting(&root.pem(), "access.deny_domains = ['other.test']"), &site);
    assert!(denied.text().contains("does not send the certificate of its issuer") && publisher.count() == 0);
    let (proxy, url) =
        (trusting(&root.pem(), ""), format!("https://{}/", authority("site.test", &site.origin)));
    assert_eq!(proxy.send("POST", &url, "upload").text(), "hello");
    assert_eq!(proxy.get_with(&url, &["Authorization: NTLM abc"]).text(), "hello");
    assert_eq!((publisher.count(), site.requests()[0].text().as_str()), (2, "upload"));
    // What was fetched is no root.
    assert!(fetch(&lan::start(""), &site).text().contains("not signed by an authority"));
}

#[test]
fn body_that_ends_without_close_notify_is_relayed_and_not_stored() {
    let site = SecureSite::start();
    for (notify, second) in [(true, "memory"), (false, "miss")] {
        let tls = site.tls.clone();
        let origin = Origin::raw(move |plain| {
            let session = rustls::ServerConnection::new(tls.clone()).unwrap();
            let mut secure = Connection::over(rustls::StreamOwned::new(session, plain.0.into_inner()));
            secure.head();
            let stream = secure.send("HTTP/1.0 200 OK\r\nCache-Control: max-age=60\r\n\r\nhello").0.get_mut();
            if notify {
                stream.conn.send_close_notify();
            }
            stream.flush().unwrap();
        });
        let proxy = trusting(&site.authority_pem, "");
        for tier in ["miss", second] {
            let response = proxy.get(&format!("https://{}/", authority("site.test", &origin)));
            assert_eq!((response.complete, response.text().as_str(), response.tier()), (true, "hello", tier));
        }
    }
}

#[test]
fn excepted_hosts_and_those_outside_the_authority_stay_tunnels() {
    let site = SecureSite::start();
    for (except, domains) in [("['other.test']", "test"), ("[]", "site.test")] {
        let config =
            format!("[tls]\nintercept = ['*']\nexcept = {except}\nca_dir = 'ca'\nextra_roots = 'roots.pem'");
        let setup = lan::setup(&config).file("roots.pem", &site.authority_pem);
        assert!(
            setup.command(&["ca", "init", "ca", "--domains", domains]).output().unwrap().status.success()
        );
        let (ours, proxy) = (std::fs::read_to_string(setup.path("ca/ca.pem")).unwrap(), setup.start());
        for (host, signer) in [("site.test", &ours), ("other.test", &site.authority_pem)] {
            assert!(
                handshake(lan::tunnel(&proxy, &authority(host, &site.origin), &[]), host, signer).is_ok(),
                "{host}"
            );
        }
    }
}

#[test]
fn client_that_keeps_refusing_is_reported_and_gets_a_tunnel_if_that_is_allowed() {
    for allowed in [false, true] {
        let Scene { site, proxy, .. } =
            Scene::with_tls(SecureSite::start(), &format!("tunnel_after_refusals = {allowed}"), "");
        let pinning = || {
            handshake(
                lan::tunnel(&proxy, &authority("site.test", &site.origin), &[]),
                "site.test",
                &site.authority_pem,
            )
        };
        for _ in 0..3 {
            assert!(pinning().is_err());
            proxy.log_line("NONE_NONE/000");
        }
        assert_eq!(pinning().is_ok(), allowed);
        let dashboard = proxy.diagnostic("Dashboard:");
        let admin = dashboard.split('/').nth(2).unwrap();
        let status =
            Connection::to(admin.parse().unwrap()).get("/api/status", &[&format!("Host: {admin}")]).text();
        assert!(
            status.contains("127.0.0.1 keeps refusing the proxy's certificate for site.test")
                && status.contains("tls.except")
        );
    }
}

#[test]
fn name_inside_a_plain_tunnel_is_judged_and_a_server_may_speak_first() {
    let (site, greeter) =
        (SecureSite::start(), Origin::raw(|mut proxy| drop(proxy.send("220 ready").rest())));
    for check in [true, false] {
        let proxy = lan::start(&format!("[access]\ndeny_domains = ['other.test']\ncheck_sni = {check}"));
        let reaches = |name| {
            handshake(
                lan::tunnel(&proxy, &authority("site.test", &site.origin), &[]),
                name,
                &site.authority_pem,
            )
            .is_ok()
        };
        assert_eq!([reaches("site.test"), reaches("other.test")], [true, !check]);
        assert_eq!(lan::tunnel(&proxy, &authority("site.test", &greeter), &[]).bytes(9), b"220 ready");
        if check {
            proxy.log_line("TCP_DENIED");
        }
    }
}

#[test]
fn parent_is_given_decrypted_requests_but_going_direct_is_still_tls() {
    let (site, parent) = (SecureSite::start(), Origin::always(Reply::ok("from the parent")));
    let config = |parent| {
        format!(
            "upstream = {{ parents = ['{parent}'], decrypted_to_parents = true, direct_fallback = true }}"
        )
    };
    assert_eq!(
        fetch(&trusting(&site.authority_pem, &config(parent.address)), &site).text(),
        "from the parent"
    );
    assert!(parent.request(1).line.starts_with("GET https://site.test:"));
    let dead = Origin::raw(drop);
    assert_eq!(fetch(&trusting(&site.authority_pem, &config(dead.address)), &site).text(), "hello");
}

#[test]
fn init_writes_a_valid_configuration_for_each_use_and_overwrites_nothing() {
    let setup = Setup::new("");
    for purpose in ["browser", "packages", "campus"] {
        let (init, config) = (["init", purpose, "--for", purpose], format!("{purpose}/reprise.toml"));
        let said = setup.command(&init).output().unwrap();
        assert!(String::from_utf8_lossy(&said.stdout).contains("reprise serve --config"), "{said:?}");
        assert!(setup.command(&["check", &config]).output().unwrap().status.success(), "{purpose}");
        let setup = setup.clone().file(&config, "# mine");
        assert!(!setup.command(&init).output().unwrap().status.success());
        assert_eq!(std::fs::read_to_string(setup.path(&config)).unwrap(), "# mine");
    }
}

#[test]
fn listed_certificate_of_a_server_signs_for_no_other() {
    let mut printer = CertificateParams::new(["printer.test".into()]).unwrap();
    printer.distinguished_name.push(DnType::CommonName, "Printer");
    let (printer, key) = (
        CertifiedIssuer::self_signed(printer, KeyPair::generate().unwrap()).unwrap(),
        KeyPair::generate().unwrap(),
    );
    let forged = CertificateParams::new(["site.test".into()]).unwrap().signed_by(&key, &printer).unwrap();
    let site = SecureSite::presenting(forged.der().clone(), &key, printer.pem());
    assert_eq!(fetch(&trusting(&printer.pem(), ""), &site).status(), 502);
}

#[test]
fn root_may_come_with_trust_settings_or_in_a_bundle() {
    let site = SecureSite::start();
    for convert in [
        "x509 -in root.pem -addtrust serverAuth",
        "crl2pkcs7 -nocrl -certfile root.pem",
        "crl2pkcs7 -nocrl -certfile root.pem -outform der",
    ] {
        let setup = lan::setup("tls.extra_roots = 'converted'").file("root.pem", &site.authority_pem);
        openssl(&setup, &format!("{convert} -out converted"));
        assert_eq!(fetch(&setup.start(), &site).text(), "hello", "{convert}");
    }
}

#[test]
fn browser_configuration_caches_queries_and_large_bodies_only_for_a_stated_lifetime() {
    let setup = Setup::new("");
    assert!(setup.command(&["init", "new"]).output().unwrap().status.success());
    let config =
        std::fs::read_to_string(setup.path("new/reprise.toml")).unwrap().replace("\"ca\"", "'new/ca'");
    let proxy = setup.file("reprise.toml", config).start();
    for (field, tier) in
        [("Cache-Control: max-age=60", "memory"), ("Last-Modified: Mon, 01 Jan 1990 00:00:00 GMT", "miss")]
    {
        for (path, length) in [("/?v=1", 1), ("/", 2 << 20)] {
            let url = Origin::always(Reply::ok(vec![0; length]).with(field)).url(path);
            assert_eq!([(); 2].map(|()| proxy.get(&url))[1].tier(), tier, "{field} {path}");
        }
    }
}
