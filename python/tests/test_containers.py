"""pandas's and xarray's objects keep their labels."""

import numpy as np
import pandas as pd
import pytest
import superlin
import xarray as xr

T = np.linspace(0, 5, 12)
TAU = xr.DataArray([[1.0, 2, 3], [1.5, 2.5, 3.5]], coords={"plate": [7, 8], "well": list("ABC")})
CUBE = (4 * np.exp(-xr.DataArray(T, coords={"t": T}) / TAU)).transpose("plate", "t", "well")


def decay(t, a, tau):
    return a * np.exp(-t / tau)


def test_series_are_matched_by_their_index():
    t, y = pd.Series(T), pd.Series(decay(T, 4, 2)).astype("Float64")
    y[3] = pd.NA
    with pytest.warns(RuntimeWarning, match="another index"):
        start = pd.Series({"tau": 1, "a": 3})
        result = superlin.curve_fit(decay, t[::-1], y, start, nan_policy="omit")
    assert result.popt == pytest.approx([4, 2]) and result.dof == 9


@pytest.mark.parametrize("transposed", [False, True])
def test_a_frame_of_curves(transposed):
    frame = CUBE.sel(plate=7).to_pandas()
    table = superlin.curve_fit(decay, T, frame.T if transposed else frame, [1, 1]).to_pandas()
    assert table.tau.to_dict() == pytest.approx({"A": 1, "B": 2, "C": 3})
    again = superlin.curve_fit(decay, T, frame, table, max_iterations=0)
    assert again.popt[:, 1] == pytest.approx([1, 2, 3])


@pytest.mark.parametrize("kind", [dict, pd.DataFrame])
@pytest.mark.parametrize(
    "f", ["a*u + b*v", lambda x, a, b: a * x["u"] + b * x["v"], lambda x, a, b: a * x[1] + b * x[0]]
)
def test_predictors_by_name(kind, f):
    x = kind({"v": T**2, "u": T})
    assert superlin.curve_fit(f, x, 2 * T + 3 * T**2, trace="only").popt == pytest.approx([2, 3])


def test_a_frame_may_hold_other_columns():
    frame = pd.DataFrame({"well": "A", "t": T, "note": np.nan, "y": decay(T, 4, 2)})
    for f in ("a*exp(-t/tau)", lambda x, a, tau: decay(x.t, a, tau)):
        assert superlin.curve_fit(f, frame, frame.y, [1, 1]).popt == pytest.approx([4, 2])


@pytest.mark.parametrize("f", [decay, "a*exp(-t/tau)"])
def test_along_a_dimension(f):
    start = {"a": 1, "tau": TAU.isel(well=[2, 0, 1]).T}
    result = superlin.curve_fit(f, "t", CUBE, start, sigma=1 + CUBE.t)
    xr.testing.assert_allclose(result.to_xarray().tau, TAU)
    assert result.to_pandas().tau[8, "B"] == pytest.approx(2.5)


def test_inside_apply_ufunc_with_dask():
    fitted = xr.apply_ufunc(
        lambda y: superlin.curve_fit(decay, T, y, [1, 1]).popt[..., 1],
        CUBE.chunk(well=1),
        input_core_dims=[["t"]],
        dask="parallelized",
        output_dtypes=[float],
    )
    xr.testing.assert_allclose(fitted.compute(), TAU)


def test_an_empty_batch_has_empty_results():
    assert superlin.curve_fit(decay, T, np.empty((0, T.size))).pcov.shape == (0, 2, 2)


def test_minima_as_a_table():
    table = superlin.minimize("(x^2 - 1)^2 + x/9", starts=20, box=(-2, 2)).to_pandas()
    assert list(np.sign(table.x)) == [-1, 1] and table.hits.sum() == 20
