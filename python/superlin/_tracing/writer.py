"""From a model's expression to steps, and the columns that they read."""

import copy
import functools
import math
from typing import Any

import numpy as np

from .._arguments import Floats, floats
from .._data import FitData
from .errors import TraceError
from .nodes import Node, Whole, choice, constant, gather, in_order
from .steps import Frozen, Step

MOST_COLUMNS = 200


class Writer:
    """Lists the steps. Equal arrays share a column, and an even one is a constant."""

    def __init__(self, data: FitData) -> None:
        self.data = data
        self.steps: list[Step] = []
        self.columns: list[Any] = []
        self.known: dict[Any, int] = {}
        # Each ODE's step, by its rows; and the columns of their times.
        self.systems: dict[tuple[Whole, bytes], int] = {}
        self.clocks: list[int] = []
        # Inside a convolution, an even array is written as a line in the axis, so that the core
        # can see an exponential.
        self.is_convolving = False
        self.time = -1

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
        if self.is_convolving and values.ndim == 1:
            numbers = np.arange(values.size, dtype=float)
            rise = (values[-1] - values[0]) / numbers[-1]
            if np.abs(values - (values[0] + rise * numbers)).max() < 1e-13 * (high - low):
                line = self.step("__mul__", (self.axis(numbers), self.step("constant", rise)))
                return self.step("__add__", (line, self.step("constant", values[0])))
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
        values, size = self.data.columns[predictor], math.prod(self.data.shape_of(predictor))
        if not np.array_equal(points, np.arange(size)):
            values = floats(floats(values).reshape(-1, size)[:, points])
        return self.column(values, (predictor, points.tobytes()))

    def axis(self, values: Floats) -> int:
        return self.column(values, "axis")

    def part(self, whole: Whole, k: int, first: int = 0, zeros: bool = True) -> int:
        """As many elements of an input as there are points. Its last, or zeros, fill the rest."""
        node, size = whole.inputs[k]
        numbers = np.arange(first, first + self.data.points)
        node = gather(node, (size,), np.minimum(numbers, size - 1))
        node = choice(numbers < size, node, constant(0)) if zeros else node
        return self.write([node], numbers.shape)

    def mapped(self, rows: Any, columns: Any, weights: Any, step: int) -> int:
        offsets = np.searchsorted(rows, np.arange(self.data.points + 1))
        arrays = offsets.astype(np.uint64), columns.astype(np.uint64), floats(weights)
        return self.step("linear_map", (step, *map(Frozen, arrays)))

    def picked(self, step: int, numbers: Any, wanted: Any = True) -> int:
        """For each point that is wanted, the value at the point of that number."""
        points = np.arange(self.data.points)
        if ((numbers == points) | ~np.asarray(wanted)).all():
            return step
        rows = points[np.broadcast_to(wanted, points.shape)]
        return self.mapped(rows, numbers[rows], np.ones(rows.size), step)

    def either(self, mask: Any, taken: int, other: int) -> int:
        return self.step("where", (self.array(mask.astype(float)), taken, other))

    def whole(self, whole: Whole, numbers: Any) -> int:
        """The elements of its result with these numbers, one for each point."""
        if whole.kind == "ode":
            return self.states(whole, numbers)
        if whole.kind in ("conv", "periodic"):
            return self.convolution(whole, numbers)
        size, points = whole.inputs[0][1], self.data.points
        if whole.kind == "running_sum":
            if numbers.max() >= points:
                raise TraceError("a running sum cannot be recorded over more elements than points")
            return self.picked(self.step("running_sum", (self.part(whole, 0),)), numbers)
        if whole.kind == "largest":
            parts = (self.part(whole, 0, first, zeros=False) for first in range(0, size, points))
            either = functools.reduce(lambda a, b: self.step("maximum", (a, b)), parts)
            return self.step("largest", (either,))
        found = self.step("constant", 0.0)
        for first in range(0, size, points):
            term = self.part(whole, 0, first)
            if whole.kind == "total":
                term = self.step("total", (term,))
            else:
                block = whole.detail[numbers, first : first + points]
                rows, columns = np.nonzero(block)
                term = self.mapped(rows, columns, block[rows, columns], term)
            found = self.step("__add__", (found, term))
        return found

    def convolution(self, whole: Whole, numbers: Any) -> int:
        points, sizes = self.data.points, [size for _, size in whole.inputs]
        is_early = numbers < points
        if (whole.kind == "periodic" and sizes[0] != points) or (
            max(sizes) > points and not is_early.all()
        ):
            raise TraceError("a convolution cannot be recorded on another grid than the points'")
        self.axis(np.arange(points, dtype=float))
        outer, self.is_convolving = self.is_convolving, True
        factors = self.part(whole, 0), self.part(whole, 1)
        self.is_convolving = outer
        if whole.kind == "periodic":
            return self.picked(self.step("conv_periodic", factors), numbers)
        if np.array_equal(numbers, np.arange(points) + (points - 1) // 2):
            return self.step("conv_same", factors)
        causal = self.step("conv", factors)
        early = self.picked(causal, numbers, is_early)
        if is_early.all():
            return early
        # What a periodic convolution has wrapped round is the rest of the full one.
        rest = self.step("__sub__", (self.step("conv_periodic", factors), causal))
        return self.either(is_early, early, self.picked(rest, numbers - points, ~is_early))

    def times(self, node: Node, size: int) -> Floats:
        """An ODE's, which must be known beforehand: one row for all fits, or a row for each."""
        if node.op == "own":
            predictor, numbers = node.content
            values = floats(self.data.columns[predictor]).reshape(self.data.fits, -1)
            return floats(values[:, np.broadcast_to(numbers, size)])
        if node.op == "choice":
            return np.where(node.content, *(self.times(part, size) for part in node.operands))
        if node.op not in ("data", "constant"):
            raise TraceError("an ODE cannot be recorded at times that depend on parameters")
        return floats(np.broadcast_to(node.content, (1, size)))

    def system(self, whole: Whole, rows: Any) -> int:
        """Its states, where each point has the time of that row."""
        (times, size), count = whole.inputs[0], len(whole.inputs) // 2
        (start, longest_step), origin = whole.detail, constant(0)
        values = self.times(times, size)
        if start is None:
            # Each fit has its own start, so the core's time runs from there.
            values, start, origin = values - values[:, :1], 0.0, gather(times, (size,), 0)
        if (np.diff(values, prepend=start) < 0).any():
            raise TraceError("an ODE cannot be recorded backward in time")
        # The padding of a short curve must keep its place.
        values = np.fmax.accumulate(np.nan_to_num(values, nan=start), axis=1)[:, rows]
        values = floats(values if len(values) > 1 else values[0])
        key = "clock", values.tobytes()
        time = self.column(values, key)
        self.clocks.append(self.known[key])
        initial = tuple(self.part(whole, 1 + k, zeros=False) for k in range(count))
        inner = copy.copy(self)
        inner.steps, inner.systems = [], {}
        inner.time = inner.step(
            "__add__", (inner.column(values, key), inner.write([origin], rows.shape))
        )
        ends = tuple(inner.part(whole, 1 + count + k, zeros=False) for k in range(count))
        return self.step("ode", (time, initial, tuple(inner.steps), ends, start, longest_step))

    def states(self, whole: Whole, numbers: Any) -> int:
        rows, states = np.divmod(numbers, len(whole.inputs) // 2)
        # One integration serves all uses, where the points have room for all its times.
        size, points = whole.inputs[0][1], self.data.points
        if size > points and (np.diff(rows) >= 0).all():
            solved, places = rows, np.arange(points)
        else:
            kept = np.arange(size) if size <= points else np.unique(rows)
            solved = np.pad(kept, (0, points - len(kept)), "edge")
            places = np.asarray(np.searchsorted(kept, rows))
        key = whole, solved.tobytes()
        if key not in self.systems:
            self.systems[key] = self.system(whole, solved)
        found = -1
        for state in np.unique(states).tolist():
            own = self.picked(
                self.step("item", (self.systems[key], state)), places, states == state
            )
            found = own if found < 0 else self.either(states == state, own, found)
        return found

    def write(self, roots: list[Node], shape: tuple[int, ...]) -> int:
        """`roots` has one expression for all fits, or one for each. Returns its step."""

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
            elif node.op in ("whole", "curve") and len(nodes) > 1:
                raise TraceError("its work on whole arrays needs the values of each fit's own x")
            elif node.op == "whole":
                steps[node] = self.whole(node.content[0], spread(node.content[1]))
            elif node.op == "curve":
                steps[node] = self.step("curve", (operands, node.content))
            elif node.op == "time":
                steps[node] = self.time
            elif operands:
                steps[node] = self.step(node.op, operands)
            elif node.op == "own":
                steps[node] = self.own(node.content[0], spread(node.content[1]))
            elif node.op != "data" and all(other.content == node.content for other in nodes):
                steps[node] = self.step(node.op, node.content)
            else:
                steps[node] = leaf(nodes)
        return steps[roots[0]]

    def finish(self, root: int) -> tuple[Step, ...]:
        """The steps, of which the last is the value. An operator needs an axis for its order."""
        operators = ("running_sum", "total", "largest", "linear_map")
        if "axis" not in self.known and self.clocks:
            self.known["axis"] = max(self.clocks, key=lambda k: np.ptp(self.columns[k]))
        if "axis" not in self.known and any(op in operators for op, _ in self.steps):
            self.axis(np.arange(self.data.points, dtype=float))
        if root != len(self.steps) - 1:
            self.step("__add__", (root, self.step("constant", 0.0)))
        return tuple(self.steps)


def _outline(order: dict[Node, int]) -> Any:
    return tuple(
        (node.op, node.op == "parameter" and node.content, *map(order.get, node.operands))
        for node in order
    )
