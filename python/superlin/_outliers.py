"""The points that are too far from their curves."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _core
from ._arguments import Floats, floats
from ._called import Differences
from ._prepared_fit import PreparedFit
from ._results import FitResult
from ._source import parts, quietly


def _tangents(prepared: PreparedFit, rows: Floats) -> tuple[_core.Model, dict[str, Any]]:
    """In place of a function that cannot be recorded: each fit's tangent, at a step of 0."""
    problem, n = prepared.problem, rows.shape[1]
    if problem.noise:
        raise ValueError("outliers under a likelihood need a function that can be recorded")
    columns = np.full((n + 1, len(rows), problem.data.points), np.nan)
    everywhere = np.full(n, np.inf)
    for fit in np.flatnonzero(np.isfinite(rows).all(axis=1)):

        def values(p: Floats, fit: int = int(fit)) -> Floats:
            return prepared.model.values(fit, p)

        columns[n, fit] = values(rows[fit])
        differences = Differences(rows[fit].tolist(), -everywhere, everywhere)
        columns[:n, fit] = differences.slopes(values, rows[fit], columns[n, fit])

    def line(x: Any, p: Any) -> Any:
        return sum((x[k] * p[k] for k in range(n)), x[n])

    tangent = _core.Model(n, n + 1, line)
    arrays = {"x": [*columns], "y": floats(problem.data.y), "parameters": 0 * rows}
    return tangent, prepared.arrays([], [floats(problem.data.y)]) | arrays


def flags_of(prepared: PreparedFit, result: FitResult) -> NDArray[np.bool_]:
    """By fit, response and point."""
    problem, curves = prepared.problem, result._curves
    if prepared.model.whiten is not None or prepared.arguments["sigma_x"].size:
        raise ValueError("outliers need independent points with errors in y alone")
    assert curves is not None
    given: dict[str, Any] = result._for_core() | curves.options | {"shared": list(curves.shared)}
    model, arrays = curves.report_inputs or _tangents(prepared, given["parameters"])
    count = max(len(problem.responses), 1)
    flags = np.zeros((problem.data.fits, (1 + len(problem.further_y)) * problem.data.points), bool)
    for fit, response, point in _core.outliers(model.with_names(result.names), given | arrays):
        # A function's responses lie end to end among its points.
        flags[fit, point + response * problem.data.points * bool(problem.further_y)] = True
    return flags.reshape(problem.data.fits, count, -1)


def outliers_of(result: FitResult) -> NDArray[np.bool_]:
    if result.population is not None:
        raise ValueError("a population's rows are judged by the residuals of predictions()")
    batch = result.status.shape
    whole: NDArray[np.bool_] = np.zeros(0, bool)
    with quietly():
        for block, prepared, own in parts(result):
            problem = prepared.problem
            shape = (len(problem.responses), -1) if problem.responses else problem.data.point_shape
            flags = flags_of(prepared, own).reshape(*result.status[(*block, ...)].shape, *shape)
            whole = whole if whole.size else np.zeros(batch + flags.shape[len(batch) :], bool)
            whole[(*block, ...)] = flags
    return whole
