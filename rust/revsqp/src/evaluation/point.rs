//! The functions and their derivatives at one point.
//!
//! Function `i < m` is nonlinear constraint `i`, and function `m` is the objective.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::fit::Fit;
use crate::linalg::{Columns, Matrix, Pattern, Workspace, all_finite, dot};
use crate::request::Response;
use crate::shape::Shape;
use crate::units::Units;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Point {
    pub x: Vec<f64>,
    pub values: Vec<f64>,
    /// A column for each function.
    #[serde(with = "crate::linalg::stored")]
    pub derivatives: Matrix,
    /// Which derivatives the caller left out, laid out like them. Empty at Derivative Level 3.
    missing: Vec<bool>,
    /// If the Jacobian is sparse, it is zero outside this pattern.
    pub(super) pattern: Pattern,
    pub(super) is_sparse: bool,
    pub(super) may_be_sparse: bool,
    pub(super) has_gradient: bool,
    pub(super) has_jacobian: bool,
    pub fit: Option<Box<Fit>>,
}

impl Point {
    pub fn new(x: &[f64], shape: Shape, workspace: &mut Workspace) -> Self {
        let mut pattern = Pattern::default();
        pattern.reset(if shape.may_be_sparse { shape.m } else { 0 });
        Self {
            pattern,
            is_sparse: shape.may_be_sparse,
            may_be_sparse: shape.may_be_sparse,
            x: x.to_vec(),
            values: vec![f64::NAN; shape.m + 1],
            derivatives: workspace.zeros(x.len(), shape.m + 1),
            missing: vec![false; shape.flags()],
            has_gradient: false,
            has_jacobian: false,
            fit: (shape.residuals > 0).then(|| Box::new(Fit::new(x, shape))),
        }
    }

    /// A copy of a new point.
    pub fn twin(&self, workspace: &mut Workspace) -> Self {
        Self {
            x: self.x.clone(),
            values: self.values.clone(),
            derivatives: workspace.zeros(self.x.len(), self.values.len()),
            missing: self.missing.clone(),
            pattern: self.pattern.clone(),
            fit: self.fit.clone(),
            ..*self
        }
    }

    /// A point whose values and derivatives are known already.
    pub fn known(x: &[f64], values: Vec<f64>, derivatives: &[f64], shape: Shape) -> Self {
        let mut point = Self::new(x, shape, &mut Workspace::default());
        point.derivatives.copy_from_slice(derivatives);
        Self { values, is_sparse: false, has_gradient: true, has_jacobian: true, ..point }
    }

    pub fn recycle(mut self, workspace: &mut Workspace) {
        if !self.is_sparse {
            return workspace.keep(self.derivatives);
        }
        self.clear();
        workspace.keep_zeros(self.derivatives);
    }

    pub fn fits(&self, shape: Shape) -> bool {
        let Shape { n, m, residuals, .. } = shape;
        (self.x.len(), self.values.len()) == (n, m + 1)
            && self.derivatives.shape() == (n, m + 1)
            && self.missing.len() == shape.flags()
            && (!self.is_sparse || self.pattern.fits(m, n))
            && self.fit.as_ref().map_or(residuals == 0, |fit| residuals > 0 && fit.fits(shape))
    }

    pub fn copy_from(&mut self, other: &Self) {
        self.x.copy_from_slice(&other.x);
        self.values.copy_from_slice(&other.values);
        self.copy_derivatives(other);
        self.missing.copy_from_slice(&other.missing);
        (self.has_gradient, self.has_jacobian) = (other.has_gradient, other.has_jacobian);
        self.fit.clone_from(&other.fit);
    }

    /// Converts to these units or, if `back`, from them.
    #[inline]
    pub fn convert(&mut self, units: &Units, back: bool) {
        if !units.is_identity() {
            self.rescale(units, back);
        }
    }

    #[inline(never)]
    fn rescale(&mut self, units: &Units, back: bool) {
        let (n, factor) = (self.x.len(), |unit: f64| if back { unit } else { unit.recip() });
        self.x.iter_mut().enumerate().for_each(|(j, x)| *x *= factor(units.of(j)));
        for i in 0..self.values.len() {
            let of_function = factor(units.of_function(i));
            self.values[i] *= of_function;
            if self.has_gradient || self.has_jacobian {
                self.change_normal(i, |j, g| g * (of_function / factor(units.of(j))));
            }
        }
        if let Some(fit) = &mut self.fit {
            fit.error *= factor(units.of_objective());
            fit.factor
                .iter_mut()
                .enumerate()
                .for_each(|(k, r)| *r *= factor(units.of_factor(k % n)));
        }
    }

    pub fn is_finite(&self) -> bool {
        all_finite(&self.x) && all_finite(&self.values) && self.has_finite_derivatives()
    }

    /// Forgets all but `x`.
    pub fn clear(&mut self) {
        self.values.fill(f64::NAN);
        self.clear_jacobian();
        self.gradient_mut().fill(0.0);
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

    pub fn gradient_mut(&mut self) -> &mut [f64] {
        let m = self.m();
        self.derivatives.col_mut(m)
    }

    /// `F - multipliers'c`, for the multipliers of the nonlinear rows.
    pub fn lagrangian(&self, multipliers: &[f64]) -> f64 {
        self.f() - dot(multipliers, self.c())
    }

    /// The Jacobian, by rows.
    pub fn jacobian(&self) -> &[f64] {
        &self.derivatives.as_slice()[..self.m() * self.x.len()]
    }

    pub fn has_derivatives(&self) -> bool {
        self.has_gradient && self.has_jacobian
    }

    /// Appends the Jacobian and then the gradient, with NaN for what was never evaluated.
    pub fn append_known_derivatives(&self, out: &mut Vec<f64>) {
        let first = out.len();
        out.extend_from_slice(self.derivatives.as_slice());
        let (jacobian, gradient) = out[first..].split_at_mut(self.jacobian().len());
        for (part, is_known) in [(jacobian, self.has_jacobian), (gradient, self.has_gradient)] {
            if !is_known {
                part.fill(f64::NAN);
            }
        }
    }

    /// Whether any derivative comes from differences.
    pub fn is_estimated(&self) -> bool {
        self.fit.as_ref().map_or_else(|| self.missing.contains(&true), |fit| fit.is_estimated)
    }

    pub fn is_partly_supplied(&self) -> bool {
        let is_own = || self.missing.is_empty() || self.missing.contains(&false);
        self.fit.as_ref().map_or_else(is_own, |fit| fit.is_partly_supplied)
    }

    /// Takes the derivatives that it does not have yet. Any that `were_asked` for and are absent
    /// are missing.
    pub(super) fn take_derivatives(&mut self, response: &Response, were_asked: bool) {
        if !self.has_gradient && (were_asked || response.grad.is_some()) {
            match response.grad {
                Some(given) => self.gradient_mut().copy_from_slice(given),
                None => self.gradient_mut().fill(f64::NAN),
            }
            self.has_gradient = true;
        }
        if !self.has_jacobian && (were_asked || response.jac.is_some()) {
            self.set_jacobian(response.jac, self.missing.is_empty());
            self.has_jacobian = true;
        }
    }

    /// Notes which derivatives are to be estimated. Returns whether all the others are finite.
    pub(super) fn mark_missing(&mut self, derivative_level: usize) -> bool {
        if self.missing.is_empty() {
            return self.has_finite_derivatives();
        }
        let (jacobian_size, mut is_defined) = (self.jacobian().len(), true);
        for (k, (value, missing)) in self.derivatives.iter().zip(&mut self.missing).enumerate() {
            let is_promised = derivative_level & if k < jacobian_size { 2 } else { 1 } != 0;
            *missing = value.is_nan() && !is_promised;
            is_defined &= *missing || value.is_finite();
        }
        is_defined
    }

    /// The derivatives, and which of them the caller left out.
    pub(super) fn gaps(&mut self) -> (&mut [f64], &[bool]) {
        self.is_sparse &= !self.missing[..self.jacobian().len()].contains(&true);
        (self.derivatives.as_mut_slice(), &self.missing)
    }

    pub(super) fn forget_estimates(&mut self) {
        let elements = self.derivatives.iter_mut().zip(&self.missing);
        elements.filter(|(_, missing)| **missing).for_each(|(value, _)| *value = f64::NAN);
    }

    /// Whether the caller left out the derivative of function `i` by variable `j`.
    pub(super) fn lacks(&self, i: usize, j: usize) -> bool {
        self.missing.get(i * self.x.len() + j) == Some(&true)
    }

    /// The point that holds the user's own functions: this one, unless it is a fit's.
    pub(super) fn functions(&self) -> &Self {
        self.fit.as_ref().map_or(self, |fit| &fit.functions)
    }

    pub(super) fn functions_mut(&mut self) -> &mut Self {
        if self.fit.is_none() {
            return self;
        }
        Arc::make_mut(&mut self.fit.as_mut().expect("it was just seen").functions)
    }

    /// The size of the terms in function `i`, to which its rounding error is proportional.
    #[inline]
    pub fn magnitude(&self, i: usize) -> f64 {
        self.values[i].abs() + self.normal(i).abs_dot(&self.x)
    }
}
