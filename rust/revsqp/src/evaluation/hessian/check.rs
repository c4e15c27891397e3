//! A check of supplied Hessians against differences of the gradients.
//!
//! One probe in no special direction tries the objective, all the rows together and, if those
//! fail, each row. It can only raise a doubt, about one column. Two more probes, at different
//! distances along that column's variable, must then agree with each other and not with it.

use serde::{Deserialize, Serialize};

use crate::evaluation::job::Job;
use crate::evaluation::stencil::forward;
use crate::evaluation::verification::step_within_rows;
use crate::linalg::{Columns, abs_dot, all_sized, axpy, dot, norm};
use crate::request::{Pending, Response};
use crate::scatter::scatter;

/// The relative difference within which an element is right.
const AGREEMENT: f64 = 1e-3;
/// The two distances, as multiples of the root of Function Precision.
const DISTANCES: [f64; 2] = [100.0, 10.0];

/// A supplied second derivative beside its estimate by differences.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct WrongHessian {
    /// The nonlinear row, or `None` for the objective.
    pub row: Option<usize>,
    pub variables: (usize, usize),
    pub supplied: f64,
    pub estimate: f64,
}

pub(super) enum Verdict {
    Asking,
    Right,
    Wrong(WrongHessian),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
enum Subject {
    Objective,
    AllRows,
    Row(usize),
}

/// What the pending request is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
enum Stage {
    Direction,
    Hessian,
    Column { variable: usize, is_second: bool },
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Check {
    stage: Stage,
    subject: Subject,
    /// The first probe's step, and what it did to each gradient.
    step: Vec<f64>,
    changes: Vec<f64>,
    /// The Hessian of the objective alone, and that of the subject.
    objective: Vec<f64>,
    supplied: Vec<f64>,
    /// The subject, as a combination of the rows and the objective.
    weights: Vec<f64>,
    first_estimate: Vec<f64>,
}

impl Check {
    /// `None` if there is no room for a probe.
    pub fn begin(job: &Job, request: &mut Pending) -> Option<Self> {
        let (x, m) = (&job.point.x, job.point.m());
        for (j, step) in request.x.iter_mut().enumerate() {
            *step = distant(job, j, scatter(0, j).abs()) - x[j];
        }
        step_within_rows(x, job.problem, job.settings, &mut request.x);
        request.ask_for_all();
        (request.x != *x).then(|| Self {
            stage: Stage::Direction,
            subject: Subject::Objective,
            step: request.x.iter().zip(x).map(|(to, from)| to - from).collect(),
            changes: vec![0.0; x.len() * (m + 1)],
            objective: vec![0.0; x.len().pow(2)],
            supplied: vec![0.0; x.len().pow(2)],
            weights: vec![0.0; m + 1],
            first_estimate: vec![0.0; x.len()],
        })
    }

    pub fn fits(&self, n: usize, m: usize) -> bool {
        all_sized(n, &[&self.step, &self.first_estimate])
            && all_sized(n * n, &[&self.objective, &self.supplied])
            && (self.changes.len(), self.weights.len()) == (n * (m + 1), m + 1)
            && !matches!(self.stage, Stage::Column { variable, .. } if variable >= n)
            && !matches!(self.subject, Subject::Row(k) if k >= m)
    }

    /// Takes the gradients in `response` or the Hessian in `matrix`, whichever was asked for.
    pub fn absorb(
        &mut self,
        response: &Response,
        matrix: &[f64],
        job: &Job,
        request: &mut Pending,
    ) -> Verdict {
        let Stage::Column { variable, is_second } = self.stage else {
            if self.stage == Stage::Hessian {
                return self.judge_direction(matrix, job, request);
            }
            self.changes = changes(response, job);
            return self.ask_about(Subject::Objective, job, request);
        };
        let interval = request.x[variable] - job.point.x[variable];
        let mut estimate = self.combine(&changes(response, job));
        estimate.iter_mut().for_each(|change| *change /= interval);
        if !is_second {
            self.first_estimate = estimate;
            return self.ask_along(variable, true, job, request);
        }
        match self.judge_column(variable, &estimate, interval, job) {
            Some(wrong) => Verdict::Wrong(wrong),
            None => self.go_on(job, request),
        }
    }

    fn go_on(&mut self, job: &Job, request: &mut Pending) -> Verdict {
        match (self.subject, job.point.m()) {
            (Subject::Objective, 1) => self.ask_about(Subject::Row(0), job, request),
            (Subject::Objective, 2..) => self.ask_about(Subject::AllRows, job, request),
            (Subject::Row(k), m) if k + 1 < m => self.ask_about(Subject::Row(k + 1), job, request),
            _ => Verdict::Right,
        }
    }

    fn ask_about(&mut self, subject: Subject, job: &Job, request: &mut Pending) -> Verdict {
        let (n, m) = (self.step.len(), job.point.m());
        // Rows are weighted to count alike, and not to be lost beside the objective.
        let size = |i: usize| {
            let size =
                norm(&self.changes[i * n..][..n]) + 1e-8 * norm(job.point.derivatives.col(i));
            if size.is_normal() { size } else { 1.0 }
        };
        let weight = |i: usize| match subject {
            Subject::Objective if i == m => 1.0,
            Subject::AllRows if i < m => scatter(6, i) * size(m) / size(i),
            Subject::Row(k) if i == k => size(m) / size(i),
            _ => 0.0,
        };
        self.weights = (0..=m).map(weight).collect();
        (self.stage, self.subject) = (Stage::Hessian, subject);
        request.ask_for_hessian(&job.point.x, &self.weights[..m]);
        Verdict::Asking
    }

    fn ask_along(
        &mut self,
        j: usize,
        is_second: bool,
        job: &Job,
        request: &mut Pending,
    ) -> Verdict {
        self.stage = Stage::Column { variable: j, is_second };
        request.x.copy_from_slice(&job.point.x);
        request.x[j] = distant(job, j, DISTANCES[usize::from(is_second)]);
        request.ask_for_all();
        Verdict::Asking
    }

    /// The subject's share of a vector for each function.
    fn combine(&self, columns: &[f64]) -> Vec<f64> {
        let mut sum = vec![0.0; self.step.len()];
        let parts = self.weights.iter().zip(columns.chunks(sum.len()));
        parts.filter(|(w, _)| **w != 0.0).for_each(|(w, column)| axpy(*w, column, &mut sum));
        sum
    }

    /// The error in element `j` of the subject's gradient.
    fn noise(&self, j: usize, job: &Job) -> f64 {
        let (n, point) = (self.step.len(), &*job.point);
        let slopes = self.weights.iter().enumerate().map(|(i, w)| w * point.derivatives[(j, i)]);
        let terms = [&self.supplied, &self.objective].map(|h| abs_dot(&h[j * n..][..n], &point.x));
        10.0 * job.settings.function_precision * slopes.chain(terms).map(f64::abs).sum::<f64>()
    }

    fn judge_direction(&mut self, matrix: &[f64], job: &Job, request: &mut Pending) -> Verdict {
        self.supplied.copy_from_slice(matrix);
        if self.subject == Subject::Objective {
            self.objective.copy_from_slice(matrix);
        } else {
            self.supplied.iter_mut().zip(&self.objective).for_each(|(h, of_f)| *h = of_f - *h);
        }
        let found = self.combine(&self.changes);
        let doubt = |(j, row): (usize, &[f64])| {
            let allowed = AGREEMENT * (abs_dot(row, &self.step) + found[j].abs());
            let share = (dot(row, &self.step) - found[j]).abs() / (allowed + self.noise(j, job));
            (share > 1.0 && self.step[j] != 0.0).then_some((j, share))
        };
        let doubts = self.supplied.chunks(found.len()).enumerate().filter_map(doubt);
        match doubts.max_by(|a, b| a.1.total_cmp(&b.1)) {
            None => self.go_on(job, request),
            Some(_) if self.subject == Subject::AllRows => {
                self.ask_about(Subject::Row(0), job, request)
            }
            Some((j, _)) => self.ask_along(j, false, job, request),
        }
    }

    /// The true Hessian is symmetric, so the estimates of column `j` are those of row `j` too.
    fn judge_column(&self, j: usize, estimates: &[f64], h: f64, job: &Job) -> Option<WrongHessian> {
        let row = if let Subject::Row(k) = self.subject { Some(k) } else { None };
        let (n, weight) = (estimates.len(), row.map_or(1.0, |k| self.weights[k]));
        (0..n).find_map(|i| {
            let (supplied, estimate) = (self.supplied[j * n + i], estimates[i]);
            let allowed = AGREEMENT * supplied.abs().max(estimate.abs())
                + 10.0 * (estimate - self.first_estimate[i]).abs()
                + self.noise(i, job) / h.abs()
                + 1e-12 * self.objective[j * n + i].abs();
            // Beside a singularity, as of `x log x` near zero, an estimate grows as its interval shrinks.
            let is_growing = estimate.abs() > 2.0 * self.first_estimate[i].abs();
            ((supplied - estimate).abs() > allowed && !is_growing).then(|| WrongHessian {
                row,
                variables: (j, i),
                supplied: supplied / weight,
                estimate: estimate / weight,
            })
        })
    }
}

/// Variable `j`, moved by this multiple of the usual interval.
fn distant(job: &Job, j: usize, multiple: f64) -> f64 {
    let h = (multiple * job.settings.function_precision.sqrt()).min(1e-3 * multiple) * job.width(j);
    forward(job.point.x[j], h, job.problem.lower[j], job.problem.upper[j])
}

/// How far the gradients in `response` are from those at the point. NaN where there are none.
fn changes(response: &Response, job: &Job) -> Vec<f64> {
    let mut found = vec![f64::NAN; job.point.derivatives.len()];
    let (jacobian, gradient) = found.split_at_mut(job.point.jacobian().len());
    for (given, out) in [(response.jac, jacobian), (response.grad, gradient)] {
        given.into_iter().for_each(|given| out.copy_from_slice(given));
    }
    axpy(-1.0, job.point.derivatives.as_slice(), &mut found);
    found
}
