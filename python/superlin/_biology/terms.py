"""Pieces of a formula's text, and the formula that they are gathered into."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

COMPARISON, SUM, PRODUCT, POWER, ATOM = range(5)
# What a term may read beside states: the time, a sine of it, and the flag of the rest.
TIME, RHYTHM, RESTING = "(time)", "(rhythm)", "(resting)"
# No state or parameter of a formula can be called so.
_KEYWORDS = ("pi", "sum")


class Term(NamedTuple):
    """`level` says how tightly its text binds. A truth is 0 or 1."""

    text: str
    level: int = ATOM
    reads: frozenset[str] = frozenset()
    is_truth: bool = False
    number: float | None = None

    def within(self, level: int) -> str:
        return self.text if self.level >= level else f"({self.text})"


def number(value: float) -> Term:
    value = float(value)
    if not math.isfinite(value):
        sign = 0 if math.isnan(value) else 1 if value > 0 else -1
        return Term(f"({sign}/0)", number=value)
    text = repr(value).removesuffix(".0")
    return Term(text, SUM if text[0] == "-" else ATOM, is_truth=value in (0, 1), number=value)


ZERO, ONE, UNKNOWN = number(0), number(1), number(math.nan)


def _reads(terms: Iterable[Term]) -> frozenset[str]:
    return frozenset().union(*(term.reads for term in terms))


def call(name: str, *arguments: Term) -> Term:
    reads = _reads(arguments)
    if name in ("sin", "cos", "tan") and TIME in reads:
        reads |= {RHYTHM}
    return Term(f"{name}({', '.join(term.text for term in arguments)})", ATOM, reads)


def total(added: Sequence[Term], taken: Sequence[Term] = ()) -> Term:
    added, taken = ([term for term in terms if term.number != 0] for terms in (added, taken))
    if not taken and len(added) < 2:
        return added[0] if added else ZERO
    text = " + ".join(term.within(PRODUCT if k else SUM) for k, term in enumerate(added))
    for term in taken:
        text += (" - " if text else "-") + term.within(PRODUCT)
    return Term(text, SUM, _reads([*added, *taken]))


def product(*factors: Term) -> Term:
    kept = [term for term in factors if term.number != 1]
    if len(kept) < 2:
        return kept[0] if kept else ONE
    text = "*".join(term.within(PRODUCT) for term in kept)
    return Term(text, PRODUCT, _reads(kept), all(term.is_truth for term in kept))


def ratio(above: Term, below: Term) -> Term:
    if below.number == 1:
        return above
    return Term(f"{above.within(PRODUCT)}/{below.within(POWER)}", PRODUCT, _reads([above, below]))


def power(base: Term, exponent: Term) -> Term:
    return Term(f"{base.within(ATOM)}^{exponent.within(ATOM)}", POWER, _reads([base, exponent]))


def compare(left: Term, symbol: str, right: Term) -> Term:
    text = f"{left.within(SUM)} {symbol} {right.within(SUM)}"
    return Term(text, COMPARISON, _reads([left, right]), True)


def negation(truth: Term) -> Term:
    if truth.number is not None:
        return number(1 - truth.number)
    return total([ONE], [truth])._replace(is_truth=True)


def any_of(truths: Sequence[Term]) -> Term:
    return truths[0] if len(truths) == 1 else negation(product(*map(negation, truths)))


def choose(condition: Term, taken: Term, otherwise: Term) -> Term:
    if condition.number is not None or taken == otherwise:
        return taken if condition.number else otherwise
    is_truth = taken.is_truth and otherwise.is_truth
    return call("if", condition, taken, otherwise)._replace(is_truth=is_truth)


def pick(index: Term, options: Sequence[Term]) -> Term:
    """The option that `index` names, from 1. Where options repeat, a first pick of numbers says
    which it is. A run works that out once, and runs that agree in it can share their rest."""
    if len(set(options)) == 1:
        return options[0]
    if all(term.number is not None for term in options) or len(set(options)) == len(options):
        return call("pick", index, *options)
    known = [term for term in options if term.number is not None]
    numbers = pick(index, [known[0] if o.number is None else o for o in options]) if known else ZERO
    options = [term if term.number is None else numbers for term in options]
    places = {term: k + 1 for k, term in enumerate(dict.fromkeys(options))}
    return call("pick", pick(index, [number(places[term]) for term in options]), *places)


def elementary(name: str, x: Term) -> Term | None:
    """A function of one argument by its name in MathML or SymPy, or None."""
    name = {"ln": "log", "ceiling": "ceil"}.get(name, name.lower().replace("arc", "a", 1))
    inverses = {"sec": "cos", "csc": "sin", "cot": "tan"}
    stem, tail = name.removesuffix("h"), "h" * name.endswith("h")
    if stem in inverses:
        return ratio(ONE, call(inverses[stem] + tail, x))
    if stem[0] == "a" and stem[1:] in inverses:
        return call("a" + inverses[stem[1:]] + tail, ratio(ONE, x))
    is_plain = name in ("abs", "exp", "log", "floor", "ceil", "sign")
    return call(name, x) if is_plain or stem.removeprefix("a") in inverses.values() else None


class Script:
    """A formula under construction. An id keeps its spelling where the language allows."""

    def __init__(self, ids: Iterable[str]) -> None:
        self._unclaimed = set(ids).difference(_KEYWORDS)
        # The command matches a table's columns to names whatever their case.
        self._taken = {name.lower() for name in (*self._unclaimed, *_KEYWORDS)}
        self.definitions: list[str] = []
        self.statements: list[str] = []
        # What the derivatives and the events with a condition read.
        self.reads: frozenset[str] = frozenset()

    def fresh(self, name: str) -> str:
        while name.lower() in self._taken:
            name += "_"
        self._taken.add(name.lower())
        return name

    def claim(self, sid: str) -> str:
        """The id itself, for the first to ask."""
        if sid not in self._unclaimed:
            return self.fresh(sid)
        self._unclaimed.remove(sid)
        return sid

    def define(self, name: str, term: Term) -> Term:
        self.definitions.append(f"{name} = {term.text}")
        return term._replace(text=name, level=ATOM, number=None)

    def text(self, *last: str) -> str:
        return "\n".join([*self.definitions, *self.statements, *last]) + "\n"
