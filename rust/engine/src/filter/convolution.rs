//! The weighted past of one series, day after day.
//!
//! One long dot product a day would be bound by memory. Instead the days before a tile of days
//! are added to all of the tile at once, and each new day to what is left of it.

use crate::simd::math::mul_add;
use crate::simd::{Level, kernel};
use crate::tape::History;

const TILE: usize = 32;

pub struct Convolution {
    /// From lag 1 on, with a tile of zeros on either side.
    padded: Vec<f64>,
    /// `tails[k]` is the sum of the weights beyond lag k, which fall on days before the first.
    tails: Vec<f64>,
    /// The recalls of the tile's days, so far.
    tile: [f64; TILE],
    /// Today's place in the tile; `TILE` before a new one.
    day: usize,
    pub history: History,
}

kernel! {
    /// Adds to each day of the tile the `values`, the last of which has the weights `weights[..TILE]`.
    fn spread(tile: &mut [f64; TILE], values: &[f64], weights: &[f64]) {
        let mut sums = *tile;
        for (&value, weights) in values.iter().rev().zip(weights.windows(TILE)) {
            for i in 0..TILE {
                sums[i] = mul_add::<FMA>(value, weights[i], sums[i]);
            }
        }
        *tile = sums;
    }
}

impl Convolution {
    pub fn new(weights: impl Iterator<Item = f64>, history: History) -> Self {
        let padded: Vec<f64> = [0.0; TILE].into_iter().chain(weights).chain([0.0; TILE]).collect();
        let mut tails = padded[TILE..].to_vec();
        for k in (1..tails.len()).rev() {
            tails[k - 1] += tails[k];
        }
        Self { padded, tails, tile: [0.0; TILE], day: TILE, history }
    }

    pub fn recall(&mut self, level: Level) -> f64 {
        if self.day == TILE {
            let History { recent, earlier } = &self.history;
            self.tile =
                std::array::from_fn(|i| self.tails.get(recent.len() + i).map_or(0.0, |tail| tail * earlier));
            spread(level, &mut self.tile, recent, &self.padded[TILE..]);
            self.day = 0;
        }
        self.tile[self.day]
    }

    /// Ends the day whose recall was last asked for.
    pub fn push(&mut self, level: Level, value: f64) {
        self.day += 1;
        spread(level, &mut self.tile, &[value], &self.padded[TILE - self.day..]);
        self.history.recent.push(value);
    }
}
