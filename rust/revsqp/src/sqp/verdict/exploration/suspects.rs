//! Which directions the steps may have missed.
//!
//! A symmetry shows in the steps: some variables never move, or several move by the same amount.

use serde::{Deserialize, Serialize};

use crate::evaluation::Point;
use crate::linalg::{axpy, dot};
use crate::problem::State;
use crate::scatter::scatter;
use crate::sqp::context::Context;
use crate::sqp::hessian::Knowledge;
use crate::sqp::subproblem::Subproblem;
use crate::sqp::verdict::evidence::Evidence;
use crate::sqp::verdict::termination::Measures;

/// Two variables are tied if they agree to these relative errors: in their whole moves or their
/// values, and in their last step. A saddle magnifies any error, and two tests rule out chance.
const TIE: (f64, f64) = (3e-4, 1e-2);

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
enum Role {
    Clear,
    /// It has not moved, or its moves change nothing.
    Idle,
    /// It is held at a bound by nothing.
    Weak,
    /// One of those, whose gradient has not answered its own move.
    Unresponsive,
    /// It has moved as this variable has, or (-1) opposite to it.
    Tied(usize, f64),
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Suspects {
    roles: Vec<Role>,
    order: Vec<usize>,
    /// If every direction is suspect, but for this many that steps have explored.
    all_but: Option<usize>,
    /// The objective seems to be a constant.
    is_level: bool,
}

impl Suspects {
    pub fn new(n: usize) -> Self {
        Self {
            roles: vec![Role::Clear; n],
            order: Vec::with_capacity(n),
            all_but: None,
            is_level: false,
        }
    }

    pub fn fits(&self, n: usize) -> bool {
        self.roles.len() == n
    }

    pub fn is_level(&self) -> bool {
        self.is_level
    }

    /// The variables that are to be moved.
    pub fn singles(&self) -> impl Iterator<Item = usize> {
        (0..self.roles.len())
            .filter(|&j| matches!(self.roles[j], Role::Idle | Role::Weak | Role::Unresponsive))
    }

    pub fn unscreened(&self) -> usize {
        self.roles.iter().filter(|role| matches!(role, Role::Idle | Role::Weak)).count()
    }

    /// Clears each variable that the Hessian times `direction` pushes back.
    pub fn clear_responsive(
        &mut self,
        direction: &[f64],
        product: &[f64],
        x: &[f64],
        cx: &Context,
    ) {
        let response = |j: usize| product[j] * cx.width(j, x);
        let least = 1e-2 * (0..x.len()).map(response).fold(0.0, |most, r| r.abs().max(most));
        for (j, role) in self.roles.iter_mut().enumerate().filter(|(j, _)| direction[*j] != 0.0) {
            let is_pushed = match role {
                // Conjugate gradients answer for the sign of a free variable's curvature.
                Role::Idle => response(j).abs() > least,
                Role::Weak => response(j) * direction[j].signum() > least,
                _ => continue,
            };
            *role = if is_pushed { Role::Clear } else { Role::Unresponsive };
        }
    }

    pub fn find(
        &mut self,
        are_all: bool,
        measures: &Measures,
        evidence: &Evidence,
        sub: &Subproblem,
        here: &Point,
        cx: &Context,
    ) {
        let states = &sub.qp.states;
        self.is_level = measures.steepest == 0.0 && states.len() > here.x.len();
        // A Hessian that is positive definite on the null space answers for all but plateaus.
        let is_bowl =
            measures.knowledge == Knowledge::Exact && cx.evaluated.hessian.rows() > 0 && !are_all;
        let (hessian, blur) = (cx.evaluated.hessian, measures.blur() + 1e-12 * measures.scale());
        let is_curved = |j: usize| hessian.row(j).any(|(k, h)| k == j && h.abs() > blur);
        self.all_but = if are_all || self.is_level { Some(0) } else { evidence.scant_steps() };
        self.all_but = self.all_but.filter(|_| !is_bowl);
        self.roles.fill(Role::Clear);
        let (accuracy, pattern) =
            (cx.settings.optimality_tolerance.sqrt().min(1e-6), evidence.pattern());
        self.order.clear();
        for (j, role) in self.roles.iter_mut().enumerate() {
            match states[j] {
                State::AtLower | State::AtUpper
                    if evidence.is_weak(
                        j,
                        sub.multipliers()[j],
                        accuracy,
                        measures.slope_error() / cx.width(j, &here.x),
                    ) =>
                {
                    *role = Role::Weak
                }
                State::AtLower | State::AtUpper | State::Equality => {}
                _ if self.is_level => {}
                _ if is_bowl && is_curved(j) => {}
                _ if are_all || evidence.is_unexplored(j, here, blur, cx) => *role = Role::Idle,
                _ if pattern[j] != 0.0 && !is_bowl => self.order.push(j),
                _ => {}
            }
        }
        let (x, first) = (&here.x, evidence.first_x());
        let is_same = |a: f64, b: f64, error: f64| (a.abs() - b.abs()).abs() <= error * a.abs();
        for origin in [1.0, 0.0] {
            let key = |j: usize| (x[j] - origin * first[j]).abs();
            self.order.sort_unstable_by(|&a, &b| key(a).total_cmp(&key(b)));
            let is_tie = |&a: &usize, &b: &usize| {
                is_same(key(a), key(b), TIE.0) && is_same(pattern[a], pattern[b], TIE.1)
            };
            for group in self.order.chunk_by(is_tie).filter(|group| group.len() > 1) {
                group
                    .iter()
                    .for_each(|&j| self.roles[j] = Role::Tied(group[0], pattern[j].signum()));
            }
            self.order.retain(|&j| self.roles[j] == Role::Clear);
        }
    }

    /// If one step is all that was explored, takes its direction out of `mixture`.
    pub fn leave_out_step(
        &self,
        evidence: &Evidence,
        sub: &mut Subproblem,
        mixture: &mut [f64],
        step: &mut [f64],
    ) {
        if self.all_but != Some(1) {
            return;
        }
        step.copy_from_slice(evidence.pattern());
        sub.project(step);
        let share = dot(step, mixture) / dot(step, step);
        if share.is_finite() {
            axpy(-share, step, mixture);
        }
    }

    /// `out` = a vector with a share of every suspect direction. Returns how many of those there are.
    pub fn mixture(&self, x: &[f64], nullity: usize, out: &mut [f64], cx: &Context) -> usize {
        let mut dimension = 0;
        for (j, (out, role)) in out.iter_mut().zip(&self.roles).enumerate() {
            // Equal shares would lie along the very diagonals that symmetric steps take.
            let share = scatter(3, j) / (1 + j % 3) as f64;
            let is_suspect = self.all_but.is_some() || matches!(role, Role::Idle | Role::Tied(..));
            *out = if is_suspect { share * cx.width(j, x) } else { 0.0 };
            dimension += usize::from(is_suspect);
        }
        if let Some(explored) = self.all_but {
            return nullity.saturating_sub(explored).min(if self.is_level { 1 } else { nullity });
        }
        // The steps have explored the direction in which a tied group moves together.
        for (leader, role) in self.roles.iter().enumerate() {
            if matches!(*role, Role::Tied(first, _) if first == leader) {
                let group = || {
                    self.roles.iter().enumerate().filter_map(|(j, role)| match *role {
                        Role::Tied(first, sign) if first == leader => Some((j, sign)),
                        _ => None,
                    })
                };
                let mean =
                    group().map(|(j, sign)| sign * out[j]).sum::<f64>() / group().count() as f64;
                group().for_each(|(j, sign)| out[j] -= sign * mean);
                dimension -= 1;
            }
        }
        // A lone idle variable is moved anyway.
        let is_lone = dimension == 1 && self.roles.contains(&Role::Idle);
        if is_lone { 0 } else { dimension.min(nullity) }
    }
}
