//! Before success: looking for lower ground in the directions that no step explored.
//!
//! A symmetric start keeps every step in a subspace, and a plateau gives no slope to follow. Either
//! can pass every first-order test. So conjugate gradients seek a negative curvature among the
//! suspect directions, and any suspect variable that has not responded by then is moved a long way.
//! With no suspects, which is usual, nothing is evaluated.

mod ladder;
mod suspects;

use serde::{Deserialize, Serialize};

use self::ladder::{Ladder, Rung};
use self::suspects::Suspects;
use super::evidence::Evidence;
use super::termination::{Certificate, Measures};
use crate::linalg::{all_sized, axpy, clip, dot, norm};
use crate::problem::State;
use crate::scatter::scatter;
use crate::sqp::context::Context;
use crate::sqp::iterates::Iterates;
use crate::sqp::next::{Judging, Next, Purpose, Solving};
use crate::sqp::probing::{place, room};
use crate::sqp::subproblem::Subproblem;
use crate::status::Failure;

/// Up to this many variables are moved one at a time. More are moved together.
const MOST_SINGLES: usize = 3;
/// The most directions of conjugate gradients.
const MOST_CONJUGATES: usize = 4;
/// They end when the squared residual is this share of what one direction had at first.
const UNSEEN: f64 = 0.02;
/// A curvature of this share of the largest is no accident.
const CURVED: f64 = 0.03;

/// Nothing lower was found.
const FINISH: Next = Next::Verdict(Judging::Conclude);

/// What is being tried.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
enum Stage {
    /// A direction of conjugate gradients, with this many more to come.
    Conjugate(usize),
    /// All the variables that are still suspect, for their gradients or for the values.
    Screen,
    Together,
    Alone(usize),
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Exploration {
    /// A fall in the Lagrangian that is worth following.
    threshold: f64,
    /// A curvature that no cubic term could pass for.
    curved: f64,
    /// The objective at the last point that was left for a lower one.
    left: Option<f64>,
    suspects: Suspects,
    stage: Stage,
    ladder: Ladder,
    /// No value at all has changed on any rung of this ladder, and on some rung.
    is_inert: bool,
    is_ever_same: bool,
    without_effect: Vec<usize>,
    /// The squared residual below which no direction can still hide a negative curvature.
    tolerance: f64,
    residual: Vec<f64>,
    direction: Vec<f64>,
    product: Vec<f64>,
    probe_step: f64,
}

impl Exploration {
    pub fn new(n: usize) -> Self {
        Self {
            threshold: 0.0,
            curved: 0.0,
            left: None,
            suspects: Suspects::new(n),
            stage: Stage::Screen,
            ladder: Ladder::default(),
            is_inert: false,
            is_ever_same: false,
            without_effect: Vec::new(),
            tolerance: 0.0,
            residual: vec![0.0; n],
            direction: vec![0.0; n],
            product: vec![0.0; n],
            probe_step: 0.0,
        }
    }

    pub fn fits(&self, n: usize) -> bool {
        self.suspects.fits(n)
            && self.without_effect.iter().all(|&j| j < n)
            && !matches!(self.stage, Stage::Alone(j) if j >= n)
            && all_sized(n, &[&self.residual, &self.direction, &self.product])
    }

    pub fn rescale(&mut self, objective: f64) {
        self.left = self.left.map(|left| left / objective);
    }

    /// The variables whose moves changed no function.
    pub fn without_effect(&self) -> &[usize] {
        &self.without_effect
    }

    pub fn begin(
        &mut self,
        certificate: Certificate,
        measures: &Measures,
        evidence: &Evidence,
        sub: &mut Subproblem,
        iterates: &mut Iterates,
        cx: &Context,
    ) -> Next {
        self.threshold = measures.worthwhile_gain(cx.settings.into());
        self.curved = if measures.stiffest > 0.0 {
            CURVED * measures.scale().max(measures.stiffest)
        } else {
            f64::INFINITY
        };
        // Lower ground that was found may have been only off the constraints.
        let is_back = self.left.is_some_and(|left| measures.objective > left - self.threshold);
        if is_back || measures.is_perfect_fit(cx.settings.into()) {
            return FINISH;
        }
        self.without_effect.clear();
        self.suspects.find(
            certificate.doubts_curvature(),
            measures,
            evidence,
            sub,
            &iterates.here,
            cx,
        );
        let dimension =
            self.suspects.mixture(&iterates.here.x, sub.nullity(), &mut self.residual, cx);
        let is_suspect = dimension > 0 || self.suspects.singles().next().is_some();
        if is_suspect && !sub.prepare_projections(&iterates.here, cx.problem) {
            return Next::Subproblem(Solving::Expand);
        }
        if dimension > 0 {
            let whole = norm(&self.residual);
            sub.project(&mut self.residual);
            self.suspects.leave_out_step(evidence, sub, &mut self.residual, &mut self.product);
            let length = norm(&self.residual);
            if length > 1e-3 * whole {
                self.residual.iter_mut().for_each(|r| *r /= length);
                self.direction.copy_from_slice(&self.residual);
                self.tolerance = UNSEEN / dimension as f64;
                return self.conjugate(dimension.min(MOST_CONJUGATES) - 1, sub, iterates, cx);
            }
        }
        self.screen(sub, iterates, cx)
    }

    /// Takes the gradients a short way along the direction.
    #[cold]
    pub fn absorb(&mut self, sub: &mut Subproblem, iterates: &mut Iterates, cx: &Context) -> Next {
        sub.gradient_change(&iterates.here, &iterates.trial, &mut self.product);
        self.product.iter_mut().for_each(|y| *y /= self.probe_step);
        self.suspects.clear_responsive(&self.direction, &self.product, &iterates.here.x, cx);
        let Stage::Conjugate(left) = self.stage else { return self.move_far(sub, iterates, cx) };
        sub.project(&mut self.product);
        let (curvature, before) =
            (dot(&self.direction, &self.product), dot(&self.residual, &self.residual));
        if curvature <= 1e-4 * norm(&self.direction) * norm(&self.product) {
            self.curved = f64::INFINITY;
            return self.conjugate(0, sub, iterates, cx);
        }
        axpy(-before / curvature, &self.product, &mut self.residual);
        let after = dot(&self.residual, &self.residual);
        if after < self.tolerance {
            return self.screen(sub, iterates, cx);
        }
        self.direction
            .iter_mut()
            .zip(&self.residual)
            .for_each(|(p, r)| *p = r + after / before * *p);
        self.conjugate(left.saturating_sub(1), sub, iterates, cx)
    }

    /// Takes the values on a ladder, which may be undefined.
    #[cold]
    pub fn judge(&mut self, sub: &mut Subproblem, iterates: &mut Iterates, cx: &Context) -> Next {
        let is_same = iterates.trial.values == iterates.here.values;
        (self.is_inert, self.is_ever_same) =
            (self.is_inert && is_same, self.is_ever_same || is_same);
        let rise = if sub.keeps_free_rows(iterates, cx) { sub.rise(iterates) } else { f64::NAN };
        match self.ladder.absorb(rise, self.threshold) {
            Rung::Try(step) if place(&self.direction, step, iterates, cx) => {
                Next::Evaluate(Purpose::Ladder)
            }
            Rung::Lowest(_) if iterates.is_at_limit(cx.settings) => {
                Next::Fail(Failure::IterationLimit)
            }
            Rung::Lowest(step) => {
                self.left = Some(iterates.here.f());
                place(&self.direction, step, iterates, cx);
                Next::Evaluate(Purpose::Descent)
            }
            _ => {
                // Values with few figures stay the same over short moves, whatever the variable does.
                if self.is_inert || (self.is_ever_same && !cx.is_noisy()) {
                    let is_loose = |&j: &usize| !cx.problem.is_in_linear_rows(j);
                    let moved = self.suspects.singles().filter(|&j| {
                        self.stage == Stage::Together || self.stage == Stage::Alone(j)
                    });
                    self.without_effect.extend(moved.filter(is_loose));
                }
                self.skip(sub, iterates, cx)
            }
        }
    }

    /// Goes on to the next thing to try.
    #[cold]
    pub fn skip(&mut self, sub: &mut Subproblem, iterates: &mut Iterates, cx: &Context) -> Next {
        match self.stage {
            Stage::Conjugate(_) => self.screen(sub, iterates, cx),
            Stage::Screen => self.move_far(sub, iterates, cx),
            Stage::Alone(j) => self.move_alone(j + 1, sub, iterates, cx),
            Stage::Together => FINISH,
        }
    }

    /// The last step needs only the curvature along its own direction, which a value gives.
    fn conjugate(
        &mut self,
        left: usize,
        sub: &mut Subproblem,
        iterates: &mut Iterates,
        cx: &Context,
    ) -> Next {
        self.stage = Stage::Conjugate(left);
        let next = if left > 0 { self.probe(sub, iterates, cx) } else { None };
        next.or_else(|| self.begin_ladder(sub, iterates, cx))
            .unwrap_or_else(|| self.screen(sub, iterates, cx))
    }

    /// One gradient clears every variable that responds to it, if that is cheaper than moving each.
    fn screen(&mut self, sub: &mut Subproblem, iterates: &mut Iterates, cx: &Context) -> Next {
        self.stage = Stage::Screen;
        let is_worthwhile = self.suspects.unscreened()
            > if iterates.here.is_estimated() { MOST_SINGLES } else { 1 };
        let next = if is_worthwhile && self.aim(None, sub, iterates, cx) {
            self.probe(sub, iterates, cx)
        } else {
            None
        };
        next.unwrap_or_else(|| self.move_far(sub, iterates, cx))
    }

    fn move_far(&mut self, sub: &mut Subproblem, iterates: &mut Iterates, cx: &Context) -> Next {
        if self.suspects.singles().count() <= MOST_SINGLES {
            return self.move_alone(0, sub, iterates, cx);
        }
        self.stage = Stage::Together;
        let next = if self.aim(None, sub, iterates, cx) {
            self.begin_ladder(sub, iterates, cx)
        } else {
            None
        };
        next.unwrap_or(FINISH)
    }

    fn move_alone(
        &mut self,
        mut from: usize,
        sub: &mut Subproblem,
        iterates: &mut Iterates,
        cx: &Context,
    ) -> Next {
        loop {
            let Some(j) = self.suspects.singles().find(|&j| j >= from) else {
                return FINISH;
            };
            (self.stage, from) = (Stage::Alone(j), j + 1);
            if self.aim(Some(j), sub, iterates, cx)
                && let Some(next) = self.begin_ladder(sub, iterates, cx)
            {
                return next;
            }
        }
    }

    /// Sets the direction to move one suspect variable, or all. Returns false if none can move.
    fn aim(
        &mut self,
        only: Option<usize>,
        sub: &mut Subproblem,
        iterates: &Iterates,
        cx: &Context,
    ) -> bool {
        self.direction.fill(0.0);
        for j in self.suspects.singles().filter(|&j| only.is_none_or(|only| j == only)) {
            let share = scatter(5, j) * cx.width(j, &iterates.here.x);
            self.direction[j] = match sub.qp.states[j] {
                State::AtLower => share.abs(),
                State::AtUpper => -share.abs(),
                _ => share,
            };
        }
        let whole = norm(&self.direction);
        sub.keep_to_rows(&mut self.direction, &mut self.product, &iterates.here, cx);
        norm(&self.direction) > 1e-3 * whole
    }

    /// Asks for the gradients a short way along the direction. `None` if there is no room, or
    /// they would cost too much.
    fn probe(&mut self, sub: &Subproblem, iterates: &mut Iterates, cx: &Context) -> Option<Next> {
        if !cx.settings.takes_precautions && iterates.here.is_estimated() {
            return None;
        }
        let noise =
            sub.noise(&iterates.here, cx) / (iterates.here.f().abs() + self.threshold * 1e6);
        let step = clip(noise.max(0.0).powf(0.25), 1e-4, 3e-2)
            / cx.relative_length(&self.direction, &iterates.here.x);
        self.probe_step =
            [step, -step].into_iter().find(|&step| place(&self.direction, step, iterates, cx))?;
        Some(Next::Evaluate(Purpose::Conjugate))
    }

    /// `None` if there is no room for one.
    fn begin_ladder(
        &mut self,
        sub: &Subproblem,
        iterates: &mut Iterates,
        cx: &Context,
    ) -> Option<Next> {
        let length = cx.relative_length(&self.direction, &iterates.here.x);
        self.direction.iter_mut().for_each(|d| *d /= length);
        // Further along a tangent, the Lagrangian says little of the objective on the constraints.
        let longest = if sub.has_curved_constraints(&iterates.here) { 0.1 } else { 1.0 };
        let longest = longest * cx.longest_probe(&self.direction, &iterates.here.x);
        let rooms =
            [1.0, -1.0].map(|sign| room(&self.direction, sign, &sub.qp.states, iterates, cx));
        (self.is_inert, self.is_ever_same) = (true, false);
        self.ladder = Ladder::new(
            rooms,
            longest,
            if sub.has_curved_constraints(&iterates.here) {
                f64::INFINITY
            } else {
                sub.noise(&iterates.here, cx)
            },
            self.curved,
            self.suspects.is_level() || self.stage == Stage::Together,
        );
        let step = self.ladder.first()?;
        place(&self.direction, step, iterates, cx).then_some(Next::Evaluate(Purpose::Ladder))
    }
}
