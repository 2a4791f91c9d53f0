//! Fits and simulates any volatility model that is given as a [`tape::Tape`].

pub mod black;
mod error;
pub mod exercise;
pub mod filter;
pub mod limits;
pub mod optimize;
pub mod random;
mod runtime;
pub mod simd;
pub mod simulate;
pub mod tape;
pub mod transform;
pub mod transition;

pub use error::{Error, Result};
pub use runtime::Runtime;
