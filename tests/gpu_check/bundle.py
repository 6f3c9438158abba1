"""Where the bundle's parts are, and whether this run is on the emulated device."""

import os
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
COMMAND = ROOT / "bin/superlin"
TESTS = ROOT / "bin/gpu_tests"
EMULATION = ROOT / "lib/libsuperlin_emulation.so"
CORES = len(os.sched_getaffinity(0))


def is_emulated():
    return os.environ.get("SUPERLIN_GPU_MODULE") == EMULATION.name


def sized(real, emulated):
    """The emulated device is some 100,000 times slower than a GPU, and so gets small problems."""
    return emulated if is_emulated() else real
