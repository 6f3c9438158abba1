"""An optional part that is half installed is left out, with one line that says so."""

import re
import subprocess
from pathlib import Path

ROOT = Path(__file__).parent.parent


def configure(folder, *options):
    done = subprocess.run(
        ["cmake", "-S", ROOT, "-B", folder, "-G", "Ninja", "--log-level=NOTICE", *options],
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return done.stderr.splitlines(), (folder / "build.ninja").read_text()


def failing_program(path):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("#!/bin/sh\nexit 1\n")
    path.chmod(0o755)
    return path


def test_an_nvcc_that_does_not_work(tmp_path):
    nvcc = failing_program(tmp_path / "nvcc")
    said, rules = configure(tmp_path / "b", f"-DSUPERLIN_NVCC={nvcc}", "-DSUPERLIN_MPI=OFF")
    assert len(said) == 1 and "CUDA is left out" in said[0]
    assert "libsuperlin_cuda" not in rules


def test_mpi_without_its_headers(tmp_path):
    wrapper = failing_program(tmp_path / "mpicxx")
    said, rules = configure(tmp_path / "b", f"-DMPI_CXX_COMPILER={wrapper}", "-DSUPERLIN_CUDA=OFF")
    assert len(said) == 1 and "MPI is left out" in said[0]
    assert "libsuperlin_mpi" not in rules


def test_nothing_that_is_built_looks_for_libraries_in_the_current_folder():
    build = ROOT / "build"
    files = [build / "superlin", *build.glob("*.so"), *build.glob("package/superlin/*.so")]
    listing = subprocess.check_output(["readelf", "--dynamic", *files], text=True)
    paths = re.findall(r"Library r\w*path: \[(.*)\]", listing)
    assert len(paths) >= 2
    assert all(entry.startswith(("/", "$ORIGIN")) for path in paths for entry in path.split(":"))
