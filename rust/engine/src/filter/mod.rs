//! Filtering observed data: variances, the likelihood, its exact scores and its maximum.

mod convolution;
mod scan;
mod tangent;

use crate::error::ensure;
use crate::optimize::{self, Likelihood, Maximum, Search};
use crate::simd::reduce;
use crate::tape::{Code, Compiler, Formula, Graph, Id, Machine, Slot, Snapshot, Source, Tape, column_length};
use crate::{Result, Runtime, limits};
use scan::Scan;

/// A scan with what it needs before the first day.
struct Pass {
    code: Code,
    averages: Formula,
    scan: Scan,
}

impl Pass {
    fn load(
        &self,
        runtime: &Runtime,
        machine: &mut Machine,
        parameters: &[f64],
        columns: &[Vec<f64>],
    ) -> Result<()> {
        let mut means = vec![0.0; self.averages.outputs()];
        self.averages.visit(runtime.level, parameters, &[], columns, |k, values| {
            means[k] += reduce::sum(runtime.level, values) / columns[0].len() as f64;
        })?;
        machine.load(&self.code, &[parameters, &means].concat());
        Ok(())
    }
}

/// A compiled tape whose inputs are data and whose first output is a day's log-likelihood.
pub struct Filter {
    values: Pass,
    scores: Pass,
    estimated: usize,
    inputs: usize,
    states: usize,
    memories: usize,
    /// Each constraint's value, then for each parameter each constraint's derivative.
    constraints: Vec<Slot>,
}

pub struct Filtered {
    /// Each output on each day.
    pub outputs: Vec<Vec<f64>>,
    pub snapshot: Snapshot,
}

impl Filter {
    /// The first `estimated` parameters get scores.
    pub fn compile(tape: &Tape, estimated: usize) -> Result<Self> {
        let (mut graph, tape) = Graph::import(tape)?;
        ensure!(tape.tables == 0, Tape, "a filter cannot differentiate a table");
        ensure!(tape.inputs > 0 && !tape.outputs.is_empty(), Tape, "a filter needs an input and an output");
        ensure!(estimated <= tape.parameters, Tape, "more parameters are estimated than exist");
        let work = estimated * graph.len();
        ensure!(
            work <= limits::DIFFERENTIATED_NODES,
            Limit,
            "the model's parameters times its operations come to {work} and the limit is {}; use fewer lags",
            limits::DIFFERENTIATED_NODES
        );
        let inputs = graph.leaves(Source::Input, tape.inputs);
        let values = tangent::values(&mut graph, &tape);
        let tangents = tangent::differentiate(&mut graph, &tape, estimated);
        let layers = [values, tangents.layer];

        let mut pass = |layers: &[scan::Layer], averages: &[Id], outputs: &[Id], uniform: &[Id]| {
            let formula = Formula::of(&mut graph, &tape, averages);
            let mut compiler = Compiler::new(&graph, tape.parameters, averages.len(), 0);
            let scan = Scan::compile(&mut compiler, &inputs, layers, outputs);
            let slots = compiler.uniform(uniform);
            (Pass { code: compiler.finish(), averages: formula, scan }, slots)
        };
        let (values, _) = pass(&layers[..1], &tape.averages, &tape.outputs, &[]);
        let outputs = [&tape.outputs[..1], &tangents.scores].concat();
        let constraints = [tape.constraints.clone(), tangents.constraints.concat()].concat();
        let (scores, constraints) = pass(&layers, &tangents.averages, &outputs, &constraints);
        let (inputs, states, memories) = (tape.inputs, tape.states.len(), tape.memories.len());
        Ok(Self { values, scores, estimated, inputs, states, memories, constraints })
    }

    /// Starts from `resume` if given, else from the tape's start values.
    pub fn run(
        &self,
        runtime: &Runtime,
        parameters: &[f64],
        columns: &[Vec<f64>],
        resume: Option<&Snapshot>,
    ) -> Result<Filtered> {
        column_length(columns, self.inputs)?;
        resume.map_or(Ok(()), |snapshot| snapshot.check(self.states, self.memories))?;
        let pass = &self.values;
        let mut machine = pass.code.machine(runtime.level, &[]);
        pass.load(runtime, &mut machine, parameters, columns)?;
        let mut outputs = vec![Vec::with_capacity(columns[0].len()); pass.scan.outputs.len()];
        let snapshot = pass.scan.run(runtime, &mut machine, columns, resume, |machine, days| {
            for (output, &row) in outputs.iter_mut().zip(&pass.scan.outputs) {
                output.extend(&machine.row(row)[..days]);
            }
        })?;
        Ok(Filtered { outputs, snapshot })
    }

    /// The log-likelihood alone, which takes a fraction of the time.
    pub fn loglik(&self, runtime: &Runtime, parameters: &[f64], columns: &[Vec<f64>]) -> Result<f64> {
        let (pass, mut total) = (&self.values, 0.0);
        column_length(columns, self.inputs)?;
        let mut machine = pass.code.machine(runtime.level, &[]);
        pass.load(runtime, &mut machine, parameters, columns)?;
        pass.scan.run(runtime, &mut machine, columns, None, |machine, days| {
            total += reduce::sum(runtime.level, &machine.row(pass.scan.outputs[0])[..days]);
        })?;
        Ok(total)
    }

    pub fn likelihood(
        &self,
        runtime: &Runtime,
        parameters: &[f64],
        columns: &[Vec<f64>],
    ) -> Result<Likelihood> {
        self.likelihood_on(runtime, &mut self.scores.code.machine(runtime.level, &[]), parameters, columns)
    }

    pub fn maximize(
        &self,
        runtime: &Runtime,
        start: &[f64],
        free: &[Search],
        columns: &[Vec<f64>],
        iterations: usize,
    ) -> Result<Maximum> {
        column_length(columns, self.inputs)?;
        self.scores.code.check(start, &[])?;
        ensure!(free.iter().all(|one| one.index < self.estimated), Input, "a free parameter has no score");
        let mut machine = self.scores.code.machine(runtime.level, &[]);
        let mut likelihood = |at: &[f64]| self.likelihood_on(runtime, &mut machine, at, columns);
        optimize::maximize(&mut likelihood, start, free, iterations)
    }

    fn likelihood_on(
        &self,
        runtime: &Runtime,
        machine: &mut Machine,
        parameters: &[f64],
        columns: &[Vec<f64>],
    ) -> Result<Likelihood> {
        let (pass, count, level) = (&self.scores, self.estimated, runtime.level);
        pass.load(runtime, machine, parameters, columns)?;
        let mut sums = vec![0.0; 1 + count];
        let mut outer_product = vec![0.0; count * count];
        pass.scan.run(runtime, machine, columns, None, |machine, days| {
            let output = |k: usize| &machine.row(pass.scan.outputs[k])[..days];
            for (k, sum) in sums.iter_mut().enumerate() {
                *sum += reduce::sum(level, output(k));
            }
            for i in 0..count {
                for j in 0..=i {
                    outer_product[i * count + j] += reduce::dot(level, output(1 + i), output(1 + j));
                    outer_product[j * count + i] = outer_product[i * count + j];
                }
            }
        })?;
        let mut constraints: Vec<f64> = self.constraints.iter().map(|&slot| machine.slot(slot)).collect();
        let constraint_slopes = constraints.split_off(constraints.len() / (1 + count));
        Ok(Likelihood {
            value: sums.remove(0),
            gradient: sums,
            outer_product,
            constraints,
            constraint_slopes,
        })
    }
}
