//! `via`, `forwarded_for`, and the lines that remove, replace and add fields.

use http::{HeaderName, HeaderValue};

use super::conf::{Line, unquoted};
use super::expr::Expr;
use super::importer::{Importer, Phase};
use super::output::{Fields, field, inline_table, key, string, strings};
use crate::access::Edits;

const FORWARDED_FOR: &str = "X-Forwarded-For";

/// The edits under one condition, to requests and then to responses.
struct Rule {
    condition: Expr,
    directives: Vec<String>,
    sides: [Side; 2],
}

#[derive(Default)]
struct Side {
    keep: Option<Vec<String>>,
    remove: Vec<String>,
    set: Fields,
    add: Vec<(String, String)>,
}

#[derive(Default)]
struct Rules(Vec<Rule>);

impl Rules {
    fn side(&mut self, line: &Line, condition: &Expr, side: usize) -> &mut Side {
        let place = self.0.iter().position(|rule| rule.condition == *condition).unwrap_or_else(|| {
            self.0.push(Rule {
                condition: condition.clone(),
                directives: Vec::new(),
                sides: Default::default(),
            });
            self.0.len() - 1
        });
        let rule = &mut self.0[place];
        if !rule.directives.contains(&line.name) {
            rule.directives.push(line.name.clone());
        }
        &mut rule.sides[side]
    }
}

impl Side {
    fn set(&mut self, name: &str, value: &str) {
        self.set.retain(|(other, _)| !other.eq_ignore_ascii_case(&key(name)));
        self.set.push(field(&key(name), string(value)));
    }

    /// False if the field is there already, and cannot be made a list.
    fn add(&mut self, name: &str, value: &str) -> bool {
        match self.add.iter_mut().find(|(other, _)| other.eq_ignore_ascii_case(name)) {
            Some(_) if name.eq_ignore_ascii_case("Set-Cookie") => return false,
            Some((_, list)) => *list += &format!(", {value}"),
            None => self.add.push((name.into(), value.into())),
        }
        true
    }
}

pub fn carry(importer: &mut Importer) {
    let (conf, always, mut rules) = (importer.conf, Expr::Const(true), Rules::default());
    let forwarded_for = conf.last(&["forwarded_for"]);
    match forwarded_for.map(|line| (line, line.word(0))) {
        Some((_, "transparent")) => {}
        Some((line, "delete")) => rules.side(line, &always, 0).remove.push(FORWARDED_FOR.into()),
        Some((line, "off")) => rules.side(line, &always, 0).set(FORWARDED_FOR, "unknown"),
        mode => {
            let truncates = mode.is_some_and(|(_, mode)| mode == "truncate");
            let mut fields = Vec::from_iter(truncates.then(|| field("remove", strings([FORWARDED_FOR]))));
            fields.push(field("forwarded_for", true));
            importer.output.add_rule(
                "header.rule",
                "Squid tells origins the client's address, unless told not to.",
                fields,
            );
        }
    }
    if let Some(line) = conf.says("via", "off") {
        (0..2).for_each(|side| rules.side(line, &always, side).remove.push("Via".into()));
    }
    carry_side(importer, &mut rules, 0, "request");
    carry_side(importer, &mut rules, 1, "reply");

    // What removes all but some fields goes first, or it would undo the others.
    rules.0.sort_by_key(|rule| rule.sides.iter().all(|side| side.keep.is_none()));
    for Rule { condition, directives, sides } in rules.0 {
        let mut fields = Fields::new();
        for (prefix, mut side) in ["", "response."].into_iter().zip(sides) {
            side.remove.sort();
            side.remove.dedup();
            fields.extend(side.keep.map(|names| field(&format!("{prefix}keep"), strings(names))));
            fields.extend(
                (!side.remove.is_empty()).then(|| field(&format!("{prefix}remove"), strings(&side.remove))),
            );
            fields.extend(
                (!side.set.is_empty()).then(|| field(&format!("{prefix}set"), inline_table(&side.set))),
            );
            let added = Vec::from_iter(side.add.iter().map(|(name, value)| field(&key(name), string(value))));
            fields.extend((!added.is_empty()).then(|| field(&format!("{prefix}add"), inline_table(&added))));
        }
        importer.add_rule("header.rule", &format!("From {}.", directives.join(", ")), &condition, fields);
    }
}

fn carry_side(importer: &mut Importer, rules: &mut Rules, side: usize, word: &str) {
    let conf = importer.conf;
    let lines = conf.take(&[&format!("{word}_header_access"), "header_access"]);
    let replacements =
        conf.take(&[&format!("{word}_header_replace"), if side == 0 { "header_replace" } else { "" }]);
    let about = |name: &str| {
        lines.iter().copied().filter(|line| line.word(0).eq_ignore_ascii_case(name)).collect::<Vec<_>>()
    };
    let mut denied = |lines: &[&Line]| {
        let denied = importer.allowed(lines, 1, Some(true)).not();
        importer.settle(&denied, Phase::Request, true)
    };
    let mut named = Vec::new();
    for line in lines
        .iter()
        .filter(|line| about(line.word(0))[0].id == line.id && !line.word(0).eq_ignore_ascii_case("All"))
    {
        let (name, condition) = (line.word(0), denied(&about(line.word(0))));
        match HeaderName::try_from(name) {
            _ if name.eq_ignore_ascii_case("Other") && condition.is(false) => {}
            _ if name.eq_ignore_ascii_case("Other") => {
                conf.lose(line, "list the fields to pass on in a header rule's `keep`")
            }
            Err(_) => conf.lose(line, format!("{name:?} is not the name of a header")),
            // The others of these never leave the proxy anyway.
            Ok(known) if Edits::is_protected(&known) => {
                if !condition.is(false)
                    && matches!(
                        known.as_str(),
                        "host" | "vary" | "content-length" | "content-encoding" | "content-range"
                    )
                {
                    conf.lose(
                        line,
                        format!("{name} is needed to read or to cache a message, so it cannot be removed"),
                    );
                }
            }
            Ok(known) => {
                named.push(name.to_owned());
                if !condition.is(false) {
                    let names =
                        [name].into_iter().chain((side == 1 && known == "x-cache").then_some("Cache-Status"));
                    rules.side(line, &condition, side).remove.extend(names.map(String::from));
                }
            }
        }
    }
    if let Some(line) = about("All").first() {
        let condition = denied(&about("All"));
        if !condition.is(false) {
            rules.side(line, &condition, side).keep = Some(named);
        }
    }
    let mut settings = Vec::new();
    for line in replacements {
        let deciding =
            Some(about(line.word(0))).filter(|own| !own.is_empty()).unwrap_or_else(|| about("All"));
        settings.push((line, line.text_after(1).to_owned(), denied(&deciding)));
    }
    for line in conf.take(&[&format!("{word}_header_add")]) {
        if line.word(1).starts_with('"') && line.word(1).contains('%') {
            conf.lose(
                line,
                "a header's value cannot have % codes; `forwarded_for = true` sends the client's address",
            );
            continue;
        }
        let condition = importer.acls.all(line, line.words_from(2));
        settings.push((
            line,
            unquoted(line.word(1)).replace("\\\"", "\""),
            importer.settle(&condition, Phase::Request, false),
        ));
    }
    for (line, value, condition) in settings.into_iter().filter(|(.., condition)| !condition.is(false)) {
        let is_settable =
            |name: HeaderName| !Edits::is_protected(&name) && !Edits::may_only_be_removed(&name);
        match HeaderName::try_from(line.word(0)).is_ok_and(is_settable)
            && HeaderValue::try_from(&value).is_ok()
        {
            true if line.name.ends_with("_replace") => {
                rules.side(line, &condition, side).set(line.word(0), &value)
            }
            true if rules.side(line, &condition, side).add(line.word(0), &value) => {}
            _ => conf.lose(line, format!("{} cannot be set to this", line.word(0))),
        }
    }
}
