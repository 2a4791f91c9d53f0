//! A chain of European options from one simulation, with the empirical martingale correction.
//!
//! Only the prices at the expiries are kept. Payoffs come back summed over independent groups of
//! paths, so that the caller can put an error on any combination of them.

use super::record::{check_array, horizon};
use super::walker::exp_of;
use super::{Plan, Simulation, Walker};
use crate::error::ensure;
use crate::random::SCRAMBLES;
use crate::simd::{Aligned, BLOCK, Lanes, Level, kernel, reduce};
use crate::{Result, Runtime};

const MOST_GROUPS: usize = 256;

/// Pays `max(sign (S / F - strike), 0)`.
#[derive(Debug, Clone, Copy)]
pub struct Vanilla {
    /// A position in [`Chain::days`].
    pub expiry: usize,
    pub strike: f64,
    pub sign: f64,
}

#[derive(Debug, Clone)]
pub struct Chain {
    pub days: Vec<usize>,
    pub options: Vec<Vanilla>,
    pub ems: bool,
    /// For each expiry, the daily volatility of a lognormal price on the same shocks; or empty.
    pub control: Vec<f64>,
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
}

/// S / F at the expiries for consecutive paths, by series, then path.
struct Span {
    prices: Vec<f64>,
    paths: usize,
}

kernel! {
    /// The summed payoff `max(slope price + offset, 0)`, and its derivative by the log of a scale on the prices.
    fn payoff(prices: &[f64], slope: f64, offset: f64) -> (f64, f64) {
        let threshold = -offset / slope;
        let (sum, count) = match slope > 0.0 {
            true => reduce::sum_where(prices, |price| price > threshold),
            false => reduce::sum_where(prices, |price| price < threshold),
        };
        ((slope * sum + offset * count as f64).max(0.0), slope * sum)
    }
}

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
            _ if self.sampling.is_sobol() => paths / SCRAMBLES,
            size if size <= BLOCK => size.next_power_of_two().max(2),
            size => size.next_multiple_of(BLOCK),
        }
    }

    fn simulate_span(
        &self,
        level: Level,
        walker: &mut Walker,
        chain: &Chain,
        first: usize,
        paths: usize,
    ) -> Result<(Span, usize)> {
        let expiries = chain.days.len();
        let mut prices = vec![0.0; (expiries + chain.control.len()) * paths];
        let mut ruined = 0;
        for offset in (0..paths).step_by(BLOCK) {
            let lanes = BLOCK.min(paths - offset);
            let mut brownian = Aligned::ZERO;
            let mut expiry = 0;
            ruined += walker.walk((first + offset) / BLOCK, |walker, day| {
                if !chain.control.is_empty() {
                    accumulate(level, &mut brownian.0, walker.shock());
                }
                if day == chain.days[expiry] {
                    exp_of(
                        level,
                        &mut prices[expiry * paths + offset..][..lanes],
                        walker.channel(0),
                        1.0,
                        0.0,
                    );
                    if let Some(&vol) = chain.control.get(expiry) {
                        let out = &mut prices[(expiries + expiry) * paths + offset..][..lanes];
                        exp_of(level, out, &brownian.0, vol, -0.5 * vol * vol * day as f64);
                    }
                    expiry += 1;
                }
            })?;
        }
        Ok((Span { prices, paths }, ruined))
    }

    pub fn european(&self, runtime: &Runtime, chain: &Chain) -> Result<ChainSums> {
        let plan = Plan::new(runtime, self, horizon(&chain.days)?)?;
        let (level, paths, expiries) = (runtime.level, self.sampling.paths, chain.days.len());
        ensure!(
            [0, expiries].contains(&chain.control.len()),
            Input,
            "expected a control volatility for each expiry"
        );
        ensure!(
            chain.options.iter().all(|option| option.expiry < expiries),
            Input,
            "an option has no expiry"
        );
        let series = expiries + chain.control.len();
        let mut options = chain.options.clone();
        if series > expiries {
            options.extend(
                chain.options.iter().map(|option| Vanilla { expiry: expiries + option.expiry, ..*option }),
            );
        }
        let size = self.group_size();
        let (span_size, groups) = (size.max(BLOCK), paths.div_ceil(size));
        check_array(series.saturating_mul(paths).max(options.len() * groups))?;

        let spans = runtime.map(
            paths.div_ceil(span_size),
            || plan.walker(),
            |walker, k| {
                let first = k * span_size;
                let (span, ruined) =
                    self.simulate_span(level, walker, chain, first, span_size.min(paths - first))?;
                let sums = |start: usize| {
                    (0..series).map(|s| reduce::sum(level, span.piece(s, start, size))).collect::<Vec<_>>()
                };
                let sums: Vec<f64> = (0..span.paths).step_by(size).flat_map(sums).collect();
                Ok((span, sums, ruined))
            },
        )?;
        plan.check_ruin(spans.iter().map(|(_, _, ruined)| ruined).sum())?;
        let prices: Vec<f64> = spans.iter().flat_map(|(_, sums, _)| sums).copied().collect();
        let scale = |s: usize| {
            if chain.ems { paths as f64 / prices[s..].iter().step_by(series).sum::<f64>() } else { 1.0 }
        };
        let scales: Vec<f64> = (0..series).map(scale).collect();
        ensure!(
            scales.iter().all(|&scale| scale.is_finite() && scale > 0.0),
            Numerical,
            "the simulated prices overflowed or all fell to zero"
        );

        let by_group = runtime.map(
            groups,
            || (),
            |(), group| {
                let (span, start) = (&spans[group * size / span_size].0, group * size % span_size);
                let mut sums = Vec::with_capacity(options.len());
                for (k, option) in options.iter().enumerate() {
                    if k % 4096 == 4095 {
                        runtime.checkpoint()?;
                    }
                    let prices = span.piece(option.expiry, start, size);
                    let (slope, offset) = (option.sign * scales[option.expiry], -option.sign * option.strike);
                    sums.push(payoff(level, prices, slope, offset));
                }
                Ok(sums)
            },
        )?;

        let sizes: Vec<usize> = (0..groups).map(|group| size.min(paths - group * size)).collect();
        let weight = if chain.ems { 1.0 / paths as f64 } else { 0.0 };
        let slopes: Vec<f64> =
            (0..options.len()).map(|k| weight * by_group.iter().map(|sums| sums[k].1).sum::<f64>()).collect();
        let mut payoffs = Vec::with_capacity(groups * options.len());
        for (group, sums) in by_group.iter().enumerate() {
            for ((option, (sum, _)), slope) in options.iter().zip(sums).zip(&slopes) {
                let excess =
                    scales[option.expiry] * prices[group * series + option.expiry] - sizes[group] as f64;
                payoffs.push(sum - slope * excess);
            }
        }
        Ok(ChainSums { sizes, payoffs, prices })
    }
}

impl Span {
    /// Up to `size` prices of a series from path `start` on.
    fn piece(&self, series: usize, start: usize, size: usize) -> &[f64] {
        &self.prices[series * self.paths..][start..self.paths.min(start + size)]
    }
}
