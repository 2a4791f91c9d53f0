//! Advances one block of paths, a day at a time.

use super::lags::{Convolution, Lagged};
use super::{Dynamics, Memory, Simulation};
use crate::error::ensure;
use crate::random::{Sampler, Stream};
use crate::simd::{BLOCK, Lanes, Level, kernel, math};
use crate::tape::{History, Machine};
use crate::{Result, Runtime, limits};

/// A path whose log price ends this far from the forward has been wrecked by its variance.
const RUIN: f64 = 50.0;
/// Heavy-tailed variances wreck the odd path at no cost to a price; more than this is an explosion.
const RUINED_SHARE: f64 = 1e-3;
/// What stands in for an output that overflowed on a path that has ended.
const HUGE: f64 = 1e100;

/// A simulation made ready for a horizon; threads share it.
pub(crate) struct Plan<'a> {
    simulation: &'a Simulation<'a>,
    runtime: &'a Runtime<'a>,
    sampler: Sampler<'a>,
    convolutions: Vec<Convolution>,
    pub steps: usize,
}

impl<'a> Plan<'a> {
    pub fn new(runtime: &'a Runtime<'a>, simulation: &'a Simulation<'a>, steps: usize) -> Result<Self> {
        let Simulation { dynamics, parameters, tables, start, sampling, .. } = simulation;
        simulation.check(steps)?;
        let sampler = Sampler::new(sampling, steps, dynamics.shocks.len())?;
        let mut machine = dynamics.code.machine(runtime.level, tables);
        machine.load(&dynamics.code, parameters);
        let convolution = |(memory, history): (&Memory, &History)| {
            let weights = Vec::from_iter(memory.weights.iter().map(|&slot| machine.slot(slot)));
            Convolution::new(runtime.level, &weights, &history.window(weights.len()), steps)
        };
        let convolutions = Vec::from_iter(dynamics.memories.iter().zip(&start.histories).map(convolution));
        let rows: usize = convolutions.iter().map(Convolution::rows).sum();
        ensure!(
            rows <= limits::LAGS,
            Limit,
            "the model's lags need too much memory over {steps} days; use fewer lags"
        );
        limits::room_for(rows * BLOCK * runtime.threads().min(sampling.blocks()))?;
        Ok(Self { simulation, runtime, sampler, convolutions, steps })
    }

    pub fn walker(&self) -> Walker<'_> {
        let Simulation { dynamics, parameters, tables, .. } = self.simulation;
        let mut machine = dynamics.code.machine(self.runtime.level, tables);
        machine.load(&dynamics.code, parameters);
        Walker {
            plan: self,
            dynamics,
            machine,
            stream: self.sampler.stream(self.runtime.level),
            lagged: self.convolutions.iter().map(Convolution::lagged).collect(),
            steps_taken: 0,
        }
    }

    /// Takes the total of what [`Walker::walk`] returned.
    pub fn check_ruin(&self, ruined: usize) -> Result<()> {
        let share = ruined as f64 / self.sampler.sampling.paths as f64;
        ensure!(
            share <= RUINED_SHARE || self.simulation.ceiling.is_some(),
            Numerical,
            "the variance exploded on {:.1}% of the paths within {} days",
            100.0 * share,
            self.steps
        );
        Ok(())
    }
}

pub(crate) struct Walker<'a> {
    plan: &'a Plan<'a>,
    dynamics: &'a Dynamics,
    machine: Machine<'a>,
    stream: Stream<'a>,
    lagged: Vec<Lagged>,
    steps_taken: usize,
}

impl Walker<'_> {
    /// Runs a block to the horizon, showing `visit` the walker and the days gone after each day.
    /// Returns the number of ruined paths.
    pub fn walk(&mut self, block: usize, mut visit: impl FnMut(&Self, usize)) -> Result<usize> {
        let Plan { simulation, runtime, steps, .. } = *self.plan;
        self.stream.begin(block);
        let mut ended = [false; BLOCK];
        for step in 0..steps {
            if step % 256 == 0 {
                runtime.checkpoint()?;
            }
            for (shock, &row) in self.dynamics.shocks.iter().enumerate() {
                self.stream.fill(step, shock, self.machine.row_mut(row));
            }
            self.step(runtime.level, step);
            if let Some(ceiling) = simulation.ceiling {
                self.absorb(ceiling, &mut ended);
            }
            visit(self, step + 1);
        }
        // A NaN or an infinity anywhere on a path stays in its log price.
        let log_prices = &self.channel(0)[..simulation.sampling.lanes(block)];
        let ruined = count_ruined(runtime.level, log_prices);
        ensure!(
            ruined == 0 || log_prices.iter().all(|x| x.is_finite()),
            Numerical,
            "the variance overflowed or turned negative within {steps} days"
        );
        Ok(ruined)
    }

    /// Takes the step that another walker has just taken, on those of its shocks.
    pub fn follow(&mut self, other: &Walker, shocks: &[usize]) {
        for (&row, &shock) in self.dynamics.shocks.iter().zip(shocks) {
            *self.machine.row_mut(row) = *other.machine.row(other.dynamics.shocks[shock]);
        }
        self.step(self.plan.runtime.level, other.steps_taken - 1);
    }

    fn step(&mut self, level: Level, step: usize) {
        let Plan { simulation, convolutions, .. } = self.plan;
        if step == 0 {
            for (&row, &value) in self.dynamics.states[0].iter().zip(&simulation.start.states) {
                self.machine.row_mut(row).fill(value);
            }
        }
        simulation.load_day(&mut self.machine, step);
        for ((memory, shared), lagged) in
            self.dynamics.memories.iter().zip(convolutions).zip(&mut self.lagged)
        {
            shared.recall(level, lagged, step, self.machine.row_mut(memory.recall));
        }
        self.machine.run(&self.dynamics.steps[step % 2]);
        for (memory, lagged) in self.dynamics.memories.iter().zip(&mut self.lagged) {
            lagged.push(step, self.machine.row(memory.input));
        }
        self.steps_taken = step + 1;
    }

    /// Holds the paths that had ended before this step where they were, and notes those that end now.
    fn absorb(&mut self, ceiling: f64, ended: &mut [bool; BLOCK]) {
        let [after, before] = [0, 1].map(|back| &self.dynamics.states[(self.steps_taken + back) % 2]);
        let lanes = Vec::from_iter((0..BLOCK).filter(|&lane| ended[lane]));
        for (k, (&new, &old)) in after.iter().zip(before).enumerate() {
            for &lane in &lanes {
                self.machine.row_mut(new)[lane] =
                    if k == 0 { -2.0 * RUIN } else { self.machine.row(old)[lane] };
            }
        }
        let (log_prices, levels) = (self.machine.row(after[0]), self.machine.row(after[1]));
        let mut has_ended = false;
        for ((ended, &log_price), &level) in ended.iter_mut().zip(log_prices).zip(levels) {
            *ended |= (level > ceiling) | (log_price < -RUIN);
            has_ended |= *ended;
        }
        for &row in self.dynamics.outputs.iter().filter(|_| has_ended) {
            for (value, _) in self.machine.row_mut(row).iter_mut().zip(&*ended).filter(|(_, ended)| **ended) {
                *value = if value.is_finite() { *value } else { HUGE };
            }
        }
    }

    pub fn channel(&self, channel: usize) -> &Lanes {
        let Dynamics { states, outputs, memories, .. } = self.dynamics;
        let states = &states[self.steps_taken % 2];
        let lagged = || &memories[channel - states.len() - outputs.len()].input;
        self.machine
            .row(*states.get(channel).or_else(|| outputs.get(channel - states.len())).unwrap_or_else(lagged))
    }

    /// The normal behind the last day's return.
    pub fn shock(&self) -> &Lanes {
        self.machine.row(self.dynamics.shocks[0])
    }
}

kernel! {
    /// `out = exp(slope x + offset)`.
    pub(super) fn exp_of(out: &mut [f64], x: &[f64], slope: f64, offset: f64) {
        for (out, &x) in out.iter_mut().zip(x) {
            *out = math::exp::<FMA>(math::mul_add::<FMA>(slope, x, offset));
        }
    }
}

kernel! {
    fn count_ruined(log_prices: &[f64]) -> usize {
        log_prices.iter().filter(|x| x.is_nan() | (x.abs() > RUIN)).count()
    }
}
