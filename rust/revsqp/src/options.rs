//! The options as the caller gives them, and the settings that follow for one problem.

use serde::{Deserialize, Serialize};

use crate::problem::Problem;
use crate::records::Detail;

/// The unit roundoff, 2⁻⁵³.
pub(crate) const EPSILON: f64 = f64::EPSILON / 2.0;

/// The options of a solve. One that is `None`, or out of its range, takes its default.
///
/// The project's `docs/options.md` gives the ranges and the defaults.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Options {
    /// The relative interval of central differences.
    pub central_difference_interval: Option<f64>,
    /// How near to its bound a constraint must be, to be in the first working set.
    pub crash_tolerance: Option<f64>,
    /// Which derivatives come complete: 1 the gradient, 2 the Jacobian, 3 both, 0 neither.
    pub derivative_level: Option<usize>,
    /// The relative interval of forward differences.
    pub difference_interval: Option<f64>,
    /// The most points at which function values are asked for.
    pub evaluation_limit: Option<usize>,
    /// The relative error in the values of the functions.
    pub function_precision: Option<f64>,
    /// A bound of this size or more is no bound.
    pub infinite_bound_size: Option<f64>,
    /// A step of this length shows that the problem is unbounded.
    pub infinite_step_size: Option<f64>,
    /// How much of the first slope may remain at the end of a line search.
    pub line_search_tolerance: Option<f64>,
    /// The largest violation of a linear constraint.
    pub linear_feasibility_tolerance: Option<f64>,
    /// The most major iterations.
    pub major_iteration_limit: Option<usize>,
    /// The most iterations in one phase of one QP.
    pub minor_iteration_limit: Option<usize>,
    /// The largest violation of a nonlinear constraint at a solution.
    pub nonlinear_feasibility_tolerance: Option<f64>,
    /// Roughly, the relative accuracy wanted in the objective.
    pub optimality_tolerance: Option<f64>,
    /// Whether to fit the size of the Hessian approximation to the curvature that is met.
    pub scale_hessian: Option<bool>,
    /// The first variable, from 1, whose Jacobian column is checked.
    pub start_constraint_check_at_variable: Option<usize>,
    /// The first variable, from 1, whose gradient element is checked.
    pub start_objective_check_at_variable: Option<usize>,
    /// The longest first step of a line search, relative to `1 + |x|`.
    pub step_limit: Option<f64>,
    /// The last variable, from 1, whose Jacobian column is checked.
    pub stop_constraint_check_at_variable: Option<usize>,
    /// The last variable, from 1, whose gradient element is checked.
    pub stop_objective_check_at_variable: Option<usize>,
    /// The most seconds of wall time, the caller's included.
    pub time_limit: Option<f64>,
    /// How derivatives are checked: -1, 0 to 3, or 10 to 13.
    pub verify_level: Option<i32>,
    /// What is recorded of the major iterations and of the derivative checks.
    pub major_detail: Detail,
    /// What is recorded of the minor iterations.
    pub minor_detail: Detail,
}

impl Options {
    /// The values come in 32 bits, which sets Function Precision unless the caller has.
    pub(crate) fn assume_single_precision(&mut self) {
        self.function_precision.get_or_insert((f64::from(f32::EPSILON) / 2.0).powf(0.9));
    }
}

/// The value in force for every option, named as in [`Options`].
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
#[allow(missing_docs)]
pub struct Settings {
    pub central_difference_interval: Option<f64>,
    pub crash_tolerance: f64,
    pub derivative_level: usize,
    pub difference_interval: Option<f64>,
    pub evaluation_limit: Option<usize>,
    pub function_precision: f64,
    pub infinite_bound_size: f64,
    pub infinite_step_size: f64,
    pub line_search_tolerance: f64,
    pub linear_feasibility_tolerance: f64,
    pub major_iteration_limit: usize,
    pub minor_iteration_limit: usize,
    pub nonlinear_feasibility_tolerance: f64,
    pub optimality_tolerance: f64,
    pub scale_hessian: bool,
    pub start_constraint_check_at_variable: usize,
    pub start_objective_check_at_variable: usize,
    pub step_limit: f64,
    pub stop_constraint_check_at_variable: usize,
    pub stop_objective_check_at_variable: usize,
    pub time_limit: Option<f64>,
    pub verify_level: i32,
    /// The violation to aim for. With differences the default tolerance is loose, but a tight one
    /// is nearly always within reach.
    pub(crate) feasibility_aim: f64,
}

impl Settings {
    /// Whether some derivatives may be missing, with `m` nonlinear constraints.
    pub(crate) fn is_differenced(&self, m: usize) -> bool {
        self.derivative_level & 1 == 0 || (m > 0 && self.derivative_level & 2 == 0)
    }

    pub(crate) fn new(options: &Options, problem: &Problem) -> Self {
        let (n, linear, nonlinear) =
            (problem.variables(), problem.linear_rows(), problem.nonlinear_rows());
        let positive = |value: Option<f64>| value.filter(|v| *v > 0.0);
        let interval = |value: Option<f64>| positive(value).filter(|v| v.is_finite());
        let fraction = |value: Option<f64>, least: f64| value.filter(|v| (least..1.0).contains(v));
        let stop = |value: Option<usize>| value.filter(|i| (1..=n).contains(i)).unwrap_or(n);
        let start =
            |value: Option<usize>, stop| value.filter(|i| (1..=stop).contains(i)).unwrap_or(1);

        let level = options.derivative_level.filter(|level| *level <= 3).unwrap_or(3);
        let precision = fraction(options.function_precision, EPSILON).unwrap_or(EPSILON.powf(0.9));
        let infinite_bound = positive(options.infinite_bound_size).unwrap_or(1e20);
        let feasibility = fraction(options.nonlinear_feasibility_tolerance, EPSILON);
        let stop_objective = stop(options.stop_objective_check_at_variable);
        let stop_constraint = stop(options.stop_constraint_check_at_variable);
        Self {
            central_difference_interval: interval(options.central_difference_interval),
            crash_tolerance: (options.crash_tolerance.filter(|r| (0.0..=1.0).contains(r)))
                .unwrap_or(0.01),
            derivative_level: level,
            difference_interval: interval(options.difference_interval),
            evaluation_limit: options.evaluation_limit.filter(|limit| *limit > 0),
            function_precision: precision,
            infinite_bound_size: infinite_bound,
            infinite_step_size: positive(options.infinite_step_size)
                .unwrap_or(infinite_bound.max(1e20)),
            line_search_tolerance: fraction(options.line_search_tolerance, 0.0).unwrap_or(0.9),
            linear_feasibility_tolerance: fraction(options.linear_feasibility_tolerance, EPSILON)
                .unwrap_or(EPSILON.sqrt()),
            major_iteration_limit: (options.major_iteration_limit)
                .unwrap_or((3 * (n + linear) + 10 * nonlinear).max(50)),
            minor_iteration_limit: (options.minor_iteration_limit.filter(|limit| *limit > 0))
                .unwrap_or((3 * (n + linear + nonlinear)).max(50)),
            nonlinear_feasibility_tolerance: feasibility.unwrap_or(if level < 2 {
                EPSILON.powf(0.33)
            } else {
                EPSILON.sqrt()
            }),
            optimality_tolerance: fraction(options.optimality_tolerance, precision)
                .unwrap_or(precision.powf(0.8)),
            scale_hessian: options.scale_hessian.unwrap_or(true),
            start_constraint_check_at_variable: start(
                options.start_constraint_check_at_variable,
                stop_constraint,
            ),
            start_objective_check_at_variable: start(
                options.start_objective_check_at_variable,
                stop_objective,
            ),
            step_limit: positive(options.step_limit).unwrap_or(2.0),
            stop_constraint_check_at_variable: stop_constraint,
            stop_objective_check_at_variable: stop_objective,
            time_limit: positive(options.time_limit),
            verify_level: (options.verify_level.filter(|level| matches!(level, -1..=3 | 10..=13)))
                .unwrap_or(0),
            feasibility_aim: feasibility.unwrap_or(EPSILON.sqrt()),
        }
    }
}
