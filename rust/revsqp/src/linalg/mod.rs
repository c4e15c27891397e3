//! Dense kernels, the two factorizations that the QP updates, and the sparse one that condenses it.

mod basis;
mod cholesky;
mod factorize;
mod factors;
mod givens;
mod householder;
mod kernels;
mod matrix;
mod null_space;
mod product;
mod projector;
mod sparse;
pub(crate) mod stored;
mod tall;
#[cfg(test)]
mod tests;
mod triangle;
mod vectors;
mod workspace;

pub(crate) use basis::Rank;
pub(crate) use cholesky::Cholesky;
pub(crate) use factors::{Factors, Hessian, LARGEST};
pub(crate) use kernels::{axpy, dot, gemv, gemv_transposed};
pub(crate) use matrix::{Columns, Matrix};
pub(crate) use null_space::NullSpace;
pub(crate) use projector::Projector;
pub(crate) use sparse::{Normal, Pattern, Sparse, is_sparse};
pub(crate) use tall::tall_factor;
pub(crate) use vectors::{
    abs_dot, all_finite, all_sized, clip, excess, larger, max_abs, norm, norm_of, spread,
};
pub use workspace::Workspace;
#[cfg(feature = "internals")]
pub(crate) use {givens::Givens, kernels::rotate};
