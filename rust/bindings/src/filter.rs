//! Filtering and estimation.

use pymodels_engine::filter;
use pymodels_engine::optimize::{self, Outcome};
use pyo3::prelude::*;

use crate::call::{Floats, InputError, Matrix, Vector, call, matrix, same_lengths, vector, vectors};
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
pub struct Search {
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
        let done = call(py, 1, |runtime| self.0.run(runtime, &parameters, &columns, resume.as_ref()))?;
        let histories = done.snapshot.histories.into_iter();
        let (recent, earlier) = histories.map(|past| (vector(py, past.recent), past.earlier)).unzip();
        let outputs = matrix(py, done.outputs.concat(), done.outputs.len())?;
        Ok(Filtered { outputs, states: done.snapshot.states, recent, earlier })
    }

    fn loglik(&self, py: Python<'_>, parameters: Vec<f64>, columns: Vec<Floats>) -> PyResult<f64> {
        let columns = vectors(columns);
        call(py, 1, |runtime| self.0.loglik(runtime, &parameters, &columns))
    }

    fn likelihood(&self, py: Python<'_>, parameters: Vec<f64>, columns: Vec<Floats>) -> PyResult<Likelihood> {
        let columns = vectors(columns);
        let at = call(py, 1, |runtime| self.0.likelihood(runtime, &parameters, &columns))?;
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
        let (free, columns) = (searches(free), vectors(columns));
        call(py, 1, |runtime| self.0.maximize(runtime, &start, &free, &columns, iterations)).map(Maximum::of)
    }
}

fn searches(free: Vec<Search>) -> Vec<optimize::Search> {
    let search =
        |Search { position: index, lower, upper, in_logs }| optimize::Search { index, lower, upper, in_logs };
    free.into_iter().map(search).collect()
}

impl Maximum {
    fn of(best: optimize::Maximum) -> Self {
        let optimize::Maximum { parameters, value: loglik, outcome, evaluations, binding } = best;
        let outcome = match outcome {
            Outcome::Converged => "converged",
            Outcome::BadStart => "bad start",
            Outcome::Stalled => "stalled",
            Outcome::IterationLimit => "iteration limit",
        };
        Self { parameters, loglik, outcome, evaluations, binding }
    }
}

/// Mirrors `pymodels.estimation.ascent.Height`.
#[derive(FromPyObject)]
struct Height {
    value: f64,
    gradient: Floats,
    curvature: Floats,
    constraints: Floats,
    constraint_slopes: Floats,
}

/// The same search, on a likelihood that Python puts together.
#[pyfunction]
pub fn maximize(
    likelihood: &Bound<'_, PyAny>,
    start: Vec<f64>,
    free: Vec<Search>,
    iterations: usize,
) -> PyResult<Maximum> {
    let (free, count, mut raised) = (searches(free), start.len(), None);
    if free.iter().any(|one| one.index >= count) {
        return Err(InputError::new_err("a free parameter is not among those given"));
    }
    let height = |parameters: &[f64]| -> PyResult<optimize::Likelihood> {
        let at: Height = likelihood.call1((parameters,))?.extract()?;
        same_lengths(&[count * count, at.gradient.0.len() * count, at.curvature.0.len()])?;
        same_lengths(&[count * at.constraints.0.len(), at.constraint_slopes.0.len()])?;
        Ok(optimize::Likelihood {
            value: at.value,
            gradient: at.gradient.0,
            outer_product: at.curvature.0,
            constraints: at.constraints.0,
            constraint_slopes: at.constraint_slopes.0,
        })
    };
    let mut objective = |parameters: &[f64]| {
        height(parameters).map_err(|error| {
            raised = Some(error);
            pymodels_engine::Error::Input(String::new())
        })
    };
    let found = optimize::maximize(&mut objective, &start, &free, iterations);
    found.map(Maximum::of).map_err(|error| raised.unwrap_or_else(|| InputError::new_err(error.to_string())))
}
