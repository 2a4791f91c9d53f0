//! The prices at which to exercise, read from a tree around the strike.

use super::{Vanilla, trinomial};
use crate::exercise::kink::crossing;
use crate::simd::Level;

/// In standard deviations: how far beyond the strike a boundary is looked for, and how far at most.
const REACH: f64 = 6.0;
const FARTHEST: f64 = 400.0;

/// For each chance to exercise, in order: the share of the life that is gone, and the lowest and the highest
/// price at which to exercise. Those are 0 or infinite where open, and NaN for never.
pub type Frontier = Vec<[f64; 3]>;

pub fn frontier(level: Level, option: &Vanilla, variances: &[f64], resolution: f64) -> Frontier {
    let total = variances.iter().sum::<f64>().sqrt().clamp(trinomial::NARROWEST, trinomial::WIDEST);
    // Close to the expiry the boundary tends to where interest and the yield balance.
    let (rate, payout) = (option.rate, option.rate - option.carry);
    let balance = if rate * payout > 1e-12 { (rate / payout).clamp(0.02, 50.0).ln() } else { 0.0 };
    let looked =
        [-1.0, 1.0].map(|side: f64| ((side * balance).max(0.0) + REACH * total).min(FARTHEST * total));
    let centred = Vanilla { spot: option.strike, ..*option };
    // The nodes drift with the forward.
    let drift = (centred.forward() / option.strike).ln().abs().min(3.0) + (option.carry * option.years).abs();
    let mut recorder = Recorder {
        reach: looked.map(|far| far + (drift + total * total / 2.0).min(FARTHEST * total)),
        trusted: [option.strike * (-looked[0]).exp(), option.strike * looked[1].exp()],
        is_call: option.sign > 0.0,
        noise: 1e-11 * option.strike,
        share: 1.0,
        rows: Vec::new(),
    };
    trinomial::record(level, &centred, variances, resolution, &mut recorder);
    recorder.rows.reverse();
    // The chance before a dividend comes first, and stands for its instant.
    recorder.rows.dedup_by(|later, earlier| later[0] - earlier[0] < 1e-12);
    recorder.rows
}

/// Gathers a frontier from the expiry back to today.
pub struct Recorder {
    /// Below and above the strike, in the log price: where today's values are needed.
    pub reach: [f64; 2],
    /// The prices between which the tree's edges have no effect.
    trusted: [f64; 2],
    is_call: bool,
    /// A gain within this is rounding.
    noise: f64,
    share: f64,
    rows: Frontier,
}

impl Recorder {
    pub fn step_back(&mut self, share: f64) {
        self.share = if self.share - share < 1e-11 { 0.0 } else { self.share - share };
    }

    pub fn never(&mut self) {
        self.rows.push([self.share, f64::NAN, f64::NAN]);
    }

    /// At a single chance, given each node's gain from exercising.
    pub fn chance(&mut self, prices: &[f64], gains: &[f64]) {
        let noise = self.noise;
        self.add(
            prices,
            |node| gains[node] > noise,
            |inside, outside| {
                let node = inside.min(outside);
                let (at, ..) = crossing([gains[node - 1], gains[node], gains[node + 1], gains[node + 2]]);
                node as f64 + at.clamp(0.0, 1.0)
            },
        );
    }

    /// Where any moment will do, given each node's squared distance from the boundary, in nodes.
    pub fn any_moment(&mut self, prices: &[f64], squares: &[f64]) {
        self.add(
            prices,
            |node| squares[node] <= 0.0,
            |inside, outside| {
                let distance = squares[outside].sqrt();
                outside as f64
                    + (inside as f64 - outside as f64) * if distance > 1.0 { 1.0 } else { distance }
            },
        );
    }

    /// The run of exercised nodes that is nearest to the strike. `place` finds its end between two nodes.
    fn add(
        &mut self,
        prices: &[f64],
        is_exercised: impl Fn(usize) -> bool,
        place: impl Fn(usize, usize) -> f64,
    ) {
        let [low, high] = self.trusted.map(|end| prices.partition_point(|&price| price < end));
        let mut nodes = Vec::from_iter(low.max(2)..high.min(prices.len().saturating_sub(2)));
        if !self.is_call {
            nodes.reverse();
        }
        let Some(first) = nodes.iter().position(|&node| is_exercised(node)) else { return self.never() };
        let last = first + nodes[first..].iter().take_while(|&&node| is_exercised(node)).count() - 1;
        let price = |inside: usize, outside: Option<&usize>, open: f64| {
            outside.map_or(open, |&outside| {
                let (node, at) = (inside.min(outside), place(inside, outside));
                let (below, above) = (prices[node], prices[node + 1]);
                if below > 0.0 { below * (above / below).powf(at - node as f64) } else { above }
            })
        };
        let [start, end] = if self.is_call { [0.0, f64::INFINITY] } else { [f64::INFINITY, 0.0] };
        let near = price(nodes[first], first.checked_sub(1).map(|k| &nodes[k]), start);
        let far = price(nodes[last], nodes.get(last + 1), end);
        self.rows.push([self.share, near.min(far), near.max(far)]);
    }
}
