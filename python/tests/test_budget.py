"""No curve may cost far more than a clean one, and a slide toward an asymptote has an answer."""

import _thread
import sys

import numpy as np
import pytest
import superlin
from scipy import optimize, stats

pytestmark = pytest.mark.filterwarnings("ignore")

T = np.linspace(0.2, 10, 40)
IRF = stats.norm.pdf(T, 1.5, 0.3) / 4
HILL = "low + (top - low)/(1 + (x/half)^h)"
# Each model has its x, its true parameters and its clean curve.
MODELS = {
    "a*exp(-x/tau) + c": (T, [200, 2, 10], 200 * np.exp(-T / 2) + 10),
    "a*exp(-x/fast) + b*exp(-x/slow)": (
        T,
        [300, 0.5, 100, 4],
        300 * np.exp(-T / 0.5) + 100 * np.exp(-T / 4),
    ),
    "a*exp(-(x - m)^2/(2*w^2)) + c": (T, [200, 5, 1, 10], 200 * np.exp(-((T - 5) ** 2) / 2) + 10),
    HILL: (T, [10, 200, 3, 2], 10 + 190 / (1 + (T / 3) ** 2)),
    "c + a*max(x - m, 0)": (T, [10, 30, 4.1], 10 + 30 * np.maximum(T - 4.1, 0)),
    "conv(irf, a*exp(-t/tau)) + c": (
        {"t": T, "irf": IRF},
        [200, 2, 10],
        np.convolve(IRF, 200 * np.exp(-(T - T[0]) / 2))[: T.size] + 10,
    ),
}


def awkward_curves(clean, rng):
    noisy = rng.poisson(clean).astype(float)
    yield "empty", np.zeros(T.size)
    yield "constant", np.full(T.size, 255.0)
    yield "saturated", np.minimum(noisy, np.median(noisy))
    for _ in range(3):
        yield "flat", rng.poisson(20, T.size).astype(float)
        yield "one count", np.eye(T.size)[rng.integers(T.size)]
        yield "outliers", np.where(rng.random(T.size) < 0.2, 4000, noisy)


@pytest.mark.parametrize("has_start", [True, False])
@pytest.mark.parametrize("loss", ["linear", "poisson", "cauchy"])
@pytest.mark.parametrize("formula", MODELS)
def test_no_curve_takes_300_times_the_evaluations_of_a_clean_one(formula, loss, has_start):
    x, truth, clean = MODELS[formula]
    rng = np.random.default_rng(0)
    start = 1.2 * np.array(truth) if has_start else None
    scale = {"f_scale": 20} if loss == "cauchy" else {}

    def fit(y):
        return superlin.curve_fit(formula, x, y, start, loss=loss, **scale)

    usual = fit(rng.poisson(clean).astype(float))
    assert usual.status == "converged" and usual.evaluations >= 3
    for kind, y in awkward_curves(clean, rng):
        assert fit(y).evaluations <= 300 * usual.evaluations, kind


@pytest.mark.parametrize("start", [None, [0, 1, 5, 1]])
def test_a_curve_with_no_plateau_ends_at_its_asymptote(start):
    """Its limit is a power law, whose own fit gives the rss and the errors that remain."""
    x = np.linspace(1, 10, 15)
    y = 1 - 0.002 * x**2.5 - 1e-7 * x**6 + np.random.default_rng(1).normal(0, 0.01, x.size)

    def power_law(x, top, a, h):
        return top - a * x**h

    limit = optimize.curve_fit(power_law, x, y, [1, 0.002, 2.5])[0]
    rss = np.sum((power_law(x, *limit) - y) ** 2)
    found = superlin.curve_fit(HILL, x, y, start)
    assert found.status == "singular"
    assert abs(found.rss / rss - 1) * found.dof / 2 < 2e-3
    errors = dict(zip(found.names, found.perr, strict=True))
    assert np.isnan([errors["low"], errors["half"]]).all() and errors["top"] < 0.02
    assert found.popt[[1, 3]] == pytest.approx(limit[[0, 2]], rel=0.01)


def test_a_long_valley_with_an_end_converges():
    """The minimum is finite, but far from the start along a curved valley."""
    x = np.linspace(50, 125, 16)
    truth = [0.0056, 6181, 345]
    y = truth[0] * np.exp(truth[1] / (x + truth[2])) + np.random.default_rng(0).normal(0, 2, 16)
    found = superlin.curve_fit("a*exp(b/(x + c))", x, y, [2, 400_000, 25_000])
    want = optimize.curve_fit(lambda x, a, b, c: a * np.exp(b / (x + c)), x, y, truth)[0]
    assert found.status == "converged" and found.popt == pytest.approx(want, rel=1e-5)


def test_a_log_linear_model_of_several_predictors_is_guessed_at_once():
    rng = np.random.default_rng(0)
    x = {"b": rng.uniform(0, 3000, 60), "u": rng.uniform(-1, 1, 60), "v": rng.uniform(-1, 1, 60)}
    rates = 1e-3 * x["u"] ** 2 + 4e-4 * x["v"] ** 2 - 2e-4 * x["u"] * x["v"]
    y = 500 * np.exp(-x["b"] * rates) + rng.normal(0, 60, (50, 60))
    formula = "s*exp(-b*(p*u^2 + q*v^2 + r*u*v))"
    found = superlin.curve_fit(formula, x, y)
    started = superlin.curve_fit(formula, x, y, [500, 1e-3, 4e-4, -2e-4])
    assert found.rss == pytest.approx(started.rss, rel=1e-9)
    assert found.evaluations < 100 * len(y)


@pytest.mark.parametrize("intervals", ["wald", "profile"])
def test_a_fixed_parameter_is_a_number_in_the_formula(intervals):
    y = np.random.default_rng(0).normal(MODELS["a*exp(-x/tau) + c"][2], 2, (3, T.size))
    y[1] = np.nan
    options = {"intervals": intervals, "statistics": True}
    fixed = superlin.curve_fit("c + a*exp(-x/tau)", T, y, fixed={"c": 10}, **options)
    plain = superlin.curve_fit("10 + a*exp(-x/tau)", T, y, **options)
    assert fixed.evaluations == plain.evaluations
    np.testing.assert_array_equal(fixed.popt, np.c_[[10, np.nan, 10], plain.popt])
    np.testing.assert_array_equal(fixed.perr, np.c_[[0, np.nan, 0], plain.perr])
    np.testing.assert_array_equal(fixed.pcov[0], np.pad(plain.pcov[0], (1, 0)))
    np.testing.assert_array_equal(fixed.intervals[0], np.r_[[[10, 10]], plain.intervals[0]])
    np.testing.assert_array_equal(fixed.band([1.0]).fit, plain.band([1.0]).fit)


class Interrupter:
    """Takes the place of standard error, and presses Ctrl-C when a fit shows its iteration."""

    def write(self, text):
        if "iteration" in text and "cost" in text and "left" in text:
            _thread.interrupt_main()

    def flush(self):
        pass


@pytest.mark.parametrize("shared", [(), "tau"])
def test_a_long_fit_shows_its_progress_and_ctrl_c_keeps_its_best_point(
    shared, monkeypatch, heeding_ctrl_c
):
    monkeypatch.setattr(superlin._fit_output, "_SECONDS_BETWEEN_LINES", 0)
    monkeypatch.setattr(sys, "stderr", Interrupter())
    x = np.linspace(0, 10, 5000)
    y = np.tile(200 * np.exp(-x / 2), (2, 1) if shared else 1)
    with pytest.raises(KeyboardInterrupt) as caught:
        superlin.curve_fit("a*exp(-x/tau)", x, y, [100, 4], shared=shared, progress=True)
    for a, tau in np.atleast_2d(caught.value.popt):
        assert np.sum((a * np.exp(-x / tau) - y) ** 2) <= np.sum((100 * np.exp(-x / 4) - y) ** 2)
