//! Expected values without sampling, where a day's expected update is affine in what it carries.
//!
//! The mean of the next state is then the update of the mean state. That matters most with fat tails,
//! under which a simulated mean variance never settles.

use super::{Dynamics, Simulation};
use crate::error::ensure;
use crate::simd::{BLOCK, Level, reduce};
use crate::tape::Machine;
use crate::{Result, Runtime, limits};

/// A rule for averaging over one normal shock.
pub struct Nodes {
    pub nodes: Vec<f64>,
    pub weights: Vec<f64>,
}

struct MeanStep<'a> {
    dynamics: &'a Dynamics,
    machine: Machine<'a>,
    quadrature: &'a Nodes,
    level: Level,
    output: usize,
}

impl MeanStep<'_> {
    /// From the states and recalls: the mean and the range of each state, each lagged value and the
    /// output. The log price, which nothing reads, is left out on both sides.
    fn after(&mut self, carried: &[f64]) -> (Vec<f64>, Vec<(f64, f64)>) {
        let Dynamics { steps, states: [before, after], shocks, memories, outputs, .. } = self.dynamics;
        let read = before[1..].iter().chain(memories.iter().map(|lagged| &lagged.recall));
        read.zip(carried).for_each(|(&row, &value)| self.machine.row_mut(row).fill(value));
        let written = after[1..].iter().chain(memories.iter().map(|lagged| &lagged.input));
        let written = Vec::from_iter(written.chain([&outputs[self.output]]));
        let (mut means, mut ranges) = (vec![0.0; written.len()], vec![(0.0, 0.0); written.len()]);
        for (nodes, weights) in self.quadrature.nodes.chunks(BLOCK).zip(self.quadrature.weights.chunks(BLOCK))
        {
            self.machine.row_mut(shocks[0])[..nodes.len()].copy_from_slice(nodes);
            self.machine.run(&steps[0]);
            for (k, &&row) in written.iter().enumerate() {
                let values = &self.machine.row(row)[..nodes.len()];
                means[k] += reduce::dot(self.level, weights, values);
                ranges[k] = values.iter().fold(ranges[k], |(low, high), x| (x.min(low), x.max(high)));
            }
        }
        (means, ranges)
    }

    /// Along two lines from here: far upward, and down to nearly zero or, for what has a sign, through it.
    fn is_affine(&mut self, carried: &[f64]) -> bool {
        let (here, ranges) = self.after(carried);
        let size = |(low, high): (f64, f64)| high - low;
        let up = Vec::from_iter((0..carried.len()).map(|k| size(ranges[k]) * (1000 + 137 * k) as f64));
        let down = carried.iter().zip(&ranges).map(|(x, &(low, _))| if low < 0.0 { low } else { -0.99 * x });
        // The second line starts behind this point, which may itself be a kink.
        [(up, 0.01), (down.collect(), -0.5)].iter().all(|(direction, part)| {
            let [(near, _), (far, ranges)] = [*part, 1.0].map(|share| {
                self.after(&Vec::from_iter(carried.iter().zip(direction).map(|(x, step)| x + share * step)))
            });
            let bend = |k: usize| (here[k] + part * (far[k] - here[k]) - near[k]).abs();
            (0..here.len()).all(|k| bend(k) <= 1e-12 * (size(ranges[k]) + here[k].abs()))
        })
    }
}

impl Simulation<'_> {
    /// The expectation of an output on each day; none if the model is not affine in that way.
    pub fn affine_means(
        &self,
        runtime: &Runtime,
        quadrature: &Nodes,
        channel: usize,
        days: usize,
    ) -> Result<Option<Vec<f64>>> {
        let Simulation { dynamics, parameters, tables, start, .. } = *self;
        let (level, states) = (runtime.level, dynamics.states[0].len());
        self.check(days)?;
        ensure!(
            (states..states + dynamics.outputs.len()).contains(&channel),
            Input,
            "channel {channel} is not an output"
        );
        ensure!(days <= limits::STEPS, Limit, "{days} days are above the limit of {}", limits::STEPS);
        if dynamics.shocks.len() > 1 {
            return Ok(None);
        }
        let mut machine = dynamics.code.machine(level, tables);
        machine.load(&dynamics.code, parameters);
        let mut memories =
            Vec::from_iter(dynamics.memories.iter().zip(&start.histories).map(|(lagged, past)| {
                let oldest_first =
                    Vec::from_iter(lagged.weights.iter().rev().map(|&slot| machine.slot(slot)));
                (oldest_first, past.window(lagged.weights.len()))
            }));
        let mut step = MeanStep { dynamics, machine, quadrature, level, output: channel - states };
        let (mut carried, mut expected) = (start.states[1..].to_vec(), Vec::with_capacity(days));
        for day in 0..days {
            runtime.checkpoint()?;
            self.load_day(&mut step.machine, day);
            carried.extend(memories.iter().map(|(weights, past)| reduce::dot(level, weights, &past[day..])));
            let is_new = day > 0 && self.daily.get(day) != self.daily.get(day - 1);
            if (is_new || (day + 1).is_power_of_two()) && !step.is_affine(&carried) {
                return Ok(None);
            }
            (carried, _) = step.after(&carried);
            expected.extend(carried.pop());
            memories
                .iter_mut()
                .zip(carried.split_off(states - 1))
                .for_each(|((_, past), mean)| past.push(mean));
        }
        Ok(expected.iter().all(|mean| mean.is_finite()).then_some(expected))
    }
}
