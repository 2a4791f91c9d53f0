//! Trees, grids and least squares.

use pymodels_engine::Result;
use pymodels_engine::exercise::{self, Date, LeastSquares};
use pyo3::prelude::*;

use crate::call::{Floats, Matrix, Vector, call, matrix, vector};
use crate::simulate::Simulation;

/// The holding values, and the flattened exercise regions.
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

#[derive(FromPyObject)]
struct Table {
    outcomes: usize,
    weights: Floats,
    returns: Floats,
    states: Floats,
    resolution: f64,
}

#[derive(FromPyObject)]
pub struct Grid {
    spacing: f64,
    states: Floats,
    tables: Vec<Table>,
}

#[derive(FromPyObject)]
struct Layer {
    lowest: f64,
    spacing: f64,
    nodes: usize,
    values: Floats,
}

#[derive(FromPyObject)]
pub struct Stretch {
    claim: Claim,
    first: isize,
    nodes: usize,
    start: usize,
    steps: Vec<usize>,
    end: Option<Layer>,
    keep: Vec<usize>,
}

impl Stretch {
    fn convert(self) -> Result<exercise::Stretch> {
        let Self { claim, first, nodes, start, steps, end, keep } = self;
        let layer = |Layer { lowest, spacing, nodes, values }| exercise::Layer {
            lowest,
            spacing,
            nodes,
            values: values.0,
        };
        Ok(exercise::Stretch {
            claim: claim.convert()?,
            first,
            nodes,
            start,
            steps,
            end: end.map(layer),
            keep,
        })
    }
}

fn solutions(py: Python<'_>, solved: Vec<exercise::Solution>) -> Vec<Solution> {
    let arrays = |one: exercise::Solution| Solution {
        holding: vector(py, one.holding),
        regions: vector(py, one.regions.into_flattened()),
    };
    solved.into_iter().map(arrays).collect()
}

/// `holding` is by kept date, state and node.
#[pyfunction]
pub fn solve_grid(
    py: Python<'_>,
    grid: Grid,
    stretches: Vec<Stretch>,
    regions: bool,
    threads: usize,
) -> PyResult<Vec<Solution>> {
    let Grid { spacing, states, tables } = grid;
    let transition = |Table { outcomes, weights, returns, states, resolution }| exercise::Table {
        outcomes,
        weights: weights.0,
        returns: returns.0,
        states: states.0,
        resolution,
    };
    let transitions = tables.into_iter().map(transition).collect();
    let grid = exercise::Grid { spacing, states: states.0, transitions };
    let solved = call(py, threads, |runtime| {
        grid.solve(
            runtime,
            &stretches.into_iter().map(Stretch::convert).collect::<Result<Vec<_>>>()?,
            regions,
        )
    })?;
    Ok(solutions(py, solved))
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
    let solved = call(py, threads, |runtime| tree.solve(runtime, &self::claims(&claims)?, regions))?;
    Ok(solutions(py, solved))
}

#[pyfunction]
pub fn solve_least_squares(
    py: Python<'_>,
    training: &Simulation,
    valuation: &Simulation,
    variance: usize,
    events_ahead: Floats,
    claims: Vec<Claim>,
) -> PyResult<Stopped> {
    let stopped = call(py, valuation.threads, |runtime| {
        let method = LeastSquares {
            training: &training.borrowed(),
            valuation: &valuation.borrowed(),
            variance,
            events_ahead: &events_ahead.0,
        };
        method.solve(runtime, &self::claims(&claims)?)
    })?;
    Ok(Stopped { sums: matrix(py, stopped.sums, stopped.sizes.len())?, sizes: stopped.sizes })
}
