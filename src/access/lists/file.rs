//! Lists kept in files, in the formats in which they are published.

use std::net::IpAddr;
use std::path::PathBuf;

use super::adblock::{self, Filter};
use super::list::{List, Syntax};
use crate::text;

/// A downloaded list often has some junk, which should not hold up the rest. A short list was typed,
/// and a bad line there is a mistake that its author wants to hear about.
const GOOD_LINES_PER_BAD: usize = 100;

/// What hosts files say about the machine itself, ahead of the names they block.
const HOSTS_PREAMBLE: [&str; 4] = ["localhost", "localhost.localdomain", "local", "broadcasthost"];

#[derive(Default)]
pub struct ListFile {
    pub path: PathBuf,
    /// Whether `example.com` and `*.example.com` cover that host and all below it, as category and
    /// wildcard lists intend.
    pub subdomains: bool,
    /// For regular expressions.
    pub ignore_case: bool,
    /// Whether the file means just what it would in a Squid `acl`.
    pub squid: bool,
}

/// How the lines of a file fared.
#[derive(Default)]
struct Tally {
    good: usize,
    bad: usize,
    first_error: Option<String>,
}

impl ListFile {
    /// Adds the file's entries to `list`. Returns a warning if lines were skipped, or there were none.
    pub fn read_into(&self, list: &mut impl List) -> Result<Option<String>, String> {
        let text = text::read_file(&self.path)
            .map_err(|error| format!("cannot read {}: {error}", self.path.display()))?;
        self.add_text(&text, list)
    }

    pub fn add_text<L: List>(&self, text: &str, list: &mut L) -> Result<Option<String>, String> {
        let is_filter = L::SYNTAX == Syntax::Hosts && !self.squid && adblock::is_filter(text);
        let tally = if self.squid {
            self.add_as_squid(text, list)?
        } else if is_filter {
            let mut filter = Filter::default();
            let tally = self.each_line(L::SYNTAX, text, without_comment, |line| {
                filter.add(line).unwrap_or_else(|| self.add_line(line, filter.blocked()))
            });
            filter.add_to(list);
            tally
        } else {
            list.reserve(memchr::memchr_iter(b'\n', text.as_bytes()).count());
            let clean = if L::SYNTAX == Syntax::Verbatim { without_squid_comment } else { without_comment };
            self.each_line(L::SYNTAX, text, clean, |line| self.add_line(line, list))
        };
        // Much of an ad blocker's list is about parts of pages, and Squid passes over what it cannot use.
        let expects_junk = self.squid || is_filter && tally.good > 0;
        match tally.first_error {
            Some(error) if !expects_junk && tally.bad * GOOD_LINES_PER_BAD > tally.good => Err(error),
            Some(error) => Ok(Some(format!("{error} (lines skipped in this file: {})", tally.bad))),
            None => Ok((tally.good == 0).then(|| format!("{} has no entries", self.path.display()))),
        }
    }

    fn each_line(
        &self,
        syntax: Syntax,
        text: &str,
        clean: fn(&str) -> &str,
        mut add: impl FnMut(&str) -> Result<(), String>,
    ) -> Tally {
        let mut tally = Tally::default();
        for (line, number) in text.lines().map(clean).zip(1..).filter(|(line, _)| !line.is_empty()) {
            // A remark may be in any code page, and an address in one fails anyway.
            let readable = if syntax == Syntax::Addresses { Ok(()) } else { text::require_unicode(line) };
            match readable.and_then(|()| add(line)) {
                Ok(()) => tally.good += 1,
                Err(cause) => {
                    tally.bad += 1;
                    tally
                        .first_error
                        .get_or_insert_with(|| format!("{}:{number}: {cause}", self.path.display()));
                }
            }
        }
        tally
    }

    /// An entry that Squid uses and we cannot is an error: without it, a deny rule would let more through.
    fn add_as_squid<L: List>(&self, text: &str, list: &mut L) -> Result<Tally, String> {
        let (mut ignore_case, mut error) = (self.ignore_case, None);
        let tally = self.each_line(L::SYNTAX, text, without_squid_comment, |line| {
            if matches!(line, "-i" | "+i") {
                ignore_case = line == "-i";
                return Ok(());
            }
            let added = L::from_squid(line)
                .and_then(|entry| entry.map(|entry| self.add_entry(&entry, ignore_case, list)).transpose());
            match added {
                Ok(Some(())) => Ok(()),
                Ok(None) => Err(format!("{line:?} matches nothing in Squid, nor here")),
                Err(cause) => Err(error.get_or_insert(cause).clone()),
            }
        });
        error.map_or(Ok(tally), |cause| Err(format!("{}: {cause}", self.path.display())))
    }

    fn add_entry<L: List>(&self, entry: &str, ignore_case: bool, list: &mut L) -> Result<(), String> {
        let name = entry.strip_prefix("*.").unwrap_or(entry);
        let is_plain = || L::SYNTAX != Syntax::Hosts || !name.contains([':', '/']);
        if L::SYNTAX == Syntax::Verbatim && ignore_case {
            list.add(&format!("(?i){entry}"))
        } else if L::HOLDS_HOSTS && self.subdomains && name.starts_with(char::is_alphanumeric) && is_plain() {
            list.add(&format!(".{name}"))
        } else {
            list.add(entry)
        }
    }

    fn add_line<L: List>(&self, line: &str, list: &mut L) -> Result<(), String> {
        let mut add = |entry: &str| self.add_entry(entry, self.ignore_case, list);
        if L::SYNTAX == Syntax::Verbatim {
            return add(line);
        }
        let is_separator = |c: char| c.is_whitespace() || c == ',' || c == ';';
        let mut words = line.split(is_separator).map(unquoted).filter(|word| !word.is_empty()).peekable();
        let Some(first) = words.next() else { return Ok(()) };
        if first == "acl" && words.peek().is_some() {
            let kind = words.nth(1).unwrap_or_default();
            if !matches!(kind, "dstdomain" | "ssl::server_name" | "src" | "dst" | "port" | "proxy_auth") {
                return Err(format!("a Squid acl of type {kind:?} cannot be used as a list"));
            }
            return words.filter(|word| !word.starts_with('-')).try_for_each(add);
        }
        match L::SYNTAX {
            Syntax::Line => add(unquoted(line.trim_end_matches(is_separator))),
            Syntax::Addresses => add_addresses(&[first].into_iter().chain(words).collect::<Vec<_>>(), add),
            // A response policy zone, in which this says that the name does not exist.
            Syntax::Hosts if line.ends_with(" CNAME .") => add(first),
            Syntax::Hosts if let Some(names) = dnsmasq_names(first) => names
                .split('/')
                .try_for_each(|name| add(&format!(".{}", name.trim_start_matches(['*', '.'])))),
            Syntax::Hosts
                if words.peek().is_some_and(|&second| second == first || !is_address(second))
                    && is_address(first) =>
            {
                let is_blocked = |name: &&str| {
                    *name != first && !HOSTS_PREAMBLE.contains(name) && !name.starts_with("ip6-")
                };
                words.filter(is_blocked).try_for_each(add)
            }
            _ => [first].into_iter().chain(words).try_for_each(add),
        }
    }
}

fn is_address(word: &str) -> bool {
    word.split('%').next().is_some_and(|bare| bare.parse::<IpAddr>().is_ok())
}

/// What lies between the first and last slash of `address=/a.example/b.example/0.0.0.0`.
fn dnsmasq_names(word: &str) -> Option<&str> {
    let (option, rest) = word.split_once("=/")?;
    matches!(option, "address" | "local" | "server").then_some(rest.rsplit_once('/')?.0)
}

/// The remark starts at the first word that is not even a mistyped address.
fn add_addresses(words: &[&str], mut add: impl FnMut(&str) -> Result<(), String>) -> Result<(), String> {
    let is_like_address = |word: &&&str| {
        let (dots, colons) = (word.matches('.').count(), word.matches(':').count());
        let is_ipv6 = colons > 2 || word.contains("::");
        let is_ipv4 =
            word.starts_with(|c: char| c.is_ascii_digit()) && (dots > 2 || dots > 0 && word.contains('/'));
        is_ipv4 || is_ipv6 || word.starts_with('/') && !word.starts_with("//")
    };
    match words {
        [first, "-" | "–", last, ..] if is_address(last) => add(&format!("{first}-{last}")),
        // DShield's columns: the first address, the last, and the length of the prefix.
        [first, last, bits, ..] if is_address(last) && bits.parse::<u8>().is_ok() => {
            add(&format!("{first}-{last}"))
        }
        [first, rest @ ..] => {
            [first].into_iter().chain(rest.iter().take_while(is_like_address)).try_for_each(|word| add(word))
        }
        [] => Ok(()),
    }
}

/// To Squid, `#` starts a comment only at the start of a word.
fn without_squid_comment(line: &str) -> &str {
    let starts_word = |&(at, _): &(usize, &str)| at == 0 || line[..at].ends_with(char::is_whitespace);
    line[..line.match_indices('#').find(starts_word).map_or(line.len(), |(at, _)| at)].trim()
}

fn without_comment(line: &str) -> &str {
    let line = line.trim();
    if line.starts_with([';', '!']) || line.starts_with("//") || adblock::is_title(line) {
        return "";
    }
    // `example.com##.banner` hides part of a page in an ad blocker. Cutting it short would block the site.
    match line.split_once('#') {
        Some((entry, rest))
            if rest.starts_with(['#', '@', '?']) && entry.ends_with(char::is_alphanumeric) =>
        {
            line
        }
        Some((entry, _)) => entry.trim_end(),
        None => line,
    }
}

fn unquoted(word: &str) -> &str {
    word.trim_matches(['"', '\'', '“', '”'])
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::access::{Domains, Host, Networks, Patterns, Users};

    fn read<L: List>(text: &str, subdomains: bool) -> Result<(L, Option<String>), String> {
        let mut list = L::default();
        let warning =
            ListFile { path: "list".into(), subdomains, ..Default::default() }.add_text(text, &mut list)?;
        Ok((list, warning))
    }

    #[test]
    fn every_format_gives_the_same_domains() {
        for text in [
            "# title\n\n a.example # why\nB.example",
            "\"a.example\",,\n,,\nb.example;\n",
            "acl bad dstdomain -n a.example b.example\n",
            "127.0.0.1 localhost\nfe80::1%lo0 localhost\n::1 ip6-loopback\n0.0.0.0 0.0.0.0\n0.0.0.0\ta.example b.example",
        ] {
            let (domains, _) = read::<Domains>(text, false).unwrap();
            assert_eq!(domains.patterns(), ["a.example", "b.example"], "{text}");
            assert_eq!(domains.len(), 2, "{text}");
        }
    }

    #[test]
    fn a_plain_name_covers_subdomains_on_request() {
        assert_eq!(read::<Domains>("a.example", true).unwrap().0.patterns(), ["*.a.example", "a.example"]);
    }

    #[test]
    fn a_bad_line_stops_a_short_list_but_not_a_long_one() {
        for line in ["a/b", "a.example##.banner", "acl x url_regex a.example"] {
            assert!(
                read::<Domains>(&format!("a.example\n{line}"), false).unwrap_err().starts_with("list:2: ")
            );
        }
        let (domains, warning) =
            read::<Domains>(&format!("a/b\n{}", "a.example\n".repeat(100)), false).unwrap();
        assert_eq!(domains.len(), 1);
        assert!(warning.unwrap().starts_with("list:1: "));
    }

    fn covered<'a>(domains: &Domains, hosts: &'a str) -> Vec<&'a str> {
        hosts.split(' ').filter(|host| domains.contains(&Host::parse(host).unwrap())).collect()
    }

    #[test]
    fn dns_block_lists_cover_a_name_and_all_below_it() {
        for (text, subdomains) in [
            ("local=/a.example/", false),
            ("address=/.a.example/#", false),
            ("server=/a.example/a.example/", false),
            ("address=/a.example/::", false),
            ("||a.example^$important", false),
            ("a.example CNAME .\n*.a.example CNAME .", false),
            ("*.a.example", true),
        ] {
            assert_eq!(read::<Domains>(text, subdomains).unwrap().0.patterns(), ["*.a.example", "a.example"]);
        }
    }

    #[test]
    fn an_ad_blockers_exceptions_hold_within_their_file() {
        let text = "@@||ok.a.test^|\n||a.test^\n||b.test^$important\n@@||b.test^\n||ad*.c.test^\n/^x[0-9]+\\./\n\
                    |d.test^\n||e.test^$third-party\n||e.test/path\ne.test##.banner\n@@||mine.test^";
        let mut domains = Domains::of(&["mine.test"]);
        let warning = ListFile::default().add_text(text, &mut domains).unwrap().unwrap();
        domains.finish().unwrap();
        assert!(warning.ends_with("skipped in this file: 3)"), "{warning}");
        let (blocked, open) = (
            "w.a.test b.test w.ads.c.test x1.test d.test mine.test",
            "ok.a.test w.ok.a.test c.test bad.c.test w.d.test e.test",
        );
        assert_eq!((covered(&domains, blocked).join(" "), covered(&domains, open)), (blocked.into(), vec![]));
    }

    #[test]
    fn a_remark_may_follow_a_network_but_hides_no_mistake() {
        for line in [
            "192.0.2.0/24 ; B\u{fffd}ro",
            "192.0.2.0/24;SBL1 2024-01-07 09:30:00",
            "192.0.2.0/24\t7",
            "192.0.2.0/25, 192.0.2.0/24 the lab",
            "192.0.2.0 - 192.0.2.255 , 000 , lab",
            "192.0.2.0\t192.0.2.255\t24\t312",
        ] {
            assert_eq!(read::<Networks>(line, false).unwrap().0, Networks::of(&["192.0.2.0/24"]), "{line}");
        }
        for line in ["192.0.2.1 192.0.2.300", "192.0.2.0 /24", "192.0.2.1, 10.0/8"] {
            assert!(read::<Networks>(line, false).is_err(), "{line}");
        }
    }

    #[test]
    fn a_squid_file_matches_no_more_than_in_squid() {
        let file = ListFile { squid: true, ..Default::default() };
        let mut domains = Domains::default();
        file.add_text("*.a.test\nhttp://b.test\n0.0.0.0 c.test\n.d.test # why", &mut domains).unwrap();
        assert_eq!(covered(&domains, "w.a.test b.test c.test d.test"), ["d.test"]);
        let mut patterns = Patterns::default();
        file.add_text("a#b\n-i\n\\dc", &mut patterns).unwrap();
        assert_eq!(patterns.sources(), ["a#b", "(?i)dc"]);
        assert!(file.add_text("printer.example", &mut Networks::default()).is_err());
    }

    #[test]
    fn a_user_name_may_contain_a_space() {
        let (users, _) = read::<Users>("Ann Lee\n", false).unwrap();
        assert!(users.contains("ann LEE", false) && !users.contains("ann", false));
    }
}
