//! The one way into the engine: GIL released, signals polled, errors mapped.

use std::sync::OnceLock;

use numpy::{IntoPyArray, PyArray1, PyArray2, PyArrayMethods, PyReadonlyArray1};
use pymodels_engine::simd::Level;
use pymodels_engine::{Error, Result, Runtime};
use pyo3::exceptions::{PyKeyboardInterrupt, PyMemoryError};
use pyo3::prelude::*;

pyo3::import_exception!(pymodels.errors, DeclarationError);
pyo3::import_exception!(pymodels.errors, InputError);
pyo3::import_exception!(pymodels.errors, LimitError);
pyo3::import_exception!(pymodels.errors, NumericalError);

fn python_error(error: Error) -> PyErr {
    let message = error.to_string();
    match error {
        Error::Tape(_) => DeclarationError::new_err(message),
        Error::Input(_) => InputError::new_err(message),
        Error::Limit(_) => LimitError::new_err(message),
        Error::Numerical(_) => NumericalError::new_err(message),
        Error::Memory(_) => PyMemoryError::new_err(message),
        Error::Interrupted => PyKeyboardInterrupt::new_err(message),
    }
}

fn level() -> PyResult<Level> {
    let Some(wanted) = std::env::var("PYMODELS_SIMD").ok().filter(|name| !name.is_empty()) else {
        return Ok(Level::best());
    };
    let levels = Level::available();
    levels.iter().copied().find(|level| level.name() == wanted).ok_or_else(|| {
        let names: Vec<_> = levels.iter().map(|level| level.name()).collect();
        InputError::new_err(format!("PYMODELS_SIMD is {wanted:?}; unset it or use one of {names:?}"))
    })
}

/// Whatever a signal handler raises meanwhile is what the call raises.
pub fn call<T: Send>(
    py: Python<'_>,
    threads: usize,
    work: impl FnOnce(&Runtime) -> Result<T> + Send,
) -> PyResult<T> {
    let level = level()?;
    let raised = OnceLock::new();
    let should_stop = || match Python::try_attach(|py| py.check_signals()) {
        Some(Err(error)) => {
            raised.get_or_init(|| error);
            true
        }
        Some(Ok(())) => false,
        // The interpreter is shutting down.
        None => true,
    };
    let result = py.detach(|| work(&Runtime::new(level, threads, &should_stop)));
    match raised.into_inner() {
        Some(error) => Err(error),
        None => result.map_err(python_error),
    }
}

/// A copy of a float64 vector, so that no other thread can change it while the GIL is released.
pub struct Floats(pub Vec<f64>);

impl<'py> FromPyObject<'_, 'py> for Floats {
    type Error = PyErr;

    fn extract(object: Borrowed<'_, 'py, PyAny>) -> PyResult<Self> {
        let array: PyReadonlyArray1<f64> = object.extract()?;
        let (view, mut copy) = (array.as_array(), Vec::new());
        copy.try_reserve_exact(view.len()).map_err(|_| python_error(Error::Memory(8 * view.len())))?;
        match view.as_slice() {
            Some(values) => copy.extend_from_slice(values),
            None => copy.extend(view.iter()),
        }
        Ok(Self(copy))
    }
}

pub fn vectors(columns: Vec<Floats>) -> Vec<Vec<f64>> {
    columns.into_iter().map(|column| column.0).collect()
}

pub type Vector = Py<PyArray1<f64>>;
pub type Matrix = Py<PyArray2<f64>>;

pub fn vector(py: Python<'_>, values: Vec<f64>) -> Vector {
    values.into_pyarray(py).unbind()
}

pub fn matrix(py: Python<'_>, values: Vec<f64>, rows: usize) -> PyResult<Matrix> {
    let columns = values.len().checked_div(rows).unwrap_or(0);
    Ok(values.into_pyarray(py).reshape([rows, columns])?.unbind())
}

/// Columns that are read side by side must not be cut to the shortest.
pub fn same_lengths(lengths: &[usize]) -> PyResult<()> {
    if lengths.windows(2).all(|pair| pair[0] == pair[1]) {
        return Ok(());
    }
    Err(InputError::new_err(format!("the columns have unequal lengths, {lengths:?}")))
}
