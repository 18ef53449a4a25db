//! What the parts of an import share.

use super::acl::{self, Acls};
use super::conditions::Conditions;
use super::conf::{Conf, Line};
use super::expr::Expr;
use super::output::{Fields, Output};

/// More lines for one decision would nest too deeply.
const MAX_ALTERNATIONS: usize = 24;

pub struct Importer<'a> {
    pub conf: &'a Conf,
    pub acls: Acls<'a>,
    pub output: Output,
    /// Requests that Squid stops by other means than `http_access`.
    pub denials: Vec<(&'a Line, Expr)>,
    /// For each client, from `maxconn`.
    pub connection_limit: Option<u32>,
    conditions: Conditions,
}

/// When a condition is judged, which says what it can know.
#[derive(Clone, Copy, PartialEq)]
pub enum Phase {
    Access,
    Request,
    Response,
}

impl<'a> Importer<'a> {
    pub fn new(conf: &'a Conf) -> Self {
        let (acls, conditions) = (Acls::new(conf), Conditions::new(conf));
        Self {
            conf,
            acls,
            output: Output::default(),
            denials: Vec::new(),
            connection_limit: None,
            conditions,
        }
    }

    /// A line that goes on with `allow` or `deny` at `place`: whether it allows, and when.
    pub fn rule(&mut self, line: &Line, place: usize) -> (bool, Expr) {
        match line.word(place) {
            action @ ("allow" | "deny") => {
                (action == "allow", self.acls.all(line, line.words_from(place + 1)))
            }
            _ => (false, acl::unknown(line, "it says neither allow nor deny, in lower case")),
        }
    }

    /// When such `lines` allow. If none matches, Squid mostly does the opposite of the last.
    pub fn allowed(&mut self, lines: &[&Line], place: usize, otherwise: Option<bool>) -> Expr {
        let rules: Vec<_> = lines.iter().map(|line| self.rule(line, place)).collect();
        let otherwise = otherwise.unwrap_or_else(|| rules.last().is_none_or(|(allows, _)| !allows));
        match lines.last() {
            Some(last) if rules.chunk_by(|a, b| a.0 == b.0).count() > MAX_ALTERNATIONS => {
                acl::unknown(last, "too many lines allow and deny in turn")
            }
            Some(last) => acl::bounded(last, Expr::first_match(rules.into_iter(), otherwise)),
            None => Expr::Const(otherwise),
        }
    }

    /// `expr` without the parts that we cannot test, which are reported. With `err_towards` true, the
    /// result holds at least whenever `expr` does, and with false, at most then.
    pub fn settle(&self, expr: &Expr, phase: Phase, err_towards: bool) -> Expr {
        let lose = |line: usize, why: &str| {
            let line = &self.conf.lines()[line];
            let name = if line.name == "acl" { format!("{}: ", line.word(0)) } else { String::new() };
            self.conf.lose(line, format!("{name}{why}; the rules that use it err on the strict side"));
            Expr::Const(err_towards)
        };
        let each = |parts: &[Expr]| {
            parts.iter().map(|part| self.settle(part, phase, err_towards)).collect::<Vec<_>>()
        };
        match expr {
            Expr::Const(_) => expr.clone(),
            Expr::Unknown(line, why) => lose(*line, why),
            Expr::Test(test) => match test.key.split('.').next().unwrap_or("") {
                "statuses" | "next_hop" | "response_headers" if phase != Phase::Response => {
                    lose(test.line, "it is used before the response is known")
                }
                "users" | "user_regex" if !self.acls.logins.are_on => {
                    lose(test.line, "no way to log in is carried over")
                }
                "networks" if phase != Phase::Access => Expr::any([
                    expr.clone(),
                    lose(
                        test.line,
                        "outside http_access, it matches only hosts that are written as addresses",
                    ),
                ]),
                _ => expr.clone(),
            },
            Expr::Not(inner) => self.settle(inner, phase, !err_towards).not(),
            Expr::All(parts) => Expr::all(each(parts)),
            Expr::Any(parts) => Expr::any(each(parts)),
            Expr::Named(name, body) => Expr::named(name, self.settle(body, phase, err_towards)),
        }
    }

    /// The keys that stand for a settled `expr`.
    pub fn write(&mut self, expr: &Expr) -> Fields {
        self.conditions.write(expr, &mut self.output)
    }

    /// Adds a rule with the keys in `effect`, unless its settled condition never holds.
    pub fn add_rule(&mut self, section: &str, origin: &str, expr: &Expr, effect: Fields) {
        if !expr.is(false) {
            let fields = self.write(expr).into_iter().chain(effect).collect();
            self.output.add_rule(section, origin, fields);
        }
    }

    /// Sets the table `when` of a section.
    pub fn set_when(&mut self, section: &str, expr: &Expr) {
        for (key, value) in self.write(expr) {
            self.output.set(section, &format!("when.{key}"), value);
        }
    }
}
