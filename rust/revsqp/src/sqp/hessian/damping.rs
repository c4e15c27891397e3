//! The `δ` for which the step in the null space is about as long as the radius (Moré and Sorensen,
//! 1983). It is a safeguarded Newton's method on `1 / |D p(δ)|`, which is nearly linear.

use serde::{Deserialize, Serialize};

use super::metric::Metric;
use crate::linalg::{Factors, norm, norm_of};

/// A step within these shares of the radius will do.
const NEAR: (f64, f64) = (0.7, 1.2);
const MOST_TRIALS: usize = 40;
/// A matrix that needs no more than this share of its size to be definite is only singular.
const SINGULAR: f64 = 1e-11;
/// A step that leaves a constraint is no longer than the radius over this.
const FLATTEST: f64 = 1e-4;

/// Where the Hessian of the subproblem came from.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(in crate::sqp) enum Knowledge {
    /// From steps, or from a measurement.
    #[default]
    Learnt,
    /// From a supplied Hessian or a fit's Jacobian: as it is, damped only because it is singular,
    /// or damped to shorten the step.
    Exact,
    Singular,
    Damped,
    /// The same, damped because it is indefinite on the null space.
    Indefinite,
}

/// A matrix `H`, in the basis `Q` of some working set.
pub(super) trait Source {
    /// Makes `Rz'Rz = Z'(H + δ D²) Z`. Returns false if that is not positive definite.
    fn factorize(&mut self, damping: f64, metric: Metric, factors: &mut Factors) -> bool;
    /// Makes the rest of `R`, for the `δ` last tried. No diagonal element is left below `floor`.
    /// Returns whether that changed the matrix.
    fn complete(&mut self, damping: f64, floor: f64, factors: &mut Factors) -> bool;
    /// A `δ` that is sure to make it positive definite.
    fn size(&self, weights: &[f64]) -> f64;
}

/// What was done to `H` to make it `R'R`.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(super) struct Damping {
    pub delta: f64,
    pub knowledge: Knowledge,
    /// It was changed outside the null space too, so `R` suits this working set alone.
    pub is_modified: bool,
    /// The least curvature that it was given there.
    pub floor: f64,
}

/// Leaves `R` in `factors`. An infinite radius becomes `first` if there is no Newton's step.
pub(super) fn damp(
    source: &mut dyn Source,
    factors: &mut Factors,
    gradient: &[f64],
    metric: Metric,
    radius: &mut f64,
    first: f64,
) -> Damping {
    let (n, nullity, weights) = (factors.r.order(), factors.nullity(), metric.weights);
    let mut storage = vec![0.0; 3 * n];
    let (reduced, rest) = storage.split_at_mut(n);
    let (u, p) = rest.split_at_mut(n);
    match metric.space {
        Some(space) => factors.transform(&space.reduce(gradient), reduced),
        None => factors.transform(gradient, reduced),
    }
    let slope = norm_of(gradient.iter().zip(weights).map(|(g, w)| g / w));
    let (mut damping, mut low, mut high) = (0.0, 0.0, f64::INFINITY);
    let (mut is_convex, mut least, mut is_found) = (true, 0.0, false);
    for _ in 0..MOST_TRIALS {
        let next = if source.factorize(damping, metric, factors) {
            u.copy_from_slice(reduced);
            factors.r.solve_transposed(&mut u[..nullity]);
            factors.r.solve(&mut u[..nullity]);
            factors.combine(0, &u[..nullity], p);
            let length = if radius.is_finite() { metric.weigh(p) } else { 0.0 };
            // With no slope along the least curvature, no damping gives a long enough step.
            let is_least = damping <= least || damping < 2.0 * low;
            is_found = length <= NEAR.1 * *radius && (is_least || length >= NEAR.0 * *radius);
            if is_found {
                break;
            }
            *if length <= *radius { &mut high } else { &mut low } = damping;
            factors.transform(p, u);
            factors.r.solve_transposed(&mut u[..nullity]);
            damping + (length / norm(&u[..nullity])).powi(2) * (length / *radius - 1.0)
        } else if damping == 0.0 {
            *radius = if radius.is_finite() { *radius } else { first };
            least = (SINGULAR * source.size(weights)).max(1e-8 * slope / *radius).max(1e-200);
            least
        } else {
            (low, is_convex) = (damping, false);
            f64::NAN
        };
        damping = match next {
            _ if low < next && next < high => next,
            _ if high.is_finite() => (low.sqrt() * high.sqrt()).max(1e-3 * high),
            _ => (2.0 * low).max(source.size(weights) + slope / radius.min(first)),
        };
    }
    if !is_found {
        damping = if high.is_finite() { high } else { damping };
        source.factorize(damping, metric, factors);
    }
    let lightest = weights.iter().copied().fold(f64::INFINITY, f64::min);
    let floor = (FLATTEST * slope / radius.min(first)).sqrt() * lightest;
    let knowledge = match is_convex {
        true if damping == 0.0 => Knowledge::Exact,
        true if damping <= least => Knowledge::Singular,
        true => Knowledge::Damped,
        false => Knowledge::Indefinite,
    };
    Damping {
        floor: (floor * floor).max(1e-200),
        delta: damping,
        knowledge,
        is_modified: source.complete(damping, floor, factors),
    }
}
