//! Finite differences: to estimate missing derivatives, and to check supplied ones.
//!
//! Both are small machines that name the next point they need and are handed its values.

mod constants;
mod differences;
mod stencil;
mod verification;

pub(crate) use differences::Differences;
pub(crate) use verification::{Subject, Verification};
