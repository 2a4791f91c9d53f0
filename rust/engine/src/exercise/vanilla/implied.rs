//! The volatility that gives a price: a guarded secant search on ever finer trees.

use super::{Vanilla, trinomial};
use crate::black;
use crate::simd::Level;

/// Nodes in a standard deviation. Each tree costs four times the last, and has a quarter of its error.
const RESOLUTIONS: [f64; 6] = [4.0, 6.4, 10.0, 16.0, 25.0, 40.0];
const MOST_TRIALS: usize = 60;
/// As shares of the strike: in the money, a time value below these says nothing about volatility.
const BLACK_NOISE: f64 = 1e-13;
const TREE_NOISE: f64 = 1e-8;

pub fn volatility(level: Level, option: &Vanilla, price: f64, tolerance: f64) -> f64 {
    let (forward, years, floor) = (option.forward(), option.years, option.floor());
    let noise = if option.is_lognormal_european() { BLACK_NOISE } else { TREE_NOISE };
    if !price.is_finite() || price <= floor + floor.min(noise * option.strike) {
        return f64::NAN;
    }
    let total = black::implied_vol(forward, option.strike, price / option.discount(), option.sign > 0.0);
    let european = total / years.sqrt();
    if option.is_lognormal_european() {
        return european;
    }
    let highest = 0.99 * trinomial::WIDEST / years.sqrt();
    let vol = if european > 0.0 { european.min(highest) } else { 1.0 / years.sqrt() };
    // The time value grows as a square from the boundary of exercise, so its root is nearly straight.
    let target = (price - floor).sqrt();
    let mut search = Search { vol, slope: black_vega(option, vol) / (2.0 * target), highest };
    let mut last = f64::NAN;
    for resolution in RESOLUTIONS {
        let height = |vol| (option.value(level, vol, resolution) - floor).sqrt();
        let found = search.solve(height, target, tolerance / 4.0);
        if (found - last).abs() <= tolerance
            || (found.is_nan() && last.is_nan() && resolution > RESOLUTIONS[0])
        {
            return found;
        }
        last = found;
    }
    last
}

fn black_vega(option: &Vanilla, vol: f64) -> f64 {
    let (forward, total) = (option.forward(), vol * option.years.sqrt());
    let d1 = (forward / option.strike).ln() / total + total / 2.0;
    let density = (-d1 * d1 / 2.0).exp() / std::f64::consts::TAU.sqrt();
    option.discount() * forward * density * option.years.sqrt()
}

/// Where a rising function is thought to meet its target, and its slope there.
struct Search {
    vol: f64,
    slope: f64,
    highest: f64,
}

impl Search {
    /// NaN if the target is out of reach. `height` may be flat at 0 for low volatilities.
    fn solve(&mut self, height: impl Fn(f64) -> f64, target: f64, tolerance: f64) -> f64 {
        let (mut low, mut high, mut vol) = (0.0, f64::INFINITY, self.vol);
        let mut previous: Option<(f64, f64)> = None;
        for _ in 0..MOST_TRIALS {
            let found = height(vol);
            *(if found < target { &mut low } else { &mut high }) = vol;
            if low >= self.highest || high < tolerance.min(1e-5) {
                break;
            }
            let mut next = f64::NAN;
            if found > 0.0 {
                if let Some((other, its_height)) = previous.replace((vol, found)) {
                    self.slope = (found - its_height) / (vol - other);
                }
                next = vol + (target - found) / self.slope;
            }
            let is_inside = (low..=high).contains(&next) && next > 0.0;
            // A step is wrong by about its size times the relative change that it makes.
            let doubt = (next - vol).abs() * (4.0 * (target / found).ln().abs() + 0.1);
            if (is_inside && doubt <= tolerance) || (low > 0.0 && high - low <= tolerance) {
                self.vol = if is_inside { next } else { high };
                return self.vol;
            }
            let halfway = if high.is_finite() { (low + high) / 2.0 } else { 2.0 * low };
            vol = if is_inside { next.clamp(vol / 2.0, 2.0 * vol) } else { halfway }.min(self.highest);
        }
        f64::NAN
    }
}
