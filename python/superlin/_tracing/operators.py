"""NumPy's functions of whole arrays: running sums, convolutions, FFTs and interpolation."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .algebra import cross
from .curves import OF_WHOLE_ARRAYS, Curve, is_symbolic, of_whole
from .errors import no_call
from .nodes import Node, in_order
from .steps import Frozen

# A linear function is found by applying it to the identity, which has this many rows at most.
_MOST_PROBED = 4096


def _vector(name: str, values: Any) -> Curve:
    curve = Curve.of(values)
    return curve if curve.ndim == 1 else no_call(name, "on more than one dimension")


def as_linear(name: str, function: Callable[[Any], Any], values: Any) -> Curve:
    """`function` is linear, and works along the last axis."""
    curve = _vector(name, values)
    if curve.size > _MOST_PROBED:
        no_call(name, f"on more than {_MOST_PROBED} points")
    rows = np.array(function(np.eye(curve.size)), float)
    return of_whole("linear", [curve], rows.shape[1:], rows.reshape(curve.size, -1).T)


def _cumsum(values: Any, axis: int | None = None) -> Curve:
    curve = Curve.of(np.ravel(values)) if axis is None else _vector("np.cumsum", values)
    return of_whole("running_sum", [curve], curve.shape)


def trapezoids(y: Any, x: Any = None, dx: Any = 1.0) -> Any:
    y = _vector("a trapezoidal rule", y)
    return (y[1:] + y[:-1]) * (dx if x is None else Curve.of(x)[1:] - Curve.of(x)[:-1]) / 2


def convolve(a: Any, v: Any, mode: str = "full", is_centred_on_first: bool = False) -> Any:
    a, v = _vector("a convolution", a), _vector("a convolution", v)
    short, long = sorted((a.size, v.size))
    full = of_whole("conv", [a, v], (a.size + v.size - 1,))
    size = {"full": full.size, "valid": long - short + 1}.get(mode) or (
        a.size if is_centred_on_first else long
    )
    return full[(full.size - size) // 2 :][:size]


def lfilter(b: Any, a: Any, x: Any, axis: int = -1, zi: Any = None) -> Any:
    """The convolution with the filter's response to an impulse."""
    if zi is not None:
        no_call("lfilter", "with zi")
    b, a, x = Curve.of(b).ravel(), Curve.of(a).ravel(), _vector("lfilter", x)
    if not is_symbolic([a]):
        from scipy import signal

        response = signal.lfilter([1.0], np.asarray(a), np.arange(x.size) == 0)
    elif a.size <= 2:
        response = (-a[-1] / a[0] * (a.size - 1)) ** np.arange(float(x.size)) / a[0]
    else:
        no_call("lfilter", "with more than one pole that depends on parameters")
    return convolve(convolve(x, b)[: x.size], response)[: x.size]


def _diff(a: Any, n: int = 1, axis: int = -1, prepend: Any = (), append: Any = ()) -> Any:
    a = _vector("np.diff", a)
    if np.size(prepend) or np.size(append):
        a = np.concatenate([Curve.of(part).ravel() for part in (prepend, a, append)])
    for _ in range(n):
        a = a[1:] - a[:-1]
    return a


def looked_up(place: Any, *table: Any) -> Curve:
    """`table` names a constructor of the core's curve, and has its arguments. A tuple has a place
    for each of the curve's axes."""
    places = [*map(Curve.of, place if isinstance(place, tuple) else [place])]
    content = tuple(Frozen(part) if isinstance(part, np.ndarray) else part for part in table)
    return Curve(
        Node("curve", tuple(along.recorded() for along in places), content),
        np.broadcast_shapes(*(along.extent for along in places)),
    )


def _reads_an_ode(values: Any) -> bool:
    return type(values) is Curve and any(
        node.op == "whole" and node.content[0].kind == "ode" for node in in_order(values.symbol)
    )


def _interp(x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None) -> Any:
    if not is_symbolic([x, xp, left, right]):
        x, xp = np.asarray(x), np.asarray(xp)
        if _reads_an_ode(fp):
            # Only the two neighbours of each place are integrated to, however fine the grid is.
            k = np.clip(np.searchsorted(xp, x, "right"), 1, len(xp) - 1)
            share = np.clip((x - xp[k - 1]) / (xp[k] - xp[k - 1]), 0, 1)
            between = fp[k - 1] * (1 - share) + fp[k] * share
            between = between if left is None else np.where(x < xp[0], left, between)
            return between if right is None else np.where(x > xp[-1], right, between)
        ends = (None if end is None else 0 for end in (left, right))
        inside = dict(zip(("left", "right"), ends, strict=True))
        mapped = as_linear(
            "np.interp", lambda rows: [np.interp(x, xp, r, **inside) for r in rows], fp
        )
        return mapped + (x < xp[0]) * (left or 0) + (x > xp[-1]) * (right or 0)
    if is_symbolic([fp]):
        no_call("np.interp", "where both its places and its values depend on parameters")
    x, places = Curve.of(x), Curve.of(xp)
    if places.values is None:
        # Places that are shifted or stretched are x moved the other way. The check against the
        # function itself rejects any other dependence.
        arrays = [node.content for node in in_order(places.symbol) if node.op == "data"]
        if len(arrays) != 1:
            no_call("np.interp", "on places that are more than shifted or stretched")
        base = arrays[0] * np.sign(arrays[0][-1] - arrays[0][0])
        x = base[0] + (x - places[0]) * ((base[-1] - base[0]) / (places[-1] - places[0]))
        places = Curve.of(base)
    knots = np.asarray(places.values, float)
    found: Any = looked_up(x, "through", knots, np.asarray(fp, float), False)
    found = found if left is None else np.where(x < knots[0], left, found)
    return found if right is None else np.where(x > knots[-1], right, found)


@dataclass
class Spectrum:
    """A product of transforms of length `size`, kept as the signals that were transformed."""

    signal: Any
    size: int
    is_half: bool

    def _circular(self, other: Any) -> Any:
        a, b = Curve.of(self.signal), Curve.of(other)
        if a.size == b.size == self.size:
            return of_whole("periodic", [a, b], a.shape)
        full = convolve(a, b)
        full = np.concatenate([full, np.zeros(2 * self.size - full.size)])
        return full[: self.size] + full[self.size :]

    def __mul__(self, other: Any) -> "Spectrum":
        if isinstance(other, Spectrum):
            return Spectrum(self._circular(other.signal), self.size, self.is_half)
        if np.ndim(other) == 0:
            return Spectrum(self.signal * other, self.size, self.is_half)
        if is_symbolic([other]):
            no_call("an FFT", "with a filter that depends on parameters: convolve with its kernel")
        inverse: Any = np.fft.irfft if self.is_half else np.fft.ifft
        kernel = np.real(inverse(np.asarray(other), self.size))
        # The padding comes back as rounding, which would make the kernel longer than the data.
        length = np.flatnonzero(np.abs(kernel) >= 1e-14 * np.abs(kernel).max())[-1] + 1
        kernel = kernel[: max(length, np.size(self.signal))]
        return Spectrum(self._circular(kernel), self.size, self.is_half)

    __rmul__ = __mul__

    def __array_ufunc__(self, ufunc: Any, _: str, *inputs: Any) -> "Spectrum":
        if ufunc is not np.multiply:
            no_call(f"np.{ufunc.__name__}", "on an FFT, which can only be multiplied")
        product: Spectrum = self * inputs[inputs[0] is self]
        return product

    def __array_function__(self, function: Any, _: Any, arguments: Any, options: Any) -> Any:
        if function.__name__ not in ("irfft", "ifft"):
            no_call(f"np.{function.__name__}", "on an FFT, which can only be multiplied")
        return np.concatenate([self.signal, np.zeros(self.size - np.size(self.signal))])


def _transform(is_half: bool) -> Callable[..., Spectrum]:
    def forward(a: Any, n: int | None = None) -> Spectrum:
        return Spectrum(_vector("an FFT", a)[:n], n or np.size(a), is_half)

    return forward


OF_WHOLE_ARRAYS.update(
    cumsum=_cumsum,
    convolve=convolve,
    correlate=lambda a, v, mode="valid": convolve(a, Curve.of(v)[::-1], mode),
    diff=_diff,
    gradient=lambda f, *steps, **options: as_linear(
        "np.gradient",
        lambda rows: np.gradient(rows, *map(np.asarray, steps), **options, axis=-1),
        f,
    ),
    interp=_interp,
    append=lambda a, b: np.concatenate([Curve.of(a).ravel(), Curve.of(b).ravel()]),
    cross=cross,
    rfft=_transform(True),
    fft=_transform(False),
    **dict.fromkeys(
        ("trapezoid", "trapz"), lambda *a, **options: np.sum(trapezoids(*a, **options))
    ),
)
