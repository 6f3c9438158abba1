"""The logarithms of distributions' two tails, which stay exact where 1 - cdf would round to 0."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

Tail = Callable[..., Any]

# Below this, the upper incomplete gamma function comes from its continued fraction, which has
# converged to rounding there after so many terms.
_SMALL_TAIL, _TERMS = 1e-4, 14
# Below this logarithm, a series stands for what would soon underflow.
_NEAR_UNDERFLOW = -600


def _log_of_complement(logarithm: Any) -> Any:
    """log(1 - exp(logarithm))."""
    is_near_one = logarithm > -math.log(2)
    return np.where(is_near_one, np.log(-np.expm1(logarithm)), np.log1p(-np.exp(logarithm)))


def _log_failed(log_hazard: Any) -> Any:
    """log(1 - exp(-H)), from the logarithm of the cumulative hazard H."""
    is_tiny = log_hazard < _NEAR_UNDERFLOW
    return np.where(is_tiny, log_hazard, _log_of_complement(-np.exp(log_hazard)))


def _symmetric(lower: Tail) -> tuple[Tail, Tail]:
    return lower, lambda x: lower(-x)


@functools.cache
def log_tails() -> dict[str, tuple[Tail, Tail]]:
    """For each: logcdf and logsf, at location 0 and scale 1."""
    from scipy import special as s

    def gamma_factor(x: Any, a: Any) -> Any:
        return a * np.log(x) - x - s.gammaln(a)

    def gamma_lower(x: Any, a: Any) -> Any:
        series = 1.0
        for k in range(2 * _TERMS, 0, -1):
            series = 1 + series * x / (a + k)
        factor = gamma_factor(x, a)
        is_tiny = (factor < _NEAR_UNDERFLOW) & (x < a)
        return np.where(is_tiny, factor + np.log(series / a), np.log(s.gammainc(a, x)))

    def gamma_upper(x: Any, a: Any) -> Any:
        fraction = x - a + 2 * _TERMS + 1
        for k in range(_TERMS, 0, -1):  # Legendre's
            fraction = x - a + 2 * k - 1 + k * (a - k) / fraction
        lower = s.gammainc(a, x)
        is_far = (lower > 1 - _SMALL_TAIL) & (x > 2)
        return np.where(is_far, gamma_factor(x, a) - np.log(fraction), np.log1p(-lower))

    def laplace(x: Any) -> Any:
        return np.where(x < 0, x - math.log(2), np.log1p(-np.exp(-abs(x)) / 2))

    def logistic(x: Any) -> Any:
        return -np.logaddexp(0, -x)

    def geometric(k: Any, p: Any) -> Any:
        return np.floor(k) * np.log1p(-p)

    return {
        "norm": _symmetric(s.log_ndtr),
        "cauchy": _symmetric(lambda x: np.log(np.arctan2(1, -x) / math.pi)),
        "logistic": _symmetric(logistic),
        "laplace": _symmetric(laplace),
        "gumbel_r": (lambda x: -np.exp(-x), lambda x: _log_failed(-x)),
        "gumbel_l": (_log_failed, lambda x: -np.exp(x)),
        "expon": (lambda x: _log_of_complement(-x), lambda x: -x),
        "halfnorm": (
            lambda x: np.log(s.erf(x / math.sqrt(2))),
            lambda x: math.log(2) + s.log_ndtr(-x),
        ),
        "lognorm": (
            lambda x, w: s.log_ndtr(np.log(x) / w),
            lambda x, w: s.log_ndtr(-np.log(x) / w),
        ),
        "gamma": (gamma_lower, gamma_upper),
        "chi2": (
            lambda x, df: gamma_lower(x / 2, df / 2),
            lambda x, df: gamma_upper(x / 2, df / 2),
        ),
        "weibull_min": (lambda x, c: _log_failed(c * np.log(x)), lambda x, c: -(x**c)),
        "fisk": (lambda x, c: logistic(c * np.log(x)), lambda x, c: logistic(-c * np.log(x))),
        "rayleigh": (lambda x: _log_of_complement(-x * x / 2), lambda x: -x * x / 2),
        "poisson": (
            lambda k, mu: gamma_upper(mu, np.floor(k) + 1),
            lambda k, mu: gamma_lower(mu, np.floor(k) + 1),
        ),
        "geom": (lambda k, p: _log_of_complement(geometric(k, p)), geometric),
    }
