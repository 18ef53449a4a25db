//! The search list of resolv.conf(5).
//!
//! We apply it ourselves and give the system only full names. Left to itself, `getaddrinfo` does not
//! say which domain it added: its canonical name is the end of a chain of aliases. The rules could
//! then not judge the name that was really used.

use crate::access::Host;
use crate::sys;

#[derive(Debug)]
pub struct SearchList {
    domains: Vec<String>,
    /// A name with this many dots is first tried as it is.
    ndots: usize,
}

impl SearchList {
    /// The system's list: the file, the variables that override it, or else the host's own domains.
    pub fn of_system(resolv_conf: &str) -> Self {
        let variable = |name, keyword| std::env::var(name).map(|value| format!("{keyword} {value}"));
        let lines = [
            format!("search {}", sys::search_domains().join(" ")),
            resolv_conf.to_owned(),
            variable("LOCALDOMAIN", "search").unwrap_or_default(),
            variable("RES_OPTIONS", "options").unwrap_or_default(),
        ];
        Self::parse(&lines.join("\n"))
    }

    fn parse(text: &str) -> Self {
        let mut list = Self { domains: Vec::new(), ndots: 1 };
        for line in text.lines() {
            let mut words = line.split(['#', ';']).next().unwrap_or_default().split_whitespace();
            match words.next() {
                Some("search" | "domain") => {
                    list.domains =
                        words.filter_map(|word| Some(Host::parse(word).ok()?.to_string())).collect();
                }
                Some("options") => {
                    let ndots = words.rev().find_map(|word| word.strip_prefix("ndots:")?.parse().ok());
                    list.ndots = ndots.unwrap_or(list.ndots);
                }
                _ => {}
            }
        }
        list
    }

    /// The full names that `name` may stand for, in the order in which to try them.
    pub fn candidates(&self, name: &str) -> Vec<String> {
        let completed = self.domains.iter().map(|domain| format!("{name}.{domain}"));
        let mut names: Vec<String> = completed.filter(|name| name.len() <= 253).collect();
        match name.matches('.').count() {
            dots if dots >= self.ndots => names.insert(0, name.to_owned()),
            0 => {}
            _ => names.push(name.to_owned()),
        }
        names
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_last_list_counts_and_ndots_sets_the_order() {
        let list = SearchList::parse("domain old.test\nsearch A.test. . b.test # c.test\n; search d.test");
        assert_eq!(list.candidates("hr"), ["hr.a.test", "hr.b.test"]);
        assert_eq!(list.candidates("x.y"), ["x.y", "x.y.a.test", "x.y.b.test"]);
        let list = SearchList::parse("search a.test\noptions edns0 ndots:5");
        assert_eq!(list.candidates("x.y"), ["x.y.a.test", "x.y"]);
        assert_eq!(SearchList::parse("search a.test\noptions ndots:0").candidates("db"), ["db", "db.a.test"]);
    }
}
