//! What the engine tells of its progress. It never prints: a driver formats these.

use serde::{Deserialize, Serialize};

use crate::problem::State;

/// How much goes into the records. Each level includes those before it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Detail {
    /// No records, at no cost.
    #[default]
    Off,
    /// The numbers of one line for each iteration.
    Summary,
    /// Also the vectors.
    Vectors,
    /// Also the diagonals of the factors.
    Factors,
}

/// One event of a solve.
#[derive(Clone, Debug, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Record {
    /// A major iteration is complete.
    Major(Box<MajorIteration>),
    /// A minor iteration is complete.
    Minor(Box<MinorIteration>),
    /// A QP has ended.
    Subproblem {
        /// Whether it ended at a feasible point.
        feasible: bool,
        /// Where it ended.
        constraints: Constraints,
    },
    /// The cheap test has compared derivatives along one direction.
    Direction {
        /// The largest relative disagreement among the functions.
        error: f64,
        /// Whether the derivatives passed.
        ok: bool,
    },
    /// The careful test has checked one element.
    Element(ElementCheck),
}

/// The columns of a line of major output. The project's `docs/output.md` defines each.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
#[allow(missing_docs)]
pub struct MajorIteration {
    pub iteration: usize,
    pub minor_iterations: usize,
    pub step: f64,
    pub evaluations: usize,
    pub merit: f64,
    pub objective: f64,
    pub norm_gz: f64,
    pub violation: f64,
    pub nullity: usize,
    pub bounds: usize,
    pub linear: usize,
    pub nonlinear: usize,
    pub penalty: f64,
    pub cond_h: f64,
    pub cond_hz: f64,
    pub cond_t: f64,
    /// The tests on the step, the projected gradient and the violation.
    pub converged: [bool; 3],
    pub flags: Flags,
    pub x: Vec<f64>,
    /// The linear constraints, then the nonlinear ones.
    pub constraint_values: Option<Vec<f64>>,
    pub diagonals: Option<Diagonals>,
}

/// What was unusual about a major iteration.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Flags {
    /// M: the quasi-Newton update was modified.
    pub modified: bool,
    /// I: the subproblem had no usable solution.
    pub infeasible: bool,
    /// C: the derivatives come from central differences.
    pub central: bool,
    /// L: the step met the Step Limit.
    pub limited: bool,
    /// R: the Hessian approximation was reconditioned or reset.
    pub refactorized: bool,
}

/// The columns of a line of minor output. The project's `docs/output.md` defines each.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
#[allow(missing_docs)]
pub struct MinorIteration {
    pub iteration: usize,
    pub step: f64,
    pub deleted: Option<(usize, State)>,
    pub added: Option<(usize, State)>,
    pub infeasibilities: usize,
    /// The sum of infeasibilities while there are any.
    pub objective: f64,
    pub bounds: usize,
    pub rows: usize,
    pub nullity: usize,
    pub norm_gz: f64,
    pub norm_gf: f64,
    pub cond_t: f64,
    pub cond_rz: f64,
    pub constraints: Option<Constraints>,
    pub diagonals: Option<Diagonals>,
}

/// Every constraint at one point: the bounds, the linear rows, then the nonlinear rows.
#[derive(Clone, Debug, Serialize)]
pub struct Constraints {
    /// `(x, A x, c(x))`.
    pub values: Vec<f64>,
    /// The lower bounds, infinite where there is none.
    pub lower: Vec<f64>,
    /// The upper bounds, infinite where there is none.
    pub upper: Vec<f64>,
    /// The place of each in the working set.
    pub states: Vec<State>,
    /// Signed so that the gradient is the sum of multiplier times normal.
    pub multipliers: Vec<f64>,
}

/// The diagonals of the two triangular factors.
#[derive(Clone, Debug, Serialize)]
pub struct Diagonals {
    /// Of `T`, from the working set.
    pub t: Vec<f64>,
    /// Of `R`, from the transformed Hessian.
    pub r: Vec<f64>,
}

/// A supplied derivative beside its estimate by differences.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct ElementCheck {
    /// The nonlinear constraint or, after those, the residual. `None` for the objective.
    pub row: Option<usize>,
    /// The variable.
    pub variable: usize,
    /// Its value.
    pub x: f64,
    /// The forward-difference interval that suits the element.
    pub interval: f64,
    /// What the caller gave.
    pub supplied: f64,
    /// What the differences gave.
    pub estimate: f64,
    /// Whether the two agree as well as the differences can tell.
    pub ok: bool,
}
