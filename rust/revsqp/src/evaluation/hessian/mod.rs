//! Supplied Hessians of the Lagrangian `F - multipliers'c`: asking for one, after any check.

mod check;

use serde::{Deserialize, Serialize};

pub use self::check::WrongHessian;
use self::check::{Check, Verdict};
use super::job::Job;
use super::need::Answer;
use crate::linalg::{Sparse, all_sized};
use crate::request::{Pending, Response};

/// A Hessian can be right at the start and wrong later. So from this many on, each that doubles
/// their number is checked again.
const FIRST_RECHECK: usize = 16;
/// So many in a row that are not finite, away from the bounds, are not a singular point's doing.
const MOST_UNDEFINED: usize = 3;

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
    /// How many the method has asked for, and how many of the last were not finite.
    asked: usize,
    undefined: usize,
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
    pub fn begin(
        &mut self,
        multipliers: &[f64],
        may_check: bool,
        job: &Job,
        request: &mut Pending,
    ) {
        let first = job.problem.first_nonlinear();
        let converted = |(k, lambda): (usize, &f64)| lambda * job.units.of_multiplier(first + k);
        self.wanted.clear();
        self.wanted.extend(multipliers.iter().enumerate().map(converted));
        self.asked = self.asked.saturating_add(1);
        let is_slow = self.asked >= FIRST_RECHECK && self.asked.is_power_of_two();
        let is_new = !std::mem::replace(&mut self.is_checked, true);
        let is_due = may_check && (is_new || (is_slow && job.settings.verify_level >= 0));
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
            self.wrong = self.persistently_undefined(job);
            self.prepare(job);
            return Some(if self.wrong.is_some() { Answer::Undefined } else { Answer::Defined });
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

    fn persistently_undefined(&mut self, job: &Job) -> Option<WrongHessian> {
        let (x, problem) = (&job.point.x, job.problem);
        let is_inside = |j: usize| problem.lower[j] < x[j] && x[j] < problem.upper[j];
        let found = (0..self.matrix.rows()).find_map(|i| {
            let mut row = self.matrix.row(i);
            let (j, supplied) =
                row.find(|&(j, h)| !h.is_finite() && is_inside(i) && is_inside(j))?;
            Some(WrongHessian { row: None, variables: (i, j), supplied, estimate: f64::NAN })
        });
        self.undefined = if found.is_some() { self.undefined.saturating_add(1) } else { 0 };
        found.filter(|_| self.undefined >= MOST_UNDEFINED)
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
