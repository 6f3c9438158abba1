"""Going back from a result to the call that made it: to one fit's data, or to its statistics."""

import contextlib
import dataclasses
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from . import _streams
from ._arguments import floats
from ._labels import Labels
from ._prepared_fit import PreparedFit
from ._results import FitResult
from ._together import names_in, shared_within

Index = tuple[int, ...]

_WHOLE = {"mask": None, "out": None, "resume": False, "lazy": False}
_BARE = {
    "full_output": False,
    "results_on_device": False,
    "progress": False,
    "derive": None,
    "intervals": None,
    "keep_draws": False,
    "starts": 0,
    "box": None,
    "keep_starts": False,
    "checkpoint": None,
}
# A fit in single precision has an rss of about three digits.
_SAME_RSS = 0.01


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    """The call itself has warned of all there is."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        yield


def call_of(result: FitResult) -> dict[str, Any] | None:
    """None once the result has been stored, and where its data were on a GPU or were residuals."""
    call = None if result._curves is None else result._curves.call
    return None if call is None or call["ydata"] is None else call


def _prepared_parts(result: FitResult, blocks: Any) -> Iterator[tuple[Any, PreparedFit]]:
    call = call_of(result)
    if call is None:
        raise ValueError("this result has no data: it was stored, or they were on a GPU")
    call = call | _WHOLE | _BARE | {"nan_policy": None, "covariates": None}
    # A part has no groups to speak of.
    call["shared"] = [*shared_within(names_in(call["shared"], result.names), result.names)]
    if not result.status.ndim:
        yield (), PreparedFit(call)
        return
    job = _streams.Job(call, Labels())
    for block in blocks or job.blocks:
        yield block, job.prepare(block)[0]


def parts(result: FitResult, blocks: Any = None) -> Iterator[tuple[Any, PreparedFit, FitResult]]:
    """Each block of fits with its data and model, and its results in a row."""
    for block, prepared in _prepared_parts(result, blocks):
        own = _rows_of(result, block, prepared.problem.data.batch)
        prepared.model.holds_at(own.popt)
        yield block, prepared, dataclasses.replace(own, _curves=prepared.curves())


def part_at(result: FitResult, index: Index) -> tuple[PreparedFit, FitResult]:
    return next(parts(result, [tuple(slice(k, k + 1) for k in index)]))[1:]


def _rows_of(result: FitResult, block: Any, batch: tuple[int, ...]) -> FitResult:
    def rows(values: Any) -> Any:
        if isinstance(values, dict):
            return {name: rows(own) for name, own in values.items()}
        if not isinstance(values, np.ndarray) or values.ndim < len(block):
            return values
        return values[(*block, ...)].reshape(batch + values.shape[len(block) :])

    fields = [own for own in dataclasses.fields(result) if own.name not in ("ids", "_places")]
    return FitResult(**{own.name: rows(getattr(result, own.name)) for own in fields})


def with_statistics(result: FitResult) -> FitResult:
    """The same fits with their log-likelihood, which is measured now if it was not asked for."""
    if result._used_points is not None:
        return result
    call = None if result._curves is None else result._curves.call
    if call is None:
        raise ValueError(
            "a result that is stored, or whose data are on a GPU, must be fitted with "
            "statistics=True"
        )
    has_failed = np.isnan(floats(result.rss))
    # Fits that share parameters are solved again from where they are, and the others stand still.
    start = floats(result.popt) if call["shared"] else np.nan_to_num(floats(result.popt), nan=1.0)
    changes: dict[str, Any] = {
        "p0": dict(zip(result.names, np.moveaxis(start, -1, 0), strict=True))
    }
    if not call["shared"]:
        options = call["options"] | {"max_iterations": 0, "device": "cpu", "precision": "double"}
        changes |= {"options": options, "constraints": None}
    with quietly():
        found = _streams.solve(call | _BARE | changes | {"statistics": True}, Labels())
    rss = floats(result.rss)
    if np.any(np.abs(found.rss - rss) > _SAME_RSS * rss + _rounding_of(found)):
        raise ValueError("the data or the function have changed since this fit: fit them again")
    return dataclasses.replace(
        result,
        rss=np.where(has_failed, np.nan, found.rss),
        log_likelihood=np.where(has_failed, np.nan, found.log_likelihood),
        _used_points=found._used_points,
        _has_unknown_spread=found._has_unknown_spread,
        _global_log_likelihood=found._global_log_likelihood,
    )


def _rounding_of(found: FitResult) -> Any:
    """An exact fit's rss is all rounding, and may differ by any share."""
    assert found.r_squared is not None
    return np.where(np.isfinite(found.r_squared) & (found.r_squared < 1 - 1e-10), 0, np.inf)
