"""Parameter estimation problems in the PEtab format, versions 1 and 2. See docs/petab.md.

From a shell: python -m superlin.petab problem.yaml --starts 1000
"""

import functools
import math
import os
import sys
import time
from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ._arguments import Floats
from ._biology.extra import require
from ._warnings import warn_user

require("libsbml", "petab")

from ._biology.estimation import Estimation  # noqa: E402
from ._biology.evaluation import Evaluation  # noqa: E402
from ._biology.problem import Tables  # noqa: E402
from ._biology.result import Result, result_of  # noqa: E402
from ._biology.translation import Translation, negative_log_likelihood  # noqa: E402
from ._biology.versions import read_tables  # noqa: E402

__all__ = ["Problem", "Result", "load"]

_ODE_TOLERANCE = 1e-8


class Problem:
    """A PEtab problem, as `load` returns it. Parameters are by id, on the linear scale.

    Attributes
    ----------
    nominal : dict
        The parameter table's nominal values.
    bounds : dict
        Each estimated parameter's lower and upper bound.
    """

    def __init__(self, tables: Tables) -> None:
        if not tables.measurements:
            raise ValueError("the PEtab problem has no measurements")
        self._tables, self._translation = tables, Translation(tables, False)
        parameters = tables.parameters.items()
        self.nominal = {sid: own.nominal for sid, own in parameters}
        self.bounds = {sid: (own.lower, own.upper) for sid, own in parameters if own.is_estimated}

    @functools.cached_property
    def _evaluation(self) -> Evaluation:
        found = self._translation
        return Evaluation(found.script, found.outputs(), [*found.columns])

    @functools.cached_property
    def _estimation(self) -> Estimation:
        return Estimation(self._tables)

    @property
    def formula(self) -> str:
        """The model, the likelihood and the priors in superlin's language."""
        return self._estimation.formula

    def _evaluate(
        self, columns: list[Floats], parameters: Mapping[str, float] | None, tolerance: float
    ) -> tuple[Floats, str]:
        given = {} if parameters is None else {sid: float(own) for sid, own in parameters.items()}
        if unknown := given.keys() - self.nominal.keys():
            raise ValueError(f"{min(unknown)!r} is not in the problem's parameter table")
        given = self.nominal | given
        names = self._translation.experiments.names
        if missing := [sid for sid in names if math.isnan(given[sid])]:
            raise ValueError(f"the parameter {missing[0]} has no value: give it one")
        return self._evaluation(columns, {own: given[sid] for sid, own in names.items()}, tolerance)

    def _at_measurements(self, parameters: Mapping[str, float] | None, tolerance: float) -> Floats:
        rows, failure = self._evaluate([*self._translation.columns.values()], parameters, tolerance)
        if failure:
            raise RuntimeError(f"the simulation failed: {failure}")
        return rows

    def nll(
        self, parameters: Mapping[str, float] | None = None, ode_tolerance: float = _ODE_TOLERANCE
    ) -> float:
        """The negative log-likelihood, without priors. What is not given has its nominal value.
        Where the integration fails, a RuntimeError says why."""
        simulation, spread = self._at_measurements(parameters, ode_tolerance)
        return negative_log_likelihood(self._tables, simulation, spread)

    def simulate(
        self, parameters: Mapping[str, float] | None = None, ode_tolerance: float = _ODE_TOLERANCE
    ) -> Any:
        """The measurement table, with a column `simulation`."""
        simulation, _ = self._at_measurements(parameters, ode_tolerance)
        return self._tables.frame.assign(simulation=simulation)

    def _curves(
        self, parameters: Mapping[str, float], points: int
    ) -> tuple[Floats, dict[int, tuple[Floats, Floats]]]:
        """The simulation at the measurements; and by the first row of each case in each experiment,
        its times and values in between."""
        found, measurements = self._translation, self._tables.measurements
        spans: dict[int, Floats] = {}
        for rows in found.cases:
            by_experiment = defaultdict(list)
            for row in rows:
                if math.isfinite(measurements[row].time):
                    by_experiment[measurements[row].experiment].append(row)
            for name, own in by_experiment.items():
                last = max(measurements[row].time for row in own)
                spans[own[0]] = np.linspace(self._tables.experiments[name].start, last, points)
        sources = np.repeat(np.array([*spans], int), points)
        columns = [column[sources] for column in found.columns.values()]
        columns[0] = np.concatenate([[], *spans.values()]) - found.shifts[sources]
        values = (
            self._evaluate(columns, parameters, 1e-6)[0][0].reshape(-1, points) if spans else []
        )
        lines = {row: (spans[row], own) for row, own in zip(spans, values, strict=True)}
        return self._at_measurements(parameters, _ODE_TOLERANCE)[0], lines

    def fit(
        self,
        starts: Any = 1000,
        seed: int = 0,
        *,
        intervals: str | None = None,
        confidence: float = 0.95,
        checkpoint: str | os.PathLike[str] | None = None,
        progress: bool | None = None,
        **options: Any,
    ) -> Result:
        """Fits from many starts, on PEtab's scales, within its bounds and with its priors.

        Ctrl-C ends it with a warning, and the result has the starts that had finished.

        Parameters
        ----------
        starts : int or DataFrame
            How many to sample, or a row for each. A parameter that a row lacks is sampled.
        seed : int
            Chooses the samples.
        intervals : {"wald", "profile"}, optional
            From the standard errors, or from the profile likelihood.
        confidence : float
            Their level.
        checkpoint : path, optional
            A file that keeps the starts as they end. The same call goes on from it.
        progress : bool, optional
            Shows a bar, as it does by default on a terminal and in a notebook.
        **options
            Those of `curve_fit`, such as `threads`, `device`, `max_iterations` and `ode_tolerance`.
        """
        began, estimation = time.perf_counter(), self._estimation
        options |= {"checkpoint": checkpoint, "progress": progress, "confidence": confidence}
        options["intervals"] = None if intervals == "wald" else intervals
        found = estimation.solve(starts, seed, options)
        level = confidence if intervals == "wald" else None
        result = result_of(self, estimation, found, level, time.perf_counter() - began)
        if result.status == "cancelled":
            warn_user("interrupted: the result has the starts that had finished, and no errors")
        if hasattr(starts, "iloc"):
            result.starts.index = starts.index
        return result

    def write(self, folder: str | os.PathLike[str]) -> tuple[Path, Path]:
        """Writes `model.formula` and `data.csv`, and returns their paths.

        `superlin fit --file model.formula data.csv` then fits from the nominal values, and takes
        `--starts N`, MPI and all else that the command does.
        """
        return self._estimation.write(folder)

    def __repr__(self) -> str:
        tables = self._tables
        return (
            f"<PEtab problem of {len(self.bounds)} estimated parameters, "
            f"{len(tables.experiments)} experiments and {len(tables.measurements)} measurements>"
        )


def load(problem: Any) -> Problem:
    """Reads a problem from the path of its YAML file, or from a Problem of the `petab` package.

    A broken one raises ValueError with the message of PEtab's linter. What is not supported raises
    NotImplementedError, which names it.
    """
    return Problem(read_tables(problem))


if __name__ == "__main__":
    from ._biology.shell import main

    sys.exit(main(load))
