//! Regular expressions. The `regex` crate searches in linear time.

use hashbrown::hash_table::{Entry, HashTable};
use regex::Regex;

use super::{Call, Context, Outcome, strings};
use crate::diagnostic::{Diagnostic, ErrorKind, Fault};
use crate::runtime::{Array, ArrayBuilder, Str, Value, compare, display};

/// The patterns that were compiled lately, since one is mostly used on many strings.
#[derive(Default)]
pub struct Patterns(HashTable<Regex>);

pub fn matches(call: &Call, cx: &mut Context) -> Outcome {
    let text = call.text(0)?;
    Ok(cx.state.patterns.compiled(call.string(1)?)?.is_match(text).into())
}

pub fn find_all(call: &Call, cx: &mut Context) -> Outcome {
    let (heap, string) = (call.heap, call.string(0)?);
    let pattern = cx.state.patterns.compiled(call.string(1)?)?;
    if pattern.captures_len() == 1 {
        let found = pattern.find_iter(string.as_str()).take_while(|_| !heap.is_interrupted());
        let all = strings::pieces(call, found.map(|found| found.as_str()))?;
        return heap.poll().map(|()| all);
    }
    let all = ArrayBuilder::new(heap);
    for groups in pattern.captures_iter(string.as_str()) {
        heap.poll()?;
        let groups =
            groups.iter().skip(1).map(|group| Value::from(group.map(|group| string.slice(heap, group.range()))));
        all.push(heap, Array::collect(heap, groups)?.into())?;
    }
    Ok(all.finish().into())
}

impl Patterns {
    const MOST: usize = 64;

    fn compiled(&mut self, pattern: Str) -> Result<&Regex, Fault> {
        if self.0.len() > Self::MOST {
            self.0.clear();
        }
        let (text, spread) = (pattern.as_str(), |hash: u32| compare::mix(hash.into()));
        let entry = self.0.entry(
            spread(pattern.hash_code()),
            |known| known.as_str() == text,
            |known| spread(Str::hash_text(known.as_str())),
        );
        Ok(match entry {
            Entry::Occupied(known) => known.into_mut(),
            Entry::Vacant(place) => place.insert(Regex::new(text).map_err(|error| malformed(text, &error))?).into_mut(),
        })
    }
}

#[cold]
fn malformed(pattern: &str, error: &regex::Error) -> Fault {
    let pattern = display::cut(pattern);
    let regex::Error::Syntax(report) = error else {
        return Diagnostic::error(ErrorKind::Limit, format!("the pattern `{pattern}` is too large"));
    };
    // The report draws the pattern, and ends with the reason.
    let reason = report.lines().last().unwrap_or_default().trim_start_matches("error: ");
    Diagnostic::error(ErrorKind::Value, format!("`{pattern}` is not a regular expression: {reason}"))
        .help(r#"a backslash makes a symbol plain, and is written twice in a string: `"\\("`"#)
}
