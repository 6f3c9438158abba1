"""The tails of scipy.stats's distributions are recorded, and are exact far out."""

import mpmath
import numpy as np
import pytest
import superlin
from scipy import stats


def upper_gamma(x, a):
    return mpmath.gammainc(a, x, mpmath.inf, regularized=True)


# Each with its shapes, and its upper tail.
TAILS = {
    "norm": ((), lambda x: mpmath.ncdf(-x)),
    "cauchy": ((), lambda x: mpmath.atan2(1, x) / mpmath.pi),
    "logistic": ((), lambda x: 1 / (1 + mpmath.exp(x))),
    "laplace": ((), lambda x: mpmath.exp(-x) / 2),
    "gumbel_r": ((), lambda x: -mpmath.expm1(-mpmath.exp(-x))),
    "expon": ((), lambda x: mpmath.exp(-x)),
    "halfnorm": ((), lambda x: 2 * mpmath.ncdf(-x)),
    "lognorm": ((0.1,), lambda x: mpmath.ncdf(-mpmath.log(x) / 0.1)),
    "gamma": ((2.5,), lambda x: upper_gamma(x, 2.5)),
    "chi2": ((0.6,), lambda x: upper_gamma(x / 2, 0.3)),
    "weibull_min": ((1.5,), lambda x: mpmath.exp(-(x**1.5))),
    "fisk": ((1.1,), lambda x: 1 / (1 + x**1.1)),
    "rayleigh": ((), lambda x: mpmath.exp(-x * x / 2)),
}


def recorded(f, x):
    """Its values at a scale of 1."""
    return superlin.curve_fit(f, x, 0 * x, [1], trace="only", max_iterations=0).band(x).fit


@pytest.mark.filterwarnings("ignore:the fit ended")
@pytest.mark.parametrize("name", TAILS)
def test_both_tails_are_exact(name):
    family, (shapes, upper) = getattr(stats, name), TAILS[name]
    x = np.array([0.3, 1, 2.1, 5, 8, 12, 14, 17, 40, 900, 1e5])
    with mpmath.workdps(60):
        tails = [upper(mpmath.mpf(at)) for at in x]
        logsf = [float(mpmath.log(tail)) for tail in tails]
        logcdf = [float(mpmath.log1p(-tail)) for tail in tails]
    found = recorded(lambda x, s: family.logsf(x, *shapes, scale=s), x)
    assert found == pytest.approx(logsf, rel=1e-10)
    found = recorded(lambda x, s: family.logcdf(x, *shapes, scale=s), x)
    assert found == pytest.approx(logcdf, rel=1e-10, abs=1e-14)


@pytest.mark.filterwarnings("ignore:the fit ended")
def test_the_tails_of_counts():
    k = np.array([0.0, 3, 20, 40, 70, 400])
    for method in ("logsf", "logcdf", "sf"):
        found = recorded(lambda k, s, m=method: getattr(stats.poisson, m)(k, 40 * s), k)
        assert found == pytest.approx(getattr(stats.poisson, method)(k, 40), rel=1e-9)


@pytest.mark.parametrize("name", ["weibull_min", "gamma", "lognorm", "fisk"])
def test_censored_lives_from_a_start_of_ones(name):
    family = getattr(stats, name)
    lives = np.minimum(3000 * np.random.default_rng(1).weibull(1.5, 60), 4000)
    failed = lives < 4000

    def logpdf(x, shape, scale):
        own = family(shape, scale=scale)
        return np.where(failed, own.logpdf(x), own.logsf(x))

    censored = stats.CensoredData.right_censored(lives, ~failed)
    shape, _, scale = family.fit(censored, 1.5, floc=0, scale=2000)
    found = superlin.mle(logpdf, lives, [1, 1], trace="only")
    assert found.popt == pytest.approx([shape, scale], rel=1e-3)
