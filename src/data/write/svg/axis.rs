//! A linear scale with ticks at round numbers.
//!
//! Ticks are made from decimal text and not by `log10` and `powi`, so they are exact, and the same on every platform.

/// About how many steps lie between the ends.
const STEPS: f64 = 6.0;

pub struct Axis {
    /// A step is `digit` times ten to the `exponent`.
    digit: i64,
    exponent: i32,
    step: f64,
    /// The ends, counted in steps, in which no difference of finite floats overflows.
    first: f64,
    last: f64,
}

impl Axis {
    /// From the least to the greatest of the finite numbers. If all are whole, so are the ticks.
    pub fn spanning(numbers: impl Iterator<Item = f64> + Clone) -> Axis {
        let (low, high) = super::bounds(numbers.clone()).unwrap_or_default();
        let size = low.abs().max(high.abs());
        let are_whole = numbers.filter(|it| it.is_finite()).all(|it| it.fract() == 0.0);
        let wanted = if low == high { size / STEPS } else { high / STEPS - low / STEPS };
        let least = if are_whole { 1.0 } else { 1e-300 };
        let rough = format!("{:e}", wanted.max(size * 1e-14).max(least));
        let (mantissa, exponent) = rough.split_once('e').expect("that format has an exponent");
        let (mantissa, exponent): (f64, i32) = (mantissa.parse().unwrap_or(1.0), exponent.parse().unwrap_or(0));
        let digit = [1, 2, 5].into_iter().find(|digit| mantissa <= *digit as f64 * 1.2).unwrap_or(10);
        let step: f64 = format!("{digit}e{exponent}").parse().expect("digits and an exponent are a float");
        let (first, last) = (low / step, high / step);
        let slack = if last - first < 1.0 { 1.0 } else { 0.0 };
        Axis { digit, exponent, step, first: first - slack, last: last + slack }
    }

    /// With a tick at each end.
    pub fn rounded(self) -> Axis {
        Axis { first: self.first.floor(), last: self.last.ceil(), ..self }
    }

    /// Where a number lies, from 0 at the first end to 1 at the last.
    pub fn share(&self, number: f64) -> f64 {
        (number / self.step - self.first) / (self.last - self.first)
    }

    /// The share and the label of each tick.
    pub fn ticks(&self) -> Vec<(f64, String)> {
        let tick = |steps: i64| {
            let decimal = format!("{}e{}", steps * self.digit, self.exponent);
            let label = decimal.parse().ok().filter(|it: &f64| it.is_finite()).map_or(decimal, spelled);
            ((steps as f64 - self.first) / (self.last - self.first), label)
        };
        (self.first.ceil() as i64..=self.last.floor() as i64).map(tick).collect()
    }
}

/// The shortest text of a number, with an exponent only if it is very large or small.
pub fn spelled(number: f64) -> String {
    if number == 0.0 || (1e-5..1e15).contains(&number.abs()) { format!("{number}") } else { format!("{number:e}") }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn labels(numbers: &[f64]) -> String {
        let ticks = Axis::spanning(numbers.iter().copied()).rounded().ticks();
        ticks.into_iter().map(|(_, label)| label).collect::<Vec<_>>().join(" ")
    }

    #[test]
    fn ticks_are_round() {
        assert_eq!(labels(&[3.0, 97.0]), "0 20 40 60 80 100");
        assert_eq!(labels(&[0.11, 0.58]), "0.1 0.2 0.3 0.4 0.5 0.6");
        assert_eq!(labels(&[0.0, 2.0]), "0 1 2");
        assert_eq!(labels(&[5.0, f64::NAN, f64::INFINITY]), "4 5 6");
    }

    #[test]
    fn every_finite_number_lies_between_the_ends() {
        let edges = [f64::MIN, -1.0, -5e-324, 0.0, 5e-324, 1.0, 1.0 + f64::EPSILON, 1e17, 1e17 + 16.0, f64::MAX];
        for ends in edges.iter().flat_map(|&a| edges.map(|b| [a, b])) {
            let axis = Axis::spanning(ends.into_iter()).rounded();
            assert!(ends.iter().all(|end| (0.0..=1.0).contains(&axis.share(*end))), "{ends:?}");
            assert!((2..=10).contains(&axis.ticks().len()), "{ends:?}");
        }
    }
}
