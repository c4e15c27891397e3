//! How a solve can end.

use serde::{Deserialize, Serialize};

/// The outcome of a solve. The numbers below 10 are E04UFF's values of `IFAIL`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Status {
    /// The first-order conditions hold and the iterates have converged.
    Optimal = 0,
    /// The first-order conditions hold, but the iterates have not settled.
    OptimalNotConverged = 1,
    /// No point satisfies the bounds and the linear constraints.
    LinearInfeasible = 2,
    /// The nonlinear constraints are violated at a local minimum of their violation.
    NonlinearInfeasible = 3,
    /// The major iteration limit was reached.
    IterationLimit = 4,
    /// The point is not optimal and no better one was found.
    NoProgress = 6,
    /// A supplied derivative has no correct figure.
    WrongDerivatives = 7,
    /// The objective falls without limit.
    Unbounded = 10,
    /// A function is NaN or infinite, and there is no way round.
    Undefined = 11,
    /// The time limit or the evaluation limit was reached.
    LimitReached = 12,
    /// The caller stopped the solve.
    Stopped = 99,
}

impl Status {
    /// Whether the point has passed the optimality test.
    pub fn is_success(self) -> bool {
        matches!(self, Self::Optimal | Self::OptimalNotConverged)
    }
}

/// Why a solve ended, in more detail than its status. It is stored as the bare inner name.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(untagged)]
pub(crate) enum Cause {
    Success(Success),
    Failure(Failure),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Success {
    Optimal,
    NotConverged,
    PrecisionReached,
    Kink,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Failure {
    LinearInfeasible,
    FeasibilityLimit,
    NonlinearInfeasible,
    IterationLimit,
    NoProgress,
    RunningOff,
    WrongDerivatives,
    Unbounded,
    UndefinedStart,
    UndefinedAhead,
    TimeLimit,
    EvaluationLimit,
    Stopped,
}

impl Cause {
    /// The status, and a message that gives the cause and what to try.
    pub fn explain(self) -> (Status, &'static str) {
        match self {
            Self::Success(success) => success.explain(),
            Self::Failure(failure) => failure.explain(),
        }
    }
}

impl Success {
    fn explain(self) -> (Status, &'static str) {
        match self {
            Self::Optimal => (Status::Optimal, "Optimal solution found."),
            Self::NotConverged => (
                Status::OptimalNotConverged,
                "Optimal solution found. The objective has settled but x has not, so the minimum \
                 may be flat or not unique.",
            ),
            Self::PrecisionReached => (
                Status::OptimalNotConverged,
                "Optimal solution found, to the accuracy that the precision of the functions \
                 allows.",
            ),
            Self::Kink => (
                Status::OptimalNotConverged,
                "Optimal solution found, at a kink: a function is not smooth there. A smooth \
                 formulation would be solved faster and more accurately.",
            ),
        }
    }
}

impl Failure {
    fn explain(self) -> (Status, &'static str) {
        match self {
            Self::LinearInfeasible => (
                Status::LinearInfeasible,
                "No point satisfies the bounds and linear constraints. Check their data or, if it \
                 is inexact, raise Linear Feasibility Tolerance.",
            ),
            Self::FeasibilityLimit => (
                Status::LinearInfeasible,
                "The search for a point that satisfies the bounds and linear constraints did not \
                 finish. Raise Minor Iteration Limit, or rescale the constraints.",
            ),
            Self::NonlinearInfeasible => (
                Status::NonlinearInfeasible,
                "No point was found that satisfies the nonlinear constraints: x is a local minimum \
                 of their violation. Check the constraints, or try another starting point.",
            ),
            Self::IterationLimit => (
                Status::IterationLimit,
                "The iteration limit was reached or, with none set, the iterations stopped gaining. \
                 Raise Major Iteration Limit, or go on from this result with a warm start.",
            ),
            Self::NoProgress => (
                Status::NoProgress,
                "No step improves the point, yet it does not pass the optimality test. Check the \
                 derivatives with Verify Level 3, or make the functions smoother or more accurate.",
            ),
            Self::RunningOff => (
                Status::NoProgress,
                "The objective falls ever more slowly as a variable runs off, so there is no \
                 minimum this way. Try another starting point, or add bounds.",
            ),
            Self::WrongDerivatives => (
                Status::WrongDerivatives,
                "A supplied derivative is wrong. Correct it; Verify Level 3 checks every element.",
            ),
            Self::Unbounded => (
                Status::Unbounded,
                "The objective appears to be unbounded below. Check its sign, or add bounds.",
            ),
            Self::UndefinedStart => (
                Status::Undefined,
                "A function or derivative is NaN or infinite at the starting point and at points \
                 near it. Start elsewhere, or add bounds that keep x where all are defined.",
            ),
            Self::UndefinedAhead => (
                Status::Undefined,
                "Every step that would make progress meets a NaN or an infinity. Add bounds or \
                 linear constraints that keep x where the functions are defined.",
            ),
            Self::TimeLimit => (
                Status::LimitReached,
                "The time limit was reached. Raise Time Limit, or go on from this result with a \
                 warm start.",
            ),
            Self::EvaluationLimit => (
                Status::LimitReached,
                "The evaluation limit was reached. Raise Evaluation Limit, or go on from this \
                 result with a warm start.",
            ),
            Self::Stopped => (Status::Stopped, "Stopped by the caller."),
        }
    }
}
