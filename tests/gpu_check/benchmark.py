"""Times superlin on one workload, on the GPU and on all cores, and checks the answers of both."""

import tempfile

from .case import launch_log, quickest, report, timed, variables


def require_right(workload, found, on_cpu):
    right, right_on_cpu = (workload.share_right(each, on_cpu) for each in (found, on_cpu))
    report(right=right, right_on_cpu=right_on_cpu)
    assert found.device == "cuda", f"it ran on {found.device}"
    assert right_on_cpu >= 0.95, f"only {right_on_cpu:.1%} are right on the CPU"
    assert right >= right_on_cpu - 0.01, f"{right:.1%} are right, and {right_on_cpu:.1%} on the CPU"


def run(workload):
    """A cold call opens the device and compiles. `kernel` is a call's launches, run one by one."""
    with tempfile.TemporaryDirectory() as empty, variables(SUPERLIN_CACHE_DIR=empty):
        cold, _ = timed(lambda: workload.solve("cuda"))
        report(problems=len(workload.starts), cold=cold)
        warm, found = quickest(lambda: workload.solve("cuda"))
        report(warm=warm)
        with launch_log() as launches:
            workload.solve("cuda")
            seconds = [launch.seconds for launch in launches()]
    report(kernel=sum(seconds), launches=len(seconds), longest_launch=max(seconds))
    cpu, on_cpu = quickest(lambda: workload.solve("cpu"))
    report(cpu=cpu)
    require_right(workload, found, on_cpu)
