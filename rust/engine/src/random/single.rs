//! Normals are made in single precision, which doubles the lanes, and widened afterwards.
//!
//! A draw is then within 1e-6 of the exact one for its bits. That moves a price by less than
//! the standard error of any simulation that the limits allow.

use std::f32::consts::{FRAC_1_SQRT_2, LN_2};

use crate::simd::{BLOCK, Lanes, kernel};

/// A block of normals on a cache-line boundary.
#[derive(Clone, Copy)]
#[repr(align(64))]
pub struct Singles(pub [f32; BLOCK]);

impl Singles {
    pub const ZERO: Self = Self([0.0; BLOCK]);
}

kernel! {
    pub fn widen(out: &mut Lanes, values: &Singles) {
        out.iter_mut().zip(&values.0).for_each(|(out, &value)| *out = f64::from(value));
    }
}

#[inline(always)]
pub fn mul_add<const FMA: bool>(a: f32, b: f32, c: f32) -> f32 {
    if FMA { a.mul_add(b, c) } else { a * b + c }
}

/// Coefficients run from the constant upward. All of them here are Chebyshev fits.
#[inline(always)]
fn horner<const FMA: bool, const N: usize>(x: f32, c: &[f32; N]) -> f32 {
    let mut sum = c[N - 1];
    for k in 2..N + 1 {
        sum = mul_add::<FMA>(sum, x, c[N - k]);
    }
    sum
}

/// `-2 ln(x / 2^scale)`, for a positive x of at most `2^scale`.
#[inline(always)]
pub fn minus_two_log<const FMA: bool>(x: f32, scale: u32) -> f32 {
    const FIT: [f32; 9] = [
        -2.0,
        0.99999994,
        -0.66668385,
        0.50002706,
        -0.39911866,
        0.33155987,
        -0.29954803,
        0.28538516,
        -0.17066626,
    ];
    // The shift puts the mantissa between sqrt(1/2) and sqrt(2).
    let shifted = x.to_bits().wrapping_sub(FRAC_1_SQRT_2.to_bits() + (scale << 23));
    let rest = f32::from_bits((shifted & ((1 << 23) - 1)) + FRAC_1_SQRT_2.to_bits()) - 1.0;
    mul_add::<FMA>((shifted as i32 >> 23) as f32, -2.0 * LN_2, rest * horner::<FMA, 9>(rest, &FIT))
}

/// Sine and cosine of `pi x`, for x between -1/2 and 1/2.
#[inline(always)]
pub fn sin_cos_pi<const FMA: bool>(x: f32) -> (f32, f32) {
    const SINE: [f32; 5] = [std::f32::consts::PI, -5.1677103, 2.5500774, -0.5982904, 0.07765591];
    const COSINE: [f32; 5] = [0.99999994, -4.934793, 4.0584106, -1.3318729, 0.21968243];
    (x * horner::<FMA, 5>(x * x, &SINE), horner::<FMA, 5>(x * x, &COSINE))
}

/// For the probability `(bits + 1/2) / 2^32` and x twice its distance from 1/2: x and `-2 ln(1 - x^2)`.
#[inline(always)]
pub fn quantile_terms<const FMA: bool>(bits: u32) -> (f32, f32) {
    const CELL: f32 = 1.0 / (1u32 << 31) as f32;
    // Counted from the nearer end, the far tail keeps all its digits.
    let tail = mul_add::<FMA>((bits as i32 ^ (bits as i32 >> 31)) as f32, CELL, CELL / 2.0);
    let x = f32::from_bits((1.0 - tail).to_bits() | (!bits & 1 << 31));
    (x, minus_two_log::<FMA>(tail * (2.0 - tail), 0))
}

/// The normal quantile from [`quantile_terms`]. Over x it is smooth in `sqrt(8 + log)`.
#[inline(always)]
pub fn quantile<const FMA: bool>(x: f32, log: f32) -> f32 {
    #[rustfmt::skip]
    const FIT: [f32; 15] = [
        3.8868015, 1.2125627, -0.04494954, 0.006822292, 0.0019014851, -0.0025216807, 0.0014326072, -0.0005574588,
        1.6658727e-5, 0.00015002223, -5.6754525e-5, -1.2668808e-5, 8.281216e-6, 3.599707e-7, -4.0758638e-7,
    ];
    x * horner::<FMA, 15>((8.0 + log).sqrt() - 5.0, &FIT)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::simd::math::normal_cdf;

    #[test]
    fn the_quantile_inverts_the_distribution() {
        for bits in (0..1000).chain((0..1 << 31).step_by(9973)) {
            let normal = |bits: u32| {
                let (x, log) = quantile_terms::<false>(bits);
                f64::from(quantile::<false>(x, log))
            };
            let z = normal(bits);
            let density = (-z * z / 2.0).exp() / std::f64::consts::TAU.sqrt();
            let error = (normal_cdf(z) - (f64::from(bits) + 0.5) / 2f64.powi(32)) / density;
            assert!(error.abs() < 1e-6 * z.abs().max(1.0), "{bits}: {error}");
            assert_eq!(normal(!bits), -z);
        }
    }

    #[test]
    fn log_sine_and_cosine_are_accurate() {
        for k in 1..=100_000 {
            let u = k as f32 / 100_000.0;
            for x in [u, u.powi(4)] {
                let exact = -2.0 * f64::from(x).ln();
                assert!((f64::from(minus_two_log::<true>(x * 256.0, 8)) - exact).abs() <= 3e-7 * exact);
            }
            let (sine, cosine) = sin_cos_pi::<true>(u - 0.5);
            let exact = (std::f64::consts::PI * f64::from(u - 0.5)).sin_cos();
            assert!((f64::from(sine) - exact.0).abs() < 3e-7 && (f64::from(cosine) - exact.1).abs() < 3e-7);
        }
    }
}
