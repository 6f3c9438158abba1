"""What is kept of pandas's and xarray's labels, once the inputs are plain arrays."""

import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np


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


class Along(dict[str, Any]):
    """Predictors that were named as coordinates. A function takes a single one as a plain array."""


class ByLabel(dict[Any, Any]):
    """The columns of a table of starts or bounds, whose labels may be the parameters' names."""


def each_value(values: Mapping[Any, Any], change: Callable[[Any], Any]) -> dict[Any, Any]:
    kind = type(values) if isinstance(values, Along | ByLabel) else dict
    return kind({name: change(item) for name, item in values.items()})


def by_parameter(option: str, values: Any, names: list[str]) -> Any:
    """A table as a dictionary by name or, where it names no parameter, as rows by position."""
    if not isinstance(values, ByLabel):
        return values
    named = {name: column for name, column in values.items() if name in names}
    if not named:
        return np.stack(np.broadcast_arrays(*values.values()), axis=-1)
    # Beside a bound that is missing, an unknown name is a slip. It is then refused.
    return named if option == "p0" or len(named) == len(names) else dict(values)
