//! A problem that is converted once and solved many times, from any thread.

use std::sync::{Mutex, OnceLock};

use numpy::{PyArray1, PyArray2, PyArrayMethods};
use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;
use pyo3::types::{PyBool, PyDict, PyTuple};
use pyo3::{IntoPyObjectExt, PyTraverseError, PyVisit};
use revsqp::{Options, Workspace};

use crate::arrays::vector;
use crate::callbacks::Evaluator;
use crate::detached::{Detached, GivenDetached};
use crate::errors::invalid;
use crate::functions::Functions;
use crate::input::{self, Body};
use crate::instance::{GivenBatch, GivenInstance, GivenWarmStart, Instance};
use crate::layout::{Layout, Limits};
use crate::native::Params;
use crate::options::EngineOptions;
use crate::solution::Solution;
use crate::stepping::Observer;
use crate::threads;

type Array<'py> = Bound<'py, PyArray1<f64>>;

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
    is_complex: bool,
    sparsity: Option<Bound<'py, PyArray1<bool>>>,
}

/// The part of the Python package's `Definition` that is read here.
#[derive(FromPyObject)]
struct Definition<'py> {
    fun: Bound<'py, PyAny>,
    x0: Bound<'py, PyAny>,
    jac: Option<Bound<'py, PyAny>>,
    hess: Option<Bound<'py, PyAny>>,
    bounds: Option<Bound<'py, PyAny>>,
    constraints: Option<Bound<'py, PyAny>>,
    nonlinear_bounds: Option<Bound<'py, PyAny>>,
    vectorized: bool,
}

#[pyclass(frozen, module = "revsqp._core")]
pub struct Prepared {
    pub functions: Functions,
    pub detached: Option<Detached>,
    pub layout: Layout,
    pub x0: Vec<f64>,
    pub bounds: Limits,
    pub options: Options,
    /// The rows of each nonlinear constraint. Scalar bounds leave them unknown until it is called.
    pub sizes: OnceLock<Vec<usize>>,
    /// In a fit, their number. Zero means that each solve is to find it out.
    pub residuals: Option<usize>,
    /// Never waited for, so that neither a nested solve nor a fork can block on it.
    pub workspaces: Mutex<Vec<Workspace>>,
}

#[pymethods]
impl Prepared {
    #[new]
    #[pyo3(signature = (given, options, *, residuals, detached))]
    fn new(
        given: Definition,
        options: &EngineOptions,
        residuals: Option<usize>,
        detached: Option<GivenDetached>,
    ) -> PyResult<Self> {
        let Definition { fun, x0, jac, hess, bounds, constraints, nonlinear_bounds, vectorized } =
            given;
        let compiled_hessians = match detached {
            Some(GivenDetached::Compiled(_, has_hessians)) => Some(has_hessians),
            _ => None,
        };
        if !(fun.is_callable() || compiled_hessians.is_some()) {
            let text = format!("fun must be callable, not {}", fun.get_type().name()?);
            return Err(PyTypeError::new_err(text));
        }
        let returns_derivatives =
            jac.as_ref().is_some_and(|jac| jac.is(PyBool::new(jac.py(), true)));
        let is_complex = input::is_complex(jac.as_ref()) && detached.is_none();
        let jac = input::derivative(jac.filter(|_| !returns_derivatives), &"jac")?;
        let (x0, given) = (
            vector(&x0, &"x0")?,
            input::constraints(constraints.as_ref(), compiled_hessians.is_some())?,
        );
        let (mut layout, mut constraints) = (Layout::new(x0.len())?, Vec::new());
        for (body, limits) in given {
            match body {
                Body::Linear(a) => layout.add_linear(&a, limits)?,
                Body::Compiled => layout.add_nonlinear(limits),
                Body::Nonlinear(constraint) => {
                    layout.add_nonlinear(limits);
                    constraints.push(constraint);
                }
            }
        }
        if detached.is_some() && (jac.is_some() || !constraints.is_empty()) {
            return Err(PyTypeError::new_err(
                "a native fun computes the nonlinear constraints and the derivatives itself: give \
                 nonlinear_bounds, and jac=True or None",
            ));
        }
        let combined = input::bounds(nonlinear_bounds.as_ref(), "nonlinear_bounds")?;
        let is_combined = combined.map(|limits| layout.add_nonlinear(limits)).is_some();
        let (bounds, apparent) =
            (input::variable_bounds(bounds.as_ref(), &x0)?, layout.apparent_sizes());
        let sizes = OnceLock::new();
        if !apparent[..constraints.len()].contains(&1) {
            sizes.get_or_init(|| apparent);
        }
        let (py, fun, hess, is_fit) =
            (fun.py(), fun.unbind(), input::hessian(hess), residuals.is_some());
        let functions = Functions {
            fun,
            jac,
            hess,
            is_fit,
            returns_derivatives,
            is_combined,
            is_complex,
            is_vectorized: vectorized,
            constraints,
        };
        let mut options = options.0.clone();
        options.has_hessian =
            Some(compiled_hessians.map_or_else(|| functions.have_hessians(py), Ok)?);
        options.derivative_level =
            Some(options.derivative_level.unwrap_or(3) & functions.derivative_level());
        // Its derivatives are exact, so only a wish to see the checks is a reason for them.
        options.verify_level = options.verify_level.or(compiled_hessians.map(|_| -1));
        let detached = detached.map(|given| Detached::new(given, returns_derivatives));
        let workspaces = Mutex::default();
        Ok(Self { functions, detached, layout, x0, bounds, options, sizes, residuals, workspaces })
    }

    /// Reads a problem with Python functions and solves it, in one call, which on a small one saves
    /// a tenth of the time. Gives the [`Solution::headline`] or, if names or complex steps call for
    /// more than that, the problem itself.
    #[staticmethod]
    #[allow(clippy::too_many_arguments)]
    fn solve_once<'py>(
        fun: Bound<'py, PyAny>,
        x0: Bound<'py, PyAny>,
        args: &Bound<'py, PyTuple>,
        jac: Option<Bound<'py, PyAny>>,
        bounds: Option<Bound<'py, PyAny>>,
        constraints: Option<Bound<'py, PyAny>>,
        options: &EngineOptions,
        statuses: &Bound<'py, PyDict>,
    ) -> PyResult<Bound<'py, PyAny>> {
        let (py, hess, nonlinear_bounds, vectorized) = (fun.py(), None, None, false);
        let given =
            Definition { fun, x0, jac, hess, bounds, constraints, nonlinear_bounds, vectorized };
        let this = Self::new(given, options, None, None)?;
        if this.names().is_some() || this.takes_complex_steps() {
            return this.into_bound_py_any(py);
        }
        let mut evaluator = Evaluator::new(&this.functions, args, this.layout.n);
        let (observer, workspace) = (&mut Observer::new(None), &mut Workspace::default());
        let (solver, order) =
            this.run(&mut evaluator, &this.x0, Instance::default(), observer, workspace)?;
        let solution = Solution::of(&solver, order)
            .ok_or_else(|| invalid("the solve has not ended".into()))?;
        Ok(Solution::headline(&Bound::new(py, solution)?, statuses)?.into_any())
    }

    /// A cycle through this object also runs through one that the collector can clear.
    fn __traverse__(&self, visit: PyVisit) -> Result<(), PyTraverseError> {
        let mut objects = self.functions.objects().chain(self.layout.objects());
        objects.try_for_each(|object| visit.call(object))?;
        visit.call(&self.bounds.names)
    }

    /// Whether the rows of every constraint, and any residuals, are known without a call.
    #[getter]
    pub fn knows_sizes(&self) -> bool {
        self.sizes.get().is_some() && self.residuals != Some(0)
    }

    #[getter]
    fn has_hessians(&self) -> bool {
        self.options.has_hessian == Some(true)
    }

    #[getter]
    fn takes_complex_steps(&self) -> bool {
        self.functions.takes_complex_steps()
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
                is_complex: constraint.is_some_and(|c| c.is_complex),
                sparsity: constraint
                    .and_then(|c| Some(PyArray1::from_slice(py, c.sparsity.as_ref()?))),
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
        workers=None, complex_steps=None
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
        complex_steps: Option<Bound<'py, PyAny>>,
    ) -> PyResult<Option<Solution>> {
        let x0 = x0.map(|x0| vector(x0, &"x0")).transpose()?;
        let x0 = x0.as_ref().unwrap_or(&self.x0);
        let instance =
            GivenInstance { bounds, constraint_bounds, warm_start }.read(x0, self.layout.n)?;
        let observer = &mut Observer::new(observer.as_ref());
        self.with_workspace(|workspace| {
            let (solver, order) = match &self.detached {
                Some(model) => self.run_detached(model, args, x0, instance, observer, workspace)?,
                None => {
                    let mut evaluator =
                        Evaluator::new(&self.functions, args.cast()?, self.layout.n);
                    (evaluator.workers, evaluator.complex_steps) = (workers, complex_steps);
                    self.run(&mut evaluator, x0, instance, observer, workspace)?
                }
            };
            let solution = Solution::of(&solver, order);
            solver.recycle(workspace);
            Ok(solution)
        })
    }

    /// The usual request of a service: other `params` for a compiled model, perhaps with other
    /// `limits` on the variables and the rows, or following an `earlier` solve. Gives the
    /// [`Solution::headline`].
    fn solve_next<'py>(
        &self,
        params: &Bound<'py, PyAny>,
        x0: Option<&Bound<'py, PyAny>>,
        limits: (Option<Bound<'py, PyAny>>, Option<Bound<'py, PyAny>>),
        earlier: Option<&Bound<'py, Solution>>,
        statuses: &Bound<'py, PyDict>,
    ) -> PyResult<Bound<'py, PyDict>> {
        let warm_start = earlier.map(GivenWarmStart::following);
        let solution = self.solve(params, x0, limits.0, limits.1, warm_start, None, None, None)?;
        let solution = solution.ok_or_else(|| invalid("the solve has not ended".into()))?;
        Solution::headline(&Bound::new(params.py(), solution)?, statuses)
    }

    /// Whether every first derivative is supplied.
    #[getter]
    fn has_derivatives(&self) -> bool {
        self.options.derivative_level == Some(3)
    }

    /// The objective and `c` at `x`, and their derivatives by rows. `residuals` is their number.
    fn sample<'py>(
        &self,
        args: &Bound<'py, PyAny>,
        x: &Bound<'py, PyAny>,
        residuals: usize,
        with_derivatives: bool,
    ) -> PyResult<(Array<'py>, Array<'py>)> {
        let (py, x, mut sizes) = (args.py(), vector(x, &"x")?, self.current_sizes());
        if x.len() != self.layout.n {
            return Err(invalid("x does not fit the problem".into()));
        }
        sizes.last_mut().filter(|_| self.functions.is_fit).into_iter().for_each(|k| *k = residuals);
        let found = if let Some(model @ Detached::Native(native)) = &self.detached {
            let (m, _listening) = (self.current_sizes().iter().sum(), model.listen(py)?);
            native.sample(&x, m, &Params::read(args)?, with_derivatives)?
        } else {
            let mut evaluator = Evaluator::new(&self.functions, args.cast()?, x.len());
            evaluator.set_sizes(&sizes);
            evaluator.sample(&x, with_derivatives)?
        };
        Ok((PyArray1::from_vec(py, found.values), PyArray1::from_vec(py, found.derivatives)))
    }

    /// Calls the constraints, if only that can show their sizes.
    fn find_sizes(&self, args: &Bound<PyTuple>) -> PyResult<()> {
        if self.sizes.get().is_none() {
            let mut sizes = self.current_sizes();
            let problem = self.problem(None, &sizes)?;
            let scout =
                &mut self.solver(problem, &self.x0, None, false, &mut Workspace::default())?;
            let evaluator = &mut Evaluator::new(&self.functions, args, self.layout.n);
            self.learn_sizes(args.py(), scout, evaluator, &mut sizes)?;
        }
        Ok(())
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
        let batch = batch.read(self.layout.n)?;
        threads::solve_all(py, self, batch, &params, threads, progress.as_ref())
    }
}
