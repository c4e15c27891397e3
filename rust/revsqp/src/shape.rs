//! The sizes that everything evaluated at a point shares.

#[derive(Clone, Copy, Debug)]
pub(crate) struct Shape {
    pub n: usize,
    pub m: usize,
    pub residuals: usize,
    /// Some derivatives may be missing.
    pub is_differenced: bool,
    /// There are so many equalities that the zeros of the Jacobian are worth finding.
    pub may_be_sparse: bool,
}

impl Shape {
    /// That of the user's own functions. In a fit, the last residual takes the objective's place.
    pub fn of_functions(self) -> Self {
        Self { m: self.m.saturating_add(self.residuals.saturating_sub(1)), residuals: 0, ..self }
    }

    /// How many derivatives a point must be able to mark as missing.
    pub fn flags(self) -> usize {
        if self.is_differenced && self.residuals == 0 { self.n * (self.m + 1) } else { 0 }
    }
}
