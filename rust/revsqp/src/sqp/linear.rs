//! Moves that respect the bounds and the linear constraints.

use super::context::Context;
use crate::linalg::{Columns, all_finite, clip, dot, larger};
use crate::options::Settings;
use crate::problem::{Problem, State};
use crate::qp::{Outcome, Qp, Rows};
use crate::scatter::scatter;
use crate::units::Units;

/// Sets the bounds of `qp`, on the variables and linear rows, for a step from `x`.
pub(super) fn shift_linear_bounds(
    qp: &mut Qp,
    problem: &Problem,
    settings: &Settings,
    units: &Units,
    x: &[f64],
) {
    // A huge unit would shrink the tolerance of a bound below the rounding of the step.
    let (n, floor) = (x.len(), 1e3 * f64::EPSILON);
    let (first, tolerance) = (problem.first_nonlinear(), settings.linear_feasibility_tolerance);
    for (shifted, bounds) in [(&mut qp.lower, &problem.lower), (&mut qp.upper, &problem.upper)] {
        shifted.iter_mut().zip(bounds.iter().zip(x)).for_each(|(out, (bound, x))| *out = bound - x);
    }
    qp.tolerance[..first].fill(tolerance);
    for i in (0..first).take_while(|_| !units.is_identity()) {
        qp.tolerance[i] = larger(tolerance / units.of(i).max(1.0), if i < n { floor } else { 0.0 });
    }
    for i in n..first {
        let value = dot(problem.linear.col(i - n), x);
        (qp.lower[i], qp.upper[i]) = (problem.lower[i] - value, problem.upper[i] - value);
        qp.tolerance[i] = larger(qp.tolerance[i], problem.linear_rounding(i - n, x));
    }
}

/// Whether `x`, which is within the bounds, may be evaluated.
pub(super) fn is_admissible(x: &[f64], problem: &Problem, settings: &Settings) -> bool {
    all_finite(x) && problem.satisfies_linear_rows(x, settings.linear_feasibility_tolerance)
}

/// Adds `step p` to `x`, which stays exactly within the bounds and lands exactly on them.
pub(super) fn take_qp_step(qp: &Qp, problem: &Problem, step: f64, x: &mut [f64]) {
    for (j, (x, p)) in x.iter_mut().zip(qp.p()).enumerate() {
        *x = match qp.states[j] {
            State::AtLower if step == 1.0 => problem.lower[j],
            State::AtUpper if step == 1.0 => problem.upper[j],
            _ => clip(*x + step * p, problem.lower[j], problem.upper[j]),
        };
    }
}

/// `out` = `x` moved by about `radius` widths in each variable, away from a bound in the way.
pub(super) fn displace(x: &[f64], radius: f64, draw: usize, out: &mut [f64], cx: &Context) {
    for (j, out) in out.iter_mut().enumerate() {
        let (lower, upper) = (cx.problem.lower[j], cx.problem.upper[j]);
        let step = (radius * cx.width(j, x)).min(0.5 * (upper - lower)) * scatter(draw, j);
        let is_inside = (lower..=upper).contains(&(x[j] + step));
        *out = clip(if is_inside { x[j] + step } else { x[j] - step }, lower, upper);
    }
}

/// Moves `x` into its bounds and onto those in `states`, if that leaves it within the linear rows
/// and on those in `states`. Returns whether it did.
#[inline(never)]
fn snap(states: &mut [State], x: &mut [f64], problem: &Problem, tolerance: f64) -> bool {
    let target = |i: usize, value: f64| match states[i] {
        State::AtLower => problem.lower[i],
        State::AtUpper => problem.upper[i],
        _ => clip(value, problem.lower[i], problem.upper[i]),
    };
    let snapped: Vec<f64> = x.iter().enumerate().map(|(j, &x)| target(j, x)).collect();
    let is_met = (0..problem.linear_rows()).all(|k| {
        let value = dot(problem.linear.col(k), &snapped);
        (value - target(x.len() + k, value)).abs() <= 0.01 * tolerance
    });
    for (j, &to) in snapped.iter().enumerate().filter(|_| is_met) {
        if to != x[j] && states[j] == State::Free {
            states[j] = if to > x[j] { State::AtLower } else { State::AtUpper };
        }
        x[j] = to;
    }
    is_met
}

/// Moves `x` into the bounds and linear constraints: to the nearest point if `nearest`, and
/// otherwise by way of the working set in `qp`. If there is no such point, `x` ends at the least
/// sum of infeasibilities. Any nonlinear rows of `qp` must be unbounded.
pub(super) fn make_feasible(
    qp: &mut Qp,
    rows: Rows,
    x: &mut [f64],
    nearest: bool,
    cx: &mut Context,
) -> Outcome {
    let (problem, settings, watch) = (cx.problem, cx.settings, &mut *cx.watch);
    let (limit, tolerance) =
        (settings.minor_iteration_limit, settings.linear_feasibility_tolerance);
    qp.iterations = 0;
    if nearest {
        (0..x.len()).for_each(|j| x[j] = clip(x[j], problem.lower[j], problem.upper[j]));
        if problem.satisfies_linear_rows(x, tolerance) {
            return Outcome::Solved;
        }
        qp.states.fill(State::Free);
    } else if snap(&mut qp.states, x, problem, tolerance) {
        return Outcome::Solved;
    }
    qp.wake();
    let mut iterations = 0;
    // From far away, the rounding error of one pass can exceed the tolerance.
    for pass in 0..4 {
        shift_linear_bounds(qp, problem, settings, cx.evaluated.units, x);
        let mut outcome = qp.find_feasible(rows, limit, watch);
        iterations += qp.iterations;
        if nearest && pass == 0 && outcome == Outcome::Solved {
            outcome = qp.shorten(rows, limit, watch);
            iterations += qp.iterations;
        }
        qp.iterations = iterations;
        match outcome {
            Outcome::Solved | Outcome::Unfinished => take_qp_step(qp, problem, 1.0, x),
            Outcome::Infeasible => {
                x.iter_mut().zip(qp.p()).for_each(|(x, p)| *x += p);
                if pass == 0 {
                    continue;
                }
                return outcome;
            }
            _ => return outcome,
        }
        if problem.satisfies_linear_rows(x, tolerance) {
            return Outcome::Solved;
        }
    }
    Outcome::Infeasible
}
