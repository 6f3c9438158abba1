"""Fits that are masked, or whose data are read and results written a block at a time."""

import dataclasses
import math
import mmap
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from . import _digests
from ._arguments import reals
from ._devices import is_on_gpu
from ._fit_output import progress_bar
from ._labels import Labels, is_a
from ._prepared_fit import PreparedFit
from ._results import MESSAGES, FitResult, Summary
from ._store import Store

Shape = tuple[int, ...]
Block = tuple[slice, ...]

_VALUES_IN_A_BLOCK = 1 << 22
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


def _blocks(batch: Shape, points: int) -> Iterator[Block]:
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


def _fits_before(block: Block, batch: Shape) -> int:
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


class _Solved(NamedTuple):
    """A block's fits that are wanted, in a row; which those are; and what a checkpoint compares."""

    result: FitResult
    wanted: Any
    inputs: dict[str, str]


class _Job:
    """A call of curve_fit, cut into blocks of fits. The points are the last axis of y."""

    def __init__(self, arguments: dict[str, Any]) -> None:
        self.labels, self.is_stored = Labels(), arguments["out"] is not None
        self.arguments = arguments = arguments | {"progress": False}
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

    def prepare(self, block: Block, y: Any = None) -> tuple[PreparedFit, Any]:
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
        call = self.arguments | own | {"ydata": flat(y)}
        return PreparedFit(call, _fits_before(block, self.batch)), wanted

    def _inputs(self, block: Block, fit: PreparedFit, wanted: Any) -> dict[str, str]:
        settings = _digests.of_settings(fit) if block == self.blocks[0] else {}
        return settings | _digests.of_data(fit) | {"mask": _digests.digest(wanted)}

    def solve(self, block: Block, y: Any = None) -> _Solved:
        fit, wanted = self.prepare(block, y)
        inputs = self._inputs(block, fit, wanted) if self.is_stored else {}
        result = fit.solve()
        if self.is_stored:
            inputs["model"] = _digests.of_model(fit, result.popt)
        _release_pages(self.y)
        return _Solved(result, wanted, inputs)

    def read_anew(self, block: Block, store: Store) -> dict[str, str]:
        """The inputs that `solve` would give now, had it found the answers in the store."""
        fit, wanted = self.prepare(block)
        inputs = self._inputs(block, fit, wanted)
        answers = store.parameters(block)[wanted]
        if answers.shape[-1] == len(fit.problem.names):
            fit.model.holds_at(answers)
            inputs["model"] = _digests.of_model(fit, answers)
        _release_pages(self.y)
        return inputs

    def load_inputs_of_up_to(self, size: int) -> None:
        """An earlier run's results may be this one's inputs, and are about to be replaced."""

        def loaded(value: Any) -> Any:
            if isinstance(value, Mapping):
                return {name: loaded(item) for name, item in value.items()}
            if isinstance(value, tuple | list):
                return type(value)(map(loaded, value))
            is_read_later = hasattr(value, "shape") and not isinstance(value, np.ndarray)
            return reals(value) if is_read_later and math.prod(value.shape) <= size else value

        self.y, self.mask = loaded(self.y), loaded(self.mask)
        self.arguments |= {option: loaded(self.arguments[option]) for option in _ROW_AXES}


def _spread(part: Any, whole: Any, batch: Shape, block: Block, wanted: Any) -> Any:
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


def _gather(parts: Iterator[tuple[Block, _Solved]], batch: Shape, labels: Labels) -> FitResult:
    fields: dict[str, Any] = {}
    counts: dict[str, int] = {}
    seconds = 0.0
    for block, (part, wanted, _) in parts:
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


def _columns_of(job: _Job, solved: _Solved) -> dict[str, Any]:
    """Each with the block's shape. Text has one width in all blocks."""
    result = _gather(iter([((), solved)]), solved.wanted.shape, Labels())
    dims, coords = job.labels.for_xarray(len(job.batch))
    text = f"U{max(*map(len, MESSAGES), len(' '.join(result.names)))}"
    return {
        name: values.astype(text) if values.dtype == object else values
        for name, values in result._variables({*dims, *coords}).items()
    }


def _into_store(job: _Job, out: Any, resume: bool, show: Callable[[int, int], None]) -> Any:
    if not job.blocks:
        raise ValueError("the batch is empty, so there is nothing to write to out")
    chunks = tuple(len(range(n)[side]) for n, side in zip(job.batch, job.blocks[0], strict=True))
    store = Store(out, job.labels, job.batch, chunks)
    run = {
        "shape of ydata": repr((job.batch, chunks)),
        "set of labels": _digests.digest(job.labels.as_text()),
    }
    finished = store.resume(run, lambda k: job.read_anew(job.blocks[k], store)) if resume else 0
    if not finished:
        job.load_inputs_of_up_to(store.size_of_earlier_results())
    for k in range(finished, len(job.blocks)):
        solved = job.solve(job.blocks[k])
        columns = _columns_of(job, solved)
        if k == 0:  # Only now, so that a call with a mistake in it replaces nothing.
            store.begin(run, columns, len(solved.result.names))
        store.write(job.blocks[k], columns)
        # After a device has failed, a resumed run must take up that block again.
        if finished == k and "cancelled" not in solved.result.statuses:
            store.mark_finished(k, solved.inputs)
            finished += 1
        show(k + 1, len(job.blocks))
    return store.finish()


def _as_lazy(job: _Job) -> Any:
    import xarray

    if not job.labels.dims or not hasattr(job.y, "map_blocks") or job.arguments["shared"]:
        raise ValueError("lazy=True needs a chunked DataArray, and no shared parameters")
    chunked: Any = job.y
    y, job.y = chunked.rechunk({-1: -1}), None
    corner = (slice(0, 1),) * len(job.batch)
    mask, job.mask = job.mask, None
    first = _columns_of(job, job.solve(corner, y[corner]))
    kind = np.dtype([(name, values.dtype) for name, values in first.items()])
    job.mask = mask

    def solve(values: Any, block_info: Any = None) -> Any:
        block = tuple(slice(*ends) for ends in block_info[0]["array-location"][:-1])
        records = np.zeros(values.shape[:-1], kind)
        columns = _columns_of(job, job.solve(block, values))
        for name in first:  # A block that is wholly masked has only some of them.
            if name in columns or kind[name].kind == "f":
                records[name] = columns.get(name, np.nan)
        return records

    records = y.map_blocks(
        solve, drop_axis=y.ndim - 1, dtype=kind, meta=np.empty((0,) * len(job.batch), kind)
    )
    return xarray.Dataset(
        {name: (job.labels.dims, records[name]) for name in kind.names or ()}, job.labels.coords
    )


def fit_in_blocks(arguments: dict[str, Any]) -> Any:
    out, resume, lazy, progress = (arguments[key] for key in ("out", "resume", "lazy", "progress"))
    if lazy and out is not None:
        raise ValueError(
            "lazy=True writes nothing to out: call to_zarr on the Dataset that it gives"
        )
    if resume and out is None:
        raise ValueError("resume=True needs out, the store that an earlier run began")
    job = _Job(arguments)
    show = progress_bar() if progress else lambda done, total: None
    if lazy or out is not None:
        return _as_lazy(job) if lazy else _into_store(job, out, resume, show)

    def parts() -> Iterator[tuple[Block, _Solved]]:
        for k, block in enumerate(job.blocks):
            yield block, job.solve(block)
            show(k + 1, len(job.blocks))

    return _gather(parts(), job.batch, job.labels)
