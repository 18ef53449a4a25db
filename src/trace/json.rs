//! JSON lines, such as Reprise's own log. Keys stand for columns, and nested ones are joined with dots.

use foldhash::HashMap;
use serde_json::{Map, Value};

use super::columns::{Columns, Layout};
use super::row::Row;
use super::{Context, Parsed, Skip};

const MOST_KEYS: usize = 256;
const DEEPEST: usize = 4;

/// A line may leave keys out, so the columns grow as new keys appear.
#[derive(Default)]
pub struct JsonLines {
    columns: Columns,
    pub names: Vec<String>,
    places: HashMap<String, usize>,
    pub layout: Option<Layout>,
    /// Of the line in hand.
    cells: Vec<String>,
}

impl JsonLines {
    /// `None` unless at least half of `lines` look like objects.
    pub fn find<'a>(lines: impl ExactSizeIterator<Item = &'a [u8]>, columns: &Columns) -> Option<Self> {
        let (count, mut json) = (lines.len(), Self { columns: columns.clone(), ..Self::default() });
        let objects = lines.filter(|line| line.starts_with(b"{")).map(|line| json.load(line)).count();
        (objects > 0 && objects * 2 >= count).then_some(json)
    }

    pub fn parse(&mut self, line: &[u8], context: &mut Context) -> Parsed<'_> {
        self.load(line)?;
        let layout = self.layout.as_ref().ok_or(Skip::Malformed("no url"))?;
        let cells = &self.cells;
        let cell = |place: usize| cells.get(place).map(String::as_bytes);
        Row { layout, cell: &cell, decimal_comma: true }.parse(context)
    }

    fn load(&mut self, line: &[u8]) -> Result<(), Skip> {
        let object = serde_json::from_str(&String::from_utf8_lossy(line));
        let object = object.map_err(|_| Skip::Malformed("not a JSON object"))?;
        let known = self.names.len();
        self.cells.iter_mut().for_each(String::clear);
        self.flatten(object, "", 1);
        if self.names.len() > known {
            self.layout = Layout::of(self.names.clone(), &self.columns);
        }
        Ok(())
    }

    fn flatten(&mut self, object: Map<String, Value>, outer: &str, depth: usize) {
        for (key, value) in object {
            let name = if outer.is_empty() { key } else { format!("{outer}.{key}") };
            match value {
                // Header fields have names such as `Date` and `Content-Length`, which mean something else here.
                Value::Object(inner) if depth < DEEPEST && !name.ends_with("headers") => {
                    self.flatten(inner, &name, depth + 1);
                }
                Value::Object(_) | Value::Array(_) | Value::Null => self.set(name, String::new()),
                Value::String(text) => self.set(name, text),
                other => self.set(name, other.to_string()),
            }
        }
    }

    fn set(&mut self, name: String, cell: String) {
        if let Some(&place) = self.places.get(&name) {
            self.cells[place] = cell;
        } else if self.names.len() < MOST_KEYS {
            self.places.insert(name.clone(), self.names.len());
            self.names.push(name);
            self.cells.push(cell);
        }
    }
}
