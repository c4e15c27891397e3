//! The measures of an iterate, and the tests that end a solve.

use serde::{Deserialize, Serialize};

use super::linear::limited_step;
use super::{Phase, Solver};
use crate::linalg::{all_sized, axpy, max_abs, norm};
use crate::problem::State;
use crate::qp::Rows;
use crate::status::Cause;
use crate::watch::Watch;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Measures {
    /// The largest gradient or curvature of the objective seen, up to one. It stands where the
    /// usual tests have 1, so that an objective in tiny units is not taken for a flat one.
    pub scale: f64,
    /// The same without the cap.
    pub steepest: f64,
    /// The norms of the projected gradient and of the gradient in the free variables.
    pub norm_gz: f64,
    pub norm_gf: f64,
    /// `p'Hp`: twice the decrease that the QP predicts at a feasible point.
    pub curvature: f64,
    /// The multipliers that explain the gradient best, and what they leave of it.
    pub multipliers: Vec<f64>,
    pub residual: f64,
    /// The length of `p`, and the step along it that meets the Step Limit.
    pub length: f64,
    pub limited_step: f64,
    pub work: Vec<f64>,
    /// The change in the objective over the last step.
    pub last_change: f64,
}

impl Measures {
    pub fn new(n: usize, constraints: usize) -> Self {
        Self {
            scale: 0.0,
            steepest: 0.0,
            norm_gz: f64::INFINITY,
            norm_gf: 0.0,
            curvature: 0.0,
            multipliers: vec![0.0; constraints],
            residual: f64::INFINITY,
            length: 0.0,
            limited_step: 0.0,
            work: vec![0.0; n],
            last_change: f64::INFINITY,
        }
    }

    pub fn fits(&self, n: usize, constraints: usize) -> bool {
        all_sized(n, &[&self.work]) && self.multipliers.len() == constraints
    }

    pub fn note_gradient(&mut self, size: f64) {
        self.steepest = self.steepest.max(size);
        self.scale = self.steepest.min(1.0);
    }
}

/// `out` = the sum of multiplier times normal, less the gradient. Returns its norm.
pub(super) fn kkt_residual(rows: Rows, g: &[f64], multipliers: &[f64], out: &mut [f64]) -> f64 {
    rows.combine(multipliers, out);
    axpy(-1.0, g, out);
    norm(out)
}

impl Solver {
    /// Measures the iterate against the working set of the QP just solved.
    pub(super) fn measure(&mut self) {
        let (qp, measures, g) = (&mut self.qp, &mut self.measures, self.here.gradient());
        let rows = Rows { linear: &self.problem.linear, nonlinear: self.here.jacobian() };
        measures.curvature = qp.curvature();
        qp.factors.set_gradient(g);
        measures.norm_gz = norm(&qp.factors.gradient[..qp.factors.nullity()]);
        measures.norm_gf = norm(&qp.factors.gradient[..qp.factors.free()]);
        // Least-squares multipliers leave the least, unless some have to be dropped for their sign.
        qp.estimate_multipliers(rows, &mut measures.multipliers);
        let were_wrong = State::clear_wrong_signs(&qp.states, &mut measures.multipliers);
        let other = were_wrong.then(|| kkt_residual(rows, g, &qp.multipliers, &mut measures.work));
        measures.residual = kkt_residual(rows, g, &measures.multipliers, &mut measures.work);
        if let Some(other) = other.filter(|&other| other < measures.residual) {
            measures.multipliers.copy_from_slice(&qp.multipliers);
            measures.residual = other;
        }
        measures.length = norm(qp.p());
        measures.limited_step = limited_step(&self.settings, &self.here.x, measures.length);
    }

    /// The violation allowed in nonlinear row `k`.
    pub(super) fn feasibility_tolerance(&self, k: usize) -> f64 {
        if self.recovery.is_lenient {
            self.lenient_tolerance(k)
        } else {
            self.settings.feasibility_aim
        }
    }

    /// The tolerance or, for a row so large that rounding alone exceeds it, that rounding error.
    /// The cap keeps a huge `x` from excusing any violation.
    pub(super) fn lenient_tolerance(&self, k: usize) -> f64 {
        let precision = self.settings.function_precision;
        let cap = (10.0 * precision).max(1e-6) * self.here.values[k].abs().max(1.0);
        let rounding = (precision * self.here.magnitude(k)).min(cap);
        self.settings.nonlinear_feasibility_tolerance.max(rounding)
    }

    pub(super) fn is_feasible(&self) -> bool {
        self.is_within(Self::feasibility_tolerance)
    }

    pub(super) fn is_within(&self, tolerance: fn(&Self, usize) -> f64) -> bool {
        let mut violations = self.problem.violations(self.here.c()).enumerate();
        violations.all(|(k, v)| v == 0.0 || v.abs() <= tolerance(self, k))
    }

    /// How far constraint `i` of the working set is from the bound at which it is held.
    pub(super) fn gap(&self, i: usize) -> f64 {
        match self.qp.states[i] {
            State::AtLower | State::Equality => self.qp.lower[i].abs(),
            State::AtUpper => self.qp.upper[i].abs(),
            _ => 0.0,
        }
    }

    /// Test (18) of the manual: feasible, and on every constraint that has a multiplier.
    pub(super) fn is_on_constraints(&self) -> bool {
        let is_on =
            |i: usize| self.measures.multipliers[i] == 0.0 || self.gap(i) <= self.qp.tolerance[i];
        self.is_feasible() && (0..self.qp.states.len()).all(is_on)
    }

    /// Test (16), on the step that would come next.
    pub(super) fn is_step_small(&self) -> bool {
        self.measures.length <= self.accuracy() * (1.0 + norm(&self.here.x))
    }

    /// Test (17) without its term in `|F|`, which a constant added to `F` would inflate.
    pub(super) fn is_stationary(&self) -> bool {
        self.measures.residual <= self.accuracy() * self.gradient_scale()
    }

    fn gradient_scale(&self) -> f64 {
        self.measures.scale + self.measures.scale.max(self.measures.norm_gf)
    }

    /// The accuracy in `x` and in the gradient that goes with the accuracy wanted in `F`.
    fn accuracy(&self) -> f64 {
        self.settings.optimality_tolerance.sqrt()
    }

    /// The first-order conditions, to the accuracy asked for.
    pub(super) fn is_optimal(&self) -> bool {
        self.is_stationary() && self.is_on_constraints() && !self.is_doubtful()
    }

    /// A tiny objective may be in tiny units, and then a gradient that passes the test is not
    /// small. There is no such doubt when the objective is tiny because it is falling to zero.
    fn is_doubtful(&self) -> bool {
        let size = self.here.f().abs();
        self.measures.residual > self.accuracy() * (10.0 * size).max(self.measures.norm_gf)
            && self.measures.curvature < 0.2 * size
    }

    fn convergence(&self) -> Option<Cause> {
        let negligible = self.settings.optimality_tolerance * self.measures.scale;
        if !self.is_optimal() {
            None
        } else if self.is_step_small() || max_abs(self.here.gradient()) == 0.0 {
            Some(Cause::Optimal)
        } else if self.measures.last_change.max(self.measures.curvature) <= negligible {
            Some(Cause::NotConverged)
        } else {
            None
        }
    }

    /// Why to stop at the measured iterate, if at all.
    pub(super) fn verdict(&self) -> Option<Cause> {
        self.convergence().or_else(|| self.is_at_iteration_limit().then_some(Cause::IterationLimit))
    }

    pub(super) fn is_at_iteration_limit(&self) -> bool {
        self.counts.iterations >= self.settings.major_iteration_limit
    }

    /// Forward differences are too coarse to judge or approach a point that is nearly optimal.
    pub(super) fn needs_central_differences(&self) -> bool {
        let is_near = || {
            self.measures.residual <= 30.0 * self.accuracy() * self.gradient_scale()
                && self.measures.length <= self.accuracy().sqrt() * (1.0 + norm(&self.here.x))
                && self.problem.violation(self.here.c()) <= self.accuracy().sqrt()
        };
        self.uses_forward_differences() && (is_near() || self.convergence().is_some())
    }

    /// Straight after the Hessian was measured, notes whether Newton's step has anything to offer.
    /// Returns the `noise` in a merit value, raised if it has not: a stall so near a minimum shows
    /// that the functions are noisier than declared, and the gradient is then the better guide.
    pub(super) fn judge_newton_step(&mut self, noise: f64) -> f64 {
        let size = self.here.f().abs().min(self.measures.steepest);
        let negligible = noise.max(self.settings.optimality_tolerance * size);
        if std::mem::take(&mut self.recovery.is_newton) {
            let floor = self.settings.function_precision * self.measures.scale;
            let is_rounding = |(p, x): (&f64, &f64)| p.abs() <= 1e-12 * (1.0 + x.abs());
            let (least, most) = self.recovery.curvatures;
            let is_saddle = least < -1e-4 * most;
            self.recovery.is_exhausted = !is_saddle
                && (self.measures.curvature <= negligible + floor
                    || self.qp.p().iter().zip(&self.here.x).all(is_rounding));
        }
        if self.recovery.is_exhausted { negligible } else { noise }
    }

    /// The test to fall back on when no step helps: (17) in full, with Newton's method agreeing.
    pub(super) fn is_optimal_to_precision(&self) -> bool {
        let (accuracy, size, steepest) =
            (self.accuracy(), self.here.f().abs(), self.measures.steepest);
        // A constant in F blurs a gradient only if that comes from differences.
        let size = if self.here.missing.contains(&true) { size } else { size.min(steepest) };
        let allowed = accuracy * (self.gradient_scale() + size);
        // An objective in huge units has a gradient whose rounding error alone can fail that test.
        let rounding = (20.0 * self.settings.function_precision * steepest).min(300.0 * accuracy);
        self.recovery.is_exhausted
            && self.is_on_constraints()
            && self.measures.residual <= allowed.max(rounding)
    }

    pub(super) fn is_unbounded(&self) -> bool {
        let limit = self.settings.infinite_step_size;
        let is_far =
            self.step * self.measures.length > limit || max_abs(&self.here.x) > limit.max(1e20);
        let is_nearly_feasible = || {
            self.is_within(|solver, k| {
                solver.lenient_tolerance(k).max(solver.accuracy() * solver.here.magnitude(k))
            })
        };
        (is_far || self.here.f() < -1e300) && is_nearly_feasible()
    }

    pub(super) fn interrupted(&mut self, watch: &Watch) {
        self.finish(watch.cause.unwrap_or(Cause::Stopped));
    }

    pub(super) fn finish(&mut self, cause: Cause) {
        let is_at_stationary_point = cause == Cause::IterationLimit && self.is_best_stationary();
        self.phase =
            Phase::Done(if is_at_stationary_point { Cause::NonlinearInfeasible } else { cause });
    }
}
