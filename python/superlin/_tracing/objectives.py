"""From a function of a vector to the core's objective."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .. import _core
from .._arguments import NOTHING, Floats, floats
from . import attempts
from .algebra import apply
from .errors import TraceError
from .rebind import Rebinder
from .vectors import Vector, symbols_of
from .verify import verify

# Calls the user's function, which comes first, on the variables and the constants.
Call = Callable[[Any, Any, Any], Any]


def _rebinder() -> Rebinder:
    return Rebinder(Vector, lambda name, a: Vector(apply(name, [a.items.item()])))


def record_objective(
    f: Any, call: Call, constants: Floats, points: list[Floats]
) -> _core.Objective | TraceError:
    """It is compared with `f` at `points`, for this one row of constants."""

    def attempt(function: Any, run: attempts.Run) -> _core.Objective:
        def record(x: list[_core.Expr], c: list[_core.Expr]) -> _core.Expr:
            values = run(
                lambda: symbols_of(call, function, Vector(x), Vector(c).reshape(constants.shape))
            )
            if len(values) != 1:
                raise TraceError(
                    f"the function must return one number, not {len(values)}: use np.sum"
                )
            symbol: _core.Expr = values[0]
            return symbol

        objective = _core.Objective(points[0].size, constants.size, record)
        verify(
            lambda x: floats(call(f, x, constants)).ravel(),
            lambda x: np.array([objective.value(x, constants)]),
            points,
        )
        return objective

    return attempts.record(f, _rebinder, attempt)


def record_constraint(
    onto: Any,
    f: Any,
    args: tuple[Any, ...],
    sides: list[tuple[int, int, float]],
    points: list[Floats],
) -> Any:
    """`onto`, where each side's component of f(x, *args) stands in its relation to its limit."""

    def attempt(function: Any, run: attempts.Run) -> Any:
        def components(x: list[_core.Expr]) -> list[Any]:
            return run(lambda: symbols_of(function, Vector(x), *args))

        def weighed(values: Any) -> Any:
            return sum(value * (1 + k * 0.618034 % 1) for k, value in enumerate(values))

        def gaps(x: list[_core.Expr], _: list[_core.Expr]) -> list[tuple[_core.Expr, int]]:
            values = components(x)
            return [(values[k] - limit, relation) for k, relation, limit in sides]

        together = _core.Objective(points[0].size, 0, lambda x, _: weighed(components(x)))
        verify(
            lambda x: np.array([weighed(floats(f(x, *args)).ravel())]),
            lambda x: np.array([together.value(x, NOTHING)]),
            points,
        )
        try:
            return onto.subject_to(gaps)
        except ValueError as refusal:  # It is recorded, and the fault is the constraint's own.
            return refusal

    found = attempts.record(f, _rebinder, attempt)
    if isinstance(found, ValueError) and not isinstance(found, TraceError):
        raise found
    return found
