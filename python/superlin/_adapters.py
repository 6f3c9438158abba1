"""Several responses, and constants, as one plain function of its x and parameters.

Each adapter is a partial function, through which the recording reaches the user's own.
"""

import functools
import inspect
from collections.abc import Mapping
from typing import Any

import numpy as np

from . import _core
from ._arguments import Floats, floats, reals
from ._data import FitData, Named
from ._fit_inputs import signature
from ._tracing.models import Recording
from ._tracing.steps import model_of

PARTS = ("(real)", "(imag)")


def responses_of(y: Any) -> dict[str, Any] | None:
    """None for one real response."""
    if isinstance(y, Mapping):
        return dict(y)
    first = y[0] if isinstance(y, list | tuple) and y else y
    kind = getattr(getattr(first, "dtype", None), "kind", "c" if isinstance(first, complex) else "")
    return dict(zip(PARTS, (np.real(y), np.imag(y)), strict=True)) if kind == "c" else None


def end_to_end(values: Any, keys: tuple[str, ...]) -> Any:
    """Of y or sigma. What is not given by response is the same for each."""
    if not isinstance(values, Mapping):
        return values if np.ndim(values) == 0 else np.tile(reals(values), len(keys))
    if set(values) != set(keys):
        raise ValueError(f"there must be an entry for each of the responses {', '.join(keys)}")
    return np.concatenate(np.broadcast_arrays(*(floats(values[key]) for key in keys)), axis=-1)


def repeated(x: Any, count: int) -> Any:
    if isinstance(x, Mapping):
        return {name: np.tile(column, count) for name, column in x.items()}
    return tuple(np.tile(c, count) for c in x) if isinstance(x, tuple) else np.tile(x, count)


def _joined(f: Any, keys: tuple[str, ...], x: Any, *parameters: Any, **options: Any) -> Any:
    points = np.shape(tuple.__getitem__(x, 0) if isinstance(x, Named) else x)[-1] // len(keys)
    found = f(x.first(points) if isinstance(x, Named) else x[..., :points], *parameters, **options)
    parts = (np.real(found), np.imag(found)) if keys == PARTS else (found[key] for key in keys)
    # Each part is tiled, so that all read the same columns of x and share their recorded work.
    first, *others = (np.tile(part + np.zeros(points), len(keys)) for part in parts)
    for k, part in enumerate(others, 1):
        first = np.where(np.arange(len(keys) * points) // points == k, part, first)
    return first


def joined(f: Any, keys: tuple[str, ...]) -> Any:
    """Of x repeated for each response, it gives the responses end to end."""
    return functools.partial(_joined, f, keys)


def as_responses(recording: Recording, keys: tuple[str, ...]) -> _core.Model:
    """The joined function, as the model of each response, so that each can have its own spread."""
    return model_of(
        len(recording.model.names), recording.names, recording.steps, tuple(map(str, keys))
    )


def apart(y: Any, count: int) -> list[Floats]:
    """For each response, the joined y with NaN in place of the others."""
    owner = np.arange(y.shape[-1]) // (y.shape[-1] // count)
    return [floats(np.where(owner == k, y, np.nan)) for k in range(count)]


def constant_columns(constants: dict[str, Any], data: FitData) -> dict[str, Any]:
    """Each with a value for every point."""
    columns = {}
    for name, given in constants.items():
        values = data.per_fit(f"constants[{name!r}]", given, ())
        spread = values.reshape(values.shape + (1,) * len(data.point_shape))
        columns[name] = np.broadcast_to(spread, values.shape + data.point_shape)
    return columns


def _call(f: Any, order: dict[str, bool], x: Any, parameters: Any, given: dict[str, Any]) -> Any:
    """With each constant in its place among the function's arguments."""
    rest = iter(parameters)
    values = [given[name] if name in given else next(rest) for name in order if order[name]]
    keywords = {name: given[name] for name in given if not order.get(name, True)}
    return f(x, *values, *rest, **keywords)


def _with_constants(f: Any, layout: Any, x: Named, *parameters: Any) -> Any:
    data, order, constants = layout
    count = len(data.columns)
    given = {name: x[count + k].ravel()[0] for k, name in enumerate(constants) if name in order}
    own = data.argument([x[k] for k in range(count)], lambda whole: whole)
    return _call(f, order, own, parameters, given)


def _constants_last(f: Any, order: Any, constants: list[str], x: Any, *values: Any) -> Any:
    own = len(values) - len(constants)
    return _call(f, order, x, values[:own], dict(zip(constants, values[own:], strict=True)))


def constants_last(f: Any, constants: list[str]) -> Any:
    """It takes the constants as further parameters."""
    return functools.partial(_constants_last, f, order_of(f, constants), constants)


def order_of(f: Any, constants: Any) -> dict[str, bool]:
    """The function's arguments that are given, each with whether it goes by position."""
    if isinstance(f, str):
        return {}
    order = dict.fromkeys(signature(f), True)
    keywords = inspect.signature(f).parameters.keys() & {*constants} - order.keys()
    return order | dict.fromkeys(keywords, False)


def with_constants(
    f: Any, order: dict[str, bool], data: FitData, columns: dict[str, Any]
) -> tuple[Any, FitData]:
    """The constants become further predictors. `order` is that of the user's own function."""
    if isinstance(f, str):
        names = ["x"] * len(data.columns) if data.names is None else data.names
        return f, FitData(dict(zip(names, data.columns, strict=True)) | columns, data.y)
    x = {f"({k})": column for k, column in enumerate(data.columns)} | columns
    return functools.partial(_with_constants, f, (data, order, list(columns))), FitData(x, data.y)
