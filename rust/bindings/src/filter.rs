//! Filtering and estimation.

use numpy::{IntoPyArray, PyArray1};
use pymodels_engine::filter::{self, Outcome, Search};
use pyo3::prelude::*;

use crate::call::{Floats, Matrix, call, matrix, vectors};
use crate::tape::{PySnapshot, Tape, snapshot};

type Vector<'py> = Bound<'py, PyArray1<f64>>;
type Filtered<'py> = (Matrix<'py>, Vec<f64>, Vec<(Vector<'py>, f64)>);
type Maximum = (Vec<f64>, f64, &'static str, usize, Vec<usize>);

#[pyclass(frozen, module = "pymodels._engine")]
pub struct Filter(filter::Filter);

#[pymethods]
impl Filter {
    #[new]
    fn new(py: Python<'_>, tape: Tape, estimated: usize) -> PyResult<Self> {
        let tape = tape.convert()?;
        call(py, 1, |_| filter::Filter::compile(&tape, estimated).map(Self))
    }

    fn run<'py>(
        &self,
        py: Python<'py>,
        parameters: Vec<f64>,
        columns: Vec<Floats>,
        resume: Option<PySnapshot>,
    ) -> PyResult<Filtered<'py>> {
        let (columns, resume) = (vectors(columns), resume.map(snapshot));
        let done = call(py, 1, |engine| engine.filter(&self.0, &parameters, &columns, resume.as_ref()))?;
        let histories = done
            .snapshot
            .histories
            .into_iter()
            .map(|history| (history.recent.into_pyarray(py), history.earlier));
        Ok((
            matrix(py, done.outputs.concat(), done.outputs.len())?,
            done.snapshot.states,
            histories.collect(),
        ))
    }

    fn likelihood<'py>(
        &self,
        py: Python<'py>,
        parameters: Vec<f64>,
        columns: Vec<Floats>,
    ) -> PyResult<(f64, Vector<'py>, Matrix<'py>)> {
        let columns = vectors(columns);
        let at = call(py, 1, |engine| engine.likelihood(&self.0, &parameters, &columns))?;
        let outer_product = matrix(py, at.outer_product, at.gradient.len())?;
        Ok((at.value, at.gradient.into_pyarray(py), outer_product))
    }

    fn maximize(
        &self,
        py: Python<'_>,
        start: Vec<f64>,
        free: Vec<(usize, f64, f64, bool)>,
        columns: Vec<Floats>,
        iterations: usize,
    ) -> PyResult<Maximum> {
        let free = Vec::from_iter(free.into_iter().map(|(index, lower, upper, in_logs)| Search {
            index,
            lower,
            upper,
            in_logs,
        }));
        let columns = vectors(columns);
        let best = call(py, 1, |engine| engine.maximize(&self.0, &start, &free, &columns, iterations))?;
        let outcome = match best.outcome {
            Outcome::Converged => "converged",
            Outcome::BadStart => "bad start",
            Outcome::Stalled => "stalled",
            Outcome::IterationLimit => "iteration limit",
        };
        Ok((best.parameters, best.value, outcome, best.evaluations, best.binding))
    }
}
