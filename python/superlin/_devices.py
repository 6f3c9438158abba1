"""The GPUs, and arrays in their memory."""

import contextlib
import ctypes
import functools
import importlib.util
import os
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from . import _core

# DLPack's numbers for CUDA's own and managed memory, and for its legacy default stream.
_CUDA_MEMORY = (2, 13)
_DEFAULT_STREAM = 1


@dataclass(frozen=True)
class Gpu:
    """`architecture` is 75 for sm_75, and `driver` is 12080 where it supports CUDA 12.8."""

    name: str
    memory: int
    architecture: int
    double_penalty: int
    driver: int


@dataclass(frozen=True, repr=False)
class Devices:
    """With no usable GPU, `why_no_gpu` names the missing piece and the remedy."""

    gpus: list[Gpu]
    why_no_gpu: str

    def __repr__(self) -> str:
        found = [f"cuda: {g.name}, sm_{g.architecture}, {g.memory >> 20} MiB" for g in self.gpus]
        return "\n".join(found or [f"cuda: unavailable: {self.why_no_gpu}"])


@functools.cache
def load_compiler() -> None:
    """pip may have put NVRTC in another site folder than this package, where the module would not
    look. A library that is loaded already is found by its name."""
    has_driver = any(map(os.path.exists, ("/proc/driver/nvidia", "/dev/nvidiactl", "/dev/dxg")))
    packages = importlib.util.find_spec("nvidia") if has_driver else None
    for folder in (packages and packages.submodule_search_locations) or ():
        for library in Path(folder).glob("cu*/lib/libnvrtc.so.*"):
            with contextlib.suppress(OSError):
                ctypes.CDLL(str(library))


def devices() -> Devices:
    """Finds the GPUs, and proves the first with a small kernel.

    Returns
    -------
    Devices
        `gpus` lists them. Where there is none, `why_no_gpu` names the missing piece and the remedy.

    Examples
    --------
    >>> device = "cuda" if superlin.devices().gpus else "cpu"
    """
    load_compiler()
    try:
        return Devices([Gpu(*facts) for facts in _core.gpus()], "")
    except RuntimeError as error:
        return Devices([], str(error))


def release_gpus() -> None:
    """Frees the memory that superlin keeps on the GPUs, and pinned beside them, between calls.

    Examples
    --------
    >>> superlin.release_gpus()
    """
    _core.release_gpus()


def _is_sharded(values: Any) -> bool:
    """A JAX array on several GPUs has no DLPack form, so it goes by way of the host."""
    return len(getattr(getattr(values, "sharding", None), "device_set", ())) > 1


def is_on_gpu(values: Any) -> bool:
    if isinstance(values, np.ndarray) or not hasattr(values, "__dlpack_device__"):
        return False
    return not _is_sharded(values) and values.__dlpack_device__()[0] in _CUDA_MEMORY


def any_on_gpu(values: Any) -> bool:
    """Also within dictionaries and tuples."""
    if isinstance(values, dict | tuple):
        return any(map(any_on_gpu, values.values() if isinstance(values, dict) else values))
    return is_on_gpu(values)


def to_host(values: Any) -> Any:
    if isinstance(values, _core.DeviceArray):
        return values._to_host()
    if hasattr(values, "detach"):  # PyTorch
        return values.detach().cpu().numpy()
    return values.get() if hasattr(values, "get") else np.asarray(values)  # CuPy, and JAX


def _contiguous_doubles(values: Any) -> Any:
    """Converted on the GPU, by the array's own library."""
    if hasattr(values, "contiguous"):  # PyTorch
        return values.double().contiguous()
    if hasattr(values, "get"):  # CuPy
        return values.astype(np.float64, order="C")
    return values.astype(np.float64)


def _take(values: Any) -> _core.DeviceArray | None:
    torch = sys.modules.get("torch")
    # PyTorch exports only from its current device.
    is_tensor = torch is not None and isinstance(values, torch.Tensor)
    with torch.cuda.device(values.device) if torch and is_tensor else contextlib.nullcontext():
        return _core.DeviceArray._take(values.__dlpack__(stream=_DEFAULT_STREAM))


def borrow(values: Any, may_be_narrow: bool = False) -> _core.DeviceArray:
    """The producer puts its pending work before the default stream's, which a solve waits for."""
    if hasattr(values, "detach"):
        values = values.detach()
    taken = _take(values)
    if taken is None or not (may_be_narrow or taken._is_double):
        taken = _take(_contiguous_doubles(values))
    if taken is None or not (may_be_narrow or taken._is_double):
        raise TypeError("an array on a GPU must convert to float64: in JAX, set jax_enable_x64")
    return taken
