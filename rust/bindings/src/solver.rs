//! Reverse communication: the engine's `step`, for Python.

use numpy::PyArray1;
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyList};
use revsqp::{Request, Response, Workspace};

use crate::arrays::{copy, vector, with_numbers};
use crate::layout::{Layout, Limits, Pair, RawWarmStart, Source, warm_start};
use crate::solution::Solution;
use crate::{EngineOptions, invalid, raise, stepping};

#[pyclass(module = "revsqp._core")]
pub struct Solver(revsqp::Solver);

type RawRequest<'py> =
    (Bound<'py, PyArray1<f64>>, bool, bool, bool, bool, Bound<'py, PyArray1<bool>>);
/// `f`, `grad`, `c` and `jac`.
type RawResponse<'py> = [Option<Bound<'py, PyAny>>; 4];

fn raw_request<'py>(py: Python<'py>, r: Request) -> RawRequest<'py> {
    let (x, rows) = (PyArray1::from_slice(py, r.x), PyArray1::from_slice(py, r.rows));
    (x, r.need_f, r.need_grad, r.need_c, r.need_jac, rows)
}

struct OwnedResponse {
    parts: [Option<Vec<f64>>; 4],
    single_precision: bool,
}

impl OwnedResponse {
    fn read(raw: &RawResponse, n: usize, m: usize) -> PyResult<Self> {
        let mut response = Self { parts: [const { None }; 4], single_precision: false };
        let shapes = [("f", 1, 1), ("grad", 1, n), ("c", 1, m), ("jac", m, n)];
        for (k, (name, rows, columns)) in shapes.into_iter().enumerate() {
            let Some(given) = &raw[k] else { continue };
            let name = format_args!("response.{name}");
            response.parts[k] = Some(with_numbers(given, &name, |numbers| {
                response.single_precision |= numbers.is_single && k % 2 == 0;
                copy(numbers.as_matrix(&name, rows, columns)?)
            })?);
        }
        Ok(response)
    }

    fn view(&self) -> Response<'_> {
        let [f, grad, c, jac] = self.parts.each_ref().map(Option::as_deref);
        Response { f: f.map(|f| f[0]), grad, c, jac, single_precision: self.single_precision }
    }
}

#[pymethods]
impl Solver {
    #[new]
    fn new<'py>(
        x0: &Bound<'py, PyAny>,
        bounds: Option<Pair<'py>>,
        linear: Option<(Bound<'py, PyAny>, Pair<'py>)>,
        nonlinear_bounds: Option<Pair<'py>>,
        options: &EngineOptions,
        warm: Option<RawWarmStart<'py>>,
    ) -> PyResult<Self> {
        let x0 = vector(x0, &"x0")?;
        let mut layout = Layout::new(x0.len())?;
        if let Some((a, limits)) = &linear {
            layout.add_linear(a, Limits::read(limits, Source::Named("linear"))?)?;
        }
        if let Some(limits) = &nonlinear_bounds {
            layout.add_nonlinear(Limits::read(limits, Source::Named("nonlinear_bounds"))?);
        }
        let sizes = layout.apparent_sizes();
        let problem = layout.problem(&Limits::of_variables(bounds.as_ref())?, &sizes)?;
        let warm = warm.map(|raw| warm_start(&raw, x0.len(), &layout.order(&sizes))).transpose()?;
        let workspace = &mut Workspace::default();
        let solver =
            revsqp::Solver::with_workspace(problem, &x0, &options.0, warm.as_ref(), workspace);
        solver.map(Self).map_err(raise)
    }

    fn start(&mut self, py: Python) -> PyResult<()> {
        stepping::step(py, &mut self.0, Response::default())
    }

    /// Answers the leading requests of `requests()`, in order. If any answer is faulty, none is
    /// taken.
    fn answer(&mut self, py: Python, raw: Vec<RawResponse>) -> PyResult<()> {
        let (n, m) = (self.0.problem().variables(), self.0.problem().nonlinear_rows());
        let read = |raw| OwnedResponse::read(raw, n, m);
        let responses = raw.iter().map(read).collect::<PyResult<Vec<_>>>()?;
        if responses.len() != 1 {
            let (mut unchecked, mut outcome) = (responses.iter(), Ok(()));
            self.0.for_each_request(|request| {
                if let (Some(response), Ok(())) = (unchecked.next(), &outcome) {
                    outcome = response.view().check(&request, self.0.settings().derivative_level);
                }
            });
            outcome.map_err(raise)?;
            if responses.is_empty() || unchecked.next().is_some() {
                return Err(invalid("a list of responses must answer the leading requests".into()));
            }
        }
        responses.iter().try_for_each(|response| stepping::step(py, &mut self.0, response.view()))
    }

    fn request<'py>(&self, py: Python<'py>) -> Option<RawRequest<'py>> {
        self.0.request().map(|request| raw_request(py, request))
    }

    fn requests<'py>(&self, py: Python<'py>) -> Vec<RawRequest<'py>> {
        let mut requests = Vec::new();
        self.0.for_each_request(|request| requests.push(raw_request(py, request)));
        requests
    }

    fn records<'py>(
        &mut self,
        py: Python<'py>,
        with_settings: bool,
    ) -> PyResult<Bound<'py, PyList>> {
        stepping::records(py, &mut self.0, with_settings)
    }

    fn copy(&self) -> PyResult<Self> {
        let (n, linear, nonlinear) = self.sizes();
        revsqp::ensure_memory(revsqp::Problem::memory_needed(n, linear, nonlinear))
            .map_err(raise)?;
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
        let rows = self.0.problem().linear_rows() + self.0.problem().nonlinear_rows();
        Solution::of(&self.0, (0..rows).collect())
    }

    fn checkpoint<'py>(&self, py: Python<'py>, note: &str) -> PyResult<Bound<'py, PyBytes>> {
        let bytes = self.0.checkpoint(note).map_err(raise)?;
        PyBytes::new_with(py, bytes.len(), |out| {
            out.copy_from_slice(&bytes);
            Ok(())
        })
    }

    #[staticmethod]
    fn from_checkpoint(bytes: &[u8]) -> PyResult<(Self, String)> {
        let (solver, note) = revsqp::Solver::from_checkpoint(bytes).map_err(raise)?;
        Ok((Self(solver), note))
    }
}
