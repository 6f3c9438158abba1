"""What a solve returns."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _core
from ._arguments import Floats

_STATUS_NAMES = np.array([_core.status_name(code) for code in range(9)], dtype=object)
_SHOWN = 8


def read_statuses(out: dict[str, Any]) -> tuple[NDArray[Any], dict[str, int]]:
    """Each problem's status as text, and how many have each."""
    if out["device_error"]:
        warnings.warn(f"the device failed: {out['device_error']}", RuntimeWarning, stacklevel=3)
    counts = enumerate(np.bincount(out["status"]))
    return _STATUS_NAMES[out["status"]], {_STATUS_NAMES[k]: int(n) for k, n in counts if n}


def _outcome(statuses: dict[str, int], device: str, seconds: float) -> str:
    counts = ", ".join(f"{count} {status}" for status, count in statuses.items())
    return f"on {device} in {seconds:.3g} s: {counts}"


@dataclass(frozen=True)
class Minimum:
    fun: float
    x: Floats
    hits: int
    kink: bool = False


@dataclass(frozen=True)
class Solution:
    """Where one start ended."""

    x: Floats
    fun: float
    status: str
    nit: int


@dataclass(frozen=True, repr=False)
class MinimizeResult:
    """`x`, `fun`, `status` and `nit` are the best start's; those in `all_` are every start's.

    `kink` says that f has no derivative at `x`. `lowest` is the lowest finite result of any status.
    """

    x: Floats
    fun: float
    status: str
    nit: int
    minima: list[Minimum]
    unseen: float
    names: list[str]
    statuses: dict[str, int]
    all_x: Floats
    all_fun: Floats
    all_status: NDArray[Any]
    all_nit: NDArray[np.uint32]
    device: str
    seconds: float
    kink: bool = False
    lowest: Solution | None = None

    @property
    def success(self) -> bool:
        return self.status == "converged"

    def __repr__(self) -> str:
        outcome = _outcome(self.statuses, self.device, self.seconds)
        lines = [f"{len(self.minima)} distinct minima from {len(self.all_fun)} starts {outcome}"]
        for found in self.minima[:_SHOWN] or [Minimum(self.fun, self.x, 0)]:
            x = np.array2string(found.x, threshold=_SHOWN)
            lines.append(f"  fun = {found.fun:<16.10g} hits = {found.hits:<7} x = {x}")
        return "\n".join(lines + ["  ..."] * (len(self.minima) > _SHOWN))


@dataclass(frozen=True, repr=False)
class FitResult:
    """Unpacks as `popt, pcov`. Every array begins with the batch's shape.

    `perr` is NaN, and `pcov` infinite as in SciPy, where the data do not determine them.
    """

    popt: Floats
    pcov: Floats
    perr: Floats
    status: NDArray[Any]
    rss: Floats
    dof: NDArray[np.int64]
    nit: NDArray[np.uint32]
    names: list[str]
    statuses: dict[str, int]
    device: str
    seconds: float
    kink: NDArray[np.bool_] = field(default_factory=lambda: np.zeros((), bool))

    @property
    def success(self) -> NDArray[np.bool_]:
        return np.asarray(self.status == "converged")

    def __iter__(self) -> Iterator[Floats]:
        return iter((self.popt, self.pcov))

    def __getitem__(self, index: int) -> Floats:
        return (self.popt, self.pcov)[index]

    def __repr__(self) -> str:
        what = f"fits of shape {self.rss.shape}" if self.rss.ndim else "1 fit"
        lines = [f"{what} {_outcome(self.statuses, self.device, self.seconds)}"]
        shown = (self.success | (self.rss.ndim == 0)) & isinstance(self.rss, np.ndarray)
        for i, name in enumerate(self.names if shown.any() else []):
            value, error = (np.median(array[..., i][shown]) for array in (self.popt, self.perr))
            lines.append(f"  {name} = {value:.7g} ± {error:.3g}" + " (medians)" * bool(shown.ndim))
        return "\n".join(lines)
