//! Sizes past which a job is refused rather than left to exhaust time or memory.

use crate::{Error, Result};

pub const TAPE_NODES: usize = 2_000_000;
/// Nodes that run on every day of every path, as opposed to once.
pub const DAILY_NODES: usize = 20_000;
pub const PARAMETERS: usize = 256;
/// For each of inputs, states, memories, outputs and tables.
pub const CHANNELS: usize = 256;
pub const LAGS: usize = 65_536;
pub const STEPS: usize = 25_000;
pub const PATH_STEPS: u64 = 500_000_000_000;
/// Numbers in one returned or intermediate array: 2 GB.
pub const ARRAY_VALUES: usize = 250_000_000;
pub const THREADS: usize = 1024;
/// Estimated parameters times nodes.
pub const DIFFERENTIATED_NODES: usize = 20_000_000;
pub const TREE_STEPS: usize = 200_000;
/// Prices times variances in one step of a lattice, and that times its steps.
pub const LATTICE_LAYER: usize = 4_000_000;
pub const LATTICE_NODES: usize = 500_000_000;
/// Starting states of one transform, and those times its horizons.
pub const TRANSFORM_STARTS: usize = 2048;
pub const TRANSFORM_CURVES: usize = 32_768;

/// For thread stacks, and the small allocations around the large ones.
const SPARE_BYTES: usize = 32 << 20;

/// Fails unless this many numbers fit in memory. A job asks first, as a refused allocation aborts Rust.
pub fn room_for(numbers: usize) -> Result<()> {
    let bytes = numbers.saturating_mul(size_of::<f64>());
    if bytes < 1 << 20 {
        return Ok(());
    }
    let mut probe = Vec::<u8>::new();
    let reserved = probe.try_reserve_exact(bytes.saturating_add(SPARE_BYTES));
    std::hint::black_box(&probe);
    reserved.map_err(|_| Error::Memory(bytes))
}
