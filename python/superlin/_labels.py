"""Takes the labels off pandas's and xarray's objects, once it has lined them up by those labels."""

import sys
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ._warnings import warn_user


@dataclass
class Labels:
    """Of the fits: pandas's index, or xarray's dimensions and coordinates."""

    index: Any = None
    dims: tuple[Any, ...] | None = None
    coords: dict[Any, Any] = field(default_factory=dict)

    def as_text(self) -> str:
        """All of them, for a checkpoint to compare."""
        coords = {name: np.asarray(values).tolist() for name, values in self.coords.items()}
        return repr((self.dims, coords, None if self.index is None else self.index.tolist()))

    def for_xarray(self, ndim: int) -> tuple[tuple[Any, ...], dict[Any, Any]]:
        """The dimensions and the coordinates. Each level of pandas's index is a coordinate."""
        dims = self.dims or tuple(f"dim_{k}" for k in range(ndim))
        if self.index is None:
            return dims, self.coords
        names = [name if isinstance(name, str) else None for name in self.index.names]
        if len(names) == 1:
            dim = names[0] or dims[0]
            return (dim,), {dim: self.index.to_numpy()}
        return dims, {
            name or f"level_{k}": (dims, self.index.get_level_values(k).to_numpy())
            for k, name in enumerate(names)
        }


def is_a(value: Any, module: str, *kinds: str) -> bool:
    """Without importing the module, which is optional."""
    found = sys.modules.get(module)
    return found is not None and isinstance(value, tuple(getattr(found, kind) for kind in kinds))


def _lined_up(what: str, values: Any, index: Any) -> Any:
    """A pandas object in the order of `index`."""
    if index is None or not is_a(values, "pandas", "Series", "DataFrame"):
        return values
    own = values.index
    if own.equals(index) or len(own) != len(index):
        return values
    reordered = own.is_unique and index.is_unique and own.isin(index).all()
    outcome = "is put in y's order" if reordered else "is matched by position: .to_numpy() says so"
    warn_user(f"{what} has another index than y, and {outcome}")
    return values.loc[index] if reordered else values


def _from_pandas(x: Any, y: Any, sigma: Any) -> tuple[Any, Any, Any, Labels]:
    labels, points = Labels(), y.index if is_a(y, "pandas", "Series") else None
    if is_a(y, "pandas", "DataFrame"):
        if is_a(sigma, "pandas", "DataFrame"):
            sigma = _lined_up("sigma", _lined_up("sigma", sigma, y.index).T, y.columns).T
        first = next(iter(x.values())) if isinstance(x, dict) else x
        by_label = x is y.index or (
            is_a(first, "pandas", "Series")
            and first.index.equals(y.index)
            and not first.index.equals(y.columns)
        )
        shape = np.shape(first)
        # A row is a fit, unless x says that the points run down the columns.
        if by_label or (shape and y.shape[1] != shape[-1] and y.shape[0] == shape[0]):
            points, sigma, y = y.index, sigma.T if np.shape(sigma) == y.shape else sigma, y.T
        elif is_a(x, "pandas", "DataFrame") and x.shape == y.shape:
            x = _lined_up("x", x, y.index).to_numpy()
        labels.index = y.index
    if isinstance(x, dict):
        x = {name: _lined_up("x", column, points) for name, column in x.items()}
    elif isinstance(x, tuple | list) and x and is_a(x[0], "pandas", "Series"):
        x = type(x)(_lined_up("x", column, points) for column in x)
    elif is_a(x, "pandas", "DataFrame") and np.ndim(y) and len(x) == np.shape(y)[-1]:
        x = dict(_lined_up("x", x, points).items())
    else:
        x = _lined_up("x", x, points)
    return x, y, _lined_up("sigma", sigma, points), labels


def _like(values: Any, template: Any) -> Any:
    """A DataArray with the coordinates and the order of dimensions of `template`."""
    if not is_a(values, "xarray", "DataArray"):
        return values
    indexes = {dim: index for dim, index in template.indexes.items() if dim in values.indexes}
    return values.sel(indexes).broadcast_like(template).transpose(*template.dims).to_numpy()


def _from_xarray(x: Any, y: Any, sigma: Any) -> tuple[Any, Any, Any, Labels]:
    given = (
        list(x)
        if isinstance(x, tuple) or (isinstance(x, list) and x and isinstance(x[0], str))
        else [x]
    )
    columns = [y[item] if isinstance(item, str) else item for item in given]
    dims = y.dims[-1:]
    if all(is_a(c, "xarray", "DataArray") and set(c.dims) <= set(y.dims) for c in columns):
        along = [dim for dim in y.dims if any(dim in column.dims for column in columns)]
        is_own = len(along) == y.ndim > 1 and not isinstance(given[0], str)
        dims = dims if is_own else tuple(along)
        y = y.transpose(..., *dims)
        points = y if is_own else y.isel(dict.fromkeys(y.dims[: -len(dims)], 0), drop=True)
        arrays = [
            _like(column, points).reshape(-1 if len(dims) == y.ndim else points.shape)
            for column in columns
        ]
        if isinstance(given[0], str):
            x = Along(zip(given, arrays, strict=True))
        else:
            x = tuple(arrays) if isinstance(x, tuple) else arrays[0]
    fits = y.dims[: y.ndim - len(dims)]
    coords = {name: c for name, c in y.coords.items() if set(c.dims) <= set(fits)}
    sigma = _like(sigma, y)
    if not fits:
        y, sigma = y.to_numpy().ravel(), sigma if sigma is None else np.ravel(sigma)
    return x, np.asarray(y), sigma, Labels(None, fits, coords)


class Along(dict[str, Any]):
    """Predictors that were named as coordinates. A function takes a single one as a plain array."""


def without_labels(x: Any, y: Any, sigma: Any) -> tuple[Any, Any, Any, Labels]:
    if type(x) is type(y) is np.ndarray and (sigma is None or type(sigma) is np.ndarray):
        return x, y, sigma, Labels()
    return (_from_xarray if is_a(y, "xarray", "DataArray") else _from_pandas)(x, y, sigma)


def by_parameter(what: str, values: Any, names: list[str], labels: Labels) -> Any:
    """Starts or bounds, with pandas's names as a dictionary, and each fit's row in its place."""
    if is_a(values, "pandas", "Series") and set(values.index) <= set(names):
        return values.to_dict()
    if is_a(values, "pandas", "DataFrame"):
        values = _lined_up(what, values, labels.index)
        named = {name: values[name] for name in names if name in values.columns}
        return named or values
    if not isinstance(values, dict):
        return values
    if labels.dims and "xarray" in sys.modules:
        sizes = [array.sizes for array in values.values() if is_a(array, "xarray", "DataArray")]
        shape = [max([1, *(size.get(dim, 1) for size in sizes)]) for dim in labels.dims]
        coords = {dim: c for dim, c in labels.coords.items() if any(dim in size for size in sizes)}
        template = sys.modules["xarray"].DataArray(np.empty(shape), coords, labels.dims)
        return {name: _like(array, template) for name, array in values.items()}
    return {name: _lined_up(what, array, labels.index) for name, array in values.items()}
