//! Measuring the slope and the curvature of the Lagrangian from its values, on the null space.
//!
//! Differences along the variables cannot resolve a narrow valley: the error that suits its steep
//! sides swamps the slope of its floor. So each direction `d_k = Z Rz⁻¹ e_k` gets a parabola of
//! its own, as wide as the noise asks for, and is made conjugate to those before it. `R` and the
//! gradient then give Newton's step, whatever the units and whatever was supplied.

use serde::{Deserialize, Serialize};

use crate::linalg::{all_sized, axpy, clip, dot};
use crate::sqp::context::Context;
use crate::sqp::iterates::Iterates;
use crate::sqp::next::{Finding, Next, Purpose, Rescuing};
use crate::sqp::probing::{conjugate, place, room};
use crate::sqp::subproblem::Subproblem;

/// The inner points lie at this share of the outer ones.
const INNER: f64 = 1.0 / 3.0;
/// In multiples of the noise: the bend aimed at, the least that counts, and a fall to be followed.
const RISE: f64 = 2e3;
const RESOLVED: f64 = 30.0;
const RIDGE: f64 = 100.0;
/// No point is further off than this share of the size of a variable.
const WIDEST: f64 = 0.3;
/// A direction that keeps less than this share of its curvature is mostly error.
const CANCELLED: f64 = 0.3;
/// The least share of the objective that counts as a jump.
const JUMP: f64 = 1e-6;
/// How often one direction may change its width, and be made conjugate.
const MOST_WIDTHS: usize = 8;
const MOST_PASSES: usize = 3;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
enum Stage {
    #[default]
    Outer,
    Inner,
    /// With this earlier direction.
    Across(usize),
}

/// What is known along one direction, whose curvature is one when it is finished.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
struct Parabola {
    /// The two outer points, as steps.
    steps: [f64; 2],
    slope: f64,
    curvature: f64,
}

/// Most solves never need it, so it is empty until it begins.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Parabolas {
    found: Vec<Parabola>,
    /// The direction in hand, and which of a pair of points is being evaluated.
    k: usize,
    stage: Stage,
    place: usize,
    rises: [f64; 4],
    widths: usize,
    passes: usize,
    /// The width may not grow past this.
    widest: f64,
    noise: f64,
    finding: Finding,
    /// The curvature between the direction in hand and each before it.
    across: Vec<f64>,
    weights: Vec<f64>,
    direction: Vec<f64>,
}

impl Parabolas {
    pub fn fits(&self, n: usize, is_running: bool) -> bool {
        let fits = || {
            self.found.len() == n
                && self.k < n
                && self.place < 4
                && !matches!(self.stage, Stage::Across(l) if l >= self.k)
                && all_sized(n, &[&self.across, &self.weights, &self.direction])
        };
        !is_running || fits()
    }

    #[cold]
    pub fn begin(
        &mut self,
        sub: &mut Subproblem,
        iterates: &mut Iterates,
        cx: &mut Context,
    ) -> Next {
        sub.release_distant(&iterates.here, cx);
        let n = iterates.here.x.len();
        *self = Self {
            found: vec![Parabola::default(); n],
            noise: sub.noise(&iterates.here, cx).max(1e-280),
            across: vec![0.0; n],
            weights: vec![0.0; n],
            direction: vec![0.0; n],
            ..Self::default()
        };
        self.begin_direction(0, sub, iterates, cx)
    }

    /// Takes the values at the probe, which may be undefined.
    #[cold]
    pub fn absorb(
        &mut self,
        sub: &mut Subproblem,
        iterates: &mut Iterates,
        cx: &mut Context,
    ) -> Next {
        self.rises[self.place] = sub.rise(iterates);
        self.place += 1;
        if self.place < if let Stage::Across(_) = self.stage { 4 } else { 2 } {
            return self.ask(sub, iterates, cx);
        }
        self.place = 0;
        let [a, b, c, d] = self.rises;
        match self.stage {
            Stage::Outer => self.judge_width([a, b], sub, iterates, cx),
            Stage::Inner => self.judge_shape([a, b], sub, iterates, cx),
            Stage::Across(l) => {
                let [u, v] =
                    [self.k, l].map(|k| 0.5 * (self.found[k].steps[0] - self.found[k].steps[1]));
                let across = (a - b - c + d) / (u * v);
                self.across[l] = if across.is_finite() { across } else { 0.0 };
                self.cross(l + 1, sub, iterates, cx)
            }
        }
    }

    fn begin_direction(
        &mut self,
        k: usize,
        sub: &mut Subproblem,
        iterates: &mut Iterates,
        cx: &mut Context,
    ) -> Next {
        for k in k..sub.qp.factors.nullity() {
            (self.k, self.stage, self.place, self.widths) = (k, Stage::Outer, 0, 0);
            self.aim([(k, 1.0)], sub);
            self.widest = WIDEST * cx.longest_probe(&self.direction, &iterates.here.x);
            let width = (RISE * self.noise).sqrt().max(1e-9 * self.widest);
            if self.set_width(width, sub, iterates, cx) {
                return Next::Evaluate(Purpose::Parabola);
            }
            // Constraints close in on both sides, so the supplied slope stands.
            self.found[k] = Parabola {
                steps: [0.0; 2],
                slope: dot(&self.direction, iterates.here.gradient()),
                curvature: 1.0,
            };
            self.passes = 0;
        }
        let nullity = sub.qp.factors.nullity();
        self.weights.iter_mut().zip(&self.found).for_each(|(slope, found)| *slope = found.slope);
        // Across a kink or a wall, the slope of a parabola is that of neither side.
        if self.finding != Finding::Rough {
            sub.correct_gradient(&mut self.weights[..nullity], &mut iterates.here);
        }
        sub.hessian.note_measurement();
        cx.journal.note_new_hessian();
        Next::Rescue(Rescuing::Measured { finding: self.finding, by_values: true })
    }

    /// Sets the direction to this combination of the `d_k`.
    fn aim<const N: usize>(&mut self, parts: [(usize, f64); N], sub: &mut Subproblem) {
        conjugate(&mut sub.qp.factors, &parts, &mut self.weights[..=self.k], &mut self.direction);
    }

    /// Places the first outer point: on either side if there is room, or both on one.
    fn set_width(
        &mut self,
        width: f64,
        sub: &mut Subproblem,
        iterates: &mut Iterates,
        cx: &Context,
    ) -> bool {
        self.aim([(self.k, 1.0)], sub);
        let [ahead, behind] =
            [1.0, -1.0].map(|sign| room(&self.direction, sign, &sub.qp.states, iterates, cx));
        self.widest = self.widest.min(ahead.min(behind).max(0.5 * ahead.max(behind)));
        let width = width.min(self.widest);
        let side = if ahead > behind { width } else { -width };
        let steps = if width <= ahead.min(behind) { [width, -width] } else { [side, 2.0 * side] };
        self.found[self.k].steps = steps;
        place(&self.direction, steps[0], iterates, cx)
    }

    fn ask(&mut self, sub: &mut Subproblem, iterates: &mut Iterates, cx: &mut Context) -> Next {
        let (step, side) = (self.found[self.k].steps[self.place % 2], self.place / 2);
        match self.stage {
            Stage::Outer => self.aim([(self.k, step)], sub),
            Stage::Inner => self.aim([(self.k, INNER * step)], sub),
            Stage::Across(l) => {
                self.aim([(self.k, 0.5 * step), (l, 0.5 * self.found[l].steps[side])], sub)
            }
        }
        if place(&self.direction, 1.0, iterates, cx) {
            return Next::Evaluate(Purpose::Parabola);
        }
        iterates.trial.values.fill(f64::NAN);
        Next::Rescue(Rescuing::Parabolas(Some(false)))
    }

    /// Goes on if the parabola rises far enough above the noise, and no further than it must.
    fn judge_width(
        &mut self,
        rises: [f64; 2],
        sub: &mut Subproblem,
        iterates: &mut Iterates,
        cx: &mut Context,
    ) -> Next {
        let outer = Parabola::through(self.found[self.k].steps, rises);
        let (width, wanted) = (outer.steps[0].abs(), RISE * self.noise);
        let bend = outer.curvature.abs() * width * width;
        let side = usize::from(rises[1] < rises[0]);
        let is_ridge = outer.curvature < 0.0 && rises[side].max(-bend) < -RIDGE * self.noise;
        if is_ridge && iterates.here.m() == 0 {
            self.aim([(self.k, outer.steps[side])], sub);
            place(&self.direction, 1.0, iterates, cx);
            return Next::Evaluate(Purpose::Descent);
        }
        let factor = if bend.is_finite() { clip((wanted / bend).sqrt(), 1e-3, 30.0) } else { 0.1 };
        let is_narrowest = cx.relative_length(&self.direction, &iterates.here.x) < 1e-11;
        let is_wrong =
            (factor < 0.2 && !is_narrowest) || (factor > 1.5 && width < 0.5 * self.widest);
        if factor < 1.0 {
            self.widest = 0.5 * width;
        }
        self.widths += 1;
        if is_wrong
            && self.widths < MOST_WIDTHS
            && self.set_width(factor * width, sub, iterates, cx)
        {
            return Next::Evaluate(Purpose::Parabola);
        }
        // A bend that no narrowing takes away is a jump.
        if factor < 0.2 && bend.is_finite() && bend > JUMP * iterates.here.f().abs() {
            self.finding = Finding::Rough;
        }
        (self.found[self.k], self.stage) = (outer, Stage::Inner);
        self.ask(sub, iterates, cx)
    }

    fn judge_shape(
        &mut self,
        rises: [f64; 2],
        sub: &mut Subproblem,
        iterates: &mut Iterates,
        cx: &mut Context,
    ) -> Next {
        let outer = self.found[self.k];
        let inner = Parabola::through(outer.steps.map(|step| INNER * step), rises);
        let resolved = RESOLVED * self.noise / outer.steps[0].powi(2);
        // The cubic term puts an error in the slope that goes with the square of the width. It is
        // taken out only as far as it stands above the noise.
        let (cubic, blur) = (inner.slope - outer.slope, 0.25 * self.noise / inner.steps[0]);
        let slope = outer.slope + cubic / (1.0 - INNER.powi(2)) / (1.0 + (blur / cubic).powi(2));
        if !slope.is_finite() {
            self.finding = Finding::Rough;
            self.found[self.k] = Parabola { steps: [0.0; 2], slope: 0.0, curvature: 1.0 };
            return self.begin_direction(self.k + 1, sub, iterates, cx);
        }
        // As the width shrinks, the curvature grows across a kink and fades along a curved valley.
        let is_flat =
            outer.curvature < resolved || inner.curvature + resolved < 0.3 * outer.curvature;
        if inner.curvature > 2.0 * outer.curvature.abs() + 2.0 * resolved {
            self.finding = Finding::Rough;
        } else if is_flat && self.finding == Finding::Bowl {
            self.finding = Finding::Saddle;
        }
        // Without noise, what only the outer points see is a jump, and no curvature.
        let nearer = inner.curvature.abs() + resolved;
        let curvature = if !cx.is_noisy() && nearer < 0.3 * outer.curvature.abs() {
            nearer
        } else {
            outer.curvature.abs().max(resolved)
        };
        self.found[self.k] = Parabola { slope, curvature, ..outer };
        self.across.fill(0.0);
        // Supplied gradients have made the directions conjugate already.
        let from =
            if iterates.here.is_estimated() && outer.curvature > resolved { 0 } else { self.k };
        self.cross(from, sub, iterates, cx)
    }

    /// Asks for the next curvature across, or finishes the direction in hand.
    fn cross(
        &mut self,
        from: usize,
        sub: &mut Subproblem,
        iterates: &mut Iterates,
        cx: &mut Context,
    ) -> Next {
        if let Some(l) = (from..self.k).find(|&l| self.found[l].steps[0] != 0.0) {
            self.stage = Stage::Across(l);
            return self.ask(sub, iterates, cx);
        }
        let (k, this) = (self.k, self.found[self.k]);
        let across = &self.across[..k];
        let left = this.curvature - dot(across, across);
        let root = left.max(1e-3 * this.curvature).sqrt();
        let explained: f64 = across.iter().zip(&self.found).map(|(c, found)| c * found.slope).sum();
        let r = &mut sub.qp.factors.r;
        self.weights[k..].copy_from_slice(r.row(k));
        (0..k).for_each(|l| axpy(across[l], &self.weights[k..], &mut r.row_mut(l)[k - l..]));
        r.row_mut(k).iter_mut().for_each(|r| *r *= root);
        // Made conjugate, the direction can be far longer than it was.
        self.aim([(k, 1.0)], sub);
        let longest = cx.longest_probe(&self.direction, &iterates.here.x);
        let stretch = root.min(longest / this.steps[1].abs());
        self.found[k] = Parabola {
            steps: this.steps.map(|step| step * stretch),
            slope: (this.slope - explained) / root,
            curvature: 1.0,
        };
        let is_again = left < CANCELLED * this.curvature && self.passes < MOST_PASSES;
        self.passes = if is_again { self.passes + 1 } else { 0 };
        self.begin_direction(if is_again { k } else { k + 1 }, sub, iterates, cx)
    }
}

impl Parabola {
    /// Through zero, and through these rises at these steps.
    fn through(steps: [f64; 2], rises: [f64; 2]) -> Self {
        let [a, b] = [0, 1].map(|side| rises[side] / steps[side]);
        let half = (a - b) / (steps[0] - steps[1]);
        Self { steps, slope: a - half * steps[0], curvature: 2.0 * half }
    }
}
