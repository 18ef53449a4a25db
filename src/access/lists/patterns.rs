//! A set of regular expressions, searched for in one pass.

use std::fmt;

use regex::bytes::{RegexSet, RegexSetBuilder};

use super::list::{List, Syntax};

const MAX_COMPILED: usize = 256 << 20;
/// For each thread, and taken only as it is needed. With too little, a large set falls back on a
/// search that is a hundred times slower.
const MAX_STATE_CACHE: usize = 32 << 20;

#[derive(Clone, Default)]
pub struct Patterns {
    sources: Vec<String>,
    /// `None` while there are no sources.
    set: Option<RegexSet>,
}

impl Patterns {
    /// Of patterns that are known to be valid.
    pub(in crate::access) fn from_sources(sources: Vec<String>) -> Result<Self, String> {
        let mut patterns = Self { sources, set: None };
        patterns.finish().map(|()| patterns)
    }

    pub fn sources(&self) -> &[String] {
        &self.sources
    }

    pub fn is_match(&self, text: &[u8]) -> bool {
        self.set.as_ref().is_some_and(|set| set.is_match(text))
    }

    /// The places of the patterns that match.
    pub(in crate::access) fn matches(&self, text: &[u8]) -> impl Iterator<Item = usize> {
        self.set.as_ref().filter(|set| set.is_match(text)).map(|set| set.matches(text)).into_iter().flatten()
    }
}

/// A decoded URL can hold any byte, a line break included.
fn compile<S: AsRef<str>>(sources: &[S]) -> Result<RegexSet, String> {
    let mut builder = RegexSetBuilder::new(sources);
    builder.unicode(false).dot_matches_new_line(true);
    builder.size_limit(MAX_COMPILED).dfa_size_limit(MAX_STATE_CACHE).build().map_err(|error| {
        error.to_string().lines().last().unwrap_or_default().trim_start_matches("error: ").to_owned()
    })
}

impl List for Patterns {
    const SYNTAX: Syntax = Syntax::Verbatim;

    fn add(&mut self, entry: &str) -> Result<(), String> {
        if entry.is_empty() {
            return Err("an empty pattern would match everything; write '^' if that is meant".into());
        }
        compile(&[entry]).map_err(|cause| format!("'{entry}' is not a regular expression: {cause}"))?;
        self.sources.push(entry.to_owned());
        Ok(())
    }

    fn from_squid(entry: &str) -> Result<Option<String>, String> {
        from_posix(entry)
    }

    fn finish(&mut self) -> Result<(), String> {
        self.set = (!self.sources.is_empty()).then(|| compile(&self.sources)).transpose()?;
        Ok(())
    }
}

impl fmt::Debug for Patterns {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} patterns", self.sources.len())
    }
}

/// Translates an extended regular expression as glibc reads it, and so as Squid does.
/// `None` if glibc refuses it, in which case Squid goes on without it.
pub fn from_posix(pattern: &str) -> Result<Option<String>, String> {
    let (mut output, mut rest) = (String::new(), pattern);
    let (mut depth, mut can_repeat) = (0_usize, false);
    while let Some(c) = take(&mut rest) {
        let mut repeatable = true;
        match c {
            '*' | '+' | '?' | '{' if !can_repeat => return Ok(None),
            // Here a second repetition repeats the first, where we would read it as making that lazy.
            '?' if output.ends_with('+') && !output.ends_with("\\+") => {
                output.pop();
                output.push('*');
            }
            '{' => {
                let Some((counts, after)) = rest.split_once('}') else { return Ok(None) };
                if counts.is_empty() || !counts.bytes().all(|byte| byte.is_ascii_digit() || byte == b',') {
                    return Ok(None);
                }
                output += &format!("{{{}{counts}}}", if counts.starts_with(',') { "0" } else { "" });
                if after.starts_with('?') {
                    output += "{0,1}";
                }
                rest = after.strip_prefix('?').unwrap_or(after);
            }
            '\\' => match take(&mut rest) {
                None => return Ok(None),
                Some('1'..='9') => return Err(format!("'{pattern}' has a back-reference")),
                Some('`') => output.push('^'),
                Some('\'') => output.push('$'),
                Some(c @ ('w' | 'W' | 's' | 'S' | 'b' | 'B' | '<' | '>')) => output.extend(['\\', c]),
                Some(c) if "\\.+*?()|[]{}^$".contains(c) => output.extend(['\\', c]),
                Some(c) => output.push(c),
            },
            '[' => match bracket(&mut rest) {
                Some(class) => output += &class,
                None => return Ok(None),
            },
            ')' if depth == 0 => output += "\\)",
            '}' | ']' => output.extend(['\\', c]),
            c => {
                depth = depth + usize::from(c == '(') - usize::from(c == ')');
                repeatable = !matches!(c, '(' | '|' | '^' | '$');
                output.push(c);
            }
        }
        can_repeat = repeatable;
    }
    Ok((depth == 0).then_some(output))
}

/// The rest of a bracket expression, in which POSIX has no escapes.
fn bracket(rest: &mut &str) -> Option<String> {
    let mut class = String::from("[");
    if rest.starts_with('^') {
        class.extend(take(rest));
    }
    let start = class.len();
    loop {
        let is_first = class.len() == start;
        match take(rest)? {
            ']' if !is_first => return Some(class + "]"),
            '[' if rest.starts_with(':') => {
                let (name, after) = rest.split_once(":]")?;
                class += &format!("[{name}:]");
                *rest = after;
            }
            '-' if !is_first && !class.ends_with('-') && !rest.starts_with(']') => class.push('-'),
            c @ ('\\' | '[' | ']' | '&' | '~' | '-' | '^') => class.extend(['\\', c]),
            c => class.push(c),
        }
    }
}

fn take(rest: &mut &str) -> Option<char> {
    let c = rest.chars().next()?;
    *rest = &rest[c.len_utf8()..];
    Some(c)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_posix_pattern_keeps_its_meaning() {
        for (posix, matched, unmatched) in [
            (r"\/a\.b(|\.gz)$", "/a.b", "/axb"),
            (r"^[\.]$", "\\", "a"),
            (r"^[]a-c-]+$", "]b-", "d"),
            (r"^[^[:digit:]&&]$", "a", "&"),
            (r"^\d$", "d", "1"),
            (r"^ab+?$", "a", "b"),
            (r"^a{2}?b{,1}$", "b", "ab"),
            (r"a)}]", "a)}]", "a"),
            (r"\<ad\>", "/ad/", "/bad/"),
            ("a.b", "a\nb", "ab"),
        ] {
            let patterns = Patterns::of(&[&from_posix(posix).unwrap().unwrap()]);
            assert!(patterns.is_match(matched.as_bytes()), "{posix}");
            assert!(!patterns.is_match(unmatched.as_bytes()), "{posix}");
        }
    }

    #[test]
    fn what_squid_would_skip_matches_nothing_and_what_we_lack_is_an_error() {
        for posix in ["*.example", "(?i)a", "a(", "[a", "a{", "a\\"] {
            assert_eq!(from_posix(posix), Ok(None), "{posix}");
        }
        assert!(from_posix(r"(a)\1").is_err());
    }
}
