//! Names through the C library. Each test runs itself again in namespaces with no way out, where it
//! owns port 53 and the resolver's files.

#![cfg(target_os = "linux")]

use std::process::Command;

use crate::lan::{assert_denied, authority, connect_from, url};
use crate::names::site;
use crate::support::{Answer, NameServer, Origin, Proxy, Reply, Setup, can_run, eventually};

const HERE: Answer = Answer::Address("127.0.0.1");
const INSIDE: &str = "INSIDE_TEST_NAMESPACES";
const ENTER: &str = r#"
PATH=$PATH:/usr/sbin
ip link set lo up
for file in hosts resolv.conf nsswitch.conf; do mount --bind "$file" "/etc/$file"; done
if [ -d /run/nscd ]; then mount -t tmpfs none /run/nscd; fi
exec "$@"
"#;

/// Runs `test` with this resolv.conf. It gets the folder that holds the files of /etc.
fn isolated(resolv_conf: &str, test: impl FnOnce(&std::path::Path)) {
    if std::env::var_os(INSIDE).is_some() {
        return test(&std::env::current_dir().unwrap());
    }
    if !can_run(&["unshare", "-rmn", "sh", "-c", "PATH=$PATH:/usr/sbin ip link set lo up"]) {
        return;
    }
    let files = Setup::new("").file("hosts", "").file("resolv.conf", resolv_conf);
    let files = files.file("nsswitch.conf", "hosts: files dns\n");
    let output = Command::new("unshare")
        .args(["-rmn", "sh", "-ec", ENTER, "sh"])
        .arg(std::env::current_exe().unwrap())
        .args(["--exact", std::thread::current().name().unwrap()])
        .env(INSIDE, "1")
        .current_dir(files.path(""))
        .output()
        .unwrap();
    let said = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
    assert!(said.contains("ok. 1 passed"), "{said}");
}

#[test]
fn edits_to_the_resolvers_files_are_seen_whatever_their_comments() {
    isolated("nameserver 127.0.0.1\n", |etc| {
        let _old = NameServer::start_on("127.0.0.1:53", |_| Answer::NoSuchName);
        let _new = NameServer::start_on("127.0.0.2:53", |question| match &*question.name {
            "my_wiki.corp.test" => HERE,
            _ => Answer::NoSuchName,
        });
        let (origin, proxy) = (site(), Proxy::start(""));
        let status = |host| proxy.get(&url(host, &origin)).status();
        assert_eq!([status("listed.test"), status("my_wiki")], [502, 502]);
        std::fs::write(etc.join("hosts"), b"# B\xfcro\n127.0.0.1 listed.test\n").unwrap();
        std::fs::write(etc.join("resolv.conf"), b"# B\xfcro\nnameserver 127.0.0.2\nsearch corp.test\n")
            .unwrap();
        eventually("both are seen", || [status("listed.test"), status("my_wiki")] == [200, 200]);
    });
}

#[test]
fn neither_a_refusal_nor_a_silent_family_holds_up_a_name() {
    isolated("nameserver 127.0.0.1\nnameserver 127.0.0.2\noptions timeout:30\n", |_| {
        let _first = NameServer::start_on("127.0.0.1:53", |_| Answer::Refused);
        let _second =
            NameServer::start_on(
                "127.0.0.2:53",
                |question| if question.ipv6 { Answer::Silence } else { HERE },
            );
        assert_eq!(Proxy::start("timeouts.connect = '1h'").get(&url("a.local", &site())).text(), "found");
    });
}

#[test]
fn a_search_domain_takes_no_name_past_a_rule() {
    isolated("nameserver 127.0.0.1\nsearch empty.test secret.test\n", |_| {
        let _dns = NameServer::start_on("127.0.0.1:53", |question| match &*question.name {
            "hr.secret.test" | "wiki.corp.secret.test" => HERE,
            "pay.secret.test" | "public.test" => Answer::Alias("127.0.0.1"),
            _ => Answer::NoSuchName,
        });
        let origin = Origin::always(Reply::fresh("hello"));
        let proxy = Proxy::start(
            "[access]\nconnect_ports = '1025-65535'\nrule = [\
             { action = 'deny', name = 'secret', clients = '127.0.0.1', domains = ['.secret.test', 'alias.test'] }]",
        );
        for host in ["hr", "wiki.corp", "pay"] {
            let url = url(host, &origin);
            assert_denied(&proxy.get(&url), "secret");
            assert_denied(
                &proxy.connect().ask("CONNECT", &authority(host, &origin), &[]).response(),
                "secret",
            );
            // Another client leaves a stored response and a pooled connection behind.
            let mut allowed = connect_from(&proxy, "127.0.0.3");
            assert_eq!(allowed.get(&url, &[]).text(), "hello");
            assert_eq!(allowed.get(&url, &[]).tier(), "memory");
            assert_denied(&proxy.get(&url), "secret");
        }
        assert_eq!(proxy.get(&url("public.test", &origin)).text(), "hello", "an alias is not judged");
    });
}
