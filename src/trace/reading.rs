//! The pass through one file, whatever its format.

use std::ops::ControlFlow;

use super::dates::Dates;
use super::{Error, Parsed, Record, Reply, Skip, Summary};

/// What the parser of a line keeps from one line to the next, and what it has to say.
#[derive(Default)]
pub struct Context {
    pub dates: Dates,
    /// About the line in hand.
    remarks: Vec<&'static str>,
}

impl Context {
    /// Tells the user of a guess, or of something that was left out.
    pub fn remark<T>(&mut self, remark: &'static str) -> Option<T> {
        self.remarks.push(remark);
        None
    }
}

pub struct Reading<'a> {
    pub summary: Summary,
    pub context: Context,
    /// The user has said that what looks like a host is none.
    pub ignore_hosts: bool,
    pub each: &'a mut dyn FnMut(&Record) -> ControlFlow<()>,
}

impl Reading<'_> {
    /// Passes on a record, or counts why there is none. `text` gives the line, for a message.
    #[inline]
    pub fn take(&mut self, mut parsed: Parsed, line: u64, text: impl FnOnce() -> Vec<u8>) -> ControlFlow<()> {
        while let Some(remark) = self.context.remarks.pop() {
            if parsed.is_ok() {
                self.summary.remark(remark, line);
            }
        }
        match &mut parsed {
            Ok(record) => {
                match record.reply {
                    Reply::Tunnel => self.summary.skip(Skip::Tunnel, line, Vec::new),
                    _ => self.summary.records += 1,
                }
                if self.ignore_hosts {
                    record.host = b"";
                }
                (self.each)(record)
            }
            Err(reason) => {
                self.summary.skip(*reason, line, text);
                ControlFlow::Continue(())
            }
        }
    }

    pub fn error(&self, line: u64, problem: impl ToString) -> Error {
        Error::Line { name: self.summary.name.clone(), line, problem: problem.to_string() }
    }

    pub fn finish(mut self) -> Result<Summary, Error> {
        let Dates { counts_days, guessed, .. } = self.context.dates;
        let notes = [
            counts_days.then_some("the times were read as a spreadsheet's count of days"),
            guessed.then_some("day and month were told apart by taking the rows to be in order of time"),
        ];
        self.summary.notes.extend(notes.into_iter().flatten().map(String::from));
        self.summary.checked()
    }
}
