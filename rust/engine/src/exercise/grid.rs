//! Backward induction on a grid of log prices and states.
//!
//! An induction may cover only a stretch of a claim's steps, and start from a layer that another left.
//! So one long induction serves many expiries, and each finishes on a finer grid of its own.

use std::ops::Range;

use super::filters::{self, POINTS, Resampler, StateAxis, TILE, Tap};
use super::kink::{crossing, take_gains};
use super::{Claim, Date, NEVER, Region, Solution, ensure_finite, exercised, interpolate, raise};
use crate::error::ensure;
use crate::simd::kernel;
use crate::{Result, Runtime, limits};

/// The law of one step from each state of the grid, or from today's alone.
#[derive(Debug, Clone)]
pub struct Table {
    /// The length of a row in the three tables.
    pub outcomes: usize,
    pub weights: Vec<f64>,
    /// Changes in the log of the ratio.
    pub returns: Vec<f64>,
    /// The next step's.
    pub states: Vec<f64>,
    /// The nodes that a filter reads for each standard deviation of the return, at least.
    pub resolution: f64,
}

impl Table {
    fn rows(&self) -> usize {
        self.weights.len() / self.outcomes
    }
}

/// The value of holding a claim on one date.
#[derive(Debug, Clone, PartialEq)]
pub struct Layer {
    /// The log ratios are `lowest + k * spacing`, for `k` below `nodes`.
    pub lowest: f64,
    pub spacing: f64,
    pub nodes: usize,
    /// By state, then node.
    pub values: Vec<f64>,
}

fn ratios(lowest: f64, spacing: f64, nodes: usize) -> Vec<f64> {
    (0..nodes).map(|k| (lowest + k as f64 * spacing).exp()).collect()
}

/// A claim over some of its steps.
#[derive(Debug, Clone)]
pub struct Stretch {
    pub claim: Claim,
    /// The log ratios `(first + k) * spacing`, for `k` below `nodes`, are solved for.
    pub first: isize,
    pub nodes: usize,
    /// The earliest date, and the transition of each step from it. Today's has one row.
    pub start: usize,
    pub steps: Vec<usize>,
    /// The layer on the last date, unless that is the expiry.
    pub end: Option<Layer>,
    /// The dates whose layers are wanted.
    pub keep: Vec<usize>,
}

#[derive(Debug, Clone)]
pub struct Grid {
    pub spacing: f64,
    /// Rising, in a measure that the value is smooth in, such as the volatility.
    pub states: Vec<f64>,
    pub transitions: Vec<Table>,
}

impl Grid {
    /// The stretches share the filters, and each runs on one thread.
    pub fn solve(&self, runtime: &Runtime, stretches: &[Stretch], regions: bool) -> Result<Vec<Solution>> {
        self.check(stretches)?;
        let axis = StateAxis::new(&self.states);
        let mut filters = Vec::new();
        for transition in &self.transitions {
            runtime.checkpoint()?;
            filters.push(filters::taps(transition, &axis, self.spacing));
        }
        runtime.map(stretches.len(), || (), |_, k| self.roll_back(runtime, &filters, &stretches[k], regions))
    }

    fn check(&self, stretches: &[Stretch]) -> Result<()> {
        let rows = self.states.len();
        let is_whole = |one: &Table| {
            let size = one.weights.len();
            one.outcomes > 0
                && one.resolution > 0.0
                && [one.outcomes, rows * one.outcomes].contains(&size)
                && [one.returns.len(), one.states.len()] == [size; 2]
        };
        let fits = |one: &Stretch| {
            let dates = one.start..one.start.saturating_add(one.steps.len());
            let has_rows = |(date, &step): (usize, &usize)| {
                self.transitions.get(step).is_some_and(|from| from.rows() == if date == 0 { 1 } else { rows })
            };
            let is_filled = |end: &Layer| {
                end.nodes >= POINTS && end.spacing > 0.0 && end.values.len() == rows.saturating_mul(end.nodes)
            };
            one.nodes > 0
                && !dates.is_empty()
                && dates.clone().zip(&one.steps).all(has_rows)
                && one.keep.iter().all(|date| dates.contains(date))
                && dates.end <= one.claim.steps()
                && one.end.as_ref().map_or(dates.end == one.claim.steps(), is_filled)
        };
        ensure!(
            self.spacing > 0.0
                && rows > 0
                && self.states.iter().all(|state| state.is_finite())
                && self.states.is_sorted_by(|a, b| a < b)
                && self.transitions.iter().all(is_whole)
                && stretches.iter().all(fits),
            Input,
            "the parts of the lattice do not fit together"
        );
        let mut reach: f64 = 0.0;
        for one in &self.transitions {
            ensure!(
                one.weights.iter().chain(&one.returns).all(|x| x.is_finite())
                    && one.states.iter().all(|state| !state.is_nan()),
                Numerical,
                "the variance overflowed or turned negative on the lattice"
            );
            reach = one.returns.iter().fold(reach, |most, y| most.max(y.abs() / self.spacing));
        }
        let is_small = |one: &Stretch| {
            (one.nodes as f64 + 2.0 * reach) * rows as f64 <= limits::LATTICE_LAYER as f64
                && one.nodes as f64 * (rows * one.steps.len()) as f64 <= limits::LATTICE_NODES as f64
        };
        ensure!(
            stretches.iter().all(is_small),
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
        stretch: &Stretch,
        with_regions: bool,
    ) -> Result<Solution> {
        let (rows, dates) = (self.states.len(), &stretch.claim.0);
        let mut used = stretch.steps.clone();
        used.dedup();
        // How far beyond the nodes solved for each row is read.
        let mut reach = vec![0; rows];
        for tap in used.iter().flat_map(|&k| &filters[k]).flatten() {
            reach[tap.row] = tap.shift.unsigned_abs().max(reach[tap.row]);
        }
        let margin = reach.iter().max().unwrap_or(&0) + POINTS;
        let inner = margin..margin + stretch.nodes.next_multiple_of(TILE);
        let width = inner.end + margin;
        let ratios = ratios((stretch.first - margin as isize) as f64 * self.spacing, self.spacing, width);

        // The value if the price never moved again, which stands in beyond the nodes solved for.
        limits::room_for(2 * rows * width * runtime.threads())?;
        let mut still = stretch.end.as_ref().map_or(vec![0.0; width], |end| {
            let nodes = self::ratios(end.lowest, end.spacing, end.nodes);
            let resampler = Resampler::new(&nodes, end.spacing, ratios.iter().copied());
            end.values.chunks(end.nodes).flat_map(|row| resampler.apply(row)).collect()
        });
        let mut values = Vec::from_iter(still.iter().copied().cycle().take(rows * width));
        let mut later = values.clone();
        let mut layers = vec![Vec::new(); stretch.keep.len()];
        let mut regions = vec![NEVER; if with_regions { dates.len() * rows } else { 0 }];
        let (mut placed, mut placed_for) = (Vec::new(), None);
        let mut gains = vec![0.0; inner.len()];
        for step in (stretch.start..=stretch.start + stretch.steps.len()).rev() {
            runtime.checkpoint()?;
            let (date, live) = (&dates[step], if step == 0 { 1 } else { rows });
            if let Some(&transition) = stretch.steps.get(step - stretch.start) {
                if placed_for.replace(transition) != Some(transition) {
                    let place =
                        |tap: &Tap| ((tap.row * width + margin).wrapping_add_signed(tap.shift), tap.weights);
                    placed = filters[transition]
                        .iter()
                        .map(|taps| Vec::from_iter(taps.iter().map(place)))
                        .collect();
                }
                filters::apply(
                    runtime.level,
                    &mut values[..live * width],
                    width,
                    inner.clone(),
                    &placed,
                    &later,
                );
            }
            for (layer, _) in layers.iter_mut().zip(&stretch.keep).filter(|(_, kept)| **kept == step) {
                let solved = values.chunks(width).take(live).map(|row| &row[margin..margin + stretch.nodes]);
                *layer = solved.flatten().copied().collect();
                ensure_finite(layer)?;
            }
            if date.cash > 0.0 && step < stretch.claim.steps() {
                fill_margins(&mut values, &still, &inner, &vec![margin; rows]);
                self.pay_cash(date, &ratios, &mut values, &mut still);
            }
            if date.exercisable {
                for (k, row) in values.chunks_mut(width).take(live).enumerate() {
                    let (ratios, row) = (&ratios[inner.clone()], &mut row[inner.clone()]);
                    if with_regions {
                        regions[step * rows + k] = region(date, ratios, row);
                    }
                    exercise(runtime.level, date, ratios, row, &mut gains);
                }
                for row in still.chunks_mut(width) {
                    raise(runtime.level, row, date, &ratios);
                }
            }
            fill_margins(&mut values, &still, &inner, &reach);
            std::mem::swap(&mut values, &mut later);
        }
        Ok(Solution { holding: layers.concat(), regions })
    }

    /// Turns values just after a cash dividend into values just before it.
    fn pay_cash(&self, date: &Date, ratios: &[f64], values: &mut [f64], still: &mut [f64]) {
        let after_cash = || ratios.iter().map(|&ratio| date.after_cash(ratio));
        let resampler = Resampler::new(ratios, self.spacing, after_cash());
        for row in values.chunks_mut(ratios.len()) {
            let before = Vec::from_iter(resampler.apply(row));
            row.copy_from_slice(&before);
        }
        // A polynomial would ring around the payoff's kink, which nothing smooths here.
        for row in still.chunks_mut(ratios.len()) {
            let before = Vec::from_iter(after_cash().map(|ratio| interpolate(ratios, row, ratio)));
            row.copy_from_slice(&before);
        }
    }
}

/// `still` has a row for each state, or one for all.
fn fill_margins(values: &mut [f64], still: &[f64], inner: &Range<usize>, reach: &[usize]) {
    let width = inner.start + inner.end;
    for ((row, still), reach) in values.chunks_mut(width).zip(still.chunks(width).cycle()).zip(reach) {
        for margin in [inner.start - reach..inner.start, inner.end..inner.end + reach] {
            row[margin.clone()].copy_from_slice(&still[margin]);
        }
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
