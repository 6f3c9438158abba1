"""From libSBML's trees of MathML to terms."""

import functools
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import libsbml

from . import terms
from .terms import ONE, UNKNOWN, ZERO, Term, call, choose, compare, negation, number, product

_CONSTANTS = {
    libsbml.AST_CONSTANT_E: math.e,
    libsbml.AST_CONSTANT_PI: math.pi,
    libsbml.AST_CONSTANT_TRUE: 1,
    libsbml.AST_CONSTANT_FALSE: 0,
    # As SBML Level 3 fixes it.
    libsbml.AST_NAME_AVOGADRO: 6.02214179e23,
}
_RELATIONS = {
    libsbml.AST_RELATIONAL_LT: "<",
    libsbml.AST_RELATIONAL_LEQ: "<=",
    libsbml.AST_RELATIONAL_GT: ">",
    libsbml.AST_RELATIONAL_GEQ: ">=",
    libsbml.AST_RELATIONAL_EQ: "==",
    libsbml.AST_RELATIONAL_NEQ: "!=",
}


def _children(node: Any) -> list[Any]:
    return [node.getChild(k) for k in range(node.getNumChildren())]


def _operands(node: Any) -> list[Any]:
    """libSBML nests a long sum or product to the left, far deeper than Python may recurse."""
    kind, later = node.getType(), []
    while node.getType() == kind and node.getNumChildren() > 0:
        node, *rest = _children(node)
        later += reversed(rest)
    return [node, *reversed(later)] if later or node.getType() != kind else []


def _truncated(x: Term) -> Term:
    return choose(compare(x, "<", ZERO), call("ceil", x), call("floor", x))


def _logarithm(base: Term, x: Term) -> Term:
    return call("log10", x) if base.number == 10 else terms.ratio(call("log", x), call("log", base))


def _root(degree: Term, x: Term) -> Term:
    return call("sqrt", x) if degree.number == 2 else terms.power(x, terms.ratio(ONE, degree))


_OF_TWO: dict[int, Callable[[Term, Term], Term]] = {
    libsbml.AST_MINUS: lambda a, b: terms.total([a], [b]),
    libsbml.AST_DIVIDE: terms.ratio,
    libsbml.AST_POWER: terms.power,
    libsbml.AST_FUNCTION_POWER: terms.power,
    libsbml.AST_FUNCTION_LOG: _logarithm,
    libsbml.AST_FUNCTION_ROOT: _root,
    libsbml.AST_FUNCTION_QUOTIENT: lambda a, b: _truncated(terms.ratio(a, b)),
    libsbml.AST_FUNCTION_REM: lambda a, b: terms.total(
        [a], [product(b, _truncated(terms.ratio(a, b)))]
    ),
}
_OF_ONE: dict[int, Callable[[Term], Term]] = {
    libsbml.AST_MINUS: lambda x: terms.total([], [x]),
    libsbml.AST_FUNCTION_LOG: lambda x: call("log10", x),
    libsbml.AST_FUNCTION_ROOT: lambda x: call("sqrt", x),
    libsbml.AST_FUNCTION_FACTORIAL: lambda x: call("gamma", terms.total([x, ONE])),
}


@dataclass(frozen=True)
class Scope:
    """What the names of an expression mean. `local` has a function's or a reaction's own."""

    model: Any
    value: Callable[[str], Term]
    rate: Callable[[str], Term]
    time: Term
    equality: Callable[[Term, Term], Term] = lambda a, b: compare(a, "==", b)
    local: dict[str, Callable[[], Term]] = field(default_factory=dict)
    local_rates: dict[str, Callable[[], Term]] = field(default_factory=dict)

    def truth(self, node: Any) -> Term:
        term = self.read(node)
        return term if term.is_truth else negation(self.equality(term, ZERO))

    def read(self, node: Any) -> Term:
        kind, children = node.getType(), _children(node)
        if kind == libsbml.AST_NAME:
            name = node.getName()
            return self.local[name]() if name in self.local else self.value(name)
        if kind in (libsbml.AST_TIMES, libsbml.AST_PLUS):
            parts = [*map(self.read, _operands(node))]
            return product(*parts) if kind == libsbml.AST_TIMES else terms.total(parts)
        if kind == libsbml.AST_REAL_E:
            return number(float(f"{node.getMantissa():.17f}e{node.getExponent()}"))
        if kind in _CONSTANTS or node.isNumber():
            return number(_CONSTANTS[kind] if kind in _CONSTANTS else node.getValue())
        if kind == libsbml.AST_NAME_TIME:
            return self.time
        if kind == libsbml.AST_FUNCTION_DELAY:
            raise NotImplementedError("SBML's delay function is not supported")
        if kind == libsbml.AST_FUNCTION_RATE_OF:
            return self._rate_of(children[0])
        if kind == libsbml.AST_FUNCTION:
            return self._call(node.getName(), children)
        if kind == libsbml.AST_FUNCTION_PIECEWISE:
            term = self.read(children.pop()) if len(children) % 2 else UNKNOWN
            for k in reversed(range(0, len(children), 2)):
                term = choose(self.truth(children[k + 1]), self.read(children[k]), term)
            return term
        if node.isLogical() or kind == libsbml.AST_LOGICAL_IMPLIES:
            return _logical(kind, [*map(self.truth, children)])
        return self._operation(node, [*map(self.read, children)])

    def _call(self, name: str, arguments: list[Any]) -> Term:
        function = self.model.getFunctionDefinition(name)
        if function is None or function.getBody() is None:
            raise ValueError(f"the model calls the function {name!r}, which it does not define")
        names = [function.getArgument(k).getName() for k in range(function.getNumArguments())]
        if len(names) != len(arguments):
            raise ValueError(f"{name} takes {len(names)} arguments, and gets {len(arguments)}")
        local: dict[str, Callable[[], Term]] = {
            name: functools.cache(functools.partial(self.read, argument))
            for name, argument in zip(names, arguments, strict=True)
        }
        rates: dict[str, Callable[[], Term]] = {
            name: functools.partial(self._rate_of, argument)
            for name, argument in zip(names, arguments, strict=True)
        }
        return replace(self, local=local, local_rates=rates).read(function.getBody())

    def _rate_of(self, node: Any) -> Term:
        if node.getType() != libsbml.AST_NAME:
            raise NotImplementedError("SBML's rateOf is supported for an id, and no expression")
        name = node.getName()
        if name in self.local_rates:
            return self.local_rates[name]()
        return ZERO if name in self.local else self.rate(name)

    def _operation(self, node: Any, parts: list[Term]) -> Term:
        kind = node.getType()
        if kind in _RELATIONS:
            pairs = itertools.pairwise(parts)
            if _RELATIONS[kind] not in ("==", "!="):
                return product(*(compare(a, _RELATIONS[kind], b) for a, b in pairs))
            equal = product(*(self.equality(a, b) for a, b in pairs))
            return equal if kind == libsbml.AST_RELATIONAL_EQ else negation(equal)
        if kind in (libsbml.AST_FUNCTION_MIN, libsbml.AST_FUNCTION_MAX) and parts:
            return call(node.getName(), *parts) if len(parts) > 1 else parts[0]
        if kind in _OF_TWO and len(parts) == 2:
            return _OF_TWO[kind](*parts)
        if kind in _OF_ONE and len(parts) == 1:
            return _OF_ONE[kind](parts[0])
        name = node.getName() or libsbml.formulaToL3String(node)
        if len(parts) == 1 and (term := terms.elementary(name, parts[0])):
            return term
        raise NotImplementedError(f"the MathML function {name!r} is not supported")


def _logical(kind: int, truths: list[Term]) -> Term:
    if kind == libsbml.AST_LOGICAL_AND:
        return product(*truths)
    if kind == libsbml.AST_LOGICAL_NOT:
        return negation(truths[0])
    if kind == libsbml.AST_LOGICAL_XOR:
        return functools.reduce(lambda a, b: choose(a, negation(b), b), truths, ZERO)
    if kind == libsbml.AST_LOGICAL_IMPLIES:
        truths[0] = negation(truths[0])
    return terms.any_of(truths)
