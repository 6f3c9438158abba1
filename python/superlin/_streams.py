"""Fits that are masked, or whose data are read and results written a block at a time."""

import dataclasses
import hashlib
import math
import mmap
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from ._devices import is_on_gpu
from ._fit_output import progress_bar
from ._labels import Labels, is_a
from ._results import FitResult, Summary

Shape = tuple[int, ...]
Fit = Callable[..., FitResult]

_VALUES_IN_A_BLOCK = 1 << 22
# The private option by which a block tells curve_fit how many fits came before it.
FIRST_FIT = "_first_fit"
# The version of what a store records for `resume`.
_CHECKPOINT_VERSION = 1
# The arguments that may differ by fit, each with the axes that one fit's value has.
_ROW_AXES = {"xdata": 1, "sigma": 1, "sigma_x": 1, "p0": 1, "bounds": 1, "fixed": 0, "constants": 0}


def is_lazy(y: Any) -> bool:
    """Dask, Zarr, h5py and nibabel have such arrays, which are read by slicing."""
    if isinstance(y, np.ndarray | list | tuple | Mapping) or is_a(
        y, "pandas", "Series", "DataFrame"
    ):
        return False
    if is_a(y, "xarray", "DataArray"):
        return y.chunks is not None and y.size > _VALUES_IN_A_BLOCK
    shape = getattr(y, "shape", ())
    is_large = len(shape) > 1 and math.prod(shape) > _VALUES_IN_A_BLOCK
    return is_large and not hasattr(y, "__dlpack__") and not is_on_gpu(y)


def _blocks(batch: Shape, points: int) -> Iterator[tuple[slice, ...]]:
    extents: list[int] = []
    room = max(_VALUES_IN_A_BLOCK // points, 1)
    for size in reversed(batch):
        extents.insert(0, max(min(size, room), 1))
        room //= max(size, 1)
    for corner in np.ndindex(
        *(-(-size // step) for size, step in zip(batch, extents, strict=True))
    ):
        yield tuple(
            slice(k * step, (k + 1) * step) for k, step in zip(corner, extents, strict=True)
        )


def _fits_before(block: tuple[slice, ...], batch: Shape) -> int:
    """In the blocks that come earlier, where blocks form a grid."""
    count, across = 0, 1
    for axis, side in enumerate(block):
        start, stop, _ = side.indices(batch[axis])
        count += across * start * math.prod(batch[axis + 1 :])
        across *= stop - start
    return count


def _release_pages(y: Any) -> None:
    """Drops a mapped file's pages, which count as the process's memory once they are read.

    A copy-on-write map keeps its pages, since they hold the user's edits.
    """
    if isinstance(y, np.memmap) and y.mode not in ("c", None):
        owner: Any = y
        while isinstance(owner, np.ndarray):
            owner = owner.base
        if isinstance(owner, mmap.mmap):
            owner.madvise(mmap.MADV_DONTNEED)


def _part(option: str, value: Any, axes: int, batch: Shape, take: Callable[[Any], Any]) -> Any:
    if isinstance(value, Mapping):
        inner = axes if option == "xdata" else 0
        return {name: _part(option, item, inner, batch, take) for name, item in value.items()}
    if isinstance(value, tuple | list) and (
        option == "bounds" or (option == "xdata" and isinstance(value, tuple))
    ):
        return tuple(
            _part("xdata" if option == "xdata" else "side", item, axes, batch, take)
            for item in value
        )
    shape = tuple(np.shape(value) if not hasattr(value, "shape") else value.shape)
    if len(shape) <= axes or (option == "xdata" and shape[:-1] != batch):
        return value
    whole = batch + shape[len(shape) - axes :]
    try:
        return take(
            value if shape == whole and hasattr(value, "shape") else np.broadcast_to(value, whole)
        )
    except ValueError:
        raise ValueError(f"{option} has shape {shape}, and the batch has {batch}") from None


class _Job:
    """A call of curve_fit, cut into blocks of fits. The points are the last axis of y."""

    def __init__(self, fit: Fit, arguments: dict[str, Any]) -> None:
        self.fit, self.labels = fit, Labels()
        self.arguments = arguments = dict(arguments)
        y, self.mask = arguments.pop("ydata"), arguments.pop("mask")
        if is_a(y, "xarray", "DataArray"):
            x = arguments["xdata"]
            if isinstance(x, str):
                y, arguments["xdata"] = y.transpose(..., x), y[x].to_numpy()
                arguments["xdata"] = (
                    {x: y[x].to_numpy()}
                    if isinstance(arguments["f"], str) and x != "x"
                    else arguments["xdata"]
                )
            elif is_a(x, "xarray", "DataArray") and x.ndim == 1:
                y, arguments["xdata"] = y.transpose(..., *x.dims), x.to_numpy()
            dims = y.dims[:-1]
            self.labels = Labels(
                None, dims, {k: c for k, c in y.coords.items() if set(c.dims) <= set(dims)}
            )
            self.mask = self._aligned(self.mask, y)
            for option in _ROW_AXES:
                arguments[option] = self._aligned(arguments[option], y)
            y = y.data
        if isinstance(y, Mapping):
            raise ValueError("mask, out and lazy take one array of responses, and no dictionary")
        self.y = y if hasattr(y, "shape") and not hasattr(y, "iloc") else np.asarray(y)
        self.batch: Shape = tuple(self.y.shape[:-1])
        if self.mask is not None and tuple(np.shape(self.mask)) != self.batch:
            raise ValueError(
                f"mask has shape {np.shape(self.mask)}, and the batch has {self.batch}"
            )
        if arguments["results_on_device"] or arguments["full_output"]:
            raise ValueError(
                "a masked or streamed fit has no full_output, and no results on the device"
            )
        self.blocks = list(_blocks(self.batch, self.y.shape[-1]))
        if arguments["shared"]:
            self.blocks = [(slice(None),) * len(self.batch)]

    @staticmethod
    def _aligned(value: Any, y: Any) -> Any:
        if isinstance(value, Mapping):
            return {name: _Job._aligned(item, y) for name, item in value.items()}
        if not is_a(value, "xarray", "DataArray"):
            return value
        like = y if y.dims[-1] in value.dims else y.isel({y.dims[-1]: 0}, drop=True)
        return value.reindex_like(like).broadcast_like(like).transpose(*like.dims).data

    def solve(self, block: tuple[slice, ...], y: Any = None) -> tuple[FitResult, Any]:
        """The block's fits that are wanted, in a row, and which those are."""
        y = np.asarray(self.y[block] if y is None else y)
        wanted = (
            np.ones(y.shape[:-1], bool)
            if self.mask is None
            else np.asarray(np.asanyarray(self.mask[block]) != 0)
        )
        rows = ... if self.mask is None else wanted.ravel()

        def flat(values: Any) -> Any:
            return values.reshape(wanted.size, *values.shape[len(self.batch) :])[rows]

        own = {
            option: _part(
                option,
                self.arguments[option],
                axes,
                self.batch,
                lambda v: flat(np.asarray(v[block])),
            )
            for option, axes in _ROW_AXES.items()
        }
        own |= {"ydata": flat(y), FIRST_FIT: _fits_before(block, self.batch)}
        found = self.fit(**self.arguments | own)
        _release_pages(self.y)
        return found, wanted


def _spread(part: Any, whole: Any, batch: Shape, block: tuple[slice, ...], wanted: Any) -> Any:
    """Puts a block's arrays into the whole's, which are made when they first come."""
    if isinstance(part, dict):
        return (whole or {}) | {
            k: _spread(v, (whole or {}).get(k), batch, block, wanted) for k, v in part.items()
        }
    if isinstance(part, Summary):
        pairs = zip(part, whole or [None] * len(part), strict=True)
        return Summary(*(_spread(*pair, batch, block, wanted) for pair in pairs))
    if not isinstance(part, np.ndarray):
        return part if whole is None else whole
    if whole is None:
        blank = {"f": np.nan, "O": "skipped"}.get(part.dtype.kind, 0)
        whole = np.full(batch + part.shape[1:], blank, part.dtype)
    whole[(*block, ...)][wanted] = part
    return whole


def _gather(parts: Iterator[tuple[Any, FitResult, Any]], batch: Shape, labels: Labels) -> FitResult:
    fields: dict[str, Any] = {}
    counts: dict[str, int] = {}
    seconds = 0.0
    for block, part, wanted in parts:
        seconds += part.seconds
        for status, count in (part.statuses | {"skipped": int(np.sum(~wanted))}).items():
            counts[status] = counts.get(status, 0) + count
        for name in (field.name for field in dataclasses.fields(part)):
            fields[name] = _spread(getattr(part, name), fields.get(name), batch, block, wanted)
    curves = fields["_curves"]
    curves.report_inputs = None
    if curves.weighted is not None and np.ndim(curves.weighted[1]) > 1:
        # Only one block's sigma is at hand, so a prediction band must be given its own.
        curves.weighted = ([], np.empty(0), 1)
    totals: dict[str, Any] = {
        "statuses": {k: v for k, v in counts.items() if v},
        "seconds": seconds,
        "_labels": labels,
    }
    return FitResult(**fields | totals)


def _columns_of(job: _Job, block: tuple[slice, ...], y: Any = None) -> dict[str, Any]:
    part, wanted = job.solve(block, y)
    alone = iter([((), part, wanted)])
    found = _gather(alone, wanted.shape, Labels()).to_xarray()
    return {
        name: array.to_numpy().astype("U14" if array.dtype == object else array.dtype)
        for name, array in found.items()
    }


def _fingerprint(value: Any) -> str:
    if isinstance(value, Mapping):
        return repr({key: _fingerprint(item) for key, item in value.items()})
    if isinstance(value, list | tuple):
        return repr([*map(_fingerprint, value)])
    if hasattr(value, "__code__"):
        code = value.__code__
        return repr(
            (code.co_code, code.co_names, [c for c in code.co_consts if not hasattr(c, "co_code")])
        )
    if hasattr(value, "dist"):
        return repr((value.dist.name, value.args, value.kwds))
    if not hasattr(value, "shape"):
        return type(value).__name__ if " at 0x" in repr(value) else repr(value)
    # Of an array that must be read, the first and last row stand for the rest.
    ends = (
        [value]
        if isinstance(value, np.ndarray) and not isinstance(value, np.memmap)
        else [value[(k,) * (len(value.shape) - 1)] for k in (0, -1)]
    )
    return repr(
        (value.shape, [hashlib.sha256(np.ascontiguousarray(end).data).hexdigest() for end in ends])
    )


def _into_store(job: _Job, path: Any, resume: bool, show: Callable[[int, int], None]) -> Any:
    import xarray
    import zarr

    given = job.arguments | {"ydata": job.y, "mask": job.mask, "threads": 0}
    inputs = {
        k: hashlib.sha256(_fingerprint(v).encode()).hexdigest()[:16] for k, v in given.items()
    }
    dims = list(job.labels.dims or (f"dim_{k}" for k in range(len(job.batch))))
    store = zarr.open_group(path, mode="a", zarr_format=2)
    earlier: Any = store.attrs.get("superlin")
    if earlier is None and len(store):
        raise ValueError(f"{path} holds other data, which are not replaced")
    if resume and earlier:
        if earlier["version"] > _CHECKPOINT_VERSION:
            raise ValueError(f"{path} was written by a later superlin")
        if differing := [k for k in inputs if inputs[k] != earlier["inputs"].get(k, inputs[k])]:
            raise ValueError(f"{path} was begun with another {', '.join(differing)}")
    else:
        xarray.Dataset(coords=job.labels.coords).to_zarr(
            path, mode="w", zarr_format=2, consolidated=False
        )
        store = zarr.open_group(path, mode="a", zarr_format=2, use_consolidated=False)
    record: Any = {"version": _CHECKPOINT_VERSION, "inputs": inputs, "finished": 0}
    store.attrs["superlin"] = record = earlier if resume and earlier else record
    for k in range(record["finished"], len(job.blocks)):
        for name, values in _columns_of(job, job.blocks[k]).items():
            name += "_" * (name in job.labels.coords or name in dims)
            if name not in store:
                attributes: Any = {"_ARRAY_DIMENSIONS": dims}
                store.create_array(
                    name,
                    shape=job.batch,
                    chunks=values.shape,
                    dtype=values.dtype,
                    fill_value=None,
                    attributes=attributes,
                )
            target: Any = store[name]
            target[job.blocks[k]] = values
        store.attrs["superlin"] = record = record | {"finished": k + 1}
        show(k + 1, len(job.blocks))
    return xarray.open_zarr(path, chunks=None, consolidated=False)


def _as_lazy(job: _Job) -> Any:
    import xarray

    if not job.labels.dims or not hasattr(job.y, "map_blocks") or job.arguments["shared"]:
        raise ValueError("lazy=True needs a chunked DataArray, and no shared parameters")
    chunked: Any = job.y
    y, job.y = chunked.rechunk({-1: -1}), None
    corner = (slice(0, 1),) * len(job.batch)
    mask, job.mask = job.mask, None
    kind = np.dtype([(name, v.dtype) for name, v in _columns_of(job, corner, y[corner]).items()])
    job.mask = mask

    def solve(values: Any, block_info: Any = None) -> Any:
        block = tuple(slice(*ends) for ends in block_info[0]["array-location"][:-1])
        records = np.zeros(values.shape[:-1], kind)
        for name, column in _columns_of(job, block, values).items():
            records[name] = column
        return records

    records = y.map_blocks(
        solve, drop_axis=y.ndim - 1, dtype=kind, meta=np.empty((0,) * len(job.batch), kind)
    )
    return xarray.Dataset(
        {name: (job.labels.dims, records[name]) for name in kind.names or ()}, job.labels.coords
    )


def fit_in_blocks(fit: Fit, arguments: dict[str, Any]) -> Any:
    out, resume, lazy, progress = (
        arguments.pop(key) for key in ("out", "resume", "lazy", "progress")
    )
    if resume and out is None:
        raise ValueError("resume=True needs out, the store that an earlier run began")
    job = _Job(fit, arguments)
    show = progress_bar() if progress else lambda done, total: None
    if lazy or out is not None:
        return _as_lazy(job) if lazy else _into_store(job, out, resume, show)

    def parts() -> Iterator[tuple[Any, FitResult, Any]]:
        for k, block in enumerate(job.blocks):
            yield block, *job.solve(block)
            show(k + 1, len(job.blocks))

    return _gather(parts(), job.batch, job.labels)
