//! Purging, through the API and with the `PURGE` method.

use serde_json::json;

use crate::*;

/// Each URL is on disk alone, as after a restart.
fn node_holding(origin: &Origin, urls: &[&str]) -> (Node, Vec<String>) {
    let hosts = "127.0.0.1 example.test www.example.test notexample.test";
    let proxy =
        Setup::new("upstream.hosts_file = 'hosts'\ncache.admission = 'always'").file("hosts", hosts).start();
    let port = format!(":{}/", origin.address.port());
    let urls = Vec::from_iter(urls.iter().map(|url| format!("http://{}", url.replacen('/', &port, 1))));
    urls.iter().for_each(|url| assert_eq!(proxy.get(url).status(), 200));
    proxy.await_files(urls.len());
    (Node::of(proxy.restart()), urls)
}

fn held(node: &Node, urls: &[String]) -> Vec<bool> {
    urls.iter().map(|url| node.holds(url)).collect()
}

#[test]
fn domain_is_written_as_in_the_access_lists() {
    let origin = Origin::always(Reply::fresh("hello"));
    let (node, urls) =
        node_holding(&origin, &["example.test/a", "www.example.test/a", "notexample.test/example.test"]);
    assert_eq!(node.purge(json!({"domain": "Example.TEST"})), 1);
    assert_eq!(held(&node, &urls), [false, true, true]);
    assert_eq!(node.purge(json!({"domain": ".example.test"})), 1);
    assert_eq!(held(&node, &urls), [false, false, true]);
}

#[test]
fn what_a_pattern_or_all_purged_stays_gone_after_a_kill() {
    let origin = Origin::always(Reply::fresh("hello"));
    let (node, urls) =
        node_holding(&origin, &["example.test/a.css", "example.test/b.css", "example.test/css.js"]);
    assert_eq!(node.purge(json!({"pattern": r"\.css$"})), 2);
    let node = Node::of(node.proxy.kill().start());
    assert_eq!(held(&node, &urls), [false, false, true]);
    assert_eq!(node.purge(json!({"all": true})), 1);
    assert_eq!(held(&Node::of(node.proxy.kill().start()), &urls), [false; 3]);
}

#[test]
fn url_takes_every_variant_under_its_rewritten_key() {
    let origin = Origin::always(Reply::fresh("hello").with("Vary: Accept"));
    let node = Node::start("[[cache.rule]]\nurl = '^([^?]+)'\nkey = '$1'");
    for accept in ["Accept: text/html", "Accept: application/json"] {
        node.proxy.get_with(&origin.url("/a?sig=1"), &[accept]);
    }
    eventually("both are stored", || node.look_up(&origin.url("/a"))["variants"][1].is_object());
    assert_eq!(node.purge(json!({"url": origin.url("/a?sig=2")})), 2);
    assert_eq!(node.purge(json!({"url": origin.url("/a")})), 0);
}

#[test]
fn unclear_selection_purges_nothing() {
    let origin = Origin::always(Reply::fresh("hello"));
    let (node, urls) = node_holding(&origin, &["example.test/a"]);
    let huge = json!({"pattern": "a|".repeat(33_000)}).to_string();
    for body in [
        "",
        "{}",
        "[]",
        r#"{"all": false}"#,
        r#"{"all": "false"}"#,
        r#"{"all": true, "domain": "other.test"}"#,
        r#"{"all": true, "domian": "other.test"}"#,
        r#"{"pattern": ""}"#,
        r#"{"pattern": "("}"#,
        r#"{"domain": ""}"#,
        r#"{"domain": "."}"#,
        r#"{"url": "/a"}"#,
        &huge,
    ] {
        assert_eq!(node.send("POST", "/api/purge", &[JSON], body).status(), 400, "{body:.60}");
    }
    assert_eq!(held(&node, &urls), [true]);
}

#[test]
fn purge_method_answers_200_then_404_and_never_reaches_the_origin() {
    let origin = Origin::always(Reply::fresh("hello"));
    let (node, urls) = node_holding(&origin, &["example.test/a"]);
    let purge = || node.proxy.send("PURGE", &urls[0], "").status();
    assert_eq!((purge(), purge(), origin.count()), (200, 404, 1));
    assert_eq!(node.proxy.get(&urls[0]).tier(), "miss");
}

#[test]
fn purge_method_is_for_loopback_unless_a_client_is_listed() {
    let origin = Origin::always(Reply::fresh("hello"));
    let config = "[access]\nproxy_protocol_from = ['127.0.0.1']\nclients = ['192.0.2.0/24']\nlocal_clients = ['192.0.2.0/24']";
    let (node, url) = (Node::start(config), origin.url("/a"));
    node.proxy.connect_as("192.0.2.7").get(&url, &[]);
    eventually("it is stored", || node.holds(&url));
    let purge = |client| node.proxy.connect_as(client).ask("PURGE", &url, &[]).response().status();
    assert_eq!(purge("192.0.2.7"), 403);
    node.proxy.reload(&format!("{config}\npurge_clients = ['192.0.2.7']"));
    assert_eq!((purge("192.0.2.8"), purge("192.0.2.7")), (403, 200));
}

#[test]
fn purge_that_cannot_remove_a_file_says_so_until_it_can() {
    let origin = Origin::always(Reply::fresh("hello"));
    let (node, urls) = node_holding(&origin, &["example.test/a"]);
    // Not even root can unlink a folder.
    let file = node.proxy.await_files(1).remove(0);
    std::fs::remove_file(&file).unwrap();
    std::fs::create_dir(&file).unwrap();
    for selection in [json!({"url": urls[0]}), json!({"all": true}), json!({"pattern": "a"})] {
        let refusal = node.send("POST", "/api/purge", &[JSON], &selection.to_string());
        assert!(refusal.status() == 503 && refusal.text().contains("did not finish"), "{}", refusal.text());
    }
    let arguments = ["purge", "--all", "--admin", &node.admin.to_string()];
    let command = node.proxy.setup.command(&arguments).output().unwrap();
    assert!(!command.status.success() && String::from_utf8_lossy(&command.stderr).contains("did not finish"));
    assert_eq!(node.proxy.send("PURGE", &urls[0], "").status(), 503);
    assert_eq!(node.proxy.send("PURGE", &origin.url("/other"), "").status(), 404);

    std::fs::remove_dir(&file).unwrap();
    std::fs::write(&file, "").unwrap();
    assert_eq!((node.purge(json!({"all": true})), file.exists()), (0, false));
}
