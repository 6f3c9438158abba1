"""The command's checkpoint never mixes two runs, and never harms a file that is not its own."""

import signal
import subprocess
import time

import numpy as np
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
