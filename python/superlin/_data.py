"""The shapes of a batch of fits: which axes are points, and what x the function is given."""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from ._arguments import Floats, floats, reals
from ._devices import is_on_gpu

Shape = tuple[int, ...]

# In place of x, it says that y has events, and the function is their log density.
EVENTS = ...


class Named(tuple[Any, ...]):
    """Predictors by position, as x[0], and by name, as x["t"] or x.t."""

    names: list[Any]
    # Columns that hold no numbers, and the places of those that have been read.
    others: dict[Any, Any]
    read: set[int]

    def __iter__(self) -> Iterator[Any]:
        return (self[k] for k in range(len(self)))

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, tuple):
            return self[key[0]][key[1:]]
        if isinstance(key, slice):
            return tuple(self[k] for k in range(len(self))[key])
        if isinstance(key, int | np.integer):
            self.read.add(range(len(self))[key])
            return tuple.__getitem__(self, key)
        if isinstance(key, list):
            return np.stack([self[name] for name in key], axis=-1)
        return self[self.names.index(key)] if key in self.names else self.others[key]

    def first(self, count: int) -> "Named":
        """With so many points."""
        part = Named(column[:count] for column in tuple.__iter__(self))
        part.names, part.others, part.read = self.names, self.others, self.read
        return part

    def __getattr__(self, name: str) -> Any:
        if name not in ("names", "others") and name in [*self.names, *self.others]:
            return self[name]
        raise AttributeError(name)


def _column(values: Any, y: Any) -> Any:
    """An array on a GPU stays there if it has a row for each fit."""
    return values if is_on_gpu(values) and values.shape == y.shape else floats(values)


def _has_numbers(values: Any) -> bool:
    try:
        return is_on_gpu(values) or reals(values) is not None
    except ValueError:
        return False


def point_axes(of_x: list[Shape], of_y: Shape) -> int:
    """The points are y's last axis, or its last few where predictors are such grids."""
    grids = [len(own) for own in of_x if len(own) < len(of_y) and own == of_y[-len(own) :]]
    return max([1, *grids])


def _same(values: Any) -> Any:
    return values


class FitData:
    """`columns` are the predictors with a value for each point. Any other x is just passed on."""

    def __init__(self, x: Any, y: Any) -> None:
        self.y: Any = y if is_on_gpu(y) else reals(y)
        if self.y.ndim == 0:
            if not np.size(x) > 1:
                raise ValueError("y must be an array of points")
            self.y = np.full(np.shape(x)[-1], float(self.y))
        self.names: list[Any] | None = None
        self.read: set[int] = set()
        if isinstance(x, Mapping):
            self.others = {k: np.asarray(v) for k, v in x.items() if not _has_numbers(v)}
            x = {name: column for name, column in x.items() if name not in self.others}
            self.names = list(x)
        self.several, self.whole = True, x
        self.columns = self._columns(x)
        self.batch = self._batch()
        self.point_shape: Shape = tuple(self.y.shape[len(self.batch) :])
        self.fits, self.points = math.prod(self.batch), math.prod(self.point_shape)
        if self.points == 0:
            raise ValueError("y is empty: there is nothing to fit")
        self.is_own = [bool(self.batch) and c.shape == self.y.shape for c in self.columns]

    def _columns(self, x: Any) -> list[Any]:
        y = self.y
        if isinstance(x, Mapping):
            return [_column(column, y) for column in x.values()]
        if isinstance(x, tuple) and x and np.ndim(x[0]) > 0:
            return [_column(column, y) for column in x]
        if not isinstance(x, list | tuple | range) and not hasattr(x, "shape"):
            return []
        array = self.whole = _column(x, y)
        self.several = array.ndim > 1 and array.shape != y.shape
        return list(array) if self.several else [array]

    def _batch(self) -> Shape:
        shape = tuple(self.y.shape)
        batch = shape[: -point_axes([column.shape for column in self.columns], shape)]
        for column in self.columns:
            if column.shape != shape and column.size != math.prod(shape[len(batch) :]):
                if self.names is not None or any(other.shape == shape for other in self.columns):
                    raise ValueError(f"x of shape {column.shape} does not match y of shape {shape}")
                self.columns = []
                return shape[:-1]
        return batch

    def shape_of(self, column: int) -> Shape:
        """Of one fit's part of a column that differs by fit."""
        return self.point_shape

    def argument(self, columns: list[Any], wrap: Callable[[Any], Any]) -> Any:
        """The function's x, from one fit's columns."""
        if not columns:
            return wrap(self.whole.copy()) if isinstance(self.whole, np.ndarray) else self.whole
        if self.names is not None:
            named = Named(columns)
            named.names, named.others, named.read = self.names, self.others, self.read
            return named
        if not self.several:
            return columns[0]
        return np.stack([column.reshape(columns[0].shape) for column in columns])

    def columns_with_nan(self) -> list[Floats]:
        """Of those that the function has read. Their points are dropped in any case."""
        read = [c for k, c in enumerate(self.columns) if self.names is None or k in self.read]
        return [column for column in read if not is_on_gpu(column) and math.isnan(column.min())]

    def of_fit(self, column: Any, fit: int) -> Floats:
        """One fit's values, in a row."""
        if math.prod(column.shape) == self.points:
            return floats(column).ravel()
        return floats(column.reshape(-1)[fit * self.points : (fit + 1) * self.points])

    def real_x(self, fit: int, wrap: Callable[[Any], Any] = _same) -> Any:
        """A copy, since some functions change their x."""
        if self.is_own == [False] and not self.several:
            return wrap(self.columns[0].copy())
        columns = [
            wrap(
                (
                    self.of_fit(column, fit).reshape(self.point_shape) if own else floats(column)
                ).copy()
            )
            for column, own in zip(self.columns, self.is_own, strict=True)
        ]
        return self.argument(columns, wrap)

    def as_points(self, values: Any) -> Floats:
        """What the function returned, with a number for each point."""
        array = floats(values).ravel()
        if array.size == self.points:
            return array
        if array.size != 1:
            raise ValueError(
                f"the function returned {array.size} values, and y has {self.points} points"
            )
        return array.repeat(self.points)

    def per_fit(self, option: str, values: Any, row: Shape) -> Any:
        """One row for all fits, or one for each."""
        whole = self.batch + row
        if option == "sigma" and is_on_gpu(values) and values.shape == whole:
            return values
        array = reals(values) if option == "sigma" else floats(values)
        shape = whole if array.ndim > len(row) else row
        if array.shape == shape:
            return array
        try:
            return floats(np.broadcast_to(array, shape))
        except ValueError:
            raise ValueError(
                f"{option} has shape {array.shape}: it must broadcast to {row} or to {whole}"
            ) from None
