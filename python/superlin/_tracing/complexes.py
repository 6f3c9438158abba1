"""Complex intermediates, as pairs of real symbols."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(eq=False)
class Complex:
    re: Any
    im: Any


def _parts(z: Any) -> Complex:
    return z if isinstance(z, Complex) else Complex(z, 0.0)


def _is_zero(part: Any) -> bool:
    """Of a model's leaf that holds numbers."""
    return getattr(part, "op", None) in ("constant", "data") and not np.any(part.content)


def _times(a: Any, b: Any) -> Any:
    """Most numbers in a circuit are real or imaginary. A product with 0 would cost time, and would
    mislead the guess of each parameter's unit."""
    return a if _is_zero(a) else b if _is_zero(b) else a * b


def _add(a: Any, b: Any) -> Complex:
    a, b = _parts(a), _parts(b)
    return Complex(a.re + b.re, a.im + b.im)


def _negate(z: Any) -> Any:
    return Complex(-z.re, -z.im) if isinstance(z, Complex) else -z


def _multiply(a: Any, b: Any) -> Complex:
    if not isinstance(a, Complex):
        return Complex(_times(a, b.re), _times(a, b.im))
    if not isinstance(b, Complex):
        return _multiply(b, a)
    return Complex(_times(a.re, b.re) - _times(a.im, b.im), _times(a.re, b.im) + _times(a.im, b.re))


def _inverse(z: Complex) -> Complex:
    """An infinite part gives 0."""
    squares = z.re * z.re + z.im * z.im
    is_huge, scale = squares.equal(math.inf), 1 / squares
    return Complex(is_huge.where(0, z.re * scale), is_huge.where(0, -z.im * scale))


def _log_length(z: Complex) -> Any:
    return 0.5 * (z.re * z.re + z.im * z.im).log()


def _divide(a: Any, b: Any) -> Complex:
    return _multiply(a, _inverse(b)) if isinstance(b, Complex) else Complex(a.re / b, a.im / b)


def _polar(size: Any, angle: Any) -> Complex:
    return Complex(size * angle.cos(), size * angle.sin())


def _log(z: Any) -> Any:
    return Complex(_log_length(z), z.im.arctan2(z.re)) if isinstance(z, Complex) else z.log()


def _power(a: Any, b: Any) -> Complex:
    if isinstance(b, Complex):
        exponent = _multiply(b, _log(a))
        return _polar(exponent.re.exp(), exponent.im)
    return _polar((a.re * a.re + a.im * a.im) ** (b * 0.5), a.im.arctan2(a.re) * b)


def _tanh(z: Complex) -> Complex:
    along, sine, cosine = z.re.tanh(), z.im.sin(), z.im.cos()
    scale = 1 / (cosine * cosine + along * along * sine * sine)
    return Complex(along * scale, (1 - along * along) * sine * cosine * scale)


def _where(condition: Any, a: Any, b: Any) -> Complex:
    a, b = _parts(a), _parts(b)
    return Complex(condition.where(a.re, b.re), condition.where(a.im, b.im))


COMPLEX: dict[str, Callable[..., Any]] = {
    "add": _add,
    "subtract": lambda a, b: _add(a, _negate(b)),
    "multiply": _multiply,
    "divide": _divide,
    "power": _power,
    "negative": _negate,
    "positive": lambda z: z,
    "square": lambda z: _multiply(z, z),
    "reciprocal": _inverse,
    "conjugate": lambda z: Complex(z.re, -z.im),
    "real": lambda z: z.re,
    "imag": lambda z: z.im,
    "absolute": lambda z: z.re.hypot(z.im),
    "exp": lambda z: _polar(z.re.exp(), z.im),
    "log": _log,
    "sqrt": lambda z: _power(z, 0.5),
    "sin": lambda z: Complex(z.re.sin() * z.im.cosh(), z.re.cos() * z.im.sinh()),
    "cos": lambda z: Complex(z.re.cos() * z.im.cosh(), -z.re.sin() * z.im.sinh()),
    "sinh": lambda z: Complex(z.re.sinh() * z.im.cos(), z.re.cosh() * z.im.sin()),
    "cosh": lambda z: Complex(z.re.cosh() * z.im.cos(), z.re.sinh() * z.im.sin()),
    "tanh": _tanh,
    "wofz": lambda z: Complex(z.re.faddeeva_real(z.im), z.re.faddeeva_imag(z.im)),
    "where": _where,
}
