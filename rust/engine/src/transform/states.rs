//! Where the state goes, and grids of states that are dense there.

use super::day::{Domain, Target, Walk};
use crate::Result;
use crate::error::ensure;
use crate::simd::Level;

/// The step of the pilot's coordinates, how far they first reach beyond the starts, and how far at most.
const STEP: f64 = 0.25;
const FIRST_REACH: f64 = 8.0;
const LAST_REACH: f64 = 48.0;
/// A start at an end of the domain counts as lying here.
const FARTHEST_START: f64 = 100.0;
/// Fewer expected visits than this count as none.
const NEGLIGIBLE: f64 = 1e-7;
/// The spacing of nodes where the state usually is, at a fineness of 1.
const SPACING: f64 = 0.47;

/// How many days the state is expected to spend at each coordinate, from a crude chain.
///
/// For prices a path counts by the root of its price, as it does in the transform. An exploding variance
/// takes the price to zero, so the visits end where it does.
pub(super) struct Visits {
    first: f64,
    counts: Vec<f64>,
    days: f64,
    /// The least and the greatest start.
    starts: (f64, f64),
    /// Roughly that of the log return over all the days.
    pub variance: f64,
    /// Of outcomes that are not numbers or lead outside the domain.
    invalid: f64,
}

impl Visits {
    pub fn new(level: Level, walk: &Walk, days: usize) -> Result<Self> {
        let coordinates = walk.starts.iter().map(|&state| walk.domain.coordinate(state));
        let inside = coordinates.map(|x| x.clamp(-FARTHEST_START, FARTHEST_START));
        let starts = inside.fold((f64::MAX, f64::MIN), |(low, high), x| (low.min(x), high.max(x)));
        let mut reach = if walk.domain == Domain::Constant { [STEP; 2] } else { [FIRST_REACH; 2] };
        loop {
            let visits = Self::within(level, walk, days as f64, starts, reach)?;
            let at_ends = [visits.counts[0], visits.counts[visits.counts.len() - 1]].map(|n| n > NEGLIGIBLE);
            let widen = [0, 1].map(|side| at_ends[side] && reach[side] < LAST_REACH);
            if widen == [false; 2] {
                ensure!(visits.invalid < NEGLIGIBLE, Numerical, "the state overflows or leaves its range");
                // Toward an end of the domain the day stops changing, so the grid may stop short there.
                let escapes = match walk.domain {
                    Domain::Positive => at_ends[1],
                    Domain::Real => at_ends[0] || at_ends[1],
                    Domain::Constant | Domain::Probability => false,
                };
                ensure!(!escapes, Numerical, "the state grows beyond any grid within {days} days");
                return Ok(visits);
            }
            reach = [0, 1].map(|side| if widen[side] { reach[side] + FIRST_REACH } else { reach[side] });
        }
    }

    fn within(level: Level, walk: &Walk, days: f64, starts: (f64, f64), reach: [f64; 2]) -> Result<Self> {
        const NORMALS: usize = 32;
        let first = starts.0 - reach[0];
        let size = ((starts.1 + reach[1] - first) / STEP).ceil() as usize + 1;
        let states: Vec<f64> = (0..size).map(|k| walk.domain.state(first + STEP * k as f64)).collect();
        let normals: Vec<f64> = (0..NORMALS).map(|k| 0.4 * (k as f64 - 15.5)).collect();
        let chances: Vec<f64> = normals.iter().map(|z| 0.4 * 0.398_942_28 * (-z * z / 2.0).exp()).collect();
        let (rule, seconds) =
            ((normals.repeat(size), &chances.repeat(size)[..]), walk.transition.second_normals(4));
        let components = walk.outcomes(level, walk.parameters, &states, rule, &seconds)?;
        let split = |x: f64| {
            let position = ((x - first) / STEP).clamp(0.0, (size - 1) as f64);
            let cell = (position as usize).min(size - 2);
            (cell, position - cell as f64)
        };

        // With a horizon of geometric length, the visits solve one linear system.
        let survival = 1.0 - 1.0 / days;
        let mut system = vec![0.0; size * size];
        let (mut squares, mut invalid) = (vec![0.0; size], vec![0.0; size]);
        for row in 0..size {
            let (mut flows, mut total) = (Vec::with_capacity(NORMALS * components.len()), 0.0);
            for one in &components {
                for k in row * NORMALS..(row + 1) * NORMALS {
                    let root = if walk.target == Target::Price { one.roots[k] } else { 1.0 };
                    let weight = one.weights[k].abs() * root;
                    if one.next[k].is_nan() {
                        invalid[row] += chances[k % NORMALS] * root.min(1.0);
                    } else {
                        flows.push((split(one.next[k]), weight));
                        total += weight;
                        squares[row] += weight * (one.returns[k] * one.returns[k]).min(4.0);
                    }
                }
            }
            let scale = survival / total.max(1.0);
            for ((cell, share), weight) in flows {
                system[cell * size + row] -= scale * weight * (1.0 - share);
                system[(cell + 1) * size + row] -= scale * weight * share;
            }
            system[row * size + row] += 1.0;
        }
        let mut counts = vec![0.0; size];
        for (cell, share) in [split(starts.0), split(starts.1)] {
            counts[cell] += (1.0 - share) / 2.0;
            counts[cell + 1] += share / 2.0;
        }
        solve(&mut system, &mut counts);
        let over_visits = |values: &[f64]| counts.iter().zip(values).map(|(a, b)| a * b).sum();
        let (variance, invalid) = (over_visits(&squares), over_visits(&invalid));
        Ok(Self { first, counts, days, starts, variance, invalid })
    }

    pub fn median(&self) -> f64 {
        let mut left = self.counts.iter().sum::<f64>() / 2.0;
        let passes = |count: &f64| {
            left -= count;
            left <= 0.0
        };
        self.first + STEP * self.counts.iter().position(passes).unwrap_or(0) as f64
    }

    /// The visits to coordinates further out than this one, on the side with that sign.
    fn beyond(&self, x: f64, side: f64) -> f64 {
        if x >= self.starts.0 && x <= self.starts.1 {
            return self.days;
        }
        let share = |k: usize| (side * (self.first + STEP * k as f64 - x) / STEP + 0.5).clamp(0.0, 1.0);
        self.counts.iter().enumerate().map(|(k, count)| count * share(k)).sum()
    }

    /// Rising coordinates, each with the visits beyond it. `neglected` visits may fall outside them.
    pub fn nodes(&self, domain: Domain, fineness: f64, neglected: f64) -> Vec<(f64, f64)> {
        let centre = self.median();
        if domain == Domain::Constant {
            return vec![(0.0, self.days)];
        }
        let outward = |side: f64| {
            let (mut nodes, mut step) = (vec![(centre, self.days)], SPACING / fineness);
            loop {
                // Interpolation is less accurate in the last three cells.
                let mut last = nodes.iter().rev().skip(1).zip([1.0, 10.0, 100.0]);
                if nodes.len() > 4 && last.all(|(&(_, visits), room)| visits < room * neglected) {
                    return nodes;
                }
                let (x, visits) = nodes[nodes.len() - 1];
                let share = (visits / self.days.min(32.0)).clamp(1e-6, 1.0);
                // An abrupt change in the spacing would make the steps unstable.
                step = (SPACING / fineness * share.powf(-0.09)).min(1.2 * step);
                nodes.push((x + side * step, self.beyond(x + side * step, side)));
            }
        };
        outward(-1.0).into_iter().rev().chain(outward(1.0).into_iter().skip(1)).collect()
    }
}

/// Gaussian elimination. The diagonal dominates each column, so no pivots are needed.
fn solve(matrix: &mut [f64], values: &mut [f64]) {
    let size = values.len();
    for pivot in 0..size {
        let (above, below) = matrix.split_at_mut((pivot + 1) * size);
        let row = &above[pivot * size + pivot..];
        let row = &row[..=row.iter().rposition(|&entry| entry != 0.0).unwrap_or(0)];
        for (offset, other) in below.chunks_exact_mut(size).enumerate() {
            if other[pivot].abs() > 1e-30 {
                let factor = other[pivot] / row[0];
                other[pivot..].iter_mut().zip(row).for_each(|(entry, above)| *entry -= factor * above);
                values[pivot + 1 + offset] -= factor * values[pivot];
            }
        }
    }
    for pivot in (0..size).rev() {
        let row = &matrix[pivot * size + pivot..(pivot + 1) * size];
        let known: f64 = row[1..].iter().zip(&values[pivot + 1..]).map(|(a, b)| a * b).sum();
        values[pivot] = (values[pivot] - known) / row[0];
    }
}
