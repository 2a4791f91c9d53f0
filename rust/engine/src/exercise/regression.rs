//! The gain from waiting rather than exercising, as a regression on the price and the variance.

use nalgebra::{SMatrix, SVector};

use super::Date;
use crate::simd::{BLOCK, Lanes, Level, kernel, math, reduce};

const TERMS: usize = 12;
/// With fewer paths in the money a date's rule would be noise, and nobody exercises on it.
const FEWEST_PATHS: f64 = 4.0 * TERMS as f64;
/// Gains below this many standard deviations of the price all weigh about the same.
const CLOSE_CALL: f64 = 0.03;
const RIDGE: f64 = 1e-10;

pub type Coefficients = [f64; TERMS];

/// Some paths on one date.
#[derive(Clone, Copy)]
pub struct States<'a> {
    pub date: &'a Date,
    /// The typical standard deviation of the log price from here to the expiry.
    pub spread: f64,
    pub ratios: &'a [f64],
    /// The log of the next day's variance over its typical level.
    pub excess: &'a [f64],
}

/// The payoff, the regressors, and the size of the contract on this path.
///
/// Time value falls off with the depth in the money, counted in standard deviations, so the
/// regressors are powers of `exp(-depth)`. They are bounded: no wild path can steer the fit.
#[inline(always)]
fn regressors<const FMA: bool>(
    date: &Date,
    spread: f64,
    ratio: f64,
    excess: f64,
) -> (f64, Coefficients, f64) {
    let payoff = date.payoff(ratio);
    let size = (date.level.abs() + date.slope.abs() * ratio) / 2.0;
    let relative = if payoff > 0.0 { payoff / size } else { 0.0 };
    let calm = math::exp::<FMA>(-0.25 * excess);
    let e = math::exp::<FMA>(-relative * calm / spread);
    let (e2, v) = (e * e, excess);
    let terms = [1.0, relative, e, e2, e2 * e, e2 * e2, v, v * e, v * e2, v * e2 * e, v * v * e, v * v * e2];
    (payoff, terms.map(|term| term * size), size)
}

#[inline(always)]
fn gain<const FMA: bool>(rule: &Coefficients, terms: &Coefficients) -> f64 {
    let mut sum = 0.0;
    for k in 0..TERMS {
        sum = math::mul_add::<FMA>(rule[k], terms[k], sum);
    }
    sum
}

/// The normal equations of one date.
pub struct Fit {
    /// The lower triangle, and the right-hand side as a last row.
    products: [[f64; TERMS]; TERMS + 1],
    paths: f64,
    guess: Coefficients,
    columns: Vec<Lanes>,
}

impl Fit {
    /// `later` is the rule of the next date that has one.
    pub fn new(later: Option<Coefficients>, spread: f64) -> Self {
        // Roughly the time value of an option at a constant volatility.
        let guess = later.unwrap_or(std::array::from_fn(|k| if k == 3 { 0.4 * spread } else { 0.0 }));
        Self {
            products: [[0.0; TERMS]; TERMS + 1],
            paths: 0.0,
            guess,
            columns: vec![[0.0; BLOCK]; TERMS + 1],
        }
    }

    /// Takes up to a block of paths, with what each went on to earn.
    pub fn add(&mut self, level: Level, states: States, earned: &[f64]) {
        self.paths += fill_columns(level, &mut self.columns, &self.guess, states, earned);
        let count = earned.len();
        for (i, products) in self.products.iter_mut().enumerate() {
            for (j, product) in products.iter_mut().enumerate().take(i + 1) {
                *product += reduce::dot(level, &self.columns[i][..count], &self.columns[j][..count]);
            }
        }
    }

    pub fn solve(&self) -> Option<Coefficients> {
        let mut gram = SMatrix::<f64, TERMS, TERMS>::from_fn(|i, j| self.products[i.max(j)][i.min(j)]);
        // At a constant variance, the terms in it are all zero.
        let ridge = RIDGE * gram[(0, 0)];
        gram.set_diagonal(&gram.diagonal().add_scalar(ridge));
        let solution = gram.cholesky()?.solve(&SVector::from(self.products[TERMS]));
        (self.paths >= FEWEST_PATHS).then(|| solution.into())
    }
}

kernel! {
    /// Returns how many paths are in the money; the others get no weight.
    ///
    /// Only the sign of the gain matters, so errors count relative to a guess of it. That also
    /// discounts the paths on which it is noisiest.
    fn fill_columns(columns: &mut [Lanes], guess: &Coefficients, states: States, earned: &[f64]) -> f64 {
        let States { date, spread, ratios, excess } = states;
        let count = earned.len().min(BLOCK);
        let (ratios, excess, columns) = (&ratios[..count], &excess[..count], &mut columns[..=TERMS]);
        let mut paths = 0_usize;
        for i in 0..count {
            let (payoff, terms, size) = regressors::<FMA>(date, spread, ratios[i], excess[i]);
            let scale = gain::<FMA>(guess, &terms).abs() + CLOSE_CALL * spread * size;
            let weight = if payoff > 0.0 { 1.0 / scale } else { 0.0 };
            paths += usize::from(payoff > 0.0);
            for k in 0..TERMS {
                columns[k][i] = weight * terms[k];
            }
            columns[TERMS][i] = weight * (earned[i] - payoff);
        }
        paths as f64
    }
}

kernel! {
    /// The payoff of each path that the rule exercises, and 0 for the others.
    pub fn decide(out: &mut [f64], rule: &Coefficients, states: States) {
        let States { date, spread, ratios, excess } = states;
        for ((out, &ratio), &excess) in out.iter_mut().zip(ratios).zip(excess) {
            let (payoff, terms, _) = regressors::<FMA>(date, spread, ratio, excess);
            *out = if (payoff > 0.0) & (gain::<FMA>(rule, &terms) < 0.0) { payoff } else { 0.0 };
        }
    }
}

kernel! {
    /// Roughly the size of each path's delta: a logistic curve in the depth stands in for the normal's.
    pub fn delta(out: &mut [f64], states: States) {
        let States { date, spread, ratios, excess } = states;
        for ((out, &ratio), &excess) in out.iter_mut().zip(ratios).zip(excess) {
            let size = (date.level.abs() + date.slope.abs() * ratio) / 2.0;
            // A cheap stand-in for exp(excess / 4), positive over the range that the excess is held in.
            let agitation = 1.0 + excess * (0.25 + excess / 32.0);
            let depth = date.payoff(ratio) / (size * spread * agitation);
            *out = 1.0 / (1.0 + math::exp::<FMA>((-1.8 * depth).clamp(-40.0, 40.0)));
        }
    }
}
