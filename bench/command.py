"""The command's start-up, its time and memory as batches grow, and its speed-up over MPI."""

import subprocess
import tempfile
import time
from pathlib import Path

from spots import U, V, make_spots

SUPERLIN = "build/superlin"
ROSENBROCK = [SUPERLIN, "minimize", "--example", "rosenbrock", "--starts"]


def measure(*command: str) -> tuple[float, float]:
    """Seconds, and the peak of resident megabytes."""
    begin = time.perf_counter()
    run = subprocess.run(["time", "-f", "%M", *command], check=True, capture_output=True, text=True)
    return time.perf_counter() - begin, int(run.stderr.split()[-1]) * 1024 / 1e6


def report(title: str, *command: str) -> None:
    seconds, megabytes = measure(*command)
    print(f"{title}: {seconds:.2f} s, {megabytes:.0f} MB")


def fit_a_table(count: int, folder: Path) -> None:
    places = [f"{u:g},{v:g}" for u, v in zip(U, V, strict=True)]
    with open(folder / "spots.csv", "w") as table:
        table.write("spot,u,v,y\n")
        for i, row in enumerate(make_spots(count)[0]):
            cells = zip(places, row.tolist(), strict=True)
            table.writelines(f"{i},{place},{y:.2f}\n" for place, y in cells)
    report(
        f"{count:,} spot fits from a table of {count * 75 * 8 / 1e6:.0f} MB of numbers",
        *(SUPERLIN, "fit", "a*exp(-((u-u0)^2+(v-v0)^2)/(2*s^2))+b", str(folder / "spots.csv")),
        *("--by", "spot", "--start", "a=500,u0=2,v0=2,s=1,b=10", "--threads", "1"),
    )


def main() -> None:
    quickest = min(measure(*ROSENBROCK, "1")[0] for _ in range(20))
    print(f"Start-up and one start: {1e3 * quickest:.1f} ms")
    for count in ("1e6", "1e7"):
        report(f"{count} Rosenbrock starts", *ROSENBROCK, count)
    separable = "sum(i = 1..100000, exp(x[i]) - 2*x[i])"
    report("100,000 variables", SUPERLIN, "minimize", separable, "--start=x=3", "--method=ocp4")
    with tempfile.TemporaryDirectory() as folder:
        for fits in (100_000, 1_000_000):
            fit_a_table(fits, Path(folder))
    job = [*ROSENBROCK, "1e7", "--threads", "1"]
    ranks = measure("mpirun", "--allow-run-as-root", "-n", "2", *job)[0]
    print(f"Two MPI ranks, launch included: {measure(*job)[0] / ranks:.2f}x one thread")


if __name__ == "__main__":
    main()
