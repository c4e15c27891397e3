//! One solve of a prepared problem: its solver, and the loop that drives it.

use pyo3::prelude::*;
use revsqp::records::Detail;
use revsqp::{Problem, Response, Solver, Workspace};

use crate::callbacks::Evaluator;
use crate::detached::Detached;
use crate::errors::raise;
use crate::instance::{Instance, Warm};
use crate::layout::{Limits, rebound};
use crate::native::Params;
use crate::prepared::Prepared;
use crate::stepping::{Observer, Signals, step};

/// A solver, and the engine's number for each row.
type Ordered = (Solver, Vec<usize>);

impl Prepared {
    /// Solves with Python functions.
    pub fn run(
        &self,
        evaluator: &mut Evaluator,
        x0: &[f64],
        instance: Instance,
        observer: &mut Observer,
        workspace: &mut Workspace,
    ) -> PyResult<Ordered> {
        let (py, is_observed) = (evaluator.py(), observer.is_present());
        let (mut sizes, mut started) = (self.current_sizes(), None);
        if !self.knows_sizes() {
            let (problem, assumed) =
                (self.problem(instance.bounds.as_ref(), &sizes)?, sizes.clone());
            let mut scout = self.solver(problem, x0, None, is_observed, workspace)?;
            self.learn_sizes(py, &mut scout, evaluator, &mut sizes)?;
            let is_right = instance.warm.is_none() && sizes == assumed;
            if instance.row_bounds.is_none() && (is_right || scout.is_done()) {
                started = Some((scout, self.layout.order(&sizes)));
            } else {
                scout.recycle(workspace);
            }
        }
        let mut ordered = match started {
            Some(started) => started,
            None => {
                let mut new = self.set_up(x0, instance, &sizes, is_observed, workspace)?;
                step(py, &mut new.0, Response::default())?;
                new
            }
        };
        let solver = &mut ordered.0;
        if !solver.is_done() {
            self.functions.check_sparsity(py, &sizes, self.layout.n)?;
        }
        evaluator.set_sizes(&sizes);
        evaluator.drive(solver, observer)?;
        observer.notify(solver)?;
        Ok(ordered)
    }

    pub fn run_detached(
        &self,
        model: &Detached,
        params: &Bound<PyAny>,
        x0: &[f64],
        instance: Instance,
        observer: &mut Observer,
        workspace: &mut Workspace,
    ) -> PyResult<Ordered> {
        let (py, sizes) = (params.py(), self.current_sizes());
        let mut ordered = self.set_up(x0, instance, &sizes, observer.is_present(), workspace)?;
        let (params, mut signals) = (Params::read(params)?, Signals::default());
        let _listening = model.listen(py)?;
        let mut interrupt = || signals.is_raised();
        py.detach(|| model.drive(&mut ordered.0, &params, observer, &mut interrupt))?;
        signals.into_result().map(|()| ordered)
    }

    /// The rows of each nonlinear constraint and then any residuals, as far as they are known.
    pub fn current_sizes(&self) -> Vec<usize> {
        let mut sizes = self.sizes.get().cloned().unwrap_or_else(|| self.layout.apparent_sizes());
        sizes.extend(self.residuals.map(|count| count.max(1)));
        sizes
    }

    /// The engine's problem, with these bounds on the variables or else its own.
    pub fn problem(&self, bounds: Option<&Limits>, sizes: &[usize]) -> PyResult<Problem> {
        let (rows, residuals) = sizes.split_at(sizes.len() - usize::from(self.functions.is_fit));
        let mut problem = self.layout.problem(bounds.unwrap_or(&self.bounds), rows)?;
        if let Some(pattern) = self.functions.sparsity(rows, self.layout.n)? {
            problem = problem.with_sparsity(pattern).map_err(raise)?;
        }
        Ok(problem.with_residuals(residuals.iter().sum()))
    }

    pub fn set_up(
        &self,
        x0: &[f64],
        instance: Instance,
        sizes: &[usize],
        is_observed: bool,
        workspace: &mut Workspace,
    ) -> PyResult<Ordered> {
        let mut problem = self.problem(instance.bounds.as_ref(), sizes)?;
        let order = self.layout.order(sizes);
        if let Some(limits) = &instance.row_bounds {
            problem = rebound(problem, limits, &order)?;
        }
        let warm = instance.warm.map(|warm| warm.arrange(self.layout.n, &order)).transpose()?;
        Ok((self.solver(problem, x0, warm.as_ref(), is_observed, workspace)?, order))
    }

    pub fn solver(
        &self,
        problem: Problem,
        x0: &[f64],
        warm: Option<&Warm>,
        is_observed: bool,
        workspace: &mut Workspace,
    ) -> PyResult<Solver> {
        if warm.is_none() && !is_observed {
            return Warm::solver(None, problem, x0, &self.options, workspace);
        }
        let mut options = self.options.clone();
        if warm.is_some() {
            // The default check is for new functions, and a warm start says that these are not.
            options.is_checked = options.verify_level.is_none();
        }
        if is_observed {
            options.major_detail = options.major_detail.max(Detail::Summary);
        }
        Warm::solver(warm, problem, x0, &options, workspace)
    }

    /// The constraints may be called only at a linearly feasible point, which does not depend on
    /// their sizes. So `scout` starts a solve to find one.
    pub fn learn_sizes(
        &self,
        py: Python,
        scout: &mut Solver,
        evaluator: &mut Evaluator,
        sizes: &mut [usize],
    ) -> PyResult<()> {
        step(py, scout, Response::default())?;
        if let Some(request) = scout.request() {
            evaluator.discover_sizes(request.x, sizes)?;
            let (rows, residuals) =
                sizes.split_at_mut(sizes.len() - usize::from(self.functions.is_fit));
            self.sizes.get_or_init(|| rows.to_vec());
            if let Some(declared @ 1..) = self.residuals {
                residuals.fill(declared);
            }
        }
        Ok(())
    }

    pub fn with_workspace<T>(&self, work: impl FnOnce(&mut Workspace) -> T) -> T {
        let spare = self.workspaces.try_lock().ok().and_then(|mut pool| pool.pop());
        let mut workspace = spare.unwrap_or_default();
        let outcome = work(&mut workspace);
        if let Ok(mut pool) = self.workspaces.try_lock() {
            pool.push(workspace);
        }
        outcome
    }
}
