"""From PEtab's expressions, which `petab` reads into SymPy's, to terms."""

import functools
from collections.abc import Callable

import sympy

from . import terms
from .problem import Value
from .terms import UNKNOWN, ZERO, Term, call, choose, compare, negation, number, product


def as_number(value: Value) -> float | None:
    is_number = isinstance(value, int | float) or getattr(value, "is_Number", False)
    return float(value) if is_number else None


def term_of(value: Value, meaning: Callable[[str], Term]) -> Term:
    """`meaning` says what a name stands for."""
    if isinstance(value, str) or isinstance(value, sympy.Symbol):
        return meaning(str(value))
    if (plain := as_number(value)) is not None:
        return number(plain)
    if isinstance(value, sympy.logic.boolalg.BooleanAtom):
        return number(bool(value))
    if value.is_NumberSymbol:
        return number(value)

    def truth(condition: Value) -> Term:
        term = term_of(condition, meaning)
        return term if term.is_truth else compare(term, "!=", ZERO)

    if isinstance(value, sympy.Piecewise):
        return functools.reduce(
            lambda rest, piece: choose(truth(piece[1]), term_of(piece[0], meaning), rest),
            reversed(value.args),
            UNKNOWN,
        )
    if isinstance(value, sympy.ITE):
        return choose(*map(truth, value.args))
    if isinstance(value, sympy.And | sympy.Or | sympy.Not):
        truths = [*map(truth, value.args)]
        if isinstance(value, sympy.Not):
            return negation(truths[0])
        return product(*truths) if isinstance(value, sympy.And) else terms.any_of(truths)
    if value.is_Mul:
        return _product(value, meaning)
    parts = [term_of(part, meaning) for part in value.args]
    name = type(value).__name__
    if value.is_Add:
        return terms.total(parts)
    if value.is_Pow:
        return terms.power(*parts)
    if value.is_Relational:
        return compare(parts[0], value.rel_op, parts[1])
    if name in ("Min", "Max"):
        return call(name.lower(), *parts)
    if name == "log" and len(parts) == 2:
        return terms.ratio(call("log", parts[0]), call("log", parts[1]))
    if len(parts) == 1 and (term := terms.elementary(name, parts[0])):
        return term
    raise NotImplementedError(f"the function {name!r} in a PEtab table is not supported")


def _product(value: Value, meaning: Callable[[str], Term]) -> Term:
    """SymPy writes a divisor as a power of -1."""
    above, below = [], []
    for part in value.args:
        if part.is_Pow and as_number(part.exp) == -1:
            below.append(term_of(part.base, meaning))
        else:
            above.append(term_of(part, meaning))
    return terms.ratio(product(*above), product(*below))
