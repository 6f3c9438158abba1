"""The gradient and the inverse Hessian at a result, under SciPy's names."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ._arguments import Floats

# Past this many variables a stored result keeps the two only if they were asked for before.
_MOST_STORED = 1000
# Scaled to a unit diagonal, a Hessian with a smaller eigenvalue is singular to rounding.
_LEAST_EIGENVALUE = 1e-13


def _inverse(hessian: Floats) -> Floats:
    """NaN unless it is positive definite."""
    diagonal = np.diag(hessian)
    if np.isfinite(hessian).all() and (diagonal > 0).all():
        units = np.outer(*[diagonal**-0.5] * 2)
        values, vectors = np.linalg.eigh(hessian * units)
        if (values > _LEAST_EIGENVALUE).all():
            return np.asarray((vectors / values) @ vectors.T * units)
    return np.full_like(hessian, np.nan)


class Curvature:
    """Computed on first use, since a large batch or a large problem seldom wants it."""

    def __init__(
        self,
        derivatives: Callable[[], tuple[Floats, Floats]],
        x: Floats,
        bounds: tuple[Floats, Floats],
        is_free_minimum: bool,
    ) -> None:
        self._derivatives: Callable[[], tuple[Floats, Floats]] | None = derivatives
        self._is_free_minimum = is_free_minimum
        self._fixed = bounds[0] == bounds[1]
        self._inside = (bounds[0] < x) & (x < bounds[1])
        self._found: tuple[Floats, Floats] | None = None

    def get(self) -> tuple[Floats, Floats] | None:
        if self._derivatives is not None:
            gradient, hessian = self._derivatives()
            n, width = self._inside.size, gradient.size
            inverse = np.full((n, n), np.nan)
            inverse[self._fixed] = inverse[:, self._fixed] = 0
            if self._is_free_minimum:
                block = np.ix_(*[np.flatnonzero(self._inside)] * 2)
                inverse[block] = _inverse(hessian.reshape(width, width)[block])
            self._found, self._derivatives = (gradient[:n], inverse), None
        return self._found

    def __getstate__(self) -> dict[str, Any]:
        if self._inside.size <= _MOST_STORED:
            self.get()
        return {**self.__dict__, "_derivatives": None}
