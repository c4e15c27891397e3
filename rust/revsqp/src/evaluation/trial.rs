//! One more point, to try the first differences: their intervals are only a guess, and so is the
//! precision of the functions. It also tries a pattern that the caller gave.

use super::differences::Differences;
use super::job::Job;
use super::noise::Noise;
use crate::linalg::{Columns, clip, larger};
use crate::request::Pending;
use crate::scatter::scatter;

/// The share of the predicted change by which the real one may differ.
const AGREEMENT: f64 = 3e-4;
/// The share of a value that ordinary curvature can add over the step, near a stationary point.
const CURVATURE: f64 = 1e-11;
/// The same for a pattern, and the curvature that a row may have beside its size.
const PATTERN: (f64, f64) = (1e-5, 100.0);

/// Puts the point in `request`. Returns false if there is nothing to try.
pub(super) fn place(differences: &Differences, job: &Job, request: &mut Pending) -> bool {
    let (point, problem, n) = (&*job.point, job.problem, request.x.len());
    for (j, x) in request.x.iter_mut().enumerate() {
        let usual = job.settings.function_precision.sqrt() * job.width(j);
        let step = scatter(2, j).abs() * differences.trial_step(j, usual);
        *x = clip(point.x[j] + step, problem.lower[j], problem.upper[j]);
    }
    for (i, is_needed) in request.functions.iter_mut().enumerate() {
        *is_needed = (0..n).any(|j| point.lacks(i, j));
    }
    request.functions.contains(&true) && request.x != point.x
}

/// Whether the `values` at that point are what the differences predict.
pub(super) fn agrees(values: &[f64], job: &Job, request: &Pending) -> bool {
    let point = &*job.point;
    // A residual with little slope may be mostly rounding, so they are judged together.
    let (mut errors, mut allowances) = (0.0, 0.0);
    for i in (0..values.len()).filter(|&i| request.functions[i]) {
        let (mut error, mut size) = (values[i] - point.values[i], 0.0);
        for (j, g) in point.derivatives.col(i).iter().enumerate() {
            let change = g * (request.x[j] - point.x[j]);
            error -= change;
            size += change.abs();
        }
        let allowed = AGREEMENT * size + CURVATURE * point.values[i].abs();
        if job.is_row(i) && (error.abs() > allowed || error.is_nan()) {
            return false;
        } else if !job.is_row(i) {
            (errors, allowances) = (errors + error.abs(), allowances + allowed);
        }
    }
    errors <= allowances
}

/// Whether the rows changed as they would if no element lay outside their pattern.
pub(super) fn bears_out_pattern(
    values: &[f64],
    job: &Job,
    noise: &Noise,
    request: &Pending,
) -> bool {
    let point = &*job.point;
    let step: Vec<f64> = request.x.iter().zip(&point.x).map(|(to, from)| to - from).collect();
    let length =
        step.iter().enumerate().fold(0.0, |most, (j, s)| larger(most, s.abs() / job.width(j)));
    (0..job.problem.nonlinear_rows()).filter(|&i| request.functions[i]).all(|i| {
        let (normal, size) = (point.normal(i), point.magnitude(i) + job.units.of_function(i));
        let error = (values[i] - point.values[i] - normal.dot(&step)).abs();
        let allowed = PATTERN.0 * normal.abs_dot(&step)
            + PATTERN.1 * length * length * size
            + 10.0 * noise.level(i).max(job.settings.function_precision * size);
        error <= allowed || error.is_nan()
    })
}
