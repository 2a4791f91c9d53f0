//! Backward induction on a grid of log prices and variances.

use std::ops::Range;

use super::filters::{self, BELOW, POINTS, TILE, Tap, VarianceAxis};
use super::kink::{crossing, take_gains};
use super::{Claim, Date, NEVER, Region, Solution, exercised, interpolate};
use crate::error::ensure;
use crate::simd::kernel;
use crate::{Result, Runtime, limits};

/// The law of one step from each variance of the grid, or from today's alone.
#[derive(Debug, Clone)]
pub struct Transition {
    /// The length of a row in the three tables.
    pub outcomes: usize,
    pub weights: Vec<f64>,
    /// Changes in the log of the ratio.
    pub returns: Vec<f64>,
    /// The next step's.
    pub variances: Vec<f64>,
}

impl Transition {
    fn rows(&self) -> usize {
        self.weights.len() / self.outcomes
    }
}

/// The log ratios `(first + k) * spacing`, for `k` below `nodes`.
#[derive(Debug, Clone, Copy)]
pub struct Span {
    pub first: isize,
    pub nodes: usize,
}

#[derive(Debug, Clone)]
pub struct Grid {
    pub spacing: f64,
    /// The nodes that a filter reads for each standard deviation of the return, at least.
    pub resolution: f64,
    /// Rising.
    pub variances: Vec<f64>,
    pub transitions: Vec<Transition>,
    /// The transition of each step. The first has one row.
    pub steps: Vec<usize>,
}

impl Grid {
    /// The claims share the filters, and each runs on one thread.
    pub fn solve(&self, runtime: &Runtime, claims: &[(Claim, Span)], regions: bool) -> Result<Vec<Solution>> {
        self.check(claims)?;
        let axis = VarianceAxis::new(&self.variances);
        let mut filters = Vec::new();
        for (index, transition) in self.transitions.iter().enumerate() {
            runtime.checkpoint()?;
            // Nothing averages out an error in today's step, so it reads every node.
            let resolution = if index == self.steps[0] { f64::INFINITY } else { self.resolution };
            let taps = |row| filters::taps(transition, row, &axis, self.spacing, resolution);
            filters.push(Vec::from_iter((0..transition.rows()).map(taps)));
        }
        runtime.map(
            claims.len(),
            || (),
            |_, k| self.roll_back(runtime, &filters, &claims[k].0, claims[k].1, regions)?.checked(),
        )
    }

    fn check(&self, claims: &[(Claim, Span)]) -> Result<()> {
        let rows = self.variances.len();
        let is_whole = |one: &Transition| {
            let size = one.weights.len();
            one.outcomes > 0
                && [one.outcomes, rows * one.outcomes].contains(&size)
                && [one.returns.len(), one.variances.len()] == [size; 2]
        };
        let rows_from = |step: usize| self.transitions.get(self.steps[step]).map(Transition::rows);
        ensure!(
            self.spacing > 0.0
                && self.resolution > 0.0
                && self.variances.first().is_some_and(|&lowest| lowest > 0.0)
                && self.variances.is_sorted_by(|a, b| a < b)
                && self.transitions.iter().all(is_whole)
                && claims.iter().all(|(claim, span)| claim.steps() == self.steps.len() && span.nodes > 0)
                && !self.steps.is_empty()
                && (0..self.steps.len())
                    .all(|step| rows_from(step) == Some(if step == 0 { 1 } else { rows })),
            Input,
            "the parts of the lattice do not fit together"
        );
        let mut reach: f64 = 0.0;
        for one in &self.transitions {
            ensure!(
                one.weights.iter().chain(&one.returns).all(|x| x.is_finite())
                    && one.variances.iter().all(|&variance| variance >= 0.0),
                Numerical,
                "the variance overflowed or turned negative on the lattice"
            );
            reach = one.returns.iter().fold(reach, |most, y| most.max(y.abs() / self.spacing));
        }
        let nodes = claims.iter().map(|(_, span)| span.nodes).max().unwrap_or(0) as f64;
        ensure!(
            (nodes + 2.0 * reach) * rows as f64 <= limits::LATTICE_LAYER as f64
                && nodes * (rows * self.steps.len()) as f64 <= limits::LATTICE_NODES as f64,
            Limit,
            "the lattice would have more than {} nodes a step or {} in all; shorten the horizon",
            limits::LATTICE_LAYER,
            limits::LATTICE_NODES
        );
        Ok(())
    }

    fn roll_back(
        &self,
        runtime: &Runtime,
        filters: &[Vec<Vec<Tap>>],
        claim: &Claim,
        span: Span,
        with_regions: bool,
    ) -> Result<Solution> {
        let rows = self.variances.len();
        let reach = filters.iter().flatten().flatten().map(|tap| tap.shift.unsigned_abs()).max();
        let margin = reach.unwrap_or(0) + POINTS;
        let inner = margin..margin + span.nodes.next_multiple_of(TILE);
        let width = inner.end + margin;
        let lowest = (span.first - margin as isize) as f64;
        let ratios: Vec<f64> = (0..width).map(|k| ((lowest + k as f64) * self.spacing).exp()).collect();

        let (mut values, mut later) = (vec![0.0; rows * width], vec![0.0; rows * width]);
        // The value if the price never moved again, which stands in beyond the span.
        let mut still = vec![0.0; width];
        let mut regions = vec![NEVER; if with_regions { claim.0.len() * rows } else { 0 }];
        let (mut placed, mut placed_for) = (Vec::new(), None);
        let mut gains = vec![0.0; inner.len()];
        for (step, date) in claim.0.iter().enumerate().rev() {
            let transition = self.steps.get(step).copied();
            if let Some(index) = transition.filter(|_| transition != placed_for) {
                let place =
                    |tap: &Tap| ((tap.row * width + margin).wrapping_add_signed(tap.shift), tap.weight);
                placed = filters[index].iter().map(|taps| Vec::from_iter(taps.iter().map(place))).collect();
                placed_for = transition;
            }
            for (row, taps) in values.chunks_mut(width).zip(&placed) {
                runtime.checkpoint()?;
                filters::apply(runtime.level, &mut row[inner.clone()], taps, &later);
            }
            if date.cash > 0.0 && transition.is_some() {
                fill_margins(&mut values, &still, &inner);
                self.pay_cash(date, &ratios, &mut values, &inner);
                still = ratios.iter().map(|&at| interpolate(&ratios, &still, date.after_cash(at))).collect();
            }
            if date.exercisable {
                let live = if step == 0 { 1 } else { rows };
                for (k, row) in values.chunks_mut(width).take(live).enumerate() {
                    let (ratios, row) = (&ratios[inner.clone()], &mut row[inner.clone()]);
                    if with_regions {
                        regions[step * rows + k] = region(date, ratios, row);
                    }
                    if step > 0 {
                        exercise(runtime.level, date, ratios, row, &mut gains);
                    }
                }
                for (value, &ratio) in still.iter_mut().zip(&ratios) {
                    *value = value.max(date.payoff(ratio));
                }
            }
            fill_margins(&mut values, &still, &inner);
            std::mem::swap(&mut values, &mut later);
        }
        Ok(Solution { holding: later[margin..margin + span.nodes].to_vec(), regions })
    }

    /// Turns values just after a cash dividend into values just before it.
    fn pay_cash(&self, date: &Date, ratios: &[f64], values: &mut [f64], inner: &Range<usize>) {
        let stencil = filters::price_stencil(self.spacing);
        for row in values.chunks_mut(ratios.len()) {
            let after = row.to_vec();
            for node in inner.clone() {
                let ratio = date.after_cash(ratios[node]);
                let cell = ratios.partition_point(|&other| other <= ratio).saturating_sub(1);
                row[node] = match cell.checked_sub(BELOW).and_then(|first| after.get(first..first + POINTS)) {
                    Some(near) => {
                        stencil.weights(ratio / ratios[cell] - 1.0).iter().zip(near).map(|(w, v)| w * v).sum()
                    }
                    None => interpolate(ratios, &after, ratio),
                };
            }
        }
    }
}

fn fill_margins(values: &mut [f64], still: &[f64], inner: &Range<usize>) {
    for row in values.chunks_mut(still.len()) {
        row[..inner.start].copy_from_slice(&still[..inner.start]);
        row[inner.end..].copy_from_slice(&still[inner.end..]);
    }
}

kernel! {
    fn exercise(date: &Date, ratios: &[f64], values: &mut [f64], gains: &mut [f64]) {
        for ((value, gain), &ratio) in values.iter().zip(gains.iter_mut()).zip(ratios) {
            *gain = date.payoff(ratio) - value;
        }
        take_gains(values, gains);
    }
}

fn region(date: &Date, ratios: &[f64], holding: &[f64]) -> Region {
    let Some((first, last)) = exercised(date, ratios, holding) else { return NEVER };
    let edge = |below: usize| {
        let gains = [below - 1, below, below + 1, below + 2].map(|k| date.payoff(ratios[k]) - holding[k]);
        let at = if (gains[1] > 0.0) == (gains[2] > 0.0) { 0.5 } else { crossing(gains).0 };
        ratios[below] * (ratios[below + 1] / ratios[below]).powf(at)
    };
    let within = |below: usize| (1..ratios.len() - 2).contains(&below).then(|| edge(below));
    [within(first.saturating_sub(1)).unwrap_or(0.0), within(last).unwrap_or(f64::INFINITY)]
}
