"""What `minimize` and `curve_fit` both take."""

import operator
from collections.abc import Sequence
from typing import Any, TypedDict

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._devices import is_on_gpu, load_compiler, to_host
from ._warnings import warn_user

Floats = NDArray[np.float64]

NOTHING = np.empty(0)

_METHODS = ("ocp1", "ocp2", "ocp3", "ocp4", "horizon", "trajectory", "newton", "gradient")
_GPU_STEPS = ("auto", "fused", "library")


class Options(TypedDict, total=False):
    """The command's options of the same names. `log_scale` lists names or indices."""

    method: str
    exact: bool
    weight: ArrayLike
    horizon: int
    max_iterations: int
    tolerance: float
    gradient_tolerance: float
    device: str
    gpu_step: str
    precision: str
    threads: int
    sampler: str
    seed: int
    log_scale: Sequence[str | int]


def in_memory(values: Any) -> Any:
    """As an array, which keeps its mask. NumPy's own conversion of a Dask array would drop that."""
    return np.asanyarray(values.compute() if hasattr(values, "dask") else values)


def reals(values: Any) -> NDArray[Any]:
    """An array of numbers as it is, of any width. Masked and missing entries become NaN."""
    if type(values) is not np.ndarray:
        if is_on_gpu(values):
            values = to_host(values)
        elif isinstance(values, list | tuple) and _has_masks(values):
            values = np.stack([reals(item) for item in values])
        elif hasattr(values, "isna") and hasattr(values, "to_numpy"):  # pandas, with its own NA
            plain = values.to_numpy()
            values = values.to_numpy(float, na_value=np.nan) if plain.dtype == object else plain
        elif np.ma.is_masked(values := in_memory(values)):
            values = np.where(values.mask, np.nan, values.data)
    array = np.asarray(values)
    if array.dtype.kind == "c":
        raise TypeError("complex numbers cannot be used: fit the two parts as real data")
    return array if array.dtype.kind in "fiub" else array.astype(np.float64)


def _has_masks(values: Any) -> bool:
    kinds = set(map(type, values))
    if any(issubclass(kind, np.ma.MaskedArray) for kind in kinds):
        return True
    return kinds <= {list, tuple} and any(map(_has_masks, values))


def floats(values: Any) -> Floats:
    """Contiguous float64 passes through uncopied."""
    if values is None:
        return NOTHING
    if type(values) is np.ndarray and values.dtype is NOTHING.dtype and values.flags.carray:
        return values
    array = np.asarray(reals(values), np.float64, order="C")
    return array if array.flags.aligned else array.copy()


def choice(option: str, value: str, names: Sequence[str]) -> int:
    if value not in names:
        raise ValueError(f"{option} = {value!r}: it must be one of {', '.join(names)}")
    return names.index(value)


def whole(option: str, value: int) -> int:
    if not 0 <= operator.index(value) < 2**64:
        raise ValueError(f"{option} = {value}: it must be at least 0, and below 2**64")
    return operator.index(value)


def by_name(option: str, values: dict[str, Any], names: list[str], default: Any) -> list[Any]:
    for name in values:
        choice(option, name, names)
    return [values.get(name, default) for name in names]


def as_sides(option: str, limits: Any) -> Any:
    """The lower and the upper sides of a fit's limits, which may be given as a pair by name."""
    if limits is None:
        return None
    if hasattr(limits, "lb"):
        return limits.lb, limits.ub
    if not hasattr(limits, "keys"):
        if len(limits) != 2:
            raise ValueError(f"{option} must be a pair: the lower sides, and the upper")
        return tuple(limits)
    pairs = pairs_by_name(option, limits)
    return tuple(
        {name: pair[side] for name, pair in pairs.items() if pair[side] is not None}
        for side in (0, 1)
    )


def has_names(values: Any) -> bool:
    """A dictionary, or an object of pandas whose labels are text."""
    return hasattr(values, "keys") and all(isinstance(name, str) for name in values.keys())


def pairs_by_name(option: str, limits: Any) -> dict[str, Any]:
    """From a dictionary or a Series of pairs, or a DataFrame with a row for each name."""
    rows = limits.iterrows() if hasattr(limits, "iterrows") else limits.items()
    pairs = {name: tuple(pair) if np.iterable(pair) else () for name, pair in rows}
    for name, pair in pairs.items():
        if len(pair) != 2:
            raise ValueError(f"{option}[{name!r}] must be a pair (low, high); None leaves one open")
    return pairs


def warn_if_all_fixed(arguments: dict[str, Any], what: str) -> None:
    lower, upper = arguments["lower"], arguments["upper"]
    if (
        lower.size
        and upper.size
        and (lower == upper).any()
        and np.atleast_1d(lower == upper).all(axis=-1).any()
    ):
        warn_user(f"the bounds fix every {what}")


def core_options(options: Options, names: list[str]) -> dict[str, Any]:
    if unknown := options.keys() - Options.__annotations__.keys():
        raise TypeError(f"unknown option {min(unknown)!r}: see help(superlin.minimize)")
    if options.get("device") != "cpu":
        load_compiler()
    samplers = ("auto", "sobol", "lhs", "uniform")
    limit = options.get("max_iterations")
    return {
        "method": choice("method", options.get("method", "ocp1"), _METHODS),
        "exact": bool(options.get("exact", False)),
        "weight": floats(options.get("weight")),
        "horizon": whole("horizon", options.get("horizon", 10)),
        "max_iterations": None if limit is None else whole("max_iterations", limit),
        "tolerance": options.get("tolerance"),
        "gradient_tolerance": options.get("gradient_tolerance"),
        "device": choice("device", options.get("device", "auto"), ("auto", "cpu", "cuda")),
        "gpu_step": choice("gpu_step", options.get("gpu_step", "auto"), _GPU_STEPS),
        "precision": choice("precision", options.get("precision", "double"), ("double", "single")),
        "threads": whole("threads", options.get("threads", 0)),
        "sampler": choice("sampler", options.get("sampler", "auto"), samplers),
        "seed": whole("seed", options.get("seed", 0)),
        "log_scale": [
            choice("log_scale", item, names) if isinstance(item, str) else whole("log_scale", item)
            for item in options.get("log_scale", ())
        ],
    }
