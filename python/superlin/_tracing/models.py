"""From a function of x and parameters to the core's model, and the columns that it reads."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _core
from .._arguments import Floats, floats
from .._data import FitData
from . import attempts
from .algebra import apply
from .curves import Curve
from .errors import TraceError
from .nodes import Node, in_order
from .rebind import Rebinder
from .verify import verify

MOST_COLUMNS = 200
_MOST_COMPARED = 1024
# From here on, one call of the function costs as much as the fit.
_LONG = 1 << 16
# The extreme answers are looked for among so many fits, and in so many parameters.
_MOST_SEARCHED, _MOST_EXTREMES = 4096, 8

# An operation and the numbers of its operands' steps, or a leaf and its value or index.
Step = tuple[str, Any]


@dataclass
class Recording:
    model: _core.Model
    # Each has one fit's values, or all fits'.
    columns: list[Any]


@functools.lru_cache(64)
def _model(parameters: int, columns: int, steps: tuple[Step, ...]) -> _core.Model:
    """Kept, so that fits in a loop compile once."""

    def replay(x: list[_core.Expr], p: list[_core.Expr]) -> _core.Expr:
        made: list[_core.Expr] = []
        for op, content in steps:
            if op == "constant":
                made.append(_core.Expr(content))
            elif op in ("parameter", "column"):
                made.append((p if op == "parameter" else x)[content])
            else:
                made.append(getattr(made[content[0]], op)(*(made[k] for k in content[1:])))
        return made[-1]

    return _core.Model(parameters, columns, replay)


class _Writer:
    """Lists the steps. Equal arrays share a column, and an even one is a constant."""

    def __init__(self, data: FitData) -> None:
        self.data = data
        self.steps: list[Step] = []
        self.columns: list[Any] = []
        self.known: dict[Any, int] = {}

    def step(self, op: str, content: Any) -> int:
        self.steps.append((op, content))
        return len(self.steps) - 1

    def column(self, values: Any, key: Any) -> int:
        if key not in self.known:
            if len(self.columns) == MOST_COLUMNS:
                raise TraceError(f"the model reads more than the limit of {MOST_COLUMNS} arrays")
            self.known[key] = len(self.columns)
            self.columns.append(values)
        return self.step("column", self.known[key])

    def array(self, values: Floats) -> int:
        if values.ndim == 2 and (values == values[0]).all():
            values = values[0]
        low, high = values.min(), values.max()
        if low == high:
            return self.step("constant", float(low))
        if not math.isnan(low):
            key: tuple[Any, ...] = (low, high, values.shape)
            while key in self.known and not np.array_equal(self.columns[self.known[key]], values):
                key = (*key, None)
            return self.column(values, key)
        # A NaN in a column would drop its point, though it may lie in a branch not taken.
        missing = np.isnan(values)
        parts = self.array(missing.astype(float)), self.step("constant", math.nan)
        return self.step("where", (*parts, self.array(np.where(missing, 0, values))))

    def own(self, predictor: int, points: Any) -> int:
        values = self.data.columns[predictor]
        if not np.array_equal(points, np.arange(self.data.points)):
            values = floats(floats(values).reshape(-1, self.data.points)[:, points])
        return self.column(values, (predictor, points.tobytes()))

    def write(self, roots: list[Node], shape: tuple[int, ...]) -> None:
        """`roots` has one expression for all fits, or one for each."""

        def spread(values: Any) -> Any:
            return (values if np.shape(values) == shape else np.broadcast_to(values, shape)).ravel()

        def leaf(nodes: tuple[Node, ...]) -> int:
            if len(nodes) == 1:
                return self.array(floats(spread(nodes[0].content)))
            return self.array(floats([spread(node.content) for node in nodes]))

        orders = [in_order(root) for root in roots]
        if len({_outline(order) for order in orders} if len(orders) > 1 else "") > 1:
            raise TraceError("the function takes different steps for different fits: use np.where")
        steps: dict[Node, int] = {}
        for nodes in zip(*orders, strict=True):
            node = nodes[0]
            operands = tuple([steps[operand] for operand in node.operands])
            if node.op == "choice":
                steps[node] = self.step("where", (leaf(nodes), *operands))
            elif operands:
                steps[node] = self.step(node.op, operands)
            elif node.op == "own":
                steps[node] = self.own(node.content[0], spread(node.content[1]))
            elif node.op != "data" and all(other.content == node.content for other in nodes):
                steps[node] = self.step(node.op, node.content)
            else:
                steps[node] = leaf(nodes)


def _outline(order: dict[Node, int]) -> Any:
    return tuple(
        (node.op, node.op == "parameter" and node.content, *map(order.get, node.operands))
        for node in order
    )


def _expression(f: Any, run: attempts.Run, x: Callable[[], Any], count: int, data: FitData) -> Node:
    """With its arrays in the shape of the data's points."""

    def once() -> list[Any]:
        parameters = [Curve(Node("parameter", (), k)) for k in range(count)]
        try:
            return [recorded(Curve.of(f(x(), *parameters)))]
        finally:
            for parameter in parameters:
                parameter.expire()

    def recorded(value: Curve) -> Node:
        if value.extent not in (data.point_shape, ()):
            if value.size not in (1, data.points):
                raise TraceError(f"the function returned {value.size} values, not {data.points}")
            value = Curve.of(value.reshape(data.point_shape if value.size > 1 else ()))
        symbol = value.recorded()
        if type(symbol) is not Node or value.is_selection:
            raise TraceError("the function must return a real number for each point")
        return symbol

    root: Node = run(once)[0]
    return root


def _symbolic_x(data: FitData) -> Any:
    numbers = np.arange(data.points).reshape(data.point_shape)
    return data.argument(
        [
            Curve(Node("own", (), (k, numbers)), data.point_shape)
            if own
            else Curve.of(column.copy())
            for k, (column, own) in enumerate(zip(data.columns, data.is_own, strict=True))
        ],
        Curve.of,
    )


def _check(f: Any, recording: Recording, data: FitData, fit: int, points: list[Floats]) -> None:
    compared = slice(None, None, -(-data.points // _MOST_COMPARED))
    columns = [floats(data.of_fit(column, fit)[compared]) for column in recording.columns]
    size = len(range(data.points)[compared])

    def recorded(p: Floats) -> Floats:
        values = recording.model.predict(columns, p)
        return values if columns else values.repeat(size)

    verify(lambda p: data.as_points(f(data.real_x(fit), *p))[compared], recorded, points)


def _telling_fits(data: FitData) -> set[int]:
    """The first and, where x differs, the last and the one that lacks most of it."""
    if not any(data.is_own):
        return {0}
    gaps = [column for column in data.columns_with_nan() if column.shape == data.y.shape]
    missing = (np.isnan(column).reshape(data.fits, -1).sum(axis=1) for column in gaps)
    return {0, data.fits - 1, *(int(counts.argmax()) for counts in missing)}


def check_answers(f: Any, recording: Recording, data: FitData, answers: Floats) -> None:
    """A branch that tracing missed may be taken only there. Of many, the extremes are checked."""
    rows = [0]
    if len(answers) > 1:
        stride = -(-len(answers) // _MOST_SEARCHED)
        some = answers[::stride, :_MOST_EXTREMES]
        known = np.isfinite(some)
        ends = np.where(known, some, np.inf).argmin(0), np.where(known, some, -np.inf).argmax(0)
        rows = (stride * np.unique(ends)).tolist()
    with np.errstate(all="ignore"):
        for fit in rows:
            if np.isfinite(answers[fit : fit + 1]).all() and data.fits:
                _check(f, recording, data, fit, [floats(answers[fit])])


def _rebinder() -> Rebinder:
    return Rebinder(Curve, lambda name, a: Curve(apply(name, [a.recorded()]), a.extent))


def record_model(
    f: Any, count: int, data: FitData, points: list[Floats], checks_answers: bool = False
) -> Recording | TraceError:
    """It is compared with `f` at the parameters `points`: at fewer, if the caller will compare it
    at the answers too, or if a call is dear."""
    points = points[int(checks_answers) + int(data.points >= _LONG and not any(data.is_own)) :]

    def attempt(xs: list[Callable[[], Any]], function: Any, run: attempts.Run) -> Recording:
        writer = _Writer(data)
        writer.write([_expression(function, run, x, count, data) for x in xs], data.point_shape)
        writer.columns += data.columns_with_nan()
        recording = Recording(
            _model(count, len(writer.columns), tuple(writer.steps)), writer.columns
        )
        for fit in _telling_fits(data):
            _check(f, recording, data, fit, points)
        return recording

    found = attempts.record(f, _rebinder, functools.partial(attempt, [lambda: _symbolic_x(data)]))
    if isinstance(found, Recording) or not any(data.is_own):
        return found
    # It needs the values of x, so it is run for each fit.
    each: list[Callable[[], Any]] = [
        functools.partial(data.real_x, fit, Curve.of) for fit in range(data.fits)
    ]
    return attempts.record(f, _rebinder, functools.partial(attempt, each))


@functools.lru_cache(64)
def _formula(text: str, predictors: tuple[str, ...]) -> _core.Model:
    """Kept, so that its programs and kernels are."""
    return _core.Model(text, list(predictors))


def formula_model(f: str, data: FitData) -> Recording:
    if data.names is None and (data.several or not data.columns):
        raise ValueError(
            "x must have a value for each point of y; "
            "name a formula's several predictors, as in {'u': u, 'v': v}"
        )
    names = ["x"] if data.names is None else [str(name) for name in data.names]
    used = _formula(f, ()).names
    kept = [k for k, name in enumerate(names) if name in used] or range(len(names))
    return Recording(_formula(f, tuple(names[k] for k in kept)), [data.columns[k] for k in kept])
