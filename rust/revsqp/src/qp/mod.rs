//! The two-phase primal active-set method for
//!
//! ```text
//! minimise g'p + p'Hp / 2   subject to   lower <= (p, A p) <= upper,   H positive definite.
//! ```
//!
//! Constraint `i < n` is the bound on variable `i`, and constraint `n + k` is row `k` of `A`.
//! Each solve starts from the working set and the factors that the last one left.

mod border;
mod condensed;
mod feasibility;
mod log;
mod optimality;
mod ratio_test;
#[cfg(test)]
mod tests;
mod working_set;

pub(crate) use condensed::Condensed;

use serde::{Deserialize, Serialize};

use crate::linalg::{Columns, Factors, Matrix, Workspace, all_finite, all_sized, excess};
use crate::linalg::{axpy, gemv, gemv_transposed, norm};
use crate::problem::State;
use crate::records::{Constraints, Detail};
use crate::watch::Watch;

/// The general rows: the linear constraints, then the linearised ones, a column for each.
#[derive(Clone, Copy)]
pub(crate) struct Rows<'a> {
    pub linear: &'a Matrix,
    pub nonlinear: &'a [f64],
}

impl<'a> Rows<'a> {
    #[inline]
    pub fn row(&self, k: usize) -> &'a [f64] {
        let (n, linear) = self.linear.shape();
        if k < linear { self.linear.col(k) } else { &self.nonlinear[(k - linear) * n..][..n] }
    }

    /// Completes `values = (p, A p)` from its first `n` elements.
    pub fn extend(&self, values: &mut [f64]) {
        let (n, count) = self.linear.shape();
        let (p, rows) = values.split_at_mut(n);
        let (linear, nonlinear) = rows.split_at_mut(count);
        gemv_transposed(self.linear.as_slice(), n, p, linear);
        gemv_transposed(self.nonlinear, n, p, nonlinear);
    }

    /// `out` = the sum of weight times normal over all constraints, bounds included.
    pub fn combine(&self, weights: &[f64], out: &mut [f64]) {
        let (n, count) = self.linear.shape();
        out.copy_from_slice(&weights[..n]);
        gemv(self.linear.as_slice(), n, &weights[n..n + count], out);
        gemv(self.nonlinear, n, &weights[n + count..], out);
    }

    /// `out` = the sum of multiplier times normal, less `g`. Returns its norm.
    pub fn residual(&self, g: &[f64], multipliers: &[f64], out: &mut [f64]) -> f64 {
        self.combine(multipliers, out);
        axpy(-1.0, g, out);
        norm(out)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Outcome {
    Solved,
    /// The limit was reached at a feasible point.
    Unfinished,
    Infeasible,
    /// The limit was reached, or the arithmetic overflowed, before a feasible point was found.
    Failed,
    Interrupted,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Qp {
    pub factors: Factors,
    pub lower: Vec<f64>,
    pub upper: Vec<f64>,
    /// The violation that still counts as feasible.
    pub tolerance: Vec<f64>,
    /// Before a solve, the working set to try. After it, the one reached.
    pub states: Vec<State>,
    /// `(p, A p)`.
    pub values: Vec<f64>,
    pub multipliers: Vec<f64>,
    pub iterations: usize,
    /// The constraint behind each row of `T`.
    working: Vec<usize>,
    /// Whether the factors hold each constraint.
    held: Vec<bool>,
    norms: Vec<f64>,
    has_norms: bool,
    /// The factors hold the working set for the rows of the next solve.
    is_factorized: bool,
    border: usize,
    /// `(d, A d)` for the direction `d` of a minor iteration.
    rates: Vec<f64>,
    breakpoints: Vec<(f64, usize)>,
    /// Steps of length zero since the last real one.
    degenerate_steps: usize,
    scratch: [Vec<f64>; 2],
}

impl Qp {
    /// A QP on `n` variables and `m` rows, all unbounded. [`Self::reset`] must come before a solve.
    pub fn new(n: usize, m: usize, workspace: &mut Workspace) -> Self {
        Self::with_factors(n, m, Factors::new(n, m, workspace))
    }

    /// The same with no room for factors until it needs them, which a condensed one may never do.
    pub fn dormant(n: usize, m: usize) -> Self {
        Self::with_factors(n, m, Factors::new(0, 0, &mut Workspace::default()))
    }

    pub fn is_dormant(&self) -> bool {
        self.factors.r.order() == 0
    }

    /// Gives a dormant QP its factors, with the identity for `H`.
    pub fn wake(&mut self) {
        if self.is_dormant() {
            let (n, total) = (self.n(), self.states.len());
            self.factors = Factors::new(n, total - n, &mut Workspace::default());
            self.clear();
        }
    }

    fn with_factors(n: usize, m: usize, factors: Factors) -> Self {
        let total = n + m;
        Self {
            factors,
            lower: vec![f64::NEG_INFINITY; total],
            upper: vec![f64::INFINITY; total],
            tolerance: vec![0.0; total],
            states: vec![State::Free; total],
            values: vec![0.0; total],
            multipliers: vec![0.0; total],
            iterations: 0,
            working: Vec::with_capacity(m.min(n)),
            held: (0..total).map(|i| i < n).collect(),
            norms: vec![1.0; total],
            has_norms: false,
            is_factorized: false,
            border: 0,
            rates: vec![0.0; total],
            breakpoints: Vec::with_capacity(total),
            degenerate_steps: 0,
            scratch: [vec![0.0; n], vec![0.0; n]],
        }
    }

    pub fn fits(&self, n: usize, m: usize) -> bool {
        let Self { lower, upper, tolerance, values, multipliers, norms, rates, .. } = self;
        let held = || self.factors.fixed_variables().iter().chain(&self.working);
        let is_in_step = || {
            self.factors.fits(n, m)
                && self.working.len() == self.factors.rows()
                && self.working.iter().all(|i| (n..n + m).contains(i))
                && held().count() == self.held.iter().filter(|held| **held).count()
                && (0..n + m).all(|i| self.held[i] == held().any(|&j| j == i))
        };
        all_sized(n + m, &[lower, upper, tolerance, values, multipliers, norms, rates])
            && all_sized(n, &[&self.scratch[0], &self.scratch[1]])
            && (self.states.len(), self.held.len()) == (n + m, n + m)
            && (self.is_dormant() || is_in_step())
    }

    /// The linear rows have changed, so none stays in the factors.
    pub fn forget_rows(&mut self) {
        self.has_norms = false;
        self.working.drain(..).for_each(|i| self.held[i] = false);
        self.factors.truncate(0);
    }

    fn n(&self) -> usize {
        self.scratch[0].len()
    }

    pub fn p(&self) -> &[f64] {
        &self.values[..self.n()]
    }

    /// Solves the QP. Each phase may take `limit` iterations.
    pub fn solve(&mut self, rows: Rows, g: &[f64], limit: usize, watch: &mut Watch) -> Outcome {
        let mut outcome = self.begin(rows, watch);
        // A second pass repairs what rounding did on a long way through the first.
        for _ in 0..2 {
            if outcome == Outcome::Solved {
                outcome = self.feasibility_phase(rows, false, limit, watch);
            }
            if outcome == Outcome::Solved {
                outcome = self.optimality_phase(rows, g, limit, watch);
            }
            if outcome != Outcome::Solved || !self.has_drifted(rows) {
                break;
            }
            self.move_onto_working_set(rows);
        }
        self.end(outcome, watch)
    }

    /// Finds a feasible point or, if there is none, one with the least sum of infeasibilities.
    pub fn find_feasible(&mut self, rows: Rows, limit: usize, watch: &mut Watch) -> Outcome {
        let mut outcome = self.begin(rows, watch);
        for elastic in [false, true] {
            if outcome == if elastic { Outcome::Infeasible } else { Outcome::Solved } {
                self.move_onto_working_set(rows);
                outcome = self.feasibility_phase(rows, elastic, limit, watch);
            }
        }
        self.end(outcome, watch)
    }

    /// Goes on from [`Self::find_feasible`] to the feasible `p` with the least `p'Hp`.
    pub fn shorten(&mut self, rows: Rows, limit: usize, watch: &mut Watch) -> Outcome {
        self.iterations = 0;
        let outcome = self.optimality_phase(rows, &[], limit, watch);
        self.end(outcome, watch)
    }

    /// Factorizes the working set, ahead of a new `R` in its basis and then a solve with these
    /// rows. Returns false if interrupted.
    pub fn factorize(&mut self, rows: Rows, watch: &mut Watch) -> bool {
        // No rotation need follow a multiple of the identity.
        if !self.factors.r.is_scalar() {
            self.factors.r.set_diagonal(|_| 1.0);
        }
        self.refactorize(rows, watch)
    }

    /// The next solve has the rows of the last solve or factorization.
    pub fn keep_factors(&mut self) {
        self.is_factorized = true;
    }

    /// The same, but keeps `H`.
    pub fn refactorize(&mut self, rows: Rows, watch: &mut Watch) -> bool {
        let nonlinear = self.n() + rows.linear.ncols()..self.states.len();
        self.factorize_linear_part(rows, watch) && self.add_block(rows, nonlinear, watch)
    }

    fn factorize_linear_part(&mut self, rows: Rows, watch: &mut Watch) -> bool {
        let n = self.n();
        self.border = 0;
        // The linear rows never change, so once is enough for them.
        let known = if self.has_norms { rows.linear.ncols() } else { 0 };
        for (k, size) in self.norms[n..].iter_mut().enumerate().skip(known) {
            *size = norm(rows.row(k));
        }
        self.has_norms = true;
        self.factorize_bounds_and_linear_rows(rows, watch)
    }

    fn begin(&mut self, rows: Rows, watch: &mut Watch) -> Outcome {
        (self.iterations, self.degenerate_steps) = (0, 0);
        self.values.fill(0.0);
        self.multipliers.fill(0.0);
        if !(std::mem::take(&mut self.is_factorized) || self.refactorize(rows, watch)) {
            return Outcome::Interrupted;
        }
        self.move_onto_working_set(rows);
        Outcome::Solved
    }

    fn end(&mut self, outcome: Outcome, watch: &mut Watch) -> Outcome {
        self.log_solution(outcome, watch);
        let is_finite = all_finite(&self.values) && all_finite(&self.multipliers);
        if is_finite || outcome == Outcome::Interrupted { outcome } else { Outcome::Failed }
    }

    fn excess(&self, i: usize) -> f64 {
        excess(self.values[i], self.lower[i], self.upper[i])
    }

    /// How far the ratio test may overstep a constraint, to gain a better pivot.
    fn leeway(&self, i: usize) -> f64 {
        0.01 * self.tolerance[i]
    }

    /// The work of one minor iteration, for pacing the checks for an interrupt.
    fn work(&self) -> usize {
        self.n() * self.values.len()
    }
}

/// The factor of `Q'HQ` for this working set, from that of `H`. Both are by rows.
pub(crate) fn transformed_factor(
    factor: &[f64],
    jacobian: &[f64],
    constraints: &Constraints,
) -> Vec<f64> {
    let n = factor.len().isqrt();
    let linear = &Matrix::from_column_slice(n, jacobian.len() / n, jacobian);
    let mut qp = Qp::new(n, linear.ncols(), &mut Workspace::default());
    qp.load_hessian(factor);
    qp.lower.copy_from_slice(&constraints.lower);
    qp.upper.copy_from_slice(&constraints.upper);
    qp.states.copy_from_slice(&constraints.states);
    qp.begin(Rows { linear, nonlinear: &[] }, &mut Watch::new(Detail::Off, &mut || false));
    qp.factors.hessian().transformed().unwrap_or_default()
}
