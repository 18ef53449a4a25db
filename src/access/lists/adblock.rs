//! Ad blockers' lists, as far as they speak of whole hosts (AdGuard's DNS filtering syntax).

use super::list::List;

/// Whether the lines of `text` cannot be read one by one, or may be about parts of pages.
pub fn is_filter(text: &str) -> bool {
    text.lines().map(str::trim).any(|line| match line.strip_prefix("||") {
        Some(rest) => !rest.ends_with('^') || rest.contains(['*', '/']),
        None => line.starts_with("@@") || line.starts_with('|') || is_title(line),
    })
}

pub fn is_title(line: &str) -> bool {
    ["[Adblock", "[AdGuard", "[uBlock"].iter().any(|start| line.starts_with(start))
}

/// The rules of one file. Its exceptions apply to no other entry of the list.
#[derive(Default)]
pub struct Filter<L> {
    blocked: L,
    exceptions: L,
    important: L,
    important_exceptions: L,
}

impl<L: List> Filter<L> {
    /// Where the plain lines go.
    pub fn blocked(&mut self) -> &mut L {
        &mut self.blocked
    }

    /// `None` if the line is not in an ad blocker's syntax.
    pub fn add(&mut self, line: &str) -> Option<Result<(), String>> {
        let (is_exception, rule) = line.strip_prefix("@@").map_or((false, line), |rule| (true, rule));
        if !is_exception && !rule.starts_with('/') && !rule.contains(['|', '^', '$']) {
            return None;
        }
        let (pattern, modifiers) =
            rule.rsplit_once('$').filter(|_| !rule.ends_with('/')).unwrap_or((rule, ""));
        let (mut important, mut is_partial) = (false, false);
        for modifier in modifiers.split(',') {
            important |= modifier == "important";
            is_partial |= !matches!(modifier, "" | "important" | "all" | "document" | "doc");
        }
        Some(match (is_exception, important) {
            _ if is_partial => Err(format!("{line:?} is about only some of the requests to a host")),
            (false, false) => add(&mut self.blocked, pattern),
            (false, true) => add(&mut self.important, pattern),
            (true, false) => add(&mut self.exceptions, pattern),
            (true, true) => {
                add(&mut self.exceptions, pattern).and(add(&mut self.important_exceptions, pattern))
            }
        })
    }

    pub fn add_to(self, list: &mut L) {
        list.add_except(self.blocked, self.exceptions);
        list.add_except(self.important, self.important_exceptions);
    }
}

fn add(list: &mut impl List, pattern: &str) -> Result<(), String> {
    let not_a_host = || Err(format!("{pattern:?} is not about whole hosts"));
    if let Some(regex) = pattern.strip_prefix('/').and_then(|rest| rest.strip_suffix('/')) {
        return if regex.is_empty() || regex.contains('/') {
            not_a_host()
        } else {
            list.add_host_pattern(regex)
        };
    }
    let (start, rest) = if let Some(rest) = pattern.strip_prefix("||") {
        (r"(^|\.)", rest)
    } else if let Some(rest) = pattern.strip_prefix('|').or(pattern.strip_prefix("://")) {
        ("^", rest)
    } else {
        ("", pattern)
    };
    let name = rest.trim_end_matches(['^', '|']);
    let is_open = name == rest && name.ends_with(['.', '-', '*']);
    if !name.contains(char::is_alphanumeric)
        || name.contains(|c: char| !c.is_alphanumeric() && !"-_.*".contains(c))
    {
        return not_a_host();
    }
    if start.is_empty() || is_open || name.contains('*') {
        let body = name.to_lowercase().replace('.', r"\.").replace('*', ".*");
        return list.add_host_pattern(&format!("{start}{body}{}", if is_open { "" } else { "$" }));
    }
    list.add(&format!("{}{name}", if start == "^" { "" } else { "." }))
}
