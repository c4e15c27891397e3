//! What one solve of a prepared problem has of its own: bounds and a warm start.

use std::sync::Arc;

use pyo3::prelude::*;
use revsqp::{Options, Problem, Solver, State, WarmStart, Workspace};

use crate::arrays::{copy, vector, with_matrix, with_numbers};
use crate::errors::{invalid, raise};
use crate::input;
use crate::layout::Limits;
use crate::solution::Solution;

/// A `revsqp.WarmStart`: states for the variables and rows, and multipliers for the rows.
#[derive(FromPyObject)]
pub struct GivenWarmStart<'py> {
    states: Option<Bound<'py, PyAny>>,
    multipliers: Option<Bound<'py, PyAny>>,
    /// Or the solution of an earlier solve, which then stands in for any part that is `None`.
    hessian_factor: Option<Bound<'py, PyAny>>,
}

/// The same as numbers, with the rows still in the user's order.
pub struct UsersWarmStart {
    states: Option<Vec<f64>>,
    multipliers: Option<Vec<f64>>,
    hessian_factor: Vec<f64>,
    earlier: Option<Arc<revsqp::Solution>>,
}

/// A warm start in the engine's terms.
pub struct Warm {
    start: WarmStart,
    earlier: Option<Arc<revsqp::Solution>>,
}

impl Warm {
    /// A new solver, warm or cold.
    pub fn solver(
        warm: Option<&Self>,
        problem: Problem,
        x0: &[f64],
        options: &Options,
        workspace: &mut Workspace,
    ) -> PyResult<Solver> {
        let (start, earlier) =
            (warm.map(|warm| &warm.start), warm.and_then(|warm| warm.earlier.as_deref()));
        Solver::following(problem, x0, options, start, earlier, workspace).map_err(raise)
    }
}

impl<'py> GivenWarmStart<'py> {
    pub fn following(earlier: &Bound<'py, Solution>) -> Self {
        Self { states: None, multipliers: None, hessian_factor: Some(earlier.clone().into_any()) }
    }

    pub fn read(&self, n: usize) -> PyResult<UsersWarmStart> {
        let part = |given: &Option<Bound<PyAny>>, name: &str| {
            given.as_ref().map(|given| vector(given, &name)).transpose()
        };
        let name = &"warm_start.hessian_factor";
        let earlier = self.hessian_factor.as_ref().and_then(|given| given.cast::<Solution>().ok());
        let factor = (self.hessian_factor.as_ref().filter(|_| earlier.is_none())).map(|given| {
            with_matrix(given, name, (Some(n), n), |numbers| copy(numbers.as_matrix(name, n, n)?))
        });
        let (states, multipliers) = earlier.map(|earlier| earlier.get().working_set()).unzip();
        Ok(UsersWarmStart {
            states: part(&self.states, "warm_start.states")?.or(states),
            multipliers: part(&self.multipliers, "warm_start.multipliers")?.or(multipliers),
            hessian_factor: factor.transpose()?.unwrap_or_default(),
            earlier: earlier.map(|earlier| earlier.get().inner.clone()),
        })
    }
}

impl UsersWarmStart {
    /// `order` has the engine's number for each row.
    pub fn arrange(self, n: usize, order: &[usize]) -> PyResult<Warm> {
        let total = n + order.len();
        let (mut states, mut multipliers) = (vec![State::Free; total], vec![0.0; total]);
        for (i, code) in sized(self.states, "states", total)?.into_iter().enumerate() {
            if code.fract() != 0.0 || !(-2.0..=4.0).contains(&code) {
                let text = format!("warm_start.states[{i}] is {code}: it must be -2 to 4");
                return Err(invalid(text));
            }
            states[if i < n { i } else { n + order[i - n] }] = State::from(code as i8);
        }
        let given = sized(self.multipliers, "multipliers", order.len())?;
        for (multiplier, row) in given.into_iter().zip(order) {
            multipliers[n + row] = multiplier;
        }
        let start = WarmStart { states, multipliers, hessian_factor: self.hessian_factor };
        Ok(Warm { start, earlier: self.earlier })
    }
}

fn sized(part: Option<Vec<f64>>, name: &str, length: usize) -> PyResult<Vec<f64>> {
    match part {
        Some(part) if part.len() != length => Err(invalid(format!(
            "warm_start.{name} has shape ({},), but ({length},) is expected",
            part.len()
        ))),
        part => Ok(part.unwrap_or_default()),
    }
}

#[derive(FromPyObject)]
pub struct GivenInstance<'py> {
    pub bounds: Option<Bound<'py, PyAny>>,
    pub constraint_bounds: Option<Bound<'py, PyAny>>,
    pub warm_start: Option<GivenWarmStart<'py>>,
}

/// Whatever is `None` is the problem's.
#[derive(Default)]
pub struct Instance {
    pub bounds: Option<Limits>,
    pub row_bounds: Option<Limits>,
    pub warm: Option<UsersWarmStart>,
}

impl GivenInstance<'_> {
    pub fn read(&self, x0: &[f64], n: usize) -> PyResult<Instance> {
        let bounds = self.bounds.as_ref().filter(|given| !given.len().is_ok_and(|len| len == 0));
        Ok(Instance {
            bounds: bounds.map(|given| input::variable_bounds(Some(given), x0)).transpose()?,
            row_bounds: input::bounds(self.constraint_bounds.as_ref(), "constraint_bounds")?,
            warm: self.warm_start.as_ref().map(|given| given.read(n)).transpose()?,
        })
    }
}

/// The starts of a batch one after another, and for each solve its own data or the fault in that.
pub struct Batch {
    pub starts: Vec<f64>,
    pub instances: Vec<PyResult<Option<Box<Instance>>>>,
}

/// A `Batch` of the Python package.
#[derive(FromPyObject)]
pub struct GivenBatch<'py> {
    starts: Bound<'py, PyAny>,
    instances: Option<Bound<'py, PyAny>>,
}

impl GivenBatch<'_> {
    pub fn read(&self, n: usize) -> PyResult<Batch> {
        let count = self.starts.len()?;
        let read = |numbers: crate::arrays::Numbers| copy(numbers.as_matrix(&"x0", count, n)?);
        let starts = with_numbers(&self.starts, &"x0", read)?;
        let mut instances = Vec::with_capacity(count);
        for (k, x0) in starts.chunks(n).enumerate() {
            self.starts.py().check_signals()?;
            let given = self.instances.as_ref().map(|all| all.get_item(k)).transpose()?;
            let read = |given: Bound<PyAny>| given.extract::<GivenInstance>()?.read(x0, n);
            instances.push(given.map(|given| read(given).map(Box::new)).transpose());
        }
        Ok(Batch { starts, instances })
    }
}
