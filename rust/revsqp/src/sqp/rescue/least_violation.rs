//! The subproblem of restoration: a Levenberg-Marquardt step within the linear constraints.
//!
//! With `v(c)` the violations of the nonlinear rows, the step minimises
//! `|v(c + J p)|² + damping |v(c)|² sum (p_j / width_j)²`. Damping in proportion to the
//! violation gives fast convergence even where the constraints are dependent (Yamashita and
//! Fukushima).
//!
//! Where the violation falls slowly, as towards a minimum that is not zero, a BFGS estimate `|L p|²`
//! of the rows' own curvature is added (Fletcher and Xu, 1987).

use serde::{Deserialize, Serialize};

use crate::evaluation::Point;
use crate::linalg::{
    Columns, Workspace, all_finite, all_sized, axpy, clip, dot, excess, gemv, gemv_transposed,
    norm, norm_of,
};
use crate::problem::Problem;
use crate::qp::{Outcome, Qp, Rows};
use crate::sqp::context::Context;
use crate::sqp::linear::shift_linear_bounds;

/// With more variables, the curvature costs more than the steps that it saves.
const MOST_LEARNT: usize = 200;
/// How far from a parabola the rows may be: beside its bend, and beside the squared violation.
const PARABOLIC: (f64, f64) = (0.1, 1e-6);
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
    /// `L`, by rows. Empty while it is not in use.
    root: Vec<f64>,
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
            root: Vec::with_capacity(if n <= MOST_LEARNT { n * n } else { 0 }),
        }
    }

    pub fn fits(&self, n: usize, linear: usize, m: usize) -> bool {
        self.qp.fits(n, linear)
            && all_sized(n, &[&self.p, &self.gradient, &self.weights])
            && [0, n * n].contains(&self.root.len())
            && all_sized(m, &[&self.model, &self.candidate])
    }

    /// What the curvature adds to the violation, in quadrature, over the whole of `p`.
    pub fn bend(&self) -> f64 {
        norm_of(self.root.chunks(self.p.len()).map(|row| dot(row, &self.p)))
    }

    pub fn forget(&mut self) {
        self.root.clear();
    }

    /// Learns from a step that has gained little.
    pub fn learn(&mut self, old: &Point, new: &Point, problem: &Problem) {
        let Self { root, p: s, gradient: y, weights: u, .. } = self;
        let n = s.len();
        (0..n).for_each(|j| (s[j], y[j], u[j]) = (new.x[j] - old.x[j], 0.0, 0.0));
        problem.violations(new.c()).enumerate().for_each(|(i, v)| new.add_change(old, i, v, y));
        let found = dot(s, y);
        if !(found > 0.0 && n <= MOST_LEARNT) {
            return root.clear();
        } else if root.is_empty() {
            root.resize(n * n, 0.0);
            root.iter_mut().step_by(n + 1).for_each(|l| *l = found.sqrt() / norm(s));
        }
        // The product form of the update: `L + u (y / sqrt(y's) - L'u)'`, with `u` along `L s`.
        gemv_transposed(root, n, s, u);
        let length = norm(u);
        u.iter_mut().for_each(|u| *u /= -length);
        y.iter_mut().for_each(|y| *y /= found.sqrt());
        gemv(root, n, u, y);
        root.chunks_mut(n).zip(u).for_each(|(row, u)| axpy(-*u, y, row));
        if !all_finite(root) {
            root.clear();
        }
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
        for (j, w) in self.weights.iter_mut().enumerate() {
            // The floor keeps rounding error in the gradient from swamping the step.
            *w =
                (damping.sqrt() * violation / cx.evaluated.units.width(j, at.x[j])).max(1e-10 * *w);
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
            self.root.chunks(n).for_each(|row| self.qp.factors.add_curvature(row));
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
                let bends = self
                    .root
                    .chunks(n)
                    .map(|row| between(dot(row, &self.p), dot(row, self.qp.p()), t));
                (0..at.m())
                    .map(v)
                    .chain((0..n).map(d))
                    .chain(bends)
                    .map(|term| term * term)
                    .sum::<f64>()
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

/// Whether the rows, weighted by their violations at `least`, are a convex parabola on the way to
/// `far`. Were they convex everywhere, no point could be feasible.
pub(super) fn is_convex(least: &Point, far: &Point, problem: &Problem) -> bool {
    let (mut rise, mut bend) = (0.0, 0.0);
    for (i, v) in problem.violations(least.c()).enumerate() {
        let slope = |at: &Point| at.normal(i).dot(&far.x) - at.normal(i).dot(&least.x);
        rise += v * (far.values[i] - least.values[i] - slope(least));
        bend += 0.5 * v * (slope(far) - slope(least));
    }
    (rise - bend).abs() <= PARABOLIC.0 * bend + PARABOLIC.1 * problem.violation(least.c()).powi(2)
}
