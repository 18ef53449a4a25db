//! Typed access to one table of the document. Every error names the place, the key and the cause.

use std::cell::RefCell;
use std::fmt::Display;
use std::path::{Path, PathBuf};

use anyhow::{Error, Result, anyhow, bail};

use super::document::{Node, Place, Value};
use super::{keys, values};
use crate::access::{List, ListFile};
use crate::text;

pub struct Section<'a> {
    name: String,
    /// `None` if the section is absent, or is the whole file.
    place: Option<&'a Place>,
    entries: &'a [(String, Node)],
    warnings: &'a RefCell<Vec<String>>,
}

impl<'a> Section<'a> {
    pub fn root(entries: &'a [(String, Node)], warnings: &'a RefCell<Vec<String>>) -> Result<Self> {
        Self { name: String::new(), place: None, entries, warnings }.with_only(&keys::of(""))
    }

    pub fn section(&self, key: &str) -> Result<Self> {
        self.table(key, self.node(key))?.with_only(&keys::of(&keys::join(&self.name, key)))
    }

    /// The tables written as `[[section.key]]`.
    pub fn sections(&self, key: &str) -> Result<Vec<Self>> {
        let name = keys::join(&self.name, key);
        match self.node(key).map(|node| &node.value) {
            None => Ok(Vec::new()),
            Some(Value::List(nodes)) => {
                nodes.iter().map(|node| self.table(key, Some(node))?.with_only(&keys::of(&name))).collect()
            }
            Some(_) => Err(self.error(key, format!("start each with [[{name}]], in double brackets"))),
        }
    }

    /// The table at `key`, which may have only the `known` keys.
    pub fn table_of(&self, key: &str, known: &[&str]) -> Result<Self> {
        self.table(key, self.node(key))?.with_only(known)
    }

    /// The same for an array of tables.
    pub fn tables_of(&self, key: &str, known: &[&str]) -> Result<Vec<Self>> {
        if self.has(key) && !self.is_array(key) {
            return Err(self.error(key, "write an array of tables, as in [{ ... }, { ... }]"));
        }
        self.items(key)
            .unwrap_or_default()
            .iter()
            .map(|node| self.table(key, Some(node))?.with_only(known))
            .collect()
    }

    /// A table whose keys the user chooses.
    pub fn map(&self, key: &str) -> Result<Self> {
        self.table(key, self.node(key))
    }

    pub fn keys(&self) -> impl Iterator<Item = &'a str> {
        self.entries.iter().map(|(key, _)| key.as_str())
    }

    pub fn has(&self, key: &str) -> bool {
        self.node(key).is_some()
    }

    pub fn get<T, E: Display>(&self, key: &str, parse: impl Fn(&str) -> Result<T, E>) -> Result<Option<T>> {
        let parsed = self.node(key).map(|node| {
            parse(self.text(key, node)?).map_err(|cause| self.error_at(Some(&node.place), key, cause))
        });
        parsed.transpose()
    }

    pub fn require<T, E: Display>(&self, key: &str, parse: impl Fn(&str) -> Result<T, E>) -> Result<T> {
        self.get(key, parse)?.ok_or_else(|| self.error(key, "this key is required"))
    }

    pub fn path(&self, key: &str) -> Result<Option<PathBuf>> {
        self.file(key, |path| Ok::<_, String>(path.to_owned()))
    }

    /// Loads the file or folder that `key` names.
    pub fn file<T, E: Display>(&self, key: &str, load: impl Fn(&Path) -> Result<T, E>) -> Result<Option<T>> {
        let base = self.base(key);
        self.get(key, |text| load(&values::path(&base, text)?).map_err(|cause| format!("{cause:#}")))
    }

    /// The folder that a relative path in `key` starts from.
    pub fn base(&self, key: &str) -> PathBuf {
        self.node(key).map(|node| node.place.base()).unwrap_or_default()
    }

    pub fn is_array(&self, key: &str) -> bool {
        self.node(key).is_some_and(|node| matches!(node.value, Value::List(_)))
    }

    /// Parses each item of an array.
    pub fn each<T, E: Display>(
        &self,
        key: &str,
        parse: impl Fn(&str) -> Result<T, E>,
    ) -> Result<Option<Vec<T>>> {
        let Some(nodes) = self.items(key) else { return Ok(None) };
        let mut parsed = Vec::new();
        for node in nodes {
            for item in self.pieces(key, node)? {
                parsed.push(parse(item).map_err(|cause| self.error_at(Some(&node.place), key, cause))?);
            }
        }
        Ok(Some(parsed))
    }

    /// Reads an array of entries and `{ file = "…" }` tables.
    pub fn list<L: List>(&self, key: &str) -> Result<Option<L>> {
        let Some(nodes) = self.items(key) else { return Ok(None) };
        let mut list = L::default();
        for node in nodes {
            let error = |cause| self.error_at(Some(&node.place), key, cause);
            if let Value::Table(_) = node.value {
                let table = self.table(key, Some(node))?.with_only(keys::LIST_FILE)?;
                let path = table.require("file", |text| values::path(&node.place.base(), text))?;
                let flag = |key| table.get(key, values::flag).map(|flag| flag == Some(true));
                let file = ListFile {
                    path,
                    subdomains: flag("subdomains")?,
                    ignore_case: flag("ignore_case")?,
                    squid: flag("squid")?,
                };
                let warning = file.read_into(&mut list).map_err(error)?;
                self.warnings.borrow_mut().extend(warning);
                continue;
            }
            for entry in self.pieces(key, node)? {
                // Such a name would pass for a domain, and the list would block nothing.
                if L::HOLDS_HOSTS && !entry.is_empty() && node.place.base().join(entry).is_file() {
                    self.warn(
                        key,
                        format!("{entry:?} is taken as a domain; for the file, write {{ file = {entry:?} }}"),
                    );
                }
                list.add(entry).map_err(|cause| {
                    match entry.starts_with('/') && !key.ends_with("_regex") {
                        true => error(format!("to read a list from a file, write {{ file = {entry:?} }}")),
                        false => error(cause),
                    }
                })?;
            }
        }
        list.finish().map_err(|cause| self.error(key, cause))?;
        Ok(Some(list))
    }

    /// Whether `key` is there and is not `[]`. It may still name an empty file.
    pub fn has_items(&self, key: &str) -> bool {
        self.items(key).is_some_and(|nodes| !nodes.is_empty())
    }

    pub fn error(&self, key: &str, cause: impl Display) -> Error {
        self.error_at(self.node(key).map(|node| &node.place).or(self.place), key, cause)
    }

    pub fn warn(&self, key: &str, cause: impl Display) {
        self.warnings.borrow_mut().push(self.error(key, cause).to_string());
    }

    fn error_at(&self, place: Option<&Place>, key: &str, cause: impl Display) -> Error {
        let place = place.map(|place| format!("{place}: ")).unwrap_or_default();
        anyhow!("{place}{}: {cause:#}", keys::join(&self.name, key))
    }

    fn node(&self, key: &str) -> Option<&'a Node> {
        self.entries.iter().find(|(name, _)| name == key).map(|(_, node)| node)
    }

    /// A lone value stands for an array of one.
    fn items(&self, key: &str) -> Option<&'a [Node]> {
        self.node(key).map(|node| match &node.value {
            Value::List(nodes) => nodes,
            _ => std::slice::from_ref(node),
        })
    }

    /// A variable may hold several items, separated by commas.
    fn pieces(&self, key: &str, node: &'a Node) -> Result<Vec<&'a str>> {
        let text = self.text(key, node)?;
        Ok(match node.place {
            Place::Variable(_) if !self.is_array(key) => {
                text.split(',').map(str::trim).filter(|piece| !piece.is_empty()).collect()
            }
            _ => vec![text],
        })
    }

    fn text(&self, key: &str, node: &'a Node) -> Result<&'a str> {
        let text = match &node.value {
            Value::Text(text) => text::require_unicode(text).map(|()| text.trim()),
            Value::List(_) => Err("expected one value, not a list".into()),
            Value::Table(_) => Err("expected a value, not a table".into()),
        };
        text.map_err(|cause| self.error_at(Some(&node.place), key, cause))
    }

    fn table(&self, key: &str, node: Option<&'a Node>) -> Result<Self> {
        let (name, place) = (keys::join(&self.name, key), node.map(|node| &node.place));
        let entries = match node.map(|node| &node.value) {
            None => &[][..],
            Some(Value::Table(entries)) => entries,
            Some(_) => return Err(self.error_at(place, key, format!("expected a section, [{name}]"))),
        };
        Ok(Self { name, place, entries, warnings: self.warnings })
    }

    fn with_only(self, known: &[&str]) -> Result<Self> {
        if let Some((key, node)) = self.entries.iter().find(|(key, _)| !known.contains(&key.as_str())) {
            let name = keys::join(&self.name, key);
            bail!("{}: unknown key `{}`; {}", node.place, name.escape_debug(), keys::advice(key, known));
        }
        Ok(self)
    }
}
