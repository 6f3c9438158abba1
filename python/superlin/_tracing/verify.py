"""Compares a recorded function with the user's own, on real numbers."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .._arguments import Floats
from .errors import TraceError


def near(start: list[float], lower: list[float], upper: list[float]) -> Iterator[Floats]:
    """Two irregular points beside `start`, where no zero or one hides a difference."""
    for share in (0.03, 0.4):
        point = []
        for k, (x, low, high) in enumerate(zip(start, lower, upper, strict=True), 1):
            x = min(max(x if math.isfinite(x) else 1.0, low), high)
            step = share * min((abs(x) or 1) * (1 + k * 0.618034 % 1) / 2, high - low)
            point.append(x + step if x + step <= high else x - step)
        yield np.array(point)


def first_row(values: Floats, n: int, default: float) -> list[float]:
    """Of an argument that is absent, one number, one row or a row for each problem."""
    row: list[float] = values.ravel()[:n].tolist() or [default]
    return row if len(row) == n else row[:1] * n


def verify(
    own: Callable[[Floats], Any],
    recorded: Callable[[Floats], Floats],
    points: list[Floats],
    share: float = 1e-6,
) -> None:
    for point in points:
        try:
            wanted = own(point.copy())
        except Exception:  # A function may refuse a point that the solver never visits.
            continue
        got = recorded(point)
        gap = np.abs(wanted - got)
        if gap.max() < share * np.abs(wanted).max():
            continue
        known = np.isfinite(wanted)
        # Rounding alone parts the two where f cancels or magnifies errors.
        rounding = np.abs(recorded(point * (1 + 1e-10)) - got)
        allowed = np.fmax(share * np.max(np.abs(wanted[known]), initial=0), rounding)
        if (differs := known & ~(gap <= allowed)).any():
            at = int(np.argmax(differs))
            raise TraceError(
                f"the function gives {wanted[at]:.9g} at {point}, but its recording gives "
                f"{got[at]:.9g}: it does something that tracing cannot see, such as drawing "
                "random numbers, or changing an array through a view"
            )
