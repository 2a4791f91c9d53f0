//! A trinomial tree for each segment, with the errors of second order taken out.
//!
//! Branch probabilities of 1/6, 2/3 and 1/6 match five moments of the normal law. What is left is the
//! kink of a payoff, which [`take_gains`] integrates, and the boundary of continuous exercise, which
//! [`pasted`] places between the nodes.

use std::ops::Range;

use super::boundary::Recorder;
use super::{Derivatives, Segment, Vanilla};
use crate::exercise::filters::Resampler;
use crate::exercise::kink::take_gains;
use crate::simd::{Level, kernel, math};

/// The standard deviations of the log price at the expiry that a tree can hold.
pub const NARROWEST: f64 = 1e-7;
pub const WIDEST: f64 = 12.0;
/// In standard deviations: how far the nodes reach, and how much further towards a distant strike.
const REACH: f64 = 4.75;
const FARTHEST_STRIKE: f64 = 12.0;
/// As a share of the strike: a time value below this is the rounding of many steps.
const ROUNDING: f64 = 1e-10;
const TILE: usize = 8;
/// Nodes on each side of the spot from which its derivatives may be read.
const NEIGHBOURS: usize = 7;
/// Values are kept above this, since subnormal numbers are a hundred times slower.
const FLOOR: f64 = 1e-250;

/// The nodes of one segment. A step moves one node down or up, each with `probability`, or stays.
struct Stage {
    steps: usize,
    probability: f64,
    spacing: f64,
    /// The price at the middle node when the segment starts, and its factor for each step.
    middle: f64,
    growth: f64,
    /// To the segment's start.
    discount: f64,
    /// How far below and above the middle node the log price is followed at the segment's start and end.
    start: [f64; 2],
    end: [f64; 2],
    /// And how much further, for other spots than the option's own.
    width: [f64; 2],
}

impl Stage {
    /// The index of the middle node.
    fn centre(&self) -> usize {
        ((self.end[0] + self.width[0]) / self.spacing) as usize + NEIGHBOURS + 2
    }

    /// Each node's price over the middle one's. Whole tiles lie between the first and the last.
    fn rungs(&self) -> Vec<f64> {
        let count =
            (self.centre() + ((self.end[1] + self.width[1]) / self.spacing) as usize + NEIGHBOURS + 2)
                .next_multiple_of(TILE)
                + 2;
        let (mut rungs, up) = (vec![1.0; count], self.spacing.exp());
        for k in self.centre() + 1..count {
            rungs[k] = rungs[k - 1] * up;
        }
        let down = 1.0 / up;
        for k in (0..self.centre()).rev() {
            rungs[k] = rungs[k + 1] * down;
        }
        rungs
    }

    /// The price at the middle node when the segment ends.
    fn last_middle(&self) -> f64 {
        self.middle * self.growth.powi(self.steps as i32)
    }

    /// The nodes that matter after a share of the segment, in whole tiles.
    #[inline(always)]
    fn nodes(&self, share: f64) -> Range<usize> {
        let [below, above] = [0, 1].map(|side| {
            let (start, end) = (self.start[side], self.end[side]);
            let reach = (start * start + share * (end * end - start * start)).sqrt() + self.width[side];
            (reach / self.spacing) as usize + NEIGHBOURS
        });
        (self.centre() - below - 1) / TILE * TILE + 1..(self.centre() + above).next_multiple_of(TILE) + 1
    }
}

/// `width` is how far below and above the spot today's values are wanted, in the log price.
fn stages(option: &Vanilla, variances: &[f64], resolution: f64, width: [f64; 2]) -> Vec<Stage> {
    let (segments, total) = (&option.schedule.segments, variances.iter().sum::<f64>().sqrt());
    // A drift that is large beside the volatility confines the time value to a thin layer.
    let drift = option.carry.abs() * option.years / total;
    let resolution = resolution * drift.max(total).clamp(1.0, 9.0).sqrt();
    let distance = ((option.strike / option.forward()).ln() / total).clamp(-FARTHEST_STRIKE, FARTHEST_STRIKE);
    let reach = [REACH.hypot(distance.min(0.0) * 1.2), REACH.hypot(distance.max(0.0) * 1.2) + total];
    let (mut middle, mut discount, mut so_far, mut start) = (option.spot, 1.0, 0.0, [0.0_f64; 2]);
    let mut stages = Vec::with_capacity(segments.len());
    for (k, segment) in segments.iter().enumerate() {
        let variance = variances[k].max(1e-12 * total * total);
        so_far += variance;
        // A short segment smooths little, so it and the one before it need closer nodes.
        let next = variances.get(k + 1).unwrap_or(&f64::INFINITY);
        let widest = (9.0 * variance).min(100.0 * next).clamp(so_far / 36.0, so_far).sqrt() / resolution;
        let steps = (3.0 * variance / (widest * widest) - 1e-9).ceil().max(1.0);
        let spacing = (3.0 * variance / steps).sqrt().max(widest / 1.5);
        let probability = variance / steps / (2.0 * spacing * spacing);
        let mean = 1.0 + 4.0 * probability * (spacing / 2.0).sinh().powi(2);
        let growth = (option.carry * option.years_of(segment) / steps).exp() / mean;
        let end = [0, 1].map(|side| start[side].hypot(reach[side] * variance.sqrt()));
        stages.push(Stage {
            steps: steps as usize,
            probability,
            spacing,
            middle,
            growth,
            discount,
            start,
            end,
            width,
        });

        // Cash leaves a low price lower still, and a high one higher, against the middle.
        let before = middle * growth.powf(steps);
        middle = segment.after_dividend(before).max(0.25 * before * (1.0 - segment.fraction));
        let moved = |distance: f64| (segment.after_dividend(before * distance.exp()) / middle).ln();
        start = [(-moved(-end[0])).clamp(0.0, end[0] + 6.0 * total.min(0.5)), moved(end[1]).max(0.0)];
        discount *= (-option.rate * option.years_of(segment)).exp();
    }
    stages
}

/// Of the option, and of those that differ from it by these strikes alone.
///
/// One tree serves them all, since without cash dividends values scale with the spot and the strike.
pub fn derivatives(
    level: Level,
    option: &Vanilla,
    strikes: &[f64],
    variances: &[f64],
    resolution: f64,
) -> Vec<Derivatives> {
    let farthest =
        |side: f64| strikes.iter().map(|strike| side * (option.strike / strike).ln()).fold(0.0, f64::max);
    let stages = stages(option, variances, resolution, [farthest(-1.0), farthest(1.0)]);
    let (rungs, values) = solve(level, option, &stages, None);
    let at = |&strike: &f64| {
        let (ratio, floor) = (option.strike / strike, Vanilla { strike, ..*option }.floor());
        let nearest = stages[0].centre() as f64 + (ratio.ln() / stages[0].spacing).round();
        let [value, delta, gamma] = read(option, &rungs, &values, nearest as usize, ratio);
        let noise = if floor > 0.0 { ROUNDING * strike } else { 1e3 * FLOOR };
        [if value / ratio > floor + noise { value / ratio } else { floor }, delta, gamma * ratio]
    };
    strikes.iter().map(at).collect()
}

/// At the spot times `ratio`, from today's values around the `nearest` node.
fn read(option: &Vanilla, rungs: &[f64], values: &[f64], nearest: usize, ratio: f64) -> Derivatives {
    let paid = |rung: f64| option.sign * (option.spot * rung - option.strike);
    let is_exercised = |node: usize| {
        paid(rungs[node]) > 0.0 && (values[node] - paid(rungs[node])).abs() <= ROUNDING * option.strike
    };
    // The curvature jumps at the boundary of exercise, so the five nodes keep to the side of holding.
    let is_held = |&first: &usize| !(first..first + 5).any(is_exercised);
    let firsts = [nearest - 2, nearest - 1, nearest - 3, nearest, nearest - 4, nearest + 1, nearest - 5];
    let first = firsts.into_iter().find(is_held).unwrap_or(nearest - 2);
    let moves: [f64; 5] = std::array::from_fn(|k| option.spot * (rungs[first + k] - ratio));
    // Newton's divided differences, and Horner's rule for the polynomial with its derivatives.
    let mut terms: [f64; 5] = std::array::from_fn(|k| values[first + k]);
    for order in 1..5 {
        for k in (order..5).rev() {
            terms[k] = (terms[k] - terms[k - 1]) / (moves[k] - moves[k - order]);
        }
    }
    let [value, delta, gamma] = (0..5).rev().fold([0.0; 3], |[level, slope, curvature], k| {
        [terms[k] - level * moves[k], level - slope * moves[k], 2.0 * slope - curvature * moves[k]]
    });
    // Drawn on past the boundary, the polynomial touches the payoff and then rises above it again.
    let is_past = (moves[0] > 0.0 || moves[4] < 0.0) && (delta - option.sign) * moves[0] < 0.0;
    match (is_past, ratio == 1.0) {
        (true, _) => [paid(ratio), option.sign, 0.0],
        (false, true) => [values[nearest], delta, gamma],
        (false, false) => [value, delta, gamma],
    }
}

/// Shows the recorder every chance to exercise, from the last to the first.
pub fn record(level: Level, option: &Vanilla, variances: &[f64], resolution: f64, recorder: &mut Recorder) {
    solve(level, option, &stages(option, variances, resolution, recorder.reach), Some(recorder));
}

/// Today's rungs and values.
fn solve(
    level: Level,
    option: &Vanilla,
    stages: &[Stage],
    mut recorder: Option<&mut Recorder>,
) -> (Vec<f64>, Vec<f64>) {
    let Vanilla { sign, strike, schedule, .. } = *option;
    // The rungs and the values at the start of the segment after this one.
    let (mut later_rungs, mut later) = (Vec::new(), Vec::new());
    for (k, (stage, segment)) in stages.iter().zip(&schedule.segments).enumerate().rev() {
        let (rungs, middle) = (stage.rungs(), stage.last_middle());
        let prices = || rungs.iter().map(|rung| middle * rung);
        let mut values = match stages.get(k + 1) {
            Some(next) => {
                let ratios = prices().map(|price| segment.after_dividend(price) / next.middle);
                Resampler::new(&later_rungs, next.spacing, ratios).apply(&later).collect()
            }
            None => vec![0.0; rungs.len()],
        };
        // An American has had this chance already, unless a dividend or its night lies between.
        let is_new = !schedule.exercisable_always || (option.stops_first(k) && segment.has_dividend());
        if k + 1 == stages.len() || (segment.exercisable && is_new) {
            let discount = stage.discount * (-option.rate * option.years_of(segment)).exp();
            let paid_on = |price| {
                if option.stops_first(k) && segment.exercisable {
                    price
                } else {
                    segment.after_dividend(price)
                }
            };
            let gain = |(price, held): (f64, &f64)| discount * sign * (paid_on(price) - strike) - held;
            let gains = Vec::from_iter(prices().zip(&values).map(gain));
            if let Some(recorder) = recorder.as_deref_mut() {
                recorder.chance(&Vec::from_iter(prices().map(paid_on)), &gains);
            }
            take_gains(&mut values, &gains);
        }
        (later, later_rungs) =
            (roll_back(level, option, segment, stage, &rungs, values, recorder.as_deref_mut()), rungs);
    }
    (later_rungs, later)
}

/// The value's excess over the payoff at a node, given the `excess` that holding for a step gives.
///
/// By smooth pasting the excess grows as a parabola from the boundary, with a curvature that the `cost`
/// of waiting a step fixes. A node next to the boundary saw 0 at its neighbour where the parabola, drawn
/// on, is above that. This solves for the boundary and returns the parabola's height.
#[inline(always)]
fn pasted(excess: f64, cost: f64, p: f64) -> f64 {
    let root = (cost * (p * cost + 2.0 * p * (1.0 - p) * excess)).sqrt() - p * cost;
    root * root / (cost * 2.0 * p * (1.0 - p) * (1.0 - p))
}

/// An amount in today's money that is linear in a node's rung.
#[derive(Clone, Copy)]
struct Line {
    slope: f64,
    level: f64,
}

impl Line {
    #[inline(always)]
    fn at<const FMA: bool>(self, rung: f64) -> f64 {
        math::mul_add::<FMA>(self.slope, rung, self.level)
    }
}

#[inline(always)]
fn expected<const FMA: bool>(p: f64, [below, same, above]: [f64; 3]) -> f64 {
    math::mul_add::<FMA>(p, below + above, math::mul_add::<FMA>(1.0 - 2.0 * p, same, FLOOR * f64::EPSILON))
}

/// `later` has a node more than `out` on each side.
#[inline(always)]
fn step<const FMA: bool>(out: &mut [f64], later: &[f64], p: f64) {
    for (((out, &below), &same), &above) in out.iter_mut().zip(later).zip(&later[1..]).zip(&later[2..]) {
        *out = expected::<FMA>(p, [below, same, above]);
    }
}

/// A step with exercise at any moment. `cost` is what waiting for the step takes from the payoff.
#[inline(always)]
fn step_or_stop<const FMA: bool>(
    out: &mut [f64],
    later: &[f64],
    p: f64,
    rungs: &[f64],
    payoff: Line,
    cost: Line,
) {
    let is_near = |excess: f64, cost: f64| (excess > -0.5 * cost) & (2.0 * p * excess < cost);
    let around = later.iter().zip(&later[1..]).zip(&later[2..]);
    let (mut first, mut last) = (i64::MAX, -1);
    for (node, ((out, &rung), ((&below, &same), &above))) in out.iter_mut().zip(rungs).zip(around).enumerate()
    {
        let (held, paid) = (expected::<FMA>(p, [below, same, above]), payoff.at::<FMA>(rung));
        *out = if paid > held { paid } else { held };
        let near = -i64::from(is_near(held - paid, cost.at::<FMA>(rung)));
        first = first.min((node as i64 | !near) & i64::MAX);
        last = last.max(node as i64 | !near);
    }
    for node in first as usize..(last + 1) as usize {
        let (paid, cost) = (payoff.at::<FMA>(rungs[node]), cost.at::<FMA>(rungs[node]));
        let excess = expected::<FMA>(p, [later[node], later[node + 1], later[node + 2]]) - paid;
        if is_near(excess, cost) {
            out[node] = paid + pasted(excess, cost, p);
        }
    }
}

kernel! {
    /// From the values at a segment's end to those at its start.
    fn roll_back(option: &Vanilla, segment: &Segment, stage: &Stage, rungs: &[f64], values: Vec<f64>, recorder: Option<&mut Recorder>) -> Vec<f64> {
        let mut recorder = recorder;
        let (mut later, mut values) = (values.clone(), values);
        let (p, dt) = (stage.probability, option.years_of(segment) / stage.steps as f64);
        let may_stop = option.schedule.exercisable_always && !segment.night && option.waiting_costs() && dt > 0.0;
        let discount = option.sign * stage.discount * (-option.rate * option.years_of(segment)).exp();
        let mut payoff = Line { slope: discount * stage.last_middle(), level: -discount * option.strike };
        let lost = [option.carry - option.rate, -option.rate].map(|annual| -(annual * dt).exp_m1());
        let interest = (option.rate * dt).exp();
        let (shrink, mut nodes) = (interest / stage.growth, 0..0);
        for k in (0..stage.steps).rev() {
            if nodes.is_empty() || k % 8 == 0 {
                nodes = stage.nodes(k as f64 / stage.steps as f64);
            }
            let (out, around) = (&mut values[nodes.clone()], &later[nodes.start - 1..]);
            if may_stop {
                payoff = Line { slope: payoff.slope * shrink, level: payoff.level * interest };
                let cost = Line { slope: payoff.slope * lost[0], level: payoff.level * lost[1] };
                step_or_stop::<FMA>(out, around, p, &rungs[nodes.start..], payoff, cost);
            } else {
                step::<FMA>(out, around, p);
            }
            if let Some(recorder) = recorder.as_deref_mut() {
                recorder.step_back(segment.share / stage.steps as f64);
                if may_stop {
                    let (middle, rungs) = (stage.middle * stage.growth.powi(k as i32), &rungs[nodes.clone()]);
                    // By smooth pasting, the excess is the square of the distance in nodes times this.
                    let curvature = |rung: f64| (payoff.slope * lost[0] * rung + payoff.level * lost[1]) / (2.0 * p);
                    let excess = |(&rung, value): (&f64, &f64)| {
                        let is_costly = curvature(rung) > 0.0 && payoff.at::<FMA>(rung) > 0.0;
                        if is_costly { (value - payoff.at::<FMA>(rung)) / curvature(rung) } else { f64::INFINITY }
                    };
                    let prices = Vec::from_iter(rungs.iter().map(|rung| middle * rung));
                    recorder.any_moment(&prices, &Vec::from_iter(rungs.iter().zip(&values[nodes.clone()]).map(excess)));
                } else if option.schedule.exercisable_always && !segment.night && dt > 0.0 {
                    recorder.never();
                }
            }
            std::mem::swap(&mut values, &mut later);
        }
        later
    }
}
