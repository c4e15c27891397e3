//! Answering requests by calling a compiled function, with no need of the GIL.

use std::ffi::{c_int, c_void};

use pyo3::prelude::*;
use revsqp::{Response, Solver};

use crate::arrays::vector;
use crate::stepping::Observer;
use crate::{raise, unraisable};

/// The one C signature, which `docs/many-solves.md` documents.
type Signature = unsafe extern "C" fn(
    n: c_int,
    m: c_int,
    x: *const f64,
    params: *const c_void,
    derivatives: c_int,
    f: *mut f64,
    grad: *mut f64,
    c: *mut f64,
    jac: *mut f64,
) -> c_int;

/// Numbers that we hold for the function, or the address of something that the user holds.
pub enum Params {
    Numbers(Vec<f64>),
    Address(usize),
}

impl Params {
    pub fn read(params: &Bound<PyAny>) -> PyResult<Self> {
        if params.is_exact_instance_of::<pyo3::types::PyInt>() {
            params.extract().map(Self::Address)
        } else {
            vector(params, &"args").map(Self::Numbers)
        }
    }

    fn pointer(&self) -> *const c_void {
        match self {
            Self::Numbers(numbers) => numbers.as_ptr().cast(),
            Self::Address(address) => *address as *const c_void,
        }
    }
}

#[derive(Clone, Copy)]
pub struct Native {
    function: Signature,
    has_derivatives: bool,
}

impl Native {
    pub fn new(address: std::num::NonZeroUsize, has_derivatives: bool) -> Self {
        // SAFETY: the address is not null. Python has checked the declared signature of the
        // function, and keeps it alive for as long as the problem.
        let function = unsafe { std::mem::transmute::<usize, Signature>(address.get()) };
        Self { function, has_derivatives }
    }

    /// Runs a solve to its end, or until `interrupt` says to stop.
    pub fn drive(
        self,
        solver: &mut Solver,
        params: &Params,
        observer: &mut Observer,
        interrupt: &mut dyn FnMut() -> bool,
    ) -> PyResult<()> {
        let (n, m) = (solver.problem().variables(), solver.problem().nonlinear_rows());
        let level = solver.settings().derivative_level;
        // An element left alone is zero where all are promised, and otherwise is to be estimated.
        let blank = |bit: usize| if level & bit != 0 { 0.0 } else { f64::NAN };
        let mut storage = vec![0.0; 2 * n + m + m * n];
        let (x, outputs) = storage.split_at_mut(n);
        let (grad, outputs) = outputs.split_at_mut(n);
        let (c, jac) = outputs.split_at_mut(m);
        solver.step_interruptible(Response::default(), interrupt).map_err(raise)?;
        while let Some(request) = solver.request() {
            let derivatives = self.has_derivatives && !request.is_probe;
            let mut f = f64::NAN;
            x.copy_from_slice(request.x);
            c.fill(f64::NAN);
            if derivatives {
                grad.fill(blank(1));
                jac.fill(blank(2));
            }
            // SAFETY: each pointer is to as many numbers as the documented signature says.
            let (code, has_raised) = unraisable::watch(|| unsafe {
                let (x, params) = (x.as_ptr(), params.pointer());
                let (grad, c, jac) = (grad.as_mut_ptr(), c.as_mut_ptr(), jac.as_mut_ptr());
                (self.function)(
                    n as c_int,
                    m as c_int,
                    x,
                    params,
                    derivatives.into(),
                    &mut f,
                    grad,
                    c,
                    jac,
                )
            });
            if code < 0 || interrupt() {
                solver.stop();
                break;
            }
            if code > 0 || has_raised {
                f = f64::NAN;
                c.fill(f64::NAN);
            }
            if !derivatives && !request.is_probe {
                // Saying so now saves a request for derivatives at the same point.
                grad.fill(f64::NAN);
                jac.fill(f64::NAN);
            }
            let response = Response {
                f: Some(f),
                grad: Some(grad),
                c: Some(c),
                jac: Some(jac),
                single_precision: false,
            };
            solver.step_interruptible(response, interrupt).map_err(raise)?;
            observer.notify(solver)?;
        }
        observer.notify(solver)
    }
}
