//! The user's Python functions, and which derivatives they give.

use pyo3::prelude::*;

use crate::errors::{raise, warn};
use crate::input::Constraint;

pub struct Functions {
    pub fun: Py<PyAny>,
    pub jac: Option<Py<PyAny>>,
    pub hess: Option<Py<PyAny>>,
    /// `fun` returns residuals, and `jac` their Jacobian.
    pub is_fit: bool,
    /// `fun` returns its derivatives too.
    pub returns_derivatives: bool,
    /// `fun` and `jac` cover a last block of constraints too.
    pub is_combined: bool,
    /// `jac` was "cs".
    pub is_complex: bool,
    /// All but the Hessians take their points as rows.
    pub is_vectorized: bool,
    pub constraints: Vec<Constraint>,
}

impl Functions {
    /// Every Python object that these refer to.
    pub fn objects(&self) -> impl Iterator<Item = &Py<PyAny>> {
        let parts =
            self.constraints.iter().flat_map(|Constraint { fun, jac, hess, args, .. }| {
                [Some(fun), jac.as_ref(), hess.as_ref(), args.as_ref().map(Py::as_any)]
            });
        parts.chain([Some(&self.fun), self.jac.as_ref(), self.hess.as_ref()]).flatten()
    }

    pub fn has_gradient(&self) -> bool {
        self.returns_derivatives || self.jac.is_some()
    }

    /// Whether every function has a Hessian. If only some have, it says so.
    pub fn have_hessians(&self, py: Python) -> PyResult<bool> {
        let mut lacking = self.constraints.iter().filter(|constraint| constraint.hess.is_none());
        let is_any = self.hess.is_some() || lacking.clone().count() < self.constraints.len();
        let name = match lacking.next() {
            _ if !is_any || self.is_fit => return Ok(false),
            _ if self.hess.is_none() => "fun".into(),
            Some(constraint) => constraint.source.to_string(),
            None => return Ok(true),
        };
        warn(py, format!("{name} has no hess, so no Hessian is used, and BFGS stands in"))?;
        Ok(false)
    }

    pub fn takes_complex_steps(&self) -> bool {
        self.is_complex || self.constraints.iter().any(|constraint| constraint.is_complex)
    }

    /// The pattern of all the nonlinear rows, whose blocks have these `sizes`, if any has one.
    pub fn sparsity(&self, sizes: &[usize], n: usize) -> PyResult<Option<Vec<bool>>> {
        let own = |k: usize| {
            self.constraints.get(k)?.sparsity.as_ref().filter(|p| p.len() == sizes[k] * n)
        };
        if (0..sizes.len()).all(|k| own(k).is_none()) {
            return Ok(None);
        }
        let rows = sizes.iter().sum();
        revsqp::ensure_memory(revsqp::Problem::memory_needed(n, 0, rows)).map_err(raise)?;
        let mut pattern = Vec::with_capacity(rows * n);
        for (k, size) in sizes.iter().enumerate() {
            match own(k) {
                Some(own) => pattern.extend(own),
                None => pattern.resize(pattern.len() + size * n, true),
            }
        }
        Ok(Some(pattern))
    }

    /// Says so if a pattern does not fit its constraint.
    pub fn check_sparsity(&self, py: Python, sizes: &[usize], n: usize) -> PyResult<()> {
        for (Constraint { sparsity, source, .. }, rows) in self.constraints.iter().zip(sizes) {
            if sparsity.as_ref().is_some_and(|pattern| pattern.len() != rows * n) {
                warn(
                    py,
                    format!(
                        "{source}.finite_diff_jac_sparsity is not used: it must be {rows} by {n}"
                    ),
                )?;
            }
        }
        Ok(())
    }

    pub fn derivative_level(&self) -> usize {
        let has_jacobian = self.constraints.iter().all(|constraint| constraint.jac.is_some())
            && (self.has_gradient() || !self.is_combined);
        usize::from(self.has_gradient()) + 2 * usize::from(has_jacobian)
    }
}
