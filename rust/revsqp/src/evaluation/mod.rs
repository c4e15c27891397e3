//! The user's functions as the method wants them.
//!
//! Given a [`Need`] and a point, the [`Evaluator`] makes as many requests as that takes, and ends
//! with an [`Answer`]. Differences and verification are small machines inside it, which name the
//! next point that they need and are handed its values.

mod constants;
mod differences;
mod point;
mod stencil;
mod verification;

pub(crate) use point::Point;

use serde::{Deserialize, Serialize};

use self::differences::Differences;
use self::verification::{Subject, Verification};
use crate::counts::Counts;
use crate::linalg::all_finite;
use crate::options::Settings;
use crate::problem::Problem;
use crate::records::{ElementCheck, Record};
use crate::request::{Pending, Request, Response};

/// What is wanted at a point.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Need {
    /// The values alone, because the point may yet be rejected.
    Values,
    /// The derivatives of a point that has its values.
    Derivatives,
    /// Both.
    Point,
    /// Both, so far from the last point that its difference intervals are of no use.
    DistantPoint,
    /// Better differences at a point that is complete.
    Refinement,
    /// Only a check of the supplied derivatives.
    Check,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Answer {
    /// The point has all that was needed.
    Defined,
    /// Something is NaN or infinite there.
    Undefined,
    /// A supplied derivative has no correct figure.
    Wrong,
}

/// What the pending request is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
enum Stage {
    Idle,
    Values,
    Derivatives,
    Verification,
    Differences,
    /// Another revision of the engine made it, so the answer is only counted.
    Inherited,
}

/// The point in hand and what it belongs to. Records are made only if there is a place for them.
pub(crate) struct Job<'a> {
    pub point: &'a mut Point,
    pub problem: &'a Problem,
    pub settings: &'a Settings,
    pub records: Option<&'a mut Vec<Record>>,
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
    is_verified: bool,
    counts: Counts,
}

impl Evaluator {
    pub fn new(n: usize, m: usize, settings: &Settings) -> Self {
        Self {
            need: Need::Point,
            stage: Stage::Idle,
            pending: Pending::new(n, m),
            probe: vec![0.0; m + 1],
            differences: settings.is_differenced(m).then(|| Differences::new(n, m)),
            verification: Verification::new(m),
            is_verified: settings.verify_level < 0,
            counts: Counts::default(),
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

    pub fn fits(&self, n: usize, m: usize, differenced: bool) -> bool {
        self.probe.len() == m + 1
            && self.pending.fits(n, m)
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

    /// Whether missing derivatives now come from central differences.
    pub fn is_central(&self) -> bool {
        self.differences.as_ref().is_some_and(Differences::is_central)
    }

    pub fn pending(&self) -> Option<&Pending> {
        (self.stage != Stage::Idle).then_some(&self.pending)
    }

    pub fn request(&self) -> Option<Request<'_>> {
        let is_probe = matches!(self.stage, Stage::Verification | Stage::Differences);
        self.pending().map(|pending| pending.view(is_probe))
    }

    /// Shows `visit` the pending request and those sure to follow it, but no more than `most`.
    pub fn for_each_request(&self, point: &Point, most: usize, mut visit: impl FnMut(Request)) {
        let (Stage::Differences, Some(differences)) = (self.stage, &self.differences) else {
            return self.request().into_iter().for_each(visit);
        };
        let mut request = self.pending.clone();
        for place in differences.round().take(most) {
            differences.request(place, point, &mut request);
            visit(request.view(true));
        }
    }

    /// Begins to meet a need. `None` means that a request is pending.
    pub fn begin(&mut self, need: Need, job: &mut Job) -> Option<Answer> {
        self.need = need;
        match (need, &mut self.differences) {
            (Need::DistantPoint, Some(differences)) => differences.start_again(false),
            (Need::Refinement, Some(differences)) => differences.start_again(true),
            _ => {}
        }
        match need {
            Need::Derivatives => self.differentiate(job),
            Need::Refinement => {
                self.counts.gradients += 1;
                self.difference(true, job)
            }
            _ => self.ask_for_values(job.point),
        }
    }

    /// Takes a checked answer to the pending request. `None` means that another is pending.
    pub fn absorb(&mut self, response: &Response, job: &mut Job) -> Option<Answer> {
        self.count();
        match std::mem::replace(&mut self.stage, Stage::Idle) {
            Stage::Idle | Stage::Inherited => Some(Answer::Defined),
            Stage::Values => {
                response.copy_values(&mut job.point.values);
                job.point.take_derivatives(response, self.pending.derivatives);
                match all_finite(&job.point.values) {
                    false => Some(Answer::Undefined),
                    true if self.need == Need::Values => Some(Answer::Defined),
                    true => self.differentiate(job),
                }
            }
            Stage::Derivatives => {
                job.point.take_derivatives(response, true);
                self.complete(job)
            }
            Stage::Verification => {
                response.copy_values(&mut self.probe);
                self.verify(false, job)
            }
            Stage::Differences => {
                response.copy_values(&mut self.probe);
                self.difference(false, job)
            }
        }
    }

    /// Withdraws the pending request. Estimates that were under way at `point` become unknown.
    pub fn abandon(&mut self, point: &mut Point) {
        if std::mem::replace(&mut self.stage, Stage::Idle) == Stage::Differences {
            point.forget_estimates();
        }
    }

    fn count(&mut self) {
        let Some(Request { need_f, is_probe, .. }) = self.request() else { return };
        self.counts.points += usize::from(self.pending.values);
        self.counts.objective_values += usize::from(need_f);
        self.counts.search_values += usize::from(need_f && !is_probe);
    }

    fn wait(&mut self, stage: Stage) -> Option<Answer> {
        self.stage = stage;
        None
    }

    /// Asks for the derivatives too, if they are sure to be used.
    fn ask_for_values(&mut self, point: &mut Point) -> Option<Answer> {
        point.values.fill(f64::NAN);
        (point.has_gradient, point.has_jacobian) = (false, point.m() == 0);
        self.pending.x.copy_from_slice(&point.x);
        self.pending.functions.fill(true);
        (self.pending.values, self.pending.derivatives) = (true, self.need != Need::Values);
        self.wait(Stage::Values)
    }

    /// Asks for the derivatives, unless they came with the values.
    fn differentiate(&mut self, job: &mut Job) -> Option<Answer> {
        let (point, m) = (&*job.point, job.point.m());
        if point.has_gradient && point.has_jacobian {
            return self.complete(job);
        }
        self.pending.x.copy_from_slice(&point.x);
        self.pending.functions[..m].fill(!point.has_jacobian);
        self.pending.functions[m] = !point.has_gradient;
        (self.pending.values, self.pending.derivatives) = (false, true);
        self.wait(Stage::Derivatives)
    }

    /// The caller has given all that it will: checks that, once, and estimates the rest.
    fn complete(&mut self, job: &mut Job) -> Option<Answer> {
        self.counts.gradients += 1;
        if !job.point.mark_missing(job.settings.derivative_level) {
            Some(Answer::Undefined)
        } else if self.is_verified {
            self.difference(true, job)
        } else {
            self.verify(true, job)
        }
    }

    fn verify(&mut self, begin: bool, job: &mut Job) -> Option<Answer> {
        let Job { point, problem, settings, records } = job;
        let subject = &mut Subject { point, problem, settings, records: records.as_deref_mut() };
        let needs_point = if begin {
            self.verification.begin(subject, &mut self.pending)
        } else {
            self.verification.absorb(&self.probe, subject, &mut self.pending)
        };
        if needs_point {
            return self.wait(Stage::Verification);
        }
        self.is_verified = true;
        if self.verification.wrong.is_some() {
            Some(Answer::Wrong)
        } else {
            self.difference(true, job)
        }
    }

    /// Begins or continues the estimate of the missing derivatives.
    fn difference(&mut self, begin: bool, job: &mut Job) -> Option<Answer> {
        let Some(differences) = self.differences.as_mut().filter(|_| self.need != Need::Check)
        else {
            return Some(Answer::Defined);
        };
        let needs_point = if begin {
            differences.begin(job.point, job.problem, job.settings)
        } else {
            differences.absorb(&self.probe, job.point, job.settings)
        };
        if needs_point {
            differences.next_request(job.point, &mut self.pending);
            self.wait(Stage::Differences)
        } else if differences.has_failed() || !all_finite(job.point.derivatives.as_slice()) {
            Some(Answer::Undefined)
        } else {
            Some(Answer::Defined)
        }
    }
}
