//! Measuring an iterate against the working set of the QP just solved.

use super::Verdict;
use super::termination::{Derivatives, Measures};
use crate::evaluation::Point;
use crate::linalg::{Columns, max_abs, norm};
use crate::sqp::context::Context;
use crate::sqp::feasibility::Feasibility;
use crate::sqp::iterates::Iterates;
use crate::sqp::next::{Next, Purpose};
use crate::sqp::subproblem::Subproblem;

/// A relative step this short changes only the last four digits of `x`.
const ROUNDING_STEP: f64 = 1e-12;
/// A constraint counts as met if reaching it would gain only this share of the objective's scale.
const IDLE_SLACK: f64 = 1e-11;
/// An element of the residual must have fallen to this share of its peak.
const REDUCTION: f64 = 2e-2;

impl Verdict {
    pub fn measure(
        &mut self,
        sub: &mut Subproblem,
        iterates: &mut Iterates,
        feasibility: &Feasibility,
        cx: &Context,
    ) -> Next {
        let (here, tolerances) = (&iterates.here, cx.settings.into());
        let is_feasible = feasibility.holds(here, cx);
        self.errors.iter_mut().enumerate().for_each(|(i, error)| *error = cx.error(here, i));
        loop {
            self.measures = self.measures_at(sub, here, is_feasible, cx);
            let idle = cx.settings.optimality_tolerance.min(IDLE_SLACK) * self.measures.scale();
            self.measures.is_on_constraints = is_feasible && self.measures.slack_gain <= idle;
            self.evidence.note_residual(sub.residual(), here.gradient());
            if self.measures.is_near_end(tolerances) {
                self.weigh(sub, here, cx);
            }
            // Least-squares multipliers cost as much again as a condensed or bordered subproblem.
            if sub.can_project()
                || !self.measures.lacks_only_multipliers(tolerances)
                || !sub.prepare_projections(here, cx.problem)
            {
                break;
            }
        }
        iterates.note_best(&sub.qp.states, sub.multipliers(), cx);
        let needs_central = self.measures.needs_central_differences(tolerances);
        if needs_central { iterates.again(Purpose::Refinement) } else { Next::Aim }
    }

    fn measures_at(
        &self,
        sub: &mut Subproblem,
        here: &Point,
        is_feasible: bool,
        cx: &Context,
    ) -> Measures {
        let (g, units) = (here.gradient(), cx.evaluated.units);
        let curvature = sub.curvature();
        let (norm_gf, residual) = sub.price(here, cx.problem);
        let active = sub.multipliers().iter().enumerate().filter(|(_, lambda)| **lambda != 0.0);
        let slack = |i: usize| (sub.gap(i) - sub.qp.tolerance[i]).max(0.0);
        let p = sub.qp.p();
        let rounding = |j: usize| {
            let size = units.size(j, here.x[j]) + units.of(j).recip().min(1.0);
            (ROUNDING_STEP * size).max(f64::EPSILON * here.x[j].abs())
        };
        Measures {
            objective: here.f(),
            norm_x: units.distance(&here.x),
            violation: cx.problem.violation(here.c()),
            is_feasible,
            is_on_constraints: false,
            slack_gain: active.map(|(i, lambda)| lambda.abs() * slack(i)).sum(),
            nullity: sub.nullity(),
            is_curved: sub.row_multipliers(here).iter().any(|&lambda| lambda != 0.0),
            residual,
            users_residual: match units.is_identity() {
                true => 0.0,
                false => units.slope(sub.residual()) / units.slope(g).max(1.0),
            },
            unexplained: f64::INFINITY,
            norm_gf,
            is_level: max_abs(g) == 0.0,
            length: norm(p),
            relative_length: cx.relative_length(p, &here.x),
            is_rounding: (0..p.len()).all(|j| p[j].abs() <= rounding(j)),
            curvature,
            steepest: self.progress.steepest(),
            stiffest: self.evidence.stiffest(),
            span: self.progress.span(here.f()),
            range: self.progress.range(here.f()),
            is_singular: here.fit.as_ref().is_some_and(|fit| fit.is_singular()),
            unit: units.of_objective().recip(),
            last_change: self.progress.last_change(),
            last_length: self.progress.last_length(),
            is_consistent: self.evidence.is_consistent(),
            derivatives: match (here.is_estimated(), cx.evaluated.is_central) {
                (false, _) => Derivatives::Supplied,
                (true, false) => Derivatives::Forward,
                (true, true) => Derivatives::Central,
            },
            knowledge: sub.hessian.knowledge(),
            fit_terms: here.fit.as_ref().map(|fit| fit.terms(|j| units.size(j, here.x[j]))),
            is_interval_given: cx.settings.difference_interval.is_some(),
            noise: sub.noise_of(here, |i| self.errors[i]),
            objective_noise: self.errors[here.m()],
            is_noisy: cx.is_noisy(),
        }
    }

    /// Sets the residual against the evidence of the steps.
    fn weigh(&mut self, sub: &Subproblem, here: &Point, cx: &Context) {
        let (linear, n, measures) = (&cx.problem.linear, here.x.len(), &mut self.measures);
        let normal = |k: usize| match k.checked_sub(linear.ncols()) {
            Some(i) => here.normal(i),
            None => linear.col(k).into(),
        };
        let active =
            sub.multipliers()[n..].iter().enumerate().filter(|(_, lambda)| **lambda != 0.0);
        measures.unexplained = self.evidence.weigh(
            here,
            active.map(|(k, lambda)| (*lambda, normal(k))),
            measures.blur(),
            cx,
        );
        let floor = measures.blur() + measures.worthwhile_gain(cx.settings.into());
        let share = REDUCTION.max(10.0 * cx.settings.optimality_tolerance.sqrt());
        if self.evidence.has_unreduced_element(&here.x, floor, share, cx) {
            measures.unexplained = f64::INFINITY;
        }
    }
}
