//! The kernels against plain loops, and the factors against their defining identities.

use nalgebra::DVector;
use proptest::collection::vec;
use proptest::prelude::*;

use super::givens::Givens;
use super::kernels::rotate;
use super::product::{Product, Strided};
use super::*;
use crate::testing::{config, numbers};

fn close(found: f64, expected: f64) -> bool {
    (found - expected).abs() <= 1e-12 * (1.0 + expected.abs())
}

/// The factors beside the plain matrices that they stand for.
struct Model {
    factors: Factors,
    hessian: Matrix,
    rows: Vec<Vec<f64>>,
}

impl Model {
    fn new(n: usize, seed: usize) -> Self {
        let mut factors = Factors::new(n, n, &mut Workspace::default());
        factors.reset(|_| false, |_| 1.0);
        let mut model = Self { factors, hessian: Matrix::identity(n, n), rows: Vec::new() };
        (0..seed % 3).for_each(|k| model.add_curvature(&numbers(seed + k, n)));
        model
    }

    fn add_curvature(&mut self, a: &[f64]) {
        self.factors.add_curvature(a);
        let a = DVector::from_column_slice(a);
        self.hessian += &a * a.transpose();
    }

    fn change(&mut self, kind: u8, seed: usize) {
        let (n, factors) = (self.hessian.nrows(), &mut self.factors);
        let mut a = numbers(seed, n);
        if seed.is_multiple_of(3) {
            a.iter_mut().step_by(2).for_each(|a| *a = 0.0);
        }
        match kind {
            0 if factors.add_row(&a, 1e-6) => self.rows.push(a),
            1 if !self.rows.is_empty() => {
                factors.delete_row(seed % self.rows.len());
                self.rows.remove(seed % self.rows.len());
            }
            2 => _ = factors.fix(seed % n, 1e-6),
            3 => factors.release(seed % n, |k| self.rows[k][seed % n]),
            4 => self.add_curvature(&a),
            _ => {}
        }
    }

    /// `Q` is orthogonal, `C Q = (0 T)` and `R'R = Q'HQ`.
    fn assert_identities(&mut self) {
        let (n, factors) = (self.hessian.nrows(), &mut self.factors);
        let mut qt = Matrix::zeros(n, n);
        (0..n).for_each(|j| factors.transform(Matrix::identity(n, n).col(j), qt.col_mut(j)));
        assert!((&qt * qt.transpose() - Matrix::identity(n, n)).amax() < 1e-12);
        let free = factors.free();
        for (k, row) in self.rows.iter().enumerate() {
            let image = &qt * DVector::from_column_slice(row);
            assert!(image.rows(0, free - 1 - k).iter().all(|t| t.abs() < 1e-10));
            assert!((image[free - 1 - k] - factors.t_diagonal().nth(k).unwrap()).abs() < 1e-10);
        }
        let r = Matrix::from_row_slice(n, n, &factors.hessian().transformed().unwrap());
        let tolerance = 1e-11 * self.hessian.amax();
        assert!((r.transpose() * &r - &qt * &self.hessian * qt.transpose()).amax() < tolerance);
        let r = Matrix::from_row_slice(n, n, &factors.hessian().natural());
        assert!((r.transpose() * &r - &self.hessian).amax() < tolerance);

        // The rest of T shows in a solve: the step in the range space has the images asked for.
        let wanted = numbers(7, self.rows.len());
        let (mut weights, mut step) = (wanted.clone(), vec![0.0; n]);
        factors.solve_t(&mut wanted.clone(), &mut weights);
        factors.combine(factors.nullity(), &weights, &mut step);
        for (row, wanted) in self.rows.iter().zip(wanted) {
            assert!((dot(row, &step) - wanted).abs() < 1e-9 * (1.0 + norm(&step)));
        }
    }
}

proptest! {
    #![proptest_config(config(200))]

    #[test]
    fn vector_kernels_match_plain_loops(n in 0..70usize, seed in 0..1000usize, angle in 0.0..6.3f64) {
        let (x, y) = (numbers(seed, n), numbers(seed + 1, n));
        prop_assert!(close(dot(&x, &y), (0..n).map(|i| x[i] * y[i]).sum()));
        let mut sum = y.clone();
        axpy(angle, &x, &mut sum);
        prop_assert!((0..n).all(|i| close(sum[i], y[i] + angle * x[i])));
        let ((s, c), mut left, mut right) = (angle.sin_cos(), x.clone(), y.clone());
        rotate(Givens { c, s }, &mut left, &mut right);
        prop_assert!((0..n).all(|i| close(left[i], c * x[i] - s * y[i])));
        prop_assert!((0..n).all(|i| close(right[i], s * x[i] + c * y[i])));
    }

    #[test]
    fn matrix_kernels_match_plain_loops(rows in 0..40usize, columns in 0..14usize, gap in 0..3usize) {
        let stride = rows + gap;
        let (a, x, y) = (numbers(1, stride * columns), numbers(2, columns), numbers(3, rows));
        let (mut product, mut transposed) = (y.clone(), x.clone());
        gemv(&a, stride, &x, &mut product);
        gemv_transposed(&a, stride, &y, &mut transposed);
        for i in 0..rows {
            let expected: f64 = (0..columns).map(|j| a[j * stride + i] * x[j]).sum();
            prop_assert!(close(product[i], y[i] + expected));
        }
        for j in 0..columns {
            prop_assert!(close(transposed[j], (0..rows).map(|i| a[j * stride + i] * y[i]).sum()));
        }
    }

    #[test]
    fn the_product_matches_plain_loops(
        (m, k, vectors) in (0..11usize, 0..110usize, 1..8usize),
        (is_transposed, is_lower) in any::<(bool, bool)>(),
    ) {
        let (width, mut data) = (4 * vectors, numbers(1, m * k));
        data.iter_mut().take(m * k / 2).for_each(|a| *a = 0.0);
        let a = match is_transposed {
            true => Strided::by_rows(&data, (k, m), m).transposed(),
            false => Strided::by_rows(&data, (m, k), k),
        };
        let (b, first) = (numbers(2, k * (width + 1)), numbers(3, m * (width + 2)));
        let mut c = first.clone();
        Product { alpha: -2.0, a, b: (&b, width + 1), c: (&mut c, width + 2), width, is_lower }.add();
        for (i, j) in (0..m).flat_map(|i| (0..width).map(move |j| (i, j))) {
            let term = |l: usize| data[i * a.steps.0 + l * a.steps.1] * b[l * (width + 1) + j];
            let (place, sum) = (i * (width + 2) + j, (0..k).map(term).sum::<f64>());
            prop_assert!((is_lower && j > i) || close(c[place], first[place] - 2.0 * sum));
        }
    }

    #[test]
    fn identities_hold_after_any_updates(
        n in 1..19usize,
        seed in 0..99usize,
        changes in vec((0..5u8, 0..1000usize), 0..60),
    ) {
        let mut model = Model::new(n, seed);
        for (kind, seed) in changes {
            model.change(kind, seed);
        }
        model.assert_identities();
    }

    /// Random patterns make fill, and the ranks make the basis pass over the best pivots.
    #[test]
    fn a_sparse_null_space_satisfies_its_identities(m in 1..15usize, more in 0..9usize, seed in 0..999usize) {
        let (n, mut a) = (m + more + 1, Sparse::default());
        let element = |(k, a): (usize, f64)| if k % n == k / n { 2.0 + a } else if a.abs() > 0.85 { a } else { 0.0 };
        let rows: Vec<f64> = numbers(seed, m * n).into_iter().enumerate().map(element).collect();
        a.append(&rows, n, None);
        prop_assert_eq!(&a.to_dense(n), &rows);
        let mut ranks: Vec<Rank> = (0..n).map(|j| [Rank::First, Rank::Second, Rank::Third][(j + seed) % 3]).collect();
        ranks[n - 1] = Rank::Never;
        let mut space = NullSpace::default();
        prop_assume!(space.form(&a, |_| true, &ranks));
        prop_assert_eq!(space.variables().len(), more);

        let (a, mut z) = (Matrix::from_row_slice(m, n, &rows), Matrix::zeros(n, more));
        (0..more).for_each(|k| space.extend(Matrix::identity(more, more).col(k), z.col_mut(k)));
        let tolerance = 1e-11 * (1.0 + z.norm_squared());
        prop_assert!((&a * &z).norm() < tolerance && z.row(n - 1).norm() == 0.0);
        let (b, mut x) = (numbers(1, m), vec![0.0; n]);
        space.basis.solve(&mut b.clone(), &mut x);
        prop_assert!((&a * DVector::from_vec(x) - DVector::from_vec(b.clone())).norm() < 1e-8);
        let (mut g, mut lambda) = (a.tr_mul(&DVector::from_vec(b.clone())), vec![0.0; m]);
        space.basis.solve_transposed(g.as_mut_slice(), &mut lambda);
        prop_assert!(g.norm() < 1e-8 && lambda.iter().zip(b).all(|(found, b)| (found - b).abs() < 1e-8));

        let model = Model::new(n, 2);
        let (mut hessian, expected) = (Sparse::default(), z.tr_mul(&model.hessian) * &z);
        hessian.append(model.hessian.as_slice(), n, None);
        for reduced in [space.reduce_sparse(&hessian), space.reduce_factor(&model.factors.r)] {
            prop_assert!(expected.iter().zip(reduced).all(|(h, found)| (h - found).abs() < tolerance));
        }
    }

    #[test]
    fn an_unstable_plant_has_a_short_null_space(states in 1..4usize, seed in 0..99usize) {
        // Each stage has two controls and the states after them, which grow by 1.2 to 1.4 a step.
        let (steps, stage, weights) = (120, states + 2, numbers(seed, 4 * states));
        let (m, n) = (steps * states, steps * stage);
        let mut a = Matrix::zeros(m, n);
        for (k, i) in (0..m).map(|row| (row / states, row % states)) {
            let (row, first) = (k * states + i, k * stage);
            a[(row, first + 2 + i)] = -1.0;
            (0..2).for_each(|u| a[(row, first + u)] = 0.1 * weights[4 * i + u]);
            if k > 0 {
                a[(row, first - states + (i + 1) % states)] += 0.02 * weights[4 * i + 2];
                a[(row, first - states + i)] += 1.2 + 0.1 * i as f64;
            }
        }
        let rank = |j: usize| if j % stage < 2 { Rank::Second } else { Rank::First };
        let (mut sparse, mut space) = (Sparse::default(), NullSpace::default());
        sparse.append(a.transpose().as_slice(), n, None);
        prop_assert!(space.form(&sparse, |_| true, &(0..n).map(rank).collect::<Vec<_>>()));
        let (u, b, mut p) = (numbers(seed, 2 * steps), numbers(1, m), vec![0.0; n]);
        space.extend(&u, &mut p);
        prop_assert!(max_abs(&p) < 1e6 && (&a * DVector::from_column_slice(&p)).amax() < 1e-8);
        space.basis.solve(&mut b.clone(), &mut p);
        prop_assert!((&a * DVector::from_vec(p) - DVector::from_vec(b)).amax() < 1e-7);
    }

    #[test]
    fn rank_one_update_matches_the_product(n in 1..19usize, seed in 0..99usize) {
        let (mut factors, mut u, v) = (Model::new(n, seed).factors, numbers(seed, n), numbers(9, n));
        let mut sum = Matrix::from_fn(n, n, |i, j| if j < i { 0.0 } else { factors.r.row(i)[j - i] });
        sum += DVector::from_column_slice(&u) * DVector::from_column_slice(&v).transpose();
        factors.r.rank_one(&mut u, &v);
        let r = Matrix::from_row_slice(n, n, &factors.hessian().transformed().unwrap());
        prop_assert!((r.transpose() * &r - sum.transpose() * &sum).amax() < 1e-11);
    }
}

#[test]
fn rows_added_at_once_satisfy_the_identities() {
    for seed in [0, 2] {
        let mut model = Model::new(60, seed);
        (1..9).for_each(|k| model.change([0, 2][k % 2], k));
        let rows: Vec<_> = (100..120).map(|seed| numbers(seed, 60)).collect();
        let mut normals: Vec<_> = rows.iter().map(|row| (&row[..], 1e-6)).collect();
        normals.push(normals[3]);
        assert!(!model.factors.add_rows(&normals), "the last row is a duplicate");
        assert!(model.factors.add_rows(&normals[..20]));
        model.rows.extend(rows);
        model.assert_identities();
        (0..4).for_each(|kind| model.change(kind, 5));
        model.assert_identities();
    }
}

#[test]
fn norm_survives_the_ends_of_the_range() {
    for scale in [1e-200, 1.0, 1e200] {
        assert!(close(norm(&[3.0 * scale, 4.0 * scale]) / scale, 5.0));
    }
}

/// `R'R` has one factor with a positive diagonal, so that must come back.
#[test]
fn a_factor_comes_back_from_its_square_across_blocks_and_bands() {
    for (n, band) in [(5, 5), (48, 48), (101, 101), (130, 3)] {
        let elements = numbers(n, n * n);
        let expected = Matrix::from_fn(n, n, |i, j| match j.checked_sub(i) {
            Some(0) => 2.0 + elements[i].abs(),
            Some(gap) if gap < band => elements[i * n + j] / band as f64,
            _ => 0.0,
        });
        let mut square = expected.tr_mul(&expected);
        let mut r = Cholesky::zeros(n, &mut Workspace::default());
        r.load(square.as_slice());
        assert_eq!(r.factorize(n, 0.0), n);
        for j in 0..n {
            let mut column: Vec<f64> = (0..n).map(|i| f64::from(i == j)).collect();
            r.multiply(&mut column);
            assert!(column.iter().zip(expected.col(j)).all(|(a, b)| close(*a, *b)));
        }
        square[(n - 2, n - 2)] = 0.0;
        r.load(square.as_slice());
        assert_eq!(r.factorize(n, 0.0), n - 2);
    }
}
