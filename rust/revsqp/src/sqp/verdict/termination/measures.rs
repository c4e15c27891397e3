//! What is known of an iterate when its subproblem has been solved.

use serde::{Deserialize, Serialize};

use crate::sqp::hessian::Knowledge;

/// A violation above this is not the last error of a convergent iteration.
const CLEARLY_INFEASIBLE: f64 = 1e-4;
/// A central difference is wrong by the error in a value over its interval, which is about 1e-5.
const BLUR: f64 = 1e5;
/// About the shortest interval of a difference, in widths: of exact values, and of noisy ones.
const SHORTEST_INTERVAL: f64 = 1e-7;
const NOISY_INTERVAL: f64 = 1e-3;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(in crate::sqp) enum Derivatives {
    #[default]
    Supplied,
    Forward,
    Central,
}

/// An iterate, beside the solution `p` of its subproblem. All is in the method's units.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(in crate::sqp) struct Measures {
    pub objective: f64,
    pub norm_x: f64,

    pub violation: f64,
    pub is_feasible: bool,
    /// Test (18): feasible, and on every constraint that has a multiplier.
    pub is_on_constraints: bool,
    /// What the objective would gain by moving on to those constraints.
    pub slack_gain: f64,
    /// The degrees of freedom that the working set leaves, and whether nonlinear rows take any.
    pub nullity: usize,
    pub is_curved: bool,

    /// The norm of what the multipliers leave of the gradient.
    pub residual: f64,
    /// The same by the user's variables, as a share of the gradient by them or of one.
    pub users_residual: f64,
    /// The largest element of the residual, as a share of what steps have shown of its variable.
    pub unexplained: f64,
    /// The norm of the gradient in the free variables.
    pub norm_gf: f64,
    /// The gradient is exactly zero.
    pub is_level: bool,

    /// The length of `p`, and its largest element relative to its variable.
    pub length: f64,
    pub relative_length: f64,
    /// `p` changes only the last few digits of `x`.
    pub is_rounding: bool,
    /// `p'Hp`: twice the decrease that the QP predicts at a feasible point.
    pub curvature: f64,

    /// The largest gradient or curvature of the objective seen, and the largest recent stiffness.
    pub steepest: f64,
    pub stiffest: f64,
    /// How far the objective has ranged, and at least its size.
    pub span: f64,
    /// The same without its size.
    pub range: f64,
    /// In a fit, the columns of the Jacobian are all but dependent.
    pub is_singular: bool,
    /// The user's unit of the objective.
    pub unit: f64,
    /// The change in the objective over the last step, and the relative length of that step.
    pub last_change: f64,
    pub last_length: f64,
    /// Over the last step, the values changed as the derivatives said they would.
    pub is_consistent: bool,

    pub derivatives: Derivatives,
    pub knowledge: Knowledge,
    /// In a fit, the size of the model on the scale of `2 F`.
    pub fit_terms: Option<f64>,
    pub is_interval_given: bool,
    /// A bound on the error in the Lagrangian, and on that in the objective alone.
    pub noise: f64,
    pub objective_noise: f64,
    /// Some function has more error than rounding explains.
    pub is_noisy: bool,
}

impl Measures {
    pub fn is_clearly_infeasible(&self) -> bool {
        self.violation > CLEARLY_INFEASIBLE
    }

    pub fn is_estimated(&self) -> bool {
        self.derivatives != Derivatives::Supplied
    }

    /// Stands where the usual tests have 1, so that an objective in tiny units is not taken for a
    /// flat one.
    pub fn scale(&self) -> f64 {
        self.steepest.min(self.unit)
    }

    pub(super) fn gradient_scale(&self) -> f64 {
        self.scale() + self.scale().max(self.norm_gf)
    }

    /// A bound on the error in a slope, per relative move. Noise calls for longer differences.
    pub fn slope_error(&self) -> f64 {
        let interval = if self.is_noisy { NOISY_INTERVAL } else { SHORTEST_INTERVAL };
        if self.is_estimated() { self.noise / interval } else { 0.0 }
    }

    /// What rounding does to a difference of the Lagrangian, per relative move.
    pub fn blur(&self) -> f64 {
        if self.is_estimated() && !self.is_noisy { BLUR * self.noise } else { 0.0 }
    }
}
