"""Every input is lined up with y by its labels, and keeps its mask, however the batch is run."""

import numpy as np
import pandas as pd
import pytest
import superlin
import xarray as xr
from scipy import stats
from superlin import _streams

pytestmark = pytest.mark.filterwarnings("ignore:.*(another index|dropped)")

T = np.linspace(0, 5, 8)
TIME = xr.DataArray(T, {"t": T})
TAU = xr.DataArray(np.linspace(1, 3, 9).reshape(3, 3), {"row": list("ABC"), "column": [1, 2, 3]})
GAIN = 1 + TAU**2
CLEAN = (4 * GAIN * np.exp(-TIME / TAU)).transpose("row", "t", "column")
CUBE = CLEAN + np.random.default_rng(0).normal(0, 0.05, CLEAN.shape)
NOISE = CUBE.copy(data=np.random.default_rng(1).uniform(0.5, 2, CUBE.shape))


def decay(t, a, tau, *, gain=1):
    return gain * a * np.exp(-t / tau)


def shuffled(array):
    return array.isel({dim: np.roll(np.arange(n), 1) for dim, n in array.sizes.items()}).T


def plain(array):
    return array.transpose("row", "column", ..., missing_dims="ignore").values


def as_pandas(array):
    """With a row for each well."""
    wells = array.stack(well=("row", "column")).transpose("well", ...).to_pandas()
    wells.index = [f"{row}{column}" for row, column in wells.index]
    return wells


@pytest.fixture(params=["at once", "masked", "stored"])
def fit(request, tmp_path, monkeypatch):
    """Returns each fit's a and tau."""
    monkeypatch.setattr(_streams, "_VALUES_IN_A_BLOCK", 2 * T.size)

    def run(*arguments, **options):
        if request.param == "stored":
            pytest.importorskip("zarr")
            found = superlin.curve_fit(*arguments, out=tmp_path / "fits", **options)
            return np.stack([found.a, found.tau], -1)
        found = superlin.curve_fit(*arguments, **options)
        if request.param == "masked" and "mask" not in options:
            found = superlin.curve_fit(*arguments, mask=np.ones(found.rss.shape), **options)
        return found.popt

    return run


INPUTS = {
    "constants": lambda form: {"constants": {"gain": form(GAIN)}},
    "fixed": lambda form: {"fixed": {"tau": form(TAU)}},
    "mask": lambda form: {"mask": form(TAU > 1.6)},
    "p0": lambda form: {"p0": {"a": form(GAIN), "tau": form(TAU)}, "max_iterations": 0},
    "bounds": lambda form: {"bounds": {"tau": (None, form(0.9 * TAU)), "a": (0, None)}},
    "sigma": lambda form: {"sigma": form(NOISE)},
    "sigma_x": lambda form: {"sigma": 0.1, "sigma_x": form(NOISE / 20)},
}


@pytest.mark.parametrize("library", ["xarray", "pandas"])
@pytest.mark.parametrize("option", INPUTS)
def test_an_input_in_another_order(fit, option, library):
    start = {"p0": [9, 1]}
    want = superlin.curve_fit(decay, T, plain(CUBE), **start | INPUTS[option](plain)).popt
    if library == "xarray":
        found = fit(decay, "t", CUBE, **start | INPUTS[option](shuffled))
    else:
        given = INPUTS[option](lambda array: as_pandas(shuffled(array)))
        found = fit(decay, T, as_pandas(CUBE), **start | given).reshape(3, 3, 2)
    np.testing.assert_array_equal(found, want)


def test_an_input_may_lack_a_dimension_or_have_further_labels(fit):
    gain = xr.DataArray([9, 3, 2, 1], {"row": list("ZCBA")})
    y = CLEAN / GAIN * gain.sel(row=CLEAN.row)
    for given in (gain, gain.to_pandas()):
        assert fit(decay, "t", y, [1, 1], constants={"gain": given})[..., 0] == pytest.approx(4)


@pytest.mark.parametrize("form", ["frame", "cube", "stacked"])
def test_the_levels_of_a_multiindex_go_by_name(fit, form):
    # With the same labels in both levels, only their names tell them apart.
    clean, gain = (array.assign_coords(row=[1, 2, 3]) for array in (CLEAN, GAIN))
    by_row = gain.isel(column=0, drop=True)
    for y, given in (
        (clean, gain.to_series().swaplevel().sort_index()),
        (clean / gain * by_row, by_row.to_series()[::-1]),
    ):
        stacked = y.stack(well=("row", "column")).T
        y = {"frame": stacked.to_pandas(), "cube": y, "stacked": stacked}[form]
        x = T if form == "frame" else "t"
        assert fit(decay, x, y, [1, 1], constants={"gain": given})[..., 0] == pytest.approx(4)


def test_a_series_may_lack_only_the_cells_that_have_no_data():
    tau = TAU.to_series().drop(("B", 3))
    with pytest.raises(ValueError, match=r"lacks ydata's label \('B', 3\)"):
        superlin.curve_fit(decay, "t", CLEAN, [9, 1], fixed={"tau": tau})
    y = CLEAN.where(tau.to_xarray().notnull())
    found = superlin.curve_fit(decay, "t", y, [9, 1], fixed={"tau": 2 * tau})
    assert np.delete(found.popt[..., 1], 5) == pytest.approx(2 * tau.values)


@pytest.mark.parametrize("option", ["sigma", "sigma_x"])
@pytest.mark.parametrize("is_turned", [False, True])
def test_errors_under_their_own_headings_go_by_position(option, is_turned):
    y, errors = as_pandas(CUBE), as_pandas(NOISE / 20)
    want = superlin.curve_fit(decay, T, y.values, [9, 1], **{"sigma": 0.1, option: errors.values})
    y, errors = (y.T, errors.T) if is_turned else (y, errors)
    given = {"sigma": 0.1, option: errors.add_prefix("sd")}
    found = superlin.curve_fit(decay, T, y.add_prefix("y"), [9, 1], **given)
    np.testing.assert_array_equal(found.popt, want.popt)


def test_results_serve_as_starts():
    first = superlin.curve_fit(decay, "t", CUBE, [9, 1])
    by_name = first.to_xarray()[["tau", "a"]].to_dataarray("parameter")
    for start in (first.to_xarray().isel(row=[2, 0, 1]), first.to_pandas()[::-1], by_name):
        again = superlin.curve_fit(decay, "t", CUBE, start, max_iterations=0)
        np.testing.assert_array_equal(again.popt, first.popt)


@pytest.mark.parametrize("f", ["both", "A = a*exp(-x/tau); B = a - a*exp(-x/tau)"])
def test_responses_in_other_orders(fit, f):
    def both(t, a, tau):
        return {"A": decay(t, a, tau), "B": a - decay(t, a, tau)}

    y = {"A": CLEAN / GAIN, "B": shuffled(4 - CLEAN / GAIN)}
    found = fit(both if f == "both" else f, shuffled(TIME), y, [1, 1])
    assert found[..., 1] == pytest.approx(TAU.values)


def test_predictors_by_name_and_curves_in_a_list(fit):
    x = {"t": shuffled(TIME), "gain": shuffled(GAIN + 0 * TIME)}
    assert fit("a*gain*exp(-t/tau)", x, CLEAN, [1, 1])[..., 0] == pytest.approx(4)
    t = pd.Series(T)
    curves = [decay(t, 4, 1)[::-1], decay(t, 4, 2)]
    assert fit(decay, t, curves, [1, 1])[:, 1] == pytest.approx([1, 2])
    assert fit(decay, [t, t[:5]], [curves[0], curves[1][:5]], [1, 1])[:, 1] == pytest.approx([1, 2])


def test_a_measured_curves_places_and_values():
    t = pd.Series(T)
    found = superlin.curve_fit("a*r(x)", T, 3 * T**2, curves={"r": (t[::-1], t**2)})
    assert found.popt == pytest.approx([3])


def test_replicate_coordinates(fit):
    twice = xr.concat([CLEAN, CLEAN], "t")
    twice = xr.concat([twice, twice], "row")
    found = fit(decay, "t", twice, [9, 1], sigma=1 + twice.t)
    assert found[..., 1] == pytest.approx(np.tile(TAU, (2, 1)))


def test_points_on_a_grid(fit):
    u, v = xr.DataArray(T, dims="u"), xr.DataArray(T[:5], dims="v")
    y = (4 * v * np.exp(-u / TAU)).assign_coords(u=u, v=v).transpose("u", "row", "v", "column")
    assert fit("a*v*exp(-u/tau)", ["u", "v"], y, [1, 1])[..., 1] == pytest.approx(TAU.values)


@pytest.mark.parametrize("kind", ["array", "list", "dask", "sigma", "x", "complex"])
def test_a_masked_point_stays_out(fit, kind):
    y, is_bad = plain(CLEAN)[0].copy(), np.arange(24).reshape(3, 8) % 7 == 3
    y[is_bad] = 999
    f, x, sigma, masked = decay, T, None, np.ma.array(y, mask=is_bad)
    if kind == "sigma":
        sigma = np.ma.array(np.ones(8), mask=is_bad.any(0))[None]
    elif kind == "x":
        x = np.ma.array(T + 0 * y, mask=is_bad)
    elif kind == "complex":
        f, y = lambda t, a, tau: (1 + 1j) * decay(t, a, tau), (1 + 1j) * masked
    elif kind == "dask":
        y = pytest.importorskip("dask.array").from_array(masked, 2, asarray=False)
    else:
        y = [*masked] if kind == "list" else masked
    assert fit(f, x, y, [9, 1], sigma)[:, 1] == pytest.approx(TAU.values[0])


@pytest.mark.parametrize(
    "mask",
    [
        [True, False, False],
        [1, np.nan, 0],
        np.ma.array([1, 1, 0], mask=[0, 1, 0]),
        pd.Series([True, None, False], dtype="boolean"),
    ],
)
def test_a_missing_value_of_a_mask_is_false(mask):
    found = superlin.curve_fit(decay, T, as_pandas(CUBE)[:3], [9, 1], mask=mask).to_pandas()
    assert found.status.to_dict() == {"A1": "converged", "A2": "skipped", "A3": "skipped"}


def test_what_cannot_be_lined_up_is_refused():
    def refused(message, x, y, **options):
        with pytest.raises(ValueError, match=message):
            superlin.curve_fit(decay, x, y, [9, 1], **options)

    refused("lacks ydata's label 'C'", "t", CUBE, constants={"gain": GAIN[:2]})
    refused("lacks ydata's label 'A1'", T, as_pandas(CUBE), mask=as_pandas(TAU)[1:] > 0)
    refused("repeats a label", "t", CUBE, fixed={"tau": TAU[[0, 1, 2, 2]]})
    refused("may have only", "t", CUBE, fixed={"tau": TAU.rename(row="line")})
    refused("different orders", T, plain(CUBE), fixed={"tau": TAU}, constants={"gain": GAIN.T})
    first = pd.Series(T, list("abcdefgh"))
    refused("different orders", T, {"A": first, "B": first[::-1]})
    refused("would be lost", first[:5], {"A": first[:5], "B": first})
    refused(r"bounds\['tau'\] must be a pair", T, T, bounds={"tau": 1})
    refused("bounds = 'tua'", T, T, bounds={"tua": (0, 1)})


def test_a_covariance_is_ordered_along_both_axes():
    y = pd.Series(plain(CUBE)[0, 0])
    covariance = pd.DataFrame(np.diag(1 + T) + 0.5 ** np.abs(T - T[:, None]))
    found = superlin.curve_fit(decay, T, y, [9, 1], covariance.iloc[::-1, ::-1])
    assert found.popt == pytest.approx(
        superlin.curve_fit(decay, T, y, [9, 1], covariance.values)[0]
    )


def test_samples_of_events_keep_their_labels_under_a_mask():
    events = pd.DataFrame(np.random.default_rng(0).normal(3, 1, (2, 50)), ["a", "b"])
    mask = pd.Series({"b": True, "a": False})
    found = superlin.mle(lambda x, m: stats.norm.logpdf(x, m), events, [1], mask=mask)
    assert found.to_pandas().m.dropna().to_dict() == {"b": pytest.approx(events.loc["b"].mean())}


def test_labelled_results_have_every_column_of_the_command(tmp_path):
    pytest.importorskip("zarr")
    y = as_pandas(CUBE).rename_axis("well")
    options = {"bounds": {"tau": (0, 2.4)}, "intervals": "profile", "statistics": True}
    found = superlin.curve_fit(decay, T, y, [9, 1], **options)
    stored = superlin.curve_fit(decay, T, y, [9, 1], out=tmp_path / "fits", **options)
    assert stored.at_bound.values.tolist() == [""] * 6 + ["tau"] * 3
    assert stored.interval_at_bound.sel(well="C3") == "tau"
    for name, column in found.to_pandas().items():
        assert stored[name].to_pandas().to_dict() == column.to_dict()
        assert found.to_xarray()[name].to_pandas().to_dict() == column.to_dict()
