"""SciPy's splines and interpolators, as the core's measured curves."""

from typing import Any

import numpy as np

from .curves import Curve, is_symbolic
from .errors import no_call
from .operators import looked_up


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


class Spline:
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
