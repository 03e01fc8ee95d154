//! The leaves that have fast paths, against plain models. The lengths cross the limits of vectors, blocks and threads.

use std::sync::Arc;

use fastrand::Rng;

use super::{BuiltinContext, BuiltinState, ClosedWorld, call, decimal};
use crate::code::Builtin::{self, *};
use crate::runtime::{Array, Flat, Heap, Str, Value, compare, display};
use crate::threads::{GRAIN, Threads};

const LENS: [usize; 14] = [1, 2, 5, 15, 16, 17, 32, 33, 65, 255, 300, GRAIN, GRAIN + 1, 9 * GRAIN + 7];

/// A heap that shares every loop that it can.
struct Bench(Heap);

impl Bench {
    fn for_each_len(check: impl Fn(&Bench, &mut Rng, usize)) {
        for len in LENS {
            let mut bench = Bench(Heap::default());
            bench.0.threads = Threads::new(Some(3), Arc::default());
            bench.0.threads.eager = true;
            check(&bench, &mut Rng::with_seed(len as u64), len);
        }
    }

    fn array<T: Flat>(&self, items: impl IntoIterator<Item = T>) -> Value {
        Array::from_slice(&self.0, &Vec::from_iter(items)).unwrap().into()
    }

    fn text(&self, text: &str) -> Value {
        Str::new(&self.0, text).unwrap().into()
    }

    fn texts<'a>(&self, texts: impl Iterator<Item = &'a str>) -> Value {
        self.array(texts.map(|text| self.text(text)))
    }

    fn run(&self, builtin: Builtin, args: &[Value]) -> super::Outcome {
        call(
            builtin,
            args,
            &mut BuiltinContext { heap: &self.0, host: &mut ClosedWorld, state: &mut BuiltinState::default() },
        )
    }

    /// It compares the printed forms, which tell ints from floats and the two zeros apart.
    #[track_caller]
    fn check(&self, builtin: Builtin, args: &[Value], expected: impl Into<Value>) {
        let [found, expected] =
            [self.run(builtin, args).unwrap(), expected.into()].map(|it| display::repr(&self.0, it).unwrap());
        assert!(found == expected, "{builtin:?} of {args:?} gave {found:.300}, not {expected:.300}");
    }
}

fn ints(random: &mut Rng, len: usize) -> [Vec<i64>; 3] {
    [-3..=4, 0..=len as i64, i64::MIN..=i64::MAX].map(|range| (0..len).map(|_| random.i64(range.clone())).collect())
}

/// Plain floats, then some with both zeros, then some with `nan` too.
fn floats(random: &mut Rng, len: usize) -> [Vec<f64>; 3] {
    let plain = (0..len).map(|_| (random.f64() - 0.3) * 10_f64.powi(random.i32(-3..4))).collect();
    let mut among = |choices: &[f64]| (0..len).map(|_| choices[random.usize(..choices.len())]).collect();
    [plain, among(&[0.0, -0.0, -0.0, -1.5]), among(&[0.0, -0.0, 2.5, f64::INFINITY, f64::NAN])]
}

#[test]
fn arrays_are_made_and_rearranged() {
    Bench::for_each_len(|b, random, len| {
        let count = Value::int(len as i64);
        b.check(Range, &[7, 7 - 3 * len as i64, -3].map(Value::int), b.array((0..len as i64).map(|at| 7 - 3 * at)));
        b.check(Repeat, &[0.5.into(), count], b.array(vec![0.5; len]));
        let columns: [Vec<Value>; 4] = [
            (0..len).map(|_| random.i64(..).into()).collect(),
            (0..len).map(|_| random.f64().into()).collect(),
            (0..len).map(|_| random.bool().into()).collect(),
            (0..len).map(|at| if at % 3 == 0 { b.text("a") } else { random.i64(..).into() }).collect(),
        ];
        for items in columns {
            let (array, at) =
                (Array::new(&b.0, &items).unwrap().into(), |index: i64| items[index.rem_euclid(len as i64) as usize]);
            b.check(Reverse, &[array], b.array(items.iter().rev().copied()));
            for by in [-1, len as i64 / 2, 3 * len as i64 + 1] {
                b.check(Rotate, &[array, by.into()], b.array((0..len as i64).map(|index| at(index + by))));
            }
            let mut indexes = Vec::from_iter((0..len).map(|_| random.i64(-(len as i64)..len as i64)));
            b.check(Select, &[array, b.array(indexes.clone())], b.array(indexes.iter().map(|index| at(*index))));
            for outside in [len as i64, -1 - len as i64] {
                indexes[len - 1] = outside;
                assert!(b.run(Select, &[array, b.array(indexes.clone())]).is_err());
            }
            let pairs = |first: &dyn Fn(usize) -> Value| b.array((0..len).map(|at| b.array([first(at), items[at]])));
            b.check(Enumerate, &[array], pairs(&|at| Value::int(at as i64)));
            let zipped = b.run(Zip, &[b.run(Reverse, &[array]).unwrap(), array]).unwrap();
            b.check(Reverse, &[b.run(Reverse, &[zipped]).unwrap()], pairs(&|at| items[len - 1 - at]));
            let marks = Vec::from_iter((0..len).map(|_| random.bool()));
            let side = |wanted| b.array((0..len).filter(|&at| marks[at] == wanted).map(|at| items[at]));
            b.check(PartitionMarked, &[array, b.array(marks.clone())], b.array([side(true), side(false)]));
            b.check(
                Present,
                &[b.array((0..len).map(|at| if marks[at] { items[at] } else { Value::NONE }))],
                side(true),
            );
        }
    });
}

#[test]
fn numbers_are_found_and_compared() {
    Bench::for_each_len(|b, random, len| {
        for xs in ints(random, len) {
            let array = b.array(xs.clone());
            b.check(Minimum, &[array], xs.iter().copied().min());
            b.check(Maximum, &[array], xs.iter().copied().max());
            b.check(Contains, &[array, xs[len - 1].into()], true);
            b.check(Contains, &[array, 4.0.into()], xs.contains(&4));
            b.check(Contains, &[array, 0.5.into()], false);
        }
        for xs in floats(random, len) {
            let (array, has_nan) = (b.array(xs.clone()), xs.iter().any(|x| x.is_nan()));
            let unless_nan = |x: Option<f64>| if has_nan { Some(f64::NAN) } else { x };
            b.check(Minimum, &[array], unless_nan(xs.iter().copied().min_by(f64::total_cmp)));
            b.check(Maximum, &[array], unless_nan(xs.iter().copied().max_by(f64::total_cmp)));
            b.check(Contains, &[array, xs[len - 1].into()], !xs[len - 1].is_nan());
            b.check(Contains, &[array, Value::int(0)], xs.contains(&0.0));
            let twin = b.array(xs.iter().map(|x| x + 0.0));
            assert_eq!(compare::equal(&b.0, array, twin).unwrap(), !has_nan);
            b.check(Unchanged, &[array, twin], true);
        }
        b.check(Contains, &[b.array(vec![2_f64.powi(53); len]), Value::int((1 << 53) + 1)], false);
        for place in [0, len / 2, len - 1] {
            let marks = |wanted: usize| (0..len).map(move |at| at == wanted);
            let arrays =
                |at| [b.array(marks(at)), b.array(marks(at).map(i64::from)), b.array(marks(at).map(f64::from))];
            for (one, (same, other)) in arrays(place).into_iter().zip(arrays(place).into_iter().zip(arrays(len))) {
                assert_eq!([same, other].map(|it| compare::equal(&b.0, one, it).unwrap()), [true, false]);
            }
        }
    });
}

#[test]
fn numbers_are_sorted_and_selected() {
    Bench::for_each_len(|b, random, len| {
        let ints = ints(random, len).map(|xs| b.array(xs));
        for array in ints.into_iter().chain(floats(random, len).map(|xs| b.array(xs))) {
            let items = Vec::from_iter(array.as_array().unwrap().iter(&b.0));
            for descending in [false, true] {
                let mut order = Vec::from_iter(0..len as i64);
                let item = |position: &i64| items[*position as usize];
                order.sort_by(|x, y| compare::sort_order(&b.0, "", item(x), item(y), descending).unwrap());
                let sorted = b.array(order.iter().map(item));
                b.check(Sort, &[array, descending.into()], sorted);
                b.check(SortKeyed, &[b.array(0..len as i64), array, descending.into()], b.array(order.clone()));
                for start in [0, len / 2, len - len / 10] {
                    let args = [array, descending.into(), (start as i64).into(), ((start + len / 10) as i64).into()];
                    b.check(SortPart, &args, b.array(order[start..start + len / 10].iter().map(item)));
                }
                if !descending {
                    b.check(Grade, &[array], b.array(order));
                }
            }
        }
    });
}

#[test]
fn a_matrix_is_sorted_and_compared_as_its_rows_are() {
    Bench::for_each_len(|b, random, len| {
        let mut rows = Vec::from_iter((0..len.min(2 * GRAIN)).map(|_| [(); 3].map(|()| random.i64(-2..3))));
        let matrix = |rows: &[[i64; 3]], width: i64| b.run(Chunks, &[b.array(rows.concat()), width.into()]).unwrap();
        let unsorted = matrix(&rows, 3);
        assert!(compare::equal(&b.0, unsorted, matrix(&rows, 3)).unwrap());
        rows.sort_unstable();
        b.check(Sort, &[unsorted], b.array(rows.iter().map(|row| b.array(*row))));
        let sorted = matrix(&rows, 3);
        rows[0][2] += 1;
        assert!(!compare::equal(&b.0, sorted, matrix(&rows, 3)).unwrap());
    });
}

#[test]
fn statistics_are_those_of_the_sorted_numbers_however_they_are_stored() {
    Bench::for_each_len(|b, random, len| {
        let mut xs = Vec::from_iter((0..len).map(|_| random.i64(-1000..1000)));
        let arrays =
            [b.array(xs.clone()), b.array(xs.iter().map(|x| *x as f64)), b.array(xs.iter().map(|x| Value::int(*x)))];
        xs.sort_unstable();
        let (quarter, part) = ((len - 1) / 4, (len - 1) % 4);
        let quartile = xs[quarter] as f64 + (xs[(quarter + 1).min(len - 1)] - xs[quarter]) as f64 * part as f64 / 4.0;
        let (sum, squares) = (xs.iter().sum::<i64>(), xs.iter().map(|x| x * x).sum::<i64>());
        let deviation = ((len as i64 * squares - sum * sum) as f64).sqrt() / len as f64;
        let found = b.run(Stdev, &[arrays[0], true.into()]).unwrap().as_float().unwrap();
        assert!((found - deviation).abs() <= 1e-15 * deviation);
        for array in arrays {
            b.check(Median, &[array], (xs[(len - 1) / 2] + xs[len / 2]) as f64 / 2.0);
            b.check(Quantile, &[array, 0.25.into()], quartile);
            b.check(Stdev, &[array, true.into()], found);
        }
        let with_nan = b.array((0..=len).map(|at| if at == len { f64::NAN } else { 1.0 }));
        [Median, Stdev].into_iter().for_each(|builtin| b.check(builtin, &[with_nan], f64::NAN));
    });
}

#[test]
fn floats_are_rounded_as_their_exact_digits_are() {
    Bench::for_each_len(|b, random, len| {
        let kinds = [1000.0, 8.0, 1e-13, 777.0];
        let xs = Vec::from_iter((0..len.min(2 * GRAIN)).map(|at| f64::from(random.i32(-9999..9999)) / kinds[at % 4]));
        let exact = |x: &f64| format!("{}e-2", decimal::exactly_scaled(*x, 2)).parse::<f64>().unwrap().copysign(*x);
        b.check(Round, &[b.array(xs.clone()), Value::int(2)], b.array(xs.iter().map(exact)));
    });
}

#[test]
fn text_is_taken_apart_and_put_together() {
    Bench::for_each_len(|b, random, len| {
        for alphabet in ["aaB1 \n", "ab12 \t\x0b\x1c\r\n\n\0", "aaé٣1 \u{a0}\r\n"] {
            let alphabet = Vec::from_iter(alphabet.chars());
            let text = String::from_iter((0..len).map(|_| alphabet[random.usize(..alphabet.len())]));
            let string = b.text(&text);
            b.check(Words, &[string], b.texts(text.split_whitespace()));
            b.check(Lines, &[string], b.texts(text.lines()));
            b.check(Chars, &[string], b.texts(text.split_inclusive(|_| true)));
            b.check(Trim, &[string], b.text(text.trim()));
            b.check(Reverse, &[string], b.text(&String::from_iter(text.chars().rev())));
            b.check(Upper, &[string], b.text(&text.to_uppercase()));
            b.check(Lower, &[string], b.text(&text.to_lowercase()));
            b.check(PadLeft, &[string, Value::int(40)], b.text(&format!("{text:>40}")));
            b.check(PadRight, &[string, Value::int(40)], b.text(&format!("{text:<40}")));
            for (old, new) in [(" ", ","), ("a", "é"), ("aa", ""), ("é", "e"), ("a a", "a longer text than this")] {
                b.check(Split, &[string, b.text(old)], b.texts(text.split(old)));
                let replaced = text.replace(old, new);
                b.check(Replace, &[string, b.text(old), b.text(new)], b.text(&replaced));
                let joined = b.run(Join, &[b.texts(text.split(old)), b.text(new)]).unwrap();
                assert_eq!(joined.as_text(), Some(&*replaced));
                b.check(Len, &[joined], replaced.chars().count() as i64);
                b.check(StartsWith, &[string, b.text(old)], text.starts_with(old));
                b.check(EndsWith, &[string, b.text(old)], text.ends_with(old));
                let count = text.split_inclusive(|_| true).filter(|character| *character == old).count();
                b.check(CountCharacter, &[string, b.text(old)], count as i64);
            }
            // Within a group, the same pattern goes to the general engine.
            for pattern in ["[0-9]+", r"\d+", r"\S+", "(?i)[b]+", "a+", "[^a]+"] {
                let (quick, general) = (b.text(pattern), b.text(&format!("(?:{pattern})")));
                b.check(FindAll, &[string, quick], b.run(FindAll, &[string, general]).unwrap());
                let replaced = b.run(ReplacePattern, &[string, general, b.text("<>")]).unwrap();
                b.check(ReplacePattern, &[string, quick, b.text("<>")], replaced);
            }
        }
    });
}

#[test]
fn a_dict_keeps_the_first_place_and_the_last_value_of_a_key() {
    Bench::for_each_len(|b, random, len| {
        for keys in ints(random, len) {
            // The last value is a float, which a log of ints has no room for.
            let value = |at: usize| if at + 1 == len { Value::float(0.5) } else { Value::int(at as i64) };
            let (mut entries, mut places) = (Vec::new(), std::collections::HashMap::new());
            for (at, &key) in keys.iter().enumerate() {
                let place = *places.entry(key).or_insert(entries.len());
                entries.resize(places.len(), [Value::NONE; 2]);
                entries[place] = [key.into(), value(at)];
            }
            let dict = b.run(Dict, &[b.array((0..len).map(|at| b.array([keys[at].into(), value(at)])))]).unwrap();
            b.check(Entries, &[dict], b.array(entries.iter().map(|entry| b.array(*entry))));
            let renumbered = b.run(WithValues, &[dict, b.array(0..entries.len() as i64)]).unwrap();
            let grown = b.run(Put, &[renumbered, b.text("new"), true.into()]).unwrap();
            b.check(Get, &[grown, keys[len / 2].into()], places[&keys[len / 2]] as i64);
            b.check(Len, &[grown], entries.len() as i64 + 1);
        }
    });
}
