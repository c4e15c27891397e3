//! Bending a fit's step to follow a curved valley (Transtrum and Sethna, 2012).
//!
//! A trial that fails has still shown how the residuals leave their tangents. One more solve with
//! the same factors takes out as much of that as the variables can, and costs no evaluation.

use crate::linalg::{Factors, axpy, dot, gemv, gemv_transposed};
use crate::sqp::iterates::Iterates;
use crate::units::Units;

/// Adds to the `d` of the arc `x + step p + step² d`, within the null space of the working set.
/// Returns the change in the objective that is expected from the straight trial to the bent one.
pub(super) fn accelerate(
    d: &mut [f64],
    step: f64,
    factors: &mut Factors,
    Iterates { here, trial, .. }: &Iterates,
    units: &Units,
) -> Option<f64> {
    let (n, nullity, factor) = (d.len(), factors.nullity(), &here.fit.as_ref()?.factor);
    let [mut slopes, mut moved, mut work] = [(); 3].map(|()| vec![0.0; n]);
    here.slopes_with(trial, units, &mut slopes);
    // `J'` times what the residuals did beyond their tangents, and will do along `d`.
    (0..n).for_each(|j| moved[j] = step * step * d[j] - (trial.x[j] - here.x[j]));
    gemv_transposed(factor, n, &moved, &mut work);
    (0..n).for_each(|j| moved[j] = slopes[j] - here.gradient()[j]);
    gemv(factor, n, &work, &mut moved);
    factors.transform(&moved, &mut work);
    factors.r.solve_transposed(&mut work[..nullity]);
    factors.r.solve(&mut work[..nullity]);
    factors.combine(0, &work[..nullity], &mut moved);
    axpy(-step.powi(-2), &moved, d);
    gemv_transposed(factor, n, d, &mut work);
    Some(step * step * dot(&slopes, d) + 0.5 * step.powi(4) * dot(&work, &work))
}
