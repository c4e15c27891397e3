//! Answering requests by calling the user's Python functions, never twice at one point.

use std::cell::Cell;
use std::fmt::Display;
use std::ops::Range;

use numpy::PyArray1;
use pyo3::exceptions::{PyTypeError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::{PyList, PyTuple};
use revsqp::{Request, Response, Solver};

use crate::arrays::{argument, fill, fill_values, with_values};
use crate::input::Constraint;
use crate::stepping::{Observer, step};

pub struct Functions {
    pub fun: Py<PyAny>,
    pub jac: Option<Py<PyAny>>,
    /// `fun` returns its derivatives too.
    pub returns_derivatives: bool,
    /// `fun` and `jac` cover a last block of constraints too.
    pub is_combined: bool,
    pub constraints: Vec<Constraint>,
}

impl Functions {
    /// Every Python object that these refer to.
    pub fn objects(&self) -> impl Iterator<Item = &Py<PyAny>> {
        let parts = self.constraints.iter().flat_map(|Constraint { fun, jac, args, .. }| {
            [Some(fun), jac.as_ref(), args.as_ref().map(Py::as_any)]
        });
        parts.chain([Some(&self.fun), self.jac.as_ref()]).flatten()
    }

    pub fn has_gradient(&self) -> bool {
        self.returns_derivatives || self.jac.is_some()
    }

    pub fn derivative_level(&self) -> usize {
        let has_jacobian = self.constraints.iter().all(|constraint| constraint.jac.is_some())
            && (self.has_gradient() || !self.is_combined);
        usize::from(self.has_gradient()) + 2 * usize::from(has_jacobian)
    }
}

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
    rows: Vec<Range<usize>>,
    f: f64,
    grad: Vec<f64>,
    c: Vec<f64>,
    jac: Vec<f64>,
    is_single: bool,
    /// What the slots have already returned at this point.
    ready: Option<Bound<'py, PyAny>>,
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
            spare: Cell::new(None),
        }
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

    /// Calls the constraints at `x` to learn their sizes, and keeps what they return.
    pub fn discover_sizes(&mut self, x: &[f64], sizes: &mut [usize]) -> PyResult<()> {
        self.move_to(x);
        let ready = PyList::new(self.args.py(), [None::<bool>])?;
        for (k, constraint) in self.functions.constraints.iter().enumerate() {
            let name = format_args!("the value of {}", constraint.source);
            let output = self.call(&constraint.fun, constraint.args.as_ref())?;
            // A later function could overwrite the array that this one returned.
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

    /// Answers requests until the solve ends. `workers` evaluates a round of differences at once.
    pub fn drive(
        &mut self,
        solver: &mut Solver,
        observer: &mut Observer,
        workers: Option<&Bound<'py, PyAny>>,
    ) -> PyResult<()> {
        let mut prefetched = Vec::new();
        while let Some(request) = solver.request() {
            if let Some(workers) = workers.filter(|_| request.is_probe && prefetched.is_empty()) {
                prefetched = self.prefetch(solver, workers)?;
            }
            self.move_to(request.x);
            self.ready = prefetched.pop().or(self.ready.take());
            self.evaluate(&request)?;
            step(self.args.py(), solver, self.response())?;
            observer.notify(solver)?;
            self.args.py().check_signals()?;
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
            0 => objective || (self.functions.is_combined && block(self.rows.len() - 1)),
            _ => block(slot - 1),
        }
    }

    fn evaluate(&mut self, request: &Request) -> PyResult<()> {
        for order in 0..2 {
            for slot in 0..self.known.len() {
                if !self.known[slot][order] && self.needs(request, slot, order) {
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

    fn response(&self) -> Response<'_> {
        let has_gradient = self.known[0][1];
        let has_jacobian = self.known[1..].iter().all(|known| known[1])
            && (has_gradient || !self.functions.is_combined);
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
        let py = self.args.py();
        let x = argument(py, self.spare.take(), &self.x);
        let args = args.map_or(self.args, |args| args.bind(py));
        let output = if args.is_empty() {
            function.bind(py).call1((&x,))
        } else {
            let all: Vec<_> = [x.clone()].into_iter().chain(args).collect();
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

    fn call_objective(&mut self) -> PyResult<()> {
        let output = self.values_of(0, &self.functions.fun, None)?;
        let (is_combined, last) = (self.functions.is_combined, self.rows.len().saturating_sub(1));
        let parts = match (is_combined, self.functions.returns_derivatives) {
            (false, false) => return self.read_objective(&output),
            (false, true) => unpack(&output, "with jac=True, fun", "(f, grad)")?,
            (true, false) => unpack(&output, "with nonlinear_bounds, fun", "(f, c)")?,
            (true, true) => {
                unpack(&output, "with nonlinear_bounds and jac=True, fun", "(f, c, grad, jac)")?
            }
        };
        self.read_objective(&parts.get_item(0)?)?;
        if is_combined {
            self.read_rows(&parts.get_item(1)?, &"the c from fun", last, 0)?;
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
            Some(jac) => fill(&self.call(jac, None)?, &"the value of jac", 1, &mut self.grad),
            None if self.functions.returns_derivatives => self.call_objective(),
            None => Ok(()),
        }
    }

    fn call_constraint(&mut self, k: usize, order: usize) -> PyResult<()> {
        let Constraint { fun, jac, args, source } = &self.functions.constraints[k];
        match (order, jac) {
            (0, _) => {
                let output = self.values_of(k + 1, fun, args.as_ref())?;
                self.read_rows(&output, &format_args!("the value of {source}"), k, 0)
            }
            (_, Some(jac)) => {
                let output = self.call(jac, args.as_ref())?;
                self.read_rows(&output, &format_args!("the Jacobian of {source}"), k, 1)
            }
            (_, None) => Ok(()),
        }
    }

    fn read_objective(&mut self, output: &Bound<PyAny>) -> PyResult<()> {
        let f = std::slice::from_mut(&mut self.f);
        self.is_single |=
            fill_values(output, &"the value of fun", f).map_err(|error| advise(error, output))?;
        Ok(())
    }

    fn read_derivatives(&mut self, parts: &Bound<PyTuple>, first: usize) -> PyResult<()> {
        fill(&parts.get_item(first)?, &"the gradient of fun", 1, &mut self.grad)?;
        if self.functions.is_combined {
            self.read_rows(
                &parts.get_item(first + 1)?,
                &"the Jacobian of c",
                self.rows.len() - 1,
                1,
            )?;
        }
        Ok(())
    }

    fn read_rows(
        &mut self,
        output: &Bound<PyAny>,
        name: &dyn Display,
        k: usize,
        order: usize,
    ) -> PyResult<()> {
        let (rows, n) = (self.rows[k].clone(), self.x.len());
        if order == 0 {
            self.is_single |= fill_values(output, name, &mut self.c[rows])?;
        } else {
            fill(output, name, rows.len(), &mut self.jac[rows.start * n..rows.end * n])?;
        }
        Ok(())
    }
}

/// The output as a tuple with as many items as `form` names.
fn unpack<'py>(output: &Bound<'py, PyAny>, who: &str, form: &str) -> PyResult<Bound<'py, PyTuple>> {
    let parts = match output.cast::<PyList>() {
        Ok(list) => Some(list.to_tuple()),
        Err(_) => output.cast::<PyTuple>().ok().cloned(),
    };
    let parts = parts.filter(|parts| parts.len() == form.split(',').count());
    parts.ok_or_else(|| PyTypeError::new_err(format!("{who} must return {form}")))
}

/// Adds the likely slip to an error about the value of the objective.
#[cold]
fn advise(error: PyErr, output: &Bound<PyAny>) -> PyErr {
    let advice = match output.len() {
        Ok(2) if output.is_instance_of::<PyTuple>() => "if fun returns (f, grad), pass jac=True",
        Ok(2..) if error.is_instance_of::<PyValueError>(output.py()) => "is a sum missing?",
        _ => return error,
    };
    PyErr::from_type(error.get_type(output.py()), format!("{}: {advice}", error.value(output.py())))
}
