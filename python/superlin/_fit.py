from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

from numpy.typing import ArrayLike

from . import _streams
from ._data import EVENTS
from ._line_up import line_up
from ._prepared_fit import PreparedFit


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
    call = dict(locals())
    labels = line_up(call)
    if mask is not None or out is not None or lazy or resume or _streams.is_lazy(call["ydata"]):
        return _streams.fit_in_blocks(call, labels)
    return PreparedFit(call).solve(labels)


def mle(logpdf: Callable[..., Any], data: Any, p0: Any = None, **options: Any) -> Any:
    """Maximises the sum of `logpdf(x, *parameters)` over the events x of each sample in `data`.

    `data`, the options and the result are as `ydata`, the options and the result of `curve_fit`.
    """
    return curve_fit(logpdf, EVENTS, data, p0, likelihood="logpdf(fit)", **options)
