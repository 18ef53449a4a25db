//! Content that is served only when the origin agrees: registries, and signed links.

use crate::support::*;

const PRESETS: &str = "cache.presets = ['containers']";

/// Has one image, and refuses tokens that do not begin with `good`.
fn registry(manifest: &Watched<String>) -> Origin {
    let manifest = manifest.clone();
    Origin::start(move |request| {
        let (body, token) = (manifest.with(|it| it.clone()), request.header("Authorization"));
        match token {
            _ if body.is_empty() => Reply::status(503),
            Some("portal") => Reply::ok("Please log in first."),
            None if request.path().contains("/public/") => content(&body),
            Some(token) if token.starts_with("good") => content(&body).with(format!("X-For: {token}")),
            _ => Reply::status(401).body("denied"),
        }
    })
}

fn content(body: &str) -> Reply {
    Reply::ok(body)
        .with(format!("Docker-Content-Digest: sha256:{}", sha256(body)))
        .with("Cache-Control: max-age=600")
}

fn holding(body: &str) -> Watched<String> {
    let content = Watched::<String>::default();
    content.with(|it| *it = body.into());
    content
}

fn gets(origin: &Origin) -> usize {
    origin.requests().iter().filter(|request| request.method() == "GET").count()
}

#[test]
fn blob_is_fetched_once_for_all_images_and_every_token_is_checked() {
    let (origin, proxy) = (registry(&holding("layer")), Proxy::start(PRESETS));
    let url = |image: &str| origin.url(&format!("/v2/{image}/blobs/sha256:{}", sha256("layer")));
    for (image, token) in [("a", "good-1"), ("a", "good-2"), ("b/c", "good-3")] {
        let response = proxy.get_with(&url(image), &[&format!("Authorization: {token}")]);
        assert_eq!((response.text().as_str(), response.header("X-For")), ("layer", Some(token)));
    }
    assert_eq!(gets(&origin), 1);
    for fields in
        [&[][..], &["Authorization: bad"], &["Authorization: portal"], &["Cache-Control: only-if-cached"]]
    {
        assert_ne!(proxy.get_with(&url("a"), fields).text(), "layer");
    }
    assert_eq!(proxy.get(&url("a")).text(), "denied");
    proxy.reload("");
    assert_eq!(proxy.get(&url("a")).text(), "denied");
}

#[test]
fn another_registry_cannot_consent() {
    let (origin, proxy) = (registry(&holding("layer")), Proxy::start(PRESETS));
    let thief =
        Origin::always(Reply::ok("other").with(format!("Docker-Content-Digest: sha256:{}", sha256("layer"))));
    let path = format!("/v2/a/blobs/sha256:{}", sha256("layer"));
    proxy.get_with(&origin.url(&path), &["Authorization: good"]);
    assert_eq!(proxy.get(&thief.url(&path)).text(), "other");
}

#[test]
fn pulls_at_once_share_one_get_but_not_one_token() {
    let (gate, layer) = (Gate::default(), pattern(1, 6 << 20));
    let reply = Reply::ok(&layer).with("ETag: \"1\"").pause_at(1 << 20, &gate);
    let origin = Origin::start(move |request| match request.header("Authorization") {
        Some("good") => reply.clone(),
        _ => Reply::status(401),
    });
    let (proxy, url) = (Proxy::start(PRESETS), origin.url(&format!("/v2/a/blobs/sha256:{}", sha256(&layer))));
    let clients = [(); 4].map(|()| {
        let mut client = proxy.begin(&url, &["Authorization: good"]);
        (client.head(), client)
    });
    assert_eq!(gets(&origin), 1);
    assert_eq!(proxy.get_with(&url, &["Authorization: bad"]).status(), 401);
    assert_eq!(proxy.get_with(&url, &["Range: bytes=0-9"]).status(), 401);
    gate.open();
    assert!(clients.into_iter().all(|(head, mut client)| client.finish(head).body == layer));
}

#[test]
fn tag_costs_a_head_and_shows_an_update_at_once() {
    let manifest = holding("first");
    let (origin, proxy) = (registry(&manifest), Proxy::start(PRESETS));
    let pull = |name: &str| {
        proxy.get_with(&origin.url(&format!("/v2/a/manifests/{name}")), &["Authorization: good"])
    };
    for name in ["latest", "latest", &format!("sha256:{}", sha256("first"))] {
        assert_eq!(pull(name).text(), "first");
    }
    assert_eq!((gets(&origin), origin.count()), (1, 4));
    manifest.with(|it| *it = "second".into());
    assert_eq!(pull("latest").text(), "second");
    assert_eq!(proxy.get(&origin.url("/v2/a/manifests/latest")).text(), "denied");
}

#[test]
fn in_an_outage_only_what_was_public_is_served() {
    for (image, fields, status) in [("public", &[][..], 200), ("private", &["Authorization: good"], 503)] {
        let manifest = holding("manifest");
        let (origin, proxy) = (registry(&manifest), Proxy::start(PRESETS));
        let urls = ["latest".into(), format!("sha256:{}", sha256("manifest"))]
            .map(|name| origin.url(&format!("/v2/{image}/manifests/{name}")));
        assert_eq!(proxy.get_with(&urls[0], fields).status(), 200);
        manifest.with(String::clear);
        for url in &urls {
            assert_eq!(proxy.get(url).status(), status);
            assert_eq!(proxy.get_with(url, &["Authorization: good"]).status(), 503);
        }
    }
}

#[test]
fn signed_link_is_checked_with_a_get_and_then_served_from_the_cache() {
    let origin = Origin::start(|request| match request.header("If-None-Match") {
        _ if request.method() != "GET" || !request.path().contains("sig=good") => Reply::status(403),
        Some("\"1\"") => Reply::status(304).with("ETag: \"1\""),
        _ => Reply::ok("layer").with("ETag: \"1\""),
    });
    let proxy = Proxy::start(PRESETS);
    let get = |query| proxy.get(&origin.url(&format!("/blobs/sha256/00/{}/data{query}", sha256("layer"))));
    assert_eq!(["?sig=good1", "?sig=good2"].map(|query| get(query).text()), ["layer"; 2]);
    assert_eq!(origin.request(2).header("Range"), Some("bytes=0-0"));
    assert_eq!(["?sig=forged", ""].map(|query| get(query).status()), [403; 2]);
}

#[test]
fn manifest_that_states_another_digest_is_not_shared() {
    let (origin, proxy) = (Origin::always(content("moved")), Proxy::start(PRESETS));
    let response = proxy.get(&origin.url(&format!("/v2/public/manifests/sha256:{}", sha256("first"))));
    assert_eq!((response.text().as_str(), response.detail()), ("moved", "wrong-digest"));
}

#[test]
fn unverified_body_is_not_shared_against_another_tag() {
    let gate = Gate::default();
    let held = gate.clone();
    let origin = Origin::start(move |request| {
        let user = request.header("Cookie").unwrap();
        let reply = Reply::ok(user.repeat(1000)).with(format!("ETag: \"{user}\""));
        if user == "u=ann" { reply.pause_at(100, &held) } else { reply }
    });
    let (proxy, hash) = (Proxy::start(PRESETS), sha256("neither"));
    for path in [format!("/store/blobs/sha256:{hash}"), format!("/v2/a/referrers/sha256:{hash}")] {
        let mut first = proxy.begin(&origin.url(&path), &["Cookie: u=ann"]);
        first.head();
        assert_eq!(proxy.get_with(&origin.url(&path), &["Cookie: u=bob"]).text(), "u=bob".repeat(1000));
    }
    gate.open();
}
