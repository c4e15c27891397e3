//! The subproblem by way of a condensed QP, when the equalities are many and sparse.
//!
//! The whole QP then holds the solution but no working set in its factors. Under BFGS, its `R` is
//! the factor of `H` itself. With a supplied Hessian it needs no factors at all.

use serde::{Deserialize, Serialize};

use crate::evaluation::Point;
use crate::linalg::{
    Cholesky, Projector, Sparse, Workspace, all_finite, axpy, dot, is_sparse, spread,
};
use crate::problem::Problem;
use crate::qp::{Condensed, Outcome, Qp};
use crate::records::Detail;
use crate::sqp::context::Context;
use crate::sqp::hessian::SecondOrder;

/// The most times that `R` is made at one iterate.
pub(super) const PASSES: usize = 3;
/// After so many iterates without a good basis, none is sought again.
const REFUSALS: usize = 8;
/// Forming `Z'HZ` has lost the curvature of a pivot that is below this share of its diagonal.
const CANCELLED: f64 = 1e-11;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Condenser {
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

impl Condenser {
    pub fn new(workspace: &mut Workspace) -> Self {
        let mut qp = Condensed::from(Sparse::default());
        qp.space = workspace.null_space.take().unwrap_or(qp.space);
        Self {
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
fn gather(normals: &mut Sparse, here: &Point, problem: &Problem) -> bool {
    normals.clear();
    normals.append(problem.linear.as_slice(), here.x.len(), None);
    here.append_jacobian(normals);
    is_sparse(normals.elements(), normals.rows() * here.x.len())
}

impl Condenser {
    /// Under BFGS, the factors of linear rows cost nothing to keep.
    pub fn is_worthwhile(&self, is_supplied: bool, here: &Point, cx: &Context) -> bool {
        self.refusals < REFUSALS
            && here.is_sparse()
            && !cx.watch.wants_factors()
            && (is_supplied || cx.problem.has_many_equalities(cx.problem.first_nonlinear()))
    }

    /// Makes the projector for the working set of the `whole` QP. Returns false if there is none.
    pub fn prepare_projector(&mut self, whole: &Qp, here: &Point, problem: &Problem) -> bool {
        if self.projector.is_none() {
            let mut normals = Sparse::default();
            gather(&mut normals, here, problem);
            self.projector = whole.projector(&normals);
        }
        self.has_projector = self.projector.is_some();
        self.has_projector
    }

    /// Solves the `whole` QP, whose bounds are set, by BFGS or with this `source`. `None` if it
    /// cannot be condensed, and then the working set is as it was.
    #[inline(never)]
    pub fn solve(
        &mut self,
        whole: &mut Qp,
        work: &mut [f64],
        mut source: Option<&mut SecondOrder>,
        here: &Point,
        is_feasible: impl FnOnce(&Context) -> bool,
        cx: &mut Context,
    ) -> Option<Outcome> {
        let wished = whole.states.clone();
        let outcome = match gather(&mut self.qp.normals, here, cx.problem) && self.qp.reduce(whole)
        {
            true => match source.as_deref_mut() {
                Some(source) => self.solve_supplied(whole, work, source, here, cx),
                None => self.solve_learnt(whole, here, cx),
            },
            false => Outcome::Failed,
        };
        let is_finite = all_finite(&whole.multipliers) && self.curvature.is_finite();
        let outcome = match outcome {
            Outcome::Solved | Outcome::Unfinished if is_finite => Some(outcome),
            Outcome::Infeasible if !is_feasible(cx) => Some(outcome),
            Outcome::Interrupted => Some(outcome),
            _ => None,
        };
        let is_plain = outcome == Some(Outcome::Solved)
            && whole.iterations == 1
            && whole.states == wished
            && source.is_some_and(|source| source.is_exact());
        self.chord = is_plain.then_some(0.0);
        if outcome.is_some() {
            let (factors, basis) = (&self.qp.reduced.factors, &self.qp.space.basis);
            self.nullity = factors.nullity();
            if cx.watch.major_detail > Detail::Off {
                let [of_r, of_rz] = factors.r.spreads(factors.nullity());
                self.spreads = [of_r, of_rz, spread(basis.diagonal())];
            }
        } else {
            (whole.states, self.refusals) = (wished, self.refusals + 1);
        }
        outcome
    }

    fn solve_learnt(&mut self, whole: &mut Qp, here: &Point, cx: &mut Context) -> Outcome {
        if !whole.factors.is_natural() {
            whole.load_hessian(&whole.factors.hessian().natural());
        }
        let qp = &mut self.qp;
        let (reduced, factors) =
            (qp.space.reduce_factor(&whole.factors.r), &mut qp.reduced.factors);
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
        let (slope, _) = slope_at(&whole.factors.r, &qp.offset);
        let outcome = qp.solve(whole, &slope, cx.settings.minor_iteration_limit, cx.watch);
        cx.journal.count_minor(whole.iterations);
        let (mut slope, curvature) = slope_at(&whole.factors.r, whole.p());
        qp.price(whole, &mut slope);
        self.curvature = curvature;
        outcome
    }

    fn solve_supplied(
        &mut self,
        whole: &mut Qp,
        work: &mut [f64],
        source: &mut SecondOrder,
        here: &Point,
        cx: &mut Context,
    ) -> Outcome {
        let (qp, hessian, g) = (&mut self.qp, cx.evaluated.hessian, here.gradient());
        let (reduced, mut outcome) = (qp.space.reduce_sparse(hessian), Outcome::Interrupted);
        for _ in 0..if qp.factorize(cx.watch) { PASSES } else { 0 } {
            source.load_reduced(&mut qp.reduced.factors, here, &reduced, &qp.space, cx);
            work.copy_from_slice(g);
            source.add_product(hessian, &qp.offset, work);
            let states = qp.reduced.states.clone();
            qp.reduced.keep_factors();
            outcome = qp.solve(whole, work, cx.settings.minor_iteration_limit, cx.watch);
            cx.journal.count_minor(whole.iterations);
            let is_solved = matches!(outcome, Outcome::Solved | Outcome::Unfinished);
            if !is_solved || qp.reduced.states == states || !source.is_outgrown(whole.p()) {
                break;
            }
        }
        self.price_supplied(whole, work, source, g, cx);
        outcome
    }

    /// Completes a solution, for the gradient `g`, with its curvature and its multipliers.
    pub(super) fn price_supplied(
        &mut self,
        whole: &mut Qp,
        work: &mut [f64],
        source: &SecondOrder,
        g: &[f64],
        cx: &Context,
    ) {
        work.fill(0.0);
        source.add_product(cx.evaluated.hessian, whole.p(), work);
        let (p, reduced) = (whole.p(), &mut self.qp.reduced);
        self.curvature = source.curvature(dot(work, p), p, || reduced.curvature());
        axpy(1.0, g, work);
        self.qp.price(whole, work);
    }
}
