//! The multipliers that explain the gradient best. Each function leaves the KKT residual in `work`,
//! and returns its norm.

use crate::evaluation::Point;
use crate::linalg::{Matrix, Projector, axpy, norm};
use crate::problem::State;
use crate::qp::{Qp, Rows};

/// Least-squares multipliers leave the least of `g`, unless some have to be dropped for their
/// sign.
pub(super) fn estimate(
    qp: &mut Qp,
    rows: Rows,
    g: &[f64],
    multipliers: &mut [f64],
    work: &mut [f64],
) -> f64 {
    qp.estimate_multipliers(rows, multipliers);
    let were_wrong = State::clear_wrong_signs(&qp.states, multipliers);
    let other = were_wrong.then(|| rows.residual(g, &qp.multipliers, work));
    let residual = rows.residual(g, multipliers, work);
    if !other.is_some_and(|other| other < residual) {
        return residual;
    }
    multipliers.copy_from_slice(&qp.multipliers);
    rows.residual(g, multipliers, work)
}

/// Takes the QP's multipliers, unless none at all or a projector's leave less of `g`.
#[inline(never)]
pub(super) fn take(
    qp: &Qp,
    projector: Option<&Projector>,
    here: &Point,
    linear: &Matrix,
    multipliers: &mut [f64],
    work: &mut [f64],
) -> f64 {
    let g = here.gradient();
    let mut residual = |multipliers: &[f64]| {
        let (of_linear, of_rows) = multipliers.split_at(multipliers.len() - here.m());
        Rows { linear, nonlinear: &[] }.combine(of_linear, work);
        for (i, lambda) in of_rows.iter().enumerate().filter(|(_, lambda)| **lambda != 0.0) {
            here.normal(i).add_to(*lambda, work);
        }
        axpy(-1.0, g, work);
        norm(work)
    };
    let first = residual(&qp.multipliers);
    if projector.is_some() || first > norm(g) {
        multipliers.fill(0.0);
        projector.into_iter().for_each(|projector| projector.multipliers(g, multipliers));
        State::clear_wrong_signs(&qp.states, multipliers);
        match residual(multipliers) {
            other if other < first => return other,
            _ => residual(&qp.multipliers),
        };
    }
    multipliers.copy_from_slice(&qp.multipliers);
    first
}
