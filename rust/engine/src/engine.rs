//! The one interface that callers run work through.

use crate::exercise::vanilla::{self, Vanilla};
use crate::exercise::{Claim, Grid, LeastSquares, Solution, Stopped, Stretch, Tree};
use crate::filter::{Filter, Filtered};
use crate::optimize::{Likelihood, Maximum, Search};
use crate::simulate::{Chain, ChainSums, Exotic, ExoticSums, Quadrature, Recording, Simulation};
use crate::tape::{Formula, Snapshot};
use crate::transform::{Accuracy, Estimate, Horizon, Spectrum, Walk};
use crate::{Result, Runtime};

/// Everything that can be done with a compiled tape. [`Runtime`] does it on this processor.
pub trait Engine {
    fn evaluate(
        &self,
        formula: &Formula,
        parameters: &[f64],
        tables: &[Vec<f64>],
        columns: &[Vec<f64>],
    ) -> Result<Vec<Vec<f64>>>;
    fn filter(
        &self,
        filter: &Filter,
        parameters: &[f64],
        columns: &[Vec<f64>],
        resume: Option<&Snapshot>,
    ) -> Result<Filtered>;
    fn likelihood(&self, filter: &Filter, parameters: &[f64], columns: &[Vec<f64>]) -> Result<Likelihood>;
    fn maximize(
        &self,
        filter: &Filter,
        start: &[f64],
        free: &[Search],
        columns: &[Vec<f64>],
        iterations: usize,
    ) -> Result<Maximum>;
    fn record(&self, simulation: &Simulation, recording: &Recording) -> Result<Vec<f64>>;
    fn means(&self, simulation: &Simulation, recording: &Recording) -> Result<Vec<f64>>;
    fn affine_means(
        &self,
        simulation: &Simulation,
        rule: &Quadrature,
        channel: usize,
        days: usize,
    ) -> Result<Option<Vec<f64>>>;
    fn european(&self, simulation: &Simulation, chain: &Chain) -> Result<ChainSums>;
    fn exotic(
        &self,
        simulation: &Simulation,
        options: &[Exotic],
        times: &[f64],
        ems: bool,
    ) -> Result<ExoticSums>;
    fn spectrum(&self, walk: &Walk, horizons: &[Horizon], accuracy: Accuracy) -> Result<Spectrum>;
    fn moved_spectrum(&self, spectrum: &Spectrum, walk: &Walk) -> Result<Spectrum>;
    fn changes(
        &self,
        spectrum: &Spectrum,
        others: &[(Walk, Vec<Horizon>)],
        curves: &[(usize, usize)],
        strikes: &[f64],
    ) -> Result<Vec<Vec<f64>>>;
    fn invert(
        &self,
        spectrum: &Spectrum,
        curves: &[(usize, usize)],
        strikes: &[f64],
        orders: usize,
        wings: bool,
    ) -> Result<Vec<Vec<Estimate>>>;
    fn tree(&self, tree: &Tree, claims: &[Claim], regions: bool) -> Result<Vec<Solution>>;
    fn grid(&self, grid: &Grid, stretches: &[Stretch], regions: bool) -> Result<Vec<Solution>>;
    fn least_squares(&self, method: &LeastSquares, claims: &[Claim]) -> Result<Stopped>;
    fn vanilla_values(&self, options: &[Vanilla], vols: &[f64], resolution: f64) -> Result<Vec<f64>>;
    fn vanilla_vols(&self, options: &[Vanilla], prices: &[f64], tolerance: f64) -> Result<Vec<f64>>;
}

impl Engine for Runtime<'_> {
    fn evaluate(
        &self,
        formula: &Formula,
        parameters: &[f64],
        tables: &[Vec<f64>],
        columns: &[Vec<f64>],
    ) -> Result<Vec<Vec<f64>>> {
        formula.evaluate(self.level, parameters, tables, columns)
    }

    fn filter(
        &self,
        filter: &Filter,
        parameters: &[f64],
        columns: &[Vec<f64>],
        resume: Option<&Snapshot>,
    ) -> Result<Filtered> {
        filter.run(self, parameters, columns, resume)
    }

    fn likelihood(&self, filter: &Filter, parameters: &[f64], columns: &[Vec<f64>]) -> Result<Likelihood> {
        filter.likelihood(self, parameters, columns)
    }

    fn maximize(
        &self,
        filter: &Filter,
        start: &[f64],
        free: &[Search],
        columns: &[Vec<f64>],
        iterations: usize,
    ) -> Result<Maximum> {
        filter.maximize(self, start, free, columns, iterations)
    }

    fn record(&self, simulation: &Simulation, recording: &Recording) -> Result<Vec<f64>> {
        simulation.record(self, recording)
    }

    fn means(&self, simulation: &Simulation, recording: &Recording) -> Result<Vec<f64>> {
        simulation.means(self, recording)
    }

    fn affine_means(
        &self,
        simulation: &Simulation,
        rule: &Quadrature,
        channel: usize,
        days: usize,
    ) -> Result<Option<Vec<f64>>> {
        simulation.affine_means(self, rule, channel, days)
    }

    fn european(&self, simulation: &Simulation, chain: &Chain) -> Result<ChainSums> {
        simulation.european(self, chain)
    }

    fn exotic(
        &self,
        simulation: &Simulation,
        options: &[Exotic],
        times: &[f64],
        ems: bool,
    ) -> Result<ExoticSums> {
        simulation.exotic(self, options, times, ems)
    }

    fn spectrum(&self, walk: &Walk, horizons: &[Horizon], accuracy: Accuracy) -> Result<Spectrum> {
        Spectrum::new(self, walk, horizons, accuracy)
    }

    fn moved_spectrum(&self, spectrum: &Spectrum, walk: &Walk) -> Result<Spectrum> {
        spectrum.moved(self, walk)
    }

    fn changes(
        &self,
        spectrum: &Spectrum,
        others: &[(Walk, Vec<Horizon>)],
        curves: &[(usize, usize)],
        strikes: &[f64],
    ) -> Result<Vec<Vec<f64>>> {
        spectrum.changes(self, others, curves, strikes)
    }

    fn invert(
        &self,
        spectrum: &Spectrum,
        curves: &[(usize, usize)],
        strikes: &[f64],
        orders: usize,
        wings: bool,
    ) -> Result<Vec<Vec<Estimate>>> {
        spectrum.values(self, curves, strikes, orders, wings)
    }

    fn tree(&self, tree: &Tree, claims: &[Claim], regions: bool) -> Result<Vec<Solution>> {
        tree.solve(self, claims, regions)
    }

    fn grid(&self, grid: &Grid, stretches: &[Stretch], regions: bool) -> Result<Vec<Solution>> {
        grid.solve(self, stretches, regions)
    }

    fn least_squares(&self, method: &LeastSquares, claims: &[Claim]) -> Result<Stopped> {
        method.solve(self, claims)
    }

    fn vanilla_values(&self, options: &[Vanilla], vols: &[f64], resolution: f64) -> Result<Vec<f64>> {
        vanilla::values(self, options, vols, resolution)
    }

    fn vanilla_vols(&self, options: &[Vanilla], prices: &[f64], tolerance: f64) -> Result<Vec<f64>> {
        vanilla::implied_vols(self, options, prices, tolerance)
    }
}
