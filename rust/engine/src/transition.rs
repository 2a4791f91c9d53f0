//! What one step of a model puts out: all that simulation, the transform and the lattice know of it.

use crate::error::ensure;
use crate::simd::Level;
use crate::tape::{Formula, Id, Node, Op, Source, State, Tape};
use crate::{Result, Runtime, limits};

/// Where each quantity is among a tape's outputs. A tape leaves out those that its user does not read.
#[derive(Debug, Clone, Default)]
pub struct Outputs {
    /// The change in the log of the price over its forward.
    pub log_return: usize,
    /// That of the branch taken, where it is chosen by its number and not drawn.
    pub chance: Option<usize>,
    /// What is taken off the normal to give the score of the shock that the recursion sees.
    pub shift: Option<usize>,
    pub variance: Option<usize>,
    pub next_variance: Option<usize>,
    pub next_states: Vec<usize>,
    /// Any others, such as observed columns.
    pub further: Vec<usize>,
}

/// A step from a state and normal draws to weighted returns and next states, under one measure.
///
/// For paths the tape carries its own states and lags, and its inputs are normals. For a [`Quadrature`] it
/// has neither: its inputs are the return's normal, the number of a branch, and then the state.
#[derive(Debug, Clone)]
pub struct Transition {
    pub tape: Tape,
    pub outputs: Outputs,
    /// The ways in which one normal can become a return.
    pub branches: usize,
    /// The inputs that are further normals, and that reach the return or the next state.
    pub draws: Vec<usize>,
}

impl Transition {
    /// The tape with these of its outputs alone.
    pub(crate) fn giving(&self, places: impl IntoIterator<Item = usize>) -> Result<Tape> {
        let outputs: Option<Vec<Id>> =
            places.into_iter().map(|at| self.tape.outputs.get(at).copied()).collect();
        ensure!(outputs.is_some(), Tape, "a transition names an output that its tape lacks");
        Ok(Tape { outputs: outputs.unwrap_or_default(), ..self.tape.clone() })
    }

    /// The tape of a path: the log price is its first state, and the variances and `further` its outputs.
    pub(crate) fn along_a_path(&self) -> Result<Tape> {
        let Outputs { log_return, variance, next_variance, further, .. } = &self.outputs;
        let mut tape = self
            .giving([log_return].into_iter().chain(variance).chain(next_variance).chain(further).copied())?;
        let change = tape.outputs.remove(0);
        for node in &mut tape.nodes {
            if let Node::Leaf(Source::State, number) = node {
                *number = number.saturating_add(1);
            }
        }
        // Added term by term, the drift and the noise each take one fused instruction.
        let terms = match tape.nodes.get(change as usize) {
            Some(Node::Apply(Op::Add, terms)) => terms.clone(),
            _ => vec![change],
        };
        let start = tape.nodes.len() as Id;
        tape.nodes.extend([Node::Constant(0.0), Node::Leaf(Source::State, 0)]);
        for term in terms {
            tape.nodes.push(Node::Apply(Op::Add, vec![tape.nodes.len() as Id - 1, term]));
        }
        tape.states.insert(0, State { start, next: tape.nodes.len() as Id - 1 });
        Ok(tape)
    }
}

/// A transition that is evaluated at chosen states and normals, for the transform and the lattice.
pub struct Quadrature {
    pub(crate) transition: Transition,
    formula: Formula,
}

impl Quadrature {
    pub fn compile(transition: &Transition) -> Result<Self> {
        let Transition { tape, outputs, branches, .. } = transition;
        ensure!(tape.inputs > 2 && *branches > 0, Tape, "a quadrature needs a normal, a branch and a state");
        let optional = [outputs.chance, outputs.shift, outputs.variance, outputs.next_variance];
        let named = optional.into_iter().flatten().chain(outputs.next_states.iter().copied());
        transition.giving(named.chain([outputs.log_return]))?;
        Ok(Self { transition: transition.clone(), formula: Formula::compile(tape)? })
    }

    /// Each output of one branch. `columns` are the tape's inputs, of which this fills in the branch's.
    pub fn outcomes(
        &self,
        level: Level,
        parameters: &[f64],
        tables: &[Vec<f64>],
        branch: usize,
        columns: &mut [Vec<f64>],
    ) -> Result<Vec<Vec<f64>>> {
        ensure!(columns.len() == self.transition.tape.inputs, Input, "a quadrature needs all its columns");
        columns[1] = vec![branch as f64; columns[0].len()];
        self.formula.evaluate(level, parameters, tables, columns)
    }

    /// Each output, with the branches one after the other. `columns` leave out the branch's.
    pub fn all_outcomes(
        &self,
        runtime: &Runtime,
        parameters: &[f64],
        tables: &[Vec<f64>],
        mut columns: Vec<Vec<f64>>,
    ) -> Result<Vec<Vec<f64>>> {
        let (branches, rows) = (self.transition.branches, columns.first().map_or(0, Vec::len));
        limits::room_for(branches.saturating_mul(rows).saturating_mul(self.transition.tape.outputs.len()))?;
        columns.insert(columns.len().min(1), Vec::new());
        let mut found = self.outcomes(runtime.level, parameters, tables, 0, &mut columns)?;
        for branch in 1..branches {
            runtime.checkpoint()?;
            let more = self.outcomes(runtime.level, parameters, tables, branch, &mut columns)?;
            found.iter_mut().zip(more).for_each(|(all, more)| all.extend(more));
        }
        Ok(found)
    }
}
