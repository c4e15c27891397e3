//! The user's functions as the method wants them.
//!
//! Given a [`Need`] and a point, the [`Evaluator`] makes as many requests as that takes, and ends
//! with an [`Answer`]. The point comes and goes in the method's units, and is in the user's
//! meanwhile. Differences, verification and the measurement of noise are small machines inside it,
//! which name the next point that they need and are handed its values.

mod differences;
mod fit;
mod hessian;
mod job;
mod need;
mod noise;
mod placed;
mod point;
mod sizes;
mod stages;
mod stencil;
mod sums;
mod trial;
mod undefined;
mod verification;
mod widths;
mod zeros;

pub(crate) use fit::Fit;
pub use hessian::WrongHessian;
pub(crate) use job::Job;
pub(crate) use need::{Answer, Need};
pub(crate) use noise::Noise;
pub(crate) use placed::Placed;
pub(crate) use point::Point;
pub(crate) use sizes::{Clues, GROWN, Sizes};
pub use undefined::Undefined;

use serde::{Deserialize, Serialize};

use self::differences::Differences;
use self::hessian::Hessians;
use self::verification::Verification;
use self::widths::Widths;
use crate::counts::Counts;
use crate::linalg::{Sparse, all_finite};
use crate::options::Settings;
use crate::records::ElementCheck;
use crate::request::{Pending, Request, Response};
use crate::shape::Shape;

/// What the pending request is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
enum Stage {
    Idle,
    Values,
    Derivatives,
    Verification,
    Differences,
    /// To try the first differences.
    Trial,
    Widths,
    Noise,
    /// For a Hessian, or to check one.
    Hessian,
    /// Another revision of the engine made it, so the answer is only counted.
    Inherited,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Evaluator {
    need: Need,
    stage: Stage,
    pending: Pending,
    /// The values at a point of a difference.
    probe: Vec<f64>,
    /// Present if Derivative Level says that some derivatives are missing.
    differences: Option<Differences>,
    verification: Verification,
    hessians: Hessians,
    /// The first check is done, and whether one is due at the point in hand.
    is_verified: bool,
    is_check_due: bool,
    widths: Widths,
    /// The widths are being measured because of a doubt, which the noise may yet have to explain.
    is_doubted: bool,
    noise: Noise,
    /// The noise at the point in hand is known, or is not to be measured.
    knows_noise: bool,
    counts: Counts,
    /// What was not finite at the last point where something was not.
    undefined: Undefined,
}

impl Evaluator {
    pub fn new(shape: Shape, settings: &Settings, is_checked: bool) -> Self {
        let (Shape { n, m, .. }, mut hessians) = (shape.of_functions(), Hessians::default());
        hessians.is_checked = settings.verify_level < 0 || is_checked;
        Self {
            need: Need::Point,
            stage: Stage::Idle,
            pending: Pending::new(shape, settings.has_hessian != Some(false)),
            probe: vec![0.0; m + 1],
            differences: shape.is_differenced.then(|| Differences::new(n, m)),
            verification: Verification::new(m),
            hessians,
            is_verified: settings.verify_level < 0 || is_checked,
            is_check_due: false,
            widths: Widths::default(),
            is_doubted: false,
            noise: Noise::new(n, m),
            knows_noise: false,
            counts: Counts::default(),
            undefined: Undefined::default(),
        }
    }

    /// Takes over from another revision of the engine.
    pub fn inherit(
        &mut self,
        pending: Option<Pending>,
        counts: Counts,
        is_verified: bool,
        wrong: Option<ElementCheck>,
    ) {
        if let Some(pending) = pending {
            (self.stage, self.pending) = (Stage::Inherited, pending);
        }
        (self.counts, self.verification.wrong) = (counts, wrong);
        self.is_verified |= is_verified;
    }

    pub fn fits(&self, shape: Shape) -> bool {
        let Shape { n, m, is_differenced: differenced, .. } = shape.of_functions();
        self.probe.len() == m + 1
            && self.pending.fits(shape)
            && self.hessians.fits(n, m, self.stage == Stage::Hessian)
            && (self.stage != Stage::Hessian || shape.residuals == 0)
            && self.undefined.functions.iter().all(|&i| i <= m)
            && self.widths.fits(n, m)
            && self.noise.fits(n, m)
            && self.verification.fits(n, m)
            && self.differences.as_ref().map_or(!differenced, |d| differenced && d.fits(n, m))
    }

    /// The counts of evaluations. Those of iterations mean nothing here.
    pub fn counts(&self) -> Counts {
        self.counts
    }

    pub fn is_verified(&self) -> bool {
        self.is_verified
    }

    pub fn wrong_derivative(&self) -> Option<ElementCheck> {
        self.verification.wrong
    }

    pub fn outside_pattern(&self) -> Option<(usize, usize)> {
        self.differences.as_ref()?.outside_pattern()
    }

    pub fn wrong_hessian(&self) -> Option<WrongHessian> {
        self.hessians.wrong
    }

    /// An earlier solve found the Hessians wrong, so the first is checked even on a warm start.
    pub fn doubt_hessians(&mut self) {
        self.hessians.is_checked = false;
    }

    /// The last Hessian that the method asked for, in its units.
    pub fn hessian(&self) -> &Sparse {
        self.hessians.matrix()
    }

    /// Takes the Hessian for the pending request.
    pub fn take_hessian(&mut self, hessian: &[f64]) {
        self.hessians.take(hessian, self.pending.x.len());
    }

    /// Whether the pending request cannot do without a Hessian, and has had none.
    pub fn lacks_hessian(&self) -> bool {
        self.stage == Stage::Hessian && self.pending.hessian && !self.hessians.is_given
    }

    pub fn undefined(&self) -> &Undefined {
        &self.undefined
    }

    pub fn noise(&self) -> &Noise {
        &self.noise
    }

    /// Whether missing derivatives now come from central differences.
    pub fn is_central(&self) -> bool {
        self.differences.as_ref().is_some_and(Differences::is_central)
    }

    pub fn pending(&self) -> Option<&Pending> {
        (self.stage != Stage::Idle).then_some(&self.pending)
    }

    pub fn request(&self) -> Option<Request<'_>> {
        let is_probe = matches!(
            self.stage,
            Stage::Verification | Stage::Differences | Stage::Trial | Stage::Widths | Stage::Noise
        );
        self.pending().map(|pending| pending.view(is_probe))
    }

    /// Shows `visit` the pending request and those sure to follow it, but no more than `most`.
    pub fn for_each_request(&self, point: &Point, most: usize, mut visit: impl FnMut(Request)) {
        let (Stage::Differences, Some(differences)) = (self.stage, &self.differences) else {
            return self.request().into_iter().for_each(visit);
        };
        let mut request = self.pending.clone();
        for place in differences.round().take(most) {
            differences.request(place, point.functions(), &mut request);
            visit(request.view(true));
        }
    }

    /// Begins to meet a need. `None` means that a request is pending.
    pub fn begin(&mut self, need: Need, job: &mut Job) -> Option<Answer> {
        if need == Need::Refinement {
            self.noise.forget_kink();
        }
        (self.need, self.knows_noise) = (need, job.settings.given.precision);
        self.is_check_due = match need {
            Need::Survey | Need::Recheck => job.settings.verify_level >= 0,
            _ => !self.is_verified,
        };
        self.hessians.is_checked &= !(self.is_check_due && self.is_verified);
        job.take_point(need != Need::Check);
        match (need, &mut self.differences) {
            (Need::DistantPoint, Some(differences)) => differences.use_forward(),
            (Need::Refinement, Some(differences)) => differences.use_central(true),
            (Need::Survey | Need::FinalDerivatives, Some(differences)) => {
                differences.use_central(false)
            }
            _ => {}
        }
        self.counts.gradients += usize::from(
            matches!(need, Need::Refinement | Need::Survey) && job.point.is_estimated(),
        );
        let answer = self.ask_first(&mut job.on_functions());
        answer.map(|answer| self.hand_back(answer, job))
    }

    /// Begins to get the Hessian of the Lagrangian at a point that is complete. It is undefined if
    /// it is found to be wrong.
    pub fn begin_hessian(&mut self, multipliers: &[f64], job: &mut Job) -> Option<Answer> {
        job.take_point(true);
        // Differences of differences, or of noise, are too rough to convict anything.
        let may_check = !(job.point.is_estimated() || self.noise.is_any_noisy());
        self.hessians.begin(multipliers, may_check, job, &mut self.pending);
        self.wait(Stage::Hessian)
    }

    /// Takes a checked answer to the pending request. `None` means that another is pending.
    pub fn absorb(&mut self, response: &Response, job: &mut Job) -> Option<Answer> {
        self.count(job.problem.nonlinear_rows());
        (self.pending.hessian, self.hessians.is_given) = (false, false);
        let answer = match self.stage {
            Stage::Idle | Stage::Inherited => Answer::Defined,
            Stage::Hessian => {
                let answer = self.hessians.absorb(response, job, &mut self.pending)?;
                job.return_point();
                answer
            }
            _ => {
                let n = job.point.x.len();
                let response = if job.point.fit.is_some() {
                    response.with_last_row_apart(n)
                } else {
                    *response
                };
                let answer = self.take(&response, &mut job.on_functions())?;
                self.hand_back(answer, job)
            }
        };
        self.stage = Stage::Idle;
        Some(answer)
    }

    /// Withdraws the pending request. Estimates that were under way become unknown.
    pub fn abandon(&mut self, job: &mut Job) {
        match std::mem::replace(&mut self.stage, Stage::Idle) {
            Stage::Idle | Stage::Inherited => return,
            Stage::Differences => job.point.functions_mut().forget_estimates(),
            _ => {}
        }
        job.point.sum_values();
        job.return_point();
    }

    /// What is finite in the user's units can overflow in the method's, or in a sum of squares.
    fn hand_back(&mut self, answer: Answer, job: &mut Job) -> Answer {
        if answer == Answer::Undefined {
            let has_failed = self.differences.as_ref().is_some_and(Differences::has_failed);
            self.undefined.note(job.point.functions(), has_failed.then_some(&self.probe));
        }
        let (is_complete, is_fit) =
            (!matches!(self.need, Need::Values | Need::Check), job.point.fit.is_some());
        if is_fit {
            job.point.sum_values();
            if is_complete && answer != Answer::Undefined {
                job.point.sum_derivatives(
                    &self.noise,
                    job.settings.function_precision,
                    job.units,
                    self.differences.as_ref(),
                );
            }
        }
        if is_complete && self.differences.is_some() {
            job.point.find_zeros();
        }
        job.return_point();
        let is_finite = || {
            all_finite(&job.point.values) && (!is_complete || job.point.has_finite_derivatives())
        };
        let may_overflow = is_fit || !job.units.is_identity();
        let has_overflowed = answer == Answer::Defined && may_overflow && !is_finite();
        if has_overflowed { Answer::Undefined } else { answer }
    }

    /// The functions after the first `rows` make up the objective.
    fn count(&mut self, rows: usize) {
        let Some(Request { is_probe, need_hess, .. }) = self.request() else { return };
        let need_f = self.pending.values && self.pending.functions[rows..].contains(&true);
        let is_check = is_probe || self.stage == Stage::Hessian;
        self.counts.points += usize::from(self.pending.values);
        self.counts.objective_values += usize::from(need_f);
        self.counts.search_values += usize::from(need_f && !is_check);
        self.counts.hessians += usize::from(need_hess && self.hessians.is_given);
    }

    fn wait(&mut self, stage: Stage) -> Option<Answer> {
        self.stage = stage;
        None
    }
}
