"""Functions that the core calls as Python, with differences where the user gives no derivatives."""

from collections.abc import Callable
from typing import Any

import numpy as np

from . import _core
from ._arguments import Floats, floats
from ._constraints import Constraints
from ._data import FitData

# The tolerance that a gradient from differences can meet.
DIFFERENCES_TOLERANCE = 1e-6


def called_model(
    values: Callable[[int, Floats], Floats],
    jac: Any,
    central: "Differences",
    data: FitData,
    whiten: Any,
) -> _core.Model:
    """`whiten` takes the correlation out of the values, and out of the Jacobian's columns. A
    single fit can afford `central` differences for that; otherwise the core takes cheaper ones."""
    count = central.floor.size

    def evaluate(fit: int, parameters: list[float]) -> Floats:
        found = values(fit, np.array(parameters))
        return found if whiten is None else floats(whiten(found))

    def jacobian(fit: int, parameters: list[float]) -> Floats:
        point = np.array(parameters)
        if not callable(jac):
            return floats(
                central.slopes(lambda p: evaluate(fit, list(p)), point, evaluate(fit, parameters)).T
            )
        slopes = floats(jac(data.real_x(fit), *point))
        if slopes.size != data.points * count or (count > 1 and slopes.shape[-1] != count):
            raise ValueError(f"jac returned shape {slopes.shape}, not {(data.points, count)}")
        return slopes if whiten is None else floats(whiten(slopes.reshape(-1, count)))

    return _core.Model.called(count, evaluate, jacobian if callable(jac) or whiten else None)


class Differences:
    """Central differences, which become one-sided rather than cross a bound."""

    def __init__(self, typical: list[float], lower: Floats, upper: Floats) -> None:
        self.floor = np.array([min(abs(x), 1) if x and np.isfinite(x) else 1 for x in typical])
        self.lower, self.upper = lower, upper

    def slopes(
        self, f: Callable[[Floats], Any], x: Floats, here: Any, share: float = 6e-6
    ) -> Floats:
        """A row for each variable. `here` is f(x)."""
        steps = np.minimum(share * np.maximum(np.abs(x), self.floor), (self.upper - self.lower) / 4)
        rows = np.zeros((x.size, *np.shape(here)))

        def at(k: int, step: float) -> Any:
            moved = x.copy()
            moved[k] += step
            return f(moved)

        for k in map(int, np.flatnonzero(steps > 0)):
            step = (x[k] + steps[k]) - x[k]
            if self.lower[k] <= x[k] - step and x[k] + step <= self.upper[k]:
                rows[k] = (at(k, step) - at(k, -step)) / (2 * step)
            else:
                step = step if x[k] + 2 * step <= self.upper[k] else -step
                rows[k] = (4 * at(k, step) - at(k, 2 * step) - 3 * here) / (2 * step)
        return rows

    def curvatures(self, f: Callable[[Floats], Any], x: Floats) -> Floats:
        """From values alone, about a point that is moved inside the bounds."""
        steps = np.minimum(1e-4 * np.maximum(np.abs(x), self.floor), (self.upper - self.lower) / 4)
        centre, moves = np.clip(x, self.lower + steps, self.upper - steps), np.diag(steps)
        here = f(centre.copy())
        matrix = np.zeros((x.size, x.size, *np.shape(here)))
        bends = {}
        for i in map(int, np.flatnonzero(steps > 0)):
            bends[i] = f(centre + moves[i]) + f(centre - moves[i]) - 2 * here
            for j in bends:
                both = moves[i] + moves[j]
                mixed = (
                    bends[i]
                    if i == j
                    else (f(centre + both) + f(centre - both) - 2 * here - bends[i] - bends[j]) / 2
                )
                matrix[i, j] = matrix[j, i] = mixed / (steps[i] * steps[j])
        return matrix


def _functions(
    value: Any, gradient: Any, hessian: Any, differences: Differences, constants: int
) -> tuple[Any, Any]:
    """What the core calls for a value with its gradient, and for a Hessian."""
    n = differences.floor.size

    def number(x: Floats, c: Floats) -> float:
        result = floats(value(x, c))
        if result.size != 1:
            raise ValueError(f"the function must return one number, not {result.size}: use np.sum")
        return float(result.item())

    def evaluate(point: list[float]) -> tuple[float, Floats]:
        x, c = np.split(np.array(point), [n])
        here = number(x.copy(), c)
        if gradient is not None:
            slopes = floats(gradient(x, c)).ravel()
        else:
            slopes = (
                differences.slopes(lambda z: number(z, c), x, here)
                if np.isfinite(here)
                else x * np.nan
            )
        return here, np.append(slopes, np.zeros(constants))

    def curvatures(point: list[float]) -> Floats:
        x, c = np.split(np.array(point), [n])
        if hessian is not None:
            matrix = hessian(x, c)
            matrix = floats(matrix.toarray() if hasattr(matrix, "toarray") else matrix)
        elif gradient is not None:
            here = floats(gradient(x.copy(), c)).ravel()
            matrix = differences.slopes(lambda z: floats(gradient(z, c)).ravel().copy(), x, here)
        else:
            matrix = differences.curvatures(lambda z: number(z, c), x)
        return floats(np.pad(matrix.reshape(n, n), (0, constants)))

    return evaluate, curvatures


def called_objective(
    functions: tuple[Any, Any, Any],
    constraints: Constraints | None,
    differences: Differences,
    constants: int,
) -> _core.Objective:
    """The value, the gradient and the Hessian take x and the constants, which the core holds as
    further, fixed variables."""

    def of_constraint(value: Any, gradient: Any) -> tuple[Any, Any]:
        return _functions(value, gradient, None, differences, constants)

    return _core.Objective.called(
        differences.floor.size + constants,
        *_functions(*functions, differences, constants),
        constraints.called(of_constraint) if constraints else [],
    )
