//! `ssl_bump`, and what else Squid is told about TLS.

use super::acl;
use super::conditions::list;
use super::conf::Line;
use super::expr::{Expr, Value};
use super::importer::{Importer, Phase};
use super::listen::Port;
use super::output::{string, strings};

const UNVERIFIED: &str =
    "Reprise always verifies origins; add their authorities to tls.extra_roots, or leave them to tls.except";

#[derive(Clone, Copy, PartialEq)]
enum Action {
    Peek,
    Stare,
    Splice,
    Bump,
    Terminate,
}

pub fn carry<'a>(importer: &mut Importer<'a>, ports: &[Port<'a>]) {
    carry_roots(importer);
    let lines = importer.conf.take(&["ssl_bump"]);
    let (bumping, others): (Vec<_>, Vec<_>) = ports
        .iter()
        .filter(|port| port.carries_tls)
        .partition(|port| port.line.has("ssl-bump") || port.line.has("sslBump"));
    let (Some(first), Some(last)) = (bumping.first(), lines.last()) else { return };
    let on_these_ports = match others.is_empty() {
        true => Expr::Const(true),
        false => Expr::test(
            last.id,
            "listen_ports",
            bumping.iter().map(|port| Value::Text(port.number.to_string())).collect(),
        ),
    };
    let mut ends_in = |action| match lines.len() {
        ..=24 => acl::bounded(
            last,
            Expr::all([on_these_ports.clone(), outcome(importer, &lines, 1, None, action)]),
        ),
        _ => acl::unknown(last, "there are too many ssl_bump lines"),
    };
    let (bumped, terminated) = (ends_in(Action::Bump), ends_in(Action::Terminate));
    importer.acls.set_step(None);
    if let Some(line) = lines.iter().find(|line| line.word(0) == "terminate") {
        importer.denials.push((line, Expr::all([Expr::texts(line.id, "methods", &["CONNECT"]), terminated])));
    }
    // Rules see more of what is decrypted, so that is the strict side.
    let bumped = importer.settle(&bumped, Phase::Request, true);
    if !bumped.is(false) {
        carry_authority(importer, first.line, &bumped);
    }
}

/// When Squid ends up with `wanted`, from `step` on. It goes through the lines at each step of the
/// handshake, and passes over the actions that the `previous` one has made impossible.
fn outcome(
    importer: &mut Importer,
    lines: &[&Line],
    step: u8,
    previous: Option<Action>,
    wanted: Action,
) -> Expr {
    use Action::*;
    let mut after = |action| {
        if step < 3 { outcome(importer, lines, step + 1, Some(action), wanted) } else { Expr::Const(false) }
    };
    let (after_peek, after_stare) = (after(Peek), after(Stare));
    importer.acls.set_step(Some(step));
    let mut result = Expr::Const(wanted == if previous == Some(Stare) { Bump } else { Splice });
    for line in lines.iter().rev() {
        let action = match (line.word(0), step, previous) {
            ("peek" | "stare", 3, _) | ("bump", 3, Some(Peek)) | ("splice", 3, Some(Stare)) => continue,
            ("peek", ..) => Peek,
            ("stare", ..) => Stare,
            ("splice", ..) | ("none" | "deny", 1, _) => Splice,
            ("bump", ..) | ("server-first" | "client-first" | "allow", 1, _) => Bump,
            ("terminate", ..) => Terminate,
            ("none" | "deny" | "server-first" | "client-first" | "allow", ..) => continue,
            (other, ..) => {
                importer.conf.lose(line, format!("{other:?} is not an action"));
                continue;
            }
        };
        let then = match action {
            Peek => after_peek.clone(),
            Stare => after_stare.clone(),
            action => Expr::Const(action == wanted),
        };
        let condition = importer.acls.all(line, line.words_from(1));
        result = match then {
            Expr::Const(is_wanted) => {
                Expr::first_match([(is_wanted, condition), (true, result)].into_iter(), false)
            }
            _ if then == result => result,
            _ => Expr::any([Expr::all([condition.clone(), then]), Expr::all([condition.not(), result])]),
        };
        result = acl::bounded(line, result);
    }
    result
}

fn carry_authority(importer: &mut Importer, port: &Line, bumped: &Expr) {
    let conf = importer.conf;
    let certificate =
        port.option(&["cert", "tls-cert"]).filter(|_| !port.has("generate-host-certificates=off"));
    let Some(certificate) = certificate else {
        return conf.lose(
            port,
            "decrypting needs an authority; run `reprise ca init DIR`, and set tls.ca_dir and tls.intercept",
        );
    };
    importer.output.set("tls", "ca_dir", string(&conf.needed_file(port, certificate)));
    if let Some(key) = port.option(&["key", "tls-key"]).filter(|key| *key != certificate) {
        importer.output.set("tls", "ca_key", string(&conf.needed_file(port, key)));
    }
    let domains_of = |expr: &Expr| match expr.unnamed() {
        Expr::Any(parts) => parts
            .iter()
            .map(|part| part.values_of("domains"))
            .collect::<Option<Vec<_>>>()
            .map(|lists| lists.concat()),
        other => other.values_of("domains").map(<[_]>::to_vec),
    };
    let (mut intercept, mut except, mut others) = (None, Vec::new(), Vec::new());
    for term in bumped.terms() {
        match (domains_of(term), term.negated().and_then(domains_of)) {
            (Some(domains), _) if intercept.is_none() => intercept = Some(domains),
            (_, Some(domains)) => except.extend(domains),
            _ => others.push(term.clone()),
        }
    }
    importer.output.set("tls", "intercept", intercept.map_or(strings(["*"]), |domains| list(&domains)));
    if !except.is_empty() {
        importer.output.set("tls", "except", list(&except));
    }
    importer.set_when("tls", &Expr::all(others));
}

fn carry_roots(importer: &mut Importer) {
    let (conf, mut roots) = (importer.conf, Vec::new());
    for line in
        conf.take(&["tls_outgoing_options", "sslproxy_cafile", "sslproxy_flags", "sslproxy_cert_error"])
    {
        if line.text.contains("DONT_VERIFY") || line.name == "sslproxy_cert_error" && line.word(0) == "allow"
        {
            conf.lose(line, UNVERIFIED);
        }
        if line.option(&["cert"]).is_some() {
            conf.lose(line, "Reprise shows origins no client certificate; leave such hosts to tls.except");
        }
        if line.option(&["capath"]).is_some_and(|folder| folder.trim_end_matches('/') != "/etc/ssl/certs") {
            conf.lose(line, "list the files of capath in tls.extra_roots");
        }
        let file = if line.name == "sslproxy_cafile" { Some(line.word(0)) } else { line.option(&["cafile"]) };
        roots.extend(file.map(|file| conf.needed_file(line, file)));
    }
    if !roots.is_empty() {
        importer.output.set("tls", "extra_roots", strings(roots));
    }
}
