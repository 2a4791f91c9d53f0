//! Runs recurrences over observed days.
//!
//! Lanes are days. Only the operations that feed a recurrence back into itself run one day at a
//! time; everything before and after them runs on whole blocks.

use super::convolution::Convolution;
use crate::simd::BLOCK;
use crate::tape::{
    Compiler, History, Id, Instruction, Machine, Memory, Row, ScalarInstruction, Slot, Snapshot, Source,
    State, is_linear,
};
use crate::{Result, Runtime};

/// States and memories that advance together, each with the leaf that reads it.
pub struct Layer {
    /// The earliest source among the leaves.
    pub source: Source,
    pub states: Vec<(Id, State)>,
    pub memories: Vec<(Id, Memory)>,
}

struct Lagged {
    recall: Row,
    input: Row,
    start: Slot,
    weights: Vec<Slot>,
}

struct Stage {
    prepare: Vec<Instruction>,
    daily: Vec<ScalarInstruction>,
    is_linear: bool,
    states: Vec<(Row, Slot)>,
    memories: Vec<Lagged>,
}

pub struct Scan {
    inputs: Vec<Row>,
    stages: Vec<Stage>,
    finish: Vec<Instruction>,
    pub outputs: Vec<Row>,
}

impl Scan {
    /// A layer may read the layers before it.
    pub fn compile(compiler: &mut Compiler, inputs: &[Id], layers: &[Layer], outputs: &[Id]) -> Self {
        let inputs = compiler.supplied(inputs);
        let stages = layers.iter().map(|layer| Stage::compile(compiler, layer, outputs)).collect();
        let (finish, outputs) = compiler.vector(outputs);
        Self { inputs, stages, finish, outputs }
    }

    /// Shows `visit` the machine after each block of days, and returns the first layer's final
    /// state. That layer starts from `resume` if given. The columns must have one length.
    pub fn run(
        &self,
        runtime: &Runtime,
        machine: &mut Machine,
        columns: &[Vec<f64>],
        resume: Option<&Snapshot>,
        mut visit: impl FnMut(&Machine, usize),
    ) -> Result<Snapshot> {
        let mut convolutions: Vec<Vec<Convolution>> = Vec::new();
        for (index, stage) in self.stages.iter().enumerate() {
            let resume = resume.filter(|_| index == 0);
            for (k, &(row, start)) in stage.states.iter().enumerate() {
                *machine.cell(row, 0) = resume.map_or(machine.slot(start), |from| from.states[k]);
            }
            let begin = |(k, lagged): (usize, &Lagged)| {
                let presample = || History { recent: Vec::new(), earlier: machine.slot(lagged.start) };
                let history = resume.map_or_else(presample, |from| from.histories[k].clone());
                Convolution::new(lagged.weights.iter().map(|&slot| machine.slot(slot)), history)
            };
            convolutions.push(stage.memories.iter().enumerate().map(begin).collect());
        }
        let days = columns.first().map_or(0, Vec::len);
        for first in (0..days).step_by(BLOCK) {
            runtime.checkpoint()?;
            let count = BLOCK.min(days - first);
            for (&row, column) in self.inputs.iter().zip(columns) {
                machine.row_mut(row)[..count].copy_from_slice(&column[first..first + count]);
            }
            for (stage, convolutions) in self.stages.iter().zip(&mut convolutions) {
                stage.run(runtime, machine, convolutions, count);
            }
            machine.run(&self.finish);
            visit(machine, count);
            for &(row, _) in self.stages.iter().flat_map(|stage| &stage.states) {
                *machine.cell(row, 0) = *machine.cell(row, count);
            }
        }
        Ok(Snapshot {
            states: self.stages[0].states.iter().map(|&(row, _)| machine.row(row)[0]).collect(),
            histories: convolutions.swap_remove(0).into_iter().map(|done| done.history).collect(),
        })
    }
}

impl Stage {
    fn compile(compiler: &mut Compiler, layer: &Layer, outputs: &[Id]) -> Self {
        let updates: Vec<Id> = layer.states.iter().map(|(_, state)| state.next).collect();
        let lagged: Vec<Id> = layer.memories.iter().map(|(_, memory)| memory.input).collect();
        // The outputs' share of the work is done here too, so that common terms are computed once.
        let frontier = compiler.frontier(&[&updates, &lagged, outputs].concat(), layer.source);
        let (prepare, _) = compiler.vector(&frontier);

        let state_rows = compiler.supplied(&Vec::from_iter(layer.states.iter().map(|&(leaf, _)| leaf)));
        let recall_rows = compiler.supplied(&Vec::from_iter(layer.memories.iter().map(|&(leaf, _)| leaf)));
        let updates: Vec<(Id, Row)> = updates.into_iter().zip(state_rows.iter().copied()).collect();
        let (daily, input_rows) = compiler.sequential(&updates, &lagged);

        let starts = compiler.uniform(&Vec::from_iter(layer.states.iter().map(|(_, state)| state.start)));
        let memories = layer.memories.iter().enumerate().map(|(k, (_, memory))| Lagged {
            recall: recall_rows[k],
            input: input_rows[k],
            start: compiler.uniform(&[memory.start])[0],
            weights: compiler.uniform(&memory.weights),
        });
        Self {
            prepare,
            is_linear: is_linear(&daily),
            daily,
            memories: memories.collect(),
            states: state_rows.into_iter().zip(starts).collect(),
        }
    }

    fn run(&self, runtime: &Runtime, machine: &mut Machine, convolutions: &mut [Convolution], days: usize) {
        machine.run(&self.prepare);
        if self.memories.is_empty() {
            return match self.is_linear {
                true => machine.run_linear(&self.daily, days),
                false => machine.run_lanes(&self.daily, 0..days),
            };
        }
        for day in 0..days {
            for (lagged, convolution) in self.memories.iter().zip(&mut *convolutions) {
                *machine.cell(lagged.recall, day) = convolution.recall(runtime.level);
            }
            machine.run_lanes(&self.daily, day..day + 1);
            for (lagged, convolution) in self.memories.iter().zip(&mut *convolutions) {
                convolution.push(runtime.level, *machine.cell(lagged.input, day));
            }
        }
    }
}
