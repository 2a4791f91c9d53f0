//! Early exercise: trees, a grid in price and variance, and least squares on simulated paths.
//!
//! All three work on the *ratio* of the price to its forward, which starts at 1 and has no drift,
//! and on values discounted to today. Rates, yields and strikes reach them only through a [`Date`].

mod filters;
mod grid;
mod kink;
mod least_squares;
mod regression;
mod tree;
pub mod vanilla;

pub use grid::{Grid, Layer, Stretch, Table};
pub use least_squares::{LeastSquares, Stopped};
pub use tree::Tree;

use crate::error::ensure;
use crate::simd::kernel;
use crate::{Result, limits};

/// What a claim offers at the end of a step.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Date {
    /// A cash dividend as a share of the forward. It is paid after the chance to exercise.
    pub cash: f64,
    /// Exercise pays `slope * ratio + level`, and at most `cap`.
    pub slope: f64,
    pub level: f64,
    pub cap: f64,
    pub exercisable: bool,
}

impl Date {
    #[inline(always)]
    fn payoff(&self, ratio: f64) -> f64 {
        let line = self.slope * ratio + self.level;
        if line > self.cap { self.cap } else { line }
    }

    /// The ratio once the dividend has left both the price and the forward.
    #[inline(always)]
    fn after_cash(&self, ratio: f64) -> f64 {
        ((ratio - self.cash) / (1.0 - self.cash)).max(0.0)
    }
}

/// Today, then a date for each step. Exercising today is left to the caller.
#[derive(Debug, Clone)]
pub struct Claim(Vec<Date>);

impl Claim {
    pub fn new(dates: Vec<Date>) -> Result<Self> {
        ensure!(
            dates.len() > 1 && dates[dates.len() - 1].exercisable,
            Input,
            "a claim needs at least one step, and a payoff at its end"
        );
        ensure!(
            dates.len() - 1 <= limits::TREE_STEPS,
            Limit,
            "{} steps are above the limit of {}; use fewer",
            dates.len() - 1,
            limits::TREE_STEPS
        );
        ensure!(
            dates.iter().all(|date| (0.0..1.0).contains(&date.cash)
                && (date.slope + date.level).is_finite()
                && !date.cap.is_nan()),
            Numerical,
            "the payoff overflowed; check the units of the spot, the strike and the rates"
        );
        Ok(Self(dates))
    }

    pub fn steps(&self) -> usize {
        self.0.len() - 1
    }
}

/// The lowest and the highest ratio at which to exercise: 0 or infinite where open, NaN for never.
pub type Region = [f64; 2];
const NEVER: Region = [f64::NAN; 2];

/// A claim rolled back.
#[derive(Debug, Clone, PartialEq)]
pub struct Solution {
    /// The value if not exercised at once: at a tree's first nodes, or by kept date, state and node.
    pub holding: Vec<f64>,
    /// If asked for: by date, then state.
    pub regions: Vec<Region>,
}

fn ensure_finite(values: &[f64]) -> Result<()> {
    ensure!(
        values.iter().all(|value| value.is_finite()),
        Numerical,
        "a node overflowed; check the units of the volatility, or shorten the horizon"
    );
    Ok(())
}

kernel! {
    /// Raises values to the payoff.
    fn raise(values: &mut [f64], date: &Date, ratios: &[f64]) {
        for (value, &ratio) in values.iter_mut().zip(ratios) {
            let payoff = date.payoff(ratio);
            *value = if payoff > *value { payoff } else { *value };
        }
    }
}

/// The first and last node of the run, nearest to the strike, where exercise beats holding.
fn exercised(date: &Date, ratios: &[f64], holding: &[f64]) -> Option<(usize, usize)> {
    // A gain within rounding is no reason to exercise.
    let gains = |&node: &usize| {
        let payoff = date.payoff(ratios[node]);
        payoff > 0.0 && payoff - holding[node] > 1e-11 * (payoff + date.level.abs())
    };
    if date.slope > 0.0 {
        let first = (0..holding.len()).find(gains)?;
        Some((first, (first..holding.len()).take_while(gains).last()?))
    } else {
        let last = (0..holding.len()).rfind(gains)?;
        Some(((0..=last).rev().take_while(gains).last()?, last))
    }
}

/// Linear between rising `ratios`, and beyond them.
fn interpolate(ratios: &[f64], values: &[f64], ratio: f64) -> f64 {
    let above = ratios.partition_point(|&node| node < ratio).clamp(1, ratios.len() - 1);
    let (below, gap) = (above - 1, ratios[above] - ratios[above - 1]);
    let share = if gap > 0.0 { (ratio - ratios[below]) / gap } else { 0.0 };
    values[below] + share * (values[above] - values[below])
}

#[cfg(test)]
mod tests;
