//! A key or a digest: a template filled in from the groups of a rule's pattern.

use std::sync::LazyLock;

use regex::{Captures, Regex};

static REFERENCE: LazyLock<Regex> =
    LazyLock::new(|| Regex::new(r"\$(?:\$|\{([^}]*)\}|([0-9A-Za-z_]+))").expect("the pattern is valid"));

#[derive(Clone, Debug)]
pub struct Template(String);

impl Template {
    /// Checks the references, because an unknown group would expand to nothing and so give
    /// different objects one key.
    pub fn new(template: &str, pattern: &Regex) -> Result<Self, String> {
        let mut references = 0;
        for found in REFERENCE.captures_iter(template) {
            let Some(group) = found.get(1).or(found.get(2)).map(|group| group.as_str()) else { continue };
            let exists = match group.parse::<usize>() {
                Ok(number) => number < pattern.captures_len(),
                Err(_) => pattern.capture_names().flatten().any(|name| name == group),
            };
            if !exists {
                return Err(format!(
                    "the url pattern has no group {group:?}; write ${{1}} where a letter or digit follows"
                ));
            }
            references += 1;
        }
        if references == 0 {
            return Err(
                "every matching URL would get the same key or digest; use a group of the url, such as $1"
                    .into(),
            );
        }
        Ok(Self(template.into()))
    }

    pub(super) fn expand(&self, groups: &Captures<'_>) -> String {
        let mut text = String::with_capacity(groups.get_match().len());
        groups.expand(&self.0, &mut text);
        text
    }
}
