//! Digital, Asian and barrier options, monitored daily without storing paths.
//!
//! EMS needs each day's mean price before any payoff, so the same paths are drawn twice. Each
//! replicate gets its own correction: replicates stay independent and their spread is the error.

use std::ops::Range;

use super::record::check_array;
use super::spread::{Spread, spread_of};
use super::walker::exp_of;
use super::{Plan, Simulation, Walker};
use crate::error::ensure;
use crate::simd::{Aligned, Lanes, Level, kernel, reduce};
use crate::{Result, Runtime};

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Payoff {
    /// One unit of cash if it ends in the money.
    Digital,
    /// On the arithmetic mean of the closes from day 1 to the expiry.
    Asian,
    /// Touched when a close is at or beyond the level.
    Barrier { level: f64, up: bool, knock_in: bool },
}

/// The strike and the barrier are in units of today's price.
#[derive(Debug, Clone, Copy)]
pub struct Exotic {
    pub payoff: Payoff,
    pub days: usize,
    /// The log growth of the forward in a unit of time.
    pub drift: f64,
    pub strike: f64,
    /// 1 for a call, -1 for a put.
    pub sign: f64,
}

pub struct ExoticSums {
    /// Paths in each replicate.
    pub sizes: Vec<usize>,
    /// By replicate, then option.
    pub payoffs: Vec<f64>,
    /// S / F on the last day before any correction, summed by replicate.
    pub prices: Vec<f64>,
    /// Of those prices.
    pub spread: Spread,
    /// The paths that their variance wrecked.
    pub ruined: usize,
}

/// Running statistics of the price, shared by the options with one expiry and drift.
struct Track {
    total: Aligned,
    lowest: Aligned,
    highest: Aligned,
    last: Aligned,
}

impl Track {
    const FRESH: Self = Self {
        total: Aligned::ZERO,
        lowest: Aligned([f64::INFINITY; crate::simd::BLOCK]),
        highest: Aligned::ZERO,
        last: Aligned::ZERO,
    };
}

kernel! {
    fn observe(track: &mut Track, ratios: &Lanes, forward: f64) {
        for (lane, ratio) in ratios.iter().enumerate() {
            let price = forward * ratio;
            track.total.0[lane] += price;
            track.lowest.0[lane] = track.lowest.0[lane].min(price);
            track.highest.0[lane] = track.highest.0[lane].max(price);
            track.last.0[lane] = price;
        }
    }
}

impl Exotic {
    fn settle(&self, track: &Track, lanes: usize) -> f64 {
        let gain = |price: f64| (self.sign * (price - self.strike)).max(0.0);
        let pay = |lane: usize| match self.payoff {
            Payoff::Digital => f64::from(gain(track.last.0[lane]) > 0.0),
            Payoff::Asian => gain(track.total.0[lane] / self.days as f64),
            Payoff::Barrier { level, up, knock_in } => {
                let touched = if up {
                    track.highest.0[lane].max(1.0) >= level
                } else {
                    track.lowest.0[lane].min(1.0) <= level
                };
                if touched == knock_in { gain(track.last.0[lane]) } else { 0.0 }
            }
        };
        (0..lanes).map(pay).sum()
    }
}

impl Simulation<'_> {
    /// The sum of S / F over the blocks, for each day.
    fn daily_sums(
        &self,
        level: Level,
        walker: &mut Walker,
        blocks: Range<usize>,
        days: usize,
    ) -> Result<Vec<f64>> {
        let (mut sums, mut ratios) = (vec![0.0; days], Aligned::ZERO);
        for block in blocks {
            walker.walk(block, |walker, day| {
                exp_of(level, &mut ratios.0, walker.channel(0), 1.0, 0.0);
                sums[day - 1] += reduce::sum(level, &ratios.0[..self.sampling.lanes(block)]);
            })?;
        }
        Ok(sums)
    }

    /// `times` has the time at the end of each step.
    pub fn exotic(
        &self,
        runtime: &Runtime,
        options: &[Exotic],
        times: &[f64],
        ems: bool,
    ) -> Result<ExoticSums> {
        ensure!(options.iter().all(|option| option.days > 0), Input, "an option has no days left");
        let plan = Plan::new(runtime, self, options.iter().map(|option| option.days).max().unwrap_or(0))?;
        ensure!(times.len() >= plan.steps, Input, "a step has no time");
        let key = |option: &Exotic| (option.days, option.drift.to_bits());
        let mut keys: Vec<_> = options.iter().map(key).collect();
        keys.sort_unstable();
        keys.dedup();
        check_array(keys.len() * size_of::<Track>())?;
        crate::limits::room_for(
            keys.len() * size_of::<Track>() / 8 * runtime.threads() + 100 * options.len(),
        )?;
        let track_of: Vec<usize> =
            options.iter().map(|option| keys.partition_point(|&k| k < key(option))).collect();

        let (level, replicates) = (runtime.level, self.replicates());
        let size = |blocks: &Range<usize>| blocks.clone().map(|block| self.sampling.lanes(block)).sum();
        let sizes: Vec<usize> = replicates.iter().map(size).collect();
        let parts = runtime.map(
            replicates.len(),
            || plan.walker(),
            |walker, k| {
                let scales = match ems {
                    true => Vec::from_iter(
                        self.daily_sums(level, walker, replicates[k].clone(), plan.steps)?
                            .iter()
                            .map(|sum| sizes[k] as f64 / sum),
                    ),
                    false => vec![1.0; plan.steps],
                };
                ensure!(
                    scales.iter().all(|&scale| scale.is_finite() && scale > 0.0),
                    Numerical,
                    "the simulated prices overflowed or all fell to zero"
                );
                let (mut payoffs, mut price, mut ruined, mut ratios) =
                    (vec![0.0; options.len()], 0.0, 0, Aligned::ZERO);
                let mut spread = Spread::default();
                for block in replicates[k].clone() {
                    let lanes = self.sampling.lanes(block);
                    let mut tracks: Vec<Track> = keys.iter().map(|_| Track::FRESH).collect();
                    ruined += walker.walk(block, |walker, day| {
                        exp_of(level, &mut ratios.0, walker.channel(0), 1.0, 0.0);
                        for (track, &(_, drift)) in
                            tracks.iter_mut().zip(&keys).filter(|(_, (days, _))| day <= *days)
                        {
                            observe(
                                level,
                                track,
                                &ratios.0,
                                scales[day - 1] * (f64::from_bits(drift) * times[day - 1]).exp(),
                            );
                        }
                    })?;
                    price += reduce::sum(level, &ratios.0[..lanes]);
                    spread = spread.join(spread_of(level, &ratios.0[..lanes]));
                    for ((sum, option), &track) in payoffs.iter_mut().zip(options).zip(&track_of) {
                        *sum += option.settle(&tracks[track], lanes);
                    }
                }
                Ok((payoffs, price, spread, ruined))
            },
        )?;
        let ruined = parts.iter().map(|(.., ruined)| ruined).sum();
        plan.check_ruin(ruined)?;
        let prices = parts.iter().map(|&(_, price, ..)| price).collect();
        Ok(ExoticSums {
            sizes,
            prices,
            spread: parts.iter().map(|&(_, _, spread, _)| spread).fold(Spread::default(), Spread::join),
            ruined,
            payoffs: parts.into_iter().flat_map(|(payoffs, ..)| payoffs).collect(),
        })
    }
}
