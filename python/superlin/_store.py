"""The Zarr store of `out=`. Of the files in its folder, only superlin's own are ever touched."""

import json
import math
import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from . import _core
from ._labels import Labels

# Of the record in the store's attributes, which lists the arrays that are superlin's.
_VERSION = 2
# It lies in the folder of the statuses, since Zarr warns of any file beside its arrays.
_CHECKPOINT = "superlin.checkpoint"
# A copy of the record lies there too, since xarray clears a store's attributes when it appends.
_RECORD = "superlin.json"
_OWN_FILE = re.compile(
    rf"\.zarray|\.zattrs|\d+(\.\d+)*|{re.escape(_CHECKPOINT)}|{re.escape(_RECORD)}"
)
_COLUMNS_OF_VERSION_1 = (
    "status rss dof iterations violation cost reduced_chi2 r_squared aic bic log_likelihood hits "
    "draws_ok"
).split()


def _folder(out: Any) -> Path:
    """Zarr's LocalStore has a `root`."""
    path = out if isinstance(out, str | os.PathLike) else getattr(out, "root", None)
    if not isinstance(path, str | os.PathLike) or "://" in str(path):
        raise ValueError(f"out = {out!r}: it must be the path of a folder")
    return Path(path).expanduser()


def _read_json(path: Path) -> dict[str, Any]:
    return dict(json.loads(path.read_bytes())) if path.is_file() else {}


class Store:
    """Making one changes nothing on the disk."""

    def __init__(self, out: Any, labels: Labels, batch: tuple[int, ...], chunks: Any) -> None:
        self.path, self.batch, self.chunks = _folder(out), batch, chunks
        self.dims, self.coords = labels.for_xarray(len(batch))
        self.attributes = _read_json(self.path / ".zattrs")
        self.record: dict[str, Any] = self.attributes.get("superlin") or self._copy_of_record()
        self.checkpoint: _core.Checkpoint | None = None
        if self.record.get("version", 0) > _VERSION:
            raise ValueError(f"{self.path} was written by a later superlin, and is not replaced")
        if self.path.exists() and not self.record and not self._is_empty():
            raise ValueError(
                f"{self.path} holds other data, which are not replaced. Name a new folder as out, "
                f"such as {str(self.path / 'fits.zarr') if self.path.is_dir() else 'fits.zarr'!r}"
            )

    def _copy_of_record(self) -> dict[str, Any]:
        for path in self.path.glob(f"*/{_RECORD}"):
            if path.with_name(".zarray").is_file():
                return _read_json(path)
        return {}

    def _save_record(self) -> None:
        self._group().attrs["superlin"] = self.record
        (self.path / self.record["columns"][0] / _RECORD).write_text(json.dumps(self.record))

    def _is_empty(self) -> bool:
        """Hidden files, such as a file manager's, may stay beside the arrays."""
        return self.path.is_dir() and all(
            name.startswith(".") and name != ".zarray" for name in os.listdir(self.path)
        )

    def _own_arrays(self) -> set[str]:
        if self.record.get("version") != 1:
            return {*self.record.get("columns", ()), *self.record.get("coordinates", ())}
        # That version kept no list. Each parameter and derived quantity has its errors beside it.
        stems = [path.name.removesuffix("_error") for path in self.path.glob("*_error")]
        names = {stem + end for stem in stems for end in ("", "_", "_error", "_low", "_high")}
        own = {
            name
            for name in names.union(_COLUMNS_OF_VERSION_1)
            if _read_json(self.path / name / ".zarray").get("fill_value", "") is None
        }
        dims = _read_json(self.path / "status/.zattrs").get("_ARRAY_DIMENSIONS", ())
        return own.union(dims, self.attributes.get("coordinates", "").split())

    def size_of_earlier_results(self) -> int:
        shapes = (_read_json(self.path / name / ".zarray") for name in self._own_arrays())
        return max([0, *(math.prod(array.get("shape", [0])) for array in shapes)])

    def _require_free(self, names: Any, own: set[str]) -> None:
        for name in map(str, names):
            if name.startswith(".") or "/" in name or "\\" in name:
                raise ValueError(f"{name!r} cannot name an array of a store: rename it")
            if name not in own and os.path.lexists(self.path / name):
                raise ValueError(
                    f"{self.path / name} is not superlin's, and is not replaced. Move it, or name "
                    "another folder as out"
                )

    def _open_checkpoint(self, inputs: dict[str, str]) -> _core.Checkpoint:
        path = self.path / self.record["columns"][0] / _CHECKPOINT
        self.checkpoint = _core.Checkpoint(str(path), inputs, str(self.path))
        return self.checkpoint

    def resume(self, inputs: dict[str, str], of_block: Callable[[int], dict[str, str]]) -> int:
        """The number of blocks that are finished. Each is read anew, and must not have changed."""
        if not self.record:
            return 0
        if self.record["version"] != _VERSION:
            raise ValueError(
                f"cannot resume {self.path}: another version of superlin wrote it. Finish the run "
                "with that version, or do not ask to resume"
            )
        finished: list[int] = []

        def read_anew(block: str) -> dict[str, str]:
            for name in self.record["columns"]:
                if not (self.path / name / ".zarray").exists():
                    raise ValueError(f"cannot resume {self.path}: it has lost its array {name}")
            finished.append(int(block))
            return of_block(int(block))

        self._open_checkpoint(inputs).resume(read_anew)
        return len(finished)

    def _labels_alone(self) -> Any:
        """A Dataset. Zarr has no MultiIndex, and no objects but text and cftime's dates."""
        import xarray

        blank = xarray.Dataset(coords=self.coords).drop_encoding()
        blank = blank.reset_index(
            [d for d in blank.dims if getattr(blank.indexes.get(d), "nlevels", 1) > 1]
        )
        for name, labels in blank.coords.items():
            values = np.asarray(labels)
            if values.dtype == object and not hasattr(values.flat[0], "calendar"):
                text = np.reshape([*map(str, values.flat)], values.shape)
                blank = blank.assign_coords({name: (labels.dims, text, labels.attrs)})
        return blank

    def begin(self, inputs: dict[str, str], columns: dict[str, Any], parameters: int) -> None:
        """Replaces an earlier run's arrays by empty ones for these columns."""
        own, blank = self._own_arrays(), self._labels_alone()
        self._require_free([*columns, *blank.coords], own)
        folders = [path for path in self.path.glob("*") if path.name in own and path.is_dir()]
        files = [file for folder in folders for file in folder.iterdir()]
        # The checkpoint goes first, so that a crash cannot leave it without its results.
        for file in sorted(files, key=lambda file: file.name != _CHECKPOINT):
            if _OWN_FILE.fullmatch(file.name) and file.is_file():
                file.unlink()
        for folder in folders:
            if not folder.is_symlink() and not any(folder.iterdir()):
                folder.rmdir()
        self.attributes.pop("coordinates", None)
        self.record = {
            "version": _VERSION,
            "columns": [*columns],
            "parameters": parameters,
            "coordinates": [*map(str, blank.coords)],
        }
        self._group().attrs.put(self.attributes | {"superlin": self.record})
        blank.attrs = dict(self._group().attrs)
        blank.to_zarr(self.path, mode="a", zarr_format=2, consolidated=False)
        for name, values in columns.items():
            self._create(name, values)
        self._save_record()
        self._open_checkpoint(inputs)

    def _group(self) -> Any:
        import zarr

        return zarr.open_group(self.path, mode="a", zarr_format=2, use_consolidated=False)

    def _create(self, name: str, values: Any) -> None:
        """A fit that is not finished reads as NaN, so counts are stored as floats too."""
        is_number = values.dtype.kind in "fiu"
        array = self._group().create_array(
            name,
            shape=self.batch,
            chunks=self.chunks,
            dtype=np.float64 if is_number else values.dtype,
            fill_value=np.nan if is_number else None,
            attributes={"_ARRAY_DIMENSIONS": [*self.dims]},
        )
        if name == self.record["columns"][0]:
            # xarray would take a fill value for a missing one.
            array[...] = "cancelled"

    def write(self, block: tuple[slice, ...], columns: dict[str, Any]) -> None:
        """The status goes last, so that a fit which has one has all its numbers."""
        # A block that is wholly masked has only some of the columns.
        if new := [name for name in columns if name not in self.record["columns"]]:
            self._require_free(new, set())
            self.record["columns"] += new
            self._save_record()
            for name in new:
                self._create(name, columns[name])
        group = self._group()
        for name, values in reversed(columns.items()):
            group[name][block] = values

    def mark_finished(self, block: int, inputs: dict[str, str]) -> None:
        assert self.checkpoint is not None
        self.checkpoint.add(str(block), inputs)
        self.checkpoint.save()

    def parameters(self, block: tuple[slice, ...]) -> Any:
        """Their columns follow the status."""
        group, names = self._group(), self.record["columns"][1 : 1 + self.record["parameters"]]
        return np.stack([group[name][block] for name in names], axis=-1)

    def finish(self) -> Any:
        """This run's results, as a Dataset."""
        import xarray
        import zarr

        if (self.path / ".zmetadata").exists():  # Readers would trust its old list of arrays.
            zarr.consolidate_metadata(self.path, zarr_format=2)
        others = set(os.listdir(self.path)) - self._own_arrays()
        results = xarray.open_zarr(
            self.path, chunks=None, consolidated=False, drop_variables=sorted(others)
        )
        return results.set_coords([name for name in self.record["coordinates"] if name in results])
