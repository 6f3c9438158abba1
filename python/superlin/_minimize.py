from __future__ import annotations

from collections.abc import Callable, Mapping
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
    has_names,
    pairs_by_name,
    warn_if_all_fixed,
    whole,
)
from ._callback import Observer
from ._called import DIFFERENCES_TOLERANCE, Differences, called_objective
from ._constraints import Constraints, read_constraints, with_text_constraints
from ._curvature import Curvature
from ._devices import borrow, is_on_gpu
from ._interrupts import result_of
from ._line_up import in_one_order
from ._paths import Paths
from ._results import CANCELLED, MinimizeResult, Minimum, Solution, read_statuses
from ._tracing.attempts import fall_back
from ._tracing.errors import TraceError
from ._tracing.objectives import record_objective
from ._tracing.verify import first_row, near
from ._warnings import warn_user


def _has_named_pairs(limits: Any) -> bool:
    """A DataFrame has a row for each variable."""
    return has_names(limits.T if hasattr(limits, "iterrows") else limits)


def _sides(option: str, limits: Any, names: list[str]) -> tuple[Floats, Floats]:
    if limits is None:
        return floats(None), floats(None)
    if hasattr(limits, "lb"):
        return floats(limits.lb), floats(limits.ub)
    if _has_named_pairs(limits):
        limits = by_name(option, pairs_by_name(option, limits), names, (None, None))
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


class _Function:
    """The user's function and derivatives, which all take the same further arguments."""

    def __init__(self, f: Any, jac: Any, hess: Any, args: Any, has_constants: bool) -> None:
        self.f, self.jac, self.hess, self.has_constants = f, jac, hess, has_constants
        self.args = args if isinstance(args, tuple) else (args,)

    def call(self, function: Any, x: Any, c: Any) -> Any:
        return function(x, c, *self.args) if self.has_constants else function(x, *self.args)

    def value(self, function: Any, x: Any, c: Any) -> Any:
        return self.call(function, x, c)[0] if self.jac is True else self.call(function, x, c)

    def for_calling(self, shape: tuple[int, ...]) -> tuple[Any, Any, Any]:
        """Its value, gradient and Hessian, as functions of x and a flat row of constants."""

        def bound(function: Any, caller: Any = self.call) -> Any:
            return lambda x, c: caller(function, x, c.reshape(shape)[()])

        gradient = bound(self.jac) if callable(self.jac) else None
        if self.jac is True:
            gradient = bound(self.f, lambda *given: self.call(*given)[1])
        return (
            bound(self.f, self.value),
            gradient,
            bound(self.hess) if callable(self.hess) else None,
        )


def _hessian_from_products(hessp: Callable[..., Any]) -> Callable[..., Floats]:
    return lambda x, *rest: floats([hessp(x, axis, *rest) for axis in np.eye(x.size)])


def _called(
    function: _Function,
    constraints: Constraints | None,
    start: list[float],
    arguments: dict[str, Any],
) -> _core.Objective:
    n, rows = len(start), arguments["constants"]
    functions = function.for_calling(rows[0].shape)
    if (functions[1] is None or constraints) and arguments["tolerance"] is None:
        arguments["tolerance"] = DIFFERENCES_TOLERANCE
    lower, upper = (
        np.broadcast_to(side if side.size else default, (*side.shape[:-1], n)).reshape(-1, n)
        for side, default in ((arguments["lower"], -np.inf), (arguments["upper"], np.inf))
    )
    differences = Differences(start, lower.min(0), upper.max(0))
    arguments["constants"] = NOTHING
    if rows.size:
        if not np.isfinite(rows).all():
            raise ValueError("constants must be finite for a function that cannot be recorded")
        _append_as_fixed(rows.reshape(len(rows), -1), n, arguments)
    return called_objective(functions, constraints, differences, rows[0].size)


def _names(n: int | None, points: Floats, box: Any, bounds: Any) -> list[str]:
    limits = {"box": box, "bounds": bounds}
    shown = [points, *(_sides(k, v, [])[0] for k, v in limits.items() if not _has_named_pairs(v))]
    n = n or next((array.shape[-1] for array in shown if array.ndim and array.size), None)
    if n is None:
        raise ValueError("give n, the number of variables, or a box with a pair for each")
    return [f"x[{k}]" for k in range(min(whole("n", n), 1 << 20))]


def _named_starts(option: str, starts: Any, names: list[str]) -> Floats:
    """From a number, or a number for each start, by name."""
    columns = by_name(option, dict(starts.items()), names, None)
    if missing := [name for name, column in zip(names, columns, strict=True) if column is None]:
        raise ValueError(f"{option} has no value for {', '.join(missing)}")
    return floats(np.stack(np.broadcast_arrays(*map(floats, columns)), axis=-1))


def _own_names(given: Any) -> list[str]:
    """A function's variables are x[0], x[1] and so on, or have the names given, in their order."""
    names, numbered = [*given.keys()], [f"x[{k}]" for k in range(len(given.keys()))]
    return numbered if all(name.startswith("x[") for name in names) else names


def _run(objective: _core.Objective, arguments: dict[str, Any], observer: Observer | None) -> Any:
    try:
        return _core.minimize(objective, arguments)
    except StopIteration:
        if observer is None or observer.last is None or not observer.has_stopped:
            raise
    # A run of no iterations measures the point at which the callback stopped.
    last = observer.last
    fixed = np.ravel(arguments["points"])[last.x.size :]
    points = floats(np.append(last.x, fixed))
    unmoved = {"points": points, "count": 0, "max_iterations": 0, "observer": None}
    out = _core.minimize(objective, {**arguments, **unmoved})
    for key in ("best", "lowest"):
        out[key] = (*out[key][:2], "cancelled", last.nit, *out[key][4:])
    out["status"][:], out["iterations"][:] = CANCELLED, last.nit
    return {**out, "statuses": {"cancelled": 1}, "minima": [], "minima_x": NOTHING}


def _curvature(
    objective: _core.Objective, arguments: dict[str, Any], out: dict[str, Any], n: int
) -> Curvature:
    x, value, status, _, _, multipliers = out["best"]
    point = x.copy()

    def own_row(rows: Floats, width: int, default: float) -> Floats:
        rows = np.atleast_2d(rows if rows.size else default)
        return floats(np.broadcast_to(rows[out["best_start"] % len(rows)], width))

    lower = own_row(arguments["lower"], x.size, -np.inf)[:n]
    upper = own_row(arguments["upper"], x.size, np.inf)[:n]
    rows = arguments["constants"]
    constants = rows[out["best_start"] % len(rows)].flatten() if rows.size else NOTHING

    def derivatives() -> tuple[Floats, Floats]:
        if np.isfinite(value):
            return objective.derivatives(point, constants)
        return np.full(point.size, np.nan), np.full(point.size**2, np.nan)

    is_free_minimum = status == "converged" and not out["kink"] and not multipliers.any()
    return Curvature(derivatives, x[:n], (lower, upper), is_free_minimum)


def _result(
    out: dict[str, Any],
    names: list[str],
    constraints: Constraints | None,
    traced: bool,
    curvature: Curvature,
    paths: Paths,
) -> MinimizeResult:
    n, width = len(names), out["best"][0].size
    x, value, status, iterations, violation, multipliers = out["best"]
    lowest = Solution(out["lowest"][0][:n], *out["lowest"][1:4])
    if out["lowest_is_clearly_lower"]:
        where = f"{lowest.status} at {lowest.fun:.10g}"
        message = f"a start ended as {where}, below the best: see .lowest"
        warn_user(message)
    places = out["minima_x"].reshape(-1, width)[:, :n]
    return MinimizeResult(
        x=x[:n],
        fun=value,
        status=status,
        nit=iterations,
        minima=[
            Minimum(fun, at, hits, kink)
            for at, (fun, hits, kink) in zip(places, out["minima"], strict=True)
        ],
        unseen=out["unseen"],
        names=names,
        statuses=out["statuses"],
        all_x=out["x"].reshape(-1, width)[:, :n],
        all_fun=out["value"],
        all_status=read_statuses(out)[0],
        all_nit=out["iterations"],
        device=out["device"],
        device_share=out["device_share"],
        seconds=out["seconds"],
        kink=out["kink"],
        lowest=lowest,
        traced=traced,
        nfev=out["evaluations"],
        violation=violation,
        multipliers=constraints.multipliers(multipliers) if constraints else multipliers,
        minimisations=out["minimisations"],
        stopped_by=out["stopped_by"],
        history=out["history"],
        _curvature=curvature,
        _paths=paths,
    )


def minimize(
    f: str | Callable[..., Any] | None = None,
    x0: ArrayLike | Mapping[str, Any] | None = None,
    args: tuple[Any, ...] = (),
    method: str | None = None,
    jac: Any = None,
    hess: Any = None,
    hessp: Any = None,
    bounds: Any = None,
    constraints: Any = None,
    tol: float | None = None,
    callback: Callable[..., Any] | None = None,
    options: dict[str, Any] | None = None,
    *,
    starts: int | ArrayLike | Mapping[str, Any] | None = None,
    box: Any = None,
    n: int | None = None,
    distinct: str = "point",
    constants: Any = None,
    trace: str = "auto",
    search: str = "starts",
    budget: int | None = None,
    target: float | None = None,
    time_limit: float | None = None,
    **settings: Any,
) -> MinimizeResult:
    """Finds the distinct minima of a function or a formula, from one start or from many.

    It takes SciPy's arguments. A start that fails gets a status and does not raise.

    Parameters
    ----------
    f : callable or str
        `f(x, *args)` in NumPy, or a formula such as "(x - 1)^2 + y^2".
    x0 : array_like or dict, optional
        One start. By name, as a dictionary or a Series, it gives a function's values their order.
    args : tuple
        Further arguments of `f`, `jac`, `hess` and `hessp`.
    method : str, optional
        One of superlin's, such as "ocp1" or "newton". SciPy's methods are accepted and ignored.
    jac, hess, hessp : callable, optional
        As in SciPy. They serve only a function that cannot be recorded.
    bounds : optional
        One (low, high) pair, a pair for each variable, or a dictionary by name. None leaves a side
        open.
    constraints : optional
        One or a list of: SciPy's dictionaries, LinearConstraint and NonlinearConstraint, or a text
        such as "x[0] + x[1] <= 1".
    tol : float, optional
        The relative tolerance, where it is tighter than the default of 1e-9.
    callback : callable, optional
        `callback(x)` or `callback(intermediate_result)` sees each iterate of a single start. If it
        raises StopIteration, the run ends there as "cancelled".
    options : dict, optional
        SciPy's. `maxiter` limits the iterations, and those that tune its methods are ignored.
    starts : int, array_like, dict or DataFrame, optional
        A count to sample in `box`, or a row for each start. Without `x0`, the default is 1000.
    box : optional
        Like `bounds`: where the starts are sampled. The default is the bounds.
    n : int, optional
        The number of variables, where nothing else shows it.
    distinct : {"point", "value"}
        What makes two minima the same. "value" is for symmetric problems.
    constants : array_like or dict, optional
        A row c for each start, passed as `f(x, c, *args)`. For a formula, a dictionary by name.
    trace : {"auto", "only"}
        A function that cannot be recorded is called as Python after a warning, or with "only"
        raises TraceError.
    search : {"starts", "hop"}
        Independent starts, or basin hopping from them.
    budget : int, optional
        Stops the search after so many local minimisations.
    target : float, optional
        Stops it at a converged value of at most this.
    time_limit : float, optional
        Stops it after so many seconds.
    **settings
        As the command's options: exact, weight, horizon, max_iterations, tolerance,
        gradient_tolerance, device, gpu_step, threads, sampler, seed and log_scale.

    Returns
    -------
    MinimizeResult
        `x` and `fun` are the best start's, and `minima` lists the distinct ones.

    Examples
    --------
    >>> result = superlin.minimize(lambda x: (x[0] ** 2 - 1) ** 2 + x[0] / 4, box=[(-2, 2)])
    >>> [found.x.round(2).tolist() for found in result.minima]
    [[-1.03], [0.97]]
    """
    choice("trace", trace, ("auto", "only"))
    f = settings.pop("fun") if f is None and "fun" in settings else f
    if f is None:
        raise TypeError("minimize needs a function or a formula")
    if x0 is not None and starts is not None:
        raise ValueError("give x0 or starts, not both")
    if budget is not None and whole("budget", budget) == 0:
        raise ValueError("budget = 0: it must be at least 1")
    given: Any = starts if x0 is None else x0
    sampled = x0 is None and not has_names(starts) and (starts is None or np.ndim(given) == 0)
    given, constants = in_one_order(given, constants, isinstance(f, str))
    names = []
    if isinstance(f, str):
        if isinstance(constants, dict):
            f, constraints = with_text_constraints(f, constraints)
        formula = _core.Objective(f, list(constants) if isinstance(constants, dict) else [])
        names = formula.names
    elif has_names(given) or (sampled and n is None and _has_named_pairs(box)):
        names = _own_names(pairs_by_name("box", box) if sampled else given)
    if has_names(given) and (isinstance(given, Mapping) or {*given.keys()} & {*names}):
        given = _named_starts("starts" if x0 is None else "x0", given, names)
    on_gpu = is_on_gpu(given) and given.ndim == 2
    points = NOTHING if sampled else np.atleast_1d(floats(given[:1] if on_gpu else given))
    names = names or _names(n, points, box, bounds)
    n = len(names)
    if not sampled and n > 1 and points.shape[-1] != n:
        raise ValueError(f"a start has {points.shape[-1]} numbers, for {n} variables")

    count: Any = starts if starts is not None else 0 if search == "hop" else budget or 1000
    arguments = core_options(_scipy.minimize_options(method, tol, options, settings), names)
    arguments["box_lower"], arguments["box_upper"] = _sides("box", box, names)
    arguments["lower"], arguments["upper"] = _sides("bounds", bounds, names)
    rows = _constant_rows(
        constants, count if sampled else given.shape[0] if on_gpu else points.size // n
    )
    if sampled and starts is None and len(rows) > 1:
        count = len(rows)
    arguments.update(
        points=points,
        count=whole("starts", count) if sampled else 0,
        constants=rows,
        distinct=choice("distinct", distinct, ("point", "value")),
        search=choice("search", search, ("starts", "hop")),
        budget=budget or 0,
        target=None if target is None else float(target),
        time_limit=None if time_limit is None else float(time_limit),
    )
    warn_if_all_fixed(arguments, "variable")

    start = first_row(arguments["box_lower"] if sampled else points, n, 1.0)
    sides = first_row(arguments["lower"], n, -np.inf), first_row(arguments["upper"], n, np.inf)
    probes = list(near(start, *sides)) if constraints or not isinstance(f, str) else []
    conditions = read_constraints(constraints, probes, floats(rows[0]))
    found: _core.Objective | TraceError
    if isinstance(f, str):
        found = formula
        function = _Function(lambda x, c: formula.value(x, floats(c)), None, None, (), True)
    else:
        if not callable(hess) and callable(hessp):
            hess = _hessian_from_products(hessp)
        function = _Function(f, jac, hess, args, constants is not None)
        found = record_objective(f, function.value, floats(rows[0]), probes)
    if conditions and not isinstance(found, TraceError):
        found = conditions.recorded(found)
    if isinstance(found, TraceError):
        # What the function itself raises matters more than why it cannot be recorded.
        first = probes[0] if sampled else np.clip(start, *sides)
        if np.size(function.value(function.f, first, rows[0])) != 1:
            raise found
        fall_back(found, trace)
        arguments["points"] = NOTHING if sampled else floats(given)
        objective = _called(function, conditions, start, arguments)
    else:
        objective, arguments["points"] = found, borrow(given) if on_gpu else points
    traced = objective is found
    arguments["observer"] = observer = None if callback is None else Observer(callback, n)

    def conclude(out: dict[str, Any]) -> MinimizeResult:
        curvature = _curvature(objective, arguments, out, n)
        return _result(out, names, conditions, traced, curvature, Paths(objective, arguments))

    result = result_of(lambda: _run(objective, arguments, observer), conclude)
    if not traced:
        # A Python function may have changed by the time that it is asked.
        result.get("jac")
    if observer and not observer.has_stopped:
        observer.finish(result.x, result.fun, result.nit)
    return result
