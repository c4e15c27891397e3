//! A finished solve, whose fields become Python objects only when they are read.

use std::sync::Arc;

use numpy::{PyArray1, PyArrayMethods};
use pyo3::IntoPyObjectExt;
use pyo3::exceptions::PyKeyError;
use pyo3::intern;
use pyo3::prelude::*;
use pyo3::types::PyDict;
use revsqp::records::Constraints;

use crate::arrays::with_numbers;
use crate::errors::raise;

#[pyclass(frozen, module = "revsqp._core")]
pub struct Solution {
    pub inner: Arc<revsqp::Solution>,
    /// The engine's number for each row, in the user's order.
    order: Vec<usize>,
    linear_rows: usize,
}

impl Solution {
    pub fn new(inner: revsqp::Solution, problem: &revsqp::Problem, order: Vec<usize>) -> Self {
        Self { inner: Arc::new(inner), order, linear_rows: problem.linear_rows() }
    }

    pub fn of(solver: &revsqp::Solver, order: Vec<usize>) -> Option<Self> {
        Some(Self::new(solver.lean_solution()?, solver.problem(), order))
    }

    /// The states and the rows' multipliers to go on from, in the user's order.
    pub fn working_set(&self) -> (Vec<f64>, Vec<f64>) {
        let Constraints { states, multipliers, .. } = &self.inner.constraints;
        let (states, multipliers) =
            self.inner.unfinished.as_ref().map_or((states, multipliers), |(s, m)| (s, m));
        (
            self.all(states).map(|state| f64::from(state as i8)).collect(),
            self.rows(multipliers).collect(),
        )
    }

    fn rows<T: Copy>(&self, all: &[T]) -> impl Iterator<Item = T> {
        self.order.iter().map(move |row| all[self.inner.x.len() + row])
    }

    fn all<T: Copy>(&self, all: &[T]) -> impl Iterator<Item = T> {
        all[..self.inner.x.len()].iter().copied().chain(self.rows(all))
    }
}

#[pymethods]
impl Solution {
    /// Itself and the fields that nearly every caller reads, which cost less together.
    /// `statuses` has the object for each number.
    pub fn headline<'py>(
        this: &Bound<'py, Self>,
        statuses: &Bound<'py, PyDict>,
    ) -> PyResult<Bound<'py, PyDict>> {
        let (py, s, fields) = (this.py(), &this.get().inner, PyDict::new(this.py()));
        fields.set_item(intern!(py, "_solution"), this)?;
        fields.set_item(intern!(py, "x"), PyArray1::from_slice(py, &s.x))?;
        fields.set_item(intern!(py, "fun"), s.f)?;
        fields.set_item(intern!(py, "success"), s.status.is_success())?;
        fields.set_item(intern!(py, "status"), statuses.get_item(s.status as i32)?)?;
        Ok(fields)
    }

    /// The covariance of a fit for residuals of unit variance, by rows, and the rank of `jacobian`
    /// or else of its own. `None` after a failure.
    fn normal_inverse(
        &self,
        jacobian: Option<&Bound<PyAny>>,
    ) -> PyResult<Option<(Vec<f64>, usize)>> {
        let (s, name) = (&*self.inner, &"the Jacobian of the residuals");
        let Some(given) = jacobian else { return Ok(s.normal_inverse(None)) };
        with_numbers(given, name, |numbers| {
            Ok(s.normal_inverse(Some(numbers.as_matrix(name, s.residuals.len(), s.x.len())?)))
        })
    }

    fn field<'py>(&self, py: Python<'py>, name: &str) -> PyResult<Bound<'py, PyAny>> {
        let (s, n) = (&*self.inner, self.inner.x.len());
        let all = &s.constraints;
        let vector = |values: &[f64]| Ok(PyArray1::from_slice(py, values).into_any());
        let matrix = |rows: usize, make: &(dyn Fn() -> Vec<f64> + Sync)| {
            revsqp::ensure_memory(2 * rows * n * size_of::<f64>()).map_err(raise)?;
            let values = if n >= 100 { py.detach(make) } else { make() };
            Ok(PyArray1::from_vec(py, values).reshape([rows, n])?.into_any())
        };
        match name {
            "x" => vector(&s.x),
            "last_x" => vector(&s.last_x),
            "fun" => s.f.into_bound_py_any(py),
            "jac" => vector(&s.gradient),
            "success" => s.status.is_success().into_bound_py_any(py),
            "status" => (s.status as i32).into_bound_py_any(py),
            "message" => s.message.into_bound_py_any(py),
            "nit" => s.counts.iterations.into_bound_py_any(py),
            "nfev" => s.counts.objective_values.into_bound_py_any(py),
            "njev" => s.counts.gradients.into_bound_py_any(py),
            "minor_iterations" => s.counts.minor_iterations.into_bound_py_any(py),
            "violation" => s.violation.into_bound_py_any(py),
            "kkt_residual" => s.kkt_residual.into_bound_py_any(py),
            "bound_multipliers" => vector(&all.multipliers[..n]),
            "multipliers" => Ok(PyArray1::from_iter(py, self.rows(&all.multipliers)).into_any()),
            "constraint_values" => Ok(PyArray1::from_iter(py, self.rows(&all.values)).into_any()),
            "constraint_jacobian" => matrix(self.order.len(), &|| {
                let jacobian = s.whole_jacobian();
                self.order.iter().flat_map(|row| &jacobian[row * n..][..n]).copied().collect()
            }),
            "states" => {
                Ok(PyArray1::from_iter(py, self.all(&all.states).map(|s| s as i64)).into_any())
            }
            "hessian_factor" => matrix(n, &|| s.hessian_factor()),
            "_transformed_hessian_factor" => matrix(n, &|| s.transformed_hessian_factor()),
            "residuals" | "covariance" | "residual_jacobian" if s.residuals.is_empty() => {
                Ok(py.None().into_bound(py))
            }
            "residuals" => vector(&s.residuals),
            "covariance" => matrix(n, &|| s.covariance().unwrap_or_else(|| vec![f64::NAN; n * n])),
            "residual_jacobian" => matrix(s.residuals.len(), &|| s.residual_jacobian()),
            "_widths" => vector(&s.widths()),
            "_wrong_hessian" => Ok(pythonize::pythonize(py, &s.wrong_hessian)?),
            "_outside_pattern" => s.outside_pattern.into_bound_py_any(py),
            "_lower" => Ok(PyArray1::from_iter(py, self.all(&all.lower)).into_any()),
            "_upper" => Ok(PyArray1::from_iter(py, self.all(&all.upper)).into_any()),
            "_is_linear" => {
                let is_linear = self.order.iter().map(|&row| row < self.linear_rows);
                Ok(PyArray1::from_iter(py, is_linear).into_any())
            }
            "_tolerances" => s.tolerances.into_bound_py_any(py),
            "_unfinished" => (s.unfinished.as_ref())
                .map(|(states, multipliers)| {
                    let states = PyArray1::from_iter(py, self.all(states).map(|s| s as i64));
                    (states, PyArray1::from_iter(py, self.rows(multipliers)))
                })
                .into_bound_py_any(py),
            "_noise" => s.noise.as_slice().into_bound_py_any(py),
            "_without_effect" => s.without_effect.as_slice().into_bound_py_any(py),
            "_undefined" => Ok(pythonize::pythonize(py, &s.undefined)?),
            "_wrong_derivative" => Ok(pythonize::pythonize(py, &s.wrong_derivative)?),
            _ => Err(PyKeyError::new_err(name.to_owned())),
        }
    }
}
