//! The quadratic model at the iterate: its subproblem, what that measures, and its Hessian.

use serde::{Deserialize, Serialize};

use super::Context;
use super::feasibility::{Feasibility, is_roughly_feasible};
use super::iterates::Iterates;
use super::linear::shift_linear_bounds;
use super::next::{Next, Step};
use super::progress::Progress;
use super::quasi_newton::{QuasiNewton, recondition};
use super::termination::{Derivatives, Measures, is_running_away};
use crate::evaluation::Point;
use crate::linalg::{Workspace, max_abs, norm};
use crate::options::Settings;
use crate::problem::State;
use crate::qp::{Outcome, Qp, Rows};
use crate::status::Failure;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Model {
    pub qp: Qp,
    quasi_newton: QuasiNewton,
    /// The multipliers that explain the gradient best.
    multipliers: Vec<f64>,
    /// The norm of the projected gradient.
    norm_gz: f64,
    work: Vec<f64>,
}

impl Model {
    pub fn new(n: usize, rows: usize, workspace: &mut Workspace) -> Self {
        let mut qp = Qp::new(n, rows, workspace);
        qp.reset(|_| 1.0);
        let (multipliers, work) = (vec![0.0; n + rows], vec![0.0; n]);
        Self { qp, quasi_newton: QuasiNewton::new(n), multipliers, norm_gz: f64::INFINITY, work }
    }

    pub fn inherit(&mut self, states: Option<&[State]>, multipliers: &[f64]) {
        if let Some(states) = states {
            self.qp.states.copy_from_slice(states);
        }
        self.multipliers.copy_from_slice(multipliers);
    }

    pub fn fits(&self, n: usize, rows: usize) -> bool {
        self.qp.fits(n, rows)
            && self.quasi_newton.fits(n)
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
    }

    /// Whether `H` is still a guess that no curvature has gone into.
    pub fn is_guess(&self) -> bool {
        self.quasi_newton.is_guess()
    }

    /// Takes `R` by rows, unless it is empty or singular. Returns its largest curvature.
    pub fn load_hessian(&mut self, factor: &[f64]) -> Option<f64> {
        let mut diagonal = factor.iter().step_by(self.work.len() + 1);
        if factor.is_empty() || !diagonal.all(|d| d.is_normal()) {
            return None;
        }
        self.qp.load_hessian(factor);
        self.quasi_newton.trust();
        Some(self.qp.factors.r.largest_diagonal().powi(2))
    }

    /// A multiple of the identity, made small if the gradient is, so that the step is long enough
    /// to measure the curvature.
    pub fn guess_hessian(&mut self, at: &Point, settings: &Settings) {
        let slope = norm(at.gradient()) / (1.0 + max_abs(&at.x));
        let is_scaled = settings.scale_hessian && slope > 1e-200;
        let root = if is_scaled { slope.min(1.0).sqrt() } else { 1.0 };
        self.qp.reset(|_| root);
        self.quasi_newton.distrust();
    }

    /// Makes row `k` of `R` agree with the gradients at `probe`. Returns the curvature found.
    pub fn replace_row(&mut self, k: usize, here: &Point, probe: &Point) -> f64 {
        let first = self.multipliers.len() - here.m();
        self.quasi_newton.observe(here, probe, &self.multipliers[first..]);
        self.quasi_newton.replace_row(&mut self.qp.factors, k)
    }

    /// `H` now holds measured curvature, which no update should scale away.
    pub fn trust_hessian(&mut self) {
        self.quasi_newton.trust();
    }

    /// Solves the subproblem at `here`.
    pub fn solve(&mut self, here: &Point, feasibility: &Feasibility, cx: &mut Context) -> Next {
        let (problem, settings) = (cx.problem, cx.settings);
        shift_linear_bounds(&mut self.qp, problem, settings, &here.x);
        for (k, i) in (problem.first_nonlinear()..self.qp.lower.len()).enumerate() {
            self.qp.lower[i] = problem.lower[i] - here.values[k];
            self.qp.upper[i] = problem.upper[i] - here.values[k];
            self.qp.tolerance[i] = feasibility.tolerance(here, k, settings);
        }
        let mut outcome = self.run_qp(here, cx);
        let has_failed = matches!(outcome, Outcome::Infeasible | Outcome::Failed);
        if has_failed && feasibility.holds(here, problem, settings) {
            // Only residuals within the tolerances are in conflict, so let them stand.
            self.qp.admit_zero();
            outcome = self.run_qp(here, cx);
        }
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

    /// Measures the iterate against the working set of the QP just solved.
    pub fn measure(
        &mut self,
        measures: &mut Measures,
        iterates: &mut Iterates,
        feasibility: &Feasibility,
        progress: &Progress,
        cx: &Context,
    ) -> Next {
        let (here, curvature) = (&iterates.here, self.qp.curvature());
        let factors = &mut self.qp.factors;
        factors.set_gradient(here.gradient());
        self.norm_gz = norm(&factors.gradient[..factors.nullity()]);
        let norm_gf = norm(&factors.gradient[..factors.free()]);
        let rows = Rows { linear: &cx.problem.linear, nonlinear: here.jacobian() };
        let residual = self.estimate_multipliers(rows, here.gradient());
        let is_feasible = feasibility.holds(here, cx.problem, cx.settings);
        let is_on = |i: usize| self.multipliers[i] == 0.0 || self.gap(i) <= self.qp.tolerance[i];
        *measures = Measures {
            objective: here.f(),
            norm_x: norm(&here.x),
            violation: cx.problem.violation(here.c()),
            is_feasible,
            is_on_constraints: is_feasible && (0..self.multipliers.len()).all(is_on),
            residual,
            norm_gf,
            is_level: max_abs(here.gradient()) == 0.0,
            length: norm(self.qp.p()),
            curvature,
            steepest: progress.steepest(),
            last_change: progress.last_change(),
            derivatives: match (here.is_estimated(), cx.evaluated.is_central) {
                (false, _) => Derivatives::Supplied,
                (true, false) => Derivatives::Forward,
                (true, true) => Derivatives::Central,
            },
        };
        iterates.note_best(&self.qp.states, &self.multipliers, cx);
        if measures.needs_central_differences(cx.settings.into()) {
            Next::Refine
        } else {
            Next::Aim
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
        let Some(other) = other.filter(|&other| other < residual) else { return residual };
        multipliers.copy_from_slice(&qp.multipliers);
        other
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
        let (old, new) = (&iterates.here, &iterates.trial);
        let multipliers = &self.qp.multipliers[cx.problem.first_nonlinear()..];
        let curvature = self.quasi_newton.observe(old, new, multipliers);
        let is_modified = self.quasi_newton.update(&mut self.qp.factors, cx.settings.scale_hessian);
        cx.journal.note_update(is_modified, recondition(&mut self.qp.factors));
        progress.note_step(step, (old.f(), new.f()), curvature, cx.settings);
        let limit = cx.settings.infinite_step_size;
        let is_unbounded = is_running_away(step.length, max_abs(&new.x), new.f(), limit)
            && is_roughly_feasible(new, cx.problem, cx.settings);
        iterates.advance();
        if is_unbounded { Next::Fail(Failure::Unbounded) } else { Next::Iterate }
    }
}
