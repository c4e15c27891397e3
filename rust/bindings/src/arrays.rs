//! Numbers from Python, whatever form they come in, copied into the engine's storage.

use std::fmt::Display;

use numpy::npyffi::NPY_ARRAY_WRITEABLE;
use numpy::{PyArray1, PyArrayDyn, PyArrayMethods, PyUntypedArrayMethods};
use pyo3::prelude::*;
use pyo3::sync::PyOnceLock;
use pyo3::types::{PyFloat, PyList};

use crate::errors::{invalid, raise};

/// A view of the numbers, by rows. It lives only while no Python code can run.
pub struct Numbers<'a> {
    pub values: &'a [f64],
    pub shape: &'a [usize],
    /// They were given in 32 bits or fewer.
    pub is_single: bool,
}

/// Shows `object` to `read`, which must not call into Python.
pub fn with_numbers<T>(
    object: &Bound<PyAny>,
    name: &dyn Display,
    read: impl FnOnce(Numbers) -> PyResult<T>,
) -> PyResult<T> {
    with_converted(object, name, false, None, read)
}

/// The same for the values of a function, which must not be True or False.
pub fn with_values<T>(
    object: &Bound<PyAny>,
    name: &dyn Display,
    read: impl FnOnce(Numbers) -> PyResult<T>,
) -> PyResult<T> {
    with_converted(object, name, true, None, read)
}

/// The same for a matrix that should have these columns, and these rows if they are known.
pub fn with_matrix<T>(
    object: &Bound<PyAny>,
    name: &dyn Display,
    shape: (Option<usize>, usize),
    read: impl FnOnce(Numbers) -> PyResult<T>,
) -> PyResult<T> {
    with_converted(object, name, false, Some(shape), read)
}

fn with_converted<T>(
    object: &Bound<PyAny>,
    name: &dyn Display,
    are_values: bool,
    shape: Option<(Option<usize>, usize)>,
    read: impl FnOnce(Numbers) -> PyResult<T>,
) -> PyResult<T> {
    if let Ok(float) = object.cast::<PyFloat>() {
        return read(Numbers { values: &[float.value()], shape: &[], is_single: false });
    }
    let (array, is_single) = match object.cast_exact::<PyArrayDyn<f64>>() {
        Ok(array) if array.is_c_contiguous() && array.is_aligned() => (array.clone(), false),
        _ => {
            if let Some(values) = &floats(object) {
                return read(Numbers { values, shape: &[values.len()], is_single: false });
            }
            static CONVERT: PyOnceLock<Py<PyAny>> = PyOnceLock::new();
            let convert = CONVERT.import(object.py(), "revsqp._input.arrays", "convert")?;
            convert.call1((object, name.to_string(), are_values, shape))?.extract()?
        }
    };
    // SAFETY: the GIL is held and `read` runs no Python code, so nothing can free or resize the
    // array meanwhile. The checked borrow would take a global lock on every callback.
    let values = unsafe { array.as_slice() }?;
    read(Numbers { values, shape: array.shape(), is_single })
}

/// A list of floats, as many constraints return, needs no array.
fn floats(object: &Bound<PyAny>) -> Option<Vec<f64>> {
    let list = object.cast_exact::<PyList>().ok()?;
    let mut values = Vec::new();
    values.try_reserve_exact(list.len()).ok()?;
    for item in list {
        values.push(item.cast::<PyFloat>().ok()?.value());
    }
    Some(values)
}

impl Numbers<'_> {
    /// At most one dimension may be longer than one.
    pub fn as_vector(&self, name: &dyn Display) -> PyResult<&[f64]> {
        if self.shape.iter().filter(|&&length| length != 1).count() > 1 && !self.values.is_empty() {
            return Err(self.wrong_shape(name, "a vector"));
        }
        Ok(self.values)
    }

    /// A single row or column may come as a vector.
    pub fn as_matrix(&self, name: &dyn Display, rows: usize, columns: usize) -> PyResult<&[f64]> {
        let is_thin = rows <= 1 || columns == 1;
        let fits = self.shape == [rows, columns]
            || (is_thin && self.values.len() == rows * columns && self.as_vector(name).is_ok());
        if fits {
            return Ok(self.values);
        }
        Err(match (rows, columns) {
            (1, 1) => self.wrong_shape(name, "a scalar"),
            (1, _) => self.wrong_shape(name, &format!("({columns},)")),
            _ if self.shape == [columns, rows] => {
                let shapes = format!("({columns}, {rows}), but ({rows}, {columns})");
                invalid(format!("{name} has shape {shapes} is expected: is it transposed?"))
            }
            _ => self.wrong_shape(name, &format!("({rows}, {columns})")),
        })
    }

    pub fn wrong_shape(&self, name: &dyn Display, expected: &str) -> PyErr {
        let lengths: Vec<String> = self.shape.iter().map(usize::to_string).collect();
        let comma = if lengths.len() == 1 { "," } else { "" };
        invalid(format!(
            "{name} has shape ({}{comma}), but {expected} is expected",
            lengths.join(", ")
        ))
    }
}

pub fn copy(values: &[f64]) -> PyResult<Vec<f64>> {
    revsqp::ensure_memory(size_of_val(values)).map_err(raise)?;
    Ok(values.to_vec())
}

pub fn vector(object: &Bound<PyAny>, name: &dyn Display) -> PyResult<Vec<f64>> {
    with_numbers(object, name, |numbers| copy(numbers.as_vector(name)?))
}

/// Fills `out` from a matrix of `rows` rows.
pub fn fill(
    object: &Bound<PyAny>,
    name: &dyn Display,
    rows: usize,
    out: &mut [f64],
) -> PyResult<()> {
    let columns = out.len().checked_div(rows).unwrap_or(0);
    with_matrix(object, name, (Some(rows), columns), |numbers| {
        out.copy_from_slice(numbers.as_matrix(name, rows, columns)?);
        Ok(())
    })
}

/// Fills `out` with the values of a function. Returns whether they were in single precision.
pub fn fill_values(object: &Bound<PyAny>, name: &dyn Display, out: &mut [f64]) -> PyResult<bool> {
    with_values(object, name, |numbers| {
        out.copy_from_slice(numbers.as_matrix(name, 1, out.len())?);
        Ok(numbers.is_single)
    })
}

/// An array of `x` that a callback may keep or overwrite. It is `spare`, from the last call, if
/// nothing else refers to that, even weakly, and it is still the kind of array that it was.
pub fn argument<'py>(
    py: Python<'py>,
    spare: Option<Bound<'py, PyAny>>,
    x: &[f64],
) -> Bound<'py, PyAny> {
    let refill = |spare: &Bound<PyAny>| {
        let Ok(array) = spare.cast_exact::<PyArray1<f64>>() else { return false };
        // SAFETY: the pointers are to a live array, and the GIL is held. With a reference count of
        // one, no view of it exists either, so nothing else can see the data being written.
        unsafe {
            let fields = &(*array.as_array_ptr()).fields;
            let is_ours = pyo3::ffi::Py_REFCNT(spare.as_ptr()) == 1
                && fields.weakreflist.is_null()
                && fields.flags & NPY_ARRAY_WRITEABLE != 0
                && array.len() == x.len();
            is_ours && array.as_slice_mut().map(|data| data.copy_from_slice(x)).is_ok()
        }
    };
    spare.filter(refill).unwrap_or_else(|| PyArray1::from_slice(py, x).into_any())
}
