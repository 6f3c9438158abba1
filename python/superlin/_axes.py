"""The axes of y, and how an object of pandas or xarray is turned and ordered to match them."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from ._arguments import reals
from ._labels import is_a
from ._warnings import warn_user

_BY_POSITION = "or give it as .to_numpy(), which is matched by position"


def is_labelled(value: Any) -> bool:
    return is_a(value, "pandas", "Series", "DataFrame") or is_a(value, "xarray", "DataArray")


def labels_of(value: Any) -> tuple[list[Any], list[Any]]:
    """Each axis's name and index, either of which may be None."""
    if is_a(value, "xarray", "DataArray"):
        return [*value.dims], [value.indexes.get(dim) for dim in value.dims]
    return [index.name for index in value.axes], [*value.axes]


def values_of(value: Any) -> Any:
    """A Dask array stays lazy."""
    if is_a(value, "xarray", "DataArray"):
        return value.data
    try:
        return reals(value)
    except (TypeError, ValueError):  # Complex numbers, or a column of text.
        return value.to_numpy()


def is_default(index: Any) -> bool:
    """Whether its labels are the positions, as where the user gave none."""
    return index.dtype.kind in "iu" and np.array_equal(index, np.arange(len(index)))


def _places(index: Any, wanted: Any) -> Any:
    """Where each wanted label is in `index`, or None unless each is there once."""
    if not index.is_unique or index.nlevels != wanted.nlevels:
        return None
    places = index.get_indexer(wanted)
    return places if (places >= 0).all() else None


def _in_levels_of(index: Any, wanted: Any) -> Any:
    """y's labels, with just the levels that `index` names, in its order. None where it names
    others."""
    names = [*index.names]
    if wanted.nlevels == 1 or None in names or len({*wanted.names}) < wanted.nlevels:
        return None
    if not {*names} <= {*wanted.names}:
        return None
    levels = [wanted.get_level_values(name) for name in names]
    return type(wanted).from_arrays(levels) if len(levels) > 1 else levels[0]


def is_reordering(index: Any, other: Any) -> bool:
    return len(index) == len(other) and not index.equals(other) and set(index) == set(other)


class Axes:
    """The first `fits` are the batch's, and the rest the points'. `order` says which of y's own
    axes each is."""

    def __init__(self, y: Any, order: Sequence[int], fits: int) -> None:
        self.order, self.fits, self.has_dims = [*order], fits, is_a(y, "xarray", "DataArray")
        self.y, blank = y, [None] * len(order)
        names, indexes = labels_of(y) if is_labelled(y) else (blank, blank)
        self.names, self.indexes = [names[k] for k in order], [indexes[k] for k in order]
        self.shape = tuple(np.shape(y)[k] for k in order)
        # Where y has no labels, each input that has been matched by position, with its own.
        self.met: list[tuple[str, int, Any, Any]] = []

    def _axes_for(self, what: str, value: Any, among: range) -> list[int]:
        """The axis that each of the value's stands for."""
        names, indexes = labels_of(value)
        known = [self.names[k] for k in among]
        if None not in names and len({*names}) == len(names) and {*names} <= {*known}:
            return [among[known.index(name)] for name in names]
        for axis in among if len(names) == 1 and indexes[0] is not None else ():
            wanted = self.indexes[axis]
            if wanted is not None and _in_levels_of(indexes[0], wanted) is not None:
                return [axis]
        if self.has_dims and is_a(value, "xarray", "DataArray"):
            raise ValueError(
                f"{what} has the dimensions {tuple(names)}, and may have only {tuple(known)}: "
                f"rename them, {_BY_POSITION}"
            )
        if len(names) > len(among):
            raise ValueError(f"{what} has {len(names)} axes, and may have only {len(among)}")
        usual = [*among[len(among) - len(names) :]]
        if len(names) == len(self.order):
            usual = np.argsort(self.order).tolist()

        def has_same_labels(index: Any, axis: int) -> bool:
            wanted = self.indexes[axis]
            return index is not None and wanted is not None and set(index) == set(wanted)

        fits_as_usual = value.shape == tuple(self.shape[axis] for axis in usual)
        if not (fits_as_usual and all(index is None or is_default(index) for index in indexes)):
            for axes in [usual, *itertools.permutations(among, len(names))]:
                if all(map(has_same_labels, indexes, axes)):
                    return [*axes]
        return usual

    def _require_agreement(self, what: str, axis: int, name: Any, index: Any) -> None:
        """Of an input that y cannot order, with the others of its kind."""
        for other, its_axis, its_name, its_index in self.met:
            is_turned = name is not None and name == its_name and axis != its_axis
            has_both = axis == its_axis and index is not None and its_index is not None
            if is_turned or (has_both and is_reordering(index, its_index)):
                raise ValueError(
                    f"{what} and {other} have their labels in different orders, and ydata has none "
                    f"to say which is its own: give it labels, or put them in one order"
                )
        self.met.append((what, axis, name, index))

    def _order_along(
        self, what: str, axis: int, index: Any, is_scipys: bool, are_columns: bool
    ) -> Any:
        """The places of y's labels in `index`, or None to leave it as it is. SciPy matches x and
        sigma by position, which must stay possible where their labels are just other rows'."""
        wanted = self.indexes[axis]
        if index is None or wanted is None:
            return None
        if (levels := _in_levels_of(index, wanted)) is not None:
            # A response is not repeated along a level that it lacks.
            if levels.nlevels == wanted.nlevels or not what.startswith("ydata"):
                wanted = levels
        if index.equals(wanted):
            return None
        places = _places(index, wanted)
        if places is not None and what.startswith("ydata") and len(index) > len(wanted):
            raise ValueError(
                f"{what} has labels that another response lacks, and those points would be lost: "
                "give all the same labels, with NaN where one was not measured"
            )
        if places is not None:
            if is_scipys and len(index) == len(wanted):
                warn_user(f"{what} has another index than y, and is put in y's order")
            return places
        has_default = is_default(index) or is_default(wanted)
        if len(index) == len(wanted) and has_default and (is_scipys or {*index}.isdisjoint(wanted)):
            return None
        if is_scipys and (what.startswith("xdata") or index.dtype.kind in "iu"):
            if len(index) == len(wanted):
                warn_user(
                    f"{what} has another index than y, and is matched by position: "
                    ".to_numpy() says so"
                )
            return None
        # Errors have headings of their own, such as sd1 beside y1.
        if is_scipys and (are_columns or axis >= self.fits):
            if len(index) == len(wanted) and {*index}.isdisjoint(wanted):
                return None
        missing = (
            wanted[~wanted.isin(index)].tolist() if index.nlevels == wanted.nlevels else [*wanted]
        )
        fault = f"lacks ydata's label {missing[0]!r}" if missing else "repeats a label"
        raise ValueError(f"{what} {fault}: give it the labels of ydata, {_BY_POSITION}")

    def _unstacked(self, what: str, series: Any, of_points: bool) -> Any:
        """Each level becomes a dimension. It may lack only the labels at which y has no data."""
        if not series.index.is_unique:
            raise ValueError(f"{what} repeats a label: give it the labels of ydata, {_BY_POSITION}")
        ones = type(series)(1.0, series.index).to_xarray()
        lacking = np.isnan(self.align(what, ones, of_points))
        if lacking.any():
            points = [] if of_points else self.names[self.fits :]
            measured = self.y.notnull().transpose(*self.names).any(points)
            if (places := np.argwhere(lacking & measured.values)).size:
                at = measured[tuple(places[0])]
                label = tuple(at[name].item() for name in series.index.names)
                raise ValueError(f"{what} lacks ydata's label {label!r}: give it a value there")
        return type(series)(values_of(series) * 1.0, series.index).to_xarray()

    def align(self, what: str, value: Any, of_points: bool, is_scipys: bool = False) -> Any:
        """A plain array, with the fits' axes and perhaps the points'. It lacks the leading ones
        along which it does not vary. What has no labels is left as it is."""
        if not is_labelled(value):
            return value
        if self.has_dims and is_a(value, "pandas", "Series") and value.index.nlevels > 1:
            if {*value.index.names} <= {*self.names}:
                value = self._unstacked(what, value, of_points)
        among = range(len(self.order) if of_points else self.fits)
        is_scipys = is_scipys and not is_a(value, "xarray", "DataArray")
        is_covariance = of_points and len(self.order) == 1 and value.ndim == 2
        axes = [0, 0] if is_covariance else self._axes_for(what, value, among)
        values = values_of(value)
        for k, (axis, name, index) in enumerate(zip(axes, *labels_of(value), strict=True)):
            if self.indexes[axis] is None and not is_covariance:
                self._require_agreement(what, axis, name, index)
            if (places := self._order_along(what, axis, index, is_scipys, k == 1)) is not None:
                values = values[(*[slice(None)] * k, places)]
        if is_covariance or not axes:
            return values
        spread = tuple(slice(None) if axis in axes else None for axis in among[min(axes) :])
        return values.transpose(np.argsort(axes).tolist())[spread]
