//! Reverse communication: the engine's `step`, for Python.

use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyDict, PyList};
use revsqp::{Request, Response, Workspace};

use crate::arrays::vector;
use crate::errors::{invalid, raise};
use crate::exchange::{GivenResponse, RequestFields};
use crate::instance::{GivenWarmStart, Warm};
use crate::layout::{Layout, Source};
use crate::options::EngineOptions;
use crate::solution::Solution;
use crate::{input, stepping};

#[pyclass(module = "revsqp._core")]
pub struct Solver(revsqp::Solver);

/// A new solver, and the `names` of its variables, linear rows and nonlinear rows if it has any.
type Named = (Solver, Option<Vec<Option<Py<PyAny>>>>);

#[pymethods]
impl Solver {
    #[staticmethod]
    #[pyo3(signature = (x0, *, bounds, linear, nonlinear_bounds, residuals, options, warm_start))]
    fn set_up<'py>(
        x0: &Bound<'py, PyAny>,
        bounds: Option<&Bound<'py, PyAny>>,
        linear: Option<&Bound<'py, PyAny>>,
        nonlinear_bounds: Option<&Bound<'py, PyAny>>,
        residuals: usize,
        options: &EngineOptions,
        warm_start: Option<GivenWarmStart<'py>>,
    ) -> PyResult<Named> {
        let (py, x0) = (x0.py(), vector(x0, &"x0")?);
        let (mut layout, bounds) = (Layout::new(x0.len())?, input::variable_bounds(bounds, &x0)?);
        let mut names = vec![bounds.names.as_ref().map(|names| names.clone_ref(py)), None, None];
        if let Some(given) = linear {
            let Some((a, mut limits)) = input::linear(given, Source::Named("linear"))? else {
                let text =
                    format!("linear must be a LinearConstraint, not {}", given.get_type().name()?);
                return Err(PyTypeError::new_err(text));
            };
            names[1] = limits.names.take();
            layout.add_linear(&a, limits)?;
        }
        if let Some(mut limits) = input::bounds(nonlinear_bounds, "nonlinear_bounds")? {
            names[2] = limits.names.take();
            layout.add_nonlinear(limits);
        }
        let sizes = layout.apparent_sizes();
        let (problem, order) =
            (layout.problem(&bounds, &sizes)?.with_residuals(residuals), layout.order(&sizes));
        let warm =
            warm_start.map(|given| given.read(x0.len())?.arrange(x0.len(), &order)).transpose()?;
        let solver =
            Warm::solver(warm.as_ref(), problem, &x0, &options.0, &mut Workspace::default())?;
        Ok((Self(solver), names.iter().any(Option::is_some).then_some(names)))
    }

    fn start(&mut self, py: Python) -> PyResult<()> {
        stepping::step(py, &mut self.0, Response::default())
    }

    /// Answers the leading requests of `requests()`, in order. If any answer is faulty, none is
    /// taken.
    fn answer(&mut self, py: Python, given: Vec<GivenResponse>) -> PyResult<()> {
        let mut responses =
            given.iter().map(|each| each.read(&self.0)).collect::<PyResult<Vec<_>>>()?;
        let (mut unchecked, mut outcome) = (responses.iter_mut(), Ok(()));
        let adapt = |request: Request| {
            if let (Some(response), Ok(())) = (unchecked.next(), &outcome) {
                outcome = response.adapt(&request, &self.0);
            }
        };
        match given.len() {
            1 => self.0.request().into_iter().for_each(adapt),
            _ => self.0.for_each_request(adapt),
        }
        outcome?;
        if given.is_empty() || unchecked.next().is_some() {
            return Err(invalid("a list of responses must answer the leading requests".into()));
        }
        responses.iter().try_for_each(|response| {
            response
                .hessian()
                .map_or(Ok(()), |hessian| self.0.supply_hessian(hessian))
                .map_err(raise)?;
            stepping::step(py, &mut self.0, response.view())
        })
    }

    fn request<'py>(&self, py: Python<'py>) -> Option<RequestFields<'py>> {
        self.0.request().map(|request| RequestFields::of(py, request, &self.0))
    }

    fn requests<'py>(&self, py: Python<'py>) -> Vec<RequestFields<'py>> {
        let mut requests = Vec::new();
        self.0.for_each_request(|request| requests.push(RequestFields::of(py, request, &self.0)));
        requests
    }

    fn records<'py>(
        &mut self,
        py: Python<'py>,
        with_settings: bool,
    ) -> PyResult<Bound<'py, PyList>> {
        stepping::records(py, &mut self.0, with_settings)
    }

    /// What a response holds, once the solve has ended: the objective and `c`, and their derivatives by rows.
    fn sample(&self, given: GivenResponse) -> PyResult<(Vec<f64>, Vec<f64>)> {
        let found = given.read(&self.0)?.sample(self.0.problem().residuals() > 0);
        Ok((found.values, found.derivatives))
    }

    fn copy(&self) -> PyResult<Self> {
        revsqp::ensure_memory(self.0.problem().memory()).map_err(raise)?;
        Ok(Self(self.0.clone()))
    }

    fn stop(&mut self) {
        self.0.stop();
    }

    /// The numbers of variables, linear rows and nonlinear rows.
    fn sizes(&self) -> (usize, usize, usize) {
        stepping::sizes(self.0.problem())
    }

    fn iterations(&self) -> usize {
        self.0.counts().iterations
    }

    fn solution(&self) -> Option<Solution> {
        Solution::of(&self.0, self.rows())
    }

    fn best(&self) -> Option<Solution> {
        Some(Solution::new(self.0.best()?, self.0.problem(), self.rows()))
    }

    /// Sets the engine's options that `changes` names, and leaves the rest.
    fn change_options(&mut self, changes: &Bound<PyDict>) -> PyResult<()> {
        let values = pythonize::pythonize(changes.py(), self.0.options())?;
        values.cast::<PyDict>()?.update(changes.as_mapping())?;
        self.0.set_options(&pythonize::depythonize(&values)?).map_err(raise)
    }

    /// It works on a copy, so that other threads may run meanwhile and even step this solver.
    fn checkpoint<'py>(this: &Bound<'py, Self>, note: &str) -> PyResult<Bound<'py, PyBytes>> {
        let copy = this.try_borrow()?.copy()?;
        let bytes = this.py().detach(move || copy.0.checkpoint(note)).map_err(raise)?;
        PyBytes::new_with(this.py(), bytes.len(), |out| {
            out.copy_from_slice(&bytes);
            Ok(())
        })
    }

    #[staticmethod]
    fn from_checkpoint(py: Python, bytes: &[u8]) -> PyResult<(Self, String)> {
        let (solver, note) = py.detach(|| revsqp::Solver::from_checkpoint(bytes)).map_err(raise)?;
        Ok((Self(solver), note))
    }
}

impl Solver {
    fn rows(&self) -> Vec<usize> {
        (0..self.0.problem().linear_rows() + self.0.problem().nonlinear_rows()).collect()
    }
}
