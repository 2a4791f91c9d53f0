//! How widely simulated prices are spread, which tells whether their mean can be trusted.

use crate::simd::kernel;

/// Of S / F less 1, over some paths.
#[derive(Debug, Clone, Copy, Default)]
pub struct Spread {
    pub squares: f64,
    /// The largest, or 0.
    pub largest: f64,
}

impl Spread {
    pub fn join(self, other: Self) -> Self {
        Self { squares: self.squares + other.squares, largest: self.largest.max(other.largest) }
    }
}

kernel! {
    pub(super) fn spread_of(prices: &[f64]) -> Spread {
        const WIDTH: usize = 16;
        let (mut squares, mut largest) = ([0.0; WIDTH], [0.0; WIDTH]);
        let mut add = |chunk: &[f64]| {
            for ((square, top), price) in squares.iter_mut().zip(&mut largest).zip(chunk) {
                let gain = price - 1.0;
                *square += gain * gain;
                *top = if gain > *top { gain } else { *top };
            }
        };
        let chunks = prices.chunks_exact(WIDTH);
        add(chunks.remainder());
        chunks.for_each(add);
        Spread { squares: squares.iter().sum(), largest: largest.into_iter().fold(0.0, f64::max) }
    }
}
