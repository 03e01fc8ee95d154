//! Runs a chain of steps with the accumulator in vector registers.
//!
//! A pass over a tile for each operation is bound by its stores, and leaves memory idle while it computes. Here a
//! chunk goes through all the steps before the next is loaded, at the price of one well-predicted jump for each step.
#![allow(unsafe_code)]

use std::ops::Add;

use fearless_simd::{Level, Simd, prelude::*};

use super::code::{CHUNK, ChainOp, ChainStep, Reg};
use super::partial::Partial;
use crate::runtime::machine::prefetch;
use crate::scalar::math::ROUNDER;
use crate::scalar::sum::LANES;

const CACHE_LINE: usize = 64;
/// How many elements ahead a source is prefetched: if it is the only one, and if there are two.
const AHEAD: [usize; 2] = [1024, 256];

/// The vectors of the accumulator: half of the processor's registers.
const fn vectors<S: Simd>() -> usize {
    if S::i64s::LEN == 8 || cfg!(target_arch = "aarch64") { MOST_VECTORS } else { MOST_VECTORS / 2 }
}

const MOST_VECTORS: usize = 16;

/// What a chain works on.
pub struct ChainState<'a> {
    /// For each register: its value if it is uniform, else the address of its elements.
    pub registers: &'a [u64],
    pub prefetches: &'a [Reg],
    pub partials: &'a mut [Partial],
    /// The loop's index at the first element of the tile.
    pub start: usize,
    pub len: usize,
}

/// Gives `false` if a step deoptimizes.
///
/// # Safety
/// The steps name only registers that exist, and the elements of each reach to the end of the tile's last chunk.
#[inline(never)]
pub unsafe fn run(level: Level, steps: &[ChainStep], context: &mut ChainState) -> bool {
    // SAFETY: the caller's promise.
    fearless_simd::dispatch!(level, simd => unsafe { run_with(simd, steps, context) })
}

/// Repeats `$work` for each vector of a chunk. A loop would index the accumulator, and so keep it in memory.
#[cfg(not(debug_assertions))]
macro_rules! each_vector {
    (|$at:ident| $work:expr) => {
        each_vector!($at, $work, 0 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15)
    };
    ($at:ident, $work:expr, $($number:literal)*) => {{
        $(if const { $number < vectors::<S>() } { let $at: usize = $number; $work; })*
    }};
}

/// Without optimization the repetitions would take a megabyte of stack.
#[cfg(debug_assertions)]
macro_rules! each_vector {
    (|$at:ident| $work:expr) => {
        for $at in 0..vectors::<S>() {
            $work;
        }
    };
}

#[inline(always)]
unsafe fn run_with<S: Simd>(simd: S, steps: &[ChainStep], context: &mut ChainState) -> bool {
    let (zero, width) = (S::i64s::splat(simd, 0), S::i64s::LEN);
    let chunk_len = width * vectors::<S>();
    let (registers, len) = (context.registers, context.len);
    let mut failures = zero;
    let mut x = [zero; MOST_VECTORS];
    for offset in (0..len).step_by(chunk_len) {
        // SAFETY: the register exists.
        let word = |reg: Reg| unsafe { *registers.get_unchecked(reg.index()) };
        let splat = |reg: Reg| {
            // SAFETY: likewise. A plain read would be shared with `word`, and take a detour through an int register.
            let bits = unsafe { registers.as_ptr().add(reg.index()).cast::<f64>().read_volatile() };
            S::f64s::splat(simd, bits).bitcast::<S::i64s>()
        };
        let chunk = |reg: Reg| (word(reg) as *mut i64).wrapping_add(offset);
        // Two sources take turns, line by line, which keeps more of the memory busy.
        for pair in context.prefetches.chunks(2) {
            let [first, second] =
                [pair[0], pair[pair.len() - 1]].map(|source| chunk(source).wrapping_add(AHEAD[pair.len() - 1]));
            let lines = (0..chunk_len).step_by(CACHE_LINE / size_of::<u64>());
            if pair.len() == 1 {
                lines.for_each(|at| prefetch(first.wrapping_add(at)));
            } else {
                lines.for_each(|at| {
                    prefetch(first.wrapping_add(at));
                    prefetch(second.wrapping_add(at));
                });
            }
        }
        macro_rules! load {
            ($chunk:expr, $at:expr) => {
                // SAFETY: a chunk has this many vectors.
                S::i64s::from_slice(simd, unsafe { std::slice::from_raw_parts($chunk.add($at * width), width) })
            };
        }
        for step in steps {
            // Runs `$work` where `$get!(at)` gives a vector of an operand. Loads are scarcer than arithmetic, so a
            // uniform operand is loaded only once.
            macro_rules! with_operand {
                ($get:ident = $reg:expr, $uniform:expr, $work:expr) => {
                    if $uniform {
                        let all = splat($reg);
                        let $get = |_| all;
                        $work
                    } else {
                        let first = chunk($reg);
                        let $get = |at| load!(first, at);
                        $work
                    }
                };
            }
            macro_rules! update {
                (|$x:ident| $result:expr) => {
                    each_vector!(|at| {
                        let $x = x[at].bitcast();
                        x[at] = $result.bitcast()
                    })
                };
                (|$x:ident, $a:ident| $result:expr) => {
                    with_operand!(
                        a = step.a,
                        step.uniform[0],
                        each_vector!(|at| {
                            let ($x, $a) = (x[at].bitcast(), a(at).bitcast());
                            x[at] = $result.bitcast()
                        })
                    )
                };
                (|$x:ident, $a:ident, $b:ident| $result:expr) => {
                    with_operand!(
                        a = step.a,
                        step.uniform[0],
                        with_operand!(b = step.b, step.uniform[1], {
                            each_vector!(|at| {
                                let ($x, $a, $b) = (x[at].bitcast(), a(at).bitcast(), b(at).bitcast());
                                x[at] = $result.bitcast()
                            })
                        })
                    )
                };
            }
            macro_rules! ints {
                (|$($name:ident),*| $result:expr) => {
                    update!(|$($name),*| { $(let $name: S::i64s = $name;)* $result })
                };
            }
            macro_rules! floats {
                (|$($name:ident),*| $result:expr) => {
                    update!(|$($name),*| { $(let $name: S::f64s = $name;)* $result })
                };
            }
            // Past the end of the tile lies garbage, which is made neutral before it is observed.
            macro_rules! trim {
                ($neutral:expr) => {
                    if len - offset < chunk_len {
                        let inside = (&raw const TAIL_MASKS).cast::<i64>().wrapping_add(CHUNK - (len - offset));
                        let neutral = S::i64s::splat(simd, $neutral);
                        each_vector!(|at| x[at] = S::mask64s::from_vector(load!(inside, at)).select(x[at], neutral));
                    }
                };
            }
            // Joins all vectors of the accumulator, and then the result with what a sink has so far.
            macro_rules! reduce {
                ($lanes:expr, $join:expr) => {{
                    let (lanes, mut parts) = (&mut $lanes[..width], [zero; 4]);
                    each_vector!(|at| parts[at % 4] = if at < 4 { x[at] } else { $join(parts[at % 4], x[at]) });
                    let all = $join($join(parts[0], parts[1]), $join(parts[2], parts[3]));
                    $join(S::i64s::from_slice(simd, lanes), all).store_slice(lanes);
                }};
            }
            // The same for the least or greatest float, which few chunks change.
            macro_rules! challenge {
                ($lanes:expr, $beats:ident, $join:expr) => {{
                    let record: S::f64s = S::i64s::from_slice(simd, &$lanes[..width]).bitcast();
                    let mut stands = [S::mask64s::splat(simd, true); 2];
                    each_vector!(|at| stands[at % 2] &= record.$beats(x[at].bitcast::<S::f64s>()));
                    if !(stands[0] & stands[1]).all_true() {
                        reduce!($lanes, $join);
                    }
                }};
            }
            macro_rules! partial {
                ($sink:expr) => {
                    // SAFETY: there is a partial reduction for each sink.
                    unsafe { context.partials.get_unchecked_mut(usize::from($sink)) }
                };
            }
            match step.op {
                ChainOp::Load => ints!(|_x, a| a),
                // SAFETY: a register that is stored to shows its home or a sink's room, which nothing borrows.
                ChainOp::Store => unsafe {
                    let first = chunk(step.a);
                    each_vector!(|at| x[at].store_slice(std::slice::from_raw_parts_mut(first.add(at * width), width)))
                },
                ChainOp::Prefetch => {}
                ChainOp::Index => {
                    let first = S::i64s::from_slice(simd, &[0, 1, 2, 3, 4, 5, 6, 7][..width])
                        + word(step.a).wrapping_add((context.start + offset) as u64).cast_signed();
                    each_vector!(|at| x[at] = first + (at * width) as i64);
                }
                ChainOp::Select => ints!(|x, a, b| S::mask64s::from_vector(x).select(a, b)),

                ChainOp::FloatAdd => floats!(|x, a| x + a),
                ChainOp::FloatSub => floats!(|x, a| x - a),
                ChainOp::FloatSubFrom => floats!(|x, a| a - x),
                ChainOp::FloatMul => floats!(|x, a| x * a),
                ChainOp::FloatSquare => floats!(|x| x * x),
                ChainOp::FloatMulAdd => floats!(|x, a, b| x * a + b),
                ChainOp::FloatMulAddTwice(c) => {
                    let (first, b, c) = (chunk(step.a), splat(step.b), splat(Reg(c.into())));
                    each_vector!(|at| {
                        let a: S::f64s = load!(first, at).bitcast();
                        let inner = x[at].bitcast::<S::f64s>() * a + c.bitcast::<S::f64s>();
                        x[at] = (inner * a + b.bitcast::<S::f64s>()).bitcast()
                    })
                }
                ChainOp::FloatAddMul => floats!(|x, a, b| (x + a) * b),
                ChainOp::FloatDiv => floats!(|x, a| x / a),
                ChainOp::FloatDivInto => floats!(|x, a| a / x),
                ChainOp::FloatMin => ints!(|x, a| float_min::<S>(x, a)),
                ChainOp::FloatMax => ints!(|x, a| float_max::<S>(x, a)),
                ChainOp::Sqrt => floats!(|x| x.sqrt()),
                ChainOp::Floor => floats!(|x| x.floor()),
                ChainOp::Ceil => floats!(|x| x.ceil()),
                ChainOp::Trunc => floats!(|x| x.trunc()),
                ChainOp::FloatEq => floats!(|x, a| x.simd_eq(a).to_vector()),
                ChainOp::FloatLt => floats!(|x, a| x.simd_lt(a).to_vector()),
                ChainOp::FloatLe => floats!(|x, a| x.simd_le(a).to_vector()),
                ChainOp::FloatGt => floats!(|x, a| x.simd_gt(a).to_vector()),
                ChainOp::FloatGe => floats!(|x, a| x.simd_ge(a).to_vector()),
                ChainOp::ToFloat => ints!(|x| (x + ROUNDER_BITS).bitcast::<S::f64s>() - ROUNDER),
                ChainOp::ToInt => floats!(|x| (x + ROUNDER).bitcast::<S::i64s>() - ROUNDER_BITS),

                ChainOp::Add => ints!(|x, a| x + a),
                ChainOp::AddAdd => ints!(|x, a, b| x + a + b),
                ChainOp::Sub => ints!(|x, a| x - a),
                ChainOp::SubFrom => ints!(|x, a| a - x),
                ChainOp::Mul => ints!(|x, a| x * a),
                ChainOp::NarrowMul => ints!(|x, a| narrow_mul(simd, x, a)),
                ChainOp::NarrowSquare => ints!(|x| narrow_mul(simd, x, x)),
                ChainOp::Min => ints!(|x, a| x.min(a)),
                ChainOp::Max => ints!(|x, a| x.max(a)),
                ChainOp::And => ints!(|x, a| x & a),
                ChainOp::Without => ints!(|x, a| x & !a),
                ChainOp::OutOf => ints!(|x, a| a & !x),
                ChainOp::Or => ints!(|x, a| x | a),
                ChainOp::Xor => ints!(|x, a| x ^ a),
                ChainOp::Shl => ints!(|x, a| x << a),
                ChainOp::Shr => ints!(|x, a| x.cast_unsigned() >> a.cast_unsigned()),
                ChainOp::Sar => ints!(|x, a| x >> a),
                ChainOp::Eq => ints!(|x, a| x.simd_eq(a).to_vector()),
                ChainOp::Ne => ints!(|x, a| x.simd_ne(a).to_vector()),
                ChainOp::Lt => ints!(|x, a| x.simd_lt(a).to_vector()),
                ChainOp::Gt => ints!(|x, a| x.simd_gt(a).to_vector()),

                ChainOp::Check => {
                    trim!(0);
                    let (limit, mut bits) = (splat(step.a), zero);
                    each_vector!(|at| bits |= x[at] + limit);
                    failures |= bits & -(limit + limit);
                }
                ChainOp::Deoptimize => {
                    trim!(0);
                    each_vector!(|at| failures |= x[at]);
                }
                ChainOp::Count(sink) => {
                    trim!(0);
                    reduce!(partial!(sink).negated_counts, S::i64s::add);
                }
                ChainOp::NarrowSum(sink) => {
                    trim!(0);
                    reduce!(partial!(sink).narrow_sums, S::i64s::add);
                }
                ChainOp::Sum(sink) => {
                    trim!(0);
                    let partial = partial!(sink);
                    reduce!(partial.wrapped_sums, S::i64s::add);
                    // A shift that keeps the sign is rare in hardware, so each is made positive first.
                    let sums = &mut partial.high_sums[..width];
                    let mut highs = [S::i64s::from_slice(simd, sums) - ((vectors::<S>() as i64) << 31), zero];
                    each_vector!(|at| highs[at % 2] += ((x[at] ^ i64::MIN).cast_unsigned() >> 32).cast_signed());
                    (highs[0] + highs[1]).store_slice(sums);
                }
                ChainOp::FloatSum(sink) => {
                    trim!(0);
                    let sums = &mut partial!(sink).float_sums;
                    each_vector!(|at| {
                        let lanes = &mut sums[at * width % LANES..][..width];
                        (S::f64s::from_slice(simd, lanes) + x[at].bitcast::<S::f64s>()).store_slice(lanes);
                    });
                }
                ChainOp::Least(sink) => {
                    trim!(i64::MAX);
                    reduce!(partial!(sink).extremes, S::i64s::min);
                }
                ChainOp::Greatest(sink) => {
                    trim!(i64::MIN);
                    reduce!(partial!(sink).extremes, S::i64s::max);
                }
                ChainOp::FloatLeast(sink) => {
                    trim!(f64::INFINITY.to_bits().cast_signed());
                    challenge!(partial!(sink).extremes, simd_lt, float_min::<S>);
                }
                ChainOp::FloatGreatest(sink) => {
                    trim!(f64::NEG_INFINITY.to_bits().cast_signed());
                    challenge!(partial!(sink).extremes, simd_gt, float_max::<S>);
                }
            }
        }
    }
    failures.simd_eq(zero).all_true()
}

const ROUNDER_BITS: i64 = ROUNDER.to_bits().cast_signed();

/// A chunk that starts n before the middle masks the first n elements.
static TAIL_MASKS: [[i64; CHUNK]; 2] = [[-1; CHUNK], [0; CHUNK]];

/// Of the bits of floats. Where neither is less, their bits are merged, which lets `nan` and `-0.0` win.
#[inline(always)]
fn float_min<S: Simd>(a: S::i64s, b: S::i64s) -> S::i64s {
    let (a, b): (S::f64s, S::f64s) = (a.bitcast(), b.bitcast());
    a.simd_lt(b).select(a, b).bitcast::<S::i64s>() | b.simd_lt(a).select(b, a).bitcast::<S::i64s>()
}

#[inline(always)]
fn float_max<S: Simd>(a: S::i64s, b: S::i64s) -> S::i64s {
    float_min::<S>(a ^ i64::MIN, b ^ i64::MIN) ^ i64::MIN
}

/// One instruction where the full product takes seven.
#[inline(always)]
fn narrow_mul<S: Simd>(simd: S, a: S::i64s, b: S::i64s) -> S::i64s {
    #[cfg(target_arch = "x86_64")]
    {
        use fearless_simd::{Avx2, Avx512, i64x4, i64x8};
        fearless_simd::kernel!(
            #[inline(always)]
            fn of_eight(avx512: Avx512, a: i64x8<Avx512>, b: i64x8<Avx512>) -> i64x8<Avx512> {
                std::arch::x86_64::_mm512_mul_epi32(a.into(), b.into()).simd_into(avx512)
            }
        );
        fearless_simd::kernel!(
            #[inline(always)]
            fn of_four(avx2: Avx2, a: i64x4<Avx2>, b: i64x4<Avx2>) -> i64x4<Avx2> {
                std::arch::x86_64::_mm256_mul_epi32(a.into(), b.into()).simd_into(avx2)
            }
        );
        if let Some(avx512) = simd.level().as_avx512() {
            let (a, b) = (i64x8::from_slice(avx512, a.as_slice()), i64x8::from_slice(avx512, b.as_slice()));
            return S::i64s::from_slice(simd, of_eight(avx512, a, b).as_slice());
        } else if let Some(avx2) = simd.level().as_avx2() {
            let (a, b) = (i64x4::from_slice(avx2, a.as_slice()), i64x4::from_slice(avx2, b.as_slice()));
            return S::i64s::from_slice(simd, of_four(avx2, a, b).as_slice());
        }
    }
    let _ = simd;
    a * b
}
