from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from . import _core
from ._arguments import (
    Floats,
    Options,
    by_name,
    choice,
    core_options,
    floats,
    warn_if_all_fixed,
    whole,
)
from ._devices import borrow, is_on_gpu
from ._results import MinimizeResult, Minimum, Solution, read_statuses
from ._trace import Traced, TraceError, call
from ._verify import first_row, verify

if TYPE_CHECKING:
    from typing_extensions import Unpack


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


def _trace(f: Callable[..., Any], n: int, args: tuple[Any, ...]) -> _core.Objective:
    def record(x: list[_core.Expr]) -> _core.Expr:
        values = call(f, Traced(x), *args)
        if len(values) != 1:
            raise TraceError(f"the function must return one number, not {len(values)}: use np.sum")
        return values[0]

    return _core.Objective(whole("n", n), record)


def minimize(
    f: str | Callable[..., Any],
    x0: ArrayLike | None = None,
    args: tuple[Any, ...] = (),
    *,
    starts: int | ArrayLike | None = None,
    box: Any = None,
    bounds: Any = None,
    n: int | None = None,
    distinct: str = "point",
    **options: Unpack[Options],
) -> MinimizeResult:
    """Finds the distinct minima of `f`: a formula, or a NumPy function `f(x, *args)`.

    `starts` is a count to sample in `box`, or an array with a row for each; `x0` is SciPy's name
    for one start. `box` and `bounds` are one (low, high) pair, a pair for each variable, or a
    dictionary by name; None leaves a side open. `n`, the number of variables, is needed only where
    nothing else shows it.

    The options are the command's: method, exact, weight, horizon, max_iterations, tolerance,
    gradient_tolerance, device, gpu_step, threads, sampler, seed and log_scale.
    """
    if x0 is not None and starts is not None:
        raise ValueError("give x0 or starts, not both")
    sampled = x0 is None and (starts is None or np.ndim(starts) == 0)
    given: Any = starts if x0 is None else x0
    on_gpu = is_on_gpu(given) and given.ndim == 2
    points = floats(None) if sampled else np.atleast_1d(floats(given[:1] if on_gpu else given))
    if isinstance(f, str):
        objective = _core.Objective(f)
    else:
        shown = (points, _sides("box", box, [])[0], _sides("bounds", bounds, [])[0])
        n = n or next((array.shape[-1] for array in shown if array.ndim and array.size), None)
        if n is None:
            raise ValueError("give n, the number of variables, or a box with a pair for each")
        args = args if isinstance(args, tuple) else (args,)
        objective = _trace(f, n, args)
    names = objective.names
    if not sampled and len(names) > 1 and points.shape[-1] != len(names):
        raise ValueError(f"a start has {points.shape[-1]} numbers, for {len(names)} variables")

    count: Any = 1000 if starts is None else starts
    arguments = core_options(options, names)
    arguments["box_lower"], arguments["box_upper"] = _sides("box", box, names)
    arguments["lower"], arguments["upper"] = _sides("bounds", bounds, names)
    arguments["points"], arguments["count"] = points, whole("starts", count) if sampled else 0
    arguments["distinct"] = choice("distinct", distinct, ("point", "value"))
    if not isinstance(f, str):
        start = first_row(arguments["box_lower"] if sampled else points, len(names), 1.0)
        verify(lambda x: f(x, *args), lambda x: np.array([objective.value(x)]), 1, start, arguments)
    if on_gpu:
        arguments["points"] = borrow(given)
    out = _core.minimize(objective, arguments)
    warn_if_all_fixed(arguments, "variable")

    status, statuses = read_statuses(out)
    x, value, best = out["x"].reshape(-1, len(names)), out["value"], out["best"]
    low = out["lowest"]
    lowest = Solution(x[low], float(value[low]), status[low], int(out["iterations"][low]))
    if out["lowest_is_clearly_lower"]:
        message = (
            f"a start ended as {lowest.status} at {lowest.fun:.10g}, below the best: see .lowest"
        )
        warnings.warn(message, RuntimeWarning, stacklevel=2)
    return MinimizeResult(
        x=x[best],
        fun=float(value[best]),
        status=status[best],
        nit=int(out["iterations"][best]),
        minima=[Minimum(float(value[at]), x[at], hits, kink) for at, hits, kink in out["minima"]],
        unseen=out["unseen"],
        names=names,
        statuses=statuses,
        all_x=x,
        all_fun=value,
        all_status=status,
        all_nit=out["iterations"],
        device=out["device"],
        seconds=out["seconds"],
        kink=out["kink"],
        lowest=lowest,
    )
