"""The store of `out=` loses no file of the user's, and never mixes two runs."""

import functools
import json

import numpy as np
import pytest
import superlin
from scipy import special, stats
from superlin import _streams

xarray = pytest.importorskip("xarray")
zarr = pytest.importorskip("zarr")
pytestmark = pytest.mark.filterwarnings("ignore::superlin.TraceWarning")

T = np.linspace(0, 5, 10)
TAU = np.linspace(1, 3, 9)
STACK = 5 * np.exp(-T / TAU[:, None])


def decay(t, a, tau, gain=1):
    return gain * a * np.exp(-t / tau)


@pytest.fixture(autouse=True)
def three_blocks(monkeypatch, tmp_path):
    monkeypatch.setattr(_streams, "_VALUES_IN_A_BLOCK", 30)
    monkeypatch.chdir(tmp_path)


def fit(f=decay, xdata=T, ydata=STACK, p0=(4, 1), out="fits", **options):
    return superlin.curve_fit(f, xdata, ydata, p0, out=out, **options)


def files(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize("resume", [False, True])
@pytest.mark.parametrize("kind", ["folder", "file", "array", "group", "group3"])
def test_what_is_the_users_is_refused_and_untouched(kind, resume, tmp_path):
    if kind == "folder":
        (tmp_path / "fits/tau").mkdir(parents=True)
        np.save("fits/tau/raw.npy", STACK)
    elif kind == "file":
        (tmp_path / "fits").write_text("notes")
    elif kind == "array":
        zarr.create_array("fits", shape=(2,), dtype=float, zarr_format=2)
    else:
        zarr.open_group("fits", zarr_format=2 + (kind == "group3")).create_array("y", data=STACK)
    before = files(tmp_path)
    with pytest.raises(ValueError, match="holds other data"):
        fit(resume=resume)
    assert files(tmp_path) == before


@pytest.mark.filterwarnings("ignore:Object at")
def test_a_new_run_replaces_only_its_own_arrays(tmp_path):
    (tmp_path / "fits").mkdir()
    (tmp_path / "fits/.gitignore").write_text("*")
    fit(derive={"rate": "1/tau"})
    group = zarr.open_group("fits")
    group.create_array("raw", data=STACK, attributes={"_ARRAY_DIMENSIONS": ["dim_0", "t"]})
    group.attrs["sample"] = "B7"
    for name in ("notes.txt", "tau/notes.txt"):
        (tmp_path / "fits" / name).write_text("mine")
    found = fit(ydata=group["raw"][:4] * 2)
    assert found.a.values == pytest.approx([10] * 4) and found.attrs["sample"] == "B7"
    assert not (tmp_path / "fits/rate").exists() and np.array_equal(group["raw"][:], STACK)
    for name in (".gitignore", "notes.txt", "tau/notes.txt"):
        assert (tmp_path / "fits" / name).exists()
    before = files(tmp_path)
    with pytest.raises(ValueError, match="raw is not superlin's"):
        fit(derive={"raw": "1/tau"})
    with pytest.raises(ValueError, match="loss"):
        fit(loss="hubert")
    assert files(tmp_path) == before


@pytest.mark.filterwarnings("ignore:.*onsolidated")
@pytest.mark.parametrize("resume", [False, True])
def test_a_store_stays_superlins_after_xarray_appends_to_it(resume, monkeypatch):
    y = xarray.DataArray(STACK, {"dose": ("w", TAU)}, ("w", "t"))
    fit(ydata=y)
    xarray.Dataset({"note": ("w", -TAU)}).to_zarr("fits", mode="a")
    if resume:
        monkeypatch.setattr(_streams.Job, "solve", None)
    found = fit(ydata=y, resume=resume)
    assert found.tau.values == pytest.approx(TAU) and "dose" in found.coords
    assert np.array_equal(zarr.open("fits/note")[:], -TAU)


def test_a_run_may_start_from_the_results_that_it_replaces():
    fit()
    found = fit(
        p0={"a": 4}, f=lambda t, a, tau: decay(t, a, tau), fixed={"tau": zarr.open("fits/tau")}
    )
    assert found.tau.values == pytest.approx(TAU) and not found.tau_error.any()


def test_an_unfinished_fit_reads_as_nan(monkeypatch):
    solve = _streams.Job.solve

    def stopped(job, block, y=None):
        return solve(job, block, y) if block == job.blocks[0] else 1 / 0

    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(_streams.Job, "solve", stopped)
        fit(intervals="wald")
    found = xarray.open_zarr("fits", consolidated=False)
    assert found.status.values.tolist() == ["converged"] * 3 + ["cancelled"] * 6
    for name in ("a", "tau_error", "tau_low", "rss", "dof", "iterations"):
        for values in (found[name].values, zarr.open(f"fits/{name}")[:]):
            assert np.isnan(values).tolist() == [False] * 3 + [True] * 6
    assert fit(intervals="wald", resume=True).tau.values == pytest.approx(TAU)


def test_a_block_that_is_wholly_masked_has_no_intervals():
    for _ in range(2):
        found = fit(mask=TAU > 2, intervals="wald", resume=True)
        assert np.isfinite(found.tau_low.values).tolist() == (TAU > 2).tolist()


def called(gain, beyond=0):
    """Its gain applies only where tau is beyond a value."""
    return lambda t, a, tau: a * special.hyp1f1(1, 1, -t / tau) * (gain if tau > beyond else 1)


def scaled(weights):
    return lambda t, a, tau: weights * decay(t, a, tau)


def in_the_middle(values, factor):
    changed = np.array(values, float)
    changed[4] *= factor
    return changed


CHANGES = {
    "ydata": lambda k: {"ydata": in_the_middle(STACK, k)},
    "shape of ydata": lambda k: {"ydata": STACK[k:]},
    "xdata": lambda k: {"xdata": in_the_middle(T + 0 * STACK, k)},
    "sigma": lambda k: {"sigma": in_the_middle(STACK, k)},
    "mask": lambda k: {"mask": in_the_middle(TAU, k - 1)},
    "p0": lambda k: {"p0": in_the_middle(np.ones((9, 2)), k)},
    "fixed": lambda k: {"fixed": {"tau": in_the_middle(TAU, k)}},
    "constants": lambda k: {"constants": {"gain": in_the_middle(TAU, k)}},
    "loss": lambda k: {"loss": ("huber", "cauchy")[k - 1]},
    "derive": lambda k: {"derive": {"scaled": lambda tau: k * tau}},
    "labels": lambda k: {"ydata": xarray.DataArray(STACK, {"w": k * TAU}, ("w", "t"))},
    "model: closure": lambda k: {"f": scaled(k)},
    "model: closed array": lambda k: {"f": scaled(in_the_middle(T + 1, k))},
    "model: partial": lambda k: {"f": functools.partial(decay, gain=k)},
    "model: formula": lambda k: {"f": f"{k}*a*exp(-x/tau)"},
    "model: curve": lambda k: {"f": "a*r(x/tau)", "curves": {"r": (T, in_the_middle(STACK[0], k))}},
    "model: prior": lambda k: {"f": scaled(1), "priors": {"tau": stats.norm(k, 9)}, "sigma": 1},
    "model: constraint": lambda k: {"constraints": {"type": "ineq", "fun": lambda p: p[0] - k}},
    "model: called": lambda k: {"f": called(k)},
    "model: called, at one answer": lambda k: {"f": called(k, beyond=2.9)},
}


@pytest.mark.parametrize("change", CHANGES)
def test_resuming_sees_each_change_and_no_other(change, tmp_path, monkeypatch):
    fit(**CHANGES[change](1))
    before = files(tmp_path)
    monkeypatch.setattr(_streams.Job, "solve", None)
    fit(**CHANGES[change](1), resume=True, threads=1)
    with pytest.raises(ValueError, match=f"begun with another .*{change.split(':')[0]}"):
        fit(**CHANGES[change](2), resume=True)
    assert files(tmp_path) == before


def test_a_store_of_the_first_version_is_not_resumed_but_may_be_replaced(tmp_path):
    group = zarr.open_group("fits", zarr_format=2)
    group.attrs["superlin"] = {"version": 1, "inputs": {}, "finished": 1}
    for name in ("status", "tau", "tau_error", "c", "c_error", "mine"):
        dims = {"_ARRAY_DIMENSIONS": ["dim_0"]}
        group.create_array(name, shape=(9,), dtype=float, fill_value=None, attributes=dims)[:] = 1
    before = files(tmp_path)
    with pytest.raises(ValueError, match="fits: another version"):
        fit(resume=True)
    assert files(tmp_path) == before
    assert fit().tau.values == pytest.approx(TAU)
    assert (tmp_path / "fits/mine/0").exists() and not (tmp_path / "fits/c").exists()
    assert json.loads((tmp_path / "fits/.zattrs").read_text())["superlin"]["version"] == 2


@pytest.mark.parametrize("mask", [None, TAU > 2])
def test_a_report_replaces_neither_its_data_nor_a_folder(mask, tmp_path):
    np.save("y.npy", STACK)
    found = fit(ydata=np.load("y.npy", mmap_mode="r")[:], out=None, mask=mask)
    before = files(tmp_path)
    for path in (tmp_path / "y.npy", tmp_path):
        with pytest.raises(ValueError, match="must not replace|cannot write"):
            found.report(path)
    assert files(tmp_path) == before


def test_a_single_fit_is_stored():
    for resume in (False, True):
        assert fit(ydata=STACK[4], resume=resume).tau.values == pytest.approx(2)


def test_labels_of_any_kind_are_stored():
    cube = xarray.DataArray(STACK.reshape(3, 3, -1), {"u": list("abc"), "v": [7, 8, 9], "t": T})
    stacked = cube.stack(well=("u", "v")).T
    for y in (stacked, stacked.to_pandas()):
        assert fit(ydata=y).v.values.tolist() == [7, 8, 9] * 3
    mixed = cube[0].to_pandas().set_axis(["blank", 2, (1, 2)])
    assert fit(ydata=mixed).dim_0.values.tolist() == ["blank", "2", "(1, 2)"]
