//! Tables as programs and spreadsheets write them: CSV, and the W3C's extended log format.

use std::cmp::Reverse;
use std::collections::BTreeSet;
use std::io::Read;
use std::net::IpAddr;

use csv::ByteRecord;
use smallvec::SmallVec;

use super::Error;
use super::columns::{Columns, Layout, Role};
use super::reading::Reading;
use super::row::{Row, trim};

/// Titles and empty rows may come before the header, up to this many.
const ROWS_BEFORE_HEADER: usize = 30;
const DELIMITERS: [u8; 5] = *b",;\t| ";

pub struct Table {
    delimiter: u8,
    layout: Layout,
    /// The rows up to and including the header, where that is no comment.
    header_rows: usize,
    columns: Columns,
}

impl Table {
    /// Finds the columns from the start of a file.
    pub fn find(sample: &[u8], columns: &Columns) -> Option<Self> {
        let with_header =
            || Self::with_directive(sample, columns).or_else(|| Self::with_header(sample, columns));
        let found = if columns.in_order { None } else { with_header() };
        let mut table = found.or_else(|| Self::without_header(sample, columns))?;
        let hosts = first_rows(sample, table.delimiter).filter_map(|row| {
            let host = *cells(&row, table.delimiter).get(table.layout.place(Role::Host)?)?;
            String::from_utf8_lossy(host).trim().parse::<IpAddr>().ok()
        });
        let holds_addresses = hosts.collect::<BTreeSet<_>>().len() > 2;
        table.layout.tell_host_from_client(columns, holds_addresses);
        Some(table)
    }

    pub fn names(&self) -> &[String] {
        &self.layout.names
    }

    fn with_header(sample: &[u8], columns: &Columns) -> Option<Self> {
        let candidates = DELIMITERS.into_iter().flat_map(|delimiter| {
            first_rows(sample, delimiter).zip(1..).filter_map(move |(row, header_rows)| {
                let name = |cell: &&[u8]| String::from_utf8_lossy(trim(cell)).into_owned();
                let mut names: Vec<_> = cells(&row, delimiter).iter().map(name).collect();
                names.retain(|name| delimiter != b' ' || name != "#");
                let layout = Layout::of(names, columns)?;
                // Any sentence has words parted by spaces, so there most of them must be names of columns.
                let least = if delimiter == b' ' { (layout.names.len() / 2 + 1).max(2) } else { 2 };
                let table = Self { delimiter, layout, header_rows, columns: columns.clone() };
                (table.layout.evidence(columns) >= least).then_some(table)
            })
        });
        candidates.min_by_key(|table| Reverse((table.layout.evidence(columns), table.layout.names.len())))
    }

    fn with_directive(sample: &[u8], columns: &Columns) -> Option<Self> {
        let mut lines = sample.split(|&byte| byte == b'\n').take(ROWS_BEFORE_HEADER);
        let layout = Layout::of(lines.find_map(fields_directive)?, columns)?;
        let has_tabs = lines.find(|line| !line.starts_with(b"#")).is_some_and(|line| line.contains(&b'\t'));
        Some(Self {
            delimiter: if has_tabs { b'\t' } else { b' ' },
            layout,
            header_rows: 0,
            columns: columns.clone(),
        })
    }

    fn without_header(sample: &[u8], columns: &Columns) -> Option<Self> {
        let layout = Layout::of(Vec::new(), columns)?;
        let wide_enough = |&delimiter: &u8| {
            Reverse(first_rows(sample, delimiter).filter(|row| row.len() >= layout.width().max(2)).count())
        };
        let delimiter = DELIMITERS.into_iter().min_by_key(wide_enough)?;
        Some(Self { delimiter, layout, header_rows: 0, columns: columns.clone() })
    }

    pub(super) fn read(mut self, text: impl Read, reading: &mut Reading) -> Result<(), Error> {
        let (mut rows, mut row) = (reader(text, self.delimiter), ByteRecord::new());
        for number in 1.. {
            let more = rows.read_byte_record(&mut row);
            let line = row.position().map_or(1, csv::Position::line);
            if !more.map_err(|error| reading.error(line, error))? {
                break;
            }
            let cells = cells(&row, self.delimiter);
            let whole = || cells.join(&self.delimiter);
            if self.header_rows == 0 && cells.first().is_some_and(|cell| cell.starts_with(b"#")) {
                // A server states its fields again whenever they change.
                let names = fields_directive(&whole()).filter(|names| *names != self.layout.names);
                if let Some(names) = names.filter(|_| !self.columns.in_order) {
                    let layout = Layout::of(names, &self.columns);
                    self.layout =
                        layout.ok_or_else(|| reading.error(line, "none of these fields is a URL"))?;
                }
                continue;
            }
            if number <= self.header_rows || self.is_no_data(&cells) {
                continue;
            }
            let cell = |place: usize| cells.get(place).copied();
            let decimal_comma = self.delimiter != b',';
            let parsed = Row { layout: &self.layout, cell: &cell, decimal_comma }.parse(&mut reading.context);
            if parsed.is_ok_and(|record| record.url.contains(&b'\n')) {
                return Err(reading.error(line, "a quote is not closed"));
            }
            if reading.take(parsed, line, whole).is_break() {
                break;
            }
        }
        reading.summary.notes.extend(self.layout.notes());
        Ok(())
    }

    /// An empty row, or the header once more, as in files that were joined.
    fn is_no_data(&self, cells: &[&[u8]]) -> bool {
        let repeats_name = |place: usize| {
            let name = self.layout.names.get(place).zip(cells.get(place));
            name.is_some_and(|(name, cell)| trim(cell).eq_ignore_ascii_case(name.as_bytes()))
        };
        cells.iter().all(|cell| trim(cell).is_empty())
            || self.layout.place(Role::Url).is_some_and(repeats_name)
    }
}

/// The names in `#Fields: date time cs-uri`.
fn fields_directive(line: &[u8]) -> Option<Vec<String>> {
    let line = String::from_utf8_lossy(line);
    let mut words = line.split_whitespace();
    let is_directive = words.next()?.trim_end_matches(':').eq_ignore_ascii_case("#fields");
    is_directive.then(|| words.map(String::from).collect())
}

fn reader<R: Read>(text: R, delimiter: u8) -> csv::Reader<R> {
    csv::ReaderBuilder::new().delimiter(delimiter).has_headers(false).flexible(true).from_reader(text)
}

fn first_rows(sample: &[u8], delimiter: u8) -> impl Iterator<Item = ByteRecord> {
    reader(sample, delimiter).into_byte_records().take(ROWS_BEFORE_HEADER).map_while(Result::ok)
}

/// A run of spaces parts two cells, whereas a run of commas has empty cells in it.
fn cells(row: &ByteRecord, delimiter: u8) -> SmallVec<[&[u8]; 24]> {
    row.iter().filter(|cell| delimiter != b' ' || !cell.is_empty()).collect()
}
