//! From the cells of one row, in a table or in JSON, to a record.

use super::columns::{Layout, Role};
use super::{Context, LARGEST_SIZE, Parsed, Record, Reply, Skip, http, numbers};

const NO_VALUE: [&str; 7] = ["", "-", "n/a", "#n/a", "na", "nan", "null"];

pub struct Row<'a, 'b> {
    pub layout: &'b Layout,
    pub cell: &'b dyn Fn(usize) -> Option<&'a [u8]>,
    /// Whether a comma can mark decimals, as it cannot where it parts the cells.
    pub decimal_comma: bool,
}

impl<'a> Row<'a, '_> {
    /// A row needs an object and its size. Any other cell that cannot be read is left out, with a remark.
    pub fn parse(&self, context: &mut Context) -> Parsed<'a> {
        let url = self.raw(Role::Url).filter(|url| !url.is_empty()).ok_or(Skip::Malformed("no url"))?;
        let (method, url) = match http::request_line(url).filter(|(method, _)| http::is_method(method)) {
            Some(parts) => parts,
            None => (self.bytes(Role::Method).unwrap_or(b"GET"), url),
        };
        let status = self.read(Role::Status, context, "the status cannot be read, and counts as 200", status);
        let result = self.bytes(Role::Result).or(self.bytes(Role::Status)).unwrap_or_default();
        let mut record = http::judge(method, status.unwrap_or(200), result)?;

        let size = self.bytes(Role::Size).map(|cell| self.size(cell)).transpose()?;
        let lacks_size = size.is_none() && self.layout.place(Role::Size).is_some();
        if lacks_size && status.is_none() {
            return Err(Skip::Malformed("no size"));
        }
        let aborted = matches!(self.bytes(Role::Aborted), Some(b"true" | b"True" | b"TRUE" | b"1"));
        if record.reply == Reply::Whole && (aborted || lacks_size) {
            record.reply = Reply::Part;
        }
        let number = |text: &str| numbers::cell(text, if self.decimal_comma { &[] } else { &[','] });
        let latency = |text: &str| match (text.strip_suffix("ms"), text.strip_suffix('s')) {
            (Some(text), _) => number(text),
            (_, Some(text)) => number(text).map(|seconds| seconds * 1e3),
            _ => number(text).map(|latency| latency * self.layout.latency_unit),
        };
        let latency = self.read(Role::Latency, context, "the latency is no number, and is left out", latency);
        let cost = self.read(Role::Cost, context, "the cost is no number, and is left out", number);
        let ttl = self.read(Role::Ttl, context, "the ttl is no number, and is left out", number);
        Ok(Record {
            time_ms: self.time_ms(context),
            url,
            host: self.bytes(Role::Host).unwrap_or_default(),
            query: self.bytes(Role::Query).unwrap_or_default(),
            size: size.or(lacks_size.then_some(0)),
            latency_ms: latency.map(|ms| ms.min(1e12) as f32),
            cost: cost.map(|cost| cost.min(1e18)),
            ttl_secs: ttl.map(|seconds| seconds as u32),
            not_stored: self.bytes(Role::NotStored).unwrap_or_default(),
            ..record
        })
    }

    fn size(&self, cell: &[u8]) -> Result<u64, Skip> {
        let text = String::from_utf8_lossy(cell);
        // A size has no decimals, so either mark may group its digits.
        let number = numbers::cell(&text, if self.decimal_comma { &[',', '.'] } else { &[','] });
        let with_unit =
            || crate::units::parse_size(&text).ok().filter(|_| text.ends_with(char::is_alphabetic));
        let size = number.filter(|size| size.fract() == 0.0).map(|size| size as u64).or_else(with_unit);
        size.filter(|&size| size <= LARGEST_SIZE)
            .ok_or(Skip::Malformed("the size is no whole number of bytes"))
    }

    fn time_ms(&self, context: &mut Context) -> Option<u64> {
        let time = match (self.bytes(Role::Date), self.bytes(Role::Time)) {
            (Some(date), Some(time)) => context.dates.read_apart(date, time),
            (date, time) => context.dates.read(time.or(date)?),
        };
        time.or_else(|| context.remark("the time is no number or date, so that of the row before is used"))
    }

    fn read<T>(
        &self,
        role: Role,
        context: &mut Context,
        remark: &'static str,
        read: impl FnOnce(&str) -> Option<T>,
    ) -> Option<T> {
        read(&String::from_utf8_lossy(self.bytes(role)?)).or_else(|| context.remark(remark))
    }

    /// `None` for a column that is absent or a cell that is empty.
    fn bytes(&self, role: Role) -> Option<&'a [u8]> {
        self.raw(role).filter(|cell| !NO_VALUE.iter().any(|none| cell.eq_ignore_ascii_case(none.as_bytes())))
    }

    fn raw(&self, role: Role) -> Option<&'a [u8]> {
        (self.cell)(self.layout.place(role)?).map(trim)
    }
}

/// Reads `200`, `200 OK`, `200.0` and `TCP_MISS/200`.
fn status(text: &str) -> Option<u64> {
    let digits = text.split(|c: char| !c.is_ascii_digit()).find(|digits| !digits.is_empty())?;
    digits.parse().ok().filter(|status| matches!(status, 0 | 100..1000))
}

pub fn trim(cell: &[u8]) -> &[u8] {
    std::str::from_utf8(cell).map_or(cell.trim_ascii(), |text| text.trim().as_bytes())
}
