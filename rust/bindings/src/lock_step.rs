//! Many solves that advance together, so that one call can evaluate all their points.

use numpy::{PyArray1, PyArray2, PyArrayMethods, PyReadonlyArray1};
use pyo3::prelude::*;
use revsqp::{Problem, Response, Solver, Workspace};

use crate::prepared::Prepared;
use crate::solution::Solution;
use crate::stepping::Signals;
use crate::threads::solution_or_error;
use crate::{invalid, raise};

type Waiting<'py> = (Bound<'py, PyArray1<isize>>, Bound<'py, PyArray2<f64>>);

#[pyclass(module = "revsqp._core")]
pub struct LockStep {
    /// The solves that are waiting, each with its number.
    running: Vec<(usize, Box<Solver>)>,
    outcomes: Vec<PyResult<Option<Solution>>>,
    order: Vec<usize>,
    n: usize,
    m: usize,
    #[pyo3(get)]
    sizes: Vec<usize>,
}

#[pymethods]
impl LockStep {
    /// `sizes` has the rows of each nonlinear constraint, if a call has shown them.
    #[new]
    fn new(
        prepared: &Prepared,
        count: usize,
        starts: Option<Bound<PyAny>>,
        sizes: Option<Vec<usize>>,
    ) -> PyResult<Self> {
        let (n, sizes) = (prepared.layout.n, sizes.unwrap_or_else(|| prepared.current_sizes()));
        let problem = prepared.layout.problem(&prepared.bounds, &sizes)?;
        let m = problem.nonlinear_rows();
        let each = Problem::memory_needed(n, problem.linear_rows(), m) + size_of::<Solver>();
        revsqp::ensure_memory(each.saturating_mul(count)).map_err(raise)?;
        let order = prepared.layout.order(&sizes);
        let mut batch = Self { running: Vec::new(), outcomes: Vec::new(), order, n, m, sizes };
        for (k, x0) in prepared.starts(count, starts)?.chunks(n).enumerate() {
            let solver =
                prepared.solver(problem.clone(), x0, None, false, &mut Workspace::default());
            batch.outcomes.push(
                solver.map(|solver| batch.running.push((k, Box::new(solver)))).map(|()| None),
            );
        }
        batch.advance(|_, solver, interrupt| {
            solver.step_interruptible(Response::default(), interrupt).map(drop)
        })?;
        Ok(batch)
    }

    /// The numbers of the waiting solves, and their points.
    fn pending<'py>(&self, py: Python<'py>) -> PyResult<Waiting<'py>> {
        let mut points = Vec::with_capacity(self.running.len() * self.n);
        for request in self.running.iter().filter_map(|(_, solver)| solver.request()) {
            points.extend(request.x);
        }
        let numbers = PyArray1::from_iter(py, self.running.iter().map(|(k, _)| *k as isize));
        Ok((numbers, PyArray1::from_vec(py, points).reshape([self.running.len(), self.n])?))
    }

    /// Takes, for each waiting solve, `f`, `c`, `grad` and `jac` in one row. Those in `failed` end.
    fn answer(
        &mut self,
        rows: PyReadonlyArray1<f64>,
        failed: Vec<usize>,
        single_precision: bool,
    ) -> PyResult<()> {
        let (n, m, rows) = (self.n, self.m, rows.as_slice()?);
        let width = (1 + m) * (1 + n);
        if rows.len() != width * self.running.len() {
            return Err(invalid("the answers do not match the pending points".into()));
        }
        self.advance(|place, solver, interrupt| {
            if failed.binary_search(&place).is_ok() {
                solver.stop();
                return Ok(());
            }
            let (values, derivatives) = rows[place * width..][..width].split_at(1 + m);
            let (grad, jac) = (Some(&derivatives[..n]), Some(&derivatives[n..]));
            let response =
                Response { f: Some(values[0]), c: Some(&values[1..]), grad, jac, single_precision };
            solver.step_interruptible(response, interrupt).map(drop)
        })
    }

    /// A solution or an error for each solve.
    fn take_outcomes(&mut self, py: Python) -> PyResult<Vec<Py<PyAny>>> {
        self.running.clear();
        self.outcomes.drain(..).map(|outcome| solution_or_error(py, outcome)).collect()
    }
}

impl LockStep {
    /// Steps every waiting solve, and retires those that end.
    fn advance(
        &mut self,
        step: impl Fn(usize, &mut Solver, &mut dyn FnMut() -> bool) -> Result<(), revsqp::Error>,
    ) -> PyResult<()> {
        let (mut signals, mut place) = (Signals::default(), 0);
        self.running.retain_mut(|(k, solver)| {
            let outcome = step(place, solver, &mut || signals.is_raised());
            place += 1;
            let goes_on = outcome.is_ok() && !solver.is_done();
            if !goes_on {
                self.outcomes[*k] =
                    outcome.map(|()| Solution::of(solver, self.order.clone())).map_err(raise);
            }
            goes_on && !(place % 64 == 0 && signals.is_raised())
        });
        signals.into_result()
    }
}
