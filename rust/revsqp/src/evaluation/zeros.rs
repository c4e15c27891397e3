//! The zeros of a point's Jacobian. It is always stored whole, so the rare stages need know nothing
//! of them, but the work of every iteration keeps to its pattern.

use super::point::Point;
use crate::linalg::{Columns, Normal, Pattern, Sparse, all_finite, is_sparse};

impl Point {
    /// Whether the Jacobian is mostly zeros, in a problem that could gain by that.
    pub fn is_sparse(&self) -> bool {
        self.is_sparse
    }

    /// The gradient of function `i`.
    #[inline(always)]
    pub fn normal(&self, i: usize) -> Normal<'_> {
        let support = (self.is_sparse && i < self.m()).then(|| self.pattern.row(i));
        Normal { dense: self.derivatives.col(i), support }
    }

    /// `out += alpha` times the change in the gradient of function `i` since `old`.
    #[inline]
    pub fn add_change(&self, old: &Self, i: usize, alpha: f64, out: &mut [f64]) {
        let (new, old) = (self.normal(i), old.normal(i));
        let (Some(now), Some(before)) = (new.support, old.support) else {
            let pairs = new.dense.iter().zip(old.dense);
            return out
                .iter_mut()
                .zip(pairs)
                .for_each(|(out, (new, old))| *out += alpha * (new - old));
        };
        for j in now.iter().map(|&j| j as usize) {
            out[j] += alpha * (new.dense[j] - old.dense[j]);
        }
        for j in before.iter().map(|&j| j as usize).filter(|&j| new.dense[j] == 0.0) {
            out[j] -= alpha * old.dense[j];
        }
    }

    #[inline]
    pub(super) fn change_normal(&mut self, i: usize, change: impl Fn(usize, f64) -> f64) {
        let (is_sparse, row) = (self.is_sparse && i < self.m(), self.derivatives.col_mut(i));
        if is_sparse {
            let support = self.pattern.row(i).iter().map(|&j| j as usize);
            support.for_each(|j| row[j] = change(j, row[j]));
        } else {
            row.iter_mut().enumerate().for_each(|(j, a)| *a = change(j, *a));
        }
    }

    pub(super) fn has_finite_derivatives(&self) -> bool {
        if !self.is_sparse {
            return all_finite(self.derivatives.as_slice());
        }
        let (mut is_finite, all) = (all_finite(self.gradient()), self.derivatives.as_slice());
        self.pattern.for_each_place(0, self.x.len(), |place| is_finite &= all[place].is_finite());
        is_finite
    }

    /// Appends the rows of the Jacobian to `out`.
    pub fn append_jacobian(&self, out: &mut Sparse) {
        out.append(self.jacobian(), self.x.len(), self.is_sparse.then_some(&self.pattern));
    }

    /// Writes `value(place)` wherever the Jacobian may not be zero.
    #[inline]
    fn write_jacobian(&mut self, value: impl Fn(usize) -> f64) {
        let (size, all) = (self.jacobian().len(), self.derivatives.as_mut_slice());
        if self.is_sparse {
            self.pattern.for_each_place(0, self.x.len(), |place| all[place] = value(place));
        } else {
            all[..size].iter_mut().enumerate().for_each(|(place, out)| *out = value(place));
        }
    }

    pub(super) fn clear_jacobian(&mut self) {
        self.write_jacobian(|_| 0.0);
        self.is_sparse = self.may_be_sparse;
        self.pattern.reset(if self.is_sparse { self.m() } else { 0 });
    }

    pub(super) fn copy_derivatives(&mut self, other: &Self) {
        let all = other.derivatives.as_slice();
        if !other.is_sparse {
            self.is_sparse = false;
            return self.derivatives.as_mut_slice().copy_from_slice(all);
        }
        if !self.is_sparse || self.pattern != other.pattern {
            self.clear_jacobian();
            self.pattern.clone_from(&other.pattern);
            self.is_sparse = true;
        }
        self.write_jacobian(|place| all[place]);
        self.gradient_mut().copy_from_slice(other.gradient());
    }

    /// NaN stands for one that is not given. Unless it `is_final`, estimates will be written in it.
    pub(super) fn set_jacobian(&mut self, given: Option<&[f64]>, is_final: bool) {
        match given.filter(|_| is_final && self.may_be_sparse) {
            Some(given) => {
                self.clear_jacobian();
                self.is_sparse = read(&mut self.pattern, given, self.x.len());
            }
            None => self.is_sparse = false,
        }
        match given {
            Some(given) if !self.is_sparse => {
                self.derivatives.as_mut_slice()[..given.len()].copy_from_slice(given)
            }
            Some(given) => self.write_jacobian(|place| given[place]),
            None => self.write_jacobian(|_| f64::NAN),
        }
    }

    /// Finds the zeros of a Jacobian that was written in place.
    pub(super) fn find_zeros(&mut self) {
        if self.may_be_sparse && !self.is_sparse {
            let jacobian = &self.derivatives.as_slice()[..self.jacobian().len()];
            self.is_sparse = read(&mut self.pattern, jacobian, self.x.len());
        }
    }
}

/// Returns whether the matrix is sparse. The last rows of a dense one are not looked at.
fn read(pattern: &mut Pattern, matrix: &[f64], n: usize) -> bool {
    pattern.reset(0);
    matrix.chunks(256 * n).all(|rows| {
        pattern.read(rows, n);
        is_sparse(pattern.elements(), matrix.len())
    })
}
