"""Checks and times superlin on this machine's GPU, within nine minutes.

It exits with 0 if every step passed or was skipped, 1 if one failed, and 2 where there is no GPU.
"""

import argparse
import contextlib
import importlib.util
import os
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

from . import steps, summary
from .bundle import COMMAND, CORES, EMULATION, ROOT, is_emulated
from .driver import why_no_gpu
from .runner import Runner


def parser():
    parser = argparse.ArgumentParser(prog="check", description=__doc__)
    add = parser.add_argument
    add("logs", type=Path, nargs="?", help="the folder for the logs, summary.txt and check.json")
    add("steps", nargs="*", help="steps or groups of them, as scale/fits or peer; all by default")
    add("--list", action="store_true", help="name the steps, and run none")
    add("--jobs", type=int, default=CORES, help="the steps that may run at once")
    add("--patience", type=float, default=1, help="multiplies every time limit")
    add("--emulated", action="store_true", help="run small problems on the emulated device")
    return parser


def is_among(step, names):
    return any(f"{step.name}/".startswith(name.rstrip("/") + "/") for name in names)


def append_to(variable, folders):
    os.environ[variable] = os.pathsep.join(filter(None, [os.environ.get(variable), *folders]))


def prepare_environment(scratch):
    os.environ["PYTHONPATH"] = os.pathsep.join(
        filter(None, [str(ROOT / "python"), os.environ.get("PYTHONPATH")])
    )
    # A machine may have CUDA's libraries only as pip's packages.
    nvidia = importlib.util.find_spec("nvidia")
    for folder in nvidia.submodule_search_locations if nvidia else ():
        append_to("LD_LIBRARY_PATH", map(str, Path(folder).glob("*/lib")))
    os.environ.setdefault("SUPERLIN_CACHE_DIR", f"{scratch}/kernels")
    os.environ |= {
        "TMPDIR": scratch,
        "PYTHONDONTWRITEBYTECODE": "1",
        "PYTHONUNBUFFERED": "1",
        "SUPERLIN_REQUIRE_GPU": "1",
        # JAX would take most of the GPU's memory from the steps beside it.
        "XLA_PYTHON_CLIENT_PREALLOCATE": "false",
    }
    if is_emulated():
        os.environ["JAX_PLATFORMS"] = "cpu"


def describe_machine():
    lines = [(ROOT / "bundle.txt").read_text(), f"Python {sys.version.split()[0]}\n"]
    # The first step tells of a command that cannot start.
    with contextlib.suppress(OSError, subprocess.TimeoutExpired):
        found = subprocess.run([COMMAND, "devices"], capture_output=True, text=True, timeout=15)
        lines += [found.stdout, found.stderr]
    return "".join(lines)


def run(phases, runner):
    report = summary.Report(describe_machine(), [step.name for p in phases for step in p.steps])
    for phase in phases:
        for ending in runner.run(phase):
            print(f"{runner.age:4.0f} s  {ending.name}: {ending.status}", file=sys.stderr)
            report.add(ending, runner.age)
            # The files are whole even if the machine is taken away before the end.
            report.write(runner.logs)
    print(report.text(), end="")
    return 0 if report.has_passed() else 1


def main():
    options = parser().parse_intermixed_args()
    os.environ.pop("SUPERLIN_GPU_MODULE", None)
    if options.emulated:
        os.environ["SUPERLIN_GPU_MODULE"] = EMULATION.name
    phases = steps.phases()
    every = [step for phase in phases for step in phase.steps]
    if options.list:
        print(*(step.name for step in every), sep="\n")
        return 0
    if options.logs is None or options.jobs < 1 or not options.patience > 0:
        parser().error("give a folder for the logs; --jobs and --patience must be positive")
    for name in options.steps:
        if not any(is_among(step, [name]) for step in every):
            parser().error(f"there is no step {name}: --list names them")
    for phase in phases:
        phase.steps = [s for s in phase.steps if not options.steps or is_among(s, options.steps)]
        phase.is_timed &= not options.emulated
    if why := why_no_gpu():
        print(f"check: {why}", file=sys.stderr)
        return 2
    if importlib.util.find_spec("numpy") is None:
        print(f"check: {sys.executable} has no NumPy, so most steps are skipped", file=sys.stderr)
    try:
        options.logs.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        parser().error(str(error))
    runner = Runner(options.logs, options.jobs, options.patience)
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: runner.stopped.set())
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        prepare_environment(scratch)
        return run(phases, runner)
