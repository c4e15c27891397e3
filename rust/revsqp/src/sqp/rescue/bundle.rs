//! Steps at a kink, where the gradient never gets small but a mixture of nearby gradients can.
//!
//! It is a proximal bundle method (Kiwiel, 1990). Each gradient gives a cut, and the step `p` solves
//!
//! ```text
//! minimise z + |p|² / (2 t)   subject to   g_k'p - e_k <= z   and the cuts of the constraints,
//! ```
//!
//! where `e_k` is how far cut `k` misses the function at the iterate. Then `-p / t` is a convex
//! mixture of the gradients, less multiples of the normals. If that is negligible and the step is
//! too, the iterate is a minimum: the test of gradient sampling (Burke, Lewis and Overton, 2005).

use serde::{Deserialize, Serialize};

use crate::evaluation::Point;
use crate::linalg::{Columns, Matrix, Workspace, abs_dot, clip, dot, norm};
use crate::problem::State;
use crate::qp::{Outcome, Qp, Rows};
use crate::scatter::scatter;
use crate::shape::Shape;
use crate::sqp::context::Context;
use crate::sqp::feasibility::Feasibility;
use crate::sqp::iterates::Iterates;
use crate::sqp::linear::is_admissible;
use crate::sqp::next::{Bundling, Next, Purpose};
use crate::sqp::verdict::{Certificate, certify_kink};
use crate::status::Failure;

/// Relative distances: a step that is negligible, a cut that is near, and a sample from its point.
const RADIUS: f64 = 3e-5;
const NEAR: f64 = 1e-3;
const OFFSET: f64 = 1e-6;
/// A cut is false if it foretells this many times the change that is found.
const REFUTED: f64 = 10.0;
/// How often `t` may change, for one step.
const MOST_REACHES: usize = 40;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Bundle {
    /// The points whose linearisations are the cuts, each with the last solve that used it.
    cuts: Vec<(Point, usize)>,
    solves: usize,
    /// The `t` of the subproblem, and the gain that its step promises.
    reach: f64,
    promise: f64,
    /// The norm of the gradient in the first cut.
    first_slope: f64,
    /// The price of each row's violation.
    weights: Vec<f64>,
    /// Cuts made since the iterate last moved.
    null_steps: usize,
    /// With one, the step being tried is too short to be worth a cut.
    pub certificate: Option<Certificate>,
    has_polished: bool,
}

impl Bundle {
    pub fn fits(&self, shape: Shape) -> bool {
        (self.cuts.is_empty() || self.weights.len() == shape.m)
            && self.cuts.iter().all(|(point, _)| point.fits(shape))
    }

    #[cold]
    pub fn begin(&mut self, iterates: &mut Iterates, cx: &Context) -> Next {
        let here = &iterates.here;
        let reach =
            1e-3 * (1.0 + cx.evaluated.units.distance(&here.x)) / norm(here.gradient()).max(1e-100);
        *self = Self { reach, weights: vec![0.0; here.m()], ..Self::default() };
        iterates.trial.x.copy_from_slice(&here.x);
        self.sample(iterates, cx)
    }

    /// Asks for a cut at the trial point. Differences there would straddle the kink that the step
    /// was aimed at, so they are taken a little way off.
    fn sample(&mut self, iterates: &mut Iterates, cx: &Context) -> Next {
        if iterates.here.is_estimated() {
            for (j, x) in iterates.trial.x.iter_mut().enumerate() {
                let (lower, upper) = (cx.problem.lower[j], cx.problem.upper[j]);
                let offset = OFFSET * cx.evaluated.units.width(j, *x) * scatter(4 + self.solves, j);
                *x = clip(
                    if (lower..=upper).contains(&(*x + offset)) {
                        *x + offset
                    } else {
                        *x - offset
                    },
                    lower,
                    upper,
                );
            }
        }
        Next::Evaluate(Purpose::Cut)
    }

    /// Takes the cut at the trial point, or its absence, and finds the next step.
    #[cold]
    pub fn cut(
        &mut self,
        is_defined: bool,
        iterates: &mut Iterates,
        feasibility: &Feasibility,
        cx: &mut Context,
    ) -> Next {
        let n = iterates.here.x.len();
        if is_defined {
            if self.cuts.len() >= 2 * n + 10 {
                let stalest = (0..self.cuts.len()).min_by_key(|&k| self.cuts[k].1);
                self.cuts.remove(stalest.unwrap_or(0));
            }
            if self.cuts.is_empty() {
                self.first_slope = norm(iterates.trial.gradient());
            }
            self.cuts.push((iterates.trial.clone(), self.solves));
            if iterates.here.is_estimated() {
                self.drop_false_cuts(&iterates.here, cx);
            }
        }
        self.null_steps += 1;
        if self.cuts.is_empty() || self.null_steps > 3 * n + 20 {
            return Next::Iterate;
        }
        if iterates.is_at_limit(cx.settings) {
            return Next::Fail(Failure::IterationLimit);
        }
        self.step(iterates, feasibility, cx)
    }

    /// A difference across a jump looks like a wall, against which any slope is balanced. Its cut
    /// foretells a change at the points around it that is not there.
    fn drop_false_cuts(&mut self, here: &Point, cx: &Context) {
        let error = cx.error(here, here.m());
        let is_refuted = |cut: &Point, at: &Point| {
            let step: Vec<f64> = at.x.iter().zip(&cut.x).map(|(to, from)| to - from).collect();
            let found = REFUTED * ((at.f() - cut.f()).abs() + error);
            let change = dot(cut.gradient(), &step);
            cx.relative_length(&step, &at.x) <= NEAR
                && change > found.max(0.5 * abs_dot(cut.gradient(), &step))
        };
        let points = || self.cuts.iter().map(|(cut, _)| cut);
        let verdicts: Vec<bool> =
            points().map(|cut| !points().chain([here]).any(|at| is_refuted(cut, at))).collect();
        let mut verdicts = verdicts.into_iter();
        self.cuts.retain(|_| verdicts.next() == Some(true));
    }

    fn step(
        &mut self,
        iterates: &mut Iterates,
        feasibility: &Feasibility,
        cx: &mut Context,
    ) -> Next {
        let Iterates { here, trial, .. } = iterates;
        let n = here.x.len();
        let is_feasible = feasibility.holds(here, cx);
        let steepest = self.cuts.iter().map(|(cut, _)| norm(cut.gradient())).fold(1e-100, f64::max);
        // A steep cut from far away, or from a wall, would make any mixture look small.
        let is_near = |cut: &Point| {
            (0..n).all(|j| (cut.x[j] - here.x[j]).abs() <= NEAR * cx.width(j, &here.x))
        };
        let near = self.cuts.iter().filter(|(cut, _)| is_near(cut));
        let slope = near.map(|(cut, _)| norm(cut.gradient())).fold(norm(here.gradient()), f64::max);
        let slope = slope.min(1e3 * self.first_slope.max(norm(here.gradient())));
        for _ in 0..MOST_REACHES {
            let Some(p) = self.solve(here, steepest, cx) else {
                return if cx.watch.cause.is_some() {
                    Next::interrupted(cx.watch)
                } else {
                    Next::Iterate
                };
            };
            let (length, mixture) =
                (cx.relative_length(&p, &here.x), norm(&p) / self.reach / slope.max(1e-100));
            let certificate = certify_kink(length / RADIUS, mixture, cx.settings.into());
            if length < RADIUS && certificate.is_none() {
                self.reach *= clip(2.0 * RADIUS / length, 2.0, 100.0);
                continue;
            }
            let share = cx.limited_step(&here.x, &p);
            if share < 1.0 {
                self.reach *= 0.5 * share;
                continue;
            }
            (0..n).for_each(|j| {
                trial.x[j] = clip(here.x[j] + p[j], cx.problem.lower[j], cx.problem.upper[j])
            });
            let can_step = trial.x != here.x && is_admissible(&trial.x, cx.problem, cx.settings);
            self.certificate = certificate;
            return match certificate {
                Some(_) if is_feasible && (self.has_polished || !can_step) => {
                    Bundling::Certified.into()
                }
                _ if can_step => Next::Evaluate(Purpose::BundleTrial),
                _ => Next::Iterate,
            };
        }
        Next::Iterate
    }

    /// Takes the values at the trial point, which may be undefined.
    #[cold]
    pub fn judge(
        &mut self,
        iterates: &mut Iterates,
        feasibility: &Feasibility,
        cx: &mut Context,
    ) -> Next {
        let merit = |at: &Point| {
            at.f()
                + cx.problem
                    .violations(at.c())
                    .zip(&self.weights)
                    .map(|(v, w)| w * v.abs())
                    .sum::<f64>()
        };
        let gain = if cx.evaluated.is_defined {
            merit(&iterates.here) - merit(&iterates.trial)
        } else {
            f64::NEG_INFINITY
        };
        let is_last = self.certificate.is_some();
        self.has_polished = is_last;
        if gain > 0.1 * self.promise.max(0.0) {
            if gain > 0.5 * self.promise && !is_last {
                self.reach *= 3.0;
            }
            return Next::Evaluate(Purpose::BundleStep);
        }
        if is_last && feasibility.holds(&iterates.here, cx) {
            return self.step(iterates, feasibility, cx);
        }
        if gain <= -self.promise {
            self.reach *= 0.5;
        }
        self.sample(iterates, cx)
    }

    /// The trial point is complete, and becomes the iterate.
    #[cold]
    pub fn accept(
        &mut self,
        iterates: &mut Iterates,
        feasibility: &Feasibility,
        cx: &mut Context,
    ) -> Next {
        self.null_steps = 0;
        iterates.trial.copy_from(&iterates.here);
        if iterates.here.is_estimated() {
            self.sample(iterates, cx)
        } else {
            self.cut(true, iterates, feasibility, cx)
        }
    }

    /// Solves the subproblem, whose last variable is `z / steepest`. Returns the step.
    fn solve(&mut self, here: &Point, steepest: f64, cx: &mut Context) -> Option<Vec<f64>> {
        let (problem, (n, linear, m)) = (cx.problem, cx.problem.sizes());
        self.solves += 1;
        let (mut normals, mut bounds, mut owners) = (Vec::new(), Vec::new(), Vec::new());
        (0..n).for_each(|j| {
            bounds.push((problem.lower[j] - here.x[j], problem.upper[j] - here.x[j]))
        });
        bounds.push((f64::NEG_INFINITY, f64::INFINITY));
        let mut add = |normal: &[f64], last: f64, value: f64, (lower, upper): (f64, f64)| {
            normals.extend(normal.iter().chain([&last]));
            bounds.push((lower - value, upper - value));
        };
        for (i, a) in (n..).zip((0..linear).map(|k| problem.linear.col(k))) {
            add(a, 0.0, dot(a, &here.x), (problem.lower[i], problem.upper[i]));
        }
        for (k, (cut, _)) in self.cuts.iter().enumerate() {
            let back: Vec<f64> =
                here.x.iter().zip(&cut.x).map(|(here, there)| here - there).collect();
            for i in 0..=m {
                let normal = cut.derivatives.col(i);
                let miss = (cut.values[i] + dot(normal, &back) - here.values[i]).abs();
                let range = problem
                    .lower
                    .get(n + linear + i)
                    .map(|&lower| (lower, problem.upper[n + linear + i]));
                match range {
                    None => add(normal, -steepest, 0.0, (f64::NEG_INFINITY, miss)),
                    Some((lower, upper)) if lower < upper => {
                        add(normal, 0.0, here.values[i], (lower - miss, upper + miss))
                    }
                    Some(range) if k + 1 == self.cuts.len() => {
                        add(normal, 0.0, here.values[i], range)
                    }
                    Some(_) => continue,
                }
                owners.push((k, i));
            }
        }
        let rows = Matrix::from_vec(n + 1, bounds.len() - n - 1, normals);
        let mut qp = Qp::new(n + 1, rows.ncols(), &mut Workspace::default());
        (qp.lower, qp.upper) = bounds.into_iter().unzip();
        qp.tolerance.fill(1e-3 * cx.settings.linear_feasibility_tolerance);
        // The curvature in z is only there because the QP needs some.
        let curvature = 1.0 / (self.reach * steepest);
        qp.reset(|j| if j < n { curvature.sqrt() } else { (1e-3 * curvature.min(1.0)).sqrt() });
        let mut gradient = vec![0.0; n + 1];
        gradient[n] = 1.0;
        let limit = 10 * qp.lower.len();
        let outcome = qp.solve(Rows { linear: &rows, nonlinear: &[] }, &gradient, limit, cx.watch);
        cx.journal.count_minor(qp.iterations);
        if outcome != Outcome::Solved {
            return None;
        }
        let mut prices = vec![0.0; m + 1];
        for (row, (k, i)) in (n + 1 + linear..).zip(owners) {
            prices[i] += steepest * qp.multipliers[row].abs();
            if qp.states[row] != State::Free {
                self.cuts[k].1 = self.solves;
            }
        }
        self.promise = -steepest * qp.p()[n];
        for ((weight, price), violation) in
            self.weights.iter_mut().zip(prices).zip(problem.violations(here.c()))
        {
            *weight = weight.max(2.0 * price);
            self.promise += *weight * violation.abs();
        }
        Some(qp.p()[..n].to_vec())
    }
}
