//! European values by the transform.

use numpy::{IntoPyArray, PyArray3, PyArrayMethods, PyReadonlyArray1};
use pymodels_engine::transform::{self, Accuracy, Domain, Target};
use pymodels_engine::{Engine, Result};
use pyo3::prelude::*;

use crate::call::{Floats, InputError, Matrix, call, matrix, vectors};
use crate::tape::Tape;

#[pyclass(frozen, module = "pymodels._engine")]
pub struct Transition(transform::Transition);

#[pymethods]
impl Transition {
    #[new]
    fn new(py: Python<'_>, tape: Tape) -> PyResult<Self> {
        let tape = tape.convert()?;
        call(py, 1, |_| transform::Transition::compile(&tape).map(Self))
    }
}

/// Mirrors `pymodels.runtime.transform.Walk`.
#[derive(FromPyObject)]
struct Walk {
    transition: Py<Transition>,
    parameters: Vec<f64>,
    tables: Vec<Floats>,
    last_score: Option<f64>,
    domain: String,
    measure: String,
    starts: Floats,
    threads: usize,
}

impl Walk {
    fn solve(
        self,
        py: Python<'_>,
        work: impl FnOnce(&dyn Engine, &transform::Walk) -> Result<transform::Spectrum> + Send,
    ) -> PyResult<Spectrum> {
        let domain = match self.domain.as_str() {
            "constant" => Domain::Constant,
            "positive" => Domain::Positive,
            "probability" => Domain::Probability,
            "real" => Domain::Real,
            other => return Err(InputError::new_err(format!("no domain is named {other:?}"))),
        };
        let walk = transform::Walk {
            transition: &self.transition.get().0,
            parameters: &self.parameters,
            tables: &vectors(self.tables),
            last_score: self.last_score,
            domain,
            target: if self.measure == "Q" { Target::Price } else { Target::LogReturn },
            starts: &self.starts.0,
        };
        call(py, self.threads, |engine| work(engine, &walk)).map(Spectrum)
    }
}

/// A copy of an int64 vector. A negative number becomes one that is out of any range.
struct Indices(Vec<usize>);

impl<'py> FromPyObject<'_, 'py> for Indices {
    type Error = PyErr;

    fn extract(object: Borrowed<'_, 'py, PyAny>) -> PyResult<Self> {
        let array: PyReadonlyArray1<i64> = object.extract()?;
        Ok(Self(array.as_array().iter().map(|&index| index as usize).collect()))
    }
}

/// These two mirror their namesakes in `pymodels.runtime.transform`.
#[derive(FromPyObject)]
struct SpecialDay {
    day: usize,
    settings: Vec<f64>,
}

#[derive(FromPyObject)]
struct Horizon {
    days: usize,
    special: Vec<SpecialDay>,
    tolerance: f64,
}

#[pyclass(frozen, get_all, module = "pymodels._engine")]
pub struct Estimates {
    /// By order and point.
    values: Matrix,
    /// By order, part and point.
    deviations: Py<PyArray3<f64>>,
}

#[pyclass(frozen, module = "pymodels._engine")]
pub struct Spectrum(transform::Spectrum);

#[pymethods]
impl Spectrum {
    #[new]
    #[pyo3(signature = (walk, horizons, *, order = 0, curvature = false))]
    fn new(
        py: Python<'_>,
        walk: Walk,
        horizons: Vec<Horizon>,
        order: usize,
        curvature: bool,
    ) -> PyResult<Self> {
        let day = |SpecialDay { day, settings }| transform::SpecialDay { day, settings };
        let horizon = |Horizon { days, special, tolerance }| transform::Horizon {
            days,
            special: special.into_iter().map(day).collect(),
            tolerance,
        };
        let horizons: Vec<_> = horizons.into_iter().map(horizon).collect();
        walk.solve(py, |engine, walk| engine.spectrum(walk, &horizons, Accuracy { order, curvature }))
    }

    fn moved(&self, py: Python<'_>, walk: Walk, rough: bool) -> PyResult<Self> {
        walk.solve(py, |engine, walk| engine.moved_spectrum(&self.0, walk, rough))
    }

    fn invert(
        &self,
        py: Python<'_>,
        horizon: Indices,
        start: Indices,
        strike: Floats,
        orders: usize,
        wings: bool,
    ) -> PyResult<Estimates> {
        let curves: Vec<_> = horizon.0.into_iter().zip(start.0).collect();
        let found = call(py, 1, |engine| engine.invert(&self.0, &curves, &strike.0, orders, wings))?;
        let parts =
            found.iter().flat_map(|row| (0..3).flat_map(|k| row.iter().map(move |one| one.deviations[k])));
        Ok(Estimates {
            values: matrix(py, found.iter().flatten().map(|one| one.value).collect(), orders)?,
            deviations: Vec::from_iter(parts).into_pyarray(py).reshape([orders, 3, curves.len()])?.unbind(),
        })
    }
}
