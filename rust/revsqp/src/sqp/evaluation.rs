//! Getting the functions and their derivatives at the trial point, and passing them on.

use super::{Phase, Purpose, Solver};
use crate::derivatives::Subject;
use crate::linalg::all_finite;
use crate::options::Settings;
use crate::records::Detail;
use crate::request::Response;
use crate::status::Cause;
use crate::watch::Watch;

impl Solver {
    /// Routes a checked response to whatever was waiting for it.
    pub(super) fn absorb(&mut self, response: &Response, watch: &mut Watch) {
        self.count(response);
        match self.phase {
            Phase::Start | Phase::Handover => self.start(watch),
            Phase::Done(_) => {}
            Phase::Values(purpose) => {
                response.copy_values(&mut self.trial.values);
                self.copy_derivatives(response);
                self.on_values(purpose, watch);
            }
            Phase::Derivatives(purpose) => {
                self.copy_derivatives(response);
                self.on_derivatives(purpose, watch);
            }
            Phase::Verification(purpose) => {
                response.copy_values(&mut self.probe);
                self.verify(purpose, false, watch);
            }
            Phase::Differences(purpose) => {
                response.copy_values(&mut self.probe);
                self.difference(purpose, false, watch);
            }
        }
    }

    fn count(&mut self, response: &Response) {
        let Some(request) = self.request() else { return };
        let (need_f, is_probe) = (request.need_f, request.is_probe);
        if self.counts.points == 0 && response.single_precision {
            let precision = (f64::from(f32::EPSILON) / 2.0).powf(0.9);
            self.options.function_precision.get_or_insert(precision);
            self.settings = Settings::new(&self.options, &self.problem);
        }
        self.counts.points += usize::from(self.pending.values);
        self.counts.objective_values += usize::from(need_f);
        self.counts.search_values += usize::from(need_f && !is_probe);
    }

    /// Asks for the functions at `trial.x`, and for their derivatives if those are sure to be used.
    pub(super) fn evaluate(&mut self, purpose: Purpose) {
        (self.trial.has_gradient, self.trial.has_jacobian) = (false, self.trial.m() == 0);
        self.pending.x.copy_from_slice(&self.trial.x);
        self.pending.functions.fill(true);
        self.pending.values = true;
        self.pending.derivatives = !matches!(purpose, Purpose::Search | Purpose::Restore);
        self.phase = Phase::Values(purpose);
    }

    /// Asks for the derivatives at the trial point, unless they came with its values.
    pub(super) fn differentiate(&mut self, purpose: Purpose, watch: &mut Watch) {
        let (trial, m) = (&self.trial, self.trial.m());
        if trial.has_gradient && trial.has_jacobian {
            return self.on_derivatives(purpose, watch);
        }
        self.pending.x.copy_from_slice(&trial.x);
        self.pending.functions[..m].fill(!trial.has_jacobian);
        self.pending.functions[m] = !trial.has_gradient;
        (self.pending.values, self.pending.derivatives) = (false, true);
        self.phase = Phase::Derivatives(purpose);
    }

    fn copy_derivatives(&mut self, response: &Response) {
        let (trial, m) = (&mut self.trial, self.here.m());
        let (jacobian, gradient) = trial.derivatives.as_mut_slice().split_at_mut(m * trial.x.len());
        for (given, target, has) in [
            (response.grad, gradient, &mut trial.has_gradient),
            (response.jac, jacobian, &mut trial.has_jacobian),
        ] {
            match given {
                Some(given) if !*has => target.copy_from_slice(given),
                None if !*has && self.pending.derivatives => target.fill(f64::NAN),
                _ => continue,
            }
            *has = true;
        }
    }

    fn on_values(&mut self, purpose: Purpose, watch: &mut Watch) {
        match purpose {
            Purpose::Search => self.continue_search(watch),
            Purpose::Restore => self.judge_restoration_step(watch),
            _ if all_finite(&self.trial.values) => self.differentiate(purpose, watch),
            _ => self.on_undefined(purpose, watch),
        }
    }

    fn on_derivatives(&mut self, purpose: Purpose, watch: &mut Watch) {
        self.counts.gradients += 1;
        if !self.mark_missing() {
            return self.on_undefined(purpose, watch);
        }
        if purpose == Purpose::First {
            self.here.copy_from(&self.trial);
        }
        if self.is_verified {
            self.difference(purpose, true, watch);
        } else {
            self.verify(purpose, true, watch);
        }
    }

    /// Notes which derivatives are to be estimated. Returns whether all the others are finite.
    fn mark_missing(&mut self) -> bool {
        let trial = &mut self.trial;
        if self.differences.is_none() {
            return all_finite(trial.derivatives.as_slice());
        }
        let (level, jacobian_size) = (self.settings.derivative_level, trial.jacobian().len());
        let mut is_defined = true;
        for (k, (value, missing)) in trial.derivatives.iter().zip(&mut trial.missing).enumerate() {
            let is_promised = level & if k < jacobian_size { 2 } else { 1 } != 0;
            *missing = value.is_nan() && !is_promised;
            is_defined &= *missing || value.is_finite();
        }
        is_defined
    }

    fn verify(&mut self, purpose: Purpose, begin: bool, watch: &mut Watch) {
        let records = (self.options.major_detail > Detail::Off).then_some(&mut watch.records);
        let (point, problem, settings) = (&self.trial, &self.problem, &self.settings);
        let subject = &mut Subject { point, problem, settings, records };
        let needs_point = if begin {
            self.verification.begin(subject, &mut self.pending)
        } else {
            self.verification.absorb(&self.probe, subject, &mut self.pending)
        };
        if needs_point {
            self.phase = Phase::Verification(purpose);
            return;
        }
        self.is_verified = true;
        if self.verification.wrong.is_some() {
            self.here.copy_from(&self.trial);
            self.finish(Cause::WrongDerivatives);
        } else {
            self.difference(purpose, true, watch);
        }
    }

    /// Begins or continues the estimate of the missing derivatives at the trial point.
    pub(super) fn difference(&mut self, purpose: Purpose, begin: bool, watch: &mut Watch) {
        let Some(differences) = self.differences.as_mut().filter(|_| purpose != Purpose::Check)
        else {
            return self.on_complete(purpose, watch);
        };
        let needs_point = if begin {
            differences.begin(&mut self.trial, &self.problem, &self.settings)
        } else {
            differences.absorb(&self.probe, &mut self.trial, &self.settings)
        };
        if needs_point {
            differences.next_request(&self.trial, &mut self.pending);
            self.phase = Phase::Differences(purpose);
        } else if differences.has_failed() || !all_finite(self.trial.derivatives.as_slice()) {
            self.on_undefined(purpose, watch);
        } else {
            self.on_complete(purpose, watch);
        }
    }

    /// The trial point has all its values and derivatives.
    fn on_complete(&mut self, purpose: Purpose, watch: &mut Watch) {
        match purpose {
            Purpose::Check => self.start_from_feasible_point(watch),
            Purpose::First => self.begin_iterations(watch),
            Purpose::Search => self.take_step(watch),
            Purpose::Restore => self.take_restoration_step(watch),
            Purpose::Escape => self.move_to_trial(watch),
            Purpose::Curvature(row) => self.absorb_curvature(row, watch),
            Purpose::Refine => {
                std::mem::swap(&mut self.here, &mut self.trial);
                self.iterate(watch);
            }
        }
    }

    /// Something is NaN or infinite at the trial point.
    fn on_undefined(&mut self, purpose: Purpose, watch: &mut Watch) {
        match purpose {
            Purpose::Check => self.start_from_feasible_point(watch),
            Purpose::First => self.try_another_start(watch),
            Purpose::Search => self.retract_step(watch),
            Purpose::Restore => self.shorten_restoration_step(watch),
            Purpose::Escape => self.on_stationary_violation(watch),
            Purpose::Refine => self.iterate(watch),
            Purpose::Curvature(row) => self.probe_curvature(row + 1, watch),
        }
    }
}
