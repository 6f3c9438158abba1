from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _core, _scipy
from ._arguments import (
    NOTHING,
    Floats,
    by_name,
    choice,
    core_options,
    floats,
    warn_if_all_fixed,
    whole,
)
from ._called import DIFFERENCES_TOLERANCE, Differences, called_objective
from ._devices import borrow, is_on_gpu
from ._results import MinimizeResult, Minimum, Solution, read_statuses
from ._tracing.attempts import fall_back
from ._tracing.objectives import record_objective
from ._tracing.verify import first_row, near


def _sides(option: str, limits: Any, names: list[str]) -> tuple[Floats, Floats]:
    if limits is None:
        return floats(None), floats(None)
    if hasattr(limits, "lb"):
        return floats(limits.lb), floats(limits.ub)
    if isinstance(limits, dict):
        limits = by_name(option, limits, names, (None, None))
    pairs = np.array(limits, dtype=object)
    if pairs.shape[-1:] != (2,) or (names and pairs.shape[-2:-1] not in ((), (len(names),))):
        raise ValueError(f"{option} must be one (low, high) pair, or a pair for each variable")
    pairs = np.where(np.equal(pairs, np.array(None)), [-np.inf, np.inf], pairs)
    return floats(pairs[..., 0]), floats(pairs[..., 1])


def _constant_rows(constants: Any, problems: int | None) -> Floats:
    """A row for each start, or one for all. A number for each start is a row too."""
    if constants is None:
        return np.empty((1, 0))
    if isinstance(constants, dict):
        return floats(np.stack(np.broadcast_arrays(*map(np.atleast_1d, constants.values())), -1))
    rows = floats(constants)
    return (
        rows if rows.ndim > 1 or (rows.ndim and len(rows) == problems != 1) else floats(rows[None])
    )


def _append_as_fixed(constants: Floats, n: int, arguments: dict[str, Any]) -> None:
    """The core has no constants for a function that it calls."""

    def appended(values: Floats, default: float, rows: Floats) -> Floats:
        own = np.atleast_2d(values if values.size else default)
        count = max(len(own), len(rows))
        return floats(
            np.hstack(
                [np.broadcast_to(own, (count, n)), np.broadcast_to(rows, (count, rows.shape[1]))]
            )
        )

    for key, default in (("lower", -np.inf), ("upper", np.inf)):
        arguments[key] = appended(arguments[key], default, constants)
        arguments[f"box_{key}"] = appended(
            arguments[f"box_{key}"], default, np.full_like(constants[:1], default)
        )
    if arguments["points"].size:
        arguments["points"] = appended(arguments["points"].reshape(-1, n), 0, constants)


def minimize(
    f: str | Callable[..., Any] | None = None,
    x0: ArrayLike | None = None,
    args: tuple[Any, ...] = (),
    method: str | None = None,
    jac: Any = None,
    hess: Any = None,
    *,
    bounds: Any = None,
    tol: float | None = None,
    options: dict[str, Any] | None = None,
    starts: int | ArrayLike | None = None,
    box: Any = None,
    n: int | None = None,
    distinct: str = "point",
    constants: Any = None,
    trace: str = "auto",
    **settings: Any,
) -> MinimizeResult:
    """Finds the distinct minima of `f`: a formula, or a NumPy function `f(x, *args)`.

    `starts` is a count to sample in `box`, or an array with a row for each; `x0` is SciPy's name
    for one start. `box` and `bounds` are one (low, high) pair, a pair for each variable, or a
    dictionary by name; None leaves a side open. `n`, the number of variables, is needed only where
    nothing else shows it. `constants` has a row c for each start, passed as `f(x, c, *args)`; for a
    formula it is a dictionary by name.

    A function that cannot be recorded is called as Python, with `jac` and `hess` or differences,
    after a warning. `trace="only"` raises TraceError instead.

    The settings are the command's: exact, weight, horizon, max_iterations, tolerance,
    gradient_tolerance, device, gpu_step, threads, sampler, seed and log_scale.
    """
    choice("trace", trace, ("auto", "only"))
    f = settings.pop("fun") if f is None and "fun" in settings else f
    if f is None:
        raise TypeError("minimize needs a function or a formula")
    if x0 is not None and starts is not None:
        raise ValueError("give x0 or starts, not both")
    sampled = x0 is None and (starts is None or np.ndim(starts) == 0)
    given: Any = starts if x0 is None else x0
    on_gpu = is_on_gpu(given) and given.ndim == 2
    points = NOTHING if sampled else np.atleast_1d(floats(given[:1] if on_gpu else given))
    if isinstance(f, str):
        objective = _core.Objective(f, list(constants) if isinstance(constants, dict) else [])
        names = objective.names
    else:
        shown = (points, _sides("box", box, [])[0], _sides("bounds", bounds, [])[0])
        n = n or next((array.shape[-1] for array in shown if array.ndim and array.size), None)
        if n is None:
            raise ValueError("give n, the number of variables, or a box with a pair for each")
        names = [f"x[{k}]" for k in range(min(whole("n", n), 1 << 20))]
    n = len(names)
    if not sampled and n > 1 and points.shape[-1] != n:
        raise ValueError(f"a start has {points.shape[-1]} numbers, for {n} variables")

    count: Any = 1000 if starts is None else starts
    arguments = core_options(_scipy.minimize_options(method, tol, options, settings), names)
    arguments["box_lower"], arguments["box_upper"] = _sides("box", box, names)
    arguments["lower"], arguments["upper"] = _sides("bounds", bounds, names)
    arguments["points"], arguments["count"] = points, whole("starts", count) if sampled else 0
    arguments["distinct"] = choice("distinct", distinct, ("point", "value"))
    rows = _constant_rows(
        constants, count if sampled else given.shape[0] if on_gpu else points.size // n
    )
    if sampled and starts is None and len(rows) > 1:
        arguments["count"] = len(rows)
    arguments["constants"], traced = rows, True
    warn_if_all_fixed(arguments, "variable")

    if not isinstance(f, str):
        args = args if isinstance(args, tuple) else (args,)

        def call(function: Any, x: Any, c: Any) -> Any:
            return function(x, *args) if constants is None else function(x, c, *args)

        def value(function: Any, x: Any, c: Any) -> Any:
            return call(function, x, c)[0] if jac is True else call(function, x, c)

        start = first_row(arguments["box_lower"] if sampled else points, n, 1.0)
        sides = first_row(arguments["lower"], n, -np.inf), first_row(arguments["upper"], n, np.inf)
        probes = list(near(start, *sides))
        found = record_objective(f, value, floats(rows[0]), probes)
        if isinstance(found, _core.Objective):
            objective = found
        else:
            # What the function itself raises matters more than why it cannot be recorded.
            if np.size(value(f, probes[0] if sampled else np.clip(start, *sides), rows[0])) != 1:
                raise found
            fall_back(found, trace, stacklevel=2)
            shape, traced, on_gpu = rows[0].shape, False, False

            def bound(function: Any, caller: Any = call) -> Any:
                return lambda x, c: caller(function, x, c.reshape(shape)[()])

            gradient = (
                bound(jac)
                if callable(jac)
                else bound(f, lambda *given: call(*given)[1])
                if jac is True
                else None
            )
            if gradient is None and arguments["tolerance"] is None:
                arguments["tolerance"] = DIFFERENCES_TOLERANCE
            widest = [
                np.broadcast_to(side if side.size else default, (*side.shape[:-1], n)).reshape(
                    -1, n
                )
                for side, default in ((arguments["lower"], -np.inf), (arguments["upper"], np.inf))
            ]
            differences = Differences(start, widest[0].min(0), widest[1].max(0))
            objective = called_objective(
                bound(f, value),
                gradient,
                bound(hess) if callable(hess) else None,
                differences,
                rows[0].size,
            )
            arguments["points"], arguments["constants"] = (
                NOTHING if sampled else floats(given),
                NOTHING,
            )
            if rows.size:
                _append_as_fixed(rows.reshape(len(rows), -1), n, arguments)
    if on_gpu:
        arguments["points"] = borrow(given)
    out = _core.minimize(objective, arguments)

    status, statuses = read_statuses(out)
    x, values, best = out["x"].reshape(len(status), -1)[:, :n], out["value"], out["best"]
    low = out["lowest"]
    lowest = Solution(x[low], float(values[low]), status[low], int(out["iterations"][low]))
    if out["lowest_is_clearly_lower"]:
        message = (
            f"a start ended as {lowest.status} at {lowest.fun:.10g}, below the best: see .lowest"
        )
        warnings.warn(message, RuntimeWarning, stacklevel=2)
    return MinimizeResult(
        x=x[best],
        fun=float(values[best]),
        status=status[best],
        nit=int(out["iterations"][best]),
        minima=[Minimum(float(values[at]), x[at], hits, kink) for at, hits, kink in out["minima"]],
        unseen=out["unseen"],
        names=names,
        statuses=statuses,
        all_x=x,
        all_fun=values,
        all_status=status,
        all_nit=out["iterations"],
        device=out["device"],
        seconds=out["seconds"],
        kink=out["kink"],
        lowest=lowest,
        traced=traced,
        nfev=out["evaluations"],
    )
