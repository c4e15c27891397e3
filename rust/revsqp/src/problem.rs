//! The data of a problem, and what can be said of a start.

use serde::{Deserialize, Serialize};

use crate::error::{Error, check_length};
use crate::linalg::{Columns, Matrix, abs_dot, all_finite, dot, excess, gemv_transposed};

/// The most variables that a problem may have. The method is dense: memory grows as n².
pub const MAX_VARIABLES: usize = 10_000;

/// With fewer variables, refactorizing costs less than condensing does.
const LEAST_CONDENSED: usize = 30;

/// Minimise `F(x)` subject to `lower <= (x, A x, c(x)) <= upper`.
///
/// The solver asks its caller for `F` and `c`, so only their bounds are held here. An absent bound
/// is infinite, and equal bounds make an equality.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Problem {
    /// `A'`: a column for each linear constraint.
    #[serde(with = "crate::linalg::stored")]
    pub(crate) linear: Matrix,
    pub(crate) lower: Vec<f64>,
    pub(crate) upper: Vec<f64>,
    residuals: usize,
    /// Which elements of the nonlinear rows may be other than zero. Empty if that is not known.
    pub(crate) sparsity: Vec<bool>,
}

impl Problem {
    /// `a` holds the rows of `A`, one after another. `lower` and `upper` list the `n` variables,
    /// the linear constraints and then the nonlinear ones, whose number follows from that.
    pub fn new(n: usize, a: Vec<f64>, lower: Vec<f64>, upper: Vec<f64>) -> Result<Self, Error> {
        check_size(n)?;
        let rows = a.len() / n;
        check_length("A", a.len(), rows * n)?;
        let linear = Matrix::from_vec(n, rows, a);
        let problem = Self { linear, lower, upper, residuals: 0, sparsity: Vec::new() };
        problem.check()?;
        Ok(problem)
    }

    /// Makes it a least-squares problem: `F = r'r / 2`, for this many residuals `r`.
    ///
    /// In requests and responses the residuals then follow the nonlinear constraints, in `rows`,
    /// `c` and `jac`. Neither `f` nor `grad` is asked for, but Derivative Level and Verify Level
    /// count the residuals as the objective.
    #[must_use]
    pub fn with_residuals(self, residuals: usize) -> Self {
        Self { residuals, ..self }
    }

    /// Says which elements of the Jacobian of the nonlinear rows may be other than zero, by rows.
    ///
    /// Differences then move several variables at once. A pattern that proves wrong is dropped.
    pub fn with_sparsity(self, pattern: Vec<bool>) -> Result<Self, Error> {
        check_length("sparsity", pattern.len(), self.nonlinear_rows() * self.variables())?;
        Ok(Self { sparsity: pattern, ..self })
    }

    /// The number of residuals, which is zero unless it is a least-squares problem.
    pub fn residuals(&self) -> usize {
        self.residuals
    }

    pub(crate) fn check(&self) -> Result<(), Error> {
        let n = self.variables();
        check_size(n)?;
        check_length("lower", self.lower.len(), self.lower.len().max(self.first_nonlinear()))?;
        check_length("upper", self.upper.len(), self.lower.len())?;
        if let Some(k) = self.linear.as_slice().iter().position(|a| !a.is_finite()) {
            return Err(Error::Invalid(format!("A[{}, {}] must be finite", k / n, k % n)));
        }
        (0..self.lower.len()).try_for_each(|i| self.check_bounds(i, self.lower[i], self.upper[i]))
    }

    /// Gives new bounds to constraint `i`, counted as in [`Self::new`].
    pub fn set_bounds(&mut self, i: usize, lower: f64, upper: f64) -> Result<(), Error> {
        if i >= self.lower.len() {
            return Err(Error::Invalid(format!("there is no constraint {i}")));
        }
        self.check_bounds(i, lower, upper)?;
        (self.lower[i], self.upper[i]) = (lower, upper);
        Ok(())
    }

    fn check_bounds(&self, i: usize, lower: f64, upper: f64) -> Result<(), Error> {
        let has_room = lower <= upper && lower < f64::INFINITY && upper > f64::NEG_INFINITY;
        if has_room { Ok(()) } else { Err(self.bad_bounds(i, (lower, upper), "admit no value")) }
    }

    fn bad_bounds(&self, i: usize, (lower, upper): (f64, f64), fault: &str) -> Error {
        let (kind, index) = match (self.variables(), self.first_nonlinear()) {
            (n, _) if i < n => ("variable", i),
            (n, first) if i < first => ("linear constraint", i - n),
            (_, first) => ("nonlinear constraint", i - first),
        };
        Error::Invalid(format!("the bounds [{lower:e}, {upper:e}] of {kind} {index} {fault}"))
    }

    /// Makes every bound at or past `size` infinite.
    pub(crate) fn open_bounds(&mut self, size: f64) -> Result<(), Error> {
        for i in 0..self.lower.len() {
            if self.lower[i] >= size || self.upper[i] <= -size {
                return Err(self.bad_bounds(
                    i,
                    (self.lower[i], self.upper[i]),
                    "lie past Infinite Bound Size",
                ));
            }
            if self.lower[i] <= -size {
                self.lower[i] = f64::NEG_INFINITY;
            }
            if self.upper[i] >= size {
                self.upper[i] = f64::INFINITY;
            }
        }
        Ok(())
    }

    /// The number of variables.
    pub fn variables(&self) -> usize {
        self.linear.nrows()
    }

    /// The number of linear constraints.
    pub fn linear_rows(&self) -> usize {
        self.linear.ncols()
    }

    /// The number of nonlinear constraints.
    pub fn nonlinear_rows(&self) -> usize {
        self.lower.len() - self.first_nonlinear()
    }

    /// The numbers of variables, linear rows and nonlinear rows.
    pub(crate) fn sizes(&self) -> (usize, usize, usize) {
        (self.variables(), self.linear_rows(), self.nonlinear_rows())
    }

    /// `(x, A x, c)`.
    pub(crate) fn constraint_values(&self, x: &[f64], c: &[f64]) -> Vec<f64> {
        let (n, first) = (x.len(), self.first_nonlinear());
        let mut values = vec![0.0; self.lower.len()];
        values[..n].copy_from_slice(x);
        gemv_transposed(self.linear.as_slice(), n, x, &mut values[n..first]);
        values[first..].copy_from_slice(c);
        values
    }

    /// Whether the equalities from constraint `first` on are worth eliminating, if they are sparse.
    pub(crate) fn has_many_equalities(&self, first: usize) -> bool {
        let is_equality = |&i: &usize| self.lower[i] == self.upper[i];
        self.residuals == 0
            && self.variables() >= LEAST_CONDENSED
            && 5 * (first..self.lower.len()).filter(is_equality).count() >= self.variables()
    }

    pub(crate) fn first_nonlinear(&self) -> usize {
        self.variables() + self.linear_rows()
    }

    pub(crate) fn nonlinear_bounds(&self) -> (&[f64], &[f64]) {
        (&self.lower[self.first_nonlinear()..], &self.upper[self.first_nonlinear()..])
    }

    /// The signed violation of each nonlinear constraint.
    pub(crate) fn violations(&self, c: &[f64]) -> impl Iterator<Item = f64> {
        let (lower, upper) = self.nonlinear_bounds();
        c.iter().zip(lower).zip(upper).map(|((&c, &lower), &upper)| excess(c, lower, upper))
    }

    /// The Euclidean norm of the violations of the nonlinear constraints.
    #[inline(never)]
    pub(crate) fn violation(&self, c: &[f64]) -> f64 {
        self.violations(c).map(|v| v * v).fold(0.0, |sum, v| sum + v).sqrt()
    }

    pub(crate) fn is_in_linear_rows(&self, j: usize) -> bool {
        self.linear.row(j).iter().any(|&a| a != 0.0)
    }

    /// Whether `x` satisfies the linear rows to `tolerance`, or to their rounding error.
    pub(crate) fn satisfies_linear_rows(&self, x: &[f64], tolerance: f64) -> bool {
        (0..self.linear_rows()).all(|k| {
            let (a, i) = (self.linear.col(k), x.len() + k);
            let violation = excess(dot(a, x), self.lower[i], self.upper[i]).abs();
            violation <= tolerance || violation <= self.linear_rounding(k, x)
        })
    }

    /// The rounding error in linear row `k` at `x`.
    pub(crate) fn linear_rounding(&self, k: usize, x: &[f64]) -> f64 {
        4.0 * f64::EPSILON * abs_dot(self.linear.col(k), x)
    }
}

fn check_size(n: usize) -> Result<(), Error> {
    if (1..=MAX_VARIABLES).contains(&n) {
        return Ok(());
    }
    Err(Error::Invalid(format!("x0 has {n} variables, but the limits are 1 and {MAX_VARIABLES}")))
}

/// The place of a constraint in the working set. The numbers are E04UFF's values of `ISTATE`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(from = "i8", into = "i8")]
pub enum State {
    /// Violates its lower bound.
    BelowLower = -2,
    /// Violates its upper bound.
    AboveUpper = -1,
    /// Satisfied, and not in the working set.
    Free = 0,
    /// Held at its lower bound.
    AtLower = 1,
    /// Held at its upper bound.
    AtUpper = 2,
    /// Held as an equality.
    Equality = 3,
}

impl From<i8> for State {
    /// A number that names no state means [`State::Free`].
    fn from(code: i8) -> Self {
        match code {
            -2 => Self::BelowLower,
            -1 => Self::AboveUpper,
            1 => Self::AtLower,
            2 => Self::AtUpper,
            3 => Self::Equality,
            _ => Self::Free,
        }
    }
}

impl From<State> for i8 {
    fn from(state: State) -> i8 {
        state as i8
    }
}

impl State {
    pub(crate) fn is_active(self) -> bool {
        self as i8 > 0
    }

    /// -1 below the lower bound, 1 above the upper, and otherwise 0.
    pub(crate) fn violation_sign(self) -> f64 {
        match self {
            Self::BelowLower => -1.0,
            Self::AboveUpper => 1.0,
            _ => 0.0,
        }
    }

    pub(crate) fn of_excess(excess: f64, tolerance: f64) -> Self {
        if excess < -tolerance {
            Self::BelowLower
        } else if excess > tolerance {
            Self::AboveUpper
        } else {
            Self::Free
        }
    }

    /// Whether a multiplier has the wrong sign for this state.
    pub(crate) fn rejects(self, multiplier: f64) -> bool {
        match self {
            Self::AtLower => multiplier < 0.0,
            Self::AtUpper => multiplier > 0.0,
            Self::Equality => false,
            _ => multiplier != 0.0,
        }
    }

    /// Zeroes the multipliers whose sign is wrong. Returns whether there were any.
    #[inline(never)]
    pub(crate) fn clear_wrong_signs(states: &[Self], multipliers: &mut [f64]) -> bool {
        let pairs = multipliers.iter_mut().zip(states);
        let wrong =
            pairs.filter(|(multiplier, state)| **multiplier != 0.0 && state.rejects(**multiplier));
        wrong.map(|(multiplier, _)| *multiplier = 0.0).count() > 0
    }

    /// The nearest state that a starting working set can have between these bounds.
    pub(crate) fn repaired(self, lower: f64, upper: f64) -> Self {
        match self {
            _ if lower == upper => Self::Equality,
            Self::AtLower if lower.is_finite() => self,
            Self::AtUpper if upper.is_finite() => self,
            _ => Self::Free,
        }
    }
}

/// What an earlier solve has learnt. States and multipliers that do not fit are repaired.
#[derive(Clone, Debug, Default)]
pub struct WarmStart {
    /// One for each variable, linear row and nonlinear row.
    pub states: Vec<State>,
    /// In the same order. Only those of the nonlinear rows are used.
    pub multipliers: Vec<f64>,
    /// The n by n upper triangular `R` of `H = R'R`, by rows. Empty for none.
    pub hessian_factor: Vec<f64>,
}

impl WarmStart {
    /// From the end of a solve, leaving out a Hessian that has overflowed.
    pub(crate) fn learnt(states: &[State], multipliers: &[f64], factor: Vec<f64>) -> Self {
        let hessian_factor = if all_finite(&factor) { factor } else { Vec::new() };
        Self { states: states.to_vec(), multipliers: multipliers.to_vec(), hessian_factor }
    }

    /// The states that the bounds allow, and the multipliers that those states allow.
    pub(crate) fn repaired(&self, problem: &Problem) -> (Vec<State>, Vec<f64>) {
        let repair = |(i, (state, &given)): (usize, (&State, &f64))| {
            let state = state.repaired(problem.lower[i], problem.upper[i]);
            (state, if given.is_finite() && !state.rejects(given) { given } else { 0.0 })
        };
        self.states.iter().zip(&self.multipliers).enumerate().map(repair).unzip()
    }

    pub(crate) fn check(&self, problem: &Problem) -> Result<(), Error> {
        let (n, total) = (problem.variables(), problem.lower.len());
        check_length("warm_start states", self.states.len(), total)?;
        check_length("warm_start multipliers", self.multipliers.len(), total)?;
        if !self.hessian_factor.is_empty() {
            check_length("warm_start hessian_factor", self.hessian_factor.len(), n * n)?;
        }
        for (i, row) in self.hessian_factor.chunks(n).enumerate() {
            if !all_finite(&row[i..]) {
                let text = format!("row {i} of warm_start hessian_factor must be finite");
                return Err(Error::Invalid(text));
            }
        }
        Ok(())
    }
}
