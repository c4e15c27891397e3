//! Where the noise is measured: on a line in no special direction, through the point or beside it.

use super::table::REACH;
use crate::evaluation::job::Job;
use crate::linalg::{Columns, abs_dot, axpy, clip, dot, max_abs, norm};
use crate::scatter::scatter;

/// A small variable moves, at first, as if its size were this multiple of its value.
const SMALL_VARIABLE: f64 = 1e3;

/// Whether the first line is shorter in some variable than its unit would make it.
pub(super) fn is_shortened(job: &Job) -> bool {
    let is_small = |(j, x): (usize, &f64)| *x != 0.0 && SMALL_VARIABLE * x.abs() < job.width(j);
    job.point.x.iter().enumerate().any(is_small)
}

/// Sets the step between neighbouring points. Returns false if there is no room for any.
pub(super) fn aim(job: &Job, spacing: f64, is_first: bool, step: &mut [f64]) -> bool {
    let (x, problem) = (&job.point.x, job.problem);
    for (j, step) in step.iter_mut().enumerate() {
        let cap = if is_first && x[j] != 0.0 { SMALL_VARIABLE * x[j].abs() } else { f64::INFINITY };
        let room = (problem.upper[j] - problem.lower[j]) / (2.0 * REACH);
        *step = (spacing * job.width(j).min(cap)).max(10.0 * f64::EPSILON * x[j].abs()).min(room)
            * scatter(1, j);
    }
    // Differences leave the linear rows anyway. Without them, no evaluation may.
    if !job.point.is_estimated() && problem.linear_rows() > 0 {
        keep_to_linear_rows(job, step);
    }
    max_abs(step) > 0.0
}

/// `out` = the point `t` steps along the line, which is shifted clear of any bound in its way.
pub(super) fn place(job: &Job, step: &[f64], t: f64, out: &mut [f64]) {
    for (j, out) in out.iter_mut().enumerate() {
        let (lower, upper) = (job.problem.lower[j], job.problem.upper[j]);
        let reach = REACH * step[j].abs();
        *out = clip(clip(job.point.x[j], lower + reach, upper - reach) + t * step[j], lower, upper);
    }
}

/// Takes from `step` whatever would carry the line across a bound or a linear row.
fn keep_to_linear_rows(job: &Job, step: &mut [f64]) {
    let (x, problem, n) = (&job.point.x, job.problem, step.len());
    let slack = |i: usize, value: f64| (value - problem.lower[i]).min(problem.upper[i] - value);
    // The projection works on each step as a multiple of its first value, which has no units.
    let first: Vec<f64> = (0..n)
        .map(|j| if slack(j, x[j]) < 2.0 * REACH * step[j].abs() { 0.0 } else { step[j] })
        .collect();
    let (mut shares, mut normals) = (vec![1.0; n], Vec::<Vec<f64>>::new());
    let remove = |v: &mut [f64], normals: &[Vec<f64>]| {
        normals.iter().chain(normals).for_each(|normal| axpy(-dot(normal, v), normal, v));
    };
    for k in 0..problem.linear_rows() {
        let a = problem.linear.col(k);
        if slack(n + k, dot(a, x)) < 2.0 * REACH * abs_dot(a, &first) {
            let mut normal: Vec<f64> = a.iter().zip(&first).map(|(a, step)| a * step).collect();
            let whole = norm(&normal);
            remove(&mut normal, &normals);
            let length = norm(&normal);
            if length > 1e-10 * whole {
                normals.push(normal.iter().map(|a| a / length).collect());
            }
        }
    }
    remove(&mut shares, &normals);
    let largest = max_abs(&shares);
    let is_moving = |j: usize| first[j] != 0.0 && shares[j].abs() > 1e-6;
    let factor = if (0..n).any(is_moving) { largest.max(1.0).recip() } else { 0.0 };
    (0..n).for_each(|j| step[j] = factor * shares[j] * first[j]);
}
