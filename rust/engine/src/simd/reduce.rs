//! Sums in a fixed order, with enough partial sums to fill the vector units.

use super::math::mul_add;
use super::{Aligned, BLOCK, Lanes, kernel};

const WIDTH: usize = 32;

#[inline(always)]
fn total(mut partial: [f64; WIDTH]) -> f64 {
    // Out of line, or LLVM vectorises the caller's loop at the narrow width of this last step.
    #[inline(never)]
    fn fold(partial: &[f64; 8]) -> f64 {
        let [a, b, c, d, e, f, g, h] = *partial;
        ((a + e) + (c + g)) + ((b + f) + (d + h))
    }
    let mut narrow = [0.0; 8];
    for i in 0..8 {
        partial[i] += partial[i + 16];
        narrow[i] = partial[i] + (partial[i + 8] + partial[i + 24]);
    }
    fold(&narrow)
}

/// The sum of `term` over the values.
#[inline(always)]
pub fn sum_by(values: &[f64], term: impl Fn(f64) -> f64) -> f64 {
    let (chunks, rest) = values.as_chunks::<WIDTH>();
    let mut partial = [0.0; WIDTH];
    for chunk in chunks {
        for i in 0..WIDTH {
            partial[i] += term(chunk[i]);
        }
    }
    rest.iter().fold(total(partial), |sum, &x| sum + term(x))
}

/// The sum and the number of the values that pass the test.
#[inline(always)]
pub fn sum_where(values: &[f64], test: impl Fn(f64) -> bool) -> (f64, u64) {
    let (chunks, rest) = values.as_chunks::<WIDTH>();
    let (mut partial, mut counts) = ([0.0; WIDTH], [0u64; WIDTH]);
    for chunk in chunks {
        for i in 0..WIDTH {
            partial[i] = if test(chunk[i]) { partial[i] + chunk[i] } else { partial[i] };
            counts[i] += u64::from(test(chunk[i]));
        }
    }
    let whole = (total(partial), counts.iter().sum());
    rest.iter().filter(|&&x| test(x)).fold(whole, |(sum, count), x| (sum + x, count + 1))
}

/// The dot product over the shorter of the two.
#[inline(always)]
pub fn dot_inline<const FMA: bool>(a: &[f64], b: &[f64]) -> f64 {
    let length = a.len().min(b.len());
    let (a_chunks, a_rest) = a[..length].as_chunks::<WIDTH>();
    let (b_chunks, b_rest) = b[..length].as_chunks::<WIDTH>();
    let rest: f64 = a_rest.iter().zip(b_rest).map(|(x, y)| x * y).sum();
    if length < WIDTH {
        return rest;
    }
    let mut partial = [0.0; WIDTH];
    for (x, y) in a_chunks.iter().zip(b_chunks) {
        for i in 0..WIDTH {
            partial[i] = mul_add::<FMA>(x[i], y[i], partial[i]);
        }
    }
    total(partial) + rest
}

kernel! {
    pub fn sum(values: &[f64]) -> f64 {
        sum_by(values, |x| x)
    }
}

kernel! {
    pub fn dot(a: &[f64], b: &[f64]) -> f64 {
        dot_inline::<FMA>(a, b)
    }
}

kernel! {
    /// `out += sum of weights[k] * rows[k]`, lane by lane.
    pub fn add_weighted(out: &mut Lanes, weights: &[f64], rows: &[Aligned]) {
        const TILE: usize = 64;
        for tile in 0..BLOCK / TILE {
            let mut partial = out.as_chunks::<TILE>().0[tile];
            for (&weight, row) in weights.iter().zip(rows) {
                let row = &row.0.as_chunks::<TILE>().0[tile];
                for i in 0..TILE {
                    partial[i] = mul_add::<FMA>(weight, row[i], partial[i]);
                }
            }
            out.as_chunks_mut::<TILE>().0[tile] = partial;
        }
    }
}
