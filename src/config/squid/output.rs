//! The TOML that is being written.

use std::fmt;

const WIDTH: usize = 100;

/// In the order in which they are written. Those with a dot are arrays of tables.
const SECTIONS: [&str; 23] = [
    "",
    "admin",
    "transparent",
    "tls",
    "auth",
    "external",
    "acl",
    "access",
    "access.rule",
    "reply.rule",
    "rewrite",
    "header.rule",
    "upstream",
    "upstream.rule",
    "cache",
    "cache.folder",
    "cache.rule",
    "timeouts",
    "limits",
    "pages",
    "log",
    "log.exclude",
    "log.extra",
];

/// Keys with their values as TOML.
pub type Fields = Vec<(String, String)>;

#[derive(Default)]
pub struct Output([String; SECTIONS.len()]);

impl Output {
    /// Adds `key = value` to a section.
    pub fn set(&mut self, section: &str, key: &str, value: impl fmt::Display) {
        *self.section(section) += &format!("{key} = {value}\n");
    }

    /// Adds a comment above the next key.
    pub fn explain(&mut self, section: &str, text: &str) {
        *self.section(section) += &comment(text);
    }

    /// Adds a table to the array `section`.
    pub fn add_rule(&mut self, section: &str, origin: &str, fields: Fields) {
        *self.section(section) += &format!("\n{}[[{section}]]\n", comment(origin));
        fields.iter().for_each(|(key, value)| self.set(section, key, value));
    }

    fn section(&mut self, name: &str) -> &mut String {
        &mut self.0[SECTIONS.iter().position(|known| *known == name).expect("a listed section")]
    }
}

impl fmt::Display for Output {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (name, text) in SECTIONS.iter().zip(&self.0).filter(|(_, text)| !text.is_empty()) {
            match *name {
                "" => write!(f, "\n{text}")?,
                _ if name.contains('.') => f.write_str(text)?,
                _ => write!(f, "\n[{name}]\n{text}")?,
            }
        }
        Ok(())
    }
}

pub fn field(key: &str, value: impl fmt::Display) -> (String, String) {
    (key.into(), value.to_string())
}

pub fn comment(text: &str) -> String {
    format!("# {}\n", text.replace(char::is_control, " "))
}

pub fn string(text: &str) -> String {
    if text.contains(['\\', '"']) && !text.contains(|c: char| c == '\'' || c.is_control()) {
        return format!("'{text}'");
    }
    // A JSON string is a TOML string, but for this one character.
    serde_json::Value::from(text).to_string().replace('\x7f', "\\u007f")
}

pub fn strings<S: AsRef<str>>(items: impl IntoIterator<Item = S>) -> String {
    array(items.into_iter().map(|item| string(item.as_ref())))
}

/// Of values that are TOML already.
pub fn array(items: impl IntoIterator<Item = String>) -> String {
    const ROOM_FOR_KEY: usize = 20;
    let items: Vec<String> = items.into_iter().collect();
    let on_one_line = format!("[{}]", items.join(", "));
    if on_one_line.len() + ROOM_FOR_KEY <= WIDTH || items.len() == 1 {
        return on_one_line;
    }
    let mut lines = Vec::<String>::new();
    for item in items {
        match lines.last_mut().filter(|line| line.len() + item.len() + 2 <= WIDTH) {
            Some(line) => *line += &format!(" {item},"),
            None => lines.push(format!("    {item},")),
        }
    }
    format!("[\n{}\n]", lines.join("\n"))
}

pub fn inline_table(fields: &Fields) -> String {
    let fields: Vec<_> = fields.iter().map(|(key, value)| format!("{key} = {value}")).collect();
    if fields.is_empty() { "{}".into() } else { format!("{{ {} }}", fields.join(", ")) }
}

/// A name that is good as a bare key, and as the name of a rule.
pub fn plain_name(text: &str) -> String {
    let name: String =
        text.chars().take(48).map(|c| if c.is_ascii_alphanumeric() || c == '-' { c } else { '_' }).collect();
    if name.starts_with(|c: char| c.is_ascii_alphabetic()) { name } else { format!("acl-{name}") }
}

/// Such as a field's name.
pub fn key(text: &str) -> String {
    if text.chars().all(|c| c.is_ascii_alphanumeric() || c == '-' || c == '_') {
        text.into()
    } else {
        string(text)
    }
}
