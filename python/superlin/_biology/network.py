"""An SBML model as the definitions and derivatives of a formula. Only what is asked for is written,
with all that it depends on."""

import functools
import math
from collections.abc import Callable, Collection
from dataclasses import replace
from typing import Any

from . import terms
from .document import Parts
from .mathml import Scope
from .terms import ATOM, ONE, RESTING, UNKNOWN, ZERO, Script, Term, number, product, ratio


class Setting:
    """What surrounds a model. By itself, it leaves the model as its file has it."""

    # The ids that something outside the model sets while it runs.
    changed: Collection[str] = ()
    # The time that the formula starts from.
    start = 0.0

    def __init__(self, time: Term) -> None:
        self.time, self.first_time = time, ZERO

    def parameter(self, name: str, value: float, is_local: bool) -> Term:
        return number(value)

    def initial(self, sid: str, own: Callable[[], Term]) -> Term:
        """`own` gives the model's value. The id may also be one that the model lacks."""
        return own()

    def slope(self, own: Term) -> Term:
        return own


class Network:
    def __init__(self, parts: Parts, script: Script, setting: Setting) -> None:
        self.parts, self.script, self.setting = parts, script, setting
        self.now = Scope(parts.model, self.value, self.rate, setting.time)
        first_rate = functools.partial(self.rate, at_start=True)
        self.at_start = Scope(parts.model, self.initial, first_rate, setting.first_time)
        # By id, in the order in which they were first needed.
        self.states: dict[str, Term] = {}
        self._known: dict[tuple[str, ...], Term | None] = {}
        self._written = 0

    def _once(self, key: tuple[str, ...], make: Callable[[], Term]) -> Term:
        if key not in self._known:
            self._known[key] = None
            self._known[key] = make()
        if (term := self._known[key]) is None:
            raise ValueError(f"the model defines {key[1]!r} by itself")
        return term

    def is_state(self, sid: str) -> bool:
        if self.parts.changes(sid) or sid in self.setting.changed:
            return True
        # A species keeps the value that it had during the rest.
        is_constant_species = sid in self.parts.species and sid not in self.parts.assignments
        return is_constant_species and RESTING in self.initial(sid).reads

    def _varies(self, sid: str) -> bool:
        return self.parts.changes(sid) or sid in self.parts.assignments

    def _size(self, sid: str) -> str:
        return str(self.parts.species[sid].getCompartment())

    def keeps_amount(self, sid: str) -> bool:
        """Whether it is a concentration whose amount is followed, as its compartment varies."""
        parts = self.parts
        return (
            sid in parts.species
            and not (parts.is_amount(sid) or sid in parts.rates or sid in parts.assignments)
            and self._varies(self._size(sid))
        )

    def initial(self, sid: str) -> Term:
        def make() -> Term:
            term = self.setting.initial(sid, lambda: self._own_initial(sid))
            parts = self.parts
            is_lasting = not (self._varies(sid) or sid in self.setting.changed)
            if term.text.isidentifier():
                return term
            if is_lasting and sid not in parts.species and sid not in parts.reactions:
                return self.script.define(self.script.claim(sid), term)
            if term.number is not None:
                return term
            return self.script.define(self.script.fresh(f"{sid}_0"), term)

        return self._once(("initial", sid), make)

    def _own_initial(self, sid: str) -> Term:
        parts = self.parts
        if (math_ := parts.assignments.get(sid) or parts.initials.get(sid)) is not None:
            return self.at_start.read(math_)
        if sid in parts.reactions:
            return self._flux(sid, self.at_start)
        if sid in parts.references:
            return self._own_stoichiometry(parts.references[sid], self.at_start)
        if sid in parts.compartments:
            compartment = parts.compartments[sid]
            return number(compartment.getSize()) if compartment.isSetSize() else ONE
        if sid in parts.parameters:
            own = parts.parameters[sid]
            value = own.getValue() if own.isSetValue() else math.nan
            return self.setting.parameter(sid, value, False)
        if sid not in parts.species:
            raise ValueError(f"the model has nothing with the id {sid!r}")
        species, is_amount = parts.species[sid], parts.is_amount(sid)
        if species.isSetInitialAmount():
            amount = number(species.getInitialAmount())
            return amount if is_amount else ratio(amount, self.initial(self._size(sid)))
        if not species.isSetInitialConcentration():
            return UNKNOWN
        given = number(species.getInitialConcentration())
        return product(given, self.initial(self._size(sid))) if is_amount else given

    def value(self, sid: str) -> Term:
        """What the id stands for in an expression, while the model runs."""
        return self._once(("value", sid), lambda: self._value(sid))

    def _value(self, sid: str) -> Term:
        parts, script = self.parts, self.script
        if sid in parts.reactions or sid in parts.assignments:
            is_flux = sid in parts.reactions
            term = self._flux(sid, self.now) if is_flux else self.now.read(parts.assignments[sid])
            return script.define(script.claim(sid), term)
        if self.keeps_amount(sid):
            amount = self.state(sid) if self.is_state(sid) else self._first_state(sid)
            return script.define(script.claim(sid), ratio(amount, self.value(self._size(sid))))
        if sid in parts.references and parts.references[sid].isSetStoichiometryMath():
            return self._own_stoichiometry(parts.references[sid], self.now)
        if self.is_state(sid):
            return self.state(sid)
        term = self.initial(sid)
        return script.define(script.claim(sid), term) if sid in parts.species else term

    def state(self, sid: str) -> Term:
        if sid not in self.states:
            # A parameter of the fit that gives a state its initial value keeps the id.
            self.initial(sid)
            script, is_amount = self.script, self.keeps_amount(sid)
            name = script.fresh(f"{sid}_amount") if is_amount else script.claim(sid)
            self.states[sid] = Term(name, ATOM, frozenset([sid]))
        return self.states[sid]

    def _first_state(self, sid: str) -> Term:
        size = self.initial(self._size(sid)) if self.keeps_amount(sid) else ONE
        return product(self.initial(sid), size)

    def moves(self, term: Term) -> bool:
        """Whether it may change between events."""
        parts = self.parts
        return any(
            own == terms.TIME or own in parts.flows or own in parts.rates for own in term.reads
        )

    def _flux(self, sid: str, scope: Scope) -> Term:
        law = self.parts.reactions[sid].getKineticLaw()
        if law is None or not law.isSetMath():
            return ZERO

        def local(own: Any) -> Callable[[], Term]:
            value = own.getValue() if own.isSetValue() else math.nan
            make = functools.partial(self.setting.parameter, f"{sid}_{own.getId()}", value, True)
            return lambda: self._once(("local", sid, own.getId()), make)

        parameters = map(law.getParameter, range(law.getNumParameters()))
        scope = replace(scope, local={own.getId(): local(own) for own in parameters})
        return scope.read(law.getMath())

    def _own_stoichiometry(self, reference: Any, scope: Scope) -> Term:
        if reference.isSetStoichiometryMath() and reference.getStoichiometryMath().isSetMath():
            return scope.read(reference.getStoichiometryMath().getMath())
        return number(reference.getStoichiometry() / reference.getDenominator())

    def _net_flow(self, sid: str, scope: Scope) -> Term:
        """Of a species' amount. A fast binding and its reverse cancel first, and exactly: within a
        longer sum their rounding would drown the slow reactions, and break conserved totals."""
        sides: tuple[list[Term], list[Term]] = [], []
        for reaction, own, is_made in self.parts.flows.get(sid, ()):
            flux, reverse = scope.value(reaction), self.parts.reverses.get(reaction)
            if reverse is not None and reverse < reaction:
                continue
            if reverse is not None:
                flux = terms.total([flux], [scope.value(reverse)])
            count = scope.value(own.getId()) if own.isSetId() else None
            count = count or self._own_stoichiometry(own, scope)
            sides[not is_made].append(product(count, flux))
        factor = self.parts.species[sid].getConversionFactor()
        factor = factor or self.parts.model.getConversionFactor()
        return product(scope.value(factor) if factor and any(sides) else ONE, terms.total(*sides))

    def _slope(self, sid: str, scope: Scope) -> Term:
        """Of its state."""
        parts = self.parts
        if sid in parts.rates:
            return scope.read(parts.rates[sid])
        if sid not in parts.flows:
            return ZERO
        flow, is_amount = self._net_flow(sid, scope), parts.is_amount(sid) or self.keeps_amount(sid)
        return flow if is_amount else ratio(flow, scope.value(self._size(sid)))

    def rate(self, sid: str, at_start: bool = False) -> Term:
        """SBML's rateOf."""
        scope = self.at_start if at_start else self.now
        if sid in self.parts.assignments or sid in self.parts.reactions:
            raise NotImplementedError(
                f"SBML's rateOf is not supported for {sid}, which is no state"
            )

        def make() -> Term:
            slope = self._slope(sid, scope)
            if not self.keeps_amount(sid):
                return slope
            dilution = product(scope.value(sid), self.rate(self._size(sid), at_start))
            return ratio(terms.total([slope], [dilution]), scope.value(self._size(sid)))

        return self._once((f"rate {at_start}", sid), make)

    def in_units(self, sid: str, as_amount: bool) -> Term:
        """A species as its amount or as its concentration, and any other id as it is."""
        term = self.value(sid)
        if sid not in self.parts.species or self.parts.is_amount(sid) == as_amount:
            return term
        return (product if as_amount else ratio)(term, self.value(self._size(sid)))

    def jump(self, sid: str, changes: dict[str, Callable[[], Term]], is_event: bool) -> Term | None:
        """The state's value once those ids have theirs, or None where it stays. When a compartment
        changes, an event keeps its amounts, and a PEtab condition its concentrations."""
        parts, new = self.parts, changes.get(sid)
        if sid not in parts.species or parts.is_amount(sid):
            return new() if new else None
        size, is_amount = self._size(sid), self.keeps_amount(sid)
        new_size = changes.get(size)
        if not new and (not new_size or is_amount == is_event):
            return None
        value = new() if new else self.value(sid)
        if is_event:
            if is_amount or new_size:
                value = product(value, self.value(size))
            return ratio(value, new_size()) if new_size and not is_amount else value
        return product(value, new_size() if new_size else self.value(size)) if is_amount else value

    def write_states(self, write_jumps: Callable[[str], None]) -> None:
        """Of each state that has been needed so far, and of those that they need."""
        while self._written < len(self.states):
            for sid in list(self.states)[self._written :]:
                self._written += 1
                slope = self.setting.slope(self._slope(sid, self.now))
                self.add_state(self.states[sid].text, self._first_state(sid), slope)
                write_jumps(sid)

    def add_state(self, name: str, first: Term, slope: Term) -> None:
        self.script.reads |= slope.reads | first.reads
        self.script.statements.append(f"{name}' = {slope.text}")
        if first.number != 0 or self.setting.start != 0:
            self.script.statements.append(
                f"{name}({number(self.setting.start).text}) = {first.text}"
            )
