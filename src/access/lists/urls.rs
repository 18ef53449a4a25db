//! A set of URL prefixes without scheme or port, as in the `urls` files of category lists.

use std::collections::BTreeSet;
use std::fmt;
use std::ops::Bound;

use percent_encoding::percent_decode_str;

use super::list::{List, Syntax};
use crate::access::host::Host;

/// By host; a dot before it stands for its subdomains too. No prefix of a host starts with another,
/// so only the nearest one before a path can be a prefix of it.
#[derive(Clone, Default)]
pub struct Urls(foldhash::HashMap<Box<str>, BTreeSet<Vec<u8>>>);

impl Urls {
    /// `path` includes the query, and is empty for a tunnel, which only a whole host matches.
    pub fn contains(&self, host: &Host, path: &str) -> bool {
        let mut normal = None;
        let mut lists = |key: &str| {
            self.0
                .get(key)
                .is_some_and(|prefixes| covers(prefixes, normal.get_or_insert_with(|| normalise(path))))
        };
        match host {
            Host::Ip(_) => lists(&host.to_string()),
            Host::Name(name) => {
                lists(name)
                    || without_www(name).is_some_and(&mut lists)
                    || name.match_indices('.').any(|(dot, _)| lists(&name[dot..]))
            }
        }
    }

    /// Names that every host in the set is or lies below.
    pub(in crate::access) fn hosts(&self) -> impl ExactSizeIterator<Item = &str> {
        self.0.keys().map(|host| host.trim_start_matches('.'))
    }

    fn insert(&mut self, host: String, prefix: &[u8]) {
        let prefixes = self.0.entry(host.into()).or_default();
        if covers(prefixes, prefix) {
            return;
        }
        let from_prefix = (Bound::Included(prefix), Bound::Unbounded);
        while let Some(longer) =
            prefixes.range::<[u8], _>(from_prefix).next().filter(|next| next.starts_with(prefix)).cloned()
        {
            prefixes.remove(&longer);
        }
        prefixes.insert(prefix.into());
    }
}

fn covers(prefixes: &BTreeSet<Vec<u8>>, path: &[u8]) -> bool {
    let mut before = prefixes.range::<[u8], _>((Bound::Unbounded, Bound::Included(path)));
    before.next_back().is_some_and(|prefix| path.starts_with(prefix))
}

/// Category lists leave out `www.`, `www2.` and the like.
fn without_www(name: &str) -> Option<&str> {
    name.strip_prefix("www")?.trim_start_matches(|c: char| c.is_ascii_digit()).strip_prefix('.')
}

/// One spelling for all that an origin may take for the same path. It has no leading slash.
fn normalise(path_and_query: &str) -> Vec<u8> {
    let (path, query) = path_and_query.split_at(path_and_query.find('?').unwrap_or(path_and_query.len()));
    let path: Vec<u8> = percent_decode_str(path).collect();
    let (mut segments, mut is_folder) = (Vec::new(), false);
    for segment in path.split(|&byte| byte == b'/' || byte == b'\\') {
        is_folder = matches!(segment, b"" | b"." | b"..");
        match segment {
            b".." => drop(segments.pop()),
            _ if is_folder => {}
            _ => segments.push(segment),
        }
    }
    segments.extend(is_folder.then_some(&[][..]));
    let mut normal = segments.join(&b'/');
    normal.extend(percent_decode_str(query));
    normal.make_ascii_lowercase();
    normal
}

impl List for Urls {
    const SYNTAX: Syntax = Syntax::Line;
    const HOLDS_HOSTS: bool = true;

    fn add(&mut self, entry: &str) -> Result<(), String> {
        let (below, rest) = entry.strip_prefix('.').map_or((false, entry), |rest| (true, rest));
        let rest = rest.strip_prefix("http://").or(rest.strip_prefix("https://")).unwrap_or(rest);
        let (authority, path) = rest.split_at(rest.find(['/', '?']).unwrap_or(rest.len()));
        let host = match authority.rsplit_once(':') {
            Some((host, port)) if port.parse::<u16>().is_ok() => host,
            _ => authority,
        };
        let host = Host::parse(host)
            .map_err(|_| format!("{entry:?} is not the start of a URL; write example.com/path"))?;
        let prefix = normalise(path);
        if below {
            self.insert(format!(".{host}"), &prefix);
        }
        self.insert(host.to_string(), &prefix);
        Ok(())
    }
}

impl fmt::Debug for Urls {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "URLs on {} hosts", self.0.len())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn contains(entries: &[&str], host: &str, path: &str) -> bool {
        Urls::of(entries).contains(&Host::parse(host).unwrap(), path)
    }

    #[test]
    fn no_spelling_of_a_path_gets_past_its_prefix() {
        for path in
            ["/games", "/Games/a?b", "/%67ames", "//games", "/x/../games", "/x/%2e%2e/games", "/./games"]
        {
            assert!(contains(&["a.example/games"], "www2.a.example", path), "{path}");
        }
        for path in ["/", "", "/news/games", "/games/../news", "/?/../games"] {
            assert!(!contains(&["a.example/games"], "a.example", path), "{path}");
        }
    }

    #[test]
    fn a_longer_prefix_hides_no_shorter_one() {
        for entries in [["a.example/a", "a.example/ab"], ["a.example/ab", "a.example/a"]] {
            assert!(contains(&entries, "a.example", "/ac"));
        }
    }

    #[test]
    fn subdomains_and_tunnels_match_only_on_request() {
        assert!(!contains(&["a.example/x/"], "m.a.example", "/x/y"));
        assert!(contains(&[".a.example/x/"], "m.a.example", "/x/y"));
        assert!(!contains(&["a.example/x/"], "a.example", "/xy"));
        assert!(contains(&["http://192.0.2.1:8080/"], "192.0.2.1", ""));
    }
}
