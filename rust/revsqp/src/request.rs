//! The two halves of reverse communication.

use serde::{Deserialize, Serialize};

use crate::error::{Error, check_length};
use crate::shape::Shape;

/// Everything that the solver needs at one point.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Request<'a> {
    /// Where to evaluate.
    pub x: &'a [f64],
    /// The objective is needed.
    pub need_f: bool,
    /// Its gradient is needed.
    pub need_grad: bool,
    /// The nonlinear constraints in `rows` are needed.
    pub need_c: bool,
    /// Their gradients are needed.
    pub need_jac: bool,
    /// The Hessian of `F - multipliers'c` is needed: see [`Solver::supply_hessian`](crate::Solver).
    pub need_hess: bool,
    /// One for each nonlinear constraint, when the Hessian is needed.
    pub multipliers: &'a [f64],
    /// Which nonlinear constraints are read. The others may hold anything.
    pub rows: &'a [bool],
    /// The point serves a difference, so derivatives given with it would be wasted.
    pub is_probe: bool,
}

/// The answer to a [`Request`]. It may hold more than was asked, which can save a request.
///
/// NaN in a derivative asks for an estimate, where Derivative Level says that some are missing.
/// Any other NaN or infinity says that the function is undefined at the point.
#[derive(Clone, Copy, Debug, Default)]
pub struct Response<'a> {
    /// The objective.
    pub f: Option<f64>,
    /// Its gradient.
    pub grad: Option<&'a [f64]>,
    /// All the nonlinear constraints.
    pub c: Option<&'a [f64]>,
    /// Their Jacobian, by rows.
    pub jac: Option<&'a [f64]>,
    /// The values were computed in 32 bits. In the first answer, this sets Function Precision.
    pub single_precision: bool,
}

/// A request that owns its data.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Pending {
    pub x: Vec<f64>,
    /// The constraints, then the objective.
    pub functions: Vec<bool>,
    pub values: bool,
    pub derivatives: bool,
    #[serde(default)]
    pub hessian: bool,
    #[serde(default)]
    pub multipliers: Vec<f64>,
    /// The last functions are residuals, and none is the objective.
    #[serde(default)]
    is_fit: bool,
}

impl Pending {
    pub fn new(shape: Shape, may_have_hessian: bool) -> Self {
        Self {
            x: vec![0.0; shape.n],
            functions: vec![false; shape.of_functions().m + 1],
            values: false,
            derivatives: false,
            hessian: false,
            multipliers: vec![0.0; if may_have_hessian { shape.m } else { 0 }],
            is_fit: shape.residuals > 0,
        }
    }

    pub fn fits(&self, shape: Shape) -> bool {
        (self.x.len(), self.functions.len()) == (shape.n, shape.of_functions().m + 1)
            && self.is_fit == (shape.residuals > 0)
            && (!self.hessian || self.multipliers.len() == shape.m)
    }

    /// For every value and first derivative at `x`.
    pub fn ask_for_all(&mut self) {
        self.functions.fill(true);
        (self.values, self.derivatives) = (true, true);
    }

    pub fn ask_for_hessian(&mut self, x: &[f64], multipliers: &[f64]) {
        self.x.copy_from_slice(x);
        self.multipliers.clear();
        self.multipliers.extend_from_slice(multipliers);
        self.functions.fill(false);
        (self.values, self.derivatives, self.hessian) = (false, false, true);
    }

    pub fn view(&self, is_probe: bool) -> Request<'_> {
        let (rows, objective) = match self.functions.split_last() {
            Some((&objective, rows)) if !self.is_fit => (rows, objective),
            _ => (&self.functions[..], false),
        };
        let constraints = rows.contains(&true);
        Request {
            x: &self.x,
            need_f: self.values && objective,
            need_grad: self.derivatives && objective,
            need_c: self.values && constraints,
            need_jac: self.derivatives && constraints,
            need_hess: self.hessian,
            multipliers: &self.multipliers,
            rows,
            is_probe,
        }
    }
}

impl Response<'_> {
    /// Checks that this answers `request`. A derivative that may be incomplete may be absent.
    pub fn check(&self, request: &Request, derivative_level: usize) -> Result<(), Error> {
        let (n, m) = (request.x.len(), request.rows.len());
        let absent = |name| Err(Error::Invalid(format!("the request needs {name}, but got none")));
        if request.need_f && self.f.is_none() {
            return absent("f");
        }
        for (name, given, length, needed) in [
            ("grad", self.grad, n, request.need_grad && derivative_level & 1 != 0),
            ("c", self.c, m, request.need_c),
            ("jac", self.jac, m * n, request.need_jac && derivative_level & 2 != 0),
        ] {
            match given {
                Some(given) => check_length(name, given.len(), length)?,
                None if needed => return absent(name),
                None => {}
            }
        }
        Ok(())
    }

    /// In a fit, the last residual stands where the objective would.
    pub(crate) fn with_last_row_apart(self, n: usize) -> Self {
        let (f, c) = self.c.and_then(<[f64]>::split_last).map(|(f, c)| (*f, c)).unzip();
        let (jac, grad) = self.jac.map(|all| all.split_at(all.len() - n)).unzip();
        Self { f, grad, c, jac, ..self }
    }

    /// Copies the values that are present: the constraints, then the objective.
    pub(crate) fn copy_values(&self, values: &mut [f64]) {
        let m = values.len() - 1;
        if let Some(c) = self.c {
            values[..m].copy_from_slice(c);
        }
        if let Some(f) = self.f {
            values[m] = f;
        }
    }
}
