"""Fits that are sound, but far from the usual sizes or shapes."""

import numpy as np
import pytest
import superlin
from scipy import optimize, special, stats

pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.mark.parametrize("mean", [60, 1e6])
def test_a_log_density_may_be_large(mean):
    counts = np.random.default_rng(1).poisson(mean, 25)
    found = superlin.mle(lambda k, m: k * np.log(m) - m, counts, [1])
    assert found.status == "converged"
    assert found.popt[0] == pytest.approx(counts.mean(), abs=0.01 * stats.sem(counts))
    assert found.perr[0] == pytest.approx(np.sqrt(counts.mean() / 25), rel=1e-3)


@pytest.mark.parametrize("seed", range(4))
def test_errors_in_x_beneath_a_peak(seed):
    def peak(x, a, m, w):
        return a / (1 + ((x - m) / w) ** 2)

    rng, true = np.random.default_rng(seed), np.linspace(-3, 3, 35)
    x, y = true + rng.normal(0, 0.15, 35), peak(true, 8, 0, 0.6) + rng.normal(0, 0.1, 35)
    want = optimize.least_squares(
        lambda p: np.r_[(peak(p[3:], *p[:3]) - y) / 0.1, (p[3:] - x) / 0.15], np.r_[8, 0, 0.6, true]
    )
    found = superlin.curve_fit(peak, x, y, [8, 0, 0.6], sigma=0.1, sigma_x=0.15)
    assert found.status == "converged" and found.rss <= 2 * want.cost * (1 + 1e-6)
    assert (np.abs(found.popt - want.x[:3]) < found.perr).all()


@pytest.mark.parametrize("unit", [1e-15, 1e-24, 1e3])
def test_a_constraint_holds_in_any_unit(unit):
    t = np.linspace(0, 8, 25)
    y = 4 * np.exp(-t / 2) + 1 + np.random.default_rng(0).normal(0, 0.02, t.size)
    want = optimize.curve_fit(lambda t, tau, c: c * (3 * np.exp(-t / tau) + 1), t, y)[0]
    found = superlin.curve_fit("a*exp(-x/tau) + c", t, unit * y, [1, 1, 1], constraints="a <= 3*c")
    assert found.status == "converged"
    assert found.popt / [unit, 1, unit] == pytest.approx([3 * want[1], *want], rel=1e-5)


@pytest.mark.parametrize("seed", range(3))
def test_a_spike_on_one_event_does_not_win_among_starts(seed):
    rng = np.random.default_rng(seed)
    x = np.r_[rng.normal(0, 1, 20), rng.normal(6, 1.5, 30)]

    def logpdf(x, w, a, s, b, u):
        return np.log(w * stats.norm.pdf(x, a, s) + (1 - w) * stats.norm.pdf(x, b, u))

    found = superlin.mle(logpdf, x, starts=200, bounds=([0, -5, 0, -5, 0], [1, 12, 5, 12, 5]))
    assert found.status == "converged"
    assert logpdf(x, *found.popt).sum() >= logpdf(x, 0.4, 0, 1, 6, 1.5).sum()


@pytest.mark.parametrize("batch", [(), (3,)])
def test_errors_in_x_belong_to_x_and_not_to_a_function_of_it(batch):
    rng, true = np.random.default_rng(0), np.linspace(1, 5, 20)
    x, y = true + rng.normal(0, 0.05, 20), true**2 + 2 * np.log(true) + rng.normal(0, 0.1, 20)

    def model(x, a, b):
        return a * x**2 + b * np.log(x)

    want = optimize.least_squares(
        lambda p: np.r_[(model(p[2:], *p[:2]) - y) / 0.1, (p[2:] - x) / 0.05], np.r_[1, 2, x]
    )
    found = superlin.curve_fit(model, x, np.tile(y, (*batch, 1)), [1, 1], 0.1, sigma_x=0.05)
    assert found.popt.reshape(-1, 2)[-1] == pytest.approx(want.x[:2], rel=1e-5)


def test_a_start_with_too_small_an_amplitude_does_not_lose_its_corner():
    x = np.arange(1960.0, 2012)
    clean = 5 - 0.02 * (x - 1985) - 0.1 * np.maximum(x - np.linspace(1977, 1990, 40)[:, None], 0)
    y = np.random.default_rng(0).normal(clean, 0.03)
    formula = "a + b*(x - 1985) + c*max(x - m, 0)"
    found = superlin.curve_fit(formula, x, y, [4, -0.05, 0.001, 1985.5])
    assert (found.rss <= 1.05 * np.sum((y - clean) ** 2, axis=1)).all()


def test_components_keep_the_order_of_their_start_along_a_valley():
    x = np.linspace(0, 320, 33)
    clean = 0.4 + 2 * np.exp(-0.013 * x) - 1.5 * np.exp(-0.022 * x)
    y = np.random.default_rng(0).normal(clean, 1e-3, (32, x.size))
    found = superlin.curve_fit("c + a*exp(-p*x) + b*exp(-q*x)", x, y, [50, 150, 1, -100, 2])
    assert found.success.mean() > 0.9
    assert (found.popt[found.success, 2] < found.popt[found.success, 4]).all()


@pytest.mark.parametrize("loss", ["poisson", "linear"])
def test_a_curve_that_steepens_into_a_step_is_singular(loss):
    """Each has a point on the slope, or none, so only a step fits the levels on both sides."""
    dose = np.geomspace(0.001, 10, 8)
    counts = np.array(
        [
            [36, 35, 30, 34, 7, 9, 4, 3],
            [33, 41, 37, 59, 57, 31, 2, 7],
            [49, 51, 11, 1, 2, 1, 2, 3],
            [34, 39, 46, 37, 39, 17, 6, 6],
        ]
    )
    starts = [[3, 40, half, 1] for half in (0.1, 0.7, 0.01, 0.7)]
    found = superlin.curve_fit("b + (t - b)/(1 + (x/ic)^h)", dose, counts, starts, loss=loss)
    assert list(found.status) == ["singular"] * 4
    assert np.isnan(found.perr[:, 3]).all()
    tops = [row[:size].mean() for row, size in zip(counts, (4, 5, 2, 5), strict=True)]
    assert found.popt[:, 1] == pytest.approx(tops, abs=0.02)


@pytest.mark.parametrize(
    ("model", "x", "y"),
    [
        ("binomial(10, 1/(1 + (K/x)^h))", [1, 2, 4, 8, 16, 32], [0, 0, 0, 6, 10, 10]),
        ("binomial(1, 1/(1 + exp(-a - h*x)))", [-1, -1, 0, 0, 0, 1, 1], [0, 0, 0, 0, 1, 1, 1]),
        ("binomial(3, 1/(1 + exp(-a - h*x)))", [-1, -0.5, 0, 0.5, 1], [0, 0, 1, 3, 3]),
        ("poisson(a/(1 + (x/K)^h))", np.geomspace(0.01, 100, 6), [19, 26, 20, 7, 0, 0]),
        ("poisson(a/(1 + (x/K)^h))", np.geomspace(0.01, 100, 6), [19, 20, 19, 3, 0, 0]),
    ],
)
def test_counts_that_a_step_separates_have_no_slope(model, x, y):
    found = superlin.fit(f"y ~ {model}", {"x": x, "y": y})
    assert found.status == "singular" and np.isnan(found.perr[found.names.index("h")])


def test_a_logistic_regression_does_not_end_where_a_point_has_lost_its_pull():
    """Far out, the slopes of 1/(1 + exp(z)) underflow long before its value does."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=(1000, 30))
    y = 1.0 * (rng.random(x.shape) < special.expit(6 * x))
    found = superlin.curve_fit("y ~ binomial(1, 1/(1 + exp(-a - b*x)))", {"x": x}, y)
    x, y, (a, b) = x[found.success], y[found.success], found.popt[found.success].T
    misses = y - special.expit(a[:, None] + b[:, None] * x)
    assert len(x) > 700
    assert np.abs([misses.sum(1), (misses * x).sum(1)]).max() < 1e-3


@pytest.mark.parametrize("model", ["binomial(1, {})", "poisson({})", "negbinomial({}, 5)"])
def test_a_start_where_a_point_has_lost_its_pull_is_no_maximum(model):
    table = {"x": [-1, -0.53, -0.3, 0.39, 0.44, 0.6, 1], "y": [0, 1, 0, 0, 1, 1, 1]}
    formula = "y ~ " + model.format("1/(1 + exp(-a - b*x))")
    assert superlin.fit(formula, table, {"a": -280, "b": 680}).status == "non_finite"


def test_exact_data_with_a_centre_at_zero_are_not_taken_for_a_slide():
    x, heights = np.linspace(-1, 1, 21), np.random.default_rng(0).uniform(1, 2, (500, 1))
    y = heights * np.exp(-(x**2) / 0.1) + 1 + 1e-3 * (x + 1e5)
    formula = "a*exp(-(x - m)^2/0.1) + b + c*(x + 1e5)"
    found = superlin.curve_fit(formula, x, y, [1.5, 0.01, 1.1, 0.01])
    assert found.success.all()
    np.testing.assert_allclose(found.popt[:, :1], heights)
