//! Hearing of an exception in a compiled function.
//!
//! numba, cffi and ctypes cannot raise through C. They tell `sys.unraisablehook`, on the thread
//! that made the call, and return as if all were well with the outputs half written.

use std::cell::Cell;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use pyo3::exceptions::{PyKeyboardInterrupt, PySystemExit};
use pyo3::intern;
use pyo3::prelude::*;
use pyo3::sync::PyOnceLock;

thread_local! {
    static HAS_RAISED: Cell<bool> = const { Cell::new(false) };
    static INTERRUPTION: Cell<Option<PyErr>> = const { Cell::new(None) };
}

/// What `call` returns, and whether it raised. That is known only while a [`Listening`] lives.
///
/// Ctrl-C and `sys.exit` say nothing about the point, so they are errors.
pub fn watch<T>(call: impl FnOnce() -> T) -> PyResult<(T, bool)> {
    HAS_RAISED.set(false);
    let (output, has_raised) = (call(), HAS_RAISED.replace(false));
    has_raised.then(|| INTERRUPTION.take()).flatten().map_or(Ok((output, has_raised)), Err)
}

/// Stands in front of the process's own hook, for as long as any solve listens.
#[pyclass(frozen, module = "revsqp._core")]
struct Hook {
    next: Py<PyAny>,
    listeners: AtomicUsize,
}

#[pymethods]
impl Hook {
    fn __call__(&self, unraisable: &Bound<PyAny>) -> PyResult<()> {
        let error = unraisable.getattr("exc_value")?;
        let is_interruption =
            error.is_instance_of::<PyKeyboardInterrupt>() || error.is_instance_of::<PySystemExit>();
        let outcome = match is_interruption {
            true => Ok(()),
            false => self.next.call1(unraisable.py(), (unraisable,)).map(drop),
        };
        INTERRUPTION.set(is_interruption.then(|| PyErr::from_value(error)));
        HAS_RAISED.set(true);
        outcome
    }
}

pub struct Listening<'py> {
    sys: &'py Bound<'py, PyModule>,
    hook: Bound<'py, Hook>,
}

impl<'py> Listening<'py> {
    pub fn new(py: Python<'py>) -> PyResult<Self> {
        static SYS: PyOnceLock<Py<PyModule>> = PyOnceLock::new();
        let sys = SYS.get_or_try_init(py, || py.import("sys").map(Bound::unbind))?.bind(py);
        let name = intern!(py, "unraisablehook");
        let hook = match sys.getattr(name)?.cast_into::<Hook>() {
            Ok(ours) => ours,
            Err(other) => {
                let next = other.into_inner().unbind();
                Bound::new(py, Hook { next, listeners: AtomicUsize::new(0) })?
            }
        };
        sys.setattr(name, &hook)?;
        hook.get().listeners.fetch_add(1, Relaxed);
        Ok(Self { sys, hook })
    }
}

impl Drop for Listening<'_> {
    fn drop(&mut self) {
        let (name, hook) = (intern!(self.sys.py(), "unraisablehook"), self.hook.get());
        let is_last = hook.listeners.fetch_sub(1, Relaxed) == 1;
        // A hook that someone has set since is theirs to keep.
        if is_last && self.sys.getattr(name).is_ok_and(|current| current.is(&self.hook)) {
            _ = self.sys.setattr(name, &hook.next);
        }
    }
}
