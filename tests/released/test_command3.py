"""What version 3 added to the command: its flags, its files, and its fields in their order."""

import csv
from pathlib import Path

import nibabel
import numpy as np
import pytest
import tifffile
from test_command import answer, begins, run

FILES = Path(__file__).parent / "version3"
ROWS = f"{FILES}/rows.csv"
FORMULAS = {"counts": "", "operators": f"--spline ref={FILES}/ref.csv", "doses": ""}
DRAWS = f"fit --file {FILES}/counts.formula {ROWS} --intervals posterior --draws 40"
STACKS = {"npy": np.load, "tif": tifffile.imread, "nii.gz": lambda f: nibabel.load(f).get_fdata()}
IMAGES = "fit 'y = a*exp(-t/tau)' --frames t=0:3:4 --start a=50,tau=1 --derive 'k = 1/tau'"


def read(path):
    return list(csv.DictReader(path.open()))


def assert_close_tables(new, old):
    for row, stored in zip(read(new), read(old), strict=True):
        assert begins(row, " ".join(stored))
        for name in stored.keys() - {"iterations"}:
            same = row[name] == stored[name]
            assert same or float(row[name]) == pytest.approx(float(stored[name]), rel=5e-3), name


@pytest.mark.parametrize("name", FORMULAS)
def test_stored_formulas_and_their_results(tmp_path, name):
    line = f"fit --file {FILES}/{name}.formula {ROWS} {FORMULAS[name]}"
    for start in ("", f"--starts-file {FILES}/{name}_out.csv"):
        run(f"{line} {start} --out {tmp_path}/o.csv")
        assert_close_tables(tmp_path / "o.csv", FILES / f"{name}_out.csv")


def test_predict(tmp_path):
    line = f"predict --file {FILES}/doses.formula {ROWS} --set k=0.3 --ode-tolerance 1e-8"
    run(f"{line} --axis t --clock hm --out {tmp_path}/o.csv")
    assert_close_tables(tmp_path / "o.csv", FILES / "predicted.csv")


def test_draws_and_their_files(tmp_path):
    fit = answer(f"{DRAWS} --draws-out {tmp_path}/d.csv")["fits"][0]
    assert begins(
        list(fit)[7:], "intervals interval_at_bound draws draws_ok log_likelihood aic bic"
    )
    assert begins(fit["draws"]["k"], "mean sd median ess rhat")
    new, stored = read(tmp_path / "d.csv"), read(FILES / "draws.csv")
    assert begins(new[0], " ".join(stored[0]))
    assert [(row["id"], row["draw"]) for row in new] == [(r["id"], r["draw"]) for r in stored]
    run(f"{DRAWS} --draws-out {tmp_path}/d.npy")
    new, stored = np.load(tmp_path / "d.npy"), np.load(FILES / "draws.npy")
    assert (new.shape, new.dtype) == (stored.shape, stored.dtype)
    assert new.mean(axis=1) == pytest.approx(stored.mean(axis=1), rel=0.15)
    # The draws are also a table like any other.
    mean = answer(f"fit 'k = m' {FILES}/draws.csv")["fits"][0]["parameters"]["m"]
    assert mean == pytest.approx(np.mean([float(row["k"]) for row in read(FILES / "draws.csv")]))


@pytest.mark.parametrize(
    ("line", "fields"),
    [
        ("'n = a*exp(-k*t)' --intervals bootstrap --draws 30", "failed_refits"),
        ("'n = a*exp(-k*t)' --starts 4 --box 0.1:60", "hits"),
        ("'n = a*exp(-k*t)' --sigma-x sx --range t=0:6", "rss"),
        ("'n = a*exp(-k*t); y = b*t'", "responses"),
        (f"'n = a*exp(-k*g*t) + 0*ref(t)' --curve ref={FILES}/ref.csv --constant g=1", "rss"),
    ],
)
def test_the_flags_of_fit(line, fields):
    fit = answer(f"fit {line} {ROWS} --start k=0.2")["fits"][0]
    assert fields in fit and fit["parameters"]["k"] == pytest.approx(0.31, abs=0.03)


@pytest.mark.parametrize("ending", STACKS)
def test_maps(tmp_path, ending):
    stack, load = f"{FILES}/stack.{ending}", STACKS[ending]
    run(f"{IMAGES} {stack} --maps {tmp_path} --resume")
    stored = sorted((FILES / "maps").glob(f"*.{ending}"))
    assert len(stored) == 8
    for path in stored:
        assert load(tmp_path / path.name).dtype == load(path).dtype
        assert load(tmp_path / path.name) == pytest.approx(load(path), rel=1e-3)
    # Stored maps serve as a mask and as a constant.
    maps = f"--mask {FILES}/maps/a.{ending} --constant tau={FILES}/maps/tau.{ending}"
    fits = answer(f"fit 'y = a*exp(-t/tau)' {stack} --frames t=0:3:4 {maps}")["fits"]
    a = load(FILES / f"maps/a.{ending}")
    for fit in fits:
        place = tuple(map(int, fit["id"].split("/")))
        assert fit["parameters"]["a"] == pytest.approx(a[place], rel=1e-4)
    assert len(fits) == a.size
