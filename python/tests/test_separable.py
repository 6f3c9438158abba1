"""Curves that are linear in their own parameters, against SciPy on the stacked problem."""

import warnings

import numpy as np
import pytest
import superlin
from scipy import optimize

T = np.arange(45) * 0.2
RESPONSE = np.exp(-((T - 1) ** 2) * 8)
CURVES = 7


def plain(t, a, b, fast, slow, c):
    return a * np.exp(-t / fast) + b * np.exp(-t / slow) / slow + c + np.sin(t / slow)


def convolved(t, a, b, fast, slow, c):
    return np.convolve(RESPONSE, a * np.exp(-t / fast) - b * np.exp(-t / slow))[: len(t)] + c


def stacked(f, t, y, sigma, lower):
    def rows(p):
        return np.c_[p[3:].reshape(CURVES, 2), np.tile(p[:3], (CURVES, 1))]

    def residuals(p):
        gaps = ([f(own, *row) for own, row in zip(t, rows(p), strict=True)] - y) / sigma
        return gaps[~np.isnan(y)]

    bounds = np.r_[[-np.inf] * 3, np.tile([lower, -np.inf], CURVES)], np.inf
    start = np.r_[0.5, 3, 1, np.tile([9, 5], CURVES)]
    found = optimize.least_squares(
        residuals, start, "3-point", bounds, ftol=1e-15, xtol=1e-15, gtol=1e-15
    )
    variance = 2 * found.cost / (len(found.fun) - len(start))
    errors = np.sqrt(variance * np.diag(np.linalg.inv(found.jac.T @ found.jac)))
    return rows(found.x), rows(errors), 2 * found.cost


@pytest.mark.parametrize("f", [plain, convolved])
@pytest.mark.parametrize(
    "odd", ["", "gap", "bound", "sigma", "own sigma", "float32", "no start", "axis"]
)
def test_estimates_and_errors(f, odd):
    random = np.random.default_rng(3)
    t, sigma = np.tile(T, (CURVES, 1)), np.ones((CURVES, len(T)))
    t[0] *= 1.1 if odd == "axis" else 1
    heights = random.uniform(5, 10, (CURVES, 2))
    heights[2, 0] = -1 if odd == "bound" else heights[2, 0]
    y = random.normal([f(own, *h, 0.6, 2.5, 1) for own, h in zip(t, heights, strict=True)], 0.05)
    y = y.astype(np.float32 if odd == "float32" else float)
    y[1, 7] = np.nan if odd == "gap" else y[1, 7]
    sigma *= 1 + T if "sigma" in odd else 1
    sigma[4] *= 3 if odd == "own sigma" else 1
    lower = 0 if odd == "bound" else -np.inf
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "dropped")
        ours = superlin.curve_fit(
            f,
            t if odd == "axis" else T,
            y,
            {"fast": 0.5, "slow": 3} if odd == "no start" else [9, 5, 0.5, 3, 1],
            sigma,
            bounds={"a": (lower, None)},
            shared=["fast", "slow", "c"],
        )
    popt, perr, rss = stacked(f, t, y, sigma, lower)
    assert ours.success.all()
    assert ours.rss.sum() == pytest.approx(rss, rel=1e-9)
    assert np.max(np.abs(ours.popt - popt) / perr) < 1e-3
    np.testing.assert_allclose(ours.perr, perr, rtol=1e-4)


def test_exact_data_are_met_to_rounding():
    heights = np.random.default_rng(0).uniform(5, 10, (CURVES, 2))
    y = np.array([plain(T, *h, 0.6, 2.5, 1) for h in heights])
    ours = superlin.curve_fit(plain, T, y, [9, 5, 0.5, 3, 1], shared=["fast", "slow", "c"])
    assert ours.success.all()
    np.testing.assert_allclose(ours.popt[:, :2], heights, rtol=1e-10)


def test_a_shared_factor_of_every_height_is_undetermined():
    y = np.random.default_rng(0).normal(np.outer([1, 2, 3], np.exp(-T)), 0.01)
    start = {"g": 1, "a": 1, "tau": 2}
    ours = superlin.curve_fit("g*a*exp(-x/tau)", T, y, start, shared=["g", "tau"])
    assert ours.statuses == {"singular": 3}
    assert np.isnan(ours.perr[:, :2]).all() and np.allclose(ours.popt[:, 2], 1, atol=0.02)


@pytest.mark.parametrize("seed", [2, 9, 17])
def test_a_component_too_many_keeps_its_estimates(seed):
    def two(t, a, b, c, u, v):
        return a * np.exp(-t / u) + b * np.exp(-t / v) + c

    t, random = np.linspace(0, 20, 60), np.random.default_rng(seed)
    y = two(t, *random.uniform(0.2, 1, (8, 3)).T[..., None], 3, 3) + random.normal(
        0, 0.005, (8, 60)
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        found = superlin.curve_fit(two, t, y, [1, 1, 0, 1, 5], shared=["u", "v"])
    one = np.linalg.lstsq(np.c_[np.exp(-t / 3), np.ones(60)], y.T)[1].sum()
    assert 0.9 * one < found.global_fit.rss <= one
    own = np.sum((two(t, *found.popt.T[..., None]) - y) ** 2, axis=1)
    np.testing.assert_allclose(found.rss, own, rtol=0.05)
