//! `revsqp._core`: array conversion and the loops that drive the engine. No mathematics.

mod arrays;
mod callbacks;
mod compiled;
mod detached;
mod errors;
mod exchange;
mod functions;
mod graph;
mod input;
mod instance;
mod layout;
mod lock_step;
mod model;
mod native;
mod nl;
mod options;
mod prepared;
mod running;
mod solution;
mod solver;
mod stepping;
mod threads;
mod unraisable;

use pyo3::prelude::*;

// The `unsafe` blocks that touch arrays rely on the GIL.
#[pymodule(gil_used = true)]
mod _core {
    #[pymodule_export]
    use crate::{lock_step::LockStep, options::EngineOptions, prepared::Prepared};
    #[pymodule_export]
    use crate::{solution::Solution, solver::Solver};

    #[pymodule_export]
    use crate::{graph::Graph, model::Model, nl::read_nl};

    #[pymodule_export]
    const MAX_VARIABLES: usize = revsqp::MAX_VARIABLES;
    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
}
