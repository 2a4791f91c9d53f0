//! Longstaff and Schwartz (2001): a rule is fitted on one set of paths and valued on another.
//!
//! Both stages hold a rough delta hedge in the simulated price over its forward. That is a martingale,
//! so the hedge takes out most of the noise and nothing of the value.

use super::Claim;
use super::regression::{Coefficients, Fit, States, decide, delta};
use crate::error::ensure;
use crate::simd::{BLOCK, Lanes, Level, kernel, math, reduce};
use crate::simulate::{Plan, Recording, Simulation, Walker};
use crate::{Result, Runtime};

/// Log prices, and log variances about their typical level, are held within these.
const FARTHEST_PRICE: f64 = 50.0;
const FARTHEST_VARIANCE: f64 = 3.0;

pub struct LeastSquares<'a> {
    pub training: &'a Simulation<'a>,
    pub valuation: &'a Simulation<'a>,
    /// The channel with the next day's expected variance.
    pub variance: usize,
    /// By day from 1: the variance that events will add to later returns.
    pub events_ahead: &'a [f64],
}

/// Sums over independent groups of paths.
#[derive(Debug, Clone, PartialEq)]
pub struct Stopped {
    pub sizes: Vec<usize>,
    /// By group, then claim. Less a European's sum, a claim's has little noise.
    pub sums: Vec<f64>,
}

/// The training paths, by day from 1 and then path.
struct Sample {
    paths: usize,
    /// The price over its forward, had there been no cash dividend.
    growth: Vec<f64>,
    excess: Vec<f64>,
    /// The mean log variance of each day.
    typical: Vec<f64>,
    events_ahead: Vec<f64>,
}

impl Sample {
    fn spread(&self, day: usize, claim: &Claim) -> f64 {
        let events = self.events_ahead.get(day - 1).unwrap_or(&0.0);
        (self.typical[day - 1].exp() * (claim.steps() - day) as f64 + events).sqrt()
    }
}

/// A rule for each date of a claim; none where it is not exercised.
type Rules = Vec<Option<Coefficients>>;

/// One claim on one block of paths.
#[derive(Clone)]
struct Position {
    /// What cash dividends have made of the ratio, as a multiple of the growth.
    kept: Lanes,
    /// The payoff, once exercised.
    paid: Lanes,
    /// From exercise on, the European's hedge: what it has cost, and its units of growth.
    cost: Lanes,
    units: Lanes,
}

impl Position {
    const OPEN: Self =
        Self { kept: [1.0; BLOCK], paid: [0.0; BLOCK], cost: [0.0; BLOCK], units: [0.0; BLOCK] };
}

impl LeastSquares<'_> {
    pub fn solve(&self, runtime: &Runtime, claims: &[Claim]) -> Result<Stopped> {
        ensure!(self.variance < self.valuation.dynamics.channels(), Input, "there is no such channel");
        let steps = claims.iter().map(Claim::steps).max().unwrap_or(0);
        let plan = Plan::new(runtime, self.valuation, steps)?;
        let sample = self.sample(runtime, steps)?;
        let rules = runtime.map(claims.len(), || (), |_, k| train(runtime, &sample, &claims[k]))?;
        let sample = Sample { growth: Vec::new(), excess: Vec::new(), ..{ sample } };

        let groups = self.valuation.replicates();
        let parts = runtime.map(
            groups.len(),
            || (plan.walker(), vec![Position::OPEN; claims.len()]),
            |(walker, positions), group| {
                let (mut sums, mut size, mut ruined) = (vec![0.0; claims.len()], 0, 0);
                for block in groups[group].clone() {
                    let lanes = self.valuation.sampling.lanes(block);
                    positions.fill(Position::OPEN);
                    size += lanes;
                    ruined += walker.walk(block, |walker, day| {
                        let today = self.observe(runtime.level, walker, sample.typical[day - 1]);
                        for (k, claim) in claims.iter().enumerate().filter(|(_, claim)| day <= claim.steps())
                        {
                            let rule = rules[k][day].as_ref().map(|rule| (rule, sample.spread(day, claim)));
                            if day < claim.steps() {
                                advance(runtime.level, &mut positions[k], claim, day, rule, &today);
                            } else {
                                sums[k] += settle(&positions[k], claim, &today.0[..lanes]);
                            }
                        }
                    })?;
                }
                Ok((size, sums, ruined))
            },
        )?;
        plan.check_ruin(parts.iter().map(|part| part.2).sum())?;
        let sizes = parts.iter().map(|part| part.0).collect();
        Ok(Stopped { sizes, sums: parts.into_iter().flat_map(|part| part.1).collect() })
    }

    fn sample(&self, runtime: &Runtime, steps: usize) -> Result<Sample> {
        let paths = self.training.sampling.paths;
        let recording = Recording { channels: vec![0, self.variance], days: (1..=steps).collect() };
        crate::limits::room_for(3 * steps * paths)?;
        let mut growth = self.training.record(runtime, &recording)?;
        let mut excess = growth.split_off(steps * paths);
        let mut typical = Vec::new();
        for (growth, excess) in growth.chunks_mut(paths).zip(excess.chunks_mut(paths)) {
            runtime.checkpoint()?;
            to_growth(runtime.level, growth);
            to_logs(runtime.level, excess);
            let mean = reduce::sum(runtime.level, excess) / paths as f64;
            ensure!(mean.is_finite(), Numerical, "the variance overflowed or turned negative");
            centre(excess, mean);
            typical.push(mean);
        }
        Ok(Sample { paths, growth, excess, typical, events_ahead: self.events_ahead.to_vec() })
    }

    /// The growth and the excess variance of a block.
    fn observe(&self, level: Level, walker: &Walker, typical: f64) -> (Lanes, Lanes) {
        let (mut growth, mut excess) = (*walker.channel(0), *walker.channel(self.variance));
        to_growth(level, &mut growth);
        to_logs(level, &mut excess);
        centre(&mut excess, typical);
        (growth, excess)
    }
}

fn train(runtime: &Runtime, sample: &Sample, claim: &Claim) -> Result<Rules> {
    let (paths, steps) = (sample.paths, claim.steps());
    let mut rules = vec![None; steps + 1];
    if claim.0[1..steps].iter().all(|date| !date.exercisable) {
        return Ok(rules);
    }
    let on = |day: usize| (day - 1) * paths..day * paths;
    // What is kept of the growth before each cash dividend, and after the last.
    let mut kept = vec![vec![1.0; paths]];
    for (day, date) in claim.0[..steps].iter().enumerate().skip(1).filter(|(_, date)| date.cash > 0.0) {
        let pairs = kept[kept.len() - 1].iter().zip(&sample.growth[on(day)]);
        kept.push(pairs.map(|(kept, growth)| date.after_cash(kept * growth) / growth).collect());
    }
    // Each path's hedged payoff under the rules so far, and its growth on the date last done.
    let (mut paid, mut later) = (vec![0.0; paths], &sample.growth[on(steps)]);
    let (mut ratios, mut scratch) = (vec![0.0; paths], vec![0.0; paths]);
    for (day, date) in claim.0.iter().enumerate().skip(1).rev() {
        runtime.checkpoint()?;
        if date.cash > 0.0 && day < steps {
            kept.pop();
        }
        if !date.exercisable {
            continue;
        }
        let (growth, excess) = (&sample.growth[on(day)], &sample.excess[on(day)]);
        let kept = &kept[kept.len() - 1];
        for ((ratio, kept), growth) in ratios.iter_mut().zip(kept).zip(growth) {
            *ratio = kept * growth;
        }
        if day == steps {
            paid = ratios.iter().map(|&ratio| date.payoff(ratio).max(0.0)).collect();
            continue;
        }
        let states = States { date, spread: sample.spread(day, claim), ratios: &ratios, excess };
        delta(runtime.level, &mut scratch, states);
        for ((((paid, delta), kept), later), ratio) in
            paid.iter_mut().zip(&scratch).zip(kept).zip(later).zip(&ratios)
        {
            *paid -= date.slope * delta * (kept * later - ratio);
        }
        later = growth;
        let mut fit = Fit::new(rules[day..].iter().find_map(|&rule| rule), states.spread);
        for (block, earned) in paid.chunks(BLOCK).enumerate() {
            let first = block * BLOCK;
            fit.add(
                runtime.level,
                States { ratios: &ratios[first..], excess: &excess[first..], ..states },
                earned,
            );
        }
        rules[day] = fit.solve();
        let Some(rule) = &rules[day] else { continue };
        decide(runtime.level, &mut scratch, rule, states);
        for (paid, &payoff) in paid.iter_mut().zip(&scratch) {
            *paid = if payoff > 0.0 { payoff } else { *paid };
        }
    }
    Ok(rules)
}

kernel! {
    /// A day before the expiry: the chance to exercise, then any dividend.
    fn advance[level](
        position: &mut Position,
        claim: &Claim,
        day: usize,
        rule: Option<(&Coefficients, f64)>,
        today: &(Lanes, Lanes),
    ) {
        let (date, (growth, excess)) = (&claim.0[day], today);
        if let Some((rule, spread)) = rule {
            let (mut ratios, mut payoffs) = (position.kept, [0.0; BLOCK]);
            for i in 0..BLOCK {
                ratios[i] *= growth[i];
            }
            let (states, mut deltas) = (States { date, spread, ratios: &ratios, excess }, [0.0; BLOCK]);
            decide(level, &mut payoffs, rule, states);
            delta(level, &mut deltas, States { date: &claim.0[claim.steps()], ..states });
            for i in 0..BLOCK {
                let paid = if position.paid[i] > 0.0 { position.paid[i] } else { payoffs[i] };
                let units = if paid > 0.0 { deltas[i] * position.kept[i] } else { 0.0 };
                position.cost[i] += (units - position.units[i]) * growth[i];
                (position.paid[i], position.units[i]) = (paid, units);
            }
        }
        if date.cash > 0.0 {
            for (kept, growth) in position.kept.iter_mut().zip(growth) {
                *kept = date.after_cash(*kept * growth) / growth;
            }
        }
    }
}

/// The sum over paths at the expiry, with the gains of their hedges.
fn settle(position: &Position, claim: &Claim, growth: &[f64]) -> f64 {
    let date = &claim.0[claim.steps()];
    let value = |(i, growth): (usize, &f64)| match position.paid[i] > 0.0 {
        true => position.paid[i] + date.slope * (position.units[i] * growth - position.cost[i]),
        false => date.payoff(position.kept[i] * growth).max(0.0),
    };
    growth.iter().enumerate().map(value).sum()
}

fn centre(logs: &mut [f64], typical: f64) {
    for x in logs {
        *x = (*x - typical).clamp(-FARTHEST_VARIANCE, FARTHEST_VARIANCE);
    }
}

kernel! {
    fn to_growth(log_prices: &mut [f64]) {
        for x in log_prices {
            *x = math::exp::<FMA>(x.clamp(-FARTHEST_PRICE, FARTHEST_PRICE));
        }
    }
}

kernel! {
    fn to_logs(values: &mut [f64]) {
        for x in values {
            *x = math::log::<FMA>(*x);
        }
    }
}
