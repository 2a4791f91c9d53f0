//! Pseudo-random normals: a xoshiro128++ generator for each pair of lanes, and Box-Muller.

use super::single::{Singles, minus_two_log, mul_add, sin_cos_pi};
use crate::simd::{BLOCK, Level, kernel};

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

#[repr(C, align(64))]
pub struct Normals([[u32; PAIRS]; 4]);

impl Normals {
    pub fn new() -> Box<Self> {
        Box::new(Self([[0; PAIRS]; 4]))
    }

    pub fn reseed(&mut self, level: Level, key: u64) {
        seed(level, self, key);
    }

    pub fn fill(&mut self, level: Level, out: &mut Singles) {
        draw(level, self, out);
    }
}

kernel! {
    fn seed(normals: &mut Normals, key: u64) {
        for (index, words) in normals.0.as_flattened_mut().as_chunks_mut::<2>().0.iter_mut().enumerate() {
            let bits = derive(key, index as u64);
            *words = [bits as u32, (bits >> 32) as u32];
        }
    }
}

#[inline(always)]
fn next([s0, s1, s2, s3]: [u32; 4]) -> (u32, [u32; 4]) {
    let (two, three) = (s2 ^ s0, s3 ^ s1);
    let bits = s0.wrapping_add(s3).rotate_left(7).wrapping_add(s0);
    (bits, [s0 ^ three, s1 ^ two, two ^ (s1 << 9), three.rotate_left(11)])
}

kernel! {
    /// Of each 64 bits, 39 set the radius (so tails reach 7.4), 23 the angle and one the side.
    fn draw(normals: &mut Normals, out: &mut Singles) {
        let Normals([s0, s1, s2, s3]) = normals;
        let (radii, angles) = out.0.split_at_mut(PAIRS);
        // Short loops keep more iterations in flight than one long one.
        for i in 0..PAIRS {
            let (first, state) = next([s0[i], s1[i], s2[i], s3[i]]);
            let second;
            (second, [s0[i], s1[i], s2[i], s3[i]]) = next(state);
            let fine = ((second & 0x1fe | 1) as i32) as f32;
            radii[i] = mul_add::<FMA>(((first >> 1) as i32) as f32, 512.0, fine);
            angles[i] = f32::from_bits(second);
        }
        for radius in radii.iter_mut() {
            *radius = minus_two_log::<FMA>(*radius, 40);
        }
        for i in 0..PAIRS {
            let bits = angles[i].to_bits();
            let turn = f32::from_bits(1f32.to_bits() | bits >> 9) - 1.5;
            let radius = f32::from_bits(radii[i].sqrt().to_bits() ^ bits << 31);
            let (sine, cosine) = sin_cos_pi::<FMA>(turn);
            (radii[i], angles[i]) = (radius * cosine, radius * sine);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::simd::math;

    #[test]
    fn draws_are_normal_and_uncorrelated_at_every_level() {
        for level in Level::available() {
            let mut normals = Normals::new();
            normals.reseed(level, 7);
            let mut rows = vec![Singles::ZERO; 4000];
            rows.iter_mut().for_each(|row| normals.fill(level, row));
            let mut z = Vec::from_iter(rows.iter().flat_map(|row| row.0).map(f64::from));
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
