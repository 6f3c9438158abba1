"""What stands for SciPy's functions and splines while a model is recorded."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from . import equations
from .curves import is_symbolic
from .errors import no_call
from .operators import as_linear, convolve, lfilter, trapezoids
from .splines import Spline, bisplev, splev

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
    "splev": splev,
    "bisplev": bisplev,
    "expm": equations.expm,
    "lfilter": lfilter,
    **dict.fromkeys(("fftconvolve", "oaconvolve"), _signal_convolve),
    **{name: getattr(np.fft, name) for name in ("fft", "ifft", "rfft", "irfft")},
}


def _linear(function: Any, values: Any, *arguments: Any, **options: Any) -> Any:
    if is_symbolic([*arguments, *options.values()]):
        no_call(function.__name__, "with a width that is a parameter: use np.convolve")
    return as_linear(function.__name__, lambda rows: function(rows, *arguments, **options), values)


def in_place_of(value: Any) -> Any:
    """For anything that is SciPy's and can be called. What is not known here names itself."""
    name, home = getattr(value, "__name__", ""), str(getattr(value, "__module__", ""))
    if name in ("odeint", "solve_ivp"):
        return getattr(equations, name)
    if home.startswith("scipy.interpolate") and not name:
        return Spline(value)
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
        made = value(*(a.own if isinstance(a, Spline) else a for a in arguments), **options)
        return in_place_of(made) if type(made).__module__.startswith("scipy.interpolate") else made

    return call
