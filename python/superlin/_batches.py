"""Handing a batch of fits to the core, which reads float64 and the narrow types as they are."""

from typing import Any

import numpy as np

from . import _core
from ._arguments import floats
from ._data import FitData
from ._devices import borrow, is_on_gpu

_READ_AS_THEY_ARE = tuple(map(np.dtype, ("f8", "f4", "u1", "i1", "u2", "i2")))
# The number of device="cuda", which must see the whole batch.
_CUDA = 2
# Other numbers are converted so many at a time.
_CONVERTED_AT_ONCE = 1 << 19
_PER_POINT, _PER_PARAMETER = ("y", "sigma"), ("points", "lower", "upper")


def _is_readable(array: Any) -> bool:
    return bool(
        array.dtype in _READ_AS_THEY_ARE and array.flags.c_contiguous and array.flags.aligned
    )


def lent_array(array: Any) -> Any:
    if is_on_gpu(array):
        return borrow(array, may_be_narrow=True)
    if isinstance(array, np.ndarray) and array.dtype in _READ_AS_THEY_ARE:
        return array if _is_readable(array) else np.require(array, requirements=["C", "A"])
    return floats(array)


def _rows(array: Any, width: int, data: FitData, rows: slice) -> Any:
    if array.size != data.fits * width:
        return array
    if array.flags.c_contiguous or not data.batch:
        return array.reshape(-1, width)[rows]
    return array[np.unravel_index(np.arange(data.fits)[rows], data.batch)]


def _solve(model: _core.Model, arguments: dict[str, Any]) -> dict[str, Any]:
    lent = {key: lent_array(arguments[key]) for key in _PER_POINT}
    return _core.fit(model, {**arguments, **lent, "x": [*map(lent_array, arguments["x"])]})


def solve(
    model: _core.Model, arguments: dict[str, Any], data: FitData, divisible: bool
) -> dict[str, Any]:
    """Where the batch is `divisible`, data of another type or order is converted part by part."""
    if data.fits == 0:
        kinds: dict[str, Any] = {
            "status": np.uint8,
            "kink": np.uint8,
            "dof": np.int64,
            "iterations": np.uint32,
        }
        kinds |= dict.fromkeys(("parameters", "standard_errors", "covariance", "rss"), np.float64)
        arrays = {key: np.empty(0, kind) for key, kind in kinds.items()}
        return arrays | {"device": "cpu", "device_error": "", "seconds": 0.0, "dropped_points": 0}
    y, step = data.y, max(1, _CONVERTED_AT_ONCE // data.points)
    if (
        data.fits <= step
        or not divisible
        or is_on_gpu(y)
        or _is_readable(y)
        or arguments["device"] == _CUDA
    ):
        return _solve(model, arguments)
    widths = dict.fromkeys(_PER_POINT, data.points) | dict.fromkeys(
        _PER_PARAMETER, len(model.names)
    )
    out: dict[str, Any] = {}
    for first in range(0, data.fits, step):
        rows = slice(first, min(first + step, data.fits))
        part = {key: _rows(arguments[key], width, data, rows) for key, width in widths.items()}
        part["x"] = [_rows(floats(column), data.points, data, rows) for column in arguments["x"]]
        for key, value in _solve(model, arguments | part).items():
            if isinstance(value, np.ndarray):
                width = value.size // (rows.stop - first)
                if key not in out:
                    out[key] = np.empty(data.fits * width, value.dtype)
                    if key == "covariance_root":  # Only some parts have one.
                        out[key].fill(np.nan)
                out[key][first * width : rows.stop * width] = value
            elif key in ("seconds", "dropped_points", "evaluations"):
                out[key] = out.get(key, 0) + value
            elif key == "device_share":
                out[key] = out.get(key, 0) + value * (rows.stop - first) / data.fits
            elif key == "device" and value == "cuda":
                out[key] = value
            else:
                out[key] = out.get(key) or value
    return out
