//! Dates as people write them: three numbers, or a month's name among numbers, and perhaps a time of day.

use crate::data::{DateOrder, digits};
use jiff::civil::{Date, Time};
use rustc_hash::FxHashMap;

/// In English, German, French, Spanish, Italian, Portuguese, Dutch, Swedish, Polish and Russian, each after a space.
const MONTHS: [&str; 12] = [
    " january januar jänner janvier enero gennaio janeiro januari styczeń stycznia январь января",
    " february februar février fevrier febrero febbraio fevereiro februari luty lutego февраль февраля",
    " march märz maerz mrz mars marzo março maart mrt marts marzec marca марта",
    " april avril abril aprile kwiecień kwietnia апрель апреля",
    " may mai mayo maggio maio mei maja май мая",
    " june juni juin junio giugno junho czerwiec czerwca июнь июня",
    " july juli juillet julio luglio julho lipiec lipca июль июля",
    " august août aout agosto augustus augusti sierpień sierpnia августа",
    " september septembre septiembre settembre setembro wrzesień września сентябрь сентября",
    " october oktober octobre octubre ottobre outubro październik października октябрь октября",
    " november novembre noviembre novembro listopada ноябрь ноября",
    " december dezember décembre decembre diciembre dicembre dezembro desember grudzień grudnia декабрь декабря",
];

const WEEKDAYS: [&str; 7] = ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"];

/// These count only in full, since `mar` is also a month.
const OTHER_WEEKDAYS: &str = "montag dienstag mittwoch donnerstag freitag samstag sonntag lundi mardi mercredi jeudi \
    vendredi samedi dimanche lunes martes miércoles jueves viernes sábado domingo lunedì martedì mercoledì giovedì \
    venerdì sabato domenica maandag dinsdag woensdag donderdag vrijdag zaterdag zondag";

/// Whether `word` may follow a number, and adds nothing.
#[inline(always)]
fn is_filler(word: &str) -> bool {
    matches!(word, "st" | "nd" | "rd" | "th" | "er" | "º" | "de" | "of" | "T" | "at" | "um" | "à" | "às" | "r" | "г")
        || matches!(word, "года" | "年" | "月" | "日" | "년" | "월" | "일")
}

/// Whether `cell` begins as `2024-01-31` does, and sorts as it is written, which `9:05` and `10:05 PM` do not.
#[inline]
pub fn is_iso(cell: &str) -> bool {
    matches!(cell.as_bytes(), [b'0'..=b'9', _, _, _, b'-', b'0' | b'1', _, b'-', b'0'..=b'3', b'0'..=b'9', clock @ ..]
        if !matches!(clock, [_, _, b':', ..] | [.., b'A' | b'P', b'M'] | [.., b'a' | b'p', b'm']))
}

/// A number, and how many digits it has.
type DatePart = (i16, usize);

/// A cell that has the form of a date.
pub struct WrittenDate<'a> {
    /// In the order of the cell, but with the month in the middle if it has a name.
    parts: [DatePart; 3],
    /// The order, if the form allows only one.
    order: Option<DateOrder>,
    /// Whether the month is told by its name.
    is_named: bool,
    has_day: bool,
    /// The first sign between its parts.
    mark: u8,
    /// The time of day with its zone, or nothing.
    clock: &'a str,
}

impl<'a> WrittenDate<'a> {
    pub fn fits_some_order(cell: &str) -> bool {
        if !("1/1/24".len()..=60).contains(&cell.len()) {
            return false;
        }
        let Some(written) = WrittenDate::of(cell, meaning) else { return false };
        DateOrder::ALL.iter().any(|&order| written.date(order).is_some())
            && (written.clock.is_empty() || write_clock(written.clock, &mut Vec::new()).is_some())
    }

    #[inline(always)]
    fn of(cell: &'a str, mut meaning: impl FnMut(&'a str) -> Option<DateWord>) -> Option<WrittenDate<'a>> {
        let (bytes, mut at, mut clock) = (cell.as_bytes(), 0, "");
        let (mut parts, mut count, mut mark) = ([(0, 0); 3], 0, None);
        let (mut weekday, mut name) = (None, None);
        while let Some(&first) = bytes.get(at) {
            let (mut length, number) = digits::scan(&bytes[at..], 0);
            if matches!(length, 1 | 2) && bytes.get(at + length) == Some(&b':') {
                clock = &cell[at..];
                break;
            } else if matches!(length, 1..=4) {
                *parts.get_mut(count)? = (number as i16, length);
                count += 1;
                // Taking the usual sign at once saves a round.
                if let Some(&next @ (b'/' | b'.' | b'-' | b':')) = bytes.get(at + length) {
                    (length, mark) = (length + 1, mark.or(Some(next)));
                }
            } else if matches!(first, b'/' | b'.' | b'-' | b',' | b' ') {
                (length, mark) = (1, mark.or(Some(first)));
            } else {
                length = bytes[at..].iter().take_while(|byte| byte.is_ascii_alphabetic() || !byte.is_ascii()).count();
                let word = Some(&cell[at..at + length]).filter(|word| !word.is_empty())?;
                if count > 0 && is_filler(word) {
                    mark = mark.or(Some(b'/'));
                } else if weekday.is_none() {
                    weekday = name.replace(word);
                } else {
                    return None;
                }
            }
            at += length;
        }
        if count == 3 && weekday.is_none() {
            weekday = name.take();
        }
        // The month's name is looked up last, since most cells of text fail sooner.
        let (unknown, first_day, mark) = ((0, 2), (1, 1), mark.unwrap_or(0));
        let (mut parts, order) = match (name, &parts[..count]) {
            (Some(_), &[year @ (1800..=2200, _)]) if mark != 0 => ([year, unknown, first_day], Some(DateOrder::Ymd)),
            (Some(_), &[year @ (_, 2)]) if mark == b'-' && !bytes[0].is_ascii_digit() => {
                ([year, unknown, first_day], Some(DateOrder::Ymd))
            }
            (Some(_), &[year @ (_, 4), day] | &[day, year @ (_, 4)]) => ([year, unknown, day], Some(DateOrder::Ymd)),
            (Some(_), &[a, b @ (_, 1 | 2)]) => ([a, unknown, b], None),
            (None, &[month, year @ (1800..=2200, _)]) if matches!(mark, b'/' | b'-') => {
                ([year, month, first_day], Some(DateOrder::Ymd))
            }
            (None, &[a, b, c]) if matches!(mark, b'/' | b'.' | b'-') => {
                ([a, b, c], (a.1 == 4).then_some(DateOrder::Ymd))
            }
            _ => return None,
        };
        if let Some(name) = name {
            let DateWord::Month(month) = meaning(name)? else { return None };
            parts[1].0 = month;
        }
        let has_day = count + usize::from(name.is_some()) == 3;
        let fits = weekday.is_none_or(|word| meaning(word) == Some(DateWord::Weekday)) && (has_day || clock.is_empty());
        fits.then_some(WrittenDate { parts, order, is_named: name.is_some(), has_day, mark, clock })
    }

    #[inline(always)]
    fn date(&self, order: DateOrder) -> Option<Date> {
        let [a, b, c] = self.parts;
        let [year, (month, month_digits), (day, day_digits)] = match self.order.unwrap_or(order) {
            DateOrder::Mdy if !self.is_named => [c, a, b],
            DateOrder::Dmy | DateOrder::Mdy => [c, b, a],
            DateOrder::Ymd => [a, b, c],
        };
        let year = match year {
            (year @ ..69, 2) => 2000 + year,
            (year, 2) => 1900 + year,
            (year @ 1000.., 4) => year,
            _ => return None,
        };
        // Most dates fail in some order, and an error of jiff's costs an allocation.
        if month > 12 || day > 31 || month_digits > 2 || day_digits > 2 {
            return None;
        }
        Date::new(year, month as i8, day as i8).ok()
    }

    /// What else it may be, if the dates around it are no surer. Read in `order`, it is `date`.
    fn other_meaning(&self, order: DateOrder, date: Date) -> Option<&'static str> {
        let [a, _, c] = self.parts;
        if !self.has_day && a.1 == 2 {
            let may_be_day = matches!(a.0, 1..=31);
            return may_be_day.then_some("may have a day or a year after its month");
        }
        // Versions have no zeros in front and no year at the end, and neither they nor hours begin with 24 to 31.
        let has_zeros = self.parts.iter().any(|&(number, digits)| digits == 2 && number < 10);
        let is_sure = has_zeros || !self.clock.is_empty() || a.1 == 2 && date.day() >= 24;
        let may_be_version = self.mark == b'.' && !self.is_named && c.1 < 4 && !(is_sure && order == DateOrder::Dmy);
        may_be_version.then_some("may be a date, a time or a version")
    }
}

/// Reads a column of dates in one order, and notes what they show.
#[derive(Clone, PartialEq)]
pub struct DateReader {
    pub order: DateOrder,
    /// The other orders that have fitted every date, each with the first row that it reads as another day.
    pub rivals: Vec<(DateOrder, Option<usize>)>,
    /// The first row, and what else its cell may be, for as long as no date has been sure.
    pub unsure: Option<(usize, &'static str)>,
    /// The latest date, up to the first that is sure.
    previous: Option<Date>,
    /// Whether some date that takes an order has other signs than points between its parts.
    pub lacks_points: bool,
}

/// What a [`DateReader`] keeps from cell to cell only to save time.
#[derive(Default)]
pub struct DateBuffers<'a> {
    words: FxHashMap<&'a str, Option<DateWord>>,
    iso: Vec<u8>,
}

impl DateReader {
    /// The orders before `order` are taken to have failed.
    pub fn new(order: DateOrder) -> Self {
        let rivals = DateOrder::ALL[order as usize + 1..].iter().map(|&rival| (rival, None)).collect();
        DateReader { order, rivals, unsure: None, previous: None, lacks_points: false }
    }

    /// The text of ISO 8601, or `None` if the cell does not fit the column.
    #[inline(always)]
    pub fn read<'a, 'b>(&mut self, row: usize, cell: &'a str, buffers: &'b mut DateBuffers<'a>) -> Option<&'b str> {
        let DateBuffers { words, iso } = buffers;
        let written = WrittenDate::of(cell, |word| match words.get(word) {
            Some(&known) => known,
            None => *words.entry(word).or_insert(meaning(word)),
        })?;
        let date = written.date(self.order)?;
        if written.order.is_none() && !self.rivals.is_empty() {
            self.rivals.retain_mut(|(rival, differs)| {
                let other = written.date(*rival);
                *differs = differs.or((other != Some(date)).then_some(row));
                // Only between hyphens is a short year as likely first as last.
                other.is_some() && (*rival != DateOrder::Ymd || written.mark == b'-' && !written.is_named)
            });
        }
        if self.previous.is_none() || self.unsure.is_some() {
            let next_month =
                self.previous.filter(|_| !written.has_day).and_then(|it| it.last_of_month().tomorrow().ok());
            let cause = written.other_meaning(self.order, date).filter(|_| next_month != Some(date));
            self.unsure = cause.map(|cause| self.unsure.unwrap_or((row, cause)));
            self.previous = Some(date);
        }
        self.lacks_points |= written.order.is_none() && !written.is_named && written.mark != b'.';

        // jiff's printer would take longer than all the rest of reading a date.
        let ([c1, c2], [y1, y2]) = (two_digits((date.year() / 100) as i8), two_digits((date.year() % 100) as i8));
        let ([m1, m2], [d1, d2]) = (two_digits(date.month()), two_digits(date.day()));
        iso.clear();
        iso.extend_from_slice(&[c1, c2, y1, y2, b'-', m1, m2, b'-', d1, d2]);
        if !written.has_day {
            iso.truncate("2024-01".len());
        }
        if !written.clock.is_empty() {
            write_clock(written.clock, iso)?;
        }
        str::from_utf8(iso).ok()
    }
}

#[inline(always)]
fn two_digits(number: i8) -> [u8; 2] {
    [b'0' + number as u8 / 10, b'0' + number as u8 % 10]
}

/// Appends a time such as `14:05`, `14:05:09.5 UTC` or `2:05 PM +0100` as `T14:05:00+01:00`.
fn write_clock(clock: &str, out: &mut Vec<u8>) -> Option<()> {
    let (mut rest, mut parts) = (clock, [0; 3]);
    for (index, part) in parts.iter_mut().enumerate() {
        let Some(text) = (if index == 0 { Some(rest) } else { rest.strip_prefix(':') }) else { break };
        let (length @ (1 | 2), number) = digits::scan(text.as_bytes(), 0) else { return None };
        (*part, rest) = (number as i8, &text[length..]);
    }
    let decimals = rest.strip_prefix('.').map_or(0, |decimals| 1 + digits::scan(decimals.as_bytes(), 0).0);
    let (fraction, mut zone) = (&rest[..decimals], rest[decimals..].trim_start());
    let after_half = zone.strip_prefix(['a', 'A', 'p', 'P']).map(|rest| rest.trim_start_matches(['.', ' ', '\u{a0}']));
    if let Some(rest) = after_half.and_then(|rest| rest.strip_prefix(['m', 'M'])) {
        let hour = Some(parts[0]).filter(|hour| matches!(hour, 1..=12))?;
        parts[0] = hour % 12 + if zone.starts_with(['p', 'P']) { 12 } else { 0 };
        zone = rest.trim_start_matches(['.', ' ']);
    }
    Time::new(parts[0], parts[1], parts[2], 0).ok()?;
    let ([h1, h2], [m1, m2], [s1, s2]) = (two_digits(parts[0]), two_digits(parts[1]), two_digits(parts[2]));
    out.extend_from_slice(&[b'T', h1, h2, b':', m1, m2, b':', s1, s2]);
    if !fraction.is_empty() {
        out.extend(fraction.trim_end_matches('0').trim_end_matches('.').bytes());
    }
    match zone.as_bytes() {
        b"" | b"Uhr" => {}
        b"Z" | b"UTC" | b"GMT" => out.push(b'Z'),
        &[sign @ (b'+' | b'-'), h1 @ (b'0' | b'1'), h2 @ b'0'..=b'9', ref rest @ ..] => {
            let minutes = if rest.is_empty() { b"00" } else { rest.strip_prefix(b":").unwrap_or(rest) };
            let &[m1 @ b'0'..=b'5', m2 @ (b'0' | b'5')] = minutes else { return None };
            out.extend([sign, h1, h2, b':', m1, m2]);
        }
        // A name such as `CST` stands for several offsets, so it stays.
        name @ ([b'A'..=b'Z', _, b'T'] | [b'A'..=b'Z', _, b'S' | b'D', b'T']) => out.extend(b" ".iter().chain(name)),
        _ => return None,
    }
    Some(())
}

#[derive(Clone, Copy, PartialEq)]
enum DateWord {
    Month(i16),
    Weekday,
}

/// The name of a month or an English weekday may be cut to three letters or more.
fn meaning(word: &str) -> Option<DateWord> {
    word.chars().nth(2)?;
    let spaced = format!(" {}", word.to_lowercase());
    let mut months = (1..=12).zip(MONTHS).filter(|(_, names)| names.contains(&spaced));
    if let (Some((month, _)), None) = (months.next(), months.next()) {
        return Some(DateWord::Month(month));
    }
    let word = &spaced[1..];
    let is_weekday = WEEKDAYS.iter().any(|day| day.starts_with(word))
        || word.len() > 4 && OTHER_WEEKDAYS.contains(word) && OTHER_WEEKDAYS.split(' ').any(|day| day == word);
    is_weekday.then_some(DateWord::Weekday)
}
