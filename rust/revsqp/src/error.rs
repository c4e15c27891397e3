use std::fmt;

/// Input that the solver refuses. A solve that fails is no error: it has a
/// [`Status`](crate::Status).
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Error {
    /// The problem, the start or a response is faulty. The text names the argument and the index.
    Invalid(String),
    /// The matrices of the problem do not fit in memory.
    OutOfMemory {
        /// What the solve would need.
        bytes: usize,
    },
    /// The bytes are not a checkpoint that this release can open.
    Checkpoint(String),
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Invalid(text) | Self::Checkpoint(text) => f.write_str(text),
            Self::OutOfMemory { bytes } => {
                write!(f, "this problem needs {} MB of memory, which is not to be had", bytes >> 20)
            }
        }
    }
}

impl std::error::Error for Error {}

pub(crate) fn check_length(name: &str, found: usize, expected: usize) -> Result<(), Error> {
    if found == expected {
        return Ok(());
    }
    Err(Error::Invalid(format!("{name} has {found} elements, but {expected} are expected")))
}

pub(crate) fn check_finite(name: &str, values: &[f64]) -> Result<(), Error> {
    match values.iter().position(|v| !v.is_finite()) {
        Some(i) => Err(Error::Invalid(format!("{name}[{i}] is {}: it must be finite", values[i]))),
        None => Ok(()),
    }
}
