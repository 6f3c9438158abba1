"""The common distributions of scipy.stats, in terms of ufuncs that can be recorded."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .errors import no_call
from .tails import log_tails

_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
_DISCRETE = ("poisson", "binom", "nbinom", "bernoulli", "geom")
# The closed range of a distribution's shape parameter, by its position. One not listed is above 0.
_RANGES: dict[str, dict[int, tuple[float, float]]] = {
    "skewnorm": {0: (-math.inf, math.inf)},
    "rice": {0: (0, math.inf)},
    "poisson": {0: (0, math.inf)},
    "binom": {0: (0, math.inf), 1: (0, 1)},
    "nbinom": {1: (0, 1)},
    "bernoulli": {0: (0, 1)},
    "geom": {0: (0, 1)},
}


@functools.cache
def _log_densities() -> dict[str, Callable[..., Any]]:
    """At location 0 and scale 1."""
    from scipy import special as s

    def log_choose(n: Any, k: Any) -> Any:
        return s.gammaln(n + 1) - s.gammaln(k + 1) - s.gammaln(n - k + 1)

    def gamma(x: Any, a: Any) -> Any:
        return s.xlogy(a - 1, x) - x - s.gammaln(a)

    def student(x: Any, df: Any) -> Any:
        scale = s.gammaln((df + 1) / 2) - s.gammaln(df / 2) - 0.5 * np.log(df * math.pi)
        return scale - (df + 1) / 2 * np.log1p(x * x / df)

    def normal(x: Any) -> Any:
        return -0.5 * x * x - _LOG_ROOT_TWO_PI

    return {
        "norm": normal,
        "cauchy": lambda x: -np.log(math.pi * (1 + x * x)),
        "t": student,
        "logistic": lambda x: -x - 2 * np.logaddexp(0, -x),
        "laplace": lambda x: -abs(x) - math.log(2),
        "gumbel_r": lambda x: -x - np.exp(-x),
        "gumbel_l": lambda x: x - np.exp(x),
        "skewnorm": lambda x, a: math.log(2) + normal(x) + s.log_ndtr(a * x),
        "expon": lambda x: -x,
        "halfnorm": lambda x: math.log(2) + normal(x),
        "lognorm": lambda x, w: normal(np.log(x) / w) - np.log(w * x),
        "gamma": gamma,
        "chi2": lambda x, df: gamma(x / 2, df / 2) - math.log(2),
        "weibull_min": lambda x, c: np.log(c) + s.xlogy(c - 1, x) - x**c,
        "fisk": lambda x, c: np.log(c) + s.xlogy(c - 1, x) - 2 * np.log1p(x**c),
        "rayleigh": lambda x: np.log(x) - x * x / 2,
        "rice": lambda x, b: np.log(x * s.i0e(x * b)) - (x - b) ** 2 / 2,
        "beta": lambda x, a, b: s.xlogy(a - 1, x) + s.xlog1py(b - 1, -x) - s.betaln(a, b),
        "poisson": lambda k, mu: s.xlogy(k, mu) - mu - s.gammaln(k + 1),
        "binom": lambda k, n, p: log_choose(n, k) + s.xlogy(k, p) + s.xlog1py(n - k, -p),
        "nbinom": lambda k, n, p: log_choose(k + n - 1, k) + n * np.log(p) + s.xlog1py(k, -p),
        "bernoulli": lambda k, p: s.xlogy(k, p) + s.xlog1py(1 - k, -p),
        "geom": lambda k, p: np.log(p) + s.xlog1py(k - 1, -p),
    }


def _nan_outside(value: Any, ends: tuple[float, float] | None = None) -> Any:
    """`value`, or NaN as in SciPy where it is outside `ends`, or with no ends is not above 0.

    A density's formula can exceed every true density there, which would attract a fit.
    """
    if ends is None:
        return np.where(value > 0, value, np.nan)
    value = value if ends[0] == -math.inf else np.where(value >= ends[0], value, np.nan)
    return value if ends[1] == math.inf else np.where(value <= ends[1], value, np.nan)


def _evaluate(family: Any, method: str, x: Any, arguments: Any, options: Any) -> Any:
    name = f"scipy.stats.{family.name}.{method}"
    if family.name not in _log_densities():
        no_call(name, "yet: write its density with NumPy's functions")
    shapes, location, scale = family._parse_args(*arguments, **options)
    ranges = _RANGES.get(family.name, {})
    shapes = [_nan_outside(shape, ranges.get(k)) for k, shape in enumerate(shapes)]
    is_density = method in ("logpdf", "logpmf", "pdf", "pmf")
    z = (x - location) / (scale if is_density else _nan_outside(scale))

    def within(value: Any, outside: float) -> Any:
        low, high = family.a, family.b  # the ends of the support
        value = np.where(z > high, outside, value) if math.isfinite(high) else value
        return np.where(z < low, outside, value) if math.isfinite(low) else value

    if is_density:
        logarithm = _log_densities()[family.name](z, *shapes)
        logarithm = logarithm - (0 if family.name in _DISCRETE else np.log(scale))
        return within(logarithm, -np.inf) if "log" in method else within(np.exp(logarithm), 0)
    if family.name not in log_tails():
        no_call(name, "yet: only the density of this distribution can be")
    is_upper = "sf" in method
    logarithm = log_tails()[family.name][is_upper](z, *shapes)
    if math.isfinite(family.a):
        is_below = z < family.a if family.name in _DISCRETE else z <= family.a
        logarithm = np.where(is_below, 0 if is_upper else -np.inf, logarithm)
    return logarithm if "log" in method else np.exp(logarithm)


class Distribution:
    """Stands for one of SciPy's, which it calls where no argument is a symbol."""

    _METHODS = ("pdf", "logpdf", "pmf", "logpmf", "cdf", "logcdf", "sf", "logsf")

    def __init__(self, family: Any, has_symbols: Callable[[Any], bool], *frozen: Any) -> None:
        self._family, self._has_symbols = family, has_symbols
        self._arguments, self._options = frozen or ((), {})

    def __call__(self, *arguments: Any, **options: Any) -> "Distribution":
        return Distribution(self._family, self._has_symbols, arguments, options)

    def __getattr__(self, method: str) -> Any:
        if method not in self._METHODS:
            is_frozen = self._arguments or self._options
            own = self._family(*self._arguments, **self._options) if is_frozen else self._family
            return getattr(own, method)

        def call(x: Any, *arguments: Any, **options: Any) -> Any:
            arguments, options = (*self._arguments, *arguments), self._options | options
            if self._has_symbols([x, *arguments, *options.values()]):
                return _evaluate(self._family, method, x, arguments, options)
            return getattr(self._family, method)(x, *arguments, **options)

        return call


def in_place_of(value: Any, has_symbols: Callable[[Any], bool]) -> Distribution | None:
    if hasattr(value, "_parse_args") and not isinstance(value, type):
        return Distribution(value, has_symbols)
    if hasattr(value, "dist") and hasattr(value, "kwds"):
        return Distribution(value.dist, has_symbols, value.args, value.kwds)
    return None
