//! Owen-scrambled Sobol points as normals, on Joe and Kuo's direction numbers.

use std::sync::LazyLock;

use sobol::Sobol;
use sobol::params::JoeKuoD6;

use super::single::{Singles, quantile, quantile_terms};
use crate::simd::{BLOCK, Level, kernel};

pub const DIMENSIONS: usize = 1000;

/// With their bits reversed: scrambling lets each bit depend on those below it.
static DIRECTIONS: LazyLock<Vec<Vec<u32>>> = LazyLock::new(|| {
    let table = Sobol::<u32>::init_direction_vals::<u32>(DIMENSIONS, 32, &JoeKuoD6::standard());
    table.into_iter().map(|row| row.into_iter().map(u32::reverse_bits).collect()).collect()
});

/// One coordinate of the sequence.
pub struct Coordinate {
    directions: &'static [u32],
    /// A point is the XOR of its block's first point and its lane's entry here.
    lanes: [u32; BLOCK],
}

impl Coordinate {
    /// With `paired`, neighbouring lanes share a point.
    pub fn new(dimension: usize, paired: bool) -> Self {
        let directions = &DIRECTIONS[dimension];
        Self {
            directions,
            lanes: std::array::from_fn(|lane| point(directions, lane as u32 >> u32::from(paired))),
        }
    }

    /// `first` is a multiple of the number of points in a block.
    pub fn fill(&self, level: Level, first: u32, scramble: u64, out: &mut Singles) {
        normals(level, &self.lanes, point(self.directions, first), scramble, out);
    }
}

fn point(directions: &[u32], mut index: u32) -> u32 {
    let mut point = 0;
    while index != 0 {
        point ^= directions[index.trailing_zeros() as usize];
        index &= index - 1;
    }
    point
}

kernel! {
    fn normals(lanes: &[u32; BLOCK], base: u32, scramble: u64, out: &mut Singles) {
        let (offset, multiplier) = (scramble as u32, (scramble >> 32) as u32 | 1);
        for (out, lane) in out.0.iter_mut().zip(lanes) {
            // The Laine-Karras hash of "Building a Better LK Hash" (psychopath.io, 2021). Each step
            // changes a bit only by the bits below it, which is a nested scramble. The added
            // offset makes every point uniform.
            let mut x = base ^ lane;
            x ^= x.wrapping_mul(0x3d20_adea);
            x = x.wrapping_add(offset).wrapping_mul(multiplier);
            x ^= x.wrapping_mul(0x0552_6c56);
            x ^= x.wrapping_mul(0x53a2_2864);
            *out = f32::from_bits(x.reverse_bits());
        }
        let mut logs = Singles::ZERO;
        for (out, log) in out.0.iter_mut().zip(&mut logs.0) {
            (*out, *log) = quantile_terms::<FMA>(out.to_bits());
        }
        for (out, &log) in out.0.iter_mut().zip(&logs.0) {
            *out = quantile::<FMA>(*out, log);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn scrambled_points_keep_one_in_each_cell() {
        let uniforms = |dimension: usize| {
            let mut out = Singles::ZERO;
            Coordinate::new(dimension, false).fill(
                Level::best(),
                512,
                super::super::derive(3, dimension as u64),
                &mut out,
            );
            out.0.map(|z| crate::simd::math::normal_cdf(z.into()))
        };
        let distinct = |cells: Vec<usize>| std::collections::BTreeSet::from_iter(cells).len();
        for dimension in [0, 1, 17, DIMENSIONS - 1] {
            assert_eq!(distinct(uniforms(dimension).map(|u| (u * 256.0) as usize).to_vec()), 256);
        }
        let squares = uniforms(0)
            .into_iter()
            .zip(uniforms(1))
            .map(|(u, v)| (u * 16.0) as usize * 16 + (v * 16.0) as usize);
        assert_eq!(distinct(squares.collect()), 256);
    }
}
