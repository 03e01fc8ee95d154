//! Random operations on arrays and strings, between collections, against plain vectors.

use fastrand::Rng;

use super::{Array, ArrayBuilder, Heap, Str, Tuple};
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

#[test]
fn every_version_of_an_array_keeps_its_elements() {
    for seed in 0..24 {
        let (mut heap, mut random) = (Heap::default(), Rng::with_seed(seed));
        heap.collect_eagerly();
        let (mixed, len) = (seed % 2 == 1, [3, 30, 100, 2100][seed as usize / 2 % 4]);
        let first = ArrayBuilder::new(&heap);
        (0..len).for_each(|_| first.push(&heap, any_element(&heap, &mut random, mixed)).unwrap());
        let mut arrays = vec![Value::from(first.finish())];
        let mut models: Vec<Vec<Constant>> = vec![first.finish().iter(&heap).map(|it| constant(&heap, it)).collect()];
        for _ in 0..400 {
            // Mostly the newest, as programs do.
            let which = if random.u8(..4) > 0 { arrays.len() - 1 } else { random.usize(..arrays.len()) };
            let (array, mut model) = (arrays[which].as_array().unwrap(), models[which].clone());
            let changes_type = random.u8(..100) == 0;
            let element = any_element(&heap, &mut random, mixed || changes_type);
            let index = random.usize(..model.len().max(1));
            let next = match random.u8(..16) {
                0..=6 if !model.is_empty() => {
                    model[index] = constant(&heap, element);
                    array.set(&heap, index, element).unwrap()
                }
                7 | 8 if !model.is_empty() => {
                    let range = [0..model.len() - 1, 1..model.len(), index / 4..model.len()][random.usize(..3)].clone();
                    model = model[range.clone()].to_vec();
                    array.slice(&heap, range)
                }
                9 => {
                    let other =
                        arrays[random.usize(..arrays.len())].as_array().unwrap().slice(&heap, 0..random.usize(..40));
                    model.extend(other.iter(&heap).map(|it| constant(&heap, it)));
                    array.concat(&heap, other).unwrap()
                }
                10 => {
                    assert_eq!(array.get(&heap, index).map(|it| constant(&heap, it)).as_ref(), model.get(index));
                    continue;
                }
                11 => {
                    heap.collect(random.bool(), |tracer| tracer.trace(&mut arrays)).unwrap();
                    continue;
                }
                _ => {
                    model.push(constant(&heap, element));
                    array.append(&heap, element).unwrap()
                }
            };
            arrays.push(next.into());
            models.push(model);
            if arrays.len() > 12 {
                let dropped = random.usize(..arrays.len() - 1);
                assert_eq!(constant(&heap, arrays.remove(dropped)), Constant::Array(models.remove(dropped).into()));
            }
        }
        for (array, model) in arrays.into_iter().zip(models) {
            assert_eq!(constant(&heap, array), Constant::Array(model.into()), "seed {seed}");
        }
    }
}

#[test]
fn strings_that_share_a_buffer_keep_their_text() {
    let (mut heap, mut random) = (Heap::default(), Rng::with_seed(1));
    heap.collect_eagerly();
    let (mut strings, mut models) = (vec![Value::from(Str::new(&heap, "").unwrap())], vec![String::new()]);
    for round in 0..600 {
        let which = strings.len() - 1 - random.usize(..strings.len().min(3)) * usize::from(round % 7 == 0);
        let more = ["ab", "ü", "", "a longer piece of text ".repeat(4).as_str()][random.usize(..4)].to_owned();
        strings.push(strings[which].as_str().unwrap().concat(&heap, &more).unwrap().into());
        models.push(models[which].clone() + &more);
        if round % 50 == 0 {
            heap.collect(false, |tracer| tracer.trace(&mut strings)).unwrap();
        }
    }
    for (string, model) in strings.iter().map(|it| it.as_str().unwrap()).zip(models).step_by(7) {
        assert_eq!((string.as_str(), string.char_count(&heap)), (&*model, model.chars().count()));
        for index in [random.usize(..=model.len()), random.usize(..=model.len()), 0] {
            let expected = model.char_indices().nth(index).map_or(model.len(), |(at, _)| at);
            assert_eq!(string.byte_offset(&heap, index), expected);
        }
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
    assert!(Array::from_slice(&heap, &vec![0; 1 << 20]).is_err());
}

#[test]
fn the_heap_stays_within_three_times_the_live_data() {
    const SLOTS: usize = 3000;
    const CHAIN: usize = 200;
    // A header, a word and one value.
    const LINK_BYTES: usize = 32;
    let (mut heap, mut roots) = (Heap::default(), vec![Value::NONE; SLOTS]);
    let mut peak = 0;
    // Each chain lives long enough to grow old, and is then replaced.
    for round in 0..5 * SLOTS {
        roots[round % SLOTS] = (0..CHAIN).fold(Value::NONE, |next, _| Tuple::new(&heap, 0, &[next]).inner());
        if heap.wants_collection() {
            let before = heap.old_bytes;
            heap.collect(false, |tracer| tracer.trace(&mut roots)).unwrap();
            // A full collection holds both copies at once.
            peak = peak.max(heap.old_bytes + if heap.old_bytes < before { before } else { 0 });
        }
    }
    let live = SLOTS * CHAIN * LINK_BYTES;
    assert!((2 * live..=3 * live + super::NURSERY_BYTES).contains(&peak), "{peak} bytes for {live}");
}
