//! What the steps so far have shown: whether they gain anything, and whether any could.

use serde::{Deserialize, Serialize};

use super::patience::Patience;
use super::runaway::Runaway;
use super::termination::{Certificate, Derivatives, Measures, Newton, Promise};
use crate::evaluation::GROWN;
use crate::linalg::{larger, norm};
use crate::options::Settings;
use crate::sqp::context::Context;
use crate::sqp::iterates::Iterates;
use crate::sqp::next::{Finding, Next, Purpose, Rescuing, Restoring, Searching, Solving, Step};

/// Steps that gain nothing measurable, in value or in gradient, before the iteration has stalled.
pub(in crate::sqp) const IDLE_STEPS: usize = 5;
/// The same with central differences, which cost far more.
const IDLE_CENTRAL_STEPS: usize = 3;
/// A step that is cut back to this relative length is jammed, as at a kink, and so many are a stall.
const JAMMED: f64 = 1e-5;
const JAMMED_STEPS: usize = 3;
/// How often the slopes are measured again for a marginal gain.
const MOST_NEARINGS: usize = 2;
/// Two steps in a row that are shorter than this are a crawl.
const SHORT_STEP: f64 = 0.03;
/// So many crawls are a stall: at a kink in a row, crawls and restoration can take turns for ever.
const CRAWLS: usize = 3;
/// The share of the violation that restoration leaves, after a crawl.
const AFTER_CRAWL: f64 = 0.5;

/// The square of a smaller gradient underflows, so it is as good as none.
const UNDERFLOW: f64 = 1e-150;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(in crate::sqp) struct Progress {
    /// The largest gradient or curvature of the objective seen.
    steepest: f64,
    /// The change in the objective over the last step, and the relative length of that step.
    last_change: f64,
    last_length: f64,
    /// Steps in a row that were cut back to almost no move. The shortest count twice.
    jammed_steps: usize,
    /// The times that slopes were measured again, after a step that gained little.
    nearings: usize,
    idle_steps: usize,
    short_steps: usize,
    crawls: usize,
    /// The least KKT residual and violation since the last step that gained something.
    idle_record: Option<(f64, f64)>,
    /// If the Hessian has just been measured, what that showed and whether values showed it.
    measured: Option<(Finding, bool)>,
    /// What Newton's step last promised, if no step has gained since.
    newton: Newton,
    first_objective: Option<f64>,
    patience: Patience,
    runaway: Runaway,
    /// Some step changed the objective so little that SLSQP might have stopped.
    has_slowed: bool,
    /// The iteration at which the units were last reviewed.
    last_review: usize,
}

impl Progress {
    /// An earlier solve's curvature and convergence stand until a step says otherwise.
    pub fn new(known_curvature: Option<f64>) -> Self {
        let last_change = if known_curvature.is_some() { 0.0 } else { f64::INFINITY };
        Self { steepest: known_curvature.unwrap_or(0.0), last_change, ..Self::default() }
    }

    pub fn steepest(&self) -> f64 {
        self.steepest
    }

    pub fn last_change(&self) -> f64 {
        self.last_change
    }

    pub fn last_length(&self) -> f64 {
        self.last_length
    }

    pub fn newton(&self) -> Newton {
        self.newton
    }

    /// How far the objective has ranged, and at least its size.
    pub fn span(&self, objective: f64) -> f64 {
        self.range(objective).max(objective.abs())
    }

    pub fn range(&self, objective: f64) -> f64 {
        self.first_objective.map_or(self.steepest, |first| (first - objective).abs())
    }

    pub fn rescale(&mut self, objective: f64, known_curvature: Option<f64>) {
        self.steepest = known_curvature.unwrap_or(self.steepest / objective);
        self.last_change /= objective;
        self.first_objective = self.first_objective.map(|first| first / objective);
        self.idle_record = None;
        self.patience.forget();
    }

    /// Begins an iteration. The units are reviewed ever more rarely, and whenever `x` outgrows them.
    pub fn arrive(
        &mut self,
        iterates: &mut Iterates,
        is_restoring: impl FnOnce(&Iterates) -> bool,
        cx: &Context,
    ) -> Next {
        let slope = norm(iterates.here.gradient());
        if slope < UNDERFLOW {
            iterates.here.gradient_mut().fill(0.0);
        }
        let (here, count, units) = (&iterates.here, iterates.count(), cx.evaluated.units);
        if self.steepest == 0.0 {
            self.first_objective = Some(here.f());
        }
        self.steepest = self.steepest.max(if slope < UNDERFLOW { 0.0 } else { slope });
        let (mut farthest, mut distance) = (0.0, 0.0);
        for (j, &x) in here.x.iter().enumerate() {
            let offset = units.offset(j, x);
            farthest = larger(farthest, offset);
            // A small unit that no measured width bears out may be that of a value near zero.
            let least = if units.span(j).is_some() { 0.0 } else { 1.0 };
            let first = larger(cx.evaluated.first_units.of(j), least);
            distance = larger(distance, offset * units.of(j) / first);
        }
        let size = here.f().abs().min(self.range(here.f()));
        self.runaway.note(distance, here.f() * units.of_objective(), size * units.of_objective());
        let is_review_due = (!units.is_identity() && count.is_power_of_two()) || farthest > GROWN;
        if is_review_due && count > self.last_review && self.measured.is_none() {
            self.last_review = count;
            return Next::Evaluate(Purpose::Units);
        }
        let now = || (here.f(), cx.problem.violation(here.c()));
        if cx.settings.patience.is_some_and(|length| self.patience.is_spent(count, length, now())) {
            iterates.spend();
        }
        if let Some(limit) = cx.settings.soft_limit {
            self.has_slowed |= self.last_change * units.of_objective() <= limit.change;
            if !self.has_slowed && count >= limit.iterations {
                iterates.spend();
            }
        }
        if is_restoring(iterates) {
            Restoring::Propose.into()
        } else {
            Next::Subproblem(Solving::Begin)
        }
    }

    pub fn note_step(
        &mut self,
        step: Step,
        (old, new): (f64, f64),
        curvature: f64,
        settings: &Settings,
    ) {
        self.steepest = self.steepest.max(curvature);
        self.last_change = (new - old).abs();
        self.short_steps = if step.share < SHORT_STEP { self.short_steps + 1 } else { 0 };
        self.last_length = step.relative_length;
        self.jammed_steps = match step.relative_length < JAMMED {
            true if step.share < 1e-4 => self.jammed_steps + 2,
            true if step.share < SHORT_STEP => self.jammed_steps + 1,
            _ => 0,
        };
        if self.newton == Newton::Nearing {
            self.idle_steps = IDLE_STEPS;
        } else if let Newton::Settling { is_saddle } = self.newton {
            self.newton = Newton::Settled { is_saddle };
        } else if step.is_idle {
            self.idle_steps += 1;
        } else {
            self.end_idling();
            if self.last_change > settings.optimality_tolerance * old.abs() {
                self.newton = Newton::Unknown;
            }
        }
    }

    /// Whether the point owes its `certificate` to a variable that is running off.
    pub fn is_running_off(&self, certificate: Certificate, measures: &Measures) -> bool {
        let is_weak = certificate.is_weak() || measures.is_singular;
        is_weak && self.runaway.is_under_way
    }

    /// Another method is to have its chance.
    pub fn renew(&mut self) {
        self.patience.forget();
        self.note_stall();
    }

    pub fn note_jump(&mut self) {
        (self.last_change, self.newton) = (f64::INFINITY, Newton::Unknown);
    }

    pub fn end_idling(&mut self) {
        (self.idle_steps, self.idle_record) = (0, None);
    }

    pub fn note_stall(&mut self) {
        self.end_idling();
        self.jammed_steps = 0;
    }

    /// Decides whether another line search is worth making.
    pub fn review(&mut self, measures: &Measures) -> Next {
        // Very short steps at infeasible points show a subproblem that is all but infeasible. Its
        // multipliers and the Hessian then feed each other without limit.
        if self.short_steps >= 2 && measures.is_clearly_infeasible() {
            self.short_steps = 0;
            self.crawls = self.crawls.wrapping_add(1);
            let is_cycle = self.crawls.is_multiple_of(CRAWLS);
            return if is_cycle {
                Next::Rescue(Rescuing::Stall)
            } else {
                Restoring::Begin(AFTER_CRAWL).into()
            };
        }
        let is_nearing = self.newton == Newton::Nearing && self.idle_steps > 0;
        // A line search cannot see a gain that is lost in the noise, but parabolas can.
        let is_lost = measures.is_noisy
            && measures.is_estimated()
            && measures.is_feasible
            && self.newton == Newton::Unknown
            && measures.curvature + measures.slack_gain <= 0.3 * measures.noise;
        if self.jammed_steps >= JAMMED_STEPS || is_nearing || is_lost {
            return Next::Rescue(Rescuing::Stall);
        }
        // Below the noise in the values, steps are worth taking only while the residuals fall.
        let now = (measures.residual, measures.violation);
        let record = self.idle_record.get_or_insert(now);
        if now.0 < 0.5 * record.0 || now.1 < 0.5 * record.1 {
            *record = (now.0.min(record.0), now.1.min(record.1));
            self.idle_steps = 0;
        }
        let patience = match measures.derivatives {
            Derivatives::Supplied => IDLE_STEPS,
            Derivatives::Central if !measures.is_noisy => IDLE_CENTRAL_STEPS,
            _ => 1,
        };
        if self.idle_steps >= patience {
            Next::Rescue(Rescuing::Stall)
        } else {
            Next::Search(Searching::Begin)
        }
    }

    /// The Hessian has been measured, so the next subproblem gives Newton's step.
    pub fn expect_newton_step(&mut self, finding: Finding, by_values: bool) -> Next {
        self.measured = Some((finding, by_values));
        self.idle_steps = 0;
        Next::Iterate
    }

    /// If the subproblem gave Newton's step, notes whether that has anything to offer.
    pub fn judge_newton_step(&mut self, promise: impl FnOnce() -> Promise) {
        let Some((finding, by_values)) = self.measured.take() else { return };
        let is_saddle = finding == Finding::Saddle;
        self.newton = match promise() {
            _ if finding == Finding::Rough => Newton::Rough,
            Promise::Nothing if by_values => Newton::Settled { is_saddle },
            Promise::Marginal if by_values && self.nearings < MOST_NEARINGS => {
                self.nearings += 1;
                Newton::Nearing
            }
            // The floor of a curved valley can fall a long way, a little at a time.
            Promise::Marginal if by_values && is_saddle => Newton::Unknown,
            Promise::Noise | Promise::Marginal if by_values => Newton::Settling { is_saddle },
            Promise::Real => Newton::Unknown,
            _ => Newton::Exhausted { is_saddle },
        };
    }

    /// The subproblem gave no step at all.
    pub fn miss_newton_step(&mut self) {
        self.measured = None;
    }

    /// The Hessian is a guess again.
    pub fn forget(&mut self) {
        self.newton = Newton::Unknown;
    }
}
