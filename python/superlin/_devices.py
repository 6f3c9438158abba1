"""The GPUs, and arrays in their memory."""

from dataclasses import dataclass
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


def devices() -> Devices:
    """Finds the GPUs, and proves the first with a small kernel."""
    try:
        return Devices([Gpu(*facts) for facts in _core.gpus()], "")
    except RuntimeError as error:
        return Devices([], str(error))


def is_on_gpu(values: Any) -> bool:
    if isinstance(values, np.ndarray) or not hasattr(values, "__dlpack_device__"):
        return False
    return values.__dlpack_device__()[0] in _CUDA_MEMORY


def to_host(values: Any) -> Any:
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


def borrow(values: Any) -> _core.DeviceArray:
    """The producer puts its pending work before the default stream's, which a solve waits for."""
    if hasattr(values, "detach"):
        values = values.detach()
    taken = _core.DeviceArray._take(values.__dlpack__(stream=_DEFAULT_STREAM))
    if taken is None:
        converted = _contiguous_doubles(values)
        taken = _core.DeviceArray._take(converted.__dlpack__(stream=_DEFAULT_STREAM))
    if taken is None:
        raise TypeError("an array on a GPU must convert to float64: in JAX, set jax_enable_x64")
    return taken
