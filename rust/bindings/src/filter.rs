//! Filtering and estimation.

use pymodels_engine::filter;
use pymodels_engine::optimize::{self, Outcome};
use pyo3::prelude::*;

use crate::call::{Floats, Matrix, Vector, call, matrix, vector, vectors};
use crate::tape::{Start, Tape};

#[pyclass(frozen, get_all, module = "pymodels._engine")]
pub struct Filtered {
    outputs: Matrix,
    states: Vec<f64>,
    recent: Vec<Vector>,
    earlier: Vec<f64>,
}

#[pyclass(frozen, get_all, module = "pymodels._engine")]
pub struct Likelihood {
    value: f64,
    gradient: Vector,
    outer_product: Matrix,
}

#[pyclass(frozen, get_all, module = "pymodels._engine")]
pub struct Maximum {
    parameters: Vec<f64>,
    loglik: f64,
    outcome: &'static str,
    evaluations: usize,
    binding: Vec<usize>,
}

#[derive(FromPyObject)]
struct Search {
    position: usize,
    lower: f64,
    upper: f64,
    in_logs: bool,
}

#[pyclass(frozen, module = "pymodels._engine")]
pub struct Filter(filter::Filter);

#[pymethods]
impl Filter {
    #[new]
    fn new(py: Python<'_>, tape: Tape, estimated: usize) -> PyResult<Self> {
        let tape = tape.convert()?;
        call(py, 1, |_| filter::Filter::compile(&tape, estimated).map(Self))
    }

    fn run(
        &self,
        py: Python<'_>,
        parameters: Vec<f64>,
        columns: Vec<Floats>,
        resume: Option<Start>,
    ) -> PyResult<Filtered> {
        let (columns, resume) = (vectors(columns), resume.map(Start::snapshot));
        let done = call(py, 1, |engine| engine.filter(&self.0, &parameters, &columns, resume.as_ref()))?;
        let histories = done.snapshot.histories.into_iter();
        let (recent, earlier) = histories.map(|past| (vector(py, past.recent), past.earlier)).unzip();
        let outputs = matrix(py, done.outputs.concat(), done.outputs.len())?;
        Ok(Filtered { outputs, states: done.snapshot.states, recent, earlier })
    }

    fn likelihood(&self, py: Python<'_>, parameters: Vec<f64>, columns: Vec<Floats>) -> PyResult<Likelihood> {
        let columns = vectors(columns);
        let at = call(py, 1, |engine| engine.likelihood(&self.0, &parameters, &columns))?;
        let outer_product = matrix(py, at.outer_product, at.gradient.len())?;
        Ok(Likelihood { value: at.value, gradient: vector(py, at.gradient), outer_product })
    }

    fn maximize(
        &self,
        py: Python<'_>,
        start: Vec<f64>,
        free: Vec<Search>,
        columns: Vec<Floats>,
        iterations: usize,
    ) -> PyResult<Maximum> {
        let search = |Search { position: index, lower, upper, in_logs }| optimize::Search {
            index,
            lower,
            upper,
            in_logs,
        };
        let (free, columns) = (Vec::from_iter(free.into_iter().map(search)), vectors(columns));
        let best = call(py, 1, |engine| engine.maximize(&self.0, &start, &free, &columns, iterations))?;
        let optimize::Maximum { parameters, value: loglik, outcome, evaluations, binding } = best;
        let outcome = match outcome {
            Outcome::Converged => "converged",
            Outcome::BadStart => "bad start",
            Outcome::Stalled => "stalled",
            Outcome::IterationLimit => "iteration limit",
        };
        Ok(Maximum { parameters, loglik, outcome, evaluations, binding })
    }
}
