//! The subproblem by way of a condensed QP, when the equalities are many and sparse.
//!
//! The whole QP then holds the solution but no working set in its factors. Under BFGS, its `R` is
//! the factor of `H` itself. With a supplied Hessian it needs no factors at all.

use serde::{Deserialize, Serialize};

use super::Model;
use super::afresh::PASSES;
use super::second_order::SecondOrder;
use crate::evaluation::Point;
use crate::linalg::{
    Cholesky, Projector, Sparse, Workspace, all_finite, axpy, dot, is_sparse, spread,
};
use crate::problem::Problem;
use crate::qp::{Condensed, Outcome};
use crate::records::Detail;
use crate::sqp::Context;
use crate::sqp::next::Next;

/// After so many iterates without a good basis, none is sought again.
const REFUSALS: usize = 8;
/// Forming `Z'HZ` has lost the curvature of a pivot that is below this share of its diagonal.
const CANCELLED: f64 = 1e-11;

/// How the last subproblem was solved.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum Route {
    Whole,
    /// Condensed, with BFGS or with a supplied Hessian.
    Learnt,
    Supplied,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Condensing {
    pub route: Route,
    refusals: usize,
    /// The multipliers in hand are those of a whole step, or of a warm start.
    pub trusts_multipliers: bool,
    /// `p'Hp`, and the freedom that the working set leaves.
    pub curvature: f64,
    pub nullity: usize,
    /// The spreads of the diagonals of `R`, `Rz` and the pivots, if records are kept.
    pub spreads: [f64; 3],
    /// If the factors are those of Newton's step on a working set that has not changed, how far the
    /// iterate has come since they were made.
    pub chord: Option<f64>,
    pub has_projector: bool,
    /// It follows from the iterate and the working set, so a checkpoint leaves it out.
    #[serde(skip)]
    pub projector: Option<Projector>,
    pub qp: Condensed,
}

impl Condensing {
    pub fn new(route: Route, workspace: &mut Workspace) -> Self {
        let mut qp = Condensed::from(Sparse::default());
        qp.space = workspace.null_space.take().unwrap_or(qp.space);
        Self {
            route,
            refusals: 0,
            trusts_multipliers: false,
            curvature: 0.0,
            nullity: 0,
            spreads: [1.0; 3],
            chord: None,
            has_projector: false,
            projector: None,
            qp,
        }
    }

    pub fn recycle(self, workspace: &mut Workspace) {
        workspace.null_space = Some(self.qp.space);
    }

    pub fn fits(&self, n: usize) -> bool {
        self.qp.normals.fits(self.qp.normals.rows(), n)
    }

    pub fn give_up(&mut self) {
        self.refusals = REFUSALS;
    }

    pub fn forget_projector(&mut self) {
        (self.has_projector, self.projector) = (false, None);
    }
}

/// Gathers the rows at `here`. Returns whether they are sparse.
pub(super) fn gather(normals: &mut Sparse, here: &Point, problem: &Problem) -> bool {
    normals.clear();
    normals.append(problem.linear.as_slice(), here.x.len(), None);
    here.append_jacobian(normals);
    is_sparse(normals.elements(), normals.rows() * here.x.len())
}

impl Model {
    pub(super) fn route(&self) -> Route {
        self.condensing.as_ref().map_or(Route::Whole, |condensing| condensing.route)
    }

    pub(super) fn set_route(&mut self, route: Route) {
        self.condensing.iter_mut().for_each(|condensing| condensing.route = route);
    }

    pub(super) fn is_condensed(&self) -> bool {
        self.route() != Route::Whole
    }

    /// The state of the last subproblem, if that was condensed.
    pub(super) fn condensed(&self) -> Option<&Condensing> {
        self.condensing.as_deref().filter(|condensing| condensing.route != Route::Whole)
    }

    /// Under BFGS, the factors of linear rows cost nothing to keep.
    pub(super) fn may_condense(&self, route: Route, here: &Point, cx: &Context) -> bool {
        self.condensing.as_ref().is_some_and(|condensing| condensing.refusals < REFUSALS)
            && here.is_sparse()
            && !cx.watch.wants_factors()
            && (route == Route::Supplied
                || cx.problem.has_many_equalities(cx.problem.first_nonlinear()))
    }

    /// Solves the subproblem, whose bounds are set, by BFGS or with this `source`. `None` if it has
    /// to be solved whole, and then the working set is as it was.
    #[inline(never)]
    pub(super) fn solve_condensed(
        &mut self,
        source: Option<&mut SecondOrder>,
        here: &Point,
        is_feasible: impl FnOnce(&Context) -> bool,
        cx: &mut Context,
    ) -> Option<Next> {
        let route = if source.is_some() { Route::Supplied } else { Route::Learnt };
        let mut condensing =
            self.may_condense(route, here, cx).then(|| self.condensing.take())??;
        let (wished, mut source) = (self.qp.states.clone(), source);
        let outcome = match gather(&mut condensing.qp.normals, here, cx.problem)
            && condensing.qp.reduce(&self.qp)
        {
            true => match source.as_deref_mut() {
                Some(source) => self.solve_supplied(&mut condensing, source, here, cx),
                None => self.solve_learnt(&mut condensing, here, cx),
            },
            false => Outcome::Failed,
        };
        let is_finite = all_finite(&self.qp.multipliers) && condensing.curvature.is_finite();
        let outcome = match outcome {
            Outcome::Solved | Outcome::Unfinished if is_finite => Some(outcome),
            Outcome::Infeasible if !is_feasible(cx) => Some(outcome),
            Outcome::Interrupted => Some(outcome),
            _ => None,
        };
        let is_plain = outcome == Some(Outcome::Solved)
            && self.qp.iterations == 1
            && self.qp.states == wished
            && source.is_some_and(|source| source.is_exact());
        condensing.chord = is_plain.then_some(0.0);
        if outcome.is_some() {
            let (factors, basis) = (&condensing.qp.reduced.factors, &condensing.qp.space.basis);
            (condensing.route, condensing.nullity) = (route, factors.nullity());
            if cx.watch.major_detail > Detail::Off {
                let [of_r, of_rz] = factors.r.spreads(factors.nullity());
                condensing.spreads = [of_r, of_rz, spread(basis.diagonal())];
            }
        } else {
            (self.qp.states, condensing.refusals) = (wished, condensing.refusals + 1);
        }
        self.condensing = Some(condensing);
        Some(self.follow(outcome?, here, cx))
    }

    fn solve_learnt(
        &mut self,
        condensing: &mut Condensing,
        here: &Point,
        cx: &mut Context,
    ) -> Outcome {
        if !self.qp.factors.is_natural() {
            self.qp.load_hessian(&self.qp.factors.hessian().natural());
        }
        let qp = &mut condensing.qp;
        let (reduced, factors) =
            (qp.space.reduce_factor(&self.qp.factors.r), &mut qp.reduced.factors);
        let ordered = factors.transform_symmetric(&reduced);
        factors.r.load(&ordered);
        if factors.r.factorize(qp.space.dimension(), CANCELLED) < qp.space.dimension() {
            return Outcome::Failed;
        }
        // Returns `g + H v` and `v'Hv`.
        let slope_at = |r: &Cholesky, v: &[f64]| {
            let (mut image, mut slope) = (v.to_vec(), here.gradient().to_vec());
            r.multiply(&mut image);
            r.add_transposed_product(1.0, &image, &mut slope);
            (slope, dot(&image, &image))
        };
        let (slope, _) = slope_at(&self.qp.factors.r, &qp.offset);
        let outcome = qp.solve(&mut self.qp, &slope, cx.settings.minor_iteration_limit, cx.watch);
        cx.journal.count_minor(self.qp.iterations);
        let (mut slope, curvature) = slope_at(&self.qp.factors.r, self.qp.p());
        qp.price(&mut self.qp, &mut slope);
        condensing.curvature = curvature;
        outcome
    }

    fn solve_supplied(
        &mut self,
        condensing: &mut Condensing,
        source: &mut SecondOrder,
        here: &Point,
        cx: &mut Context,
    ) -> Outcome {
        let (qp, hessian, g) = (&mut condensing.qp, cx.evaluated.hessian, here.gradient());
        let (reduced, mut outcome) = (qp.space.reduce_sparse(hessian), Outcome::Interrupted);
        for _ in 0..if qp.factorize(cx.watch) { PASSES } else { 0 } {
            source.load_reduced(&mut qp.reduced.factors, here, &reduced, &qp.space, cx);
            self.work.copy_from_slice(g);
            source.add_product(hessian, &qp.offset, &mut self.work);
            let states = qp.reduced.states.clone();
            qp.reduced.keep_factors();
            outcome =
                qp.solve(&mut self.qp, &self.work, cx.settings.minor_iteration_limit, cx.watch);
            cx.journal.count_minor(self.qp.iterations);
            let is_solved = matches!(outcome, Outcome::Solved | Outcome::Unfinished);
            if !is_solved || qp.reduced.states == states || !source.is_outgrown(self.qp.p()) {
                break;
            }
        }
        self.price_supplied(condensing, source, g, cx);
        outcome
    }

    /// Completes a solution, for the gradient `g`, with its curvature and its multipliers.
    pub(super) fn price_supplied(
        &mut self,
        condensing: &mut Condensing,
        source: &SecondOrder,
        g: &[f64],
        cx: &Context,
    ) {
        self.work.fill(0.0);
        source.add_product(cx.evaluated.hessian, self.qp.p(), &mut self.work);
        let (p, reduced) = (self.qp.p(), &mut condensing.qp.reduced);
        condensing.curvature = source.curvature(dot(&self.work, p), p, || reduced.curvature());
        axpy(1.0, g, &mut self.work);
        condensing.qp.price(&mut self.qp, &mut self.work);
    }
}
