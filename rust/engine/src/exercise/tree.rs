//! Recombining trees with two or three branches, in memory linear in the steps.

use std::ops::Range;

use super::{Claim, Date, NEVER, Solution, ensure_finite, exercised, interpolate, raise};
use crate::error::ensure;
use crate::simd::{kernel, math};
use crate::{Result, Runtime};

/// Today has a node on each side of the spot, which give delta and gamma.
const TODAY: usize = 3;
/// Values are kept above this, since subnormal numbers are a hundred times slower.
const FLOOR: f64 = 1e-250;
/// Log ratios are held within this; a node further out has no probability.
const FARTHEST: f64 = 400.0;

#[derive(Debug, Clone)]
pub struct Tree {
    /// From the lowest branch up.
    pub probabilities: Vec<f64>,
    /// The change in the log ratio along the lowest branch, and from one branch to the next.
    pub lowest: f64,
    pub spacing: f64,
}

impl Tree {
    pub fn solve(&self, runtime: &Runtime, claims: &[Claim], regions: bool) -> Result<Vec<Solution>> {
        ensure!(
            (2..=3).contains(&self.probabilities.len())
                && self.probabilities.iter().all(|p| (0.0..=1.0).contains(p))
                && self.spacing > 0.0
                && (self.lowest + self.spacing).is_finite(),
            Input,
            "a tree needs two or three branches with probabilities in [0, 1]"
        );
        let solve = |_: &mut (), k: usize| {
            let (claim, steps) = (&claims[k], claims[k].steps());
            let is_plain = claim.0[1..steps].iter().all(|date| !date.exercisable && date.cash == 0.0);
            let solution = match self.probabilities[..] {
                [down, up] if is_plain && !regions && down * up > 0.0 => self.binomial_sum(claim, down, up),
                _ => self.roll_back(runtime, claim, regions)?,
            };
            ensure_finite(&solution.holding).map(|()| solution)
        };
        runtime.map(claims.len(), || (), solve)
    }

    fn log_ratio(&self, step: usize, node: usize) -> f64 {
        step as f64 * self.lowest + (node as f64 - (TODAY / 2) as f64) * self.spacing
    }

    fn binomial_sum(&self, claim: &Claim, down: f64, up: f64) -> Solution {
        let steps = claim.steps();
        // Outward from the likeliest node, so that no weight overflows or loses digits.
        let mode = ((steps as f64 * up) as usize).min(steps);
        let mut weights = vec![1.0; steps + 1];
        let flushed = |weight: f64| if weight < FLOOR { 0.0 } else { weight };
        for k in mode..steps {
            weights[k + 1] = flushed(weights[k] * ((steps - k) as f64 * up / ((k + 1) as f64 * down)));
        }
        for k in (0..mode).rev() {
            weights[k] = flushed(weights[k + 1] * ((k + 1) as f64 * down / ((steps - k) as f64 * up)));
        }
        let ratio = |node| self.log_ratio(steps, node).min(FARTHEST).exp();
        let payoffs =
            Vec::from_iter((0..steps + TODAY).map(|node| claim.0[steps].payoff(ratio(node)).max(0.0)));
        let total: f64 = weights.iter().sum();
        let mean = |payoffs: &[f64]| payoffs.iter().zip(&weights).map(|(x, w)| x * w).sum::<f64>() / total;
        Solution { holding: payoffs.windows(steps + 1).map(mean).collect(), regions: Vec::new() }
    }

    fn roll_back(&self, runtime: &Runtime, claim: &Claim, with_regions: bool) -> Result<Solution> {
        let growth = self.probabilities.len() - 1;
        let widest = TODAY + growth * claim.steps();
        let rung = |k: usize| (k as f64 - (widest / 2) as f64) * self.spacing;
        let ladder = Vec::from_iter((0..widest).map(|k| rung(k).clamp(-FARTHEST, FARTHEST).exp()));
        let (mut values, mut later) = (vec![0.0; widest + growth], vec![0.0; widest + growth]);
        let mut regions = vec![NEVER; if with_regions { claim.0.len() } else { 0 }];
        let has_cash = claim.0.iter().any(|date| date.cash > 0.0);
        let tilted = 1.0 / (1.0 + self.probabilities[0] / self.probabilities[1] * (-self.spacing).exp());
        for (step, date) in claim.0.iter().enumerate().rev() {
            if step % 64 == 0 || date.cash > 0.0 {
                runtime.checkpoint()?;
            }
            // A step's ratios are the middle of the ladder, times one number.
            let nodes = TODAY + growth * step;
            let first = (widest - nodes) / 2;
            let (rungs, scale) =
                (&ladder[first..first + nodes], (self.log_ratio(step, 0) - rung(first)).exp());
            let (scaled, row) = (Date { slope: date.slope * scale, ..*date }, &mut values[..nodes]);
            let is_simple = date.exercisable && step > 0 && date.cash == 0.0 && !with_regions;
            if is_simple && let [down, up] = self.probabilities[..] {
                let likely = if has_cash { 0..nodes } else { likely_nodes(step, up, tilted) };
                let (later_part, rungs) = (&later[likely.start..], &rungs[likely.start..]);
                binomial_step(runtime.level, &mut row[likely], [down, up], later_part, &scaled, rungs);
                std::mem::swap(&mut values, &mut later);
                continue;
            }
            expect(runtime.level, row, &self.probabilities, &later);
            if date.cash > 0.0 {
                let after = row.to_vec();
                for (value, rung) in row.iter_mut().zip(rungs) {
                    *value = interpolate(rungs, &after, date.after_cash(rung * scale) / scale).max(FLOOR);
                }
            }
            if date.exercisable {
                if with_regions && let Some((low, high)) = exercised(&scaled, rungs, row) {
                    // A region is open on the side away from the strike, if it gets to the tree's edge.
                    let is_call = date.slope > 0.0;
                    regions[step] = [
                        if low == 0 && !is_call { 0.0 } else { rungs[low] * scale },
                        if high == nodes - 1 && is_call { f64::INFINITY } else { rungs[high] * scale },
                    ];
                }
                if step > 0 {
                    raise(runtime.level, row, &scaled, rungs);
                }
            }
            std::mem::swap(&mut values, &mut later);
        }
        let holding = later[..TODAY].iter().map(|&value| if value < 1e3 * FLOOR { 0.0 } else { value });
        Ok(Solution { holding: holding.collect(), regions })
    }
}

/// The nodes of a binomial step outside which, by Hoeffding's bound, lies under 1e-21 of the probability.
///
/// Others need no update. `tilted` is the chance of a rise when paths are weighted by the price, as a
/// call weights them.
fn likely_nodes(step: usize, up: f64, tilted: f64) -> Range<usize> {
    let (steps, reach) = (step as f64, 5.0 * (step as f64).sqrt());
    (steps * up - reach) as usize..((steps * tilted + reach) as usize + 1).min(step) + TODAY
}

kernel! {
    fn expect(out: &mut [f64], probabilities: &[f64], later: &[f64]) {
        let (low, high) = (probabilities[0], probabilities[1]);
        for ((out, &below), &above) in out.iter_mut().zip(later).zip(&later[1..]) {
            *out = math::mul_add::<FMA>(low, below, math::mul_add::<FMA>(high, above, FLOOR * f64::EPSILON));
        }
        if let Some(&top) = probabilities.get(2) {
            for (out, &above) in out.iter_mut().zip(&later[2..]) {
                *out = math::mul_add::<FMA>(top, above, *out);
            }
        }
    }
}

kernel! {
    /// [`expect`] and [`raise`] in one pass, for the commonest step.
    fn binomial_step(out: &mut [f64], probabilities: [f64; 2], later: &[f64], date: &Date, ratios: &[f64]) {
        let ([low, high], date) = (probabilities, *date);
        for (((out, &below), &above), &ratio) in out.iter_mut().zip(later).zip(&later[1..]).zip(ratios) {
            let held = math::mul_add::<FMA>(low, below, math::mul_add::<FMA>(high, above, FLOOR * f64::EPSILON));
            let payoff = date.payoff(ratio);
            *out = if payoff > held { payoff } else { held };
        }
    }
}
