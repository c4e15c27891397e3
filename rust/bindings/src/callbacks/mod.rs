//! Answering requests by calling the user's Python functions, never twice at one point.

mod derivatives;
mod outputs;

use std::cell::Cell;
use std::ops::Range;

use numpy::PyArray1;
use pyo3::prelude::*;
use pyo3::sync::PyOnceLock;
use pyo3::types::{PyList, PyTuple};
use revsqp::{Request, Response, Solver};

use self::outputs::{advise, unpack};
use crate::arrays::{argument, with_values};
use crate::errors::{invalid, raise};
use crate::exchange::Sample;
use crate::functions::Functions;
use crate::input::Constraint;
use crate::stepping::{Observer, step};

/// A point for a worker, and which slots are needed there.
#[derive(IntoPyObject)]
struct Task<'py> {
    x: Bound<'py, PyArray1<f64>>,
    slots: Vec<bool>,
}

/// What is known at the last point. Slot 0 is the objective and slot `k + 1` is constraint `k`.
pub struct Evaluator<'a, 'py> {
    functions: &'a Functions,
    args: &'a Bound<'py, PyTuple>,
    x: Vec<f64>,
    /// For each slot, whether its values and whether its derivatives are known.
    known: Vec<[bool; 2]>,
    /// Of each constraint, of any that `fun` computes, and last of any residuals.
    rows: Vec<Range<usize>>,
    f: f64,
    grad: Vec<f64>,
    c: Vec<f64>,
    jac: Vec<f64>,
    is_single: bool,
    /// What the slots have already returned at this point.
    ready: Option<Bound<'py, PyAny>>,
    /// Evaluates a round of differences at once.
    pub workers: Option<Bound<'py, PyAny>>,
    /// A `ComplexSteps` of the Python package.
    pub complex_steps: Option<Bound<'py, PyAny>>,
    /// The array that the last call was given.
    spare: Cell<Option<Bound<'py, PyAny>>>,
}

impl<'a, 'py> Evaluator<'a, 'py> {
    pub fn new(functions: &'a Functions, args: &'a Bound<'py, PyTuple>, n: usize) -> Self {
        Self {
            functions,
            args,
            x: vec![f64::NAN; n],
            known: vec![[false; 2]; functions.constraints.len() + 1],
            rows: Vec::new(),
            f: f64::NAN,
            grad: vec![f64::NAN; n],
            c: Vec::new(),
            jac: Vec::new(),
            is_single: false,
            ready: None,
            workers: None,
            complex_steps: None,
            spare: Cell::new(None),
        }
    }

    pub fn py(&self) -> Python<'py> {
        self.args.py()
    }

    pub fn set_sizes(&mut self, sizes: &[usize]) {
        let mut m = 0;
        self.rows.clear();
        for size in sizes {
            self.rows.push(m..m + size);
            m += size;
        }
        self.c.resize(m, f64::NAN);
        self.jac.resize(m * self.x.len(), f64::NAN);
    }

    /// Calls the constraints and any residuals at `x` to learn their sizes, and keeps what they return.
    pub fn discover_sizes(&mut self, x: &[f64], sizes: &mut [usize]) -> PyResult<()> {
        self.move_to(x);
        let first =
            self.functions.is_fit.then(|| self.call(&self.functions.fun, None)).transpose()?;
        if let Some((output, size)) = first.as_ref().zip(sizes.last_mut()) {
            let (residuals, name) = (self.split(output)?.0, &"the value of fun");
            *size = with_values(&residuals, name, |numbers| Ok(numbers.as_vector(name)?.len()))
                .map_err(|error| advise(error, output, true))?;
            if *size == 0 {
                return Err(invalid("fun returned no residuals".into()));
            }
        }
        // A later function could overwrite the arrays that one has returned.
        let first = match first {
            Some(output) if !self.functions.constraints.is_empty() => {
                Some(self.py().import("copy")?.call_method1("deepcopy", (output,))?)
            }
            first => first,
        };
        let ready = PyList::new(self.py(), [first])?;
        for (k, constraint) in self.functions.constraints.iter().enumerate() {
            let name = format_args!("the value of {}", constraint.source);
            let output = self.call(&constraint.fun, constraint.args.as_ref())?;
            let (values, is_single) = with_values(&output, &name, |numbers| {
                Ok((numbers.as_vector(&name)?.to_vec(), numbers.is_single))
            })?;
            self.is_single |= is_single;
            if sizes[k] == 1 {
                sizes[k] = values.len();
            }
            ready.append(PyArray1::from_vec(ready.py(), values))?;
        }
        self.ready = Some(ready.into_any());
        Ok(())
    }

    /// Answers requests until the solve ends.
    pub fn drive(&mut self, solver: &mut Solver, observer: &mut Observer) -> PyResult<()> {
        let mut prefetched = Vec::new();
        while let Some(request) = solver.request() {
            if let Some(workers) =
                self.workers.as_ref().filter(|_| request.is_probe && prefetched.is_empty())
            {
                prefetched = self.prefetch(solver, workers)?;
            }
            self.move_to(request.x);
            self.ready = prefetched.pop().or(self.ready.take());
            self.evaluate(&|this: &Self, slot, order| this.needs(&request, slot, order))?;
            if request.need_hess {
                let hessian = self.hessian(request.multipliers)?;
                solver.supply_hessian(&hessian).map_err(raise)?;
            }
            step(self.py(), solver, self.response())?;
            observer.notify(solver)?;
            self.py().check_signals()?;
        }
        Ok(())
    }

    /// The outputs at each point of the round, last first. Nothing if it has only one point.
    fn prefetch(
        &self,
        solver: &Solver,
        workers: &Bound<'py, PyAny>,
    ) -> PyResult<Vec<Bound<'py, PyAny>>> {
        let mut tasks = Vec::new();
        solver.for_each_request(|request| {
            let slots: Vec<bool> =
                (0..self.known.len()).map(|slot| self.needs(&request, slot, 0)).collect();
            tasks.push(Task { x: PyArray1::from_slice(workers.py(), request.x), slots });
        });
        if tasks.len() < 2 {
            return Ok(Vec::new());
        }
        let mut outputs: Vec<Bound<PyAny>> = workers.call1((tasks,))?.extract()?;
        outputs.reverse();
        Ok(outputs)
    }

    fn move_to(&mut self, x: &[f64]) {
        if self.x != x {
            self.x.copy_from_slice(x);
            self.known.fill([false; 2]);
            self.ready = None;
        }
    }

    /// Whether the request needs the values (`order` 0) or the derivatives (1) of a slot.
    fn needs(&self, request: &Request, slot: usize, order: usize) -> bool {
        let objective = [request.need_f, request.need_grad][order];
        let block = |k: usize| {
            [request.need_c, request.need_jac][order]
                && request.rows[self.rows[k].clone()].contains(&true)
        };
        match slot {
            0 => objective || (self.functions.constraints.len()..self.rows.len()).any(block),
            _ => block(slot - 1),
        }
    }

    fn evaluate(&mut self, needs: &dyn Fn(&Self, usize, usize) -> bool) -> PyResult<()> {
        for order in 0..2 {
            for slot in 0..self.known.len() {
                if !self.known[slot][order] && needs(self, slot, order) {
                    match (slot, order) {
                        (0, 0) => self.call_objective()?,
                        (0, _) => self.call_gradient()?,
                        _ => self.call_constraint(slot - 1, order)?,
                    }
                    self.known[slot][order] = true;
                }
            }
        }
        Ok(())
    }

    /// Everything at `x`, outside a solve.
    pub fn sample(&mut self, x: &[f64], with_derivatives: bool) -> PyResult<Sample> {
        self.move_to(x);
        self.evaluate(&|_: &Self, _, order| order == 0 || with_derivatives)?;
        Ok(Sample::of(self.response()))
    }

    fn response(&self) -> Response<'_> {
        let has_gradient = self.known[0][1];
        let has_jacobian = self.known[1..].iter().all(|known| known[1])
            && (has_gradient || self.rows.len() == self.functions.constraints.len());
        Response {
            f: Some(self.f),
            grad: has_gradient.then_some(&self.grad),
            c: Some(&self.c),
            jac: has_jacobian.then_some(&self.jac),
            single_precision: self.is_single,
        }
    }

    fn call(
        &self,
        function: &Py<PyAny>,
        args: Option<&Py<PyTuple>>,
    ) -> PyResult<Bound<'py, PyAny>> {
        if !self.functions.is_vectorized {
            return self.call_with(function, None, args);
        }
        let py = self.py();
        let (x, args) =
            (PyArray1::from_slice(py, &self.x), args.map_or(self.args, |args| args.bind(py)));
        static AT_POINT: PyOnceLock<Py<PyAny>> = PyOnceLock::new();
        AT_POINT.import(py, "revsqp._input.vectorized", "at_point")?.call1((function, x, args))
    }

    /// `multipliers` come between `x` and the arguments.
    fn call_with(
        &self,
        function: &Py<PyAny>,
        multipliers: Option<&[f64]>,
        args: Option<&Py<PyTuple>>,
    ) -> PyResult<Bound<'py, PyAny>> {
        let py = self.py();
        let x = argument(py, self.spare.take(), &self.x);
        let args = args.map_or(self.args, |args| args.bind(py));
        let output = if args.is_empty() && multipliers.is_none() {
            function.bind(py).call1((&x,))
        } else {
            let multipliers = multipliers.map(|v| PyArray1::from_slice(py, v).into_any());
            let all: Vec<_> = [x.clone()].into_iter().chain(multipliers).chain(args).collect();
            function.bind(py).call1(PyTuple::new(py, all)?)
        };
        self.spare.set(Some(x));
        output
    }

    fn values_of(
        &self,
        slot: usize,
        fun: &Py<PyAny>,
        args: Option<&Py<PyTuple>>,
    ) -> PyResult<Bound<'py, PyAny>> {
        match self.ready.as_ref().map(|ready| ready.get_item(slot)).transpose()? {
            Some(output) if !output.is_none() => Ok(output),
            _ => self.call(fun, args),
        }
    }

    /// The value in what `fun` returned, and the whole of that if it is a tuple.
    fn split(
        &self,
        output: &Bound<'py, PyAny>,
    ) -> PyResult<(Bound<'py, PyAny>, Option<Bound<'py, PyTuple>>)> {
        let parts = match (self.functions.is_combined, self.functions.returns_derivatives) {
            (false, false) => return Ok((output.clone(), None)),
            (false, true) => unpack(output, "with jac=True, fun", "(f, grad)")?,
            (true, false) => unpack(output, "with nonlinear_bounds, fun", "(f, c)")?,
            (true, true) => {
                unpack(output, "with nonlinear_bounds and jac=True, fun", "(f, c, grad, jac)")?
            }
        };
        Ok((parts.get_item(0)?, Some(parts)))
    }

    fn call_objective(&mut self) -> PyResult<()> {
        let (value, parts) = self.split(&self.values_of(0, &self.functions.fun, None)?)?;
        self.read_objective(&value)?;
        let (is_combined, Some(parts)) = (self.functions.is_combined, parts) else { return Ok(()) };
        if is_combined {
            let block = self.functions.constraints.len();
            self.read_rows(&parts.get_item(1)?, &"the c from fun", block, 0)?;
        }
        if self.functions.returns_derivatives {
            self.read_derivatives(&parts, 1 + usize::from(is_combined))?;
            self.known[0][1] = true;
        }
        Ok(())
    }

    fn call_gradient(&mut self) -> PyResult<()> {
        match &self.functions.jac {
            Some(jac) if self.functions.is_combined => {
                let parts =
                    unpack(&self.call(jac, None)?, "with nonlinear_bounds, jac", "(grad, jac)")?;
                self.read_derivatives(&parts, 0)
            }
            Some(jac) => self.read_gradient(&self.call(jac, None)?, "the value of jac"),
            None if self.functions.returns_derivatives => self.call_objective(),
            None => match self.complex_derivatives(0)? {
                Some(parts) => self.read_derivatives(parts.cast()?, 0),
                None => Ok(()),
            },
        }
    }

    fn call_constraint(&mut self, k: usize, order: usize) -> PyResult<()> {
        let Constraint { fun, jac, args, source, .. } = &self.functions.constraints[k];
        match (order, jac) {
            (0, _) => {
                let output = self.values_of(k + 1, fun, args.as_ref())?;
                self.read_rows(&output, &format_args!("the value of {source}"), k, 0)
            }
            (_, Some(jac)) => {
                let output = self.call(jac, args.as_ref())?;
                self.read_rows(&output, &format_args!("the Jacobian of {source}"), k, 1)
            }
            (_, None) => match self.complex_derivatives(k + 1)? {
                Some(parts) => self.read_rows(&parts.get_item(0)?, &source, k, 1),
                None => Ok(()),
            },
        }
    }
}
