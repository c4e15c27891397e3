//! The QP at the iterate, whole or condensed, and the multipliers that go with it.

mod afresh;
mod chord;
mod condenser;
mod form;
mod multipliers;
mod probes;
#[cfg(test)]
mod tests;

use serde::{Deserialize, Serialize};

use self::condenser::Condenser;
use self::form::Form;
use super::context::Context;
use super::feasibility::Feasibility;
use super::hessian::{Hessian, Knowledge};
use super::iterates::Iterates;
use super::linear::shift_linear_bounds;
use super::next::{Next, Rescuing, Solving, Step};
use crate::evaluation::Point;
use crate::linalg::{self, Sparse, Workspace, all_finite, norm, norm_of, spread};
use crate::options::Settings;
use crate::problem::{Problem, State};
use crate::qp::{Outcome, Qp, Rows};
use crate::units::Units;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Subproblem {
    /// It holds the solution in any form, but the working set's factors only when whole.
    pub qp: Qp,
    pub hessian: Hessian,
    form: Form,
    /// The multipliers that explain the gradient best.
    multipliers: Vec<f64>,
    /// The norm of the projected gradient.
    norm_gz: f64,
    work: Vec<f64>,
}

impl Subproblem {
    pub fn new(problem: &Problem, settings: &Settings, workspace: &mut Workspace) -> Self {
        let (n, rows) = (problem.variables(), problem.lower.len() - problem.variables());
        let mut form = Form::Whole(
            problem.has_many_equalities(n).then(|| Box::new(Condenser::new(workspace))),
        );
        form.change(if settings.has_hessian == Some(true) { Form::Supplied } else { Form::Learnt });
        let mut qp;
        if form.is_supplied() {
            qp = Qp::dormant(n, rows);
        } else {
            qp = Qp::new(n, rows, workspace);
            qp.clear();
        }
        let (multipliers, work) = (vec![0.0; n + rows], vec![0.0; n]);
        Self { qp, hessian: Hessian::new(n), form, multipliers, norm_gz: f64::INFINITY, work }
    }

    pub fn recycle(self, workspace: &mut Workspace) {
        if !self.qp.is_dormant() {
            self.qp.factors.recycle(workspace);
        }
        self.form.into_condenser().into_iter().for_each(|condenser| condenser.recycle(workspace));
    }

    pub fn fits(&self, n: usize, rows: usize) -> bool {
        self.qp.fits(n, rows)
            && self.hessian.fits(n)
            && self.form.condenser().is_none_or(|condenser| condenser.fits(n))
            && (self.multipliers.len(), self.work.len()) == (n + rows, n)
    }

    pub fn run(
        &mut self,
        step: Solving,
        iterates: &mut Iterates,
        feasibility: &Feasibility,
        cx: &mut Context,
    ) -> Next {
        match step {
            Solving::Begin if self.hessian.is_stale(&iterates.here, cx) => {
                self.refresh(iterates, feasibility, cx)
            }
            Solving::Begin => self.solve(&iterates.here, feasibility, cx),
            Solving::Afresh => self.solve_afresh(&iterates.here, feasibility, cx),
            Solving::Expand => self.expand(Next::Subproblem(Solving::Begin), &iterates.here, cx),
        }
    }

    fn solve(&mut self, here: &Point, feasibility: &Feasibility, cx: &mut Context) -> Next {
        let is_learnt = self.hessian.second_order().is_none();
        match (self.form.is_supplied(), is_learnt) {
            (true, false) => return self.solve_afresh(here, feasibility, cx),
            (true, true) => self.leave_condensed(),
            _ => {}
        }
        self.shift_bounds(here, feasibility, cx);
        if is_learnt && let Some(next) = self.solve_condensed(here, feasibility, cx) {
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

    /// `None` if it has to be solved whole.
    fn solve_condensed(
        &mut self,
        here: &Point,
        feasibility: &Feasibility,
        cx: &mut Context,
    ) -> Option<Next> {
        let source = self.hessian.second_order_mut();
        let is_supplied = source.is_some();
        let condenser =
            self.form.condenser_mut().filter(|c| c.is_worthwhile(is_supplied, here, cx))?;
        let is_feasible = |cx: &Context| feasibility.holds(here, cx);
        let outcome =
            condenser.solve(&mut self.qp, &mut self.work, source, here, is_feasible, cx)?;
        self.form.change(if is_supplied { Form::Supplied } else { Form::Learnt });
        Some(self.follow(outcome, here, cx))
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

    fn run_qp(&mut self, here: &Point, cx: &mut Context) -> Outcome {
        let rows = Rows { linear: &cx.problem.linear, nonlinear: here.jacobian() };
        let limit = cx.settings.minor_iteration_limit;
        let outcome = self.qp.solve(rows, here.gradient(), limit, cx.watch);
        cx.journal.count_minor(self.qp.iterations);
        outcome
    }

    fn follow(&mut self, outcome: Outcome, here: &Point, cx: &Context) -> Next {
        self.forget_projector();
        match outcome {
            Outcome::Solved | Outcome::Unfinished => Next::Measure,
            Outcome::Interrupted => Next::interrupted(cx.watch),
            Outcome::Infeasible | Outcome::Failed => {
                self.clear_multipliers();
                self.norm_gz = norm(here.gradient());
                Next::Rescue(Rescuing::Unsolved)
            }
        }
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

    /// Gives the whole QP its working set for good, as a measurement of the Hessian needs, and
    /// goes on to `next`.
    #[cold]
    pub fn expand(&mut self, next: Next, here: &Point, cx: &mut Context) -> Next {
        let is_supplied = self.form.is_supplied();
        self.leave_condensed();
        self.form.condenser_mut().into_iter().for_each(|condenser| condenser.give_up());
        let rows = Rows { linear: &cx.problem.linear, nonlinear: here.jacobian() };
        if !self.qp.refactorize(rows, cx.watch) {
            return Next::interrupted(cx.watch);
        }
        let has_hessian = is_supplied && cx.evaluated.hessian.rows() > 0;
        if has_hessian && self.hessian.second_order().is_some() {
            self.hessian.load(&mut self.qp.factors, here, cx);
        }
        next
    }

    /// The whole QP is to be used next.
    pub fn leave_condensed(&mut self) {
        if self.form.is_supplied() {
            self.qp.wake();
            self.qp.reset(|_| 1.0);
        }
        self.form.change(|condenser| Form::Whole(Some(condenser)));
        self.forget_chord();
        self.forget_projector();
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

    pub fn inherit(&mut self, states: Option<&[State]>, multipliers: &[f64]) {
        if let Some(states) = states {
            self.qp.states.copy_from_slice(states);
        }
        self.multipliers.copy_from_slice(multipliers);
    }

    /// Puts back what a checkpoint left out.
    pub fn resume(&mut self, here: &Point, problem: &Problem) {
        self.qp.wake();
        if self.form.condenser().is_some_and(|condenser| condenser.has_projector) {
            self.prepare_projections(here, problem);
        }
    }

    /// Takes note of a step along `p`, before the Hessian does.
    pub fn note_step(&mut self, step: Step) {
        if let Some(condenser) = self.form.condenser_mut() {
            let chord = condenser.chord.filter(|_| step.share == 1.0);
            condenser.chord = chord.map(|distance| distance + step.relative_length);
        }
        self.trust_multipliers(self.hessian.knowledge() == Knowledge::Exact && step.share == 1.0);
    }

    /// The iterate or its derivatives have changed, by other means than a step along `p`.
    pub fn expire(&mut self) {
        self.forget_chord();
        self.hessian.expire();
    }

    fn forget_chord(&mut self) {
        self.form.condenser_mut().into_iter().for_each(|condenser| condenser.chord = None);
    }

    fn forget_projector(&mut self) {
        self.form.condenser_mut().into_iter().for_each(|condenser| condenser.forget_projector());
    }

    fn is_condensed(&self) -> bool {
        self.form.condensed().is_some()
    }
}

/// What is known of its solution.
impl Subproblem {
    pub fn multipliers(&self) -> &[f64] {
        &self.multipliers
    }

    pub fn row_multipliers(&self, at: &Point) -> &[f64] {
        &self.multipliers[self.multipliers.len() - at.m()..]
    }

    pub fn norm_gz(&self) -> f64 {
        self.norm_gz
    }

    pub fn nullity(&self) -> usize {
        let whole = || self.qp.factors.nullity().saturating_sub(self.qp.border());
        self.form.condensed().map_or_else(whole, |condensed| condensed.nullity)
    }

    /// Whether the factors of the whole QP hold all its working set.
    pub fn is_factorized(&self) -> bool {
        !self.is_condensed() && self.qp.border() == 0
    }

    /// How far constraint `i` of the working set is from the bound at which it is held.
    pub fn gap(&self, i: usize) -> f64 {
        match self.qp.states[i] {
            State::AtLower | State::Equality => self.qp.lower[i].abs(),
            State::AtUpper => self.qp.upper[i].abs(),
            _ => 0.0,
        }
    }

    /// The spreads of the diagonals of `R`, `Rz` and `T`.
    pub fn spreads(&self) -> [f64; 3] {
        let factors = &self.qp.factors;
        let whole = || {
            let [of_r, of_rz] = factors.r.spreads(self.nullity());
            [of_r, of_rz, spread(factors.t_diagonal())]
        };
        self.form.condensed().map_or_else(whole, |condensed| condensed.spreads)
    }

    /// `p'Hp`.
    pub fn curvature(&mut self) -> f64 {
        self.form
            .condensed()
            .map(|condensed| condensed.curvature)
            .unwrap_or_else(|| self.qp.curvature())
    }

    /// Finds the multipliers that explain the gradient best. Returns the norms of the gradient in
    /// the free variables and of the [`Self::residual`].
    pub fn price(&mut self, here: &Point, problem: &Problem) -> (f64, f64) {
        let (g, is_factorized) = (here.gradient(), self.is_factorized());
        let Self { qp, multipliers, work, .. } = self;
        if !is_factorized {
            let projector =
                self.form.condenser().and_then(|condenser| condenser.projector.as_ref());
            self.norm_gz =
                multipliers::take(qp, projector, here, &problem.linear, multipliers, work);
            let free = g.iter().zip(&qp.states).filter(|(_, state)| !state.is_active());
            return (norm_of(free.map(|(g, _)| *g)), self.norm_gz);
        }
        qp.factors.set_gradient(g);
        self.norm_gz = norm(&qp.factors.gradient[..qp.factors.nullity()]);
        let rows = Rows { linear: &problem.linear, nonlinear: here.jacobian() };
        (
            norm(&qp.factors.gradient[..qp.factors.free()]),
            multipliers::estimate(qp, rows, g, multipliers, work),
        )
    }

    /// What the multipliers leave of the gradient, straight after [`Self::price`].
    pub fn residual(&self) -> &[f64] {
        &self.work
    }

    /// Whether [`Self::price`] gives least-squares multipliers.
    pub fn can_project(&self) -> bool {
        self.is_factorized() || self.projector().is_some()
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

    pub fn trust_multipliers(&mut self, is_trusted: bool) {
        self.form
            .condenser_mut()
            .into_iter()
            .for_each(|condenser| condenser.trusts_multipliers = is_trusted);
    }
}

/// Where `R` starts from, and what can be read of it.
impl Subproblem {
    /// `supplied` is the last Hessian that the caller gave.
    pub fn stored_hessian(&self, supplied: &Sparse) -> linalg::Hessian {
        match self.form {
            Form::Supplied(_) => {
                linalg::Hessian::Supplied { n: self.work.len(), matrix: supplied.clone() }
            }
            _ => self.qp.factors.hessian(),
        }
    }

    /// The largest curvature in `R`, unless that is a guess.
    pub fn known_curvature(&self) -> Option<f64> {
        let is_known = !self.hessian.is_guess() && !self.form.is_supplied();
        is_known.then(|| self.qp.factors.r.largest_diagonal().powi(2))
    }

    /// Takes `R` by rows, unless it is empty or singular. Returns the diagonal of `H`.
    pub fn load_hessian(&mut self, factor: &[f64]) -> Option<&[f64]> {
        let mut diagonal = factor.iter().step_by(self.work.len() + 1);
        if factor.is_empty() || self.qp.is_dormant() || !diagonal.all(|d| d.is_normal()) {
            return None;
        }
        self.qp.load_hessian(factor);
        Some(self.trust_inherited())
    }

    /// The same for the factors of an earlier solve, with `H` times `scale`, if they will do.
    pub fn adopt_hessian(&mut self, hessian: &linalg::Hessian, scale: f64) -> Option<&[f64]> {
        if self.qp.is_dormant() || !self.qp.adopt(hessian) {
            return None;
        }
        self.qp.factors.r.scale(scale.sqrt());
        Some(self.trust_inherited())
    }

    fn trust_inherited(&mut self) -> &[f64] {
        self.hessian.trust();
        self.qp.factors.curvatures(&mut self.work);
        &self.work
    }

    /// Makes `H` a multiple of the identity.
    pub fn guess_hessian(&mut self, at: &Point, units: &Units, settings: &Settings) {
        let root = self.hessian.guess(at, units, settings);
        if !self.form.is_supplied() {
            self.qp.reset(|_| root);
        }
        self.forget_chord();
    }

    /// `here` is in the new units.
    pub fn rescale(&mut self, change: &Units, here: &Point, units: &Units, settings: &Settings) {
        change.scale_multipliers(&mut self.multipliers);
        self.qp.forget_rows();
        self.hessian.release();
        self.forget_chord();
        if self.form.is_supplied() {
            return;
        } else if !self.hessian.is_guess() && change.agree(&Units::default(), here.x.len()) {
            return self.qp.factors.r.scale(change.of_objective().sqrt().recip());
        }
        let mut factor =
            if self.hessian.is_guess() { Vec::new() } else { self.qp.factors.hessian().natural() };
        change.scale_factor(&mut factor);
        if factor.is_empty() || !all_finite(&factor) {
            self.guess_hessian(here, units, settings);
        } else {
            self.qp.load_hessian(&factor);
        }
    }
}
