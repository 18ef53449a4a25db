//! Days of the week and times of day.

use jiff::civil::{Time, Weekday};

use super::list::List;

const DAY_NAMES: [&str; 7] = ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"];

/// Monday first.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Days([bool; 7]);

impl Days {
    pub fn contains(&self, day: Weekday) -> bool {
        self.0[day.to_monday_zero_offset() as usize]
    }
}

impl List for Days {
    fn add(&mut self, entry: &str) -> Result<(), String> {
        let (first, last) = parse_span(entry, |text| {
            let text = text.to_ascii_lowercase();
            DAY_NAMES.iter().position(|name| text.len() >= 3 && name.starts_with(&text))
        })
        .ok_or_else(|| format!("{entry:?} is not a day; write sat, or a range such as mon-fri"))?;
        for offset in 0..=(last + 7 - first) % 7 {
            self.0[(first + offset) % 7] = true;
        }
        Ok(())
    }
}

/// Spans in minutes since midnight. A span leaves out its end, and may run past midnight.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Hours(Vec<(u16, u16)>);

impl Hours {
    pub fn contains(&self, time: Time) -> bool {
        let now = time.hour() as u16 * 60 + time.minute() as u16;
        self.0
            .iter()
            .any(|&(from, to)| if from < to { from <= now && now < to } else { from <= now || now < to })
    }
}

impl List for Hours {
    fn add(&mut self, entry: &str) -> Result<(), String> {
        let span = parse_span(entry, |text| {
            let (hour, minute) = text.split_once(':')?;
            let (hour, minute): (u16, u16) = (hour.parse().ok()?, minute.parse().ok()?);
            (hour < 24 && minute < 60 || (hour, minute) == (24, 0)).then(|| hour * 60 + minute)
        });
        match span {
            Some((from, to)) if from != to => self.0.push((from, to)),
            _ => return Err(format!("{entry:?} is not a span of time; write 08:00-17:30 or 22:00-06:00")),
        }
        Ok(())
    }
}

fn parse_span<T>(text: &str, parse: impl Fn(&str) -> Option<T>) -> Option<(T, T)> {
    let (first, last) = text.split_once(['-', '–']).unwrap_or((text, text));
    parse(first.trim()).zip(parse(last.trim()))
}

#[cfg(test)]
mod tests {
    use jiff::civil::time;

    use super::*;

    #[test]
    fn spans_may_wrap_around() {
        assert_eq!(Days::of(&["Sat-monday", "wed"]).0, [true, false, true, false, false, true, true]);
        let night = Hours::of(&["22:00 - 6:00"]);
        let inside = [(21, 59), (22, 0), (5, 59), (6, 0)].map(|(h, m)| night.contains(time(h, m, 0, 0)));
        assert_eq!(inside, [false, true, true, false]);
    }

    #[test]
    fn an_unclear_day_or_time_is_refused() {
        assert!(Days::default().add("t").is_err());
        for entry in ["08:00", "8-17", "08:00-24:01", "08:60-09:00", "9999:00-1:00"] {
            assert!(Hours::default().add(entry).is_err(), "{entry}");
        }
    }
}
