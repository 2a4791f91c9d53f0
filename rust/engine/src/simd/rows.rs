//! Square roots and exponentials of many numbers, one of which every recursion takes each day.
//!
//! AVX-512 has instructions for both that LLVM does not find by itself: an estimate of the reciprocal
//! root, which beats the divider four times over, and a table of 16 numbers held in registers.

use super::{Level, kernel, math};

kernel! {
    fn by_divider(out: &mut [f64], values: &[f64]) {
        out.iter_mut().zip(values).for_each(|(out, value)| *out = value.sqrt());
    }
}

/// Within 1 ulp. The slices have one length, a multiple of 8.
#[inline(always)]
pub fn sqrt(level: Level, out: &mut [f64], values: &[f64]) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a `Level` with this set exists only once its features were detected.
    if level.isa() == super::Isa::Avx512 && unsafe { by_refinement(out, values) } {
        return;
    }
    by_divider(level, out, values);
}

/// False if any value is not positive and finite, which the refinement turns into NaN.
#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx512f")]
fn by_refinement(out: &mut [f64], values: &[f64]) -> bool {
    use std::arch::x86_64::*;

    let [one, half, three_eighths, five_sixteenths] = [1.0, 0.5, 0.375, 0.3125].map(|c| _mm512_set1_pd(c));
    let mut valid = u8::MAX;
    for (out, values) in out.as_chunks_mut::<8>().0.iter_mut().zip(values.as_chunks::<8>().0) {
        // SAFETY: `values` is a reference to 8 numbers, and the load needs no alignment.
        let x = unsafe { _mm512_loadu_pd(values.as_ptr()) };
        let reciprocal = _mm512_rsqrt14_pd(x);
        let rough = _mm512_mul_pd(x, reciprocal);
        // The root is rough / sqrt(1 - e), with |e| < 2^-13; three terms of that series are enough.
        let e = _mm512_fnmadd_pd(rough, reciprocal, one);
        let series = _mm512_fmadd_pd(_mm512_fmadd_pd(five_sixteenths, e, three_eighths), e, half);
        let root = _mm512_fmadd_pd(_mm512_mul_pd(rough, e), series, rough);
        valid = _mm512_mask_cmp_pd_mask::<_CMP_ORD_Q>(valid, root, root);
        // SAFETY: `out` is an exclusive reference to 8 numbers, and the store needs no alignment.
        unsafe { _mm512_storeu_pd(out.as_mut_ptr(), root) };
    }
    valid == u8::MAX
}

kernel! {
    fn by_series(out: &mut [f64], values: &[f64]) {
        out.iter_mut().zip(values).for_each(|(out, &value)| *out = math::exp::<FMA>(value));
    }
}

/// Within 1e-15. The slices have one length, a multiple of 8.
#[inline(always)]
pub fn exp(level: Level, out: &mut [f64], values: &[f64]) {
    #[cfg(target_arch = "x86_64")]
    if level.isa() == super::Isa::Avx512 {
        // SAFETY: a `Level` with this set exists only once its features were detected.
        return unsafe { by_table(out, values) };
    }
    by_series(level, out, values);
}

/// `exp(x) = 2^n 2^(k/16) exp(rest)`, where the rest is so small that six terms are enough.
#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx512f")]
fn by_table(out: &mut [f64], values: &[f64]) {
    use std::arch::x86_64::*;
    use std::sync::LazyLock;

    static POWERS: LazyLock<[f64; 16]> =
        LazyLock::new(|| std::array::from_fn(|k| libm::exp2(k as f64 / 16.0)));
    // SAFETY: `POWERS` holds 16 numbers, and the loads need no alignment.
    let (low, high) = unsafe { (_mm512_loadu_pd(POWERS.as_ptr()), _mm512_loadu_pd(POWERS[8..].as_ptr())) };
    let all = |value: f64| _mm512_set1_pd(value);
    let (rounder, series) = (all(math::ROUNDER / 16.0), const { math::exp_series::<6>() });
    for (out, values) in out.as_chunks_mut::<8>().0.iter_mut().zip(values.as_chunks::<8>().0) {
        // SAFETY: `values` is a reference to 8 numbers, and the load needs no alignment.
        let x = unsafe { _mm512_loadu_pd(values.as_ptr()) };
        // In this order a NaN survives.
        let x = _mm512_min_pd(all(750.0), _mm512_max_pd(all(-750.0), x));
        let rounded = _mm512_fmadd_pd(x, all(std::f64::consts::LOG2_E), rounder);
        let exponent = _mm512_sub_pd(rounded, rounder);
        let rest = _mm512_fnmadd_pd(exponent, all(math::LN2_HIGH), x);
        let rest = _mm512_fnmadd_pd(exponent, all(math::LN2_LOW), rest);
        let mut sum = all(series[5]);
        for k in (0..5).rev() {
            sum = _mm512_fmadd_pd(sum, rest, all(series[k]));
        }
        let power = _mm512_permutex2var_pd(low, _mm512_castpd_si512(rounded), high);
        let value = _mm512_scalef_pd(_mm512_fmadd_pd(_mm512_mul_pd(power, rest), sum, power), exponent);
        // SAFETY: `out` is an exclusive reference to 8 numbers, and the store needs no alignment.
        unsafe { _mm512_storeu_pd(out.as_mut_ptr(), value) };
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn roots_match_the_standard_library_at_every_level() {
        let ordinary: Vec<f64> = (-40_000..40_000).map(|k| (f64::from(k) * 0.0173).exp()).collect();
        let special = vec![0.0, -1.0, f64::INFINITY, f64::NAN, 1e-310, 4.0, 2.0, f64::MAX];
        for level in Level::available() {
            for values in [&ordinary, &special] {
                let mut out = vec![0.0; values.len()];
                sqrt(level, &mut out, values);
                for (root, exact) in out.into_iter().zip(values.iter().map(|x| x.sqrt())) {
                    assert!(root.to_bits().abs_diff(exact.to_bits()) <= 1 || root.is_nan() && exact.is_nan());
                }
            }
        }
    }

    #[test]
    fn exponentials_match_the_standard_library_at_every_level() {
        let mut values: Vec<f64> = (-40_000..40_000).map(|k| f64::from(k) * 0.0173).collect();
        values.extend([0.0, 1e-300, 800.0, -800.0, 1e300, f64::INFINITY, f64::NEG_INFINITY, f64::NAN]);
        for level in Level::available() {
            let mut out = vec![0.0; values.len()];
            exp(level, &mut out, &values);
            for (value, exact) in out.into_iter().zip(values.iter().map(|x| x.exp())) {
                assert!(
                    value == exact || (value / exact - 1.0).abs() < 1e-15 || value.is_nan() && exact.is_nan()
                );
            }
        }
    }
}
