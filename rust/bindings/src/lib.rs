//! `pymodels._engine`: conversions only. Its Python face is `pymodels/_engine.pyi`.

mod call;
mod exercise;
mod filter;
mod simulate;
mod tape;
mod transform;
mod transition;
mod vanilla;

use pymodels_engine::simd::Level;
use pymodels_engine::{black, limits, optimize, random};
use pyo3::prelude::*;

use call::{Floats, Vector, vector};

type Elementwise = fn(f64, f64, f64, bool) -> f64;

fn elementwise(
    py: Python<'_>,
    function: Elementwise,
    [strike, third, sign]: [Floats; 3],
) -> PyResult<Vector> {
    call::same_lengths(&[strike.0.len(), third.0.len(), sign.0.len()])?;
    let rows = strike.0.into_iter().zip(third.0).zip(sign.0);
    let values: Vec<f64> =
        py.detach(|| rows.map(|((strike, third), sign)| function(1.0, strike, third, sign > 0.0)).collect());
    Ok(vector(py, values))
}

/// On a forward of 1.
#[pyfunction]
fn black_price(py: Python<'_>, strike: Floats, total_vol: Floats, sign: Floats) -> PyResult<Vector> {
    elementwise(py, black::price, [strike, total_vol, sign])
}

/// On a forward of 1.
#[pyfunction]
fn black_implied_vol(py: Python<'_>, strike: Floats, price: Floats, sign: Floats) -> PyResult<Vector> {
    elementwise(py, black::implied_vol, [strike, price, sign])
}

#[pyfunction]
fn feasible_step(
    py: Python<'_>,
    hessian: Floats,
    gradient: Floats,
    normals: Floats,
    slack: Floats,
) -> Option<Vector> {
    optimize::quadratic::feasible_step(&hessian.0, &gradient.0, &normals.0, &slack.0)
        .map(|step| vector(py, step))
}

#[pyfunction]
fn simd_levels() -> Vec<&'static str> {
    Level::available().into_iter().map(Level::name).collect()
}

#[pymodule]
fn _engine(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<tape::Formula>()?;
    module.add_class::<filter::Filter>()?;
    module.add_class::<filter::Filtered>()?;
    module.add_class::<filter::Likelihood>()?;
    module.add_class::<filter::Maximum>()?;
    module.add_class::<exercise::Solution>()?;
    module.add_class::<exercise::Stopped>()?;
    module.add_class::<simulate::Sums>()?;
    module.add_class::<simulate::Simulator>()?;
    module.add_class::<simulate::Simulation>()?;
    module.add_class::<transform::Day>()?;
    module.add_function(wrap_pyfunction!(filter::maximize, module)?)?;
    module.add_class::<transition::Quadrature>()?;
    module.add_class::<transform::Spectrum>()?;
    module.add_class::<transform::Estimates>()?;
    module.add_function(wrap_pyfunction!(black_price, module)?)?;
    module.add_function(wrap_pyfunction!(black_implied_vol, module)?)?;
    module.add_function(wrap_pyfunction!(feasible_step, module)?)?;
    module.add_function(wrap_pyfunction!(simd_levels, module)?)?;
    module.add_function(wrap_pyfunction!(exercise::solve_grid, module)?)?;
    module.add_function(wrap_pyfunction!(exercise::solve_least_squares, module)?)?;
    module.add_function(wrap_pyfunction!(exercise::solve_tree, module)?)?;
    module.add_function(wrap_pyfunction!(vanilla::american_implied_vol, module)?)?;
    module.add_class::<vanilla::Valued>()?;
    module.add_function(wrap_pyfunction!(vanilla::american_frontiers, module)?)?;
    module.add_function(wrap_pyfunction!(vanilla::american_valued, module)?)?;
    module.add_function(wrap_pyfunction!(vanilla::american_value, module)?)?;
    module.add("MAX_ARRAY_VALUES", limits::ARRAY_VALUES)?;
    module.add("MAX_DAILY_NODES", limits::DAILY_NODES)?;
    module.add("MAX_LAGS", limits::LAGS)?;
    module.add("MAX_LATTICE_NODES", limits::LATTICE_NODES)?;
    module.add("MAX_PARAMETERS", limits::PARAMETERS)?;
    module.add("MAX_PATH_STEPS", limits::PATH_STEPS)?;
    module.add("MAX_STEPS", limits::STEPS)?;
    module.add("MAX_TAPE_NODES", limits::TAPE_NODES)?;
    module.add("MAX_TREE_STEPS", limits::TREE_STEPS)?;
    module.add("BLOCK", pymodels_engine::simd::BLOCK)?;
    module.add("SOBOL_UNIT", random::SCRAMBLES * pymodels_engine::simd::BLOCK)?;
    Ok(())
}
