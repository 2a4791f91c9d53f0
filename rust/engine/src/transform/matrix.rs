//! A day's outcomes from each state, and the banded matrix that they make for a panel of frequencies.

use std::ops::Range;

use super::day::{Outcomes, Target};
use super::interpolation::Interpolation;
use super::panel::{Complex, POINTS, Points, points};
use crate::simd::kernel;
use crate::simd::math::{exp, mul_add};

/// The exponential of minus this counts as zero.
const FADED: f64 = 40.0;

pub(super) struct Outcome {
    log_return: f64,
    first: usize,
    /// The outcome's weight, spread over the nodes near its next state.
    shares: Points,
}

pub(super) struct Component {
    deviation: f64,
    pub outcomes: Vec<Outcome>,
}

pub(super) struct Row {
    pub components: Vec<Component>,
    /// The columns that are kept. The little that falls outside joins the nearest.
    pub band: Range<usize>,
    reached: Range<usize>,
}

impl Row {
    pub fn new(
        target: Target,
        outcomes: &[Outcomes],
        range: Range<usize>,
        interpolation: &Interpolation,
        own: f64,
        cutoff: f64,
    ) -> Self {
        // Quadrature leaves the price a martingale only nearly, and the inversion needs it exactly.
        let growth =
            |one: &Outcomes| range.clone().map(|k| one.weights[k] * one.roots[k].powi(2)).sum::<f64>();
        let growth = outcomes.iter().map(growth).sum::<f64>();
        let growth = if target == Target::Price && (0.5..2.0).contains(&growth) { growth } else { 1.0 };
        let (drift, scale) = (growth.ln(), growth.sqrt().recip());

        let (mut sizes, mut cell) = (vec![0.0; interpolation.nodes.len() + POINTS], 0);
        let component = |one: &Outcomes| {
            let (weights, returns) = (&one.weights[range.clone()], &one.returns[range.clone()]);
            let total: f64 = weights.iter().sum();
            let mean = weights.iter().zip(returns).map(|(w, y)| w * y).sum::<f64>() / total;
            let variance =
                weights.iter().zip(returns).map(|(w, y)| w * (y - mean).powi(2)).sum::<f64>() / total;
            let mut outcomes = Vec::with_capacity(range.len());
            for k in range.clone() {
                let weight =
                    one.weights[k] * if target == Target::Price { one.roots[k] * scale } else { 1.0 };
                if weight.abs() > 1e-18 {
                    let next = if one.next[k].is_nan() { own } else { one.next[k] };
                    let (first, shares) = interpolation.weights(next, &mut cell);
                    let shares = points(|j| weight * shares[j]);
                    sizes[first..].iter_mut().zip(shares).for_each(|(size, share)| *size += share.abs());
                    outcomes.push(Outcome { log_return: one.returns[k] - drift, first, shares });
                }
            }
            Component { deviation: variance.max(0.0).sqrt(), outcomes }
        };
        let components = outcomes.iter().map(component).collect();
        let above = |least: f64| {
            let first = sizes.iter().position(|&size| size > least).unwrap_or(0);
            first..sizes.iter().rposition(|&size| size > least).map_or(0, |last| last + 1)
        };
        Self { components, band: above(cutoff), reached: above(0.0) }
    }
}

/// Two rows share a band, so that their sums hide each other's latency.
pub(super) struct Matrix {
    bands: Vec<Range<usize>>,
    entries: Vec<[Complex; 2]>,
}

kernel! {
    pub(super) fn matrix[level](rows: &[Row], size: usize, u: &Points, bandwidth: f64) -> Matrix {
        let mut bands = Vec::with_capacity(rows.len().div_ceil(2));
        let mut entries = Vec::with_capacity(rows.iter().map(|row| row.band.len()).sum());
        let mut sums = vec![[Complex::ZERO; 2]; size + POINTS];
        for pair in rows.chunks(2) {
            let (mut band, mut reached) = (0..0, 0..0);
            for (side, row) in pair.iter().enumerate() {
                for component in &row.components {
                    // Beyond the bandwidth the true value is nearly zero and the quadrature's is noise. It
                    // is faded out, since a cut would be a step in the frequency.
                    let power = points(|k| (u[k] * component.deviation / bandwidth).powi(16));
                    if power[0] < FADED {
                        let mut fade = [0.0; POINTS];
                        for k in 0..POINTS {
                            fade[k] = if power[k] < FADED { exp::<FMA>(-power[k]) } else { 0.0 };
                        }
                        add_outcomes(level, &component.outcomes, u, &fade, &mut sums, side);
                        (band, reached) = (union(&band, &row.band), union(&reached, &row.reached));
                    }
                }
            }
            if !band.is_empty() {
                for column in (reached.start..band.start).chain(band.end..reached.end) {
                    let (nearest, outside) = (column.clamp(band.start, band.end - 1), sums[column]);
                    add::<FMA>(&mut sums[nearest][0], 1.0, &outside[0]);
                    add::<FMA>(&mut sums[nearest][1], 1.0, &outside[1]);
                }
                entries.extend_from_slice(&sums[band.clone()]);
            }
            sums[reached].fill([Complex::ZERO; 2]);
            bands.push(band);
        }
        Matrix { bands, entries }
    }
}

fn union(a: &Range<usize>, b: &Range<usize>) -> Range<usize> {
    match (a.is_empty(), b.is_empty()) {
        (true, _) => b.clone(),
        (_, true) => a.clone(),
        _ => a.start.min(b.start)..a.end.max(b.end),
    }
}

#[inline(always)]
fn add<const FMA: bool>(sum: &mut Complex, share: f64, phase: &Complex) {
    *sum = Complex {
        re: points(|k| mul_add::<FMA>(share, phase.re[k], sum.re[k])),
        im: points(|k| mul_add::<FMA>(share, phase.im[k], sum.im[k])),
    };
}

kernel! {
    fn add_outcomes(outcomes: &[Outcome], u: &Points, fade: &Points, sums: &mut [[Complex; 2]], side: usize) {
        for outcome in outcomes {
            let phase = Complex::polar::<FMA>(*fade, points(|k| u[k] * outcome.log_return));
            let sums = &mut sums[outcome.first..outcome.first + POINTS];
            // Written as a loop, this is vectorised across the nodes, with gathers that take eight times as long.
            add::<FMA>(&mut sums[0][side & 1], outcome.shares[0], &phase);
            add::<FMA>(&mut sums[1][side & 1], outcome.shares[1], &phase);
            add::<FMA>(&mut sums[2][side & 1], outcome.shares[2], &phase);
            add::<FMA>(&mut sums[3][side & 1], outcome.shares[3], &phase);
            add::<FMA>(&mut sums[4][side & 1], outcome.shares[4], &phase);
            add::<FMA>(&mut sums[5][side & 1], outcome.shares[5], &phase);
            add::<FMA>(&mut sums[6][side & 1], outcome.shares[6], &phase);
            add::<FMA>(&mut sums[7][side & 1], outcome.shares[7], &phase);
        }
    }
}

kernel! {
    pub(super) fn multiply(matrix: &Matrix, values: &[Complex], results: &mut [[Complex; 2]]) {
        let mut entries = matrix.entries.as_slice();
        for (band, results) in matrix.bands.iter().zip(results) {
            let (pairs, rest) = entries.split_at(band.len());
            // By row: the products with the values' real parts, and with their imaginary parts.
            let mut sums = [[Complex::ZERO; 2]; 2];
            for (pair, value) in pairs.iter().zip(&values[band.clone()]) {
                for (entry, sums) in pair.iter().zip(&mut sums) {
                    for (part, sum) in [&value.re, &value.im].into_iter().zip(sums) {
                        sum.re = points(|k| mul_add::<FMA>(entry.re[k], part[k], sum.re[k]));
                        sum.im = points(|k| mul_add::<FMA>(entry.im[k], part[k], sum.im[k]));
                    }
                }
            }
            for (result, [real, imaginary]) in results.iter_mut().zip(&sums) {
                result.re = points(|k| real.re[k] - imaginary.im[k]);
                result.im = points(|k| real.im[k] + imaginary.re[k]);
            }
            entries = rest;
        }
    }
}

kernel! {
    /// At least the largest size. NaN counts as infinite.
    pub(super) fn largest(values: &[Complex]) -> f64 {
        let mut most = [0.0; POINTS];
        for value in values {
            let size = points(|k| value.re[k].abs() + value.im[k].abs());
            most = points(|k| if size[k] <= most[k] { most[k] } else { size[k].min(f64::INFINITY) });
        }
        most.into_iter().fold(0.0, f64::max)
    }
}
