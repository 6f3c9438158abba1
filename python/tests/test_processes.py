"""Forks, threads and the end of the program."""

import os
import subprocess
import sys

import pytest

PRELUDE = """
import os, sys, threading, time
import numpy as np
import superlin
t = np.linspace(0, 5, 20)
def fit(count):
    y = np.tile(5 * np.exp(-t / 1.5), (count, 1))
    assert np.allclose(superlin.curve_fit("a*exp(-x/tau)", t, y, [4, 1]).popt, [5, 1.5])
"""


def run(program, **variables):
    command, environment = [sys.executable, "-c", PRELUDE + program], os.environ | variables
    done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=100)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("gpu", ["absent", "emulated"])
@pytest.mark.parametrize("pause", [0, 0.5])
def test_a_child_fits_after_its_parent_has_invited_a_gpu(request, gpu, pause):
    if gpu == "emulated":
        request.getfixturevalue("emulated")
    program = f"""
fit(3000)
time.sleep({pause})
if os.fork() == 0:
    fit(3000)
    os._exit(0)
sys.exit(os.waitstatus_to_exitcode(os.wait()[1]))
"""
    run(program, SUPERLIN_GPU_AFTER="0")


def test_a_program_may_end_while_a_daemon_thread_fits():
    program = """
begun = threading.Event()
def work():
    while True:
        fit(20000)
        begun.set()
threading.Thread(target=work, daemon=True).start()
begun.wait()
time.sleep(0.01)
"""
    run(program)
