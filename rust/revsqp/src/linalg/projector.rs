//! Orthogonal projections for a sparse working set, which has no orthogonal basis.

use super::basis::Rank;
use super::cholesky::Cholesky;
use super::kernels::axpy;
use super::null_space::NullSpace;
use super::sparse::Sparse;
use super::workspace::Workspace;

#[derive(Clone, Debug)]
pub(crate) struct Projector {
    space: NullSpace,
    /// Of `Z'Z`.
    factor: Cholesky,
}

impl Projector {
    /// Takes the arguments of [`NullSpace::form`], and is `None` if that fails.
    pub fn new(a: &Sparse, wanted: impl Fn(usize) -> bool, ranks: &[Rank]) -> Option<Self> {
        let mut space = NullSpace::default();
        space.form(a, wanted, ranks).then_some(())?;
        let mut factor = Cholesky::zeros(space.dimension(), &mut Workspace::default());
        factor.load(&space.reduce_diagonal(|_| 1.0));
        (factor.factorize(space.dimension(), 0.0) == space.dimension())
            .then_some(Self { space, factor })
    }

    /// Leaves the part of `v` in the null space.
    pub fn project(&self, v: &mut [f64]) {
        let mut u = self.space.reduce(v);
        self.factor.solve_transposed(&mut u);
        self.factor.solve(&mut u);
        self.space.extend(&u, v);
    }

    /// Leaves the rest.
    fn reject(&self, v: &mut [f64]) {
        let mut part = v.to_vec();
        self.project(&mut part);
        axpy(-1.0, &part, v);
    }

    /// `out` = the shortest step that changes the rows by `changes`, which are overwritten.
    pub fn range_step(&self, changes: &mut [f64], out: &mut [f64]) {
        out.fill(0.0);
        self.space.basis.solve(changes, out);
        self.reject(out);
    }

    /// `out` = the least-squares multipliers of the variables that are held, and then of the rows.
    /// What it has for any other variable is rounding error. It must come in as zeros.
    pub fn multipliers(&self, gradient: &[f64], out: &mut [f64]) {
        let (of_bounds, of_rows) = out.split_at_mut(gradient.len());
        of_bounds.copy_from_slice(gradient);
        self.reject(of_bounds);
        self.space.basis.solve_transposed(of_bounds, of_rows);
    }
}
