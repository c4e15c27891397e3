//! Many solves that advance together, so that one call can evaluate all their points.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use numpy::{PyArray1, PyArray2, PyArrayMethods, PyReadonlyArray2, PyUntypedArrayMethods};
use pyo3::prelude::*;
use rayon::ThreadPool;
use rayon::iter::Either;
use rayon::prelude::*;
use revsqp::{Response, Solver, Workspace};

use crate::errors::{invalid, raise};
use crate::instance::{Batch, GivenBatch, Instance};
use crate::prepared::Prepared;
use crate::solution::Solution;
use crate::stepping::decline_derivatives;
use crate::threads::{pool, solution_or_error, supervise};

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
    /// `sizes` has the rows of each nonlinear constraint and any residuals, if a call has shown them.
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
        let problem = prepared.problem(None, &sizes)?;
        let m = problem.nonlinear_rows() + problem.residuals();
        let each = problem.memory() + size_of::<Solver>();
        revsqp::ensure_memory(each.saturating_mul(instances.len())).map_err(raise)?;
        let (order, pool) = (prepared.layout.order(&sizes), pool(threads)?);
        let cancelled = AtomicBool::new(false);
        let set_up = |(x0, instance): (&[f64], PyResult<Option<Box<Instance>>>)| {
            let workspace = &mut Workspace::default();
            let instance = instance?.map(|own| *own).unwrap_or_default();
            let mut solver = Box::new(prepared.set_up(x0, instance, &sizes, false, workspace)?.0);
            if prepared.options.has_hessian == Some(true) {
                let mut options = solver.options().clone();
                options.has_hessian = Some(false);
                solver.set_options(&options).map_err(raise)?;
            }
            Ok(solver)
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

    /// Takes a row of each array for each waiting solve. Those in `failed` end.
    #[pyo3(signature = (*, f, c, grad, jac, failed, single_precision))]
    #[allow(clippy::too_many_arguments)]
    fn answer(
        &mut self,
        py: Python,
        f: Option<PyReadonlyArray2<f64>>,
        c: Option<PyReadonlyArray2<f64>>,
        grad: Option<PyReadonlyArray2<f64>>,
        jac: Option<PyReadonlyArray2<f64>>,
        failed: Vec<usize>,
        single_precision: bool,
    ) -> PyResult<()> {
        let (n, m, count) = (self.n, self.m, self.running.len());
        let mut parts = [None; 4];
        for (k, (given, width)) in [(&f, 1), (&c, m), (&grad, n), (&jac, m * n)].iter().enumerate()
        {
            let Some(given) = given else { continue };
            if given.shape() != [count, *width] || !given.is_c_contiguous() {
                return Err(invalid("the answers do not match the pending points".into()));
            }
            parts[k] = Some((given.as_slice()?, *width));
        }
        self.advance(py, |place, solver, interrupt| {
            if failed.binary_search(&place).is_ok() {
                solver.stop();
                return Ok(());
            }
            let [f, c, grad, jac] =
                parts.map(|part| part.map(|(rows, width)| &rows[place * width..][..width]));
            let response = Response { f: f.map(|f| f[0]), c, grad, jac, single_precision };
            solver.step_interruptible(response, interrupt)?;
            match (grad, jac) {
                (None, None) => decline_derivatives(solver, interrupt),
                _ => Ok(()),
            }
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
