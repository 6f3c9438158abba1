"""Problems that are large enough to take paths of their own."""

import numpy as np
import pytest
import scipy.optimize
import superlin

TIGHT = dict.fromkeys(("ftol", "xtol", "gtol"), 1e-14)


def decay(t, a, tau, c):
    return a * np.exp(-t / tau) + c


def long_curve(size=70_001):
    t = np.linspace(0, 10, size)
    return t, np.random.default_rng(0).normal(decay(t, 5, 2, 1), 0.3)


@pytest.mark.parametrize("start", [[3, 1, 0.5], None])
@pytest.mark.parametrize("has_gaps", [False, True])
def test_a_long_fit_agrees_with_scipy_on_any_number_of_threads(start, has_gaps):
    t, y = long_curve()
    sigma, known = 1 + t / 5, ~(has_gaps & (np.arange(t.size) % 7 == 0))
    one, three = (
        superlin.curve_fit(
            decay, t, np.where(known, y, np.nan)[None], start, sigma, nan_policy="omit", threads=k
        )
        for k in (1, 3)
    )
    popt, pcov = scipy.optimize.curve_fit(
        decay, t[known], y[known], [3, 1, 1], sigma[known], **TIGHT
    )
    assert one.popt[0] == pytest.approx(popt, rel=1e-6) and one.dof == known.sum() - 3
    assert one.pcov[0] == pytest.approx(pcov, rel=1e-4)
    assert (one.popt == three.popt).all()


def test_a_long_fit_that_is_ill_conditioned():
    t, y = long_curve(20_000)
    result = superlin.curve_fit("a + b*x", t + 1.7e9, y, [0, 0])
    (slope, _), covariance = np.polyfit(t, y, 1, cov=True)
    assert result.success and result.popt[1] == pytest.approx(slope, rel=1e-5)
    assert result.perr[1] == pytest.approx(covariance[0, 0] ** 0.5, rel=1e-4)


def test_a_long_fit_under_a_constraint():
    t, y = long_curve(20_000)
    result = superlin.curve_fit(decay, t, y, [3, 1, 1], constraints="a + c == 5.9")
    popt, _ = scipy.optimize.curve_fit(lambda t, a, tau: decay(t, a, tau, 5.9 - a), t, y, **TIGHT)
    assert result.success and result.popt[:2] == pytest.approx(popt, rel=1e-6)


@pytest.mark.parametrize("least", [-np.inf, -0.1])
def test_a_regression_agrees_with_scipy(least):
    random = np.random.default_rng(0)
    x, counts = random.normal(0, 0.2, (150, 70)), random.poisson(3, 150)

    def cost(w, offset):
        return np.sum(np.exp((x @ w + 1) / 2) - counts * (x @ w) + offset) + w[0] ** 2 * w[1] ** 2

    result = superlin.minimize(cost, np.zeros(70), constants=2.0, bounds=(least, None))
    wanted = scipy.optimize.minimize(
        cost, result.x * 0.9, (2.0,), "L-BFGS-B", "3-point", bounds=[(least, None)] * 70, tol=1e-15
    )
    assert result.success and result.fun == pytest.approx(wanted.fun, rel=1e-11)
    assert result.x == pytest.approx(wanted.x, abs=1e-4)


def test_linear_least_squares_takes_few_steps_so_its_hessian_is_right():
    random = np.random.default_rng(1)
    a, b = random.normal(size=(200, 80)) * np.geomspace(1, 100, 80), random.normal(size=200)
    result = superlin.minimize(lambda w: np.sum((a @ w - b) ** 2) + w @ w, np.ones(80))
    assert result.x == pytest.approx(np.linalg.solve(a.T @ a + np.eye(80), a.T @ b), abs=1e-11)
    assert result.success and result.nit < 12


@pytest.mark.parametrize("n", [60, 5000])
def test_variables_in_any_order_keep_their_starts_bounds_and_results(n):
    random = np.random.default_rng(2)
    chain, goal = 1 + random.permutation(n - 1), random.normal(size=n)
    lower = np.where(random.random(n) < 0.3, 0, -np.inf)

    def residuals(x):
        return np.concatenate([x[chain[1:]] - x[chain[:-1]], x[1:] - x[0], x - goal])

    result = superlin.minimize(
        lambda x: np.sum(residuals(x) ** 2), np.ones(n), bounds=[(low, None) for low in lower]
    )
    gaps = np.split(residuals(result.x), [n - 2, 2 * n - 3])
    slopes = gaps[2] + np.append(-gaps[1].sum(), gaps[1])
    slopes += np.bincount(chain[1:], gaps[0], n) - np.bincount(chain[:-1], gaps[0], n)
    assert result.success and (result.x >= lower).all() and (result.all_x[0] == result.x).all()
    assert np.where(result.x > lower, slopes, np.minimum(slopes, 0)) == pytest.approx(0, abs=1e-7)
