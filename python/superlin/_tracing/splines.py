"""SciPy's splines and interpolators, as the core's measured curves."""

import math
from typing import Any

import numpy as np

from .curves import Curve, is_symbolic
from .errors import no_call
from .operators import looked_up

# Of a piecewise polynomial's tables together.
_MOST_COEFFICIENTS = 1 << 22
_EXTENSIONS = {"extrapolate": 0, "zeros": 1, "raise": 2, "const": 3}


def _from_table(cell: Any, values: Any) -> Any:
    """The value with the number `cell`, which is whole."""
    if (values == values.flat[0]).all():
        return float(values.flat[0])
    if not is_symbolic([cell]):
        return values.ravel()[np.nan_to_num(np.asarray(cell)).astype(int)]
    return looked_up(cell, "on_grid", (values.size,), values.ravel(), False)


def _horner(coefficients: Any, cell: Any, shares: list[Any]) -> Any:
    """`coefficients` has an axis of powers for each of the `shares`, and then the cells' axes."""
    if not shares:
        return _from_table(cell, coefficients)
    total = _horner(coefficients[-1], cell, shares[1:])
    for of_power in coefficients[-2::-1]:
        total = total * shares[0] + _horner(of_power, cell, shares[1:])
    return total


def _piecewise(on_grid: Any, knots: list[Any], degrees: list[int], places: list[Any]) -> Any:
    """Any function that is a polynomial between knots, and whose end pieces go on. `on_grid` takes
    places along each axis. The coefficients come from its values inside each cell."""
    knots = [np.unique(np.asarray(along, float)) for along in knots]
    shape = [n for along, k in zip(knots, degrees, strict=True) for n in (along.size - 1, k + 1)]
    if math.prod(shape) > _MOST_COEFFICIENTS:
        no_call("a spline", f"with more than the limit of {_MOST_COEFFICIENTS} coefficients")
    nodes = [(1 + np.polynomial.chebyshev.chebpts1(k + 1)) / 2 for k in degrees]
    samples = (t[:-1, None] + np.diff(t)[:, None] * u for t, u in zip(knots, nodes, strict=True))
    coefficients = np.reshape(on_grid(*(along.ravel() for along in samples)), shape)
    cell, shares = 0.0, []
    for axis, (t, u, x) in enumerate(zip(knots, nodes, places, strict=True)):
        inverse = np.linalg.inv(np.vander(u, increasing=True))
        # The axis of samples becomes one of powers, behind those that are done.
        coefficients = np.moveaxis(np.tensordot(inverse, coefficients, (1, 2 * axis + 1)), 0, axis)
        own = np.minimum(np.floor(np.interp(x, t, np.arange(t.size))), t.size - 2)
        shares.append((x - _from_table(own, t[:-1])) / _from_table(own, np.diff(t)))
        cell = cell * (t.size - 1) + own
    return _horner(coefficients, cell, shares)


def _linear(knots: Any, values: Any, x: Any, extrapolates: bool) -> Any:
    found = looked_up(x, "through", knots, values, False)
    for end, inner, beyond in ((0, 1, np.minimum), (-1, -2, np.maximum))[: 2 * extrapolates]:
        slope = (values[end] - values[inner]) / (knots[end] - knots[inner])
        found = found + slope * beyond(x - knots[end], 0)
    return found


def _between(knots: Any, degree: int, evaluate: Any, x: Any, nu: int = 0) -> Any:
    """The derivative `nu` of a spline whose end pieces go on. `evaluate` is that spline."""
    knots = np.unique(np.asarray(knots, float))
    if nu == 0 and degree == 1:
        return _linear(knots, evaluate(knots, 0), x, True)
    if nu == 0 and degree in (2, 3):
        return looked_up(x, "with_slopes", knots, evaluate(knots, 0), evaluate(knots, 1), True)
    return _piecewise(lambda at: evaluate(at, nu), [knots], [max(degree - nu, 0)], [x])


def _outside(found: Any, x: Any, knots: Any, below: Any, above: Any) -> Any:
    return np.where(x < knots[0], below, np.where(x > knots[-1], above, found))


def _interp1d(spline: Any, x: Any) -> Any:
    knots, values = np.asarray(spline.x, float), np.asarray(spline.y, float)
    if spline._kind in ("cubic", "spline") and spline._spline.k > 1:
        inner = spline._spline
        found = _between(inner.t, inner.k, lambda at, order: inner(at, order).ravel(), x)
    elif spline._kind in ("linear", "spline"):
        found = _linear(knots, values, x, spline._extrapolate)
    else:
        no_call(f"interp1d of kind {spline._kind}", "yet: linear and cubic can be")
    if spline._extrapolate:
        return found
    ends = (spline._fill_value_below, spline._fill_value_above)
    return _outside(found, x, knots, *(float(np.ravel(end)[0]) for end in ends))


def _univariate(spline: Any, x: Any, nu: int = 0, ext: Any = None) -> Any:
    """`ext` is FITPACK's: outside the knots it goes on, is 0, is no number, or keeps its end."""
    if hasattr(spline, "get_knots"):
        knots, degree = spline.get_knots(), spline._data[5]
        ext = _EXTENSIONS.get(ext, spline.ext if ext is None else ext)
    elif hasattr(spline, "tck"):
        knots, degree = spline.t[spline.k : spline.t.size - spline.k], spline.k
    elif hasattr(spline, "c") and hasattr(spline, "x"):
        knots, degree = spline.x, len(spline.c) - 1
    else:
        no_call(type(spline).__name__, "yet: splines of one or two variables can be")
    if getattr(spline, "extrapolate", None) == "periodic":
        x = knots[0] + np.remainder(x - knots[0], knots[-1] - knots[0])
    if ext is None:
        ext = 0 if spline.extrapolate else 2
    found = _between(knots, degree, spline, np.clip(x, knots[0], knots[-1]) if ext else x, nu)
    fill = {1: 0.0, 2: np.nan}.get(ext)
    return found if fill is None else _outside(found, x, knots, fill, fill)


def _bivariate(tck: Any, x: Any, y: Any, dx: int = 0, dy: int = 0) -> Any:
    """At each pair of x and y. Outside its knots, it keeps the value at its edge."""
    from scipy import interpolate

    knots, degrees = [np.asarray(t, float) for t in tck[:2]], [*tck[3:]]
    places = [Curve.of(x), Curve.of(y)]
    grids = [np.linspace(t[0], t[-1], t.size - 4) for t in knots]
    # A bicubic through an even grid, with not-a-knot ends, is the core's own: one look-up serves.
    if [*degrees, dx, dy] == [3, 3, 0, 0] and all(
        np.allclose(t[4:-4], grid[2:-2], rtol=0, atol=1e-9 * (grid[1] - grid[0]))
        for t, grid in zip(knots, grids, strict=True)
    ):
        values = np.asarray(interpolate.bisplev(*grids, tck))
        numbers = ((p - g[0]) / (g[1] - g[0]) for p, g in zip(places, grids, strict=True))
        return looked_up(tuple(numbers), "on_grid", values.shape, values.ravel(), True)
    return _piecewise(
        lambda *along: interpolate.bisplev(*along, tck, dx, dy),
        knots,
        [degrees[0] - dx, degrees[1] - dy],
        [np.clip(place, t[0], t[-1]) for place, t in zip(places, knots, strict=True)],
    )


def _on_mesh(tck: Any, x: Any, y: Any, dx: int, dy: int) -> Any:
    return _bivariate(tck, Curve.of(x).ravel()[:, None], Curve.of(y).ravel()[None], dx, dy)


def splev(x: Any, tck: Any, der: int = 0, ext: int = 0) -> Any:
    from scipy import interpolate

    t, c, k = getattr(tck, "tck", tck)
    if np.ndim(c) > 1:  # A parametric curve.
        return [splev(x, (t, own, k), der, ext) for own in c]
    return _univariate(interpolate.BSpline(t, c, k), Curve.of(x), der, ext)


def bisplev(x: Any, y: Any, tck: Any, dx: int = 0, dy: int = 0) -> Any:
    found = _on_mesh(tck, x, y, dx, dy)
    return found if len(found) > 1 else found[0] if found.size > 1 else found[0, 0]


class Spline:
    """Stands for one of SciPy's, which it calls where no place is a symbol."""

    def __init__(self, spline: Any) -> None:
        self.own = spline

    def __getattr__(self, name: str) -> Any:
        return getattr(self.own, name)

    def ev(self, xi: Any, yi: Any, dx: int = 0, dy: int = 0) -> Any:
        return self(xi, yi, dx, dy, grid=False)

    def derivative(self, *order: Any, **options: Any) -> "Spline":
        return Spline(self.own.derivative(*order, **options))

    def antiderivative(self, *order: Any, **options: Any) -> "Spline":
        return Spline(self.own.antiderivative(*order, **options))

    def _of_two(self, x: Any, y: Any, dx: int = 0, dy: int = 0, grid: bool = True) -> Any:
        tck = [*self.own.tck[:3], *self.own.degrees]
        return (_on_mesh if grid else _bivariate)(tck, x, y, dx, dy)

    def __call__(self, x: Any, *rest: Any, **options: Any) -> Any:
        if not is_symbolic([x, *rest, *options.values()]):
            return self.own(x, *rest, **options)
        if hasattr(self.own, "degrees"):
            return self._of_two(x, *rest, **options)
        if type(self.own).__name__ == "interp1d":
            return _interp1d(self.own, Curve.of(x))
        if len(rest) > 1 or options.keys() - {"nu", "ext"}:
            no_call(type(self.own).__name__, "with further arguments")
        return _univariate(self.own, Curve.of(x), *rest, **options)
