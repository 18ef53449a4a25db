//! `auth_param`, `external_acl_type` and `url_rewrite_program`.

use super::conf::{Conf, Line, unquoted};
use super::importer::{Importer, Phase};
use super::output::{Fields, field, plain_name, string, strings};
use super::units::{duration, seconds};
use crate::access::{Authenticator, Rewriter, parse_format};
use crate::logformat::Code;

pub fn carry(importer: &mut Importer) {
    carry_logins(importer);
    for line in importer.conf.take(&["external_acl_type"]) {
        carry_external(importer, line);
    }
    carry_rewriter(importer);
}

/// The program and its arguments.
fn command(conf: &Conf, line: &Line, words: &[String]) -> String {
    let program = words.first().map(|program| conf.needed_file(line, program));
    strings(program.into_iter().chain(words.iter().skip(1).map(|word| unquoted(word).replace("\\\"", "\""))))
}

/// The keys for `children 5 concurrency=2`, and the like.
fn pool(line: &Line, processes: Option<&str>, prefix: &str) -> Fields {
    let count = |text: Option<&str>| text?.parse::<u16>().ok().filter(|&count| count > 0);
    let processes = count(processes).map(|count| field(&format!("{prefix}processes"), count));
    let channels = count(line.option(&["concurrency"])).map(|_| field(&format!("{prefix}channels"), true));
    processes.into_iter().chain(channels).collect()
}

fn carry_logins(importer: &mut Importer) {
    let (conf, mut fields) = (importer.conf, Fields::new());
    let lines = conf.take(&["auth_param"]);
    let last = |scheme: &str, parameter: &str| {
        lines.iter().rfind(|line| {
            line.word(0).eq_ignore_ascii_case(scheme) && line.word(1).eq_ignore_ascii_case(parameter)
        })
    };
    let program = |scheme| last(scheme, "program").filter(|line| line.words.len() > 2);
    let (basic, negotiate) = (program("basic"), program("negotiate"));
    let is_exact = last("basic", "casesensitive").is_some_and(|line| line.word(2) == "on");
    if let Some(line) = basic {
        if line.word(2).ends_with("ncsa_auth") && line.words.len() == 4 {
            let path = conf.needed_file(line, line.word(3));
            let is_disabled = |entry: &str| {
                entry.starts_with([' ', '\t']) && entry.contains(':') && !entry.trim().starts_with('#')
            };
            if conf.read(&path).is_some_and(|text| text.lines().any(is_disabled)) {
                conf.lose(
                    line,
                    format!(
                        "Squid ignores the indented lines of {path} and Reprise does not; put # before them"
                    ),
                );
            }
            fields.push(field("htpasswd", string(&path)));
        } else {
            fields.push(field("helper", command(conf, line, line.words_from(2))));
            if let Some(extras) = last("basic", "key_extras") {
                let format = unquoted(extras.text_after(2));
                match parse_format(format) {
                    Ok(_) => fields.push(field("helper_extras", string(format))),
                    Err(cause) => conf.lose(extras, cause),
                }
            }
            fields.extend(
                last("basic", "children")
                    .map(|line| pool(line, Some(line.word(2)), "helper_"))
                    .unwrap_or_default(),
            );
        }
        let realm = last("basic", "realm").map(|line| unquoted(line.text_after(2)));
        let is_usable = |realm: &&str| !realm.is_empty() && Authenticator::challenge_for(realm).is_ok();
        fields.extend(realm.filter(is_usable).map(|realm| field("realm", string(realm))));
        let remember = last("basic", "credentialsttl").and_then(|line| seconds(line.word(2), line.word(3)));
        fields.extend(remember.map(|seconds| field("remember", duration(seconds))));
        fields.push(field("letter_case", string(if is_exact { "exact" } else { "lower" })));
    }
    if let Some(line) = negotiate {
        fields.push(field("negotiate", command(conf, line, line.words_from(2))));
        if line.has("--ntlm") {
            conf.lose(line, "clients that fall back on NTLM cannot log in; Kerberos works");
        }
    }
    for line in &lines {
        match (line.word(0).to_lowercase().as_str(), line.word(1)) {
            ("negotiate", "key_extras") => conf.lose(line, "this helper is sent only the ticket"),
            ("basic" | "negotiate", _) => {}
            (scheme, "program") => conf.lose(
                line,
                format!("Reprise has no {scheme} logins; use Negotiate, or Basic on a tls.listen port"),
            ),
            _ => {}
        }
    }
    fields.iter().for_each(|(key, value)| importer.output.set("auth", key, value));
    let logins = &mut importer.acls.logins;
    logins.are_on = basic.or(negotiate).is_some();
    logins.are_exact = basic.is_some() && is_exact;
    logins.are_lower_case = negotiate.is_none() && !is_exact;
}

fn carry_external(importer: &mut Importer, line: &Line) {
    let is_option = |word: &&String| {
        !word.contains('%') && (word.contains('=') || matches!(word.as_str(), "ipv4" | "ipv6"))
    };
    let rest = line.words_from(1 + line.words_from(1).iter().take_while(is_option).count());
    let (format, program) = rest.split_at(rest.iter().take_while(|word| word.contains('%')).count());
    let format = format.join(" ");
    let needs_login = format.contains("%LOGIN") || format.contains("%ul");
    let name = plain_name(line.word(0));
    let is_taken = importer.acls.externals.values().any(|(other, _)| other.as_ref() == Some(&name));
    let refusal = match parse_format(&format) {
        Err(cause) => Some(cause),
        Ok(_) if program.is_empty() || format.is_empty() => Some("it needs a format and a program".into()),
        Ok(_) if is_taken => Some("an earlier helper has this name".into()),
        Ok(parsed) if parsed.has(&Code::Login) && !importer.acls.logins.are_on => {
            Some("no way to log in is carried over".into())
        }
        Ok(_) => None,
    };
    if let Some(cause) = refusal {
        importer.conf.lose(line, cause);
        importer.acls.externals.entry(line.word(0).into()).or_insert((None, needs_login));
        return;
    }
    // Squid always sends the ACL's arguments, and `-` if there are none.
    let format = if format.contains("%DATA") { format } else { format + " %DATA" };
    let caches = line.option(&["cache"]) != Some("0");
    let lifetime = |keys| if caches { line.option(keys).and_then(|text| text.parse().ok()) } else { Some(0) };
    let remember = lifetime(&["ttl"]).unwrap_or(3600);
    let mut fields =
        vec![field("command", command(importer.conf, line, program)), field("format", string(&format))];
    fields.push(field("remember", duration(remember)));
    fields.push(field("remember_refusals", duration(lifetime(&["negative_ttl"]).unwrap_or(remember))));
    fields.extend(pool(line, line.option(&["children", "children-max"]), ""));
    fields.iter().for_each(|(key, value)| importer.output.set("external", &format!("{name}.{key}"), value));
    importer.acls.externals.insert(line.word(0).into(), (Some(name), needs_login));
}

fn carry_rewriter(importer: &mut Importer) {
    let conf = importer.conf;
    let access = conf.take(&["url_rewrite_access", "redirector_access"]);
    let children = conf.last(&["url_rewrite_children", "redirect_children"]);
    let (extras, timeout) = (conf.last(&["url_rewrite_extras"]), conf.last(&["url_rewrite_timeout"]));
    let Some(line) = conf
        .last(&["url_rewrite_program", "redirect_program"])
        .filter(|line| !matches!(line.word(0), "" | "none"))
    else {
        return;
    };
    let mut fields = vec![field("command", command(conf, line, &line.words))];
    fields.extend(children.map(|line| pool(line, Some(line.word(0)), "")).unwrap_or_default());
    if let Some(extras) = extras {
        let format = format!("%ru {}", unquoted(&extras.text).replace("%>a/%>A", "%>a/-"));
        match parse_format(&format) {
            Ok(_) => fields.extend((format != Rewriter::FORMAT).then(|| field("format", string(&format)))),
            Err(cause) => conf.lose(extras, cause),
        }
    }
    if let Some(timeout) = timeout {
        let limit = seconds(timeout.word(0), timeout.word(1)).filter(|&limit| limit > 0);
        fields.extend(limit.map(|limit| field("timeout", duration(limit))));
        if timeout.option(&["on_timeout"]).is_some_and(|action| action != "fail") {
            conf.lose(timeout, "a helper that does not answer always denies");
        }
    }
    fields.iter().for_each(|(key, value)| importer.output.set("rewrite", key, value));
    let when = importer.allowed(&access, 0, None);
    importer.set_when("rewrite", &importer.settle(&when, Phase::Request, true));
}
