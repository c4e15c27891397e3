//! The Hessian of the subproblem: learnt by BFGS, supplied, or Gauss-Newton's.
//!
//! It lives as the factor `R` among the QP's own, so every method here is lent those.

mod damping;
mod gauss_newton;
mod metric;
mod quasi_newton;
mod second_order;
mod symmetric;
#[cfg(test)]
mod tests;

pub(super) use damping::Knowledge;
pub(super) use second_order::SecondOrder;

use serde::{Deserialize, Serialize};

use self::damping::Source;
use self::gauss_newton::GaussNewton;
use self::quasi_newton::{QuasiNewton, recondition};
use self::symmetric::Symmetric;
use super::context::Context;
use super::next::Step;
use crate::evaluation::Point;
use crate::linalg::{Factors, larger, norm};
use crate::options::Settings;
use crate::units::Units;

#[derive(Clone, Debug, Serialize, Deserialize)]
enum Kind {
    /// `R` is updated after each step. With the others it is made afresh at each iterate.
    Bfgs,
    Supplied(Box<SecondOrder>),
    GaussNewton(Box<SecondOrder>, GaussNewton),
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Hessian {
    kind: Kind,
    /// Every kind observes the steps.
    secant: QuasiNewton,
    /// Newton's method has had its turn, and BFGS goes on.
    has_fallen_back: bool,
}

impl Hessian {
    pub fn new(n: usize) -> Self {
        Self { kind: Kind::Bfgs, secant: QuasiNewton::new(n), has_fallen_back: false }
    }

    pub fn fits(&self, n: usize) -> bool {
        self.secant.fits(n)
            && self.second_order().is_none_or(|source| source.fits(n))
            && !matches!(&self.kind, Kind::GaussNewton(_, model) if !model.fits(n))
    }

    pub fn second_order(&self) -> Option<&SecondOrder> {
        match &self.kind {
            Kind::Bfgs => None,
            Kind::Supplied(source) | Kind::GaussNewton(source, _) => Some(source),
        }
    }

    pub fn second_order_mut(&mut self) -> Option<&mut SecondOrder> {
        match &mut self.kind {
            Kind::Bfgs => None,
            Kind::Supplied(source) | Kind::GaussNewton(source, _) => Some(source),
        }
    }

    pub fn is_supplied(&self) -> bool {
        matches!(self.kind, Kind::Supplied(_))
    }

    pub fn knowledge(&self) -> Knowledge {
        self.second_order().map_or(Knowledge::Learnt, SecondOrder::knowledge)
    }

    /// Whether `H` is still a guess that no curvature has gone into.
    pub fn is_guess(&self) -> bool {
        self.secant.is_guess()
    }

    /// Chooses the kind. Returns whether there is a Hessian to be had at `here` that `R` lacks.
    pub fn is_stale(&mut self, here: &Point, cx: &Context) -> bool {
        let (n, is_fit) = (here.x.len(), here.fit.is_some());
        let source = || Box::new(SecondOrder::new(n));
        match self.kind {
            _ if !(is_fit || cx.evaluated.has_hessian) || self.has_fallen_back => self.release(),
            Kind::Bfgs if is_fit => self.kind = Kind::GaussNewton(source(), GaussNewton::new(n)),
            Kind::Bfgs => self.kind = Kind::Supplied(source()),
            _ => {}
        }
        self.second_order().is_some_and(|source| !source.is_current)
    }

    /// Makes `R` afresh, for the working set that `factors` hold.
    pub fn load(&mut self, factors: &mut Factors, here: &Point, cx: &Context) {
        let source: &mut dyn Source = match (&self.kind, &here.fit) {
            (Kind::GaussNewton(_, model), Some(fit)) => match model.corrected(fit) {
                Some(matrix) => &mut Symmetric::new(&matrix, factors),
                None => &mut model.source(fit, factors),
            },
            _ => &mut Symmetric::new(&cx.evaluated.hessian.to_dense(here.x.len()), factors),
        };
        if let Some(second_order) = self.second_order_mut() {
            second_order.damp(source, factors, here, None, cx);
        }
    }

    /// Starts again. Returns the diagonal of the `R` to start from, which is small if the gradient
    /// is, so that the step is long enough to measure the curvature.
    pub fn guess(&mut self, at: &Point, units: &Units, settings: &Settings) -> f64 {
        self.secant.distrust();
        self.second_order_mut().into_iter().for_each(SecondOrder::forget);
        if let Kind::GaussNewton(_, model) = &mut self.kind {
            model.forget();
        }
        let widest = at.x.iter().enumerate().map(|(j, &x)| units.width(j, x)).fold(0.0, larger);
        let slope = norm(at.gradient()) / widest;
        if settings.scale_hessian && slope > 1e-200 { slope.min(1.0).sqrt() } else { 1.0 }
    }

    /// `R` holds real curvature, which no update should scale away.
    pub fn trust(&mut self) {
        self.secant.trust();
    }

    /// The same, after a measurement has taken the place of whatever made `R`.
    pub fn note_measurement(&mut self) {
        self.trust();
        self.second_order_mut().into_iter().for_each(SecondOrder::disown);
    }

    /// The iterate has changed.
    pub fn expire(&mut self) {
        self.second_order_mut().into_iter().for_each(|source| source.is_current = false);
    }

    /// Drops what Newton's method knows, until the next iterate.
    pub fn release(&mut self) {
        self.kind = Kind::Bfgs;
    }

    /// The same for good.
    pub fn fall_back(&mut self) {
        (self.kind, self.has_fallen_back) = (Kind::Bfgs, true);
    }

    /// Takes in the step from `old` to `new`, and returns how fast the objective's gradient changed.
    pub fn observe(&mut self, old: &Point, new: &Point, multipliers: &[f64]) -> f64 {
        self.secant.observe(old, new, multipliers)
    }

    /// The step observed, and the change in the gradient of the Lagrangian.
    pub fn observed(&self) -> (&[f64], &[f64]) {
        self.secant.observed()
    }

    /// Makes row `k` of `R` agree with the step observed. Returns the curvature found.
    pub fn replace_row(&mut self, factors: &mut Factors, k: usize) -> f64 {
        self.secant.replace_row(factors, k)
    }

    /// Learns from the step observed. Scaling only ever lowers `H`, so over a chain of warm starts
    /// it would ruin one that `is_inherited`.
    pub fn update(
        &mut self,
        step: Step,
        [old, new]: [&Point; 2],
        is_inherited: bool,
        factors: &mut Factors,
        cx: &mut Context,
    ) {
        self.expire();
        self.second_order_mut().into_iter().for_each(|source| source.note_step(step, old, new));
        match &mut self.kind {
            Kind::Bfgs => {
                let may_scale = cx.settings.scale_hessian && (self.is_guess() || !is_inherited);
                let is_modified = self.secant.update(factors, may_scale);
                cx.journal.note_update(is_modified, recondition(factors));
            }
            Kind::Supplied(_) => {}
            Kind::GaussNewton(_, model) => {
                model.update([old, new], self.secant.observed(), cx.evaluated.units)
            }
        }
    }
}
