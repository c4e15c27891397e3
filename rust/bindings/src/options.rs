//! The engine's options, and its word on their ranges.

use pyo3::prelude::*;
use revsqp::ranges;

/// The engine's options, converted once.
#[pyclass(frozen, module = "revsqp._core")]
pub struct EngineOptions(pub revsqp::Options);

#[pymethods]
impl EngineOptions {
    #[new]
    fn new(values: &Bound<PyAny>) -> PyResult<Self> {
        Ok(Self(pythonize::depythonize(values)?))
    }

    /// What the option must be, if `value` is not that.
    #[staticmethod]
    fn range_missed(name: &str, value: f64) -> Option<&'static str> {
        ranges::range(name).filter(|range| !(range.holds)(value)).map(|range| range.text)
    }

    /// The options that other options or the number of variables rule out, each with the reason.
    fn conflicts(&self, variables: usize) -> Vec<(&'static str, String)> {
        ranges::conflicts(&self.0, variables)
    }
}
