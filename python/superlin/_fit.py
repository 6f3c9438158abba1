from __future__ import annotations

import inspect
from collections.abc import Callable, Sequence
from typing import Any

from numpy.typing import ArrayLike

from . import _streams
from ._data import EVENTS
from ._devices import any_on_gpu
from ._fit_inputs import files_behind
from ._images import turn_images
from ._line_up import line_up
from ._repeats import Repeats
from ._results import FitResult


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
    starts: Any = 0,
    box: Any = None,
    results_on_device: bool = False,
    trace: str = "auto",
    constraints: Any = None,
    shared: str | Sequence[str] = (),
    random: str | Sequence[str] = (),
    correlated: str | Sequence[str] = (),
    covariates: dict[str, Any] | None = None,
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
    keep_starts: bool = False,
    checkpoint: Any = None,
    **options: Any,
) -> Any:
    """Fits a function or a formula to each curve of a batch.

    It takes SciPy's arguments. The last axis of `ydata` has a curve's points, and any axes before
    it are the batch's. A fit that fails gets a status and does not raise. Objects of pandas and
    xarray are lined up with `ydata` by their labels, and nibabel's images by their affines.

    Parameters
    ----------
    f : callable or str
        `f(x, *parameters)` in NumPy, or a formula in x such as "a*exp(-x/tau)".
    xdata : array_like, tuple, dict, DataFrame or str
        One row for all curves, or a row for each. Several predictors are a tuple, or a dictionary
        or DataFrame by name. For a DataArray, it may name the dimension to fit along.
    ydata : array_like, list or dict
        NaN and masked points are dropped. A list of arrays has curves of unequal lengths. It may be
        complex, or a dictionary of responses, which `f` then returns too. A Dask, Zarr, HDF5 or
        nibabel array is read a block at a time, and one on a GPU is read where it lies.
    p0 : array_like or dict, optional
        The start: one row, a row for each fit, or values by name. What is missing is guessed.
    sigma : array_like, optional
        Each point's standard deviation or, for a single fit, a covariance matrix.
    absolute_sigma : bool
        Takes `sigma` at its word. Otherwise the errors are rescaled by the residuals.
    check_finite, nan_policy, method, jac, full_output
        As in SciPy. `method` may also be one of superlin's, and `jac` serves only a function that
        cannot be recorded.
    bounds : tuple, dict or Bounds, optional
        `(lower, upper)`, each like `p0`, or `{"tau": (0, 1)}`, where None leaves a side open.
    loss : str
        "linear", "poisson", "huber", "cauchy", "soft_l1" or "arctan".
    f_scale : float
        The residual, in units of `sigma`, at which a robust loss begins to discount a point.
    starts : int, array_like, dict or DataFrame
        Further starts for each fit, which keeps its best. A single fit may have a table of starts
        instead, with a row for each. `p0`, or else a sample, fills what that leaves out.
    box : optional
        Like `bounds`: where `starts` are sampled. By default they spread over the data's scales.
    results_on_device : bool
        Leaves the result's real arrays on the GPU, for `from_dlpack`.
    trace : {"auto", "only"}
        A function that cannot be recorded is called as Python after a warning, or with "only"
        raises TraceError.
    constraints : optional
        On the parameters, in the forms that `minimize` takes.
    shared : str or sequence of str
        Parameters that have one value for all fits or, as "top:plate", for each group of fits that
        agree in `covariates["plate"]`.
    random : str or sequence of str
        Parameters that are normal about a population's values, whose subjects are the fits. All
        others are then shared, and the result has a `population`.
    correlated : str or sequence of str
        Random parameters whose correlations are fitted too.
    covariates : dict, optional
        By name, a label or a number for each fit: for groups, and for a population's report.
    derive : dict, optional
        Further quantities by name, each a formula or a function of the parameters.
    intervals : {"wald", "profile", "posterior", "bootstrap"}, optional
        How the interval of each parameter and derived quantity is found.
    confidence : float
        The level of intervals and bands.
    statistics : bool
        Adds the goodness of fit.
    likelihood : str, optional
        A family around the model's value, such as "rician(fit, s)". It may read `x`, the named
        columns of `xdata`, and `constants`. A new name is a further parameter.
    priors : dict, optional
        By name, a family as text or a frozen distribution of scipy.stats.
    fixed, constants : dict, optional
        By name, a number or an array of the batch's shape. A constant is no parameter.
    sigma_x : array_like, optional
        The standard deviations of the one predictor.
    curves, splines : dict, optional
        A formula's measured curves by name, linear or cubic: `(places, values)`, or a grid.
    axis : str
        The predictor along which a formula's operators take the points.
    ode_tolerance : float, optional
        The integrator's relative tolerance. By default it is tightened as far as the errors need.
    draws : int
        For a posterior, the effective draws of each fit; for a bootstrap, the refits.
    keep_draws : bool
        Puts those in the result.
    mask : array_like, optional
        Of the batch's shape. Where it is false or missing, the fit is "skipped".
    out : path, optional
        A folder for a Zarr store, to which results are written as they come. It must be new, empty,
        or an earlier run's store.
    resume : bool
        Goes on with the run in `out`. It is an error if the model or any input has changed.
    lazy : bool
        For a chunked DataArray, returns a lazy Dataset.
    progress : bool
        Shows a progress bar.
    keep_starts : bool
        For a single fit, gives the result `starts`: where each of them ended.
    checkpoint : path, optional
        For a single fit, a file that keeps its starts as they end. The same call goes on from it.
    **options
        Those of `minimize`, such as `device`, `threads` and `max_iterations`. `precision="single"`
        evaluates the model in float.

    Returns
    -------
    FitResult
        It unpacks as `popt, pcov`. With `out` or `lazy`, an xarray Dataset takes its place.

    Examples
    --------
    >>> t = np.linspace(0, 5, 30)
    >>> curves = 4 * np.exp(-t / np.array([[1.0], [2.0]]))
    >>> result = superlin.curve_fit("a*exp(-x/tau)", t, curves, bounds={"tau": (0, None)})
    >>> result.popt.round(3).tolist()
    [[4.0, 1.0], [4.0, 2.0]]
    """
    call = dict(locals())
    if "weights" in options:
        raise TypeError("curve_fit has no weights: give sigma, which is 1/sqrt(weights)")
    if (repeated := _REPEATS.solve(call)) is not None:
        return repeated
    images = turn_images(call)
    labels = line_up(call)
    call["files"] = files_behind(call["xdata"], call["ydata"], call["sigma"], call["mask"], *images)
    result = _streams.solve(call, labels)
    # A result must not keep the user's arrays on a GPU alive.
    if isinstance(result, FitResult) and result._curves is not None and not any_on_gpu(call):
        result._curves.call = call
    return result


_REPEATS = Repeats(
    {name: own.default for name, own in inspect.signature(curve_fit).parameters.items()}
)


def mle(logpdf: Callable[..., Any], data: Any, p0: Any = None, **options: Any) -> Any:
    """Maximises the sum of `logpdf(x, *parameters)` over the events x of each sample in `data`.

    Parameters
    ----------
    logpdf : callable
        The logarithm of a density, in NumPy or with the distributions of scipy.stats.
    data : array_like or list
        The last axis has a sample's events, and any axes before it are the batch's. A list of
        arrays has samples of unequal sizes.
    p0 : array_like or dict, optional
        The start, as in `curve_fit`.
    **options
        Those of `curve_fit`, such as `bounds`, `priors` and `intervals`.

    Returns
    -------
    FitResult
        With `log_likelihood`, `aic` and `bic`.

    Examples
    --------
    >>> waits = [0.5, 1.0, 2.5, 4.0]
    >>> superlin.mle(lambda x, tau: -x / tau - np.log(tau), waits, [1]).popt.round(3).tolist()
    [2.0]
    """
    return curve_fit(logpdf, EVENTS, data, p0, likelihood="logpdf(fit)", **options)
