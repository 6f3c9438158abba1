"""Lists of curves of unequal lengths, as rows that end in NaN."""

import functools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ._arguments import Floats, floats
from ._data import Named
from ._tracing.errors import TraceError


def lengths_of(y: Any) -> list[int] | None:
    """None unless y is such a list."""
    if not isinstance(y, list | tuple) or not all(np.ndim(curve) == 1 for curve in y[:1]):
        return None
    lengths = [np.size(curve) for curve in y]
    return lengths if len(set(lengths)) > 1 else None


def padded(name: str, curves: Any, lengths: list[int]) -> Any:
    """Each of the curves has one row of points, or a row for each predictor."""
    if isinstance(curves, Mapping):
        return {key: padded(f"{name}[{key!r}]", curves[key], lengths) for key in curves}
    if np.isscalar(curves) or curves is None:
        return curves
    rows = [floats(curve) for curve in curves]
    if [row.shape[-1:] for row in rows] != [(length,) for length in lengths]:
        raise ValueError(
            f"the curves of y differ in length, so {name} must be a list with an array of the same "
            "length for each"
        )
    whole: Floats = np.full((*rows[0].shape[:-1], len(rows), max(lengths)), np.nan)
    for k, row in enumerate(rows):
        whole[..., k, : lengths[k]] = row
    return whole if whole.ndim == 2 else tuple(whole)


def boxed(curves: Any) -> Any:
    """A list of curves as an array of objects, from which a mask can select."""
    if isinstance(curves, Mapping):
        return {key: boxed(curves[key]) for key in curves}
    if not isinstance(curves, list | tuple):
        return curves
    return np.fromiter(curves, object, len(curves))


def on_own_points(f: Callable[..., Any]) -> Callable[..., Any]:
    """The function never sees the padding, so that x[-1] or x.mean() is that of its curve."""

    def call(f: Any, x: Any, *parameters: Any) -> Any:
        try:
            columns = np.atleast_2d(np.asarray(x[0] if isinstance(x, tuple) else x, float))
        except TraceError:  # Symbols stand for the points of all curves.
            return f(x, *parameters)
        points = columns.shape[-1]
        length = points - int(np.argmax(~np.isnan(columns).all(axis=0)[::-1]))
        own = x.first(length) if isinstance(x, Named) else x[..., :length]
        return np.concatenate(
            [f(own, *parameters) * np.ones(length), np.full(points - length, np.nan)]
        )

    return functools.partial(call, f)
