//! The weighted sum of a path's earlier values, at a cost that does not grow with the horizon.
//!
//! Recent days are summed one by one. The weights of the older ones are, as a rule, very nearly a sum of a
//! few exponentials, and then each exponential needs only a running total.

use nalgebra::{DMatrix, DVector};

use crate::simd::math::mul_add;
use crate::simd::{Aligned, BLOCK, Lanes, Level, kernel, reduce};

/// The running totals are brought up to date this many days at a time, one such period behind.
const PERIOD: usize = 12;
/// With no more lags than this in reach, the plain sum is as fast.
const FEW_LAGS: usize = 80;
/// The numbers of exponentials that are tried.
const TERMS: [usize; 3] = [12, 17, 24];
/// The weights' total error, over their total size. The normals themselves are good to 1e-6.
const TOLERANCE: f64 = 1e-8;

/// What all paths share.
pub struct Convolution {
    /// What the observed past adds on each simulated day.
    past: Vec<f64>,
    /// The weights of the days that are summed one by one, oldest first and twice over, to serve a ring.
    recent: Vec<f64>,
    /// For the days before those.
    older: Vec<Exponential>,
}

struct Exponential {
    /// Its powers from 0 to `PERIOD`.
    powers: [f64; PERIOD + 1],
    /// The weight of its running total on each day of a period.
    weights: [f64; PERIOD],
}

/// The values of one block of paths.
pub struct Lagged {
    ring: Vec<Aligned>,
    totals: Vec<Aligned>,
    /// What the totals add on each day of this period.
    from_totals: Vec<Aligned>,
}

impl Convolution {
    /// `weights` run from yesterday back, and `window` holds the observed values for them, oldest first.
    pub fn new(level: Level, weights: &[f64], window: &[f64], steps: usize) -> Self {
        let (lags, oldest_first) = (weights.len(), Vec::from_iter(weights.iter().rev().copied()));
        let past = (0..steps).map(|step| reduce::dot(level, &oldest_first, &window[step.min(lags)..]));
        let older = (steps > FEW_LAGS && lags >= steps).then(|| exponentials(&weights[..steps])).flatten();
        let count = if older.is_some() { 2 * PERIOD } else { lags.min(steps) };
        let recent = oldest_first[lags - count..].repeat(2);
        Self { past: past.collect(), recent, older: older.unwrap_or_default() }
    }

    /// The blocks of memory that each thread needs.
    pub fn rows(&self) -> usize {
        self.recent.len() / 2 + self.older.len()
    }

    pub fn lagged(&self) -> Lagged {
        let rows = |count: usize| vec![Aligned::ZERO; count];
        Lagged {
            ring: rows(self.recent.len() / 2),
            totals: rows(self.older.len()),
            from_totals: rows(if self.older.is_empty() { 0 } else { PERIOD }),
        }
    }

    /// The sum on that step. Steps come in order from 0, each followed by [`Lagged::push`].
    pub fn recall(&self, level: Level, lagged: &mut Lagged, step: usize, out: &mut Lanes) {
        let Lagged { ring, totals, from_totals } = lagged;
        let weights = &self.recent[ring.len() - step % ring.len()..];
        out.fill(self.past[step]);
        if self.older.is_empty() || step < ring.len() {
            return reduce::add_weighted(level, out, weights, &ring[..step.min(ring.len())]);
        }
        // The ring's halves hold this period so far, and the whole of the last one.
        let (day, this) = (step % PERIOD, step % ring.len() / PERIOD * PERIOD);
        if step == ring.len() {
            totals.fill(Aligned::ZERO);
        }
        if day == 0 {
            absorb_period(level, &self.older, &ring[this..][..PERIOD], totals, from_totals);
        }
        let last = PERIOD - this;
        reduce::add_weighted(level, out, &[1.0], &from_totals[day..=day]);
        reduce::add_weighted(level, out, &weights[last..], &ring[last..][..PERIOD]);
        reduce::add_weighted(level, out, &weights[this..], &ring[this..][..day]);
    }
}

impl Lagged {
    pub fn push(&mut self, step: usize, values: &Lanes) {
        let slot = step % self.ring.len();
        self.ring[slot].0 = *values;
    }
}

/// Those that give the weights from `PERIOD` on, by least squares on fixed rates; none if they miss.
fn exponentials(weights: &[f64]) -> Option<Vec<Exponential>> {
    let (tail, size) = (&weights[PERIOD..], weights.iter().map(|weight| weight.abs()).sum::<f64>());
    TERMS.into_iter().find_map(|terms| {
        let (slowest, fastest) = (0.5 / tail.len() as f64, 0.07 * terms as f64);
        let rate = |k: usize| slowest * (fastest / slowest).powf(k as f64 / (terms - 1) as f64);
        let factors = Vec::from_iter((0..terms).map(|k| (-rate(k)).exp()));
        let powers = |factor: f64| std::iter::successors(Some(1.0), move |x| Some((x * factor).max(1e-100)));
        let columns = factors.iter().flat_map(|&factor| powers(factor).take(tail.len()));
        let basis = DMatrix::from_iterator(tail.len(), terms, columns);
        let (target, factored) = (DVector::from_column_slice(tail), basis.clone().qr());
        let mut rotated = target.clone();
        factored.q_tr_mul(&mut rotated);
        let amounts = factored.r().solve_upper_triangular(&rotated.rows(0, terms))?;
        // Large amounts that cancel would magnify the totals' rounding.
        let rounding = f64::EPSILON * tail.len() as f64 * amounts.lp_norm(1);
        let exponential = |(&factor, amount): (&f64, &f64)| Exponential {
            powers: std::array::from_fn(|k| factor.powi(k as i32)),
            weights: std::array::from_fn(|day| amount * factor.powi(day as i32)),
        };
        let is_close = (basis * &amounts - target).lp_norm(1) + rounding <= TOLERANCE * size;
        is_close.then(|| factors.iter().zip(&amounts).map(exponential).collect())
    })
}

kernel! {
    /// Adds a period's values to the totals, and finds what those add on each day of the coming period.
    fn absorb_period(older: &[Exponential], period: &[Aligned], totals: &mut [Aligned], out: &mut [Aligned]) {
        for (one, total) in older.iter().zip(&mut *totals) {
            for lane in 0..BLOCK {
                let mut sum = one.powers[PERIOD] * total.0[lane];
                for (day, values) in period[..PERIOD].iter().enumerate() {
                    sum = mul_add::<FMA>(one.powers[PERIOD - 1 - day], values.0[lane], sum);
                }
                total.0[lane] = sum;
            }
        }
        const TILE: usize = 64;
        for tile in 0..BLOCK / TILE {
            for day in (0..PERIOD).step_by(2) {
                let (mut first, mut second) = ([0.0; TILE], [0.0; TILE]);
                for (one, total) in older.iter().zip(&*totals) {
                    let total = &total.0.as_chunks::<TILE>().0[tile];
                    for lane in 0..TILE {
                        first[lane] = mul_add::<FMA>(one.weights[day], total[lane], first[lane]);
                        second[lane] = mul_add::<FMA>(one.weights[day + 1], total[lane], second[lane]);
                    }
                }
                out[day].0.as_chunks_mut::<TILE>().0[tile] = first;
                out[day + 1].0.as_chunks_mut::<TILE>().0[tile] = second;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Those of `1 - (1 - L)^d`, from lag 1 on.
    fn fractional(d: f64, count: usize) -> Vec<f64> {
        let terms = (1..=count).scan(-1.0, |weight, k| {
            *weight *= (k as f64 - 1.0 - d) / k as f64;
            Some(*weight)
        });
        terms.collect()
    }

    #[test]
    fn sums_match_the_plain_convolution_whether_or_not_exponentials_fit() {
        let seasonal = Vec::from_iter((0..600).map(|k| (f64::from(k) * 0.7).cos() / f64::from(k + 1)));
        let cases = [(fractional(0.3, 1000), true), (fractional(0.9, 600), true), (seasonal, false)];
        for (weights, fits) in cases.into_iter().chain([(fractional(0.4, 100), false)]) {
            for (level, steps) in Level::available().into_iter().zip([504, 130, 255]) {
                let window = vec![0.5; weights.len()];
                let convolution = Convolution::new(level, &weights, &window, steps);
                assert_eq!(convolution.older.is_empty(), !fits);
                let (mut lagged, mut out) = (convolution.lagged(), [0.0; BLOCK]);
                // The second block must not see the first.
                for block in [0.0, 1.0] {
                    let value = |step: usize| 2.0 + (step as f64 * 1.3 + block).sin();
                    for step in 0..steps {
                        convolution.recall(level, &mut lagged, step, &mut out);
                        let earlier = |lag: usize| step.checked_sub(lag + 1).map_or(0.5, value);
                        let exact: f64 = weights.iter().enumerate().map(|(lag, w)| w * earlier(lag)).sum();
                        assert!((out[BLOCK - 1] - exact).abs() < 3e-8, "step {step} of {steps}");
                        lagged.push(step, &[value(step); BLOCK]);
                    }
                }
            }
        }
    }
}
