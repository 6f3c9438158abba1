import json
import os
import resource
import shutil
import signal
import subprocess
import time
from pathlib import Path

import pytest
from conftest import SUPERLIN

HIMMELBLAU = ["minimize", "--example", "himmelblau"]


def limit(kind, size):
    return lambda: resource.setrlimit(kind, (size, size))


def test_a_write_that_fails_leaves_the_old_file(run, tmp_path):
    (tmp_path / "o.csv").write_text("good")
    done = run(*HIMMELBLAU, "--out=o.csv", code=2, preexec_fn=limit(resource.RLIMIT_FSIZE, 9999))
    assert "cannot write o.csv" in done.stderr
    assert [path.read_text() for path in tmp_path.iterdir()] == ["good"]


def test_a_full_disk_and_a_closed_pipe(run):
    assert "No space left" in run(*HIMMELBLAU, "--out=/dev/full", code=2).stderr
    reader, writer = os.pipe()
    os.close(reader)
    assert "Broken pipe" in run(*HIMMELBLAU, code=2, stdout=writer).stderr


def test_running_out_of_memory(run):
    small = limit(resource.RLIMIT_AS, 300 << 20)
    done = run(*HIMMELBLAU, "--starts=2e7", "--out=o.csv", code=2, preexec_fn=small)
    assert "memory" in done.stderr


def test_an_input_is_never_the_output(run, tmp_path):
    (tmp_path / "d.csv").write_text("x,y\n1,2\n")
    assert "already reads" in run("fit", "a*x", "d.csv", "--out", "./d.csv", code=2).stderr


def test_ctrl_c_keeps_what_has_finished(tmp_path):
    command = [SUPERLIN, "minimize", "--example=lj13", "--starts=1e5", "--json", "--threads=2"]
    process = subprocess.Popen([*command, "--out", tmp_path / "o.csv"], stdout=subprocess.PIPE)
    # Until it has worked for half a second, however busy the machine is.
    while int(Path(f"/proc/{process.pid}/stat").read_text().split()[13]) < 50:
        time.sleep(0.02)
    process.send_signal(signal.SIGINT)
    statuses = json.loads(process.communicate(timeout=60)[0])["statuses"]
    written = (tmp_path / "o.csv").read_text()
    assert written.count("cancelled") == statuses["cancelled"] > 0
    assert written.count("converged") == statuses["converged"] > 0


@pytest.mark.parametrize("ranks", [1, 2])
def test_killed_starts_resume_to_the_same_bits(run, tmp_path, ranks):
    if ranks > 1 and not shutil.which("mpirun"):
        pytest.skip("MPI is absent")
    launcher = ["mpirun", "--allow-run-as-root", "--oversubscribe", "-n", "2"] * (ranks > 1)
    search = f"minimize --example lj13 --starts {ranks * 12000} --threads 1 --json --out".split()
    with subprocess.Popen(
        [*launcher, SUPERLIN, *search, "b.csv"], cwd=tmp_path, stdout=subprocess.DEVNULL
    ) as job:
        while job.poll() is None and not (tmp_path / "b.csv.checkpoint").exists():
            time.sleep(0.01)
        time.sleep(0.05)
        job.send_signal(signal.SIGTERM if launcher else signal.SIGKILL)
        # mpirun can hang in its own ending, once it has stopped its ranks.
        try:
            job.wait(20)
        except subprocess.TimeoutExpired:
            job.kill()
    if not (tmp_path / "b.csv.checkpoint").exists():
        pytest.skip("the run ended before it could be stopped")
    assert "--seed" in run(*search, "b.csv", "--resume", "--seed=5", code=2).stderr
    resumed = json.loads(run(*search, "b.csv", "--resume", launcher=launcher).stdout)
    whole = json.loads(run(*search, "a.csv", launcher=launcher).stdout)
    assert resumed | {"seconds": 0} == whole | {"seconds": 0}
    assert (tmp_path / "a.csv").read_bytes() == (tmp_path / "b.csv").read_bytes()
    assert not list(tmp_path.glob("*checkpoint*"))
