//! Simulation and the payoffs priced by it.

use pymodels_engine::limits;
use pymodels_engine::random::{Sampling, Scheme};
use pymodels_engine::simulate::{self, Chain, ChainSums, Control, Nodes, Recording, Vanilla};
use pymodels_engine::tape::Snapshot;
use pyo3::prelude::*;

use crate::call::{Floats, InputError, Matrix, call, matrix, same_lengths, vectors};
use crate::tape::Start;
use crate::transition::Transition;

#[pyclass(frozen, get_all, module = "pymodels._engine")]
pub struct Sums {
    /// For each group of paths: its size, and its sums of payoffs and of prices.
    sizes: Vec<usize>,
    payoffs: Matrix,
    prices: Matrix,
    /// For each expiry, of S / F less 1: the sum of its squares, and its largest value.
    squares: Vec<f64>,
    largest: Vec<f64>,
    /// The paths that their variance wrecked.
    ruined: usize,
}

impl Sums {
    fn new(py: Python<'_>, sums: ChainSums) -> PyResult<Self> {
        let ChainSums { sizes, payoffs, prices, spreads, ruined } = sums;
        let (payoffs, prices) = (matrix(py, payoffs, sizes.len())?, matrix(py, prices, sizes.len())?);
        let (squares, largest) = spreads.iter().map(|spread| (spread.squares, spread.largest)).unzip();
        Ok(Self { sizes, payoffs, prices, squares, largest, ruined })
    }
}

/// Calls and puts, a value an option in each field.
#[derive(FromPyObject)]
struct Vanillas {
    expiry: Vec<usize>,
    strike: Floats,
    sign: Floats,
}

#[derive(FromPyObject)]
enum GivenControl {
    Shadow(Py<Simulation>, Vec<usize>),
    Lognormal(Floats),
}

/// Mirrors `pymodels.runtime.simulate.Fixings`.
#[derive(FromPyObject)]
struct Fixings {
    days: Vec<usize>,
    cash: Floats,
    ems: bool,
    channels: Vec<usize>,
}

#[pyclass(frozen, module = "pymodels._engine")]
pub struct Simulator(simulate::Dynamics);

#[pymethods]
impl Simulator {
    #[new]
    fn new(py: Python<'_>, transition: Transition) -> PyResult<Self> {
        let transition = transition.convert()?;
        call(py, 1, |_| simulate::Dynamics::compile(&transition).map(Self))
    }
}

/// Mirrors `pymodels.runtime.simulate.Draws`.
#[derive(FromPyObject)]
pub struct Draws {
    scheme: String,
    seed: u64,
    paths: usize,
    skipped: usize,
    scrambles: usize,
    antithetic: bool,
    threads: usize,
    given: Option<Floats>,
}

#[pyclass(frozen, module = "pymodels._engine")]
pub struct Simulation {
    simulator: Py<Simulator>,
    parameters: Vec<f64>,
    daily: Vec<Vec<f64>>,
    tables: Vec<Vec<f64>>,
    start: Snapshot,
    sampling: Sampling,
    ceiling: Option<f64>,
    pub threads: usize,
}

impl Simulation {
    pub fn borrowed(&self) -> simulate::Simulation<'_> {
        let Self { parameters, daily, tables, start, sampling, .. } = self;
        simulate::Simulation {
            dynamics: &self.simulator.get().0,
            parameters,
            daily,
            tables,
            start,
            sampling,
            ceiling: self.ceiling,
        }
    }
}

#[pymethods]
impl Simulation {
    #[new]
    #[pyo3(signature = (simulator, parameters, tables, start, draws, daily = Vec::new(), ceiling = None))]
    fn new(
        simulator: Py<Simulator>,
        parameters: Vec<f64>,
        tables: Vec<Floats>,
        start: Start,
        draws: Draws,
        daily: Vec<Vec<f64>>,
        ceiling: Option<f64>,
    ) -> PyResult<Self> {
        let Draws { seed, paths, skipped, scrambles, antithetic, threads, .. } = draws;
        let scheme = match (draws.given, draws.scheme.as_str()) {
            (Some(given), _) => Scheme::Given(given.0),
            (None, "pseudo") => Scheme::Pseudo,
            (None, "principal") => Scheme::Principal,
            (None, "daily") => Scheme::Daily,
            (None, name) => return Err(InputError::new_err(format!("no sampling scheme is named {name:?}"))),
        };
        let sampling = Sampling { scheme, seed, paths, skipped, scrambles, antithetic };
        // The engine puts the log price before the states of the model.
        let start = start.snapshot();
        Ok(Self {
            simulator,
            parameters,
            daily,
            tables: vectors(tables),
            start: Snapshot { states: [&[0.0], &start.states[..]].concat(), ..start },
            sampling,
            ceiling,
            threads,
        })
    }

    fn record(&self, py: Python<'_>, channels: Vec<usize>, days: Vec<usize>) -> PyResult<Matrix> {
        let recording = Recording { channels, days };
        let values = call(py, self.threads, |runtime| self.borrowed().record(runtime, &recording))?;
        matrix(py, values, recording.channels.len() * recording.days.len())
    }

    fn means(&self, py: Python<'_>, channels: Vec<usize>, days: Vec<usize>) -> PyResult<Matrix> {
        let recording = Recording { channels, days };
        let values = call(py, self.threads, |runtime| self.borrowed().means(runtime, &recording))?;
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
        let rule = Nodes { nodes: nodes.0, weights: weights.0 };
        call(py, 1, |runtime| self.borrowed().affine_means(runtime, &rule, channel, days))
    }

    fn european(
        &self,
        py: Python<'_>,
        days: Vec<usize>,
        options: Vanillas,
        ems: Vec<bool>,
        control: Option<GivenControl>,
    ) -> PyResult<Sums> {
        call(py, 1, |_| limits::room_for(4 * options.expiry.len()))?;
        same_lengths(&[options.expiry.len(), options.strike.0.len(), options.sign.0.len()])?;
        let rows = options.expiry.into_iter().zip(options.strike.0).zip(options.sign.0);
        let options = rows.map(|((expiry, strike), sign)| Vanilla { expiry, strike, sign }).collect();
        let shadow;
        let control = match &control {
            None => Control::None,
            Some(GivenControl::Shadow(paths, shocks)) => {
                shadow = paths.get().borrowed();
                Control::Shadow(&shadow, shocks.clone())
            }
            Some(GivenControl::Lognormal(vols)) => Control::Lognormal(vols.0.clone()),
        };
        let chain = Chain { days, options, ems, control };
        let sums = call(py, self.threads, |runtime| self.borrowed().european(runtime, &chain))?;
        Sums::new(py, sums)
    }

    fn replicate_edges(&self) -> Vec<usize> {
        self.borrowed().replicate_edges()
    }

    fn ratios(&self, py: Python<'_>, fixings: Fixings, edges: Vec<usize>) -> PyResult<Matrix> {
        let Fixings { days, cash, ems, channels } = fixings;
        let rows = days.len() * (1 + channels.len()) + 1;
        let fixings = simulate::Fixings { days, cash: cash.0, ems, channels };
        let values = call(py, self.threads, |runtime| self.borrowed().ratios(runtime, &fixings, &edges))?;
        matrix(py, values, rows)
    }
}
