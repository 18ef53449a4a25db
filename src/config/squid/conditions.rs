//! From an expression to the keys of a rule.
//!
//! A short or seldom used ACL is written into the rule. Any other gets a name under `[acl]`, as does one
//! whose place in the line matters: the keys of a rule are judged in a fixed order, but `acl` in its own.

use std::collections::HashMap;

use super::conf::Conf;
use super::expr::{Expr, Value};
use super::output::{self, Fields, Output, array, field, inline_table, string, strings};

/// The longest list that is repeated rather than named.
const SHORT: usize = 40;

pub struct Conditions {
    /// How often each word follows a directive, other than as the name that an `acl` line defines.
    uses: HashMap<String, usize>,
    defined: Vec<(String, Fields)>,
}

impl Conditions {
    pub fn new(conf: &Conf) -> Self {
        let mut uses = HashMap::new();
        for word in conf.lines().iter().flat_map(|line| line.words_from(usize::from(line.name == "acl"))) {
            *uses.entry(word.trim_start_matches('!').to_lowercase()).or_default() += 1;
        }
        Self { uses, defined: Vec::new() }
    }

    /// `expr` must have no unknown part.
    pub fn write(&mut self, expr: &Expr, output: &mut Output) -> Fields {
        let (mut fields, mut names, mut has_asked) = (Fields::new(), Vec::new(), false);
        let (terms, any_asks) = (expr.terms(), expr.asks());
        for (place, term) in terms.iter().enumerate() {
            let (sign, inner) = if let Expr::Not(inner) = term { ("!", &**inner) } else { ("", term) };
            let is_in_order = match inner.unnamed() {
                Expr::Test(_) if inner.asks() => place + 1 == terms.len(),
                _ if inner.asks() => terms.len() == 1,
                Expr::Test(test) if test.key == "networks" => !any_asks,
                _ => !has_asked,
            };
            has_asked |= inner.asks();
            match self.inline(inner, !sign.is_empty(), is_in_order, &fields, output) {
                Some(field) => fields.push(field),
                None if inner.is(false) => {
                    names.push(format!("!{}", self.define("all", &Expr::Const(true), output)))
                }
                None => {
                    let name = if let Expr::Named(name, _) = inner { name } else { "condition" };
                    names.push(format!("{sign}{}", self.define(name, inner.unnamed(), output)));
                }
            }
        }
        fields.extend((!names.is_empty()).then(|| field("acl", strings(names))));
        fields
    }

    fn inline(
        &mut self,
        expr: &Expr,
        negated: bool,
        is_in_order: bool,
        taken: &Fields,
        output: &mut Output,
    ) -> Option<(String, String)> {
        let is_free = |key: &str| !taken.iter().any(|(own, _)| own.eq_ignore_ascii_case(key));
        let is_shared =
            matches!(expr, Expr::Named(name, _) if self.uses.get(&name.to_lowercase()) > Some(&1));
        match expr.unnamed() {
            _ if !is_in_order => None,
            Expr::Test(test) => {
                let (key, values) =
                    (format!("{}{}", if negated { "not." } else { "" }, test.key), list(&test.values));
                // Under `not`, these two would count as one.
                let joins_time = matches!(key.as_str(), "not.days" | "not.hours")
                    && !(is_free("not.days") && is_free("not.hours"));
                (is_free(&key) && !joins_time && (!is_shared || values.len() <= SHORT))
                    .then_some((key, values))
            }
            Expr::Any(parts) if !negated && !is_shared && is_free("any") => {
                let tables: Vec<_> =
                    parts.iter().map(|part| inline_table(&self.write(part, output))).collect();
                Some(field("any", array(tables)))
            }
            _ => None,
        }
    }

    /// One ACL can need two names, where an unknown part of it is settled both ways.
    fn define(&mut self, wanted: &str, body: &Expr, output: &mut Output) -> String {
        let (stem, fields) = (output::plain_name(wanted), self.write(body, output));
        let mut name = stem.clone();
        for number in 2.. {
            match self.defined.iter().find(|(other, _)| other.eq_ignore_ascii_case(&name)) {
                Some((other, own)) if *own == fields => return other.clone(),
                Some(_) => name = format!("{stem}-{number}"),
                None => break,
            }
        }
        if fields.is_empty() {
            output.set("acl", &name, "{}");
        }
        fields.iter().for_each(|(key, value)| output.set("acl", &format!("{name}.{key}"), value));
        self.defined.push((name.clone(), fields));
        name
    }
}

pub fn list(values: &[Value]) -> String {
    array(values.iter().map(|value| match value {
        Value::Text(text) if text.parse::<u16>().is_ok_and(|number| number.to_string() == *text) => {
            text.clone()
        }
        Value::Text(text) => string(text),
        Value::File(table) => table.clone(),
    }))
}
