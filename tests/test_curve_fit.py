"""`curve_fit` and robust losses, beside SciPy's and in seeded Monte Carlo runs."""

import pickle
import subprocess
import sys

import numpy as np
import pytest
from pytest import approx
from revsqp import LinearConstraint, curve_fit, least_squares
from revsqp._fit.quantiles import two_sided
from revsqp._fit.report import with_error
from scipy import optimize, stats
from scipy.optimize.tests import test_minpack

T, TRUTH = np.linspace(0, 4, 25), np.array([2.0, 0.7])
NOISE = np.random.default_rng(0).normal(0, 0.05, 25)
LOSSES = ["soft_l1", "huber", "cauchy", "arctan"]


def decay(t, height, rate):
    return height * np.exp(-rate * t)


def slopes(t, height, rate):
    return np.column_stack((np.exp(-rate * t), -t * decay(t, height, rate)))


Y = decay(T, *TRUTH) + NOISE


class TestScipysOwn(test_minpack.TestCurveFit):
    @pytest.fixture(autouse=True)
    def _in_its_place(self, monkeypatch):
        monkeypatch.setattr(test_minpack, "curve_fit", curve_fit)
        monkeypatch.setattr(optimize, "curve_fit", curve_fit)


def test_it_needs_no_scipy():
    code = (
        "import sys, revsqp; sys.modules['scipy'] = None;"
        "fit = revsqp.curve_fit(lambda x, a: a * x, [1, 2, 3], [2, 4, 7]);"
        "fit.intervals(), fit.band(), print(fit)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).startswith("a = 2.21")


def test_too_few_values_raise():
    with pytest.raises(RuntimeError, match="Optimal parameters not found"):
        curve_fit(decay, T, Y, maxfev=3)


@pytest.mark.parametrize("hidden", ["x", "y", "sigma"])
def test_what_a_mask_hides_is_left_out(hidden):
    data, is_bad = {"x": T, "y": Y, "sigma": 1 + T}, np.arange(25) % 6 == 2
    expected = curve_fit(decay, T[~is_bad], Y[~is_bad], sigma=1 + T[~is_bad])
    data[hidden] = np.ma.array(np.where(is_bad, -999, data[hidden]), mask=is_bad)
    popt, pcov = curve_fit(decay, data["x"], data["y"], sigma=data["sigma"])
    assert (popt, pcov) == (approx(expected[0]), approx(expected[1]))


@pytest.mark.parametrize(
    "jac", [None, lambda w, r, c: np.column_stack((w**0, -1 / (1j * w * c**2)))]
)
def test_complex_data_is_its_two_parts(jac):
    def impedance(w, r, c):
        return r + 1 / (1j * w * c)

    w, z = 1 + T, impedance(1 + T, 3, 0.5) + NOISE + 1j * NOISE[::-1]
    fit = curve_fit(impedance, w, z, sigma=w, jac=jac)
    expected = optimize.curve_fit(
        lambda w, *p: impedance(w, *p).view(float), w, z.view(float), [1, 1], w.repeat(2)
    )
    assert (fit[0], fit[1]) == (
        approx(expected[0], rel=1e-6),
        approx(expected[1], rel=1e-4, abs=1e-10),
    )
    lower, upper = fit.band()
    assert (lower.imag < upper.imag).all()


def spot(xy, height, x, y):
    return height * np.exp(-((xy[0] - x) ** 2) - (xy[1] - y) ** 2)


GRID = np.meshgrid(np.linspace(0, 2, 5), np.linspace(0, 2, 5))
IMAGE = np.ma.masked_greater(spot(GRID, 2, 1.2, 0.8) + NOISE.reshape(5, 5), 1.6)


def test_an_image_with_saturated_pixels():
    is_kept = ~IMAGE.mask
    expected = optimize.curve_fit(spot, np.array(GRID)[:, is_kept], IMAGE.compressed())
    fit = curve_fit(spot, GRID, IMAGE, sigma=np.ones((5, 5)))
    assert (fit[0], fit[1]) == (approx(expected[0], rel=1e-5), approx(expected[1], rel=1e-3))
    assert fit.band()[0].shape == (5, 5)


def test_intervals_keep_to_constraints():
    fit = curve_fit(
        lambda t, a, b, c: a + b * t + c,
        T,
        Y,
        bounds=([-9, -9, 1], [9, 9, 1]),
        constraints=LinearConstraint([1, 1, 0], 0, 0),
    )
    slope, variance = optimize.curve_fit(lambda t, b: b * (t - 1) + 1, T, Y)
    half = stats.t.ppf(0.975, 24) * np.sqrt(variance[0, 0]) * np.array([-1, 1])
    assert fit.intervals() == approx(np.array([half - slope, half + slope, [1, 1]]), rel=1e-5)


def test_at_a_bound_the_error_is_zero_but_the_interval_is_not():
    """The mean of -1 and 0, with sigma 1: chi-square rises by 2 m (m + 1) from zero."""
    fit = curve_fit(
        lambda x, m: m + 0 * x, [0, 1], [-1, 0], sigma=1, absolute_sigma=True, bounds=(0, 9)
    )
    assert fit[1] == 0
    assert fit.intervals()[0] == approx([0, (np.sqrt(1 + 2 * stats.chi2.ppf(0.95, 1)) - 1) / 2])
    assert "(at a bound)" in str(fit)


def test_an_interval_follows_a_change_of_parameter():
    plain, other = curve_fit(decay, T, Y), curve_fit(lambda t, h, life: decay(t, h, 1 / life), T, Y)
    assert 1 / other.intervals()[1, ::-1] == approx(plain.intervals()[1], rel=1e-5)


def test_an_interval_that_the_data_does_not_close():
    with pytest.warns(optimize.OptimizeWarning, match="does not determine b"):
        fit = curve_fit(lambda t, a, b: a * t, T, T + NOISE)
    assert fit.intervals()[1].tolist() == [-np.inf, np.inf]
    assert np.isfinite([fit.intervals()[0], fit.band([1, 2])[0]]).all()


def test_95_percent_intervals_and_bands_cover():
    rng, covered = np.random.default_rng(1), []
    for _ in range(600):
        fit = curve_fit(decay, T[::2], decay(T[::2], *TRUTH) + rng.normal(0, 0.25, 13), TRUTH)
        lower, upper = np.vstack((fit.intervals(), np.ravel(fit.band([1.0])))).T
        truth = [*TRUTH, decay(1.0, *TRUTH)]
        covered.append((lower <= truth) & (truth <= upper))
    assert np.mean(covered, axis=0) == approx([0.95] * 3, abs=0.02)


@pytest.mark.parametrize("has_jacobian", [False, True])
@pytest.mark.parametrize("loss", [*LOSSES, lambda z: np.array([z / 2, z * 0 + 0.5, z * 0])])
def test_a_loss_is_scipys(loss, has_jacobian):
    y = Y + 2 * (np.arange(25) % 9 == 4)
    given = {"loss": loss, "f_scale": 0.1} | (
        {"jac": lambda p: slopes(T, *p)} if has_jacobian else {}
    )
    ours = least_squares(lambda p: decay(T, *p) - y, [1.9, 0.6], **given)
    theirs = optimize.least_squares(
        lambda p: decay(T, *p) - y, [1.9, 0.6], ftol=1e-14, xtol=1e-14, **given
    )
    assert (ours.x, ours.fun) == (approx(theirs.x, rel=1e-5), approx(theirs.cost))
    assert ours.residuals == approx(decay(T, *ours.x) - y)
    assert ours.residual_jacobian == approx(slopes(T, *ours.x), abs=1e-6)


@pytest.mark.parametrize("loss", LOSSES)
def test_robust_errors_are_the_spread_of_the_estimates(loss):
    rng, t, fits = np.random.default_rng(2), np.linspace(0, 4, 80), []
    for _ in range(400):
        noise = rng.normal(0, 0.05, 80) * np.where(rng.random(80) < 0.1, 30, 1)
        fits.append(curve_fit(decay, t, decay(t, *TRUTH) + noise, TRUTH, loss=loss, f_scale=0.1))
    values, errors = (
        np.array([fit.result[name] for fit in fits]) for name in ("x", "standard_errors")
    )
    assert np.sqrt((errors**2).mean(axis=0)) == approx(values.std(axis=0), rel=0.12)
    assert (abs(values - TRUTH) < 1.99 * errors).mean() == approx(0.95, abs=0.025)


@pytest.mark.parametrize("level", [0.1, 0.6827, 0.95, 0.99999])
@pytest.mark.parametrize("freedom", [1, 2, 3, 8, 39, 9999, 10**4, np.inf])
def test_students_t(level, freedom):
    assert two_sided(level, freedom) == approx(stats.t.ppf((1 + level) / 2, freedom), rel=1e-8)


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (2.01234, 0.0456, "2.012 +/- 0.046"),
        (-0.0001, 0.0996, "0.00 +/- 0.10"),
        (123456.0, 789.0, "123460 +/- 790"),
        (1.602e-19, 3.1e-22, "(1.6020 +/- 0.0031)e-19"),
        (1700000123.0, 45.0, "(1.700000123 +/- 0.000000045)e+09"),
    ],
)
def test_a_value_is_rounded_to_its_error(value, error, text):
    assert with_error(value, error) == text


def test_the_report():
    fit = curve_fit(
        lambda t, offset, slope: offset + slope * t, [10, 11, 12, 13], [1, 3, 2, 4], sigma=1
    )
    assert str(fit).splitlines() == [
        "offset = -6.7 +/- 4.9",
        " slope = 0.80 +/- 0.42",
        "chi-square = 1.8 with 2 degrees of freedom, or 0.9 each",
        "correlation of offset and slope = -0.9953",
    ]
    assert pickle.loads(pickle.dumps(fit))[0] == approx([-6.7, 0.8])


def test_the_picture():
    fit = curve_fit(decay, T, Y, sigma=0.05)
    top, bottom = fit.plot().axes
    assert {text.get_text() for text in top.get_legend().get_texts()} == {"data", "fit", "95% band"}
    assert bottom.lines[0].get_ydata() == approx(-fit.result.residuals)
    assert curve_fit(spot, GRID, IMAGE).plot().axes[1].get_xlabel() == "Observation"
