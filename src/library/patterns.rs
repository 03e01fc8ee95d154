//! The builtins that search with regular expressions. One search takes time linear in the text.

use regex_automata::util::captures::Captures;
use regex_automata::util::interpolate;
use regex_automata::util::iter::Searcher;
use regex_automata::{Input, PatternID};

use super::{BuiltinContext, Call, Outcome, search, strings};
use crate::runtime::{Array, ArrayBuilder, Value, display};

pub fn matches(call: &Call, cx: &mut BuiltinContext) -> Outcome {
    let input = Input::new(call.text(0)?);
    cx.state
        .regexes
        .search(call.heap, call.string(1)?, |pattern, cache| Ok(pattern.regex.is_match_with(cache, &input).into()))
}

/// Each search may read to the end of the text, so an interrupt is looked for after every match.
pub fn find_all(call: &Call, cx: &mut BuiltinContext) -> Outcome {
    let (heap, string) = (call.heap, call.string(0)?);
    let mut searcher = Searcher::new(Input::new(string.as_str()));
    cx.state.regexes.search(heap, call.string(1)?, |pattern, cache| {
        if let Some(class) = pattern.class_in(string) {
            return strings::pieces(call, search::runs(string.as_str(), class));
        }
        let regex = &pattern.regex;
        if regex.captures_len() == 1 {
            let all = ArrayBuilder::new(heap);
            while let Some(found) = searcher.advance(|input| Ok(regex.search_with(cache, input))) {
                heap.poll_interrupt()?;
                all.push(heap, string.slice(heap, found.range()).into())?;
            }
            return Ok(all.finish().into());
        }
        let (all, mut groups) = (ArrayBuilder::new(heap), regex.create_captures());
        loop {
            let found = searcher.advance(|input| {
                regex.search_captures_with(cache, input, &mut groups);
                Ok(groups.get_match())
            });
            if found.is_none() {
                return Ok(all.finish().into());
            }
            heap.poll()?;
            let text_of = |group| Value::from(groups.get_group(group).map(|span| string.slice(heap, span.range())));
            all.push(heap, Array::collect(heap, (1..groups.group_len()).map(text_of))?.into())?;
        }
    })
}

pub fn replace(call: &Call, cx: &mut BuiltinContext) -> Outcome {
    let (heap, string, new) = (call.heap, call.string(0)?, call.text(2)?);
    cx.state.regexes.search(heap, call.string(1)?, |pattern, cache| {
        let (text, regex) = (string.as_str(), &pattern.regex);
        if let Some(class) = pattern.class_in(string)
            && !new.contains('$')
        {
            return strings::replaced(heap, string, search::runs(text, class), new);
        }
        // The crate puts nothing for a group that does not exist, which would hide a slip such as `$1x` for `${1}x`.
        let (names, mut is_unknown, mut uses) = (regex.group_info(), false, 0_usize);
        let index_of = |name: &str| names.to_index(PatternID::ZERO, name).or(Some(usize::MAX));
        let note = |group, _: &mut String| {
            is_unknown |= group >= regex.captures_len();
            uses += 1;
        };
        interpolate::string(new, note, index_of, &mut String::new());
        if is_unknown {
            let fault = call.wrong_value(2, "only groups that the pattern has");
            return Err(fault.help("`${1}` is the first group, also before a letter, and `$$` is a dollar sign"));
        }
        let mut groups = if uses > 0 { regex.create_captures() } else { Captures::matches(names.clone()) };
        let (mut searcher, mut out, mut copied) = (Searcher::new(Input::new(text)), String::new(), 0);
        while let Some(found) = searcher.advance(|input| {
            regex.search_captures_with(cache, input, &mut groups);
            Ok(groups.get_match())
        }) {
            heap.poll()?;
            let most = (found.start() - copied + new.len()).saturating_add(uses.saturating_mul(found.len()));
            display::make_room(heap, &mut out, most)?;
            out.push_str(&text[copied..found.start()]);
            groups.interpolate_string_into(text, new, &mut out);
            copied = found.end();
        }
        out.push_str(&text[copied..]);
        call.new_str(&out)
    })
}
