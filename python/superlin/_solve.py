"""Families of problems: one problem for each row of constants."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _core
from ._arguments import NOTHING, Floats, by_name, choice, core_options, floats, has_names, whole
from ._constraints import Constraints, read_constraints, with_text_constraints
from ._control import Control
from ._devices import borrow, is_on_gpu
from ._interrupts import result_of
from ._minimize import _called, _Function, _names, _own_names, _sides
from ._results import read_statuses
from ._solve_result import SolveResult
from ._tracing.attempts import fall_back
from ._tracing.errors import TraceError
from ._tracing.objectives import record_objective
from ._tracing.verify import first_row, near
from ._warnings import warn_user

Problem = _core.Objective | _core.ControlProblem
_NOTABLE_INTEGRATION_ERROR = 0.01


@functools.lru_cache(64)
def _stated(formula: str, constants: tuple[str, ...]) -> Problem:
    """Kept, so that its programs and kernels are."""
    is_control = _core.ControlProblem.is_stated_by(formula)
    return (_core.ControlProblem if is_control else _core.Objective)(formula, list(constants))


class Family:
    """A problem with its options, which is recorded once and solved for any constants."""

    def __init__(
        self, f: Any, x0: Any, constant_names: list[str] | None, options: dict[str, Any]
    ) -> None:
        self.f, self.x0, self.options = f, x0, dict(options)
        take = self.options.pop
        self.bounds, self.box = take("bounds", None), take("box", None)
        self.constraints, self.n = take("constraints", None), take("n", None)
        self.starts, self.depth = take("starts", None) or 0, take("depth", 0)
        self.trace = take("trace", "auto")
        choice("trace", self.trace, ("auto", "only"))
        self.constant_names = constant_names
        self.conditions: Constraints | None = None
        self.recordings: dict[int, Problem | TraceError] = {}
        if isinstance(f, str):
            self.f, self.constraints = with_text_constraints(f, self.constraints)
        is_control = isinstance(f, Control) or (
            isinstance(f, str) and _core.ControlProblem.is_stated_by(f)
        )
        if is_control and self.constraints:
            raise ValueError("a control problem's constraints are text, or are part of its Control")

    def columns_of(self, table: Any) -> Floats:
        """A dictionary's or a DataFrame's columns along a last axis. A formula takes those of a
        DataFrame that it names."""
        self.constant_names = list(table.keys())
        if isinstance(self.f, str) and not isinstance(table, Mapping):
            free = _stated(self.f, ())
            names = free.names[getattr(free, "controls", 0) :]
            self.constant_names = [name for name in self.constant_names if name in names]
            if not self.constant_names:
                raise ValueError(f"the table has no column for any of {', '.join(names)}")
        columns = [floats(table[name]) for name in self.constant_names]
        return floats(np.stack(np.broadcast_arrays(*columns), -1)) if columns else NOTHING

    def names(self, row: Floats) -> list[str]:
        """Of the variables, as starts and bounds have them."""
        if isinstance(self.f, Control):
            return self.f._recorded(row).names
        if not isinstance(self.f, str):
            if has_names(self.x0):
                return _own_names(self.x0)
            return _names(self.n, np.atleast_1d(floats(self.x0)), self.box, self.bounds)
        if len(self.constant_names or ()) != row.size:
            raise ValueError(
                f"a formula takes its {row.size} constants by name: give a dictionary or a "
                "DataFrame or, to a layer, a list of their names"
            )
        return _stated(self.f, tuple(self.constant_names or ())).names

    def x_size(self, row: Floats) -> int:
        names = self.names(row)
        if isinstance(self.f, Control):
            own: Any = self.f._recorded(row)
        elif isinstance(self.f, str):
            own = _stated(self.f, tuple(self.constant_names or ()))
        else:
            return len(names)
        return len(names) + getattr(own, "controls", 0) * (getattr(own, "intervals", 1) - 1)

    def _recorded(self, row: Floats, probes: list[Floats]) -> Problem | TraceError:
        if isinstance(self.f, Control):
            return self.f._recorded(row)
        found: Problem | TraceError
        if isinstance(self.f, str):
            found = _stated(self.f, tuple(self.constant_names or ()))
        else:
            found = record_objective(self.f, self._function(row).value, row, probes)
        self.conditions = read_constraints(self.constraints, probes, row, True)
        if self.conditions and not isinstance(found, TraceError):
            found = self.conditions.recorded(found)
        return found

    def _function(self, row: Floats) -> _Function:
        if not isinstance(self.f, str):
            return _Function(self.f, None, None, (), row.size > 0)
        formula: Any = _stated(self.f, tuple(self.constant_names or ()))
        return _Function(lambda x, c: formula.value(x, floats(c)), None, None, (), True)

    def _arguments(self, names: list[str], shape: tuple[int, ...]) -> dict[str, Any]:
        def rows(option: str, values: Floats) -> Floats:
            if values.ndim > 1 or values.size not in (0, 1, len(names)):
                try:
                    return floats(
                        np.broadcast_to(values, (*shape, len(names))).reshape(-1, len(names))
                    )
                except ValueError:
                    raise ValueError(
                        f"{option} has the shape {values.shape}, for {len(names)} variables and "
                        f"problems of the shape {shape}"
                    ) from None
            return floats(np.broadcast_to(values, len(names))) if values.size else values

        points = self.x0
        if has_names(points):
            columns = by_name("x0", dict(points.items()), names, np.nan)
            points = np.stack(np.broadcast_arrays(*map(floats, columns)), -1)
        arguments = core_options(self.options, names)  # type: ignore[arg-type]
        arguments["box_lower"], arguments["box_upper"] = _sides("box", self.box, names)
        lower, upper = _sides("bounds", self.bounds, names)
        return arguments | {
            "points": rows("x0", floats(points)),
            "lower": rows("bounds", lower),
            "upper": rows("bounds", upper),
            "count": whole("starts", self.starts),
            "depth": whole("depth", self.depth),
        }

    def solve(
        self, constants: Any, sensitivities: bool, warm_start: SolveResult | None = None
    ) -> SolveResult:
        if has_names(constants):
            constants = self.columns_of(constants)
        on_gpu = is_on_gpu(constants)
        constants = constants if on_gpu else np.atleast_1d(floats(constants))
        shape, k = tuple(constants.shape[:-1]), constants.shape[-1]
        if math.prod(shape) == 0:
            raise ValueError(f"constants has the shape {(*shape, k)}, and so no problems")
        first = np.nan_to_num(floats(constants[(0,) * len(shape)]), nan=1.0)
        names = self.names(first)
        n, arguments = len(names), self._arguments(names, shape)
        arguments |= {
            "constants": borrow(constants) if on_gpu else constants.reshape(math.prod(shape), k),
            "sensitivities": sensitivities,
            **_warm_start(warm_start, shape),
        }
        given = arguments["points"] if arguments["points"].size else arguments["box_lower"]
        start = np.nan_to_num(first_row(given, n, 1.0), nan=1.0).tolist()
        if k not in self.recordings:
            sides = (
                first_row(arguments["lower"], n, -np.inf),
                first_row(arguments["upper"], n, np.inf),
            )
            self.recordings[k] = self._recorded(first, list(near(start, *sides)))
        problem = found = self.recordings[k]
        if isinstance(problem, TraceError):
            # What the function itself raises matters more than why it cannot be recorded.
            function = self._function(first)
            function.value(function.f, floats(start), first)
            fall_back(problem, "only" if sensitivities or on_gpu else self.trace)
            problem = _called(function, self.conditions, start, arguments)
        if warm_start is not None and not isinstance(problem, _core.ControlProblem):
            raise ValueError("warm_start is for a control problem: give x0 a row for each problem")
        traced = problem is found
        return result_of(
            lambda: _core.solve(problem, arguments),
            lambda out: self._result(out, problem, names, (*shape, k), sensitivities, traced),
        )

    def _result(
        self,
        out: dict[str, Any],
        problem: Problem,
        names: list[str],
        shape: tuple[int, ...],
        sensitivities: bool,
        traced: bool,
    ) -> SolveResult:
        *axes, k = shape
        count = math.prod(axes)

        def shaped(key: str, *last: int) -> Any:
            return out[key].reshape((*axes, *last))

        width = out["x"].size // count
        status, statuses = read_statuses(out)
        multipliers = shaped("multipliers", out["multipliers"].size // count)
        further: dict[str, Any] = {}
        if sensitivities:
            further |= {"dx": shaped("dx", width, k), "dfun": shaped("dvalue", k)}
        if isinstance(problem, _core.ControlProblem):
            further |= {
                "states": shaped("states", problem.intervals + 1, len(problem.states)),
                "duration": shaped("duration"),
                "integration_error": shaped("integration_error"),
                "state_names": problem.states,
                "control_count": problem.controls,
            }
            if (error := np.fmax.reduce(out["integration_error"])) > _NOTABLE_INTEGRATION_ERROR:
                warn_user(
                    "an accurate simulation of the controls changes the cost or a state by "
                    f"{error:.1%}: raise steps"
                )
        return SolveResult(
            x=shaped("x", width) if traced else shaped("x", width)[..., : len(names)],
            fun=shaped("value"),
            status=status.reshape(axes),
            multipliers=self.conditions.multipliers(multipliers)
            if self.conditions
            else multipliers,
            violation=shaped("violation"),
            nit=shaped("iterations"),
            hits=shaped("hits"),
            names=names,
            constant_names=self.constant_names or [f"c[{i}]" for i in range(k)],
            statuses=statuses,
            device=out["device"],
            device_share=out["device_share"],
            seconds=out["seconds"],
            traced=traced,
            nfev=out["evaluations"],
            **further,
        )


def _warm_start(last: SolveResult | None, shape: tuple[int, ...]) -> dict[str, Floats]:
    """Rows that did not converge begin as they would without it."""
    if last is None or last.states is None:
        return {"warm_x": NOTHING, "warm_states": NOTHING}
    if last.fun.shape not in (shape, ()):
        raise ValueError(f"warm_start has problems of the shape {last.fun.shape}, not {shape}")
    x = np.where(np.asarray(last.success)[..., None], np.asarray(last.x), np.nan)
    return {"warm_x": floats(x), "warm_states": floats(last.states)}


def solve(
    f: str | Callable[..., Any] | Control,
    constants: Any = None,
    x0: ArrayLike | Mapping[str, Any] | None = None,
    *,
    bounds: Any = None,
    box: Any = None,
    constraints: Any = None,
    starts: int | None = None,
    sensitivities: bool = False,
    warm_start: SolveResult | None = None,
    **settings: Any,
) -> SolveResult:
    """Solves one problem for each row of `constants`.

    Parameters
    ----------
    f : function of (x, c), formula, or Control
        A formula may state constraints, and a control problem.
    constants : array (..., k), dictionary or DataFrame
        A formula takes them by name. With constants on a GPU, `x`, `dx` and `dfun` stay there.
    x0 : array (n,) or (..., n), or dictionary, optional
        The start of all rows, or of each. Variables without one are sampled in the box. In a
        control problem it has the controls and then the free parameters, which default to 0 and 1.
    bounds, box
        As in `minimize`. Bounds may also have the shape (..., n, 2).
    constraints
        As in `minimize`, but each function is `fun(x, c)`.
    starts : int, optional
        So many samples for each row, beside its start. A row keeps its best.
    sensitivities : bool
        Also find `dx` and `dfun`, the derivatives of the answers by their constants.
    warm_start : SolveResult, optional
        A control problem's earlier answers to begin from, such as `last.shifted()`.
    **settings
        n, trace, depth, max_iterations, tolerance, device, threads, sampler, seed and log_scale.

    Examples
    --------
    >>> formula = "(x - p)^2; subject to x <= 1"
    >>> found = superlin.solve(formula, {"p": [0.5, 3]}, [0], sensitivities=True)
    >>> found.x[:, 0].round(6).tolist(), abs(found.dx[:, 0, 0]).round(6).tolist()
    ([0.5, 1.0], [1.0, 0.0])
    """
    options = {"bounds": bounds, "box": box, "constraints": constraints, "starts": starts}
    return Family(f, x0, None, options | settings).solve(constants, sensitivities, warm_start)
