"""A PEtab problem as one formula and one table, which has a row for each measurement.

The rows with one observable and the same overrides are of one *case*, and a column says which that
is. Overrides that are numbers, and differ within a case, are further columns."""

import functools
import math
from collections import defaultdict

import numpy as np

from .._arguments import Floats, floats
from . import terms
from .document import Parts
from .experiments import Experiments
from .priors import write_prior
from .problem import Tables, Value
from .symbolic import as_number, term_of
from .terms import Script, Term, call, number, pick


class Translation:
    """With `fixes`, only the estimated parameters are free."""

    def __init__(self, tables: Tables, fixes: bool) -> None:
        self.tables, parts = tables, Parts(tables.document)
        self.script = script = Script([*parts.ids, *tables.parameters, *tables.observables])
        self.experiments = runs = Experiments(tables, parts, script, fixes)
        rows, self._case = tables.measurements, Term(script.fresh("case"))
        numbers = {name: k for k, name in enumerate(tables.experiments)}
        run = np.array([numbers[row.experiment] for row in rows])
        # By row, what the formula's time lacks of the measurement's.
        self.shifts = floats([own.start * runs.is_shifted for own in runs.all])[run]
        self.columns: dict[str, Floats] = {
            runs.clock.text: floats([row.time for row in rows]) - self.shifts,
            runs.run.text: floats(run + 1),
            self._case.text: np.zeros(len(rows)),
        }
        self._number_columns: list[str] = []
        cases = defaultdict(list)
        for k, row in enumerate(rows):
            key = tuple(None if as_number(own) is not None else own for own in row.overrides)
            cases[row.observable, key].append(k)
        # For each case: its rows, its simulation, and the spread of its noise.
        self.cases: list[list[int]] = sorted(cases.values(), key=lambda own: self._noise(own[0]))
        self._terms = [self._write_case(own) for own in self.cases]
        for k, own in enumerate(self.cases):
            self.columns[self._case.text][own] = k + 1
        runs.write_system()
        if len(runs.all) == 1:
            del self.columns[runs.run.text]
        if len(self.cases) == 1:
            del self.columns[self._case.text]

    def _noise(self, row: int) -> tuple[str, bool]:
        """Its distribution, and whether that is of the logarithm."""
        observable = self.tables.observables[self.tables.measurements[row].observable]
        return observable.distribution, observable.scale != "lin"

    def _write_case(self, rows: list[int]) -> tuple[Term, Term]:
        measurements = [self.tables.measurements[k] for k in rows]
        name, script, meaning = measurements[0].observable, self.script, self.experiments.meaning
        observable = self.tables.observables[name]
        given: dict[str, Term] = {}
        columns = 0
        for k, placeholder in enumerate(observable.placeholders):
            values: list[Value] = [row.overrides[k] for row in measurements]
            if len(set(map(as_number, values))) == 1:
                given[placeholder] = term_of(values[0], meaning)
                continue
            if columns == len(self._number_columns):
                self._number_columns.append(script.fresh(f"override{columns + 1}"))
                self.columns[self._number_columns[-1]] = np.zeros(len(self.tables.measurements))
            self.columns[self._number_columns[columns]][rows] = [*map(as_number, values)]
            given[placeholder] = Term(self._number_columns[columns])
            columns += 1

        def within(name: str) -> Term:
            if name in given:
                return given[name]
            if name in self.tables.observables and name not in self.experiments.parts.ids:
                return term_of(self.tables.observables[name].formula, within)
            return meaning(name)

        return term_of(observable.formula, within), term_of(observable.noise, within)

    def outputs(self) -> list[Term]:
        """Each row's simulation, and its noise's spread."""
        return [pick(self._case, own) for own in zip(*self._terms, strict=True)]

    @functools.cached_property
    def likelihood(self) -> tuple[list[str], dict[str, Floats]]:
        """A distribution for each kind of noise, and the column of its measurements."""
        lines, responses, measurements = [], {}, self.tables.measurements
        kinds = defaultdict(list)
        for k, rows in enumerate(self.cases):
            kinds[self._noise(rows[0])].append(k)
        for (distribution, is_logarithmic), cases in kinds.items():
            family = "log" * is_logarithmic + distribution
            name = self.script.fresh("measurement" + f"_{family}" * (len(kinds) > 1))
            responses[name] = np.full(len(measurements), np.nan)
            means, spreads = [], []
            for k in cases:
                rows, (mean, spread) = self.cases[k], self._terms[k]
                responses[name][rows] = [measurements[row].value for row in rows]
                if self.tables.observables[measurements[rows[0]].observable].scale == "log10":
                    spread = terms.product(spread, number(math.log(10)))
                means.append(mean)
                spreads.append(spread)
            index = terms.total([self._case], [number(cases[0])])
            mean = self.script.define(self.script.fresh(f"{name}_model"), pick(index, means))
            spread = self.script.define(self.script.fresh(f"{name}_noise"), pick(index, spreads))
            lines.append(f"{name} ~ {_family(family, Term(name), mean, spread)}")
        return lines, responses

    @functools.cached_property
    def priors(self) -> list[tuple[str, str]]:
        """As write_prior() gives them."""
        return [
            write_prior(self.script, self.experiments.of_table(sid).text, own.prior)
            for sid, own in self.tables.parameters.items()
            if own.prior
        ]

    def formula(self) -> str:
        last = [*self.likelihood[0], *(line for line, _ in self.priors)]
        return self.script.text(*last)


def _family(family: str, y: Term, mean: Term, spread: Term) -> str:
    if family.startswith("log"):
        mean = call("log", mean)
    if family.endswith("normal"):
        return f"{family}({mean.text}, {spread.text})"
    if family == "laplace":
        return f"logpdf(-abs({y.text} - {mean.text})/{spread.text} - log(2*{spread.text}))"
    distance = f"abs(log({y.text}) - {mean.text})"
    return f"logpdf(-{distance}/{spread.text} - log(2*{spread.text}*{y.text}))"


def negative_log_likelihood(tables: Tables, simulation: Floats, spread: Floats) -> float:
    observables = [tables.observables[row.observable] for row in tables.measurements]
    y = floats([row.value for row in tables.measurements])
    is_logarithmic = np.array([own.scale != "lin" for own in observables])
    spread = spread * [math.log(10) if own.scale == "log10" else 1 for own in observables]
    with np.errstate(all="ignore"):
        gap = np.where(is_logarithmic, np.log(y) - np.log(simulation), y - simulation) / spread
        each = np.where(
            [own.distribution == "normal" for own in observables],
            0.5 * gap**2 + 0.5 * math.log(2 * math.pi),
            np.abs(gap) + math.log(2),
        )
        return float(np.sum(each + np.log(spread) + np.where(is_logarithmic, np.log(y), 0)))
