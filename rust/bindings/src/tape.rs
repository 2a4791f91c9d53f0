//! Tapes and snapshots from their Python form.

use pymodels_engine::tape::{self, History, Id, Memory, Node, Op, Snapshot, Source, State};
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedStr;

use crate::call::{DeclarationError, Floats, Matrix, call, matrix, vectors};

/// Mirrors `pymodels.compiler.tape.Tape`.
#[derive(FromPyObject)]
pub struct Tape {
    nodes: Vec<(PyBackedStr, Vec<Id>, f64)>,
    parameters: usize,
    inputs: usize,
    tables: usize,
    states: Vec<(Id, Id)>,
    memories: Vec<(Id, Id, Vec<Id>)>,
    averages: Vec<Id>,
    outputs: Vec<Id>,
    constraints: Vec<Id>,
}

fn node((name, args, number): (PyBackedStr, Vec<Id>, f64)) -> PyResult<Node> {
    let leaf = |source| Node::Leaf(source, number as u32);
    Ok(match &*name {
        "constant" => Node::Constant(number),
        "parameter" => leaf(Source::Parameter),
        "average" => leaf(Source::Average),
        "input" => leaf(Source::Input),
        "state" => leaf(Source::State),
        "recall" => leaf(Source::Recall),
        "lookup" => Node::Apply(Op::Lookup(number as u8), args),
        name => match Op::NAMED.iter().find(|(known, _)| *known == name) {
            Some(&(_, op)) => Node::Apply(op, args),
            None => {
                return Err(DeclarationError::new_err(format!(
                    "invalid tape: no operation is named {name:?}"
                )));
            }
        },
    })
}

impl Tape {
    pub fn convert(self) -> PyResult<tape::Tape> {
        Ok(tape::Tape {
            nodes: self.nodes.into_iter().map(node).collect::<PyResult<_>>()?,
            parameters: self.parameters,
            inputs: self.inputs,
            tables: self.tables,
            states: self.states.into_iter().map(|(start, next)| State { start, next }).collect(),
            memories: self
                .memories
                .into_iter()
                .map(|(input, start, weights)| Memory { input, start, weights })
                .collect(),
            averages: self.averages,
            outputs: self.outputs,
            constraints: self.constraints,
        })
    }
}

/// A lagged value's recent past, and its value before that.
#[derive(FromPyObject)]
struct Past {
    recent: Floats,
    earlier: f64,
}

#[derive(FromPyObject)]
pub struct Start {
    states: Vec<f64>,
    histories: Vec<Past>,
}

impl Start {
    pub fn snapshot(self) -> Snapshot {
        let history = |past: Past| History { recent: past.recent.0, earlier: past.earlier };
        Snapshot { states: self.states, histories: self.histories.into_iter().map(history).collect() }
    }
}

#[pyclass(frozen, module = "pymodels._engine")]
pub struct Formula(tape::Formula);

#[pymethods]
impl Formula {
    #[new]
    fn new(py: Python<'_>, tape: Tape) -> PyResult<Self> {
        let tape = tape.convert()?;
        call(py, 1, |_| tape::Formula::compile(&tape).map(Self))
    }

    fn evaluate(
        &self,
        py: Python<'_>,
        parameters: Vec<f64>,
        tables: Vec<Floats>,
        columns: Vec<Floats>,
    ) -> PyResult<Matrix> {
        let (tables, columns) = (vectors(tables), vectors(columns));
        let outputs = call(py, 1, |runtime| self.0.evaluate(runtime.level, &parameters, &tables, &columns))?;
        matrix(py, outputs.concat(), outputs.len())
    }
}
