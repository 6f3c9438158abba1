"""The one step that takes the labels off all of curve_fit's inputs, having lined them up by those.

After it, every array has the batch's axes and then the points', in the order of y.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ._arguments import as_sides, has_names
from ._axes import Axes, is_default, is_labelled, is_reordering, labels_of, values_of
from ._data import FitData, point_axes
from ._labels import Along, ByLabel, Labels, each_value, is_a

_INPUTS = "ydata xdata sigma sigma_x p0 bounds box fixed constants mask curves splines".split()


def _has_labels(value: Any) -> bool:
    if value is None or type(value) is np.ndarray:
        return False
    if type(value) in (list, tuple):
        return any(map(_has_labels, value[:1] if type(value) is list else value))
    if hasattr(value, "iloc") or hasattr(value, "isel"):
        return True
    return isinstance(value, Mapping) and any(map(_has_labels, value.values()))


def _predictors(x: Any) -> list[Any]:
    is_several = isinstance(x, tuple) or (isinstance(x, list) and _has_labels(x))
    return [*x.values()] if isinstance(x, Mapping) else [*x] if is_several else [x]


def _leading_response(responses: Mapping[Any, Any], x: Any) -> Any:
    """The one in whose order the others are put, and in which an x with no labels is."""
    labelled = [y for y in responses.values() if is_labelled(y)]
    if not labelled:
        return next(iter(responses.values()))
    rows = [labels_of(y)[1][-1] for y in labelled]
    if _has_labels(x) or isinstance(x, str) or any(index is None for index in rows):
        return labelled[0]
    if not any(is_reordering(index, rows[0]) for index in rows):
        return labelled[0]
    for y, index in zip(labelled, rows, strict=True):
        if is_default(index) or np.array_equal(index, x):
            return y
    raise ValueError(
        "the responses have their labels in different orders, and xdata has none to say which is "
        "its own: give it labels, or put the responses in one order"
    )


def _axes_of_array(x: Any, y: Any) -> tuple[Any, Axes]:
    """For y of xarray, the points lie along the dimensions of x."""
    if isinstance(x, str) or (isinstance(x, tuple | list) and x and isinstance(x[0], str)):
        x = Along((name, y[name]) for name in ([x] if isinstance(x, str) else x))
    if is_a(x, "xarray", "DataArray") and x.ndim > 1 and {*x.dims} - {*y.dims} == {x.dims[0]}:
        x = tuple(x)
    used = [{*c.dims} for c in _predictors(x) if is_a(c, "xarray", "DataArray")]
    used = [dims for dims in used if dims and dims <= {*y.dims}]
    if not used:
        return x, Axes(y, range(y.ndim), y.ndim - point_axes(_shapes(x), y.shape))
    along = set().union(*used)
    if len(along) == y.ndim > 1 and not isinstance(x, Along):  # Each fit has its own x.
        along = set().union(*(dims for dims in used if len(dims) < y.ndim))
        along = along if 0 < len(along) < y.ndim else {y.dims[-1]}
    order = sorted(range(y.ndim), key=lambda k: y.dims[k] in along)
    return x, Axes(y, order, y.ndim - len(along))


def _axes_of_frame(x: Any, y: Any) -> Axes:
    """A row is a fit, unless x says that the points run down the columns."""
    first = next(iter(x.values())) if isinstance(x, dict) else x
    by_label = x is y.index or (
        is_a(first, "pandas", "Series")
        and first.index.equals(y.index)
        and not first.index.equals(y.columns)
    )
    shape = np.shape(first)
    is_turned = by_label or (shape and y.shape[1] != shape[-1] and y.shape[0] == shape[0])
    return Axes(y, (1, 0) if is_turned else (0, 1), 1)


def _shapes(x: Any) -> list[tuple[int, ...]]:
    return [column.shape for column in _predictors(x) if hasattr(column, "shape")]


def _predictor(what: str, x: Any, axes: Axes) -> Any:
    """With the shape of the points or of y. Any other x is just passed on."""
    if not is_labelled(x):
        return x
    points = axes.shape[axes.fits :]
    if axes.has_dims and is_a(x, "xarray", "DataArray"):
        if not {*x.dims} <= {*axes.names}:
            return x.data
        values = axes.align(what, x, True)
        return np.broadcast_to(values, axes.shape if values.ndim > len(points) else points)
    is_labels = x.ndim == 1 and axes.indexes[-1] is not None and np.array_equal(x, axes.indexes[-1])
    if is_labels or (x.shape != points and sorted(x.shape) != sorted(axes.shape)):
        return values_of(x)
    return axes.align(what, x, True, is_scipys=True)


def _all_predictors(x: Any, axes: Axes) -> Any:
    if is_a(x, "pandas", "DataFrame") and x.shape != axes.shape and (len(x),) == axes.shape[-1:]:
        x = dict(x.items())
    if isinstance(x, Mapping):
        kind = Along if isinstance(x, Along) else dict
        return kind({name: _predictor(f"xdata[{name!r}]", x[name], axes) for name in x})
    if isinstance(x, tuple | list) and _has_labels(x):
        return type(x)(_predictor("xdata", column, axes) for column in x)
    return _predictor("xdata", x, axes)


def _of_points(what: str, value: Any, axes: Axes) -> Any:
    """A response or its errors, or a dictionary of them."""
    if isinstance(value, Mapping):
        return {name: _of_points(f"{what}[{name!r}]", value[name], axes) for name in value}
    if is_labelled(value):
        return axes.align(what, value, True, is_scipys=what.startswith("sigma"))
    as_given = tuple(axes.shape[k] for k in np.argsort(axes.order))
    if axes.order == sorted(axes.order) or np.shape(value) != as_given:
        return value
    if axes.has_dims and as_given == axes.shape:
        raise ValueError(
            f"{what} could have the axes of ydata, or the batch's and then the points': give it as "
            "a DataArray"
        )
    return np.transpose(value, axes.order)


def _by_name(what: str, value: Any, axes: Axes) -> Any:
    """Of a table, each column; of a Series, each number."""
    if not hasattr(value, "items"):
        return value
    return {name: axes.align(f"{what}[{name!r}]", item, False) for name, item in value.items()}


def _rows(what: str, value: Any, axes: Axes) -> Any:
    """Starts or one side of bounds: a row of parameters, for all fits or for each."""
    if is_a(value, "pandas", "DataFrame") and axes.has_dims and value.index.nlevels > 1:
        value = value.to_xarray()
    if is_a(value, "xarray", "DataArray"):
        own = [dim for dim in value.dims if dim not in axes.names] or [None]
        if own[-1] is None:
            return axes.align(what, value, False)[..., None]
        labels = value.indexes.get(own[-1], range(value.sizes[own[-1]]))
        columns = {label: value.isel({own[-1]: k}, drop=True) for k, label in enumerate(labels)}
        return ByLabel(_by_name(what, columns, axes))
    is_table = is_labelled(value) or is_a(value, "xarray", "Dataset")
    return ByLabel(_by_name(what, value, axes)) if is_table else _by_name(what, value, axes)


def _measured_curve(given: Any) -> Any:
    """Its places are put in the order of its values."""
    if not isinstance(given, tuple) or not all(map(is_labelled, given)):
        return given
    return Axes(given[1], [0], 0).align("a curve's places", given[0], True, is_scipys=True), given[
        1
    ]


def _line_up_curves(call: dict[str, Any]) -> None:
    """Of a list, each with its own x and errors. An x that all share orders them instead."""
    curves, x = call["ydata"], call["xdata"]
    first: Any = None if isinstance(x, list) else next(filter(is_labelled, _predictors(x)), None)
    first = first.iloc[:, 0] if is_a(first, "pandas", "DataFrame") else first
    is_led_by_x = first is not None and all(np.shape(y) == first.shape for y in curves)
    leader = first if is_led_by_x else None
    if leader is None and not _has_labels(x) and len({len(y) for y in curves}) == 1:
        leader = _leading_response(dict(enumerate(curves)), x) if np.ndim(x) == 1 else None
    each = [Axes(y if leader is None else leader, [0], 0) for y in curves]
    for option in ("xdata", "ydata", "sigma", "sigma_x"):
        if isinstance(call[option], list) and len(call[option]) == len(curves):
            call[option] = [
                axes.align(option, item, True, is_scipys=option != "ydata" or is_led_by_x)
                for axes, item in zip(each, call[option], strict=True)
            ]


def _flatten(call: dict[str, Any], shape: tuple[int, ...]) -> None:
    """A single fit's points go in a row."""

    def flat(value: Any) -> Any:
        if isinstance(value, dict):
            return each_value(value, flat)
        if isinstance(value, tuple):
            return tuple(map(flat, value))
        return np.broadcast_to(value, shape).ravel() if np.ndim(value) else value

    call.update({option: flat(call[option]) for option in ("xdata", "ydata", "sigma", "sigma_x")})


def in_one_order(starts: Any, constants: Any, by_name: bool) -> tuple[Any, Any]:
    """Of minimize and least_squares, where each has a row for each problem. The first column that
    has labels orders the others. With `by_name`, a table of constants becomes a dictionary."""
    if not _has_labels(starts) and not _has_labels(constants):
        return starts, constants
    if by_name and is_a(constants, "pandas", "Series", "DataFrame") and has_names(constants):
        constants = dict(constants.items())
    tables = [v for v in (starts, constants) if isinstance(v, dict) or np.ndim(v) == 2]
    columns = [c for table in tables if hasattr(table, "items") for _, c in table.items()]
    if not (labelled := [c for c in columns if is_labelled(c) and c.ndim == 1]):
        return starts, constants
    axes = Axes(labelled[0], [0], 1)

    def ordered(what: str, table: Any) -> Any:
        if isinstance(table, dict):
            return _by_name(what, table, axes)
        if is_a(table, "pandas", "DataFrame"):
            return type(table)(_by_name(what, table, axes))
        return (
            axes.align(what, table, False) if what == "constants" and np.ndim(table) == 1 else table
        )

    return ordered("starts", starts), ordered("constants", constants)


def line_up(call: dict[str, Any]) -> Labels:
    """Changes the arguments in place, and returns the labels of the fits."""
    for option in ("bounds", "box"):
        call[option] = as_sides(option, call[option])
    if not any(_has_labels(call[option]) for option in _INPUTS):
        return Labels()
    x, y = call["xdata"], call["ydata"]
    y = _leading_response(y, x) if isinstance(y, Mapping) else y
    is_list = isinstance(y, list | tuple) and np.ndim(y[0] if y else 0) == 1
    if is_list:
        _line_up_curves(call)
        axes = Axes(np.broadcast_to(0, (len(y), len(y[0]))), (0, 1), 1)
        x = call["xdata"]
    elif is_a(y, "xarray", "DataArray"):
        x, axes = _axes_of_array(x, y)
    elif is_a(y, "pandas", "DataFrame"):
        axes = _axes_of_frame(x, y)
    else:
        y = x.y if isinstance(x, FitData) else y
        shape = np.shape(y)
        axes = Axes(y, range(len(shape)), len(shape) - point_axes(_shapes(x), shape))
    call["xdata"] = _all_predictors(x, axes)
    for option in ("ydata", "sigma", "sigma_x"):
        call[option] = _of_points(option, call[option], axes)
    for option in ("curves", "splines"):
        call[option] = call[option] and each_value(call[option], _measured_curve)
    call["p0"] = _rows("p0", call["p0"], axes)
    for option in ("bounds", "box"):
        call[option] = call[option] and tuple(_rows(option, side, axes) for side in call[option])
    for option in ("fixed", "constants"):
        call[option] = _by_name(option, call[option], axes)
    if is_labelled(call["mask"]):
        mask = axes.align("mask", call["mask"], False)
        call["mask"] = np.broadcast_to(mask, axes.shape[: axes.fits])
    if not axes.has_dims:
        return Labels(axes.indexes[0] if axes.fits else None)
    if not axes.fits and len(axes.shape) > 1:
        _flatten(call, axes.shape)
    dims = tuple(axes.names[: axes.fits])
    return Labels(None, dims, {k: c for k, c in y.coords.items() if {*c.dims} <= {*dims}})
