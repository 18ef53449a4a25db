//! The times in a trace, however its dates are spelled.

use std::ops::Range;

use jiff::civil::{Date, Time};
use jiff::tz::Offset;
use smallvec::SmallVec;

use super::{EARLIEST_CLOCK_MS, fields, numbers};

const MONTHS: [&str; 12] =
    ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"];

/// A spreadsheet counts days from the end of 1899. These are its years 1990 to 2049, and its 1970.
const SPREADSHEET_DAYS: Range<f64> = 32_874.0..54_789.0;
const SPREADSHEET_1970: f64 = 25_569.0;

/// Reads the times of one file in order.
///
/// `01/02/2024` has two readings. Only the gaps between times matter to a cache, so both are followed until
/// one becomes impossible, and until then time advances by the smaller gap.
#[derive(Default)]
pub struct Dates {
    /// The last time read day first and month first, and the time that was reported for it.
    last: Option<([Option<i64>; 2], i64)>,
    ruled_out: [bool; 2],
    /// Whether the two readings ever gave different gaps.
    pub guessed: bool,
    /// Whether a number was too small or too large to be a spreadsheet's day.
    not_days: bool,
    /// Whether numbers are being read as such days.
    pub counts_days: bool,
    /// The last text that was a time, and that time. A busy log has many lines in a second.
    latest: (Vec<u8>, u64),
}

impl Dates {
    pub fn read(&mut self, text: &[u8]) -> Option<u64> {
        if text != self.latest.0 || text.is_empty() {
            self.latest.1 = self.time_ms(str::from_utf8(text).ok()?)?;
            text.clone_into(&mut self.latest.0);
        }
        Some(self.latest.1)
    }

    /// A date and a time from two columns. A spreadsheet may give either as a number of days.
    pub fn read_apart(&mut self, date: &[u8], time: &[u8]) -> Option<u64> {
        let number = |text| numbers::cell(str::from_utf8(text).ok()?, &[]);
        let day = number(date).filter(|day| SPREADSHEET_DAYS.contains(day));
        let fraction = number(time).filter(|&part| part < 1.0);
        let is_time_of_day = time.iter().take(3).any(|&byte| byte == b':');
        let ms = |days: f64| (days * 86_400e3).round() as u64;
        match (day, fraction) {
            (Some(day), Some(part)) => Some(ms(day - SPREADSHEET_1970 + part)),
            (None, Some(part)) => Some(self.read(date)? + ms(part)),
            _ if !is_time_of_day => self.read(time),
            (Some(day), None) => Some(ms(day - SPREADSHEET_1970) + self.read(time)?),
            (None, None) => self.read(&[date, b" ", time].concat()),
        }
    }

    /// The first `[time]` in `text`, and where it stands. Brackets may also hold an address or a process's id.
    pub fn in_brackets(&mut self, text: &[u8]) -> Option<(u64, Range<usize>)> {
        memchr::memchr_iter(b'[', text).find_map(|open| {
            let close = open + memchr::memchr(b']', &text[open..])?;
            let inner = &text[open + 1..close];
            let may_be_time = inner.len() > 8 && !inner.windows(2).any(|pair| pair == b"::");
            Some((may_be_time.then(|| self.read(inner))??, open..close + 1))
        })
    }

    /// The time among the words of `text`, and where it stands: a Unix time, or else a date and a time of day,
    /// or else a number at the start.
    pub fn among_words(&mut self, text: &[u8]) -> Option<(u64, Range<usize>)> {
        let start = |word: &[u8]| word.as_ptr().addr() - text.as_ptr().addr();
        let end = |word: &[u8]| start(word) + word.len();
        let number = |word: &[u8]| Some((numbers::time(word)?, start(word)..end(word)));
        let unix = || fields(text).filter_map(number).find(|(time_ms, _)| *time_ms > EARLIEST_CLOCK_MS);
        let spelled = || {
            let words: SmallVec<[&[u8]; 12]> = fields(text).collect();
            let clock = words.iter().position(|word| has_time_of_day(word))?;
            let is_zone = |word: &&&[u8]| matches!(**word, [b'+' | b'-', b'0'..=b'9', ..] | b"AM" | b"PM");
            let last = words.get(clock + 1).filter(is_zone).unwrap_or(&words[clock]);
            // A time of day by itself is the last resort.
            let whole = words[clock].iter().take(8).any(|byte| b"-/".contains(byte));
            let firsts =
                (clock.saturating_sub(if whole { 0 } else { 3 })..=clock).map(|first| start(words[first]));
            firsts
                .map(|first| first..end(last))
                .find_map(|span| Some((self.read(&text[span.clone()])?, span)))
        };
        unix().or_else(spelled).or_else(|| number(fields(text).next()?))
    }

    fn time_ms(&mut self, text: &str) -> Option<u64> {
        if let Some(time) = day_and_time(text) {
            return Some(time);
        }
        if let Some(number) = numbers::real(text.as_bytes()).or_else(|| numbers::cell(text, &[])) {
            self.not_days |= !SPREADSHEET_DAYS.contains(&number);
            // A clock gives at most microseconds, and a time of day needs more digits than that.
            let decimals = text.rsplit_once(['.', ',']).map_or(0, |(_, fraction)| fraction.len());
            self.counts_days = !self.not_days && (self.counts_days || decimals > 6);
            return Some(match self.counts_days {
                true => ((number - SPREADSHEET_1970) * 86_400e3).round() as u64,
                false => numbers::time_ms(number),
            });
        }
        let mut readings = readings(text)?;
        if readings[0] != readings[1] {
            readings = [0, 1].map(|order| readings[order].filter(|_| !self.ruled_out[order]));
        }
        let first = readings[0].or(readings[1])?;
        let time = self.last.map_or(first, |(before, reported)| {
            let gaps = [0, 1].map(|order| Some(readings[order]? - before[order]?));
            self.guessed |= matches!(gaps, [Some(one), Some(other)] if one != other);
            gaps.into_iter().flatten().min_by_key(|gap| gap.abs()).map_or(first, |gap| reported + gap)
        });
        self.ruled_out = [0, 1].map(|order| self.ruled_out[order] || readings[order].is_none());
        self.last = Some((readings, time));
        u64::try_from(time).ok()
    }
}

fn has_time_of_day(word: &[u8]) -> bool {
    let is_clock =
        |part: &[u8]| matches!(part, [b'0'..=b'9', b':', b'0'..=b'5', b'0'..=b'9', b':', b'0'..=b'6']);
    // An IPv6 address has more colons.
    word.windows(6).any(is_clock) && word.iter().filter(|&&byte| byte == b':').count() <= 4
}

/// Reads `29:23:53:21`, whose first number is a day of the month.
fn day_and_time(text: &str) -> Option<u64> {
    let mut parts = text.split(':').map(|part| numbers::whole(part.as_bytes()).filter(|_| part.len() <= 2));
    let seconds =
        [86_400, 3600, 60, 1].into_iter().try_fold(0, |sum, unit| Some(sum + parts.next()?? * unit))?;
    parts.next().is_none().then_some(seconds * 1000)
}

/// The time in milliseconds with the day read first, and with the month read first.
fn readings(text: &str) -> Option<[Option<i64>; 2]> {
    let text = text.to_ascii_lowercase();
    let (date, time, offset) = split(&text)?;
    let words = date.split(|c: char| !c.is_ascii_alphabetic());
    let month = words.filter_map(|word| MONTHS.iter().position(|month| word.starts_with(month))).next();
    let parts: SmallVec<[&str; 3]> =
        date.split(|c: char| !c.is_ascii_digit()).filter(|part| !part.is_empty()).collect();
    let at = |year: &str, month: i8, day: &str| {
        let year = match year.parse().ok()? {
            year @ 0..70 => year + 2000,
            year @ 70..100 => year + 1900,
            year => year,
        };
        let civil = Date::new(year, month, day.parse().ok()?).ok()?.to_datetime(time);
        Some(offset.to_timestamp(civil).ok()?.as_millisecond())
    };
    Some(match (month, &parts[..]) {
        (Some(month), &[year, day]) if year.len() == 4 => [at(year, month as i8 + 1, day); 2],
        (Some(month), &[day, year]) => [at(year, month as i8 + 1, day); 2],
        // Syslog gives no year. This one has a 29 February.
        (Some(month), &[day]) => [at("2000", month as i8 + 1, day); 2],
        (None, &[date]) if date.len() == 8 => [at(&date[..4], date[4..6].parse().ok()?, &date[6..]); 2],
        (None, &[year, month, day]) if year.len() == 4 => [at(year, month.parse().ok()?, day); 2],
        (None, &[one, other, year]) => {
            [at(year, other.parse().ok()?, one), at(year, one.parse().ok()?, other)]
        }
        _ => return None,
    })
}

/// Takes the time of day and its offset out of `text`, and returns the rest. A time alone is on day one.
fn split(text: &str) -> Option<(String, Time, Offset)> {
    let Some(mut colon) = text.find(':') else { return Some((text.into(), Time::midnight(), Offset::UTC)) };
    let digits_before = |at: usize| text[..at].bytes().rev().take_while(u8::is_ascii_digit).count();
    if digits_before(colon) == 4 {
        // The year in `10/Oct/2000:13:55:36`.
        colon += 1 + text[colon + 1..].find(':')?;
    }
    let (date, rest) = text.split_at(colon - digits_before(colon));
    let (clock, rest) =
        rest.split_at(rest.find(|c: char| !c.is_ascii_digit() && !":.,".contains(c)).unwrap_or(rest.len()));
    let mut parts = clock.trim_end_matches(',').split(':');
    let (mut hour, minute): (i8, i8) = (parts.next()?.parse().ok()?, parts.next()?.parse().ok()?);
    let seconds = parts.next().map_or(Some(0.0), |seconds| numbers::cell(seconds, &[]))?;
    if rest.contains("am") || rest.contains("pm") {
        hour = hour % 12 + if rest.contains("pm") { 12 } else { 0 };
    }
    let nanoseconds = ((seconds.fract() * 1e3).round() as i32).min(999) * 1_000_000;
    let time = Time::new(hour, minute, seconds as i8, nanoseconds).ok()?;

    let (rest, zone) = rest.split_at(rest.find(['+', '-']).unwrap_or(rest.len()));
    let digits: String = zone.chars().filter(char::is_ascii_digit).take(4).collect();
    let hours_and_minutes: i32 = format!("{digits:0<4}").parse().ok()?;
    let east = (hours_and_minutes / 100 * 60 + hours_and_minutes % 100)
        * if zone.starts_with('-') { -60 } else { 60 };
    let date = if date.trim().is_empty() { "1970-01-01" } else { date };
    Some((format!("{date} {rest}"), time, Offset::from_seconds(east).ok()?))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_moment_is_read_in_every_spelling() {
        for text in [
            "1710513000",
            "1710513000000",
            "1710513000,000",
            "45366.6041666667",
            "2024-03-15T14:30:00Z",
            "2024-03-15 16:30:00.000+02:00",
            "2024/03/15 14:30",
            "15.03.2024 14:30:00",
            "3/15/24 2:30 PM",
            "15-Mar-2024 14:30:00",
            "March 15, 2024 2:30:00 pm",
            "Fri, 15 Mar 2024 14:30:00 GMT",
            "15/Mar/2024:09:30:00 -0500",
        ] {
            assert_eq!(Dates::default().time_ms(text), Some(1_710_513_000_000), "{text}");
        }
    }

    #[test]
    fn a_date_and_a_time_in_two_columns_are_joined() {
        for (date, time) in [
            ("15/Mar/2024", "14:30:00"),
            ("20240315", "2:30 PM"),
            ("45366", "14:30:00"),
            ("45366", "0,6041666667"),
            ("2024-03-15", "0.6041666667"),
            ("2024-03-15", "1710513000"),
        ] {
            let read = Dates::default().read_apart(date.as_bytes(), time.as_bytes());
            assert_eq!(read, Some(1_710_513_000_000), "{date} {time}");
        }
    }

    #[test]
    fn ambiguous_dates_advance_by_the_smaller_gap() {
        for days in [["01/02/2024", "02/02/2024", "13/02/2024"], ["02/01/2024", "02/02/2024", "02/13/2024"]] {
            let mut dates = Dates::default();
            let [a, b, c] = days.map(|day| dates.time_ms(day).unwrap() / 86_400_000);
            assert_eq!((b - a, c - b, dates.guessed), (1, 11, true));
        }
    }

    #[test]
    fn seconds_are_not_taken_for_a_spreadsheets_days() {
        let mut dates = Dates::default();
        let times = ["45000.5", "0", "45001.0000001"].map(|text| dates.time_ms(text).unwrap());
        assert_eq!(times, [45_000_500, 0, 45_001_000]);
    }

    #[test]
    fn what_is_no_time_is_refused() {
        for text in ["soon", "31/31/2024", "2024-02-30", "12:", "25:00", "é:é", "1234:5", "1/1/1 1:1:999"] {
            assert_eq!(Dates::default().time_ms(text), None, "{text}");
        }
    }
}
