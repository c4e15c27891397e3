//! The functions and their derivatives at one point.
//!
//! Function `i < m` is nonlinear constraint `i`, and function `m` is the objective.

use serde::{Deserialize, Serialize};

use crate::linalg::{Columns, Matrix, Workspace, abs_dot};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Point {
    pub x: Vec<f64>,
    pub values: Vec<f64>,
    /// A column for each function.
    #[serde(with = "crate::linalg::stored")]
    pub derivatives: Matrix,
    /// Which derivatives the caller left out, laid out like them. Empty at Derivative Level 3.
    pub missing: Vec<bool>,
    pub has_gradient: bool,
    pub has_jacobian: bool,
}

impl Point {
    pub fn new(x: &[f64], m: usize, differenced: bool, workspace: &mut Workspace) -> Self {
        Self {
            x: x.to_vec(),
            values: vec![f64::NAN; m + 1],
            derivatives: workspace.zeros(x.len(), m + 1),
            missing: vec![false; if differenced { x.len() * (m + 1) } else { 0 }],
            has_gradient: false,
            has_jacobian: false,
        }
    }

    pub fn fits(&self, n: usize, m: usize, differenced: bool) -> bool {
        (self.x.len(), self.values.len()) == (n, m + 1)
            && self.derivatives.shape() == (n, m + 1)
            && self.missing.len() == if differenced { n * (m + 1) } else { 0 }
    }

    pub fn copy_from(&mut self, other: &Self) {
        self.x.copy_from_slice(&other.x);
        self.values.copy_from_slice(&other.values);
        self.derivatives.as_mut_slice().copy_from_slice(other.derivatives.as_slice());
        self.missing.copy_from_slice(&other.missing);
        (self.has_gradient, self.has_jacobian) = (other.has_gradient, other.has_jacobian);
    }

    /// Forgets all but `x`.
    pub fn clear(&mut self) {
        self.values.fill(f64::NAN);
        self.derivatives.fill(0.0);
        (self.has_gradient, self.has_jacobian) = (false, false);
    }

    pub fn m(&self) -> usize {
        self.values.len() - 1
    }

    pub fn f(&self) -> f64 {
        self.values[self.m()]
    }

    pub fn c(&self) -> &[f64] {
        &self.values[..self.m()]
    }

    pub fn gradient(&self) -> &[f64] {
        self.derivatives.col(self.m())
    }

    /// The Jacobian, by rows.
    pub fn jacobian(&self) -> &[f64] {
        &self.derivatives.as_slice()[..self.m() * self.x.len()]
    }

    /// Whether the caller left out the derivative of function `i` by variable `j`.
    pub fn lacks(&self, i: usize, j: usize) -> bool {
        self.missing.get(i * self.x.len() + j) == Some(&true)
    }

    /// The size of the terms in function `i`, to which its rounding error is proportional.
    pub fn magnitude(&self, i: usize) -> f64 {
        self.values[i].abs() + abs_dot(self.derivatives.col(i), &self.x)
    }
}
