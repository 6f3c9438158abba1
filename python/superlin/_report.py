"""A result's page of figures, which the core writes."""

import os
from typing import Any

import numpy as np

from . import _core, _streams
from ._arguments import NOTHING, floats
from ._prepared_fit import INTERVALS, PreparedFit
from ._results import FitResult
from ._source import call_of, parts, quietly
from ._together import Predictions

# More fits than this are named by their indices.
_MOST_LABELLED = 1 << 14


def _predictor_labels(prepared: PreparedFit, columns: list[Any]) -> dict[str, Any]:
    """A function is recorded with columns that it has worked out from x, such as log(x). Unless
    they are x itself, its curves are drawn over the first predictor."""
    data, names = prepared.model.data, prepared.predictor_names()
    if isinstance(prepared.model.f, str):
        return {}
    found = [
        next((name for name, x in zip(names, data.columns, strict=True) if _is_same(column, x)), "")
        for column in columns
    ]
    if not data.columns or (found and all(found) and not prepared.problem.responses):
        return {"predictors": found}
    return {"predictors": names[:1], "axis": floats(data.columns[0])}


def _is_same(column: Any, x: Any) -> bool:
    return column is x or np.array_equal(np.ravel(column), np.ravel(x), equal_nan=True)


def _curves_for(result: FitResult) -> tuple[_core.Model, dict[str, Any]] | None:
    call = call_of(result)
    if call is None or _streams.is_lazy(call["ydata"]):
        return None
    with quietly():
        _, prepared, own = next(parts(result, [(slice(None),) * result.status.ndim]))
    assert own._curves is not None
    if own._curves.report_inputs is None:
        return None
    model, arrays = own._curves.report_inputs
    return model, arrays | _predictor_labels(prepared, arrays["x"])


def predictions_of(result: FitResult) -> Predictions:
    curves = _curves_for(result) if result.population is not None else None
    if curves is None or result._curves is None:
        raise ValueError("predictions need a result with random effects, and its data")
    model, arrays = curves
    found = _core.predictions(model, result._for_core() | result._curves.options | arrays)
    responses = [1 + len(arrays["further_y"])][: len(arrays["further_y"])]
    rows = np.reshape(found, (len(found), *responses, -1))
    if result._places is not None:
        return Predictions(*rows[..., result._places])
    return Predictions(*rows.reshape(*rows.shape[:-1], *result.status.shape, -1))


def write_report(result: FitResult, path: str | os.PathLike[str]) -> None:
    curves, shape = result._curves, result.status.shape
    if curves is None or not isinstance(result.popt, np.ndarray):
        raise ValueError("a report needs a result of curve_fit, in the host's memory")
    for file in curves.files:
        if os.path.exists(path) and os.path.exists(file) and os.path.samefile(path, file):
            raise ValueError(f"{path} holds this fit's data, which a report must not replace")
    blank = {"x": [], "y": NOTHING, "further_y": [], "sigma": NOTHING, "points_per_fit": 0}
    blank |= {"response_points": NOTHING, "response_rss": NOTHING}
    stand_in = _core.Model(" + ".join(f"p{i}" for i in range(len(result.names))), [])
    model, arrays = _curves_for(result) or (stand_in, blank)
    if result.population is not None and model is stand_in:
        raise ValueError("a population's report needs its data, which a stored result lacks")

    def by_fit(columns: dict[str, Any]) -> Any:
        return floats(np.stack([*columns.values()], axis=len(shape))) if columns else NOTHING

    is_labelled = result.status.size <= _MOST_LABELLED
    given = {
        "path": os.fspath(path),
        "title": result._title(),
        "ids": [*map(result._label_of, np.ndindex(shape))] if is_labelled else [],
        "shape": list(shape) if len(shape) > 1 else [],
        "predictors": [],
        "axis": NOTHING,
        "derived_names": [*map(str, result.derived)],
        "derived": by_fit(result.derived),
        "derived_errors": by_fit(result.derived_errors),
        "start_costs": floats(result._start_costs),
        "seconds": result.seconds,
        "device": result.device,
        "shared": list(curves.shared),
        "covariates": curves.covariates,
        "kind_of_intervals": 0,
    }
    if curves.call and curves.call["intervals"]:
        given["kind_of_intervals"] = 1 + INTERVALS.index(curves.call["intervals"])
    if result.intervals is not None and given["kind_of_intervals"]:
        given |= {key: floats(getattr(result, key)) for key in ("intervals", "interval_at_bound")}
        given["derived_intervals"] = by_fit(result.derived_intervals)
    given = result._for_core() | curves.options | given | arrays
    _core.report(model.with_names(result.names), given)
