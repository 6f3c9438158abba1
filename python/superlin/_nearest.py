"""The value at the measured point that is nearest to a place, by the sum of the distances."""

from typing import Any

import numpy as np

# Up to so many points, comparing each with every place is quicker than sorting them.
_FEW_POINTS = 64


def at_nearest(columns: list[Any], values: Any, places: list[Any]) -> Any:
    """`columns` and `values` have a row for each fit, or one for all. Gaps are passed over."""
    *columns, values = np.broadcast_arrays(*columns, values)
    if values.shape[1] <= _FEW_POINTS:
        return _by_comparing(columns, values, places)
    rows = zip(*columns, values, strict=True)
    return np.array([_by_sorting(own, known, places) for *own, known in rows])


def _by_comparing(columns: list[Any], values: Any, places: list[Any]) -> Any:
    found = np.empty((len(values), places[0].size))
    for k in range(places[0].size):
        gaps = sum(abs(column - at[k]) for column, at in zip(columns, places, strict=True))
        nearest = np.where(np.isfinite(gaps + values), gaps, np.inf).argmin(axis=1)
        found[:, k] = values[np.arange(len(values)), nearest]
    return found


def _by_sorting(columns: list[Any], values: Any, places: list[Any]) -> Any:
    known = np.isfinite(sum(columns) + values)
    if not known.any():
        return np.full(places[0].size, np.nan)
    columns, values = [column[known] for column in columns], values[known]
    if len(columns) == 1:
        axis, first = np.unique(columns[0], return_index=True)
        return values[first[np.searchsorted(axis[:-1] / 2 + axis[1:] / 2, places[0])]]
    # With several predictors, only the places that are no measured point are compared with all.
    both = np.hstack([columns, places]).T
    _, first, same = np.unique(both, axis=0, return_index=True, return_inverse=True)
    point = first[same.ravel()[values.size :]]
    is_new = point >= values.size
    found = values[np.where(is_new, 0, point)]
    rows = [column[None] for column in columns]
    found[is_new] = _by_comparing(rows, values[None], [at[is_new] for at in places])[0]
    return found
