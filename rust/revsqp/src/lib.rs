//! A dense SQP solver for smooth nonlinear programs, driven by reverse communication.
//!
//! It minimises `F(x)` subject to `lower <= (x, A x, c(x)) <= upper`. The [`Solver`] never calls
//! anything and never prints. Each [`Solver::step`] takes the answer to one [`Request`] and makes
//! the next.
//!
//! ```
//! use revsqp::{Options, Problem, Response, Solver};
//!
//! // Minimise x + y on the disc x² + y² <= 2.
//! let inf = f64::INFINITY;
//! let problem = Problem::new(2, vec![], vec![-inf; 3], vec![inf, inf, 2.0])?;
//! let mut solver = Solver::new(problem, &[0.5, 0.0], &Options::default())?;
//!
//! solver.step(Response::default())?;
//! while let Some(request) = solver.request() {
//!     let (x, y) = (request.x[0], request.x[1]);
//!     solver.step(Response {
//!         f: Some(x + y),
//!         grad: Some(&[1.0, 1.0]),
//!         c: Some(&[x * x + y * y]),
//!         jac: Some(&[2.0 * x, 2.0 * y]),
//!         ..Response::default()
//!     })?;
//! }
//!
//! let solution = solver.solution().expect("the solve has ended");
//! assert!(solution.status.is_success());
//! assert!((solution.f + 2.0).abs() < 1e-7);
//! # Ok::<(), revsqp::Error>(())
//! ```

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
