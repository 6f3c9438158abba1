"""The command on the emulated GPU, which SUPERLIN_EMULATED describes."""

import json
import os
import re

import pytest
from conftest import ROOT, SUPERLIN

pytestmark = pytest.mark.skipif(
    not SUPERLIN.with_name("libsuperlin_emulation.so").exists(), reason="this build has no CUDA"
)


def emulating(settings, **variables):
    return os.environ | {
        "SUPERLIN_GPU_MODULE": "libsuperlin_emulation.so",
        "SUPERLIN_CACHE_DIR": str(ROOT / "build/tests/kernels"),
        "SUPERLIN_EMULATED": settings,
        **variables,
    }


JOB = ["minimize", "(x^2 - 2)^2 + cosh(y - x)", "--box=-3:3", "--threads=1", "--json"]


@pytest.mark.parametrize("device", ["cuda", "auto"])
def test_a_launch_that_fails_ends_only_a_run_that_demands_the_gpu(run, device):
    failing = emulating("failing_call=cuLaunchKernel,failing_after=1", SUPERLIN_GPU_AFTER="0")
    # With its kernel in the cache, the device comes long before the CPU has finished.
    run(*JOB, "--starts=2", "--device=cuda", env=emulating(""))
    job = [*JOB, "--starts=4e6", f"--device={device}"]
    done = run(*job, env=failing, code=0 if device == "auto" else 2)
    (line,) = done.stderr.splitlines()
    ending = "the CPU took over" if device == "auto" else "what had finished is kept"
    assert "cuLaunchKernel" in line and line.endswith(ending)
    assert ("cancelled" in json.loads(done.stdout)["statuses"]) == (device == "cuda")


def test_the_command_ends_without_a_device_that_is_still_opening(run):
    late = emulating("opening_milliseconds=3600000", SUPERLIN_GPU_AFTER="0")
    found, on_cpu = (
        json.loads(run(*JOB, "--starts=1e5", f"--device={device}", env=late).stdout)
        for device in ("auto", "cpu")
    )
    assert (found["device"], found["device_share"]) == ("cpu", 0)
    assert found | {"seconds": 0} == on_cpu | {"seconds": 0}


def test_the_json_has_the_devices_share(run):
    found = json.loads(run(*JOB, "--starts=300", "--device=cuda", env=emulating("")).stdout)
    assert (found["device"], found["device_share"]) == ("cuda", 1)


def test_a_bad_time_for_the_device_is_named(run):
    done = run(*JOB, "--starts=300", env=emulating("", SUPERLIN_GPU_AFTER="soon"), code=2)
    assert "SUPERLIN_GPU_AFTER" in done.stderr


@pytest.mark.parametrize(
    ("settings", "wanted"),
    [
        ("driver_version=12080", "12"),
        ("driver_version=13000", "13"),
        ("driver_version=14000", "14"),
        ("driver_version=13000,architecture=70", "12"),
    ],
)
def test_the_driver_chooses_the_version_of_nvrtc(run, settings, wanted):
    done = run("devices", env=emulating(settings, LD_DEBUG="files"))
    assert re.search(r"libnvrtc\.so\.(\d+)", done.stderr)[1] == wanted


def test_an_older_nvrtc_serves_a_newer_driver(run):
    assert "cuda: emulated" in run("devices", env=emulating("driver_version=15000")).stdout


@pytest.mark.parametrize(
    "variable", [{"SUPERLIN_GPU_SLICE": "5 ms"}, {"SUPERLIN_GPU_LOG": "missing/log"}]
)
def test_a_bad_setting_is_named(run, variable):
    job = ["minimize", "(x-1)^2", "--start=x=0", "--device=cuda"]
    assert next(iter(variable)) in run(*job, env=emulating("", **variable), code=2).stderr


def test_a_full_cache_evicts_its_oldest_kernel_and_no_other_file(run, tmp_path):
    others = {"notes.kernel": "NVRTC 13.0", "0123456789abcdef.kernel": "a smoothing kernel"}
    cached = {f"{k:016x}.kernel": "NVRTC 13.0" for k in range(512)}
    for age, (name, text) in enumerate((others | cached).items()):
        (tmp_path / name).write_text(text)
        os.utime(tmp_path / name, (age, age))
    run("devices", env=emulating("", SUPERLIN_CACHE_DIR=str(tmp_path)))
    assert [name for name in others | cached if not (tmp_path / name).exists()] == [min(cached)]
