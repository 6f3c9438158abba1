"""A PEtab problem's fit: what curve_fit and the command are given, and what comes back."""

import os
import sys
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas

from .. import _core
from .._arguments import NOTHING, Floats, floats, whole
from .._fit import curve_fit
from .._many_starts import Starts
from .._results import FitResult
from .problem import Tables
from .translation import Translation

OWN_COLUMNS = ("nll", "objective", "status", "iterations")


class Estimation:
    def __init__(self, tables: Tables) -> None:
        self.tables, found = tables, Translation(tables, True)
        self.formula = found.formula()
        self.columns, self.responses = found.columns, found.likelihood[1]
        self.axis = found.experiments.clock.text
        self.estimated = {sid: own for sid, own in tables.parameters.items() if own.is_estimated}
        if not found.experiments.names:
            raise ValueError("the problem estimates no parameter that its measurements depend on")
        layout = [*self.columns], [*self.responses], self.axis
        self.order = _core.Model.written(self.formula, *layout, {}).names
        # By id, the formula's name of each estimated parameter that it reads.
        self.names = {sid: own for sid, own in found.experiments.names.items() if own in self.order}
        self._free = {name: self.estimated[sid] for sid, name in self.names.items()}
        self._log_priors = [_core.Objective(density, []) for _, density in found.priors]

    def _boxes(self) -> dict[str, tuple[float, float]]:
        return {
            name: own.box
            for name, own in self._free.items()
            if own.box and not np.allclose(own.box, (own.lower, own.upper), 1e-9, 0)
        }

    def write(self, folder: str | os.PathLike[str]) -> tuple[Path, Path]:
        def ranges(pairs: dict[str, tuple[float, float]]) -> str:
            return ",".join(f"{name}={low!r}:{high!r}" for name, (low, high) in pairs.items())

        free = self._free
        options = {
            "--axis": self.axis,
            "--bounds": ranges({name: (own.lower, own.upper) for name, own in free.items()}),
            "--log-scale": ",".join(name for name, own in free.items() if own.is_logarithmic),
            "--start": ",".join(
                f"{name}={own.nominal!r}" for name, own in free.items() if np.isfinite(own.nominal)
            ),
        }
        line = " ".join(f"{option} {value}" for option, value in options.items() if value)
        os.makedirs(folder, exist_ok=True)
        formula, table = Path(folder, "model.formula"), Path(folder, "data.csv")
        formula.write_text(f"# options: {line}\n{self.formula}")
        pandas.DataFrame(self.columns | self.responses).to_csv(table, index=False)
        return formula, table

    def _listed(self, starts: Any) -> dict[str, Floats]:
        given = pandas.DataFrame(starts)
        for sid in given.columns:
            own = self.tables.parameters.get(sid)
            if own is None and str(sid).rstrip("_") not in OWN_COLUMNS:
                raise ValueError(f"starts has the column {sid!r}, which is no parameter's id")
            if (
                own is not None
                and not own.is_estimated
                and not np.allclose(given[sid], own.nominal)
            ):
                raise ValueError(f"starts changes {sid}, which the problem does not estimate")
        blank = np.full(len(given), np.nan)
        return {
            name: floats(given[sid]) if sid in given else blank for sid, name in self.names.items()
        }

    def _sampled(self, count: int, seed: int) -> dict[str, Floats]:
        """Of the parameters whose starts have a prior. `petab` draws from NumPy's global state."""
        state = np.random.get_state()
        np.random.seed(np.random.SeedSequence(seed).generate_state(1))
        try:
            return {name: own.sample(count) for name, own in self._free.items() if own.sample}
        finally:
            np.random.set_state(state)

    def solve(self, starts: Any, seed: int, options: dict[str, Any]) -> FitResult | Starts:
        """After Ctrl-C, it returns the ends of the starts alone."""
        if np.ndim(starts) == 0 and not isinstance(starts, dict):
            if (count := whole("starts", starts)) == 0:
                raise ValueError("starts = 0: give at least one")
            starts = self._sampled(count, seed) or count
        else:
            starts = self._listed(starts)
        if options.get("progress") is None:
            options["progress"] = sys.stderr.isatty() or "ipykernel" in sys.modules
        boxes = self._boxes()
        try:
            with warnings.catch_warnings():
                # Most of these problems leave some parameter open, and the result says which.
                warnings.filterwarnings("ignore", "the fit ended as singular")
                found: FitResult = curve_fit(
                    self.formula,
                    self.columns,
                    self.responses,
                    p0={},
                    bounds={name: (own.lower, own.upper) for name, own in self._free.items()},
                    box=boxes or None,
                    log_scale=[name for name, own in self._free.items() if own.is_logarithmic],
                    starts=starts,
                    seed=seed,
                    axis=self.axis,
                    keep_starts=True,
                    **options,
                )
        except KeyboardInterrupt as interrupt:
            ends = getattr(interrupt, "starts", None)
            if not isinstance(ends, Starts) or not np.isfinite(ends.cost).any():
                raise
            return ends
        return found

    def by_id(self, rows: Floats, missing: Any) -> dict[str, Any]:
        """From the formula's parameters, along the last axis. `missing(parameter)` stands for one
        that the formula does not read."""
        places = {name: k for k, name in enumerate(self.order)}
        return {
            sid: rows[..., places[self.names[sid]]] if sid in self.names else missing(own)
            for sid, own in self.estimated.items()
        }

    def log_prior(self, row: Floats) -> float:
        values = dict(zip(self.order, row, strict=True))
        return sum(f.value(floats([values[f.names[0]]]), NOTHING) for f in self._log_priors)
