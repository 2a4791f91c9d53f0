//! An interval with eight Gauss-Legendre points, which fill one vector.

use std::sync::LazyLock;

use crate::simd::math::{exp, mul_add, sin_cos};

pub const POINTS: usize = 8;
pub type Points = [f64; POINTS];

/// On the interval from -1 to 1.
pub const NODES: Points = [
    -0.960_289_856_497_536_3,
    -0.796_666_477_413_626_7,
    -0.525_532_409_916_329,
    -0.183_434_642_495_649_8,
    0.183_434_642_495_649_8,
    0.525_532_409_916_329,
    0.796_666_477_413_626_7,
    0.960_289_856_497_536_3,
];
pub const WEIGHTS: Points = [
    0.101_228_536_290_376_26,
    0.222_381_034_453_374_48,
    0.313_706_645_877_887_27,
    0.362_683_783_378_362,
    0.362_683_783_378_362,
    0.313_706_645_877_887_27,
    0.222_381_034_453_374_48,
    0.101_228_536_290_376_26,
];

/// `std::array::from_fn` that is sure to be inlined, and so compiled for the caller's instruction set.
#[inline(always)]
pub fn points(value: impl Fn(usize) -> f64) -> Points {
    let mut values = [0.0; POINTS];
    for (index, slot) in values.iter_mut().enumerate() {
        *slot = value(index);
    }
    values
}

/// The Legendre polynomials of degree 0 to 7.
#[inline(always)]
pub fn legendre(t: f64) -> Points {
    let mut values = [1.0; POINTS];
    values[1] = t;
    for degree in 2..POINTS {
        let n = degree as f64;
        values[degree] = (2.0 - 1.0 / n) * t * values[degree - 1] - (1.0 - 1.0 / n) * values[degree - 2];
    }
    values
}

/// For each node, the Legendre series of the polynomial that is 1 there and 0 at the others.
pub static CARDINALS: LazyLock<[Points; POINTS]> = LazyLock::new(|| {
    std::array::from_fn(|node| points(|n| (n as f64 + 0.5) * WEIGHTS[node] * legendre(NODES[node])[n]))
});

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Panel {
    pub low: f64,
    pub high: f64,
}

impl Panel {
    #[inline(always)]
    pub fn middle(self) -> f64 {
        (self.low + self.high) / 2.0
    }

    #[inline(always)]
    pub fn half_width(self) -> f64 {
        (self.high - self.low) / 2.0
    }

    #[inline(always)]
    pub fn nodes(self) -> Points {
        points(|k| self.middle() + self.half_width() * NODES[k])
    }

    pub fn halves(self) -> [Self; 2] {
        [Self { high: self.middle(), ..self }, Self { low: self.middle(), ..self }]
    }
}

/// A complex number for each point of a panel.
#[derive(Debug, Clone, Copy, Default)]
#[repr(C, align(64))]
pub struct Complex {
    pub re: Points,
    pub im: Points,
}

impl Complex {
    pub const ZERO: Self = Self { re: [0.0; POINTS], im: [0.0; POINTS] };
    pub const ONE: Self = Self { re: [1.0; POINTS], im: [0.0; POINTS] };

    #[inline(always)]
    pub fn polar<const FMA: bool>(size: Points, angle: Points) -> Self {
        let mut result = Self::ZERO;
        for k in 0..POINTS {
            let (sin, cos) = sin_cos::<FMA>(angle[k]);
            (result.re[k], result.im[k]) = (size[k] * cos, size[k] * sin);
        }
        result
    }

    /// `E[exp((tilt + iu) x)]` for a normal x.
    #[inline(always)]
    pub fn normal<const FMA: bool>(mean: f64, variance: f64, tilt: f64, u: &Points) -> Self {
        let mut size = [0.0; POINTS];
        for k in 0..POINTS {
            size[k] = exp::<FMA>(mean * tilt + variance * (tilt * tilt - u[k] * u[k]) / 2.0);
        }
        Self::polar::<FMA>(size, points(|k| (mean + variance * tilt) * u[k]))
    }

    #[inline(always)]
    pub fn plus(&self, other: &Self) -> Self {
        Self { re: points(|k| self.re[k] + other.re[k]), im: points(|k| self.im[k] + other.im[k]) }
    }

    #[inline(always)]
    pub fn minus(&self, other: &Self) -> Self {
        Self { re: points(|k| self.re[k] - other.re[k]), im: points(|k| self.im[k] - other.im[k]) }
    }

    #[inline(always)]
    pub fn times(&self, other: &Self) -> Self {
        Self {
            re: points(|k| self.re[k] * other.re[k] - self.im[k] * other.im[k]),
            im: points(|k| self.re[k] * other.im[k] + self.im[k] * other.re[k]),
        }
    }

    #[inline(always)]
    pub fn sizes(&self) -> Points {
        points(|k| (self.re[k] * self.re[k] + self.im[k] * self.im[k]).sqrt())
    }

    /// The Legendre series of the polynomial through these values.
    #[inline(always)]
    pub fn series<const FMA: bool>(&self) -> Self {
        let mut series = Self::ZERO;
        for (node, cardinal) in CARDINALS.iter().enumerate() {
            for (n, &term) in cardinal.iter().enumerate() {
                series.re[n] = mul_add::<FMA>(self.re[node], term, series.re[n]);
                series.im[n] = mul_add::<FMA>(self.im[node], term, series.im[n]);
            }
        }
        series
    }
}
