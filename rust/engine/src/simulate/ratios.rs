//! Each path's price over its forward on chosen days, with cash dividends and the martingale correction.
//!
//! Each replicate gets its own correction, so replicates stay independent and their spread is the error.

use super::Simulation;
use super::record::Recording;
use crate::error::ensure;
use crate::simd::{BLOCK, kernel, reduce, rows};
use crate::{Result, Runtime};

pub struct Fixings {
    /// Rising, from 1 on.
    pub days: Vec<usize>,
    /// For each of them: the share of the forward that is paid in cash once the day's price is taken.
    pub cash: Vec<f64>,
    pub ems: bool,
    /// Other channels to keep on those days.
    pub channels: Vec<usize>,
}

impl Simulation<'_> {
    /// The first path of each replicate, and then the number of paths.
    pub fn replicate_edges(&self) -> Vec<usize> {
        self.replicates().iter().map(|blocks| blocks.start * BLOCK).chain([self.sampling.paths]).collect()
    }

    /// Of the replicates between these edges, a column a path. There is a row for each day's ratio, then for
    /// each other channel on each day, and last the final log ratio as it was drawn.
    pub fn ratios(&self, runtime: &Runtime, fixings: &Fixings, edges: &[usize]) -> Result<Vec<f64>> {
        let Fixings { days, cash, ems, channels } = fixings;
        let are_shares = cash.iter().all(|share| (0.0..1.0).contains(share));
        ensure!(cash.len() == days.len() && are_shares, Input, "each day needs a dividend below the forward");
        ensure!(edges.len() > 1 && edges.is_sorted_by(|a, b| a < b), Input, "the edges must rise");
        let (first, count) = (edges[0], edges[edges.len() - 1] - edges[0]);
        let recording = Recording { channels: [&[0], &channels[..]].concat(), days: days.clone() };
        let mut values = self.record_paths(runtime, &recording, first..first + count, 1)?;
        let last_row = values.len() - count;
        values.copy_within((days.len() - 1) * count..days.len() * count, last_row);

        let mut replicates = Vec::from_iter(edges[1..].iter().map(|_| Vec::with_capacity(days.len())));
        for mut row in values[..days.len() * count].chunks_mut(count) {
            for (replicate, edge) in replicates.iter_mut().zip(edges.windows(2)) {
                replicate.extend(row.split_off_mut(..edge[1] - edge[0]));
            }
        }
        let workers = if days.len() * count < FEW_VALUES { &runtime.alone() } else { runtime };
        workers.for_each(replicates.into_iter(), || (), |_, rows| correct(runtime, rows, cash, *ems))?;
        Ok(values)
    }
}

/// Starting threads costs more than this many exponentials.
const FEW_VALUES: usize = 1 << 16;

/// Turns one replicate's log ratios, a row a day, into ratios.
fn correct(runtime: &Runtime, days: Vec<&mut [f64]>, cash: &[f64], ems: bool) -> Result<()> {
    let (level, count) = (runtime.level, days[0].len());
    // What the dividends so far have made of each path, and the mean that they have left.
    let (mut factors, mut mean) = (vec![1.0; count], 1.0);
    let [mut logs, mut drawn] = [(); 2].map(|()| vec![0.0; count.next_multiple_of(8)]);
    for (row, &share) in days.into_iter().zip(cash) {
        logs[..count].copy_from_slice(row);
        rows::exp(level, &mut drawn, &logs);
        let scale = if ems { mean * count as f64 / reduce::dot(level, &drawn, &factors) } else { 1.0 };
        ensure!(
            scale.is_finite() && scale > 0.0,
            Numerical,
            "the simulated prices overflowed or all fell to zero"
        );
        multiply(level, row, &drawn, &factors, scale);
        if share > 0.0 {
            // No price falls below zero, so a dividend can leave the mean above the forward.
            mean = 0.0;
            for ((factor, ratio), drawn) in factors.iter_mut().zip(&*row).zip(&drawn) {
                let left = ((ratio - share) / (1.0 - share)).max(0.0);
                (*factor, mean) = (if left > 0.0 { left / drawn } else { 0.0 }, mean + left / count as f64);
            }
        }
    }
    Ok(())
}

kernel! {
    fn multiply(out: &mut [f64], first: &[f64], second: &[f64], scale: f64) {
        for ((out, first), second) in out.iter_mut().zip(first).zip(second) {
            *out = scale * first * second;
        }
    }
}
