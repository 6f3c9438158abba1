"""What stands for SciPy's functions and splines while a model is recorded."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from . import equations
from .curves import Curve, is_symbolic
from .errors import no_call
from .operators import as_linear, convolve, lfilter, looked_up, trapezoids

# These are linear in their first argument, and take an `axis`.
_LINEAR = "gaussian_filter1d uniform_filter1d convolve1d correlate1d savgol_filter simpson".split()


def _cumulative_trapezoid(y: Any, x: Any = None, dx: Any = 1.0, initial: Any = None) -> Any:
    pieces = trapezoids(y, x, dx)
    return np.cumsum(pieces if initial is None else np.append(0.0, pieces))


def _signal_convolve(a: Any, b: Any, mode: str = "full", method: str = "auto") -> Any:
    return convolve(a, b, mode, is_centred_on_first=True)


_ON_SYMBOLS: dict[str, Callable[..., Any]] = {
    "cumulative_trapezoid": _cumulative_trapezoid,
    "trapezoid": lambda *a, **options: np.sum(trapezoids(*a, **options)),
    "expm": equations.expm,
    "lfilter": lfilter,
    **dict.fromkeys(("fftconvolve", "oaconvolve"), _signal_convolve),
    **{name: getattr(np.fft, name) for name in ("fft", "ifft", "rfft", "irfft")},
}


def _linear(function: Any, values: Any, *arguments: Any, **options: Any) -> Any:
    if is_symbolic([*arguments, *options.values()]):
        no_call(function.__name__, "with a width that is a parameter: use np.convolve")
    return as_linear(function.__name__, lambda rows: function(rows, *arguments, **options), values)


def _cubic(spline: Any, knots: Any, slope: Any, x: Any, extrapolates: bool = True) -> Any:
    knots = np.unique(np.asarray(knots, float))
    return looked_up(x, "with_slopes", knots, spline(knots), slope(knots), extrapolates)


def _outside(found: Any, x: Any, knots: Any, below: Any, above: Any) -> Any:
    return np.where(x < knots[0], below, np.where(x > knots[-1], above, found))


def _interp1d(spline: Any, x: Any) -> Any:
    knots, values = np.asarray(spline.x, float), np.asarray(spline.y, float)
    if spline._kind in ("cubic", "spline") and spline._spline.k > 1:
        found = _spline(spline._spline, x, lambda at, order=0: spline._spline(at, order).ravel())
    elif spline._kind in ("linear", "spline"):
        found = looked_up(x, "through", knots, values, False)
        for end, inner, beyond in ((0, 1, np.minimum), (-1, -2, np.maximum))[
            : 2 * spline._extrapolate
        ]:
            slope = (values[end] - values[inner]) / (knots[end] - knots[inner])
            found = found + slope * beyond(x - knots[end], 0)
    else:
        no_call(f"interp1d of kind {spline._kind}", "yet: linear and cubic can be")
    if spline._extrapolate:
        return found
    ends = (spline._fill_value_below, spline._fill_value_above)
    return _outside(found, x, knots, *(float(np.ravel(end)[0]) for end in ends))


def _spline(spline: Any, x: Any, evaluate: Any = None) -> Any:
    evaluate, name = evaluate or spline, type(spline).__name__
    if name == "interp1d":
        return _interp1d(spline, x)
    if hasattr(spline, "get_knots"):
        knots, degree, extrapolates = spline.get_knots(), spline._data[5], spline.ext == 0
    elif hasattr(spline, "tck"):
        knots, degree, extrapolates = spline.t, spline.k, spline.extrapolate
    elif hasattr(spline, "c") and hasattr(spline, "x"):
        knots, degree, extrapolates = spline.x, len(spline.c) - 1, spline.extrapolate
    else:
        no_call(name, "yet: splines of one variable can be")
    if degree not in (2, 3):
        no_call(f"{name} of degree {degree}", "yet: use np.interp, or a cubic")
    if extrapolates == "periodic":
        x = knots[0] + np.remainder(x - knots[0], knots[-1] - knots[0])
    found = _cubic(evaluate, knots, lambda at: evaluate(at, 1), x, bool(extrapolates))
    fill = {1: 0.0, 3: None}.get(getattr(spline, "ext", 2), np.nan)
    return found if extrapolates or fill is None else _outside(found, x, knots, fill, fill)


class _Spline:
    def __init__(self, spline: Any) -> None:
        self._spline = spline

    def __getattr__(self, name: str) -> Any:
        return getattr(self._spline, name)

    def __call__(self, x: Any, *rest: Any, **options: Any) -> Any:
        if not is_symbolic([x, *rest]):
            return self._spline(x, *rest, **options)
        if rest or options:
            no_call(type(self._spline).__name__, "with further arguments")
        return _spline(self._spline, Curve.of(x))


def in_place_of(value: Any) -> Any:
    """For anything that is SciPy's and can be called. What is not known here names itself."""
    name, home = getattr(value, "__name__", ""), str(getattr(value, "__module__", ""))
    if name in ("odeint", "solve_ivp"):
        return getattr(equations, name)
    if home.startswith("scipy.interpolate") and not name:
        return _Spline(value)
    if isinstance(value, np.ufunc) or not name:
        return value
    replacement = (
        _signal_convolve if home.startswith("scipy.signal") and name == "convolve" else None
    )
    recorded: Any = (
        functools.partial(_linear, value) if name in _LINEAR else _ON_SYMBOLS.get(name, replacement)
    )

    def call(*arguments: Any, **options: Any) -> Any:
        given = [*arguments, *options.values()]
        if recorded and (is_symbolic(given) or name in ("ifft", "irfft")):
            return recorded(*arguments, **options)
        if is_symbolic(given):
            no_call(f"{'.'.join(home.split('.')[:2])}.{name}", "on what depends on a parameter")
        made = value(*arguments, **options)
        return in_place_of(made) if type(made).__module__.startswith("scipy.interpolate") else made

    return call
