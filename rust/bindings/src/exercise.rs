//! Trees, grids and least squares.

use pymodels_engine::exercise::{self, Date, LeastSquares, Span};
use pymodels_engine::{Engine, Result};
use pyo3::prelude::*;

use crate::call::{Floats, Matrix, Vector, call, matrix, vector};
use crate::simulate::Simulation;

/// Today's holding values, and the flattened exercise regions.
#[pyclass(frozen, get_all, module = "pymodels._engine")]
pub struct Solution {
    holding: Vector,
    regions: Vector,
}

/// For each group of paths, its size and the sum of each claim's payoffs.
#[pyclass(frozen, get_all, module = "pymodels._engine")]
pub struct Stopped {
    sizes: Vec<usize>,
    sums: Matrix,
}

/// Each field has a value for today and for each step.
#[derive(FromPyObject)]
pub struct Claim {
    cash: Floats,
    slope: Floats,
    level: Floats,
    cap: Floats,
    exercisable: Floats,
}

impl Claim {
    fn convert(&self) -> Result<exercise::Claim> {
        let date = |k: usize| {
            let at = |column: &Floats| column.0.get(k).copied();
            let (cash, slope, level) = (at(&self.cash)?, at(&self.slope)?, at(&self.level)?);
            Some(Date { cash, slope, level, cap: at(&self.cap)?, exercisable: at(&self.exercisable)? > 0.0 })
        };
        exercise::Claim::new((0..).map_while(date).collect())
    }
}

fn claims(given: &[Claim]) -> Result<Vec<exercise::Claim>> {
    given.iter().map(Claim::convert).collect()
}

fn solve(
    py: Python<'_>,
    threads: usize,
    work: impl FnOnce(&dyn Engine) -> Result<Vec<exercise::Solution>> + Send,
) -> PyResult<Vec<Solution>> {
    let arrays = |one: exercise::Solution| Solution {
        holding: vector(py, one.holding),
        regions: vector(py, one.regions.into_flattened()),
    };
    Ok(call(py, threads, work)?.into_iter().map(arrays).collect())
}

#[derive(FromPyObject)]
struct Transition {
    outcomes: usize,
    weights: Floats,
    returns: Floats,
    variances: Floats,
}

#[derive(FromPyObject)]
pub struct Grid {
    spacing: f64,
    resolution: f64,
    variances: Floats,
    tables: Vec<Transition>,
    steps: Vec<usize>,
}

/// A claim, and the nodes of the grid that it is solved on.
#[derive(FromPyObject)]
pub struct Placed {
    claim: Claim,
    first: isize,
    nodes: usize,
}

#[pyfunction]
pub fn solve_grid(
    py: Python<'_>,
    grid: Grid,
    claims: Vec<Placed>,
    regions: bool,
    threads: usize,
) -> PyResult<Vec<Solution>> {
    let Grid { spacing, resolution, variances, tables, steps } = grid;
    let transition = |Transition { outcomes, weights, returns, variances }| exercise::Transition {
        outcomes,
        weights: weights.0,
        returns: returns.0,
        variances: variances.0,
    };
    let transitions = tables.into_iter().map(transition).collect();
    let grid = exercise::Grid { spacing, resolution, variances: variances.0, transitions, steps };
    solve(py, threads, |engine| {
        let spanned = |Placed { claim, first, nodes }| Ok((claim.convert()?, Span { first, nodes }));
        engine.grid(&grid, &claims.into_iter().map(spanned).collect::<Result<Vec<_>>>()?, regions)
    })
}

#[derive(FromPyObject)]
pub struct Branches {
    probabilities: Vec<f64>,
    lowest: f64,
    spacing: f64,
}

#[pyfunction]
pub fn solve_tree(
    py: Python<'_>,
    branches: Branches,
    claims: Vec<Claim>,
    regions: bool,
    threads: usize,
) -> PyResult<Vec<Solution>> {
    let Branches { probabilities, lowest, spacing } = branches;
    let tree = exercise::Tree { probabilities, lowest, spacing };
    solve(py, threads, |engine| engine.tree(&tree, &self::claims(&claims)?, regions))
}

#[pyfunction]
pub fn solve_least_squares(
    py: Python<'_>,
    training: &Simulation,
    valuation: &Simulation,
    variance: usize,
    claims: Vec<Claim>,
) -> PyResult<Stopped> {
    let stopped = call(py, valuation.threads, |engine| {
        let method =
            LeastSquares { training: &training.borrowed(), valuation: &valuation.borrowed(), variance };
        engine.least_squares(&method, &self::claims(&claims)?)
    })?;
    Ok(Stopped { sums: matrix(py, stopped.sums, stopped.sizes.len())?, sizes: stopped.sizes })
}
