"""SciPy's least_squares, as a fit of residuals to zeros."""

import functools
import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ._arguments import Floats, floats
from ._called import Differences
from ._data import FitData, Shape
from ._fit import curve_fit
from ._results import MESSAGES, ByName, FitResult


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
    _residuals: Callable[[int, Floats], Floats]
    _slopes: Callable[[int, Floats], Floats]

    def _each(self, function: Callable[[int, Floats], Floats]) -> Floats:
        rows = [function(k, x) for k, x in enumerate(self.x.reshape(-1, self.x.shape[-1]))]
        return floats(rows).reshape(self.x.shape[:-1] + rows[0].shape)

    @functools.cached_property
    def fun(self) -> Floats:
        return self._each(self._residuals)

    @functools.cached_property
    def jac(self) -> Floats:
        """Of the residuals themselves, under any loss."""
        return self._each(self._slopes)

    @property
    def grad(self) -> Floats:
        return floats(np.einsum("...ij,...i->...j", self.jac, self.fun))

    @property
    def optimality(self) -> Any:
        return np.abs(self.grad * (self.active_mask == 0)).max(axis=-1)


def least_squares(
    fun: Callable[..., Any],
    x0: Any,
    jac: Any = None,
    bounds: Any = (-np.inf, np.inf),
    method: str | None = None,
    *,
    args: tuple[Any, ...] = (),
    kwargs: dict[str, Any] | None = None,
    constants: Any = None,
    **options: Any,
) -> LeastSquaresResult:
    """Minimises half the sum of the squares of `fun(x)`, as SciPy's does.

    `constants` has a row for each problem of a batch, which is passed as `fun(x, row)`. `x0` may
    have a row for each too. The other options are those of `curve_fit`.
    """
    x0 = np.atleast_1d(floats(x0))
    rows = np.zeros(1) if constants is None else floats(constants)
    batch, n = np.broadcast_shapes(x0.shape[:-1], rows.shape[:-1]), x0.shape[-1]
    given = args, kwargs or {}, constants is not None
    call = functools.partial(_call, fun, given)
    count = np.size(call(rows.reshape(-1, rows.shape[-1])[0].copy(), x0.reshape(-1, n)[0].copy()))
    problems, zeros = _Problems(rows, batch, max(count, n)), max(n - count, 0)

    def residuals(k: int, x: Floats) -> Floats:
        return floats(call(problems.real_x(k), x.copy())).ravel()

    def slopes(k: int, x: Floats) -> Floats:
        if callable(jac):
            return floats(_call(jac, given, problems.real_x(k), x)).reshape(count, n)
        ends = (np.broadcast_to(side, (*batch, n)).reshape(-1, n)[k] for side in sides)
        differences = Differences(x.tolist(), *ends)
        return floats(differences.slopes(functools.partial(residuals, k), x, residuals(k, x)).T)

    sides = [floats(side) for side in ((bounds.lb, bounds.ub) if hasattr(bounds, "lb") else bounds)]
    is_robust = options.get("loss", "linear") != "linear"
    with warnings.catch_warnings():
        # A minimum that is not unique is a solution here.
        warnings.filterwarnings("ignore", "the fit ended as singular")
        function = functools.partial(_padded, call, zeros)
        fit = curve_fit(
            function,
            problems,
            None,
            x0,
            bounds=sides,
            method=method,
            statistics=is_robust,
            **options,
        )
    success = (fit.status == "converged") | (fit.status == "singular")
    return LeastSquaresResult(
        fit.popt,
        (fit.cost if is_robust else fit.rss)[()] / 2,
        success if math.prod(batch) > 1 else bool(success.all()),
        np.where(success, 1, 0)[()],
        "; ".join(MESSAGES[status] for status in fit.statuses),
        fit.nit[()] + 1,
        fit.nit[()] + 1,
        (fit.popt >= sides[1]).astype(int) - (fit.popt <= sides[0]),
        fit,
        residuals,
        slopes,
    )
