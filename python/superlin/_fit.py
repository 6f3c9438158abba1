from __future__ import annotations

import inspect
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _batches, _core, _scipy
from ._analysis import Curves, derived_quantity
from ._arguments import (
    NOTHING,
    Floats,
    by_name,
    choice,
    core_options,
    floats,
    warn_if_all_fixed,
    whole,
)
from ._called import Differences, called_model
from ._constraints import constrained
from ._data import FitData
from ._devices import is_on_gpu
from ._labels import Along, Labels, by_parameter, without_labels
from ._results import MESSAGES, FitResult, GlobalFit, read_statuses
from ._tracing.attempts import fall_back
from ._tracing.models import Recording, formula_model, record_model
from ._tracing.verify import first_row, near

_LOSSES = ("linear", "poisson", "huber", "cauchy", "soft_l1", "arctan")
_INTERVALS = ("wald", "profile")


def _signature(f: Any) -> list[str]:
    """The names after the first."""
    if inspect.isfunction(f) and not f.__dict__:
        return list(f.__code__.co_varnames[1 : f.__code__.co_argcount])
    try:
        given = list(inspect.signature(f).parameters.values())[1:]
    except ValueError:
        return []
    return [p.name for p in given if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)]


def _rows(
    option: str, values: Any, default: float, names: list[str], data: FitData, labels: Labels
) -> Floats:
    if values is None:
        return NOTHING
    values = by_parameter(option, values, names, labels)
    if isinstance(values, dict):
        values = np.stack(np.broadcast_arrays(*by_name(option, values, names, default)), axis=-1)
    rows: Floats = data.per_fit(option, values, (len(names),))
    return rows


def _limits(
    option: str, sides: Any, names: list[str], data: FitData, labels: Labels
) -> list[Floats]:
    if hasattr(sides, "lb"):
        sides = (sides.lb, sides.ub)
    if sides is None:
        return [NOTHING, NOTHING]
    if len(sides) != 2:
        raise ValueError(f"{option} must be a pair: the lower sides, and the upper")
    return [
        _rows(option, side, open_side, names, data, labels)
        for side, open_side in zip(sides, (-np.inf, np.inf), strict=True)
    ]


def _whitener(sigma: Any, data: FitData) -> Callable[[Floats], Any] | None:
    """Where sigma is a single fit's covariance matrix."""
    if sigma is None or data.batch or np.shape(sigma) != (data.points,) * 2 or data.points == 1:
        return None
    known = ~np.isnan(floats(data.y).ravel())
    try:
        inverse = np.linalg.inv(np.linalg.cholesky(floats(sigma)[known][:, known]))
    except np.linalg.LinAlgError:
        raise ValueError("sigma, as a covariance matrix, must be positive definite") from None

    def whiten(values: Floats) -> Floats:
        white = np.full(values.shape, np.nan)
        white[known] = inverse @ values[known]
        return white

    return whiten


def _without_nan(data: FitData, sigma: Any) -> tuple[FitData, Any]:
    """A single fit's function then never sees those points, as in SciPy."""
    if (
        data.batch
        or data.names is not None
        or not isinstance(data.whole, np.ndarray)
        or data.whole.shape[-1:] != data.y.shape
    ):
        return data, sigma
    known = ~(np.isnan(data.y) | np.isnan(data.whole).reshape(-1, data.points).any(axis=0))
    for axis in range(np.ndim(sigma)):
        sigma = np.compress(known, sigma, axis) if np.shape(sigma)[axis] == known.size else sigma
    return FitData(data.whole[..., known], data.y[known]), sigma


def _warn(
    out: dict[str, Any], status: Any, sigma: Any, data: FitData, nan_policy: str | None
) -> None:
    dropped = out["dropped_points"]
    if dropped and isinstance(sigma, np.ndarray) and sigma.size:
        dropped -= np.count_nonzero(sigma == np.inf) * (data.fits * data.points // sigma.size)
    if dropped > 0 and nan_policy != "omit":
        warnings.warn(f"dropped {dropped} NaN points", RuntimeWarning, stacklevel=3)
    if not data.batch and status[0] != "converged":
        _scipy.warn_of_fit(f"the fit ended as {status[0]}: {MESSAGES[status[0]]}")


def _full_output(
    result: FitResult, residuals: Callable[[int, Floats], Floats], data: FitData
) -> Any:
    rows = result.popt.reshape(data.fits, -1)
    fvec = np.reshape([residuals(fit, row) for fit, row in enumerate(rows)], (*data.batch, -1))
    message = "; ".join(MESSAGES[status] for status in result.statuses)
    facts = {"nfev": (result.nit + 1).tolist(), "fvec": fvec}
    return result.popt, result.pcov, facts, message, np.where(result.success, 1, 5).tolist()


def _parameter_names(f: Any, p0: Any, labels: Labels) -> list[str]:
    names = _signature(f)
    if p0 is not None and not isinstance(by_parameter("p0", p0, names, labels), dict):
        count = np.atleast_1d(floats(p0)).shape[-1]
        names = (names + [f"p[{k}]" for k in range(len(names), count)])[:count]
    if not names:
        raise ValueError("the function's signature does not show its parameters: give p0")
    return names


def _scipys_start(lower: Floats, upper: Floats, n: int) -> Floats:
    sides = (side if side.size else np.full(n, np.inf) for side in (lower, upper))
    return floats(_scipy.default_start(*np.broadcast_arrays(*sides)))


def _without_missing_x(y: Any, data: FitData) -> Any:
    """The core cannot see the x of a function that it calls."""
    for column in data.columns_with_nan():
        y = np.where(np.isnan(column).reshape(-1, data.points), np.nan, y.reshape(-1, data.points))
    return y


def _result(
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

    covariance = shaped("covariance", n, n)
    if isinstance(covariance, np.ndarray):
        covariance[np.isnan(covariance)] = np.inf
    scalars = ("violation", "cost", "reduced_chi2", "r_squared", "aic", "bic")
    return FitResult(
        popt=shaped("parameters", n),
        pcov=covariance,
        perr=shaped("standard_errors", n),
        rss=shaped("rss"),
        dof=shaped("dof"),
        nit=shaped("iterations"),
        names=names,
        device=out["device"],
        seconds=out["seconds"],
        precision=out.get("precision", "double"),
        kink=flags("kink"),
        derived=by_quantity("derived"),
        derived_errors=by_quantity("derived_errors"),
        intervals=shaped("intervals", n, 2),
        interval_at_bound=flags("interval_at_bound", n, 2),
        at_bound=flags("at_bound", n),
        correlation=shaped("correlation", n, n),
        global_fit=GlobalFit(*out["global"]) if "global" in out else None,
        **{key: shaped(key) for key in scalars if key in out},
        **rest,
    )


def curve_fit(
    f: str | Callable[..., Any],
    xdata: Any,
    ydata: ArrayLike,
    p0: ArrayLike | dict[str, Any] | None = None,
    sigma: ArrayLike | None = None,
    absolute_sigma: bool = False,
    check_finite: bool | None = None,
    bounds: Any = None,
    method: str | None = None,
    jac: Any = None,
    *,
    full_output: bool = False,
    nan_policy: str | None = None,
    loss: str = "linear",
    f_scale: float = 1.0,
    starts: int = 0,
    box: Any = None,
    results_on_device: bool = False,
    trace: str = "auto",
    constraints: Any = None,
    shared: str | Sequence[str] = (),
    derive: dict[str, Any] | None = None,
    intervals: str | None = None,
    confidence: float = 0.95,
    statistics: bool = False,
    **options: Any,
) -> Any:
    """Fits `f(x, *parameters)`, or a formula in x, to every curve in `ydata`, for a FitResult.

    As SciPy's, but `ydata` may have leading batch axes, and `xdata`, `p0`, `sigma` and `bounds`
    may have them too. A fit that fails gets a status and does not raise; NaN points are dropped.
    Several predictors are a tuple, or a dictionary or DataFrame by name. For a DataArray, `xdata`
    may name the dimension to fit along. Without `p0`, starts are guessed from each curve.

    A function that cannot be recorded is called as Python, after a warning. `trace="only"` raises
    TraceError instead.

    `loss` is one of SciPy's, or poisson. `starts` adds starts to each fit, sampled in `box`
    (which is like `bounds`) or else spread over the data's scales. `minimize` lists the options,
    and the forms of `constraints`.

    `shared` names parameters that have one value for all fits. `derive` maps names to formulas or
    functions of the parameters. `intervals` is "wald" or "profile", at the level `confidence`.
    `statistics` adds the goodness of fit. `precision="single"` evaluates the model in float.

    Arrays on a GPU are read where they lie. `results_on_device` leaves the real arrays of the
    result there too, for `from_dlpack`.
    """
    choice("trace", trace, ("auto", "only"))
    x, y, sigma, labels = without_labels(xdata, ydata, sigma)
    if isinstance(x, Along) and not (isinstance(f, str) and "x" not in _core.Model(f, []).names):
        x = tuple(x.values()) if len(x) > 1 else next(iter(x.values()))
    data = FitData(x, y)
    _scipy.check_values([data.y, *data.columns], check_finite, nan_policy)
    if nan_policy == "omit":
        data, sigma = _without_nan(data, sigma)

    recording = formula_model(f, data) if isinstance(f, str) else None
    names = recording.model.names if recording else _parameter_names(f, p0, labels)
    n = len(names)

    arguments = core_options(_scipy.fit_options(method, options), names)
    lower, upper = _limits("bounds", bounds, names, data, labels)
    arguments["box_lower"], arguments["box_upper"] = _limits("box", box, names, data, labels)
    whiten = _whitener(sigma, data)
    sigma = NOTHING if sigma is None or whiten else data.per_fit("sigma", sigma, data.point_shape)
    points = _rows("p0", p0, np.nan, names, data, labels)
    if p0 is None:
        points = _scipys_start(lower, upper, n)
    first = first_row(points, n, 1.0), first_row(lower, n, -np.inf), first_row(upper, n, np.inf)
    probes = list(near(*first))

    if recording is None and data.fits:
        found = record_model(f, n, data, probes)
        recording = found if isinstance(found, Recording) else None
        if not isinstance(found, Recording):
            # What the function itself raises matters more than why it cannot be recorded.
            data.as_points(f(data.real_x(0), *floats(first[0])))  # type: ignore[operator]
            fall_back(found, trace, stacklevel=2)

    def values(fit: int, parameters: Floats) -> Floats:
        if recording is None or not isinstance(f, str):
            return data.as_points(f(data.real_x(fit), *parameters))  # type: ignore[operator]
        columns = [data.of_fit(column, fit) for column in recording.columns]
        return data.as_points(recording.model.predict(columns, floats(parameters)))

    if recording is not None and whiten is None:
        model, columns, y, traced = recording.model, recording.columns, data.y, True
        points = NOTHING if p0 is None and not starts else points
    else:
        differences = Differences(first[0], floats(first[1]), floats(first[2]))
        model, columns, traced = called_model(values, jac, differences, data, whiten), [], False
        y = _without_missing_x(data.y if whiten is None else whiten(floats(data.y).ravel()), data)
    shared, derive = [shared] if isinstance(shared, str) else list(shared or ()), derive or {}
    if shared or derive or constraints:
        named = model if isinstance(f, str) and traced else model.with_names(names)
        model = constrained(named, constraints, probes)
    error_options = {
        "loss": choice("loss", loss, _LOSSES),
        "absolute_sigma": bool(absolute_sigma),
        "confidence": float(confidence),
    }
    arguments.update(
        error_options,
        x=columns,
        y=y,
        lower=lower,
        upper=upper,
        results_on_device=bool(results_on_device),
        sigma=sigma,
        points_per_fit=data.points,
        points=points,
        count=whole("starts", starts),
        loss_scale=float(f_scale),
        shared=shared,
        derive=[derived_quantity(given, names, probes) for given in derive.values()],
        intervals=0 if intervals is None else 1 + choice("intervals", intervals, _INTERVALS),
        statistics=bool(statistics),
    )
    out = _batches.solve(model, arguments, data, traced and not results_on_device and not shared)
    warn_if_all_fixed(arguments, "parameter")

    status, statuses = read_statuses(out)
    _warn(out, status, sigma, data, nan_policy)
    # A result must not keep the user's arrays on a GPU alive.
    is_kept = whiten is None and not any(map(is_on_gpu, [sigma, *data.columns]))
    weighted = (data.columns, sigma, data.points) if is_kept else ([], NOTHING, 1)
    result = _result(
        out,
        data.batch,
        names,
        list(derive),
        status=status.reshape(data.batch),
        statuses=statuses,
        traced=traced,
        _labels=labels,
        _curves=Curves(
            f, data.names, error_options, weighted if whiten or sigma is not NOTHING else None
        ),
    )
    if not full_output:
        return result

    def residuals(fit: int, parameters: Floats) -> Floats:
        gap = values(fit, parameters) - data.of_fit(data.y, fit)
        if whiten:
            return floats(whiten(gap))
        return gap / data.of_fit(sigma, fit) if sigma.size else gap

    return _full_output(result, residuals, data)
