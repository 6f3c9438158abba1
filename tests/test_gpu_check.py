"""How the GPU's check treats steps that go wrong. .ci/gpu runs the real steps, from a bundle."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
EMULATION = ROOT / "build/libsuperlin_emulation.so"
pytestmark = pytest.mark.skipif(not EMULATION.exists(), reason="this build has no CUDA")
PASSES = "echo '[  PASSED  ] 3 tests.'"


class MockBundle:
    """The real check, with shell scripts for the programs that it runs."""

    def __init__(self, folder):
        self.folder = folder
        shutil.copytree(ROOT / "tests/gpu_check", folder / "python/gpu_check")
        shutil.copy(ROOT / "tests/gpu_check/check", folder)
        (folder / "bundle.txt").write_text("a mock\n")
        (folder / "bin").mkdir()
        (folder / "lib").mkdir()
        (folder / "lib" / EMULATION.name).symlink_to(EMULATION)
        self.program("superlin", "echo on cuda: 6 converged")
        self.program("gpu_tests", PASSES)

    def program(self, name, script):
        (self.folder / "bin" / name).write_text(f"#!/bin/sh\n{script}\n")
        (self.folder / "bin" / name).chmod(0o755)

    def start(self, *arguments, **variables):
        return subprocess.Popen(
            [sys.executable, "check", "logs", *arguments],
            cwd=self.folder,
            env=os.environ | {"PATH": f"{self.folder}/bin:{os.environ['PATH']}", **variables},
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )

    def check(self, *arguments, code, **variables):
        process = self.start(*arguments, **variables)
        said, _ = process.communicate(timeout=100)
        assert process.returncode == code, said
        return said

    def endings(self):
        steps = json.loads((self.folder / "logs/check.json").read_text())["steps"]
        return {step["name"]: f"{step['status']}: {step['reason']}" for step in steps}


@pytest.fixture
def bundle(tmp_path):
    return MockBundle(tmp_path)


@pytest.mark.skipif(Path("/proc/driver/nvidia").exists(), reason="this machine has a driver")
def test_with_no_driver_it_exits_with_2(bundle):
    assert "no NVIDIA driver" in bundle.check(code=2)


def test_with_a_driver_that_cannot_start_it_exits_with_2(bundle):
    said = bundle.check("--emulated", code=2, SUPERLIN_EMULATED="failing_call=cuInit")
    assert "NVIDIA driver has no usable GPU" in said


def test_an_unknown_step_is_refused(bundle):
    assert "there is no step path:" in bundle.check("--emulated", "path", code=2)


def test_a_failed_step_does_not_stop_the_others(bundle):
    bundle.program("superlin", "echo a bad launch; exit 2")
    said = bundle.check("--emulated", "first", "paths", code=1)
    assert bundle.endings() == {
        "first": "failed: exit code 2: a bad launch",
        "paths/1": "passed: ",
        "paths/2": "passed: ",
    }
    assert said.endswith((bundle.folder / "logs/summary.txt").read_text())
    assert (bundle.folder / "logs/first.log").read_text() == "a bad launch\n"


def test_a_suite_that_runs_no_test_fails(bundle):
    bundle.program("gpu_tests", "echo '[  PASSED  ] 0 tests.'")
    bundle.check("--emulated", "paths/1", code=1)


def test_a_step_that_hangs_is_ended(bundle):
    bundle.program("superlin", '[ "$1" = devices ] || sleep 1000')
    bundle.check("--emulated", "--patience=0.08", "first", "paths/1", code=1)
    endings = bundle.endings()
    assert "not ended after" in endings["first"] and endings["paths/1"] == "passed: "


def test_an_interrupted_check_still_has_its_summary(bundle):
    bundle.program("gpu_tests", "sleep 1000")
    process = bundle.start("--emulated", "first", "paths/1")
    while process.poll() is None and not (bundle.folder / "logs/paths-1.log").exists():
        time.sleep(0.05)
    process.send_signal(signal.SIGINT)
    assert "1 passed, 1 failed" in process.communicate(timeout=30)[0] and process.returncode == 1


@pytest.mark.parametrize(
    ("script", "code", "status"),
    [
        ('while [ "${1##*/}" != gpu_tests ]; do shift; done; exec "$@"', 0, "passed"),
        (f"{PASSES}; echo ERROR SUMMARY: 1 error; exit 1", 1, "failed"),
        ("echo Error: Device not supported.; exit 1", 0, "skipped"),
    ],
)
def test_the_sanitizers_verdict_is_the_steps(bundle, script, code, status):
    bundle.program("compute-sanitizer", script)
    bundle.check("--emulated", "sanitizer", code=code)
    assert [ending.partition(":")[0] for ending in bundle.endings().values()] == [status] * 4


def test_the_time_limits_add_up_to_under_nine_minutes():
    limit = "from gpu_check import steps; print(max(phase.ends_by for phase in steps.phases()))"
    assert float(subprocess.check_output([sys.executable, "-Bc", limit], cwd=ROOT / "tests")) < 535


def test_a_bundle_replaces_no_other_folder(tmp_path):
    (tmp_path / "bin").mkdir()
    done = subprocess.run([ROOT / "scripts/gpu-bundle", "--reuse", tmp_path], capture_output=True)
    assert done.returncode == 2 and b"neither an empty folder nor a bundle" in done.stderr
