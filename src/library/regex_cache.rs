//! The cache of compiled regular expressions. It is bounded by bytes, which count toward the memory limit.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use hashbrown::HashTable;
use regex_automata::meta::{BuildError, Cache, Regex};
use regex_syntax::hir::{Class, ClassUnicode, ClassUnicodeRange, HirKind, Literal, Repetition};

use crate::diagnostic::{Diagnostic, ErrorKind, Fault};
use crate::library::Outcome;
use crate::runtime::{Heap, Str, compare, display};

/// The most that the cache holds beside the pattern in use, and the most that one automaton takes.
const MOST_BYTES: usize = 64 << 20;

/// The patterns that were compiled lately, since one is mostly used on many strings.
#[derive(Default)]
pub struct RegexCache {
    table: HashTable<Box<Compiled>>,
    charge: Charge,
}

struct Compiled {
    text: Box<str>,
    pattern: CompiledRegex,
    /// It grows as searches build states.
    cache: Cache,
    /// What is charged for all but the cache, and for the cache.
    bytes: (usize, usize),
}

pub struct CompiledRegex {
    pub regex: Regex,
    repeated: Option<RepeatedClass>,
}

/// A pattern that is one class with `+`, such as `\d+`. Its matches are the longest runs of that class.
struct RepeatedClass {
    /// The first and the last byte of each of its ranges in ASCII.
    ranges: Vec<[u8; 2]>,
    is_all_ascii: bool,
}

impl CompiledRegex {
    /// The ranges of bytes whose runs are just the matches in `string`, if there are such.
    pub fn class_in(&self, string: Str) -> Option<&[[u8; 2]]> {
        self.repeated.as_ref().filter(|class| class.is_all_ascii || string.is_ascii()).map(|class| &*class.ranges)
    }
}

impl RepeatedClass {
    fn of(pattern: &str) -> Option<RepeatedClass> {
        // Parsing it again is not worth it for others.
        if !pattern.ends_with('+') {
            return None;
        }
        let HirKind::Repetition(Repetition { min: 1, max: None, greedy: true, sub }) =
            regex_syntax::parse(pattern).ok()?.into_kind()
        else {
            return None;
        };
        let class = match sub.into_kind() {
            HirKind::Class(Class::Unicode(class)) => class,
            HirKind::Literal(Literal(bytes)) if let [byte] = *bytes => {
                ClassUnicode::new([ClassUnicodeRange::new(byte.into(), byte.into())])
            }
            _ => return None,
        };
        let in_ascii = class.iter().filter(|range| range.start().is_ascii());
        let ranges = in_ascii.map(|range| [range.start() as u8, range.end().min('\x7f') as u8]).collect();
        Some(RepeatedClass { ranges, is_all_ascii: class.is_ascii() })
    }
}

impl RegexCache {
    pub fn search(
        &mut self,
        heap: &Heap,
        pattern: Str,
        run: impl FnOnce(&CompiledRegex, &mut Cache) -> Outcome,
    ) -> Outcome {
        let (counter, limit) = heap.cache_account();
        self.charge.move_to(counter);
        let (text, budget) = (pattern.as_str(), MOST_BYTES.min(limit / 8));
        let hash = compare::mix(pattern.hash_code().into());
        let compiled = match self.table.find_mut(hash, |known| *known.text == *text) {
            Some(known) => known,
            None => {
                self.shrink_to(budget, None);
                let compiled = Box::new(Compiled::new(heap, text)?);
                self.charge.change(0, compiled.bytes.0);
                self.table.insert_unique(hash, compiled, |it| compare::mix(Str::hash_text(&it.text).into())).into_mut()
            }
        };
        let outcome = run(&compiled.pattern, &mut compiled.cache);
        let grown = compiled.cache.memory_usage();
        if grown != compiled.bytes.1 {
            self.charge.change(std::mem::replace(&mut compiled.bytes.1, grown), grown);
            let own = compiled.bytes.0 + grown;
            self.shrink_to(budget + own, Some(text));
        }
        outcome
    }

    /// Evicts at random. A loop over more patterns than fit then still finds many of them, and would find none if the
    /// oldest went first.
    fn shrink_to(&mut self, bytes: usize, spared: Option<&str>) {
        let charge = &mut self.charge;
        while charge.bytes > bytes {
            self.table.retain(|known| {
                let stays = fastrand::u8(..16) > 0 || Some(&*known.text) == spared;
                if !stays {
                    charge.change(known.bytes.0 + known.bytes.1, 0);
                }
                stays
            });
        }
    }
}

impl Compiled {
    fn new(heap: &Heap, text: &str) -> Result<Compiled, Fault> {
        // The parser has no limit of its own. It makes a node for each character, and a table for each Unicode class.
        let classes = text.as_bytes().windows(2).filter(|pair| matches!(pair, [b'\\', b'w' | b'W' | b'p' | b'P']));
        heap.reserve(text.len().saturating_mul(256).saturating_add(classes.count().saturating_mul(16 << 10)))?;

        let config = Regex::config().nfa_size_limit(Some(MOST_BYTES.min(heap.cache_account().1 / 3))).dfa(false);
        let build =
            |is_lazy_dfa| Regex::builder().configure(config.clone().hybrid(is_lazy_dfa)).build(text).map_err(Box::new);
        // The lazy DFA is quickest, but needs a second, larger automaton that reads backward.
        let regex = match build(true) {
            Err(error) if error.size_limit().is_some() => build(false),
            built => built,
        };
        let regex = regex.map_err(|error| malformed(text, &error))?;

        // `memory_usage` leaves out the engines' own structures.
        let bytes = regex.memory_usage() + text.len() + (8 << 10);
        // A search may keep both ends of every group twice for each state, and a state takes 24 bytes or more.
        let for_groups = (regex.memory_usage() / 24).saturating_mul(32 * (regex.captures_len() - 1));
        heap.reserve(bytes.saturating_add(for_groups))?;
        let cache = regex.create_cache();
        Ok(Compiled {
            text: text.into(),
            cache,
            pattern: CompiledRegex { regex, repeated: RepeatedClass::of(text) },
            bytes: (bytes, 0),
        })
    }
}

/// Bytes that count toward the memory limit of a heap, until this is dropped.
#[derive(Default)]
struct Charge {
    counter: Arc<AtomicUsize>,
    bytes: usize,
}

impl Charge {
    /// Moves the charge to another heap. All compiled code of a thread shares one cache, whichever heap it runs on.
    #[inline]
    fn move_to(&mut self, counter: &Arc<AtomicUsize>) {
        if !Arc::ptr_eq(&self.counter, counter) {
            counter.fetch_add(self.bytes, Ordering::Relaxed);
            *self = Charge { counter: counter.clone(), bytes: self.bytes };
        }
    }

    fn change(&mut self, old: usize, new: usize) {
        self.bytes = self.bytes - old + new;
        self.counter.fetch_add(new.wrapping_sub(old), Ordering::Relaxed);
    }
}

impl Drop for Charge {
    fn drop(&mut self) {
        self.change(self.bytes, 0);
    }
}

#[cold]
fn malformed(pattern: &str, error: &BuildError) -> Fault {
    let pattern = display::cut(pattern);
    let Some(report) = error.syntax_error().map(ToString::to_string) else {
        return Diagnostic::error(ErrorKind::Limit, format!("the pattern `{pattern}` is too large"))
            .help(r#"a count copies what it repeats, and `[a-zA-Z0-9_]` is far smaller than `\\w`"#);
    };
    // The report draws the pattern, and ends with the reason.
    let reason = report.lines().last().unwrap_or_default().trim_start_matches("error: ");
    Diagnostic::error(ErrorKind::Value, format!("`{pattern}` is not a regular expression: {reason}"))
        .help(r#"a backslash makes a symbol plain, and is written twice in a string: `"\\("`"#)
}

#[cfg(test)]
mod tests {
    use regex_automata::Input;

    use super::*;

    fn charged(heap: &Heap) -> usize {
        heap.cache_account().0.load(Ordering::Relaxed)
    }

    /// Searches with so many patterns in turn, and counts those that were found in the cache.
    fn hits(patterns: &mut RegexCache, heap: &Heap, count: usize) -> usize {
        let is_hit = |number: &usize| {
            let text = format!("^[a-z]+{number}$");
            let is_known = patterns.table.iter().any(|known| *known.text == text);
            let run = |pattern: &CompiledRegex, cache: &mut Cache| {
                Ok(pattern.regex.is_match_with(cache, &Input::new("k7")).into())
            };
            let answer = patterns.search(heap, Str::new(heap, &text).unwrap(), run).unwrap();
            assert_eq!(answer.as_bool(), Some(*number == 7));
            is_known
        };
        (0..count).filter(is_hit).count()
    }

    #[test]
    fn the_cache_is_bounded_by_bytes_and_survives_a_longer_cycle() {
        fastrand::seed(1);
        let (roomy, tight) = (&Heap::default(), &Heap::new(8 << 20, Arc::default()));
        let mut patterns = RegexCache::default();
        assert_eq!([0, 1].map(|_| hits(&mut patterns, roomy, 300)), [0, 300]);
        assert!(charged(roomy) > 2 << 20);

        hits(&mut patterns, tight, 400);
        assert_eq!(charged(roomy), 0);
        assert!((1 << 19..(1 << 20) + (1 << 16)).contains(&charged(tight)));
        let too_many = patterns.table.len() * 5 / 4;
        let last = [0; 6].map(|_| hits(&mut patterns, tight, too_many))[5];
        assert!(last > too_many / 3, "{last} of {too_many}");
        drop(patterns);
        assert_eq!(charged(tight), 0);
    }
}
