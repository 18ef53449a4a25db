//! One trace file: finding its format, and reading it through.

use std::fmt;
use std::io::{BufRead, BufReader, Read};
use std::ops::ControlFlow;

use super::columns::{Columns, Role};
use super::decode::{Stream, decompress, peek, to_utf8};
use super::json::JsonLines;
use super::reading::Reading;
use super::summary::excerpt;
use super::table::Table;
use super::{Context, Error, Parsed, Record, Skip, Summary, common, fields, haproxy, oracle, plain, squid};

const SAMPLE_BYTES: u64 = 64 << 10;
const LONGEST_LINE: u64 = 1 << 20;
const NAME_THE_COLUMNS: &str =
    "If it is a table, say what is in it, as in --columns -,time,url,size or --columns url=NAME";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    Squid,
    SquidStore,
    Haproxy,
    Common,
    TimeIdSize,
    Ids,
    Csv,
    Json,
    OracleGeneral,
}

impl Format {
    /// Whether its times are surely those of a clock, and not a count of requests.
    pub fn is_log(self) -> bool {
        matches!(self, Self::Squid | Self::Haproxy | Self::Common)
    }
}

impl fmt::Display for Format {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Squid => "a Squid access log",
            Self::SquidStore => "a Squid store log",
            Self::Haproxy => "an HAProxy log",
            Self::Common => "a common or combined log",
            Self::TimeIdSize => "lines of time, id and size",
            Self::Ids => "one id a line",
            Self::Csv => "CSV or a similar table",
            Self::Json => "JSON lines",
            Self::OracleGeneral => "libCacheSim's oracleGeneral",
        })
    }
}

type ParseLine = for<'a> fn(&'a [u8], &mut Context) -> Parsed<'a>;

/// Where two read a file equally well, the first is taken.
const LINE_FORMATS: [(Format, ParseLine); 6] = [
    (Format::SquidStore, squid::store),
    (Format::Haproxy, haproxy::parse),
    (Format::Common, common::parse),
    (Format::Squid, squid::access),
    (Format::TimeIdSize, plain::time_id_size),
    (Format::Ids, plain::id),
];

enum Lines {
    Text(ParseLine),
    Json(Box<JsonLines>),
}

impl Lines {
    fn parse<'a>(&'a mut self, line: &'a [u8], context: &mut Context) -> Parsed<'a> {
        match self {
            Self::Text(parse) => parse(line, context),
            Self::Json(json) => json.parse(line, context),
        }
    }
}

enum Parser {
    Lines(Lines, u8),
    Table(Box<Table>),
    OracleGeneral,
}

/// A trace whose format is known and whose records are still to be read.
pub struct Source {
    name: String,
    content: Stream,
    parser: Parser,
    columns: Columns,
    pub format: Format,
    /// The time of the first request, if this is a log.
    pub start_ms: Option<u64>,
}

impl Source {
    /// `None` for a file with nothing in it, as a log is just after rotation.
    pub fn open(
        name: String,
        bytes: impl Read + Send + 'static,
        columns: &Columns,
    ) -> Result<Option<Self>, Error> {
        let unreadable = |cause| Error::Open { name: name.clone(), cause };
        let source = |content, format, parser, start_ms| {
            Ok(Some(Self { name: name.clone(), content, parser, columns: columns.clone(), format, start_ms }))
        };
        let (sample, bytes) =
            decompress(Box::new(bytes)).and_then(|bytes| peek(bytes, SAMPLE_BYTES)).map_err(unreadable)?;
        if oracle::is_start(&sample) {
            return source(bytes, Format::OracleGeneral, Parser::OracleGeneral, None);
        }
        let (sample, text) = to_utf8(bytes).and_then(|text| peek(text, SAMPLE_BYTES)).map_err(unreadable)?;
        let line_end = if sample.contains(&b'\n') || !sample.contains(&b'\r') { b'\n' } else { b'\r' };
        let lines = (1..).zip(sample.split(|&byte| byte == line_end).map(<[u8]>::trim_ascii));
        let lines: Vec<(u64, &[u8])> = lines.filter(|(_, line)| !is_blank(line)).collect();
        if lines.is_empty() && (sample.len() as u64) < SAMPLE_BYTES {
            return Ok(None);
        }
        let refuse = |(line, problem)| Error::Line { name: name.clone(), line, problem };
        if let Some(&(number, b"[" | b"{" | [b'[', b'{', ..])) = lines.first() {
            let problem = "JSON needs one object on each line; pipe it through `jq -c .`, or `jq -c '.[]'` for an array";
            return Err(refuse((number, problem.into())));
        }
        let check_names = |names: &[String]| match columns.missing_from(names) {
            Some(missing) => {
                Err(refuse((1, format!("there is no column {missing:?}, which --columns names"))))
            }
            None => Ok(()),
        };
        let (format, mut parser) =
            if let Some(json) = JsonLines::find(lines.iter().map(|line| line.1), columns) {
                check_names(&json.names)?;
                if json.layout.is_none() && !json.names.is_empty() {
                    return Err(refuse((
                        1,
                        "no key is known to hold the URL; name it with --columns url=KEY".into(),
                    )));
                }
                (Format::Json, Lines::Json(Box::new(json)))
            } else if let Some(table) = Table::find(&sample, columns) {
                check_names(table.names())?;
                return source(text, Format::Csv, Parser::Table(Box::new(table)), None);
            } else {
                detect(&lines).map(|(format, parse)| (format, Lines::Text(parse))).map_err(refuse)?
            };
        let mut logged = lines.iter().filter(|_| format.is_log() || format == Format::Json);
        let start_ms = logged.find_map(|(_, line)| parser.parse(line, &mut Context::default()).ok()?.time_ms);
        source(text, format, Parser::Lines(parser, line_end), start_ms)
    }

    /// Passes each record to `each`, until that breaks. Tunnels are passed too, though they count as skipped.
    pub fn read(self, each: &mut dyn FnMut(&Record) -> ControlFlow<()>) -> Result<Summary, Error> {
        let mut summary = Summary::new(self.name, self.format);
        if self.columns.name_any() && !matches!(self.format, Format::Csv | Format::Json) {
            summary.notes.push("--columns is not used for this format".into());
        }
        let ignore_hosts = self.columns.rules_out(Role::Host);
        let mut reading = Reading { summary, context: Context::default(), ignore_hosts, each };
        match self.parser {
            Parser::Lines(mut lines, line_end) => {
                read_lines(self.content, &mut lines, line_end, &mut reading)?;
                if let Lines::Json(json) = lines {
                    reading.summary.notes.extend(json.layout.iter().flat_map(|layout| layout.notes()));
                }
            }
            Parser::Table(table) => table.read(self.content, &mut reading)?,
            Parser::OracleGeneral => oracle::read(self.content, &mut reading)?,
        }
        reading.finish()
    }
}

fn read_lines(text: Stream, parser: &mut Lines, line_end: u8, reading: &mut Reading) -> Result<(), Error> {
    let mut text = BufReader::with_capacity(1 << 16, text);
    let (mut number, mut buffer, mut previous_fields) = (0, Vec::new(), 0);
    loop {
        // Whole lines are read where they lie in the reader's buffer.
        let (at_hand, mut start) = (text.fill_buf().map_err(|error| reading.error(number + 1, error))?, 0);
        let mut last: &[u8] = b"";
        for end in memchr::memchr_iter(line_end, at_hand) {
            let line = at_hand[start..end].trim_ascii();
            (number, start) = (number + 1, end + 1);
            if !is_blank(line) {
                let parsed = parser.parse(line, &mut reading.context);
                if reading.take(parsed, number, || line.to_vec()).is_break() {
                    return Ok(());
                }
                last = line;
            }
        }
        if !last.is_empty() {
            previous_fields = fields(last).count();
        }
        text.consume(start);

        // The next one runs past that buffer, or is the last.
        number += 1;
        buffer.clear();
        let read = text.by_ref().take(LONGEST_LINE).read_until(line_end, &mut buffer);
        if read.map_err(|error| reading.error(number, error))? == 0 {
            return Ok(());
        }
        let (line, ended) = (buffer.trim_ascii(), buffer.last() == Some(&line_end));
        let parsed = if !ended && buffer.len() as u64 == LONGEST_LINE {
            text.skip_until(line_end).map_err(|error| reading.error(number, error))?;
            Err(Skip::Malformed("the line is longer than 1 MiB"))
        } else if is_blank(line) {
            continue;
        } else {
            // A cut within the URL would leave a line that reads as one from Squid 1.0.
            let count = fields(line).count();
            let cut_in_url = reading.summary.format == Format::Squid && count == 7 && previous_fields > 7;
            previous_fields = count;
            match parser.parse(line, &mut reading.context) {
                Err(Skip::Malformed(_)) if !ended && number > 1 => Err(Skip::Cut),
                Ok(_) if !ended && cut_in_url => Err(Skip::Cut),
                parsed => parsed,
            }
        };
        if reading.take(parsed, number, || line.to_vec()).is_break() {
            return Ok(());
        }
    }
}

fn is_blank(line: &[u8]) -> bool {
    matches!(line.first(), None | Some(b'#'))
}

/// The format that reads the most of `lines`, if that is at least half. Otherwise, the first line at fault.
fn detect(lines: &[(u64, &[u8])]) -> Result<(Format, ParseLine), (u64, String)> {
    let faults = |parse: ParseLine| {
        let mut context = Context::default();
        lines.iter().filter(move |(_, line)| matches!(parse(line, &mut context), Err(Skip::Malformed(_))))
    };
    let best = LINE_FORMATS.into_iter().min_by_key(|&(_, parse)| faults(parse).count());
    let (format, parse) = best.unwrap_or(LINE_FORMATS[0]);
    let count = faults(parse).count();
    // Any single word passes for an id, so that format needs more proof.
    let holds = match format {
        Format::Ids => count * 10 <= lines.len() && !is_table(lines),
        _ => count * 2 <= lines.len(),
    };
    if holds {
        return Ok((format, parse));
    }
    let (number, line) = faults(parse).next().or(lines.first()).copied().unwrap_or((1, b""));
    let known = "a log of Squid, Apache, nginx or HAProxy, JSON lines, CSV with a header that has a `url` \
                 column, oracleGeneral, lines of `time id size`, or one id a line";
    Err((number, format!("cannot understand {}; a trace is {known}. {NAME_THE_COLUMNS}", excerpt(line))))
}

/// Rows that begin with a URL would otherwise pass for long URLs.
fn is_table(lines: &[(u64, &[u8])]) -> bool {
    let with = |delimiter| lines.iter().filter(|(_, line)| line.contains(delimiter)).count();
    b",;|".iter().any(|delimiter| with(delimiter) * 10 > lines.len() * 9)
}
