"""Other libraries' arrays as data on the GPU, and as results there."""

import gc

import numpy as np
import superlin

from . import workloads
from .bundle import is_emulated, sized
from .case import skip


def exchange(put, takers, fetch, types=("float64", "float32", "uint16")):
    """`put` and `fetch` move an array to the GPU and back. Each taker reads a result's array."""
    spots = workloads.spots(sized(200_000, 20))
    spots.y = np.round(np.maximum(spots.y, 0))
    on_cpu = spots.solve("cpu")
    for kind in types:
        y = put(spots.y.astype(kind))
        found = superlin.curve_fit(
            spots.formula, spots.x, y, spots.starts, device="cuda", results_on_device=True
        )
        popt = np.asarray(found.popt)
        assert spots.share_near(popt, on_cpu, 0.03) > 0.999, kind
        taken = [take(found.popt) for take in takers]
        # The taken arrays alone must keep the memory alive.
        del found, y
        gc.collect()
        superlin.release_gpus()
        for array in taken:
            np.testing.assert_array_equal(fetch(array), popt, kind)


def require_real_gpu():
    if is_emulated():
        skip("other libraries cannot use the emulated device")


def numpy():
    def by_dlpack(array):
        # NumPy asks for a device from version 2.1 on.
        return np.from_dlpack(array, device="cpu") if np.__version__ >= "2.1" else np.array(array)

    exchange(np.asarray, [np.asarray, by_dlpack], np.asarray, ["float64"])


def cupy():
    require_real_gpu()
    import cupy

    def put(array):
        # The last work on the data is still queued, in a stream that is not the default one.
        return cupy.asarray(array) + array.dtype.type(0)

    takers = [cupy.from_dlpack, lambda array: cupy.from_dlpack(array, copy=True), cupy.asarray]
    with cupy.cuda.Stream(non_blocking=True):
        exchange(put, takers, cupy.asnumpy)


def torch():
    require_real_gpu()
    import torch

    if not torch.cuda.is_available():
        skip("this PyTorch has no CUDA")
    with torch.cuda.stream(torch.cuda.Stream()):
        exchange(
            lambda array: torch.from_numpy(array).cuda() + 0,
            [torch.from_dlpack, lambda array: torch.as_tensor(array, device="cuda")],
            lambda tensor: tensor.cpu().numpy(),
            ["float64", "float32", "int16"],
        )


def jax():
    require_real_gpu()
    import jax

    jax.config.update("jax_enable_x64", True)
    if jax.default_backend() != "gpu":
        skip("this JAX has no CUDA")
    exchange(lambda array: jax.numpy.asarray(array) + 0, [jax.dlpack.from_dlpack], np.asarray)
