//! Elementary functions without branches or tables, so that loops over them vectorise.

use std::f64::consts::{FRAC_1_SQRT_2, LOG2_E};

/// Adding this rounds to an integer and leaves it in the low bits.
pub(super) const ROUNDER: f64 = 1.5 * (1u64 << 52) as f64;
/// ln 2 in two parts; the first has trailing zeros, so its product with an exponent is exact.
pub(super) const LN2_HIGH: f64 = 0.693_147_180_369_123_8;
pub(super) const LN2_LOW: f64 = 1.908_214_929_270_587_7e-10;

#[inline(always)]
pub fn mul_add<const FMA: bool>(a: f64, b: f64, c: f64) -> f64 {
    if FMA { a.mul_add(b, c) } else { a * b + c }
}

/// Coefficients run from the constant upward. Pairs of them are independent of the main chain, which
/// halves its latency.
#[inline(always)]
fn polynomial<const FMA: bool, const N: usize>(x: f64, c: &[f64; N]) -> f64 {
    let pair = |k: usize| if k + 1 < N { mul_add::<FMA>(c[k + 1], x, c[k]) } else { c[k] };
    let (square, last) = (x * x, (N - 1) / 2);
    let mut sum = pair(2 * last);
    for k in 1..last + 1 {
        sum = mul_add::<FMA>(sum, square, pair(2 * (last - k)));
    }
    sum
}

/// `1 / (k + 1)!` for each k.
pub(super) const fn exp_series<const N: usize>() -> [f64; N] {
    let (mut terms, mut k) = ([1.0; N], 1);
    while k < N {
        terms[k] = terms[k - 1] / (k + 1) as f64;
        k += 1;
    }
    terms
}

/// Within 2 ulp. Flushes to zero below -708 and overflows above 709.
#[inline(always)]
pub fn exp<const FMA: bool>(x: f64) -> f64 {
    let rounded = mul_add::<FMA>(x, LOG2_E, ROUNDER);
    let exponent = rounded - ROUNDER;
    let rest = mul_add::<FMA>(exponent, -LN2_LOW, mul_add::<FMA>(exponent, -LN2_HIGH, x));
    let power_of_two = f64::from_bits(rounded.to_bits().wrapping_add(1023) << 52);
    let series = polynomial::<FMA, 12>(rest, &const { exp_series() });
    let value = mul_add::<FMA>(series, rest, 1.0) * power_of_two;
    let value = if x < -708.0 { 0.0 } else { value };
    if x > 709.0 { f64::INFINITY } else { value }
}

/// The logarithm of a positive normal number, within 2 ulp.
#[inline(always)]
fn log_positive<const FMA: bool>(x: f64) -> f64 {
    const ATANH: [f64; 9] =
        [2. / 3., 2. / 5., 2. / 7., 2. / 9., 2. / 11., 2. / 13., 2. / 15., 2. / 17., 2. / 19.];
    // The shift puts the mantissa between sqrt(1/2) and sqrt(2), where the series is short.
    let shifted = x.to_bits().wrapping_add(1f64.to_bits() - FRAC_1_SQRT_2.to_bits());
    let exponent = f64::from_bits(ROUNDER.to_bits() | (shifted >> 52)) - (ROUNDER + 1023.0);
    let mantissa = f64::from_bits((shifted & ((1 << 52) - 1)) + FRAC_1_SQRT_2.to_bits());
    let s = (mantissa - 1.0) / (mantissa + 1.0);
    let series = mul_add::<FMA>(polynomial::<FMA, 9>(s * s, &ATANH), s * s, 2.0);
    mul_add::<FMA>(exponent, std::f64::consts::LN_2, s * series)
}

#[inline(always)]
pub fn log<const FMA: bool>(x: f64) -> f64 {
    const LIFT: f64 = (1u64 << 54) as f64;
    let subnormal = x < f64::MIN_POSITIVE;
    let value = log_positive::<FMA>(if subnormal { x * LIFT } else { x });
    let value = value - if subnormal { 54.0 * std::f64::consts::LN_2 } else { 0.0 };
    let value = if x < f64::INFINITY { value } else { x };
    let value = if x == 0.0 { f64::NEG_INFINITY } else { value };
    if x < 0.0 { f64::NAN } else { value }
}

/// Within 2e-16, plus the argument's own rounding once it passes a million.
#[inline(always)]
pub fn sin_cos<const FMA: bool>(x: f64) -> (f64, f64) {
    /// A right angle in two parts, like ln 2.
    const RIGHT_ANGLE: [f64; 2] = [1.570_796_326_734_125_6, 6.077_100_506_506_192e-11];
    /// Every other term of the exponential series from `first`, with alternating signs.
    const fn series(first: usize) -> [f64; 8] {
        let (all, mut terms, mut k) = (exp_series::<17>(), [0.0; 8], 0);
        while k < 8 {
            terms[k] = if k % 2 == 0 { all[2 * k + first - 1] } else { -all[2 * k + first - 1] };
            k += 1;
        }
        terms
    }
    let rounded = mul_add::<FMA>(x, std::f64::consts::FRAC_2_PI, ROUNDER);
    let (turns, quadrant) = (rounded - ROUNDER, rounded.to_bits());
    let rest = mul_add::<FMA>(turns, -RIGHT_ANGLE[1], mul_add::<FMA>(turns, -RIGHT_ANGLE[0], x));
    let square = rest * rest;
    let sin = rest * polynomial::<FMA, 8>(square, &const { series(1) });
    let cos = mul_add::<FMA>(-square, polynomial::<FMA, 8>(square, &const { series(2) }), 1.0);
    let (sin, cos) = if quadrant & 1 == 0 { (sin, cos) } else { (cos, sin) };
    let signed = |value: f64, quadrant: u64| f64::from_bits(value.to_bits() ^ ((quadrant & 2) << 62));
    (signed(sin, quadrant), signed(cos, quadrant.wrapping_add(1)))
}

pub fn normal_cdf(x: f64) -> f64 {
    0.5 * libm::erfc(-x * FRAC_1_SQRT_2)
}

/// For positive arguments: the recurrence up to 10, then the asymptotic series.
pub fn digamma(mut x: f64) -> f64 {
    if x.is_nan() || x <= 0.0 {
        return f64::NAN;
    }
    let mut sum = 0.0;
    while x < 10.0 {
        sum -= 1.0 / x;
        x += 1.0;
    }
    let series = [1. / 12., -1. / 120., 1. / 252., -1. / 240., 1. / 132., -691. / 32760.];
    let y = 1.0 / (x * x);
    sum + x.ln() - 0.5 / x - y * polynomial::<false, 6>(y, &series)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn grid(from: f64, to: f64) -> impl Iterator<Item = f64> {
        (0..=20_000).map(move |i| from + (to - from) * f64::from(i) / 20_000.0)
    }

    #[test]
    fn exp_and_log_match_the_standard_library() {
        for x in grid(-700.0, 700.0).chain(grid(-1.0, 1.0)) {
            let y = x.exp();
            for (exp, log) in [(exp::<true>(x), log::<true>(y)), (exp::<false>(x), log::<false>(y))] {
                assert!((exp / y - 1.0).abs() < 5e-16, "exp({x})");
                assert!((log - y.ln()).abs() <= 5e-16 * y.ln().abs(), "log({y})");
            }
        }
    }

    #[test]
    fn sines_and_cosines_match_the_standard_library() {
        for x in grid(-1e5, 1e5).chain(grid(-7.0, 7.0)) {
            for (sin, cos) in [sin_cos::<true>(x), sin_cos::<false>(x)] {
                assert!((sin - x.sin()).abs() < 4e-16 && (cos - x.cos()).abs() < 4e-16, "{x}");
            }
        }
    }

    #[test]
    fn special_values_survive() {
        assert!(exp::<true>(f64::NAN).is_nan() && log::<true>(f64::NAN).is_nan());
        assert!(log::<true>(-1.0).is_nan());
        assert_eq!((exp::<true>(f64::NEG_INFINITY), exp::<true>(1e9)), (0.0, f64::INFINITY));
        assert_eq!((log::<true>(0.0), log::<true>(f64::INFINITY)), (f64::NEG_INFINITY, f64::INFINITY));
        assert!((log::<true>(1e-310) - 1e-310f64.ln()).abs() < 1e-12);
    }

    #[test]
    fn digamma_at_one_is_minus_eulers_constant() {
        assert!((digamma(1.0) + 0.577_215_664_901_532_9).abs() < 1e-14);
    }
}
