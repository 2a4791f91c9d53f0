//! A day as a banded matrix on a grid of states, for a panel of frequencies at a time.

use std::ops::Range;

use super::Horizon;
use super::day::{Outcomes, Target, Walk};
use super::panel::{Complex, POINTS, Panel, Points, points};
use super::shocks::Rule;
use super::states::Visits;
use crate::simd::math::{exp, mul_add};
use crate::simd::{Level, kernel};
use crate::{Result, Runtime};

/// From one level to the next, spacings shrink by this and errors by about its eighth power.
const REFINEMENT: f64 = 1.3;
/// At a fineness of 1: the frequency, per standard deviation of a day, that the quadrature can follow.
const BANDWIDTH: f64 = 6.0;
/// The exponential of minus this counts as zero.
const FADED: f64 = 40.0;

/// All that is chosen about one discretisation. It does not move with the parameters, so prices on it
/// are smooth in them.
#[derive(Clone)]
pub(super) struct Grid {
    fineness: f64,
    neglected: f64,
    centre: f64,
    /// Coordinates, each with the visits expected beyond it.
    nodes: Vec<(f64, f64)>,
}

impl Grid {
    pub fn new(walk: &Walk, visits: &Visits, level: i32) -> Self {
        let (fineness, neglected) = (REFINEMENT.powi(level), 3e-4 * REFINEMENT.powi(-8 * level));
        let nodes = visits.nodes(walk.domain, fineness, neglected);
        Self { fineness, neglected, centre: walk.domain.state(visits.median()), nodes }
    }
}

/// Polynomial interpolation through the eight nearest nodes, and fewer near the ends.
struct Interpolation {
    nodes: Vec<f64>,
    cells: Vec<Stencil>,
}

struct Stencil {
    first: usize,
    count: usize,
    nodes: Points,
    /// The reciprocal of each node's product of distances to the others.
    scales: Points,
}

impl Interpolation {
    fn new(nodes: Vec<f64>) -> Self {
        let stencil = |cell: usize| {
            let half = (POINTS / 2).min(cell + 1).min(nodes.len() - 1 - cell);
            let first = cell + 1 - half.max(1);
            let near = &nodes[first..=cell + half];
            let product =
                |k: usize| near.iter().filter(|&&x| x != near[k]).map(|x| near[k] - x).product::<f64>();
            let scales = points(|k| if k < near.len() { 1.0 / product(k) } else { 0.0 });
            Stencil { first, count: near.len(), nodes: points(|k| *near.get(k).unwrap_or(&0.0)), scales }
        };
        Self { cells: (0..nodes.len().max(2) - 1).map(stencil).collect(), nodes }
    }

    /// The first node of eight, and their weights. `cell` is where the search starts, and where it ends.
    #[inline]
    fn weights(&self, x: f64, cell: &mut usize) -> (usize, Points) {
        let x = x.clamp(self.nodes[0], self.nodes[self.nodes.len() - 1]);
        while x < self.nodes[*cell] {
            *cell -= 1;
        }
        while *cell + 1 < self.cells.len() && x > self.nodes[*cell + 1] {
            *cell += 1;
        }
        let stencil = &self.cells[*cell];
        let gaps = points(|k| if k < stencil.count { x - stencil.nodes[k] } else { 1.0 });
        let (mut weights, mut before, mut after) = (stencil.scales, 1.0, 1.0);
        for k in 0..POINTS {
            weights[k] *= before;
            weights[POINTS - 1 - k] *= after;
            before *= gaps[k];
            after *= gaps[POINTS - 1 - k];
        }
        (stencil.first, weights)
    }
}

struct Outcome {
    log_return: f64,
    first: usize,
    /// The outcome's weight, spread over the nodes near its next state.
    shares: Points,
}

struct Component {
    deviation: f64,
    outcomes: Vec<Outcome>,
}

struct Row {
    components: Vec<Component>,
    /// The columns that are kept. The little that falls outside joins the nearest.
    band: Range<usize>,
    reached: Range<usize>,
}

pub(super) struct Operator {
    rows: Vec<Row>,
    first_day: Vec<Row>,
    bandwidth: f64,
    tilt: f64,
}

impl Operator {
    pub fn new(level: Level, walk: &Walk, grid: &Grid) -> Result<Self> {
        let rule = Rule::new(level, walk, grid.centre, grid.fineness)?;
        let interpolation = Interpolation::new(grid.nodes.iter().map(|&(x, _)| x).collect());
        let rows = |parameters: &[f64], states: &[f64], cutoff: &dyn Fn(usize) -> f64| {
            let (normals, weights) = rule.for_shifts(level, &walk.shifts(level, parameters, states)?);
            let each = normals.len() / states.len();
            let outcomes = walk.outcomes(level, parameters, states, normals, &weights)?;
            let row = |(k, &state): (usize, &f64)| {
                let own = walk.domain.coordinate(state);
                Row::new(walk.target, &outcomes, k * each..(k + 1) * each, &interpolation, own, cutoff(k))
            };
            Ok(states.iter().enumerate().map(row).collect())
        };
        let states: Vec<f64> = interpolation.nodes.iter().map(|&x| walk.domain.state(x)).collect();
        let cutoff = |row: usize| 0.02 * grid.neglected / grid.nodes[row].1.max(1.0);
        Ok(Self {
            rows: rows(walk.parameters, &states, &cutoff)?,
            first_day: rows(walk.first_parameters, walk.starts, &|_| 0.0)?,
            bandwidth: BANDWIDTH * grid.fineness,
            tilt: walk.target.tilt(),
        })
    }

    /// Roughly the nanoseconds that one panel takes over that many days.
    pub fn cost(&self, days: usize) -> f64 {
        let entries: usize = self.rows.iter().map(|row| row.band.len()).sum();
        let components = self.rows.iter().chain(&self.first_day).flat_map(|row| &row.components);
        1.5 * (entries * days) as f64 + 20.0 * components.map(|one| one.outcomes.len()).sum::<usize>() as f64
    }

    /// `E[exp((tilt + iu) x)]` at the panel's frequencies, by horizon and start.
    ///
    /// The horizons are in order. Once all values are below `negligible`, the later ones are zero.
    pub fn transform(
        &self,
        runtime: &Runtime,
        panel: Panel,
        horizons: &[Horizon],
        negligible: f64,
    ) -> Result<Vec<Complex>> {
        let (level, u, size) = (runtime.level, panel.nodes(), self.rows.len());
        let first_day = matrix(level, &self.first_day, size, &u, self.bandwidth);
        let needs_steps = horizons.last().is_some_and(|horizon| horizon.days > 1);
        let later = matrix(level, if needs_steps { &self.rows } else { &[] }, size, &u, self.bandwidth);
        let pairs = |value: Complex, count: usize| vec![[value; 2]; count.div_ceil(2)];
        let (mut values, mut spare, mut days) = (pairs(Complex::ONE, size), pairs(Complex::ZERO, size), 1);
        let mut from_starts = pairs(Complex::ZERO, self.first_day.len());
        let mut results = vec![Complex::ZERO; horizons.len() * self.first_day.len()];
        for (horizon, results) in horizons.iter().zip(results.chunks_mut(self.first_day.len())) {
            while days < horizon.days {
                multiply(level, &later, values.as_flattened(), &mut spare);
                std::mem::swap(&mut values, &mut spare);
                days += 1;
                if days % 8 == 2 && largest(level, values.as_flattened()) < negligible {
                    days = usize::MAX;
                } else if days % 256 == 0 {
                    runtime.checkpoint()?;
                }
            }
            if days == usize::MAX {
                break;
            }
            multiply(level, &first_day, values.as_flattened(), &mut from_starts);
            results.copy_from_slice(&from_starts.as_flattened()[..results.len()]);
            if horizon.extra_variance > 0.0 {
                let variance = horizon.extra_variance;
                let factor = Complex::normal::<false>(-variance / 2.0, variance, self.tilt, &u);
                results.iter_mut().for_each(|result| *result = result.times(&factor));
            }
        }
        Ok(results)
    }
}

impl Row {
    fn new(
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
struct Matrix {
    bands: Vec<Range<usize>>,
    entries: Vec<[Complex; 2]>,
}

kernel! {
    fn matrix[level](rows: &[Row], size: usize, u: &Points, bandwidth: f64) -> Matrix {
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
                    let nearest = column.clamp(band.start, band.end - 1);
                    sums[nearest] = [sums[nearest][0].plus(&sums[column][0]), sums[nearest][1].plus(&sums[column][1])];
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

kernel! {
    fn add_outcomes(outcomes: &[Outcome], u: &Points, fade: &Points, sums: &mut [[Complex; 2]], side: usize) {
        for outcome in outcomes {
            let phase = Complex::polar::<FMA>(*fade, points(|k| u[k] * outcome.log_return));
            for (sum, share) in sums[outcome.first..outcome.first + POINTS].iter_mut().zip(outcome.shares) {
                let sum = &mut sum[side & 1];
                *sum = Complex {
                    re: points(|k| mul_add::<FMA>(share, phase.re[k], sum.re[k])),
                    im: points(|k| mul_add::<FMA>(share, phase.im[k], sum.im[k])),
                };
            }
        }
    }
}

kernel! {
    fn multiply(matrix: &Matrix, values: &[Complex], results: &mut [[Complex; 2]]) {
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
    fn largest(values: &[Complex]) -> f64 {
        let mut most = [0.0; POINTS];
        for value in values {
            let size = points(|k| value.re[k].abs() + value.im[k].abs());
            most = points(|k| if size[k] <= most[k] { most[k] } else { size[k].min(f64::INFINITY) });
        }
        most.into_iter().fold(0.0, f64::max)
    }
}
