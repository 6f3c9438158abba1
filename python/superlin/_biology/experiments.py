"""A problem's experiments as the runs of one system: what each begins with, and what it changes."""

import functools
from collections.abc import Callable, Sequence

from . import terms
from .document import Parts
from .events import Events
from .network import Network, Setting
from .problem import Experiment, Tables, Value
from .symbolic import term_of
from .terms import ATOM, ONE, RESTING, RHYTHM, TIME, ZERO, Script, Term, choose, number, pick

# Before an experiment with a rest, the system has run for ever.
_TIME_AT_REST = number(1e30)


class Experiments(Setting):
    """With `fixes`, a parameter that is not estimated becomes its nominal value."""

    def __init__(self, tables: Tables, parts: Parts, script: Script, fixes: bool) -> None:
        self.tables, self.parts, self.script, self.fixes = tables, parts, script, fixes
        self.all = list(tables.experiments.values())
        self.clock = Term(script.fresh("time"), ATOM, frozenset([TIME]))
        self.run = Term(script.fresh("experiment"))
        # By id, the formula's name of each parameter that it has free.
        self.names: dict[str, str] = {}
        self.is_shifted = len({own.start for own in self.all}) > 1
        self.start = 0 if self.is_shifted else self.all[0].start
        self.first_time = self._by_run(lambda own: number(own.start))
        self.time = terms.total([self.clock, self.first_time if self.is_shifted else ZERO])
        self.resting = self.idling = ZERO
        if any(own.has_rest for own in self.all):
            self._add_rest()
        later = {target for own in self.all for _, changes in own.later for target in changes}
        self.changed = {
            target
            for target in later
            if not tables.replaces_constants or parts.changes(target) or target in parts.species
        }
        self._targets = later.union(*(own.first for own in self.all))
        self.network = Network(parts, script, self)
        self.events = Events(self.network)

    def _by_run(self, term: Callable[[Experiment], Term]) -> Term:
        return pick(self.run, [*map(term, self.all)])

    def _add_rest(self) -> None:
        """An experiment that has no rest stands still through the others'."""
        script = self.script
        flag = script.define(script.fresh("resting"), ZERO)
        self.flag = flag = flag._replace(reads=frozenset([RESTING]))
        has_rest = self._by_run(lambda own: number(own.has_rest))._replace(is_truth=True)
        self.resting = terms.product(flag, has_rest)
        if has_rest.number is None:
            self.idling = terms.product(flag, terms.negation(has_rest))
        time = choose(self.resting, _TIME_AT_REST, self.time)
        self.time = script.define(script.fresh("model_time"), time)

    def meaning(self, name: str) -> Term:
        """Of a name in a table, while the model runs."""
        is_time = name == "time" and name not in self.parts.ids
        return self.time if is_time else self.network.value(name)

    def _first_meaning(self, name: str) -> Term:
        is_time = name == "time" and name not in self.parts.ids
        return self.first_time if is_time else self.network.initial(name)

    def of_table(self, sid: str) -> Term:
        own = self.tables.parameters[sid]
        if self.fixes and not own.is_estimated:
            return number(own.nominal)
        if sid not in self.names:
            self.names[sid] = self.script.claim(sid)
        return Term(self.names[sid])

    def initial(self, sid: str, own: Callable[[], Term]) -> Term:
        if sid in self.tables.parameters:
            own = functools.partial(self.of_table, sid)
        if sid not in self._targets:
            return own()
        default = functools.cache(own)

        def under(changes: dict[str, Value]) -> Term:
            return term_of(changes[sid], self._first_meaning) if sid in changes else default()

        before = self._by_run(lambda run: under(run.first))
        is_constant = not (self.parts.changes(sid) or sid in self.parts.species)
        if not (self.tables.replaces_constants and is_constant) or self.resting == ZERO:
            return before
        after = self._by_run(lambda run: under(run.later[0][1] if run.later else run.first))
        return choose(self.flag, before, after)

    def slope(self, own: Term) -> Term:
        if self.resting != ZERO and RHYTHM in own.reads:
            raise NotImplementedError(
                "pre-equilibration of a model that a sine of the time drives is not supported"
            )
        return choose(self.idling, ZERO, own)

    def _write_changes(
        self, sid: str, periods: Sequence[tuple[float, dict[str, Value]] | None]
    ) -> None:
        """`periods` has one, or None, for each experiment."""

        def jump(changes: dict[str, Value]) -> Term | None:
            values: dict[str, Callable[[], Term]] = {
                target: functools.partial(term_of, value, self.meaning)
                for target, value in changes.items()
                if target in self.changed
            }
            return self.network.jump(sid, values, False)

        values = [period and jump(period[1]) for period in periods]
        given = [value for value in values if value]
        if not given:
            return
        times = [
            number(period[0] - (own.start if self.is_shifted else 0) if period else self.start)
            for own, period in zip(self.all, periods, strict=True)
        ]
        value = pick(self.run, [own or given[0] for own in values])
        clauses = f"at = {pick(self.run, times).text}"
        if len(given) < len(values):
            counts = pick(self.run, [ONE if own else ZERO for own in values])
            clauses += f", every = 1, count = {counts.text}"
        self.script.statements.append(
            f"set {self.network.states[sid].text} = {value.text}, {clauses}"
        )

    def _write_jumps(self, sid: str) -> None:
        for k in range(max(len(own.later) for own in self.all)):
            self._write_changes(
                sid, [own.later[k] if k < len(own.later) else None for own in self.all]
            )
        self.events.write_jumps(sid)

    def write_system(self) -> None:
        """Of all states that have been needed."""
        self.network.write_states(self._write_jumps)
        if not self.script.statements:
            return
        if len(self.all) > 1:
            self.script.statements.append(f"restart by {self.run.text}")
        if self.resting == ZERO:
            return
        if any(TIME in own.trigger.reads for own in self.events.all):
            raise NotImplementedError(
                "pre-equilibration of a model with an event that the time triggers is not supported"
            )
        reads_flag = RESTING in self.script.reads
        self.script.statements.append("start steady" + f", {self.flag.text} = 1" * reads_flag)
