//! Reading what the functions returned, with errors that name the likely slip.

use std::fmt::Display;

use pyo3::exceptions::{PyTypeError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::{PyList, PyTuple};

use super::Evaluator;
use crate::arrays::{fill, fill_values, with_values};
use crate::errors::invalid;

impl Evaluator<'_, '_> {
    pub(super) fn read_objective(&mut self, output: &Bound<PyAny>) -> PyResult<()> {
        let name = &"the value of fun";
        let Some(rows) = self.rows.last().filter(|_| self.functions.is_fit) else {
            let f = std::slice::from_mut(&mut self.f);
            let is_single = fill_values(output, name, f);
            self.is_single |= is_single.map_err(|error| advise(error, output, false))?;
            return Ok(());
        };
        let out = &mut self.c[rows.clone()];
        with_values(output, name, |numbers| {
            let (found, expected) = (numbers.as_vector(name)?.len(), out.len());
            if found != expected {
                return Err(invalid(format!(
                    "fun returned {found} residuals, but {expected} are expected: their number \
                     must not change during a fit"
                )));
            }
            out.copy_from_slice(numbers.values);
            self.is_single |= numbers.is_single;
            Ok(())
        })
    }

    pub(super) fn read_gradient(&mut self, output: &Bound<PyAny>, name: &str) -> PyResult<()> {
        match self.functions.is_fit {
            true => {
                self.read_rows(output, &"the Jacobian of the residuals", self.rows.len() - 1, 1)
            }
            false => fill(output, &name, 1, &mut self.grad),
        }
    }

    pub(super) fn read_derivatives(
        &mut self,
        parts: &Bound<PyTuple>,
        first: usize,
    ) -> PyResult<()> {
        self.read_gradient(&parts.get_item(first)?, "the gradient of fun")?;
        if self.functions.is_combined {
            let block = self.functions.constraints.len();
            self.read_rows(&parts.get_item(first + 1)?, &"the Jacobian of c", block, 1)?;
        }
        Ok(())
    }

    pub(super) fn read_rows(
        &mut self,
        output: &Bound<PyAny>,
        name: &dyn Display,
        k: usize,
        order: usize,
    ) -> PyResult<()> {
        let (rows, n) = (self.rows[k].clone(), self.x.len());
        if order == 0 {
            self.is_single |= fill_values(output, name, &mut self.c[rows])?;
        } else {
            fill(output, name, rows.len(), &mut self.jac[rows.start * n..rows.end * n])?;
        }
        Ok(())
    }
}

/// The output as a tuple with as many items as `form` names.
pub(super) fn unpack<'py>(
    output: &Bound<'py, PyAny>,
    who: &str,
    form: &str,
) -> PyResult<Bound<'py, PyTuple>> {
    let parts = match output.cast::<PyList>() {
        Ok(list) => Some(list.to_tuple()),
        Err(_) => output.cast::<PyTuple>().ok().cloned(),
    };
    let parts = parts.filter(|parts| parts.len() == form.split(',').count());
    parts.ok_or_else(|| PyTypeError::new_err(format!("{who} must return {form}")))
}

/// Adds the likely slip to an error about the value of the objective.
#[cold]
pub(super) fn advise(error: PyErr, output: &Bound<PyAny>, is_fit: bool) -> PyErr {
    let advice = match output.len() {
        Ok(2) if output.is_instance_of::<PyTuple>() => "if fun returns (f, grad), pass jac=True",
        Ok(2..) if error.is_instance_of::<PyValueError>(output.py()) => match is_fit {
            true => "flatten it",
            false => "is a sum missing? For residuals, use least_squares",
        },
        _ => return error,
    };
    PyErr::from_type(error.get_type(output.py()), format!("{}: {advice}", error.value(output.py())))
}
