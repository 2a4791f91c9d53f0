//! A tape without memory, as a function of columns of inputs.

use super::{Code, Compiler, Graph, Id, Instruction, Row, Source, Tape};
use crate::Result;
use crate::error::ensure;
use crate::simd::{BLOCK, Level};

pub struct Formula {
    code: Code,
    list: Vec<Instruction>,
    inputs: Vec<Row>,
    outputs: Vec<Row>,
}

impl Formula {
    pub fn compile(tape: &Tape) -> Result<Self> {
        let (mut graph, roots) = Graph::import(tape)?;
        ensure!(tape.states.is_empty() && tape.memories.is_empty(), Tape, "a formula carries no state");
        Ok(Self::of(&mut graph, &roots, &roots.outputs))
    }

    pub(crate) fn of(graph: &mut Graph, tape: &Tape, outputs: &[Id]) -> Self {
        let leaves = graph.leaves(Source::Input, tape.inputs);
        let mut compiler = Compiler::new(graph, tape.parameters, 0, tape.tables);
        let inputs = compiler.supplied(&leaves);
        let (list, outputs) = compiler.vector(outputs);
        Self { code: compiler.finish(), list, inputs, outputs }
    }

    pub fn outputs(&self) -> usize {
        self.outputs.len()
    }

    /// Each output for each row of the columns; one row where there are no columns.
    pub fn evaluate(
        &self,
        level: Level,
        parameters: &[f64],
        tables: &[Vec<f64>],
        columns: &[Vec<f64>],
    ) -> Result<Vec<Vec<f64>>> {
        // The bindings copy the results once more.
        let length = column_length(columns, self.inputs.len())?;
        crate::limits::room_for(2 * length * self.outputs.len())?;
        let mut results = Vec::from_iter(self.outputs.iter().map(|_| Vec::with_capacity(length)));
        self.visit(level, parameters, tables, columns, |output, values| results[output].extend(values))?;
        Ok(results)
    }

    /// Shows `visit` each output's values, a block at a time.
    pub(crate) fn visit(
        &self,
        level: Level,
        parameters: &[f64],
        tables: &[Vec<f64>],
        columns: &[Vec<f64>],
        mut visit: impl FnMut(usize, &[f64]),
    ) -> Result<()> {
        self.code.check(parameters, tables)?;
        let length = column_length(columns, self.inputs.len())?;
        let mut machine = self.code.machine(level, tables);
        machine.load(&self.code, parameters);
        for first in (0..length).step_by(BLOCK) {
            let count = BLOCK.min(length - first);
            for (&row, column) in self.inputs.iter().zip(columns) {
                machine.row_mut(row)[..count].copy_from_slice(&column[first..first + count]);
            }
            machine.run(&self.list);
            for (output, &row) in self.outputs.iter().enumerate() {
                visit(output, &machine.row(row)[..count]);
            }
        }
        Ok(())
    }
}

pub(crate) fn column_length(columns: &[Vec<f64>], expected: usize) -> Result<usize> {
    let length = columns.first().map_or(1, Vec::len);
    ensure!(
        columns.len() == expected && columns.iter().all(|column| column.len() == length),
        Input,
        "expected {expected} columns of one length"
    );
    Ok(length)
}
