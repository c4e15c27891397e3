//! The record of a major iteration.

use super::Verdict;
use super::termination::Measures;
use crate::linalg::norm;
use crate::problem::State;
use crate::records::{Detail, Flags, MajorIteration, Record};
use crate::sqp::context::Context;
use crate::sqp::iterates::Iterates;
use crate::sqp::subproblem::Subproblem;

impl Verdict {
    /// Closes the account of the present iterate, in a record if those are wanted. There is no
    /// `merit` in restoration, where nothing is measured.
    pub fn record(
        &self,
        iterates: &Iterates,
        sub: &Subproblem,
        merit: Option<f64>,
        penalty: impl FnOnce() -> f64,
        cx: &mut Context,
    ) {
        let account = cx.journal.close();
        if cx.watch.major_detail > Detail::Off {
            let (measures, merits) =
                (merit.map(|_| &self.measures), (merit.unwrap_or(0.0), penalty()));
            let record = self.major_iteration(iterates, sub, measures, merits, account, cx);
            cx.watch.records.push(Record::Major(Box::new(record)));
        }
    }

    #[cold]
    fn major_iteration(
        &self,
        iterates: &Iterates,
        sub: &Subproblem,
        measures: Option<&Measures>,
        (merit, penalty): (f64, f64),
        (step, flags, minor_iterations): (f64, Flags, usize),
        cx: &Context,
    ) -> MajorIteration {
        let (n, first) = (cx.problem.variables(), cx.problem.first_nonlinear());
        let (here, qp, detail) = (&iterates.here, &sub.qp, cx.watch.major_detail);
        let (units, objective) = (cx.evaluated.units, cx.evaluated.units.of_objective());
        let in_users = |values: &[f64]| {
            values.iter().enumerate().map(|(i, v)| v * units.of(i)).collect::<Vec<_>>()
        };
        let slopes =
            self.evidence.residual().iter().enumerate().map(|(j, r)| r * units.of_multiplier(j));
        let active = |states: &[State]| states.iter().filter(|state| state.is_active()).count();
        let residual = |(k, v): (usize, f64)| match measures {
            Some(_) => v.abs().max(sub.gap(first + k)) * units.of_function(k),
            None => v * units.of_function(k),
        };
        let residuals: Vec<f64> =
            cx.problem.violations(here.c()).enumerate().map(residual).collect();
        let [of_r, of_rz, cond_t] = sub.spreads();
        MajorIteration {
            iteration: iterates.count(),
            minor_iterations,
            step,
            evaluations: cx.evaluated.search_values,
            merit: if measures.is_some() { merit * objective } else { norm(&residuals) },
            objective: here.f() * objective,
            norm_gz: if units.is_identity() { sub.norm_gz() } else { slopes.fold(0.0, f64::hypot) },
            violation: norm(&residuals),
            nullity: n.saturating_sub(active(&qp.states)),
            bounds: active(&qp.states[..n]),
            linear: active(&qp.states[n..first]),
            nonlinear: active(&qp.states[first..]),
            penalty,
            cond_h: of_r.powi(2),
            cond_hz: of_rz.powi(2),
            cond_t,
            converged: measures.map_or([false; 3], |measures| measures.tests(cx.settings.into())),
            flags: Flags {
                infeasible: measures.is_none(),
                central: cx.evaluated.is_central,
                ..flags
            },
            x: in_users(&here.x),
            constraint_values: (detail >= Detail::Vectors)
                .then(|| in_users(&cx.problem.constraint_values(&here.x, here.c())).split_off(n)),
            diagonals: (detail >= Detail::Factors).then(|| qp.diagonals()),
        }
    }
}
