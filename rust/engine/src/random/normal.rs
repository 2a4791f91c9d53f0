//! Pseudo-random normals: a xoshiro256++ generator for each pair of lanes, and Box-Muller.

use std::f64::consts::PI;

use crate::simd::{BLOCK, Lanes, Level, kernel, math, roots};

const PAIRS: usize = BLOCK / 2;
const GOLDEN: u64 = 0x9e37_79b9_7f4a_7c15;

/// The SplitMix64 finaliser.
#[inline(always)]
fn mix(mut x: u64) -> u64 {
    x = (x ^ (x >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    x = (x ^ (x >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    x ^ (x >> 31)
}

/// An independent-looking key for each index under a parent key.
#[inline(always)]
pub fn derive(key: u64, index: u64) -> u64 {
    mix(mix(key).wrapping_add(index.wrapping_add(1).wrapping_mul(GOLDEN)))
}

/// The generators' states, and room for the squared radii.
#[repr(C, align(64))]
pub struct Normals([[u64; PAIRS]; 4], [f64; PAIRS]);

impl Normals {
    pub fn new() -> Box<Self> {
        Box::new(Self([[0; PAIRS]; 4], [0.0; PAIRS]))
    }

    pub fn reseed(&mut self, level: Level, key: u64) {
        seed(level, self, key);
    }

    pub fn fill(&mut self, level: Level, out: &mut Lanes) {
        draw(level, self, out);
    }
}

kernel! {
    fn seed(normals: &mut Normals, key: u64) {
        for (index, word) in normals.0.as_flattened_mut().iter_mut().enumerate() {
            *word = derive(key, index as u64);
        }
    }
}

kernel! {
    /// Of each 64 bits, 40 set the radius (so tails reach 7.5), 23 the angle and one the side.
    fn draw[level](normals: &mut Normals, out: &mut Lanes) {
        const ONE: u64 = 1f64.to_bits();
        let Normals([s0, s1, s2, s3], squares) = normals;
        let (radii, angles) = out.split_at_mut(PAIRS);
        // Short loops keep more iterations in flight than one long one.
        for i in 0..PAIRS {
            let bits = s0[i].wrapping_add(s3[i]).rotate_left(23).wrapping_add(s0[i]);
            let (two, three) = (s2[i] ^ s0[i], s3[i] ^ s1[i]);
            s2[i] = two ^ (s1[i] << 17);
            s1[i] ^= two;
            s0[i] ^= three;
            s3[i] = three.rotate_left(45);
            squares[i] = f64::from_bits(ONE | (bits >> 24 << 12) | (1 << 11)) - 1.0;
            angles[i] = f64::from_bits(bits);
        }
        for square in squares.iter_mut() {
            *square = -2.0 * math::log_positive::<FMA>(*square);
        }
        roots::sqrt(level, radii, squares);
        for i in 0..PAIRS {
            let bits = angles[i].to_bits();
            let turn = f64::from_bits(ONE | (bits << 41 >> 12) | (1 << 28)) - 1.5;
            let radius = f64::from_bits(radii[i].to_bits() | (bits >> 23 << 63));
            let (sine, cosine) = math::sin_cos::<FMA>(PI * turn);
            (radii[i], angles[i]) = (radius * cosine, radius * sine);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn draws_are_normal_and_uncorrelated_at_every_level() {
        for level in Level::available() {
            let mut normals = Normals::new();
            normals.reseed(level, 7);
            let mut rows = vec![[0.0; BLOCK]; 4000];
            rows.iter_mut().for_each(|row| normals.fill(level, row));
            let mut z = rows.as_flattened().to_vec();
            let n = z.len() as f64;
            for lag in [1, PAIRS, BLOCK] {
                let pairs = || z.iter().zip(&z[lag..]);
                assert!(pairs().map(|(a, b)| a * b).sum::<f64>().abs() < 4.0 * n.sqrt());
                assert!(
                    pairs().map(|(a, b)| (a * a - 1.0) * (b * b - 1.0)).sum::<f64>().abs() < 8.0 * n.sqrt()
                );
            }
            assert!((z.iter().map(|z| z.powi(4)).sum::<f64>() / n - 3.0).abs() < 4.0 * (96.0 / n).sqrt());
            z.sort_by(f64::total_cmp);
            let gaps = z.iter().enumerate().map(|(i, &z)| (math::normal_cdf(z) - i as f64 / n).abs());
            // Kolmogorov-Smirnov at 0.1%.
            assert!(gaps.fold(0.0, f64::max) < 1.95 / n.sqrt());
        }
    }
}
