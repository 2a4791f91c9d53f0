//! From a transform on panels of frequencies to values at any strike.
//!
//! A normal law of like variance is taken off, and its values are added back. On each panel what is left
//! is a polynomial, whose integral against `exp(-iuk)` is exact (Filon's rule), so no strike is aliased.

use std::f64::consts::{PI, TAU};

use super::day::Target;
use super::panel::{Complex, POINTS, Panel, Points, WEIGHTS, points};
use crate::simd::math::{mul_add, normal_cdf, sin_cos};
use crate::simd::{Level, kernel};

/// The value, and up to three derivatives in the strike.
pub const ORDERS: usize = 4;

/// A value and what is known of its error.
#[derive(Debug, Clone, Copy, Default)]
pub struct Estimate {
    pub value: f64,
    /// Parts of the error, whose squares add up. They are signed, so that in a difference of two values
    /// from one grid they cancel as the errors do.
    pub deviations: [f64; 3],
}

impl Estimate {
    pub fn error(&self) -> f64 {
        self.deviations.iter().map(|part| part * part).sum::<f64>().sqrt()
    }
}

/// Bounds on what a panel adds to the error at any strike.
#[derive(Clone, Copy, Default)]
pub(super) struct Errors {
    /// From the grid of states and shocks.
    pub grid: f64,
    /// From the polynomial through its frequencies.
    pub polynomial: f64,
    /// From the frequencies that the finer grid still fades out.
    pub faded: f64,
    /// If no panel follows it.
    pub tail: f64,
}

/// The transform for one horizon and start: by panel, on a grid and on a coarser one.
pub(super) struct Curve<'a> {
    pub target: Target,
    pub days: usize,
    pub panels: &'a [Panel],
    pub fine: Vec<&'a Complex>,
    pub coarse: Vec<&'a Complex>,
}

#[derive(Clone, Copy)]
pub(super) struct Control {
    mean: f64,
    pub variance: f64,
}

impl Curve<'_> {
    /// Matched at the lowest frequencies.
    pub fn control(&self) -> Control {
        let (u, lowest, tilt) = (self.panels[0].nodes(), self.fine[0], self.target.tilt());
        let variance = -2.0 * lowest.re[0].hypot(lowest.im[0]).ln() / (u[0] * u[0] + tilt * tilt);
        let variance = if variance > 1e-20 { variance.min(400.0) } else { 1e-20 };
        let slope = |k: usize| lowest.im[k].atan2(lowest.re[k]) / u[k];
        let mean = match self.target {
            Target::Price => -variance / 2.0,
            // The phase over the frequency is the mean, plus a series in the frequency's square.
            Target::LogReturn => {
                let others = |k: usize| (0..3).filter(move |&j| j != k);
                let share =
                    |k: usize| others(k).map(|j| u[j] * u[j] / (u[j] * u[j] - u[k] * u[k])).product::<f64>();
                (0..3).map(|k| share(k) * slope(k)).sum()
            }
        };
        Control { mean, variance }
    }

    /// By panel, for the derivative of that order.
    pub fn errors(&self, level: Level, control: Control, order: usize) -> Vec<Errors> {
        terms(level, self, control, order).into_iter().map(|term| term.errors).collect()
    }

    /// By order and strike; see [`super::Spectrum::values`].
    pub fn values(&self, level: Level, strikes: &[f64], orders: usize) -> Vec<Vec<Estimate>> {
        let control = self.control();
        let terms: Vec<_> = (0..orders).map(|order| terms(level, self, control, order)).collect();
        let mut estimates = integrals(level, self.panels, &terms, strikes);
        for (order, (estimates, terms)) in estimates.iter_mut().zip(&terms).enumerate() {
            // The gap between the grids may vanish at a strike by chance, so a share of its bound stays.
            let spread =
                terms.iter().map(|term| term.errors.polynomial + term.errors.faded + 0.15 * term.errors.grid);
            let floor = spread.sum::<f64>() + terms[terms.len() - 1].errors.tail;
            for (estimate, &k) in estimates.iter_mut().zip(strikes) {
                let (scale, known) = match self.target {
                    Target::Price => {
                        (((0.5 - order as f64) * k).exp(), lognormal(control.variance, k, order))
                    }
                    Target::LogReturn => (1.0, normal(control, k, order)),
                };
                let [re, im, _] = estimate.deviations.map(|part| scale * part);
                let rounding = 1e-14 * control.variance.sqrt().min(1.0).powi(-(order as i32));
                let deviations = [re, im, scale * (floor + rounding)];
                *estimate = Estimate { value: known + scale * estimate.value, deviations };
            }
        }
        estimates
    }
}

/// Black's value of the option that is out of the money on a forward of 1, or a derivative in the strike.
pub(super) fn lognormal(variance: f64, k: f64, order: usize) -> f64 {
    let (deviation, side) = (variance.sqrt(), if k < 0.0 { -1.0 } else { 1.0 });
    let d = -k / deviation - deviation / 2.0;
    let density = || (-d * d / 2.0 - k).exp() / (deviation * TAU.sqrt());
    match order {
        0 => side * (normal_cdf(side * (d + deviation)) - k.exp() * normal_cdf(side * d)),
        1 => -side * normal_cdf(side * d),
        2 => density(),
        _ => density() * (d / deviation - 1.0) * (-k).exp(),
    }
}

/// `E[max(k - x, 0)]` for a normal x, or a derivative in k.
fn normal(control: Control, k: f64, order: usize) -> f64 {
    let deviation = control.variance.sqrt();
    let d = (k - control.mean) / deviation;
    let density = (-d * d / 2.0).exp() / TAU.sqrt();
    match order {
        0 => deviation * (d * normal_cdf(d) + density),
        1 => normal_cdf(d),
        2 => density / deviation,
        _ => -d * density / control.variance,
    }
}

/// A panel's integrand and the gap between the grids in it, as Legendre series ready for Filon's rule.
struct Term {
    series: Complex,
    gap: Complex,
    errors: Errors,
}

kernel! {
    fn terms(curve: &Curve, control: Control, order: usize) -> Vec<Term> {
        // The integral of a Legendre polynomial against exp(-iwt) is 2 (-i)^n times a Bessel function.
        const TURNS: Complex = Complex { re: [2., 0., -2., 0., 2., 0., -2., 0.], im: [0., -2., 0., 2., 0., -2., 0., 2.] };
        let tilt = curve.target.tilt();
        let mut terms = Vec::with_capacity(curve.panels.len());
        for ((panel, fine), coarse) in curve.panels.iter().zip(&curve.fine).zip(&curve.coarse) {
            let (u, scale) = (panel.nodes(), panel.half_width() / PI);
            let mut factor = Complex { re: points(|k| -scale / (u[k] * u[k] + tilt * tilt)), im: [0.0; POINTS] };
            for done in 0..order {
                factor = factor.times(&Complex { re: [tilt * (1.0 - 2.0 * done as f64); POINTS], im: points(|k| -u[k]) });
            }
            let normal = Complex::normal::<FMA>(control.mean, control.variance, tilt, &u);
            let integrand = fine.minus(&normal).times(&factor);
            let gap = fine.minus(coarse).times(&factor);
            let series = integrand.series::<FMA>();
            let (sizes, gaps, size) = (series.sizes(), gap.sizes(), integrand.sizes());
            // The first term that is left out, from the rate at which the last four fall.
            let rate = ((sizes[6] + sizes[7]) / (sizes[4] + sizes[5] + 1e-300)).sqrt().clamp(0.2, 1.0);
            // Over a few days a rough shock law leaves a transform that hardly decays. What the finer grid
            // fades out is then about as much as it has gained on the coarser.
            let is_rough = |k: usize| curve.days <= 3 && u[k] * u[k] * control.variance > 20.0;
            let errors = Errors {
                faded: points(|k| if is_rough(k) { WEIGHTS[k] * gaps[k] } else { 0.0 }).iter().sum::<f64>(),
                grid: points(|k| WEIGHTS[k] * gaps[k]).iter().sum::<f64>(),
                polynomial: 0.3 * rate * (sizes[7] + rate * sizes[6]),
                tail: size[5] + size[6] + size[7] + normal.times(&factor).sizes()[7],
            };
            terms.push(Term { series: series.times(&TURNS), gap: gap.series::<FMA>().times(&TURNS), errors });
        }
        terms
    }
}

kernel! {
    /// By order and strike: the integral's real part, and both parts of the gap's.
    fn integrals(panels: &[Panel], terms: &[Vec<Term>], strikes: &[f64]) -> Vec<Vec<Estimate>> {
        let mut results = vec![Vec::with_capacity(strikes.len()); terms.len()];
        for strikes in strikes.chunks(POINTS) {
            let k = points(|lane| strikes.get(lane).copied().unwrap_or(0.0));
            let mut sums = [[Complex::ZERO; 2]; ORDERS];
            for (index, panel) in panels.iter().enumerate() {
                let phase = Complex::polar::<FMA>([1.0; POINTS], points(|lane| -k[lane] * panel.middle()));
                let bessel = spherical_bessel::<FMA>(points(|lane| k[lane] * panel.half_width()));
                for (sums, terms) in sums.iter_mut().zip(terms) {
                    for (sum, series) in sums.iter_mut().zip([&terms[index].series, &terms[index].gap]) {
                        let mut total = Complex::ZERO;
                        for (n, bessel) in bessel.iter().enumerate() {
                            total.re = points(|lane| mul_add::<FMA>(series.re[n], bessel[lane], total.re[lane]));
                            total.im = points(|lane| mul_add::<FMA>(series.im[n], bessel[lane], total.im[lane]));
                        }
                        *sum = sum.plus(&total.times(&phase));
                    }
                }
            }
            for (results, [value, gap]) in results.iter_mut().zip(&sums) {
                let estimate = |lane| Estimate { value: value.re[lane], deviations: [gap.re[lane], gap.im[lane], 0.0] };
                results.extend((0..strikes.len()).map(estimate));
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
