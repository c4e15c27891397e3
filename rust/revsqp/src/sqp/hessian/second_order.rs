//! Curvature that is known at each iterate and not learnt: a supplied Hessian, or a fit's Jacobian.
//!
//! Either may be singular, and a Hessian indefinite, so `δ D²` is added until the step in the null
//! space of the working set lies within a trust radius. The line search still decides how far to
//! go, and what it finds sets the next radius.

use serde::{Deserialize, Serialize};

use super::damping::{Damping, Knowledge, Source, damp};
use super::metric::Metric;
use super::symmetric::Symmetric;
use crate::evaluation::Point;
use crate::linalg::{Factors, NullSpace, Sparse, all_sized, dot};
use crate::sqp::context::Context;
use crate::sqp::next::Step;

/// A step that gains this share of what its slope promised lets the radius grow. An exact
/// quadratic model gains a half. Below the second share, the radius shrinks.
const GAINS: (f64, f64) = (0.35, 0.1);
/// The factor by which the radius grows or shrinks.
const CHANGE: f64 = 2.0;
/// A search that cut its step leaves at least this share of the length that it began with.
const DEEPEST_CUT: f64 = 0.1;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(in crate::sqp) struct SecondOrder {
    /// `R` was made for the present iterate.
    pub is_current: bool,
    /// Infinite until some step has been cut back, or has needed damping.
    radius: f64,
    /// `D`.
    weights: Vec<f64>,
    damping: Damping,
}

impl SecondOrder {
    pub(super) fn new(n: usize) -> Self {
        Self {
            is_current: false,
            radius: f64::INFINITY,
            weights: vec![0.0; n],
            damping: Damping::default(),
        }
    }

    pub(super) fn fits(&self, n: usize) -> bool {
        all_sized(n, &[&self.weights])
    }

    pub(super) fn knowledge(&self) -> Knowledge {
        self.damping.knowledge
    }

    /// Whether `R` is the factor of `H` as it was given.
    pub fn is_exact(&self) -> bool {
        self.knowledge() == Knowledge::Exact && !self.damping.is_modified
    }

    /// `R` has since been measured.
    pub(super) fn disown(&mut self) {
        self.damping.knowledge = Knowledge::Learnt;
    }

    fn is_damped(&self) -> bool {
        matches!(self.knowledge(), Knowledge::Damped | Knowledge::Indefinite)
    }

    /// `|D v|`.
    fn length(&self, v: impl Fn(usize) -> f64) -> f64 {
        self.weights.iter().enumerate().map(|(j, w)| (w * v(j)).powi(2)).sum::<f64>().sqrt()
    }

    /// Whether the QP's step `p` calls for `R` to be made again, for the working set that it found.
    pub fn is_outgrown(&self, p: &[f64]) -> bool {
        self.is_damped() || self.damping.is_modified || self.length(|j| p[j]) > CHANGE * self.radius
    }

    /// `p'Hp` for a condensed QP, from its value for `H + δ D²`. Off the null space that need not be
    /// positive, but the merit function needs it to be.
    pub fn curvature(&self, found: f64, p: &[f64], reduced: impl FnOnce() -> f64) -> f64 {
        let least = if self.damping.is_modified { reduced() } else { 0.0 };
        found.abs().max(least).max(self.damping.floor * dot(p, p))
    }

    /// `out += (H + δ D²) v`.
    pub fn add_product(&self, hessian: &Sparse, v: &[f64], out: &mut [f64]) {
        hessian.add_product(v, out);
        for (out, (w, v)) in out.iter_mut().zip(self.weights.iter().zip(v)) {
            *out += self.damping.delta * w * w * v;
        }
    }

    /// Makes `R` for the factors of a condensed QP, with `reduced = Z'HZ`.
    pub fn load_reduced(
        &mut self,
        factors: &mut Factors,
        here: &Point,
        reduced: &[f64],
        space: &NullSpace,
        cx: &Context,
    ) {
        let hessian = cx.evaluated.hessian;
        let sums = (0..hessian.rows()).map(|i| hessian.row(i).map(|(_, h)| h.abs()).sum());
        let source = &mut Symmetric::reduced(reduced, sums.collect(), factors);
        self.damp(source, factors, here, Some(space), cx);
    }

    /// Makes an exact one again.
    pub fn reload(&self, factors: &mut Factors, reduced: &[f64], space: &NullSpace) {
        let mut source = Symmetric::reduced(reduced, Vec::new(), factors);
        source.factorize(0.0, Metric { weights: &self.weights, space: Some(space) }, factors);
        source.complete(0.0, 0.0, factors);
    }

    pub(super) fn damp(
        &mut self,
        source: &mut dyn Source,
        factors: &mut Factors,
        here: &Point,
        space: Option<&NullSpace>,
        cx: &Context,
    ) {
        self.is_current = true;
        self.weights.iter_mut().enumerate().for_each(|(j, w)| *w = cx.width(j, &here.x).recip());
        // Each variable may move by its own width.
        let first = (here.x.len() as f64).sqrt();
        if here.fit.is_some() && self.radius.is_infinite() {
            self.radius = first;
        }
        let metric = Metric { weights: &self.weights, space };
        self.damping = damp(source, factors, here.gradient(), metric, &mut self.radius, first);
    }

    /// Sets the radius from the step between these points.
    pub(super) fn note_step(&mut self, step: Step, old: &Point, new: &Point) {
        let length = self.length(|j| new.x[j] - old.x[j]);
        if step.is_idle || !length.is_normal() {
            return;
        }
        self.radius = if step.was_cut {
            (CHANGE * length).max(DEEPEST_CUT * self.radius.min(length / step.share))
        } else if step.gain < GAINS.1 {
            length / CHANGE
        } else if step.gain < GAINS.0 {
            self.radius
        } else if self.is_damped() {
            CHANGE * self.radius.max(length)
        } else {
            self.radius.max(CHANGE * length)
        };
    }

    /// Forgets what the steps have shown.
    pub(super) fn forget(&mut self) {
        (self.radius, self.damping) = (f64::INFINITY, Damping::default());
        self.weights.fill(0.0);
    }
}
