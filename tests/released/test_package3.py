"""What version 3 added to the Python package, and the results and stores that it wrote."""

import inspect
import pickle
import zipfile
from pathlib import Path

import numpy as np
import pytest
import superlin
import xarray
from scipy import stats
from test_package import begins
from test_package2 import fields

FILES = Path(__file__).parent / "version3"
T = np.arange(4.0)
STACK = np.load(FILES / "stack.npy")


def decay(t, a, tau):
    return a * np.exp(-t / tau)


def drawn():
    return superlin.curve_fit(
        "a*exp(-t/tau)",
        {"t": T},
        STACK[0],
        [90, 1],
        likelihood="poisson(fit)",
        priors={"tau": stats.norm(2, 1)},
        derive={"k": "1/tau"},
        intervals="posterior",
        draws=100,
        keep_draws=True,
    )


def stream(path):
    return superlin.curve_fit(decay, T, STACK, [90, 1], out=path, mask=STACK[..., 1] > 50)


def test_names_and_their_order():
    assert set(inspect.signature(superlin.curve_fit).parameters) >= set(
        "likelihood priors fixed constants sigma_x curves splines axis ode_tolerance draws "
        "keep_draws mask out resume lazy progress".split()
    )
    assert begins(inspect.signature(superlin.mle).parameters, "logpdf data p0")
    assert begins(inspect.signature(superlin.least_squares).parameters, "fun x0 jac bounds method")
    assert begins(
        fields(superlin.FitResult)[31:],
        "log_likelihood hits response_rss posterior draws draws_ok failed_refits derived_intervals",
    )
    assert callable(superlin.release_gpus)


@pytest.mark.parametrize(
    ("model", "arguments"),
    [
        (decay, dict(p0=[90, 1], sigma_x=np.full(4, 1e-3), progress=False)),
        (decay, dict(p0={"a": 90}, fixed={"tau": 2})),
        (lambda t, a, tau: a * np.exp(-t / tau), dict(p0=[90], constants={"tau": 2})),
        ("a*ref(t)", dict(p0=[90], curves={"ref": (T, decay(T, 1, 2))})),
        ("a*ref(t)", dict(p0=[90], splines={"ref": (T, decay(T, 1, 2))})),
        ("y' = -y/2; y(0) = a", dict(p0=[90], ode_tolerance=1e-8, axis="t")),
    ],
)
def test_curve_fit(model, arguments):
    x = {"t": T} if isinstance(model, str) else T
    result = superlin.curve_fit(model, x, decay(T, 100, 2), **arguments)
    assert result.popt[0] == pytest.approx(100, rel=1e-4)


def test_mle_and_least_squares():
    assert superlin.mle(stats.norm.logpdf, T, [1, 1]).popt == pytest.approx([1.5, T.std()], 1e-4)
    found = superlin.least_squares(lambda x, c: x - c, [0], constants=[[1], [2]])
    assert isinstance(found, superlin.LeastSquaresResult)
    assert found.x.ravel() == pytest.approx([1, 2])


def test_a_pickled_posterior(tmp_path):
    stored = pickle.loads(bytes.fromhex((FILES / "fit.pickle.hex").read_text()))
    new = pickle.loads(pickle.dumps(drawn()))
    for name in "popt perr rss dof log_likelihood".split():
        assert getattr(stored, name) == pytest.approx(getattr(new, name), rel=1e-2)
    assert stored.intervals == pytest.approx(new.intervals, rel=0.2)
    assert np.array(stored.band([1.5])) == pytest.approx(np.array(new.band([1.5])), rel=0.2)
    assert begins(new.to_pandas(), " ".join(stored.to_pandas())) and "fits" in repr(stored)
    assert set(new.to_xarray()) >= set(stored.to_xarray())
    new.report(tmp_path / "r.html")
    assert "tau" in (tmp_path / "r.html").read_text()


def test_a_stored_zarr_store(tmp_path):
    with zipfile.ZipFile(FILES / "fits.zarr.zip") as packed:
        packed.extractall(tmp_path / "old.zarr")
    stream(tmp_path / "new.zarr")
    stored, new = (
        xarray.open_zarr(tmp_path / name, consolidated=False) for name in ("old.zarr", "new.zarr")
    )
    assert {"a", "tau", "status"} <= set(stored)
    is_fitted = STACK[..., 1] > 50
    assert (new["status"].values == stored["status"].values).all()
    for name in stored.keys() - {"nit", "status"}:
        assert new[name].dims == stored[name].dims
        assert new[name].values[is_fitted] == pytest.approx(stored[name].values[is_fitted], 1e-3)
