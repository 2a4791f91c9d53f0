//! From a transform on panels of frequencies to values at any strike.
//!
//! A normal law of like variance is taken off, and its values are added back. On each panel what is left
//! is a polynomial, whose integral against `exp(-iuk)` is exact (Filon's rule), so no strike is aliased.

use std::f64::consts::{PI, TAU};

use super::day::Target;
use super::filon::{TURNS, integrals};
use super::panel::{Complex, POINTS, Panel, WEIGHTS, points};
use crate::simd::math::normal_cdf;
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
    /// The error that the finer grid leaves as a rule, per standard deviation of the log return.
    pub usual_error: f64,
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

    /// Two grids may agree by chance, so the error never counts as less than this.
    pub fn least_error(&self, control: Control, order: usize) -> f64 {
        let deviation = control.variance.sqrt().min(0.5);
        // The grid's error builds up over the first weeks.
        let share = (self.days - 1).min(40) as f64 / 40.0;
        (share * self.usual_error * deviation + 1e-14) * deviation.powi(-(order as i32))
    }

    /// By panel, for the derivative of that order.
    pub fn errors(&self, level: Level, control: Control, order: usize) -> Vec<Errors> {
        terms(level, self, control, order).into_iter().map(|term| term.errors).collect()
    }

    /// By order and strike; see [`super::Spectrum::values`].
    pub fn values(&self, level: Level, strikes: &[f64], orders: usize) -> Vec<Vec<Estimate>> {
        let control = self.control();
        let terms: Vec<_> = (0..orders).map(|order| terms(level, self, control, order)).collect();
        let parts = |terms: &Vec<Term>| {
            [terms.iter().map(|one| one.series).collect(), terms.iter().map(|one| one.gap).collect()]
        };
        let series: Vec<Vec<Complex>> = terms.iter().flat_map(parts).collect();
        let integrals = integrals(level, self.panels, &series, strikes);
        let of_order = |order: usize| {
            let (values, gaps, terms) = (&integrals[2 * order], &integrals[2 * order + 1], &terms[order]);
            // The gap between the grids may vanish at a strike by chance, so a share of its bound stays.
            let spread =
                terms.iter().map(|term| term.errors.polynomial + term.errors.faded + 0.15 * term.errors.grid);
            let floor =
                spread.sum::<f64>() + terms[terms.len() - 1].errors.tail + self.least_error(control, order);
            let estimate = |((&k, [value, _]), [re, im]): ((&f64, &[f64; 2]), &[f64; 2])| {
                let (scale, known) = match self.target {
                    Target::Price => {
                        (((0.5 - order as f64) * k).exp(), lognormal(control.variance, k, order))
                    }
                    Target::LogReturn => (1.0, normal(control, k, order)),
                };
                Estimate { value: known + scale * value, deviations: [scale * re, scale * im, scale * floor] }
            };
            strikes.iter().zip(values).zip(gaps).map(estimate).collect()
        };
        (0..orders).map(of_order).collect()
    }

    /// What the value at each strike gains when the coarser grid's transform becomes each of the `others`.
    pub fn changes(&self, level: Level, others: &[Vec<&Complex>], strikes: &[f64]) -> Vec<Vec<f64>> {
        let series: Vec<_> = others.iter().map(|other| differences(level, self, other)).collect();
        let scales: Vec<f64> = strikes.iter().map(|k| (self.target.tilt() * k).exp()).collect();
        let scaled =
            |row: Vec<[f64; 2]>| row.iter().zip(&scales).map(|([value, _], scale)| scale * value).collect();
        integrals(level, self.panels, &series, strikes).into_iter().map(scaled).collect()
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

/// What turns a transform into the integrand of that derivative, on the interval from -1 to 1.
#[inline(always)]
fn factor(panel: Panel, tilt: f64, order: usize) -> Complex {
    let (u, scale) = (panel.nodes(), panel.half_width() / PI);
    let mut factor = Complex { re: points(|k| -scale / (u[k] * u[k] + tilt * tilt)), im: [0.0; POINTS] };
    for done in 0..order {
        factor =
            factor.times(&Complex { re: [tilt * (1.0 - 2.0 * done as f64); POINTS], im: points(|k| -u[k]) });
    }
    factor
}

kernel! {
    fn differences(curve: &Curve, other: &[&Complex]) -> Vec<Complex> {
        let mut series = Vec::with_capacity(other.len());
        for ((&panel, old), new) in curve.panels.iter().zip(&curve.coarse).zip(other) {
            let integrand = new.minus(old).times(&factor(panel, curve.target.tilt(), 0));
            series.push(integrand.series::<FMA>().times(&TURNS));
        }
        series
    }
}

kernel! {
    fn terms(curve: &Curve, control: Control, order: usize) -> Vec<Term> {
        let tilt = curve.target.tilt();
        let mut terms = Vec::with_capacity(curve.panels.len());
        for ((panel, fine), coarse) in curve.panels.iter().zip(&curve.fine).zip(&curve.coarse) {
            let (u, factor) = (panel.nodes(), factor(*panel, tilt, order));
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
