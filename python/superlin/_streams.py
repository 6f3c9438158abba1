"""Fits that are masked, or whose data are read and results written a block at a time."""

import dataclasses
import math
import mmap
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from . import _digests, _ragged
from ._arguments import floats, in_memory, reals
from ._data import point_axes
from ._devices import is_on_gpu
from ._fit_inputs import as_predictors, parameter_names
from ._fit_output import progress_bar
from ._labels import Labels, each_value
from ._prepared_fit import PreparedFit
from ._results import MESSAGES, FitResult, Summary
from ._store import Store

Shape = tuple[int, ...]
Block = tuple[slice, ...]

_VALUES_IN_A_BLOCK = 1 << 22
# The arguments that may differ by fit: by its points, by its parameters, or as one number.
_OF_POINTS = ("xdata", "ydata", "sigma", "sigma_x")
_OF_FITS = (*_OF_POINTS, "p0", "bounds", "box", "fixed", "constants", "mask")


def is_lazy(y: Any) -> bool:
    """Dask, Zarr, h5py and nibabel have such arrays, which are read by slicing."""
    if isinstance(y, np.ndarray | list | tuple):
        return False
    if isinstance(y, Mapping):
        return any(map(is_lazy, y.values()))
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


def _as_array(values: Any) -> Any:
    """One that can be sliced. A lazy one stays so."""
    if isinstance(values, Mapping):
        return each_value(values, _as_array)
    if hasattr(values, "shape") or values is None:
        return values
    return np.asarray(values) if np.iscomplexobj(values) else reals(values)


class _Solved(NamedTuple):
    """A block's fits that are wanted, in a row; which those are; and what a checkpoint compares."""

    result: FitResult
    wanted: Any
    inputs: dict[str, str]


class Job:
    """A call of curve_fit, cut into blocks of fits."""

    def __init__(self, arguments: dict[str, Any], labels: Labels) -> None:
        self.labels, self.is_stored = labels, arguments["out"] is not None
        self.arguments = arguments = arguments | {"progress": False}
        if arguments["results_on_device"] or arguments["full_output"]:
            raise ValueError(
                "a masked or streamed fit has no full_output, and no results on the device"
            )
        if arguments["ydata"] is None:
            raise ValueError("mask, out and lazy need an array of responses, as curve_fit has")
        self.is_ragged = _ragged.lengths_of(arguments["ydata"]) is not None
        if self.is_ragged:
            arguments |= {option: _ragged.boxed(arguments[option]) for option in _OF_POINTS}
        arguments |= {option: _as_array(arguments[option]) for option in ("ydata", "mask")}
        y, mask = arguments["ydata"], arguments["mask"]
        responses = y.values() if isinstance(y, Mapping) else [y]
        self.shape = shape = np.broadcast_shapes(*(response.shape for response in responses))
        self.point_axes = 0 if self.is_ragged else point_axes(self._split_predictors(), shape)
        self.batch: Shape = shape[: len(shape) - self.point_axes]
        if mask is not None and tuple(mask.shape) != self.batch:
            raise ValueError(f"mask has shape {mask.shape}, and the batch has {self.batch}")
        self.blocks = list(_blocks(self.batch, max(math.prod(shape[len(self.batch) :]), 1)))
        if arguments["shared"]:
            self.blocks = [(slice(None),) * len(self.batch)]

    def _split_predictors(self) -> list[Shape]:
        """Makes x a tuple where its first axis is the predictors', and returns their shapes."""
        f, x, p0 = (self.arguments[key] for key in ("f", "xdata", "p0"))
        y = np.broadcast_to(0, self.shape)
        x = as_predictors(f, x, y, lambda: np.ones(len(parameter_names(f, p0))))
        if isinstance(x, np.ndarray | list) and np.ndim(x) > 2 and np.shape(x) != self.shape:
            x = tuple(x)
        self.arguments["xdata"] = x
        columns = x.values() if isinstance(x, Mapping) else x if isinstance(x, tuple) else ()
        return [np.shape(column) for column in columns]

    def _part(self, option: str, value: Any, axes: int, take: Callable[[Any], Any]) -> Any:
        """`take` selects some fits' values, of which each has so many axes."""
        if isinstance(value, Mapping):
            inner = axes if option in _OF_POINTS else 0
            return each_value(value, lambda item: self._part(option, item, inner, take))
        if isinstance(value, tuple) and option in ("xdata", "bounds", "box"):
            name = option if option == "xdata" else f"a side of {option}"
            return tuple(self._part(name, item, axes, take) for item in value)
        shape = tuple(np.shape(value))
        is_for_all = len(shape) <= axes or (option == "xdata" and shape != self.shape)
        if is_for_all and option != "ydata":
            return value
        whole = self.batch + shape[len(shape) - axes :]
        if shape == whole and hasattr(value, "shape"):
            return take(value)
        try:
            return take(np.broadcast_to(reals(value), whole))
        except ValueError:
            raise ValueError(
                f"{option} has shape {shape}, and the batch has {self.batch}"
            ) from None

    def prepare(self, block: Block, y: Any = None) -> tuple[PreparedFit, Any]:
        """The block's fits that are wanted, in a row, and which those are. `y` has the block's
        responses, where Dask has read them."""
        mask = self.arguments["mask"]
        wanted = np.ones(np.broadcast_to(0, self.batch)[block].shape, bool)
        if mask is not None:  # A missing value is no wish to fit.
            wanted = np.asarray(np.abs(floats(mask[block])) > 0)

        def rows(values: Any) -> Any:
            values = in_memory(values)
            values = values.reshape(wanted.size, *values.shape[len(self.batch) :])
            values = values if mask is None else values[wanted.ravel()]
            if self.is_ragged and values.dtype == object:
                return [*values] or np.empty((0, 1))
            return values

        call = self.arguments | ({} if y is None else {"ydata": rows(y)})
        for option in _OF_FITS:
            if option != "mask" and (y is None or option != "ydata"):
                axes = self.point_axes if option in _OF_POINTS else 1
                call[option] = self._part(option, call[option], axes, lambda v: rows(v[block]))
        return PreparedFit(call, _fits_before(block, self.batch)), wanted

    def _inputs(self, block: Block, fit: PreparedFit, wanted: Any) -> dict[str, str]:
        settings = _digests.of_settings(fit) if block == self.blocks[0] else {}
        return settings | _digests.of_data(fit) | {"mask": _digests.digest(wanted)}

    def solve(self, block: Block, y: Any = None) -> _Solved:
        fit, wanted = self.prepare(block, y)
        inputs = self._inputs(block, fit, wanted) if self.is_stored else {}
        result = fit.solve(Labels())
        if self.is_stored:
            inputs["model"] = _digests.of_model(fit, result.popt)
        _release_pages(self.arguments["ydata"])
        return _Solved(result, wanted, inputs)

    def read_anew(self, block: Block, store: Store) -> dict[str, str]:
        """The inputs that `solve` would give now, had it found the answers in the store."""
        fit, wanted = self.prepare(block)
        inputs = self._inputs(block, fit, wanted)
        answers = store.parameters(block)[wanted]
        if answers.shape[-1] == len(fit.problem.names):
            fit.model.holds_at(answers)
            inputs["model"] = _digests.of_model(fit, answers)
        _release_pages(self.arguments["ydata"])
        return inputs

    def load_inputs_of_up_to(self, size: int) -> None:
        """An earlier run's results may be this one's inputs, and are about to be replaced."""

        def loaded(value: Any) -> Any:
            if isinstance(value, Mapping):
                return each_value(value, loaded)
            if isinstance(value, tuple):
                return tuple(map(loaded, value))
            is_read_later = hasattr(value, "shape") and not isinstance(value, np.ndarray)
            return in_memory(value) if is_read_later and math.prod(value.shape) <= size else value

        self.arguments |= {option: loaded(self.arguments[option]) for option in _OF_FITS}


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
    seconds, evaluations, solved, on_device = 0.0, 0, 0, 0.0
    devices = set()
    for block, (part, wanted, _) in parts:
        seconds += part.seconds
        evaluations += part.evaluations
        solved += part.status.size
        on_device += part.device_share * part.status.size
        devices.add(part.device)
        if counts.keys() == {"skipped"}:  # Blocks that were wholly masked say nothing of the model.
            fields = {}
        for status, count in (part.statuses | {"skipped": int(np.sum(~wanted))}).items():
            counts[status] = counts.get(status, 0) + count
        for name in (field.name for field in dataclasses.fields(part)):
            fields[name] = _spread(getattr(part, name), fields.get(name), batch, block, wanted)
    curves = fields["_curves"]
    curves.report_inputs = None
    columns, sigma, points = curves.weighted or ([], 0, 1)
    if any(np.size(values) > points for values in (sigma, *columns)) or np.ndim(sigma) > 1:
        # Only one block's x and sigma are at hand, so a prediction band must be given its own.
        curves.weighted = ([], np.empty(0), 1)
    totals: dict[str, Any] = {
        "statuses": {k: v for k, v in counts.items() if v},
        "seconds": seconds,
        "evaluations": evaluations,
        "device": "cuda" if "cuda" in devices else "cpu",
        "device_share": on_device / max(solved, 1),
        "_labels": labels,
        "_start_costs": fields["_start_costs"] if fields["global_fit"] else (),
    }
    return FitResult(**fields | totals)


def _columns_of(job: Job, solved: _Solved) -> dict[str, Any]:
    """Each with the block's shape. Text has one width in all blocks."""
    result = _gather(iter([((), solved)]), solved.wanted.shape, Labels())
    dims, coords = job.labels.for_xarray(len(job.batch))
    text = f"U{max(*map(len, MESSAGES), len(' '.join(result.names)))}"
    return {
        name: values.astype(text) if values.dtype == object else values
        for name, values in result._variables({*dims, *coords}).items()
    }


def _into_store(job: Job, out: Any, resume: bool, show: Callable[[int, int], None]) -> Any:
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


def _as_lazy(job: Job) -> Any:
    import xarray

    y, mask = job.arguments["ydata"], job.arguments["mask"]
    if not job.labels.dims or not hasattr(y, "map_blocks") or job.arguments["shared"]:
        raise ValueError("lazy=True needs a chunked DataArray, and no shared parameters")
    points = range(len(job.batch), y.ndim)
    y, corner = y.rechunk(dict.fromkeys(points, -1)), (slice(0, 1),) * len(job.batch)
    job.arguments |= {"ydata": None, "mask": None}
    first = _columns_of(job, job.solve(corner, y[corner]))
    kind = np.dtype([(name, values.dtype) for name, values in first.items()])
    job.arguments["mask"] = mask

    def solve(values: Any, block_info: Any = None) -> Any:
        block = tuple(slice(*ends) for ends in block_info[0]["array-location"][: points.start])
        records = np.zeros(values.shape[: points.start], kind)
        columns = _columns_of(job, job.solve(block, values))
        for name in first:  # A block that is wholly masked has only some of them.
            if name in columns or kind[name].kind == "f":
                records[name] = columns.get(name, np.nan)
        return records

    records = y.map_blocks(
        solve, drop_axis=[*points], dtype=kind, meta=np.empty((0,) * len(job.batch), kind)
    )
    return xarray.Dataset(
        {name: (job.labels.dims, records[name]) for name in kind.names or ()}, job.labels.coords
    )


def fit_in_blocks(arguments: dict[str, Any], labels: Labels) -> Any:
    out, resume, lazy, progress = (arguments[key] for key in ("out", "resume", "lazy", "progress"))
    if lazy and out is not None:
        raise ValueError(
            "lazy=True writes nothing to out: call to_zarr on the Dataset that it gives"
        )
    if resume and out is None:
        raise ValueError("resume=True needs out, the store that an earlier run began")
    job = Job(arguments, labels)
    show: Callable[[int, int], None] = progress_bar() if progress else lambda done, total: None
    if lazy or out is not None:
        return _as_lazy(job) if lazy else _into_store(job, out, resume, show)

    def parts() -> Iterator[tuple[Block, _Solved]]:
        for k, block in enumerate(job.blocks):
            yield block, job.solve(block)
            show(k + 1, len(job.blocks))

    result = _gather(parts(), job.batch, job.labels)
    if result._curves is not None and arguments["constants"]:  # It has only one block's.
        result._curves.constants = each_value(arguments["constants"], floats)
    return result


def solve(call: dict[str, Any], labels: Labels) -> Any:
    """A call of curve_fit whose inputs are lined up: at once or, where it must be, in blocks."""
    is_streamed = (
        call["out"] is not None or call["lazy"] or call["resume"] or is_lazy(call["ydata"])
    )
    if is_streamed or call["mask"] is not None:
        if call["random"] or call["covariates"]:
            raise ValueError(
                "random and covariates take arrays in memory, and no mask, out or lazy"
            )
        return fit_in_blocks(call, labels)
    return PreparedFit(call).solve(labels)
