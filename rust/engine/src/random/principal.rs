//! Builds a path's shocks so that its first few coordinates decide most of it.
//!
//! The horizon is cut into segments. Their sums are the principal components of Brownian motion,
//! and within a segment the shocks are pseudo-random given that sum. The cost of a day therefore
//! does not grow with the horizon.

use std::f64::consts::PI;
use std::ops::Range;

use super::single::{Singles, mul_add};
use crate::simd::{BLOCK, Level, kernel};

const MOST_SEGMENTS: usize = 64;

pub struct Principal {
    pub segments: Vec<Range<usize>>,
    /// An orthogonal matrix, a row a segment, a column a component.
    pub loadings: Vec<f32>,
}

impl Principal {
    pub fn new(steps: usize) -> Self {
        let count = steps.min(MOST_SEGMENTS);
        let width = (2 * count + 1) as f64;
        let loading = |index: usize| {
            let (segment, component) = (index / count, index % count);
            2.0 / width.sqrt() * (((2 * segment + 1) * (2 * component + 1)) as f64 * PI / (2.0 * width)).cos()
        };
        Self {
            segments: (0..count).map(|k| k * steps / count..(k + 1) * steps / count).collect(),
            loadings: (0..count * count).map(|index| loading(index) as f32).collect(),
        }
    }
}

kernel! {
    /// `out = loadings * components`. A strip of lanes at a time, so that it stays in L1.
    pub fn rotate(loadings: &[f32], components: &[Singles], out: &mut [Singles]) {
        const STRIP: usize = 64;
        let count = components.len();
        let mut strip = [[0.0; STRIP]; MOST_SEGMENTS];
        for at in 0..BLOCK / STRIP {
            for (strip, component) in strip.iter_mut().zip(components) {
                *strip = component.0.as_chunks::<STRIP>().0[at];
            }
            for first in (0..count).step_by(2) {
                let second = (first + 1).min(count - 1);
                let weights = loadings[first * count..][..count].iter().zip(&loadings[second * count..][..count]);
                let (mut upper, mut lower) = ([0.0; STRIP], [0.0; STRIP]);
                for ((&a, &b), values) in weights.zip(&strip) {
                    for i in 0..STRIP {
                        upper[i] = mul_add::<FMA>(a, values[i], upper[i]);
                        lower[i] = mul_add::<FMA>(b, values[i], lower[i]);
                    }
                }
                out[first].0.as_chunks_mut::<STRIP>().0[at] = upper;
                out[second].0.as_chunks_mut::<STRIP>().0[at] = lower;
            }
        }
    }
}

kernel! {
    /// Turns free normals into the next of `days` shocks whose sum is `remaining`, and deducts it.
    fn bridge(shocks: &mut Singles, remaining: &mut Singles, days: f32) {
        let (share, spread) = (1.0 / days, (1.0 - 1.0 / days).sqrt());
        for (shock, remaining) in shocks.0.iter_mut().zip(&mut remaining.0) {
            *shock = share * *remaining + spread * *shock;
            *remaining -= *shock;
        }
    }
}

/// The shocks of `step` in `segment`. `sum` starts as a unit normal; `draw` supplies free normals.
pub fn day<'a>(
    level: Level,
    segment: &Range<usize>,
    step: usize,
    sum: &'a mut Singles,
    scratch: &'a mut Singles,
    draw: impl FnOnce(&mut Singles),
) -> &'a Singles {
    if step + 1 == segment.end {
        return sum;
    }
    if step == segment.start {
        let scale = (segment.len() as f32).sqrt();
        sum.0.iter_mut().for_each(|value| *value *= scale);
    }
    draw(scratch);
    bridge(level, scratch, sum, (segment.end - step) as f32);
    scratch
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_loadings_are_orthogonal() {
        for steps in [1, 2, 21, 500] {
            let Principal { segments, loadings } = Principal::new(steps);
            let matrix = nalgebra::DMatrix::from_row_slice(segments.len(), segments.len(), &loadings);
            assert!(matrix.tr_mul(&matrix).is_identity(1e-6));
            assert_eq!(segments.iter().map(Range::len).sum::<usize>(), steps);
        }
    }
}
