//! Exceptions and warnings.

use pyo3::exceptions::{PyMemoryError, PyOverflowError, PyValueError};
use pyo3::prelude::*;

pub fn raise(error: revsqp::Error) -> PyErr {
    match error {
        revsqp::Error::OutOfMemory { .. } => PyMemoryError::new_err(error.to_string()),
        _ => invalid(error.to_string()),
    }
}

pub fn raise_of_graph(error: revsqp_expression::Error) -> PyErr {
    match error {
        revsqp_expression::Error::TooLarge => PyOverflowError::new_err(error.to_string()),
        revsqp_expression::Error::OutOfMemory => PyMemoryError::new_err(error.to_string()),
        revsqp_expression::Error::Invalid(text) => invalid(text),
    }
}

pub fn invalid(text: String) -> PyErr {
    PyValueError::new_err(text)
}

/// Warns at the user's own line.
pub fn warn(py: Python, text: String) -> PyResult<()> {
    py.import("revsqp._options.options")?.call_method1("warn", (text,)).map(drop)
}
