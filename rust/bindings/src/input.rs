//! Bounds and constraints in every form that users give them: ours, SciPy's, pairs and dicts.
//!
//! They are read here and not in Python, where on a small problem it costs as much as the solve.

use std::fmt::Display;

use pyo3::exceptions::PyTypeError;
use pyo3::intern;
use pyo3::prelude::*;
use pyo3::sync::PyOnceLock;
use pyo3::types::{PyDict, PyList, PyMapping, PyString, PyTuple, PyType};

use crate::arrays::{Numbers, vector, with_numbers};
use crate::errors::{invalid, raise, warn};
use crate::layout::{Limits, Source};

/// SciPy's ways to ask for differences.
const DIFFERENCES: [&str; 3] = ["2-point", "3-point", "cs"];

const AS_SIDES: &str = ". For all the lower and then all the upper, use Bounds(lb, ub)";

/// A nonlinear constraint. Without `args` of its own, it gets those of the objective.
pub struct Constraint {
    pub fun: Py<PyAny>,
    pub jac: Option<Py<PyAny>>,
    pub hess: Option<Py<PyAny>>,
    /// Its `jac` was "cs".
    pub is_complex: bool,
    /// Its `finite_diff_jac_sparsity`, by rows.
    pub sparsity: Option<Vec<bool>>,
    pub args: Option<Py<PyTuple>>,
    pub source: Source,
}

pub enum Body<'py> {
    Linear(Bound<'py, PyAny>),
    Nonlinear(Constraint),
    /// Rows of a compiled model, for which a `Bounds` stands.
    Compiled,
}

/// An attribute, unless it is absent or None.
fn attribute<'py>(
    object: &Bound<'py, PyAny>,
    name: &Bound<'py, PyString>,
) -> PyResult<Option<Bound<'py, PyAny>>> {
    Ok(object.getattr_opt(name)?.filter(|value| !value.is_none()))
}

/// The `lb`, `ub` and `names` of anything that has them.
fn limits(given: &Bound<PyAny>, source: Source) -> PyResult<Option<Limits>> {
    let py = given.py();
    let Some(lb) = given.getattr_opt(intern!(py, "lb"))? else { return Ok(None) };
    let side = |value: Bound<PyAny>, name: &str, open: f64| match value.is_none() {
        true => Ok(vec![open]),
        false => {
            let name = format_args!("{source}.{name}");
            vector(&value, &name).or_else(|_| {
                let module = py.import("revsqp._input.bounds")?;
                vector(&module.call_method1("opened", (value, open))?, &name)
            })
        }
    };
    Ok(Some(Limits {
        lower: side(lb, "lb", f64::NEG_INFINITY)?,
        upper: side(given.getattr(intern!(py, "ub"))?, "ub", f64::INFINITY)?,
        names: attribute(given, intern!(py, "names"))?.map(Bound::unbind),
        source,
    }))
}

/// From a `Bounds`, or from a pair for each element with None for no bound.
pub fn bounds(given: Option<&Bound<PyAny>>, name: &'static str) -> PyResult<Option<Limits>> {
    let Some(given) = given else { return Ok(None) };
    let (py, source) = (given.py(), Source::Named(name));
    if let Some(limits) = limits(given, source)? {
        return Ok(Some(limits));
    }
    let table = attribute(given, intern!(py, "to_numpy"))?.map(|make| make.call0()).transpose()?;
    let pairs = table.as_ref().unwrap_or(given).try_iter().ok();
    let Some(pairs) = pairs.filter(|_| !given.is_instance_of::<PyString>()) else {
        let text = format!("{name} must be a Bounds or a sequence of (lower, upper) pairs");
        return Err(PyTypeError::new_err(text));
    };
    let sides = [(PyList::empty(py), f64::NEG_INFINITY), (PyList::empty(py), f64::INFINITY)];
    for (index, pair) in pairs.enumerate() {
        let items = pair?.try_iter().and_then(|items| items.take(3).collect::<PyResult<Vec<_>>>());
        let Some(items) = items.ok().filter(|items| items.len() == 2) else {
            let advice = if given.len().is_ok_and(|length| length == 2) { AS_SIDES } else { "" };
            return Err(invalid(format!("{name}[{index}] must be a (lower, upper) pair{advice}")));
        };
        for ((list, open), item) in sides.iter().zip(items) {
            if item.is_none() { list.append(open) } else { list.append(item) }?;
        }
    }
    if sides[0].0.is_empty() {
        return Ok(None);
    }
    let lower = vector(&sides[0].0, &format_args!("{name}.lb"))?;
    let upper = vector(&sides[1].0, &format_args!("{name}.ub"))?;
    Ok(Some(Limits { lower, upper, names: None, source }))
}

/// Those of the variables, which are open if there are none.
pub fn variable_bounds(given: Option<&Bound<PyAny>>, x0: &[f64]) -> PyResult<Limits> {
    let Some((limits, given)) = bounds(given, "bounds")?.zip(given) else {
        return Ok(Limits::uniform(f64::NEG_INFINITY, f64::INFINITY, Source::Named("bounds")));
    };
    if looks_like_sides(given, &limits, x0) {
        let text = format!("bounds is read as a (lower, upper) pair for each variable{AS_SIDES}");
        warn(given.py(), text)?;
    }
    Ok(limits)
}

/// With two variables, `(lb, ub)` has the shape of two pairs. It was probably meant if the start
/// fits only that reading, and the pairs are either absurd or written as `least_squares` has them.
fn looks_like_sides(given: &Bound<PyAny>, limits: &Limits, x0: &[f64]) -> bool {
    let (&[a, c], &[b, d], &[x, y]) = (&limits.lower[..], &limits.upper[..], x0) else {
        return false;
    };
    let fits_pairs = (a..=b).contains(&x) && (c..=d).contains(&y);
    let fits_sides = a < c && b < d && (a..=c).contains(&x) && (b..=d).contains(&y);
    let Some(first) = (fits_sides && !fits_pairs).then(|| given.get_item(0).ok()).flatten() else {
        return false;
    };
    let is_tuple_of_arrays =
        given.is_instance_of::<PyTuple>() && !first.is_instance_of::<PyTuple>();
    is_tuple_of_arrays || (a >= b && c >= d) || a > b || c > d
}

/// One constraint, or any iterable of them.
pub fn constraints<'py>(
    given: Option<&Bound<'py, PyAny>>,
    is_compiled: bool,
) -> PyResult<Vec<(Body<'py>, Limits)>> {
    let Some(given) = given else { return Ok(Vec::new()) };
    let is_sequence = given.is_instance_of::<PyList>() || given.is_instance_of::<PyTuple>();
    let is_single =
        !is_sequence && (given.is_instance_of::<PyString>() || given.cast::<PyMapping>().is_ok());
    match given.try_iter().ok().filter(|_| !is_single) {
        Some(items) => {
            items.enumerate().map(|(index, item)| constraint(&item?, index, is_compiled)).collect()
        }
        None => Ok(vec![constraint(given, 0, is_compiled)?]),
    }
}

/// The matrix and limits of a linear constraint, if `given` is one.
pub fn linear<'py>(
    given: &Bound<'py, PyAny>,
    source: Source,
) -> PyResult<Option<(Bound<'py, PyAny>, Limits)>> {
    let Some(a) = given.getattr_opt(intern!(given.py(), "A"))? else { return Ok(None) };
    Ok(limits(given, source)?.map(|limits| (a, limits)))
}

fn constraint<'py>(
    given: &Bound<'py, PyAny>,
    index: usize,
    is_compiled: bool,
) -> PyResult<(Body<'py>, Limits)> {
    let source = Source::Constraint(index);
    if !given.is_exact_instance_of::<PyDict>() {
        // Asking for an attribute that is absent costs as much as all the rest.
        static LINEAR: PyOnceLock<Py<PyType>> = PyOnceLock::new();
        let class = LINEAR.import(given.py(), "revsqp._input.constraints", "LinearConstraint")?;
        if !given.is_exact_instance(class)
            && let Some(found) = nonlinear(given, source)?
        {
            return Ok(found);
        }
        if let Some((a, limits)) = linear(given, source)? {
            return Ok((Body::Linear(a), limits));
        }
        if is_compiled && let Some(limits) = limits(given, source)? {
            return Ok((Body::Compiled, limits));
        }
    }
    if given.cast::<PyMapping>().is_ok() {
        return from_mapping(given, source);
    }
    Err(PyTypeError::new_err(format!(
        "{source} must be a LinearConstraint, a NonlinearConstraint or a dict, not {}",
        given.get_type().name()?
    )))
}

fn nonlinear<'py>(given: &Bound<PyAny>, source: Source) -> PyResult<Option<(Body<'py>, Limits)>> {
    let py = given.py();
    let Some(fun) = given.getattr_opt(intern!(py, "fun"))? else { return Ok(None) };
    let Some(mut limits) = limits(given, source)? else { return Ok(None) };
    let names = limits.names.as_ref().map(|names| names.bind(py));
    if let Some(names) =
        names.filter(|n| !n.is_instance_of::<PyString>() && limits.lower.len() == 1)
    {
        // The names then show how many rows there are, and a mismatch is found at once.
        limits.lower = limits.lower.repeat(names.len()?);
    }
    let shares_args = attribute(given, intern!(py, "pass_args"))?.map(|flag| flag.is_truthy());
    let args = (shares_args.transpose()? != Some(true)).then(|| PyTuple::empty(py));
    let [jac, hess] = [intern!(py, "jac"), intern!(py, "hess")].map(|name| attribute(given, name));
    let mut found = functions(fun, jac?, hess?, args, source)?;
    if found.jac.is_none()
        && let Some(pattern) = attribute(given, intern!(py, "finite_diff_jac_sparsity"))?
    {
        let name = format_args!("{source}.finite_diff_jac_sparsity");
        let read = |numbers: Numbers| {
            revsqp::ensure_memory(numbers.values.len()).map_err(raise)?;
            Ok(numbers.values.iter().map(|&v| v != 0.0).collect())
        };
        found.sparsity = Some(with_numbers(&pattern, &name, read)?);
    }
    Ok(Some((Body::Nonlinear(found), limits)))
}

fn from_mapping<'py>(given: &Bound<PyAny>, source: Source) -> PyResult<(Body<'py>, Limits)> {
    let py = given.py();
    let get = |key: &str| given.call_method1(intern!(py, "get"), (key,));
    let upper = match get("type")?.str()?.to_string().to_lowercase().as_str() {
        "eq" => 0.0,
        "ineq" => f64::INFINITY,
        _ => return Err(invalid(format!("{source}['type'] must be 'eq' or 'ineq'"))),
    };
    // SciPy spreads whatever is given here.
    let args = given.call_method1(intern!(py, "get"), ("args", PyTuple::empty(py)))?;
    let args = match args.try_iter() {
        Ok(items) => items.collect::<PyResult<_>>()?,
        Err(_) => vec![args],
    };
    let args = PyTuple::new(py, args)?;
    let body = functions(get("fun")?, Some(get("jac")?), Some(get("hess")?), Some(args), source)?;
    Ok((Body::Nonlinear(body), Limits::uniform(0.0, upper, source)))
}

fn functions(
    fun: Bound<PyAny>,
    jac: Option<Bound<PyAny>>,
    hess: Option<Bound<PyAny>>,
    args: Option<Bound<PyTuple>>,
    source: Source,
) -> PyResult<Constraint> {
    if !fun.is_callable() {
        return Err(PyTypeError::new_err(format!("the fun of {source} must be callable")));
    }
    Ok(Constraint {
        fun: fun.unbind(),
        is_complex: is_complex(jac.as_ref()),
        jac: derivative(jac, &format_args!("the jac of {source}"))?,
        hess: hessian(hess),
        sparsity: None,
        args: args.map(Bound::unbind),
        source,
    })
}

/// Whether `jac` asks for complex steps.
pub fn is_complex(jac: Option<&Bound<PyAny>>) -> bool {
    jac.and_then(|jac| jac.cast::<PyString>().ok()).is_some_and(|scheme| scheme == "cs")
}

/// A callable, or `None` for any of the ways to ask for differences.
pub fn derivative(jac: Option<Bound<PyAny>>, name: &dyn Display) -> PyResult<Option<Py<PyAny>>> {
    let Some(jac) = jac.filter(|jac| !jac.is_none()) else { return Ok(None) };
    if jac.is_callable() {
        return Ok(Some(jac.unbind()));
    }
    let is_scheme = jac.extract::<&str>().is_ok_and(|scheme| DIFFERENCES.contains(&scheme));
    if is_scheme || jac.is(pyo3::types::PyBool::new(jac.py(), false)) {
        return Ok(None);
    }
    Err(PyTypeError::new_err(format!("{name} must be callable, or None for differences")))
}

/// Anything but a callable means BFGS, as SciPy's strings and update strategies do.
pub fn hessian(hess: Option<Bound<PyAny>>) -> Option<Py<PyAny>> {
    hess.filter(|hess| hess.is_callable()).map(Bound::unbind)
}
