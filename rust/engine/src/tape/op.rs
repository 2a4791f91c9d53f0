//! The operations of a tape and what each means on one number.

use crate::simd::math;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Op {
    Add,
    Sub,
    Mul,
    Div,
    /// Rewritten into other operations before anything runs.
    Pow,
    Max,
    /// 1 if the first is below the second, else 0.
    Less,
    Abs,
    Sqrt,
    Exp,
    Log,
    Floor,
    /// The second argument where the first is not 0, else the third.
    Select,
    /// Linear interpolation in the numbered table, at a position clamped to its ends.
    Lookup(u8),
    Special(Special),
    /// Only the compiler emits this and `Copy`.
    MulAdd,
    Copy,
}

/// Functions too rare in a recursion to deserve a vector form.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Special {
    LogGamma,
    Digamma,
    NormalCdf,
    Sin,
    Atan,
}

impl Special {
    pub fn apply(self, x: f64) -> f64 {
        match self {
            Self::LogGamma => libm::lgamma(x),
            Self::Digamma => math::digamma(x),
            Self::NormalCdf => math::normal_cdf(x),
            Self::Sin => x.sin(),
            Self::Atan => x.atan(),
        }
    }
}

impl Op {
    /// The operations that a tape may name, lookups apart.
    pub const NAMED: [(&str, Self); 17] = [
        ("add", Self::Add),
        ("sub", Self::Sub),
        ("mul", Self::Mul),
        ("div", Self::Div),
        ("pow", Self::Pow),
        ("max", Self::Max),
        ("less", Self::Less),
        ("abs", Self::Abs),
        ("sqrt", Self::Sqrt),
        ("exp", Self::Exp),
        ("log", Self::Log),
        ("floor", Self::Floor),
        ("where", Self::Select),
        ("lgamma", Self::Special(Special::LogGamma)),
        ("normal_cdf", Self::Special(Special::NormalCdf)),
        ("sin", Self::Special(Special::Sin)),
        ("atan", Self::Special(Special::Atan)),
    ];

    pub fn arity(self) -> usize {
        match self {
            Self::Select | Self::MulAdd => 3,
            Self::Add | Self::Sub | Self::Mul | Self::Div | Self::Pow | Self::Max | Self::Less => 2,
            _ => 1,
        }
    }

    #[inline(always)]
    pub fn apply<const FMA: bool>(self, [a, b, c]: [f64; 3], tables: &[Vec<f64>]) -> f64 {
        match self {
            Self::Add => a + b,
            Self::Sub => a - b,
            Self::Mul => a * b,
            Self::Div => a / b,
            Self::Pow => a.powf(b),
            // Unlike `f64::max`, this keeps a NaN.
            Self::Max => {
                if a > b || a.is_nan() {
                    a
                } else {
                    b
                }
            }
            Self::Less => {
                if a < b {
                    1.0
                } else {
                    0.0
                }
            }
            Self::Abs => a.abs(),
            Self::Sqrt => a.sqrt(),
            Self::Exp => math::exp::<FMA>(a),
            Self::Log => math::log::<FMA>(a),
            Self::Floor => a.floor(),
            Self::Select => {
                if a != 0.0 {
                    b
                } else {
                    c
                }
            }
            Self::Lookup(table) => {
                let table = &tables[usize::from(table)];
                let (cell, share) = locate(table.len(), a);
                interpolate::<FMA>(ends(table, cell), share)
            }
            Self::Special(function) => function.apply(a),
            Self::MulAdd => math::mul_add::<FMA>(a, b, c),
            Self::Copy => a,
        }
    }
}

/// The cell of a table of `length` entries (at least two) that a position is in, and how far into it.
/// A NaN position gives a NaN share.
#[inline(always)]
pub fn locate(length: usize, position: f64) -> (u32, f64) {
    /// Adding this leaves a whole number in the low bits, which is faster than a cast.
    const ROUNDER: f64 = (1u64 << 52) as f64;
    let (end, last_cell) = ((length - 1) as f64, (length - 2) as f64);
    let position = if position < 0.0 { 0.0 } else { position };
    let position = if position > end { end } else { position };
    let whole = if position < last_cell { position.floor() } else { last_cell };
    ((whole + ROUNDER).to_bits() as u32, position - whole)
}

#[inline(always)]
pub fn ends(table: &[f64], cell: u32) -> [f64; 2] {
    table[cell as usize..cell as usize + 2].as_chunks().0[0]
}

#[inline(always)]
pub fn interpolate<const FMA: bool>([low, high]: [f64; 2], share: f64) -> f64 {
    math::mul_add::<FMA>(share, high - low, low)
}
