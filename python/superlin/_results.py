"""What a solve returns."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from . import _core
from ._analysis import Band, Curves
from ._arguments import Floats, floats
from ._curvature import Curvature
from ._labels import Labels
from ._many_starts import Starts
from ._paths import Paths
from ._together import Predictions, Totals
from ._warnings import warn_user

_STATUS_NAMES = np.array([_core.status_name(code) for code in range(11)], dtype=object)
CANCELLED = list(_STATUS_NAMES).index("cancelled")
_SHOWN = 8
# A posterior's draws come from this many chains in turn.
_CHAINS = 16
MESSAGES = {
    "converged": "converged to a minimum",
    "saddle": "ended at a stationary point that is no minimum",
    "singular": "the data do not determine every parameter",
    "max_iterations": "reached the limit of iterations",
    "stalled": "no step lowers the function, yet this is no minimum",
    "unbounded": "the function falls without limit",
    "non_finite": "the function or its gradient is not finite at the start",
    "too_few_points": "there are fewer usable points than free parameters",
    "cancelled": "the run ended before this problem did",
    "infeasible": "ended where the constraints cannot be met nearby",
    "skipped": "the mask left it out",
}


def read_statuses(out: dict[str, Any]) -> tuple[NDArray[Any], dict[str, int]]:
    """Each problem's status as text, and how many have each."""
    if out["device_error"]:
        warn_user(f"the device failed: {out['device_error']}")
    if out["status"].size == 1:
        names = _STATUS_NAMES.take(out["status"])
        return names, {names.item(): 1}
    counts = enumerate(np.bincount(out["status"]).tolist())
    return _STATUS_NAMES[out["status"]], {_STATUS_NAMES[k]: int(n) for k, n in counts if n}


def _outcome(statuses: dict[str, int], device: str, seconds: float) -> str:
    counts = ", ".join(f"{count} {status}" for status, count in statuses.items())
    return f"on {device} in {seconds:.3g} s: {counts}"


@dataclass(frozen=True)
class Minimum:
    fun: float
    x: Floats
    hits: int
    kink: bool = False


class ByName:
    """SciPy's results are dictionaries too."""

    def __getitem__(self, name: str) -> Any:
        if name not in self:
            raise KeyError(name)
        return getattr(self, name)

    def __contains__(self, name: object) -> bool:
        return isinstance(name, str) and not name.startswith("_") and hasattr(self, name)

    def get(self, name: str, default: Any = None) -> Any:
        return self[name] if name in self else default


@dataclass(frozen=True)
class Solution(ByName):
    """Where one start ended, or stands."""

    x: Floats
    fun: float
    status: str
    nit: int


@dataclass(frozen=True, repr=False)
class MinimizeResult(ByName):
    """`x`, `fun`, `status` and `nit` are the best start's; those in `all_` are every start's.

    `kink` says that f has no derivative at `x`. `lowest` is the lowest finite result of any status.
    Under constraints, `violation` is the largest at `x`, and the gradient of f plus the sum of
    `multipliers` times the constraints' gradients is zero. After hopping, the `all_` arrays have
    the last hops, and `history` has each new best value, after the minimisations that it took.
    """

    x: Floats
    fun: float
    status: str
    nit: int
    minima: list[Minimum]
    unseen: float
    names: list[str]
    statuses: dict[str, int]
    all_x: Floats
    all_fun: Floats
    all_status: NDArray[Any]
    all_nit: NDArray[np.uint32]
    device: str
    seconds: float
    kink: bool = False
    lowest: Solution | None = None
    traced: bool = True
    nfev: int = 0
    violation: float = 0.0
    multipliers: Floats = field(default_factory=lambda: np.empty(0))
    minimisations: int = 0
    stopped_by: str | None = None
    history: list[tuple[int, float]] = field(default_factory=list)
    _curvature: Curvature | None = field(default=None, compare=False)
    device_share: float = 0.0
    _paths: Paths | None = field(default=None, compare=False)

    @property
    def success(self) -> bool:
        return self.status == "converged"

    @property
    def message(self) -> str:
        return MESSAGES[self.status]

    @property
    def njev(self) -> int:
        """Every evaluation gives the gradient too."""
        return self.nfev

    @property
    def constr_violation(self) -> float:
        return self.violation

    @property
    def jac(self) -> Floats:
        """The gradient of f at `x`."""
        return self._derivative(0)

    @property
    def hess_inv(self) -> Floats:
        """The inverse of f's Hessian at `x`. It is 0 for a fixed variable and NaN for one on a
        bound, and all NaN where `x` is on a kink or an active constraint, or is no strict minimum.
        """
        return self._derivative(1)

    def _derivative(self, which: int) -> Floats:
        found = self._curvature.get() if self._curvature else None
        if found is None:
            raise AttributeError("this result was stored without its derivatives")
        return found[which]

    def to_pandas(self) -> Any:
        """The distinct minima as a table.

        Returns
        -------
        pandas.DataFrame
            A row for each, lowest first, with its value, its hits and its variables.

        Examples
        --------
        >>> superlin.minimize("(x^2 - 1)^2", box=(-2, 2)).to_pandas().columns.tolist()
        ['fun', 'hits', 'x']
        """
        import pandas

        rows = [[found.fun, found.hits, *found.x] for found in self.minima]
        return pandas.DataFrame(rows, columns=["fun", "hits", *self.names])

    def plot(self, index: int | None = None) -> Any:
        """Draws the starts' sorted values, or one start's trajectory. It needs matplotlib.

        Parameters
        ----------
        index : int, optional
            The start to follow, which is solved again for this. A single start is followed unasked.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> result = superlin.minimize("(x^2 + y - 11)^2 + (x + y^2 - 7)^2", box=(-5, 5))
        >>> waterfall, trajectory = result.plot(), result.plot(0)
        """
        from ._plots.minima import plot_minima

        return plot_minima(self, index)

    def __repr__(self) -> str:
        outcome = _outcome(self.statuses, self.device, self.seconds)
        starts = sum(self.statuses.values())
        lines = [f"{len(self.minima)} distinct minima from {starts} starts {outcome}"]
        for found in self.minima[:_SHOWN] or [Minimum(self.fun, self.x, 0)]:
            x = np.array2string(found.x, threshold=_SHOWN)
            lines.append(f"  fun = {found.fun:<16.10g} hits = {found.hits:<7} x = {x}")
        return "\n".join(lines + ["  ..."] * (len(self.minima) > _SHOWN))


def _rows_or_none(values: NDArray[Any] | None, fits: int) -> Floats:
    return np.empty((fits, 0)) if values is None else floats(values).reshape(fits, -1)


class GlobalFit(Totals):
    """Over the fits that share parameters or form a population, without those that were left out.

    It unpacks as `rss, dof`. `parameters` and `standard_errors` are by name, with a dictionary by
    group for a parameter that is shared within groups. The likelihood and its criteria need
    `statistics` or a population, and the rest a population.
    """

    status: str | None = None
    parameters: Mapping[str, Any] = MappingProxyType({})
    standard_errors: Mapping[str, Any] = MappingProxyType({})
    log_likelihood: float | None = None
    aic: float | None = None
    bic: float | None = None
    log_likelihood_error: float | None = None
    shrinkage: Mapping[str, float] = MappingProxyType({})
    subjects: int | None = None
    with_one_point: int | None = None
    without_points: int | None = None


class Summary(NamedTuple):
    """Of one quantity's draws, with the batch's shape."""

    mean: Floats
    sd: Floats
    median: Floats
    ess: Floats
    rhat: Floats


@dataclass(frozen=True, repr=False)
class FitResult:
    """Unpacks as `popt, pcov`. Every array begins with the batch's shape.

    `perr` is NaN, and `pcov` infinite as in SciPy, where the data do not determine them. The fields
    from `violation` on are there only if asked for. `intervals` has each parameter's low and high
    end: infinite where it is open, and the bound where `interval_at_bound` says so. With random
    effects, the rows are the subjects', and `population` is one fit with the population's values.
    """

    popt: Floats
    pcov: Floats
    perr: Floats
    status: NDArray[Any]
    rss: Floats
    dof: NDArray[np.int64]
    nit: NDArray[np.uint32]
    names: list[str]
    statuses: dict[str, int]
    device: str
    seconds: float
    kink: NDArray[np.bool_] = field(default_factory=lambda: np.zeros((), bool))
    traced: bool = True
    _labels: Labels = field(default_factory=Labels)
    violation: Floats | None = None
    global_fit: GlobalFit | None = None
    derived: dict[str, Floats] = field(default_factory=dict)
    derived_errors: dict[str, Floats] = field(default_factory=dict)
    intervals: Floats | None = None
    interval_at_bound: NDArray[np.bool_] | None = None
    cost: Floats | None = None
    reduced_chi2: Floats | None = None
    r_squared: Floats | None = None
    aic: Floats | None = None
    bic: Floats | None = None
    at_bound: NDArray[np.bool_] | None = None
    correlation: Floats | None = None
    precision: str = "double"
    _curves: Curves | None = None
    _covariance_root: Floats | None = None
    _robust_variance: Floats | None = None
    log_likelihood: Floats | None = None
    hits: NDArray[np.uint32] | None = None
    response_rss: Floats | None = None
    posterior: dict[str, Summary] = field(default_factory=dict)
    draws: Floats | None = None
    draws_ok: NDArray[np.bool_] | None = None
    failed_refits: NDArray[np.uint32] | None = None
    derived_intervals: dict[str, Floats] = field(default_factory=dict)
    _response_points: NDArray[np.uint32] | None = None
    evaluations: int = 0
    device_share: float = 0.0
    population: "FitResult | None" = None
    ids: NDArray[Any] | None = None
    # Where each of a table's rows lies among the points of all fits.
    _places: NDArray[np.intp] | None = None
    _used_points: NDArray[np.uint32] | None = None
    _has_unknown_spread: NDArray[np.bool_] | None = None
    _global_log_likelihood: float | None = None
    _start_costs: tuple[float, ...] = ()
    starts: Starts | None = None

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A result that an earlier release stored lacks the later fields."""
        self.__dict__.update({"posterior": {}, "derived_intervals": {}} | state)
        if self.cost is not None and self.log_likelihood is None:
            self.__dict__["log_likelihood"] = np.full_like(self.cost, np.nan)

    @property
    def success(self) -> NDArray[np.bool_]:
        return np.asarray(self.status == "converged")

    def __iter__(self) -> Iterator[Floats]:
        return iter((self.popt, self.pcov))

    def __getitem__(self, index: int) -> Floats:
        return (self.popt, self.pcov)[index]

    def band(self, x: Any, sigma: Any = None, confidence: float | None = None) -> Band:
        """Every fit's curve, with its confidence and prediction bands.

        Parameters
        ----------
        x : array_like, tuple or dict
            Where they are wanted, in the form of the fit's `xdata`.
        sigma : array_like, optional
            A new measurement's. Where the fit had one, it defaults to that of the nearest point.
        confidence : float, optional
            The bands' level, in place of the fit's.

        Returns
        -------
        Band
            Five arrays, each with the batch's shape and then that of `x`.

        Examples
        --------
        >>> result = superlin.curve_fit("a*x", [1, 2, 3], [2.1, 3.9, 6.0])
        >>> result.band([10]).confidence_high.round(1).tolist()
        [21.1]
        """
        if self._curves is None or not isinstance(self.popt, np.ndarray):
            raise ValueError("a band needs a result of curve_fit, in the host's memory")
        level = {} if confidence is None else {"confidence": float(confidence)}
        return self._curves.band(x, self._for_core() | level | {"sigma": sigma}, self.status.shape)

    def predictions(self) -> Predictions:
        """A population's predictions and weighted residuals.

        Returns
        -------
        Predictions
            Arrays in the shape of `ydata`, or with an entry for each row of a table. Several
            responses have an axis before those.

        Examples
        --------
        >>> table = {"batch": [1, 1, 2, 2, 3, 3], "y": [1, 3, 6, 8, 11, 13]}
        >>> found = superlin.fit("y = m", table, by="batch", random="m")
        >>> found.predictions().individual.round(1).tolist()
        [2.3, 2.3, 7.0, 7.0, 11.7, 11.7]
        """
        from ._report import predictions_of

        return predictions_of(self)

    def outliers(self) -> NDArray[np.bool_]:
        """The points that are too far from their curves for the noise of the others.

        A curve with no outlier has a chance of 1% that one of its points is flagged.

        Returns
        -------
        ndarray of bool
            Shaped like `ydata`. Several responses have an axis of their own, before the points'.

        Examples
        --------
        >>> y = [0.1, 0.9, 2.1, 3.0, 7.0, 5.1, 5.9, 7.0]
        >>> np.flatnonzero(superlin.curve_fit("a*x", range(8), y).outliers()).tolist()
        [4]
        """
        from ._outliers import outliers_of

        return outliers_of(self)

    def plot(self, index: Any = None) -> Any:
        """Draws one fit, or an overview of the batch. It needs matplotlib.

        A fit has its data, curve, bands, components and residuals; a corner plot if its draws were
        kept; and a waterfall if it had several starts. A batch of up to 96 fits is a grid of
        curves. A larger image or volume has maps, and any other batch histograms.

        Parameters
        ----------
        index : int, tuple, str, slice, list or boolean array, optional
            One fit by its position or its label, or up to 96 for a grid.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> t = np.linspace(0, 5, 30)
        >>> curves = np.random.default_rng(0).normal(4 * np.exp(-t), 0.1, (6, 30))
        >>> result = superlin.curve_fit("a*exp(-x/tau)", t, curves)
        >>> grid, first = result.plot(), result.plot(0)
        """
        from ._plots.batches import plot_result

        return plot_result(self, index)

    def report(self, path: str | os.PathLike[str]) -> None:
        """Writes an HTML page with the curves, maps, histograms and tables.

        It has no curves if the fit was streamed, not traced, on a GPU's arrays, or unpickled.

        Parameters
        ----------
        path : str or path
            The file to write.

        Examples
        --------
        >>> superlin.curve_fit("a*x", [1, 2, 3], [2.1, 3.9, 6.0]).report("fit.html")
        """
        from ._report import write_report

        write_report(self, path)

    def _title(self) -> str:
        """The formula, or the function's name and parameters."""
        f = self._curves.f if self._curves else None
        name = getattr(f, "__name__", "f").replace("<lambda>", "f")
        return (
            " ".join(f.replace("\n", "; ").split())
            if isinstance(f, str)
            else f"{name}({', '.join(self.names)})"
        )

    def _label_of(self, index: tuple[int, ...]) -> str:
        labels, parts = self._labels, index or ("y",)
        if labels.index is not None and len(index) == 1:
            parts = labels.index[index[0]]
        elif labels.dims and index:
            pairs = zip(labels.dims, index, strict=True)
            parts = tuple(
                np.asarray(labels.coords[dim])[k] if dim in labels.coords else k for dim, k in pairs
            )
        return "/".join(map(str, parts)) if isinstance(parts, tuple) else str(parts)

    def _quantities(self) -> list[tuple[str, Any, Any]]:
        """Each parameter and derived quantity, with its values and errors."""
        rows = [(name, self.popt[..., i], self.perr[..., i]) for i, name in enumerate(self.names)]
        return rows + [(name, own, self.derived_errors[name]) for name, own in self.derived.items()]

    def _status_codes(self) -> Floats:
        codes = np.zeros(self.status.shape)
        for code, name in enumerate(_STATUS_NAMES):
            if code and name in self.statuses:
                codes[self.status == name] = code
        return codes.ravel()

    def _for_choice(self) -> dict[str, Any]:
        arrays = {
            "status": self._status_codes(),
            "rss": self.rss,
            "dof": self.dof,
            "log_likelihood": self.log_likelihood,
            "used_points": self._used_points,
            "has_unknown_spread": self._has_unknown_spread,
        }
        totals = {"global": self.global_fit, "global_log_likelihood": self._global_log_likelihood}
        return {key: floats(values).ravel() for key, values in arrays.items()} | totals

    def _population_for_core(self) -> dict[str, Any]:
        own, total = self.population, self.global_fit
        if own is None or total is None:
            return {}
        ends, flags = (
            [] if rows is None else rows.ravel().tolist()
            for rows in (own.intervals, own.interval_at_bound)
        )
        values = {
            "status": list(_STATUS_NAMES).index(own.status.item()),
            "parameters": own.popt.tolist(),
            "standard_errors": own.perr.tolist(),
            "intervals": ends,
            "interval_at_bound": [*map(int, flags)],
            "shrinkage": [total.shrinkage.get(name, np.nan) for name in self.names],
            "subjects": total.subjects,
        }
        return {"population": values}

    def _for_core(self) -> dict[str, Any]:
        n = len(self.names)
        return self._population_for_core() | {
            "parameters": floats(self.popt).reshape(-1, n),
            "covariance": floats(np.where(np.isinf(self.pcov), np.nan, self.pcov)).reshape(
                -1, n * n
            ),
            "standard_errors": floats(self.perr).ravel(),
            "status": self._status_codes(),
            "rss": floats(self.rss).ravel(),
            "dof": floats(self.dof).ravel(),
            "covariance_root": _rows_or_none(self._covariance_root, len(self.status.flat)),
            "robust_variance": _rows_or_none(self._robust_variance, len(self.status.flat)),
            "response_points": _rows_or_none(self._response_points, len(self.status.flat)),
            "response_rss": _rows_or_none(self.response_rss, len(self.status.flat)),
            "global": self.global_fit,
            "draws": _rows_or_none(self.draws, len(self.status.flat)),
        }

    def _flagged(self, flags: Any) -> Any:
        """For each fit, the names of the parameters that are flagged, between spaces."""
        text = np.full(flags.shape[:-1], "", object)
        for i, name in enumerate(self.names):
            text[flags[..., i] & (text != "")] += " "
            text[flags[..., i]] += name
        return text

    def _columns(self) -> list[tuple[str, Any]]:
        """As in the command's --out."""
        columns = [("status", self.status)]
        columns += [(name, self.popt[..., i]) for i, name in enumerate(self.names)]
        columns += [(f"{name}_error", self.perr[..., i]) for i, name in enumerate(self.names)]
        columns += [("rss", self.rss), ("dof", self.dof), ("iterations", self.nit)]
        if self.violation is not None:
            columns.append(("violation", self.violation))
        if (ends := self.intervals) is not None:
            for i, name in enumerate(self.names):
                columns += [(f"{name}_low", ends[..., i, 0]), (f"{name}_high", ends[..., i, 1])]
        columns += self.derived.items()
        columns += [(f"{name}_error", errors) for name, errors in self.derived_errors.items()]
        further = (
            "cost",
            "reduced_chi2",
            "r_squared",
            "aic",
            "bic",
            "log_likelihood",
            "hits",
            "draws_ok",
        )
        columns += [(k, getattr(self, k)) for k in further if getattr(self, k) is not None]
        if self.interval_at_bound is not None:
            columns.append(("interval_at_bound", self._flagged(self.interval_at_bound.any(-1))))
        if self.at_bound is not None:
            columns.append(("at_bound", self._flagged(self.at_bound)))
        for name, ends in self.derived_intervals.items():
            columns += [(f"{name}_low", ends[..., 0]), (f"{name}_high", ends[..., 1])]
        return columns

    def _variables(self, taken: set[Any]) -> dict[str, Any]:
        """The columns, of which a name that is taken gets an underscore."""
        variables: dict[str, Any] = {}
        for name, values in self._columns():
            while name in variables or name in taken:
                name += "_"
            variables[name] = values
        return variables

    def _pandas_index(self) -> Any:
        import pandas

        shape, labels = self.status.shape, self._labels
        index = labels.index
        if labels.dims or len(shape) > 1:
            dims = labels.dims or (None,) * len(shape)
            levels = [
                np.asarray(labels.coords.get(dim, range(size)))
                for dim, size in zip(dims, shape, strict=True)
            ]
            index = pandas.MultiIndex.from_product(levels, names=dims)
            index = index if len(shape) > 1 else index.get_level_values(0)
        return index

    def to_pandas(self) -> Any:
        """The results as a table.

        Returns
        -------
        pandas.DataFrame
            A row for each fit, with the data's labels and the columns of the command's --out.

        Examples
        --------
        >>> superlin.curve_fit("a*x", [1, 2], [[2, 4], [3, 6]]).to_pandas().a.round(3).tolist()
        [2.0, 3.0]
        """
        import pandas

        index = self._pandas_index()
        names, arrays = zip(*self._columns(), strict=True)
        table = pandas.DataFrame(dict(enumerate(map(np.ravel, arrays))), index)
        return table.set_axis(names, axis=1)

    def to_xarray(self) -> Any:
        """The results as labelled arrays.

        Returns
        -------
        xarray.Dataset
            A variable for each column of `to_pandas`, with the data's other coordinates.

        Examples
        --------
        >>> superlin.curve_fit("a*x", [1, 2], np.ones((3, 4, 2))).to_xarray().a_error.shape
        (3, 4)
        """
        import xarray

        dims, coords = self._labels.for_xarray(self.status.ndim)
        variables = self._variables({*dims, *coords})
        return xarray.Dataset({name: (dims, values) for name, values in variables.items()}, coords)

    def to_arviz(self) -> Any:
        """The draws of a fit with `keep_draws=True`, for ArviZ.

        Returns
        -------
        arviz.InferenceData
            Its posterior has each parameter by chain and draw.

        Examples
        --------
        >>> x, y = np.arange(6.0), [0.1, 1.0, 2.1, 2.9, 4.0, 5.1]
        >>> result = superlin.curve_fit("a*x", x, y, intervals="posterior", keep_draws=True)
        >>> result.to_arviz().posterior["a"].dims
        ('chain', 'draw')
        """
        import arviz

        if self.draws is None:
            raise ValueError("no draws were kept: give keep_draws=True")
        chains = _CHAINS if self.failed_refits is None else 1
        rows = np.moveaxis(self.draws, -2, 0)
        rows = rows[: len(rows) // chains * chains].reshape(-1, chains, *rows.shape[1:])
        posterior = {name: rows[..., i].swapaxes(0, 1) for i, name in enumerate(self.names)}
        if int(arviz.__version__.split(".")[0]) < 1:
            return arviz.from_dict(posterior)
        return arviz.from_dict({"posterior": posterior})

    def __repr__(self) -> str:
        what = f"fits of shape {self.rss.shape}" if self.rss.ndim else "1 fit"
        lines = [f"{what} {_outcome(self.statuses, self.device, self.seconds)}"]
        if self.population is not None:
            return "\n".join(
                [f"{lines[0]}; their population has", *repr(self.population).splitlines()[1:]]
            )
        shown = (self.success | (self.rss.ndim == 0)) & isinstance(self.rss, np.ndarray)
        if not shown.any():
            return lines[0]
        for name, *arrays in self._quantities():
            value, error = (float(np.median(array[shown])) for array in arrays)
            lines.append(
                f"  {name} = {_core.rounded(value, error)}" + " (medians)" * bool(shown.ndim)
            )
        return "\n".join(lines)
