//! The payoffs of many strikes on the same prices.
//!
//! Strikes are taken from the money outward, and prices that no further strike can reach are dropped.

use super::Vanilla;
use crate::simd::{kernel, reduce};
use crate::{Result, Runtime};

/// Dropping prices costs about as much as this many strikes do.
const WORTH_THINNING: usize = 12;

/// Positions of the options in runs of one expiry and type, each paying on no more prices than the last.
pub fn ladders(options: &[Vanilla]) -> Vec<Vec<usize>> {
    let side = |k: usize| (options[k].expiry, options[k].sign > 0.0);
    let distance = |k: usize| options[k].sign * options[k].strike;
    let mut order = Vec::from_iter(0..options.len());
    order.sort_by(|&a, &b| side(a).cmp(&side(b)).then(distance(a).total_cmp(&distance(b))));
    order.chunk_by(|&a, &b| side(a) == side(b)).map(<[usize]>::to_vec).collect()
}

kernel! {
    /// The sum and the number of the prices above the threshold, or below it.
    fn beyond(prices: &[f64], threshold: f64, above: bool) -> (f64, u64) {
        match above {
            true => reduce::sum_where(prices, |price| price > threshold),
            false => reduce::sum_where(prices, |price| price < threshold),
        }
    }
}

/// One thread's room for thinned prices.
#[derive(Default)]
pub struct Payoffs {
    kept: Vec<f64>,
    spare: Vec<f64>,
}

impl Payoffs {
    /// For each option of a ladder: its payoff summed over `scale` times the prices, and the derivative
    /// of that by the log of the scale.
    pub fn sum(
        &mut self,
        runtime: &Runtime,
        (options, ladder): (&[Vanilla], &[usize]),
        (prices, scale): (&[f64], f64),
        sums: &mut [(f64, f64)],
    ) -> Result<()> {
        let mut thinned = None;
        for (rung, &k) in ladder.iter().enumerate() {
            if rung % 4096 == 4095 {
                runtime.checkpoint()?;
            }
            let Vanilla { strike, sign, .. } = options[k];
            let (live, threshold) = (thinned.map_or(prices, |count| &self.kept[..count]), strike / scale);
            let (sum, count) = beyond(runtime.level, live, threshold, sign > 0.0);
            sums[k] = ((sign * (scale * sum - strike * count as f64)).max(0.0), sign * scale * sum);
            if 3 * count as usize <= live.len() && ladder.len() - rung > WORTH_THINNING {
                self.spare.resize(self.spare.len().max(count as usize + 1), 0.0);
                let mut next = 0;
                for &price in live {
                    self.spare[next] = price;
                    next += usize::from(sign * price > sign * threshold);
                }
                std::mem::swap(&mut self.kept, &mut self.spare);
                thinned = Some(next);
            }
        }
        Ok(())
    }
}
