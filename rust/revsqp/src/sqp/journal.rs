//! The account of each major iteration. The method writes to it and never reads it.

use serde::{Deserialize, Serialize};

use super::Context;
use super::iterates::Iterates;
use super::model::Model;
use super::termination::Measures;
use crate::linalg::norm;
use crate::problem::State;
use crate::records::{Detail, Flags, MajorIteration, Record};

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Journal {
    /// The last step, what was unusual about it, and the QP iterations since the last record.
    step: f64,
    flags: Flags,
    recent_minor_iterations: usize,
    minor_iterations: usize,
}

impl Journal {
    pub fn after(minor_iterations: usize) -> Self {
        Self { minor_iterations, ..Self::default() }
    }

    pub fn minor_iterations(&self) -> usize {
        self.minor_iterations
    }

    /// The search for a first point belongs to no major iteration.
    pub fn count_first_phase(&mut self, iterations: usize) {
        self.minor_iterations += iterations;
    }

    pub fn count_minor(&mut self, iterations: usize) {
        self.minor_iterations += iterations;
        self.recent_minor_iterations += iterations;
    }

    pub fn note_step(&mut self, step: f64, is_limited: bool) {
        (self.step, self.flags.limited) = (step, is_limited);
    }

    pub fn note_no_step(&mut self) {
        self.step = 0.0;
    }

    pub fn note_update(&mut self, is_modified: bool, is_reconditioned: bool) {
        (self.flags.modified, self.flags.refactorized) = (is_modified, is_reconditioned);
    }

    pub fn note_new_hessian(&mut self) {
        self.flags.refactorized = true;
    }
}

impl Context<'_, '_> {
    /// Closes the account of the present iterate, in a record if those are wanted. There are no
    /// `measures` in restoration.
    pub(super) fn record(
        &mut self,
        iterates: &Iterates,
        model: &Model,
        measures: Option<&Measures>,
        merit: f64,
        penalty: impl FnOnce() -> f64,
    ) {
        if self.watch.major_detail > Detail::Off {
            let record = self.major_iteration(iterates, model, measures, merit, penalty());
            self.watch.records.push(Record::Major(Box::new(record)));
        }
        (self.journal.flags, self.journal.recent_minor_iterations) = (Flags::default(), 0);
    }

    #[cold]
    fn major_iteration(
        &self,
        iterates: &Iterates,
        model: &Model,
        measures: Option<&Measures>,
        merit: f64,
        penalty: f64,
    ) -> MajorIteration {
        let (n, first) = (self.problem.variables(), self.problem.first_nonlinear());
        let (here, qp, detail) = (&iterates.here, &model.qp, self.watch.major_detail);
        let (units, objective) = (self.evaluated.units, self.evaluated.units.of_objective());
        let in_users = |values: &[f64]| {
            values.iter().enumerate().map(|(i, v)| v * units.of(i)).collect::<Vec<_>>()
        };
        let slopes =
            model.evidence().residual().iter().enumerate().map(|(j, r)| r * units.of_multiplier(j));
        let active = |states: &[State]| states.iter().filter(|state| state.is_active()).count();
        let residual = |(k, v): (usize, f64)| match measures {
            Some(_) => v.abs().max(model.gap(first + k)) * units.of_function(k),
            None => v * units.of_function(k),
        };
        let residuals: Vec<f64> =
            self.problem.violations(here.c()).enumerate().map(residual).collect();
        let [of_r, of_rz, cond_t] = model.spreads();
        MajorIteration {
            iteration: iterates.count(),
            minor_iterations: self.journal.recent_minor_iterations,
            step: self.journal.step,
            evaluations: self.evaluated.search_values,
            merit: if measures.is_some() { merit * objective } else { norm(&residuals) },
            objective: here.f() * objective,
            norm_gz: if units.is_identity() {
                model.norm_gz()
            } else {
                slopes.fold(0.0, f64::hypot)
            },
            violation: norm(&residuals),
            nullity: n.saturating_sub(active(&qp.states)),
            bounds: active(&qp.states[..n]),
            linear: active(&qp.states[n..first]),
            nonlinear: active(&qp.states[first..]),
            penalty,
            cond_h: of_r.powi(2),
            cond_hz: of_rz.powi(2),
            cond_t,
            converged: measures.map_or([false; 3], |measures| measures.tests(self.settings.into())),
            flags: Flags {
                infeasible: measures.is_none(),
                central: self.evaluated.is_central,
                ..self.journal.flags
            },
            x: in_users(&here.x),
            constraint_values: (detail >= Detail::Vectors)
                .then(|| in_users(&self.problem.constraint_values(&here.x, here.c())).split_off(n)),
            diagonals: (detail >= Detail::Factors).then(|| qp.diagonals()),
        }
    }
}
