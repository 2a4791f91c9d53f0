//! European values by the transform.

use numpy::{IntoPyArray, PyArray3, PyArrayMethods, PyReadonlyArray1};
use pymodels_engine::transform::{self, Accuracy, Domain, Target};
use pyo3::prelude::*;

use crate::call::{Floats, InputError, Matrix, call, matrix, same_lengths, vectors};
use crate::transition::Transition;

#[pyclass(frozen, module = "pymodels._engine")]
pub struct Day(transform::Day);

#[pymethods]
impl Day {
    #[new]
    fn new(py: Python<'_>, transition: Transition) -> PyResult<Self> {
        let transition = transition.convert()?;
        call(py, 1, |_| transform::Day::compile(&transition).map(Self))
    }
}

/// Mirrors `pymodels.runtime.transform.Walk`.
#[derive(FromPyObject)]
struct Walk {
    transition: Py<Day>,
    parameters: Vec<f64>,
    #[pyo3(from_py_with = tables)]
    tables: Vec<Vec<f64>>,
    last_score: Option<f64>,
    domain: String,
    measure: String,
    starts: Floats,
    threads: usize,
}

impl Walk {
    fn borrowed(&self) -> PyResult<transform::Walk<'_>> {
        let domain = match self.domain.as_str() {
            "constant" => Domain::Constant,
            "positive" => Domain::Positive,
            "probability" => Domain::Probability,
            "real" => Domain::Real,
            other => return Err(InputError::new_err(format!("no domain is named {other:?}"))),
        };
        Ok(transform::Walk {
            transition: &self.transition.get().0,
            parameters: &self.parameters,
            tables: &self.tables,
            last_score: self.last_score,
            domain,
            target: match self.measure.as_str() {
                "Q" => Target::Price,
                "P" => Target::LogReturn,
                other => return Err(InputError::new_err(format!("no measure is named {other:?}"))),
            },
            starts: &self.starts.0,
        })
    }
}

fn tables(tables: &Bound<'_, PyAny>) -> PyResult<Vec<Vec<f64>>> {
    tables.extract().map(vectors)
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

fn converted(horizons: Vec<Horizon>) -> Vec<transform::Horizon> {
    let day = |SpecialDay { day, settings }| transform::SpecialDay { day, settings };
    let horizon = |Horizon { days, special, tolerance }| transform::Horizon {
        days,
        special: special.into_iter().map(day).collect(),
        tolerance,
    };
    horizons.into_iter().map(horizon).collect()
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
        let (borrowed, horizons) = (walk.borrowed()?, converted(horizons));
        call(py, walk.threads, |runtime| {
            transform::Spectrum::new(runtime, &borrowed, &horizons, Accuracy { order, curvature })
        })
        .map(Self)
    }

    fn moved(&self, py: Python<'_>, walk: Walk) -> PyResult<Self> {
        let borrowed = walk.borrowed()?;
        call(py, walk.threads, |runtime| self.0.moved(runtime, &borrowed)).map(Self)
    }

    fn changes(
        &self,
        py: Python<'_>,
        walks: Vec<Walk>,
        horizons: Vec<Vec<Horizon>>,
        horizon: Indices,
        strike: Floats,
    ) -> PyResult<Matrix> {
        same_lengths(&[walks.len(), horizons.len()])?;
        let others =
            walks.iter().zip(horizons).map(|(walk, horizons)| Ok((walk.borrowed()?, converted(horizons))));
        let others = others.collect::<PyResult<Vec<_>>>()?;
        let curves: Vec<_> = horizon.0.into_iter().map(|horizon| (horizon, 0)).collect();
        let threads = walks.first().map_or(1, |walk| walk.threads);
        let found = call(py, threads, |runtime| self.0.changes(runtime, &others, &curves, &strike.0))?;
        matrix(py, found.concat(), found.len())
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
        same_lengths(&[horizon.0.len(), start.0.len()])?;
        let curves: Vec<_> = horizon.0.into_iter().zip(start.0).collect();
        let found = call(py, 1, |runtime| self.0.values(runtime, &curves, &strike.0, orders, wings))?;
        let parts =
            found.iter().flat_map(|row| (0..3).flat_map(|k| row.iter().map(move |one| one.deviations[k])));
        Ok(Estimates {
            values: matrix(py, found.iter().flatten().map(|one| one.value).collect(), orders)?,
            deviations: Vec::from_iter(parts).into_pyarray(py).reshape([orders, 3, curves.len()])?.unbind(),
        })
    }
}
