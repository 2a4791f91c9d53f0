//! Standard normal shocks for blocks of paths.
//!
//! A block's shocks depend on the seed and the block's number alone, never on the thread.

mod normal;
mod principal;
mod single;
mod sobol;

use crate::error::ensure;
use crate::simd::{BLOCK, Lanes, Level};
use crate::{Result, limits};
use normal::{Normals, derive};
use principal::Principal;
use single::{Singles, widen};
use sobol::Coordinate;

/// Independent scrambles of the Sobol sequence. With 32, a normal 95% interval covers 94%.
pub const SCRAMBLES: usize = 32;

#[derive(Debug, Clone, PartialEq)]
pub enum Scheme {
    Pseudo,
    /// Sobol points on the path's principal components: best for prices.
    Principal,
    /// A Sobol coordinate a day: best for expected variances.
    Daily,
    /// The caller's numbers, by step, then shock, then path.
    Given(Vec<f64>),
}

#[derive(Debug, Clone)]
pub struct Sampling {
    pub scheme: Scheme,
    pub seed: u64,
    /// Under Sobol schemes, whole blocks for each scramble, laid out one scramble after another.
    pub paths: usize,
    /// Paths that earlier runs with this seed have used.
    pub skipped: usize,
    /// Of Sobol points: [`SCRAMBLES`] to tell the error, or 1 for the least of it.
    pub scrambles: usize,
    /// Each odd path mirrors the one before it.
    pub antithetic: bool,
}

impl Sampling {
    pub fn is_sobol(&self) -> bool {
        matches!(self.scheme, Scheme::Principal | Scheme::Daily)
    }

    pub fn blocks(&self) -> usize {
        self.paths.div_ceil(BLOCK)
    }

    /// The paths in a block; the last may be short.
    pub fn lanes(&self, block: usize) -> usize {
        BLOCK.min(self.paths - block * BLOCK)
    }
}

/// What all threads share in drawing shocks.
pub struct Sampler<'a> {
    pub sampling: &'a Sampling,
    shocks: usize,
    principal: Principal,
    /// By component or day, then shock.
    coordinates: Vec<Coordinate>,
}

impl<'a> Sampler<'a> {
    pub fn new(sampling: &'a Sampling, steps: usize, shocks: usize) -> Result<Self> {
        let Sampling { paths, skipped, .. } = *sampling;
        ensure!(paths > 0 && steps > 0, Input, "a simulation needs at least one path and one day");
        ensure!(
            steps <= limits::STEPS,
            Limit,
            "{steps} days are above the limit of {}; shorten the horizon",
            limits::STEPS
        );
        let total = (paths as u64).saturating_add(skipped as u64);
        ensure!(
            total.saturating_mul(steps.max(8) as u64) <= limits::PATH_STEPS,
            Limit,
            "{total} paths of {steps} days are above the limit of {:e} path-days; use fewer paths",
            limits::PATH_STEPS as f64
        );
        ensure!([1, SCRAMBLES].contains(&sampling.scrambles), Input, "there are 1 or {SCRAMBLES} scrambles");
        let unit = if sampling.is_sobol() { BLOCK * sampling.scrambles } else { BLOCK };
        ensure!(
            skipped.is_multiple_of(unit) && (paths.is_multiple_of(unit) || !sampling.is_sobol()),
            Input,
            "paths must come in multiples of {unit}"
        );
        let principal = Principal::new(if sampling.scheme == Scheme::Principal { steps } else { 0 });
        let dimensions = match &sampling.scheme {
            Scheme::Pseudo => 0,
            Scheme::Principal => principal.segments.len() * shocks,
            Scheme::Daily => steps * shocks,
            Scheme::Given(values) => {
                ensure!(
                    values.len() == steps * shocks * paths,
                    Input,
                    "expected {steps} x {shocks} x {paths} shocks"
                );
                0
            }
        };
        let coordinates =
            (0..dimensions.min(sobol::DIMENSIONS)).map(|k| Coordinate::new(k, sampling.antithetic));
        Ok(Self { sampling, shocks, principal, coordinates: coordinates.collect() })
    }

    pub fn stream(&self, level: Level) -> Stream<'_> {
        let segments = self.principal.segments.len();
        Stream {
            sampler: self,
            level,
            normals: Normals::new(),
            scratch: Box::new(Singles::ZERO),
            components: vec![Singles::ZERO; segments],
            sums: vec![vec![Singles::ZERO; segments]; self.shocks],
            block: 0,
            first_point: 0,
            scramble: 0,
        }
    }
}

/// One thread's source of shocks.
pub struct Stream<'a> {
    sampler: &'a Sampler<'a>,
    level: Level,
    normals: Box<Normals>,
    scratch: Box<Singles>,
    components: Vec<Singles>,
    /// For each shock, what is left of each segment's sum.
    sums: Vec<Vec<Singles>>,
    block: usize,
    first_point: u32,
    scramble: u64,
}

impl Stream<'_> {
    pub fn begin(&mut self, block: usize) {
        let Sampler { sampling, shocks, principal, coordinates } = self.sampler;
        self.block = block;
        let scrambles = if sampling.is_sobol() { sampling.scrambles } else { 1 };
        let blocks_each = sampling.blocks() / scrambles;
        let position = sampling.skipped / BLOCK / scrambles + block % blocks_each;
        let key = derive(sampling.seed, (block / blocks_each) as u64);
        self.normals.reseed(self.level, derive(derive(key, 0), position as u64));
        self.scramble = derive(key, 1);
        self.first_point = ((position * BLOCK) >> u32::from(sampling.antithetic)) as u32;
        if sampling.scheme == Scheme::Principal {
            for shock in 0..*shocks {
                for (k, component) in self.components.iter_mut().enumerate() {
                    let dimension = k * shocks + shock;
                    match coordinates.get(dimension) {
                        Some(axis) => axis.fill(
                            self.level,
                            self.first_point,
                            derive(self.scramble, dimension as u64),
                            component,
                        ),
                        None => self.normals.fill(self.level, component),
                    }
                }
                principal::rotate(self.level, &principal.loadings, &self.components, &mut self.sums[shock]);
            }
        }
    }

    /// Call it for each step in order, and within a step for each shock.
    pub fn fill(&mut self, step: usize, shock: usize, out: &mut Lanes) {
        let Sampler { sampling, shocks, principal, coordinates } = self.sampler;
        let (level, dimension) = (self.level, step * shocks + shock);
        match &sampling.scheme {
            Scheme::Pseudo | Scheme::Daily => {
                let scramble = derive(self.scramble, dimension as u64);
                match coordinates.get(dimension) {
                    Some(axis) => axis.fill(level, self.first_point, scramble, &mut self.scratch),
                    None => self.normals.fill(level, &mut self.scratch),
                }
                widen(level, out, &self.scratch);
            }
            Scheme::Principal => {
                let k = principal.segments.partition_point(|segment| segment.end <= step);
                let (segment, sum) = (&principal.segments[k], &mut self.sums[shock][k]);
                let draw = |free: &mut Singles| self.normals.fill(level, free);
                widen(level, out, principal::day(level, segment, step, sum, &mut self.scratch, draw));
            }
            Scheme::Given(values) => {
                let lanes = sampling.lanes(self.block);
                out[..lanes]
                    .copy_from_slice(&values[dimension * sampling.paths + self.block * BLOCK..][..lanes]);
                out[lanes..].fill(0.0);
            }
        }
        if sampling.antithetic {
            out.as_chunks_mut::<2>().0.iter_mut().for_each(|pair| pair[1] = -pair[0]);
        }
    }
}
