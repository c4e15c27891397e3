//! Many solves that advance together, so that one call can evaluate all their points.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use numpy::{PyArray1, PyArray2, PyArrayMethods, PyReadonlyArray1};
use pyo3::prelude::*;
use rayon::ThreadPool;
use rayon::iter::Either;
use rayon::prelude::*;
use revsqp::{Problem, Response, Solver, Workspace};

use crate::instance::{Batch, GivenBatch, Instance};
use crate::prepared::Prepared;
use crate::solution::Solution;
use crate::threads::{pool, solution_or_error, supervise};
use crate::{invalid, raise};

type Waiting<'py> = (Bound<'py, PyArray1<isize>>, Bound<'py, PyArray2<f64>>);

#[pyclass(module = "revsqp._core")]
pub struct LockStep {
    /// The solves that are waiting, each with its number.
    running: Vec<(usize, Box<Solver>)>,
    outcomes: Vec<PyResult<Option<Solution>>>,
    order: Vec<usize>,
    pool: ThreadPool,
    n: usize,
    m: usize,
    #[pyo3(get)]
    sizes: Vec<usize>,
}

#[pymethods]
impl LockStep {
    /// `sizes` has the rows of each nonlinear constraint, if a call has shown them.
    #[new]
    #[pyo3(signature = (prepared, batch, *, sizes, threads))]
    fn new(
        py: Python,
        prepared: &Prepared,
        batch: GivenBatch,
        sizes: Option<Vec<usize>>,
        threads: usize,
    ) -> PyResult<Self> {
        let (n, sizes) = (prepared.layout.n, sizes.unwrap_or_else(|| prepared.current_sizes()));
        let Batch { starts, instances } = batch.read(n)?;
        let problem = prepared.layout.problem(&prepared.bounds, &sizes)?;
        let m = problem.nonlinear_rows();
        let each = Problem::memory_needed(n, problem.linear_rows(), m) + size_of::<Solver>();
        revsqp::ensure_memory(each.saturating_mul(instances.len())).map_err(raise)?;
        let (order, pool) = (prepared.layout.order(&sizes), pool(threads)?);
        let cancelled = AtomicBool::new(false);
        let set_up = |(x0, instance): (&[f64], PyResult<Option<Box<Instance>>>)| {
            let workspace = &mut Workspace::default();
            let instance = instance?.map(|own| *own).unwrap_or_default();
            Ok(Box::new(prepared.set_up(x0, instance, &sizes, false, workspace)?.0))
        };
        let wanted = starts.par_chunks(n).zip(instances).filter(|_| !cancelled.load(Relaxed));
        let solvers: Vec<PyResult<_>> =
            supervise(py, &pool, &cancelled, || wanted.map(set_up).collect(), |_| Ok(()))?;
        let mut batch =
            Self { running: Vec::new(), outcomes: Vec::new(), order, pool, n, m, sizes };
        for (k, solver) in solvers.into_iter().enumerate() {
            batch
                .outcomes
                .push(solver.map(|solver| batch.running.push((k, solver))).map(|()| None));
        }
        batch.advance(py, |_, solver, interrupt| {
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
        py: Python,
        rows: PyReadonlyArray1<f64>,
        failed: Vec<usize>,
        single_precision: bool,
    ) -> PyResult<()> {
        let (n, m, rows) = (self.n, self.m, rows.as_slice()?);
        let width = (1 + m) * (1 + n);
        if rows.len() != width * self.running.len() {
            return Err(invalid("the answers do not match the pending points".into()));
        }
        self.advance(py, |place, solver, interrupt| {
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
        py: Python,
        step: impl Fn(usize, &mut Solver, &mut dyn FnMut() -> bool) -> Result<(), revsqp::Error> + Sync,
    ) -> PyResult<()> {
        let (running, cancelled) = (std::mem::take(&mut self.running), AtomicBool::new(false));
        let advance = |(place, (k, mut solver)): (usize, (usize, Box<Solver>))| {
            if cancelled.load(Relaxed) {
                return Either::Right((k, Ok(None)));
            }
            match step(place, &mut solver, &mut || cancelled.load(Relaxed)) {
                Ok(()) if !solver.is_done() => Either::Left((k, solver)),
                outcome => {
                    let solution = outcome.map(|()| Solution::of(&solver, self.order.clone()));
                    Either::Right((k, solution.map_err(raise)))
                }
            }
        };
        let work = || running.into_par_iter().enumerate().partition_map(advance);
        let ended: Vec<_>;
        (self.running, ended) = supervise(py, &self.pool, &cancelled, work, |_| Ok(()))?;
        ended.into_iter().for_each(|(k, outcome)| self.outcomes[k] = outcome);
        Ok(())
    }
}
