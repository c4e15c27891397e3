//! Supplied Hessians of the Lagrangian `F - multipliers'c`: asking for one, after any check.

mod check;

use serde::{Deserialize, Serialize};

pub use self::check::WrongHessian;
use self::check::{Check, Verdict};
use super::job::Job;
use super::need::Answer;
use crate::linalg::{Sparse, all_sized};
use crate::request::{Pending, Response};

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Hessians {
    /// It has no rows until the first comes. In the end it is in the method's units.
    matrix: Sparse,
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
        (self.matrix.fits(0, n) || self.matrix.fits(n, n))
            && (!is_asking || all_sized(m, &[&self.wanted]))
            && self.check.as_ref().is_none_or(|check| check.fits(n, m))
    }

    pub fn matrix(&self) -> &Sparse {
        &self.matrix
    }

    pub fn take(&mut self, given: &[f64], n: usize) {
        self.matrix.clear();
        self.matrix.append(given, n, None);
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
        let Some(check) = &mut self.check else {
            self.prepare(job);
            return Some(Answer::Defined);
        };
        let mut matrix = self.matrix.to_dense(job.point.x.len());
        matrix.resize(job.point.x.len().pow(2), 0.0);
        match check.absorb(response, &matrix, job, request) {
            Verdict::Asking => return None,
            Verdict::Right => request.ask_for_hessian(&job.point.x, &self.wanted),
            Verdict::Wrong(wrong) => self.wrong = Some(wrong),
        }
        self.check = None;
        self.wrong.map(|_| Answer::Undefined)
    }

    /// An element that is not finite, as that of `x^1.5` at zero, is left to the damping.
    fn prepare(&mut self, job: &Job) {
        let (units, weight) = (&*job.units, job.units.of_objective().recip());
        self.matrix.map(|i, j, given| {
            let element = given * (weight * units.of(i)) * units.of(j);
            if element.abs() < 1e150 { element } else { 0.0 }
        });
    }
}
