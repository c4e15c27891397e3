//! Stepping the engine from Python: the GIL, Ctrl-C and the records.

use std::time::{Duration, Instant};

use pyo3::exceptions::PySystemExit;
use pyo3::prelude::*;
use pyo3::types::PyList;
use revsqp::{Problem, Response, Solver};

use crate::errors::raise;

/// The matrix elements, n (n + m), from which a step is long enough to give up the GIL for.
const LONG_STEP: usize = 10_000;
/// How often code that runs without the GIL takes it back, to look for Ctrl-C.
pub const SIGNAL_PERIOD: Duration = Duration::from_millis(50);

/// Takes the GIL for `work`. It is an error once the interpreter is exiting, which a daemon thread
/// can outlive.
pub fn attach(work: impl FnOnce(Python) -> PyResult<()>) -> PyResult<()> {
    Python::try_attach(work).unwrap_or_else(|| Err(PySystemExit::new_err(())))
}

/// Runs Python's signal handlers now and then, from code that may not hold the GIL.
#[derive(Default)]
pub struct Signals {
    last: Option<Instant>,
    error: Option<PyErr>,
}

impl Signals {
    pub fn is_raised(&mut self) -> bool {
        let now = Instant::now();
        if now - *self.last.get_or_insert(now) >= SIGNAL_PERIOD && self.error.is_none() {
            self.last = Some(now);
            self.error = attach(|py| py.check_signals()).err();
        }
        self.error.is_some()
    }

    pub fn into_result(self) -> PyResult<()> {
        self.error.map_or(Ok(()), Err)
    }
}

pub fn sizes(problem: &Problem) -> (usize, usize, usize) {
    (problem.variables(), problem.linear_rows(), problem.nonlinear_rows())
}

pub fn step(py: Python, solver: &mut Solver, response: Response) -> PyResult<()> {
    let (n, linear, nonlinear) = sizes(solver.problem());
    // Taking the GIL back can cost milliseconds, and values alone seldom lead to a factorization.
    let has_derivatives = solver.request().is_none_or(|request| {
        request.need_grad
            || request.need_jac
            || request.need_hess
            || (response.grad.is_some() && !request.is_probe)
    });
    let rows = linear + nonlinear + solver.problem().residuals();
    let is_long = n * (n + rows) >= LONG_STEP * if has_derivatives { 1 } else { 25 };
    let mut signals = Signals::default();
    let mut work = || solver.step_interruptible(response, &mut || signals.is_raised()).map(drop);
    if is_long { py.detach(work) } else { work() }.map_err(raise)?;
    signals.into_result()
}

/// Answers a request for derivatives alone, for a function that has none and so need not be called.
pub fn decline_derivatives(
    solver: &mut Solver,
    interrupt: &mut dyn FnMut() -> bool,
) -> Result<(), revsqp::Error> {
    if solver.request().is_some_and(|asked| !(asked.need_f || asked.need_c || asked.need_hess)) {
        solver.step_interruptible(Response::default(), interrupt)?;
    }
    Ok(())
}

/// The record that leads all others.
#[derive(IntoPyObject)]
struct Start<'py> {
    sizes: (usize, usize, usize),
    bytes: usize,
    settings: Bound<'py, PyAny>,
}

/// The new records as a list of dicts, led by the settings if `with_settings`.
pub fn records<'py>(
    py: Python<'py>,
    solver: &mut Solver,
    with_settings: bool,
) -> PyResult<Bound<'py, PyList>> {
    let list = PyList::empty(py);
    if with_settings {
        let (sizes, bytes) = (sizes(solver.problem()), solver.problem().memory());
        let start = Start { sizes, bytes, settings: pythonize::pythonize(py, solver.settings())? };
        list.append(std::collections::HashMap::from([("start", start)]))?;
    }
    for record in solver.take_records() {
        list.append(pythonize::pythonize(py, &record)?)?;
    }
    Ok(list)
}

/// Hands the records of a solve to a Python callable, which returns true to stop it.
pub struct Observer<'a> {
    callable: Option<&'a Py<PyAny>>,
    has_begun: bool,
}

impl<'a> Observer<'a> {
    pub fn new(callable: Option<&'a Py<PyAny>>) -> Self {
        Self { callable, has_begun: false }
    }

    pub fn is_present(&self) -> bool {
        self.callable.is_some()
    }

    pub fn notify(&mut self, solver: &mut Solver) -> PyResult<()> {
        let Some(callable) = self.callable else { return Ok(()) };
        attach(|py| {
            let records = records(py, solver, !self.has_begun)?;
            self.has_begun = true;
            if !records.is_empty() && callable.bind(py).call1((records,))?.is_truthy()? {
                solver.stop();
            }
            Ok(())
        })
    }
}
