//! `minimize` without the detour through Python, for arguments that need no interpreting.
//!
//! On a small problem that detour costs as much as the engine does.

use pyo3::intern;
use pyo3::prelude::*;
use pyo3::types::{PyList, PyTuple, PyType};

use crate::EngineOptions;
use crate::layout::Pair;
use crate::prepared::{Prepared, RawConstraint};
use crate::solution::Solution;

/// Our `Bounds`, `LinearConstraint` and `NonlinearConstraint`.
type Classes<'py> = (Bound<'py, PyType>, Bound<'py, PyType>, Bound<'py, PyType>);

/// Solves, or returns `None` if the bounds or constraints are anything but our own plain classes.
#[pyfunction]
pub fn solve_plain<'py>(
    functions: (Py<PyAny>, Option<Py<PyAny>>),
    x0: &Bound<'py, PyAny>,
    args: &Bound<'py, PyTuple>,
    bounds: Option<&Bound<'py, PyAny>>,
    constraints: &Bound<'py, PyAny>,
    options: &EngineOptions,
    classes: Classes<'py>,
) -> PyResult<Option<Solution>> {
    let bounds = match bounds.map(|bounds| limits(bounds, &classes.0)).transpose()? {
        Some(None) => return Ok(None),
        bounds => bounds.flatten(),
    };
    let read = |given: Bound<'py, PyAny>| constraint(&given, &classes);
    let blocks: PyResult<Option<Vec<_>>> = if let Ok(list) = constraints.cast_exact::<PyList>() {
        list.iter().map(read).collect()
    } else if let Ok(tuple) = constraints.cast_exact::<PyTuple>() {
        tuple.iter().map(read).collect()
    } else {
        [constraints.clone()].into_iter().map(read).collect()
    };
    let Some(blocks) = blocks? else { return Ok(None) };
    let objective = (functions.0, functions.1, false, None);
    let prepared = Prepared::new(objective, x0, bounds, blocks, None, options)?;
    prepared.solve(args, (None, None, None, None), None, None)
}

fn limits<'py>(
    given: &Bound<'py, PyAny>,
    class: &Bound<'py, PyType>,
) -> PyResult<Option<Pair<'py>>> {
    let py = given.py();
    if !given.is_exact_instance(class) || !given.getattr(intern!(py, "names"))?.is_none() {
        return Ok(None);
    }
    let (lower, upper) = (given.getattr(intern!(py, "lb"))?, given.getattr(intern!(py, "ub"))?);
    Ok((!lower.is_none() && !upper.is_none()).then_some((lower, upper)))
}

fn constraint<'py>(
    given: &Bound<'py, PyAny>,
    classes: &Classes<'py>,
) -> PyResult<Option<RawConstraint<'py>>> {
    let py = given.py();
    if let Some(limits) = limits(given, &classes.1)? {
        return Ok(Some((given.getattr(intern!(py, "A"))?, limits, true, None, None)));
    }
    let Some(limits) = limits(given, &classes.2)? else { return Ok(None) };
    let (fun, jac) = (given.getattr(intern!(py, "fun"))?, given.getattr(intern!(py, "jac"))?);
    if !fun.is_callable() || !(jac.is_callable() || jac.is_none()) {
        return Ok(None);
    }
    let shares_args = given.getattr(intern!(py, "pass_args"))?.is_truthy()?;
    let args = (!shares_args).then(|| PyTuple::empty(py).unbind());
    Ok(Some((fun, limits, false, (!jac.is_none()).then(|| jac.unbind()), args)))
}
