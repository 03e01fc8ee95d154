//! Dates, which are ISO text such as `2024-01-31`. A time of day may follow, and does not count.

use jiff::Span;
use jiff::civil::Date;

use super::{Call, Outcome};
use crate::diagnostic::{Diagnostic, ErrorKind, Fault};

pub fn days_between(call: &Call) -> Outcome {
    let hours = date(call, 0)?.0.duration_until(date(call, 1)?.0).as_hours();
    Ok((hours / 24).into())
}

pub fn shift_date(call: &Call) -> Outcome {
    let (date, time) = date(call, 0)?;
    let count = |index| if call.has(index) { call.int(index) } else { Ok(0) };
    let (days, months) = (count(1)?, count(3)?.saturating_mul(12).saturating_add(count(2)?));
    // One span cannot hold steps in both directions.
    let shifted = || {
        date.checked_add(Span::new().try_months(months).ok()?).ok()?.checked_add(Span::new().try_days(days).ok()?).ok()
    };
    match shifted() {
        Some(date) if date.year() >= 0 => call.new_str(&format!("{date}{time}")),
        _ => Err(Diagnostic::error(ErrorKind::Value, format!("`shift_date` moves {date} beyond the years 0 to 9999"))),
    }
}

pub fn weekday(call: &Call) -> Outcome {
    Ok(i64::from(date(call, 0)?.0.weekday().to_monday_one_offset()).into())
}

/// The date, and the text that follows it.
fn date<'a>(call: &'a Call, index: usize) -> Result<(Date, &'a str), Fault> {
    let parts = call.text(index)?.split_at_checked("2024-01-31".len());
    let parts = parts.filter(|(date, time)| {
        date.as_bytes()[7] == b'-' && matches!(time.as_bytes(), [] | [b'T' | b' ', b'0'..=b'2', ..])
    });
    let parsed = parts.and_then(|(date, time)| Some((date.parse().ok()?, time)));
    parsed.ok_or_else(|| call.wrong_value(index, "a date such as \"2024-01-31\""))
}
