"""Shared fits whose minimum is on a kink or an edge, or that have awkward curves among them."""

import numpy as np
import pytest
import superlin
from scipy import optimize, stats

pytestmark = pytest.mark.filterwarnings("ignore")

T = np.linspace(0, 10, 41)


def lowest(cost, start):
    """Nelder and Mead's method needs restarts to settle on a kink."""
    for _ in range(5):
        options = {"xatol": 1e-10, "fatol": 1e-13, "maxiter": 4000}
        start = optimize.minimize(cost, start, method="Nelder-Mead", options=options).x
    return cost(start)


def projected(basis, y):
    return np.sum((y.T - basis @ np.linalg.lstsq(basis, y.T, rcond=None)[0]) ** 2)


def test_a_global_analysis_reaches_what_variable_projection_does_from_the_same_start():
    rng = np.random.default_rng(0)
    t = np.geomspace(0.02, 50, 80)
    y = rng.uniform(-1, 2, (60, 4)) @ np.exp(-t / np.c_[[0.1, 0.7, 3, 20]])
    y += rng.normal(0, 0.02, y.shape)

    def residuals(times):
        q = np.linalg.qr(np.exp(-t[:, None] / times))[0]
        return (y - y @ q @ q.T).ravel()

    want = optimize.least_squares(residuals, [0.2, 2, 10], x_scale="jac", xtol=1e-12, ftol=1e-14)
    formula = "a*exp(-x/p) + b*exp(-x/q) + c*exp(-x/r)"
    found = superlin.curve_fit(formula, t, y, [1, 0.2, 1, 2, 1, 10], shared=["p", "q", "r"])
    assert found.success.all() and found.rss.sum() == pytest.approx(2 * want.cost, rel=1e-9)
    assert found.evaluations < 80 * len(y)


@pytest.mark.parametrize("seed", range(4))
def test_a_kink_of_two_shared_parameters(seed):
    """A dip at one point draws the corner m + w onto it."""
    rng = np.random.default_rng(seed)

    def basis(m, w):
        return np.c_[np.ones(T.size), np.maximum(T - m - w, 0), np.exp(-T / w)]

    y = rng.uniform(1, 2, (6, 3)) @ basis(3, 2).T + rng.normal(0, 0.02, (6, T.size))
    y[:, 20] -= 0.3
    formula = "c + a*max(x - m - w, 0) + b*exp(-x/w)"
    start = {"c": 1, "a": 1, "b": 1, "m": 2.7, "w": 2.1}
    found = superlin.curve_fit(formula, T, y, start, shared=["m", "w"])
    assert found.success.all() and found.kink.all()
    assert found.rss.sum() == pytest.approx(lowest(lambda p: projected(basis(*p), y), [3, 2]))


@pytest.mark.parametrize("seed", range(3))
def test_a_shared_background_that_presses_a_mean_to_zero(seed):
    y = np.random.default_rng(seed).poisson(40 * np.exp(-(T**2) / 4), (5, T.size))
    found = superlin.curve_fit(
        "a*exp(-x/tau) + c", T, y, [40, 2, 1], shared=["tau", "c"], loss="poisson"
    )
    assert found.success.all()

    def means(p):
        return p[2:, None] * np.exp(-T / p[0]) + p[1]

    def cost(p):
        return -stats.poisson.logpmf(y, np.maximum(means(p), 1e-300)).sum()

    edge = {"type": "ineq", "fun": lambda p: means(p)[:, -1]}
    start = np.r_[1.5, 0, np.full(5, 45)]
    want = optimize.minimize(cost, start, method="SLSQP", constraints=edge, tol=1e-12)
    ours = np.r_[found.popt[0, 1:], found.popt[:, 0]]
    assert means(ours).min() >= 0 and cost(ours) < want.fun + 1e-3


@pytest.mark.parametrize("loss", ["linear", "poisson"])
@pytest.mark.parametrize("blank", [0, 7, np.nan])
def test_a_blank_curve_does_not_stop_the_others(blank, loss):
    y = np.random.default_rng(0).poisson(100 * np.exp(-((T - 5) ** 2) / 2) + 7, (8, T.size)) + 0.0
    y[3] = blank
    formula, start = "a*exp(-(x - m)^2/(2*w^2)) + c", [80, 4.5, 1.2, 5]
    found = superlin.curve_fit(formula, T, y, start, shared="w", loss=loss)
    others = superlin.curve_fit(formula, T, np.delete(y, 3, 0), start, shared="w", loss=loss)
    assert np.delete(found.success, 3).all()
    assert np.delete(found.popt, 3, 0) == pytest.approx(others.popt, rel=1e-5)


def test_a_shared_log_density_may_be_large():
    """Poisson's, without its constant."""
    k = np.random.default_rng(0).poisson(np.c_[[300, 600, 900]] * np.exp(-T / 8))
    found = superlin.curve_fit(
        "m = a*exp(-x/tau); y ~ logpdf(y*log(m) - m)", T, k, [1, 5], shared="tau"
    )
    want = superlin.curve_fit("a*exp(-x/tau)", T, k, [500, 5], shared="tau", loss="poisson")
    assert found.success.all() and np.abs((found.popt - want.popt) / want.perr).max() < 0.01


def test_flat_curves_in_a_screen_do_not_stall_the_shared_slope():
    rng, dose = np.random.default_rng(0), np.linspace(-10, -5, 9)
    depth = np.where(np.arange(120) % 2, rng.uniform(0.6, 1, 120), 0)[:, None]
    y = 1 - depth / (1 + 10 ** (rng.uniform(-8.5, -6.5, (120, 1)) - dose))
    y += rng.normal(0, 0.04, y.shape)
    formula = "low + (top - low)/(1 + 10^(h*(x - m)))"
    found = superlin.curve_fit(formula, dose, y, [0.1, 1, 1.5, -7], shared=["top", "h"])
    assert found.success[1::2].all() and np.abs(found.popt[1, 1:3] - 1).max() < 0.15
    assert found.evaluations < 3000 * len(y)
