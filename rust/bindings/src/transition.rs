//! A model's step, as `pymodels.compiler.layouts` describes it.

use pymodels_engine::transition;
use pyo3::prelude::*;

use crate::call::{Floats, Matrix, call, matrix, vectors};
use crate::tape::Tape;

#[derive(FromPyObject)]
struct Outputs {
    log_return: usize,
    chance: Option<usize>,
    shift: Option<usize>,
    variance: Option<usize>,
    next_variance: Option<usize>,
    next_states: Vec<usize>,
    further: Vec<usize>,
}

#[derive(FromPyObject)]
pub struct Transition {
    tape: Tape,
    outputs: Outputs,
    branches: usize,
    draws: Vec<usize>,
}

impl Transition {
    pub fn convert(self) -> PyResult<transition::Transition> {
        let Outputs { log_return, chance, shift, variance, next_variance, next_states, further } =
            self.outputs;
        let outputs =
            transition::Outputs { log_return, chance, shift, variance, next_variance, next_states, further };
        Ok(transition::Transition {
            tape: self.tape.convert()?,
            outputs,
            branches: self.branches,
            draws: self.draws,
        })
    }
}

#[pyclass(frozen, module = "pymodels._engine")]
pub struct Quadrature(transition::Quadrature);

#[pymethods]
impl Quadrature {
    #[new]
    fn new(py: Python<'_>, transition: Transition) -> PyResult<Self> {
        let transition = transition.convert()?;
        call(py, 1, |_| transition::Quadrature::compile(&transition).map(Self))
    }

    /// A row an output, with the branches one after the other. `columns` are the normal and the state.
    fn outcomes(
        &self,
        py: Python<'_>,
        parameters: Vec<f64>,
        tables: Vec<Floats>,
        columns: Vec<Floats>,
    ) -> PyResult<Matrix> {
        let (tables, columns) = (vectors(tables), vectors(columns));
        let outputs = call(py, 1, |runtime| self.0.all_outcomes(runtime, &parameters, &tables, columns))?;
        matrix(py, outputs.concat(), outputs.len())
    }
}
