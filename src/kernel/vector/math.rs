//! The math functions on a strip.

use fearless_simd::{Level, Simd, dispatch, f64x8, mask64x8, prelude::*, u64x8};

use crate::kernel::graph::Math;
use crate::runtime::math::{Cos, Exp, Formula, Ln, Real, Sin};

/// Two AVX2 vectors side by side, since one would leave the processor waiting on a formula's long chain.
const WIDTH: usize = 8;

pub fn apply(level: Level, function: Math, xs: &[u64], results: &mut [u64]) {
    let done = match function {
        Math::Exp => dispatch!(level, simd => in_bulk::<_, Exp>(simd, xs, results)),
        Math::Ln => dispatch!(level, simd => in_bulk::<_, Ln>(simd, xs, results)),
        Math::Sin => dispatch!(level, simd => in_bulk::<_, Sin>(simd, xs, results)),
        Math::Cos => dispatch!(level, simd => in_bulk::<_, Cos>(simd, xs, results)),
        _ => 0,
    };
    one_by_one(function.scalar(), &xs[done..], &mut results[done..]);
}

#[inline(never)]
fn one_by_one(function: fn(f64) -> f64, xs: &[u64], results: &mut [u64]) {
    results.iter_mut().zip(xs).for_each(|(result, &x)| *result = function(f64::from_bits(x)).to_bits());
}

/// Does all whole vectors, and tells how many elements that is.
#[inline(always)]
fn in_bulk<S: Simd, F: Formula>(simd: S, xs: &[u64], results: &mut [u64]) -> usize {
    let (vectors, tail) = xs.as_chunks::<WIDTH>();
    for (result, x) in results.as_chunks_mut::<WIDTH>().0.iter_mut().zip(vectors) {
        let (values, right) = F::usual::<f64x8<S>>(u64x8::load_array(simd, *x).bitcast());
        *result = values.bits().to_array();
        if mask64x8::from_vector(right.cast_signed()).any_false() {
            std::hint::cold_path();
            one_by_one(F::of, x, result);
        }
    }
    xs.len() - tail.len()
}

impl<S: Simd> Real for f64x8<S> {
    type Bits = u64x8<S>;

    #[inline(always)]
    fn like(self, constant: f64) -> Self {
        Self::splat(self.simd, constant)
    }

    #[inline(always)]
    fn bits(self) -> u64x8<S> {
        self.bitcast()
    }

    #[inline(always)]
    fn of_bits(bits: u64x8<S>) -> Self {
        bits.bitcast()
    }

    #[inline(always)]
    fn wrapping_add(a: u64x8<S>, b: u64x8<S>) -> u64x8<S> {
        a + b
    }

    #[inline(always)]
    fn at_most(self, other: Self) -> u64x8<S> {
        self.simd_le(other).to_vector().cast_unsigned()
    }
}
