"""The command's checkpoint never mixes two runs, and never harms a file that is not its own."""

import os
import pty
import signal
import subprocess
import time

import numpy as np
import pandas as pd
import pytest
from conftest import SUPERLIN

T = np.linspace(0, 5, 16)
FIT = ["fit", "y = a*exp(-t/tau)", "s.npy", "--frames", "t=0:5:16", "--start", "a=4,tau=1"]
SEARCH = ["minimize", "(x^2 - 1)^2", "--box", "-2:2", "--starts", "100"]


def save_stack(folder, side):
    stack = np.random.default_rng(0).normal(5 * np.exp(-T / 2), 0.1, (side, side, T.size))
    np.save(folder / "s.npy", stack)
    return stack


@pytest.mark.parametrize("resume", [[], ["--resume"]])
@pytest.mark.parametrize("command", [FIT, SEARCH])
def test_a_users_file_of_the_checkpoints_name_is_kept(run, tmp_path, command, resume):
    save_stack(tmp_path, 10)
    (tmp_path / "b.csv.checkpoint").write_text("weights of another program")
    assert "not superlin's" in run(*command, "--out", "b.csv", *resume, code=2).stderr
    assert (tmp_path / "b.csv.checkpoint").read_text() == "weights of another program"


def test_another_versions_checkpoint_is_refused_and_kept(run, tmp_path):
    save_stack(tmp_path, 10)
    (tmp_path / "b.csv.checkpoint").write_bytes(b"superlin checkpoint 1\n\0\0")
    refusal = run(*FIT, "--out", "b.csv", "--resume", code=2).stderr
    assert "b.csv.checkpoint" in refusal and "another version" in refusal
    assert (tmp_path / "b.csv.checkpoint").read_bytes() == b"superlin checkpoint 1\n\0\0"


def test_a_changed_pixel_among_the_finished_ones_is_seen(run, tmp_path):
    stack = save_stack(tmp_path, 200)
    slow = [*FIT, "--intervals", "bootstrap", "--draws", "100", "--threads", "1", "--out", "b.csv"]
    with subprocess.Popen([SUPERLIN, *slow], cwd=tmp_path, stdout=subprocess.DEVNULL) as job:
        while job.poll() is None and not (tmp_path / "b.csv.checkpoint").exists():
            time.sleep(0.01)
        job.send_signal(signal.SIGINT)
    if job.returncode == 0:
        pytest.skip("the run ended before it could be stopped")
    stack[0, 7, 3] += 1
    np.save(tmp_path / "s.npy", stack)
    assert "another s.npy" in run(*slow, "--resume", code=2).stderr


def test_a_shared_fit_shows_its_progress_and_goes_on_from_its_best_point(run, tmp_path):
    save_stack(tmp_path, 50)
    np.save(tmp_path / "mask.npy", np.random.default_rng(0).random((50, 50)) < 0.9)
    line = ["fit", "u' = -u/tau; u(0) = a; y = u", *FIT[2:5], "--start=a=4,tau=0.1", "--shared=tau"]
    line += ["--mask=mask.npy", "--ode-tolerance=1e-12", "--threads=1", "--out"]
    reader, terminal = pty.openpty()
    streams = {"stdout": subprocess.DEVNULL, "stderr": terminal}
    with subprocess.Popen([SUPERLIN, *line, "b.csv"], cwd=tmp_path, **streams) as job:
        os.close(terminal)
        shown = os.read(reader, 200)
        # Only a run of some age shows its progress, however fast the machine.
        job.send_signal(signal.SIGSTOP)
        time.sleep(0.4)
        job.send_signal(signal.SIGCONT)
        while b"s left" not in shown:
            shown += os.read(reader, 200)
        job.send_signal(signal.SIGINT)
    assert b"iteration" in shown and b"cost" in shown
    stopped = pd.read_csv(tmp_path / "b.csv").query("status != 'skipped'")
    assert set(stopped.status) == {"cancelled"} and np.isfinite(stopped.tau).all()
    run(*line, "b.csv", "--resume")
    run(*line, "whole.csv")
    resumed, whole = (pd.read_csv(tmp_path / name) for name in ("b.csv", "whole.csv"))
    assert resumed.a.to_numpy() == pytest.approx(whole.a.to_numpy(), rel=1e-5, nan_ok=True)
    assert resumed.iterations.max() < whole.iterations.max()
    assert not list(tmp_path.glob("*checkpoint*"))
