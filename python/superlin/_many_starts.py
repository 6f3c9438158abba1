"""A single fit from many starts: their table, their ends, and the checkpoint that keeps those."""

import contextlib
import os
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from . import _core
from ._arguments import Floats, by_name, floats


class Starts(NamedTuple):
    """Where each start ended, in their order. `x` has a row of parameters for each."""

    status: NDArray[Any]
    cost: Floats
    nit: NDArray[np.uint32]
    x: Floats


def ends_of(found: tuple[Any, ...]) -> Starts:
    codes, cost, nit, x = found
    status = np.array([_core.status_name(code) for code in codes.tolist()], dtype=object)
    return Starts(status, cost, nit, x.reshape(len(codes), -1))


def listed_starts(table: Any, names: list[str], p0: Floats) -> Floats:
    """From a column by name, or a row for each start. `p0` fills what it leaves out."""
    if hasattr(table, "keys"):
        columns = by_name("starts", {name: table[name] for name in table.keys()}, names, np.nan)
        table = np.stack(np.broadcast_arrays(*map(floats, columns)), axis=-1)
    rows = floats(table)
    if rows.ndim != 2 or rows.shape[1] != len(names) or not len(rows):
        raise ValueError(f"starts must be a count, or a table with rows of {len(names)} numbers")
    return floats(np.where(np.isnan(rows), p0, rows) if p0.size else rows)


def _digest(value: Any) -> str:
    if isinstance(value, list | tuple):
        return " ".join(map(_digest, value))
    if isinstance(value, np.ndarray):
        return _core.digest(np.ascontiguousarray(value).reshape(-1).view(np.uint8))
    return _core.digest(value) if isinstance(value, _core.Model | _core.Objective) else repr(value)


@contextlib.contextmanager
def kept_starts(
    path: str | os.PathLike[str] | None, model: _core.Model, arguments: dict[str, Any]
) -> Iterator[_core.Checkpoint | None]:
    """Around the solve. A checkpoint that is there is resumed, and goes once the fit is done."""
    checkpoint = None
    if path is not None:
        same = arguments.keys() - {"threads", "progress", "device", "checkpoint"}
        inputs = {key: _digest(arguments[key]) for key in same} | {"model": _digest(model)}
        checkpoint = _core.Checkpoint(os.fspath(path), inputs, "")
        checkpoint.resume_whole()
    try:
        yield checkpoint
    except BaseException as error:
        if isinstance(found := getattr(error, "starts", None), tuple):
            error.__dict__["starts"] = ends_of(found)
        if checkpoint is not None and isinstance(error, KeyboardInterrupt):
            checkpoint.save()
        raise
    if checkpoint is not None:
        checkpoint.remove()
