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


def result_of(
    out: dict[str, Any], batch: tuple[int, ...], names: list[str], derive: list[str], **rest: Any
) -> FitResult:
    n = len(names)

    def shaped(key: str, *row: int) -> Any:
        return out[key].reshape(batch + row) if key in out else None

    def flags(key: str, *row: int) -> Any:
        return shaped(key, *row).astype(bool) if key in out else None

    def by_quantity(key: str) -> dict[str, Floats]:
        return {
            name: shaped(key, len(derive))[..., k]
            for k, name in enumerate(derive if key in out else [])
        }

    def summaries() -> dict[str, Summary]:
        columns = [shaped(key, n + len(derive)) for key in Summary._fields]
        return {
            name: Summary(*(column[..., k] for column in columns))
            for k, name in enumerate(names + derive if "mean" in out else [])
        }

    ends = shaped("derived_intervals", len(derive), 2)
    covariance = shaped("covariance", n, n)
    if isinstance(covariance, np.ndarray):
        covariance[np.isnan(covariance)] = np.inf
    scalars = ("violation", "cost", "reduced_chi2", "r_squared", "aic", "bic", "log_likelihood")
    return FitResult(
        popt=shaped("parameters", n),
        pcov=covariance,
        perr=shaped("standard_errors", n),
        rss=shaped("rss"),
        dof=shaped("dof").view(np.int64),
        nit=shaped("iterations"),
        names=names,
        device=out["device"],
        device_share=out.get("device_share", 0.0),
        seconds=out["seconds"],
        evaluations=out.get("evaluations", 0),
        precision=out.get("precision", "double"),
        kink=flags("kink"),
        derived=by_quantity("derived"),
        derived_errors=by_quantity("derived_errors"),
        intervals=shaped("intervals", n, 2),
        interval_at_bound=flags("interval_at_bound", n, 2),
        at_bound=flags("at_bound", n),
        correlation=shaped("correlation", n, n),
        _covariance_root=shaped("covariance_root", n, n),
        _robust_variance=shaped("robust_variance"),
        hits=shaped("hits"),
        response_rss=shaped("response_rss", -1),
        _response_points=shaped("response_points", -1),
        _used_points=shaped("used_points"),
        _has_unknown_spread=flags("has_unknown_spread"),
        _global_log_likelihood=out.get("global_log_likelihood"),
        _start_costs=tuple(out.get("start_costs", ()) if "global" in out or not batch else ()),
        posterior=summaries(),
        draws=shaped("draws", -1, n),
        draws_ok=flags("draws_ok"),
        failed_refits=shaped("failed_refits"),
        derived_intervals={}
        if ends is None
        else {k: ends[..., i, :] for i, k in enumerate(derive)},
        starts=ends_of(out["ends"]) if "ends" in out else None,
        **{key: shaped(key) for key in scalars if key in out},
        **rest,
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
