//! Channels of a simulation, path by path or averaged over the paths.

use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering};

use super::{Plan, Simulation};
use crate::error::ensure;
use crate::random::SCRAMBLES;
use crate::simd::{BLOCK, reduce};
use crate::{Result, Runtime, limits};

/// Which channels to keep, after which days (from 1, rising).
#[derive(Debug, Clone)]
pub struct Recording {
    pub channels: Vec<usize>,
    pub days: Vec<usize>,
}

pub(super) fn horizon(days: &[usize]) -> Result<usize> {
    ensure!(
        days.first() > Some(&0) && days.is_sorted_by(|a, b| a < b),
        Input,
        "days must be positive and rising"
    );
    Ok(days[days.len() - 1])
}

pub(super) fn check_array(values: usize) -> Result<()> {
    ensure!(
        values <= limits::ARRAY_VALUES,
        Limit,
        "the result would hold {values} numbers and the limit is {}; use fewer paths or days",
        limits::ARRAY_VALUES
    );
    limits::room_for(values)
}

impl Simulation<'_> {
    fn plan_for<'a>(&'a self, runtime: &'a Runtime, recording: &Recording) -> Result<Plan<'a>> {
        let channels = self.dynamics.channels();
        ensure!(
            recording.channels.iter().all(|&k| k < channels),
            Input,
            "there are only {channels} channels"
        );
        Plan::new(runtime, self, horizon(&recording.days)?)
    }

    /// The blocks in one of up to [`SCRAMBLES`] independent replicates.
    pub(crate) fn replicates(&self) -> Vec<Range<usize>> {
        let blocks = self.sampling.blocks();
        let count = SCRAMBLES.min(blocks);
        (0..count).map(|k| k * blocks / count..(k + 1) * blocks / count).collect()
    }

    /// By channel, then day, then path.
    pub fn record(&self, runtime: &Runtime, recording: &Recording) -> Result<Vec<f64>> {
        self.record_paths(runtime, recording, 0..self.sampling.paths, 0)
    }

    /// The same for some of the paths, from the start of a block on, followed by `spare` rows of zeros.
    pub(super) fn record_paths(
        &self,
        runtime: &Runtime,
        recording: &Recording,
        chosen: Range<usize>,
        spare: usize,
    ) -> Result<Vec<f64>> {
        let plan = self.plan_for(runtime, recording)?;
        let is_whole = chosen.start.is_multiple_of(BLOCK) && chosen.end <= self.sampling.paths;
        ensure!(is_whole && !chosen.is_empty(), Input, "the paths must be some of the simulation's blocks");
        let (days, paths) = (recording.days.len(), chosen.len());
        let size = (recording.channels.len() * days + spare).saturating_mul(paths);
        check_array(size)?;
        let mut values = vec![0.0; size];
        let mut series: Vec<_> = values.chunks_mut(paths).map(|series| series.chunks_mut(BLOCK)).collect();
        let tasks = (chosen.start / BLOCK..chosen.end.div_ceil(BLOCK))
            .map(|block| (block, Vec::from_iter(series.iter_mut().flat_map(Iterator::next))));
        let ruined = AtomicUsize::new(0);
        runtime.for_each(
            tasks,
            || plan.walker(),
            |walker, (block, mut pieces): (usize, Vec<&mut [f64]>)| {
                let count = walker.walk(block, |walker, day| {
                    let Ok(position) = recording.days.binary_search(&day) else { return };
                    for (k, &channel) in recording.channels.iter().enumerate() {
                        let piece = &mut pieces[k * days + position];
                        piece.copy_from_slice(&walker.channel(channel)[..piece.len()]);
                    }
                })?;
                ruined.fetch_add(count, Ordering::Relaxed);
                Ok(())
            },
        )?;
        plan.check_ruin(ruined.into_inner())?;
        Ok(values)
    }

    /// By channel, then day.
    pub fn means(&self, runtime: &Runtime, recording: &Recording) -> Result<Vec<f64>> {
        let plan = self.plan_for(runtime, recording)?;
        let (replicates, days) = (self.replicates(), recording.days.len());
        let size = recording.channels.len() * days;
        check_array(size * replicates.len())?;
        let parts = runtime.map(
            replicates.len(),
            || plan.walker(),
            |walker, replicate| {
                let (mut sums, mut ruined) = (vec![0.0; size], 0);
                for block in replicates[replicate].clone() {
                    ruined += walker.walk(block, |walker, day| {
                        let Ok(position) = recording.days.binary_search(&day) else { return };
                        for (k, &channel) in recording.channels.iter().enumerate() {
                            sums[k * days + position] += reduce::sum(
                                runtime.level,
                                &walker.channel(channel)[..self.sampling.lanes(block)],
                            );
                        }
                    })?;
                }
                Ok((sums, ruined))
            },
        )?;
        plan.check_ruin(parts.iter().map(|(_, ruined)| ruined).sum())?;
        Ok((0..size)
            .map(|k| parts.iter().map(|(sums, _)| sums[k]).sum::<f64>() / self.sampling.paths as f64)
            .collect())
    }
}
