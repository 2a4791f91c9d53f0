//! Trees, grids and least squares.

use numpy::{IntoPyArray, PyArray1};
use pymodels_engine::lattice::{self, Claim, Date, LeastSquares, Solution, Span, Transition, Tree};
use pymodels_engine::{Engine, Result};
use pyo3::prelude::*;

use crate::call::{Floats, Matrix, call, matrix};
use crate::simulate::Simulation;

/// For each claim, today's holding values and the flattened exercise regions.
type Solutions<'py> = Vec<(Bound<'py, PyArray1<f64>>, Bound<'py, PyArray1<f64>>)>;

/// A claim comes as rows of cash, slope, level, cap and whether it is exercisable.
fn claim(rows: &Floats) -> Result<Claim> {
    let date = |&[cash, slope, level, cap, flag]: &[f64; 5]| Date {
        cash,
        slope,
        level,
        cap,
        exercisable: flag > 0.0,
    };
    Claim::new(rows.0.as_chunks().0.iter().map(date).collect())
}

fn claims(given: &[Floats]) -> Result<Vec<Claim>> {
    given.iter().map(claim).collect()
}

fn solve(
    py: Python<'_>,
    threads: usize,
    work: impl FnOnce(&dyn Engine) -> Result<Vec<Solution>> + Send,
) -> PyResult<Solutions<'_>> {
    let arrays =
        |one: Solution| (one.holding.into_pyarray(py), one.regions.into_flattened().into_pyarray(py));
    Ok(call(py, threads, work)?.into_iter().map(arrays).collect())
}

/// Mirrors `pymodels.pricing.exercise.grids.Grid`.
#[derive(FromPyObject)]
pub struct Grid {
    spacing: f64,
    resolution: f64,
    variances: Floats,
    tables: Vec<(usize, Floats, Floats, Floats)>,
    steps: Vec<usize>,
}

#[pyfunction]
pub fn solve_grid(
    py: Python<'_>,
    grid: Grid,
    claims: Vec<(Floats, isize, usize)>,
    regions: bool,
    threads: usize,
) -> PyResult<Solutions<'_>> {
    let Grid { spacing, resolution, variances, tables, steps } = grid;
    let transition = |(outcomes, weights, returns, variances): (usize, Floats, Floats, Floats)| Transition {
        outcomes,
        weights: weights.0,
        returns: returns.0,
        variances: variances.0,
    };
    let transitions = tables.into_iter().map(transition).collect();
    let grid = lattice::Grid { spacing, resolution, variances: variances.0, transitions, steps };
    solve(py, threads, |engine| {
        let spanned =
            claims.into_iter().map(|(rows, first, nodes)| Ok((claim(&rows)?, Span { first, nodes })));
        engine.grid(&grid, &spanned.collect::<Result<Vec<_>>>()?, regions)
    })
}

#[pyfunction]
pub fn solve_tree(
    py: Python<'_>,
    branches: (Vec<f64>, f64, f64),
    claims: Vec<Floats>,
    regions: bool,
    threads: usize,
) -> PyResult<Solutions<'_>> {
    let (probabilities, lowest, spacing) = branches;
    let tree = Tree { probabilities, lowest, spacing };
    solve(py, threads, |engine| engine.tree(&tree, &self::claims(&claims)?, regions))
}

#[pyfunction]
pub fn solve_least_squares<'py>(
    py: Python<'py>,
    training: &Simulation,
    valuation: &Simulation,
    variance: usize,
    claims: Vec<Floats>,
) -> PyResult<(Vec<usize>, Matrix<'py>)> {
    let stopped = call(py, valuation.threads, |engine| {
        let method =
            LeastSquares { training: &training.borrowed(), valuation: &valuation.borrowed(), variance };
        engine.least_squares(&method, &self::claims(&claims)?)
    })?;
    let groups = stopped.sizes.len();
    Ok((stopped.sizes, matrix(py, stopped.sums, groups)?))
}
