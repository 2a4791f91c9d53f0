//! Advances one block of paths, a day at a time.

use super::{Dynamics, Simulation};
use crate::error::ensure;
use crate::random::{Sampler, Stream};
use crate::simd::{Aligned, BLOCK, Lanes, Level, kernel, math, reduce};
use crate::tape::Machine;
use crate::{Result, Runtime, limits};

/// A path whose log price ends this far from the forward has been wrecked by its variance.
const RUIN: f64 = 50.0;
/// Heavy-tailed variances wreck the odd path at no cost to a price; more than this is an explosion.
const RUINED_SHARE: f64 = 1e-3;
/// What stands in for an output that overflowed on a path that has ended.
const HUGE: f64 = 1e100;

/// A memory's part that all paths share.
struct Convolution {
    /// What the observed past adds on each simulated day.
    past: Vec<f64>,
    /// The weights that reach simulated days, oldest first, twice over to serve a ring buffer.
    ring_weights: Vec<f64>,
}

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
        let ring_rows: usize = dynamics.memories.iter().map(|lagged| lagged.weights.len().min(steps)).sum();
        ensure!(
            ring_rows <= limits::LAGS,
            Limit,
            "the model's lags need too much memory over {steps} days; use fewer lags"
        );
        limits::room_for(ring_rows * BLOCK * runtime.threads().min(sampling.blocks()))?;
        let mut machine = dynamics.code.machine(runtime.level, tables);
        machine.load(&dynamics.code, parameters);
        let convolutions = dynamics.memories.iter().zip(&start.histories).map(|(lagged, history)| {
            let lags = lagged.weights.len();
            let oldest_first: Vec<f64> =
                lagged.weights.iter().rev().map(|&slot| machine.slot(slot)).collect();
            let window = history.window(lags);
            Convolution {
                past: (0..steps)
                    .map(|step| reduce::dot(runtime.level, &oldest_first, &window[step.min(lags)..]))
                    .collect(),
                ring_weights: oldest_first[lags - lags.min(steps)..].repeat(2),
            }
        });
        Ok(Self { simulation, runtime, sampler, convolutions: convolutions.collect(), steps })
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
            rings: self
                .convolutions
                .iter()
                .map(|shared| vec![Aligned::ZERO; shared.ring_weights.len() / 2])
                .collect(),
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
    rings: Vec<Vec<Aligned>>,
    steps_taken: usize,
}

impl Walker<'_> {
    /// Runs a block to the horizon, showing `visit` the walker and the days gone after each day.
    /// Returns the number of ruined paths.
    pub fn walk(&mut self, block: usize, mut visit: impl FnMut(&Self, usize)) -> Result<usize> {
        let Plan { simulation, runtime, steps, .. } = *self.plan;
        self.stream.begin(block);
        for (&row, &value) in self.dynamics.states[0].iter().zip(&simulation.start.states) {
            self.machine.row_mut(row).fill(value);
        }
        let mut ended = [false; BLOCK];
        for step in 0..steps {
            if step % 256 == 0 {
                runtime.checkpoint()?;
            }
            simulation.load_day(&mut self.machine, step);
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

    fn step(&mut self, level: Level, step: usize) {
        for (shock, &row) in self.dynamics.shocks.iter().enumerate() {
            self.stream.fill(step, shock, self.machine.row_mut(row));
        }
        for ((lagged, shared), ring) in
            self.dynamics.memories.iter().zip(&self.plan.convolutions).zip(&self.rings)
        {
            let weights = &shared.ring_weights[ring.len() - step % ring.len()..];
            reduce::combine(
                level,
                self.machine.row_mut(lagged.recall),
                shared.past[step],
                weights,
                &ring[..step.min(ring.len())],
            );
        }
        self.machine.run(&self.dynamics.steps[step % 2]);
        for (lagged, ring) in self.dynamics.memories.iter().zip(&mut self.rings) {
            let slot = step % ring.len();
            ring[slot].0 = *self.machine.row(lagged.input);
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
        let states = &self.dynamics.states[self.steps_taken % 2];
        self.machine
            .row(*states.get(channel).unwrap_or_else(|| &self.dynamics.outputs[channel - states.len()]))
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
