//! One more point, to try the first differences: their intervals are only a guess, and so is the
//! precision of the functions.

use super::Job;
use super::differences::Differences;
use crate::linalg::{Columns, clip};
use crate::request::Pending;
use crate::scatter::scatter;

/// The step, as a multiple of the intervals. Noise does not grow with it, and a slope does.
const STRETCH: f64 = 10.0;
/// The share of the predicted change by which the real one may differ.
const AGREEMENT: f64 = 3e-4;
/// The share of a value that ordinary curvature can add over the step, near a stationary point.
const CURVATURE: f64 = 1e-11;
/// The interval of a variable this small is so short that its slope must be borne out by itself.
const TINY: f64 = 1e-4;

/// Puts the point in `request`. Returns false if there is nothing to try.
pub(super) fn place(differences: &Differences, job: &Job, request: &mut Pending) -> bool {
    let (point, problem, n) = (&*job.point, job.problem, request.x.len());
    for (j, x) in request.x.iter_mut().enumerate() {
        // A step that was lengthened says nothing of the usual one.
        let usual = job.settings.function_precision.sqrt() * job.size(j);
        let step = STRETCH * scatter(2, j).abs() * clip(differences.forward_step(j), -usual, usual);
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
        let (mut error, mut size, mut least) = (values[i] - point.values[i], 0.0, f64::INFINITY);
        for (j, g) in point.derivatives.col(i).iter().enumerate() {
            let (x, change) = (point.x[j], g * (request.x[j] - point.x[j]));
            error -= change;
            size += change.abs();
            if change != 0.0 && x != 0.0 && x.abs() < TINY * job.units.of(j) {
                least = least.min(change.abs());
            }
        }
        let allowed = (AGREEMENT * size + CURVATURE * point.values[i].abs()).min(0.3 * least);
        if job.is_row(i) && (error.abs() > allowed || error.is_nan()) {
            return false;
        } else if !job.is_row(i) {
            (errors, allowances) = (errors + error.abs(), allowances + allowed);
        }
    }
    errors <= allowances
}
