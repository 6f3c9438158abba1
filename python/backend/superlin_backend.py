"""Builds the package. With a driver and no toolkit, it takes CUDA 12 from NVIDIA's packages.

SUPERLIN_PIP_CUDA=1 asks for that on any machine, and 0 on none.
"""

import importlib.util
import os
import re
import shutil
import subprocess
from pathlib import Path
from typing import Any

from scikit_build_core import build
from scikit_build_core.build import (
    build_editable,
    build_sdist,
    get_requires_for_build_editable,
    get_requires_for_build_sdist,
)

__all__ = [
    "build_editable",
    "build_sdist",
    "build_wheel",
    "get_requires_for_build_editable",
    "get_requires_for_build_sdist",
    "get_requires_for_build_wheel",
]

Settings = dict[str, Any] | None

# NVRTC is left to whichever version PyTorch or JAX asks for.
_AT_RUN_TIME = ["nvidia-cuda-nvrtc-cu12>=12.4"]
# For their headers.
_TO_BUILD = [f"nvidia-cuda-{part}-cu12==12.9.*" for part in ("runtime", "nvrtc")]


def _has_toolkit() -> bool:
    homes = [os.environ.get(name) for name in ("CUDAToolkit_ROOT", "CUDA_PATH")]
    folders = [f"{home}/bin" for home in homes if home]
    path = os.pathsep.join([*folders, os.environ.get("PATH", ""), "/usr/local/cuda/bin"])
    nvcc = shutil.which("nvcc", path=path)
    if nvcc is None:
        return False
    said = subprocess.run([nvcc, "--version"], capture_output=True, text=True).stdout
    release = re.search(r"release (\d+)\.(\d+)", said)
    return release is not None and (int(release[1]), int(release[2])) >= (12, 8)


def _takes_packages() -> bool:
    if "SUPERLIN_PIP_CUDA" in os.environ:
        return os.environ["SUPERLIN_PIP_CUDA"] == "1"
    has_driver = any(map(os.path.exists, ("/proc/driver/nvidia", "/dev/nvidiactl", "/dev/dxg")))
    return has_driver and not _has_toolkit()


def dynamic_metadata(field: str, settings: Settings = None) -> list[str]:
    """The package's dependencies."""
    return ["numpy>=1.24", *(_AT_RUN_TIME if _takes_packages() else [])]


def get_requires_for_build_wheel(config_settings: Settings = None) -> list[str]:
    needed: list[str] = build.get_requires_for_build_wheel(config_settings)
    return needed + (_TO_BUILD if _takes_packages() else [])


def build_wheel(
    wheel_directory: str, config_settings: Settings = None, metadata_directory: str | None = None
) -> str:
    settings = dict(config_settings or {})
    if _takes_packages():
        runtime = importlib.util.find_spec("nvidia.cuda_runtime")
        assert runtime is not None and runtime.submodule_search_locations is not None
        folder = Path(next(iter(runtime.submodule_search_locations))).parent
        settings["cmake.define.SUPERLIN_CUDA_PACKAGES"] = str(folder)
    return str(build.build_wheel(wheel_directory, settings, metadata_directory))
