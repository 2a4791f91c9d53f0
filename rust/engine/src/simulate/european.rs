//! A chain of European options from one simulation, with the empirical martingale correction.
//!
//! Only the prices at the expiries are kept. Payoffs come back summed over independent groups of
//! paths, so that the caller can put an error on any combination of them.

use std::sync::Mutex;

use super::record::{check_array, horizon};
use super::spread::{Spread, spread_of};
use super::strikes::{Payoffs, ladders};
use super::walker::exp_of;
use super::{Plan, Simulation, Walker};
use crate::error::ensure;
use crate::simd::{Aligned, BLOCK, Lanes, Level, kernel, reduce};
use crate::{Result, Runtime};

const MOST_GROUPS: usize = 256;
const FEW_PAYOFFS: usize = 1 << 20;

/// Pays `max(sign (S / F - strike), 0)`.
#[derive(Debug, Clone, Copy)]
pub struct Vanilla {
    /// A position in [`Chain::days`].
    pub expiry: usize,
    pub strike: f64,
    pub sign: f64,
}

/// A second price on the same shocks, whose options the caller can value exactly.
pub enum Control<'a> {
    None,
    /// For each expiry, the daily volatility of a lognormal price.
    Lognormal(Vec<f64>),
    /// A simpler model, and the number of the shock that drives each of its own. Its sampling is not used.
    Shadow(&'a Simulation<'a>, Vec<usize>),
}

pub struct Chain<'a> {
    pub days: Vec<usize>,
    pub options: Vec<Vanilla>,
    /// For each expiry, whether its prices are scaled to a mean of 1.
    pub ems: Vec<bool>,
    pub control: Control<'a>,
}

pub struct ChainSums {
    /// Paths in each group.
    pub sizes: Vec<usize>,
    /// By group, then option, followed by the options on the control.
    ///
    /// Under EMS a group's sum also carries the group's first-order effect on the common scale.
    /// These terms cancel over the groups, and make their spread the delta-method error.
    pub payoffs: Vec<f64>,
    /// S / F before any correction, by group, then expiry, followed by the control's.
    pub prices: Vec<f64>,
    /// Of those prices, in the same order.
    pub spreads: Vec<Spread>,
    /// The paths that their variance wrecked.
    pub ruined: usize,
}

/// S / F at the expiries for consecutive paths, by series, then path.
struct Span<'a> {
    prices: &'a mut [f64],
    paths: usize,
}

/// The last run's prices, kept because fresh memory costs a page fault for every 512 of them.
/// It is never waited for: a fork may have caught it locked.
static SPARE: Mutex<Vec<f64>> = Mutex::new(Vec::new());
/// 32 MB.
const MOST_SPARE: usize = 1 << 22;

kernel! {
    fn accumulate(total: &mut Lanes, values: &Lanes) {
        total.iter_mut().zip(values).for_each(|(total, value)| *total += value);
    }
}

impl Simulation<'_> {
    /// Whole blocks, or an even divisor of one, so that antithetic pairs stay together.
    fn group_size(&self) -> usize {
        let paths = self.sampling.paths;
        match paths.div_ceil(MOST_GROUPS) {
            _ if self.sampling.is_sobol() && self.sampling.scrambles > 1 => paths / self.sampling.scrambles,
            // One scramble tells no error, and is parted only for the threads.
            _ if self.sampling.is_sobol() => paths.div_ceil(4).next_multiple_of(BLOCK),
            size if size <= BLOCK => size.next_power_of_two().max(2),
            size => size.next_multiple_of(BLOCK),
        }
    }

    fn simulate_span(
        &self,
        level: Level,
        (walker, shadow): &mut (Walker, Option<Walker>),
        chain: &Chain,
        first: usize,
        span: &mut Span,
    ) -> Result<usize> {
        let expiries = chain.days.len();
        let (prices, paths) = (&mut *span.prices, span.paths);
        let mut ruined = 0;
        for offset in (0..paths).step_by(BLOCK) {
            let lanes = BLOCK.min(paths - offset);
            let mut brownian = Aligned::ZERO;
            let mut expiry = 0;
            ruined += walker.walk((first + offset) / BLOCK, |walker, day| {
                match (&chain.control, &mut *shadow) {
                    (Control::Lognormal(_), _) => accumulate(level, &mut brownian.0, walker.shock()),
                    (Control::Shadow(_, shocks), Some(shadow)) => shadow.follow(walker, shocks),
                    _ => {}
                }
                if day == chain.days[expiry] {
                    let mut keep = |series: usize, values: &Lanes, slope: f64, drift: f64| {
                        exp_of(level, &mut prices[series * paths + offset..][..lanes], values, slope, drift);
                    };
                    keep(expiry, walker.channel(0), 1.0, 0.0);
                    if let Control::Lognormal(vols) = &chain.control {
                        let vol = vols[expiry];
                        keep(expiries + expiry, &brownian.0, vol, -0.5 * vol * vol * day as f64);
                    } else if let Some(shadow) = shadow {
                        keep(expiries + expiry, shadow.channel(0), 1.0, 0.0);
                    }
                    expiry += 1;
                }
            })?;
        }
        Ok(ruined)
    }

    pub fn european(&self, runtime: &Runtime, chain: &Chain) -> Result<ChainSums> {
        let mut buffer = SPARE.try_lock().map(|mut spare| std::mem::take(&mut *spare)).unwrap_or_default();
        let sums = self.european_in(runtime, chain, &mut buffer);
        if let (Ok(mut spare), true) = (SPARE.try_lock(), buffer.len() <= MOST_SPARE) {
            *spare = buffer;
        }
        sums
    }

    fn european_in(&self, runtime: &Runtime, chain: &Chain, buffer: &mut Vec<f64>) -> Result<ChainSums> {
        let plan = Plan::new(runtime, self, horizon(&chain.days)?)?;
        let (level, paths, expiries) = (runtime.level, self.sampling.paths, chain.days.len());
        let (series, shadow) = match &chain.control {
            Control::None => (expiries, None),
            Control::Lognormal(vols) => {
                ensure!(vols.len() == expiries, Input, "expected a control volatility for each expiry");
                (2 * expiries, None)
            }
            Control::Shadow(shadow, shocks) => {
                let are_drawn = shocks.iter().all(|&shock| shock < self.dynamics.shocks.len());
                let is_driven = are_drawn && shocks.len() == shadow.dynamics.shocks.len();
                ensure!(is_driven, Input, "each shock of a shadow must be one of the model's");
                (2 * expiries, Some(Plan::new(runtime, shadow, plan.steps)?))
            }
        };
        ensure!(
            chain.options.iter().all(|option| option.expiry < expiries),
            Input,
            "an option has no expiry"
        );
        ensure!(chain.ems.len() == expiries, Input, "expected a choice of EMS for each expiry");
        let mut options = chain.options.clone();
        if series > expiries {
            options.extend(
                chain.options.iter().map(|option| Vanilla { expiry: expiries + option.expiry, ..*option }),
            );
        }
        let size = self.group_size();
        let (span_size, groups) = (size.max(BLOCK), paths.div_ceil(size));
        check_array(series.saturating_mul(paths).max(options.len() * groups))?;
        crate::limits::room_for(series * paths + (3 * groups + 8) * options.len())?;

        if buffer.len() < series * paths {
            *buffer = vec![0.0; series * paths];
        }
        let mut spans = Vec::from_iter(
            buffer[..series * paths]
                .chunks_mut(series * span_size)
                .map(|prices| Span { paths: prices.len() / series, prices }),
        );
        let mut found = vec![(Vec::new(), Vec::new(), 0); spans.len()];
        runtime.for_each(
            spans.iter_mut().zip(&mut found).enumerate(),
            || (plan.walker(), shadow.as_ref().map(Plan::walker)),
            |walkers, (k, (span, (sums, spreads, ruined)))| {
                *ruined = self.simulate_span(level, walkers, chain, k * span_size, span)?;
                for start in (0..span.paths).step_by(size) {
                    sums.extend((0..series).map(|s| reduce::sum(level, span.piece(s, start, size))));
                }
                spreads.extend((0..series).map(|s| spread_of(level, span.piece(s, 0, span.paths))));
                Ok(())
            },
        )?;
        let ruined = found.iter().map(|(_, _, ruined)| ruined).sum();
        plan.check_ruin(ruined)?;
        let spread =
            |s: usize| found.iter().map(|(_, spreads, _)| spreads[s]).fold(Spread::default(), Spread::join);
        let spreads = (0..series).map(spread).collect();
        let prices: Vec<f64> = found.into_iter().flat_map(|(sums, ..)| sums).collect();
        let scale = |s: usize| {
            if chain.ems[s % expiries] {
                paths as f64 / prices[s..].iter().step_by(series).sum::<f64>()
            } else {
                1.0
            }
        };
        let scales: Vec<f64> = (0..series).map(scale).collect();
        ensure!(
            scales.iter().all(|&scale| scale.is_finite() && scale > 0.0),
            Numerical,
            "the simulated prices overflowed or all fell to zero"
        );

        let ladders = ladders(&options);
        // Starting threads costs more than a few payoffs do.
        let workers = if options.len() * paths < FEW_PAYOFFS { &runtime.alone() } else { runtime };
        let by_group = workers.map(groups, Payoffs::default, |payoffs, group| {
            let (span, start) = (&spans[group * size / span_size], group * size % span_size);
            let mut sums = vec![(0.0, 0.0); options.len()];
            for ladder in &ladders {
                let expiry = options[ladder[0]].expiry;
                payoffs.sum(
                    runtime,
                    (&options, ladder),
                    (span.piece(expiry, start, size), scales[expiry]),
                    &mut sums,
                )?;
            }
            Ok(sums)
        })?;

        let sizes: Vec<usize> = (0..groups).map(|group| size.min(paths - group * size)).collect();
        let weight = |k: usize| f64::from(chain.ems[options[k].expiry % expiries]) * (1.0 / paths as f64);
        let slopes: Vec<f64> = (0..options.len())
            .map(|k| weight(k) * by_group.iter().map(|sums| sums[k].1).sum::<f64>())
            .collect();
        let mut payoffs = Vec::with_capacity(groups * options.len());
        for (group, sums) in by_group.iter().enumerate() {
            for ((option, (sum, _)), slope) in options.iter().zip(sums).zip(&slopes) {
                let excess =
                    scales[option.expiry] * prices[group * series + option.expiry] - sizes[group] as f64;
                payoffs.push(sum - slope * excess);
            }
        }
        Ok(ChainSums { sizes, payoffs, prices, spreads, ruined })
    }
}

impl Span<'_> {
    /// Up to `size` prices of a series from path `start` on.
    fn piece(&self, series: usize, start: usize, size: usize) -> &[f64] {
        &self.prices[series * self.paths..][start..self.paths.min(start + size)]
    }
}
