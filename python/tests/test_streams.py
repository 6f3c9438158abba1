"""Masks, constants, and arrays that are read or written a block at a time."""

import pickle

import numpy as np
import pytest
import superlin
from superlin import _streams

xarray = pytest.importorskip("xarray")
T = np.linspace(0, 5, 16)
TAU = np.linspace(1, 3, 60).reshape(3, 4, 5)
STACK = 50 * np.exp(-T / TAU[..., None])
MASK = (TAU > 1.8) & (TAU < 2.9)
LABELLED = xarray.DataArray(STACK, {"z": [7, 8, 9], "t": T}, ("z", "y", "x", "t"))


def decay(t, a, tau):
    return a * np.exp(-t / tau)


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(_streams, "_VALUES_IN_A_BLOCK", 200)


def stored(kind, folder):
    if kind == "dask":
        return pytest.importorskip("dask.array").from_array(STACK, (1, 3, 5, 4))
    if kind == "zarr":
        return pytest.importorskip("zarr").create_array(folder / "stack.zarr", data=STACK)
    if kind == "h5py":
        return (
            pytest.importorskip("h5py")
            .File(folder / "stack.h5", "w")
            .create_dataset("y", data=STACK)
        )
    nibabel = pytest.importorskip("nibabel")
    nibabel.save(nibabel.Nifti1Image(STACK, np.eye(4)), folder / "stack.nii")
    return nibabel.load(folder / "stack.nii").dataobj


@pytest.mark.parametrize("kind", ["dask", "zarr", "h5py", "nibabel"])
def test_a_lazy_array_with_a_mask_and_a_value_for_each_fit(kind, tmp_path):
    found = superlin.curve_fit(
        lambda t, gain, a, tau: gain * decay(t, a, tau),
        T,
        stored(kind, tmp_path),
        {"tau": TAU * 1.1},
        0.1 + 0 * STACK,
        mask=MASK,
        constants={"gain": TAU},
        derive={"rate": "1/tau"},
    )
    assert found.statuses == {"converged": MASK.sum(), "skipped": (~MASK).sum()}
    assert found.popt[..., 0] == pytest.approx(np.where(MASK, 50 / TAU, np.nan), nan_ok=True)
    assert found.derived["rate"] == pytest.approx(np.where(MASK, 1 / TAU, np.nan), nan_ok=True)


def test_a_likelihood_reads_a_constant():
    found = superlin.curve_fit(
        decay, T, STACK, [40, 2], constants={"sd": TAU}, likelihood="normal(fit, sd)"
    )
    want = superlin.curve_fit(decay, T, STACK, [40, 2], TAU[..., None] + 0 * T, True)
    assert found.names == ["a", "tau"] and found.perr == pytest.approx(want.perr, rel=1e-5)


def test_a_store_is_resumed_with_the_same_bits(tmp_path, monkeypatch):
    pytest.importorskip("zarr")
    whole = superlin.curve_fit(
        decay, "t", LABELLED, [40, 2], mask=MASK, out=tmp_path / "whole.zarr"
    )
    solve, blocks = _streams.Job.solve, []

    def counted(job, block, y=None):
        blocks.append(block)
        if len(blocks) == 4:
            raise KeyboardInterrupt
        return solve(job, block, y)

    monkeypatch.setattr(_streams.Job, "solve", counted)
    options = {"mask": MASK, "out": tmp_path / "broken.zarr"}
    with pytest.raises(KeyboardInterrupt):
        superlin.curve_fit(decay, "t", LABELLED, [40, 2], **options)
    with pytest.raises(ValueError, match="another p0"):
        superlin.curve_fit(decay, "t", LABELLED, [41, 2], resume=True, **options)
    resumed = superlin.curve_fit(decay, "t", LABELLED, [40, 2], resume=True, **options)
    assert len(blocks) == 7 and resumed.equals(whole) and resumed.z.values.tolist() == [7, 8, 9]
    assert resumed.tau.values == pytest.approx(np.where(MASK, TAU, np.nan), nan_ok=True)


def test_a_result_can_be_written_to_zarr(tmp_path):
    pytest.importorskip("zarr")
    superlin.curve_fit(decay, "t", LABELLED, [40, 2]).to_xarray().to_zarr(
        tmp_path / "fits.zarr", consolidated=False
    )
    assert xarray.open_zarr(tmp_path / "fits.zarr", consolidated=False).dof.values.max() == 14


def test_a_lazy_result_runs_on_a_cluster():
    distributed = pytest.importorskip("distributed")
    with distributed.Client(
        n_workers=2, threads_per_worker=1, dashboard_address=None, host="127.0.0.1"
    ):
        found = superlin.curve_fit(
            "a*exp(-t/tau)", "t", LABELLED.chunk(z=1, y=2), [40, 2], mask=MASK, lazy=True
        )
        assert found.tau.chunks is not None
        assert found.tau.compute().values == pytest.approx(np.where(MASK, TAU, np.nan), nan_ok=True)


@pytest.mark.parametrize("mask", [None, MASK[1]])
def test_a_report_has_maps_and_the_curves_of_data_at_hand(mask, tmp_path):
    found = superlin.curve_fit(decay, T, STACK[1], [1, 1], mask=mask)
    for result, has_curves in ((found, True), (pickle.loads(pickle.dumps(found)), False)):
        result.report(tmp_path / "fits.html")
        page = (tmp_path / "fits.html").read_text()
        assert "Maps" in page and ">tau</text>" in page and "20 fits" in page
        assert ("Worst" in page) == has_curves


def test_a_report_of_shared_counts_and_of_two_responses(tmp_path):
    counts = np.random.default_rng(0).poisson(decay(T, 90, 2), (3, T.size)).astype("u2")
    superlin.curve_fit(decay, T, counts, [80, 1], likelihood="poisson(fit)", shared="tau").report(
        tmp_path / "a.html"
    )
    assert "All fits share tau" in (tmp_path / "a.html").read_text()
    both = {"A": decay(T, 1, 2), "B": 1.01 - decay(T, 1, 2)}
    superlin.curve_fit("A' = -k*A; B' = k*A; A(0) = 1", {"t": T}, both, [1]).report(
        tmp_path / "b.html"
    )
    assert (tmp_path / "b.html").read_text().count("Residuals") == 2


def test_a_fit_has_its_own_draws_in_whichever_block_it_lies(monkeypatch):
    t = np.linspace(0, 1, 8)
    y = np.broadcast_to(2 * t + np.cos(40 * t) / 10, (3, 4, 8))
    options = {"p0": [1], "intervals": "bootstrap", "draws": 50}
    whole = superlin.curve_fit("a*x", t, y, **options)
    monkeypatch.setattr(_streams, "_VALUES_IN_A_BLOCK", 3 * 8)
    parts = superlin.curve_fit("a*x", t, y, mask=np.ones((3, 4)), **options)
    assert np.array_equal(parts.intervals, whole.intervals)
    assert len(np.unique(parts.posterior["a"].mean)) == 12
