//! Calls and puts with early exercise at a constant volatility.

use pymodels_engine::exercise::vanilla::{self, Vanilla};
use pymodels_engine::{Error, Result, Runtime};
use pyo3::prelude::*;

use crate::call::{Floats, Matrix, Vector, call, matrix, vector};

#[derive(FromPyObject)]
struct Segment {
    share: f64,
    event_variance: f64,
    cash: f64,
    fraction: f64,
    exercisable: bool,
    night: bool,
}

#[derive(FromPyObject)]
struct Schedule {
    segments: Vec<Segment>,
    exercisable_today: bool,
    exercisable_always: bool,
}

impl Schedule {
    fn convert(&self) -> vanilla::Schedule {
        let segment = |&Segment { share, event_variance, cash, fraction, exercisable, night }: &Segment| {
            vanilla::Segment { share, event_variance, cash, fraction, exercisable, night }
        };
        let Self { exercisable_today, exercisable_always, .. } = *self;
        vanilla::Schedule {
            segments: self.segments.iter().map(segment).collect(),
            exercisable_today,
            exercisable_always,
        }
    }
}

/// Each column has a value for each option.
#[derive(FromPyObject)]
pub struct Options {
    spot: f64,
    sign: Floats,
    strike: Floats,
    years: Floats,
    rate: Floats,
    carry: Floats,
    /// Each option's place in `schedules`.
    schedule: Floats,
    schedules: Vec<Schedule>,
}

fn solve<T: Send>(
    py: Python<'_>,
    given: &Options,
    threads: usize,
    work: impl FnOnce(&Runtime, &[Vanilla]) -> Result<T> + Send,
) -> PyResult<T> {
    call(py, threads, |runtime| {
        let schedules = Vec::from_iter(given.schedules.iter().map(Schedule::convert));
        let option = |k: usize| {
            let at = |column: &Floats| column.0.get(k).copied();
            Some(Vanilla {
                sign: at(&given.sign)?,
                spot: given.spot,
                strike: at(&given.strike)?,
                years: at(&given.years)?,
                rate: at(&given.rate)?,
                carry: at(&given.carry)?,
                schedule: schedules.get(at(&given.schedule)? as usize)?,
            })
        };
        let options: Option<Vec<_>> = (0..given.sign.0.len()).map(option).collect();
        work(runtime, &options.ok_or_else(|| Error::Input("the options' columns do not match".into()))?)
    })
}

#[pyfunction]
pub fn american_value(
    py: Python<'_>,
    options: Options,
    vol: Floats,
    resolution: f64,
    threads: usize,
) -> PyResult<Vector> {
    let found =
        solve(py, &options, threads, |runtime, all| vanilla::values(runtime, all, &vol.0, resolution))?;
    Ok(vector(py, found))
}

#[pyclass(frozen, get_all, module = "pymodels._engine")]
pub struct Valued {
    /// By order of derivative in the spot, and option.
    own: Matrix,
    european: Matrix,
    may_stop: Vec<bool>,
}

#[pyfunction]
pub fn american_valued(
    py: Python<'_>,
    options: Options,
    vol: Floats,
    resolution: f64,
    threads: usize,
) -> PyResult<Valued> {
    let found =
        solve(py, &options, threads, |runtime, all| vanilla::valued(runtime, all, &vol.0, resolution))?;
    let by_order = |field: fn(&vanilla::Valued) -> [f64; 3]| {
        matrix(py, (0..3).flat_map(|order| found.iter().map(move |one| field(one)[order])).collect(), 3)
    };
    Ok(Valued {
        own: by_order(|one| one.own)?,
        european: by_order(|one| one.european)?,
        may_stop: found.iter().map(|one| one.may_stop).collect(),
    })
}

/// For each option, a row a chance: the share of its life, and the lowest and highest price to exercise at.
#[pyfunction]
pub fn american_frontiers(
    py: Python<'_>,
    options: Options,
    vol: Floats,
    resolution: f64,
    threads: usize,
) -> PyResult<Vec<Matrix>> {
    let found =
        solve(py, &options, threads, |runtime, all| vanilla::frontiers(runtime, all, &vol.0, resolution))?;
    found.into_iter().map(|rows| matrix(py, rows.as_flattened().to_vec(), rows.len())).collect()
}

#[pyfunction]
pub fn american_implied_vol(
    py: Python<'_>,
    options: Options,
    price: Floats,
    tolerance: f64,
    threads: usize,
) -> PyResult<Vector> {
    let found = solve(py, &options, threads, |runtime, all| {
        vanilla::implied_vols(runtime, all, &price.0, tolerance)
    })?;
    Ok(vector(py, found))
}
