//! Where the cheap test looks.

use super::Subject;
use crate::evaluation::stencil::forward;
use crate::linalg::{Columns, dot};
use crate::options::Settings;
use crate::problem::Problem;
use crate::request::Pending;
use crate::scatter::scatter;

/// Puts in `request` a nearby point in no special direction, within the bounds and, to tolerance,
/// the linear constraints. Returns false if there is nothing to test.
pub(super) fn place_cheap_probe(subject: &Subject, request: &mut Pending) -> bool {
    let Subject { point, problem, settings, .. } = *subject;
    for (i, needed) in request.functions.iter_mut().enumerate() {
        *needed = subject.is_supplied(i);
    }
    let relative = settings.difference_interval.unwrap_or(settings.function_precision.sqrt());
    let step = &mut request.x;
    for (j, &x) in point.x.iter().enumerate() {
        let is_known = (0..=point.m()).all(|i| !(request.functions[i] && point.lacks(i, j)));
        let (lower, upper) = subject.bounds(j);
        let size =
            if settings.difference_interval.is_some() { 1.0 + x.abs() } else { subject.width(j) };
        let h = relative * size * scatter(0, j).abs();
        step[j] = if is_known { forward(x, h, lower, upper) - x } else { 0.0 };
    }
    step_within_rows(&point.x, problem, settings, step);
    request.functions.contains(&true) && request.x != point.x
}

/// Turns `step` into `x` plus as much of it as the linear rows tolerate.
pub(in crate::evaluation) fn step_within_rows(
    x: &[f64],
    problem: &Problem,
    settings: &Settings,
    step: &mut [f64],
) {
    let mut fraction = 1.0_f64;
    for k in 0..problem.linear_rows() {
        let (a, i) = (problem.linear.col(k), step.len() + k);
        let (value, change) = (dot(a, x), dot(a, step));
        let room = if change > 0.0 { problem.upper[i] - value } else { value - problem.lower[i] };
        let tolerance = settings.linear_feasibility_tolerance;
        // Only a check at the user's own start can find a row violated, and then it is no limit.
        if room >= -tolerance {
            fraction = fraction.min(0.5 * (room + tolerance) / change.abs());
        }
    }
    for (j, (step, &x)) in step.iter_mut().zip(x).enumerate() {
        *step = (x + fraction * *step).max(problem.lower[j].min(x)).min(problem.upper[j].max(x));
    }
}
