"""`python -m gpu_check.case MODULE.FUNCTION [WORKLOAD]` is one step. This has what steps share."""

import contextlib
import importlib
import json
import os
import sys
import tempfile
import time
import warnings
from dataclasses import dataclass
from pathlib import Path

from .bundle import sized
from .runner import FIGURES, SKIPPED


@dataclass
class Launch:
    kernel: str
    blocks: int
    seconds: float


def report(**figures):
    """Figures reach check.json even if the step fails after this."""
    print(FIGURES + json.dumps(figures))


def skip(reason):
    print(reason)
    sys.exit(SKIPPED)


def timed(work):
    begin = time.perf_counter()
    result = work()
    return time.perf_counter() - begin, result


def quickest(work):
    """The least time of a few calls, and the last one's result."""
    least, result = timed(work)
    for _ in range(sized(2, 0) if least < 1 else 0):
        seconds, result = timed(work)
        least = min(least, seconds)
    return least, result


@contextlib.contextmanager
def variables(**values):
    before = dict(os.environ)
    os.environ.update(values)
    try:
        yield
    finally:
        os.environ.clear()
        os.environ.update(before)


@contextlib.contextmanager
def launch_log():
    """Gives a function that returns the launches so far, of this process and of its children."""

    def launches():
        lines = Path(log.name).read_text().split("\n")[:-1]
        return [Launch(name, int(b), float(s)) for name, b, s in map(str.split, lines)]

    with tempfile.NamedTemporaryFile() as log, variables(SUPERLIN_GPU_LOG=log.name):
        yield launches


if __name__ == "__main__":
    # Such a run has results, but not the GPU's.
    warnings.filterwarnings("error", "the device failed")
    module, _, function = sys.argv[1].rpartition(".")
    workloads = importlib.import_module("gpu_check.workloads")
    given = [getattr(workloads, name)() for name in sys.argv[2:]]
    getattr(importlib.import_module(f"gpu_check.{module}"), function)(*given)
