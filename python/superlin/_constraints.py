"""Constraints in SciPy's forms, as the core takes them."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from . import _core
from ._arguments import NOTHING, Floats, floats
from ._tracing.errors import TraceError
from ._tracing.objectives import record_constraint

AT_MOST, AT_LEAST, EQUAL = range(3)
# A function of x and a flat row of constants.
OfPoint = Callable[[Floats, Floats], Floats]


@dataclass
class Constraint:
    """lower <= function(x, *args) <= upper, in each component. With `constants_shape`, the
    function takes the problem's constants after x."""

    function: Any
    lower: Any
    upper: Any
    jac: Any = None
    args: tuple[Any, ...] = ()
    constants_shape: tuple[int, ...] | None = None

    def call(self, function: Any, x: Any, c: Any) -> Any:
        if self.constants_shape is None:
            return function(x, *self.args)
        row = c.reshape(self.constants_shape)
        return function(x, row[()] if isinstance(row, np.ndarray) else row, *self.args)

    def values(self, x: Floats, c: Floats) -> Floats:
        return floats(self.call(self.function, x, c)).ravel()

    def takes(self, count: int) -> bool:
        """Whether its function can be called with so many arguments before `args`."""
        try:
            inspect.signature(self.function).bind(*[None] * count, *self.args)
        except TypeError:
            return False
        except ValueError:  # A compiled function may have no signature.
            pass
        return True

    def sides(self, count: int) -> list[tuple[int, int, float]]:
        """The component, the relation and the limit of each of the core's constraints."""
        try:
            limits = [np.broadcast_to(floats(side), count) for side in (self.lower, self.upper)]
        except ValueError:
            raise ValueError(f"a constraint gives {count} values, unlike its lb or ub") from None
        found = []
        for k, (low, high) in enumerate(zip(*limits, strict=True)):
            if not low <= high or low == np.inf or high == -np.inf:
                raise ValueError(f"no value is between a constraint's lb = {low} and ub = {high}")
            wanted = [(EQUAL, low)] if low == high else [(AT_LEAST, low), (AT_MOST, high)]
            found += [(k, relation, float(to)) for relation, to in wanted if np.isfinite(to)]
        return found


def _linear(given: Any, n: int) -> Constraint:
    matrix = np.atleast_2d(floats(given.A.toarray() if hasattr(given.A, "toarray") else given.A))
    if matrix.shape[1] != n:
        raise ValueError(f"a LinearConstraint has {matrix.shape[1]} columns, for {n} variables")
    used = [np.flatnonzero(row) for row in matrix]

    def product(x: Any) -> Any:
        return [sum(row[j] * x[j] for j in own) for row, own in zip(matrix, used, strict=True)]

    return Constraint(product, given.lb, given.ub, lambda _: matrix)


def _read(given: Any, n: int) -> Constraint | str:
    if isinstance(given, str):
        return given
    if hasattr(given, "A"):
        return _linear(given, n)
    if hasattr(given, "fun"):
        return Constraint(given.fun, given.lb, given.ub, given.jac)
    if not isinstance(given, dict):
        raise TypeError(
            "a constraint is a text such as 'x + y <= 1', a dictionary as in SciPy, a "
            f"LinearConstraint or a NonlinearConstraint, not {type(given).__name__}"
        )
    kind = str(given.get("type")).lower()
    if kind not in ("eq", "ineq") or not callable(given.get("fun")):
        raise ValueError("a constraint's dictionary needs 'type' ('eq' or 'ineq') and 'fun'")
    args = given.get("args", ())
    args = tuple(args) if isinstance(args, tuple | list) else (args,)
    return Constraint(given["fun"], 0, 0 if kind == "eq" else np.inf, given.get("jac"), args)


class Constraints:
    """`probes` are points at which a recording is compared with its function, for this one row of
    `constants`. A function gets those if it needs a second argument or, with `prefers_constants`,
    if it can take one."""

    def __init__(
        self, given: Any, probes: list[Floats], constants: Floats, prefers_constants: bool
    ) -> None:
        several = isinstance(given, list | tuple)
        self.probes = probes
        self.items = [_read(item, probes[0].size) for item in (given if several else [given])]
        self.constants = constants.ravel()
        for item in self.items:
            if isinstance(item, Constraint) and constants.size and item.takes(2):
                if prefers_constants or not item.takes(1):
                    item.constants_shape = constants.shape
        self.counts = [
            0 if isinstance(item, str) else item.values(probes[0].copy(), self.constants).size
            for item in self.items
        ]

    def recorded(self, onto: Any) -> Any:
        """The objective or model with them all, or the TraceError that prevents that."""
        for item, count in zip(self.items, self.counts, strict=True):
            if isinstance(item, str):
                onto = onto.subject_to(item)
            elif sides := item.sides(count):
                onto = record_constraint(
                    onto, item.function, item.call, sides, self.probes, self.constants
                )
            if isinstance(onto, TraceError):
                break
        return onto

    def called(self, functions: Callable[[Any, Any], tuple[Any, Any]]) -> list[Any]:
        """`functions` makes what the core calls, from a value and perhaps its gradient."""
        found = []
        for item, count in zip(self.items, self.counts, strict=True):
            if isinstance(item, str):
                raise ValueError(
                    f"the constraint {item!r} is a formula, but another function is called as "
                    "Python: write this one as a function too"
                )
            values = _remembered(item.values)
            slopes = _remembered(_jacobian(item, count)) if callable(item.jac) else None
            for k, relation, limit in item.sides(count):
                gradient = _component(slopes, k, 0) if slopes else None
                found.append((relation, *functions(_component(values, k, limit), gradient)))
        return found

    def multipliers(self, of_core: Floats) -> Floats:
        """Along the last axis. A component that has two sides still has one multiplier."""
        if any(isinstance(item, str) for item in self.items) or of_core.size == 0:
            return of_core
        places: list[int] = []
        for at, (item, count) in enumerate(zip(self.items, self.counts, strict=True)):
            assert isinstance(item, Constraint)
            places += [sum(self.counts[:at]) + k for k, _, _ in item.sides(count)]
        summed = np.zeros((*of_core.shape[:-1], sum(self.counts)))
        for column, place in enumerate(places, of_core.shape[-1] - len(places)):
            summed[..., place] += of_core[..., column]
        return summed


def _jacobian(item: Constraint, count: int) -> OfPoint:
    def rows(x: Floats, c: Floats) -> Floats:
        found = item.call(item.jac, x, c)
        return floats(found.toarray() if hasattr(found, "toarray") else found).reshape(count, -1)

    return rows


def _component(function: OfPoint, k: int, limit: float) -> Any:
    return lambda x, c: function(x, c)[k] - limit


def _remembered(function: OfPoint) -> OfPoint:
    """The core asks for each component in turn, at the same points."""
    known: dict[bytes, Floats] = {}

    def call(x: Floats, c: Floats) -> Floats:
        key = x.tobytes() + c.tobytes()
        if key not in known:
            if len(known) > 4096:
                known.clear()
            known[key] = function(x.copy(), c).copy()
        return known[key]

    return call


def read_constraints(
    given: Any, probes: list[Floats], constants: Floats = NOTHING, prefers_constants: bool = False
) -> Constraints | None:
    is_empty = given is None or (isinstance(given, list | tuple) and not given)
    return None if is_empty else Constraints(given, probes, constants, prefers_constants)


def with_text_constraints(formula: str, given: Any) -> tuple[str, Any]:
    """The formula with its constraints, where all are text, and those that are left. A constant
    may then appear in a constraint alone."""
    items = given if isinstance(given, list | tuple) else [given]
    if not all(isinstance(item, str) for item in items):
        return formula, given
    return "\nsubject to ".join([formula, *items]), None


def constrained(model: _core.Model, given: Any, probes: list[Floats]) -> _core.Model:
    """A fit's constraints are functions of the vector of its parameters."""
    constraints = read_constraints(given, probes)
    found = model if constraints is None else constraints.recorded(model)
    if isinstance(found, TraceError):
        raise found
    return found
