"""What only a large batch shows: a full device, several chunks, the clock, and Ctrl-C."""

import json
import signal
import subprocess
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import superlin

from . import workloads
from .benchmark import require_right
from .bundle import COMMAND, is_emulated, sized
from .case import launch_log, report, variables
from .driver import Gpu

HIMMELBLAU = "(x^2 + y - 11)^2 + (x + y^2 - 7)^2"
MINIMA = [[-3.779310, -3.283186], [-2.805118, 3.131313], [3, 2], [3.584428, -1.848127]]
# A run that Ctrl-C must end, long before its last start.
ENDLESS = sized(10**11, 200_000)


def on_a_full_device(solve):
    """Returns the result of `solve()`, which must fill the device, in several chunks."""
    with launch_log() as launches:
        found, seen = solve(), launches()
    # One launch of `draw` proves the device, and each other begins a chunk.
    chunks = sum(launch.kernel == "draw" for launch in seen) - 1
    blocks = max(launch.blocks for launch in seen if launch.kernel == "solve")
    report(chunks=chunks, blocks=blocks, longest_launch=max(launch.seconds for launch in seen))
    assert chunks > 1 and blocks >= 4 * Gpu().multiprocessors
    return found


def fits():
    spots = workloads.spots(sized(1_000_000, 2500))
    found = spots.solve("cuda")
    require_right(spots, found, spots.solve("cpu"))
    # With the log on, no copy overlaps a kernel, so a difference here is a race between streams.
    alone = on_a_full_device(lambda: spots.solve("cuda"))
    np.testing.assert_array_equal(alone.popt, found.popt)
    np.testing.assert_array_equal(alone.pcov, found.pcov)


def starts():
    count = sized(4_000_000, 5000)

    def solve(device):
        return superlin.minimize(HIMMELBLAU, starts=count, box=(-5, 5), device=device)

    found, on_cpu = solve("cuda"), solve("cpu")
    assert found.statuses["converged"] >= on_cpu.statuses["converged"] - count // 10_000
    assert sum(minimum.hits for minimum in found.minima) == found.statuses["converged"]
    np.testing.assert_allclose(sorted(list(m.x) for m in found.minima), MINIMA, atol=1e-5)
    # A start on the edge of a basin may fall to either side.
    assert (abs(found.all_x - on_cpu.all_x).max(-1) < 1e-6).mean() > 0.999
    np.testing.assert_array_equal(on_a_full_device(lambda: solve("cuda")).all_x, found.all_x)


def warps():
    cluster = workloads.cluster(sized(13, 3), sized(50_000, 70), 0)
    found = on_a_full_device(lambda: cluster.solve("cuda"))
    require_right(cluster, found, cluster.solve("cpu"))
    np.testing.assert_allclose(found.fun, sized(-44.326801, -3), atol=1e-6)


def clock():
    """On each path, a slice of a microsecond must make more launches, and change no bit."""
    for kernel, workload, read in [
        ("solve", workloads.spots(sized(200_000, 40)), lambda found: found.pcov),
        ("solve", workloads.cluster(sized(13, 3), sized(5000, 4), 0), lambda found: found.all_x),
        ("sample", workloads.posterior(sized(200, 1)), lambda found: found.posterior["fast"].mean),
        # The host cuts a launch only where each piece has a block for every multiprocessor.
        ("evaluate", workloads.library(sized(4000, 600)), lambda found: found.all_x),
    ]:
        answers, counts = [], []
        for microseconds in ("1000000", "1"):
            with variables(SUPERLIN_GPU_SLICE=microseconds), launch_log() as launches:
                answers.append(read(workload.solve("cuda")))
                counts.append(sum(launch.kernel == kernel for launch in launches()))
        print(f"{workload.formula}: {counts[0]} and {counts[1]} launches")
        assert counts[1] > counts[0], "the clock ended no launch"
        np.testing.assert_array_equal(*answers)


def automatic():
    """The CPU and the GPU share a batch. An emulated one is too slow to win any of it."""
    spots = workloads.spots(sized(1_000_000, 300))
    # Its kernels are then in the cache.
    spots.solve("cuda")
    on_cpu = spots.solve("cpu")
    with variables(SUPERLIN_GPU_AFTER="0"):
        runs = [spots.solve("auto") for _ in range(5)]
    for found in runs:
        assert spots.share_near(found.popt, on_cpu, 0.03) > 0.999
    share = max(found.device_share for found in runs)
    report(share=share, seconds=min(found.seconds for found in runs), on_cpu=on_cpu.seconds)
    assert share > 0 or is_emulated()


def threads():
    """Several threads call at once, as Dask's do."""
    spots = workloads.spots(sized(100_000, 60))
    alone = spots.solve("cuda")
    with ThreadPoolExecutor(4) as pool:
        for found in pool.map(spots.solve, ["cuda"] * 8):
            np.testing.assert_array_equal(found.popt, alone.popt)


def command():
    """A stack of spots from a file, through the command."""
    spots = workloads.spots(sized(1_000_000, 40))
    v, u = ("floor(k/5)", "(k - 5*floor(k/5))")
    model = f"y = a*exp(-(({u} - u0)^2 + ({v} - v0)^2)/(2*s^2)) + b"
    with tempfile.TemporaryDirectory() as folder:
        np.save(f"{folder}/spots.npy", spots.y.reshape(10, -1, 25))
        job = ["fit", model, "spots.npy", "--frames=k=0:24:25", "--start=a=500,u0=2,v0=2,s=1,b=10"]
        job += ["--device=cuda", "--maps=maps"]
        said = subprocess.check_output([COMMAND, *job], cwd=folder, text=True)
        maps = [np.load(Path(folder, "maps", f"{name}.npy")) for name in "a u0 v0 s b".split()]
    right = spots.share_near(np.stack(maps, -1).reshape(-1, 5), spots.solve("cpu"))
    report(right=right)
    assert "on cuda" in said and right > 0.999, said


def interrupt_when_solving(launches, send, is_running=lambda: True):
    """Sends the signal once a chunk has ended, and returns the time at which it did."""
    while is_running() and not any(launch.kernel == "list" for launch in launches()):
        time.sleep(0.05)
    send(signal.SIGINT)
    return time.monotonic()


def require_prompt(sent):
    seconds = time.monotonic() - sent
    report(seconds_to_stop=seconds)
    assert seconds < sized(10, 100)


def interrupt_command():
    job = ["minimize", HIMMELBLAU, "--box=-5:5", f"--starts={ENDLESS}", "--device=cuda", "--json"]
    with launch_log() as launches:
        process = subprocess.Popen([COMMAND, *job], stdout=subprocess.PIPE)
        sent = interrupt_when_solving(launches, process.send_signal, lambda: process.poll() is None)
        output, _ = process.communicate()
    require_prompt(sent)
    assert process.returncode == 128 + signal.SIGINT
    found = json.loads(output)
    assert found["statuses"]["converged"] > 0 and found["statuses"]["cancelled"] > 0
    assert sum(found["statuses"].values()) == ENDLESS and len(found["minima"]) == 4


def interrupt_python():
    def solve(count):
        return superlin.minimize(HIMMELBLAU, starts=count, box=(-5, 5), device="cuda")

    def interrupt():
        sent.append(interrupt_when_solving(launches, signal.raise_signal))

    # A shell ignores the signal for a command in the background.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    sent = []
    with launch_log() as launches:
        sender = threading.Thread(target=interrupt, daemon=True)
        sender.start()
        try:
            # Python keeps each start's result, so the batch must fit the memory.
            solve(min(ENDLESS, 100_000_000))
            raise AssertionError("the run went on to its end")
        except KeyboardInterrupt:
            sender.join()
    require_prompt(sent[0])
    assert len(solve(200).minima) == 4, "the device is not usable after Ctrl-C"
