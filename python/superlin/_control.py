"""A control problem from NumPy functions."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from . import _core
from ._arguments import Floats, floats, whole
from ._constraints import AT_LEAST, EQUAL
from ._tracing.errors import TraceError
from ._tracing.objectives import record_components
from ._tracing.verify import near

Part = Callable[..., Any]


def _called_with(function: Part, positional: str) -> Callable[[Any, dict[str, Any]], Any]:
    """A part takes the `positional` arguments, or fewer, and `t` and `p` where it names them."""
    parameters = inspect.signature(function).parameters
    named = [name for name in ("t", "p") if name in parameters]
    others = [own for name, own in parameters.items() if name not in named]
    if any(own.kind == own.VAR_POSITIONAL for own in others):
        return lambda f, at: f(*(at[name] for name in positional), **{n: at[n] for n in named})
    roles = {own.name: role for own, role in zip(others, positional, strict=False)}
    roles |= {name: name for name in named}
    return lambda f, at: f(**{name: at[role] for name, role in roles.items()})


@dataclass(frozen=True, eq=False)
class Control:
    """A control problem, for `solve` and `layer`.

    Each function is written for one problem, with NumPy. `x` has the states, `u` the controls and
    `c` the problem's row of constants; a function may leave out the last of its arguments. One that
    has a parameter called `t` gets the time there, and one called `p` the free parameters.

    Parameters
    ----------
    dynamics : function of (x, u, c)
        The states' derivatives or, where `over` is None, their next values.
    count : int
        The intervals, on each of which the controls are constant.
    over : number, function of (c), or None
        The duration. `over=lambda p: p[0]` makes it free.
    initial : array or function of (c), optional
        The first states. By default they are the constants.
    running_cost : function of (x, u, c), optional
        It is integrated or, in a map, summed.
    end_cost : function of (x, c), optional
    path_constraints, end_constraints : dictionary or list of them
        As in SciPy: {"type": "ineq" or "eq", "fun": f}, where f has the arguments of the running
        cost or of the end cost, and is at least 0 or is 0.
    controls, parameters, steps : int
        How many controls and free parameters there are, and Runge-Kutta steps in an interval.

    Examples
    --------
    >>> problem = superlin.Control(lambda x, u: [x[1], u[0]], count=20, over=2,
    ...                            running_cost=lambda x, u: x @ x + u @ u)
    >>> superlin.solve(problem, [[1, 0], [0, 1]]).controls.shape
    (2, 20, 1)
    """

    dynamics: Part
    _: KW_ONLY
    count: int
    over: float | Part | None = None
    initial: Any = None
    running_cost: Part | None = None
    end_cost: Part | None = None
    path_constraints: Any = ()
    end_constraints: Any = ()
    controls: int = 1
    parameters: int = 0
    steps: int = 1
    _recordings: dict[int, _core.ControlProblem] = field(
        default_factory=dict, init=False, repr=False
    )

    def _recorded(self, constants: Floats) -> _core.ControlProblem:
        """It is compared with the functions for this one row of constants, and then kept."""
        if constants.size not in self._recordings:
            self._recordings[constants.size] = _Recorder(self, constants).run()
        return self._recordings[constants.size]


class _Recorder:
    def __init__(self, problem: Control, constants: Floats) -> None:
        self.problem, self.constants = problem, constants
        self.sizes = {"x": 0, "u": whole("controls", problem.controls)}
        self.sizes["p"] = whole("parameters", problem.parameters)

    def part(self, what: str, function: Part | None, positional: str, single: bool = False) -> Any:
        """As the core calls it. For recording, t, x, u and p are one vector."""
        if function is None:
            return None
        invoke = _called_with(function, positional)
        sizes = dict(self.sizes)
        ends = np.cumsum([1, *sizes.values()]).tolist()

        def call(f: Any, z: Any, c: Any) -> Any:
            at = {name: z[a:b] for name, a, b in zip(sizes, ends, ends[1:], strict=False)}
            return invoke(f, {**at, "t": z[0], "c": c})

        size = ends[-1]
        points = list(near([0.5] * size, [-np.inf] * size, [np.inf] * size))
        components = record_components(function, call, points, self.constants)
        if isinstance(components, TraceError):
            # What the function itself raises matters more than why it cannot be recorded.
            call(function, points[0], self.constants)
            raise components

        def symbols(t: Any, x: Any, u: Any, p: Any, c: Any) -> list[Any]:
            given = {"x": x, "u": u, "p": p}
            z = [s for name, n in sizes.items() for s in given[name] or [_core.Expr(0)] * n]
            with np.errstate(all="ignore"):
                found = components([t, *z], c)
            if single and len(found) != 1:
                raise ValueError(f"{what} must return one number, not {len(found)}: use np.sum")
            return found

        return symbols

    def constraints(self, what: str, given: Any, positional: str) -> Any:
        parts = []
        for item in [given] if isinstance(given, dict) else given:
            if not isinstance(item, dict) or item.get("type") not in ("eq", "ineq"):
                raise ValueError(f"each of {what} needs 'type' ('eq' or 'ineq') and 'fun'")
            relation = EQUAL if item["type"] == "eq" else AT_LEAST
            parts.append((self.part(what, item["fun"], positional), relation))
        return lambda *at: [(gap, relation) for part, relation in parts for gap in part(*at)]

    def run(self) -> _core.ControlProblem:
        own = self.problem

        def function_of(value: Any) -> Any:
            return value if value is None or callable(value) else lambda: floats(value)

        initial = function_of(own.initial) or (lambda c: c)
        parts = {
            "initial": self.part("initial", initial, "c"),
            "over": self.part("over", function_of(own.over), "c", True),
        }
        at = {"c": self.constants, "p": np.ones(own.parameters), "t": 0.0}
        self.sizes["x"] = floats(_called_with(initial, "c")(initial, at)).size
        parts |= {
            "dynamics": self.part("dynamics", own.dynamics, "xuc"),
            "running_cost": self.part("running_cost", own.running_cost, "xuc", True),
            "end_cost": self.part("end_cost", own.end_cost, "xc", True),
            "path_constraints": self.constraints("path_constraints", own.path_constraints, "xuc"),
            "end_constraints": self.constraints("end_constraints", own.end_constraints, "xc"),
            "controls": own.controls,
            "parameters": own.parameters,
            "constants": self.constants.size,
            "count": whole("count", own.count),
            "steps": whole("steps", own.steps),
        }
        return _core.ControlProblem.recorded(parts)
