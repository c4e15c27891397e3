//! The parts of the method, and what the shell may learn of them.

use serde::{Deserialize, Serialize};

use super::bundle::Bundle;
use super::curvature::Curvature;
use super::exploration::Exploration;
use super::feasibility::Feasibility;
use super::iterates::Iterates;
use super::journal::Journal;
use super::model::Model;
use super::next::Purpose;
use super::parabolas::Parabolas;
use super::progress::Progress;
use super::recovery::Recovery;
use super::restoration::Restoration;
use super::search::Search;
use super::start::Start;
use super::termination::Measures;
use crate::counts::Counts;
use crate::evaluation::{Point, Shape};
use crate::linalg::{Hessian, Sparse, Workspace, all_finite};
use crate::options::Settings;
use crate::problem::{Problem, State, WarmStart};
use crate::units::Units;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Method {
    /// `None` before the start.
    pub(super) awaited: Option<Purpose>,
    pub(super) iterates: Iterates,
    pub(super) model: Model,
    pub(super) measures: Measures,
    pub(super) feasibility: Feasibility,
    pub(super) progress: Progress,
    pub(super) journal: Journal,
    pub(super) start: Start,
    pub(super) search: Search,
    pub(super) recovery: Recovery,
    pub(super) curvature: Curvature,
    pub(super) parabolas: Parabolas,
    pub(super) exploration: Exploration,
    pub(super) bundle: Bundle,
    pub(super) restoration: Restoration,
}

/// A point with its working set and multipliers.
#[derive(Clone, Copy)]
pub(crate) struct Standing<'a> {
    pub point: &'a Point,
    pub states: &'a [State],
    pub multipliers: &'a [f64],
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
        let mut model = Model::new(problem, settings, workspace);
        warm_start.into_iter().for_each(|warm| model.load_hessian(&warm.hessian_factor, x0, units));
        let known_curvature = model.known_curvature();
        let multipliers = warm.as_ref().map(|(_, all)| &all[problem.first_nonlinear()..]);
        Self {
            awaited: None,
            iterates: Iterates::new(points, n + linear + m),
            model,
            measures: Measures::default(),
            feasibility: Feasibility::default(),
            progress: Progress::new(known_curvature),
            journal: Journal::default(),
            search: Search::new(kept, multipliers),
            start: Start::new(warm),
            recovery: Recovery::default(),
            curvature: Curvature::new(n),
            parabolas: Parabolas::default(),
            exploration: Exploration::new(n),
            bundle: Bundle::default(),
            restoration: Restoration::new(),
        }
    }

    /// Takes over the results of another revision of the engine, to report until it has its own.
    pub fn inherit(&mut self, standing: Standing, counts: Counts, has_ended: bool) {
        self.iterates.inherit(standing.point, counts.iterations);
        self.model.inherit(has_ended.then_some(standing.states), standing.multipliers);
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
        if !scale.is_some_and(|scale| self.model.adopt_hessian(hessian, scale, x0, units)) {
            let factor = Some(factor()).filter(|factor| all_finite(factor));
            self.model.load_hessian(&factor.unwrap_or_default(), x0, units);
        }
        self.progress = Progress::new(self.model.known_curvature());
    }

    pub fn is_factorized(&self) -> bool {
        self.model.is_factorized()
    }

    /// Whether it has no use for the Hessian of an earlier solve.
    pub fn is_dormant(&self) -> bool {
        self.model.qp.is_dormant()
    }

    /// Puts back what a checkpoint left out. It must fit the problem.
    pub fn resume(&mut self, problem: &Problem) {
        self.model.resume(&self.iterates.here, problem);
    }

    pub fn recycle(self, workspace: &mut Workspace) {
        self.iterates.recycle(workspace);
        self.search.recycle(workspace);
        self.model.recycle(workspace);
    }

    /// Whether every size and index suits the problem, so that no later step can panic.
    pub fn fits(&self, problem: &Problem, shape: Shape) -> bool {
        let (n, linear, m) = problem.sizes();
        self.iterates.fits(shape, n + linear + m)
            && self.model.fits(n, linear, m)
            && self.start.fits(n + linear + m)
            && self.search.fits(shape)
            && self.curvature.fits(n)
            && self.parabolas.fits(n, self.awaited == Some(Purpose::Parabola))
            && self.exploration.fits(n)
            && self.bundle.fits(shape)
            && self.restoration.fits(n, linear, m)
    }

    /// Changes the units, between two iterations. `units` are the new ones, and `problem` is in those.
    pub fn rescale(
        &mut self,
        change: &Units,
        units: &Units,
        problem: &Problem,
        settings: &Settings,
    ) {
        let objective = change.of_objective();
        self.iterates.rescale(change, problem);
        self.model.rescale(change, &self.iterates.here, units, settings);
        self.feasibility.begin(problem.violation(self.iterates.here.c()));
        self.progress.rescale(objective, self.model.known_curvature());
        self.start.rescale(change);
        self.search.rescale(change);
        self.recovery.rescale(objective);
        self.exploration.rescale(objective);
        self.restoration.rescale();
    }

    /// The variables whose moves changed no function.
    pub fn without_effect(&self) -> &[usize] {
        self.exploration.without_effect()
    }

    /// The point to which a need refers.
    pub fn trial(&self) -> &Point {
        &self.iterates.trial
    }

    /// The same, with the multipliers of the nonlinear rows to which a need for a Hessian refers.
    pub fn trial_and_multipliers(&mut self) -> (&mut Point, &[f64]) {
        let multipliers = self.model.row_multipliers(&self.iterates.trial);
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
        let (states, multipliers) = (&self.model.qp.states, self.model.multipliers());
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
        self.model.hessian(supplied)
    }
}
