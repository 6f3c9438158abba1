"""What fits have together: shared values, groups and a population."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ._arguments import Floats, floats


class Totals(NamedTuple):
    rss: float
    dof: int


class Predictions(NamedTuple):
    """A population's rows. The residuals are in standard deviations: the individual one from the
    subject's own curve, and the population's with the effects' spread counted too."""

    observed: Floats
    population: Floats
    individual: Floats
    population_residual: Floats
    individual_residual: Floats


def names_in(
    given: str | Sequence[str] | bool | None, known: Sequence[str] = ()
) -> tuple[str, ...]:
    """A list, or text with commas between the names."""
    if given is True:
        raise TypeError("give the names, as in 'a,b', in place of True")
    if not isinstance(given, str):
        return tuple(given or ())
    return (given,) if given in known else tuple(filter(None, map(str.strip, given.split(","))))


def numbered(labels: Any) -> tuple[NDArray[Any], NDArray[np.intp]]:
    """The distinct labels in the order in which they first appear, and each one's place there."""
    labels = np.ravel(labels)
    keys = labels.astype(str) if labels.dtype == object else labels
    _, firsts, places = np.unique(keys, return_index=True, return_inverse=True)
    order = np.argsort(firsts)
    return labels[firsts[order]], np.argsort(order)[places.ravel()]


def is_missing(labels: NDArray[Any]) -> NDArray[np.bool_]:
    return np.isin(labels.astype(str), ("nan", "None", "<NA>", "NaT", ""))


class Covariates:
    """By name, a label or a number for each fit."""

    def __init__(self, given: Mapping[str, Any] | None, batch: tuple[int, ...]) -> None:
        self.labels: dict[str, NDArray[Any]] = {}
        for name, values in (given or {}).items():
            if hasattr(values, "iloc") or hasattr(values, "isel"):
                raise ValueError(f"give covariates[{name!r}] as a plain array, in the fits' order")
            try:
                self.labels[name] = np.broadcast_to(values, batch).ravel()
            except ValueError:
                raise ValueError(
                    f"covariates[{name!r}] has shape {np.shape(values)}, and the batch has {batch}"
                ) from None

    def for_core(self, grouping: Sequence[str] = ()) -> dict[str, list[float]]:
        """Labels are numbered from 1, and so are the numbers that name groups."""
        return {
            name: floats(labels).tolist()
            if labels.dtype.kind in "fiub" and name not in grouping
            else np.where(is_missing(labels), np.nan, numbered(labels)[1] + 1).tolist()
            for name, labels in self.labels.items()
        }


def shared_within(shared: Sequence[str], names: Sequence[str]) -> dict[str, str]:
    """Each shared parameter's covariate, which is empty where all fits share it."""
    parts = [(entry, "", "") if entry in names else entry.partition(":") for entry in shared]
    return {name.strip(): within.strip() for name, _, within in parts}


def shared_values(
    rows: Floats, has_value: Any, names: list[str], within: dict[str, str], covariates: Covariates
) -> dict[str, Any]:
    """From a row for each fit. A parameter that is shared within groups has a dictionary."""
    found: dict[str, Any] = {}
    # A fit that was left out comes first, so that one which takes part replaces it.
    order = np.argsort(has_value, kind="stable")
    for name, column in within.items():
        values = rows[:, names.index(name)]
        if not column:
            found[name] = float(values[order[-1]])
            continue
        labels = covariates.labels[column]
        found[name] = dict.fromkeys(labels.tolist())
        found[name].update(zip(labels[order].tolist(), values[order].tolist(), strict=True))
    return found
