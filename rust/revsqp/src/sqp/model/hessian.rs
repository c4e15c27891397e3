//! Where the Hessian of the subproblem starts from, and what can be read of it.

use super::Model;
use super::condensing::Route;
use crate::evaluation::Point;
use crate::linalg::{Hessian, Sparse, larger, norm, spread};
use crate::options::Settings;
use crate::units::Units;

impl Model {
    /// The spreads of the diagonals of `R`, `Rz` and `T`.
    pub fn spreads(&self) -> [f64; 3] {
        let factors = &self.qp.factors;
        let whole = || {
            let [of_r, of_rz] = factors.r.spreads(self.nullity());
            [of_r, of_rz, spread(factors.t_diagonal())]
        };
        self.condensed().map_or_else(whole, |condensed| condensed.spreads)
    }

    /// `supplied` is the last Hessian that the caller gave.
    pub fn hessian(&self, supplied: &Sparse) -> Hessian {
        match self.route() {
            Route::Supplied => Hessian::Supplied { n: self.work.len(), matrix: supplied.clone() },
            _ => self.qp.factors.hessian(),
        }
    }

    /// The largest curvature in `R`, unless that is a guess.
    pub fn known_curvature(&self) -> Option<f64> {
        let is_known = !self.is_guess() && self.route() != Route::Supplied;
        is_known.then(|| self.qp.factors.r.largest_diagonal().powi(2))
    }

    /// Whether `H` is still a guess that no curvature has gone into.
    pub fn is_guess(&self) -> bool {
        self.quasi_newton.is_guess()
    }

    /// Takes `R` by rows, unless it is empty or singular.
    pub fn load_hessian(&mut self, factor: &[f64], x: &[f64], units: &Units) {
        let mut diagonal = factor.iter().step_by(self.work.len() + 1);
        if !(factor.is_empty() || self.qp.is_dormant()) && diagonal.all(|d| d.is_normal()) {
            self.qp.load_hessian(factor);
            self.inherit_curvature(x, units);
        }
    }

    /// Takes the factors of an earlier solve, with `H` times `scale`. Returns false if they will not do.
    pub fn adopt_hessian(
        &mut self,
        hessian: &Hessian,
        scale: f64,
        x: &[f64],
        units: &Units,
    ) -> bool {
        let is_adopted = !self.qp.is_dormant() && self.qp.adopt(hessian);
        if is_adopted {
            self.qp.factors.r.scale(scale.sqrt());
            self.inherit_curvature(x, units);
        }
        is_adopted
    }

    fn inherit_curvature(&mut self, x: &[f64], units: &Units) {
        self.quasi_newton.trust();
        self.qp.factors.curvatures(&mut self.work);
        self.evidence.inherit(&self.work, x, units);
    }

    /// A multiple of the identity, made small if the gradient is, so that the step is long enough
    /// to measure the curvature.
    pub fn guess_hessian(&mut self, at: &Point, units: &Units, settings: &Settings) {
        let widest = at.x.iter().enumerate().map(|(j, &x)| units.width(j, x)).fold(0.0, larger);
        let slope = norm(at.gradient()) / widest;
        let is_scaled = settings.scale_hessian && slope > 1e-200;
        let root = if is_scaled { slope.min(1.0).sqrt() } else { 1.0 };
        if self.route() != Route::Supplied {
            self.qp.reset(|_| root);
        }
        self.quasi_newton.distrust();
        self.forget_chord();
        self.second_order.iter_mut().for_each(|source| source.forget());
    }

    /// `H` now holds measured curvature, which no update should scale away.
    pub fn trust_hessian(&mut self) {
        self.quasi_newton.trust();
        self.second_order.iter_mut().for_each(|source| source.disown());
    }
}
