//! A problem that is converted once and solved many times, from any thread.

use std::num::NonZeroUsize;
use std::sync::{Mutex, OnceLock};

use numpy::{PyArray1, PyArray2, PyArrayMethods};
use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;
use pyo3::types::{PyBool, PyTuple};
use pyo3::{PyTraverseError, PyVisit};
use revsqp::records::Detail;
use revsqp::{Options, Problem, Response, Solver, WarmStart, Workspace};

use crate::arrays::vector;
use crate::callbacks::Evaluator;
use crate::functions::Functions;
use crate::input::{self, Body};
use crate::instance::{GivenBatch, GivenInstance, GivenWarmStart, Instance};
use crate::layout::{Layout, Limits, rebound};
use crate::native::{Native, Params};
use crate::options::EngineOptions;
use crate::solution::Solution;
use crate::stepping::{Observer, Signals, step};
use crate::unraisable::Listening;
use crate::{raise, threads};

/// The bounds of the variables, one constraint, or the bounds of the rows that `fun` computes.
#[derive(IntoPyObject)]
struct Block<'py> {
    lb: Bound<'py, PyArray1<f64>>,
    ub: Bound<'py, PyArray1<f64>>,
    matrix: Option<Bound<'py, PyArray2<f64>>>,
    fun: Option<Py<PyAny>>,
    jac: Option<Py<PyAny>>,
    hess: Option<Py<PyAny>>,
    args: Option<Py<PyTuple>>,
}

#[pyclass(frozen, module = "revsqp._core")]
pub struct Prepared {
    pub functions: Functions,
    pub native: Option<Native>,
    pub layout: Layout,
    pub x0: Vec<f64>,
    pub bounds: Limits,
    pub options: Options,
    /// The rows of each nonlinear constraint. Scalar bounds leave them unknown until it is called.
    sizes: OnceLock<Vec<usize>>,
    /// In a fit, their number. Zero means that each solve is to find it out.
    residuals: Option<usize>,
    /// Never waited for, so that neither a nested solve nor a fork can block on it.
    workspaces: Mutex<Vec<Workspace>>,
}

#[pymethods]
impl Prepared {
    /// The addresses are those of `fun` and `hess`, if they are native.
    #[new]
    #[pyo3(signature = (
        fun, x0, jac, bounds, constraints, options, *, nonlinear_bounds=None, hess=None,
        residuals=None, address=None, hess_address=None
    ))]
    #[allow(clippy::too_many_arguments)]
    fn new<'py>(
        fun: Bound<'py, PyAny>,
        x0: &Bound<'py, PyAny>,
        jac: Option<Bound<'py, PyAny>>,
        bounds: Option<&Bound<'py, PyAny>>,
        constraints: Option<&Bound<'py, PyAny>>,
        options: &EngineOptions,
        nonlinear_bounds: Option<&Bound<'py, PyAny>>,
        hess: Option<Bound<'py, PyAny>>,
        residuals: Option<usize>,
        address: Option<NonZeroUsize>,
        hess_address: Option<NonZeroUsize>,
    ) -> PyResult<Self> {
        if !fun.is_callable() {
            let text = format!("fun must be callable, not {}", fun.get_type().name()?);
            return Err(PyTypeError::new_err(text));
        }
        let returns_derivatives =
            jac.as_ref().is_some_and(|jac| jac.is(PyBool::new(jac.py(), true)));
        let jac = input::derivative(jac.filter(|_| !returns_derivatives), &"jac")?;
        let (x0, given) = (vector(x0, &"x0")?, input::constraints(constraints)?);
        let (mut layout, mut constraints) = (Layout::new(x0.len())?, Vec::new());
        for (body, limits) in given {
            match body {
                Body::Linear(a) => layout.add_linear(&a, limits)?,
                Body::Nonlinear(constraint) => {
                    layout.add_nonlinear(limits);
                    constraints.push(constraint);
                }
            }
        }
        if address.is_some() && (jac.is_some() || !constraints.is_empty()) {
            return Err(PyTypeError::new_err(
                "a native fun computes the nonlinear constraints and the derivatives itself: give \
                 nonlinear_bounds, and jac=True or None",
            ));
        }
        let combined = input::bounds(nonlinear_bounds, "nonlinear_bounds")?;
        let is_combined = combined.map(|limits| layout.add_nonlinear(limits)).is_some();
        let (bounds, apparent) = (input::variable_bounds(bounds, &x0)?, layout.apparent_sizes());
        let sizes = OnceLock::new();
        if !apparent[..constraints.len()].contains(&1) {
            sizes.get_or_init(|| apparent);
        }
        let (py, fun, hess, is_fit) =
            (fun.py(), fun.unbind(), input::hessian(hess), residuals.is_some());
        let functions =
            Functions { fun, jac, hess, is_fit, returns_derivatives, is_combined, constraints };
        let mut options = options.0.clone();
        options.has_hessian = Some(functions.have_hessians(py)?);
        options.derivative_level =
            Some(options.derivative_level.unwrap_or(3) & functions.derivative_level());
        let native = address.map(|address| Native::new(address, hess_address, returns_derivatives));
        let workspaces = Mutex::default();
        Ok(Self { functions, native, layout, x0, bounds, options, sizes, residuals, workspaces })
    }

    /// A cycle through this object also runs through one that the collector can clear.
    fn __traverse__(&self, visit: PyVisit) -> Result<(), PyTraverseError> {
        let mut objects = self.functions.objects().chain(self.layout.objects());
        objects.try_for_each(|object| visit.call(object))?;
        visit.call(&self.bounds.names)
    }

    /// Whether the rows of every constraint, and any residuals, are known without a call.
    #[getter]
    fn knows_sizes(&self) -> bool {
        self.sizes.get().is_some() && self.residuals != Some(0)
    }

    #[getter]
    fn has_hessians(&self) -> bool {
        self.options.has_hessian == Some(true)
    }

    #[getter]
    fn variables(&self) -> usize {
        self.layout.n
    }

    /// Whether `fun` computes a last block of constraints too.
    #[getter]
    fn is_combined(&self) -> bool {
        self.functions.is_combined
    }

    /// The `names` of the bounds and then of each constraint. `None` if there are none at all.
    fn names(&self) -> Option<Vec<Option<&Py<PyAny>>>> {
        self.layout.names(&self.bounds)
    }

    /// The bounds and then each constraint, as they were understood.
    fn blocks<'py>(&self, py: Python<'py>) -> PyResult<Vec<Block<'py>>> {
        let (n, mut constraints) = (self.layout.n, self.functions.constraints.iter());
        let mut blocks = Vec::new();
        for (limits, rows) in [(&self.bounds, None)].into_iter().chain(self.layout.blocks()) {
            let is_nonlinear = rows.is_none() && !blocks.is_empty();
            let constraint = if is_nonlinear { constraints.next() } else { None };
            let matrix = rows.map(|a| PyArray1::from_slice(py, a).reshape([a.len() / n, n]));
            blocks.push(Block {
                lb: PyArray1::from_slice(py, &limits.lower),
                ub: PyArray1::from_slice(py, &limits.upper),
                matrix: matrix.transpose()?,
                fun: constraint.map(|c| c.fun.clone_ref(py)),
                jac: constraint.and_then(|c| Some(c.jac.as_ref()?.clone_ref(py))),
                hess: constraint.and_then(|c| Some(c.hess.as_ref()?.clone_ref(py))),
                args: constraint.and_then(|c| Some(c.args.as_ref()?.clone_ref(py))),
            });
        }
        Ok(blocks)
    }

    /// Raises what the first solve would raise about the data.
    fn check(&self) -> PyResult<()> {
        let problem = self.problem(None, &self.current_sizes())?;
        self.with_workspace(|workspace| {
            self.solver(problem, &self.x0, None, false, workspace)?.recycle(workspace);
            Ok(())
        })
    }

    /// The rows of each constraint, in the order given.
    fn block_sizes(&self) -> Vec<usize> {
        self.layout.block_sizes(&self.current_sizes()).map(|(rows, _)| rows).collect()
    }

    /// `args` is a tuple or, for a native function, its parameters. The next four hold for this
    /// solve alone.
    #[pyo3(signature = (
        args, *, x0=None, bounds=None, constraint_bounds=None, warm_start=None, observer=None,
        workers=None
    ))]
    #[allow(clippy::too_many_arguments)]
    fn solve<'py>(
        &self,
        args: &Bound<'py, PyAny>,
        x0: Option<&Bound<'py, PyAny>>,
        bounds: Option<Bound<'py, PyAny>>,
        constraint_bounds: Option<Bound<'py, PyAny>>,
        warm_start: Option<GivenWarmStart<'py>>,
        observer: Option<Py<PyAny>>,
        workers: Option<Bound<'py, PyAny>>,
    ) -> PyResult<Option<Solution>> {
        let py = args.py();
        let x0 = x0.map(|x0| vector(x0, &"x0")).transpose()?;
        let x0 = x0.as_ref().unwrap_or(&self.x0);
        let instance =
            GivenInstance { bounds, constraint_bounds, warm_start }.read(x0, self.layout.n)?;
        let is_observed = observer.is_some();
        let mut observer = Observer::new(observer.as_ref());
        self.with_workspace(|workspace| {
            let mut sizes = self.current_sizes();
            let (solver, order) = if let Some(native) = self.native {
                let (mut solver, order) =
                    self.set_up(x0, instance, &sizes, is_observed, workspace)?;
                let (params, mut signals) = (Params::read(args)?, Signals::default());
                let _listening = Listening::new(py)?;
                let mut interrupt = || signals.is_raised();
                py.detach(|| native.drive(&mut solver, &params, &mut observer, &mut interrupt))?;
                signals.into_result()?;
                (solver, order)
            } else {
                let mut evaluator = Evaluator::new(&self.functions, args.cast()?, self.layout.n);
                let mut started = None;
                if !self.knows_sizes() {
                    let (problem, assumed) =
                        (self.problem(instance.bounds.as_ref(), &sizes)?, sizes.clone());
                    let mut scout = self.solver(problem, x0, None, is_observed, workspace)?;
                    self.learn_sizes(py, &mut scout, &mut evaluator, &mut sizes)?;
                    let is_right = instance.warm.is_none() && sizes == assumed;
                    if instance.row_bounds.is_none() && (is_right || scout.is_done()) {
                        started = Some((scout, self.layout.order(&sizes)));
                    } else {
                        scout.recycle(workspace);
                    }
                }
                let (mut solver, order) = match started {
                    Some(started) => started,
                    None => {
                        let (mut solver, order) =
                            self.set_up(x0, instance, &sizes, is_observed, workspace)?;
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

    /// Solves with a native function for each item of the batch, and gives a solution or an error.
    #[pyo3(signature = (batch, *, params, threads, progress))]
    fn solve_on_threads<'py>(
        &self,
        py: Python<'py>,
        batch: GivenBatch<'py>,
        params: Vec<Bound<'py, PyAny>>,
        threads: usize,
        progress: Option<Py<PyAny>>,
    ) -> PyResult<Vec<Py<PyAny>>> {
        let read = |params| py.check_signals().and_then(|()| Params::read(params));
        let params = params.iter().map(read).collect::<PyResult<Vec<_>>>()?;
        let (batch, _listening) = (batch.read(self.layout.n)?, Listening::new(py)?);
        threads::solve_all(py, self, batch, &params, threads, progress.as_ref())
    }
}

impl Prepared {
    /// The rows of each nonlinear constraint and then any residuals, as far as they are known.
    pub fn current_sizes(&self) -> Vec<usize> {
        let mut sizes = self.sizes.get().cloned().unwrap_or_else(|| self.layout.apparent_sizes());
        sizes.extend(self.residuals.map(|count| count.max(1)));
        sizes
    }

    /// The engine's problem, with these bounds on the variables or else its own.
    pub fn problem(&self, bounds: Option<&Limits>, sizes: &[usize]) -> PyResult<Problem> {
        let (rows, residuals) = sizes.split_at(sizes.len() - usize::from(self.functions.is_fit));
        let problem = self.layout.problem(bounds.unwrap_or(&self.bounds), rows)?;
        Ok(problem.with_residuals(residuals.iter().sum()))
    }

    /// A new solver, and the engine's number for each row.
    pub fn set_up(
        &self,
        x0: &[f64],
        instance: Instance,
        sizes: &[usize],
        is_observed: bool,
        workspace: &mut Workspace,
    ) -> PyResult<(Solver, Vec<usize>)> {
        let mut problem = self.problem(instance.bounds.as_ref(), sizes)?;
        let order = self.layout.order(sizes);
        if let Some(limits) = &instance.row_bounds {
            problem = rebound(problem, limits, &order)?;
        }
        let warm = instance.warm.map(|warm| warm.arrange(self.layout.n, &order)).transpose()?;
        Ok((self.solver(problem, x0, warm.as_ref(), is_observed, workspace)?, order))
    }

    fn solver(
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
            options.is_checked = options.verify_level.is_none();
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
            let (rows, residuals) =
                sizes.split_at_mut(sizes.len() - usize::from(self.functions.is_fit));
            self.sizes.get_or_init(|| rows.to_vec());
            if let Some(declared @ 1..) = self.residuals {
                residuals.fill(declared);
            }
        }
        Ok(())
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
