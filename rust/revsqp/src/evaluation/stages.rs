//! The stages on the way to a complete point: values, derivatives, noise, checks and differences.
//!
//! Each returns the answer, or `None` if it has left a request pending.

use super::differences::Differences;
use super::job::Job;
use super::need::Answer;
use super::need::Need;
use super::verification::{Progress, Subject};
use super::{Evaluator, Stage, trial};
use crate::linalg::all_finite;
use crate::request::Response;

impl Evaluator {
    pub(super) fn ask_first(&mut self, job: &mut Job) -> Option<Answer> {
        match self.need {
            Need::Derivatives | Need::FinalDerivatives => self.differentiate(job),
            Need::Refinement | Need::Recheck => self.check_and_estimate(job),
            Need::Survey => self.measure_noise(true, job),
            _ => self.ask_for_values(job),
        }
    }

    pub(super) fn take(&mut self, response: &Response, job: &mut Job) -> Option<Answer> {
        if self.request().is_some_and(|request| request.is_probe) {
            response.copy_values(&mut self.probe);
            if self.stage != Stage::Widths {
                job.drop_outliers(&mut self.probe);
            }
        }
        match self.stage {
            Stage::Idle | Stage::Inherited | Stage::Hessian => Some(Answer::Defined),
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
            Stage::Verification => self.verify(false, job),
            Stage::Differences => self.difference(false, job),
            Stage::Trial => self.judge_trial(job),
            Stage::Widths => {
                let needs_point = self.widths.absorb(&self.probe, job, &mut self.pending);
                self.follow_widths(needs_point, job)
            }
            Stage::Noise => self.measure_noise(false, job),
        }
    }

    /// Asks for the derivatives too, if they are sure to be used.
    fn ask_for_values(&mut self, job: &mut Job) -> Option<Answer> {
        let point = &mut *job.point;
        // Whether the caller has Hessians, the first answer is to show.
        self.pending.hessian = job.settings.has_hessian.is_none() && self.counts.points == 0;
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
        // The first answer may have settled the precision.
        self.knows_noise |= job.settings.given.precision;
        if !job.point.mark_missing(job.settings.response_level) {
            Some(Answer::Undefined)
        } else if self.need != Need::RoughPoint && self.noise.is_stale(job.point) {
            self.measure_noise(true, job)
        } else {
            self.measure_widths(false, job)
        }
    }

    fn check_and_estimate(&mut self, job: &mut Job) -> Option<Answer> {
        if self.is_check_due { self.verify(true, job) } else { self.difference(true, job) }
    }

    /// At the first point, a doubt is put down to the widths before the noise.
    fn measure_widths(&mut self, is_doubted: bool, job: &mut Job) -> Option<Answer> {
        self.is_doubted = is_doubted;
        self.widths.has_narrowed = false;
        let needs_point =
            self.counts.gradients <= 1 && self.widths.begin(is_doubted, job, &mut self.pending);
        self.follow_widths(needs_point, job)
    }

    fn follow_widths(&mut self, needs_point: bool, job: &mut Job) -> Option<Answer> {
        if needs_point {
            return self.wait(Stage::Widths);
        } else if self.is_doubted && !self.widths.has_narrowed {
            return self.measure_noise(true, job);
        }
        if let Some(differences) = self.differences.as_mut().filter(|_| self.is_doubted) {
            *differences = Differences::new(job.point.x.len(), job.point.m());
        }
        self.check_and_estimate(job)
    }

    /// Begins or continues the measurement, and then does again whatever rests on it.
    fn measure_noise(&mut self, begin: bool, job: &mut Job) -> Option<Answer> {
        let needs_point = match begin {
            true => !self.knows_noise && self.noise.begin(job, &mut self.pending),
            false => self.noise.absorb(&self.probe, job, &mut self.pending),
        };
        if needs_point {
            return self.wait(Stage::Noise);
        }
        self.knows_noise = true;
        if let Some(differences) = &mut self.differences {
            differences.choose_intervals();
        }
        self.check_and_estimate(job)
    }

    fn verify(&mut self, begin: bool, job: &mut Job) -> Option<Answer> {
        let subject = &mut Subject {
            point: job.point,
            problem: job.problem,
            settings: job.settings,
            units: job.units,
            noise: &self.noise,
            records: job.records.as_deref_mut(),
            level: if self.is_verified { 0 } else { job.settings.verify_level % 10 },
            may_be_noisy: !self.knows_noise && self.need != Need::Check,
        };
        let progress = match begin {
            true => self.verification.begin(subject, &mut self.pending),
            false => self.verification.absorb(&self.probe, subject, &mut self.pending),
        };
        match progress {
            Progress::Asking => return self.wait(Stage::Verification),
            Progress::Doubtful => return self.measure_widths(true, job),
            Progress::Done => (self.is_verified, self.is_check_due) = (true, false),
        }
        if self.verification.is_fatal() { Some(Answer::Wrong) } else { self.difference(true, job) }
    }

    /// Whether a doubt about them may lead to a measurement of the noise.
    fn may_doubt_differences(&self, job: &Job) -> bool {
        !self.knows_noise && job.settings.difference_interval.is_none()
    }

    /// Begins or continues the estimate of the missing derivatives.
    fn difference(&mut self, begin: bool, job: &mut Job) -> Option<Answer> {
        let is_wanted = !matches!(self.need, Need::Check | Need::Recheck);
        let may_doubt = self.may_doubt_differences(job);
        let Some(differences) = self.differences.as_mut().filter(|_| is_wanted) else {
            return Some(Answer::Defined);
        };
        let needs_point = match begin {
            true => differences.begin(job, &self.noise, self.need == Need::RoughPoint),
            false => differences.absorb(&self.probe, job, &self.noise),
        };
        let is_untried = may_doubt && differences.is_untried() && job.settings.takes_precautions;
        if needs_point {
            differences.next_request(job.point, &mut self.pending);
            self.wait(Stage::Differences)
        } else if differences.has_failed() || !all_finite(job.point.derivatives.as_slice()) {
            Some(Answer::Undefined)
        } else if may_doubt && differences.is_suspect() {
            self.measure_widths(true, job)
        } else if (is_untried || differences.has_untried_pattern(job.problem))
            && trial::place(differences, job, &mut self.pending)
        {
            self.wait(Stage::Trial)
        } else {
            Some(Answer::Defined)
        }
    }

    /// A trial that fails is put down to noise first, and then to the pattern.
    fn judge_trial(&mut self, job: &mut Job) -> Option<Answer> {
        let may_doubt = self.may_doubt_differences(job);
        let Some(differences) = &mut self.differences else { return Some(Answer::Defined) };
        let is_pattern_doubted = differences.has_untried_pattern(job.problem)
            && !trial::bears_out_pattern(&self.probe, job, &self.noise, &self.pending);
        let is_off = || differences.is_untried() && !trial::agrees(&self.probe, job, &self.pending);
        if may_doubt && (is_pattern_doubted || is_off()) {
            self.measure_widths(true, job)
        } else if is_pattern_doubted {
            differences.drop_pattern();
            self.difference(true, job)
        } else {
            Some(Answer::Defined)
        }
    }
}
