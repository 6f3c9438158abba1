"""Error bars where they are easily wrong, against closed forms and the scatter of repeats."""

import pickle

import numpy as np
import pytest
import superlin
from scipy import optimize, stats

T = np.linspace(0, 10, 60)


def decay(t, a, k):
    return a * np.exp(-k * t)


@pytest.mark.parametrize("loss", ["huber", "soft_l1", "cauchy", "arctan"])
@pytest.mark.parametrize("outliers", [0, 0.1])
@pytest.mark.parametrize("absolute", [False, True])
def test_robust_intervals_cover_the_truth(loss, outliers, absolute):
    rng, truth = np.random.default_rng(0), np.array([5, 0.4])
    y = rng.normal(decay(T, *truth), 0.05, (3000, T.size))
    y += (
        (rng.random(y.shape) < outliers) * rng.choice([-1, 1], y.shape) * rng.uniform(1, 3, y.shape)
    )
    for kind in ("wald", "profile"):
        result = superlin.curve_fit(
            decay, T, y, truth, 0.05, absolute, loss=loss, f_scale=2, intervals=kind
        )
        low, high = np.moveaxis(result.intervals, -1, 0)
        assert ((low < truth) & (truth < high)).mean(0) == pytest.approx(0.95, abs=0.02)


@pytest.mark.parametrize("absolute", [False, True])
def test_huber_with_no_point_discounted_is_least_squares(absolute):
    y, sigma = np.random.default_rng(0).normal(decay(T, 5, 0.4), 0.05), np.full(T.size, 0.1)
    result = superlin.curve_fit(decay, T, y, [4, 1], sigma, absolute, loss="huber", f_scale=50)
    wanted = optimize.curve_fit(decay, T, y, [4, 1], sigma, absolute)[1]
    np.testing.assert_allclose(result.pcov, wanted, 1e-4)


def test_a_band_on_unix_time_survives_pickling(device):
    x = 1.7e9 + T
    y = np.random.default_rng(0).normal(T, 0.1, (3, T.size))
    result = superlin.curve_fit("a + b*x", x, y, [0, 0], device=device)
    band = pickle.loads(pickle.dumps(result)).band([1.7e9 + 5])
    wanted = stats.t.ppf(0.975, 58) * np.sqrt(result.rss / 58 / 60)
    np.testing.assert_allclose((band.confidence_high - band.fit)[:, 0], wanted, 1e-4)


def test_single_precision_on_a_bound_has_the_errors_of_double(device):
    y = np.random.default_rng(0).normal(3 * np.exp(-T / 90) + 0.9, 1e-3, (8, T.size))
    options = {"bounds": ({"c": 1}, None), "device": device}
    single = superlin.curve_fit("a*exp(-x/b) + c", T, y, [3, 80, 1], precision="single", **options)
    for (a, b, _), rss, errors in zip(single.popt, single.rss, single.perr, strict=True):
        jacobian = np.c_[np.exp(-T / b), a * T / b**2 * np.exp(-T / b), np.ones(T.size)]
        wanted = np.linalg.norm(np.linalg.pinv(jacobian), axis=1) * np.sqrt(rss / 57)
        np.testing.assert_allclose(errors, wanted, 0.01)


def test_a_poisson_background_of_0_has_an_error_that_empty_bins_can_support(device):
    x = np.arange(60.0)
    counts = np.random.default_rng(0).poisson(50 * np.exp(-(((x - 30) / 3) ** 2)), (20, 60))
    formula, start = "a*exp(-((x - m)/s)^2) + b", [40, 29, 4, 1]
    for bounds in (None, (0, np.inf)):
        result = superlin.curve_fit(
            formula, x, counts, start, loss="poisson", bounds=bounds, device=device
        )
        empty = result.popt[:, 3] < 1e-6
        assert result.success.all() and empty.sum() > 10
        # With no count in about 48 bins, the likelihood of b is exp(-48 b).
        np.testing.assert_allclose(result.perr[empty, 3], 1 / 48, 0.5)


def test_a_profile_follows_a_prefactor_over_many_decades():
    kelvin = np.linspace(300, 304, 5)
    y = 1e12 * np.exp(-9000 / kelvin) * [1.1, 0.85, 1.12, 0.9, 1.05]
    result = superlin.curve_fit("A*exp(-E/x)", kelvin, y, [1e12, 9000], intervals="profile")
    limit = result.rss * (1 + stats.t.ppf(0.975, 3) ** 2 / 3)

    def excess(log_a):
        def rss(u):
            return np.sum((np.exp(log_a - (log_a - u) * 302 / kelvin) - y) ** 2)

        return optimize.minimize_scalar(rss, bounds=(-4, 0), options={"xatol": 1e-10}).fun - limit

    estimate = np.log(result.popt[0])
    wanted = [optimize.brentq(excess, estimate, estimate + side) for side in (-200, 200)]
    assert np.ptp(wanted) > 40
    np.testing.assert_allclose(np.log(result.intervals[0]), wanted, atol=0.02)


def test_a_side_is_infinite_only_where_it_is_open():
    x = np.linspace(1, 5, 8)
    y = 2 * x * (1 - x / 100) + np.array([1, -1, 1, -1, -1, 1, -1, 1]) * 0.2
    result = superlin.curve_fit("v*x/(k + x)", x, y, [200, 100], intervals="profile")
    assert np.isfinite(result.intervals[:, 0]).all() and np.isposinf(result.intervals[:, 1]).all()


def test_the_log_likelihood_has_every_constant():
    rng, sigma = np.random.default_rng(0), np.linspace(1e-3, 3e-3, T.size)
    counts = rng.poisson(decay(T, 20, 0.5), (3, T.size))
    result = superlin.curve_fit(decay, T, counts, [9, 1], loss="poisson", statistics=True)
    wanted = stats.poisson.logpmf(counts, decay(T, *result.popt.T[..., None])).sum(1)
    np.testing.assert_allclose(result.log_likelihood, wanted)
    np.testing.assert_allclose(result.bic, 2 * np.log(T.size) - 2 * wanted)

    y = rng.normal(decay(T, 0.1, 0.5), 2 * sigma, (3, T.size))
    for absolute in (True, False):
        result = superlin.curve_fit(
            decay, T, y, [1, 1], sigma, absolute, shared="k", statistics=True
        )
        scale = sigma * (1 if absolute else np.sqrt(result.global_fit.rss / y.size))
        wanted = stats.norm.logpdf(y, decay(T, *result.popt.T[..., None]), scale).sum(1)
        np.testing.assert_allclose(result.log_likelihood, wanted)
