//! The subproblem of restoration: a Levenberg-Marquardt step within the linear constraints.
//!
//! With `v(c)` the violations of the nonlinear rows, the step minimises
//! `|v(c + J p)|² + damping |v(c)|² sum (p_j / (1 + |x_j|))²`. Damping in proportion to the
//! violation gives fast convergence even where the constraints are dependent (Yamashita and
//! Fukushima).

use serde::{Deserialize, Serialize};

use super::Context;
use super::linear::shift_linear_bounds;
use crate::evaluation::Point;
use crate::linalg::{Columns, Workspace, all_sized, axpy, clip, excess, gemv_transposed};
use crate::problem::Problem;
use crate::qp::{Outcome, Qp, Rows};

/// Passes in which the set of violated rows may change, for one step.
const PASSES: usize = 6;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct LeastViolation {
    pub qp: Qp,
    pub p: Vec<f64>,
    /// `c + J p`, and the same at the solution of the QP.
    pub model: Vec<f64>,
    candidate: Vec<f64>,
    gradient: Vec<f64>,
    weights: Vec<f64>,
}

impl LeastViolation {
    /// The one in `place`, which is made if need be. `None` without nonlinear rows.
    pub fn of<'a>(place: &'a mut Option<Box<Self>>, problem: &Problem) -> Option<&'a mut Self> {
        let (n, linear, m) = problem.sizes();
        (m > 0).then(|| &mut **place.get_or_insert_with(|| Box::new(Self::new(n, linear, m))))
    }

    fn new(n: usize, linear: usize, m: usize) -> Self {
        Self {
            qp: Qp::new(n, linear, &mut Workspace::default()),
            p: vec![0.0; n],
            model: vec![0.0; m],
            candidate: vec![0.0; m],
            gradient: vec![0.0; n],
            weights: vec![0.0; n],
        }
    }

    pub fn fits(&self, n: usize, linear: usize, m: usize) -> bool {
        self.qp.fits(n, linear)
            && all_sized(n, &[&self.p, &self.gradient, &self.weights])
            && all_sized(m, &[&self.model, &self.candidate])
    }

    /// Minimises the model, which is piecewise quadratic, one piece at a time. Leaves the step in
    /// `p`.
    /// Returns the iterations of its QPs.
    pub fn solve(&mut self, at: &Point, damping: f64, cx: &mut Context) -> usize {
        let (problem, settings, watch) = (cx.problem, cx.settings, &mut *cx.watch);
        let (lower, upper) = problem.nonlinear_bounds();
        let (n, violation) = (at.x.len(), problem.violation(at.c()));
        self.weights.fill(0.0);
        for i in 0..at.m() {
            self.weights
                .iter_mut()
                .zip(at.derivatives.col(i))
                .for_each(|(w, a)| *w = a.abs().max(*w));
        }
        for (w, x) in self.weights.iter_mut().zip(&at.x) {
            // The floor keeps rounding error in the gradient from swamping the step.
            *w = (damping.sqrt() * violation / (1.0 + x.abs())).max(1e-10 * *w);
        }
        shift_linear_bounds(&mut self.qp, problem, settings, cx.evaluated.units, &at.x);
        self.qp.admit_zero();
        self.p.fill(0.0);
        self.model.copy_from_slice(at.c());
        let side = |i: usize, value: f64| {
            let bound = clip(value, lower[i], upper[i]);
            (bound != value || lower[i] == upper[i]).then_some(bound)
        };
        let (mut value, mut iterations) = (violation * violation, 0);
        for _ in 0..PASSES {
            self.qp.reset(|j| self.weights[j]);
            self.gradient.fill(0.0);
            for i in 0..at.m() {
                let Some(bound) = side(i, self.model[i]) else { continue };
                if watch.is_interrupted(n * n) {
                    return iterations;
                }
                self.qp.factors.add_curvature(at.derivatives.col(i));
                axpy(at.values[i] - bound, at.derivatives.col(i), &mut self.gradient);
            }
            let rows = Rows { linear: &problem.linear, nonlinear: &[] };
            let outcome =
                self.qp.solve(rows, &self.gradient, settings.minor_iteration_limit, watch);
            iterations += self.qp.iterations;
            if !matches!(outcome, Outcome::Solved | Outcome::Unfinished) {
                break;
            }
            gemv_transposed(at.jacobian(), n, self.qp.p(), &mut self.candidate);
            axpy(1.0, at.c(), &mut self.candidate);
            let is_same_piece =
                (0..at.m()).all(|i| side(i, self.model[i]) == side(i, self.candidate[i]));
            let between = |from: f64, to: f64, t: f64| from + t * (to - from);
            let value_at = |t: f64| {
                let v = |i: usize| {
                    excess(between(self.model[i], self.candidate[i], t), lower[i], upper[i])
                };
                let d = |j: usize| self.weights[j] * between(self.p[j], self.qp.p()[j], t);
                (0..at.m()).map(v).chain((0..n).map(d)).map(|term| term * term).sum::<f64>()
            };
            let mut shares = (0..30).map(|k| 0.5_f64.powi(k)).map(|t| (t, value_at(t)));
            let Some((t, lower_value)) = shares.find(|(_, found)| *found < value) else { break };
            value = lower_value;
            self.p.iter_mut().zip(self.qp.p()).for_each(|(p, to)| *p = between(*p, *to, t));
            self.model.iter_mut().zip(&self.candidate).for_each(|(c, to)| *c = between(*c, *to, t));
            if is_same_piece {
                break;
            }
        }
        iterations
    }
}
