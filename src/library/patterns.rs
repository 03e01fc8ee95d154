//! Regular expressions. The `regex` crate searches in linear time.

use regex::Regex;
use rustc_hash::FxHashMap;

use super::{Call, Context, Outcome, strings};
use crate::diagnostic::{Diagnostic, ErrorKind, Fault};
use crate::runtime::{Array, ArrayBuilder, Value, display};

/// The patterns that were compiled lately, since one is mostly used on many strings.
#[derive(Default)]
pub struct Patterns(FxHashMap<String, Regex>);

pub fn matches(call: &Call, cx: &mut Context) -> Outcome {
    let text = call.text(0)?;
    Ok(cx.state.patterns.compiled(call.text(1)?)?.is_match(text).into())
}

pub fn find_all(call: &Call, cx: &mut Context) -> Outcome {
    let (heap, string) = (call.heap, call.string(0)?);
    let pattern = cx.state.patterns.compiled(call.text(1)?)?;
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

    fn compiled(&mut self, pattern: &str) -> Result<&Regex, Fault> {
        if !self.0.contains_key(pattern) {
            if self.0.len() == Self::MOST {
                self.0.clear();
            }
            self.0.insert(pattern.to_owned(), Regex::new(pattern).map_err(|error| malformed(pattern, &error))?);
        }
        Ok(&self.0[pattern])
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
