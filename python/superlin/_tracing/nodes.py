"""A model's expression for all its points at once."""

import functools
import operator
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .algebra import METHODS

# The leaves: a "constant" has a number, a "parameter" an index, and "data" an array. An "own"
# predictor, whose values differ by fit, has its index and an array of the numbers of its points.
# A "whole" has an operation on whole arrays, and an array of the numbers of its result's elements.
# In an ODE's slopes there are also the "time", and each "state" with its index.
# Arrays broadcast to the shape of whatever holds the expression.


class Node:
    __slots__ = ("op", "operands", "content")

    def __init__(self, op: str, operands: tuple["Node", ...] = (), content: Any = None) -> None:
        self.op, self.operands, self.content = op, operands, content


@dataclass(eq=False)
class Whole:
    """`kind` is linear, running_sum, total, largest, conv, periodic or ode. Inputs have lengths."""

    kind: str
    inputs: list[tuple[Node, int]]
    detail: Any = None


def constant(value: Any) -> Node:
    return value if type(value) is Node else Node("constant", (), float(value))


def data(values: Any) -> Node:
    """A copy, as the function may go on to change its array."""
    return Node("data", (), np.array(values, float)) if values.ndim else constant(values)


def _method(op: str) -> Callable[..., Node]:
    return lambda *operands: Node(op, tuple(map(constant, operands)))


def _reflected(op: str) -> Callable[..., Node]:
    return lambda a, b: Node(op, (constant(b), a))


for _op in (*METHODS, "__abs__", "__neg__"):
    setattr(Node, _op, _method(_op))
for _op in ("add", "sub", "mul", "truediv", "pow"):
    setattr(Node, f"__{_op}__", _method(f"__{_op}__"))
    setattr(Node, f"__r{_op}__", _reflected(f"__{_op}__"))


def in_order(
    root: Node, operands_of: Callable[[Node], tuple[Node, ...]] = operator.attrgetter("operands")
) -> dict[Node, int]:
    """Numbers each node, after its operands."""
    order: dict[Node, int] = {}
    stack = [root]
    while stack:
        for operand in operands_of(stack[-1]):
            if operand not in order:
                stack.append(operand)
                break
        else:
            order[stack.pop()] = len(order)
    return order


def gather(root: Node, shape: tuple[int, ...], index: Any) -> Node:
    """The expression whose elements are those of `root` with these flat indices."""

    def take(values: Any) -> Any:
        return np.broadcast_to(values, shape).flat[index]

    @functools.cache
    def needed(node: Node) -> tuple[Node, ...]:
        """An array that a loop fills has all its earlier states behind its choices."""
        if node.op != "choice":
            return node.operands
        mask = take(node.content)
        return node.operands[:1] if mask.all() else node.operands[0 if mask.any() else 1 :]

    copies: dict[Node, Node] = {}
    for node in in_order(root, needed):
        operands = tuple(copies[operand] for operand in needed(node))
        if node.op == "data":
            copies[node] = data(take(node.content))
        elif node.op in ("own", "whole"):
            copies[node] = Node(node.op, (), (node.content[0], take(node.content[1])))
        elif node.op == "choice":
            copies[node] = choice(take(node.content), operands[0], operands[-1])
        else:
            copies[node] = (
                node if operands == node.operands else Node(node.op, operands, node.content)
            )
    return copies[root]


def choice(mask: Any, a: Node, b: Node) -> Node:
    """Between the parts that an array was put together from."""
    return a if mask.all() else Node("choice", (a, b), mask) if mask.any() else b


def has_parameters(root: Node) -> bool:
    return any(node.op in ("parameter", "whole", "state") for node in in_order(root))
