//! Random operations on arrays and strings, between collections, against plain vectors.

use std::ops::Range;

use fastrand::Rng;

use super::{Array, ArrayBuilder, Heap, Items, Str, Tuple};
use crate::code::Constant;
use crate::runtime::{Record, Shape, Value};

fn any_element(heap: &Heap, random: &mut Rng, mixed: bool) -> Value {
    match if mixed { random.u8(..4) } else { 0 } {
        0 => Value::int(random.i64(..)),
        1 => Value::float(random.f64()),
        2 => Str::new(heap, &format!("é{}", random.u16(..))).unwrap().into(),
        _ => Array::pair(heap, Value::NONE, Value::int(random.i64(..))).into(),
    }
}

fn constant(heap: &Heap, value: Value) -> Constant {
    value.to_constant(heap, usize::MAX).unwrap()
}

/// An array, and the elements that it must have.
type Model = Vec<Constant>;

fn elements_of(heap: &Heap, array: Array) -> Model {
    array.iter(heap).map(|item| constant(heap, item)).collect()
}

/// Cuts a little off one end, or takes any part.
fn any_part(random: &mut Rng, len: usize) -> Range<usize> {
    let (little, start) = (random.usize(..=len.min(3)), random.usize(..=len));
    [0..len - little, little..len, start / 4..len, start..len.min(start + random.usize(..60))][random.usize(..4)]
        .clone()
}

#[test]
fn every_version_of_an_array_keeps_its_elements() {
    for seed in 0..36 {
        let (mut heap, mut random) = (Heap::default(), Rng::with_seed(seed));
        heap.collect_eagerly();
        let (mixed, len) = (seed % 2 == 1, [3, 30, 100, 300, 300, 2100][seed as usize / 2 % 6]);
        let first = ArrayBuilder::new(&heap);
        (0..len).for_each(|_| first.push(&heap, any_element(&heap, &mut random, mixed)).unwrap());
        let (mut arrays, mut models) = (vec![Value::from(first.finish())], vec![elements_of(&heap, first.finish())]);
        for _ in 0..500 {
            // Mostly the newest, as programs do.
            let which = if random.u8(..4) > 0 { arrays.len() - 1 } else { random.usize(..arrays.len()) };
            let (array, mut model) = (arrays[which].as_array().unwrap(), models[which].clone());
            let changes_type = random.u8(..100) == 0;
            let element = any_element(&heap, &mut random, mixed || changes_type);
            let (index, other) = (random.usize(..model.len().max(1)), random.usize(..arrays.len()));
            let next = match random.u8(..24) {
                0..=7 if !model.is_empty() => {
                    model[index] = constant(&heap, element);
                    array.set(&heap, index, element).unwrap()
                }
                8..=10 => {
                    let range = any_part(&mut random, model.len());
                    let part = array.slice(&heap, range.clone());
                    if range.len() < model.len() / 2 {
                        arrays.insert(0, part.into());
                        models.insert(0, model[range].to_vec());
                        continue;
                    }
                    model = model[range].to_vec();
                    part
                }
                11 | 12 => {
                    let range = 0..random.usize(..40).min(models[other].len());
                    let (more, added) =
                        (arrays[other].as_array().unwrap().slice(&heap, range.clone()), &models[other][range]);
                    let is_first = random.bool();
                    model = if is_first { [added, &model] } else { [&model, added] }.concat();
                    if is_first { more.concat(&heap, array) } else { array.concat(&heap, more) }.unwrap()
                }
                13 | 14 => {
                    model.insert(0, constant(&heap, element));
                    Array::new(&heap, &[element]).unwrap().concat(&heap, array).unwrap()
                }
                15 => {
                    assert_eq!(array.get(&heap, index).map(|it| constant(&heap, it)).as_ref(), model.get(index));
                    continue;
                }
                16 if random.bool() => {
                    heap.collect(random.bool(), |tracer| tracer.trace(&mut arrays)).unwrap();
                    continue;
                }
                // Enough slices to fill its ring.
                16 => {
                    (0..random.usize(..=model.len() / 6)).for_each(|_| _ = array.slice(&heap, 1..model.len()));
                    continue;
                }
                // Reading another version must leave borrowed elements as they are.
                17 => {
                    let (items, other_array) = (array.items(&heap), arrays[other].as_array().unwrap());
                    if random.bool() {
                        other_array.items(&heap);
                    }
                    assert_eq!(elements_of(&heap, other_array), models[other], "seed {seed}");
                    let borrowed = match items {
                        Items::Ints(items) => Array::from_slice(&heap, items),
                        Items::Floats(items) => Array::from_slice(&heap, items),
                        Items::Bools(items) => Array::from_slice(&heap, items),
                        Items::Values(items) => Array::from_slice(&heap, items),
                    };
                    assert_eq!(elements_of(&heap, borrowed.unwrap()), model, "seed {seed}");
                    continue;
                }
                // A test that about one element in every array fails.
                18 | 19 => {
                    let check = random.u32(1..3);
                    let holds = |item: &Constant| !matches!(item, Constant::Int(x) if x % len == i64::from(check));
                    let passes = array.all_pass(&heap, check.try_into().unwrap(), |item| holds(&constant(&heap, item)));
                    assert_eq!(passes, model.iter().all(holds), "seed {seed}");
                    continue;
                }
                _ => {
                    model.push(constant(&heap, element));
                    array.append(&heap, element).unwrap()
                }
            };
            arrays.push(next.into());
            models.push(model);
            while arrays.len() > 12 {
                let dropped = random.usize(..arrays.len() - 1);
                assert_eq!(constant(&heap, arrays.remove(dropped)), Constant::Array(models.remove(dropped).into()));
            }
        }
        for (array, model) in arrays.into_iter().zip(models) {
            assert_eq!(constant(&heap, array), Constant::Array(model.into()), "seed {seed}");
        }
    }
}

/// Each seed repeats its own short cycle of operations, which is what defeats a heuristic.
#[test]
fn any_mix_of_changes_allocates_a_constant_for_each() {
    const LEN: usize = 10_000;
    for seed in 0..40 {
        let (mut heap, mut random) = (Heap::new(8 << 20, Default::default()), Rng::with_seed(seed));
        let cycle: Vec<u8> = (0..random.usize(2..6)).map(|_| random.u8(..8)).collect();
        let mut roots = [Value::from(Array::from_slice(&heap, &[0_i64; LEN]).unwrap()); 2];
        for operation in cycle.iter().cycle().take(LEN) {
            let [array, earlier] = roots.map(|root| root.as_array().unwrap());
            let (len, one) = (array.len(), Value::int(1));
            let next = match operation {
                0 => array.set(&heap, random.usize(..len), one).unwrap(),
                1 => array.append(&heap, one).unwrap(),
                2 => Array::pair(&heap, one, one).concat(&heap, array).unwrap(),
                3 if len > 1000 => array.slice(&heap, 0..len - 3),
                4 if len > 1000 => array.slice(&heap, 1..len),
                5 => array.concat(&heap, array.slice(&heap, 100..101)).unwrap(),
                6 => {
                    array.slice(&heap, 100..140).items(&heap);
                    array
                }
                _ => {
                    earlier.get(&heap, 7);
                    array
                }
            };
            roots = [next.into(), array.into()];
            if heap.wants_collection() {
                heap.collect(false, |tracer| tracer.trace(&mut roots)).unwrap();
            }
        }
        assert!(heap.bytes_allocated() < 400 * LEN as u64, "{cycle:?} took {} bytes", heap.bytes_allocated());
    }
}

#[test]
fn strings_that_share_a_buffer_keep_their_text() {
    let (mut heap, mut random) = (Heap::default(), Rng::with_seed(1));
    heap.collect_eagerly();
    let (mut strings, mut models) = (vec![Value::from(Str::new(&heap, "").unwrap())], vec![String::new()]);
    let check = |heap: &Heap, string: Str, model: &str, index: usize| {
        assert_eq!((string.as_str(), string.char_count(heap)), (model, model.chars().count()));
        let expected = model.char_indices().nth(index).map_or(model.len(), |(at, _)| at);
        assert_eq!(string.byte_offset(heap, index), expected);
    };
    for round in 0..600 {
        let which = strings.len() - 1 - random.usize(..strings.len().min(3)) * usize::from(round % 7 == 0);
        let (string, model) = (strings[which].as_str().unwrap(), &models[which]);
        let more =
            ["ab", "ü", "", "日本🙂", "a longer piece of text ".repeat(4).as_str()][random.usize(..5)].to_owned();
        let (string, model) = match random.u8(..12) {
            0 => {
                let start = model.floor_char_boundary(random.usize(..70));
                (string.slice(&heap, start..model.len()), model[start..].to_owned())
            }
            1..=4 => (Str::new(&heap, &more).unwrap().concat(&heap, string).unwrap(), more + model),
            _ => (string.concat(&heap, Str::new(&heap, &more).unwrap()).unwrap(), model.clone() + &more),
        };
        check(&heap, string, &model, random.usize(..=model.len()));
        strings.push(string.into());
        models.push(model);
        if round % 50 == 0 {
            heap.collect(round % 100 == 0, |tracer| tracer.trace(&mut strings)).unwrap();
        }
    }
    for (string, model) in strings.iter().zip(models).step_by(7) {
        check(&heap, string.as_str().unwrap(), &model, random.usize(..=model.len()));
    }
}

#[test]
fn a_long_chain_is_collected_without_recursion() {
    let mut heap = Heap::default();
    let link = |heap: &Heap, next: Value, number: u64| Tuple::new(heap, number, &[next]).inner();
    let mut roots = [(0..200_000).fold(Value::NONE, |next, number| link(&heap, next, number))];
    heap.collect(true, |tracer| tracer.trace(&mut roots)).unwrap();
    let links = std::iter::successors(roots[0].as_tuple(), |tuple| tuple.values()[0].as_tuple());
    assert!(links.map(Tuple::word).eq((0..200_000).rev()));
}

#[test]
fn garbage_does_not_count_toward_the_limit() {
    let mut heap = Heap::new(4 << 20, Default::default());
    for round in 0..20_000 {
        // Ever new keys, and now and then a large buffer.
        let key = Str::new(&heap, &format!("{round:0200}")).unwrap();
        let field = Array::from_slice(&heap, &vec![0.5; if round % 100 == 0 { 20_000 } else { 20 }]).unwrap();
        let mut roots = [Record::new(&heap, Shape::new(&heap, &[key]), &[field.into()]).into()];
        if heap.wants_collection() {
            heap.collect(false, |tracer| tracer.trace(&mut roots)).unwrap();
            assert!(roots[0].as_record().unwrap().get(&format!("{round:0200}")).is_some());
        }
    }
    assert!(heap.bytes_allocated() > 32 << 20);
    assert!(Array::from_slice(&heap, &vec![0_i64; 1 << 20]).is_err());
}

#[test]
fn the_heap_stays_within_three_times_the_live_data() {
    const SLOTS: usize = 3000;
    const CHAIN: usize = 200;
    // A header, a word and one value.
    const LINK_BYTES: usize = 32;
    let (mut heap, mut roots) = (Heap::default(), vec![Value::NONE; SLOTS]);
    // Each chain lives long enough to grow old, and is then replaced. In turn, whole slabs die; at random, none does.
    let mut random = Rng::with_seed(1);
    for round in 0..6 * SLOTS {
        let slot = if round < 3 * SLOTS { round % SLOTS } else { random.usize(..SLOTS) };
        roots[slot] = (0..CHAIN).fold(Value::NONE, |next, _| Tuple::new(&heap, 0, &[next]).inner());
        if heap.wants_collection() {
            heap.collect(false, |tracer| tracer.trace(&mut roots)).unwrap();
        }
    }
    let (live, peak) = (SLOTS * CHAIN * LINK_BYTES, heap.recycler.borrow().peak_bytes());
    // The nursery, and the unused room of the last slab.
    let beside = super::NURSERY_BYTES + super::SLAB_BYTES;
    assert!((live..=3 * live + beside).contains(&peak), "{peak} bytes for {live}");
}

#[test]
fn a_dense_slab_stays_and_is_emptied_once_it_is_sparse() {
    const COUNT: u64 = 400_000;
    let mut heap = Heap::default();
    let mut roots: Vec<Value> = (0..COUNT).map(|number| Tuple::new(&heap, number, &[Value::NONE]).inner()).collect();
    let (first, bytes) = (roots[0].bits(), heap.nursery.bytes());
    heap.collect(false, |tracer| tracer.trace(&mut roots)).unwrap();
    assert_eq!((roots[0].bits(), heap.old.bytes()), (first, bytes));

    // A full collection finds the slabs sparse. That makes the next one full too, which empties them.
    heap.full_at = 0;
    roots = roots.into_iter().step_by(100).collect();
    for _ in 0..2 {
        heap.collect(false, |tracer| tracer.trace(&mut roots)).unwrap();
    }
    assert_eq!(heap.old.bytes(), bytes / 100);
    assert!(roots.iter().map(|root| root.as_tuple().unwrap().word()).eq((0..COUNT).step_by(100)));
}

#[test]
fn an_object_may_be_larger_than_a_slab() {
    let mut heap = Heap::default();
    let large = Tuple::from_fn(&heap, 0, 300_000, |index| Value::int(index as i64));
    let mut roots = [large.inner(), Tuple::new(&heap, 7, &[large.inner()]).inner()];
    for compact in [false, true, false] {
        heap.collect(compact, |tracer| tracer.trace(&mut roots)).unwrap();
        let [large, small] = roots.map(|root| root.as_tuple().unwrap());
        assert!(large.values().iter().map(|value| value.as_int().unwrap()).eq(0..300_000));
        assert!(small.word() == 7 && small.values()[0].is_identical(roots[0]));
    }
}

#[test]
fn a_row_does_not_keep_a_dead_matrix_alive() {
    const SIDE: usize = 200;
    let (mut heap, mut rows) = (Heap::new(8 << 20, Default::default()), Vec::<Value>::new());
    for round in 0..300 {
        let cells = Array::collect(&heap, (0..SIDE * SIDE).map(|cell| (cell + round) as i64)).unwrap();
        rows.push(cells.in_rows(&heap, SIDE).unwrap().get(&heap, 1).unwrap());
        if heap.wants_collection() {
            heap.collect(false, |tracer| tracer.trace(&mut rows)).unwrap();
        }
    }
    for (round, row) in (0..).zip(rows) {
        let first = SIDE as i64 + round;
        assert!(row.as_array().unwrap().as_ints().unwrap().iter().copied().eq(first..first + SIDE as i64));
    }
}

#[test]
fn results_that_replace_each_other_take_turns_in_two_buffers() {
    const LEN: usize = 1 << 20;
    let mut heap = Heap::default();
    for _ in 0..8 {
        let mut roots = [Array::from_slice(&heap, &vec![0.5; LEN]).unwrap().into()];
        assert!(heap.wants_collection());
        heap.collect(false, |tracer| tracer.trace(&mut roots)).unwrap();
    }
    assert!(heap.recycler.borrow().peak_bytes() < 3 * 8 * LEN);
    assert!(heap.wants_collection_ahead());
    heap.collect(false, |_| {}).unwrap();
    assert!(heap.large.borrow().bytes() == 0 && !heap.wants_collection_ahead());
}

#[test]
fn a_buffer_of_fresh_pages_is_freed_for_the_next() {
    let mut heap = Heap::default();
    let mut is_due_after_one = || {
        Array::from_slice(&heap, &vec![0.5; 1 << 15]).unwrap();
        let is_due = heap.wants_collection_ahead();
        heap.collect(false, |_| {}).unwrap();
        is_due
    };
    assert_eq!([is_due_after_one(), is_due_after_one()], [true, false]);
}

#[test]
fn bytes_and_their_words_outlive_collections() {
    for len in [5, super::FEWEST_BYTES, 3 * super::FEWEST_BYTES + 1] {
        let mut heap = Heap::default();
        heap.collect_eagerly();
        heap.store_bytes_eagerly();
        let model = Vec::from_iter((0..len).map(|at| (at * 7 % 256) as i64));
        let whole = Array::collect(&heap, model.iter().map(|&int| int as u8)).unwrap();
        let (first, rest) = (whole.slice(&heap, 0..1), whole.slice(&heap, 1..len));
        assert!(first.as_ints().is_some() && rest.as_bytes().is_some());
        let mut roots = [whole, first, rest].map(Value::from).to_vec();
        heap.collect(false, |tracer| tracer.trace(&mut roots)).unwrap();

        // Neither end of the words may grow into the bytes.
        let (words, one) = (roots[0].as_array().unwrap().widened(&heap), Array::new(&heap, &[Value::int(-1)]).unwrap());
        roots.extend([one.concat(&heap, words), words.concat(&heap, one)].map(|it| Value::from(it.unwrap())));
        heap.collect(true, |tracer| tracer.trace(&mut roots)).unwrap();
        let expected = [&model, &model[..1], &model[1..], &[&[-1], &model[..]].concat(), &[&model[..], &[-1]].concat()];
        for (array, expected) in roots.iter().map(|root| root.as_array().unwrap()).zip(expected) {
            assert!(array.iter(&heap).map(|it| it.as_int().unwrap()).eq(expected.iter().copied()));
            assert_eq!(array.made_readable(&heap).ints(&heap), Some(expected));
        }
    }
}
