"""What a long batch works out once must leave each fit with the bits that it has alone."""

import numpy as np
import pytest
import superlin
from scipy import optimize

V, U = np.divmod(np.arange(49.0), 7)


def round_spot(x, a, u, v, s, b):
    return a * np.exp(-((x[0] - u) ** 2 + (x[1] - v) ** 2) / (2 * s**2)) + b


@pytest.mark.filterwarnings("ignore:dropped")
@pytest.mark.parametrize("precision", ["double", "single"])
def test_spots_on_a_grid(precision):
    formula, start = "a*exp(-((u - u0)^2 + (v - v0)^2)/(2*s^2)) + b", [90, 2.6, 3.3, 1, 4]
    y = np.random.default_rng(0).normal(round_spot((U, V), 100, 3, 3, 1.2, 5), 1, (600, 49))
    y[500, 3] = np.nan
    batch = superlin.curve_fit(formula, {"u": U, "v": V}, y, start, precision=precision, threads=1)
    for k in (0, 499, 500, 599):
        alone = superlin.curve_fit(formula, {"u": U, "v": V}, y[k], start, precision=precision)
        np.testing.assert_array_equal(alone.pcov, batch.pcov[k])
    popt, pcov = optimize.curve_fit(round_spot, (U, V), y[599], start, xtol=1e-12)
    assert np.max(np.abs(batch.popt[599] - popt) / batch.perr[599]) < 0.01
    np.testing.assert_allclose(batch.perr[599], np.sqrt(np.diag(pcov)), rtol=1e-3)


def test_exponents_of_both_signs_stay_together():
    u = np.linspace(30, 31, 40)
    v = u + 0.02 * np.sin(9 * u)
    y = np.tile(2 * np.exp(u**2 - v**2), (300, 1))
    found = superlin.curve_fit("a*exp(k*(u^2 - v^2))", {"u": u, "v": v}, y, [1, 0.9], threads=1)
    np.testing.assert_allclose(found.popt, np.tile([2, 1], (300, 1)), rtol=1e-9)


@pytest.mark.parametrize("steps", [[0.05] * 60, [0.02] * 30 + [0.1] * 20 + [0.5] * 10])
def test_expconv_on_a_schedule_of_frames(steps):
    t = np.r_[0, np.cumsum(steps)]
    # Of the input 1 + t, which is linear between any frames.
    clean = 0.3 * ((1 + t) / 0.8 - 1 / 0.8**2 - (1 / 0.8 - 1 / 0.8**2) * np.exp(-0.8 * t))
    y = np.random.default_rng(0).normal(clean, 0.01, (500, len(t)))
    y[499] = clean
    formula, x = "K*expconv(blood, k)", {"t": t, "blood": 1 + t}
    batch = superlin.curve_fit(formula, x, y, [0.2, 0.5], threads=1)
    np.testing.assert_allclose(batch.popt[499], [0.3, 0.8], rtol=1e-9)
    np.testing.assert_array_equal(
        superlin.curve_fit(formula, x, y[498], [0.2, 0.5]).popt, batch.popt[498]
    )
