use serde::{Deserialize, Serialize};

/// The plane rotation `(x, y) -> (c x - s y, s x + c y)`.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Givens {
    pub c: f64,
    pub s: f64,
}

impl Givens {
    pub const IDENTITY: Self = Self { c: 1.0, s: 0.0 };

    /// The rotation that takes `(x, y)` to `(0, r)`, and `r`. `x` must not be zero.
    #[inline(always)]
    pub fn zeroing(x: f64, y: f64) -> (Self, f64) {
        let square = x * x + y * y;
        // `hypot` is slow, and needed only at the ends of the range.
        let r = if square > 1e-280 && square < 1e280 { square.sqrt() } else { x.hypot(y) };
        (Self { c: y / r, s: x / r }, r)
    }

    #[inline(always)]
    pub fn apply(self, x: f64, y: f64) -> (f64, f64) {
        (self.c * x - self.s * y, self.s * x + self.c * y)
    }

    /// Rotates elements `j` and `j + 1`.
    #[inline(always)]
    pub fn apply_at(self, v: &mut [f64], j: usize) {
        (v[j], v[j + 1]) = self.apply(v[j], v[j + 1]);
    }
}
