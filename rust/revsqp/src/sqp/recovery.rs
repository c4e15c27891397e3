//! What to try when the iteration stalls.

use serde::{Deserialize, Serialize};

use super::Context;
use super::feasibility::Feasibility;
use super::iterates::Iterates;
use super::model::Model;
use super::next::{Next, Purpose, Then};
use super::progress::{IDLE_STEPS, Progress};
use super::search::Search;
use super::termination::Measures;
use crate::evaluation::Point;
use crate::options::Settings;
use crate::status::Failure;

/// The share of the violation that restoration leaves, after a stall.
const AFTER_STALL: f64 = 0.1;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Recovery {
    /// The objective at the last stall, and the remedies tried since it last fell.
    last_stall: Option<f64>,
    remedies: usize,
    /// The iteration at which the intervals were last chosen for central differences.
    last_refinement: Option<usize>,
}

impl Recovery {
    /// No step along the QP's direction improves the merit function.
    pub fn diagnose(
        &self,
        iterates: &Iterates,
        measures: &Measures,
        progress: &mut Progress,
        cx: &mut Context,
    ) -> Next {
        cx.journal.note_no_step();
        progress.end_idling();
        if !measures.is_clearly_infeasible() && self.can_refine(iterates) {
            return Next::Refine;
        }
        match measures.certify_stall(progress.is_exhausted(), cx.settings.into()) {
            Some(certificate) => Next::Succeed(certificate),
            None if measures.is_feasible => Next::Remedy,
            None => Next::Infeasible { share: AFTER_STALL },
        }
    }

    /// The subproblem has no solution.
    pub fn without_direction(
        &self,
        iterates: &mut Iterates,
        model: &Model,
        feasibility: &Feasibility,
        progress: &mut Progress,
        cx: &Context,
    ) -> Next {
        progress.miss_newton_step();
        iterates.note_best(&model.qp.states, model.multipliers(), cx);
        let is_feasible = feasibility.holds(&iterates.here, cx.problem, cx.settings);
        if is_feasible { Next::Remedy } else { Next::Restore }
    }

    /// At a feasible point, the next remedy that has not failed at this level of the objective.
    pub fn remedy(&mut self, here: &Point, met_undefined: bool, settings: &Settings) -> Next {
        let margin = 10.0 * settings.function_precision * here.f().abs();
        if self.last_stall.is_none_or(|last| here.f() < last - margin) {
            (self.last_stall, self.remedies) = (Some(here.f()), 0);
        }
        self.remedies += 1;
        match self.remedies {
            1 | 3 => Next::Curvature,
            2 => Next::Relax(Then::ForgetAndIterate),
            _ if met_undefined => Next::Fail(Failure::UndefinedAhead),
            _ => Next::Fail(Failure::NoProgress),
        }
    }

    /// Resets the Hessian, the multipliers and the penalties.
    pub fn forget(
        &mut self,
        then: Then,
        model: &mut Model,
        search: &mut Search,
        progress: &mut Progress,
        here: &Point,
        cx: &mut Context,
    ) -> Next {
        search.forget();
        model.guess_hessian(here, cx.settings);
        progress.forget();
        cx.journal.note_new_hessian();
        if then == Then::Escape {
            // A distant point goes back to forward differences.
            self.last_refinement = None;
        }
        then.into()
    }

    /// Whether the differences are forward ones, or their intervals were chosen some way back.
    pub fn can_refine(&self, iterates: &Iterates) -> bool {
        let is_stale = |then: usize| iterates.count() > then + 2 * IDLE_STEPS;
        iterates.here.is_estimated() && self.last_refinement.is_none_or(is_stale)
    }

    pub fn refine(&mut self, iterates: &mut Iterates) -> Next {
        self.last_refinement = Some(iterates.count());
        iterates.trial.copy_from(&iterates.here);
        Next::Evaluate(Purpose::Refinement)
    }
}
