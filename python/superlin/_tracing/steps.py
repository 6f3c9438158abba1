"""A recording as a list of steps that can be hashed, and the core's model that they make."""

import functools
from typing import Any

import numpy as np

from .. import _core

# An operation and the numbers of its operands' steps, or a leaf and its value or index.
Step = tuple[str, Any]
AXIS = "(axis)"


class Frozen:
    """An array that is equal to another with the same numbers."""

    def __init__(self, values: Any) -> None:
        self.values = np.array(values, order="C")
        self.key = self.values.shape, self.values.tobytes()

    def __hash__(self) -> int:
        return hash(self.key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Frozen) and self.key == other.key


def _thawed(parts: Any) -> list[Any]:
    return [part.values if isinstance(part, Frozen) else part for part in parts]


def _replay(steps: tuple[Step, ...], leaves: dict[str, list[_core.Expr]]) -> list[Any]:
    made: list[Any] = []
    for op, content in steps:
        if op == "constant":
            made.append(_core.Expr(content))
        elif op in leaves:
            made.append(leaves[op][content])
        elif op == "curve":
            places, (constructor, *arguments) = content
            made.append(
                getattr(_core.MeasuredCurve, constructor)(*_thawed(arguments))(
                    [made[k] for k in places]
                )
            )
        elif op == "linear_map":
            made.append(_core.linear_map(*_thawed(content[1:]), made[content[0]]))
        elif op == "ode":
            time, initial, inner, ends, *settings = content
            slopes = functools.partial(_slopes, inner, ends, leaves)
            made.append(_core.solve_ode(made[time], [made[k] for k in initial], slopes, *settings))
        elif op == "item":
            made.append(made[content[0]][content[1]])
        else:
            made.append(getattr(made[content[0]], op)(*(made[k] for k in content[1:])))
    return made


def _slopes(steps: Any, ends: Any, leaves: Any, states: list[_core.Expr]) -> list[_core.Expr]:
    made = _replay(steps, leaves | {"state": states})
    return [made[k] for k in ends]


@functools.lru_cache(64)
def model_of(
    parameters: int,
    names: tuple[str, ...],
    steps: tuple[Step, ...],
    responses: tuple[str, ...] = ("y",),
) -> _core.Model:
    """Kept, so that fits in a loop compile once. A column that needs no name has an empty one.
    Each of the responses has the same value."""

    def value(x: list[_core.Expr], p: list[_core.Expr]) -> Any:
        return _replay(steps, {"column": x, "parameter": p})[-1]

    if not any(names) and len(responses) == 1:
        return _core.Model(parameters, len(names), value)
    axis = AXIS if AXIS in names else ""
    return _core.Model.recorded(
        parameters, list(names), list(responses), axis, lambda x, p: [value(x, p)] * len(responses)
    )
