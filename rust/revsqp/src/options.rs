//! The options as the caller gives them, and the settings that follow for one problem.

use serde::{Deserialize, Serialize};

use crate::problem::Problem;
use crate::records::Detail;
use crate::shape::Shape;

/// The unit roundoff, 2⁻⁵³.
pub(crate) const EPSILON: f64 = f64::EPSILON / 2.0;
/// Function Precision is this power of the unit roundoff, unless it is set.
pub(crate) const DEFAULT_PRECISION_POWER: f64 = 0.9;
/// Optimality Tolerance is this power of that.
const OPTIMALITY_POWER: f64 = 0.8;
/// Progress is judged over as many iterations as E04UFF allows in all, within these limits.
const LEAST_PATIENCE: usize = 100;
const MOST_PATIENCE: usize = 500;
/// Progress can be endless, as towards a minimum at infinity, and a solve must end. It ends sooner
/// when each iteration pays for differences.
const MOST_ITERATIONS: usize = 10_000;
const MOST_DIFFERENCED: usize = 3000;
/// A model that works with SLSQP is most likely in units that its author chose for the solver.
const LEEWAY: f64 = 100.0;
/// SLSQP stops at a change of `ftol`. Where ours is this many times that, its own might be less.
const SLOW: f64 = 100.0;

/// The options of a solve. One that is `None`, or out of its range, takes its default.
///
/// The project's `docs/options.md` gives the ranges and the defaults.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Options {
    /// Whether to choose units for the variables, the rows and the objective.
    pub automatic_scaling: Option<bool>,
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
    /// The most major iterations. By default, the solve goes on while it makes progress.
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
    /// The functions were checked in an earlier solve, so they are checked again only on suspicion.
    pub is_checked: bool,
    /// Whether the caller has Hessians of the Lagrangian. By default the first request asks for one,
    /// and the answer decides.
    pub has_hessian: Option<bool>,
    /// The typical size of each variable, in place of a guess.
    pub x_scale: Option<Vec<f64>>,
    /// A limit gives the last iterate and not the best, as in E04UFF and SLSQP.
    #[doc(hidden)]
    pub reports_last_iterate: bool,
    /// Present when the solve stands in for one of SLSQP's.
    #[doc(hidden)]
    pub stand_in: Option<StandIn>,
    /// What is recorded of the major iterations and of the derivative checks.
    pub major_detail: Detail,
    /// What is recorded of the minor iterations.
    pub minor_detail: Detail,
}

/// What a program written for SLSQP asks for. It also expects few calls, so such a solve spends no
/// differences on a doubt that nothing has raised, and is slower to change the units.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct StandIn {
    /// The accuracy wanted in the objective, in its own units.
    pub ftol: f64,
    /// A limit on the iterations that holds unless SLSQP's laxer test might have ended the solve.
    pub soft_limit: Option<usize>,
    /// The absolute interval for each variable, if Difference Interval is one.
    pub steps: Option<Vec<f64>>,
}

impl Options {
    /// The values come in 32 bits, which sets Function Precision unless the caller has.
    pub(crate) fn assume_single_precision(&mut self) {
        self.function_precision
            .get_or_insert((f64::from(f32::EPSILON) / 2.0).powf(DEFAULT_PRECISION_POWER));
    }
}

/// The value in force for every option, named as in [`Options`].
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
#[allow(missing_docs)]
pub struct Settings {
    pub automatic_scaling: bool,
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
    /// The level at which a [`Response`](crate::Response) is checked. It differs from Derivative
    /// Level in a fit, whose `jac` holds the objective's derivatives too.
    #[serde(skip)]
    pub response_level: usize,
    #[serde(skip)]
    pub(crate) has_hessian: Option<bool>,
    /// The violation to aim for. With differences the default tolerance is loose, but a tight one
    /// is nearly always within reach, and is kept unless Optimality Tolerance is loose too.
    #[serde(skip)]
    pub(crate) feasibility_aim: f64,
    /// With no limit given, the iterations that must show some progress.
    #[serde(skip)]
    pub(crate) patience: Option<usize>,
    /// How many times further than usual from one the first sizes may be, and be left alone.
    #[serde(skip)]
    pub(crate) leeway: f64,
    /// The most that may be left to gain at a success, in the objective's own units.
    #[serde(skip)]
    pub(crate) gain_tolerance: Option<f64>,
    #[serde(skip)]
    pub(crate) soft_limit: Option<SoftLimit>,
    /// What Difference Interval multiplies for each variable, in place of `1 + |x|`. Or empty.
    #[serde(skip)]
    pub(crate) interval_sizes: Vec<f64>,
    /// Differences may be spent before anything has raised a doubt: to try the first ones, on the
    /// curvature at a solution, and on central ones for a step that may be the last.
    #[serde(skip)]
    pub(crate) takes_precautions: bool,
    #[serde(skip)]
    pub(crate) given: Given,
}

/// A limit on the iterations that lapses once a step changes the objective by no more than `change`.
#[derive(Clone, Copy, Debug)]
pub(crate) struct SoftLimit {
    pub iterations: usize,
    pub change: f64,
}

/// Which options the caller set. Nothing that the solve finds out overrides those.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Given {
    pub precision: bool,
    pub linear_feasibility: bool,
    pub nonlinear_feasibility: bool,
    pub step_limit: bool,
    pub line_search: bool,
}

/// Whether some derivatives may be missing at this Derivative Level, with `m` nonlinear rows.
fn is_differenced(level: usize, m: usize) -> bool {
    level & 1 == 0 || (level & 2 == 0 && m > 0)
}

impl Settings {
    pub(crate) fn shape(&self, problem: &Problem) -> Shape {
        let (n, _, m) = problem.sizes();
        let is_differenced = is_differenced(self.derivative_level, m);
        let may_be_sparse = problem.has_many_equalities(n);
        Shape { n, m, residuals: problem.residuals(), is_differenced, may_be_sparse }
    }

    pub(crate) fn new(options: &Options, problem: &Problem) -> Self {
        let (n, linear, nonlinear) = problem.sizes();
        let given = crate::ranges::in_range(options, n);
        let stand_in = given.stand_in.as_ref();
        let level = given.derivative_level.unwrap_or(3);
        let precision = given.function_precision.unwrap_or(EPSILON.powf(DEFAULT_PRECISION_POWER));
        let infinite_bound = given.infinite_bound_size.unwrap_or(1e20);
        let feasibility = given.nonlinear_feasibility_tolerance;
        let default_feasibility = if level < 2 { EPSILON.powf(0.33) } else { EPSILON.sqrt() };
        let aim =
            given.optimality_tolerance.unwrap_or(0.0).clamp(EPSILON.sqrt(), default_feasibility);
        let is_differenced = is_differenced(level, nonlinear);
        let most = if is_differenced { MOST_DIFFERENCED } else { MOST_ITERATIONS };
        let patience = (3 * (n + linear) + 10 * nonlinear).clamp(LEAST_PATIENCE, MOST_PATIENCE);
        Self {
            automatic_scaling: given.automatic_scaling.unwrap_or(true),
            central_difference_interval: given.central_difference_interval,
            crash_tolerance: given.crash_tolerance.unwrap_or(0.01),
            derivative_level: level,
            difference_interval: given.difference_interval,
            evaluation_limit: given.evaluation_limit,
            function_precision: precision,
            infinite_bound_size: infinite_bound,
            infinite_step_size: given.infinite_step_size.unwrap_or(infinite_bound.max(1e20)),
            line_search_tolerance: given.line_search_tolerance.unwrap_or(0.9),
            linear_feasibility_tolerance: (given.linear_feasibility_tolerance)
                .unwrap_or(EPSILON.sqrt()),
            major_iteration_limit: given.major_iteration_limit.unwrap_or(most),
            minor_iteration_limit: (given.minor_iteration_limit)
                .unwrap_or((3 * (n + linear + nonlinear)).max(50)),
            nonlinear_feasibility_tolerance: feasibility.unwrap_or(default_feasibility),
            optimality_tolerance: given.optimality_tolerance.unwrap_or_else(|| {
                match given.function_precision {
                    Some(precision) => precision.powf(OPTIMALITY_POWER),
                    // Apart, so that it is worked out when compiling.
                    None => EPSILON.powf(DEFAULT_PRECISION_POWER).powf(OPTIMALITY_POWER),
                }
            }),
            scale_hessian: given.scale_hessian.unwrap_or(true),
            start_constraint_check_at_variable: given
                .start_constraint_check_at_variable
                .unwrap_or(1),
            start_objective_check_at_variable: given.start_objective_check_at_variable.unwrap_or(1),
            step_limit: given.step_limit.unwrap_or(2.0),
            stop_constraint_check_at_variable: given.stop_constraint_check_at_variable.unwrap_or(n),
            stop_objective_check_at_variable: given.stop_objective_check_at_variable.unwrap_or(n),
            time_limit: given.time_limit,
            verify_level: given.verify_level.unwrap_or(0),
            response_level: match (problem.residuals(), is_differenced) {
                (0, _) => level,
                (_, true) => 0,
                (_, false) => 3,
            },
            has_hessian: if problem.residuals() > 0 { Some(false) } else { given.has_hessian },
            feasibility_aim: feasibility.unwrap_or(aim),
            patience: given.major_iteration_limit.is_none().then_some(patience),
            leeway: if stand_in.is_some() { LEEWAY } else { 1.0 },
            gain_tolerance: stand_in.map(|stand_in| stand_in.ftol),
            soft_limit: stand_in.and_then(|stand_in| {
                Some(SoftLimit { iterations: stand_in.soft_limit?, change: SLOW * stand_in.ftol })
            }),
            interval_sizes: stand_in
                .and_then(|stand_in| stand_in.steps.clone())
                .unwrap_or_default(),
            takes_precautions: stand_in.is_none(),
            given: Given {
                precision: given.function_precision.is_some(),
                linear_feasibility: given.linear_feasibility_tolerance.is_some(),
                nonlinear_feasibility: feasibility.is_some(),
                step_limit: given.step_limit.is_some(),
                line_search: given.line_search_tolerance.is_some(),
            },
        }
    }
}
