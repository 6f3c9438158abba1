"""From a function of a vector to the core's objective."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .. import _core
from .._arguments import Floats, floats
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


def record_components(
    f: Any, call: Call, points: list[Floats], constants: Floats
) -> Callable[[list[_core.Expr], list[_core.Expr]], list[Any]] | TraceError:
    """What gives the symbols of all that `f` returns. It is compared with `f` at `points`, for this
    flat row of constants."""

    def attempt(function: Any, run: attempts.Run) -> Any:
        def components(x: list[_core.Expr], c: list[_core.Expr]) -> list[Any]:
            return run(lambda: symbols_of(call, function, Vector(x), Vector(c)))

        def weighed(values: Any) -> Any:
            return sum(value * (1 + k * 0.618034 % 1) for k, value in enumerate(values))

        together = _core.Objective(
            points[0].size, constants.size, lambda x, c: weighed(components(x, c))
        )
        verify(
            lambda x: np.array([weighed(floats(call(f, x, constants)).ravel())]),
            lambda x: np.array([together.value(x, constants)]),
            points,
        )
        return components

    return attempts.record(f, _rebinder, attempt)


def record_constraint(
    onto: Any,
    f: Any,
    call: Call,
    sides: list[tuple[int, int, float]],
    points: list[Floats],
    constants: Floats,
) -> Any:
    """`onto`, where each side's component of f stands in its relation to its limit."""
    components = record_components(f, call, points, constants)
    if isinstance(components, TraceError):
        return components

    def gaps(x: list[_core.Expr], c: list[_core.Expr]) -> list[tuple[_core.Expr, int]]:
        with np.errstate(all="ignore"):
            values = components(x, c)
        return [(values[k] - limit, relation) for k, relation, limit in sides]

    return onto.subject_to(gaps)
