//! Runs a chain of steps with the accumulator in vector registers.
//!
//! A pass over a strip for each operation is bound by its stores, and leaves memory idle while it computes. Here a
//! chunk goes through all the steps before the next is loaded, at the price of one well-predicted jump for each step.
#![allow(unsafe_code)]

use fearless_simd::{Level, Simd, f64x4, i64x4, mask64x4, prelude::*};

use super::routine::{CHUNK, Op, Reg, STRIP, Step};
use super::tally::{Lanes, Tally};
use crate::runtime::math::ROUNDER;
use crate::runtime::sum::LANES;

const WIDTH: usize = 4;
const VECTORS: usize = CHUNK / WIDTH;
const CACHE_LINE: usize = 64;

/// What a chain works on.
pub struct Context<'a> {
    /// For each register: its value if it is uniform, else the address of its elements.
    pub registers: &'a [u64],
    pub prefetches: &'a [Reg],
    pub tallies: &'a mut [Tally],
    /// The loop's index at the first element of the strip.
    pub start: usize,
    pub len: usize,
}

/// Tells whether every [`Op::Check`] passed.
///
/// # Safety
/// The steps name only registers that exist, and the elements of each reach to the end of the strip's last chunk.
#[inline(never)]
pub unsafe fn run(level: Level, steps: &[Step], context: &mut Context) -> bool {
    // SAFETY: the caller's promise.
    fearless_simd::dispatch!(level, simd => unsafe { run_with(simd, steps, context) })
}

/// Repeats `$work` for each vector of a chunk. A loop would index the accumulator, and so keep it in memory.
#[cfg(not(debug_assertions))]
macro_rules! each_vector {
    (|$at:ident| $work:expr) => {
        each_vector!($at, $work, 0 1 2 3 4 5 6 7)
    };
    ($at:ident, $work:expr, $($number:literal)*) => {{
        $({ let $at: usize = $number; $work; })*
    }};
}

/// Without optimization the repetitions would take a megabyte of stack.
#[cfg(debug_assertions)]
macro_rules! each_vector {
    (|$at:ident| $work:expr) => {
        for $at in 0..VECTORS {
            $work;
        }
    };
}

#[inline(always)]
unsafe fn run_with<S: Simd>(simd: S, steps: &[Step], context: &mut Context) -> bool {
    let zero = i64x4::splat(simd, 0);
    let (registers, len) = (context.registers, context.len);
    let mut doubts = zero;
    let mut x = [zero; VECTORS];
    for offset in (0..len).step_by(CHUNK) {
        // SAFETY: the register exists.
        let word = |reg: Reg| unsafe { *registers.get_unchecked(reg.index()) };
        let splat = |reg: Reg| {
            // SAFETY: likewise. A plain read would be shared with `word`, and take a detour through an int register.
            let bits = unsafe { registers.as_ptr().add(reg.index()).cast::<f64>().read_volatile() };
            f64x4::splat(simd, bits).bitcast::<i64x4<S>>()
        };
        let chunk = |reg: Reg| (word(reg) as *mut u64).wrapping_add(offset).cast::<[i64; WIDTH]>();
        for &source in context.prefetches {
            let ahead = chunk(source).cast::<u64>().wrapping_add(2 * STRIP);
            for line in 0..CHUNK * size_of::<u64>() / CACHE_LINE {
                prefetch(ahead.wrapping_byte_add(line * CACHE_LINE));
            }
        }
        macro_rules! load {
            ($chunk:expr, $at:expr) => {
                // SAFETY: a chunk has this many vectors.
                i64x4::load_array(simd, unsafe { $chunk.add($at).read() })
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
                    update!(|$($name),*| { $(let $name: i64x4<S> = $name;)* $result })
                };
            }
            macro_rules! floats {
                (|$($name:ident),*| $result:expr) => {
                    update!(|$($name),*| { $(let $name: f64x4<S> = $name;)* $result })
                };
            }
            // Past the end of the strip lies garbage, which is made neutral before it is observed.
            macro_rules! trim {
                ($neutral:expr) => {
                    if len - offset < CHUNK {
                        let inside = (&raw const TAIL_MASKS).cast::<i64>().wrapping_add(CHUNK - (len - offset));
                        let (inside, neutral) = (inside.cast::<[i64; WIDTH]>(), i64x4::splat(simd, $neutral));
                        each_vector!(|at| x[at] = mask64x4::from_vector(load!(inside, at)).select(x[at], neutral));
                    }
                };
            }
            // Joins all vectors of the accumulator, and then the result with what a sink has so far.
            macro_rules! reduce {
                ($lanes:expr, $join:expr) => {{
                    let lanes: &mut Lanes = $lanes;
                    let [a, b, c, d, e, f, g, h] = x;
                    let all = $join($join($join(a, b), $join(c, d)), $join($join(e, f), $join(g, h)));
                    *lanes = $join(i64x4::load_array(simd, *lanes), all).to_array();
                }};
            }
            macro_rules! tally {
                ($sink:expr) => {
                    // SAFETY: there is a tally for each sink.
                    unsafe { context.tallies.get_unchecked_mut(usize::from($sink)) }
                };
            }
            match step.op {
                Op::Load => ints!(|_x, a| a),
                // SAFETY: a register that is stored to shows its own home, which nothing borrows.
                Op::Store => unsafe {
                    let first = chunk(step.a);
                    each_vector!(|at| first.add(at).write(x[at].to_array()))
                },
                Op::Prefetch => {}
                Op::Index => {
                    let first = i64x4::load_array(simd, [0, 1, 2, 3])
                        + word(step.a).wrapping_add((context.start + offset) as u64).cast_signed();
                    each_vector!(|at| x[at] = first + (at * WIDTH) as i64);
                }
                Op::Select => ints!(|x, a, b| mask64x4::from_vector(x).select(a, b)),

                Op::FloatAdd => floats!(|x, a| x + a),
                Op::FloatSub => floats!(|x, a| x - a),
                Op::FloatSubFrom => floats!(|x, a| a - x),
                Op::FloatMul => floats!(|x, a| x * a),
                Op::FloatSquare => floats!(|x| x * x),
                Op::FloatMulAdd => floats!(|x, a, b| x * a + b),
                Op::FloatAddMul => floats!(|x, a, b| (x + a) * b),
                Op::FloatDiv => floats!(|x, a| x / a),
                Op::FloatDivInto => floats!(|x, a| a / x),
                Op::FloatMin => ints!(|x, a| float_min(x, a)),
                Op::FloatMax => ints!(|x, a| float_max(x, a)),
                Op::Sqrt => floats!(|x| x.sqrt()),
                Op::Floor => floats!(|x| x.floor()),
                Op::Ceil => floats!(|x| x.ceil()),
                Op::Trunc => floats!(|x| x.trunc()),
                Op::FloatEq => floats!(|x, a| x.simd_eq(a).to_vector()),
                Op::FloatLt => floats!(|x, a| x.simd_lt(a).to_vector()),
                Op::FloatLe => floats!(|x, a| x.simd_le(a).to_vector()),
                Op::FloatGt => floats!(|x, a| x.simd_gt(a).to_vector()),
                Op::FloatGe => floats!(|x, a| x.simd_ge(a).to_vector()),
                Op::ToFloat => ints!(|x| (x + ROUNDER_BITS).bitcast::<f64x4<S>>() - ROUNDER),
                Op::ToInt => floats!(|x| (x + ROUNDER).bitcast::<i64x4<S>>() - ROUNDER_BITS),

                Op::Add => ints!(|x, a| x + a),
                Op::AddAdd => ints!(|x, a, b| x + a + b),
                Op::Sub => ints!(|x, a| x - a),
                Op::SubFrom => ints!(|x, a| a - x),
                Op::Mul => ints!(|x, a| x * a),
                Op::NarrowMul => ints!(|x, a| narrow_mul(simd, x, a)),
                Op::NarrowSquare => ints!(|x| narrow_mul(simd, x, x)),
                Op::Min => ints!(|x, a| x.min(a)),
                Op::Max => ints!(|x, a| x.max(a)),
                Op::And => ints!(|x, a| x & a),
                Op::Without => ints!(|x, a| x & !a),
                Op::OutOf => ints!(|x, a| a & !x),
                Op::Or => ints!(|x, a| x | a),
                Op::Xor => ints!(|x, a| x ^ a),
                Op::Shl => ints!(|x, a| x << a),
                Op::Shr => ints!(|x, a| x.cast_unsigned() >> a.cast_unsigned()),
                Op::Sar => ints!(|x, a| x >> a),
                Op::Eq => ints!(|x, a| x.simd_eq(a).to_vector()),
                Op::Ne => ints!(|x, a| x.simd_ne(a).to_vector()),
                Op::Lt => ints!(|x, a| x.simd_lt(a).to_vector()),
                Op::Gt => ints!(|x, a| x.simd_gt(a).to_vector()),

                Op::Check => {
                    trim!(0);
                    let (limit, mut bits) = (splat(step.a), zero);
                    each_vector!(|at| bits |= x[at] + limit);
                    doubts |= bits & -(limit + limit);
                }
                Op::Count(sink) => {
                    trim!(0);
                    reduce!(&mut tally!(sink).negated_counts, add);
                }
                Op::NarrowSum(sink) => {
                    trim!(0);
                    reduce!(&mut tally!(sink).narrow_sums, add);
                }
                Op::Sum(sink) => {
                    trim!(0);
                    let tally = tally!(sink);
                    reduce!(&mut tally.wrapped_sums, add);
                    // A shift that keeps the sign is rare in hardware, so each is made positive first.
                    let mut highs = i64x4::load_array(simd, tally.high_sums) - ((VECTORS as i64) << 31);
                    each_vector!(|at| highs += ((x[at] ^ i64::MIN).cast_unsigned() >> 32).cast_signed());
                    tally.high_sums = highs.to_array();
                }
                Op::FloatSum(sink) => {
                    trim!(0);
                    let groups = tally!(sink).float_sums.as_chunks_mut::<WIDTH>().0;
                    each_vector!(|at| {
                        let lanes = &mut groups[at % (LANES / WIDTH)];
                        *lanes = (f64x4::load_array(simd, *lanes) + x[at].bitcast::<f64x4<S>>()).to_array();
                    });
                }
                Op::Least(sink) => {
                    trim!(i64::MAX);
                    reduce!(&mut tally!(sink).extremes, i64x4::min);
                }
                Op::Greatest(sink) => {
                    trim!(i64::MIN);
                    reduce!(&mut tally!(sink).extremes, i64x4::max);
                }
                Op::FloatLeast(sink) => {
                    trim!(f64::INFINITY.to_bits().cast_signed());
                    reduce!(&mut tally!(sink).extremes, float_min);
                }
                Op::FloatGreatest(sink) => {
                    trim!(f64::NEG_INFINITY.to_bits().cast_signed());
                    reduce!(&mut tally!(sink).extremes, float_max);
                }
            }
        }
    }
    doubts.simd_eq(zero).all_true()
}

const ROUNDER_BITS: i64 = ROUNDER.to_bits().cast_signed();

/// A chunk that starts n before the middle masks the first n elements.
static TAIL_MASKS: [[i64; CHUNK]; 2] = [[-1; CHUNK], [0; CHUNK]];

#[inline(always)]
fn add<S: Simd>(a: i64x4<S>, b: i64x4<S>) -> i64x4<S> {
    a + b
}

/// Of the bits of floats. Where neither is less, their bits are merged, which lets `nan` and `-0.0` win.
#[inline(always)]
fn float_min<S: Simd>(a: i64x4<S>, b: i64x4<S>) -> i64x4<S> {
    let (a, b): (f64x4<S>, f64x4<S>) = (a.bitcast(), b.bitcast());
    a.simd_lt(b).select(a, b).bitcast::<i64x4<S>>() | b.simd_lt(a).select(b, a).bitcast::<i64x4<S>>()
}

#[inline(always)]
fn float_max<S: Simd>(a: i64x4<S>, b: i64x4<S>) -> i64x4<S> {
    float_min(a ^ i64::MIN, b ^ i64::MIN) ^ i64::MIN
}

/// One instruction where the full product takes seven.
#[inline(always)]
fn narrow_mul<S: Simd>(simd: S, a: i64x4<S>, b: i64x4<S>) -> i64x4<S> {
    #[cfg(target_arch = "x86_64")]
    if let Some(avx2) = simd.level().as_avx2() {
        use fearless_simd::Avx2;
        fearless_simd::kernel!(
            #[inline(always)]
            fn low_halves(avx2: Avx2, a: i64x4<Avx2>, b: i64x4<Avx2>) -> i64x4<Avx2> {
                std::arch::x86_64::_mm256_mul_epi32(a.into(), b.into()).simd_into(avx2)
            }
        );
        let (a, b) = (i64x4::load_array(avx2, a.to_array()), i64x4::load_array(avx2, b.to_array()));
        return i64x4::load_array(simd, low_halves(avx2, a, b).to_array());
    }
    let _ = simd;
    a * b
}

#[inline(always)]
fn prefetch(address: *const u64) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch never faults, whatever the address.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(address.cast());
    }
    let _ = address;
}
