"""What curve_fit returns, and what it warns of."""

import sys
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from . import _scipy
from ._arguments import Floats
from ._data import FitData
from ._many_starts import ends_of
from ._results import MESSAGES, FitResult, GlobalFit, Summary, read_statuses
from ._together import Covariates, shared_values
from ._warnings import warn_user

_SECONDS_BETWEEN_LINES = 0.2


def warn(
    out: dict[str, Any],
    statuses: dict[str, int],
    sigma: Any,
    data: FitData,
    nan_policy: str | None,
    padding: int,
) -> None:
    dropped = out["dropped_points"] - padding
    if dropped and isinstance(sigma, np.ndarray) and sigma.size:
        dropped -= np.count_nonzero(sigma == np.inf) * (data.fits * data.points // sigma.size)
    if dropped > 0 and nan_policy != "omit":
        warn_user(f"dropped {dropped} NaN points")
    if doubtful := np.count_nonzero(out.get("population", out).get("draws_ok", 1) == 0):
        _scipy.warn_of_fit(f"the draws of {doubtful} of the fits cannot be trusted: see draws_ok")
    if out.get("notes"):
        has_numbers = any(note.startswith(("fit ", "warning")) for note in out["notes"])
        _scipy.warn_of_fit("; ".join(out["notes"]) + " (counting from 1)" * has_numbers)
    elif "non_finite" in statuses and isinstance(sigma, np.ndarray) and (sigma <= 0).any():
        message = (
            f"sigma is not above 0 at {np.count_nonzero(sigma <= 0)} points, whose fits failed"
        )
        _scipy.warn_of_fit(f"{message}. For counts, use loss='poisson' and no sigma")
    elif not data.batch and "converged" not in statuses:
        status = list(statuses)
        _scipy.warn_of_fit(f"the fit ended as {status[0]}: {MESSAGES[status[0]]}")


def progress_bar() -> Callable[..., None]:
    """On standard error. It ends its line once all is done."""
    width, shown, next_line = 30, [-1], [time.monotonic() + _SECONDS_BETWEEN_LINES]

    def show(done: int, total: int, *fit: float) -> None:
        """`fit` has a long fit's iteration, its cost and the seconds left."""
        percent = 100 * done // max(total, 1)
        if fit and time.monotonic() > next_line[0]:
            next_line[0] = time.monotonic() + _SECONDS_BETWEEN_LINES
            line = "iteration {}  cost {:.9g}  about {:.0f} s left".format(*fit)
            print(f"\r[{'':{width}}]       {line:50}", end="", file=sys.stderr, flush=True)
        elif percent > shown[0]:
            shown[0] = percent
            bar = "#" * (percent * width // 100)
            end = "\n" if percent == 100 else ""
            print(f"\r[{bar:{width}}] {percent:3}%", end=end, file=sys.stderr, flush=True)

    return show


def full_output_of(
    result: FitResult, residuals: Callable[[int, Floats], Floats], data: FitData
) -> Any:
    rows = result.popt.reshape(data.fits, -1)
    fvec = np.reshape([residuals(fit, row) for fit, row in enumerate(rows)], (*data.batch, -1))
    message = "; ".join(MESSAGES[status] for status in result.statuses)
    facts = {"nfev": (result.nit + 1).tolist(), "fvec": fvec}
    return result.popt, result.pcov, facts, message, np.where(result.success, 1, 5).tolist()


# The core's key of each array of a result: its field, and how many axes of parameters it has.
_ARRAYS = {key: (key, 0) for key in ("rss", "dof", "kink", "hits", "draws_ok", "failed_refits")}
_ARRAYS |= {key: (key, 0) for key in ("violation", "cost", "reduced_chi2", "r_squared")}
_ARRAYS |= {key: (key, 0) for key in ("aic", "bic", "log_likelihood")}
_ARRAYS |= {key: (f"_{key}", 0) for key in ("robust_variance", "used_points", "has_unknown_spread")}
_ARRAYS |= {
    "parameters": ("popt", 1),
    "standard_errors": ("perr", 1),
    "covariance": ("pcov", 2),
    "iterations": ("nit", 0),
    "at_bound": ("at_bound", 1),
    "correlation": ("correlation", 2),
    "covariance_root": ("_covariance_root", 2),
}
_FLAGS = {"kink", "draws_ok", "_has_unknown_spread", "at_bound", "interval_at_bound"}


def result_of(
    out: dict[str, Any], batch: tuple[int, ...], names: list[str], derive: list[str], **fields: Any
) -> FitResult:
    n = len(names)

    def shaped(key: str, *row: int) -> Any:
        return out[key].reshape(batch + row)

    def by_name(listed: list[str], key: str, *row: int) -> dict[str, Any]:
        columns = np.moveaxis(shaped(key, len(listed), *row), len(batch), 0)
        return {name: columns[k, ...] for k, name in enumerate(listed)}

    for key in out.keys() & _ARRAYS.keys():
        field, axes = _ARRAYS[key]
        fields[field] = out[key].reshape(batch + (n,) * axes)
    for key, field, row in (
        ("intervals", "intervals", (n, 2)),
        ("interval_at_bound", "interval_at_bound", (n, 2)),
        ("response_rss", "response_rss", (-1,)),
        ("response_points", "_response_points", (-1,)),
        ("draws", "draws", (-1, n)),
    ):
        if key in out:
            fields[field] = shaped(key, *row)
    for field in fields.keys() & _FLAGS:
        fields[field] = fields[field].astype(bool)
    for key, ends in (("derived", ()), ("derived_errors", ()), ("derived_intervals", (2,))):
        if key in out:
            fields[key] = by_name(derive, key, *ends)
    if "mean" in out:
        columns = [by_name(names + derive, key) for key in Summary._fields]
        fields["posterior"] = {
            name: Summary(*(column[name] for column in columns)) for name in names + derive
        }
    if isinstance(covariance := fields["pcov"], np.ndarray):
        covariance[np.isnan(covariance)] = np.inf
    fields["dof"] = fields["dof"].view(np.int64)
    return FitResult(
        names=names,
        device=out["device"],
        device_share=out.get("device_share", 0.0),
        seconds=out["seconds"],
        evaluations=out.get("evaluations", 0),
        precision=out.get("precision", "double"),
        _global_log_likelihood=out.get("global_log_likelihood"),
        _start_costs=tuple(out.get("start_costs", ()) if "global" in out or not batch else ()),
        starts=ends_of(out["ends"]) if "ends" in out else None,
        **fields,
    )


def with_global(
    result: FitResult, out: dict[str, Any], within: dict[str, str], covariates: Covariates
) -> FitResult:
    """Adds what the fits share, or their population."""
    total, names, population = GlobalFit(*out["global"]), result.names, None
    total.status, total.log_likelihood, total.aic, total.bic = out["of_global"]
    if "population" in out:
        own = out["population"] | {key: out[key] for key in ("device", "device_error", "seconds")}
        status, statuses = read_statuses(own)
        # Its own copy never learns of the data, which are the subjects'.
        curves = result._curves and replace(result._curves)
        rest = {"status": status.reshape(()), "statuses": statuses, "_curves": curves}
        population = result_of(own, (), names, [*result.derived], **rest)
        total.parameters = dict(zip(names, population.popt.tolist(), strict=True))
        total.standard_errors = dict(zip(names, population.perr.tolist(), strict=True))
        shrinkage, total.log_likelihood_error, *counts = out["of_population"]
        total.subjects, total.with_one_point, total.without_points = counts
        total.shrinkage = {k: v for k, v in zip(names, shrinkage, strict=True) if not np.isnan(v)}
    elif isinstance(result.popt, np.ndarray):
        has_value = ~np.isnan(result.popt.reshape(-1, len(names))[:, 0])
        total.parameters, total.standard_errors = (
            shared_values(rows.reshape(-1, len(names)), has_value, names, within, covariates)
            for rows in (result.popt, result.perr)
        )
    return replace(result, global_fit=total, population=population)
