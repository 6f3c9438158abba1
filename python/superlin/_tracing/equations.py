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

# exp(A) is Taylor's series of A / 2^30, squared so often. That serves norms up to a million.
_SQUARINGS, _TAYLOR_TERMS = 30, 4
_LARGEST_MATRIX = 6


def _solve(slopes: Callable[[Any, Any], Any], y0: Any, start: Any, times: Any, rtol: Any) -> Curve:
    """A row for each time. A start that is a symbol is taken for the first time."""
    initial, times = Curve.of(y0).ravel(), Curve.of(times)
    count = initial.size
    states = np.stack([Curve(Node("state", (), k)) for k in range(count)])
    found = Curve.of(slopes(Curve(Node("time")), states)).ravel()
    parts = [Curve.of(vector[k]) for vector in (initial, found) for k in range(count)]
    first = None if is_symbolic([start]) else float(start)
    return of_whole("ode", [times, *parts], (times.size, count), (first, float(np.max(rtol))))


def odeint(func: Any, y0: Any, t: Any, args: Any = (), tfirst: bool = False, **options: Any) -> Any:
    if options.get("full_output"):
        no_call("odeint", "with full_output")

    def slopes(time: Any, y: Any) -> Any:
        return func(time, y, *args) if tfirst else func(y, time, *args)

    return _solve(slopes, y0, Curve.of(t)[0], t, options.get("rtol") or 1.5e-8)


def solve_ivp(
    fun: Any, t_span: Any, y0: Any, method: Any = None, t_eval: Any = None, **options: Any
) -> Any:
    if options.get("events") is not None:
        no_call("solve_ivp", "with events")
    if t_eval is None and not options.get("dense_output"):
        no_call("solve_ivp", "without t_eval, as its own times depend on the parameters")

    def at(times: Any) -> Any:
        def slopes(time: Any, y: Any) -> Any:
            return fun(time, y, *(options.get("args") or ()))

        return _solve(slopes, y0, t_span[0], times, options.get("rtol", 1e-3)).T

    y = None if t_eval is None else at(t_eval)
    return types.SimpleNamespace(t=t_eval, y=y, sol=at, success=True, status=0, message="")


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
