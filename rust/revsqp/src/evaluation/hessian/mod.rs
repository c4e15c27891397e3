//! Supplied Hessians of the Lagrangian `F - multipliers'c`: asking for one, after any check.

mod check;

use serde::{Deserialize, Serialize};

pub use self::check::WrongHessian;
use self::check::{Check, Verdict};
use super::{Answer, Job};
use crate::linalg::all_sized;
use crate::request::{Pending, Response};

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Hessians {
    /// By rows, and empty until the first comes. In the end it is symmetric, in the method's units.
    matrix: Vec<f64>,
    /// It answers the pending request.
    pub is_given: bool,
    /// The multipliers that the method wants it for, in the user's units.
    wanted: Vec<f64>,
    check: Option<Box<Check>>,
    pub is_checked: bool,
    pub wrong: Option<WrongHessian>,
}

impl Hessians {
    pub fn fits(&self, n: usize, m: usize, is_asking: bool) -> bool {
        (self.matrix.is_empty() || self.matrix.len() == n * n)
            && (!is_asking || all_sized(m, &[&self.wanted]))
            && self.check.as_ref().is_none_or(|check| check.fits(n, m))
    }

    pub fn matrix(&self) -> &[f64] {
        &self.matrix
    }

    pub fn take(&mut self, given: &[f64]) {
        self.matrix.clear();
        self.matrix.extend_from_slice(given);
        self.is_given = true;
    }

    /// Makes the first request. `multipliers` are in the method's units.
    pub fn begin(&mut self, multipliers: &[f64], job: &Job, request: &mut Pending) {
        let first = job.problem.first_nonlinear();
        let converted = |(k, lambda): (usize, &f64)| lambda * job.units.of_multiplier(first + k);
        self.wanted.clear();
        self.wanted.extend(multipliers.iter().enumerate().map(converted));
        let is_due = !std::mem::replace(&mut self.is_checked, true);
        self.check = if is_due { Check::begin(job, request).map(Box::new) } else { None };
        if self.check.is_none() {
            request.ask_for_hessian(&job.point.x, &self.wanted);
        }
    }

    /// `None` means that another request is pending.
    pub fn absorb(
        &mut self,
        response: &Response,
        job: &Job,
        request: &mut Pending,
    ) -> Option<Answer> {
        self.matrix.resize(job.point.x.len().pow(2), 0.0);
        let Some(check) = &mut self.check else {
            self.prepare(job);
            return Some(Answer::Defined);
        };
        match check.absorb(response, &self.matrix, job, request) {
            Verdict::Asking => return None,
            Verdict::Right => request.ask_for_hessian(&job.point.x, &self.wanted),
            Verdict::Wrong(wrong) => self.wrong = Some(wrong),
        }
        self.check = None;
        self.wrong.map(|_| Answer::Undefined)
    }

    /// An element that is not finite, as that of `x^1.5` at zero, is left to the damping.
    fn prepare(&mut self, job: &Job) {
        let (n, units) = (job.point.x.len(), job.units);
        for i in 0..n {
            let weight = 0.5 * units.of(i) / units.of_objective();
            for j in i..n {
                let mean = (self.matrix[i * n + j] + self.matrix[j * n + i]) * weight * units.of(j);
                let element = if mean.abs() < 1e150 { mean } else { 0.0 };
                (self.matrix[i * n + j], self.matrix[j * n + i]) = (element, element);
            }
        }
    }
}
