//! Measuring an iterate against the working set of the QP just solved.

use super::Model;
use crate::evaluation::Point;
use crate::linalg::{Columns, Matrix, axpy, max_abs, norm, norm_of};
use crate::problem::State;
use crate::qp::Rows;
use crate::sqp::Context;
use crate::sqp::feasibility::Feasibility;
use crate::sqp::iterates::Iterates;
use crate::sqp::next::Next;
use crate::sqp::progress::Progress;
use crate::sqp::termination::{Derivatives, Knowledge, Measures};

/// A relative step this short changes only the last four digits of `x`.
const ROUNDING_STEP: f64 = 1e-12;
/// A constraint counts as met if reaching it would gain only this share of the objective's scale.
const IDLE_SLACK: f64 = 1e-11;
/// An element of the residual must have fallen to this share of its peak.
const REDUCTION: f64 = 2e-2;

impl Model {
    pub fn measure(
        &mut self,
        measures: &mut Measures,
        iterates: &mut Iterates,
        feasibility: &Feasibility,
        progress: &Progress,
        cx: &Context,
    ) -> Next {
        let (here, tolerances) = (&iterates.here, cx.settings.into());
        let is_feasible = feasibility.holds(here, cx);
        self.errors.iter_mut().enumerate().for_each(|(i, error)| *error = cx.error(here, i));
        loop {
            *measures = self.measures(here, is_feasible, progress, cx);
            let idle = cx.settings.optimality_tolerance.min(IDLE_SLACK) * measures.scale();
            measures.is_on_constraints = is_feasible && measures.slack_gain <= idle;
            self.evidence.note_residual(&self.work, here.gradient());
            if measures.is_near_end(tolerances) {
                self.weigh(measures, here, cx);
            }
            // Least-squares multipliers cost as much again as a condensed or bordered subproblem.
            let is_best = self.is_factorized() || self.projector().is_some();
            if is_best
                || !measures.lacks_only_multipliers(tolerances)
                || !self.prepare_projections(here, cx.problem)
            {
                break;
            }
        }
        iterates.note_best(&self.qp.states, &self.multipliers, cx);
        if measures.needs_central_differences(tolerances) { Next::Refine } else { Next::Aim }
    }

    /// A bound on the error in function `i`, at the iterate last measured.
    pub fn error(&self, i: usize) -> f64 {
        self.errors[i]
    }

    /// Leaves the KKT residual in `work`.
    fn measures(
        &mut self,
        here: &Point,
        is_feasible: bool,
        progress: &Progress,
        cx: &Context,
    ) -> Measures {
        let (g, units) = (here.gradient(), cx.evaluated.units);
        let rows = Rows { linear: &cx.problem.linear, nonlinear: here.jacobian() };
        let curvature =
            self.condensed().map(|c| c.curvature).unwrap_or_else(|| self.qp.curvature());
        let (norm_gf, residual) = if self.is_factorized() {
            let factors = &mut self.qp.factors;
            factors.set_gradient(g);
            self.norm_gz = norm(&factors.gradient[..factors.nullity()]);
            (norm(&factors.gradient[..factors.free()]), self.estimate_multipliers(rows, g))
        } else {
            self.norm_gz = self.take_qp_multipliers(here, &cx.problem.linear);
            let free = g.iter().zip(&self.qp.states).filter(|(_, state)| !state.is_active());
            (norm_of(free.map(|(g, _)| *g)), self.norm_gz)
        };
        let active = self.multipliers.iter().enumerate().filter(|(_, lambda)| **lambda != 0.0);
        let slack = |i: usize| (self.gap(i) - self.qp.tolerance[i]).max(0.0);
        let p = self.qp.p();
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
            nullity: self.nullity(),
            is_curved: self.row_multipliers(here).iter().any(|&lambda| lambda != 0.0),
            residual,
            users_residual: match units.is_identity() {
                true => 0.0,
                false => units.slope(&self.work) / units.slope(g).max(1.0),
            },
            unexplained: f64::INFINITY,
            norm_gf,
            is_level: max_abs(g) == 0.0,
            length: norm(p),
            relative_length: cx.relative_length(p, &here.x),
            is_rounding: (0..p.len()).all(|j| p[j].abs() <= rounding(j)),
            curvature,
            steepest: progress.steepest(),
            stiffest: self.evidence.stiffest(),
            span: progress.span(here.f()),
            range: progress.range(here.f()),
            is_singular: here.fit.as_ref().is_some_and(|fit| fit.is_singular()),
            unit: units.of_objective().recip(),
            last_change: progress.last_change(),
            last_length: progress.last_length(),
            is_consistent: self.evidence.is_consistent(),
            derivatives: match (here.is_estimated(), cx.evaluated.is_central) {
                (false, _) => Derivatives::Supplied,
                (true, false) => Derivatives::Forward,
                (true, true) => Derivatives::Central,
            },
            knowledge: self.second_order.as_ref().map_or(Knowledge::Learnt, |s| s.knowledge()),
            fit_terms: here.fit.as_ref().map(|fit| fit.terms(|j| units.size(j, here.x[j]))),
            is_interval_given: cx.settings.difference_interval.is_some(),
            noise: self.noise_of(here, |i| self.errors[i]),
            objective_noise: self.errors[here.m()],
            is_noisy: cx.is_noisy(),
        }
    }

    /// Takes the QP's multipliers, unless none at all or a projector's leave less of `g`. Returns the
    /// norm of what is left.
    #[inline(never)]
    fn take_qp_multipliers(&mut self, here: &Point, linear: &Matrix) -> f64 {
        let (Self { qp, multipliers, work, condensing, .. }, g) = (self, here.gradient());
        let projector = condensing.as_ref().and_then(|condensing| condensing.projector.as_ref());
        let mut residual = |multipliers: &[f64]| {
            let (of_linear, of_rows) = multipliers.split_at(multipliers.len() - here.m());
            Rows { linear, nonlinear: &[] }.combine(of_linear, work);
            for (i, lambda) in of_rows.iter().enumerate().filter(|(_, lambda)| **lambda != 0.0) {
                here.normal(i).add_to(*lambda, work);
            }
            axpy(-1.0, g, work);
            norm(work)
        };
        let first = residual(&qp.multipliers);
        if projector.is_some() || first > norm(g) {
            multipliers.fill(0.0);
            projector.into_iter().for_each(|projector| projector.multipliers(g, multipliers));
            State::clear_wrong_signs(&qp.states, multipliers);
            match residual(multipliers) {
                other if other < first => return other,
                _ => residual(&qp.multipliers),
            };
        }
        multipliers.copy_from_slice(&qp.multipliers);
        first
    }

    /// Sets the residual against the evidence of the steps.
    fn weigh(&mut self, measures: &mut Measures, here: &Point, cx: &Context) {
        let (linear, n) = (&cx.problem.linear, here.x.len());
        let normal = |k: usize| match k.checked_sub(linear.ncols()) {
            Some(i) => here.normal(i),
            None => linear.col(k).into(),
        };
        let active = self.multipliers[n..].iter().enumerate().filter(|(_, lambda)| **lambda != 0.0);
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

    /// Least-squares multipliers leave the least of `g`, unless some have to be dropped for their
    /// sign. Returns the norm of what is left.
    fn estimate_multipliers(&mut self, rows: Rows, g: &[f64]) -> f64 {
        let Self { qp, multipliers, work, .. } = self;
        qp.estimate_multipliers(rows, multipliers);
        let were_wrong = State::clear_wrong_signs(&qp.states, multipliers);
        let other = were_wrong.then(|| rows.residual(g, &qp.multipliers, work));
        let residual = rows.residual(g, multipliers, work);
        if !other.is_some_and(|other| other < residual) {
            return residual;
        }
        multipliers.copy_from_slice(&qp.multipliers);
        rows.residual(g, multipliers, work)
    }
}
