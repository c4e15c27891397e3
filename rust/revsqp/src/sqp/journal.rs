//! The account of each major iteration. The method writes to it and never reads it.

use serde::{Deserialize, Serialize};

use crate::records::Flags;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Journal {
    /// The last step, what was unusual about it, and the QP iterations since the last record.
    step: f64,
    flags: Flags,
    recent_minor_iterations: usize,
    minor_iterations: usize,
}

impl Journal {
    pub fn after(minor_iterations: usize) -> Self {
        Self { minor_iterations, ..Self::default() }
    }

    pub fn minor_iterations(&self) -> usize {
        self.minor_iterations
    }

    /// The search for a first point belongs to no major iteration.
    pub fn count_first_phase(&mut self, iterations: usize) {
        self.minor_iterations += iterations;
    }

    pub fn count_minor(&mut self, iterations: usize) {
        self.minor_iterations += iterations;
        self.recent_minor_iterations += iterations;
    }

    pub fn note_step(&mut self, step: f64, is_limited: bool) {
        (self.step, self.flags.limited) = (step, is_limited);
    }

    pub fn note_no_step(&mut self) {
        self.step = 0.0;
    }

    pub fn note_update(&mut self, is_modified: bool, is_reconditioned: bool) {
        (self.flags.modified, self.flags.refactorized) = (is_modified, is_reconditioned);
    }

    pub fn note_new_hessian(&mut self) {
        self.flags.refactorized = true;
    }

    /// Closes the account of an iterate, and returns its step, its flags and its QP iterations.
    pub fn close(&mut self) -> (f64, Flags, usize) {
        (
            self.step,
            std::mem::take(&mut self.flags),
            std::mem::take(&mut self.recent_minor_iterations),
        )
    }
}
