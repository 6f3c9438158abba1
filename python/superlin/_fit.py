from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _batches, _scipy, _streams
from . import _fit_inputs as inputs
from ._analysis import Curves, Form, derived_quantity
from ._arguments import NOTHING, Floats, choice, core_options, floats, warn_if_all_fixed, whole
from ._constraints import constrained
from ._devices import is_on_gpu
from ._fit_model import FitModel
from ._fit_output import full_output_of, progress_bar, result_of, warn
from ._fit_problem import FitProblem
from ._formulas import FormulaInputs
from ._likelihood import Noise, described
from ._results import read_statuses
from ._tracing.verify import first_row, near

_LOSSES = ("linear", "poisson", "huber", "cauchy", "soft_l1", "arctan")
_INTERVALS = ("wald", "profile", "posterior", "bootstrap")


def _solve(
    problem: FitProblem, model: FitModel, jac: Any, constraints: Any, arguments: dict[str, Any]
) -> dict[str, Any]:
    compiled, columns, y = model.for_core(jac, is_guessed=arguments["points"] is NOTHING)
    is_formula, own = isinstance(model.f, str), problem.names[: problem.own]
    if problem.noise and problem.constants and not is_formula:
        if model.recording is None:
            raise ValueError("a likelihood can use constants only where the function is recorded")
        if model.whiten:
            raise ValueError("a likelihood with constants takes no covariance matrix as sigma")
        recording = model.recording.with_columns(problem.constants)
        compiled, columns = recording.model, recording.columns
    if problem.noise:
        compiled = described(compiled, tuple(own), problem.noise)
    elif (arguments["shared"] or arguments["derive"] or constraints) and not (
        is_formula and model.is_traced
    ):
        compiled = compiled.with_names(own)
    if constraints:
        compiled = constrained(compiled, constraints, arguments["probes"])
    is_divisible = model.is_traced and not (arguments["results_on_device"] or arguments["shared"])
    is_divisible = is_divisible and not (
        problem.further_y
        or arguments["sigma_x"].size
        or arguments["intervals"] > 1 + _INTERVALS.index("profile")
    )
    arrays = {
        "x": columns,
        "y": y,
        "further_y": [floats(response) for response in problem.further_y],
    }
    found = _batches.solve(compiled, arguments | arrays, model.data, is_divisible)
    arrays |= {key: arguments[key] for key in ("sigma", "points_per_fit")}
    is_on_host = not any(map(is_on_gpu, [y, arguments["sigma"], *columns]))
    can_plot = model.is_traced and model.whiten is None and is_on_host
    return found | {"report_inputs": (compiled, arrays) if can_plot else None}


def _curves(
    f: Any, problem: FitProblem, model: FitModel, sigma: Any, error_options: dict[str, Any]
) -> Curves:
    data, whiten = model.data, model.whiten
    # A result must not keep the user's arrays on a GPU alive.
    is_kept = whiten is None and not any(map(is_on_gpu, [sigma, *data.columns]))
    weighted = (data.columns, sigma, data.points) if is_kept else ([], NOTHING, 1)
    form = Form(
        problem.names[: problem.own],
        problem.noise,
        problem.formula,
        problem.responses,
        bool(problem.constants),
    )
    f = problem.function if isinstance(f, str) else f
    return Curves(
        f, data.names, error_options, weighted if whiten or sigma is not NOTHING else None, form
    )


def _residuals(model: FitModel, sigma: Any, fit: int, parameters: Floats) -> Floats:
    gap = model.values(fit, parameters) - model.data.of_fit(model.data.y, fit)
    if model.whiten:
        return floats(model.whiten(gap))
    return gap / model.data.of_fit(sigma, fit) if sigma.size else gap


def curve_fit(
    f: str | Callable[..., Any],
    xdata: Any,
    ydata: Any,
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
    likelihood: str | None = None,
    priors: dict[str, Any] | None = None,
    fixed: dict[str, Any] | None = None,
    constants: dict[str, Any] | None = None,
    sigma_x: ArrayLike | None = None,
    curves: dict[str, Any] | None = None,
    splines: dict[str, Any] | None = None,
    axis: str = "",
    ode_tolerance: float | None = None,
    draws: int = 1000,
    keep_draws: bool = False,
    mask: Any = None,
    out: Any = None,
    resume: bool = False,
    lazy: bool = False,
    progress: bool = False,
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
    functions of the parameters. `intervals` is "wald", "profile", "posterior" or "bootstrap", at
    the level `confidence`. The last two take `draws`, which `keep_draws` puts in the result.
    `statistics` adds the goodness of fit. `precision="single"` evaluates the model in float.

    `ydata` may be complex, or a dictionary of responses, which the function then returns too.
    `likelihood` is a family such as "rician(fit, s)", whose new names are further parameters.
    `priors` maps names to families, or to frozen scipy.stats distributions. `sigma_x` is for errors
    in x. A formula takes measured `curves` and `splines` by name, as (places, values) or as a grid.

    `fixed` and `constants` map names to a number, or to an array of the batch's shape. A constant
    is no parameter. Where `mask` is false, the status is "skipped". A Dask, Zarr, HDF5 or nibabel
    array is read a block at a time. `out` then names a Zarr store for the results, which are
    returned as a Dataset, and `resume` goes on with one. With `lazy`, a chunked DataArray gives a
    lazy Dataset.

    Arrays on a GPU are read where they lie. `results_on_device` leaves the real arrays of the
    result there too, for `from_dlpack`.
    """
    if mask is not None or out is not None or lazy or resume or _streams.is_lazy(ydata):
        given = dict(locals())
        return _streams.fit_in_blocks(curve_fit, given.pop("options") | given)
    first_fit = options.pop(_streams.FIRST_FIT, 0)
    choice("trace", trace, ("auto", "only"))
    problem = FitProblem(
        f,
        (xdata, ydata, sigma),
        p0,
        (check_finite, nan_policy),
        constants or {},
        Noise.of(likelihood, priors),
        FormulaInputs(("y",), axis, curves or {}, splines or {}),
    )
    data, sigma, labels, names = problem.data, problem.sigma, problem.labels, problem.names
    n = len(names)
    arguments = core_options(_scipy.fit_options(method, options), names)
    lower, upper = inputs.limits("bounds", bounds, names, data, labels)
    if fixed:
        lower, upper = inputs.with_fixed([lower, upper], fixed, names, data, labels)
    arguments["box_lower"], arguments["box_upper"] = inputs.limits("box", box, names, data, labels)
    whiten = inputs.whitener(sigma, data)
    sigma = NOTHING if sigma is None or whiten else data.per_fit("sigma", sigma, data.point_shape)
    points = inputs.starts(p0, problem.own, names, data, labels)
    points = inputs.scipys_start(lower, upper, n) if p0 is None else points
    first = first_row(points, n, 1.0), first_row(lower, n, -np.inf), first_row(upper, n, np.inf)
    own = first[0][: problem.own], first[1][: problem.own], first[2][: problem.own]
    model = FitModel(problem.function, problem.recording, data, own, whiten, trace)
    probes = model.probes if problem.own == n else list(near(*first))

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
        derive=[derived_quantity(given, names, probes) for given in derive.values()],
        intervals=0 if intervals is None else 1 + choice("intervals", intervals, _INTERVALS),
        statistics=bool(statistics),
        sigma_x=NOTHING if sigma_x is None else data.per_fit("sigma_x", sigma_x, data.point_shape),
        ode_tolerance=ode_tolerance,
        draws=whole("draws", draws),
        keep_draws=bool(keep_draws),
        first_fit=first_fit,
        progress=progress_bar() if progress else None,
        probes=probes,
    )
    found = _solve(problem, model, jac, constraints, arguments)
    if not model.holds_at(found["parameters"]):
        found = _solve(problem, model, jac, constraints, arguments)
    warn_if_all_fixed(arguments, "parameter")

    status, statuses = read_statuses(found)
    warn(found, statuses, sigma, data, "omit" if problem.responses else nan_policy, problem.padding)
    curves_of_fit = _curves(f, problem, model, sigma, error_options)
    curves_of_fit.shared, curves_of_fit.report_inputs = (
        tuple(arguments["shared"]),
        found["report_inputs"],
    )
    result = result_of(
        found,
        data.batch,
        names,
        list(derive),
        status=status.reshape(data.batch),
        statuses=statuses,
        traced=model.is_traced,
        _labels=labels,
        _curves=curves_of_fit,
    )
    if not full_output:
        return result
    return full_output_of(result, functools.partial(_residuals, model, sigma), data)
