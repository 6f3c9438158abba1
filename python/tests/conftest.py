import signal
from pathlib import Path

import pytest

BUILD = Path(__file__).parents[2] / "build"


@pytest.fixture
def emulated(monkeypatch):
    if not (BUILD / "libsuperlin_emulation.so").exists():
        pytest.skip("this build has no CUDA")
    monkeypatch.setenv("SUPERLIN_GPU_MODULE", "libsuperlin_emulation.so")
    monkeypatch.setenv("SUPERLIN_CACHE_DIR", str(BUILD / "tests/kernels"))


@pytest.fixture(params=["cpu", "cuda"])
def device(request):
    if request.param == "cuda":
        request.getfixturevalue("emulated")
    return request.param


@pytest.fixture
def heeding_ctrl_c():
    """Python ignores SIGINT where its parent does, as under nohup."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)
