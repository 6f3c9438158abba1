from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _batches, _core, _ragged, _scipy
from . import _fit_inputs as inputs
from ._analysis import Curves, derived_quantity
from ._arguments import NOTHING, Floats, choice, core_options, floats, warn_if_all_fixed, whole
from ._constraints import constrained
from ._data import FitData
from ._devices import is_on_gpu
from ._fit_model import FitModel
from ._fit_output import full_output_of, result_of, warn
from ._labels import Along, Labels, without_labels
from ._results import read_statuses
from ._tracing.models import formula_model
from ._tracing.verify import first_row

_LOSSES = ("linear", "poisson", "huber", "cauchy", "soft_l1", "arctan")
_INTERVALS = ("wald", "profile")


def _read_data(
    f: Any, x: Any, y: Any, sigma: Any, p0: Any, check_finite: bool | None, nan_policy: str | None
) -> tuple[FitData, Any, Labels, int]:
    """Also sigma, the labels, and the number of points that pad short curves."""
    if lengths := _ragged.lengths_of(y):
        _scipy.check_values([floats(np.concatenate(y))], check_finite, nan_policy)
        x, y = _ragged.padded("x", x, lengths), _ragged.padded("y", y, lengths)
        sigma = _ragged.padded("sigma", sigma, lengths)
        return FitData(x, y), sigma, Labels(), y.size - sum(lengths)
    x, y, sigma, labels = without_labels(x, y, sigma)
    if isinstance(x, Along) and not (isinstance(f, str) and "x" not in _core.Model(f, []).names):
        x = tuple(x.values()) if len(x) > 1 else next(iter(x.values()))
    x = inputs.as_predictors(f, x, y, lambda: np.ones(len(inputs.parameter_names(f, p0, labels))))
    data = FitData(x, y)
    _scipy.check_values([data.y, *data.columns], check_finite, nan_policy)
    if nan_policy == "omit":
        data, sigma = inputs.without_nan(data, sigma)
    return data, sigma, labels, 0


def _solve(
    model: FitModel, names: list[str], jac: Any, constraints: Any, arguments: dict[str, Any]
) -> dict[str, Any]:
    compiled, columns, y = model.for_core(jac, is_guessed=arguments["points"] is NOTHING)
    if arguments["shared"] or arguments["derive"] or constraints:
        is_named = isinstance(model.f, str) and model.is_traced
        compiled = compiled if is_named else compiled.with_names(names)
        compiled = constrained(compiled, constraints, model.probes)
    is_divisible = model.is_traced and not (arguments["results_on_device"] or arguments["shared"])
    return _batches.solve(compiled, arguments | {"x": columns, "y": y}, model.data, is_divisible)


def _curves(f: Any, model: FitModel, sigma: Any, error_options: dict[str, Any]) -> Curves:
    data, whiten = model.data, model.whiten
    # A result must not keep the user's arrays on a GPU alive.
    is_kept = whiten is None and not any(map(is_on_gpu, [sigma, *data.columns]))
    weighted = (data.columns, sigma, data.points) if is_kept else ([], NOTHING, 1)
    return Curves(
        f, data.names, error_options, weighted if whiten or sigma is not NOTHING else None
    )


def _residuals(model: FitModel, sigma: Any, fit: int, parameters: Floats) -> Floats:
    gap = model.values(fit, parameters) - model.data.of_fit(model.data.y, fit)
    if model.whiten:
        return floats(model.whiten(gap))
    return gap / model.data.of_fit(sigma, fit) if sigma.size else gap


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
    may name the dimension to fit along. Lists of arrays are curves of unequal lengths. Without
    `p0`, starts are guessed from each curve.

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
    data, sigma, labels, padding = _read_data(f, xdata, ydata, sigma, p0, check_finite, nan_policy)
    recording = formula_model(f, data) if isinstance(f, str) else None
    names = recording.model.names if recording else inputs.parameter_names(f, p0, labels)
    n = len(names)

    arguments = core_options(_scipy.fit_options(method, options), names)
    lower, upper = inputs.limits("bounds", bounds, names, data, labels)
    arguments["box_lower"], arguments["box_upper"] = inputs.limits("box", box, names, data, labels)
    whiten = inputs.whitener(sigma, data)
    sigma = NOTHING if sigma is None or whiten else data.per_fit("sigma", sigma, data.point_shape)
    points = inputs.rows_of("p0", p0, np.nan, names, data, labels)
    points = inputs.scipys_start(lower, upper, n) if p0 is None else points
    first = first_row(points, n, 1.0), first_row(lower, n, -np.inf), first_row(upper, n, np.inf)
    function = _ragged.on_own_points(f) if padding and callable(f) else f
    model = FitModel(function, recording, data, first, whiten, trace)

    derive = derive or {}
    error_options = {
        "loss": choice("loss", loss, _LOSSES),
        "absolute_sigma": bool(absolute_sigma),
        "confidence": float(confidence),
    }
    arguments.update(
        error_options,
        lower=lower,
        upper=upper,
        results_on_device=bool(results_on_device),
        sigma=sigma,
        points_per_fit=data.points,
        points=NOTHING if p0 is None and not starts else points,
        count=whole("starts", starts),
        loss_scale=float(f_scale),
        shared=[shared] if isinstance(shared, str) else list(shared or ()),
        derive=[derived_quantity(given, names, model.probes) for given in derive.values()],
        intervals=0 if intervals is None else 1 + choice("intervals", intervals, _INTERVALS),
        statistics=bool(statistics),
    )
    out = _solve(model, names, jac, constraints, arguments)
    if not model.holds_at(out["parameters"]):
        out = _solve(model, names, jac, constraints, arguments)
    warn_if_all_fixed(arguments, "parameter")

    status, statuses = read_statuses(out)
    warn(out, statuses, sigma, data, nan_policy, padding)
    result = result_of(
        out,
        data.batch,
        names,
        list(derive),
        status=status.reshape(data.batch),
        statuses=statuses,
        traced=model.is_traced,
        _labels=labels,
        _curves=_curves(f, model, sigma, error_options),
    )
    if not full_output:
        return result
    return full_output_of(result, functools.partial(_residuals, model, sigma), data)
