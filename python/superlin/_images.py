"""Images that have a place in space, as nibabel's do, are turned onto the grid of y."""

import itertools
import math
import os
import sys
from collections.abc import Mapping
from typing import Any

import numpy as np

from ._labels import each_value, is_a

# Two grids are the same if their corners are this close, in voxels. Headers have only 7 digits.
_GRID_TOLERANCE = 0.05
_OF_POINTS = ("ydata", "xdata", "sigma", "sigma_x")
_INPUTS = (*_OF_POINTS, "p0", "bounds", "box", "fixed", "constants", "mask")


def _is_image(value: Any) -> bool:
    return hasattr(value, "dataobj") and hasattr(value, "affine")


def _images_in(value: Any) -> list[Any]:
    """Those, and the proxies by which nibabel reads their files."""
    if value is None or type(value) in (np.ndarray, float, int, str):
        return []
    if isinstance(value, Mapping | tuple | list):
        items = value.values() if isinstance(value, Mapping) else value
        if isinstance(value, list):  # It may be long, and has items of one kind.
            items = value[:2]
        return [image for item in items for image in _images_in(item)]
    return [value] if _is_image(value) or is_a(value, "nibabel.arrayproxy", "ArrayProxy") else []


def _voxels(image: Any) -> Any:
    return getattr(image, "dataobj", image)


def _affine(image: Any) -> Any:
    """None where it has no place in space. A proxy's is in the header of its file."""
    if not _is_image(image):
        if not isinstance(image.file_like, str | os.PathLike):
            return None
        nibabel = sys.modules["nibabel"]
        try:
            shape, image = image.shape, nibabel.load(image.file_like)
        except nibabel.filebasedimages.ImageFileError:  # It reads a file of bare numbers.
            return None
        if image.shape != shape:
            return None
    header: Any = getattr(image, "header", None)
    if hasattr(header, "get_sform") and not (header["sform_code"] or header["qform_code"]):
        return None
    return image.affine


def _turn(what: str, own: Any, shape: Any, wanted: Any, grid: Any) -> tuple[Any, Any]:
    """Of the 48 ways to store a grid, the image's: its axis for each of y's, and which of those run
    backward."""
    last = np.array(grid) - 1
    corners = np.array([*itertools.product((0, 1), repeat=3)]) * last
    places = corners @ wanted[:3, :3].T + wanted[:3, 3]
    voxel = min(filter(None, np.linalg.norm(wanted[:3, :3], axis=0)), default=math.inf)
    for axes in itertools.permutations(range(3)):
        if tuple(shape[axis] for axis in axes) != grid:
            continue
        for flips in itertools.product((False, True), repeat=3):
            found = np.where(flips, last - corners, corners) @ own[:3, [*axes]].T + own[:3, 3]
            if (np.linalg.norm(found - places, axis=1) <= _GRID_TOLERANCE * voxel).all():
                return axes, flips
    raise ValueError(
        f"the voxels of {what} and ydata lie on different grids in space: resample it, or give it "
        "as a NumPy array, which is matched by position"
    )


def _onto(what: str, image: Any, y: Any, of_points: bool) -> Any:
    """Its voxels in the order of y's. They stay in their file where nothing has to change."""
    values = _voxels(image)
    if y is None or image is y:
        return values
    whole = tuple(_voxels(y).shape)
    batch, own, wanted = whole[:-1], _affine(image), _affine(y)
    is_map = math.prod(values.shape) == math.prod(batch)
    if own is not None and wanted is not None:
        # In a stack of three axes, the frames take the place of depth.
        shape = (*values.shape, 1, 1)[: max(len(values.shape), 3)]
        grid = (*(whole if of_points and not is_map else batch), 1, 1, 1)[:3]
        axes, flips = _turn(what, np.asarray(own), shape, np.asarray(wanted), grid)
        if axes != (0, 1, 2) or any(flips):
            values = np.asanyarray(values).reshape(shape).transpose(*axes, *range(3, len(shape)))
            values = np.flip(values, tuple(np.flatnonzero(flips).tolist()))
    as_map = (*batch, 1) if of_points else batch
    if tuple(values.shape) != as_map and _squeezed(values.shape) == _squeezed(batch):
        return np.asanyarray(values).reshape(as_map)
    return values


def _squeezed(shape: Any) -> list[int]:
    return [extent for extent in shape if extent != 1]


def turn_images(call: dict[str, Any]) -> list[Any]:
    """Puts arrays in the place of the arguments' images. Returns their voxels, as given."""
    found = {option: images for option in _INPUTS if (images := _images_in(call[option]))}
    y = found.get("ydata", [None])[0]

    def turned(what: str, value: Any, of_points: bool) -> Any:
        if not _images_in(value):
            return value
        if isinstance(value, Mapping):
            return each_value(value, lambda item: turned(what, item, of_points))
        if isinstance(value, tuple | list):
            return type(value)(turned(what, item, of_points) for item in value)
        return _onto(what, value, y, of_points)

    for option in found:
        call[option] = turned(option, call[option], option in _OF_POINTS)
    return [_voxels(image) for images in found.values() for image in images]
