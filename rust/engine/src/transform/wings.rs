//! Options so far out of the money that the inversion's error hides their value.
//!
//! There the implied variance is continued in a straight line from the last strikes that are resolved,
//! so that the value is positive and falls with the distance, and yet stays within the error.

use super::inversion::{Curve, Estimate, lognormal};
use crate::black;
use crate::simd::Level;

const RUNGS: usize = 48;
/// A value this many times its error is resolved.
const RESOLVED: f64 = 5.0;

struct Wing {
    /// A log strike, the implied variance there, and its slope in the distance from the money.
    strike: f64,
    variance: f64,
    slope: f64,
}

impl Wing {
    fn new(level: Level, curve: &Curve, side: f64) -> Option<Self> {
        let first = 0.25 * side * curve.control().variance.sqrt().min(1.0);
        let strikes: Vec<f64> = (0..RUNGS).map(|rung| first * 1.12f64.powi(rung as i32)).collect();
        let values = curve.values(level, &strikes, 1).remove(0);
        let last =
            values.iter().take_while(|one| one.value > RESOLVED * one.error()).count().checked_sub(1)?;
        let inner = last.saturating_sub(2);
        let implied =
            |rung: usize| black::implied_vol(1.0, strikes[rung].exp(), values[rung].value, side > 0.0);
        let variance = implied(last).powi(2);
        let slope = (variance - implied(inner).powi(2)) / (strikes[last] - strikes[inner]).abs();
        let slope = if slope > 0.0 { slope.min(1.0) } else { 0.0 };
        (variance > 0.0).then_some(Self { strike: strikes[last], variance, slope })
    }

    fn value(&self, k: f64) -> f64 {
        let variance = self.variance + self.slope * (k - self.strike).abs();
        black::price(1.0, k.exp(), variance.sqrt(), k > 0.0)
    }

    /// In the strike, by differences.
    fn derivative(&self, k: f64, order: usize) -> f64 {
        if order == 0 {
            return self.value(k);
        } else if self.slope == 0.0 {
            return lognormal(self.variance, k, order);
        }
        let step = (0.01 * self.variance / k.abs()).min(0.01);
        let [a, b, c, d] = [-1.5, -0.5, 0.5, 1.5].map(|offset| self.value(k + (offset * step).ln_1p()));
        [c - b, (a - b - c + d) / 2.0, d - a + 3.0 * (b - c)][order - 1] / (step * k.exp()).powi(order as i32)
    }
}

/// `estimates` are by order and strike.
pub(super) fn extend(level: Level, curve: &Curve, strikes: &[f64], estimates: &mut [Vec<Estimate>]) {
    for side in [-1.0, 1.0] {
        let is_hidden =
            |&at: &usize| side * strikes[at] > 0.0 && estimates[0][at].value < estimates[0][at].error();
        let hidden: Vec<usize> = (0..strikes.len()).filter(is_hidden).collect();
        let Some(wing) = hidden.first().and_then(|_| Wing::new(level, curve, side)) else { continue };
        for at in hidden.into_iter().filter(|&at| strikes[at].abs() > wing.strike.abs()) {
            for (order, estimates) in estimates.iter_mut().enumerate() {
                let (value, error) = (estimates[at].value, estimates[at].error());
                let continued = wing.derivative(strikes[at], order);
                // Any value up to its error is as good as a hidden one.
                let (least, most) = if order == 0 { (0.0, error) } else { (value - error, value + error) };
                if continued.is_finite() && (order == 0 || value.abs() < error) {
                    estimates[at].value = continued.max(least).min(most);
                }
            }
        }
    }
}
