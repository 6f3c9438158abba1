"""Arrays that a loop has filled point by point, as one expression for all points."""

import functools
import operator
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._arguments import Floats
from .nodes import Node, Whole, choice, constant, data, gather, in_order

# A shorter loop is written out. A longer one may have so many kinds of expression in it.
_LEAST_POINTS, _MOST_KINDS = 16, 16
# The sums of all points may have this many different terms for each point.
_MOST_TERMS = 8
# In a product, a sum of so many terms is taken for the loop's own.
_LONG_SUM = 5
_NUMBERS = ("constant", "data")


class _Irregular(Exception):
    """The points' expressions have too little in common."""


class _Kind:
    """Expressions that differ only in their numbers. Each belongs to a point, with a weight."""

    def __init__(self, order: dict[Node, int]) -> None:
        self.order = order
        self.rows: list[Floats] = []

    def add(self, order: dict[Node, int], point: int, weights: Any) -> None:
        numbers = [node.content for node in order if node.op in _NUMBERS]
        self.rows.append(np.column_stack(np.broadcast_arrays(point, weights, *numbers)))

    def with_numbers(self, numbers: Floats) -> Node:
        """`numbers` has a row for each element."""
        columns = iter(numbers.T)
        copies: dict[Node, Node] = {}
        for node in self.order:
            if node.op in _NUMBERS:
                column = next(columns)
                copies[node] = data(column) if np.ptp(column) else constant(column[0])
            else:
                copies[node] = Node(node.op, tuple(map(copies.get, node.operands)), node.content)  # type: ignore[arg-type]
        return copies[node]


def _by_kind(terms: Iterator[tuple[int, Any, Node]]) -> list[_Kind]:
    kinds: dict[Any, _Kind] = {}
    for point, weights, root in terms:
        order = in_order(root)
        if any(node.op in ("whole", "own", "choice") for node in order):
            raise _Irregular
        outline = tuple(
            None if node.op in _NUMBERS else (node.op, node.content, *map(order.get, node.operands))
            for node in order
        )
        kinds.setdefault(outline, _Kind(order)).add(order, point, weights)
        if len(kinds) > _MOST_KINDS:
            raise _Irregular
    return list(kinds.values())


def _parts(root: Node, op: str) -> list[Node]:
    """The terms of a sum, or the factors of a product."""
    found, stack = [], [root]
    while stack:
        node = stack.pop()
        stack.extend(node.operands) if node.op == op else found.append(node)
    return found


def _terms(root: Node, weights: Any, factors: list[Node]) -> Iterator[tuple[Any, Node]]:
    """The sum's terms, each as known weights times the rest. A total's are whole arrays."""
    for term in _parts(root, "__add__"):
        own = _parts(term, "__mul__")
        scale = functools.reduce(
            operator.mul, (f.content for f in own if f.op in _NUMBERS), weights
        )
        own = [factor for factor in own if factor.op not in _NUMBERS]
        for factor in own:
            rest = factors + [other for other in own if other is not factor]
            if factor.op == "whole" and factor.content[0].kind == "total":
                inner, size = factor.content[0].inputs[0]
                yield from _terms(inner, scale * np.ones(size), rest)
                break
            if len(_parts(factor, "__add__")) >= _LONG_SUM:
                yield from _terms(factor, scale, rest)
                break
        else:
            yield scale, functools.reduce(operator.mul, factors + own or [constant(1)])


def _side_by_side(branches: dict[int, Node], rest: Node, size: int) -> Node:
    for kind in _by_kind((point, 1.0, node) for point, node in branches.items()):
        rows = np.concatenate(kind.rows)
        points = rows[:, 0].astype(int)
        numbers = np.tile(rows[0, 2:], (size, 1))
        numbers[points] = rows[:, 2:]
        rest = choice(np.isin(np.arange(size), points), kind.with_numbers(numbers), rest)
    return rest


def _as_matrices(branches: dict[int, Node], rest: Node, size: int) -> Node:
    """A loop that convolves has the same few terms in every sum, with other weights."""
    terms = ((point, *term) for point, node in branches.items() for term in _terms(node, 1.0, []))
    products = []
    for kind in _by_kind(terms):
        rows = np.concatenate(kind.rows)
        # Differences of evenly spaced times agree but for rounding.
        rounded = np.round(rows[:, 2:] / np.fmax(np.abs(rows[:, 2:]).max(axis=0), 1e-300), 12)
        _, first, columns = np.unique(rounded + 0, axis=0, return_index=True, return_inverse=True)
        if len(first) > _MOST_TERMS * size:
            raise _Irregular
        matrix = np.zeros((size, len(first)))
        np.add.at(matrix, (rows[:, 0].astype(int), columns.ravel()), rows[:, 1])
        whole = Whole("linear", [(kind.with_numbers(rows[first, 2:]), len(first))], matrix)
        products.append(Node("whole", (), (whole, np.arange(size))))
    total = functools.reduce(operator.add, products)
    return choice(np.isin(np.arange(size), list(branches)), total, rest)


def _rolled(chain: Node, size: int) -> Node | None:
    """`chain` chooses between one point's own expression and the rest, and so does the rest."""
    branches: dict[int, Node] = {}
    is_open = np.ones(size, bool)
    while is_open.any():
        has_rest = chain.op == "choice"
        points = np.flatnonzero(is_open & (chain.content if has_rest else True))
        if len(points) > 1:
            break
        for point in points.tolist():
            branches[point] = gather(chain.operands[0] if has_rest else chain, (size,), point)
        is_open[points] = False
        chain = chain.operands[1] if has_rest else constant(0)
    for way in (_side_by_side, _as_matrices) if len(branches) >= _LEAST_POINTS else ():
        try:
            return way(branches, chain, size)
        except _Irregular:
            pass
    return None


def rolled_up(root: Node, size: int) -> Node:
    """The same expression for `size` points, with each such loop in it rewritten."""
    order = in_order(root)
    if sum(node.op == "choice" for node in order) < _LEAST_POINTS - 1:
        return root
    rests = {node.operands[1] for node in order if node.op == "choice"}
    copies: dict[Node, Node] = {}
    for node in order:
        operands = tuple(copies[operand] for operand in node.operands)
        copy = node if operands == node.operands else Node(node.op, operands, node.content)
        is_chain = node.op == "choice" and node not in rests
        copies[node] = (is_chain and _rolled(copy, size)) or copy
    return copies[root]
