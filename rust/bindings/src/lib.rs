//! `pymodels._engine`: conversions only. Its Python face is `pymodels/_engine.pyi`.

mod call;
mod filter;
mod lattice;
mod simulate;
mod tape;

use numpy::{IntoPyArray, PyArray1};
use pymodels_engine::simd::Level;
use pymodels_engine::{black, limits, random};
use pyo3::prelude::*;

use call::Floats;

type Elementwise = fn(f64, f64, f64, bool) -> f64;

fn elementwise<'py>(
    py: Python<'py>,
    function: Elementwise,
    [strike, third, sign]: [Floats; 3],
) -> Bound<'py, PyArray1<f64>> {
    let rows = strike.0.into_iter().zip(third.0).zip(sign.0);
    let values: Vec<f64> =
        py.detach(|| rows.map(|((strike, third), sign)| function(1.0, strike, third, sign > 0.0)).collect());
    values.into_pyarray(py)
}

/// On a forward of 1.
#[pyfunction]
fn black_price(py: Python<'_>, strike: Floats, total_vol: Floats, sign: Floats) -> Bound<'_, PyArray1<f64>> {
    elementwise(py, black::price, [strike, total_vol, sign])
}

/// On a forward of 1.
#[pyfunction]
fn black_implied_vol(
    py: Python<'_>,
    strike: Floats,
    price: Floats,
    sign: Floats,
) -> Bound<'_, PyArray1<f64>> {
    elementwise(py, black::implied_vol, [strike, price, sign])
}

#[pyfunction]
fn simd_levels() -> Vec<&'static str> {
    Level::available().into_iter().map(Level::name).collect()
}

#[pymodule]
fn _engine(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<tape::Formula>()?;
    module.add_class::<filter::Filter>()?;
    module.add_class::<simulate::Dynamics>()?;
    module.add_class::<simulate::Simulation>()?;
    module.add_function(wrap_pyfunction!(black_price, module)?)?;
    module.add_function(wrap_pyfunction!(black_implied_vol, module)?)?;
    module.add_function(wrap_pyfunction!(simd_levels, module)?)?;
    module.add_function(wrap_pyfunction!(lattice::solve_grid, module)?)?;
    module.add_function(wrap_pyfunction!(lattice::solve_least_squares, module)?)?;
    module.add_function(wrap_pyfunction!(lattice::solve_tree, module)?)?;
    module.add("MAX_ARRAY_VALUES", limits::ARRAY_VALUES)?;
    module.add("MAX_LAGS", limits::LAGS)?;
    module.add("MAX_LATTICE_NODES", limits::LATTICE_NODES)?;
    module.add("MAX_PATH_STEPS", limits::PATH_STEPS)?;
    module.add("MAX_STEPS", limits::STEPS)?;
    module.add("MAX_TAPE_NODES", limits::TAPE_NODES)?;
    module.add("MAX_TREE_STEPS", limits::TREE_STEPS)?;
    module.add("SOBOL_UNIT", random::SCRAMBLES * pymodels_engine::simd::BLOCK)?;
    Ok(())
}
