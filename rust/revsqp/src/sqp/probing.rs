//! Points beside the iterate that keep to every constraint which the working set does not hold.

use super::context::Context;
use super::iterates::Iterates;
use super::linear::is_admissible;
use crate::linalg::{Factors, clip, dot, norm};
use crate::problem::State;
use crate::qp::Rows;

/// A step may cross a bound by this share of its length, which is only the rounding of `Z`.
const OVERSTEP: f64 = 1e-8;

/// `out` = a combination of the conjugate directions `Z Rz⁻¹ e_k`, for `k` within `weights`.
pub(super) fn conjugate(
    factors: &mut Factors,
    parts: &[(usize, f64)],
    weights: &mut [f64],
    out: &mut [f64],
) {
    weights.fill(0.0);
    parts.iter().for_each(|&(k, weight)| weights[k] = weight);
    factors.r.solve(weights);
    factors.combine(0, weights, out);
}

/// Puts the trial point at `x + step direction`. Returns whether it may be evaluated there.
pub(super) fn place(direction: &[f64], step: f64, iterates: &mut Iterates, cx: &Context) -> bool {
    let (Iterates { here, trial, .. }, problem) = (iterates, cx.problem);
    let length = step.abs() * norm(direction);
    let mut is_inside = true;
    for (j, x) in trial.x.iter_mut().enumerate() {
        let free = here.x[j] + step * direction[j];
        *x = clip(free, problem.lower[j], problem.upper[j]);
        is_inside &= (*x - free).abs() <= OVERSTEP * length;
    }
    is_inside && trial.x != here.x && is_admissible(&trial.x, problem, cx.settings)
}

/// The longest step along `sign direction` that crosses no free bound, row or linearised row.
pub(super) fn room(
    direction: &[f64],
    sign: f64,
    states: &[State],
    iterates: &Iterates,
    cx: &Context,
) -> f64 {
    let (here, problem) = (&iterates.here, cx.problem);
    let (n, first, length) = (here.x.len(), problem.first_nonlinear(), norm(direction));
    let rows = Rows { linear: &problem.linear, nonlinear: here.jacobian() };
    let reach = |i: usize| {
        let (value, rate, size) = if i < n {
            (here.x[i], direction[i], 1.0)
        } else {
            let normal = rows.row(i - n);
            let value = if i < first { dot(normal, &here.x) } else { here.values[i - first] };
            (value, dot(normal, direction), norm(normal))
        };
        let slack =
            if sign * rate > 0.0 { problem.upper[i] - value } else { value - problem.lower[i] };
        if rate.abs() <= OVERSTEP * size * length {
            f64::INFINITY
        } else {
            slack.max(0.0) / rate.abs()
        }
    };
    (0..states.len())
        .filter(|&i| i < n || !states[i].is_active())
        .map(reach)
        .fold(f64::INFINITY, f64::min)
}
