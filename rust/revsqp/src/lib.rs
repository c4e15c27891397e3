#![doc = include_str!("../README.md")]
#![forbid(unsafe_code)]
#![warn(missing_docs)]

mod counts;
mod error;
mod evaluation;
#[cfg(feature = "internals")]
#[doc(hidden)]
pub mod internals;
mod linalg;
mod memory;
mod options;
mod problem;
mod qp;
#[doc(hidden)]
pub mod ranges;
pub mod records;
mod request;
mod scatter;
mod shape;
mod solver;
mod sqp;
mod status;
#[cfg(test)]
mod testing;
mod units;
mod watch;

pub use counts::Counts;
pub use error::Error;
pub use linalg::Workspace;
pub use memory::ensure_memory;
pub use options::{Options, Settings};
pub use problem::{MAX_VARIABLES, Problem, State, WarmStart};
pub use request::{Request, Response};
pub use solver::{Solution, Solver};
pub use status::Status;
