//! From the residuals of a fit to its objective: the sums, and the errors in them.

use super::differences::Differences;
use super::noise::Noise;
use super::point::Point;
use crate::linalg::{abs_dot, dot, gemv, tall_factor};
use crate::units::Units;

impl Point {
    /// Makes the values those of the functions, and leaves the derivatives unknown.
    pub(super) fn sum_values(&mut self) {
        let (m, Some(fit)) = (self.m(), &self.fit) else { return };
        let (rows, residuals) = fit.functions.values.split_at(m);
        self.values[..m].copy_from_slice(rows);
        self.values[m] = 0.5 * dot(residuals, residuals);
        (self.has_gradient, self.has_jacobian) = (false, m == 0);
    }

    /// The same for the derivatives, once they are complete.
    pub(super) fn sum_derivatives(
        &mut self,
        noise: &Noise,
        precision: f64,
        units: &Units,
        differences: Option<&Differences>,
    ) {
        let (n, m, size) = (self.x.len(), self.m(), self.jacobian().len());
        let Some(fit) = &mut self.fit else { return };
        let (functions, residuals) = (&*fit.functions, &fit.functions.values[m..]);
        let (of_rows, of_residuals) = functions.derivatives.as_slice().split_at(size);
        let (jacobian, gradient) = self.derivatives.as_mut_slice().split_at_mut(size);
        jacobian.copy_from_slice(of_rows);
        gradient.fill(0.0);
        gemv(of_residuals, n, residuals, gradient);
        tall_factor(of_residuals, n, &mut fit.factor);
        // The errors are independent, so their products with the residuals add as a random walk.
        let (mut products, mut squares, unit) = (0.0, 0.0, self.values[m].sqrt().max(1e-150));
        let mut changing = 0.0;
        // The rounding of a distant origin is the same at both ends of another variable's difference.
        let size = |(j, x): (usize, &f64)| units.size(j, x / units.of(j)) * units.of(j);
        let sizes: Vec<f64> = self.x.iter().enumerate().map(size).collect();
        for (i, (r, slopes)) in residuals.iter().zip(of_residuals.chunks_exact(n)).enumerate() {
            let error = |x: &[f64]| {
                (precision * r.abs() + f64::EPSILON * abs_dot(slopes, x)).max(noise.level(m + i))
            };
            let whole = error(&self.x);
            products += (r / unit * whole).powi(2);
            squares += whole * whole;
            changing += if differences.is_some() { error(&sizes).powi(2) } else { 0.0 };
        }
        fit.error = 2.0 * unit * products.sqrt() + squares + precision * self.values[m];
        fit.is_estimated = functions.is_estimated();
        fit.column_errors.clear();
        if let Some(differences) = differences.filter(|_| fit.is_estimated) {
            fit.column_errors
                .extend((0..n).map(|j| f64::sqrt(changing) / differences.last_interval(j)));
        }
        fit.is_partly_supplied = functions.is_partly_supplied();
        (self.has_gradient, self.has_jacobian) = (true, true);
    }
}
