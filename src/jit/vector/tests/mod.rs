//! Vector loops against the scalar oracle, at every width.

mod harness;

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use fastrand::Rng;

use super::{VectorLoop, Width};
use crate::code::Builtin;
use crate::jit::ir::{Binary, Bounds, Comparison, Id, Loop, Op, RegionKind, SinkKind, Stmt, Terminator, Ty, Unary};
use crate::scalar::{Math2, Prim};
use crate::threads::Threads;
use Binary::*;
use SinkKind::{Collect, Last, Maximum, Minimum, Sum};
use harness::{Results, Sketch, go_on};

const INT_OPS: &[Binary] =
    &[Add, Sub, Mul, FloorDiv, Mod, Pow, Min, Max, WrapAdd, WrapSub, WrapMul, And, Or, Xor, Shl, Shr, Sar];
const FLOAT_OPS: &[Binary] = &[Add, Sub, Mul, Div, Mod, Pow, Min, Max, Binary::Math(Math2::Atan2)];
const COMPARISONS: [Comparison; 6] =
    [Comparison::Eq, Comparison::Ne, Comparison::Lt, Comparison::Le, Comparison::Gt, Comparison::Ge];
const TYPES: [Ty; 3] = [Ty::Int, Ty::Float, Ty::Bool];

fn binaries(ty: Ty) -> &'static [Binary] {
    match ty {
        Ty::Int => INT_OPS,
        Ty::Float => FLOAT_OPS,
        Ty::Bool => &[And, Or, Xor],
    }
}

fn unaries(ty: Ty) -> Vec<Unary> {
    let of_float = |builtin: &Builtin| if let Some(Prim::OfFloat(op)) = builtin.prim() { Some(op) } else { None };
    let math: Vec<Unary> = Builtin::ALL.iter().filter_map(of_float).collect();
    match ty {
        Ty::Int => vec![Unary::Neg, Unary::Abs, Unary::ToFloat],
        Ty::Float => [&[Unary::Neg, Unary::Abs, Unary::Floor, Unary::Ceil, Unary::ToInt], &math[..]].concat(),
        Ty::Bool => vec![Unary::Not],
    }
}

/// Special values, among them both sides of each size that speculative code checks. Ints have at most `bits`.
fn edges(ty: Ty, bits: u32) -> Vec<u64> {
    match ty {
        Ty::Bool => vec![0, 1],
        Ty::Int => {
            let top = i64::MAX >> (64 - bits);
            [0, 1, -1, 2, 3, -7, 49, 64, top / 3, top - 1, top, -top, -top - 1].map(i64::cast_unsigned).into()
        }
        Ty::Float => {
            let big = f64::from(bits - 1).exp2();
            let specials = [f64::NAN, f64::INFINITY, f64::NEG_INFINITY, 1e308];
            let plain = [0.0, -0.0, 5e-324, 0.1, -0.5, 1.0, 2.0, -2.5, 720.0, big - 0.5, -big];
            plain.iter().chain(&specials[..if bits == 64 { 4 } else { 0 }]).map(|x| x.to_bits()).collect()
        }
    }
}

const SIZES: [u32; 10] = [8, 32, 33, 50, 51, 52, 53, 62, 63, 64];

fn sample(random: &mut Rng, ty: Ty, len: usize) -> Vec<u64> {
    let mut one = || match ty {
        Ty::Int => random.i64(-1000..1000).cast_unsigned(),
        Ty::Float => ((random.f64() - 0.5) * f64::from(random.i32(-8..8)).exp2()).to_bits(),
        Ty::Bool => random.bool().into(),
    };
    (0..len).map(|_| one()).collect()
}

/// Collects `apply(a, b)` of the pairs where it succeeds, with the others dead; then sees each of those bail out.
fn check_pairs(
    ty: Ty,
    pairs: &[(u64, u64)],
    succeeds: impl Fn(u64, u64) -> bool,
    apply: impl Fn(&mut Sketch, Id, Id) -> Id,
) {
    let run = |pairs: &[(u64, u64)], masked: bool| {
        let (xs, ys): (Vec<_>, Vec<_>) = pairs.iter().copied().unzip();
        let live: Vec<u64> = pairs.iter().map(|&(a, b)| u64::from(!masked || succeeds(a, b))).collect();
        let mut sketch = Sketch::new(pairs.len());
        let mut operand = |all: &[u64]| match all {
            [first, _, ..] if all.iter().all(|x| x == first) => sketch.input(ty, *first),
            _ => sketch.source(ty, all),
        };
        let (a, b, live) = (operand(&xs), operand(&ys), sketch.source(Ty::Bool, &live));
        sketch.when(live, |sketch| {
            let result = apply(sketch, a, b);
            sketch.feed(Collect, result);
            go_on()
        });
        sketch.close().check(&[1])
    };
    assert!(run(pairs, true).is_some());
    if let Some(&failing) = pairs.iter().rfind(|&&(a, b)| !succeeds(a, b)) {
        assert!(run(&[failing], false).is_none());
    }
}

fn all_pairs(values: &[u64]) -> Vec<(u64, u64)> {
    values.iter().flat_map(|&a| values.iter().map(move |&b| (a, b))).collect()
}

#[test]
fn every_operation_agrees_on_special_values() {
    for ty in TYPES {
        for &bits in if ty == Ty::Bool { &[64][..] } else { &SIZES } {
            let values = edges(ty, bits);
            let pairs = all_pairs(&values);
            let twins: Vec<_> = values.iter().map(|&a| (a, a)).collect();
            for op in unaries(ty) {
                check_pairs(ty, &twins, |a, _| op.apply(ty, a).is_some(), |sketch, a, _| sketch.unary(op, a));
            }
            for &op in binaries(ty) {
                let succeeds = |a, b| op.apply(ty, a, b).is_some();
                check_pairs(ty, &pairs, succeeds, |sketch, a, b| sketch.binary(op, a, b));
                check_pairs(ty, &pairs, |a, b| succeeds(b, a), |sketch, a, b| sketch.binary(op, b, a));
                check_pairs(ty, &twins, succeeds, |sketch, a, _| sketch.binary(op, a, a));
            }
        }
        for comparison in COMPARISONS {
            let pairs = all_pairs(&edges(ty, 64));
            check_pairs(ty, &pairs, |_, _| true, |sketch, a, b| sketch.compare(comparison, a, b));
        }
    }
}

#[test]
fn division_by_an_invariant_is_exact_beside_every_multiple() {
    let mut random = Rng::with_seed(1);
    for bits in [20, 50, 64] {
        let top = i64::MAX >> (64 - bits);
        for divisor in [0, 1, -1, 2, 3, -3, 49, 1024, 1_000_003, top / 5, top, -top - 1] {
            let mut beside = |step: i64| (random.i64(-top..top) / divisor.max(1) * divisor.max(1)).saturating_add(step);
            let dividends = (0..150).map(|at| beside(at % 3 - 1)).chain([top, -top - 1, 0]);
            let pairs: Vec<_> = dividends.map(|a| (a.cast_unsigned(), divisor.cast_unsigned())).collect();
            for op in [FloorDiv, Mod] {
                let succeeds = |a, b| op.apply(Ty::Int, a, b).is_some();
                check_pairs(Ty::Int, &pairs, succeeds, |sketch, a, b| sketch.binary(op, a, b));
            }
        }
    }
}

fn feed_all(sketch: &mut Sketch, ids: &[Id]) -> Terminator {
    for &id in ids {
        let kinds =
            if sketch.func.ty(id) == Ty::Bool { &[Last, Collect][..] } else { &[Sum, Minimum, Maximum, Last, Collect] };
        kinds.iter().for_each(|&kind| sketch.feed(kind, id));
    }
    go_on()
}

fn check_sinks(length: usize, thread_counts: &[usize]) {
    let mut random = Rng::with_seed(length as u64);
    let mut sketch = Sketch::new(length);
    let ids = TYPES.map(|ty| sketch.source(ty, &sample(&mut random, ty, length)));
    feed_all(&mut sketch, &ids);
    sketch.when(ids[2], |sketch| feed_all(sketch, &ids));
    assert!(sketch.close().check(thread_counts).is_some());
}

#[test]
fn every_sink_agrees_around_each_boundary() {
    for length in [0, 1, 15, 17, 31, 32, 33, 127, 128, 129, 257, 385, 1023, 1024, 1025, 4095, 4096, 4097, 8200] {
        check_sinks(length, &[1]);
    }
}

#[test]
fn every_sink_agrees_on_threads() {
    check_sinks(40_001, &[3]);
}

#[test]
fn extremes_let_nan_and_the_sign_of_zero_win() {
    for (at, special) in [(0, f64::NAN), (37, -f64::NAN), (69, -0.0), (5, 0.0)] {
        let mut xs = [(0.0 * -special.signum()).to_bits(); 70];
        xs = xs.map(|x| if special.is_nan() { 1f64.to_bits() } else { x });
        xs[at] = special.to_bits();
        let mut sketch = Sketch::new(xs.len());
        let x = sketch.source(Ty::Float, &xs);
        feed_all(&mut sketch, &[x]);
        assert!(sketch.close().check(&[1]).is_some());
    }
}

#[test]
fn a_sum_of_ints_fails_only_if_the_total_does_not_fit() {
    let sum = |last: i64| {
        let xs = [[i64::MAX; 5000], [-i64::MAX; 5000]].concat().into_iter().chain([i64::MAX, last]);
        let mut sketch = Sketch::new(10_002);
        let x = sketch.source(Ty::Int, &xs.map(i64::cast_unsigned).collect::<Vec<_>>());
        sketch.feed(Sum, x);
        sketch.close().check(&[1])
    };
    assert_eq!(sum(0), Some(vec![(10_002, vec![i64::MAX as u64])]));
    assert_eq!(sum(1), None);
}

/// Leaves the loop at `exit`, and divides by zero at `fault`, before the exit's test.
fn search(exit: i64, fault: i64) -> Results {
    let mut sketch = Sketch::new(30_000);
    let index = sketch.looped.index;
    let distance = sketch.binary_with(Sub, index, fault);
    let quotient = sketch.binary_from(1000, FloorDiv, distance);
    let running = sketch.scan(Add, 5, quotient);
    let as_float = sketch.unary(Unary::ToFloat, running);
    feed_all(&mut sketch, &[as_float]);
    let found = sketch.compare_with(Comparison::Ge, index, exit);
    sketch.when(found, |sketch| {
        sketch.feed(Last, index);
        sketch.leave_loop()
    });
    sketch.feed(Sum, index);
    sketch.close().check(&[2])
}

#[test]
fn nothing_after_an_exit_counts_or_fails() {
    for exit in [0, 100, 255, 256, 4100] {
        assert_eq!(search(exit, exit + 1).unwrap()[5], (1, vec![exit as u64]));
        assert_eq!(search(exit, exit), None);
    }
}

#[test]
fn the_first_exit_wins_on_threads() {
    let mut sketch = Sketch::new(1 << 40);
    let index = sketch.looped.index;
    let found = sketch.compare_with(Comparison::Ge, index, 50_000);
    sketch.when(found, |sketch| sketch.leave_loop());
    sketch.feed(Collect, index);
    assert_eq!(sketch.close().check(&[4]), Some(vec![(50_000, (0..50_000).collect())]));
}

#[test]
fn dead_elements_read_no_memory() {
    let fields: Vec<[u64; 2]> = (0..300).map(|at| [0, at * at]).collect();
    let rows: Vec<u64> = (0..300).map(|at| if at % 3 == 0 { 0 } else { fields[at].as_ptr() as u64 }).collect();
    let mut sketch = Sketch::new(300);
    let (index, row) = (sketch.looped.index, sketch.source(Ty::Int, &rows));
    let is_row = sketch.compare_with(Comparison::Ne, row, 0);
    sketch.when(is_row, |sketch| {
        let load = |bytes| sketch.node(Ty::Int, Op::Load { address: row, offset: 8, bytes }, Bounds::ANY, &[]);
        let fields = [8, 4, 2, 1].map(load);
        feed_all(sketch, &fields)
    });
    let never = sketch.compare_with(Comparison::Gt, index, 300);
    sketch.when(never, |sketch| {
        let nothing = sketch.source(Ty::Float, &[]);
        feed_all(sketch, &[nothing])
    });
    let squares = (0..300).filter(|at| at % 3 != 0).map(|at| at * at);
    assert_eq!(sketch.close().check(&[1]).unwrap()[0], (200, vec![squares.sum()]));
}

#[test]
fn neighbours_are_read_only_inside_their_array() {
    let squares: Vec<u64> = (0..290).map(|at| at * at).collect();
    let mut sketch = Sketch::new(288);
    let index = sketch.looped.index;
    let ahead = sketch.binary_with(Add, index, 2);
    let later = sketch.element(Ty::Int, &squares, ahead);
    let has_earlier = sketch.compare_with(Comparison::Ge, index, 3);
    sketch.when(has_earlier, |sketch| {
        let behind = sketch.binary_with(Sub, index, 3);
        let earlier = sketch.element(Ty::Int, &squares, behind);
        let difference = sketch.binary(Sub, later, earlier);
        sketch.feed(Collect, difference);
        go_on()
    });
    assert_eq!(sketch.close().check(&[1]), Some(vec![(285, (3..288).map(|at| 10 * at - 5).collect())]));
}

#[test]
fn a_branch_on_the_index_splits_tiles_and_keeps_the_order_of_a_sum() {
    let mut random = Rng::with_seed(2);
    let xs = sample(&mut random, Ty::Float, 8300);
    let bounds = [(0, -1), (0, 0), (0, 5), (3, 1000), (-7, 4089), (0, 8299), (i64::MAX - 4200, 0), (0, i64::MAX)];
    for (turn, (offset, bound)) in bounds.into_iter().enumerate() {
        for comparison in COMPARISONS.into_iter().skip(turn % 2).step_by(2) {
            let mut sketch = Sketch::new(xs.len());
            let [offset, bound] = [offset, bound].map(|int| sketch.input(Ty::Int, int.cast_unsigned()));
            let (index, x) = (sketch.looped.index, sketch.source(Ty::Float, &xs));
            let moved = sketch.binary(WrapAdd, index, offset);
            let holds = sketch.compare(comparison, moved, bound);
            let doubled = sketch.binary(Add, x, x);
            let chosen = sketch.select(holds, doubled, x);
            sketch.feed(Sum, chosen);
            sketch.feed(Collect, holds);
            sketch.when(holds, |sketch| feed_all(sketch, &[x]));
            let case = sketch.close();
            assert!(case.listing().contains("Split"));
            assert!(case.check(&[1]).is_some());
        }
    }
}

#[test]
fn narrow_elements_are_read_side_by_side() {
    let words: Vec<u64> = (0..400).map(|at: u64| at.wrapping_mul(0x9e37_79b9_7f4a_7c15)).collect();
    for bytes in [1_u8, 2, 4] {
        let mut sketch = Sketch::new(390);
        let (index, array) = (sketch.looped.index, sketch.input(Ty::Int, words.as_ptr() as u64));
        let distance = sketch.binary_with(Shl, index, bytes.ilog2().into());
        let address = sketch.binary(WrapAdd, array, distance);
        let element = sketch.node(Ty::Int, Op::Load { address, offset: 3, bytes }, Bounds::ANY, &[]);
        sketch.feed(Collect, element);
        let case = sketch.close();
        assert!(!case.listing().contains("Gather"));
        assert!(case.check(&[1]).is_some());
    }
}

#[test]
fn the_first_of_the_best_keys_wins() {
    for seed in 0..48 {
        let mut random = Rng::with_seed(seed);
        let (ty, beats) = (TYPES[random.usize(..2)], [Comparison::Lt, Comparison::Gt][random.usize(..2)]);
        let (length, special) = (random.usize(..2500), edges(ty, 64));
        let mut keys = sample(&mut random, ty, length);
        for key in keys.iter_mut().filter(|_| seed % 3 == 0).step_by(97) {
            *key = special[random.usize(..special.len())];
        }
        let mut sketch = Sketch::new(length);
        let start = if seed % 2 == 0 { f64::NAN.to_bits() } else { 0 };
        let [best, place, element] = [(ty, start), (Ty::Int, !0), (ty, 0)].map(|(ty, bits)| sketch.carry(ty, bits));
        let (index, key) = (sketch.looped.index, sketch.source(ty, &keys));
        let other = sketch.source(ty, &sample(&mut random, ty, length));
        let is_live = sketch.source(Ty::Bool, &sample(&mut random, Ty::Bool, length));
        sketch.when(is_live, |sketch| {
            let held = sketch.get(best, Bounds::ANY);
            let mut wins = sketch.compare(beats, key, held);
            if ty == Ty::Float && seed % 4 < 2 {
                let [is_number, is_nan] = [(Comparison::Eq, key), (Comparison::Ne, held)];
                let [is_number, is_nan] = [is_number, is_nan].map(|(test, x)| sketch.compare(test, x, x));
                let ousts = sketch.binary(And, is_number, is_nan);
                wins = sketch.binary(Or, wins, ousts);
            }
            sketch.when(wins, |sketch| {
                for (cell, value) in [(best, key), (place, index), (element, other)] {
                    sketch.push(Stmt::Set(cell, value));
                }
                go_on()
            });
            go_on()
        });
        assert!(sketch.close().check(&[1]).is_some());
    }
}

/// The sums of `x * y` over an inner loop of `rounds`, for the even indexes.
fn nested(rounds: u64, kind: SinkKind) -> harness::Case {
    let mut sketch = Sketch::new(300);
    let (index, length) = (sketch.looped.index, sketch.input(Ty::Int, rounds));
    let parity = sketch.binary_with(Mod, index, 2);
    let is_even = sketch.compare_with(Comparison::Eq, parity, 0);
    sketch.when(is_even, |sketch| {
        let mut inner = index;
        let body = sketch.region_of(RegionKind::Loop, |sketch| {
            inner = sketch.given(Ty::Int, Bounds::LENGTH);
            let at = sketch.binary_with(Mod, inner, 3);
            let y = sketch.element(Ty::Int, &[3, 5, 7], at);
            let product = sketch.binary(Mul, index, y);
            sketch.feed(kind, product);
            go_on()
        });
        sketch.push(Stmt::Loop(Loop { length, index: inner, body, sinks: Vec::new() }));
        go_on()
    });
    sketch.close()
}

#[test]
fn an_inner_loop_changes_places_unless_order_matters() {
    assert_eq!(nested(0, Sum).check(&[1]), Some(vec![(0, vec![0])]));
    assert_eq!(nested(3, Sum).check(&[1]), Some(vec![(450, vec![149 * 150 * 15])]));
    let ordered = nested(3, Collect);
    assert!(VectorLoop::translate(&ordered.func, &ordered.looped, Width::default()).is_err());
}

#[test]
fn an_endless_inner_loop_can_be_interrupted() {
    let case = nested(1 << 47, Sum);
    let (vector, threads) = (
        VectorLoop::translate(&case.func, &case.looped, Width::default()).unwrap(),
        Threads::new(Some(1), Arc::default()),
    );
    threads.interrupt().store(true, Relaxed);
    assert_eq!(case.by_vectors(&vector, &threads), None);
}

/// Adds random statements, and gives the values that are visible after them.
fn grow(sketch: &mut Sketch, random: &mut Rng, mut ids: Vec<Id>, depth: u32) -> Vec<Id> {
    for _ in 0..random.usize(1..8) {
        let ty = TYPES[random.usize(..3)];
        let mut pick = |ty| {
            let typed: Vec<Id> = ids.iter().copied().filter(|&id| sketch.func.ty(id) == ty).collect();
            typed[random.usize(..typed.len()).max(random.usize(..typed.len()))]
        };
        let (a, b, condition) = (pick(ty), pick(ty), pick(Ty::Bool));
        ids.push(match random.u8(..20) {
            0..9 => sketch.binary(*random.choice(binaries(ty)).unwrap(), a, b),
            9..12 => sketch.unary(random.choice(unaries(ty)).unwrap(), a),
            12..15 => sketch.compare(random.choice(COMPARISONS).unwrap(), a, b),
            15 => sketch.select(condition, a, b),
            16 if ty != Ty::Bool => sketch.scan(random.choice([Add, Sub, Min, Max]).unwrap(), 0, a),
            18 if ty == Ty::Int => {
                let states = sketch.scan(random.choice([And, Or, Xor]).unwrap(), 0xff0, a);
                if random.bool() { states } else { a }
            }
            17 if depth == 0 && random.bool() => {
                let index = sketch.looped.index;
                let is_late = sketch.compare_with(Comparison::Gt, index, random.i64(0..300));
                let leaves = sketch.binary(And, is_late, condition);
                sketch.when(leaves, |sketch| sketch.leave_loop());
                a
            }
            _ if depth < 2 => {
                let branches = [a, b].map(|fallback| {
                    sketch.region_of(RegionKind::Branch, |sketch| {
                        let inner = grow(sketch, random, ids.clone(), depth + 1);
                        Terminator::Yield(vec![
                            inner.into_iter().rfind(|&id| sketch.func.ty(id) == ty).unwrap_or(fallback),
                        ])
                    })
                });
                sketch.choose(condition, branches, &[ty])[0]
            }
            _ => a,
        });
    }
    let last = ids[ids.len() - 1];
    let kinds = if sketch.func.ty(last) == Ty::Bool { &[Collect][..] } else { &[Collect, Sum, Maximum] };
    sketch.feed(*random.choice(kinds).unwrap(), last);
    ids
}

#[test]
fn random_loops_agree() {
    const LOOPS: u64 = 400;
    let succeeds = |&seed: &u64| {
        let mut random = Rng::with_seed(seed);
        let length = random.usize(..300);
        let mut sketch = Sketch::new(length);
        let mut ids = vec![sketch.looped.index];
        for ty in TYPES {
            let [known, unknown] = sample(&mut random, ty, 2)[..] else { unreachable!() };
            ids.extend([sketch.constant(ty, known), sketch.input(ty, unknown)]);
            ids.extend([(); 2].map(|()| sketch.source(ty, &sample(&mut random, ty, length))));
        }
        let ids = grow(&mut sketch, &mut random, ids, 0);
        grow(&mut sketch, &mut random, ids, 0);
        sketch.close().check(&[1]).is_some()
    };
    assert!((0..LOOPS).filter(succeeds).count() as u64 > LOOPS / 2);
}
