"""SciPy's least_squares, as a fit of residuals to zeros."""

import functools
import inspect
import keyword
import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ._arguments import Floats, as_sides, by_name, floats, has_names
from ._callback import Observer
from ._called import Differences
from ._data import FitData, Shape
from ._fit import curve_fit
from ._line_up import in_one_order
from ._results import MESSAGES, ByName, FitResult
from ._tracing.errors import TraceWarning

# Each loss and its derivative, of a squared residual in units of f_scale.
_LOSSES: dict[str, Callable[[Floats], Any]] = {
    "huber": lambda z: (np.where(z > 1, 2 * np.sqrt(z) - 1, z), 1 / np.sqrt(np.maximum(z, 1))),
    "soft_l1": lambda z: (2 * np.sqrt(1 + z) - 2, 1 / np.sqrt(1 + z)),
    "cauchy": lambda z: (np.log1p(z), 1 / (1 + z)),
    "arctan": lambda z: (np.arctan(z), 1 / (1 + z * z)),
}
# Below this, a loss's rise from 0 loses its digits, and the mean of its slopes stands for it.
_SMALL_SQUARE = 1e-6
# SciPy's status for a run that its callback stopped.
_STOPPED = -2


class _Problems(FitData):
    """Its x is each problem's row of constants, whatever the number of residuals."""

    def __init__(self, constants: Floats, batch: Shape, residuals: int) -> None:
        super().__init__(None, np.zeros((*batch, residuals), np.uint8))
        self.row = constants.shape[-1:]
        self.columns = [np.broadcast_to(constants, batch + self.row)]
        self.several, self.is_own = False, [bool(batch)]

    def shape_of(self, column: int) -> Shape:
        return self.row

    def columns_with_nan(self) -> list[Floats]:
        return []

    def real_x(self, fit: int, wrap: Callable[[Any], Any] = lambda x: x) -> Any:
        return wrap(self.columns[0][np.unravel_index(fit, self.batch)].copy())


def _call(fun: Any, given: tuple[Any, Any, bool], constants: Any, x: Any) -> Any:
    args, kwargs, has_constants = given
    return fun(x, *[constants][:has_constants], *args, **kwargs)


def _padded(call: Any, zeros: int, constants: Any, *x: Any) -> Any:
    """A fit needs as many points as parameters."""
    found = call(constants, np.stack(x))
    found = np.stack(found) if isinstance(found, list | tuple) else found
    return np.concatenate([np.ravel(found), np.zeros(zeros)]) if zeros else np.ravel(found)


def _under_loss(residuals: Any, loss: Any, scale: float, constants: Any, *x: Any) -> Any:
    """Residuals whose squares are the user's loss, less its value at 0."""
    plain = residuals(constants, *x)
    z = (plain / scale) ** 2
    at_z, at_zero = loss(z), loss(np.zeros(np.size(z)))
    chord = (at_z[0] - at_zero[0]) / np.maximum(z, _SMALL_SQUARE)
    return plain * np.sqrt(np.where(z > _SMALL_SQUARE, chord, (at_z[1] + at_zero[1]) / 2))


def _dense(matrix: Any) -> Floats:
    """From an array, a sparse matrix or a LinearOperator."""
    if hasattr(matrix, "matvec"):
        return floats(matrix @ np.eye(matrix.shape[1]))
    return floats(matrix.toarray() if hasattr(matrix, "toarray") else matrix)


class _Residuals:
    """The user's functions, for each problem of the batch. `function` is what is fitted."""

    def __init__(
        self, functions: tuple[Any, Any, Any], scale: float, given: Any, x0: Floats, rows: Floats
    ) -> None:
        fun, self.jac, loss = functions
        self.given, self.scale, self.n = given, scale, x0.shape[-1]
        self.loss = loss if callable(loss) else _LOSSES.get(loss, lambda z: (z, np.ones_like(z)))
        self.call = functools.partial(_call, fun, given)
        first = rows.reshape(-1, rows.shape[-1])[0].copy(), x0.reshape(-1, self.n)[0].copy()
        self.count = np.size(self.call(*first))
        self.batch = np.broadcast_shapes(x0.shape[:-1], rows.shape[:-1])
        self.problems = _Problems(rows, self.batch, max(self.count, self.n))
        self.function: Any = functools.partial(_padded, self.call, max(self.n - self.count, 0))
        if callable(loss):
            self.function = functools.partial(_under_loss, self.function, loss, scale)
        self.sides = [np.full(self.n, -np.inf), np.full(self.n, np.inf)]

    def values(self, k: int, x: Floats) -> Floats:
        return floats(self.call(self.problems.real_x(k), x.copy())).ravel()

    def own_slopes(self, constants: Floats, *x: float) -> Floats:
        """The user's Jacobian, with rows of zeros for the padding."""
        found = _dense(_call(self.jac, self.given, constants, np.array(x)))
        if found.size != self.count * self.n:
            raise ValueError(f"jac returned shape {found.shape}, not {(self.count, self.n)}")
        return np.pad(found.reshape(-1, self.n), [(0, max(self.n - self.count, 0)), (0, 0)])

    def differences(self, k: int, f: Callable[[Floats], Floats], x: Floats) -> Floats:
        ends = (
            np.broadcast_to(s, (*self.batch, self.n)).reshape(-1, self.n)[k] for s in self.sides
        )
        return floats(Differences(x.tolist(), *ends).slopes(f, x, f(x)).T)

    def slopes(self, k: int, x: Floats) -> Floats:
        if callable(self.jac):
            return self.own_slopes(self.problems.real_x(k), *x)[: self.count]
        return self.differences(k, functools.partial(self.values, k), x)

    def cost(self, k: int, x: Floats) -> Floats:
        return floats(
            np.sum(self.loss((self.values(k, x) / self.scale) ** 2)[0]) * self.scale**2 / 2
        )

    def gradient(self, k: int, x: Floats) -> Floats:
        values = self.values(k, x)
        return floats((self.loss((values / self.scale) ** 2)[1] * values) @ self.slopes(k, x))

    def each(self, function: Callable[[int, Floats], Floats], x: Floats) -> Floats:
        rows = [function(k, row) for k, row in enumerate(x.reshape(-1, self.n))]
        return floats(rows).reshape(x.shape[:-1] + rows[0].shape)


class _Watcher:
    """Shows a callback each point that lowers the cost. The core asks for a Jacobian at each point
    that it tries, and only of a function that it calls."""

    def __init__(self, residuals: _Residuals, callback: Any, jac: Any) -> None:
        if residuals.batch:
            raise ValueError("a callback follows one problem, and this is a batch")
        self.residuals, self.jac, self.observer = residuals, jac, Observer(callback, residuals.n)
        self.lowest, self.steps = math.inf, 0

    def values(self, constants: Any, *x: Any) -> Floats:
        return floats(self.residuals.function(constants, *np.array(x, float)))

    def slopes(self, constants: Any, *x: float) -> Floats:
        residuals, point = self.residuals, np.array(x)
        if (cost := float(residuals.cost(0, point))) < self.lowest:
            self.lowest, self.steps = cost, self.steps + 1
            step = Step(point, cost, residuals.values(0, point), self.steps - 1, self.steps)
            self.observer.show(step)
        if self.jac:
            return floats(self.jac(constants, *x))
        return residuals.differences(0, lambda at: self.values(constants, *at), point)


@dataclass
class Step(ByName):
    """What a callback's `intermediate_result` has."""

    x: Floats
    cost: float
    fun: Floats
    nit: int
    nfev: int


@dataclass
class LeastSquaresResult(ByName):
    """As SciPy's, with the batch's shape before each array's own. `fit` has the errors too."""

    x: Floats
    cost: Any
    success: Any
    status: Any
    message: str
    nfev: Any
    njev: Any
    active_mask: Any
    fit: FitResult
    _residuals: _Residuals

    @functools.cached_property
    def fun(self) -> Floats:
        return self._residuals.each(self._residuals.values, self.x)

    @functools.cached_property
    def jac(self) -> Floats:
        """Of the residuals themselves, under any loss."""
        return self._residuals.each(self._residuals.slopes, self.x)

    @functools.cached_property
    def grad(self) -> Floats:
        """Of the cost."""
        return self._residuals.each(self._residuals.gradient, self.x)

    @property
    def optimality(self) -> Any:
        return np.abs(self.grad * (self.active_mask == 0)).max(axis=-1)

    def plot(self, index: Any = None) -> Any:
        """Draws one problem's residuals, or an overview of the batch. It needs matplotlib.

        Parameters
        ----------
        index : int or tuple, optional
            The position of one problem in the batch.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> figure = superlin.least_squares(lambda x: x[0] - np.array([1, 2, 4]), [0]).plot()
        """
        from ._plots.minima import plot_residuals

        if index is None and self.fit.status.size > 1:
            return self.fit.plot()
        return plot_residuals(self.fit, self.fun, index)


def _side(values: Any, open_side: float, names: list[str]) -> Floats:
    if not has_names(values) or not (isinstance(values, dict) or {*values.keys()} & {*names}):
        return floats(values)
    columns = by_name("bounds", dict(values.items()), names, open_side)
    return floats(np.stack(np.broadcast_arrays(*columns), axis=-1))


def _with_names(function: Any, names: list[str]) -> Any:
    """curve_fit reads the parameters' names from a signature."""
    named: Any = functools.partial(function)
    if all(name.isidentifier() and not keyword.iskeyword(name) for name in names):
        kind = inspect.Parameter.POSITIONAL_ONLY
        arguments = [inspect.Parameter(name, kind) for name in ["_constants_", *names]]
        named.__signature__ = inspect.Signature(arguments)
    return named


def least_squares(
    fun: Callable[..., Any],
    x0: Any,
    jac: Any = None,
    bounds: Any = (-np.inf, np.inf),
    method: str | None = None,
    ftol: Any = None,
    xtol: Any = None,
    gtol: Any = None,
    x_scale: Any = None,
    loss: str | Callable[..., Any] = "linear",
    f_scale: float = 1.0,
    diff_step: Any = None,
    tr_solver: Any = None,
    tr_options: Any = None,
    jac_sparsity: Any = None,
    max_nfev: int | None = None,
    verbose: int = 0,
    args: tuple[Any, ...] = (),
    kwargs: dict[str, Any] | None = None,
    callback: Callable[..., Any] | None = None,
    workers: Any = None,
    *,
    constants: Any = None,
    **options: Any,
) -> LeastSquaresResult:
    """Minimises half the sum of the squares of `fun(x)`, with all the arguments of SciPy's.

    Parameters
    ----------
    fun : callable
        `fun(x, *args, **kwargs)` returns the residuals.
    x0 : array_like or dict
        The start, or a row for each problem of a batch. By name, as a dictionary or a Series, it
        gives `fun` the values in that order, and `bounds` and `fixed` may use the names.
    jac : callable, optional
        The residuals' Jacobian. It serves only where `fun` cannot be recorded.
    bounds : tuple, dict or Bounds
        `(lower, upper)`, or pairs by name.
    method : str, optional
        One of superlin's. SciPy's methods are accepted and ignored.
    ftol, xtol, gtol, x_scale, diff_step, tr_solver, tr_options, jac_sparsity, verbose, workers
        They tune SciPy's own methods, and are ignored.
    loss : str or callable
        As in SciPy. A function is folded into the residuals, and the errors in the result's `fit`
        are those of the folded ones.
    f_scale : float
        The residual at which a robust loss begins to discount a point.
    max_nfev : int, optional
        Limits the iterations.
    args : tuple
        Further arguments of `fun` and `jac`.
    kwargs : dict, optional
        Their further keywords.
    callback : callable, optional
        Sees each point that lowers the cost. `fun` is then always called as Python.
    constants : array_like, optional
        A row for each problem of a batch, which is passed as `fun(x, row)`.
    **options
        Those of `curve_fit`.

    Returns
    -------
    LeastSquaresResult
        With SciPy's fields, and with the errors in `fit`.

    Examples
    --------
    >>> result = superlin.least_squares(lambda x: [10 * (x[1] - x[0] ** 2), 1 - x[0]], [2, 2])
    >>> result.x.round(3).tolist()
    [1.0, 1.0]
    """
    x0, constants = in_one_order(x0, constants, by_name=False)
    names = [*x0.keys()] if has_names(x0) else []
    x0 = np.atleast_1d(_side(x0, np.nan, names))
    names = names or [f"p[{k}]" for k in range(x0.shape[-1])]
    rows = np.zeros(1) if constants is None else floats(constants)
    given = args, kwargs or {}, constants is not None
    residuals = _Residuals((fun, jac, loss), float(f_scale), given, x0, rows)
    lower, upper = as_sides("bounds", bounds) or residuals.sides
    sides = residuals.sides = [_side(lower, -np.inf, names), _side(upper, np.inf, names)]
    own_slopes = residuals.own_slopes if callable(jac) and not callable(loss) else None
    watcher = None if callback is None else _Watcher(residuals, callback, own_slopes)
    is_robust = not callable(loss) and loss != "linear"
    options = {"max_nfev": max_nfev, "method": method} | options
    options |= {"loss": loss, "f_scale": f_scale, "statistics": True} if is_robust else {}

    def solve(function: Any, start: Floats, slopes: Any, **changed: Any) -> Any:
        with warnings.catch_warnings():
            # A minimum that is not unique is a solution here.
            warnings.filterwarnings("ignore", "the fit ended as" + " singular" * (not changed))
            if watcher:
                warnings.simplefilter("ignore", TraceWarning)
            function, further = _with_names(function, names), options | changed
            return curve_fit(
                function, residuals.problems, None, start, bounds=sides, jac=slopes, **further
            )

    try:
        function, slopes = (
            (watcher.values, watcher.slopes) if watcher else (residuals.function, own_slopes)
        )
        fit = solve(function, x0, slopes)
    except StopIteration:
        if watcher is None or not watcher.observer.has_stopped:
            raise
        # A run of no iterations measures the point at which the callback stopped.
        fit = solve(watcher.values, watcher.observer.last.x, own_slopes, max_iterations=0)
    is_stopped = watcher is not None and watcher.observer.has_stopped
    success = ((fit.status == "converged") | (fit.status == "singular")) & (not is_stopped)
    cost = (fit.cost if is_robust else fit.rss) / 2
    return LeastSquaresResult(
        fit.popt,
        (residuals.each(residuals.cost, fit.popt) if callable(loss) else cost)[()],
        success if math.prod(residuals.batch) > 1 else bool(success.all()),
        np.where(success, 1, _STOPPED if is_stopped else 0)[()],
        "; ".join(MESSAGES[status] for status in (["cancelled"] if is_stopped else fit.statuses)),
        fit.nit[()] + 1,
        fit.nit[()] + 1,
        (fit.popt >= sides[1]).astype(int) - (fit.popt <= sides[0]),
        fit,
        residuals,
    )
