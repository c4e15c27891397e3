//! `revsqp._core`: array conversion and the loops that drive the engine. No mathematics.

mod arrays;
mod callbacks;
mod exchange;
mod functions;
mod input;
mod instance;
mod layout;
mod lock_step;
mod native;
mod options;
mod prepared;
mod running;
mod solution;
mod solver;
mod stepping;
mod threads;
mod unraisable;

use pyo3::exceptions::{PyMemoryError, PyValueError};
use pyo3::prelude::*;

// The `unsafe` blocks that touch arrays rely on the GIL.
#[pymodule(gil_used = true)]
mod _core {
    #[pymodule_export]
    use crate::{lock_step::LockStep, options::EngineOptions, prepared::Prepared};
    #[pymodule_export]
    use crate::{solution::Solution, solver::Solver};

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
}

fn raise(error: revsqp::Error) -> PyErr {
    match error {
        revsqp::Error::OutOfMemory { .. } => PyMemoryError::new_err(error.to_string()),
        _ => invalid(error.to_string()),
    }
}

fn invalid(text: String) -> PyErr {
    PyValueError::new_err(text)
}

/// Warns at the user's own line.
fn warn(py: Python, text: String) -> PyResult<()> {
    py.import("revsqp._options.options")?.call_method1("warn", (text,)).map(drop)
}
