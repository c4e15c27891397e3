//! Householder's QR factorization by panels, in the WY form of Bischof and Van Loan (1987).

use super::kernels::{axpy, gemv, gemv_transposed};
use super::product::{Product, Strided};
use super::vectors::norm;

/// The columns in a panel.
const PANEL: usize = 12;

/// The reflections of one panel, `I - V Y'`, on the `height` rows from `first` on.
pub(super) struct Reflector {
    first: usize,
    height: usize,
    /// By columns.
    v: Vec<f64>,
    y: Vec<f64>,
}

impl Reflector {
    /// Reflects `width` columns of a matrix that is given by rows. `width` is a multiple of four.
    pub fn apply(&self, matrix: &mut [f64], stride: usize, width: usize) {
        let (count, rows) = (self.v.len() / self.height, &mut matrix[self.first * stride..]);
        let [v, y] =
            [&self.v, &self.y].map(|a| Strided::by_rows(a, (count, self.height), self.height));
        let (mut image, is_lower) = (vec![0.0; count * width], false);
        Product { alpha: 1.0, a: y, b: (rows, stride), c: (&mut image, width), width, is_lower }
            .add();
        let (a, c) = (v.transposed(), (rows, stride));
        Product { alpha: -1.0, a, b: (&image, width), c, width, is_lower }.add();
    }

    /// Reduces the columns in `v`, and returns their triangle by columns.
    fn reduce(&mut self) -> [[f64; PANEL]; PANEL] {
        let (height, mut triangle, mut work) = (self.height, [[0.0; PANEL]; PANEL], [0.0; PANEL]);
        for (c, column) in triangle.iter_mut().enumerate().take(self.v.len() / height) {
            let ((earlier, v), (earlier_y, y)) =
                (self.v.split_at_mut(c * height), self.y.split_at_mut(c * height));
            let (v, y, work) = (&mut v[..height], &mut y[..height], &mut work[..c]);
            gemv_transposed(earlier_y, height, v, work);
            work.iter_mut().for_each(|w| *w = -*w);
            gemv(earlier, height, work, v);
            column[..c].copy_from_slice(&v[..c]);
            v[..c].fill(0.0);
            column[c] = -norm(v).copysign(v[c]);
            if !column[c].is_normal() {
                continue;
            }
            let (weight, unit) = (1.0 - v[c] / column[c], (v[c] - column[c]).recip());
            v.iter_mut().for_each(|v| *v *= unit);
            v[c] = 1.0;
            gemv_transposed(earlier, height, v, work);
            work.iter_mut().for_each(|w| *w *= -weight);
            gemv(earlier_y, height, work, y);
            axpy(weight, v, y);
        }
        triangle
    }
}

/// Zeroes the first `columns` of a matrix below their diagonal or, if `is_reversed`, does the same
/// with its rows counted from the last. It is given by rows, whose `width` is a multiple of four.
pub(super) fn triangularize(
    matrix: &mut [f64],
    width: usize,
    columns: usize,
    is_reversed: bool,
    mut keep: impl FnMut(Reflector),
) {
    let rows = matrix.len() / width;
    let start = |i: usize| width * if is_reversed { rows - 1 - i } else { i };
    for j in (0..columns).step_by(PANEL) {
        let (count, height) = (PANEL.min(columns - j), rows - j);
        let (first, zeros) = (if is_reversed { 0 } else { j }, vec![0.0; count * height]);
        let mut reflector = Reflector { first, height, v: zeros.clone(), y: zeros };
        for i in 0..height {
            let row = matrix[start(j + i) + j..][..count].iter().enumerate();
            row.for_each(|(c, element)| reflector.v[c * height + i] = *element);
        }
        let triangle = reflector.reduce();
        if is_reversed {
            let all = reflector.v.chunks_mut(height).chain(reflector.y.chunks_mut(height));
            all.for_each(<[f64]>::reverse);
        }
        let next = (j + count) / 4 * 4;
        if next < width {
            reflector.apply(&mut matrix[next..], width, width - next);
        }
        for i in 0..height {
            let row = &mut matrix[start(j + i) + j..][..count];
            row.fill(0.0);
            (i..count).for_each(|c| row[c] = triangle[c][i]);
        }
        keep(reflector);
    }
}
