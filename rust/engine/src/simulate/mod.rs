//! Paths of a tape whose inputs are normal shocks, and what is computed from them.
//!
//! State 0 of such a tape is the log of the price over its forward. A *channel* is a state after
//! a step or, counting on from the states, an output during it and then each value that is lagged.

mod affine;
mod european;
mod lags;
mod ratios;
mod record;
mod spread;
mod strikes;
mod walker;

pub use affine::Nodes;
pub use european::{Chain, ChainSums, Control, Vanilla};
pub use ratios::Fixings;
pub use record::Recording;
pub use spread::Spread;
pub(crate) use walker::{Plan, Walker};

use crate::Result;
use crate::error::ensure;
use crate::random::Sampling;
use crate::tape::{Code, Compiler, Graph, Instruction, Machine, Row, Slot, Snapshot, Source};
use crate::transition::Transition;

struct Memory {
    recall: Row,
    input: Row,
    weights: Vec<Slot>,
}

/// A transition compiled for simulation.
pub struct Dynamics {
    code: Code,
    /// For even and odd steps: old and new states swap rows rather than being copied.
    steps: [Vec<Instruction>; 2],
    /// Where the states are before an even and before an odd step.
    states: [Vec<Row>; 2],
    shocks: Vec<Row>,
    memories: Vec<Memory>,
    outputs: Vec<Row>,
}

impl Dynamics {
    pub fn compile(transition: &Transition) -> Result<Self> {
        let (mut graph, tape) = Graph::import(&transition.along_a_path()?)?;
        ensure!(tape.inputs > 0, Tape, "a simulation needs a shock");
        let leaves = [
            (Source::Input, tape.inputs),
            (Source::State, tape.states.len()),
            (Source::Recall, tape.memories.len()),
        ]
        .map(|(source, count)| graph.leaves(source, count));
        let mut compiler = Compiler::new(&graph, tape.parameters, 0, tape.tables);
        let [shocks, before, recalls] = leaves.map(|leaves| compiler.supplied(&leaves));

        let updates = tape.states.iter().map(|state| state.next);
        let roots = Vec::from_iter(
            updates.chain(tape.memories.iter().map(|memory| memory.input)).chain(tape.outputs),
        );
        let (even, mut after) = compiler.vector(&roots);
        let outputs = after.split_off(before.len() + recalls.len());
        let inputs = after.split_off(before.len());
        let swap = |row: Row| {
            let mut pairs = before.iter().zip(&after).chain(after.iter().zip(&before));
            pairs.find(|&(&from, _)| from == row).map_or(row, |(_, &to)| to)
        };
        let odd = even.iter().map(|instruction| instruction.with_rows(swap)).collect();
        let lagged = |k: usize| Memory {
            recall: recalls[k],
            input: inputs[k],
            weights: compiler.uniform(&tape.memories[k].weights),
        };
        let memories = (0..recalls.len()).map(lagged).collect();
        Ok(Self {
            code: compiler.finish(),
            steps: [even, odd],
            states: [before, after],
            shocks,
            memories,
            outputs,
        })
    }

    pub fn channels(&self) -> usize {
        self.states[0].len() + self.outputs.len() + self.memories.len()
    }
}

/// Dynamics with their numbers, and how to draw the paths.
pub struct Simulation<'a> {
    pub dynamics: &'a Dynamics,
    pub parameters: &'a [f64],
    /// For each day, the values of the last parameters. Empty where no parameter changes.
    pub daily: &'a [Vec<f64>],
    pub tables: &'a [Vec<f64>],
    pub start: &'a Snapshot,
    pub sampling: &'a Sampling,
    /// With it, a path whose state 1 passes this level ends at a price of zero, as it does once its
    /// variance has exploded. Without, such paths are an error unless they are few and stay finite.
    pub ceiling: Option<f64>,
}

impl Simulation<'_> {
    fn check(&self, steps: usize) -> Result<()> {
        let Self { dynamics, parameters, daily, tables, start, .. } = *self;
        dynamics.code.check(parameters, tables)?;
        ensure!(
            daily.is_empty()
                || daily.len() >= steps
                    && daily.iter().all(|day| day.len() == daily[0].len() && day.len() <= parameters.len()),
            Input,
            "the daily parameters must cover all {steps} days"
        );
        ensure!(
            self.ceiling.is_none() || dynamics.states[0].len() > 1,
            Input,
            "a ceiling needs a second state"
        );
        start.check(dynamics.states[0].len(), dynamics.memories.len())
    }

    /// Loads the parameters of a step, unless they are those of the step before.
    fn load_day(&self, machine: &mut Machine, step: usize) {
        let Some(today) = self.daily.get(step) else { return };
        if step == 0 || *today != self.daily[step - 1] {
            let lasting = &self.parameters[..self.parameters.len() - today.len()];
            machine.load(&self.dynamics.code, &[lasting, today].concat());
        }
    }
}
