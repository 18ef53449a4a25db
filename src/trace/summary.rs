//! What was read from a file, and what was left out.

use std::collections::BTreeMap;
use std::fmt;

use super::Format;

/// Why a line is no request for the simulator.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Skip {
    Tunnel,
    Denied,
    PeerQuery,
    NoReply,
    /// A line of `store.log` that gives no object's size.
    NoObject,
    Cut,
    /// Says what is wrong.
    Malformed(&'static str),
}

impl fmt::Display for Skip {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Tunnel => "a CONNECT tunnel",
            Self::Denied => "denied by the proxy",
            Self::PeerQuery => "a UDP query from another cache",
            Self::NoReply => "no valid request, or no reply",
            Self::NoObject => "no whole 200 reply to a GET",
            Self::Cut => "the last line is cut short",
            Self::Malformed(problem) => problem,
        })
    }
}

#[derive(Clone, Copy, Debug)]
struct Lines {
    count: u64,
    first: u64,
}

impl fmt::Display for Lines {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.count {
            1 => write!(f, "line {}", self.first),
            count => write!(f, "{count} lines, from line {}", self.first),
        }
    }
}

#[derive(Clone, Debug)]
pub struct Summary {
    pub name: String,
    pub format: Format,
    pub records: u64,
    skipped: BTreeMap<Skip, Lines>,
    /// On lines that were used in part, or by a guess.
    remarks: Vec<(&'static str, Lines)>,
    /// Choices made where the file left room for doubt.
    pub notes: Vec<String>,
    /// The number of the first malformed line, and what is wrong with it.
    first_fault: Option<(u64, String)>,
    faults: u64,
}

impl Summary {
    pub(super) fn new(name: String, format: Format) -> Self {
        Self {
            name,
            format,
            records: 0,
            skipped: BTreeMap::new(),
            remarks: Vec::new(),
            notes: Vec::new(),
            first_fault: None,
            faults: 0,
        }
    }

    pub(super) fn skip(&mut self, reason: Skip, line: u64, text: impl FnOnce() -> Vec<u8>) {
        self.skipped.entry(reason).or_insert(Lines { count: 0, first: line }).count += 1;
        if let Skip::Malformed(problem) = reason {
            self.faults += 1;
            self.first_fault.get_or_insert_with(|| (line, format!("{problem}: {}", excerpt(&text()))));
        }
    }

    pub(super) fn remark(&mut self, remark: &'static str, line: u64) {
        match self.remarks.iter_mut().find(|(known, _)| *known == remark) {
            Some((_, lines)) => lines.count += 1,
            None => self.remarks.push((remark, Lines { count: 1, first: line })),
        }
    }

    /// Refuses a file that is mostly damage, since figures from the rest would mislead.
    pub(super) fn checked(mut self) -> Result<Self, super::Error> {
        let others =
            self.records + self.skipped.values().map(|skipped| skipped.count).sum::<u64>() - self.faults;
        match self.first_fault.take() {
            Some((line, problem)) if self.faults >= others => {
                let (faults, format) = (self.faults, self.format);
                let problem =
                    format!("{problem} ({faults} of {} lines cannot be read as {format})", faults + others);
                Err(super::Error::Line { name: self.name, line, problem })
            }
            _ => Ok(self),
        }
    }

    /// One sentence for the file, and one for each reason to skip and each note.
    pub fn sentences(&self) -> Vec<String> {
        let what = if self.format == Format::SquidStore { "object sizes" } else { "requests" };
        let mut sentences = vec![format!("{}: {}, {} {what}", self.name, self.format, self.records)];
        sentences.extend(self.skipped.iter().map(|(reason, lines)| format!("  skipped {lines}: {reason}")));
        sentences.extend(self.remarks.iter().map(|(remark, lines)| format!("  {lines}: {remark}")));
        sentences.extend(self.notes.iter().map(|note| format!("  {note}")));
        sentences
    }
}

/// The start of a line, quoted, with control characters escaped.
pub(super) fn excerpt(text: &[u8]) -> String {
    const LONGEST: usize = 100;
    let more = if text.len() > LONGEST { "..." } else { "" };
    format!("{:?}{more}", String::from_utf8_lossy(&text[..text.len().min(LONGEST)]))
}
