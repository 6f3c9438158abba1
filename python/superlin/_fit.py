from __future__ import annotations

import inspect
import math
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from . import _core
from ._arguments import (
    Floats,
    Options,
    by_name,
    choice,
    core_options,
    floats,
    warn_if_all_fixed,
    whole,
)
from ._devices import borrow, is_on_gpu
from ._results import FitResult, read_statuses
from ._trace import Traced, call, refuse_mixing
from ._verify import compared_points, first_row, verify

if TYPE_CHECKING:
    from typing_extensions import Unpack

Shape = tuple[int, ...]


def _column(values: Any, y: Any) -> Any:
    """An array on a GPU stays there if it has a row for each fit."""
    return values if is_on_gpu(values) and values.shape == y.shape else floats(values)


def _lent(array: Any) -> Any:
    return borrow(array) if is_on_gpu(array) else array


def _predictors(x: Any, y: Any) -> tuple[list[Any], bool]:
    """The columns, and whether the function takes them as a sequence."""
    if isinstance(x, dict):
        return [_column(column, y) for column in x.values()], True
    if isinstance(x, tuple) and np.ndim(x[0]) > 0:
        return [_column(column, y) for column in x], True
    x = _column(x, y)
    return ([x], False) if x.ndim < 2 or x.shape == y.shape else (list(x), True)


def _batch_shape(columns: list[Floats], y: Floats) -> Shape:
    """The points are y's last axis, or the last few where predictors are grids of that shape."""
    grids = [c.ndim for c in columns if c.ndim < y.ndim and c.shape == y.shape[y.ndim - c.ndim :]]
    batch: Shape = tuple(y.shape[: -max([1, *grids])])
    for column in columns:
        if column.shape != y.shape and column.size != math.prod(y.shape[len(batch) :]):
            raise ValueError(f"x of shape {column.shape} does not match y of shape {y.shape}")
    return batch


def _per_fit(option: str, values: Any, row: Shape, batch: Shape) -> Any:
    """One row for all fits, or one for each."""
    if option == "sigma" and is_on_gpu(values) and values.shape == batch + row:
        return borrow(values)
    array = floats(values)
    try:
        return floats(np.broadcast_to(array, batch + row if array.ndim > len(row) else row))
    except ValueError:
        raise ValueError(
            f"{option} has shape {array.shape}: it must broadcast to {row} or to {batch + row}"
        ) from None


def _trace(
    f: Callable[..., Any], p0: Any, columns: int, several: bool
) -> tuple[_core.Model, list[str]]:
    signature = list(inspect.signature(f).parameters.values())[1:]
    names = [p.name for p in signature if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)]
    count = (
        len(names) if p0 is None or isinstance(p0, dict) else np.atleast_1d(floats(p0)).shape[-1]
    )
    if count == 0:
        raise ValueError("the function's signature does not show its parameters: give p0")

    def record(x: list[_core.Expr], p: list[_core.Expr]) -> _core.Expr:
        values = call(f, Traced(x if several else x[0], per_point=True), *map(Traced, p))
        return values[0] if len(values) == 1 else refuse_mixing()

    model = _core.Model(count, columns, record)
    return model, (names + model.names[len(names) :])[:count]


def _verify(
    f: Callable[..., Any],
    model: _core.Model,
    several: bool,
    shape: Shape,
    arguments: dict[str, Any],
) -> None:
    """On the first fit's points."""
    count = math.prod(shape)
    x = np.stack([floats(column.reshape(-1)[:count]) for column in arguments["x"]])
    compared = [floats(column[compared_points(count)]) for column in x]
    given = x.reshape((-1, *shape) if several else shape)
    verify(
        lambda p: f(given.copy(), *p),
        lambda p: model.predict(compared, p),
        count,
        first_row(arguments["points"], len(model.names), 1.0),
        arguments,
    )


def curve_fit(
    f: str | Callable[..., Any],
    xdata: Any,
    ydata: ArrayLike,
    p0: ArrayLike | dict[str, Any] | None = None,
    sigma: ArrayLike | None = None,
    absolute_sigma: bool = False,
    *,
    bounds: Any = (-np.inf, np.inf),
    loss: str = "linear",
    f_scale: float = 1.0,
    starts: int = 0,
    box: Any = None,
    results_on_device: bool = False,
    **options: Unpack[Options],
) -> FitResult:
    """Fits `f(x, *parameters)`, or a formula in x, to every curve in `ydata`.

    As SciPy's, but `ydata` may have leading batch axes, and `xdata`, `p0`, `sigma` and `bounds`
    may have them too. A fit that fails gets a status and does not raise; NaN points are dropped.
    Several predictors are a tuple or, for a formula, a dictionary by name.

    `loss` is linear, poisson, huber or cauchy. `starts` adds starts to each fit, sampled in `box`
    (which is like `bounds`) or else spread over the data's scales. `minimize` lists the options.

    Arrays on a GPU are read where they lie. `results_on_device` leaves the real arrays of the
    result there too, for `from_dlpack`.
    """
    y: Any = ydata if is_on_gpu(ydata) else floats(ydata)
    if y.ndim == 0:
        raise ValueError("y must be an array of points")
    columns, several = _predictors(xdata, y)
    batch = _batch_shape(columns, y)
    if not isinstance(f, str):
        model, names = _trace(f, p0, len(columns), several)
    elif several and not isinstance(xdata, dict):
        raise ValueError("name a formula's predictors, as in {'u': u, 'v': v}")
    else:
        model = _core.Model(f, list(xdata) if several else ["x"])
        names = model.names
    if isinstance(p0, dict):
        p0 = np.stack(np.broadcast_arrays(*by_name("p0", p0, names, np.nan)), axis=-1)

    row = (len(names),)
    arguments = core_options(options, names)
    for prefix, sides in (("", bounds), ("box_", box)):
        if hasattr(sides, "lb"):
            sides = (sides.lb, sides.ub)
        for key, side in zip(("lower", "upper"), sides or (None, None), strict=True):
            unset = side is None
            arguments[prefix + key] = floats(None) if unset else _per_fit(key, side, row, batch)
    point_shape = tuple(y.shape[len(batch) :])
    arguments.update(
        x=columns,
        y=_lent(y),
        results_on_device=bool(results_on_device),
        sigma=floats(None) if sigma is None else _per_fit("sigma", sigma, point_shape, batch),
        points_per_fit=math.prod(point_shape),
        points=_per_fit("p0", 1.0 if p0 is None else p0, row, batch),
        count=whole("starts", starts),
        loss=choice("loss", loss, ("linear", "poisson", "huber", "cauchy")),
        loss_scale=float(f_scale),
        absolute_sigma=bool(absolute_sigma),
    )
    if not isinstance(f, str) and math.prod(y.shape):
        _verify(f, model, several, point_shape, arguments)
    out = _core.fit(model, {**arguments, "x": [_lent(column) for column in columns]})
    warn_if_all_fixed(arguments, "parameter")

    status, statuses = read_statuses(out)
    if out["dropped_points"]:
        warnings.warn(f"dropped {out['dropped_points']} NaN points", RuntimeWarning, stacklevel=2)
    if not batch and status[0] != "converged":
        warnings.warn(f"the fit ended as {status[0]}", RuntimeWarning, stacklevel=2)
    covariance = out["covariance"].reshape(batch + row + row)
    if not results_on_device:
        covariance[np.isnan(covariance)] = np.inf
    return FitResult(
        popt=out["parameters"].reshape(batch + row),
        pcov=covariance,
        perr=out["standard_errors"].reshape(batch + row),
        status=status.reshape(batch),
        rss=out["rss"].reshape(batch),
        dof=out["dof"].reshape(batch),
        nit=out["iterations"].reshape(batch),
        names=names,
        statuses=statuses,
        device=out["device"],
        seconds=out["seconds"],
        kink=out["kink"].astype(bool).reshape(batch),
    )
