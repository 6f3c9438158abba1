"""Reading curve_fit's arguments."""

import inspect
import os
from collections.abc import Callable
from typing import Any

import numpy as np

from . import _scipy
from ._arguments import NOTHING, Floats, by_name, floats, reals
from ._data import FitData
from ._devices import is_on_gpu
from ._labels import by_parameter
from ._priors import prior_ranges

# An x with more rows than this has one for each curve.
_MOST_PREDICTORS = 64


def signature(f: Any) -> list[str]:
    """The names after the first."""
    return arguments_of(f)[1:]


def arguments_of(f: Any) -> list[str]:
    if inspect.isfunction(f) and not f.__dict__:
        return list(f.__code__.co_varnames[: f.__code__.co_argcount])
    try:
        given = list(inspect.signature(f).parameters.values())
    except ValueError:
        return []
    return [p.name for p in given if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)]


def files_behind(*arrays: Any) -> tuple[str, ...]:
    """Those that NumPy has mapped, or that h5py or nibabel read from."""
    files: list[Any] = []
    for array in arrays:
        if isinstance(array, dict | tuple):
            files += files_behind(*(array.values() if isinstance(array, dict) else array))
        while isinstance(array, np.ndarray) and not isinstance(array, np.memmap):
            array = array.base
        if array is not None and not hasattr(array, "iloc"):
            owner = getattr(array, "file", array)
            files.append(getattr(owner, "filename", None) or getattr(array, "file_like", None))
    return tuple(os.path.abspath(file) for file in files if isinstance(file, str | os.PathLike))


def rows_of(option: str, values: Any, default: float, names: list[str], data: FitData) -> Floats:
    if values is None:
        return NOTHING
    values = by_parameter(option, values, names)
    if isinstance(values, dict):
        columns = map(reals, by_name(option, values, names, default))
        values = np.stack(np.broadcast_arrays(*columns), axis=-1)
    rows: Floats = data.per_fit(option, values, (len(names),))
    return rows


def limits(option: str, sides: Any, names: list[str], data: FitData) -> list[Floats]:
    if sides is None:
        return [NOTHING, NOTHING]
    return [
        rows_of(option, side, open_side, names, data)
        for side, open_side in zip(sides, (-np.inf, np.inf), strict=True)
    ]


def within_priors(
    sides: list[Floats], priors: dict[str, Any], names: list[str], data: FitData
) -> list[Floats]:
    """The bounds, narrowed to the priors' ranges."""
    ranges = prior_ranges(priors)
    if not any(ranges):
        return sides
    lower, upper = (
        floats(tighter(side, ends) if side.size else ends)
        for side, ends, tighter in zip(
            sides, limits("priors", ranges, names, data), (np.maximum, np.minimum), strict=True
        )
    )
    if (outside := np.nonzero(lower > upper)[-1]).size:
        raise ValueError(f"the bounds of {names[outside[0]]} leave nothing of its prior's range")
    return [lower, upper]


def with_fixed(
    sides: list[Floats], fixed: dict[str, Any], names: list[str], data: FitData
) -> list[Floats]:
    """The bounds, made equal at the values that are fixed."""
    values = rows_of("fixed", fixed, np.nan, names, data)
    return [
        floats(np.where(np.isnan(values), side if side.size else open_side, values))
        for side, open_side in zip(sides, (-np.inf, np.inf), strict=True)
    ]


def starts(p0: Any, own: int, names: list[str], data: FitData) -> Floats:
    """A start may leave out the likelihood's parameters, which are then guessed."""
    p0 = by_parameter("p0", p0, names)
    if own < len(names) and not hasattr(p0, "keys") and np.shape(p0)[-1:] == (own,):
        p0 = dict(zip(names, np.moveaxis(floats(p0), -1, 0), strict=False))
    return rows_of("p0", p0, np.nan, names, data)


def whitener(sigma: Any, data: FitData) -> Callable[[Floats], Any] | None:
    """Where sigma is a single fit's covariance matrix."""
    if sigma is None or data.batch or np.shape(sigma) != (data.points,) * 2 or data.points == 1:
        return None
    known = ~np.isnan(floats(data.y).ravel())
    try:
        inverse = np.linalg.inv(np.linalg.cholesky(floats(sigma)[known][:, known]))
    except np.linalg.LinAlgError:
        raise ValueError("sigma, as a covariance matrix, must be positive definite") from None

    def whiten(values: Floats) -> Floats:
        white = np.full(values.shape, np.nan)
        white[known] = inverse @ values[known]
        return white

    return whiten


def without_nan(data: FitData, sigma: Any) -> tuple[FitData, Any]:
    """A single fit's function then never sees those points, as in SciPy."""
    if (
        data.batch
        or data.names is not None
        or not isinstance(data.whole, np.ndarray)
        or data.whole.shape[-1:] != data.y.shape
    ):
        return data, sigma
    known = ~(np.isnan(data.y) | np.isnan(data.whole).reshape(-1, data.points).any(axis=0))
    for axis in range(np.ndim(sigma)):
        sigma = np.compress(known, sigma, axis) if np.shape(sigma)[axis] == known.size else sigma
    return FitData(data.whole[..., known], data.y[known]), sigma


def parameter_names(f: Any, p0: Any) -> list[str]:
    names = signature(f)
    p0 = by_parameter("p0", p0, names)
    if isinstance(p0, dict) and not names:
        names = list(p0)
    elif p0 is not None and not isinstance(p0, dict):
        count = np.atleast_1d(floats(p0)).shape[-1]
        names = (names + [f"p[{k}]" for k in range(len(names), count)])[:count]
    if not names:
        raise ValueError("the function's signature does not show its parameters: give p0")
    return names


def scipys_start(lower: Floats, upper: Floats, n: int) -> Floats:
    sides = (side if side.size else np.full(n, np.inf) for side in (lower, upper))
    return floats(_scipy.default_start(*np.broadcast_arrays(*sides)))


def as_predictors(f: Any, x: Any, y: Any, start: Callable[[], Any]) -> Any:
    """An x of y's shape has a row for each curve, unless the function makes no curve of one row,
    and does of them all."""
    if isinstance(f, str) or is_on_gpu(x) or not isinstance(x, np.ndarray | list):
        return x
    if np.ndim(x) < 2 or len(x) > _MOST_PREDICTORS or np.shape(x) != np.shape(y):
        return x
    rows = floats(x)

    def size_from(part: Floats) -> int:
        try:
            with np.errstate(all="ignore"):
                return int(np.size(f(part.copy(), *start())))
        except Exception:
            return 0

    own = rows.reshape(-1, rows.shape[-1])[0]
    return tuple(rows) if size_from(own) <= 1 < size_from(rows) == rows[0].size else x
