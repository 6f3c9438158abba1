"""Priors from scipy.stats, and the names that a likelihood reads."""

import numpy as np
import pytest
import superlin
from scipy import optimize, stats

X = np.arange(8.0)
SD = np.linspace(0.2, 2, 8)
Y = 2 * X + 1 + np.random.default_rng(0).normal(0, SD)

PRIORS = [
    stats.uniform(0.5, 1),
    stats.uniform(0, 9),
    stats.halfnorm(scale=0.3),
    stats.halfnorm(3, 1),
    stats.halfcauchy(1, 0.2),
    stats.truncnorm(-1, 1, 1, 0.5),
    stats.loguniform(0.1, 9),
    stats.expon(2.6, 2),
    stats.expon(scale=0.1),
    stats.gamma(3, 1, 0.1),
    stats.chi2(3, scale=0.1),
    stats.lognorm(0.2, 1, 0.5),
    stats.lognorm(0.2, 0, 1.5),
    stats.beta(1, 30, 1, 4),
    stats.invgamma(9, scale=5),
    stats.weibull_min(4, scale=1.5),
    stats.rayleigh(1, 0.3),
    stats.logistic(1, 0.1),
    stats.gumbel_r(1, 0.1),
    stats.skewnorm(-2, 2, 0.5),
    stats.pareto(3, scale=0.5),
    stats.t(3, -1, 0.5),
]


@pytest.mark.parametrize("prior", PRIORS, ids=lambda prior: prior.dist.name)
def test_a_prior_gives_the_mode_of_the_posterior(prior):
    low, high = np.clip(prior.support(), -9, 9)
    want = optimize.minimize_scalar(
        lambda m: np.sum((Y - m * X) ** 2) / 8 - prior.logpdf(m),
        bounds=(low, high),
        options={"xatol": 1e-9},
    )
    found = superlin.curve_fit(
        lambda x, m: m * x, X, Y, [prior.median()], likelihood="normal(fit, 2)", priors={"m": prior}
    )
    assert found.status == "converged" and found.popt == pytest.approx([want.x], rel=1e-5)


def test_a_priors_range_and_the_bounds_both_hold():
    options = {"priors": {"m": stats.uniform(0, 1.5)}}
    assert superlin.curve_fit("m*x", X, Y, bounds=(-1, 1.2), **options).popt == pytest.approx([1.2])
    with pytest.raises(ValueError, match="bounds of m leave nothing"):
        superlin.curve_fit("m*x", X, Y, bounds=(2, 3), **options)


@pytest.mark.parametrize("f", ["m*x + b", lambda d, m, b: m * d["x"] + b])
def test_a_likelihood_reads_a_column_of_x(f):
    found = superlin.curve_fit(f, {"x": X, "sd": SD}, Y, [1, 1], likelihood="normal(fit, sd)")
    want, covariance = np.polyfit(X, Y, 1, w=1 / SD, cov="unscaled")
    assert found.popt == pytest.approx(want) and found.pcov == pytest.approx(covariance)
    band = found.band({"sd": [5.0], "x": [0.0]})
    reach = 1.959964 * np.sqrt(25 + covariance[1, 1])
    assert band.prediction_high == pytest.approx([want[1] + reach], rel=0.2)
    with pytest.raises(ValueError, match="reads sd"):
        found.band({"x": [0.0]})


def test_a_likelihood_reads_the_one_predictor_as_x():
    def line(t, m, b):
        return m * t + b

    found = superlin.curve_fit(line, X, Y, [1, 1], likelihood="normal(fit, 1 + x)")
    assert found.popt == pytest.approx(np.polyfit(X, Y, 1, w=1 / (1 + X)), rel=1e-5)
    with pytest.raises(ValueError, match="'t', which is the predictor"):
        superlin.curve_fit(line, X, Y, [1, 1], likelihood="normal(fit, 1 + t)")
    found = superlin.curve_fit("m*x + b", X, Y, constants={"s": 2}, likelihood="normal(fit, s)")
    assert found.names == ["m", "b"] and found.popt == pytest.approx(np.polyfit(X, Y, 1))
