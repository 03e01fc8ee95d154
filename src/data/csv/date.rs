//! Dates as people write them: three numbers, or a month's name among numbers, and perhaps a time of day.

use super::spelling::leading_digits;
use crate::data::DateOrder;
use jiff::civil::{Date, Time};
use std::fmt::Write;

/// In English, German, French, Spanish, Italian, Portuguese, Dutch, Swedish, Polish and Russian. A name may be cut short.
const MONTHS: [&str; 12] = [
    "january januar jänner janvier enero gennaio janeiro januari styczeń stycznia январь января",
    "february februar février fevrier febrero febbraio fevereiro februari luty lutego февраль февраля",
    "march märz maerz mrz mars marzo março maart mrt marts marzec marca марта",
    "april avril abril aprile kwiecień kwietnia апрель апреля",
    "may mai mayo maggio maio mei maja май мая",
    "june juni juin junio giugno junho czerwiec czerwca июнь июня",
    "july juli juillet julio luglio julho lipiec lipca июль июля",
    "august août aout agosto augustus augusti sierpień sierpnia августа",
    "september septembre septiembre settembre setembro wrzesień września сентябрь сентября",
    "october oktober octobre octubre ottobre outubro październik października октябрь октября",
    "november novembre noviembre novembro listopada ноябрь ноября",
    "december dezember décembre decembre diciembre dicembre dezembro desember grudzień grudnia декабрь декабря",
];

const WEEKDAYS: [&str; 7] = ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"];

/// These count only in full, since `mar` is also a month.
const OTHER_WEEKDAYS: &str = "montag dienstag mittwoch donnerstag freitag samstag sonntag lundi mardi mercredi jeudi \
    vendredi samedi dimanche lunes martes miércoles jueves viernes sábado domingo lunedì martedì mercoledì giovedì \
    venerdì sabato domenica maandag dinsdag woensdag donderdag vrijdag zaterdag zondag";

/// Words that may follow a number, and add nothing.
const FILLERS: [&str; 15] = ["st", "nd", "rd", "th", "er", "de", "of", "г", "年", "月", "日", "년", "월", "일", "T"];

/// A cell that is a date in at least one order.
pub struct Written<'a> {
    /// Year, month and day, if the day comes first, if the month does, and if the year does.
    readings: [Option<Date>; 3],
    /// Whether points part its numbers, which is the custom where the day comes first.
    pub has_points: bool,
    /// The sign between its numbers, if they are three short ones as in `24-01-31`.
    pub short_mark: Option<u8>,
    has_day: bool,
    time: Option<Time>,
    /// `Z`, an offset such as `+0100`, or nothing.
    zone: &'a str,
}

/// Whether `cell` begins as `2024-01-31` does.
#[inline]
pub fn is_iso(cell: &str) -> bool {
    matches!(cell.as_bytes(), [b'0'..=b'9', _, _, _, b'-', b'0' | b'1', _, b'-', b'0'..=b'3', b'0'..=b'9', ..])
}

impl<'a> Written<'a> {
    pub fn of(cell: &'a str) -> Option<Written<'a>> {
        if !matches!(cell.len(), 6..=60) || !cell.bytes().any(|byte| byte.is_ascii_digit()) {
            return None;
        }
        let (cell, zone) = split_zone(cell);
        let (mut rest, time) = match cell.bytes().position(|byte| byte == b':') {
            Some(colon) => {
                let date = cell[..colon].trim_end_matches(|sign: char| sign.is_ascii_digit());
                (date, Some(time_of(&cell[date.len()..])?))
            }
            None => (cell, None),
        };
        // Each number with its count of digits.
        let (mut numbers, mut count, mut name, mut mark) = ([(0_i16, 0); 3], 0, None, None);
        while let Some(&first) = rest.as_bytes().first() {
            let mut length = leading_digits(rest.as_bytes());
            if length > 0 {
                *numbers.get_mut(count)? = (rest[..length].parse().ok()?, length);
                count += 1;
            } else if matches!(first, b'/' | b'.' | b'-' | b',' | b' ') {
                (length, mark) = (1, mark.or(Some(first)));
            } else {
                length = rest.find(|letter: char| !letter.is_alphabetic()).unwrap_or(rest.len());
                let word = &rest[..length];
                if count > 0 && FILLERS.contains(&word) {
                    mark = mark.or(Some(b'/'));
                } else if count > 0 || !is_weekday(word) {
                    name.replace(word).is_none().then_some(())?;
                }
            }
            rest = &rest[length..];
        }

        let date = |(year, digits): (i16, usize), (month, _): (i16, usize), (day, day_digits): (i16, usize)| {
            let year = match digits {
                2 => year + if year < 69 { 2000 } else { 1900 },
                4 if year >= 1000 => year,
                _ => return None,
            };
            Date::new(year, month.try_into().ok()?, day.try_into().ok().filter(|_| day_digits <= 2)?).ok()
        };
        let readings = match (name, &numbers[..count]) {
            (Some(name), &[year @ (_, 4)]) if time.is_none() => [date(year, (month_of(name)?, 2), (1, 1)); 3],
            (Some(name), &[year @ (_, 4), day] | &[day, year @ (_, 4)]) => [date(year, (month_of(name)?, 2), day); 3],
            (Some(name), &[a, b]) => {
                let month = (month_of(name)?, 2);
                [date(b, month, a), date(b, month, a), date(a, month, b)]
            }
            (None, _) if !matches!(mark, Some(b'/' | b'.' | b'-')) => return None,
            (None, &[year @ (_, 4), month, day]) => [date(year, month, day); 3],
            // `1.2.10` is a version.
            (None, &[a, b, (_, 2)]) if mark != Some(b'/') && a.1 + b.1 < 4 => return None,
            (None, &[a, b, c]) => [date(c, b, a), date(c, a, b), date(a, b, c)],
            _ => return None,
        };
        let has_points = mark == Some(b'.');
        readings.iter().any(Option::is_some).then_some(Written {
            readings,
            has_points,
            short_mark: mark.filter(|_| count == 3 && numbers.iter().all(|&(_, digits)| digits <= 2)),
            has_day: count > 1,
            time,
            zone,
        })
    }

    pub fn read(&self, order: DateOrder) -> Option<Date> {
        self.readings[order as usize]
    }

    /// Replaces `out` with the text of ISO 8601.
    pub fn write(&self, order: DateOrder, out: &mut String) -> Option<()> {
        out.clear();
        jiff::fmt::temporal::DateTimePrinter::new().print_date(&self.read(order)?, &mut *out).ok()?;
        if !self.has_day {
            out.truncate("2024-01".len());
        }
        let Some(time) = self.time else { return Some(()) };
        write!(out, "T{time}{}", self.zone).ok()?;
        if self.zone.len() == "+0100".len() {
            out.insert(out.len() - 2, ':');
        }
        Some(())
    }
}

fn split_zone(cell: &str) -> (&str, &str) {
    if let Some(rest) = [" UTC", " GMT", "Z"].iter().find_map(|zone| cell.strip_suffix(zone)) {
        return (rest, "Z");
    }
    let (rest, zone) = cell.split_at(cell.rfind(['+', '-']).unwrap_or(0));
    let is_offset = matches!(
        zone.as_bytes(),
        [_, b'0' | b'1', b'0'..=b'9', b'0'..=b'5', b'0' | b'5']
            | [_, b'0' | b'1', b'0'..=b'9', b':', b'0'..=b'5', b'0' | b'5']
    );
    if is_offset && rest.contains(':') { (rest.trim_end(), zone) } else { (cell, "") }
}

/// Whether `word` is `name`, or its first three letters or more, in any letter case.
fn abbreviates(word: &str, name: &str) -> bool {
    let mut letters = name.chars();
    word.chars().flat_map(char::to_lowercase).all(|letter| letters.next() == Some(letter))
        && word.chars().nth(2).is_some()
}

fn is_weekday(word: &str) -> bool {
    WEEKDAYS.iter().any(|day| abbreviates(word, day))
        || word.len() > 4 && OTHER_WEEKDAYS.split(' ').any(|day| day.len() == word.len() && abbreviates(word, day))
}

fn month_of(word: &str) -> Option<i16> {
    let english = MONTHS.iter().position(|names| {
        word.len() >= 3 && names.get(..word.len()).is_some_and(|start| start.eq_ignore_ascii_case(word))
    });
    let other = || {
        let mut months = (0..12).filter(|&month| MONTHS[month].split(' ').any(|name| abbreviates(word, name)));
        months.next().filter(|_| months.next().is_none())
    };
    english.or_else(other).map(|index| index as i16 + 1)
}

/// `14:05`, `14:05:09.5` or `2:05 PM`.
fn time_of(text: &str) -> Option<Time> {
    let formats = match (text.ends_with(['M', 'm']), text.matches(':').count()) {
        (false, 1) => "%H:%M",
        (false, _) => "%H:%M:%S%.f",
        (true, 1) => "%I:%M %p",
        (true, _) => "%I:%M:%S%.f %p",
    };
    Time::strptime(formats, text).ok()
}
