//! The jobs that a [`Runtime`] does on this processor's threads and vector units.

use crate::exercise::vanilla::{self, Vanilla};
use crate::exercise::{Claim, Grid, LeastSquares, Solution, Stopped, Stretch, Tree};
use crate::filter::{Filter, Filtered};
use crate::optimize::{Likelihood, Maximum, Search};
use crate::simulate::{Chain, ChainSums, Exotic, ExoticSums, Nodes, Recording, Simulation};
use crate::tape::{Formula, Snapshot};
use crate::transform::{Accuracy, Estimate, Horizon, Spectrum, Walk};
use crate::transition::Quadrature;
use crate::{Result, Runtime};

impl Runtime<'_> {
    pub fn evaluate(
        &self,
        formula: &Formula,
        parameters: &[f64],
        tables: &[Vec<f64>],
        columns: &[Vec<f64>],
    ) -> Result<Vec<Vec<f64>>> {
        formula.evaluate(self.level, parameters, tables, columns)
    }

    pub fn filter(
        &self,
        filter: &Filter,
        parameters: &[f64],
        columns: &[Vec<f64>],
        resume: Option<&Snapshot>,
    ) -> Result<Filtered> {
        filter.run(self, parameters, columns, resume)
    }

    pub fn likelihood(
        &self,
        filter: &Filter,
        parameters: &[f64],
        columns: &[Vec<f64>],
    ) -> Result<Likelihood> {
        filter.likelihood(self, parameters, columns)
    }

    pub fn maximize(
        &self,
        filter: &Filter,
        start: &[f64],
        free: &[Search],
        columns: &[Vec<f64>],
        iterations: usize,
    ) -> Result<Maximum> {
        filter.maximize(self, start, free, columns, iterations)
    }

    pub fn record(&self, simulation: &Simulation, recording: &Recording) -> Result<Vec<f64>> {
        simulation.record(self, recording)
    }

    pub fn means(&self, simulation: &Simulation, recording: &Recording) -> Result<Vec<f64>> {
        simulation.means(self, recording)
    }

    pub fn affine_means(
        &self,
        simulation: &Simulation,
        rule: &Nodes,
        channel: usize,
        days: usize,
    ) -> Result<Option<Vec<f64>>> {
        simulation.affine_means(self, rule, channel, days)
    }

    pub fn european(&self, simulation: &Simulation, chain: &Chain) -> Result<ChainSums> {
        simulation.european(self, chain)
    }

    pub fn exotic(
        &self,
        simulation: &Simulation,
        options: &[Exotic],
        times: &[f64],
        ems: bool,
    ) -> Result<ExoticSums> {
        simulation.exotic(self, options, times, ems)
    }

    pub fn spectrum(&self, walk: &Walk, horizons: &[Horizon], accuracy: Accuracy) -> Result<Spectrum> {
        Spectrum::new(self, walk, horizons, accuracy)
    }

    pub fn moved_spectrum(&self, spectrum: &Spectrum, walk: &Walk) -> Result<Spectrum> {
        spectrum.moved(self, walk)
    }

    pub fn changes(
        &self,
        spectrum: &Spectrum,
        others: &[(Walk, Vec<Horizon>)],
        curves: &[(usize, usize)],
        strikes: &[f64],
    ) -> Result<Vec<Vec<f64>>> {
        spectrum.changes(self, others, curves, strikes)
    }

    pub fn invert(
        &self,
        spectrum: &Spectrum,
        curves: &[(usize, usize)],
        strikes: &[f64],
        orders: usize,
        wings: bool,
    ) -> Result<Vec<Vec<Estimate>>> {
        spectrum.values(self, curves, strikes, orders, wings)
    }

    pub fn tree(&self, tree: &Tree, claims: &[Claim], regions: bool) -> Result<Vec<Solution>> {
        tree.solve(self, claims, regions)
    }

    pub fn grid(&self, grid: &Grid, stretches: &[Stretch], regions: bool) -> Result<Vec<Solution>> {
        grid.solve(self, stretches, regions)
    }

    pub fn least_squares(&self, method: &LeastSquares, claims: &[Claim]) -> Result<Stopped> {
        method.solve(self, claims)
    }

    pub fn vanilla_values(&self, options: &[Vanilla], vols: &[f64], resolution: f64) -> Result<Vec<f64>> {
        vanilla::values(self, options, vols, resolution)
    }

    pub fn vanilla_vols(&self, options: &[Vanilla], prices: &[f64], tolerance: f64) -> Result<Vec<f64>> {
        vanilla::implied_vols(self, options, prices, tolerance)
    }

    /// Each output of a transition, with the branches one after the other.
    pub fn outcomes(
        &self,
        quadrature: &Quadrature,
        parameters: &[f64],
        tables: &[Vec<f64>],
        mut columns: Vec<Vec<f64>>,
    ) -> Result<Vec<Vec<f64>>> {
        let (branches, rows) = (quadrature.transition.branches, columns.first().map_or(0, Vec::len));
        crate::limits::room_for(
            branches.saturating_mul(rows).saturating_mul(quadrature.transition.tape.outputs.len()),
        )?;
        columns.insert(columns.len().min(1), Vec::new());
        let mut found = quadrature.outcomes(self.level, parameters, tables, 0, &mut columns)?;
        for branch in 1..branches {
            self.checkpoint()?;
            let more = quadrature.outcomes(self.level, parameters, tables, branch, &mut columns)?;
            found.iter_mut().zip(more).for_each(|(all, more)| all.extend(more));
        }
        Ok(found)
    }
}
