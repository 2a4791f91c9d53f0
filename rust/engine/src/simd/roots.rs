//! Square roots of many numbers.
//!
//! With AVX-512 the divider is four times slower than refining the processor's estimate of the
//! reciprocal root, and a variance recursion takes a root every day.

use super::{Level, kernel};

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
}
