"""The GPU from Python, on the emulated device."""

import ctypes
import gc
import json
import weakref
from pathlib import Path

import numpy as np
import pytest
import superlin

ROOT = Path(__file__).parents[2]
EMULATION = ROOT / "build/libsuperlin_emulation.so"
T = np.linspace(0, 5, 12)
TRUTH = np.stack([np.arange(2.0, 8), np.linspace(1, 2, 6)], axis=1)
Y = TRUTH[:, :1] * np.exp(-T / TRUTH[:, 1:])


class Tensor(ctypes.Structure):
    _fields_ = [("data", ctypes.c_void_p), ("device_type", ctypes.c_int32)]


def tensor_in(capsule):
    get = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    return Tensor.from_address(
        get(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, b"dltensor")
    )


def copy(to, source, size):
    driver = ctypes.CDLL(EMULATION)
    assert driver.cuMemcpy(ctypes.c_void_p(to), ctypes.c_void_p(source), ctypes.c_size_t(size)) == 0


class OnGpu:
    """An array of another library, with CuPy's methods."""

    def __init__(self, values):
        self.mirror = np.array(values, order="C")
        self.shape, self.ndim, self.streams, self.fetched = (
            self.mirror.shape,
            self.mirror.ndim,
            [],
            0,
        )
        self.address = ctypes.c_void_p()
        size = ctypes.c_size_t(self.mirror.nbytes)
        assert ctypes.CDLL(EMULATION).emulated_allocate(ctypes.byref(self.address), size) == 0
        copy(self.address.value, self.mirror.ctypes.data, self.mirror.nbytes)

    def __dlpack_device__(self):
        return 2, 0

    def __dlpack__(self, *, stream=None):
        self.streams.append(stream)
        capsule = self.mirror.__dlpack__()
        tensor = tensor_in(capsule)
        tensor.data, tensor.device_type = self.address.value, 2
        return capsule

    def __getitem__(self, key):
        return OnGpu(self.mirror[key])

    def reshape(self, *shape):
        return OnGpu(self.mirror.reshape(*shape))

    def astype(self, dtype, order):
        return OnGpu(self.mirror.astype(dtype, order=order))

    def get(self):
        self.fetched += 1
        return self.mirror.copy()


def decay(t, a, tau):
    return a * np.exp(-t / tau)


def test_devices_names_what_is_missing(emulated, monkeypatch):
    assert superlin.devices().gpus[0].name == "emulated"
    monkeypatch.setenv("SUPERLIN_GPU_MODULE", "absent.so")
    assert "build superlin again" in superlin.devices().why_no_gpu


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_data_on_the_gpu_are_read_there_and_released(emulated, dtype):
    y, t = OnGpu(Y.astype(dtype)), OnGpu(np.tile(T, (6, 1)))
    result = superlin.curve_fit(decay, t, y, OnGpu([1.0, 1]), sigma=OnGpu(np.ones_like(Y)))
    np.testing.assert_allclose(result.popt, TRUTH, rtol=1e-6)
    assert result.device == "cuda" and y.streams == [1] and y.fetched == t.fetched == 0
    owner = weakref.ref(y.mirror)
    del y
    gc.collect()
    assert owner() is None


def test_results_stay_on_the_gpu_while_a_consumer_holds_them(emulated):
    result = superlin.curve_fit(decay, T, OnGpu(Y), [1, 1], results_on_device=True)
    assert result.popt.__dlpack_device__() == (2, 0) and result.pcov.shape == (6, 2, 2)
    assert "6 converged" in repr(result)
    capsule = result.popt.__dlpack__(stream=5, max_version=(1, 0))
    with pytest.raises(BufferError):
        result.popt.__dlpack__(dl_device=(1, 0), copy=False)
    del result
    gc.collect()
    popt = np.empty((6, 2))
    copy(popt.ctypes.data, tensor_in(capsule).data, popt.nbytes)
    np.testing.assert_allclose(popt, TRUTH, rtol=1e-6)


def test_a_result_on_the_gpu_describes_itself_and_comes_to_the_host(emulated):
    popt = superlin.curve_fit(decay, T, OnGpu(Y), [1, 1], results_on_device=True).popt
    assert popt.dtype == np.asarray(popt).dtype == np.float64
    np.testing.assert_allclose(np.asarray(popt), TRUTH, rtol=1e-6)
    np.testing.assert_array_equal(np.from_dlpack(popt, device="cpu"), np.asarray(popt))
    assert np.asarray(popt, np.float32).dtype == np.float32
    with pytest.raises(ValueError, match="only as a copy"):
        np.asarray(popt, copy=False)
    described = popt.__cuda_array_interface__
    read = np.empty(described["shape"], described["typestr"])
    copy(read.ctypes.data, described["data"][0], read.nbytes)
    np.testing.assert_array_equal(read, np.asarray(popt))


def test_a_result_can_be_copied_on_the_gpu(emulated):
    popt = superlin.curve_fit(decay, T, OnGpu(Y), [1, 1], results_on_device=True).popt
    capsule = popt.__dlpack__(copy=True)
    assert tensor_in(capsule).device_type == 2
    assert tensor_in(capsule).data != popt.__cuda_array_interface__["data"][0]
    del popt
    gc.collect()
    read = np.empty((6, 2))
    copy(read.ctypes.data, tensor_in(capsule).data, read.nbytes)
    np.testing.assert_allclose(read, TRUTH, rtol=1e-6)


def test_the_cpu_fits_data_on_a_gpu_that_cannot(emulated, monkeypatch):
    monkeypatch.setenv("SUPERLIN_GPU_SLICE", "none")
    with pytest.warns(RuntimeWarning, match="the CPU took over"):
        result = superlin.curve_fit(decay, T, OnGpu(Y), [1, 1])
    assert result.device == "cpu"
    np.testing.assert_allclose(result.popt, TRUTH, rtol=1e-6)


def test_a_result_on_the_gpu_can_be_the_next_start(emulated):
    first = superlin.curve_fit(decay, T, OnGpu(Y), [1, 1], results_on_device=True, loss="huber")
    again = superlin.curve_fit(decay, T, OnGpu(Y), first.popt)
    np.testing.assert_allclose(again.popt, TRUTH, rtol=1e-6)
    assert again.nit.max() <= 1


@pytest.mark.parametrize("option", [{"check_finite": True}, {"nan_policy": "raise"}])
def test_nan_on_the_gpu_is_refused_where_that_is_asked_for(emulated, option):
    with pytest.raises(ValueError, match="(?i)nan"):
        superlin.curve_fit(decay, T, OnGpu(np.where(Y > 6, np.nan, Y)), [1, 1], **option)


@pytest.mark.parametrize("dtype", ["u1", "i1", "u2", "i2", "f4", "i4", ">u2"])
def test_counts_of_any_type_fit_as_doubles_do(device, dtype):
    counts = np.round(15 * Y)
    options = {"loss": "poisson", "shared": "tau", "intervals": "profile"}
    wanted = superlin.curve_fit(decay, T, counts, **options)
    for given in [counts.astype(dtype), np.asfortranarray(counts.astype(dtype))]:
        found = superlin.curve_fit(decay, T, given, device=device, **options)
        np.testing.assert_allclose(found.intervals, wanted.intervals, 1e-5)


def test_narrow_data_on_the_gpu_are_not_converted(emulated, monkeypatch):
    y = OnGpu(np.round(1000 * Y).astype(np.uint16))
    monkeypatch.delattr(OnGpu, "astype")
    result = superlin.curve_fit(decay, T, y, [1000, 1])
    np.testing.assert_allclose(result.popt, TRUTH * [1000, 1], rtol=1e-3)
    superlin.release_gpus()


def test_starts_on_the_gpu(emulated):
    starts = OnGpu([[3.0, 1], [-2, 0]])
    result = superlin.minimize(lambda x: (x[0] ** 2 - 1) ** 2 + x[1] ** 2, starts=starts)
    np.testing.assert_allclose(result.all_x, [[1, 0], [-1, 0]], atol=1e-8)
    assert result.device == "cuda" and starts.fetched == 0


def test_the_notebook_finds_every_path_right(emulated, monkeypatch):
    monkeypatch.setenv("SUPERLIN_CHECK_SCALE", "1e-4")
    cells = json.loads((ROOT / "examples/check_gpu.ipynb").read_text())["cells"]
    names = {}
    for cell in [cell for cell in cells if cell["cell_type"] == "code"][1:]:
        exec("".join(cell["source"]), names)
    assert sum(": right," in line for line in names["report"]) == 4, names["report"]


def test_a_familys_constants_and_answers_stay_on_their_device(emulated):
    points = OnGpu([[3.0, 4.0], [0.1, 0.2]])
    found = superlin.solve(
        lambda x, c: np.sum((x - c) ** 2),
        points,
        [0, 0],
        constraints={"type": "ineq", "fun": lambda x, c: 1 - x @ x},
        sensitivities=True,
    )
    assert found.device == "cuda" and points.fetched == 0
    assert found.x.__dlpack_device__() == found.dx.__dlpack_device__() == (2, 0)
    np.testing.assert_allclose(np.asarray(found.x), [[0.6, 0.8], [0.1, 0.2]], atol=1e-8)
    np.testing.assert_allclose(np.asarray(found.dx)[1], np.eye(2), atol=1e-8)
