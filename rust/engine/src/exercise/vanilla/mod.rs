//! Calls and puts with early exercise at a constant volatility, in microseconds each: the value with its
//! derivatives in the spot, the exercise boundary, and the volatility that a price implies.

mod boundary;
mod implied;
mod trinomial;

pub use boundary::Frontier;

use std::f64::consts::TAU;

use crate::error::ensure;
use crate::simd::Level;
use crate::simd::math::normal_cdf;
use crate::{Result, Runtime, black};

/// Contracts that a thread takes at a time.
const BATCH: usize = 32;
/// Strikes that are fewer standard deviations apart than this are cheaper on one tree.
const NEAR_STRIKES: f64 = 4.0;
/// A first segment with less than this share of the life stands for no time at all.
const AT_ONCE: f64 = 2e-8;
/// Events shrink to this share of the variance where a volatility is too low to hold them.
const MOST_IN_EVENTS: f64 = 0.95;

/// A stretch of an option's life, and what happens at its end.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Segment {
    /// Of the life, in years. Zero for an event.
    pub share: f64,
    pub event_variance: f64,
    /// The price drops by `cash`, to no less than zero, and then by `fraction` of what is left.
    pub cash: f64,
    pub fraction: f64,
    /// A call is exercised just before the drop, and a put just after.
    pub exercisable: bool,
    /// Nobody can exercise during it, and a drop at its start comes after a put's chance too.
    pub night: bool,
}

impl Segment {
    fn has_dividend(&self) -> bool {
        self.cash > 0.0 || self.fraction > 0.0
    }

    fn after_dividend(&self, price: f64) -> f64 {
        (price - self.cash).max(0.0) * (1.0 - self.fraction)
    }
}

/// From today to an expiry. Options with nothing on the way share one, whatever their lives.
#[derive(Debug, Clone)]
pub struct Schedule {
    pub segments: Vec<Segment>,
    pub exercisable_today: bool,
    /// Within the segments too: an American.
    pub exercisable_always: bool,
}

#[derive(Debug, Clone, Copy)]
pub struct Vanilla<'a> {
    /// 1 for a call, -1 for a put.
    pub sign: f64,
    pub spot: f64,
    pub strike: f64,
    pub years: f64,
    pub rate: f64,
    /// The annual growth of the forward between dividends.
    pub carry: f64,
    pub schedule: &'a Schedule,
}

/// A value, and its first and second derivatives in the spot.
pub type Derivatives = [f64; 3];

#[derive(Debug, Clone, Copy, Default)]
pub struct Valued {
    pub own: Derivatives,
    /// Of the same option without early exercise.
    pub european: Derivatives,
    /// Whether exercising today is both allowed and conceivably the best.
    pub may_stop: bool,
}

fn check(options: &[Vanilla], inputs: &[f64]) -> Result<()> {
    ensure!(
        options.len() == inputs.len() && options.iter().all(Vanilla::is_sound),
        Input,
        "each option needs a positive spot and strike, finite rates and some time to its expiry"
    );
    Ok(())
}

fn check_resolution(resolution: f64) -> Result<()> {
    ensure!((2.0..=200.0).contains(&resolution), Input, "the resolution must be between 2 and 200");
    Ok(())
}

/// At quoted volatilities, which include the events.
///
/// `resolution` is the number of nodes in a standard deviation. The error falls with its cube.
pub fn values(runtime: &Runtime, options: &[Vanilla], vols: &[f64], resolution: f64) -> Result<Vec<f64>> {
    check_resolution(resolution)?;
    each(runtime, options, vols, |option, vol| option.value(runtime.level, vol, resolution))
}

/// At the volatilities between events, to which each event adds its own variance.
pub fn valued(runtime: &Runtime, options: &[Vanilla], vols: &[f64], resolution: f64) -> Result<Vec<Valued>> {
    check_resolution(resolution)?;
    check(options, vols)?;
    let terms = |k: usize| {
        let Vanilla { sign, spot, years, rate, carry, schedule, .. } = options[k];
        (std::ptr::from_ref(schedule), [sign, spot, years, rate, carry, vols[k]].map(f64::to_bits))
    };
    let mut order = Vec::from_iter(0..options.len());
    order.sort_by(|&a, &b| terms(a).cmp(&terms(b)).then(options[a].strike.total_cmp(&options[b].strike)));
    let share_a_tree = |&a: &usize, &b: &usize| {
        let is_near =
            (options[b].strike / options[a].strike).ln() < NEAR_STRIKES * vols[a] * options[a].years.sqrt();
        terms(a) == terms(b) && is_near && options[a].scales_with_strike()
    };
    let groups = Vec::from_iter(order.chunk_by(share_a_tree));
    let of_group = |_: &mut (), k: usize| {
        let strikes = Vec::from_iter(groups[k].iter().map(|&at| options[at].strike));
        let first = options[groups[k][0]];
        let central = Vanilla { strike: first.spot.clamp(strikes[0], strikes[strikes.len() - 1]), ..first };
        Ok(central.valued(runtime.level, &strikes, vols[groups[k][0]], resolution))
    };
    let mut results = vec![Valued::default(); options.len()];
    for (&at, found) in order.iter().zip(runtime.map(groups.len(), || (), of_group)?.into_iter().flatten()) {
        results[at] = found;
    }
    Ok(results)
}

/// Where to exercise each, at the volatilities between events.
pub fn frontiers(
    runtime: &Runtime,
    options: &[Vanilla],
    vols: &[f64],
    resolution: f64,
) -> Result<Vec<Frontier>> {
    check_resolution(resolution)?;
    each(runtime, options, vols, |option, vol| {
        boundary::frontier(runtime.level, option, &option.variances(vol), resolution)
    })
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

fn each<T: Clone + Default + Send>(
    runtime: &Runtime,
    options: &[Vanilla],
    inputs: &[f64],
    work: impl Fn(&Vanilla, f64) -> T + Sync,
) -> Result<Vec<T>> {
    check(options, inputs)?;
    let mut results = vec![T::default(); inputs.len()];
    let batches = options.chunks(BATCH).zip(inputs.chunks(BATCH)).zip(results.chunks_mut(BATCH));
    runtime.for_each(
        batches,
        || (),
        |_, ((options, inputs), results)| {
            options.iter().zip(inputs).zip(results).try_for_each(|((option, &input), result)| {
                *result = work(option, input);
                runtime.checkpoint()
            })
        },
    )?;
    Ok(results)
}

impl Vanilla<'_> {
    fn is_sound(&self) -> bool {
        let is_sound = |segment: &Segment| {
            [segment.share, segment.event_variance, segment.cash]
                .iter()
                .all(|x| (0.0..f64::INFINITY).contains(x))
                && segment.share + segment.event_variance > 0.0
                && (0.0..1.0).contains(&segment.fraction)
        };
        self.spot > 0.0
            && self.strike > 0.0
            && (self.spot + self.strike + self.years + self.rate + self.carry).is_finite()
            && self.years > 0.0
            && !self.schedule.segments.is_empty()
            && self.schedule.segments.iter().all(is_sound)
    }

    fn years_of(&self, segment: &Segment) -> f64 {
        segment.share * self.years
    }

    /// Of each segment, from the volatility between events.
    fn variances(&self, vol: f64) -> Vec<f64> {
        self.schedule
            .segments
            .iter()
            .map(|segment| vol * vol * self.years_of(segment) + segment.event_variance)
            .collect()
    }

    /// Of each segment, from the volatility of the whole life, which includes the events as a quoted one does.
    fn quoted_variances(&self, vol: f64) -> Vec<f64> {
        let segments = &self.schedule.segments;
        let (total, events) =
            (vol * vol * self.years, segments.iter().map(|segment| segment.event_variance).sum::<f64>());
        let kept = if events > 0.0 { (MOST_IN_EVENTS * total / events).min(1.0) } else { 0.0 };
        segments
            .iter()
            .map(|segment| (total - kept * events) * segment.share + kept * segment.event_variance)
            .collect()
    }

    fn forward(&self) -> f64 {
        let grown = |price: f64, segment: &Segment| {
            segment.after_dividend(price * (self.carry * self.years_of(segment)).exp())
        };
        self.schedule.segments.iter().fold(self.spot, grown)
    }

    fn discount(&self) -> f64 {
        (-self.rate * self.years).exp()
    }

    /// Whether interest or the yield, dividends apart, can make early exercise pay.
    fn waiting_costs(&self) -> bool {
        self.sign * self.rate < 0.0 || self.sign * (self.rate - self.carry) * self.years > 1e-14
    }

    /// Whether it can be worth more than the European.
    fn is_early(&self) -> bool {
        let Schedule { segments, exercisable_today, .. } = self.schedule;
        let may_stop = *exercisable_today || segments.iter().any(|segment| segment.exercisable);
        may_stop && (self.waiting_costs() || (self.sign > 0.0 && segments.iter().any(Segment::has_dividend)))
    }

    fn may_stop_today(&self) -> bool {
        let Schedule { segments, exercisable_today, exercisable_always } = self.schedule;
        // With a dividend ahead but no cost to waiting, an American call is held until just before it.
        let can_wait = *exercisable_always && !(segments[0].has_dividend() && segments[0].share < AT_ONCE);
        *exercisable_today && if can_wait { self.waiting_costs() } else { self.is_early() }
    }

    /// A segment that takes no time has such close nodes that it could not reach other strikes.
    fn scales_with_strike(&self) -> bool {
        self.schedule
            .segments
            .iter()
            .all(|segment| segment.cash == 0.0 && (segment.share > 1e-4 || segment.event_variance > 0.0))
    }

    /// Whether Black's formula gives the value.
    fn is_lognormal_european(&self) -> bool {
        !self.is_early() && self.schedule.segments.iter().all(|segment| segment.cash == 0.0)
    }

    fn value(&self, level: Level, quoted_vol: f64, resolution: f64) -> f64 {
        self.derivatives(level, &[self.strike], &self.quoted_variances(quoted_vol), resolution)[0][0]
    }

    /// With each of these strikes, at the volatility between events.
    fn valued(&self, level: Level, strikes: &[f64], vol: f64, resolution: f64) -> Vec<Valued> {
        let (variances, may_stop) = (self.variances(vol), self.may_stop_today());
        let own = self.derivatives(level, strikes, &variances, resolution);
        let segments =
            self.schedule.segments.iter().map(|&segment| Segment { exercisable: false, ..segment }).collect();
        let schedule = &Schedule { segments, exercisable_today: false, exercisable_always: false };
        let european = match self.is_early() {
            true => Vanilla { schedule, ..*self }.derivatives(level, strikes, &variances, resolution),
            false => own.clone(),
        };
        own.into_iter().zip(european).map(|(own, european)| Valued { own, european, may_stop }).collect()
    }

    /// With each of these strikes. NaN where the variance is too large for a tree.
    fn derivatives(
        &self,
        level: Level,
        strikes: &[f64],
        variances: &[f64],
        resolution: f64,
    ) -> Vec<Derivatives> {
        let deviation = variances.iter().sum::<f64>().sqrt();
        let each = |formula: &dyn Fn(Self) -> Derivatives| {
            strikes.iter().map(|&strike| formula(Self { strike, ..*self })).collect()
        };
        if self.is_lognormal_european() {
            each(&|option| option.by_black(deviation))
        } else if deviation < trinomial::NARROWEST {
            each(&|option| {
                let floor = |side: f64| Self { spot: self.spot * (1.0 + side * 1e-6), ..option }.floor();
                [option.floor(), (floor(1.0) - floor(-1.0)) / (2e-6 * self.spot), 0.0]
            })
        } else if deviation <= trinomial::WIDEST {
            trinomial::derivatives(level, self, strikes, variances, resolution)
        } else {
            vec![[f64::NAN; 3]; strikes.len()]
        }
    }

    fn by_black(&self, deviation: f64) -> Derivatives {
        let (forward, discount) = (self.forward(), self.discount());
        let (d1, unit) =
            ((forward / self.strike).ln() / deviation + deviation / 2.0, discount * forward / self.spot);
        [
            discount * black::price(forward, self.strike, deviation, self.sign > 0.0),
            unit * self.sign * normal_cdf(self.sign * d1),
            unit * (-d1 * d1 / 2.0).exp() / (TAU.sqrt() * self.spot * deviation),
        ]
    }

    /// Whether exercise at the end of that segment comes before its drop.
    fn stops_first(&self, segment: usize) -> bool {
        self.sign > 0.0 || self.schedule.segments.get(segment + 1).is_some_and(|next| next.night)
    }

    /// The value if the price follows its forward, which no volatility takes it below.
    fn floor(&self) -> f64 {
        let Self { sign, strike, rate, carry, .. } = *self;
        let (mut price, mut discount) = (self.spot, 1.0);
        let mut best = if self.schedule.exercisable_today { sign * (price - strike) } else { 0.0 };
        for (k, segment) in self.schedule.segments.iter().enumerate() {
            let gain = |years: f64| {
                discount * (-rate * years).exp() * sign * (price * (carry * years).exp() - strike)
            };
            if self.schedule.exercisable_always && !segment.night {
                // Where the yield on the price and the interest on the strike balance.
                let balance = (rate * strike / ((rate - carry) * price)).ln() / carry;
                let inside = if balance > 0.0 { balance.min(self.years_of(segment)) } else { 0.0 };
                best = best.max(gain(0.0)).max(gain(inside)).max(gain(self.years_of(segment)));
            }
            let before = price * (carry * self.years_of(segment)).exp();
            (price, discount) =
                (segment.after_dividend(before), discount * (-rate * self.years_of(segment)).exp());
            if segment.exercisable {
                best =
                    best.max(discount * sign * (if self.stops_first(k) { before } else { price } - strike));
            }
        }
        best.max(discount * sign * (price - strike)).max(0.0)
    }
}
