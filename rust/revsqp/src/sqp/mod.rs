//! The major iteration, as a state machine.
//!
//! Each method of [`Solver`] below `step` does its piece of the method and calls the next, until
//! one of them asks for an evaluation or finishes. `evaluation` routes each answer to its purpose.

mod checkpoint;
mod correction;
mod curvature;
mod evaluation;
mod least_violation;
mod line_search;
mod linear;
mod major;
mod merit;
mod quasi_newton;
mod recovery;
mod report;
mod restoration;
mod start;
mod termination;

pub use report::Solution;

use serde::{Deserialize, Serialize};

use self::line_search::LineSearch;
use self::merit::Merit;
use self::quasi_newton::QuasiNewton;
use self::recovery::{Best, Recovery};
use self::restoration::Restoration;
use self::termination::Measures;
use crate::derivatives::{Differences, Verification};
use crate::error::{Error, check_finite, check_length};
use crate::linalg::Workspace;
use crate::options::{Options, Settings};
use crate::point::Point;
use crate::problem::{Problem, State, WarmStart};
use crate::qp::Qp;
use crate::records::{Flags, Record};
use crate::request::{Pending, Request, Response};
use crate::status::Cause;
use crate::watch::{Clock, Watch};

/// Why a point is being evaluated.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
enum Purpose {
    /// To check the derivatives at the caller's own start.
    Check,
    /// It is the first point that satisfies the linear constraints.
    First,
    Search,
    Restore,
    /// To get away from a stationary point of the violation.
    Escape,
    /// It is the present iterate, whose differences are to be made more accurate.
    Refine,
    /// Its gradients give this row of the Hessian's factor.
    Curvature(usize),
}

/// What the solver is waiting for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
enum Phase {
    Start,
    Values(Purpose),
    Derivatives(Purpose),
    Verification(Purpose),
    Differences(Purpose),
    /// The answer to a request that another revision of the engine made.
    Handover,
    Done(Cause),
}

/// Running totals of a solve.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Counts {
    /// Major iterations.
    pub iterations: usize,
    /// Iterations of all the QPs.
    pub minor_iterations: usize,
    /// Points at which any function value was asked for.
    pub points: usize,
    /// Values of the objective, those for differences included.
    pub objective_values: usize,
    /// Values of the objective, less those for differences and checks.
    pub search_values: usize,
    /// Gradients, whether supplied or estimated.
    pub gradients: usize,
}

/// One solve, which can be cloned, sent to another thread or saved at any request.
///
/// See the [crate's example](crate).
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Solver {
    problem: Problem,
    options: Options,
    settings: Settings,
    phase: Phase,
    pending: Pending,
    counts: Counts,
    clock: Clock,

    /// The present iterate.
    here: Point,
    /// The point being evaluated.
    trial: Point,
    /// The best trial of a line search that is still looking.
    kept: Point,
    /// The values at a point of a difference.
    probe: Vec<f64>,
    /// The working set to begin with, if the start is warm.
    warm_states: Option<Vec<State>>,

    qp: Qp,
    merit: Merit,
    search: LineSearch,
    /// The `d` of a search along the arc `x + step p + step² d`.
    correction: Vec<f64>,
    quasi_newton: QuasiNewton,
    /// Present if there are nonlinear constraints.
    restoration: Option<Restoration>,
    /// Present if Derivative Level says that some derivatives are missing.
    differences: Option<Differences>,
    verification: Verification,
    is_verified: bool,
    measures: Measures,
    recovery: Recovery,
    best: Best,

    /// The last step, what was unusual about it, and the QP iterations since the last record.
    step: f64,
    flags: Flags,
    minor_iterations: usize,
    #[serde(skip)]
    records: Vec<Record>,
}

impl Solver {
    /// Sets up a cold start from `x0`, which need not be feasible.
    pub fn new(problem: Problem, x0: &[f64], options: &Options) -> Result<Self, Error> {
        Self::with_workspace(problem, x0, options, None, &mut Workspace::default())
    }

    /// Sets up a solve, warm or cold, in the memory that [`Self::recycle`] left in `workspace`.
    pub fn with_workspace(
        mut problem: Problem,
        x0: &[f64],
        options: &Options,
        warm_start: Option<&WarmStart>,
        workspace: &mut Workspace,
    ) -> Result<Self, Error> {
        let (n, linear, m) = (problem.variables(), problem.linear_rows(), problem.nonlinear_rows());
        check_length("x0", x0.len(), n)?;
        check_finite("x0", x0)?;
        let settings = Settings::new(options, &problem);
        problem.open_bounds(settings.infinite_bound_size)?;
        warm_start.map(|warm| warm.check(&problem)).transpose()?;
        crate::memory::check_room(&problem)?;
        let differenced = is_differenced(&settings, m);
        let mut point = || Point::new(x0, m, differenced, workspace);
        let mut solver = Self {
            phase: Phase::Start,
            pending: Pending::new(n, m),
            counts: Counts::default(),
            clock: Clock::default(),
            here: point(),
            trial: point(),
            kept: point(),
            best: Best::new(point(), n + linear + m),
            probe: vec![0.0; m + 1],
            warm_states: None,
            qp: Qp::new(n, linear + m, workspace),
            merit: Merit::new(m),
            search: LineSearch::default(),
            correction: vec![0.0; n],
            quasi_newton: QuasiNewton::new(n),
            restoration: (m > 0).then(|| Restoration::new(n, linear, m, workspace)),
            differences: differenced.then(|| Differences::new(n, m)),
            verification: Verification::new(m),
            is_verified: settings.verify_level < 0,
            measures: Measures::new(n, n + linear + m),
            recovery: Recovery::default(),
            step: 0.0,
            flags: Flags::default(),
            minor_iterations: 0,
            records: Vec::new(),
            problem,
            options: options.clone(),
            settings,
        };
        solver.load_start(warm_start);
        Ok(solver)
    }

    /// Gives up the solver's matrices for the next solve to use.
    pub fn recycle(self, workspace: &mut Workspace) {
        for point in [self.here, self.trial, self.kept, self.best.point] {
            workspace.keep(point.derivatives);
        }
        self.qp.factors.recycle(workspace);
        if let Some(restoration) = self.restoration {
            restoration.subproblem.qp.factors.recycle(workspace);
        }
    }

    /// Takes the answer to the pending request, and works until it needs another or the solve ends.
    ///
    /// The first call answers nothing: pass `Response::default()`. A faulty response is an error,
    /// and leaves the request pending.
    pub fn step(&mut self, response: Response) -> Result<Option<Request<'_>>, Error> {
        self.step_interruptible(response, &mut || false)
    }

    /// Like [`Self::step`], but calls `interrupt` every few milliseconds of long work. If that
    /// returns true, the solve ends as stopped.
    pub fn step_interruptible(
        &mut self,
        response: Response,
        interrupt: &mut dyn FnMut() -> bool,
    ) -> Result<Option<Request<'_>>, Error> {
        if let Some(request) = self.request() {
            response.check(&request, self.settings.derivative_level)?;
        }
        let mut watch = Watch::new(self.options.minor_detail, interrupt);
        if let Some(seconds) = self.settings.time_limit {
            watch.limit_time(&mut self.clock, seconds);
        }
        self.absorb(&response, &mut watch);
        self.enforce_limits(&watch);
        self.records.append(&mut watch.records);
        Ok(self.request())
    }

    /// The pending request. There is none before the first step or after the last.
    pub fn request(&self) -> Option<Request<'_>> {
        match self.phase {
            Phase::Start | Phase::Done(_) => None,
            Phase::Verification(_) | Phase::Differences(_) => Some(self.pending.view(true)),
            _ => Some(self.pending.view(false)),
        }
    }

    /// Shows `visit` the pending request and those that are sure to follow it, whatever the
    /// answers: the rest of one round of differences. They are then to be answered in order.
    pub fn for_each_request(&self, mut visit: impl FnMut(Request)) {
        let (Phase::Differences(_), Some(differences)) = (self.phase, &self.differences) else {
            return self.request().into_iter().for_each(visit);
        };
        let limit = self.settings.evaluation_limit.unwrap_or(usize::MAX);
        let mut request = self.pending.clone();
        for place in differences.round().take(limit.saturating_sub(self.counts.points)) {
            differences.request(place, &self.trial, &mut request);
            visit(request.view(true));
        }
    }

    /// Ends the solve at the last iterate. Does nothing if it has ended.
    pub fn stop(&mut self) {
        if !self.is_done() {
            self.finish(Cause::Stopped);
        }
    }

    /// Whether the solve has ended, and so has a [`Solution`].
    pub fn is_done(&self) -> bool {
        matches!(self.phase, Phase::Done(_))
    }

    /// The records made since the last call.
    pub fn take_records(&mut self) -> Vec<Record> {
        std::mem::take(&mut self.records)
    }

    /// The value in force for every option.
    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    /// The totals so far.
    pub fn counts(&self) -> Counts {
        self.counts
    }

    /// The problem being solved.
    pub fn problem(&self) -> &Problem {
        &self.problem
    }

    fn enforce_limits(&mut self, watch: &Watch) {
        if self.is_done() {
            return;
        }
        let is_spent =
            self.settings.evaluation_limit.is_some_and(|most| self.counts.points >= most);
        if is_spent && self.pending.values {
            self.finish(Cause::EvaluationLimit);
        } else if watch.is_out_of_time() {
            self.finish(Cause::TimeLimit);
        }
    }
}

fn is_differenced(settings: &Settings, m: usize) -> bool {
    settings.derivative_level & 1 == 0 || (m > 0 && settings.derivative_level & 2 == 0)
}
