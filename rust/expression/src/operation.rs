//! The scalar operations, with their first and second partial derivatives.
//!
//! Each takes `a` and `b`, and one of a single operand ignores `b`. At a kink, the slope is the mean
//! of those on its two sides.

use std::f64::consts::FRAC_2_SQRT_PI;

use crate::special::{erfcx, expit, log_ndtr, mills, ndtri, normal_density, polygamma};

macro_rules! operations {
    ($($name:ident)*) => {
        /// Named as in NumPy and SciPy. Stored graphs hold these numbers, so new ones go last.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        pub enum Op { $($name),* }

        impl Op {
            pub const ALL: &[Self] = &[$(Self::$name),*];
        }
    };
}

operations! {
    Add Subtract Multiply Divide Power Arctan2 Hypot Maximum Minimum Logaddexp Xlogy
    Less LessEqual Equal NotEqual Gate
    Negative Square Sqrt Cbrt Exp Expm1 Log Log1p Sin Cos Tan Arcsin Arccos Arctan
    Sinh Cosh Tanh Arcsinh Arccosh Arctanh Absolute Sign Floor Ceil Rint Trunc
    Erf Erfc Erfcx Expit LogNdtr Ndtri Gamma Gammaln Psi J0 J1
}

use Op::*;

impl Op {
    pub fn is_unary(self) -> bool {
        self as u8 > Gate as u8
    }

    /// Which operands have a slope that can be other than zero.
    pub(crate) fn is_sloped(self) -> [bool; 2] {
        match self {
            Less | LessEqual | Equal | NotEqual | Sign | Floor | Ceil | Rint | Trunc => [false; 2],
            Gate => [false, true],
            _ => [true, !self.is_unary()],
        }
    }

    /// The same for the three [`Self::bends`].
    pub(crate) fn is_curved(self) -> [bool; 3] {
        match self {
            Add | Subtract | Negative | Maximum | Minimum | Absolute | Gate => [false; 3],
            Multiply => [false, true, false],
            Divide | Xlogy => [false, true, true],
            _ => [true; 3],
        }
    }

    /// Whether it is affine in the operands that vary.
    pub(crate) fn is_linear(self, varies: [bool; 2]) -> bool {
        match self {
            Add | Subtract | Negative => true,
            Multiply => varies != [true; 2],
            Divide => !varies[1],
            _ => false,
        }
    }

    /// A comparison is one or zero. `Gate` is `b` where `a` is not zero, and otherwise zero.
    #[inline(always)]
    pub fn value(self, a: f64, b: f64) -> f64 {
        match self {
            Add => a + b,
            Subtract => a - b,
            Multiply => a * b,
            Divide => a / b,
            Negative => -a,
            Square => a * a,
            Exp => a.exp(),
            _ => self.other_value(a, b),
        }
    }

    #[inline(never)]
    fn other_value(self, a: f64, b: f64) -> f64 {
        match self {
            Add | Subtract | Multiply | Divide | Negative | Square | Exp => self.value(a, b),
            Power => a.powf(b),
            Arctan2 => a.atan2(b),
            Hypot => a.hypot(b),
            Maximum | Minimum | Logaddexp if a.is_nan() || b.is_nan() => f64::NAN,
            Maximum => a.max(b),
            Minimum => a.min(b),
            Logaddexp if a == b => a + std::f64::consts::LN_2,
            Logaddexp => a.max(b) + (-(a - b).abs()).exp().ln_1p(),
            Xlogy if a == 0.0 && !b.is_nan() => 0.0,
            Xlogy => a * b.ln(),
            Less => f64::from(a < b),
            LessEqual => f64::from(a <= b),
            Equal => f64::from(a == b),
            NotEqual => f64::from(a != b),
            Gate if a == 0.0 => 0.0,
            Gate => b,
            Sqrt => a.sqrt(),
            Cbrt => a.cbrt(),
            Expm1 => a.exp_m1(),
            Log => a.ln(),
            Log1p => a.ln_1p(),
            Sin => a.sin(),
            Cos => a.cos(),
            Tan => a.tan(),
            Arcsin => a.asin(),
            Arccos => a.acos(),
            Arctan => a.atan(),
            Sinh => a.sinh(),
            Cosh => a.cosh(),
            Tanh => a.tanh(),
            Arcsinh => a.asinh(),
            Arccosh => a.acosh(),
            Arctanh => a.atanh(),
            Absolute => a.abs(),
            Sign => sign(a),
            Floor => a.floor(),
            Ceil => a.ceil(),
            Rint => a.round_ties_even(),
            Trunc => a.trunc(),
            Erf => libm::erf(a),
            Erfc => libm::erfc(a),
            Erfcx => erfcx(a),
            Expit => expit(a),
            LogNdtr => log_ndtr(a),
            Ndtri => ndtri(a),
            Gamma => libm::tgamma(a),
            Gammaln => libm::lgamma(a),
            Psi => polygamma(0, a),
            J0 => libm::j0(a),
            J1 => libm::j1(a),
        }
    }

    /// By `a` and by `b`, where the value is `v`. The second may be left out unless `b` varies.
    #[inline(always)]
    pub(crate) fn slopes(self, a: f64, b: f64, v: f64, b_varies: bool) -> [f64; 2] {
        match self {
            Add => [1.0, 1.0],
            Subtract => [1.0, -1.0],
            Multiply => [b, a],
            Divide => [1.0 / b, -v / b],
            Negative => [-1.0, 0.0],
            Square => [2.0 * a, 0.0],
            Exp => [v, 0.0],
            _ if self.is_unary() => [self.slope(a, v), 0.0],
            _ => self.other_slopes(a, b, v, b_varies),
        }
    }

    #[inline(never)]
    fn other_slopes(self, a: f64, b: f64, v: f64, b_varies: bool) -> [f64; 2] {
        let shares = |first: f64| [first, 1.0 - first];
        match self {
            Power => [falling_power(a, b, v, 1), if b_varies { times(v, a.ln()) } else { 0.0 }],
            Arctan2 => [b, -a].map(|top| top / a.hypot(b) / a.hypot(b)),
            Hypot if v > 0.0 => [a / v, b / v],
            Maximum => shares(0.5 + 0.5 * sign(a - b)),
            Minimum => shares(0.5 - 0.5 * sign(a - b)),
            Logaddexp => [expit(a - b), expit(b - a)],
            Xlogy => [b.ln(), times(a, 1.0 / b)],
            Gate => [0.0, f64::from(a != 0.0)],
            _ => [0.0; 2],
        }
    }

    #[inline(never)]
    fn slope(self, a: f64, v: f64) -> f64 {
        match self {
            Sqrt => 0.5 / v,
            Cbrt => 1.0 / (3.0 * v * v),
            Expm1 => a.exp(),
            Log => 1.0 / a,
            Log1p => 1.0 / (1.0 + a),
            Sin => a.cos(),
            Cos => -a.sin(),
            Tan => 1.0 + v * v,
            Arcsin => ((1.0 - a) * (1.0 + a)).sqrt().recip(),
            Arccos => -((1.0 - a) * (1.0 + a)).sqrt().recip(),
            Arctan => 1.0 / (1.0 + a * a),
            Sinh => a.cosh(),
            Cosh => a.sinh(),
            // Far out, 1 - v² would cancel to nothing.
            Tanh if v.abs() > 0.99 => a.cosh().powi(-2),
            Tanh => 1.0 - v * v,
            Arcsinh => a.hypot(1.0).recip(),
            Arccosh => ((a - 1.0) * (a + 1.0)).sqrt().recip(),
            Arctanh => ((1.0 - a) * (1.0 + a)).recip(),
            Absolute => sign(a),
            Erf => FRAC_2_SQRT_PI * (-a * a).exp(),
            Erfc => -FRAC_2_SQRT_PI * (-a * a).exp(),
            Erfcx => 2.0 * a * v - FRAC_2_SQRT_PI,
            Expit => v * expit(-a),
            LogNdtr => mills(a),
            Ndtri => normal_density(v).recip(),
            Gamma => v * polygamma(0, a),
            Gammaln => polygamma(0, a),
            Psi => polygamma(1, a),
            J0 => -libm::j1(a),
            J1 => 0.5 * (libm::j0(a) - libm::jn(2, a)),
            _ => 0.0,
        }
    }

    /// By `a` twice, by `a` and `b`, and by `b` twice. `s` is the slope by `a`, if that varies.
    #[inline(always)]
    pub(crate) fn bends(self, a: f64, b: f64, v: f64, s: f64) -> [f64; 3] {
        match self {
            Multiply => [0.0, 1.0, 0.0],
            Divide => [0.0, -1.0 / (b * b), 2.0 * v / (b * b)],
            Square => [2.0, 0.0, 0.0],
            Exp => [v, 0.0, 0.0],
            _ if self.is_unary() => [self.bend(a, v, s), 0.0, 0.0],
            _ => self.other_bends(a, b, v),
        }
    }

    #[inline(never)]
    fn other_bends(self, a: f64, b: f64, v: f64) -> [f64; 3] {
        match self {
            Power => {
                let log = a.ln();
                let mixed = times(a.powf(b - 1.0), 1.0 + b * log);
                [falling_power(a, b, v, 2), mixed, times(v, log * log)]
            }
            Arctan2 => {
                let r = a.hypot(b);
                let (sin, cos) = (a / r, b / r);
                [-2.0 * sin * cos, sin * sin - cos * cos, 2.0 * sin * cos].map(|top| top / r / r)
            }
            Hypot => [(b / v).powi(2) / v, -(a / v) * (b / v) / v, (a / v).powi(2) / v],
            Logaddexp => [1.0, -1.0, 1.0].map(|sign| sign * expit(a - b) * expit(b - a)),
            Xlogy => [0.0, 1.0 / b, times(a, -1.0 / (b * b))],
            _ => [0.0; 3],
        }
    }

    #[inline(never)]
    fn bend(self, a: f64, v: f64, s: f64) -> f64 {
        match self {
            Sqrt => -0.5 * s / a,
            Cbrt => -2.0 / 3.0 * s / a,
            Expm1 => s,
            Log | Log1p => -s * s,
            Sin | Cos => -v,
            Tan => 2.0 * v * s,
            Arcsin | Arccos => a * s * s * s,
            Arctan => -2.0 * a * s * s,
            Sinh | Cosh => v,
            Tanh => -2.0 * v * s,
            Arcsinh | Arccosh => -a * s * s * s,
            Arctanh => 2.0 * a * s * s,
            Erf | Erfc => -2.0 * a * s,
            Erfcx => 2.0 * (v + a * s),
            Expit => s * (1.0 - 2.0 * v),
            LogNdtr => -s * (a + s),
            Ndtri => v * s * s,
            Gamma => s * polygamma(0, a) + v * polygamma(1, a),
            Gammaln => polygamma(1, a),
            Psi => polygamma(2, a),
            J0 => 0.5 * (libm::jn(2, a) - v),
            J1 => 0.25 * (libm::jn(3, a) - 3.0 * v),
            _ => 0.0,
        }
    }
}

/// A product in which zero beats infinity and NaN: what has no weight plays no part.
#[inline(always)]
pub(crate) fn times(a: f64, b: f64) -> f64 {
    let product = a * b;
    if product.is_nan() && (a == 0.0 || b == 0.0) { 0.0 } else { product }
}

fn sign(a: f64) -> f64 {
    if a == 0.0 { 0.0 } else { a.signum() }
}

/// The derivative of this `order` of `v = a^b` by `a`.
fn falling_power(a: f64, b: f64, v: f64, order: i32) -> f64 {
    let (factor, divisor) = if order == 1 { (b, a) } else { (b * (b - 1.0), a * a) };
    let is_safe = v.is_normal() && divisor.is_normal();
    times(factor, if is_safe { v / divisor } else { a.powf(b - f64::from(order)) })
}
