//! What can go wrong, by who has to act on it.

#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub enum Error {
    /// The tape is malformed.
    #[error("invalid tape: {0}")]
    Tape(String),
    #[error("{0}")]
    Input(String),
    /// The job is beyond a bound in [`crate::limits`].
    #[error("{0}")]
    Limit(String),
    /// A computation left the finite numbers.
    #[error("{0}")]
    Numerical(String),
    /// The system refused this many bytes.
    #[error("the job needs about {} MB, which the system refuses; split it into smaller ones", .0 >> 20)]
    Memory(usize),
    #[error("interrupted")]
    Interrupted,
}

pub type Result<T> = std::result::Result<T, Error>;

/// Returns the given kind of error, with a formatted message, unless the condition holds.
macro_rules! ensure {
    ($condition:expr, $kind:ident, $($message:tt)+) => {
        let holds: bool = $condition;
        if !holds {
            return Err($crate::Error::$kind(format!($($message)+)));
        }
    };
}
pub(crate) use ensure;
