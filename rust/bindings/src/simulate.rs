//! Simulation and the payoffs priced by it.

use pymodels_engine::random::{Sampling, Scheme};
use pymodels_engine::simulate::{self, Chain, Exotic, Payoff, Quadrature, Recording, Vanilla};
use pymodels_engine::tape::Snapshot;
use pyo3::prelude::*;

use crate::call::{Floats, InputError, Matrix, call, matrix, vectors};
use crate::tape::{PySnapshot, Tape, snapshot};

type Sums<'py> = (Vec<usize>, Matrix<'py>, Matrix<'py>);

#[pyclass(frozen, module = "pymodels._engine")]
pub struct Dynamics(simulate::Dynamics);

#[pymethods]
impl Dynamics {
    #[new]
    fn new(py: Python<'_>, tape: Tape) -> PyResult<Self> {
        let tape = tape.convert()?;
        call(py, 1, |_| simulate::Dynamics::compile(&tape).map(Self))
    }
}

/// Mirrors `pymodels.paths.Draws`.
#[derive(FromPyObject)]
pub struct Draws {
    scheme: String,
    seed: u64,
    paths: usize,
    skipped: usize,
    antithetic: bool,
    threads: usize,
    given: Option<Floats>,
}

#[pyclass(frozen, module = "pymodels._engine")]
pub struct Simulation {
    dynamics: Py<Dynamics>,
    parameters: Vec<f64>,
    tables: Vec<Vec<f64>>,
    start: Snapshot,
    sampling: Sampling,
    pub threads: usize,
}

impl Simulation {
    pub fn borrowed(&self) -> simulate::Simulation<'_> {
        let Self { parameters, tables, start, sampling, .. } = self;
        simulate::Simulation { dynamics: &self.dynamics.get().0, parameters, tables, start, sampling }
    }
}

fn payoff(name: &str, level: f64) -> PyResult<Payoff> {
    let barrier = |up, knock_in| Payoff::Barrier { level, up, knock_in };
    Ok(match name {
        "digital" => Payoff::Digital,
        "asian" => Payoff::Asian,
        "up-and-in" => barrier(true, true),
        "up-and-out" => barrier(true, false),
        "down-and-in" => barrier(false, true),
        "down-and-out" => barrier(false, false),
        _ => return Err(InputError::new_err(format!("no payoff is named {name:?}"))),
    })
}

#[pymethods]
impl Simulation {
    #[new]
    fn new(
        dynamics: Py<Dynamics>,
        parameters: Vec<f64>,
        tables: Vec<Floats>,
        start: PySnapshot,
        draws: Draws,
    ) -> PyResult<Self> {
        let Draws { seed, paths, skipped, antithetic, threads, .. } = draws;
        let scheme = match (draws.given, draws.scheme.as_str()) {
            (Some(given), _) => Scheme::Given(given.0),
            (None, "pseudo") => Scheme::Pseudo,
            (None, "principal") => Scheme::Principal,
            (None, "daily") => Scheme::Daily,
            (None, name) => return Err(InputError::new_err(format!("no sampling scheme is named {name:?}"))),
        };
        let sampling = Sampling { scheme, seed, paths, skipped, antithetic };
        Ok(Self { dynamics, parameters, tables: vectors(tables), start: snapshot(start), sampling, threads })
    }

    fn record<'py>(&self, py: Python<'py>, channels: Vec<usize>, days: Vec<usize>) -> PyResult<Matrix<'py>> {
        let recording = Recording { channels, days };
        let values = call(py, self.threads, |engine| engine.record(&self.borrowed(), &recording))?;
        matrix(py, values, recording.channels.len() * recording.days.len())
    }

    fn means<'py>(&self, py: Python<'py>, channels: Vec<usize>, days: Vec<usize>) -> PyResult<Matrix<'py>> {
        let recording = Recording { channels, days };
        let values = call(py, self.threads, |engine| engine.means(&self.borrowed(), &recording))?;
        matrix(py, values, recording.channels.len())
    }

    fn affine_means(
        &self,
        py: Python<'_>,
        nodes: Floats,
        weights: Floats,
        channel: usize,
        days: usize,
    ) -> PyResult<Option<Vec<f64>>> {
        let rule = Quadrature { nodes: nodes.0, weights: weights.0 };
        call(py, 1, |engine| engine.affine_means(&self.borrowed(), &rule, channel, days))
    }

    fn european<'py>(
        &self,
        py: Python<'py>,
        days: Vec<usize>,
        options: Vec<(usize, f64, f64)>,
        ems: bool,
        control: Vec<f64>,
    ) -> PyResult<Sums<'py>> {
        let options =
            options.into_iter().map(|(expiry, strike, sign)| Vanilla { expiry, strike, sign }).collect();
        let chain = Chain { days, options, ems, control };
        let sums = call(py, self.threads, |engine| engine.european(&self.borrowed(), &chain))?;
        let groups = sums.sizes.len();
        Ok((sums.sizes, matrix(py, sums.payoffs, groups)?, matrix(py, sums.prices, groups)?))
    }

    fn exotic<'py>(
        &self,
        py: Python<'py>,
        name: &str,
        options: Vec<(usize, f64, f64, f64, f64)>,
        ems: bool,
    ) -> PyResult<Sums<'py>> {
        let option = |(days, drift, strike, sign, level)| {
            Ok(Exotic { payoff: payoff(name, level)?, days, drift, strike, sign })
        };
        let options = options.into_iter().map(option).collect::<PyResult<Vec<_>>>()?;
        let sums = call(py, self.threads, |engine| engine.exotic(&self.borrowed(), &options, ems))?;
        let groups = sums.sizes.len();
        Ok((sums.sizes, matrix(py, sums.payoffs, groups)?, matrix(py, sums.prices, groups)?))
    }
}
