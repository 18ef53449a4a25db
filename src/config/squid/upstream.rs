//! `cache_peer` and the lines that choose among peers, and `tcp_outgoing_address`.

use std::net::IpAddr;

use percent_encoding::{NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};

use super::conf::Line;
use super::expr::Expr;
use super::importer::{Importer, Phase};
use super::output::{field, strings};
use crate::access::{Domains, List, Parent};

struct Peer<'a> {
    line: &'a Line,
    url: String,
    /// When it may be used.
    condition: Expr,
}

pub fn carry(importer: &mut Importer) {
    carry_parents(importer);
    carry_outgoing(importer);
}

fn carry_parents(importer: &mut Importer) {
    let conf = importer.conf;
    conf.take(&["cache_peer_access", "cache_peer_domain", "cache_host_domain"]);
    let peer_lines = conf.take(&["cache_peer"]);
    let mut peers: Vec<Peer> = peer_lines.iter().filter_map(|line| read_peer(importer, line)).collect();
    peers.retain(|peer| !peer.condition.is(false));
    let (always_lines, never_lines) = (conf.take(&["always_direct"]), conf.take(&["never_direct"]));
    let (prefers_direct, only_for_reads) =
        (conf.says("prefer_direct", "on"), conf.says("nonhierarchical_direct", "off").is_none());
    if peer_lines.is_empty() && never_lines.is_empty() {
        return;
    }
    let always = importer.allowed(&always_lines, 0, always_lines.is_empty().then_some(false));
    let always = importer.settle(&always, Phase::Request, false);
    let never = importer.allowed(&never_lines, 0, never_lines.is_empty().then_some(false));
    let never = importer.settle(&never, Phase::Request, true);
    if let Some(line) = never_lines.last() {
        let has_no_peer = Expr::any(peers.iter().map(|peer| peer.condition.clone())).not();
        importer.denials.push((line, Expr::all([never.clone(), always.clone().not(), has_no_peer])));
    }
    let Some(first) = peers.first().filter(|_| !always.is(true)) else { return };

    let direct = || vec![field("parents", "[]")];
    if let Some(line) = always_lines.last() {
        importer.add_rule(
            "upstream.rule",
            &format!("When always_direct allows, up to {}", line.quote()),
            &always,
            direct(),
        );
    }
    if let Some(line) = prefers_direct.filter(|_| !never.is(true)) {
        conf.lose(line, "Reprise does not fall back on a parent when an origin fails");
        importer.add_rule("upstream.rule", &line.quote(), &never.clone().not(), direct());
    } else if only_for_reads {
        let uncacheable = Expr::texts(first.line.id, "methods", &["GET", "HEAD"]).not();
        let origin = "Without never_direct, Squid sends only what can be cached to a parent.";
        importer.add_rule("upstream.rule", origin, &Expr::all([uncacheable, never.clone().not()]), direct());
    }
    let for_all = |peer: &&Peer| peer.condition.is(true);
    for (place, peer) in peers.iter().enumerate().take_while(|(_, peer)| !for_all(peer)) {
        if peers[..place].iter().all(|earlier| earlier.condition != peer.condition) {
            let fits =
                peers[place..].iter().filter(|other| for_all(other) || other.condition == peer.condition);
            let origin = format!("The requests that may use {}.", peer.line.word(0));
            importer.add_rule(
                "upstream.rule",
                &origin,
                &peer.condition,
                vec![field("parents", strings(fits.map(|peer| &peer.url)))],
            );
        }
    }
    if let Some(line) = never_lines.last().filter(|_| !never.is(true)) {
        let origin = format!("When never_direct allows, up to {}", line.quote());
        importer.add_rule("upstream.rule", &origin, &never, vec![field("direct_fallback", false)]);
    }
    importer.output.set("upstream", "parents", strings(peers.iter().filter(for_all).map(|peer| &peer.url)));
    importer.output.set("upstream", "direct_fallback", !never.is(true));
}

fn read_peer<'a>(importer: &mut Importer, line: &'a Line) -> Option<Peer<'a>> {
    let conf = importer.conf;
    let lose = |why: &str| {
        conf.lose(line, why);
        None
    };
    if line.has("originserver") {
        return lose("Reprise is no reverse proxy; put nginx, HAProxy or Varnish before this server");
    }
    if line.word(1) != "parent" {
        return lose("Reprise has no siblings; docs/cluster.md shows how several nodes share the load");
    }
    if ["round-robin", "weighted-round-robin", "carp", "userhash", "sourcehash"]
        .iter()
        .any(|word| line.has(word))
    {
        conf.lose(line, "parents are tried in order, and the load is not spread among them");
    }
    if line.has("proxy-only") {
        conf.lose(
            line,
            "what comes from this parent is cached too; a cache rule with cache = false stops that",
        );
    }
    if line.text.contains("DONT_VERIFY") {
        conf.lose(
            line,
            "Reprise always verifies a parent's certificate; add its authority to tls.extra_roots",
        );
    }
    let encode = |text: &str| {
        utf8_percent_encode(&percent_decode_str(text).decode_utf8_lossy(), NON_ALPHANUMERIC).to_string()
    };
    let login = match line.option(&["login"]).map(|login| login.split_once(':')) {
        Some(Some((user, password))) if !matches!(user, "*" | "NEGOTIATE") => {
            format!("{}:{}@", encode(user), encode(password))
        }
        Some(_) => {
            conf.lose(
                line,
                "users' logins are not passed on; give this proxy an account of its own at the parent",
            );
            String::new()
        }
        None => String::new(),
    };
    let scheme = if line.has("tls") || line.has("ssl") { "https" } else { "http" };
    let host = if line.word(0).contains(':') {
        format!("[{}]", line.word(0).trim_matches(['[', ']']))
    } else {
        line.word(0).into()
    };
    let url = format!("{scheme}://{login}{host}:{}", line.word(2));
    if url.parse::<Parent>().is_err() {
        return lose("its host or port is not valid");
    }
    let name = line.option(&["name"]).unwrap_or(line.word(0));
    let own = |names| {
        conf.take(names)
            .into_iter()
            .filter(|other| other.word(0).eq_ignore_ascii_case(name))
            .collect::<Vec<_>>()
    };
    let by_domain = by_domain(&own(&["cache_peer_domain", "cache_host_domain"]));
    let condition = Expr::all([by_domain, importer.allowed(&own(&["cache_peer_access"]), 1, None)]);
    Some(Peer { line, url, condition: importer.settle(&condition, Phase::Request, false) })
}

/// The older way: domains, of which those after `!` are kept from the peer.
fn by_domain(lines: &[&Line]) -> Expr {
    let words = lines.iter().flat_map(|line| {
        line.words_from(1).iter().map(|word| (line.id, word.trim_start_matches('!'), !word.starts_with('!')))
    });
    let rules: Vec<_> = (words.filter(|(_, domain, _)| Domains::default().add(domain).is_ok()).take(24))
        .map(|(line, domain, allows)| (allows, Expr::texts(line, "domains", &[domain])))
        .collect();
    let otherwise = rules.last().is_none_or(|(allows, _)| !allows);
    Expr::first_match(rules.into_iter(), otherwise)
}

/// Squid takes the first line that matches, of those with an address of the destination's family.
fn carry_outgoing(importer: &mut Importer) {
    let mut for_all = Vec::<IpAddr>::new();
    for line in importer.conf.take(&["tcp_outgoing_address"]) {
        let Ok(address) = line.word(0).trim_matches(['[', ']']).parse::<IpAddr>() else {
            importer.conf.lose(line, "this is not an IP address");
            continue;
        };
        if for_all.iter().any(|other| other.is_ipv4() == address.is_ipv4()) {
            continue;
        }
        let condition = importer.acls.all(line, line.words_from(1));
        match importer.settle(&condition, Phase::Request, false) {
            Expr::Const(true) => for_all.push(address),
            condition => {
                let effect = vec![field("outgoing_address", strings([address.to_string()]))];
                importer.add_rule("upstream.rule", &line.quote(), &condition, effect);
            }
        }
    }
    for_all.retain(|address| !address.is_unspecified());
    if !for_all.is_empty() {
        importer.output.set("upstream", "outgoing_address", strings(for_all.iter().map(IpAddr::to_string)));
    }
}
