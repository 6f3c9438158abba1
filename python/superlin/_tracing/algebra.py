"""NumPy's and SciPy's functions of single symbols, in terms of the operations that the core has."""

import functools
import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from .complexes import COMPLEX, Complex
from .errors import no_function

Table = dict[str, Callable[..., Any]]

# The core's symbols have these as methods.
METHODS = (
    "exp log log10 log2 log1p expm1 sqrt sin cos tan arcsin arccos arctan arctan2 sinh cosh tanh "
    "arcsinh arccosh arctanh erf erfc erfcx hypot sinc sign floor ceil rint gamma gammaln j0 j1 i0 "
    "i1 i0e i1e k0 k1 log_ndtr digamma lambertw gammainc "
    "voigt_profile faddeeva_real faddeeva_imag minimum maximum less less_equal equal where"
).split()


def _method(name: str) -> Callable[..., Any]:
    return lambda a, *rest: getattr(a, name)(*rest)


def _either(a: Any, b: Any) -> Any:
    return 1 - a.equal(0) * b.equal(0)


def _weighted(weight: Any, logarithm: Any) -> Any:
    """weight * logarithm, with 0 * inf taken as 0.

    A finite product is kept at a weight of 0 too, since a constant would have no slope there.
    """
    product = weight * logarithm
    return (weight.equal(0) * (1 - product.equal(0))).where(weight, product)


def _log_beta(a: Any, b: Any) -> Any:
    return a.gammaln() + b.gammaln() - (a + b).gammaln()


COMPARISONS: Table = {
    "less": _method("less"),
    "less_equal": _method("less_equal"),
    "equal": _method("equal"),
    "greater": lambda a, b: b.less(a),
    "greater_equal": lambda a, b: b.less_equal(a),
    "not_equal": lambda a, b: 1 - a.equal(b),
    "logical_and": lambda a, b: (1 - a.equal(0)) * (1 - b.equal(0)),
    "bitwise_and": operator.mul,
    "logical_or": _either,
    "bitwise_or": _either,
    "logical_xor": lambda a, b: 1 - a.equal(0).equal(b.equal(0)),
    "bitwise_xor": lambda a, b: 1 - a.equal(b),
    "logical_not": lambda a: a.equal(0),
    "invert": lambda a: a.equal(0),
    "isnan": lambda a: 1 - a.equal(a),
    "isinf": lambda a: a.equal(math.inf) + a.equal(-math.inf),
    "isfinite": lambda a: (a - a).equal(0),
}

REAL: Table = {
    **{name: _method(name) for name in METHODS},
    **COMPARISONS,
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "power": operator.pow,
    "float_power": operator.pow,
    "negative": operator.neg,
    **dict.fromkeys(("positive", "conjugate", "real"), lambda a: a),
    "imag": lambda a: a.less(a),
    "absolute": abs,
    "fabs": abs,
    "square": lambda a: a * a,
    "reciprocal": lambda a: 1 / a,
    "cbrt": lambda a: a.sign() * abs(a) ** (1 / 3),
    "exp2": lambda a: 2**a,
    "exp10": lambda a: 10**a,
    "logaddexp": lambda a, b: a.less(b).where(b + (a - b).exp().log1p(), a + (b - a).exp().log1p()),
    **dict.fromkeys(("radians", "deg2rad"), lambda a: a * (math.pi / 180)),
    **dict.fromkeys(("degrees", "rad2deg"), lambda a: a * (180 / math.pi)),
    "copysign": lambda a, b: (a.less(0) - b.less(0)).where(-a, a),
    "heaviside": lambda a, at_zero: a.equal(0).where(at_zero, (a.sign() + 1) / 2),
    "trunc": lambda a: a.less(0).where(a.ceil(), a.floor()),
    "floor_divide": lambda a, b: (a / b).floor(),
    "remainder": lambda a, b: a - b * (a / b).floor(),
    "fmax": lambda a, b: a.equal(a).where(b.equal(b).where(a.maximum(b), a), b),
    "fmin": lambda a, b: a.equal(a).where(b.equal(b).where(a.minimum(b), a), b),
    "clip": lambda a, low, high: a.maximum(low).minimum(high),
    "expit": lambda a: 1 / (1 + (-a).exp()),
    "logit": lambda a: (a / (1 - a)).log(),
    "ndtr": lambda a: (a * -math.sqrt(0.5)).erfc() / 2,
    "xlogy": lambda a, b: _weighted(a, b.log()),
    "loggamma": lambda a: a.less(0).where(math.nan, a.gammaln()),
    "psi": _method("digamma"),
    "gammaincc": lambda a, b: 1 - a.gammainc(b),
    "xlog1py": lambda a, b: _weighted(a, b.log1p()),
    "betaln": _log_beta,
    "wofz": lambda a: Complex(a.faddeeva_real(0), a.faddeeva_imag(0)),
    "dawsn": lambda a: a.faddeeva_imag(0) * (math.sqrt(math.pi) / 2),
}


def apply(name: str, symbols: list[Any]) -> Any:
    table = COMPLEX if Complex in map(type, symbols) else REAL
    return (table.get(name) or no_function(name))(*symbols)


def _clip(a: Any, a_min: Any = None, a_max: Any = None, min: Any = None, max: Any = None) -> Any:
    low, high = min if a_min is None else a_min, max if a_max is None else a_max
    a = a if low is None else np.maximum(a, low)
    return a if high is None else np.minimum(a, high)


def _select(condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        default = np.where(condition, choice, default)
    return default


def _piecewise(x: Any, condlist: Any, funclist: Any, *args: Any, **options: Any) -> Any:
    """Each piece is computed everywhere, and the last that applies is kept."""
    conditions = condlist if isinstance(condlist, list | tuple) else [condlist]
    pieces = [f(x, *args, **options) if callable(f) else f for f in funclist]
    rest = pieces.pop() if len(pieces) > len(conditions) else 0
    return _select(conditions[::-1], pieces[::-1], rest)


def _horner(coefficients: Any, x: Any) -> Any:
    return functools.reduce(lambda total, next_one: total * x + next_one, coefficients, 0)


def cross(a: Any, b: Any) -> Any:
    a, b = (np.stack(v) if isinstance(v, list | tuple) else v for v in (a, b))
    return a[..., [1, 2, 0]] * b[..., [2, 0, 1]] - a[..., [2, 0, 1]] * b[..., [1, 2, 0]]


# Functions of arrays that are no ufuncs, in terms of ufuncs and np.where.
COMPOSED: Table = {
    "clip": _clip,
    "select": _select,
    "piecewise": _piecewise,
    "polyval": _horner,
    "norm": lambda a, *, axis=None: np.sqrt(np.sum(a * a, axis=axis)),
    "isclose": lambda a, b, rtol=1e-5, atol=1e-8: abs(a - b) <= atol + rtol * abs(b),
    "angle": lambda z, deg=False: np.arctan2(np.imag(z), np.real(z)) * (180 / math.pi) ** deg,
    **dict.fromkeys(
        ("round", "around"), lambda a, decimals=0: np.rint(a * 10.0**decimals) / 10.0**decimals
    ),
}
# Those that are applied to each element, as a ufunc is.
ELEMENTWISE = ("where", "real", "imag", "sinc", "i0")


def composed(function: Any) -> Callable[..., Any] | None:
    if function.__name__ == "polyval" and "polynomial.polynomial" in function.__module__:
        return lambda x, c: _horner(list(c)[::-1], x)
    return COMPOSED.get(function.__name__)
