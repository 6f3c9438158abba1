"""All that `check` runs. A new feature adds a line to WORKLOADS, or to CASES.

This file imports only the standard library, so that a step can be listed where it cannot run.
"""

import os
import shutil
import sys

from .bundle import COMMAND, TESTS, sized
from .runner import Phase, Step

# Each function of workloads.py, with its peers. It is compared with the CPU, and timed.
WORKLOADS = {
    "spots": ["cuda", "optimistix"],
    "spots_single": ["cuda", "optimistix"],
    "lj13": ["optimistix"],
    "lifetimes": ["cuda", "optimistix"],
    "posterior": ["metropolis"],
    "population": [],
    "library": ["optimistix"],
    "lj38": ["optimistix"],
    "drug": ["diffrax"],
    "arm": [],
    "pendulum": [],
}
# Each peer's function, and the Python packages that it needs.
PEERS = {
    "cuda": ("peers.marquardt.run", []),
    "optimistix": ("peers.in_jax.by_optimistix", ["jax", "optimistix"]),
    "diffrax": ("peers.in_jax.by_diffrax", ["jax", "optimistix", "diffrax"]),
    "metropolis": ("peers.in_jax.by_metropolis", ["jax"]),
}
# Functions that raise where something is wrong, and the Python packages that they need.
CASES = {
    "scale.fits": [],
    "scale.starts": [],
    "scale.warps": [],
    "scale.clock": [],
    "scale.automatic": [],
    "scale.threads": [],
    "scale.command": [],
    "scale.interrupt_command": [],
    "scale.interrupt_python": [],
    "arrays.numpy": [],
    "arrays.cupy": ["cupy"],
    "arrays.torch": ["torch"],
    "arrays.jax": ["jax"],
}
# The sanitizers make a kernel up to a hundred times slower, so they get a test of each path.
SANITIZED = "*ManyTerms*/real_*:*FitsOf*/real_*:*Awkward*/real_*:*Staged*/real_*"
SANITIZERS = {
    "memcheck": [],
    # A copy takes a whole arena, with the gaps between its arrays, which nothing writes.
    "initcheck": ["--check-api-memory-access", "no"],
    "racecheck": [],
    "synccheck": [],
}


def in_python(name, seconds, function, *arguments, packages=()):
    command = [sys.executable, "-m", "gpu_check.case", function, *arguments]
    return Step(name, command, seconds, packages=["numpy", *packages])


def shards(name, count, seconds, tests, launcher=(), **options):
    return [
        Step(
            f"{name}/{shard + 1}",
            [*launcher, TESTS, f"--gtest_filter={tests}"],
            seconds,
            environment={"GTEST_TOTAL_SHARDS": str(count), "GTEST_SHARD_INDEX": str(shard)},
            # GoogleTest succeeds where a filter matches nothing.
            proof=r"\[  PASSED  \] [1-9]",
            **options,
        )
        for shard in range(count)
    ]


def first_launch():
    job = ["minimize", "--example", "lj13", "--device", "cuda", "--starts", sized("5000", "6")]
    proof = sized(r"on cuda(?s:.*)-44\.32680", "on cuda.*: 6 converged")
    return [Step("first", [COMMAND, *job], 30, proof=proof)]


def paths():
    return shards("paths", sized(8, 2), 110, sized("*/real_*", "*Awkward*/real_*:*Drug*/real_*"))


def cases():
    return [in_python(name.replace(".", "/"), 100, name, packages=CASES[name]) for name in CASES]


def benchmarks():
    return [in_python(f"benchmark/{name}", 50, "benchmark.run", name) for name in WORKLOADS]


def sanitizers():
    folders = os.pathsep.join([os.environ.get("PATH", ""), "/usr/local/cuda/bin"])
    program = shutil.which("compute-sanitizer", path=folders) or "compute-sanitizer"
    return [
        step
        for tool, options in SANITIZERS.items()
        for step in shards(
            f"sanitizer/{tool}",
            sized(4, 1),
            90,
            sized(SANITIZED, "*Awkward*/real_*"),
            [program, "--tool", tool, "--error-exitcode", "1", *options],
            excuse="Device not supported",
        )
    ]


def peers():
    # The plain CUDA peer is the one that matters most, and it is quick.
    return [
        in_python(f"peer/{name}/{peer}", 70, function, name, packages=packages)
        for peer, (function, packages) in PEERS.items()
        for name in WORKLOADS
        if peer in WORKLOADS[name]
    ]


def phases():
    """Each phase must have ended so many seconds after the check began."""
    return [
        Phase(first_launch(), ends_by=45),
        Phase(paths() + cases(), ends_by=140),
        Phase(benchmarks(), ends_by=270, is_timed=True),
        Phase(sanitizers(), ends_by=360),
        Phase(peers(), ends_by=530, is_timed=True),
    ]
