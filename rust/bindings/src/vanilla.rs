//! Calls and puts with early exercise at a constant volatility.

use pymodels_engine::exercise::vanilla::{self, Vanilla};
use pymodels_engine::{Error, Result, Runtime};
use pyo3::prelude::*;

use crate::call::{Floats, Vector, call, vector};

#[derive(FromPyObject)]
struct Leg {
    years: f64,
    event_variance: f64,
    cash: f64,
    fraction: f64,
    exercisable: bool,
    night: bool,
}

#[derive(FromPyObject)]
struct Schedule {
    legs: Vec<Leg>,
    exercisable_today: bool,
    exercisable_always: bool,
}

impl Schedule {
    fn convert(&self) -> vanilla::Schedule {
        let leg = |&Leg { years, event_variance, cash, fraction, exercisable, night }: &Leg| vanilla::Leg {
            years,
            event_variance,
            cash,
            fraction,
            exercisable,
            night,
        };
        let Self { exercisable_today, exercisable_always, .. } = *self;
        vanilla::Schedule { legs: self.legs.iter().map(leg).collect(), exercisable_today, exercisable_always }
    }
}

/// Each column has a value for each option.
#[derive(FromPyObject)]
pub struct Options {
    spot: f64,
    sign: Floats,
    strike: Floats,
    rate: Floats,
    carry: Floats,
    /// Each option's place in `schedules`.
    schedule: Floats,
    schedules: Vec<Schedule>,
}

fn solve(
    py: Python<'_>,
    given: &Options,
    threads: usize,
    work: impl FnOnce(&Runtime, &[Vanilla]) -> Result<Vec<f64>> + Send,
) -> PyResult<Vector> {
    let found = call(py, threads, |engine| {
        let schedules = Vec::from_iter(given.schedules.iter().map(Schedule::convert));
        let option = |k: usize| {
            let at = |column: &Floats| column.0.get(k).copied();
            Some(Vanilla {
                sign: at(&given.sign)?,
                spot: given.spot,
                strike: at(&given.strike)?,
                rate: at(&given.rate)?,
                carry: at(&given.carry)?,
                schedule: schedules.get(at(&given.schedule)? as usize)?,
            })
        };
        let options: Option<Vec<_>> = (0..given.sign.0.len()).map(option).collect();
        work(engine, &options.ok_or_else(|| Error::Input("the options' columns do not match".into()))?)
    })?;
    Ok(vector(py, found))
}

#[pyfunction]
pub fn american_value(
    py: Python<'_>,
    options: Options,
    vol: Floats,
    resolution: f64,
    threads: usize,
) -> PyResult<Vector> {
    solve(py, &options, threads, |engine, options| engine.vanilla_values(options, &vol.0, resolution))
}

#[pyfunction]
pub fn american_implied_vol(
    py: Python<'_>,
    options: Options,
    price: Floats,
    tolerance: f64,
    threads: usize,
) -> PyResult<Vector> {
    solve(py, &options, threads, |engine, options| engine.vanilla_vols(options, &price.0, tolerance))
}
