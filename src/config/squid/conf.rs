//! The lines of a `squid.conf` and of the files that it includes, and the remarks made about them.

use std::cell::{Cell, RefCell};
use std::collections::BTreeSet;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use regex::Regex;

use crate::text;

/// Squid's own limit.
const MAX_DEPTH: usize = 16;
const MAX_FILES: usize = 10_000;
/// Directives whose lines are `allow|deny ACL...`, and decide who gets what.
const ACCESS_LISTS: [&str; 7] = [
    "http_access",
    "http_access2",
    "adapted_http_access",
    "http_reply_access",
    "miss_access",
    "url_rewrite_access",
    "proxy_protocol_access",
];

pub struct Conf {
    pub path: PathBuf,
    lines: Vec<Line>,
    may_read: bool,
    files_read: usize,
    /// By line, with whether something was lost.
    remarks: RefCell<BTreeSet<(usize, bool, String)>>,
}

pub struct Line {
    /// Its place among all lines.
    pub id: usize,
    /// The directive, in lower case.
    pub name: String,
    /// What follows the directive. A word in double quotes keeps them, and its blanks.
    pub words: Vec<String>,
    /// The same, as it was written.
    pub text: String,
    file: PathBuf,
    number: usize,
    is_taken: Cell<bool>,
}

pub struct Remark {
    pub text: String,
    pub is_loss: bool,
}

impl Conf {
    pub fn parse(path: &Path, text: &str, may_read: bool) -> Self {
        let mut conf = Self {
            path: path.into(),
            lines: Vec::new(),
            may_read,
            files_read: 0,
            remarks: RefCell::default(),
        };
        conf.add_file(path, text, 0);
        conf
    }

    /// The lines with any of these directives, for which the caller now answers.
    pub fn take(&self, names: &[&str]) -> Vec<&Line> {
        let lines: Vec<_> = self.lines.iter().filter(|line| names.contains(&line.name.as_str())).collect();
        lines.iter().for_each(|line| line.is_taken.set(true));
        lines
    }

    /// Of a directive whose last line counts.
    pub fn last(&self, names: &[&str]) -> Option<&Line> {
        self.take(names).pop()
    }

    /// The last line of a directive, if it says `value`.
    pub fn says(&self, name: &str, value: &str) -> Option<&Line> {
        self.last(&[name]).filter(|line| line.word(0).eq_ignore_ascii_case(value))
    }

    pub fn lines(&self) -> &[Line] {
        &self.lines
    }

    pub fn left_over(&self) -> impl Iterator<Item = &Line> {
        self.lines.iter().filter(|line| !line.is_taken.get())
    }

    /// Says that some or all of what `line` does is not carried over.
    pub fn lose(&self, line: &Line, why: impl AsRef<str>) {
        self.remarks.borrow_mut().insert((line.id, true, why.as_ref().to_owned()));
    }

    pub fn note(&self, line: &Line, text: impl AsRef<str>) {
        self.remarks.borrow_mut().insert((line.id, false, text.as_ref().to_owned()));
    }

    /// No remark quotes its whole line, which may hold a password.
    pub fn remarks(&self) -> Vec<Remark> {
        let remark = |&(id, is_loss, ref text): &(usize, bool, String)| {
            let Line { file, number, name, .. } = &self.lines[id];
            let kind = if is_loss { "not carried over" } else { "note" };
            let text = format!("{}:{number}: {kind}: {name}: {text}", file.display());
            Remark { text: text.replace(char::is_control, "?"), is_loss }
        };
        self.remarks.borrow().iter().map(remark).collect()
    }

    /// A path that stays right wherever the TOML is put.
    pub fn absolute(&self, word: &str) -> String {
        let path = self.path.parent().unwrap_or(Path::new("")).join(unquoted(word));
        std::path::absolute(&path).unwrap_or(path).display().to_string()
    }

    /// The same, with a note if nothing is there.
    pub fn needed_file(&self, line: &Line, word: &str) -> String {
        let path = self.absolute(word);
        if !(self.may_read && Path::new(&path).exists()) {
            self.note(
                line,
                format!("{path} is missing on this machine, and must be there before Reprise starts"),
            );
        }
        path
    }

    pub fn read(&self, path: &str) -> Option<String> {
        let path = Path::new(path);
        (self.may_read && path.is_file()).then(|| text::read_file(path).ok())?
    }

    fn add_file(&mut self, path: &Path, text: &str, depth: usize) {
        // For each open `if`, whether its lines count.
        let mut branches: Vec<bool> = Vec::new();
        for (number, text) in joined_lines(text) {
            let text = text.replace("${process_number}", "1").replace("${service_name}", "squid");
            let line = Line::new(self.lines.len(), path, number, &text.replace("${process_name}", "squid"));
            let is_skipped = branches.contains(&false);
            match (line.name.as_str(), branches.last_mut()) {
                ("if", _) if let Some(holds) = condition(&line.words) => branches.push(holds),
                ("else", Some(holds)) => *holds = !*holds,
                ("endif", Some(_)) => drop(branches.pop()),
                _ if is_skipped => {}
                ("include", _) => line.words.iter().for_each(|pattern| self.include(&line, pattern, depth)),
                (name, _) if ACCESS_LISTS.contains(&name) && line.is_harmless_slip() => {
                    let id = self.add_taken(&line, &format!("{name} (skipped)"));
                    self.note(
                        &self.lines[id],
                        "Squid skips a line without allow or deny, in lower case, and an ACL",
                    );
                }
                (name, _)
                    if name != "acl"
                        && !name.ends_with("_access")
                        && line.words.iter().any(|word| text::require_unicode(word).is_err()) =>
                {
                    let id = self.add_taken(&line, "(unreadable)");
                    self.lose(
                        &self.lines[id],
                        format!("this {name} line is not valid UTF-8; save the file as UTF-8"),
                    );
                }
                _ => self.lines.push(line),
            }
        }
    }

    /// An `include` stays among the lines only if it failed, since it may have held denials.
    fn include(&mut self, line: &Line, word: &str, depth: usize) {
        let pattern = line.file.parent().unwrap_or(Path::new("")).join(unquoted(word));
        let is_glob = word.contains(['*', '?', '[']);
        let paths = if !is_glob {
            vec![pattern.clone()]
        } else if self.may_read {
            match glob(&pattern) {
                Ok(paths) => paths,
                Err(error) => return self.lose_include(line, &pattern, &error.to_string()),
            }
        } else {
            Vec::new()
        };
        if paths.is_empty() && !(self.may_read && pattern.parent().is_some_and(Path::is_dir)) {
            let id = self.add_taken(line, "include (no files)");
            self.note(
                &self.lines[id],
                format!("nothing matches {word} on this machine; if Squid's has such files, import there"),
            );
        }
        for path in paths {
            self.files_read += 1;
            let text = match depth < MAX_DEPTH && self.files_read < MAX_FILES {
                true if self.may_read && path.is_file() => {
                    text::read_file(&path).map_err(|error| error.to_string())
                }
                true => Err("there is no such file".into()),
                false => Err("the files include each other without end".into()),
            };
            match text {
                Ok(text) => self.add_file(&path, &text, depth + 1),
                Err(cause) => {
                    self.lose_include(line, &path, &cause);
                    if self.files_read >= MAX_FILES {
                        return;
                    }
                }
            }
        }
    }

    fn lose_include(&mut self, line: &Line, path: &Path, cause: &str) {
        let id = self.add_taken(line, "include");
        self.lose(
            &self.lines[id],
            format!("cannot read {}: {cause}; a deny rule stands in for it", path.display()),
        );
    }

    fn add_taken(&mut self, line: &Line, name: &str) -> usize {
        let id = self.lines.len();
        self.lines.push(Line::new(id, &line.file, line.number, &format!("include {}", line.text)));
        self.lines[id].name = name.into();
        self.lines[id].is_taken.set(true);
        id
    }
}

impl Line {
    fn new(id: usize, file: &Path, number: usize, text: &str) -> Self {
        let (name, text) = text.split_once(char::is_whitespace).unwrap_or((text, ""));
        let (name, text) = (name.to_lowercase(), text.trim().to_owned());
        let mut words = split_words(&text, name != "acl");
        for word in words.iter_mut().filter(|_| name == "acl") {
            // The way to name a file where quotes mean text.
            if let Some(file) = word.strip_prefix("parameters(").and_then(|rest| rest.strip_suffix(')')) {
                *word = file.to_owned();
            }
        }
        Self { id, name, words, text, file: file.into(), number, is_taken: Cell::new(false) }
    }

    /// Whether Squid skips this access line, and it can have been meant to deny nothing. Other slips are reported.
    fn is_harmless_slip(&self) -> bool {
        match (self.word(0), self.words.len()) {
            ("allow" | "deny", count) => count == 1,
            (action, _) => action.eq_ignore_ascii_case("allow"),
        }
    }

    /// Empty if there is none.
    pub fn word(&self, place: usize) -> &str {
        self.words.get(place).map_or("", String::as_str)
    }

    pub fn words_from(&self, place: usize) -> &[String] {
        self.words.get(place..).unwrap_or_default()
    }

    /// What follows the first `count` words, as it was written.
    pub fn text_after(&self, count: usize) -> &str {
        (0..count).fold(self.text.as_str(), |rest, place| {
            rest.strip_prefix(self.word(place)).unwrap_or("").trim_start()
        })
    }

    pub fn has(&self, word: &str) -> bool {
        self.words.iter().any(|own| own.eq_ignore_ascii_case(word))
    }

    /// The value of `key=`, under any of its names.
    pub fn option(&self, keys: &[&str]) -> Option<&str> {
        let mut options = self.words.iter().filter_map(|word| word.split_once('='));
        options.find(|(key, _)| keys.contains(key)).map(|(_, value)| unquoted(value))
    }

    /// For a comment above what the line became.
    pub fn quote(&self) -> String {
        let file = self.file.file_name().unwrap_or_default().display();
        format!("{file}:{}: {} {}", self.number, self.name, self.words.join(" "))
    }
}

pub fn unquoted(word: &str) -> &str {
    ['"', '\''].into_iter().find_map(|quote| word.strip_prefix(quote)?.strip_suffix(quote)).unwrap_or(word)
}

/// Each line with its number, joined to the next if it ends in a backslash.
fn joined_lines(text: &str) -> Vec<(usize, String)> {
    let (mut lines, mut continues) = (Vec::<(usize, String)>::new(), false);
    for (line, number) in text.lines().map(str::trim).zip(1..) {
        if line.is_empty() || line.starts_with('#') {
            continue;
        }
        let text = line.strip_suffix('\\').unwrap_or(line);
        match lines.last_mut().filter(|_| continues) {
            Some((_, start)) => *start += text,
            None => lines.push((number, text.to_owned())),
        }
        continues = text.len() < line.len();
    }
    lines
}

/// Up to a word that starts with `#`. With `in_options`, quotes may also start after `=`.
fn split_words(text: &str, in_options: bool) -> Vec<String> {
    let (mut words, mut rest) = (Vec::new(), text.trim_start());
    while !rest.is_empty() && !rest.starts_with('#') {
        let end_from =
            |start: usize| rest[start..].find(char::is_whitespace).map_or(rest.len(), |at| start + at);
        let word = &rest[..end_from(0)];
        let opening = word.find('"').filter(|&at| at == 0 || in_options && word[..at].ends_with('='));
        let is_closing = |at: &usize| !rest[..*at].ends_with('\\');
        let closing = opening.and_then(|start| {
            rest.match_indices('"').map(|(at, _)| at).filter(|&at| at > start).find(is_closing)
        });
        let end = end_from(closing.unwrap_or(0));
        words.push(rest[..end].to_owned());
        rest = rest[end..].trim_start();
    }
    words
}

/// Squid knows `true`, `false` and the equality of two numbers.
fn condition(words: &[String]) -> Option<bool> {
    match words.concat().as_str() {
        "true" => Some(true),
        "false" => Some(false),
        text => {
            text.split_once('=').and_then(|(a, b)| Some(a.parse::<i64>().ok()? == b.parse::<i64>().ok()?))
        }
    }
}

/// The files that a shell pattern names, in order.
fn glob(pattern: &Path) -> io::Result<Vec<PathBuf>> {
    let is_absent =
        |error: &io::Error| matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory);
    let mut paths = vec![PathBuf::new()];
    for part in pattern.iter().map(|part| part.to_string_lossy()) {
        if !part.contains(['*', '?', '[']) {
            paths.iter_mut().for_each(|path| path.push(&*part));
            continue;
        }
        let mut source = regex::escape(&part);
        for (shell, regex) in
            [(r"\*", ".*"), (r"\?", "."), (r"\[!", "[^"), (r"\[", "["), (r"\]", "]"), (r"\-", "-")]
        {
            source = source.replace(shell, regex);
        }
        let Ok(regex) = Regex::new(&format!("^{source}$")) else { return Ok(Vec::new()) };
        let matches = |name: &str| regex.is_match(name) && (part.starts_with('.') || !name.starts_with('.'));
        for folder in std::mem::take(&mut paths) {
            let entries = match Path::new(".").join(&folder).read_dir() {
                Err(error) if is_absent(&error) => continue,
                entries => entries?,
            };
            for entry in entries {
                let name = entry?.file_name();
                paths.extend(matches(&name.to_string_lossy()).then(|| folder.join(name)));
            }
        }
    }
    // A file that cannot be looked at stays, and fails when it is read.
    paths.retain(|path| path.metadata().map_or_else(|error| !is_absent(&error), |found| found.is_file()));
    paths.sort();
    Ok(paths)
}
