"""SciPy's `callback`, in both of its forms."""

import copy
import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from ._results import Solution


class Observer:
    """The core calls it with each iterate. It remembers the last, for a run that is stopped."""

    def __init__(self, callback: Callable[..., Any], n: int) -> None:
        if not callable(callback):
            raise TypeError(f"callback must be a function, not {type(callback).__name__}")
        try:
            names = set(inspect.signature(callback).parameters)
        except (TypeError, ValueError):
            names = set()
        self._callback, self._n = callback, n
        self._takes_result = names == {"intermediate_result"}
        self.last: Any = None
        self.has_stopped = False

    def __call__(self, x: list[float], value: float, iteration: int) -> None:
        self.show(Solution(np.array(x[: self._n]), value, "cancelled", iteration))

    def show(self, iterate: Any) -> None:
        """It has `x` and `nit`. The start is not shown."""
        if iterate.nit == 0:
            return
        self.last, given = iterate, copy.deepcopy(iterate)
        try:
            if self._takes_result:
                self._callback(intermediate_result=given)
            else:
                self._callback(given.x)
        except StopIteration:
            self.has_stopped = True
            raise

    def finish(self, x: Any, value: float, iteration: int) -> None:
        """A run past kinks or constraints can end at a point that no iteration showed."""
        if self.last is not None and not np.array_equal(self.last.x, x):
            try:
                self(list(x), value, iteration)
            except StopIteration:
                return
