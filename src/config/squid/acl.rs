//! `acl` lines, as expressions.

use std::collections::{HashMap, HashSet};

use http::{HeaderName, Method};

use super::conf::{Conf, Line, unquoted};
use super::expr::{Expr, Value};
use super::output::{self, string};
use crate::access::{Domains, List, Networks, Patterns, Ports, Statuses, Users};
use crate::text;

/// In parts. It bounds the work that `any-of` and `all-of` can multiply.
const MAX_SIZE: usize = 500;
const MAX_DEPTH: usize = 20;

pub struct Acls<'a> {
    conf: &'a Conf,
    /// By name in lower case. A later line adds to an ACL even for the rules above it.
    lines: HashMap<String, Vec<&'a Line>>,
    built: HashMap<String, Expr>,
    depth: usize,
    /// The step of `ssl_bump` that `at_step` is judged for.
    step: Option<u8>,
    pub logins: Logins,
    /// By Squid's name for each helper: ours, and whether it needs a login.
    pub externals: HashMap<String, (Option<String>, bool)>,
}

#[derive(Default)]
pub struct Logins {
    pub are_on: bool,
    /// Whether every name arrives in lower case.
    pub are_lower_case: bool,
    /// Whether our rules tell `Ann` from `ann`.
    pub are_exact: bool,
}

impl<'a> Acls<'a> {
    pub fn new(conf: &'a Conf) -> Self {
        let mut lines = HashMap::<_, Vec<_>>::new();
        for line in conf.take(&["acl"]) {
            lines.entry(line.word(0).to_lowercase()).or_default().push(line);
        }
        let (built, logins, externals) = Default::default();
        Self { conf, lines, built, depth: 0, step: None, logins, externals }
    }

    pub fn set_step(&mut self, step: Option<u8>) {
        self.step = step;
        self.built.clear();
    }

    /// The lines of the ACL that a word of a rule names.
    pub fn lines_of(&self, word: &str) -> &[&'a Line] {
        self.lines.get(&word.trim_start_matches('!').to_lowercase()).map_or(&[], Vec::as_slice)
    }

    /// That all the ACLs named in `words` of `line` hold.
    pub fn all(&mut self, line: &Line, words: &[String]) -> Expr {
        let all = Expr::all(words.iter().map(|word| self.term(line, word)).collect::<Vec<_>>());
        bounded(line, all)
    }

    fn term(&mut self, line: &Line, word: &str) -> Expr {
        let name = word.strip_prefix('!').unwrap_or(word);
        let key = name.to_lowercase();
        let expr = match self.built.get(&key) {
            Some(expr) => expr.clone(),
            None if self.depth >= MAX_DEPTH => unknown(line, "ACLs are nested too deeply"),
            None => {
                self.built.insert(key.clone(), unknown(line, format!("the acl {name} is part of itself")));
                self.depth += 1;
                let expr = Expr::named(name, self.build(line, name, &key));
                self.depth -= 1;
                self.built.insert(key, expr.clone());
                expr
            }
        };
        if name.len() < word.len() { expr.not() } else { expr }
    }

    fn build(&mut self, user: &Line, name: &str, key: &str) -> Expr {
        let texts = |key, texts| Expr::texts(user.id, key, texts);
        let mut parts = Vec::from_iter(match key {
            "all" => return Expr::Const(true),
            // Squid's own status pages, which we do not have.
            "manager" => Some(Expr::Const(false)),
            "localhost" => Some(texts("clients", &["127.0.0.1", "::1"])),
            "to_localhost" => Some(texts("networks", &["127.0.0.0/8", "0.0.0.0", "::1", "::"])),
            "to_linklocal" => Some(texts("networks", &["169.254.0.0/16", "fe80::/10"])),
            "connect" => Some(texts("methods", &["CONNECT"])),
            _ => None,
        });
        for line in self.lines_of(key).to_vec() {
            let expr = match line.words.iter().skip(1).try_for_each(|word| text::require_unicode(word)) {
                Ok(()) => self.read(line),
                Err(cause) => unknown(line, cause),
            };
            parts.push(expr);
        }
        if parts.is_empty() {
            return unknown(user, format!("no acl is named {name}"));
        }
        bounded(user, merged(parts))
    }

    fn read(&mut self, line: &Line) -> Expr {
        let (kind, words) = (line.word(1).to_lowercase(), line.words_from(2));
        let test = |key: &str, texts: &[&str]| Expr::texts(line.id, key, texts);
        let header = |acls: &Self, table: &str, name: &str, words| match HeaderName::try_from(name) {
            Ok(_) => acls.list::<Patterns>(line, &format!("{table}.{}", output::key(name)), words),
            Err(_) => unknown(line, format!("{name:?} is not the name of a header")),
        };
        match kind.as_str() {
            "src" => self.addresses(line, "clients"),
            "dst" => self.addresses(line, "networks"),
            "myip" | "localip" => self.addresses(line, "listen_addresses"),
            "dstdomain" | "ssl::server_name" => self.list::<Domains>(line, "domains", words),
            "dstdom_regex" | "ssl::server_name_regex" => self.list::<Patterns>(line, "host_regex", words),
            "url_regex" => self.list::<Patterns>(line, "url_regex", words),
            "urlpath_regex" => self.list::<Patterns>(line, "path_regex", words),
            "port" => self.list::<Ports>(line, "ports", words),
            "myport" | "localport" => self.list::<Ports>(line, "listen_ports", words),
            "myportname" => self.named_ports(line, words),
            "http_status" => self.list::<Statuses>(line, "statuses", words),
            "method" => self.each_word(line, |word| match Method::try_from(word) {
                Ok(_) => test("methods", &[&word.to_uppercase()]),
                Err(_) => unknown(line, format!("{word:?} is not a method")),
            }),
            "proto" => self.each_word(line, |word| match word.to_lowercase().as_str() {
                scheme @ ("http" | "https") => test("url_regex", &[&format!("^{scheme}://")]),
                _ => Expr::Const(false),
            }),
            "hier_code" => self.each_word(line, |word| match word.trim_start_matches("HIER_") {
                "DIRECT" | "ORIGINAL_DST" => test("next_hop", &["origin"]),
                "NONE" => test("next_hop", &["none"]),
                "FIRSTUP_PARENT" | "DEFAULT_PARENT" => test("next_hop", &["parent"]),
                _ => unknown(line, format!("Reprise never logs {word}")),
            }),
            "time" => times(line, &self.expanded(line)),
            "browser" => header(self, "headers", "User-Agent", words),
            "referer_regex" => header(self, "headers", "Referer", words),
            "req_mime_type" => header(self, "headers", "Content-Type", words),
            "rep_mime_type" => header(self, "response_headers", "Content-Type", words),
            "req_header" => header(self, "headers", line.word(2), line.words_from(3)),
            "rep_header" => header(self, "response_headers", line.word(2), line.words_from(3)),
            "proxy_auth" => self.users(line),
            "proxy_auth_regex" => after_login(line, self.list::<Patterns>(line, "user_regex", words)),
            "external" => self.external(line),
            "any-of" => Expr::any(words.iter().map(|word| self.term(line, word)).collect::<Vec<_>>()),
            "all-of" => self.all(line, words),
            "at_step" if let Some(step) = self.step => Expr::Const(line.has(&format!("SslBump{step}"))),
            "transaction_initiator" => Expr::Const(line.has("client") || line.has("all")),
            _ => unknown(line, format!("Reprise has no counterpart to the type {kind:?}")),
        }
    }

    /// The words of a line, with those of the files that it names.
    fn expanded(&self, line: &Line) -> Option<Vec<String>> {
        let mut words = Vec::new();
        for word in line.words_from(2) {
            match word.starts_with(['"', '\'']) {
                true => words.extend(entries(&self.conf.read(&self.conf.absolute(word))?).map(String::from)),
                false => words.push(word.clone()),
            }
        }
        Some(words)
    }

    fn each_word(&self, line: &Line, read: impl Fn(&str) -> Expr) -> Expr {
        match self.expanded(line) {
            Some(words) => merged(words.iter().map(|word| read(word)).collect()),
            None => unknown(line, "its file cannot be read"),
        }
    }

    fn list<L: List>(&self, line: &Line, key: &str, words: &[String]) -> Expr {
        let (mut values, mut others, mut ignore_case) = (Vec::new(), Vec::new(), false);
        let is_regex = key.ends_with("_regex") || key.contains("headers.");
        for word in words {
            match word.as_str() {
                "-i" | "+i" => ignore_case = word == "-i",
                "-n" | "--" | "--client-requested" | "--consensus" | "--server-provided" => {}
                _ if word.starts_with(['"', '\'']) => {
                    match self.file::<L>(line, word, is_regex && ignore_case) {
                        Ok(value) => values.push(value),
                        Err(cause) => others.push(unknown(line, cause)),
                    }
                }
                _ => match translate::<L>(word) {
                    Ok(Some(entry)) if is_regex && ignore_case => {
                        values.push(Value::Text(format!("(?i){entry}")))
                    }
                    Ok(Some(entry)) => values.push(Value::Text(entry)),
                    Ok(None) => {
                        self.conf.note(line, format!("{word} matches nothing in Squid, so it is left out"))
                    }
                    Err(cause) => others.push(unknown(line, cause)),
                },
            }
        }
        Expr::any((!values.is_empty()).then(|| Expr::test(line.id, key, values)).into_iter().chain(others))
    }

    /// `squid = true` is left out where it would change nothing.
    fn file<L: List>(&self, line: &Line, word: &str, ignore_case: bool) -> Result<Value, String> {
        let path = self.conf.needed_file(line, word);
        let text = self.conf.read(&path);
        let mut is_plain = text.is_some();
        for entry in entries(text.as_deref().unwrap_or("")) {
            let ours = match entry {
                "-i" | "+i" => None,
                _ => translate::<L>(entry).map_err(|cause| format!("{path}: {cause}"))?,
            };
            is_plain &=
                ours.as_deref() == Some(entry) && !entry.contains([' ', '\t', '#', ';', ',', '!', '"', '\'']);
        }
        let mut fields = vec![output::field("file", string(&path))];
        fields.extend(ignore_case.then(|| output::field("ignore_case", true)));
        fields.extend((!is_plain).then(|| output::field("squid", true)));
        Ok(Value::File(output::inline_table(&fields)))
    }

    fn addresses(&self, line: &Line, key: &str) -> Expr {
        const EVERYONE: [&str; 5] = ["all", "0/0", "0.0.0.0/0", "0.0.0.0/0.0.0.0", "0.0.0.0-255.255.255.255"];
        if EVERYONE.iter().any(|word| line.words_from(2).iter().any(|own| own == word)) {
            return Expr::Const(true);
        }
        let spell = |word: &String| match word.as_str() {
            "ipv4" => "0.0.0.0/0".to_owned(),
            "ipv6" => "::/0".to_owned(),
            _ => word.clone(),
        };
        let networks =
            self.list::<Networks>(line, key, &line.words_from(2).iter().map(spell).collect::<Vec<_>>());
        match key == "networks" && line.has("-n") {
            true => Expr::all([Expr::texts(line.id, "host_regex", &[r"^([0-9.]+|\[.*)$"]), networks]),
            false => networks,
        }
    }

    /// A port without `name=` is named as it is written.
    fn named_ports(&self, acl: &Line, names: &[String]) -> Expr {
        let lines =
            self.conf.lines().iter().filter(|line| matches!(line.name.as_str(), "http_port" | "https_port"));
        let named = lines
            .filter(|line| names.iter().any(|name| name == line.option(&["name"]).unwrap_or(line.word(0))));
        let each = named.map(|line| {
            let (host, port) = line.word(0).rsplit_once(':').unwrap_or(("", line.word(0)));
            let address = match host.trim_matches(['[', ']']) {
                "" | "0.0.0.0" | "::" => Expr::Const(true),
                "localhost" => Expr::texts(acl.id, "listen_addresses", &["127.0.0.1", "::1"]),
                address => self.list::<Networks>(acl, "listen_addresses", &[address.to_owned()]),
            };
            Expr::all([address, self.list::<Ports>(acl, "listen_ports", &[port.to_owned()])])
        });
        merged(each.collect())
    }

    fn users(&self, line: &Line) -> Expr {
        let anyone = Expr::texts(line.id, "users", &["*"]);
        if line.words_from(2).iter().any(|word| word == "REQUIRED") {
            return anyone;
        }
        let (ignores_case, mut words) = (line.has("-i"), line.words_from(2).to_vec());
        if self.logins.are_exact && ignores_case {
            let Some(names) = self.expanded(line) else {
                return Expr::all([anyone, unknown(line, "its file cannot be read")]);
            };
            let patterns = names
                .iter()
                .filter(|name| *name != "-i")
                .map(|name| format!("(?i)^{}$", regex::escape(name)));
            return Expr::test(line.id, "user_regex", patterns.map(Value::Text).collect());
        }
        words.retain(|word| {
            let is_dead = self.logins.are_lower_case
                && !ignores_case
                && unquoted(word) == word
                && word.contains(char::is_uppercase);
            if is_dead {
                self.conf
                    .note(line, format!("{word} matches nobody in Squid, which puts names in lower case"));
            }
            !is_dead
        });
        after_login(line, self.list::<Users>(line, "users", &words))
    }

    fn external(&self, line: &Line) -> Expr {
        let helper = self.externals.get(line.word(2));
        match (helper, self.expanded(line)) {
            (Some((Some(name), _)), Some(words)) => {
                let arguments = words.into_iter().skip(1).map(Value::Text).collect();
                Expr::test(line.id, &format!("external.{name}"), arguments)
            }
            _ => {
                let login = helper.filter(|(_, login)| *login).map(|_| Expr::texts(line.id, "users", &["*"]));
                Expr::all(
                    login.into_iter().chain([unknown(line, "its helper, or its file, is not carried over")]),
                )
            }
        }
    }
}

pub fn unknown(line: &Line, why: impl AsRef<str>) -> Expr {
    Expr::Unknown(line.id, why.as_ref().into())
}

/// Even an ACL that matches nobody asks for a login.
fn after_login(line: &Line, users: Expr) -> Expr {
    if users.asks() { users } else { Expr::all([Expr::texts(line.id, "users", &["*"]), users]) }
}

pub fn bounded(line: &Line, expr: Expr) -> Expr {
    if expr.size() > MAX_SIZE { unknown(line, "its condition has too many parts") } else { expr }
}

/// Our spelling of an entry, checked as the configuration will check it.
fn translate<L: List>(word: &str) -> Result<Option<String>, String> {
    L::from_squid(word)?.map(|entry| L::default().add(&entry).map(|()| entry)).transpose()
}

fn entries(text: &str) -> impl Iterator<Item = &str> {
    let lines = text.lines().map(|line| line.split(" #").next().unwrap_or("").trim());
    lines.filter(|line| !line.is_empty() && !line.starts_with('#'))
}

/// That any of `parts` holds, with the tests of one key as one.
fn merged(parts: Vec<Expr>) -> Expr {
    let mut lists = Vec::<(usize, String, Vec<Value>)>::new();
    let mut others = Vec::new();
    for part in
        parts.into_iter().flat_map(|part| if let Expr::Any(inner) = part { inner } else { vec![part] })
    {
        match part {
            // A helper's arguments are one question, not alternatives. And order matters once a part asks.
            Expr::Test(test)
                if !test.key.starts_with("external")
                    && others.iter().all(|other| matches!(other, Expr::Unknown(..) | Expr::Const(false))) =>
            {
                match lists.iter_mut().find(|(_, key, _)| *key == test.key) {
                    Some((.., values)) => values.extend_from_slice(&test.values),
                    None => lists.push((test.line, test.key.clone(), test.values.clone())),
                }
            }
            other => others.push(other),
        }
    }
    let tests = lists.into_iter().map(|(line, key, mut values)| {
        let mut seen = HashSet::new();
        values.retain(|value| seen.insert(value.clone()));
        Expr::test(line, &key, values)
    });
    Expr::any(tests.chain(others))
}

/// Days such as `MTWHF`, each perhaps followed by a span such as `08:00-17:00`.
fn times(line: &Line, words: &Option<Vec<String>>) -> Expr {
    let Some(words) = words else { return unknown(line, "its file cannot be read") };
    let (mut periods, mut days) = (Vec::new(), Vec::new());
    let on =
        |days: &[&str]| if days.is_empty() { Expr::Const(true) } else { Expr::texts(line.id, "days", days) };
    for word in words.iter().flat_map(|words| words.split_whitespace()) {
        if word.starts_with(|c: char| c.is_ascii_digit()) {
            let Some(span) = span(word) else {
                return unknown(line, format!("{word} is not a span within one day"));
            };
            periods
                .push(Expr::all([on(&std::mem::take(&mut days)), Expr::texts(line.id, "hours", &[&span])]));
            continue;
        }
        for letter in word.replace("MTWHF", "D").chars().filter(|&letter| letter != '-') {
            let names = ["sun", "mon", "tue", "wed", "thu", "fri", "sat", "mon-fri"];
            let Some(place) = "SMTWHFAD".find(letter) else {
                return unknown(line, format!("{letter} is not a day"));
            };
            days.push(names[place]);
        }
    }
    periods.extend((!days.is_empty()).then(|| on(&days)));
    Expr::any(periods)
}

/// Squid's span includes its last minute, and ours does not.
fn span(word: &str) -> Option<String> {
    let minutes = |time: &str| {
        let (hour, minute) = time.split_once(':')?;
        Some(u32::from(hour.parse::<u8>().ok()?) * 60 + u32::from(minute.parse::<u8>().ok()?))
    };
    let (from, to) = word.split_once('-')?;
    let (from, to) = (minutes(from)?, (minutes(to)? + 1).min(24 * 60));
    (from < to).then(|| format!("{:02}:{:02}-{:02}:{:02}", from / 60, from % 60, to / 60, to % 60))
}
