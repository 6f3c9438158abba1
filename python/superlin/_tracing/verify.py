"""Compares a recorded function with the user's own, on real numbers."""

import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ._arguments import Floats
from ._trace import TraceError

_MOST_COMPARED = 64


def _near(start: Floats, lower: Floats, upper: Floats) -> Iterator[Floats]:
    """Two irregular points beside `start`, where no zero or one hides a difference."""
    start = np.where(np.isfinite(start), start, 1.0)
    size = np.where(start == 0, 1.0, np.abs(start))
    for share in (0.03, 0.4):
        step = share * size * (1 + np.arange(1, start.size + 1) * 0.618034 % 1) / 2
        step = np.minimum(step, share * (upper - lower))
        inside = np.clip(start, lower, upper)
        yield np.where(inside + step <= upper, inside + step, inside - step)


def first_row(values: Floats, n: int, default: float) -> Floats:
    """Of an argument that is absent, one number, one row or a row for each problem."""
    return np.resize(values.ravel()[:n], n) if values.size else np.full(n, default)


def compared_points(count: int) -> Any:
    return np.linspace(0, count - 1, min(count, _MOST_COMPARED)).astype(np.intp)


def verify(
    own: Callable[[Floats], Any],
    recorded: Callable[[Floats], Floats],
    count: int,
    start: Floats,
    arguments: dict[str, Any],
) -> None:
    """`own` gives `count` values, and `recorded` those among them at `compared_points`."""
    lower = first_row(arguments["lower"], start.size, -np.inf)
    upper = first_row(arguments["upper"], start.size, np.inf)
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        for point in _near(start, lower, upper):
            try:
                values = np.asarray(own(point.copy()), dtype=np.float64).ravel()
            except Exception:  # A function may refuse a point that the solver never visits.
                continue
            if values.size not in (1, count):
                raise TraceError(f"the function returned {values.size} values, not {count}")
            wanted, got = np.broadcast_to(values, count)[compared_points(count)], recorded(point)
            known = np.isfinite(wanted) & np.isfinite(got)
            differs = known & (
                np.abs(wanted - got) > 1e-6 * np.max(np.abs(wanted[known]), initial=0)
            )
            if differs.any():
                # Rounding alone parts the two where f cancels or magnifies errors.
                differs &= np.abs(wanted - got) > np.abs(recorded(point * (1 + 1e-10)) - got)
            if differs.any():
                at = int(np.argmax(differs))
                raise TraceError(
                    f"the function gives {wanted[at]:.9g} at {point}, but its recording gives "
                    f"{got[at]:.9g}: it does something that tracing cannot see, such as "
                    "np.asarray(x), np.dot(x, x), adding masks, or changing an array in place"
                )
