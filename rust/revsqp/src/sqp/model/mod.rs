//! The quadratic model at the iterate: its subproblem and its Hessian.

mod afresh;
mod chord;
mod condensing;
mod expansion;
mod hessian;
mod measure;
mod probes;
mod second_order;

use serde::{Deserialize, Serialize};

use self::condensing::{Condensing, Route};
use self::second_order::SecondOrder;
use super::Context;
use super::evidence::Evidence;
use super::feasibility::{Feasibility, is_roughly_feasible};
use super::iterates::Iterates;
use super::linear::shift_linear_bounds;
use super::next::{Next, Step};
use super::progress::Progress;
use super::quasi_newton::{QuasiNewton, recondition};
use super::termination::{Knowledge, is_running_away};
use crate::evaluation::Point;
use crate::linalg::{Workspace, all_finite, norm};
use crate::options::Settings;
use crate::problem::{Problem, State};
use crate::qp::{Outcome, Qp, Rows};
use crate::status::Failure;
use crate::units::Units;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Model {
    pub qp: Qp,
    quasi_newton: QuasiNewton,
    /// Present while `R` is made afresh at each iterate, and not updated.
    second_order: Option<Box<SecondOrder>>,
    /// Newton's method has had its turn, and BFGS goes on.
    has_fallen_back: bool,
    /// Present if the problem has many equalities.
    condensing: Option<Box<Condensing>>,
    evidence: Evidence,
    /// The multipliers that explain the gradient best.
    multipliers: Vec<f64>,
    /// The norm of the projected gradient.
    norm_gz: f64,
    errors: Vec<f64>,
    work: Vec<f64>,
}

impl Model {
    pub fn new(problem: &Problem, settings: &Settings, workspace: &mut Workspace) -> Self {
        let (n, rows) = (problem.variables(), problem.lower.len() - problem.variables());
        let route =
            if settings.has_hessian == Some(true) { Route::Supplied } else { Route::Learnt };
        let condensing =
            problem.has_many_equalities(n).then(|| Box::new(Condensing::new(route, workspace)));
        let mut qp;
        if condensing.is_some() && route == Route::Supplied {
            qp = Qp::dormant(n, rows);
        } else {
            qp = Qp::new(n, rows, workspace);
            qp.clear();
        }
        let (multipliers, work) = (vec![0.0; n + rows], vec![0.0; n]);
        Self {
            qp,
            evidence: Evidence::new(n),
            quasi_newton: QuasiNewton::new(n),
            second_order: None,
            has_fallen_back: false,
            condensing,
            multipliers,
            norm_gz: f64::INFINITY,
            errors: vec![0.0; problem.nonlinear_rows() + 1],
            work,
        }
    }

    pub fn recycle(self, workspace: &mut Workspace) {
        if !self.qp.is_dormant() {
            self.qp.factors.recycle(workspace);
        }
        self.condensing.into_iter().for_each(|condensing| condensing.recycle(workspace));
    }

    pub fn inherit(&mut self, states: Option<&[State]>, multipliers: &[f64]) {
        if let Some(states) = states {
            self.qp.states.copy_from_slice(states);
        }
        self.multipliers.copy_from_slice(multipliers);
    }

    pub fn fits(&self, n: usize, linear: usize, m: usize) -> bool {
        let rows = linear + m;
        self.errors.len() == m + 1
            && self.qp.fits(n, rows)
            && self.quasi_newton.fits(n)
            && self.second_order.as_ref().is_none_or(|source| source.fits(n))
            && self.condensing.as_ref().is_none_or(|condensing| condensing.fits(n))
            && self.evidence.fits(n)
            && (self.multipliers.len(), self.work.len()) == (n + rows, n)
    }

    pub fn multipliers(&self) -> &[f64] {
        &self.multipliers
    }

    pub fn norm_gz(&self) -> f64 {
        self.norm_gz
    }

    /// Away from a solution of the subproblem, the multipliers mean nothing.
    pub fn clear_multipliers(&mut self) {
        self.multipliers.fill(0.0);
        self.trust_multipliers(false);
    }

    /// Those of a warm start.
    pub fn take_multipliers(&mut self, multipliers: &[f64]) {
        if self.is_condensed() {
            self.multipliers.copy_from_slice(multipliers);
            self.trust_multipliers(multipliers.iter().any(|&lambda| lambda != 0.0));
        }
    }

    fn trust_multipliers(&mut self, is_trusted: bool) {
        self.condensing
            .iter_mut()
            .for_each(|condensing| condensing.trusts_multipliers = is_trusted);
    }

    fn forget_chord(&mut self) {
        self.condensing.iter_mut().for_each(|condensing| condensing.chord = None);
    }

    fn forget_projector(&mut self) {
        self.condensing.iter_mut().for_each(|condensing| condensing.forget_projector());
    }

    pub fn nullity(&self) -> usize {
        let whole = || self.qp.factors.nullity().saturating_sub(self.qp.border());
        self.condensed().map_or_else(whole, |condensed| condensed.nullity)
    }

    /// Whether the factors of the whole QP hold all its working set.
    pub fn is_factorized(&self) -> bool {
        !self.is_condensed() && self.qp.border() == 0
    }

    /// Lends a QP to the search for a first point. A condensed model keeps its own `R` out of that.
    pub fn lend_qp<T>(&mut self, work: impl FnOnce(&mut Qp) -> T) -> T {
        if !self.is_condensed() {
            return work(&mut self.qp);
        }
        let mut spare = Qp::dormant(self.work.len(), self.multipliers.len() - self.work.len());
        spare.states.copy_from_slice(&self.qp.states);
        let outcome = work(&mut spare);
        self.qp.states = spare.states;
        outcome
    }

    pub fn evidence(&self) -> &Evidence {
        &self.evidence
    }

    pub fn begin(&mut self, x: &[f64]) {
        self.evidence.begin(x);
    }

    /// `here` is in the new units.
    pub fn rescale(&mut self, change: &Units, here: &Point, units: &Units, settings: &Settings) {
        change.scale_multipliers(&mut self.multipliers);
        self.evidence.rescale(change);
        self.qp.forget_rows();
        self.second_order = None;
        self.forget_chord();
        if self.route() == Route::Supplied {
            return;
        } else if !self.is_guess() && change.agree(&Units::default(), here.x.len()) {
            return self.qp.factors.r.scale(change.of_objective().sqrt().recip());
        }
        let mut factor =
            if self.is_guess() { Vec::new() } else { self.qp.factors.hessian().natural() };
        change.scale_factor(&mut factor);
        if factor.is_empty() || !all_finite(&factor) {
            self.guess_hessian(here, units, settings);
        } else {
            self.qp.load_hessian(&factor);
        }
    }

    /// Moves to the trial point, and learns no curvature from the step.
    pub fn jump(&mut self, iterates: &mut Iterates, progress: &mut Progress, cx: &Context) -> Next {
        self.evidence.note_jump(&iterates.here.x, &iterates.trial.x, cx);
        progress.note_jump();
        self.expire();
        self.trust_multipliers(false);
        iterates.advance();
        // Off a plateau, the gradient gives the first guess its size.
        if self.is_guess() && progress.steepest() == 0.0 {
            self.guess_hessian(&iterates.here, cx.evaluated.units, cx.settings);
        }
        Next::Iterate
    }

    /// Puts the trial point, with its better derivatives, in the iterate's place.
    pub fn replace(&mut self, iterates: &mut Iterates) -> Next {
        self.expire();
        iterates.replace()
    }

    fn expire(&mut self) {
        self.forget_chord();
        self.second_order.iter_mut().for_each(|source| source.is_current = false);
    }

    /// Whether supplied derivatives have failed to explain the last step.
    pub fn doubts_derivatives(&self, iterates: &Iterates, cx: &Context) -> bool {
        !self.evidence.is_consistent()
            && cx.settings.verify_level >= 0
            && iterates.here.is_partly_supplied()
    }

    pub fn note_check(&mut self) -> Next {
        self.evidence.note_check();
        Next::Iterate
    }

    pub fn row_multipliers(&self, at: &Point) -> &[f64] {
        &self.multipliers[self.multipliers.len() - at.m()..]
    }

    fn shift_bounds(&mut self, here: &Point, feasibility: &Feasibility, cx: &Context) {
        let (problem, settings) = (cx.problem, cx.settings);
        shift_linear_bounds(&mut self.qp, problem, settings, cx.evaluated.units, &here.x);
        for (k, i) in (problem.first_nonlinear()..self.qp.lower.len()).enumerate() {
            self.qp.lower[i] = problem.lower[i] - here.values[k];
            self.qp.upper[i] = problem.upper[i] - here.values[k];
            self.qp.tolerance[i] = feasibility.tolerance(here, k, cx);
        }
    }

    /// Solves the subproblem at `here`.
    pub fn solve(&mut self, here: &Point, feasibility: &Feasibility, cx: &mut Context) -> Next {
        match (self.route(), self.second_order.is_some()) {
            (Route::Supplied, true) => return self.solve_afresh(here, feasibility, cx),
            (Route::Supplied, false) => self.leave_condensed(),
            _ => {}
        }
        self.shift_bounds(here, feasibility, cx);
        let is_feasible = |cx: &Context| feasibility.holds(here, cx);
        if self.condensing.is_some()
            && self.second_order.is_none()
            && let Some(next) = self.solve_condensed(None, here, is_feasible, cx)
        {
            return next;
        }
        self.leave_condensed();
        let rows = Rows { linear: &cx.problem.linear, nonlinear: here.jacobian() };
        if !cx.watch.wants_factors() && self.qp.try_border(rows, here.gradient(), cx.watch) {
            cx.journal.count_minor(1);
            return Next::Measure;
        }
        self.solve_whole(here, feasibility, cx)
    }

    fn solve_whole(&mut self, here: &Point, feasibility: &Feasibility, cx: &mut Context) -> Next {
        let mut outcome = self.run_qp(here, cx);
        let has_failed = matches!(outcome, Outcome::Infeasible | Outcome::Failed);
        if has_failed && feasibility.holds(here, cx) {
            // Only residuals within the tolerances are in conflict, so let them stand.
            self.qp.admit_zero();
            outcome = self.run_qp(here, cx);
        }
        self.follow(outcome, here, cx)
    }

    fn follow(&mut self, outcome: Outcome, here: &Point, cx: &Context) -> Next {
        self.forget_projector();
        match outcome {
            Outcome::Solved | Outcome::Unfinished => Next::Measure,
            Outcome::Interrupted => Next::interrupted(cx.watch),
            Outcome::Infeasible | Outcome::Failed => {
                self.clear_multipliers();
                self.norm_gz = norm(here.gradient());
                Next::Unsolved
            }
        }
    }

    fn run_qp(&mut self, here: &Point, cx: &mut Context) -> Outcome {
        let rows = Rows { linear: &cx.problem.linear, nonlinear: here.jacobian() };
        let limit = cx.settings.minor_iteration_limit;
        let outcome = self.qp.solve(rows, here.gradient(), limit, cx.watch);
        cx.journal.count_minor(self.qp.iterations);
        outcome
    }

    /// How far constraint `i` of the working set is from the bound at which it is held.
    pub fn gap(&self, i: usize) -> f64 {
        match self.qp.states[i] {
            State::AtLower | State::Equality => self.qp.lower[i].abs(),
            State::AtUpper => self.qp.upper[i].abs(),
            _ => 0.0,
        }
    }

    /// Learns from the step to the trial point, and makes that the iterate.
    pub fn update(
        &mut self,
        step: Step,
        iterates: &mut Iterates,
        progress: &mut Progress,
        cx: &mut Context,
    ) -> Next {
        if let Some(condensing) = &mut self.condensing {
            let chord = condensing.chord.filter(|_| step.share == 1.0);
            condensing.chord = chord.map(|distance| distance + step.relative_length);
        }
        let is_newton =
            self.second_order.as_ref().is_some_and(|s| s.knowledge() == Knowledge::Exact);
        self.trust_multipliers(is_newton && step.share == 1.0);
        let (old, new) = (&iterates.here, &iterates.trial);
        let multipliers = &self.qp.multipliers[cx.problem.first_nonlinear()..];
        let curvature = self.quasi_newton.observe(old, new, multipliers);
        self.evidence.note_step(
            [old, new],
            self.quasi_newton.observed(),
            multipliers,
            step.noise,
            cx,
        );
        if let Some(source) = &mut self.second_order {
            source.is_current = false;
            source.note_step(step, old, new);
            if let Some(model) = &mut source.gauss_newton {
                let observed = self.quasi_newton.observed();
                model.update([old, new], observed, cx.evaluated.units);
            }
        } else {
            // Scaling only ever lowers `H`, so over a chain of warm starts it would ruin it.
            let is_own = self.quasi_newton.is_guess() || !self.evidence.is_inherited();
            let (factors, may_scale) = (&mut self.qp.factors, cx.settings.scale_hessian && is_own);
            let is_modified = self.quasi_newton.update(factors, may_scale);
            cx.journal.note_update(is_modified, recondition(factors));
        }
        progress.note_step(step, (old.f(), new.f()), curvature, cx.settings);
        let (limit, units) = (cx.infinite_step(), cx.evaluated.units);
        let (distance, objective) = (units.length(&new.x), new.f() * units.of_objective());
        let is_unbounded = is_running_away(step.length, distance, objective, limit)
            && is_roughly_feasible(new, cx);
        iterates.advance();
        if is_unbounded { Next::Fail(Failure::Unbounded) } else { Next::Iterate }
    }
}
