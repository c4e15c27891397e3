//! The two halves of reverse communication.

use serde::{Deserialize, Serialize};

use crate::error::{Error, check_length};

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
}

impl Pending {
    pub fn new(n: usize, m: usize) -> Self {
        Self { x: vec![0.0; n], functions: vec![false; m + 1], values: false, derivatives: false }
    }

    pub fn fits(&self, n: usize, m: usize) -> bool {
        (self.x.len(), self.functions.len()) == (n, m + 1)
    }

    pub fn view(&self, is_probe: bool) -> Request<'_> {
        let m = self.functions.len() - 1;
        let (rows, objective) = (&self.functions[..m], self.functions[m]);
        let constraints = rows.contains(&true);
        Request {
            x: &self.x,
            need_f: self.values && objective,
            need_grad: self.derivatives && objective,
            need_c: self.values && constraints,
            need_jac: self.derivatives && constraints,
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
