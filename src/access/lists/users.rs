//! A set of user names.

use super::list::{List, Syntax};

/// Each name in lower case, with its spellings.
#[derive(Clone, Debug, Default)]
pub struct Users(foldhash::HashMap<String, Vec<String>>);

impl Users {
    /// Unless `exactly`, letter case is ignored, because a directory that accepts `Alice` for `alice`
    /// would otherwise let her past a rule.
    pub fn contains(&self, name: &str, exactly: bool) -> bool {
        let spellings = match name.chars().any(char::is_uppercase) {
            true => self.0.get(&name.to_lowercase()),
            false => self.0.get(name),
        };
        spellings.is_some_and(|spellings| !exactly || spellings.iter().any(|spelling| spelling == name))
            || self.has_everyone()
    }

    pub fn has_everyone(&self) -> bool {
        self.0.contains_key("*")
    }

    pub fn is_subset(&self, other: &Self) -> bool {
        self.0.values().flatten().all(|name| other.contains(name, true))
    }

    /// In lower case.
    pub(in crate::access) fn names(&self) -> impl ExactSizeIterator<Item = &String> {
        self.0.keys()
    }
}

impl List for Users {
    const SYNTAX: Syntax = Syntax::Line;

    fn add(&mut self, entry: &str) -> Result<(), String> {
        self.0.entry(entry.to_lowercase()).or_default().push(entry.to_owned());
        Ok(())
    }

    fn from_squid(entry: &str) -> Result<Option<String>, String> {
        Ok((entry != "*").then(|| if entry == "REQUIRED" { "*" } else { entry }.to_owned()))
    }
}
