//! Run-time choice of the instruction set.
//!
//! Kernels are plain loops without branches, compiled once for each level and vectorised by LLVM.

pub mod math;
pub mod reduce;
pub mod rows;

/// Paths (or days) that one instruction works on.
pub const BLOCK: usize = 256;
pub type Lanes = [f64; BLOCK];

/// A block on a cache-line boundary, so that no vector load straddles two lines.
#[derive(Clone, Copy)]
#[repr(align(64))]
pub struct Aligned(pub Lanes);

impl Aligned {
    pub const ZERO: Self = Self([0.0; BLOCK]);
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Isa {
    Baseline,
    #[cfg(target_arch = "x86_64")]
    Avx2,
    #[cfg(target_arch = "x86_64")]
    Avx512,
}

/// An instruction set that this processor has. Only [`Level::available`] makes one.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Level(Isa);

impl Level {
    /// From the slowest to the fastest.
    pub fn available() -> Vec<Self> {
        #[allow(unused_mut)]
        let mut levels = vec![Self(Isa::Baseline)];
        #[cfg(target_arch = "x86_64")]
        {
            use std::arch::is_x86_feature_detected as has;
            if has!("avx2") && has!("fma") {
                levels.push(Self(Isa::Avx2));
                if has!("avx512f") && has!("avx512dq") && has!("avx512vl") && has!("avx512bw") {
                    levels.push(Self(Isa::Avx512));
                }
            }
        }
        levels
    }

    pub fn best() -> Self {
        Self::available().pop().unwrap_or(Self(Isa::Baseline))
    }

    pub fn name(self) -> &'static str {
        match self.0 {
            Isa::Baseline => "baseline",
            #[cfg(target_arch = "x86_64")]
            Isa::Avx2 => "avx2",
            #[cfg(target_arch = "x86_64")]
            Isa::Avx512 => "avx512",
        }
    }

    pub(crate) fn isa(self) -> Isa {
        self.0
    }
}

/// Defines a function compiled for every level; it takes the [`Level`] as an extra first argument.
///
/// The body sees `FMA`, true where fused multiply-add is an instruction. Whatever the body calls
/// must be `#[inline(always)]` to be compiled for the level too. Written `fn name[level](..)`, the
/// body also gets the level, to call other kernels with.
macro_rules! kernel {
    ($(#[$meta:meta])* $vis:vis fn $name:ident $([$level:ident])? ($($arg:ident: $type:ty),* $(,)?) $(-> $result:ty)? $body:block) => {
        $(#[$meta])*
        $vis fn $name(level: $crate::simd::Level, $($arg: $type),*) $(-> $result)? {
            #[inline(always)]
            fn body<const FMA: bool>(_level: $crate::simd::Level, $($arg: $type),*) $(-> $result)? {
                $(let $level = _level;)?
                $body
            }

            #[cfg(target_arch = "x86_64")]
            #[target_feature(enable = "avx2,fma")]
            fn avx2(level: $crate::simd::Level, $($arg: $type),*) $(-> $result)? {
                body::<true>(level, $($arg),*)
            }

            #[cfg(target_arch = "x86_64")]
            #[target_feature(enable = "avx2,fma,avx512f,avx512dq,avx512vl,avx512bw")]
            fn avx512(level: $crate::simd::Level, $($arg: $type),*) $(-> $result)? {
                body::<true>(level, $($arg),*)
            }

            match level.isa() {
                $crate::simd::Isa::Baseline => body::<{ cfg!(target_arch = "aarch64") }>(level, $($arg),*),
                // SAFETY: a `Level` with this set exists only once these features were detected.
                #[cfg(target_arch = "x86_64")]
                $crate::simd::Isa::Avx2 => unsafe { avx2(level, $($arg),*) },
                // SAFETY: a `Level` with this set exists only once these features were detected.
                #[cfg(target_arch = "x86_64")]
                $crate::simd::Isa::Avx512 => unsafe { avx512(level, $($arg),*) },
            }
        }
    };
}
pub(crate) use kernel;
