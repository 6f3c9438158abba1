"""What --out, --bands and --report hold for an analysis, and how bad requests are refused."""

import csv
import json
import re

import numpy as np
import pytest
import scipy.optimize
import scipy.stats
from conftest import DECAYS


def rows(path):
    return list(csv.DictReader(path.open()))


def test_a_lines_files_have_the_textbook_values(run, tmp_path):
    x = np.arange(8.0)
    y = 1 + 2 * x + np.sin(5 * x)
    np.savetxt(tmp_path / "line.csv", np.c_[x, y], delimiter=",", header="x,y", comments="")
    options = ["--intervals=profile", "--statistics", "--derive", "zero = -a/b", "--at=x=10:10:1"]
    run("fit", "a + b*x", "line.csv", *options, "--out=o.csv", "--bands=b.csv")
    (fit,), (band,) = rows(tmp_path / "o.csv"), rows(tmp_path / "b.csv")
    line, reach = scipy.stats.linregress(x, y), scipy.stats.t.ppf(0.975, 6)
    assert float(fit["b_high"]) == pytest.approx(line.slope + reach * line.stderr, rel=1e-5)
    assert float(fit["zero"]) == pytest.approx(-line.intercept / line.slope)
    assert float(fit["r_squared"]) == pytest.approx(line.rvalue**2)
    spread = (float(fit["rss"]) / 6 * (1 + 1 / 8 + (10 - x.mean()) ** 2 / 42)) ** 0.5
    wanted = line.intercept + 10 * line.slope + reach * spread
    assert float(band["prediction_high"]) == pytest.approx(wanted)


def test_one_long_curve_among_short_ones(run, tmp_path):
    random, curves = np.random.default_rng(0), {}
    for name, size in enumerate([9, 30, 9000, 12]):
        t = np.linspace(0, 5, size)
        curves[str(name)] = t, random.normal(3 * np.exp(-t / 2), 0.05)
    lines = [f"{name},{a},{b}" for name, curve in curves.items() for a, b in np.transpose(curve)]
    (tmp_path / "t.csv").write_text("\n".join(["id,t,y", *lines]))
    done = run("fit", "a*exp(-t/tau)", "t.csv", "--by=id", "--statistics", "--json")
    for fit in json.loads(done.stdout)["fits"]:
        t, y = curves[fit["id"]]
        wanted, _ = scipy.optimize.curve_fit(lambda t, a, tau: a * np.exp(-t / tau), t, y)
        assert [*fit["parameters"].values()] == pytest.approx(wanted, rel=1e-5)
        assert fit["r_squared"] == pytest.approx(1 - fit["rss"] / np.var(y) / y.size)


def test_a_report_maps_a_parameter_and_draws_a_spot_as_images(run, tmp_path):
    grid = np.mgrid[:3, :3, :4, :4].reshape(4, -1)
    y = (1 + grid[0] + grid[1]) * np.exp(-((grid[2] - 1.5) ** 2 + (grid[3] - 1) ** 2) / 3)
    table = np.c_[grid.T, y + 0.01 * np.sin(np.arange(y.size))]
    np.savetxt(tmp_path / "t.csv", table, "%g", ",", header="row,col,u,v,y", comments="")
    model = "a*exp(-((u-u0)^2 + (v-v0)^2)/w)"
    page = run("fit", model, "t.csv", "--by=row,col", "--report=-").stdout
    assert "Data − model" in page and ">row</text>" in page and ">col</text>" in page


@pytest.mark.parametrize(
    "model, precision", [("a*exp(-t/tau)", "single"), ("abs(a - t)", "double")]
)
def test_the_json_says_which_precision_ran(run, model, precision):
    done = run("fit", model, DECAYS[2], "--by=pixel", "--precision=single", "--json")
    assert json.loads(done.stdout)["precision"] == precision
    assert ("ran in double" in done.stderr) == (precision == "double")


@pytest.mark.parametrize(
    "options, words",
    [
        (["--shared=T"], "'T'"),
        (["--derive", "h = 2*k"], "'k'"),
        (["--confidence=95", "--intervals=wald"], "between 0 and 1"),
    ],
)
def test_a_bad_request_is_named(run, options, words):
    assert words in run(*DECAYS, *options, code=2).stderr


def test_a_dose_is_no_axis_and_bands_keep_each_subjects_own(run, tmp_path):
    t = np.arange(6.0)
    table = [
        [dose, dose, at, dose * np.exp(-at / 2) + 0.01 * np.sin(9 * at)]
        for dose in (3, 8)
        for at in t
    ]
    np.savetxt(tmp_path / "t.csv", table, "%g", ",", header="who,dose,t,y", comments="")
    page = run("fit", "dose*exp(-t/tau)", "t.csv", "--by=who", "--bands=b.csv", "--report=-").stdout
    assert "Data − model" not in page
    bands = np.genfromtxt(tmp_path / "b.csv", delimiter=",", names=True)
    assert bands.size == 202 and (bands["dose"] == bands["id"]).all()
    assert bands["fit"] == pytest.approx(bands["dose"] * np.exp(-bands["t"] / 2), rel=0.02)


def test_a_map_has_its_first_row_on_top_and_a_scale_that_one_wild_fit_leaves_alone(run, tmp_path):
    slopes = 1.0 + np.arange(30).reshape(5, 6)
    slopes[2, 2], slopes[3, 3] = 1e9, np.nan
    np.save(tmp_path / "s.npy", slopes[..., None] * np.arange(4))
    page = run("fit", "a*t", "s.npy", "--frames=t=0:3:4", "--start=a=1", "--report=-").stdout
    picture = page.split("Maps, with grey")[1].split("</svg>")[0]
    heights = {
        text: float(y) for y, text in re.findall(r' y="([-.\d]+)"[^>]*"end"[^>]*>(\d)<', picture)
    }
    assert heights["0"] < heights["4"] and ">30</text>" in picture
    assert ">too_few_points</text>" in page


def test_a_single_fits_report_plots_its_draws(run):
    page = run(*DECAYS[:3], "--intervals=bootstrap", "--draws=50", "--report=-").stdout
    assert all(f">{pair}</text>" in page for pair in ("a and tau", "a and c", "tau and c"))


@pytest.mark.parametrize("scale", [[], ["--log-scale=a,tau,c"]])
def test_a_report_sorts_the_costs_of_all_starts(run, scale):
    page = run(*DECAYS[:3], "--starts=20", "--bounds=0.01:9", *scale, "--report=-").stdout
    assert "Sorted costs" in page and "reached the best fit" in page
