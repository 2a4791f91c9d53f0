//! European values without simulation, for any model with at most one state.
//!
//! With `x` the log return over `n` days, `f_n(u, s) = E[exp((tilt + iu) x)]` from the state `s` obeys
//! `f_(n+1)(u, s) = E[exp((tilt + iu) y) f_n(u, s')]`, where `y` is a day's return and `s'` the next state.
//! On a grid of states a day is therefore a matrix for each frequency, and one pass gives every horizon.

mod day;
mod filon;
mod interpolation;
mod inversion;
mod matrix;
mod operator;
mod panel;
mod refine;
mod shocks;
mod states;
mod wings;

pub use day::{Day, Domain, Target, Walk};
pub use inversion::{Estimate, ORDERS};
use refine::Stage;

use crate::error::ensure;
use crate::{Result, Runtime, limits};

/// A day unlike the others, such as one with a scheduled event.
#[derive(Debug, Clone)]
pub struct SpecialDay {
    /// From 1 on.
    pub day: usize,
    /// They take the place of the tape's last parameters.
    pub settings: Vec<f64>,
}

#[derive(Debug, Clone)]
pub struct Horizon {
    pub days: usize,
    /// In order.
    pub special: Vec<SpecialDay>,
    /// The error allowed, at a strike equal to the forward of 1.
    pub tolerance: f64,
}

/// Which derivatives in the strike the tolerances hold for.
#[derive(Debug, Clone, Copy)]
pub struct Accuracy {
    /// 0 for calls and puts, 1 for digitals and quantiles.
    pub order: usize,
    /// Whether two orders more are wanted too, to a like accuracy per standard deviation.
    pub curvature: bool,
}

/// The transform of the log return, for some horizons and starts.
pub struct Spectrum {
    stages: Vec<Stage>,
    /// For each horizon as given: its stage, and its place there.
    places: Vec<(usize, usize)>,
}

fn check(walk: &Walk, horizons: &[Horizon]) -> Result<()> {
    let is_sound = |one: &Horizon| {
        (1..=limits::STEPS).contains(&one.days)
            && one.special.is_sorted_by(|a, b| a.day < b.day)
            && one.special.iter().all(|special| {
                (1..=one.days).contains(&special.day) && special.settings.len() <= walk.parameters.len()
            })
            && one.tolerance > 0.0
    };
    ensure!(
        !horizons.is_empty() && horizons.iter().all(is_sound),
        Input,
        "the transform needs horizons of 1 to {} days with special days in order and positive tolerances",
        limits::STEPS
    );
    walk.check()
}

impl Spectrum {
    /// Refines until the tolerances are met or the work is spent. The errors tell which.
    pub fn new(runtime: &Runtime, walk: &Walk, horizons: &[Horizon], accuracy: Accuracy) -> Result<Self> {
        check(walk, horizons)?;
        ensure!(accuracy.order < 2, Input, "a tolerance is for the value or its first derivative");
        ensure!(
            walk.starts.len() <= limits::TRANSFORM_STARTS
                && walk.starts.len() * horizons.len() <= limits::TRANSFORM_CURVES,
            Limit,
            "the transform takes at most {} starting states, and {} times the expiries; split the job",
            limits::TRANSFORM_STARTS,
            limits::TRANSFORM_CURVES
        );
        let mut order: Vec<usize> = (0..horizons.len()).collect();
        order.sort_by_key(|&index| horizons[index].days);
        let sorted = order.iter().map(|&index| horizons[index].clone()).collect();
        let stages = refine::stages(runtime, walk, sorted, accuracy)?;
        let in_order =
            stages.iter().enumerate().flat_map(|(k, stage)| (0..stage.len()).map(move |at| (k, at)));
        let mut places = vec![(0, 0); horizons.len()];
        order.into_iter().zip(in_order).for_each(|(index, place)| places[index] = place);
        Ok(Self { stages, places })
    }

    /// That of a slightly different walk on the same grids, so that differences are smooth.
    pub fn moved(&self, runtime: &Runtime, walk: &Walk) -> Result<Self> {
        walk.check()?;
        let stages = self.stages.iter().map(|stage| stage.moved(runtime, walk));
        Ok(Self { stages: stages.collect::<Result<_>>()?, places: self.places.clone() })
    }

    /// By walk and point: how the value of order 0 changes under other walks, each with its own special days.
    ///
    /// Only the coarser grids are solved and nothing is checked, which is enough to steer a search.
    pub fn changes(
        &self,
        runtime: &Runtime,
        others: &[(Walk, Vec<Horizon>)],
        curves: &[(usize, usize)],
        strikes: &[f64],
    ) -> Result<Vec<Vec<f64>>> {
        let solve = |(walk, horizons): &(Walk, Vec<Horizon>)| {
            check(walk, horizons)?;
            ensure!(horizons.len() == self.places.len(), Input, "a moved walk needs as many horizons");
            let mut order: Vec<usize> = (0..horizons.len()).collect();
            order.sort_by_key(|&index| self.places[index]);
            let mut in_order = order.into_iter().map(|index| horizons[index].clone());
            let of_stage = |stage: &Stage| {
                stage.rough(runtime, walk, &in_order.by_ref().take(stage.len()).collect::<Vec<_>>())
            };
            self.stages.iter().map(of_stage).collect::<Result<Vec<_>>>()
        };
        let solved = others.iter().map(solve).collect::<Result<Vec<_>>>()?;
        self.by_curve(runtime, curves, strikes, others.len(), |stage, place, start, strikes| {
            let at = place * self.stages[stage].starts + start;
            let others: Vec<_> =
                solved.iter().map(|one| one[stage].iter().map(|panel| &panel[at]).collect()).collect();
            self.stages[stage].curve(place, start).changes(runtime.level, &others, strikes)
        })
    }

    /// By order of derivative and point, where a point is a horizon, a start and a strike.
    ///
    /// For prices, strikes are logs of the strike over the forward. Order 0 is the undiscounted option that
    /// is out of the money (the put below 0, else the call) on a forward of 1, and derivatives are in the
    /// strike itself. For the log return x, order 0 is `E[max(strike - x, 0)]`, so order 1 is its distribution.
    pub fn values(
        &self,
        runtime: &Runtime,
        curves: &[(usize, usize)],
        strikes: &[f64],
        orders: usize,
        wings: bool,
    ) -> Result<Vec<Vec<Estimate>>> {
        ensure!((1..=ORDERS).contains(&orders), Input, "the spectrum gives 1 to {ORDERS} orders");
        self.by_curve(runtime, curves, strikes, orders, |stage, place, start, strikes| {
            let curve = self.stages[stage].curve(place, start);
            let mut estimates = curve.values(runtime.level, strikes, orders);
            if wings && curve.target == Target::Price {
                wings::extend(runtime.level, &curve, strikes, &mut estimates);
            }
            estimates
        })
    }

    /// By row and point. `work` gives the rows for a stage, a place there, a start and their strikes.
    fn by_curve<T: Clone + Default>(
        &self,
        runtime: &Runtime,
        curves: &[(usize, usize)],
        strikes: &[f64],
        rows: usize,
        work: impl Fn(usize, usize, usize, &[f64]) -> Vec<Vec<T>>,
    ) -> Result<Vec<Vec<T>>> {
        let exists =
            |&(horizon, start): &(usize, usize)| horizon < self.places.len() && start < self.stages[0].starts;
        ensure!(
            curves.len() == strikes.len() && curves.iter().all(exists),
            Input,
            "the spectrum has no such horizon or start"
        );
        let mut order: Vec<usize> = (0..curves.len()).collect();
        order.sort_by_key(|&index| curves[index]);
        let mut results = vec![vec![T::default(); strikes.len()]; rows];
        for group in order.chunk_by(|&a, &b| curves[a] == curves[b]).flat_map(|group| group.chunks(4096)) {
            runtime.checkpoint()?;
            let (horizon, start) = curves[group[0]];
            let (stage, place) = self.places[horizon];
            let strikes: Vec<f64> = group.iter().map(|&index| strikes[index]).collect();
            for (results, found) in results.iter_mut().zip(work(stage, place, start, &strikes)) {
                group.iter().zip(found).for_each(|(&index, value)| results[index] = value);
            }
        }
        Ok(results)
    }
}
