//! The parts of the method, and what the shell may learn of them.

use serde::{Deserialize, Serialize};

use super::feasibility::Feasibility;
use super::iterates::{Iterates, Standing};
use super::journal::Journal;
use super::next::Purpose;
use super::rescue::Rescue;
use super::search::Search;
use super::start::Start;
use super::subproblem::Subproblem;
use super::verdict::{Progress, Verdict};
use crate::counts::Counts;
use crate::evaluation::Point;
use crate::linalg::{Hessian, Sparse, Workspace, all_finite};
use crate::options::Settings;
use crate::problem::{Problem, WarmStart};
use crate::shape::Shape;
use crate::units::Units;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Method {
    /// `None` before the start.
    pub(super) awaited: Option<Purpose>,
    pub(super) iterates: Iterates,
    pub(super) sub: Subproblem,
    pub(super) feasibility: Feasibility,
    pub(super) journal: Journal,
    pub(super) start: Start,
    pub(super) search: Search,
    pub(super) verdict: Verdict,
    pub(super) rescue: Rescue,
}

impl Method {
    pub fn new(
        problem: &Problem,
        settings: &Settings,
        x0: &[f64],
        warm_start: Option<&WarmStart>,
        units: &Units,
        workspace: &mut Workspace,
    ) -> Self {
        let (n, linear, m) = problem.sizes();
        let first = Point::new(x0, settings.shape(problem), workspace);
        let mut point = || first.twin(workspace);
        let (kept, points) = (point(), [point(), point(), first]);
        let warm = warm_start.map(|warm| warm.repaired(problem));
        let mut sub = Subproblem::new(problem, settings, workspace);
        let mut verdict = Verdict::new(n, m);
        if let Some(curvatures) = warm_start.and_then(|warm| sub.load_hessian(&warm.hessian_factor))
        {
            verdict.inherit(curvatures, x0, units);
            verdict.progress = Progress::new(sub.known_curvature());
        }
        let multipliers = warm.as_ref().map(|(_, all)| &all[problem.first_nonlinear()..]);
        Self {
            awaited: None,
            iterates: Iterates::new(points, n + linear + m),
            sub,
            feasibility: Feasibility::default(),
            journal: Journal::default(),
            search: Search::new(kept, multipliers),
            start: Start::new(warm),
            verdict,
            rescue: Rescue::new(n),
        }
    }

    /// Takes over the results of another revision of the engine, to report until it has its own.
    pub fn inherit(&mut self, standing: Standing, counts: Counts, has_ended: bool) {
        self.iterates.inherit(standing.point, counts.iterations);
        self.sub.inherit(has_ended.then_some(standing.states), standing.multipliers);
        self.journal = Journal::after(counts.minor_iterations);
    }

    /// Takes the Hessian of an earlier solve, before the start. `scale` converts it to these units.
    /// Without one, or if it cannot be taken as it stands, `factor` gives it by rows.
    pub fn adopt(
        &mut self,
        hessian: &Hessian,
        scale: Option<f64>,
        units: &Units,
        factor: impl FnOnce() -> Vec<f64>,
    ) {
        let x0 = &self.iterates.trial.x;
        if let Some(curvatures) = scale.and_then(|scale| self.sub.adopt_hessian(hessian, scale)) {
            self.verdict.inherit(curvatures, x0, units);
        } else if let Some(factor) = Some(factor()).filter(|factor| all_finite(factor))
            && let Some(curvatures) = self.sub.load_hessian(&factor)
        {
            self.verdict.inherit(curvatures, x0, units);
        }
        self.verdict.progress = Progress::new(self.sub.known_curvature());
    }

    pub fn is_factorized(&self) -> bool {
        self.sub.is_factorized()
    }

    /// Whether it has no use for the Hessian of an earlier solve.
    pub fn is_dormant(&self) -> bool {
        self.sub.qp.is_dormant()
    }

    /// Puts back what a checkpoint left out. It must fit the problem.
    pub fn resume(&mut self, problem: &Problem) {
        self.sub.resume(&self.iterates.here, problem);
    }

    pub fn recycle(self, workspace: &mut Workspace) {
        self.iterates.recycle(workspace);
        self.search.recycle(workspace);
        self.sub.recycle(workspace);
    }

    /// Whether every size and index suits the problem, so that no later step can panic.
    pub fn fits(&self, problem: &Problem, shape: Shape) -> bool {
        let (n, linear, m) = problem.sizes();
        self.iterates.fits(shape, n + linear + m)
            && self.sub.fits(n, linear + m)
            && self.start.fits(n + linear + m)
            && self.search.fits(shape)
            && self.verdict.fits(n, m)
            && self.rescue.fits(shape, linear, self.awaited == Some(Purpose::Parabola))
    }

    /// Changes the units, between two iterations. `units` are the new ones, and `problem` is in those.
    pub fn rescale(
        &mut self,
        change: &Units,
        units: &Units,
        problem: &Problem,
        settings: &Settings,
    ) {
        self.iterates.rescale(change, problem);
        self.sub.rescale(change, &self.iterates.here, units, settings);
        self.feasibility.begin(problem.violation(self.iterates.here.c()));
        self.verdict.rescale(change, self.sub.known_curvature());
        self.start.rescale(change);
        self.search.rescale(change);
        self.rescue.rescale(change.of_objective());
    }

    /// The variables whose moves changed no function.
    pub fn without_effect(&self) -> &[usize] {
        self.verdict.without_effect()
    }

    /// The point to which a need refers.
    pub fn trial(&self) -> &Point {
        &self.iterates.trial
    }

    /// The same, with the multipliers of the nonlinear rows to which a need for a Hessian refers.
    pub fn trial_and_multipliers(&mut self) -> (&mut Point, &[f64]) {
        let multipliers = self.sub.row_multipliers(&self.iterates.trial);
        (&mut self.iterates.trial, multipliers)
    }

    /// Major and minor iterations.
    pub fn iterations(&self) -> (usize, usize) {
        (self.iterates.count(), self.journal.minor_iterations())
    }

    /// Gives up waiting. A first point that has its values is better than none.
    pub fn halt(&mut self) {
        let Iterates { here, trial, .. } = &mut self.iterates;
        if matches!(self.awaited, None | Some(Purpose::First)) && all_finite(&trial.values) {
            here.copy_from(trial);
        }
    }

    pub fn last(&self) -> Standing<'_> {
        let (states, multipliers) = (&self.sub.qp.states, self.sub.multipliers());
        Standing { point: &self.iterates.here, states, multipliers }
    }

    /// `None` before the first iterate.
    pub fn best(&self) -> Option<Standing<'_>> {
        self.iterates.best()
    }

    /// The start with the working set and multipliers that it was given, if it is warm.
    pub fn warm_start(&self) -> Option<Standing<'_>> {
        let (states, multipliers) = self.start.warm()?;
        Some(Standing { point: &self.iterates.here, states, multipliers })
    }

    /// `supplied` is the last Hessian that the caller gave.
    pub fn hessian(&self, supplied: &Sparse) -> Hessian {
        self.sub.stored_hessian(supplied)
    }
}
