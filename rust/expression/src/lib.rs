//! Expression graphs, with exact first and second derivatives. The crate knows nothing of SQP, and
//! is private to the Python package.
//!
//! A [`Graph`] is built one scalar at a time. A [`Model`] is the part of it that some outputs need,
//! laid out as a tape. An [`Evaluator`] runs that tape for one set of parameters. A [`Program`] is a
//! graph with its bounds, as read from an .nl file.
#![forbid(unsafe_code)]

mod error;
mod evaluator;
mod graph;
mod hessian;
mod jacobian;
mod model;
mod nl;
mod operation;
mod special;
mod stored;
mod sweeps;
mod tape;
#[cfg(test)]
mod tests;

pub use error::{Error, Result};
pub use evaluator::Evaluator;
pub use graph::{Graph, Id, MOST_OPERATIONS, Node};
pub use model::Model;
pub use nl::Program;
pub use operation::Op;
