"""SBML's events as a formula's `set ..., when = ...`.

A formula applies all events of one instant together, from the states before it. SBML takes them in
turn. Where that can matter, each event waits in a queue that is made of further states."""

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import libsbml

from . import terms
from .document import maths_of
from .network import Network
from .terms import ONE, UNKNOWN, ZERO, Term, choose, compare, negation, number, product

_HALF = number(0.5)


class Event:
    def __init__(self, network: Network, source: Any, place: int) -> None:
        self.network, self.source = network, source
        self.name = source.getId() or f"event{place + 1}"
        trigger = source.getTrigger()
        is_level_3 = source.getLevel() > 2
        self.is_initial = is_level_3 and not trigger.getInitialValue()
        self.is_persistent = not is_level_3 or trigger.getPersistent()
        self.keeps_values = source.getUseValuesFromTriggerTime()
        self.has_priority = source.isSetPriority() and source.getPriority().isSetMath()
        self.changes: dict[str, Callable[[], Term]] = {
            target: functools.partial(network.now.read, math)
            for target, math in maths_of(source.getListOfEventAssignments(), "getVariable").items()
        }

    def _equality(self, a: Term, b: Term) -> Term:
        if self.network.moves(a) or self.network.moves(b):
            raise NotImplementedError(
                f"the trigger of {self.name} asks whether a value that moves is equal to another, "
                "which is not supported: use <, <=, > or >="
            )
        return product(compare(a, "<=", b), compare(a, ">=", b))

    @functools.cached_property
    def trigger(self) -> Term:
        network, math = self.network, self.source.getTrigger().getMath()
        if math.getType() == libsbml.AST_RELATIONAL_EQ and math.getNumChildren() == 2:
            # The time passes each value once.
            sides = sorted((network.now.read(math.getChild(k)) for k in (0, 1)), key=network.moves)
            if sides[1] == network.setting.time and not sides[0].reads and not self.is_initial:
                return compare(sides[1], ">=", sides[0])
        return replace(network.now, equality=self._equality).truth(math)

    @functools.cached_property
    def priority(self) -> Term:
        return self.network.now.read(self.source.getPriority().getMath())


class Events:
    def __init__(self, network: Network) -> None:
        self.network, self.script = network, network.script
        self.all = [Event(network, own, k) for k, own in enumerate(network.parts.events)]
        # By event: when it is applied, and the values that it then assigns.
        self._turns: dict[Event, tuple[str, dict[str, Callable[[], Term]]]] = {}
        self.has_queue = self._needs_queue()
        if self.has_queue:
            self._write_queue()

    def _needs_queue(self) -> bool:
        if len(self.all) < 2 or not any(
            own.has_priority or not (own.keeps_values and own.is_persistent) for own in self.all
        ):
            return False
        parts = self.network.parts
        for own in self.all:
            reads = own.trigger.reads.union(
                own.changes, *(new().reads for new in own.changes.values())
            )
            reads |= {parts.species[sid].getCompartment() for sid in reads & parts.species.keys()}
            if any(reads & other.changes.keys() for other in self.all if other is not own):
                return True
        return False

    def write_jumps(self, sid: str) -> None:
        for own in self.all:
            when, changes = self._turns.get(own, ("", own.changes))
            if (value := self.network.jump(sid, changes, True)) is not None:
                when = when or self._when(own.trigger, own.is_initial)
                self._set(self.network.states[sid], value, when)

    def _when(self, condition: Term, is_initial: bool = False) -> str:
        self.script.reads |= condition.reads
        return f"when = {condition.text}" + ", initially = 1" * is_initial

    def _set(self, state: Term, value: Term, when: str) -> None:
        self.script.reads |= value.reads
        self.script.statements.append(f"set {state.text} = {value.text}, {when}")

    def _state(self, name: str, first: Term = ZERO) -> Term:
        state = Term(self.script.fresh(name))
        self.network.add_state(state.text, first, ZERO)
        return state

    def _write_queue(self) -> None:
        """An event's turn comes once every trigger's change has been noted, and no other event is
        ahead of it. `pause` makes all turns false between two."""
        pause = self._state("pause")
        self._set(pause, ZERO, self._when(compare(pause, ">", _HALF)))
        noted, waiting, changes = [compare(pause, "<", _HALF)], {}, {}
        for own in self.all:
            is_noted, waiting[own], changes[own] = self._note_trigger(own)
            noted.append(is_noted)
        calm = self.script.define(self.script.fresh("calm"), product(*noted))
        for own in self.all:
            ahead = [
                product(compare(waiting[other], ">", _HALF), self._precedes(other, own))
                for other in self.all
                if other is not own
            ]
            turn = product(calm, compare(waiting[own], ">", _HALF), *map(negation, ahead))
            when = self._when(self.script.define(self.script.fresh(f"{own.name}_turn"), turn))
            self._set(waiting[own], terms.total([waiting[own]], [ONE]), when)
            # SBML breaks a tie of priorities at random, and here that fails the simulation.
            ties = [
                product(
                    compare(waiting[other], ">", _HALF), compare(other.priority, "==", own.priority)
                )
                for other in self.all
                if other is not own and other.has_priority and own.has_priority
            ]
            self._set(pause, choose(terms.any_of(ties), UNKNOWN, ONE), when)
            self._turns[own] = when, changes[own]

    def _note_trigger(self, own: Event) -> tuple[Term, Term, dict[str, Callable[[], Term]]]:
        """Returns whether that has been done, how often the event waits, and its values."""
        trigger = self.script.define(self.script.fresh(f"{own.name}_trigger"), own.trigger)
        seen = self._state(f"{own.name}_seen", ZERO if own.is_initial else ONE)
        waiting, was_true = self._state(f"{own.name}_waiting"), compare(seen, ">", _HALF)
        rises = self._when(product(trigger, negation(was_true)), True)
        falls = self._when(product(negation(trigger), was_true), True)
        self._set(seen, ONE, rises)
        self._set(seen, ZERO, falls)
        self._set(waiting, terms.total([waiting, ONE]), rises)
        if not own.is_persistent:
            self._set(waiting, ZERO, falls)
        changes = dict(own.changes)
        for target, new in own.changes.items():
            if own.keeps_values and new().reads:
                kept = self._state(f"{own.name}_{target}")
                # There is room for one value, so a second one fails the simulation.
                self._set(kept, choose(compare(waiting, ">", _HALF), UNKNOWN, new()), rises)
                changes[target] = functools.partial(Term, kept.text)
        return choose(trigger, was_true, negation(was_true)), waiting, changes

    def _precedes(self, other: Event, own: Event) -> Term:
        is_earlier = self.all.index(other) < self.all.index(own)
        if other.has_priority and own.has_priority:
            return compare(other.priority, ">=" if is_earlier else ">", own.priority)
        return number(other.has_priority if other.has_priority != own.has_priority else is_earlier)
