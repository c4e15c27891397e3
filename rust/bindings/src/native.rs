//! Answering requests by calling a native function, with no need of the GIL.

use std::ffi::{c_int, c_void};
use std::mem::transmute;
use std::num::NonZeroUsize;

use pyo3::prelude::*;
use revsqp::{Request, Response, Solver};

use crate::arrays::vector;
use crate::errors::raise;
use crate::exchange::Sample;
use crate::stepping::{Observer, decline_derivatives};
use crate::unraisable;

/// The C signatures, which `docs/many-solves.md` documents.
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
type HessianSignature = unsafe extern "C" fn(
    n: c_int,
    m: c_int,
    x: *const f64,
    params: *const c_void,
    multipliers: *const f64,
    hess: *mut f64,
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

    pub fn numbers(&self) -> &[f64] {
        if let Self::Numbers(numbers) = self { numbers } else { &[] }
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
    hessian: Option<HessianSignature>,
    has_derivatives: bool,
}

/// What the function reads and writes.
struct Buffers<'a> {
    x: &'a mut [f64],
    f: f64,
    grad: &'a mut [f64],
    c: &'a mut [f64],
    jac: &'a mut [f64],
    /// Nothing has been written in them yet.
    are_zero: bool,
}

impl<'a> Buffers<'a> {
    fn new(n: usize, m: usize, storage: &'a mut Vec<f64>) -> Self {
        *storage = vec![0.0; 2 * n + m + m * n];
        let (x, outputs) = storage.split_at_mut(n);
        let (grad, outputs) = outputs.split_at_mut(n);
        let (c, jac) = outputs.split_at_mut(m);
        Self { x, f: 0.0, grad, c, jac, are_zero: true }
    }

    fn response(&self, has_derivatives: bool) -> Response<'_> {
        let (grad, jac) = has_derivatives.then_some((&*self.grad, &*self.jac)).unzip();
        Response { f: Some(self.f), grad, c: Some(self.c), jac, single_precision: false }
    }
}

impl Native {
    pub fn new(fun: NonZeroUsize, hess: Option<NonZeroUsize>, has_derivatives: bool) -> Self {
        // SAFETY: the addresses are not null. Python has checked the declared signatures of the
        // functions, and keeps them alive for as long as the problem.
        let (function, hessian) = unsafe {
            let hessian = hess.map(|hess| transmute::<usize, HessianSignature>(hess.get()));
            (transmute::<usize, Signature>(fun.get()), hessian)
        };
        Self { function, hessian, has_derivatives }
    }

    /// Runs a solve to its end, or until `interrupt` says to stop.
    pub fn drive(
        self,
        solver: &mut Solver,
        params: &Params,
        observer: &mut Observer,
        interrupt: &mut dyn FnMut() -> bool,
    ) -> PyResult<()> {
        let (problem, level) = (solver.problem(), solver.settings().response_level);
        let (n, m) = (problem.variables(), problem.nonlinear_rows() + problem.residuals());
        let (mut storage, mut hessian) = (Vec::new(), Vec::new());
        let mut buffers = Buffers::new(n, m, &mut storage);
        solver.step_interruptible(Response::default(), interrupt).map_err(raise)?;
        while let Some(request) = solver.request() {
            buffers.x.copy_from_slice(request.x);
            let (derivatives, need_hess) =
                (self.has_derivatives && !request.is_probe, request.need_hess);
            let code = match self.hessian.filter(|_| need_hess) {
                Some(function) => call_hessian(function, &request, params, &mut hessian),
                None => self.call(&mut buffers, params, derivatives, level),
            }?;
            if code < 0 || interrupt() {
                solver.stop();
                break;
            }
            if need_hess {
                solver.supply_hessian(&hessian).map_err(raise)?;
            }
            solver.step_interruptible(buffers.response(derivatives), interrupt).map_err(raise)?;
            if !self.has_derivatives {
                decline_derivatives(solver, interrupt).map_err(raise)?;
            }
            observer.notify(solver)?;
        }
        observer.notify(solver)
    }

    /// Everything at `x`, outside a solve. The derivatives, if wanted, must be complete.
    pub fn sample(
        self,
        x: &[f64],
        m: usize,
        params: &Params,
        derivatives: bool,
    ) -> PyResult<Sample> {
        let mut storage = Vec::new();
        let mut buffers = Buffers::new(x.len(), m, &mut storage);
        buffers.x.copy_from_slice(x);
        self.call(&mut buffers, params, derivatives, 3)?;
        Ok(Sample::of(buffers.response(derivatives)))
    }

    fn call(
        self,
        buffers: &mut Buffers,
        params: &Params,
        derivatives: bool,
        level: usize,
    ) -> PyResult<c_int> {
        let Buffers { x, f, grad, c, jac, are_zero } = buffers;
        let are_zero = std::mem::take(are_zero);
        // An element left alone is zero where all are promised, and otherwise is to be estimated.
        let blank = |out: &mut [f64], bit: usize| match level & bit {
            0 => out.fill(f64::NAN),
            _ if are_zero => {}
            _ => erase(out),
        };
        *f = f64::NAN;
        c.fill(f64::NAN);
        if derivatives {
            blank(grad, 1);
            blank(jac, 2);
        }
        let (n, m) = (x.len() as c_int, c.len() as c_int);
        // SAFETY: each pointer is to as many numbers as the documented signature says.
        let (code, has_raised) = unraisable::watch(|| unsafe {
            let (grad, c, jac) = (grad.as_mut_ptr(), c.as_mut_ptr(), jac.as_mut_ptr());
            (self.function)(n, m, x.as_ptr(), params.pointer(), derivatives.into(), f, grad, c, jac)
        })?;
        if code > 0 || has_raised {
            *f = f64::NAN;
            c.fill(f64::NAN);
        }
        Ok(code)
    }
}

fn call_hessian(
    function: HessianSignature,
    Request { x, multipliers, .. }: &Request,
    params: &Params,
    out: &mut Vec<f64>,
) -> PyResult<c_int> {
    erase(out);
    out.resize(x.len() * x.len(), 0.0);
    let (n, m) = (x.len() as c_int, multipliers.len() as c_int);
    // SAFETY: as above. The signature says that `x` and `multipliers` are only read.
    let (code, has_raised) = unraisable::watch(|| unsafe {
        function(n, m, x.as_ptr(), params.pointer(), multipliers.as_ptr(), out.as_mut_ptr())
    })?;
    if code > 0 || has_raised {
        out.fill(f64::NAN);
    }
    Ok(code)
}

/// Zeroes a matrix. Most of a large one is usually zero still, and reading costs less than writing.
fn erase(matrix: &mut [f64]) {
    let (blocks, rest) = matrix.as_chunks_mut::<32>();
    for block in blocks {
        if block.iter().fold(0, |any, value| any | value.to_bits()) != 0 {
            *block = [0.0; 32];
        }
    }
    rest.fill(0.0);
}
