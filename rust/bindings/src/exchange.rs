//! A `revsqp.Request` and a `revsqp.Response`, in the engine's terms.
//!
//! In a fit, Python has the residuals in `f` and their Jacobian in `grad`. The engine has them
//! after the constraints, in `c` and `jac`.

use numpy::PyArray1;
use pyo3::prelude::*;
use revsqp::{Request, Response, Solver};

use crate::arrays::{Numbers, copy, with_matrix, with_values};
use crate::errors::{invalid, raise};

/// Whether `f`, `grad`, `c` and `jac` are needed, where there are `m` constraints.
fn needs(request: &Request, m: usize) -> [bool; 4] {
    let (rows, residuals) = (request.rows[..m].contains(&true), request.rows[m..].contains(&true));
    [
        request.need_f || (request.need_c && residuals),
        request.need_grad || (request.need_jac && residuals),
        request.need_c && rows,
        request.need_jac && rows,
    ]
}

#[derive(IntoPyObject)]
pub struct RequestFields<'py> {
    x: Bound<'py, PyArray1<f64>>,
    need_f: bool,
    need_grad: bool,
    need_c: bool,
    need_jac: bool,
    rows: Bound<'py, PyArray1<bool>>,
    need_hess: bool,
    multipliers: Bound<'py, PyArray1<f64>>,
}

impl<'py> RequestFields<'py> {
    pub fn of(py: Python<'py>, request: Request, solver: &Solver) -> Self {
        let m = solver.problem().nonlinear_rows();
        let [need_f, need_grad, need_c, need_jac] = needs(&request, m);
        let multipliers = (0..m).map(|i| request.multipliers.get(i).copied().unwrap_or(0.0));
        Self {
            x: PyArray1::from_slice(py, request.x),
            need_f,
            need_grad,
            need_c,
            need_jac,
            rows: PyArray1::from_slice(py, &request.rows[..m]),
            need_hess: request.need_hess,
            multipliers: PyArray1::from_iter(py, multipliers),
        }
    }
}

#[derive(FromPyObject)]
pub struct GivenResponse<'py> {
    f: Option<Bound<'py, PyAny>>,
    grad: Option<Bound<'py, PyAny>>,
    c: Option<Bound<'py, PyAny>>,
    jac: Option<Bound<'py, PyAny>>,
    #[pyo3(default)]
    hess: Option<Bound<'py, PyAny>>,
}

const NAMES: [&str; 5] = ["f", "grad", "c", "jac", "hess"];

pub struct OwnedResponse {
    /// In the order of `NAMES`.
    parts: [Option<Vec<f64>>; 5],
    single_precision: bool,
}

impl GivenResponse<'_> {
    pub fn read(&self, solver: &Solver) -> PyResult<OwnedResponse> {
        let (Self { f, grad, c, jac, hess }, problem) = (self, solver.problem());
        let (n, m, k) = (problem.variables(), problem.nonlinear_rows(), problem.residuals().max(1));
        let mut response = OwnedResponse { parts: [const { None }; 5], single_precision: false };
        let parts = [(f, 1, k), (grad, k, n), (c, 1, m), (jac, m, n), (hess, n, n)];
        for (place, (given, rows, columns)) in parts.into_iter().enumerate() {
            let Some(given) = given else { continue };
            let (name, is_value) =
                (format_args!("response.{}", NAMES[place]), matches!(place, 0 | 2));
            let read = |numbers: Numbers| {
                Ok((copy(numbers.as_matrix(&name, rows, columns)?)?, numbers.is_single))
            };
            let (part, is_single) = if is_value {
                with_values(given, &name, read)
            } else {
                with_matrix(given, &name, (Some(rows), columns), read)
            }?;
            response.parts[place] = Some(part);
            response.single_precision |= is_single && is_value;
        }
        Ok(response)
    }
}

impl OwnedResponse {
    /// Checks that it answers `request`, and puts any residuals where the engine wants them.
    pub fn adapt(&mut self, request: &Request, solver: &Solver) -> PyResult<()> {
        let (problem, settings) = (solver.problem(), solver.settings());
        let (n, m, k) = (problem.variables(), problem.nonlinear_rows(), problem.residuals());
        if k > 0 {
            let level = settings.derivative_level;
            let promised = [true, level & 1 != 0, true, level & 2 != 0 && m > 0];
            let lacks = |place: usize| promised[place] && self.parts[place].is_none();
            if let Some(place) = (0..4).find(|&place| needs(request, m)[place] && lacks(place)) {
                return Err(invalid(format!("the request needs {}, but got none", NAMES[place])));
            }
            let is_any = self.parts[1].is_some() || self.parts[3].is_some();
            let has_derivatives = is_any && !(lacks(1) || lacks(3) || request.is_probe);
            let mut join = |rows: usize, residuals: usize, width: usize| {
                let mut all = self.parts[rows].take().unwrap_or_else(|| vec![f64::NAN; m * width]);
                all.extend(self.parts[residuals].take().unwrap_or_default());
                all.resize((m + k) * width, f64::NAN);
                all
            };
            let (c, jac) = (join(2, 0, 1), has_derivatives.then(|| join(3, 1, n)));
            self.parts = [None, None, Some(c), jac, None];
        }
        self.view().check(request, settings.response_level).map_err(raise)
    }

    /// The objective of a fit is summed from its residuals.
    pub fn sample(&self, is_fit: bool) -> Sample {
        let half_sum = |residuals: &Vec<f64>| residuals.iter().map(|r| 0.5 * r * r).sum();
        let f = if is_fit { self.parts[0].as_ref().map(half_sum) } else { self.view().f };
        Sample::of(Response { f, ..self.view() })
    }

    pub fn hessian(&self) -> Option<&[f64]> {
        self.parts[4].as_deref()
    }

    pub fn view(&self) -> Response<'_> {
        let [f, grad, c, jac, _] = self.parts.each_ref().map(Option::as_deref);
        Response { f: f.map(|f| f[0]), grad, c, jac, single_precision: self.single_precision }
    }
}

/// A response that no request asked for. What it lacks is left out.
pub struct Sample {
    /// The objective and then `c`, and their derivatives by rows.
    pub values: Vec<f64>,
    pub derivatives: Vec<f64>,
}

impl Sample {
    pub fn of(Response { f, grad, c, jac, .. }: Response) -> Self {
        let values = [f.as_slice(), c.unwrap_or_default()].concat();
        Self { values, derivatives: [grad, jac].map(Option::unwrap_or_default).concat() }
    }
}
