//! Names, with `upstream.dns_servers` and `upstream.hosts_file`.

use crate::lan::{assert_denied, url};
use crate::support::{Answer, Gate, NameServer, Origin, Reply, Setup, eventually};

const HERE: Answer = Answer::Address("127.0.0.1");

/// Closes each connection, so that each request needs an address.
pub fn site() -> Origin {
    Origin::always(Reply::ok("found").ended_by_close())
}

fn setup(servers: &[&NameServer], config: &str) -> Setup {
    let addresses = Vec::from_iter(servers.iter().map(|server| server.address.to_string()));
    Setup::new(&format!("upstream.dns_servers = {addresses:?}\n{config}"))
}

fn always(answer: Answer) -> NameServer {
    NameServer::start(move |_| answer)
}

#[test]
fn one_look_up_serves_concurrent_and_later_requests() {
    let (origin, gate) = (site(), Gate::default());
    let held = gate.clone();
    let dns = NameServer::start(move |question| {
        if question.name == "held.test" {
            held.pass();
        }
        HERE
    });
    let proxy = setup(&[&dns], "").start();
    let waiting = [(); 8].map(|()| proxy.begin(&url("held.test", &origin), &["Cache-Control: no-store"]));
    assert_eq!(proxy.get(&url("other.test", &origin)).text(), "found");
    gate.open();
    assert_eq!(waiting.map(|mut client| client.response().status()), [200; 8]);
    let asked = dns.count("held.test");
    assert!(asked < 8, "{asked}");
    assert_eq!(proxy.get(&url("held.test", &origin)).text(), "found");
    assert_eq!(dns.count("held.test"), asked);
}

#[test]
fn every_host_that_browsers_take_is_looked_up() {
    let (origin, proxy) = (site(), setup(&[&always(Answer::Alias("127.0.0.1"))], "").start());
    for host in ["a_b.test", "_a.test", "-a-.test", "xn--a.test", "my_service", "printer.local"] {
        assert_eq!(proxy.get(&url(host, &origin)).text(), "found", "{host}");
    }
}

#[test]
fn the_first_server_that_answers_has_the_last_word() {
    let (origin, second) = (site(), always(HERE));
    let response = setup(&[&always(Answer::NoSuchName), &second], "").start().get(&url("a.test", &origin));
    assert_eq!((response.status(), response.detail()), (502, "dns-error"));
    assert!(response.text().contains("a.test could not be resolved"));
    assert_eq!(second.count("a.test"), 0);
}

#[test]
fn a_slow_first_server_is_not_overruled_by_one_that_does_not_know() {
    let (origin, gate) = (site(), Gate::default());
    let held = gate.clone();
    let first = NameServer::start(move |_| if held.pass() { HERE } else { Answer::Silence });
    let second = always(Answer::NoSuchName);
    let proxy = setup(&[&first, &second], "").start();
    let mut client = proxy.begin(&url("a.test", &origin), &[]);
    eventually("the second server is asked", || second.count("a.test") > 0);
    gate.open();
    assert_eq!(client.response().text(), "found");
}

#[test]
fn servers_that_refuse_or_say_nothing_are_passed_over() {
    let proxy = setup(&[&always(Answer::Refused), &always(Answer::Silence), &always(HERE)], "").start();
    assert_eq!(proxy.get(&url("a.test", &site())).text(), "found");
}

#[test]
fn a_truncated_response_is_fetched_over_tcp() {
    let dns = NameServer::start(|question| if question.over_tcp { HERE } else { Answer::Truncated });
    assert_eq!(setup(&[&dns], "").start().get(&url("a.test", &site())).text(), "found");
}

#[test]
fn an_address_is_used_without_waiting_for_the_other_family() {
    let dns = NameServer::start(|question| if question.ipv6 { Answer::Silence } else { HERE });
    let proxy = setup(&[&dns], "timeouts.connect = '1h'").start();
    assert_eq!(proxy.get(&url("a.test", &site())).text(), "found");
}

#[test]
fn a_family_that_arrives_late_is_tried_when_the_first_fails() {
    // The first question for IPv4 is lost, so its answer is a second late. The site is not on IPv6.
    let asked = std::sync::atomic::AtomicBool::new(false);
    let dns = NameServer::start(move |question| match question.ipv6 {
        true => Answer::Address("::1"),
        false if asked.swap(true, std::sync::atomic::Ordering::Relaxed) => HERE,
        false => Answer::Silence,
    });
    assert_eq!(setup(&[&dns], "").start().get(&url("a.test", &site())).text(), "found");
}

#[test]
fn a_silent_server_is_a_timely_error() {
    let proxy = setup(&[&always(Answer::Silence)], "timeouts.connect = '200ms'").start();
    assert!(proxy.get("http://any.test/").text().contains("did not answer"));
}

#[test]
fn the_hosts_file_needs_no_dns_and_is_read_again_when_it_changes() {
    let (origin, dns) = (site(), always(Answer::NoSuchName));
    let setup = setup(&[&dns], "upstream.hosts_file = 'hosts'");
    let proxy = setup.file("hosts", b"# B\xfcro\nnonsense\n127.0.0.1 One_1.test # two.test\n").start();
    let status = |host| proxy.get(&url(host, &origin)).status();
    assert_eq!([status("one_1.test"), status("app.localhost"), status("two.test")], [200, 200, 502]);
    assert_eq!(dns.count("one_1.test") + dns.count("app.localhost"), 0);
    proxy.setup.clone().file("hosts", "127.0.0.1 two.test\n");
    eventually("the edit is seen", || [status("one_1.test"), status("two.test")] == [502, 200]);
}

#[test]
fn behind_a_parent_a_silent_dns_is_waited_for_once_and_rules_apply_when_it_returns() {
    let parent = Origin::always(Reply::ok("from the parent"));
    let dns = NameServer::start(|question| if question.name == "lab.test" { HERE } else { Answer::Silence });
    let config = format!(
        "upstream.parents = '{}'\ntimeouts.connect = '2s'\n\
         access.rule = [{{ action = 'deny', name = 'lab', networks = '127.0.0.1' }}]",
        parent.address
    );
    let proxy = setup(&[&dns], &config).start();
    assert_eq!(proxy.get("http://first.test/").status(), 200);
    assert!(dns.count("first.test") > 1, "it waited long enough to ask again");
    eventually("a request is answered before its look-up is repeated", {
        let mut names = (0..).map(|number| format!("site{number}.test"));
        let (proxy, dns) = (&proxy, &dns);
        move || {
            let name = names.next().unwrap();
            proxy.get(&format!("http://{name}/")).status() == 200 && dns.count(&name) <= 1
        }
    });
    assert_denied(&proxy.get("http://lab.test/"), "lab");
}
