//! A step of the grid as short filters: on even log prices, a return is a shift.

use super::Transition;
use crate::simd::{kernel, math};

/// Nodes in an interpolation along the price, and how many of them lie below the cell.
pub const POINTS: usize = 6;
pub const BELOW: usize = 2;
/// Nodes that the filter kernel does at once.
pub const TILE: usize = 32;
const VARIANCE_POINTS: usize = 4;
/// Polynomials in the price oscillate on log spacings much wider than this.
const WIDEST_SPACING: f64 = 0.15;
const NEGLIGIBLE: f64 = 1e-13;

/// Lagrange interpolation through up to `N` nodes.
pub struct Stencil<const N: usize> {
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

    pub fn weights(&self, at: f64) -> [f64; N] {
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
pub fn price_stencil(spacing: f64) -> Stencil<POINTS> {
    Stencil::new(&[-2.0, -1.0, 0.0, 1.0, 2.0, 3.0].map(|node: f64| (node * spacing).exp_m1()))
}

/// Cubics in the volatility, which are exact for values linear in it or in the variance.
pub struct VarianceAxis {
    vols: Vec<f64>,
    stencils: Vec<Stencil<VARIANCE_POINTS>>,
}

impl VarianceAxis {
    pub fn new(variances: &[f64]) -> Self {
        let vols: Vec<f64> = variances.iter().map(|variance| variance.sqrt()).collect();
        let stencils = vols.windows(VARIANCE_POINTS.min(vols.len())).map(Stencil::new).collect();
        Self { vols, stencils }
    }

    /// The first row and the weights from there on. A variance off the axis counts as its end.
    fn locate(&self, variance: f64) -> (usize, [f64; VARIANCE_POINTS]) {
        let vol = variance.sqrt().clamp(self.vols[0], self.vols[self.vols.len() - 1]);
        let above = self.vols.partition_point(|&node| node < vol);
        let first = above.saturating_sub(VARIANCE_POINTS / 2).min(self.stencils.len() - 1);
        (first, self.stencils[first].weights(vol))
    }
}

#[derive(Clone, Copy)]
pub struct Tap {
    pub row: usize,
    pub shift: isize,
    pub weight: f64,
}

/// The taps that give the expectation from one row of a transition.
///
/// Where returns are wide the values are smooth, and only every few nodes are read: about
/// `resolution` for each standard deviation.
pub fn taps(from: &Transition, row: usize, axis: &VarianceAxis, spacing: f64, resolution: f64) -> Vec<Tap> {
    let outcomes = row * from.outcomes..(row + 1) * from.outcomes;
    let (weights, returns) = (&from.weights[outcomes.clone()], &from.returns[outcomes.clone()]);
    let deviation = weights.iter().zip(returns).map(|(weight, y)| weight * y * y).sum::<f64>().sqrt();
    let stride = ((deviation / resolution).min(WIDEST_SPACING) / spacing).max(1.0) as isize;
    let coarse = stride as f64 * spacing;
    let stencil = price_stencil(coarse);

    let cells: Vec<isize> = returns.iter().map(|y| (y / coarse).floor() as isize).collect();
    let lowest = cells.iter().copied().min().unwrap_or(0);
    let width = (cells.iter().copied().max().unwrap_or(0) - lowest) as usize + POINTS;
    let mut dense = vec![0.0; axis.vols.len() * width];
    for (k, &variance) in from.variances[outcomes].iter().enumerate() {
        let along = stencil.weights((returns[k] - cells[k] as f64 * coarse).exp_m1());
        let (first, across) = axis.locate(variance);
        for (target, share) in dense.chunks_mut(width).skip(first).zip(across) {
            for (tap, part) in target[(cells[k] - lowest) as usize..].iter_mut().zip(along) {
                *tap += weights[k] * share * part;
            }
        }
    }
    let tap = |(index, &weight): (usize, &f64)| Tap {
        row: index / width,
        shift: ((index % width) as isize + lowest - BELOW as isize) * stride,
        weight,
    };
    dense.iter().enumerate().filter(|(_, weight)| weight.abs() > NEGLIGIBLE).map(tap).collect()
}

kernel! {
    /// `out[i] = sum of weight * values[offset + i]`, for whole tiles.
    pub fn apply(out: &mut [f64], taps: &[(usize, f64)], values: &[f64]) {
        for (index, tile) in out.as_chunks_mut::<TILE>().0.iter_mut().enumerate() {
            let values = &values[index * TILE..];
            let mut sums = [0.0; TILE];
            for &(offset, weight) in taps {
                let window = &values[offset..offset + TILE];
                for i in 0..TILE {
                    sums[i] = math::mul_add::<FMA>(weight, window[i], sums[i]);
                }
            }
            *tile = sums;
        }
    }
}
