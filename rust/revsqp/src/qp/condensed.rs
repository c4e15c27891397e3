//! A QP with its sparse equalities eliminated: `p = offset + Z u`.
//!
//! What is left is a small dense QP in `u`, for the same active-set method. The bounds of the basic
//! variables become rows of it, so the basis is made of unbounded variables where it can be.

use serde::{Deserialize, Serialize};

use super::working_set::{CLEARLY_INDEPENDENT, DEPENDENT};
use super::{Outcome, Qp, Rows};
use crate::linalg::{Matrix, NullSpace, Projector, Rank, Sparse, Workspace, all_finite, norm};
use crate::problem::State;
use crate::watch::Watch;

/// A checkpoint keeps only the `normals`.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(from = "Sparse", into = "Sparse")]
pub(crate) struct Condensed {
    /// Every general row of the whole QP.
    pub normals: Sparse,
    pub space: Box<NullSpace>,
    /// The step that meets the equalities, and moves only basic variables.
    pub offset: Vec<f64>,
    pub reduced: Qp,
    /// The constraint of the whole QP behind each row of the reduced one, and those rows.
    kept: Vec<usize>,
    rows: Vec<f64>,
    no_rows: Matrix,
}

impl From<Condensed> for Sparse {
    fn from(condensed: Condensed) -> Self {
        condensed.normals
    }
}

impl From<Sparse> for Condensed {
    fn from(normals: Sparse) -> Self {
        Self {
            normals,
            space: Box::default(),
            offset: Vec::new(),
            reduced: Qp::dormant(0, 0),
            kept: Vec::new(),
            rows: Vec::new(),
            no_rows: Matrix::zeros(0, 0),
        }
    }
}

impl Qp {
    fn is_equality(&self, i: usize) -> bool {
        self.lower[i] == self.upper[i]
    }

    fn is_bounded(&self, i: usize) -> bool {
        self.lower[i].is_finite() || self.upper[i].is_finite()
    }

    /// For the working set, if these are the rows.
    pub fn projector(&self, normals: &Sparse) -> Option<Projector> {
        let (n, states) = (self.n(), &self.states);
        let rank = |j: usize| if states[j].is_active() { Rank::Never } else { self.rank(j) };
        Projector::new(
            normals,
            |k| states[n + k].is_active(),
            &(0..n).map(rank).collect::<Vec<_>>(),
        )
    }

    fn rank(&self, j: usize) -> Rank {
        match self.is_bounded(j) {
            false => Rank::First,
            true if self.lower[j] == 0.0 && self.upper[j] == 0.0 => Rank::Never,
            true if self.states[j].is_active() => Rank::Third,
            true => Rank::Second,
        }
    }
}

impl Condensed {
    /// Makes the reduced QP, with the identity for its Hessian and the working set that `whole`
    /// wishes for. Returns false if the equalities have no good basis.
    pub fn reduce(&mut self, whole: &Qp) -> bool {
        let n = whole.n();
        let ranks: Vec<Rank> = (0..n).map(|j| whole.rank(j)).collect();
        if !self.space.form(&self.normals, |k| whole.is_equality(n + k), &ranks) {
            return false;
        }
        self.kept.clear();
        let inequalities = (n..whole.lower.len()).filter(|&i| !whole.is_equality(i));
        let all = self.space.basis.basic_variables().chain(inequalities);
        self.kept.extend(all.filter(|&i| whole.is_bounded(i)));
        let (k, count) = (self.space.dimension(), self.kept.len());
        if (self.reduced.n(), self.reduced.lower.len()) != (k, k + count) {
            (self.reduced, self.no_rows) =
                (Qp::new(k, count, &mut Workspace::default()), Matrix::zeros(k, 0));
        }
        self.rows.clear();
        self.rows.resize(count * k, 0.0);
        let is_finite = self.shift(whole);
        (0..count).for_each(|row| self.reduce_row(row));
        self.reduced.reset(|_| 1.0);
        is_finite
    }

    /// Takes the bounds and the states of `whole`, whose equalities are those that were eliminated.
    /// Returns false on overflow.
    pub fn shift(&mut self, whole: &Qp) -> bool {
        let n = whole.n();
        self.offset.clear();
        self.offset.resize(n, 0.0);
        self.space.basis.solve(&mut whole.lower[n..].to_vec(), &mut self.offset);
        let reduced = &mut self.reduced;
        // This is for the column of zeros that stands in an empty `Z`.
        (reduced.lower[0], reduced.upper[0], reduced.states[0]) = (0.0, 0.0, State::Equality);
        for (to, i) in places(&self.space, &self.kept) {
            let value = if i < n { self.offset[i] } else { self.normals.dot(i - n, &self.offset) };
            (reduced.lower[to], reduced.upper[to]) =
                (whole.lower[i] - value, whole.upper[i] - value);
            reduced.tolerance[to] = whole.tolerance[i];
            reduced.states[to] = whole.states[i].repaired(reduced.lower[to], reduced.upper[to]);
        }
        all_finite(&self.offset)
    }

    fn reduce_row(&mut self, row: usize) {
        let (n, k, i) = (self.offset.len(), self.space.dimension(), self.kept[row]);
        let (out, mut size) = (&mut self.rows[row * k..][..k], 0.0_f64);
        let mut add = |(j, a): (usize, f64)| {
            self.space.add_row(a, j, out);
            size = size.max(a.abs());
        };
        if i < n {
            add((i, 1.0))
        } else {
            self.normals.row(i - n).for_each(add)
        }
        // The reduced QP cannot know how much of a row the equalities have cancelled.
        let length = norm(out);
        if length <= CLEARLY_INDEPENDENT * size {
            self.reduced.states[k + row] = State::Free;
        }
        if length <= DEPENDENT * size {
            out.fill(0.0);
        }
    }

    /// As [`Qp::factorize`], for the reduced QP.
    pub fn factorize(&mut self, watch: &mut Watch) -> bool {
        let rows = Rows { linear: &self.no_rows, nonlinear: &self.rows };
        self.reduced.factorize(rows, watch)
    }

    /// Solves the reduced QP, where `slope` is `g + H offset`. Gives `whole` all but its multipliers.
    pub fn solve(
        &mut self,
        whole: &mut Qp,
        slope: &[f64],
        limit: usize,
        watch: &mut Watch,
    ) -> Outcome {
        let rows = Rows { linear: &self.no_rows, nonlinear: &self.rows };
        let outcome = self.reduced.solve(rows, &self.space.reduce(slope), limit, watch);
        let n = whole.n();
        whole.iterations = self.reduced.iterations;
        whole.values.fill(0.0);
        let (p, values) = whole.values.split_at_mut(n);
        self.space.variables().iter().zip(self.reduced.p()).for_each(|(&j, &u)| p[j] = u);
        self.space.basis.solve(&mut whole.lower[n..].to_vec(), p);
        self.normals.add_product(p, values);
        for i in 0..whole.states.len() {
            whole.states[i] = State::Free.repaired(whole.lower[i], whole.upper[i]);
        }
        places(&self.space, &self.kept).for_each(|(k, i)| whole.states[i] = self.reduced.states[k]);
        let is_lost = outcome != Outcome::Interrupted && !all_finite(&whole.values);
        if is_lost { Outcome::Failed } else { outcome }
    }

    /// Gives `whole` its multipliers. `slope` is `g + H p`, and is overwritten.
    pub fn price(&self, whole: &mut Qp, slope: &mut [f64]) {
        let n = whole.n();
        whole.multipliers.fill(0.0);
        places(&self.space, &self.kept)
            .for_each(|(k, i)| whole.multipliers[i] = self.reduced.multipliers[k]);
        let (of_bounds, of_rows) = whole.multipliers.split_at_mut(n);
        slope.iter_mut().zip(&*of_bounds).for_each(|(slope, lambda)| *slope -= lambda);
        self.normals.add_transposed_product(-1.0, of_rows, slope);
        self.space.basis.solve_transposed(slope, of_rows);
        for j in (0..n).filter(|&j| whole.states[j] == State::Equality) {
            of_bounds[j] += slope[j];
        }
    }
}

/// Each constraint of the reduced QP, with its number in the whole one.
fn places(space: &NullSpace, kept: &[usize]) -> impl Iterator<Item = (usize, usize)> {
    let rows = (space.dimension()..).zip(kept.iter().copied());
    space.variables().iter().copied().enumerate().chain(rows)
}
