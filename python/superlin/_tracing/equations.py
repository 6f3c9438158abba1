"""SciPy's integrators and its matrix exponential, on symbols."""

import functools
import math
import operator
import types
from collections.abc import Callable
from typing import Any

import numpy as np

from .curves import Curve, is_symbolic, of_whole
from .errors import no_call
from .nodes import Node
from .paths import explore

# exp(A) is Taylor's series of A / 2^30, squared so often. That serves norms up to a million.
_SQUARINGS, _TAYLOR_TERMS = 30, 4
_LARGEST_MATRIX = 6


def _solve(
    slopes: Callable[[Any, Any], Any], y0: Any, start: Any, times: Any, longest_step: Any
) -> Curve:
    """A row for each time. A start that is a symbol is taken for the first time."""
    initial, times = Curve.of(y0).ravel(), Curve.of(times)
    count = initial.size

    def one_path() -> list[Any]:
        states = np.stack([Curve(Node("state", (), k)) for k in range(count)])
        found = Curve.of(slopes(Curve(Node("time")), states)).ravel()
        return [Curve.of(found[k]).recorded() for k in range(count)]

    # An `if` in the derivative chooses at each instant, and not once for the whole solution.
    parts = [*(Curve.of(initial[k]) for k in range(count)), *map(Curve, explore(one_path))]
    first = None if is_symbolic([start]) else float(start)
    detail = first, float(longest_step or math.inf)
    return of_whole("ode", [times.ravel(), *parts], (times.size, count), detail)


def odeint(func: Any, y0: Any, t: Any, args: Any = (), tfirst: bool = False, **options: Any) -> Any:
    if options.get("full_output"):
        no_call("odeint", "with full_output")

    def slopes(time: Any, y: Any) -> Any:
        return func(time, y, *args) if tfirst else func(y, time, *args)

    return _solve(slopes, y0, Curve.of(t)[0], t, options.get("hmax"))


class _Solution(types.SimpleNamespace):
    def __getattr__(self, name: str) -> Any:
        no_call("solve_ivp", f"where its {name} is used")


class _AtOwnSteps:
    """Of a solution at the integrator's own times, only the end is known beforehand."""

    def __init__(self, end: Callable[[], Any]) -> None:
        self.end = end

    def __getitem__(self, key: Any) -> Any:
        *state, time = key if isinstance(key, tuple) else (key,)
        if not state and self.end().ndim > 0:
            return _AtOwnSteps(lambda: self.end()[time])
        if time != -1:
            no_call("solve_ivp", "without t_eval, as its own times depend on the parameters")
        return self.end()[state[0]] if state else self.end()


def solve_ivp(
    fun: Any, t_span: Any, y0: Any, method: Any = None, t_eval: Any = None, **options: Any
) -> Any:
    events = options.get("events") or ()
    # Other events are only noted, and leave the solution as it is.
    if any(getattr(event, "terminal", 0) for event in ([events] if callable(events) else events)):
        no_call("solve_ivp", "with a terminal event: write it as a formula, with set and when")

    def at(times: Any) -> Any:
        def slopes(time: Any, y: Any) -> Any:
            return fun(time, y, *(options.get("args") or ()))

        found = _solve(slopes, y0, t_span[0], times, options.get("max_step")).T
        return found if np.ndim(times) else found[:, 0]

    if t_eval is None:
        end = functools.cache(lambda: at(t_span[1]))
        return _Solution(y=_AtOwnSteps(end), sol=at, success=True, status=0, message="")
    return _Solution(t=t_eval, y=at(t_eval), sol=at, success=True, status=0, message="")


def tightened(value: Any, steps: int) -> Any:
    """In place of SciPy's integrators, ones that are exact to a millionth, and take at least so
    many steps. A recording is compared with them where it differs from the user's own run."""

    def twice(solve: Callable[[float], Any], sizes_of: Callable[[Any], Any]) -> Any:
        sizes = np.abs(sizes_of(solve(1e-12))).max(axis=0)
        return solve(1e-12 * np.min(sizes[sizes > 0], initial=1.0))

    def exact_odeint(func: Any, y0: Any, t: Any, *rest: Any, **options: Any) -> Any:
        options |= {"rtol": 1e-11, "mxstep": 10**6}
        options["hmax"] = min(options.get("hmax") or math.inf, np.ptp(t) / steps)
        return twice(lambda atol: value(func, y0, t, *rest, **options | {"atol": atol}), np.asarray)

    def exact_solve_ivp(
        fun: Any, span: Any, y0: Any, _: Any = None, *rest: Any, **options: Any
    ) -> Any:
        longest = abs(span[1] - span[0]) / steps or math.inf
        options = {name: given for name, given in options.items() if name != "method"}
        options |= {"rtol": 1e-11, "max_step": min(options.get("max_step", math.inf), longest)}
        return twice(
            lambda atol: value(fun, span, y0, "LSODA", *rest, **options | {"atol": atol}),
            lambda solution: np.column_stack([y0, *np.transpose(solution.y)]).T,
        )

    by_name = {"odeint": exact_odeint, "solve_ivp": exact_solve_ivp}
    return by_name.get(getattr(value, "__name__", ""), value)


def expm(matrix: Any) -> Any:
    """It works on exp(A) - I, which keeps its digits while it is small. None is an entry of 0."""
    matrix = Curve.of(matrix)
    size = len(matrix)
    if matrix.ndim != 2 or size > _LARGEST_MATRIX:
        no_call("expm", f"on more than one matrix of {_LARGEST_MATRIX} rows: use solve_ivp")

    def total(terms: list[Any]) -> Any:
        terms = [term for term in terms if term is not None]
        return functools.reduce(operator.add, terms) if terms else None

    def combine(plain: Any, weight: float, a: Any, b: Any, factor: float) -> Any:
        def entry(i: int, j: int) -> Any:
            product = total([a[i][k] and b[k][j] and a[i][k] * b[k][j] for k in range(size)])
            return total([plain[i][j] and plain[i][j] * weight, product and product * factor])

        return [[entry(i, j) for j in range(size)] for i in range(size)]

    def scaled(node: Node) -> Any:
        is_zero = node.op == "constant" and node.content == 0
        return None if is_zero else operator.mul(node, math.ldexp(1, -_SQUARINGS))

    small = [[scaled(Curve.of(matrix[i, j]).recorded()) for j in range(size)] for i in range(size)]
    excess = small
    for k in range(_TAYLOR_TERMS, 1, -1):
        excess = combine(small, 1, small, excess, 1 / k)
    for _ in range(_SQUARINGS):
        excess = combine(excess, 2, excess, excess, 1)
    rows = [[0.0 if entry is None else Curve(entry) for entry in row] for row in excess]
    return Curve.of(rows) + np.eye(size)
