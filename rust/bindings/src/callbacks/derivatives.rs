//! The derivatives that take more than one call: complex steps, and the Hessian of the Lagrangian.

use std::ops::Range;

use numpy::PyArray1;
use pyo3::prelude::*;

use super::Evaluator;
use crate::arrays::{fill, with_matrix};
use crate::functions::Functions;
use crate::input::Constraint;

impl<'py> Evaluator<'_, 'py> {
    /// The derivatives of a slot by complex steps, with NaN for any that cannot be had that way.
    pub(super) fn complex_derivatives(&self, slot: usize) -> PyResult<Option<Bound<'py, PyAny>>> {
        let (py, functions) = (self.py(), self.functions);
        let (fun, args, is_complex) = match slot.checked_sub(1).map(|k| &functions.constraints[k]) {
            Some(Constraint { fun, args, is_complex, .. }) => (fun, args.as_ref(), *is_complex),
            None => (&functions.fun, None, functions.is_complex),
        };
        let Some(steps) = self.complex_steps.as_ref().filter(|_| is_complex) else {
            return Ok(None);
        };
        let mut rows = vec![1; usize::from(slot == 0 && !functions.is_fit)];
        let blocks =
            if slot == 0 { functions.constraints.len()..self.rows.len() } else { slot - 1..slot };
        rows.extend(self.rows[blocks].iter().rev().map(Range::len));
        let args = args.map_or(self.args, |args| args.bind(py));
        steps.call1((slot, fun, PyArray1::from_slice(py, &self.x), args, rows)).map(Some)
    }

    /// That of the objective, less that of the multipliers times each constraint.
    pub(super) fn hessian(&self, multipliers: &[f64]) -> PyResult<Vec<f64>> {
        let (n, Functions { hess, constraints, is_combined, .. }) = (self.x.len(), self.functions);
        let mut sum = vec![0.0; n * n];
        if let Some(hess) = hess {
            let own = is_combined.then(|| &multipliers[self.rows[constraints.len()].clone()]);
            fill(&self.call_with(hess, own, None)?, &"the value of hess", n, &mut sum)?;
        }
        for (Constraint { hess, args, source, .. }, rows) in constraints.iter().zip(&self.rows) {
            let own = &multipliers[rows.clone()];
            let Some(hess) = hess.as_ref().filter(|_| own.iter().any(|&v| v != 0.0)) else {
                continue;
            };
            let name = format_args!("the Hessian of {source}");
            with_matrix(
                &self.call_with(hess, Some(own), args.as_ref())?,
                &name,
                (Some(n), n),
                |numbers| {
                    sum.iter_mut()
                        .zip(numbers.as_matrix(&name, n, n)?)
                        .for_each(|(sum, h)| *sum -= h);
                    Ok(())
                },
            )?;
        }
        Ok(sum)
    }
}
