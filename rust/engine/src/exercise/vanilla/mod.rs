//! Calls and puts with early exercise at a constant volatility, in microseconds each: the value, and
//! the volatility that a price implies.

mod implied;
mod trinomial;

use crate::error::ensure;
use crate::simd::Level;
use crate::{Result, Runtime, black};

/// Contracts that a thread takes at a time.
const BATCH: usize = 32;
/// Events shrink to this share of the variance where a volatility is too low to hold them.
const MOST_IN_EVENTS: f64 = 0.95;

/// A stretch of an option's life, and what happens at its end.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Leg {
    /// Zero for an event.
    pub years: f64,
    pub event_variance: f64,
    /// The price drops by `cash`, to no less than zero, and then by `fraction` of what is left.
    pub cash: f64,
    pub fraction: f64,
    /// A call is exercised just before the drop, and a put just after.
    pub exercisable: bool,
    /// Nobody can exercise during it, and a drop at its start comes after a put's chance too.
    pub night: bool,
}

impl Leg {
    fn has_dividend(&self) -> bool {
        self.cash > 0.0 || self.fraction > 0.0
    }

    fn after_dividend(&self, price: f64) -> f64 {
        (price - self.cash).max(0.0) * (1.0 - self.fraction)
    }
}

/// From today to an expiry.
#[derive(Debug, Clone)]
pub struct Schedule {
    pub legs: Vec<Leg>,
    pub exercisable_today: bool,
    /// Within the legs too: an American.
    pub exercisable_always: bool,
}

#[derive(Debug, Clone, Copy)]
pub struct Vanilla<'a> {
    /// 1 for a call, -1 for a put.
    pub sign: f64,
    pub spot: f64,
    pub strike: f64,
    pub rate: f64,
    /// The annual growth of the forward between dividends.
    pub carry: f64,
    pub schedule: &'a Schedule,
}

/// `resolution` is the number of nodes in a standard deviation. The error falls with its cube.
pub fn values(runtime: &Runtime, options: &[Vanilla], vols: &[f64], resolution: f64) -> Result<Vec<f64>> {
    ensure!((2.0..=200.0).contains(&resolution), Input, "the resolution must be between 2 and 200");
    each(runtime, options, vols, |option, vol| option.value(runtime.level, vol, resolution))
}

/// NaN where no volatility gives the price.
pub fn implied_vols(
    runtime: &Runtime,
    options: &[Vanilla],
    prices: &[f64],
    tolerance: f64,
) -> Result<Vec<f64>> {
    each(runtime, options, prices, |option, price| {
        implied::volatility(runtime.level, option, price, tolerance)
    })
}

fn each(
    runtime: &Runtime,
    options: &[Vanilla],
    inputs: &[f64],
    work: impl Fn(&Vanilla, f64) -> f64 + Sync,
) -> Result<Vec<f64>> {
    ensure!(
        options.len() == inputs.len() && options.iter().all(Vanilla::is_sound),
        Input,
        "each option needs a positive spot and strike, finite rates and some time to its expiry"
    );
    let mut results = inputs.to_vec();
    let batches = options.chunks(BATCH).zip(results.chunks_mut(BATCH));
    runtime.for_each(
        batches,
        || (),
        |_, (options, results)| {
            options.iter().zip(results).try_for_each(|(option, result)| {
                *result = work(option, *result);
                runtime.checkpoint()
            })
        },
    )?;
    Ok(results)
}

impl Vanilla<'_> {
    fn is_sound(&self) -> bool {
        let is_sound = |leg: &Leg| {
            [leg.years, leg.event_variance, leg.cash].iter().all(|x| (0.0..f64::INFINITY).contains(x))
                && leg.years + leg.event_variance > 0.0
                && (0.0..1.0).contains(&leg.fraction)
        };
        self.spot > 0.0
            && self.strike > 0.0
            && (self.spot + self.strike + self.rate + self.carry).is_finite()
            && self.years() > 0.0
            && self.schedule.legs.iter().all(is_sound)
    }

    fn years(&self) -> f64 {
        self.schedule.legs.iter().map(|leg| leg.years).sum()
    }

    /// Of each leg. The volatility is that of the whole life, as a quoted one is, so it includes the events.
    fn variances(&self, vol: f64) -> Vec<f64> {
        let (legs, years) = (&self.schedule.legs, self.years());
        let (total, events) = (vol * vol * years, legs.iter().map(|leg| leg.event_variance).sum::<f64>());
        let kept = if events > 0.0 { (MOST_IN_EVENTS * total / events).min(1.0) } else { 0.0 };
        legs.iter()
            .map(|leg| (total - kept * events) * leg.years / years + kept * leg.event_variance)
            .collect()
    }

    fn forward(&self) -> f64 {
        let grown = |price: f64, leg: &Leg| leg.after_dividend(price * (self.carry * leg.years).exp());
        self.schedule.legs.iter().fold(self.spot, grown)
    }

    fn discount(&self) -> f64 {
        (-self.rate * self.years()).exp()
    }

    /// Whether interest or the yield, dividends apart, can make early exercise pay.
    fn waiting_costs(&self) -> bool {
        self.sign * self.rate < 0.0 || self.sign * (self.rate - self.carry) * self.years() > 1e-14
    }

    /// Whether Black's formula gives the value.
    fn is_lognormal_european(&self) -> bool {
        let Schedule { legs, exercisable_today, .. } = self.schedule;
        let may_stop = *exercisable_today || legs.iter().any(|leg| leg.exercisable);
        let would_stop = self.waiting_costs() || (self.sign > 0.0 && legs.iter().any(Leg::has_dividend));
        !(may_stop && would_stop) && legs.iter().all(|leg| leg.cash == 0.0)
    }

    fn value(&self, level: Level, vol: f64, resolution: f64) -> f64 {
        let deviation = vol * self.years().sqrt();
        if self.is_lognormal_european() {
            self.discount() * black::price(self.forward(), self.strike, deviation, self.sign > 0.0)
        } else if deviation < trinomial::NARROWEST {
            self.floor()
        } else if deviation <= trinomial::WIDEST {
            trinomial::value(level, self, vol, resolution)
        } else {
            f64::NAN
        }
    }

    /// Whether exercise at the end of that leg comes before its drop.
    fn stops_first(&self, leg: usize) -> bool {
        self.sign > 0.0 || self.schedule.legs.get(leg + 1).is_some_and(|next| next.night)
    }

    /// The value if the price follows its forward, which no volatility takes it below.
    fn floor(&self) -> f64 {
        let Self { sign, strike, rate, carry, .. } = *self;
        let (mut price, mut discount) = (self.spot, 1.0);
        let mut best = if self.schedule.exercisable_today { sign * (price - strike) } else { 0.0 };
        for (k, leg) in self.schedule.legs.iter().enumerate() {
            let gain = |years: f64| {
                discount * (-rate * years).exp() * sign * (price * (carry * years).exp() - strike)
            };
            if self.schedule.exercisable_always && !leg.night {
                // Where the yield on the price and the interest on the strike balance.
                let balance = (rate * strike / ((rate - carry) * price)).ln() / carry;
                let inside = if balance > 0.0 { balance.min(leg.years) } else { 0.0 };
                best = best.max(gain(0.0)).max(gain(inside)).max(gain(leg.years));
            }
            let before = price * (carry * leg.years).exp();
            (price, discount) = (leg.after_dividend(before), discount * (-rate * leg.years).exp());
            if leg.exercisable {
                best =
                    best.max(discount * sign * (if self.stops_first(k) { before } else { price } - strike));
            }
        }
        best.max(discount * sign * (price - strike)).max(0.0)
    }
}
