//! A problem that is converted once and solved many times, from any thread.

use std::sync::{Mutex, OnceLock};

use pyo3::prelude::*;
use pyo3::types::PyTuple;
use revsqp::records::Detail;
use revsqp::{Options, Problem, Response, Solver, WarmStart, Workspace};

use crate::arrays::vector;
use crate::callbacks::{Constraint, Evaluator, Functions};
use crate::layout::{Layout, Limits, Pair, RawWarmStart, Source, rebound, warm_start};
use crate::native::{Native, Params};
use crate::solution::Solution;
use crate::stepping::{Observer, Signals, step};
use crate::{EngineOptions, raise, threads};

/// `(A or fun, (lb, ub), is_linear, jac, args)`.
pub type RawConstraint<'py> =
    (Bound<'py, PyAny>, Pair<'py>, bool, Option<Py<PyAny>>, Option<Py<PyTuple>>);
/// `(fun, jac, fun returns derivatives, the address of fun if it is native)`.
type RawObjective = (Py<PyAny>, Option<Py<PyAny>>, bool, Option<std::num::NonZeroUsize>);
/// What one solve changes: `(x0, bounds, constraint_bounds, warm_start)`.
type Changes<'py> =
    (Option<Bound<'py, PyAny>>, Option<Pair<'py>>, Option<Pair<'py>>, Option<RawWarmStart<'py>>);

#[pyclass(frozen, module = "revsqp._core")]
pub struct Prepared {
    pub functions: Functions,
    pub native: Option<Native>,
    pub layout: Layout,
    pub x0: Vec<f64>,
    pub bounds: Limits,
    pub options: Options,
    /// The rows of each nonlinear constraint. Scalar bounds leave them unknown until it is called.
    pub sizes: OnceLock<Vec<usize>>,
    /// Never waited for, so that neither a nested solve nor a fork can block on it.
    workspaces: Mutex<Vec<Workspace>>,
}

#[pymethods]
impl Prepared {
    #[new]
    pub fn new<'py>(
        objective: RawObjective,
        x0: &Bound<'py, PyAny>,
        bounds: Option<Pair<'py>>,
        raw_constraints: Vec<RawConstraint<'py>>,
        nonlinear_bounds: Option<Pair<'py>>,
        options: &EngineOptions,
    ) -> PyResult<Self> {
        let (fun, jac, returns_derivatives, address) = objective;
        let x0 = vector(x0, &"x0")?;
        let (mut layout, mut constraints) = (Layout::new(x0.len())?, Vec::new());
        for (index, (first, limits, is_linear, jac, args)) in
            raw_constraints.into_iter().enumerate()
        {
            let source = Source::Constraint(index);
            let limits = Limits::read(&limits, source)?;
            if is_linear {
                layout.add_linear(&first, limits)?;
            } else {
                layout.add_nonlinear(limits);
                constraints.push(Constraint { fun: first.unbind(), jac, args, source });
            }
        }
        if let Some(limits) = &nonlinear_bounds {
            layout.add_nonlinear(Limits::read(limits, Source::Named("nonlinear_bounds"))?);
        }
        let (bounds, apparent) = (Limits::of_variables(bounds.as_ref())?, layout.apparent_sizes());
        let sizes = OnceLock::new();
        if !apparent[..constraints.len()].contains(&1) {
            sizes.get_or_init(|| apparent);
        }
        let is_combined = nonlinear_bounds.is_some();
        let functions = Functions { fun, jac, returns_derivatives, is_combined, constraints };
        let mut options = options.0.clone();
        options.derivative_level =
            Some(options.derivative_level.unwrap_or(3) & functions.derivative_level());
        let native = address.map(|address| Native::new(address, returns_derivatives));
        let workspaces = Mutex::default();
        Ok(Self { functions, native, layout, x0, bounds, options, sizes, workspaces })
    }

    #[getter]
    fn variables(&self) -> usize {
        self.layout.n
    }

    /// Raises what the first solve would raise about the data.
    fn check(&self) -> PyResult<()> {
        let problem = self.layout.problem(&self.bounds, &self.current_sizes())?;
        self.with_workspace(|workspace| {
            self.solver(problem, &self.x0, None, false, workspace)?.recycle(workspace);
            Ok(())
        })
    }

    /// The rows of each constraint, in the order given.
    fn block_sizes(&self) -> Vec<usize> {
        self.layout.block_sizes(&self.current_sizes()).map(|(rows, _)| rows).collect()
    }

    /// `args` is a tuple or, for a native function, its parameters.
    pub fn solve<'py>(
        &self,
        args: &Bound<'py, PyAny>,
        changes: Changes<'py>,
        observer: Option<Py<PyAny>>,
        workers: Option<Bound<'py, PyAny>>,
    ) -> PyResult<Option<Solution>> {
        let (py, (x0, bounds, row_bounds, warm)) = (args.py(), changes);
        let x0 = x0.map(|x0| vector(&x0, &"x0")).transpose()?;
        let x0 = x0.as_ref().unwrap_or(&self.x0);
        let bounds = bounds.map(|bounds| Limits::of_variables(Some(&bounds))).transpose()?;
        let bounds = bounds.as_ref().unwrap_or(&self.bounds);
        let row_bounds =
            row_bounds.map(|pair| Limits::read(&pair, Source::Named("constraint_bounds")));
        let row_bounds = row_bounds.transpose()?;
        let is_observed = observer.is_some();
        let mut observer = Observer::new(observer.as_ref());
        let set_up = |sizes: &[usize], workspace: &mut Workspace| {
            let (mut problem, order) =
                (self.layout.problem(bounds, sizes)?, self.layout.order(sizes));
            if let Some(limits) = &row_bounds {
                problem = rebound(problem, limits, &order)?;
            }
            let warm =
                warm.as_ref().map(|raw| warm_start(raw, self.layout.n, &order)).transpose()?;
            PyResult::Ok((self.solver(problem, x0, warm.as_ref(), is_observed, workspace)?, order))
        };
        self.with_workspace(|workspace| {
            let mut sizes = self.current_sizes();
            let (solver, order) = if let Some(native) = self.native {
                let (mut solver, order) = set_up(&sizes, workspace)?;
                let (params, mut signals) = (Params::read(args)?, Signals::default());
                let mut interrupt = || signals.is_raised();
                py.detach(|| native.drive(&mut solver, &params, &mut observer, &mut interrupt))?;
                signals.into_result()?;
                (solver, order)
            } else {
                let mut evaluator = Evaluator::new(&self.functions, args.cast()?, self.layout.n);
                let mut started = None;
                if self.sizes.get().is_none() {
                    let problem = self.layout.problem(bounds, &sizes)?;
                    let mut scout = self.solver(problem, x0, None, is_observed, workspace)?;
                    self.learn_sizes(py, &mut scout, &mut evaluator, &mut sizes)?;
                    let is_right = warm.is_none() && sizes == self.layout.apparent_sizes();
                    if row_bounds.is_none() && (is_right || scout.is_done()) {
                        started = Some((scout, self.layout.order(&sizes)));
                    } else {
                        scout.recycle(workspace);
                    }
                }
                let (mut solver, order) = match started {
                    Some(started) => started,
                    None => {
                        let (mut solver, order) = set_up(&sizes, workspace)?;
                        step(py, &mut solver, Response::default())?;
                        (solver, order)
                    }
                };
                evaluator.set_sizes(&sizes);
                evaluator.drive(&mut solver, &mut observer, workers.as_ref())?;
                observer.notify(&mut solver)?;
                (solver, order)
            };
            let solution = Solution::of(&solver, order);
            solver.recycle(workspace);
            Ok(solution)
        })
    }

    /// Solves with a native function for each start and parameters. An item is a solution or an
    /// error.
    fn solve_on_threads<'py>(
        &self,
        py: Python<'py>,
        count: usize,
        starts: Option<Bound<'py, PyAny>>,
        params: Vec<Bound<'py, PyAny>>,
        threads: usize,
        progress: Option<Py<PyAny>>,
    ) -> PyResult<Vec<Py<PyAny>>> {
        let params = params.iter().map(Params::read).collect::<PyResult<Vec<_>>>()?;
        threads::solve_all(
            py,
            self,
            &self.starts(count, starts)?,
            &params,
            threads,
            progress.as_ref(),
        )
    }
}

impl Prepared {
    pub fn current_sizes(&self) -> Vec<usize> {
        self.sizes.get().cloned().unwrap_or_else(|| self.layout.apparent_sizes())
    }

    pub fn solver(
        &self,
        problem: Problem,
        x0: &[f64],
        warm: Option<&WarmStart>,
        is_observed: bool,
        workspace: &mut Workspace,
    ) -> PyResult<Solver> {
        let mut options = self.options.clone();
        if warm.is_some() {
            // The default check is for new functions, and a warm start says that these are not.
            options.verify_level.get_or_insert(-1);
        }
        if is_observed {
            options.major_detail = options.major_detail.max(Detail::Summary);
        }
        Solver::with_workspace(problem, x0, &options, warm, workspace).map_err(raise)
    }

    /// The constraints may be called only at a linearly feasible point, which does not depend on
    /// their sizes. So `scout` starts a solve to find one.
    fn learn_sizes(
        &self,
        py: Python,
        scout: &mut Solver,
        evaluator: &mut Evaluator,
        sizes: &mut [usize],
    ) -> PyResult<()> {
        step(py, scout, Response::default())?;
        if let Some(request) = scout.request() {
            evaluator.discover_sizes(request.x, sizes)?;
            self.sizes.get_or_init(|| sizes.to_vec());
        }
        Ok(())
    }

    /// The starts of a batch, one after another.
    pub fn starts(&self, count: usize, starts: Option<Bound<PyAny>>) -> PyResult<Vec<f64>> {
        let mut all = self.x0.repeat(count);
        if let Some(starts) = starts {
            crate::arrays::fill(&starts, &"x0", count, &mut all)?;
        }
        Ok(all)
    }

    fn with_workspace<T>(&self, work: impl FnOnce(&mut Workspace) -> T) -> T {
        let spare = self.workspaces.try_lock().ok().and_then(|mut pool| pool.pop());
        let mut workspace = spare.unwrap_or_default();
        let outcome = work(&mut workspace);
        if let Ok(mut pool) = self.workspaces.try_lock() {
            pool.push(workspace);
        }
        outcome
    }
}
