//! From the QP's solution to the next iterate: the trial points of one line search.

mod geodesic;
mod line_search;
mod merit;
#[cfg(test)]
mod tests;

use serde::{Deserialize, Serialize};

use self::geodesic::accelerate;
use self::line_search::{Line, LineSearch, Outcome};
use self::merit::Merit;
use super::context::Context;
use super::feasibility::Feasibility;
use super::iterates::Iterates;
use super::linear::{is_admissible, take_qp_step};
use super::next::{Judging, Next, Purpose, Rescuing, Searching, Step};
use super::subproblem::Subproblem;
use super::verdict::{Measures, Verdict};
use crate::evaluation::Point;
use crate::linalg::{Workspace, axpy, dot, max_abs, norm};
use crate::qp::Qp;
use crate::shape::Shape;
use crate::units::Units;

/// A search that has cut its step to this relative length has failed.
const SHORTEST: f64 = 1e-10;
/// The Line Search Tolerance when gradients are differences, beside which a value is cheap.
const THOROUGH: f64 = 0.6;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Search {
    merit: Merit,
    line: Line,
    line_search: LineSearch,
    /// The length of `p`, and the step along it that meets the Step Limit.
    length: f64,
    limited_step: f64,
    /// The relative length of the last `p`, and whether this one should reach the solution.
    last_length: f64,
    is_final: bool,
    /// The best trial of a search that is still looking.
    kept: Point,
    /// The `d` of a search along the arc `x + step p + step² d`.
    correction: Vec<f64>,
    /// How far each constraint curves away from its tangent.
    departures: Vec<f64>,
}

impl Search {
    /// `multipliers` are those of the nonlinear rows, from a warm start.
    pub fn new(kept: Point, multipliers: Option<&[f64]>) -> Self {
        let (n, m) = (kept.x.len(), kept.m());
        Self {
            merit: Merit::new(m, multipliers),
            line: Line::default(),
            line_search: LineSearch::default(),
            length: 0.0,
            limited_step: 0.0,
            last_length: 0.0,
            is_final: false,
            kept,
            correction: vec![0.0; n],
            departures: vec![0.0; m],
        }
    }

    pub fn recycle(self, workspace: &mut Workspace) {
        self.kept.recycle(workspace);
    }

    pub fn fits(&self, shape: Shape) -> bool {
        self.merit.fits(shape.m)
            && self.kept.fits(shape)
            && (self.correction.len(), self.departures.len()) == (shape.n, shape.m)
    }

    /// Whether the last search met a NaN or an infinity.
    pub fn met_undefined(&self) -> bool {
        self.line_search.met_undefined
    }

    pub fn penalty(&self) -> f64 {
        self.merit.penalty()
    }

    pub fn rescale(&mut self, change: &Units) {
        self.merit.rescale(change);
    }

    /// Resets the multipliers and the penalties.
    pub fn forget(&mut self) {
        self.merit.reset();
    }

    /// Points the merit function along the QP's solution, which completes the iterate's record.
    pub fn aim(
        &mut self,
        sub: &Subproblem,
        iterates: &Iterates,
        verdict: &mut Verdict,
        cx: &mut Context,
    ) -> Next {
        let (qp, here, first) = (&sub.qp, &iterates.here, cx.problem.first_nonlinear());
        let measures = *verdict.measures();
        let along = (dot(here.gradient(), qp.p()), measures.curvature);
        let (rates, multipliers) = (&qp.values[first..], &qp.multipliers[first..]);
        let slope = self.merit.aim(cx.problem, here, along, rates, multipliers);
        let noise = measures.objective_noise + self.merit.error(here, |i| verdict.error(i));
        let tolerances = cx.settings.into();
        verdict.progress.judge_newton_step(|| measures.promise(noise, tolerances));
        let relative = |(p, x): (&f64, &f64)| (x / p).abs().max(f64::EPSILON);
        let least_change = qp.p().iter().zip(&here.x).filter(|(p, _)| **p != 0.0).map(relative);
        let rounding = f64::EPSILON * least_change.fold(f64::INFINITY, f64::min);
        let is_dear = here.is_estimated() && !cx.settings.given.line_search;
        self.line = Line {
            value: self.merit.value(here, 0.0),
            slope,
            shortest: rounding.max((SHORTEST / measures.relative_length).min(1e-3)),
            // Past the whole step, the slacks would leave their bounds.
            longest: if here.m() > 0 { 1.0 } else { qp.longest_step() },
            tolerance: if is_dear { THOROUGH } else { cx.settings.line_search_tolerance },
            // A stall so near a minimum shows that the functions are noisier than declared, and
            // the gradient is then the better guide.
            noise: if verdict.progress.newton().is_exhausted() {
                measures.negligible_gain(noise, tolerances)
            } else {
                noise
            },
        };
        verdict.record(iterates, sub, Some(self.line.value), || self.merit.penalty(), cx);
        Next::Verdict(Judging::Certify)
    }

    pub fn run(
        &mut self,
        step: Searching,
        sub: &mut Subproblem,
        iterates: &mut Iterates,
        measures: &Measures,
        feasibility: &Feasibility,
        cx: &mut Context,
    ) -> Next {
        match step {
            Searching::Begin => self.begin(&sub.qp, iterates, measures, cx),
            Searching::Trial(true) => self.judge(sub, iterates, feasibility, cx),
            Searching::Trial(false) => self.shorten(&sub.qp, iterates, cx),
            Searching::Step(true) => self.accept(cx),
            Searching::Step(false) => self.retract(&sub.qp, iterates, cx),
        }
    }

    fn begin(
        &mut self,
        qp: &Qp,
        iterates: &mut Iterates,
        measures: &Measures,
        cx: &Context,
    ) -> Next {
        let mut line = self.line;
        // Rounding can leave a slope just above zero, where the step is still worth trying.
        if !(line.slope <= line.noise && line.value.is_finite() && line.shortest <= 1.0) {
            self.line_search = LineSearch::default();
            return Next::Rescue(Rescuing::Stall);
        }
        self.length = cx.evaluated.units.length(qp.p());
        self.limited_step = cx.limited_step(&iterates.here.x, qp.p());
        self.is_final = cx.settings.takes_precautions
            && measures.expects_last_step(self.last_length, cx.settings.into());
        self.last_length = measures.relative_length;
        line.slope = line.slope.min(-f64::MIN_POSITIVE);
        line.longest = line.longest.min(2.0 * cx.infinite_step() / self.length);
        self.line_search = LineSearch::new(line, self.limited_step.min(line.longest).min(1.0));
        self.correction.fill(0.0);
        self.follow(Outcome::Try, qp, iterates, cx)
    }

    /// Takes the values at the trial point.
    fn judge(
        &mut self,
        sub: &mut Subproblem,
        iterates: &mut Iterates,
        feasibility: &Feasibility,
        cx: &Context,
    ) -> Next {
        let merit = |search: &Self, trial: &Point| {
            let is_tame = feasibility.admits_trial(cx.problem.violation(trial.c()));
            if is_tame { search.merit.value(trial, search.line_search.step) } else { f64::NAN }
        };
        let mut value = merit(self, &iterates.trial);
        let is_first = self.line_search.is_at_first_trial() && max_abs(&self.correction) == 0.0;
        if is_first && !self.line_search.would_accept(value) && self.bend(sub, iterates, cx) {
            value = merit(self, &iterates.trial);
            if self.line_search.would_accept(value) {
                return self.follow(Outcome::Try, &sub.qp, iterates, cx);
            }
        }
        let outcome = self.line_search.absorb(value);
        self.follow(outcome, &sub.qp, iterates, cx)
    }

    /// A value is undefined at the trial point.
    fn shorten(&mut self, qp: &Qp, iterates: &mut Iterates, cx: &Context) -> Next {
        self.line_search.met_undefined = true;
        let outcome = self.line_search.absorb(f64::NAN);
        self.follow(outcome, qp, iterates, cx)
    }

    /// A derivative is undefined at the point that was accepted.
    fn retract(&mut self, qp: &Qp, iterates: &mut Iterates, cx: &Context) -> Next {
        self.line_search.met_undefined = true;
        let outcome = self.line_search.retract();
        self.follow(outcome, qp, iterates, cx)
    }

    /// The accepted point is complete.
    fn accept(&mut self, cx: &mut Context) -> Next {
        let share = self.line_search.step;
        cx.journal.note_step(share, share >= self.limited_step);
        self.merit.advance(share);
        let (length, is_idle) = (share * self.length, self.line_search.was_idle());
        Next::Update(Step {
            share,
            length,
            relative_length: share * self.last_length,
            noise: self.line.noise,
            is_idle,
            was_cut: share < self.limited_step.min(self.line.longest).min(1.0),
            gain: self.line_search.gain(),
        })
    }

    /// Acts on outcomes until one leads to a point that may be evaluated, or the search ends.
    fn follow(
        &mut self,
        mut outcome: Outcome,
        qp: &Qp,
        iterates: &mut Iterates,
        cx: &Context,
    ) -> Next {
        let Iterates { here, trial, .. } = iterates;
        loop {
            if matches!(outcome, Outcome::KeepAndTry | Outcome::AcceptKept) {
                std::mem::swap(trial, &mut self.kept);
            }
            match outcome {
                Outcome::Accept if self.is_final && self.line_search.step == 1.0 => {
                    return Next::Evaluate(Purpose::FinalStep);
                }
                Outcome::Accept | Outcome::AcceptKept => return Next::Evaluate(Purpose::Step),
                Outcome::Fail => return Next::Rescue(Rescuing::Stall),
                Outcome::Try | Outcome::KeepAndTry => {}
            }
            let step = self.line_search.step;
            trial.x.copy_from_slice(&here.x);
            axpy(step.powi(2), &self.correction, &mut trial.x);
            take_qp_step(qp, cx.problem, step, &mut trial.x);
            if trial.x == here.x {
                return Next::Rescue(Rescuing::Stall);
            }
            if is_admissible(&trial.x, cx.problem, cx.settings) {
                return Next::Evaluate(Purpose::Trial);
            }
            outcome = self.line_search.absorb(f64::NAN);
        }
    }

    /// The second-order correction, for a step that fails only because the constraints, or the
    /// residuals of a fit, curve away.
    ///
    /// Bends the search into an arc that follows the active constraints, and changes the trial
    /// values to what the derivatives predict on it. Returns false if there is no usable arc.
    #[inline(never)]
    fn bend(&mut self, sub: &mut Subproblem, iterates: &mut Iterates, cx: &Context) -> bool {
        let (problem, first) = (cx.problem, cx.problem.first_nonlinear());
        let (step, d) = (self.line_search.step, &mut self.correction);
        let is_straight = iterates.here.m() == 0 && iterates.here.fit.is_none();
        if is_straight || !sub.prepare_projections(&iterates.here, problem) {
            return false;
        }
        for (k, departure) in self.departures.iter_mut().enumerate() {
            let linearised = iterates.here.values[k] + step * sub.qp.values[first + k];
            *departure = (linearised - iterates.trial.values[k]) / (step * step);
        }
        sub.range_step(|i| i.checked_sub(first).map_or(0.0, |k| self.departures[k]), d);
        let change = accelerate(d, step, &mut sub.qp.factors, iterates, cx.evaluated.units);
        let Iterates { here, trial, .. } = iterates;
        axpy(step * step, d, &mut trial.x);
        let size =
            |v: &[f64]| if change.is_some() { cx.relative_length(v, &here.x) } else { norm(v) };
        // The arc lies in the triangle of its two ends and the straight step, so it stays feasible.
        let is_usable = norm(d) > 0.0
            && step * size(d) <= size(sub.qp.p())
            && (0..d.len()).all(|j| (problem.lower[j]..=problem.upper[j]).contains(&trial.x[j]))
            && problem.satisfies_linear_rows(&trial.x, cx.settings.linear_feasibility_tolerance);
        if !is_usable {
            d.fill(0.0);
            return false;
        }
        for (i, value) in trial.values.iter_mut().enumerate() {
            let tangent = || step * step * here.normal(i).dot(d);
            *value += change.filter(|_| i == here.m()).unwrap_or_else(tangent);
        }
        true
    }
}
