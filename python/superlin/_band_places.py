"""Where to evaluate a model whose value at one point depends on the others.

A running sum, a convolution, or an ODE that starts at x[0] gives another curve on other places.
The band must be that of the curve which was fitted.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ._arguments import Floats

# The fit's axis is extended by at most so many times its length.
_MOST_EXTENSION = 16


def places_for_band(
    curve: Callable[[Floats], Floats], fitted: Floats, wanted: Floats, share: float
) -> Floats:
    """Places on which `curve` is the fitted one, and which have or surround those that are wanted.
    `curve` gives a row for each response, and its own error is within `share` of its height."""

    def agree(values: Floats | None, others: Floats | None) -> bool:
        if values is None or others is None:
            return False
        height = np.max(np.abs(others), where=np.isfinite(others), initial=0)
        return bool(np.allclose(values, others, rtol=0, atol=share * height, equal_nan=True))

    def values(places: Floats, at: Any = slice(None)) -> Floats | None:
        try:
            with np.errstate(all="ignore"):
                return curve(places)[:, at]
        except Exception:  # It may need as many points as it was written for, or even ones.
            return None

    as_fitted, is_known = values(fitted), np.isfinite(fitted)
    if as_fitted is None or not (is_known.any() and wanted.size and np.isfinite(wanted).all()):
        return wanted
    if np.array_equal(fitted, wanted):
        return wanted
    known, as_known = fitted[is_known], as_fitted[:, is_known]

    def among(*further: Floats) -> tuple[Floats, Floats | None]:
        """The fitted and wanted places with further ones, in the fit's direction. Also the values
        at those that are wanted, unless the fitted curve has changed."""
        rising, numbers = np.unique(np.concatenate([known, wanted, *further]), return_inverse=True)
        is_falling = known[0] > known[-1]
        places = rising[::-1].copy() if is_falling else rising
        found = values(places, rising.size - 1 - numbers if is_falling else numbers)
        if found is None or not agree(found[:, : known.size], as_known):
            return places, None
        return places, found[:, known.size : known.size + wanted.size]

    if agree(values(wanted), among()[1]):
        return wanted
    low, high = known.min(), known.max()
    slack, step = 1e-9 * (high - low), np.diff(known[-2:]).sum()
    count = np.ceil((wanted.max() - slack - high) / step) if step > 0 else 0
    beyond = high + step * np.arange(1, min(count, _MOST_EXTENSION * known.size) + 1)
    # Where further places between the fitted ones change nothing, the spacing does not matter.
    places, found = among(beyond, known[1:] / 2 + known[:-1] / 2)
    if found is not None:
        return places
    places = np.append(fitted, beyond)
    is_inside = low - slack <= wanted.min() and wanted.max() <= np.nanmax(places) + slack
    if is_inside and agree(values(places, slice(fitted.size)), as_fitted):
        return places
    raise ValueError(
        "the model's value at one point depends on the others, so its band is known only within "
        f"the range of x that was fitted, {low:.9g} to {high:.9g}"
    )


def interpolated(values: Floats, places: Floats, wanted: Floats) -> Floats:
    """Along the last axis: exactly at a place, and linearly between two."""
    order = np.argsort(places)[: np.isfinite(places).sum()]
    number = np.interp(wanted, places[order], np.arange(order.size))
    below, above = order[np.floor(number).astype(int)], order[np.ceil(number).astype(int)]
    share = number % 1
    with np.errstate(invalid="ignore"):
        between = (1 - share) * values[..., below] + share * values[..., above]
    return np.where(share == 0, values[..., below], between)
