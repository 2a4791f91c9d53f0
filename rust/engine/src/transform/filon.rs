//! Filon's rule: the exact integral of a polynomial on each panel against `exp(-iuk)`.

use super::panel::{Complex, POINTS, Panel, Points, points};
use crate::simd::kernel;
use crate::simd::math::{mul_add, sin_cos};

/// The integral of a Legendre polynomial against `exp(-iwt)` is `2 (-i)^n` times a Bessel function.
pub(super) const TURNS: Complex =
    Complex { re: [2., 0., -2., 0., 2., 0., -2., 0.], im: [0., -2., 0., 2., 0., -2., 0., 2.] };

kernel! {
    /// By integrand and strike: the real and the imaginary part.
    ///
    /// An integrand is a Legendre series for each panel, times [`TURNS`].
    pub(super) fn integrals(panels: &[Panel], integrands: &[Vec<Complex>], strikes: &[f64]) -> Vec<Vec<[f64; 2]>> {
        let mut results: Vec<_> = integrands.iter().map(|_| Vec::with_capacity(strikes.len())).collect();
        let mut sums = vec![Complex::ZERO; integrands.len()];
        for strikes in strikes.chunks(POINTS) {
            let mut k = [0.0; POINTS];
            k[..strikes.len()].copy_from_slice(strikes);
            sums.fill(Complex::ZERO);
            for (index, panel) in panels.iter().enumerate() {
                let phase = Complex::polar::<FMA>([1.0; POINTS], points(|lane| -k[lane] * panel.middle()));
                let bessel = spherical_bessel::<FMA>(points(|lane| k[lane] * panel.half_width()));
                for (sum, integrand) in sums.iter_mut().zip(integrands) {
                    let (series, mut total) = (&integrand[index], Complex::ZERO);
                    for (n, bessel) in bessel.iter().enumerate() {
                        total.re = points(|at| mul_add::<FMA>(series.re[n], bessel[at], total.re[at]));
                        total.im = points(|at| mul_add::<FMA>(series.im[n], bessel[at], total.im[at]));
                    }
                    *sum = sum.plus(&total.times(&phase));
                }
            }
            for (results, sum) in results.iter_mut().zip(&sums) {
                results.extend((0..strikes.len()).map(|lane| [sum.re[lane], sum.im[lane]]));
            }
        }
        results
    }
}

/// Of orders 0 to 7. Their recurrence is stable upward far from zero, and downward near it.
#[inline(always)]
fn spherical_bessel<const FMA: bool>(x: Points) -> [Points; POINTS] {
    let is_near = |lane: usize| x[lane].abs() < 4.0;
    let square = points(|lane| if is_near(lane) { x[lane] * x[lane] } else { 0.0 });
    // Over the power of x that each begins with.
    let mut near = [[0.0; POINTS]; POINTS];
    for (order, first_term) in [(6, 1.0 / 135_135.0), (7, 1.0 / 2_027_025.0)] {
        let mut sum = [1.0; POINTS];
        for term in (1..12).rev() {
            let ratio = -0.5 / (term * (2 * order + 2 * term + 1)) as f64;
            sum = points(|lane| mul_add::<FMA>(ratio * square[lane], sum[lane], 1.0));
        }
        near[order] = points(|lane| first_term * sum[lane]);
    }
    for n in (1..POINTS - 1).rev() {
        near[n - 1] = points(|lane| (2 * n + 1) as f64 * near[n][lane] - square[lane] * near[n + 1][lane]);
    }

    let inverse = points(|lane| 1.0 / if is_near(lane) { 4.0 } else { x[lane] });
    let mut values = [[0.0; POINTS]; POINTS];
    for lane in 0..POINTS {
        let (sin, cos) = sin_cos::<FMA>(x[lane]);
        values[0][lane] = sin * inverse[lane];
        values[1][lane] = (sin * inverse[lane] - cos) * inverse[lane];
    }
    for n in 1..POINTS - 1 {
        values[n + 1] =
            points(|lane| (2 * n + 1) as f64 * inverse[lane] * values[n][lane] - values[n - 1][lane]);
    }
    let mut power = [1.0; POINTS];
    for n in 0..POINTS {
        values[n] = points(|lane| if is_near(lane) { power[lane] * near[n][lane] } else { values[n][lane] });
        power = points(|lane| power[lane] * x[lane]);
    }
    values
}

#[cfg(test)]
mod tests {
    use std::f64::consts::PI;

    use super::super::panel::legendre;
    use super::*;

    #[test]
    fn bessel_functions_are_the_integrals_of_legendre_polynomials() {
        let x = [0.0, 1e-3, -0.7, 3.99, 4.0, -4.5, 9.0, 40.0];
        let (found, steps) = (spherical_bessel::<false>(x), 200_000);
        for (n, row) in found.iter().enumerate() {
            for (&x, value) in x.iter().zip(row) {
                let term = |t: f64| legendre(t)[n] * (x * t - n as f64 * PI / 2.0).cos();
                let sum: f64 = (0..steps).map(|k| term((f64::from(k) + 0.5) / f64::from(steps))).sum();
                assert!((sum / f64::from(steps) - value).abs() < 1e-9, "order {n} at {x}");
            }
        }
    }
}
