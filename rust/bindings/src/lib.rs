//! `revsqp._core`: array conversion and the loops that drive the engine. No mathematics.

mod arrays;
mod callbacks;
mod layout;
mod lock_step;
mod native;
mod plain;
mod prepared;
mod solution;
mod solver;
mod stepping;
mod threads;

use pyo3::exceptions::{PyMemoryError, PyValueError};
use pyo3::prelude::*;

#[pymodule]
mod _core {
    #[pymodule_export]
    use crate::{EngineOptions, lock_step::LockStep, prepared::Prepared};
    #[pymodule_export]
    use crate::{plain::solve_plain, solution::Solution, solver::Solver};

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
}

/// The engine's options, converted once.
#[pyclass(frozen, module = "revsqp._core")]
pub struct EngineOptions(revsqp::Options);

#[pymethods]
impl EngineOptions {
    #[new]
    fn new(values: &Bound<PyAny>) -> PyResult<Self> {
        Ok(Self(pythonize::depythonize(values)?))
    }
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
