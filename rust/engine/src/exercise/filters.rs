//! A step of the grid as short filters: on even log prices, a return is a shift.

use std::ops::Range;

use super::Table;
use crate::simd::{kernel, math};

/// Nodes in an interpolation along the price, and how many of them lie below the cell.
pub const POINTS: usize = 6;
pub const BELOW: usize = 2;
/// Nodes that the filter kernel does at once.
pub const TILE: usize = 32;
const STATE_POINTS: usize = 4;
/// Polynomials in the price oscillate on log spacings much wider than this.
const WIDEST_SPACING: f64 = 0.15;
const NEGLIGIBLE: f64 = 1e-13;

/// Lagrange interpolation through up to `N` nodes.
struct Stencil<const N: usize> {
    nodes: [f64; N],
    scales: [f64; N],
    count: usize,
}

impl<const N: usize> Stencil<N> {
    fn new(given: &[f64]) -> Self {
        let (mut nodes, count) = ([0.0; N], given.len());
        nodes[..count].copy_from_slice(given);
        let mut stencil = Self { nodes, scales: [1.0; N], count };
        stencil.scales =
            std::array::from_fn(|k| if k < count { 1.0 / stencil.weights(nodes[k])[k] } else { 0.0 });
        stencil
    }

    fn weights(&self, at: f64) -> [f64; N] {
        let (mut weights, mut before, mut after) = (self.scales, 1.0, 1.0);
        for k in 0..self.count {
            let mirrored = self.count - 1 - k;
            weights[k] *= before;
            weights[mirrored] *= after;
            before *= at - self.nodes[k];
            after *= at - self.nodes[mirrored];
        }
        weights
    }
}

/// A polynomial in the price rather than its log, so that a forward is valued exactly.
/// It takes the price over that of the cell's lower node, less 1.
fn price_stencil(spacing: f64) -> Stencil<POINTS> {
    Stencil::new(&[-2.0, -1.0, 0.0, 1.0, 2.0, 3.0].map(|node: f64| (node * spacing).exp_m1()))
}

/// Turns values at evenly spaced log prices into values at other, rising prices.
///
/// It is linear near the ends and beyond them.
pub struct Resampler(Vec<(usize, [f64; POINTS])>);

impl Resampler {
    pub fn new(nodes: &[f64], spacing: f64, prices: impl Iterator<Item = f64>) -> Self {
        let (stencil, mut cell) = (price_stencil(spacing), 0);
        let at = |price: f64| {
            while cell + 2 < nodes.len() && nodes[cell + 1] <= price {
                cell += 1;
            }
            let first = cell.saturating_sub(BELOW).min(nodes.len() - POINTS);
            if first + BELOW == cell {
                return (first, stencil.weights(price / nodes[cell] - 1.0));
            }
            let gap = nodes[cell + 1] - nodes[cell];
            let (share, mut weights) =
                (if gap > 0.0 { (price - nodes[cell]) / gap } else { 0.0 }, [0.0; POINTS]);
            (weights[cell - first], weights[cell - first + 1]) = (1.0 - share, share);
            (first, weights)
        };
        Self(prices.map(at).collect())
    }

    pub fn apply(&self, values: &[f64]) -> impl Iterator<Item = f64> {
        self.0.iter().map(|(first, weights)| weights.iter().zip(&values[*first..]).map(|(w, v)| w * v).sum())
    }
}

/// Cubics in the state.
pub struct StateAxis<'a> {
    states: &'a [f64],
    stencils: Vec<Stencil<STATE_POINTS>>,
}

impl<'a> StateAxis<'a> {
    pub fn new(states: &'a [f64]) -> Self {
        Self { states, stencils: states.windows(STATE_POINTS.min(states.len())).map(Stencil::new).collect() }
    }

    /// The first row and the weights from there on. A state off the axis counts as its end.
    fn locate(&self, state: f64) -> (usize, [f64; STATE_POINTS]) {
        let state = state.clamp(self.states[0], self.states[self.states.len() - 1]);
        let above = self.states.partition_point(|&node| node < state);
        let first = above.saturating_sub(STATE_POINTS / 2).min(self.stencils.len() - 1);
        (first, self.stencils[first].weights(state))
    }
}

/// Rows that are filtered together. Neighbours read mostly the same nodes, and share the loads.
pub const BAND: usize = 4;

#[derive(Clone, Copy)]
pub struct Tap {
    pub row: usize,
    pub shift: isize,
    pub weights: [f64; BAND],
}

/// For each band of a transition's rows, the taps that give their expectations.
///
/// Where returns are wide the values are smooth, and only every few nodes are read: about
/// its resolution for each standard deviation.
pub fn taps(from: &Table, axis: &StateAxis, spacing: f64) -> Vec<Vec<Tap>> {
    let size = BAND * from.outcomes;
    let band = |((weights, returns), states): ((&[f64], &[f64]), &[f64])| {
        let rows = weights.chunks(from.outcomes).zip(returns.chunks(from.outcomes));
        let squares =
            rows.map(|(weights, returns)| weights.iter().zip(returns).map(|(w, y)| w * y * y).sum());
        let deviation = squares.fold(f64::INFINITY, f64::min).sqrt();
        let stride = ((deviation / from.resolution).min(WIDEST_SPACING) / spacing).max(1.0) as isize;
        let coarse = stride as f64 * spacing;
        let stencil = price_stencil(coarse);

        let cells: Vec<isize> = returns.iter().map(|y| (y / coarse).floor() as isize).collect();
        let lowest = cells.iter().copied().min().unwrap_or(0);
        let width = (cells.iter().copied().max().unwrap_or(0) - lowest) as usize + POINTS;
        let mut dense = vec![[0.0; BAND]; axis.states.len() * width];
        for (k, &state) in states.iter().enumerate() {
            let along = stencil.weights((returns[k] - cells[k] as f64 * coarse).exp_m1());
            let (first, across) = axis.locate(state);
            for (target, share) in dense.chunks_mut(width).skip(first).zip(across) {
                for (tap, part) in target[(cells[k] - lowest) as usize..].iter_mut().zip(along) {
                    tap[k / from.outcomes] += weights[k] * share * part;
                }
            }
        }
        let tap = |(index, &weights): (usize, &[f64; BAND])| Tap {
            row: index / width,
            shift: ((index % width) as isize + lowest - BELOW as isize) * stride,
            weights,
        };
        let matters = |tap: &Tap| tap.weights.iter().any(|weight| weight.abs() > NEGLIGIBLE);
        dense.iter().enumerate().map(tap).filter(matters).collect()
    };
    from.weights.chunks(size).zip(from.returns.chunks(size)).zip(from.states.chunks(size)).map(band).collect()
}

/// A tap's offset in a layer, and its weights.
pub type Placed = (usize, [f64; BAND]);

#[inline(always)]
fn tiles<const FMA: bool, const ROWS: usize, const WIDTH: usize>(
    out: &mut [f64],
    width: usize,
    nodes: Range<usize>,
    bands: &[Vec<Placed>],
    values: &[f64],
) {
    // The bands of one tile read the same few nodes, which stay in the cache.
    for first in nodes.clone().step_by(WIDTH) {
        let values = &values[first - nodes.start..];
        for (out, taps) in out.chunks_mut(ROWS * width).zip(bands) {
            // Written out, so that the compiler keeps all the sums in registers.
            let [mut a, mut b, mut c, mut d] = [[0.0; WIDTH]; BAND];
            for (offset, weights) in taps {
                let window = &values[*offset..offset + WIDTH];
                add::<FMA, WIDTH>(&mut a, weights[0], window);
                if ROWS > 1 {
                    add::<FMA, WIDTH>(&mut b, weights[1], window);
                    add::<FMA, WIDTH>(&mut c, weights[2], window);
                    add::<FMA, WIDTH>(&mut d, weights[3], window);
                }
            }
            for (row, sums) in out.chunks_mut(width).zip([a, b, c, d]) {
                row[first..first + WIDTH].copy_from_slice(&sums);
            }
        }
    }
}

#[inline(always)]
fn add<const FMA: bool, const WIDTH: usize>(sums: &mut [f64; WIDTH], weight: f64, window: &[f64]) {
    for i in 0..WIDTH {
        sums[i] = math::mul_add::<FMA>(weight, window[i], sums[i]);
    }
}

kernel! {
    /// In rows of `width`, node `i` of `nodes` gets the sum of `weight * values[offset + i]`.
    pub fn apply[level](out: &mut [f64], width: usize, nodes: Range<usize>, bands: &[Vec<Placed>], values: &[f64]) {
        if out.len() == width {
            tiles::<FMA, 1, TILE>(out, width, nodes, bands, values);
        } else if level.name() == "avx512" {
            tiles::<FMA, BAND, TILE>(out, width, nodes, bands, values);
        } else {
            // Fewer and narrower registers hold a quarter of the sums.
            tiles::<FMA, BAND, { TILE / 4 }>(out, width, nodes, bands, values);
        }
    }
}
