"""Stacks that tifffile, nibabel and NumPy wrote give maps that they read back."""

import json
import shutil
import signal
import subprocess
import time

import nibabel
import numpy as np
import pytest
import tifffile
from conftest import SUPERLIN

T = np.linspace(0, 5, 12)
TAU = np.linspace(0.8, 2.5, 20 * 35).reshape(20, 35)
STACK = 20000 * np.exp(-T / TAU[..., None])
FIT = ["fit", "y = a*exp(-t/tau)", "--frames", "t=0:5:12", "--start", "a=1e4,tau=1"]


@pytest.mark.parametrize(
    "form",
    [
        {},
        {"compression": "zlib", "predictor": True},
        {"tile": (16, 16)},
        {"bigtiff": True, "byteorder": ">"},
    ],
)
def test_a_tiff_stack(run, tmp_path, form):
    pages = np.moveaxis(STACK.round().astype("u2"), -1, 0)
    tifffile.imwrite(tmp_path / "s.tif", pages, resolution=(40, 20), **form)
    run(*FIT, "s.tif", "--maps", "maps")
    with tifffile.TiffFile(tmp_path / "maps/tau.tif") as written:
        assert written.asarray() == pytest.approx(TAU, rel=1e-3)
        assert written.pages[0].resolution == pytest.approx((40, 20))


@pytest.mark.parametrize(("name", "order"), [("s.nii", ">"), ("s.nii.gz", "<")])
def test_a_scaled_nifti_volume_keeps_its_geometry(run, tmp_path, name, order):
    affine = np.array([[0, -2, 0, 9], [1.5, 0, 0, -4], [0, 0, 3, 1], [0, 0, 0, 1]])
    header = nibabel.Nifti1Header(endianness=order)
    header.set_data_dtype("i2")
    nibabel.save(nibabel.Nifti1Image(STACK.reshape(4, 5, 35, 12), affine, header), tmp_path / name)
    run(*FIT, name, "--maps", "maps")
    written = nibabel.load(tmp_path / "maps" / name.replace("s.", "tau."))
    assert written.get_fdata() == pytest.approx(TAU.reshape(4, 5, 35), rel=1e-3)
    assert written.affine == pytest.approx(affine)


@pytest.mark.parametrize("kind", ["u1", "i1", "u2", "i2", "f4", ">u2", "i4"])
def test_a_stack_of_any_type_gives_the_bits_of_its_numbers_in_double(run, tmp_path, kind):
    top = np.iinfo(kind).max if kind != "f4" else 1e4
    stack = (STACK / 20000 * top - (top // 9 if "i" in kind else 0)).astype(kind)
    for name, values in (("narrow", np.asfortranarray(stack)), ("wide", stack.astype(float))):
        np.save(tmp_path / f"{name}.npy", values)
        run("fit", "y = a*exp(-t/tau) + c", *FIT[2:4], f"{name}.npy", "--sigma=2", "--maps", name)
    found, wanted = (np.load(tmp_path / name / "tau.npy") for name in ("narrow", "wide"))
    assert np.array_equal(found, wanted) and found == pytest.approx(TAU, rel=0.05)


def test_parts_that_are_read_ahead_belong_to_their_pixels(run, tmp_path):
    level = np.arange(300 * 800, dtype="f4").reshape(300, 800)
    np.save(tmp_path / "s.npy", level[..., None] + np.arange(64, dtype="f4") % 2)
    np.save(tmp_path / "mask.npy", level % 1000 > 0)
    job = ["y = a + 0*t", "s.npy", "--frames=t=0:1:64", "--start=a=1", "--mask=mask.npy"]
    run("fit", *job, "--threads=3", "--maps=maps")
    wanted = np.where(level % 1000 > 0, level + 0.5, np.nan)
    np.testing.assert_allclose(np.load(tmp_path / "maps/a.npy"), wanted, rtol=1e-6)


def test_a_mask_and_a_constant_in_the_other_order(run, tmp_path):
    np.save(tmp_path / "s.npy", np.asfortranarray(STACK * TAU[..., None]))
    np.save(tmp_path / "mask.npy", TAU > 1)
    np.save(tmp_path / "gain.npy", TAU)
    run(
        "fit",
        "y = g*a*exp(-t/tau)",
        *FIT[2:],
        "s.npy",
        "--mask",
        "mask.npy",
        "--constant",
        "g=gain.npy",
        "--maps",
        "maps",
    )
    expected = np.where(TAU > 1, 20000, np.nan)
    assert np.load(tmp_path / "maps/a.npy") == pytest.approx(expected, rel=1e-5, nan_ok=True)


def test_a_large_stack_is_counted_whole(run, tmp_path):
    np.save(tmp_path / "s.npy", np.tile(STACK, (30, 1, 1)))
    assert run(*FIT, "s.npy", "--maps", "maps").stdout.startswith("21000 fits")
    assert np.load(tmp_path / "maps/tau.npy") == pytest.approx(np.tile(TAU, (30, 1)), rel=1e-5)


def test_bad_images_are_named(run, tmp_path):
    np.save(tmp_path / "tau.npy", STACK)
    np.save(tmp_path / "mask.npy", TAU.T)
    message = run(*FIT, "tau.npy", "--mask", "mask.npy", code=2).stderr
    assert "mask.npy" in message and "35 x 20" in message and "20 x 35" in message
    run(*FIT, "tau.npy", "--maps", ".", code=2)
    assert (np.load(tmp_path / "tau.npy") == STACK).all()
    tifffile.imwrite(tmp_path / "s.tif", np.moveaxis(STACK, -1, 0))
    (tmp_path / "cut.tif").write_bytes((tmp_path / "s.tif").read_bytes()[:30000])
    assert "cut short" in run(*FIT, "cut.tif", code=2).stderr


def test_predict_gives_a_systems_states(run, tmp_path):
    (tmp_path / "t.csv").write_text("t\n" + "\n".join(map(str, T)))
    run("predict", "A' = -k*A; A(0) = 2; y = A^2", "t.csv", "--set", "k=0.3", "--out", "p.csv")
    found = np.genfromtxt(tmp_path / "p.csv", delimiter=",", names=True)
    assert found["A"] == pytest.approx(2 * np.exp(-0.3 * T), rel=1e-5)
    assert found["y"] == pytest.approx(4 * np.exp(-0.6 * T), rel=1e-5)


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_a_stopped_run_resumes_to_the_same_bits(run, tmp_path, stop):
    noisy = np.random.default_rng(0).normal(STACK, 200, (6, *STACK.shape))
    np.save(tmp_path / "s.npy", noisy)
    slow = [*FIT, "s.npy", "--intervals", "bootstrap", "--threads", "1", "--out"]
    with subprocess.Popen(
        [SUPERLIN, *slow, "b.csv"], cwd=tmp_path, stdout=subprocess.DEVNULL
    ) as job:
        while job.poll() is None and not (tmp_path / "b.csv.checkpoint").exists():
            time.sleep(0.01)
        time.sleep(0.1)
        job.send_signal(stop)
    if job.returncode == 0:
        pytest.skip("the run ended before it could be stopped")
    assert "--seed" in run(*slow, "b.csv", "--resume", "--seed", "5", code=2).stderr
    run(*slow, "b.csv", "--resume")
    run(*slow, "a.csv")
    assert (tmp_path / "a.csv").read_bytes() == (tmp_path / "b.csv").read_bytes()
    assert not (tmp_path / "b.csv.checkpoint").exists()


@pytest.mark.skipif(not shutil.which("mpirun"), reason="MPI is absent")
def test_ranks_write_the_same_maps(run, tmp_path):
    np.save(tmp_path / "s.npy", STACK)
    np.save(tmp_path / "mask.npy", TAU > 1)
    ranks = ["mpirun", "--allow-run-as-root", "--oversubscribe", "-n", "2"]
    done = run(*FIT, "s.npy", "--mask", "mask.npy", "--maps", "maps", "--json", launcher=ranks)
    assert json.loads(done.stdout)["statuses"]["skipped"] == (TAU <= 1).sum()
    expected = np.where(TAU > 1, TAU, np.nan)
    assert np.load(tmp_path / "maps/tau.npy") == pytest.approx(expected, rel=1e-5, nan_ok=True)
