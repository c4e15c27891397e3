//! The shell: it passes needs from the method to the evaluator and answers back, enforces the
//! limits on time and evaluations, and holds no mathematics.

mod checkpoint;
mod covariance;
mod scaling;
mod solution;

pub use solution::Solution;

use serde::{Deserialize, Serialize};

use self::scaling::Scaling;
use crate::counts::Counts;
use crate::error::{Error, check_finite, check_length};
use crate::evaluation::{Answer, Evaluator, Job, Need};
use crate::linalg::Workspace;
use crate::memory::check_room;
use crate::options::{Options, Settings};
use crate::problem::{Problem, WarmStart};
use crate::records::{Detail, Record};
use crate::request::{Request, Response};
use crate::sqp::{Evaluated, Method, Pause};
use crate::status::{Cause, Failure};
use crate::watch::{Clock, Watch};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
enum Phase {
    Start,
    Running,
    Done(Cause),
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
    clock: Clock,
    scaling: Scaling,
    // Boxed, because a solver is moved several times while it is set up.
    evaluator: Box<Evaluator>,
    method: Box<Method>,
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
        problem: Problem,
        x0: &[f64],
        options: &Options,
        warm_start: Option<&WarmStart>,
        workspace: &mut Workspace,
    ) -> Result<Self, Error> {
        Self::following(problem, x0, options, warm_start, None, workspace)
    }

    /// The same, with the Hessian and the variables' units of an `earlier` solve, in O(n²) time.
    #[doc(hidden)]
    pub fn following(
        mut problem: Problem,
        x0: &[f64],
        options: &Options,
        warm_start: Option<&WarmStart>,
        earlier: Option<&Solution>,
        workspace: &mut Workspace,
    ) -> Result<Self, Error> {
        check_length("x0", x0.len(), problem.variables())?;
        check_finite("x0", x0)?;
        let settings = Settings::new(options, &problem);
        problem.open_bounds(settings.infinite_bound_size)?;
        warm_start.map(|warm| warm.check(&problem)).transpose()?;
        check_room(&problem, settings.has_hessian == Some(true))?;
        earlier
            .map(|earlier| check_length("warm_start x", earlier.x.len(), x0.len()))
            .transpose()?;
        let scaling = Scaling::new(&problem, &settings, x0, options.x_scale.as_deref(), earlier)?;
        let (units, scaled) = (scaling.units(), scaling.problem(&problem));
        let mut method = if units.is_identity() {
            Box::new(Method::new(scaled, &settings, x0, warm_start, units, workspace))
        } else {
            let (mut x0, warm_start) =
                (x0.to_vec(), warm_start.map(|warm| units.scaled_warm_start(warm)));
            units.scale_values(&mut x0);
            Box::new(Method::new(scaled, &settings, &x0, warm_start.as_ref(), units, workspace))
        };
        if let Some(earlier) = earlier.filter(|_| !method.is_dormant()) {
            let scale = earlier.units.of_objective() / units.of_objective();
            method.adopt(
                &earlier.hessian,
                units.agree(&earlier.units, x0.len()).then_some(scale),
                units,
                || {
                    let mut factor = earlier.hessian_factor();
                    units.scale_factor(&mut factor);
                    factor
                },
            );
        }
        let mut evaluator =
            Box::new(Evaluator::new(settings.shape(&problem), &settings, options.is_checked));
        if earlier.is_some_and(|earlier| earlier.wrong_hessian.is_some()) {
            evaluator.doubt_hessians();
        }
        Ok(Self {
            phase: Phase::Start,
            clock: Clock::default(),
            evaluator,
            scaling,
            method,
            records: Vec::new(),
            problem,
            options: options.clone(),
            settings,
        })
    }

    /// Gives up the solver's matrices for the next solve to use.
    pub fn recycle(self, workspace: &mut Workspace) {
        self.method.recycle(workspace);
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
        if self.is_done() {
            return Ok(None);
        }
        if let Some(request) = self.request() {
            response.check(&request, self.settings.response_level)?;
            if self.evaluator.lacks_hessian() {
                return Err(Error::Invalid("the request needs hess, but got none".into()));
            }
            if response.single_precision && self.evaluator.counts().points == 0 {
                self.options.assume_single_precision();
                self.settings = Settings::new(&self.options, &self.problem);
            }
        }
        let mut watch = Watch::new(self.options.minor_detail, interrupt);
        watch.major_detail = self.options.major_detail;
        if let Some(seconds) = self.settings.time_limit {
            watch.limit_time(&mut self.clock, seconds);
        }
        self.advance(&response, &mut watch);
        self.enforce_limits(&watch);
        self.records.append(&mut watch.records);
        Ok(self.request())
    }

    /// Gives the Hessian of `F - multipliers'c` for the pending request, n by n, ahead of the step
    /// that answers it. It is ignored unless [`Request::need_hess`] is set.
    ///
    /// By default the first request needs one, and may be answered without. A caller that gives
    /// none there is not asked again.
    pub fn supply_hessian(&mut self, hessian: &[f64]) -> Result<(), Error> {
        check_length("hess", hessian.len(), self.problem.variables().pow(2))?;
        if self.request().is_some_and(|request| request.need_hess) {
            if self.settings.has_hessian.is_none() {
                check_room(&self.problem, true)?;
            }
            self.evaluator.take_hessian(hessian);
            (self.options.has_hessian, self.settings.has_hessian) = (Some(true), Some(true));
        }
        Ok(())
    }

    /// The pending request. There is none before the first step or after the last.
    pub fn request(&self) -> Option<Request<'_>> {
        self.evaluator.request()
    }

    /// Shows `visit` the pending request and those that are sure to follow it, whatever the
    /// answers: the rest of one round of differences. They are then to be answered in order.
    pub fn for_each_request(&self, visit: impl FnMut(Request)) {
        self.evaluator.for_each_request(self.method.trial(), self.points_left(), visit);
    }

    /// Ends the solve at the last iterate. Does nothing if it has ended.
    pub fn stop(&mut self) {
        if !self.is_done() {
            self.halt(Failure::Stopped);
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

    /// The options as they were given.
    pub fn options(&self) -> &Options {
        &self.options
    }

    /// Changes the options from the next step on. A solve that has ended stays so.
    ///
    /// Derivative Level, Infinite Bound Size and `x_scale` have shaped the solve, and a change to
    /// any of them is an error.
    pub fn set_options(&mut self, options: &Options) -> Result<(), Error> {
        let (old, new) = (&self.settings, Settings::new(options, &self.problem));
        for (name, is_changed) in [
            ("Derivative Level", new.derivative_level != old.derivative_level),
            ("Infinite Bound Size", new.infinite_bound_size != old.infinite_bound_size),
            ("x_scale", options.x_scale != self.options.x_scale),
        ] {
            if is_changed {
                return Err(Error::Invalid(format!("{name} cannot change during a solve")));
            }
        }
        (self.options, self.settings) = (options.clone(), new);
        Ok(())
    }

    /// The totals so far.
    pub fn counts(&self) -> Counts {
        let (iterations, minor_iterations) = self.method.iterations();
        Counts { iterations, minor_iterations, ..self.evaluator.counts() }
    }

    /// The problem being solved.
    pub fn problem(&self) -> &Problem {
        &self.problem
    }

    /// Lets the evaluator and the method take turns, until a request is pending or the solve ends.
    fn advance(&mut self, response: &Response, watch: &mut Watch) {
        let mut answer = self.evaluate(watch, |evaluator, job, _| evaluator.absorb(response, job));
        while let Some(found) = answer {
            if found == Answer::Wrong {
                return self.halt(Failure::WrongDerivatives);
            }
            let is_first = std::mem::replace(&mut self.phase, Phase::Running) == Phase::Start;
            let is_checked_at_x0 =
                self.settings.verify_level >= 10 && !self.evaluator.is_verified();
            let need = if is_first && is_checked_at_x0 {
                Need::Check
            } else {
                match self.run_method(found == Answer::Defined, watch) {
                    Pause::Wait(need) => need,
                    Pause::Hessian => {
                        answer = self.evaluate(watch, |evaluator, job, multipliers| {
                            evaluator.begin_hessian(multipliers, job)
                        });
                        continue;
                    }
                    Pause::Units => {
                        self.review_units();
                        continue;
                    }
                    Pause::Done(cause) => return self.phase = Phase::Done(cause),
                }
            };
            answer = self.evaluate(watch, |evaluator, job, _| evaluator.begin(need, job));
        }
    }

    fn run_method(&mut self, is_defined: bool, watch: &mut Watch) -> Pause {
        let evaluated = Evaluated {
            is_defined,
            is_central: self.evaluator.is_central(),
            search_values: self.evaluator.counts().search_values,
            noise: self.evaluator.noise(),
            hessian: self.evaluator.hessian(),
            has_hessian: self.settings.has_hessian == Some(true)
                && self.evaluator.wrong_hessian().is_none(),
            units: self.scaling.units(),
            first_units: self.scaling.first_units(),
        };
        let earlier = watch.records.len();
        let pause =
            self.method.run(evaluated, self.scaling.problem(&self.problem), &self.settings, watch);
        self.scaling.convert(&mut watch.records[earlier..]);
        pause
    }

    fn review_units(&mut self) {
        let (here, settings) = (self.method.last().point, &self.settings);
        if let Some(change) =
            self.scaling.review(&self.problem, settings, here, self.evaluator.noise())
        {
            self.method.rescale(
                &change,
                self.scaling.units(),
                self.scaling.problem(&self.problem),
                settings,
            );
        }
    }

    /// Sets the evaluator to work on the method's trial point.
    fn evaluate<T>(
        &mut self,
        watch: &mut Watch,
        work: impl FnOnce(&mut Evaluator, &mut Job, &[f64]) -> T,
    ) -> T {
        let records = (watch.major_detail > Detail::Off).then_some(&mut watch.records);
        let (point, multipliers) = self.method.trial_and_multipliers();
        let (problem, settings) = (&self.problem, &self.settings);
        let trusts_sizes = self.scaling.trusts_sizes(settings);
        let (units, placed) = self.scaling.for_widths();
        work(
            &mut self.evaluator,
            &mut Job { point, problem, units, trusts_sizes, placed, settings, records },
            multipliers,
        )
    }

    fn points_left(&self) -> usize {
        let limit = self.settings.evaluation_limit.unwrap_or(usize::MAX);
        limit.saturating_sub(self.evaluator.counts().points)
    }

    fn enforce_limits(&mut self, watch: &Watch) {
        let Some(pending) = self.evaluator.pending() else { return };
        if pending.values && self.points_left() == 0 {
            self.halt(Failure::EvaluationLimit);
        } else if watch.is_out_of_time() {
            self.halt(Failure::TimeLimit);
        }
    }

    /// Ends the solve for a reason that is not the method's.
    fn halt(&mut self, failure: Failure) {
        self.evaluate(&mut Watch::new(Detail::Off, &mut || false), |evaluator, job, _| {
            evaluator.abandon(job)
        });
        self.method.halt();
        self.phase = Phase::Done(Cause::Failure(failure));
    }
}
