"""--versus and --outliers, against SciPy and closed forms."""

import csv
import json

import numpy as np
import pytest
from conftest import DECAYS, ROOT
from scipy import optimize, stats

X = np.linspace(0, 4, 14)
RANDOM = np.random.default_rng(0)
LINES = RANDOM.normal([1 + 2 * X, 3 + 0 * X, 2 + 0.2 * X], 0.3)


def save(path, **columns):
    rows = np.column_stack([*columns.values()])
    np.savetxt(path, rows, "%.17g", ",", header=",".join(columns), comments="")


@pytest.fixture
def fit(run, tmp_path):
    save(tmp_path / "t.csv", x=X, p=LINES[0], q=LINES[1], r=LINES[2])
    return lambda *words: json.loads(run("fit", *words, "--json").stdout)


def rss(x, y, degree):
    return np.sum((np.polyval(np.polyfit(x, y, degree), x) - y) ** 2)


def aicc(log_likelihood, k, m):
    return -2 * log_likelihood + 2 * k + 2 * k * (k + 1) / (m - k - 1)


def of_squares(squares, parameters, m):
    return aicc(-m / 2 * (np.log(2 * np.pi * squares / m) + 1), parameters + 1, m)


def test_a_smaller_a_larger_and_an_equal_rival(fit):
    rivals = "--versus=y = a", "--versus=a + b*x + c*x^2", "--versus=y = a + d*x^2"
    for found, y in zip(fit("a + b*x", "t.csv", *rivals)["fits"], LINES, strict=True):
        sums = [rss(X, y, 1), rss(X, y, 0), rss(X, y, 2), rss(X**2, y, 1)]
        wanted, choice = of_squares(np.array(sums), np.array([2, 1, 3, 2]), 14), found["choice"]
        assert choice["aicc"] == pytest.approx(wanted) and choice["best"] == wanted.argmin()
        assert choice["weights"] == pytest.approx(np.exp(-wanted / 2) / np.exp(-wanted / 2).sum())
        curved = stats.f.sf((sums[0] / sums[2] - 1) * 11, 1, 11)
        assert choice["p"] == pytest.approx([None, stats.linregress(X, y).pvalue, curved, None])
        assert found["versus"][0]["parameters"] == pytest.approx({"a": y.mean()})


def test_a_known_spread_takes_a_likelihood_ratio(fit):
    found = fit("a + b*x", "t.csv", "--versus=a", "--sigma=0.3", "--absolute-sigma")["fits"][2]
    y = LINES[2]
    logs = [stats.norm.logpdf(y, np.polyval(np.polyfit(X, y, d), X), 0.3).sum() for d in (1, 0)]
    assert found["choice"]["aicc"] == pytest.approx(aicc(np.array(logs), np.array([2, 1]), 14))
    assert found["choice"]["p"][1] == pytest.approx(stats.chi2.sf(2 * (logs[0] - logs[1]), 1))


def test_counts_and_a_family_as_a_rival(fit, tmp_path):
    counts = np.random.default_rng(1).poisson(20, X.size)
    save(tmp_path / "n.csv", x=X, n=counts)
    found = fit("n ~ poisson(a + b*x)", "n.csv", "--versus=n ~ poisson(a)")["fits"][0]["choice"]
    level = aicc(stats.poisson.logpmf(counts, counts.mean()).sum(), 1, 14)
    assert found["aicc"][1] == pytest.approx(level)
    by_loss = fit("n = a + b*x", "n.csv", "--versus=y = a", "--loss=poisson")["fits"][0]["choice"]
    assert by_loss["aicc"] == pytest.approx(found["aicc"])


def test_an_option_applies_to_the_models_that_have_its_parameter(fit, run):
    options = "--fix=b=1", "--bounds=c=0:0.01", "--start=c=0", "--subject-to=a + c <= 0.9"
    found = fit("a + b*x", "t.csv", "--versus=a + c*x^2", *options)["fits"][0]
    assert found["parameters"] == pytest.approx({"a": np.mean(LINES[0] - X), "b": 1})
    assert sum(found["versus"][0]["parameters"].values()) == pytest.approx(0.9)
    assert found["choice"]["aicc"][0] == pytest.approx(of_squares(found["rss"], 1, 14))
    assert "'z'" in run("fit", "a + b*x", "t.csv", "--versus=a", "--fix=z=1", code=2).stderr


def test_a_rivals_own_column_is_read_and_its_gaps_are_left_out_of_all(fit, tmp_path):
    w = np.where(np.arange(14) == 3, np.nan, np.cos(X))
    save(tmp_path / "w.csv", x=X, w=w, y=LINES[0])
    found = fit("y = a + b*x", "w.csv", "--versus=y = a + g*w")["fits"][0]["choice"]
    kept = ~np.isnan(w)
    sums = np.array([rss(column[kept], LINES[0][kept], 1) for column in (X, w)])
    assert found["aicc"] == pytest.approx(of_squares(sums, 2, 13))


def test_an_ode_against_its_closed_form(fit):
    line = "y = a*exp(-k*t)", *DECAYS[2:], "--versus=y' = -k*y; y(0) = a", "--start=a=4,k=1"
    for found in fit(*line)["fits"]:
        assert found["choice"]["aicc"][1] == pytest.approx(found["choice"]["aicc"][0], abs=1e-2)


@pytest.mark.parametrize("order", [1, -1])
def test_sharing_against_separate_fits_is_one_f_test(fit, order):
    main, rival = ["a + b*x", "a + c*x"][::order]
    found = fit(main, "t.csv", "--versus", rival, "--shared=b")
    centred = LINES - LINES.mean(axis=1, keepdims=True)
    sums = np.array([rss(np.tile(X, 3), centred.ravel(), 1), sum(rss(X, y, 1) for y in LINES)])
    choice = found["global"]["choice"]
    assert choice["aicc"] == pytest.approx(of_squares(sums, np.array([4, 6]), 42)[::order])
    assert choice["p"][1] == pytest.approx(stats.f.sf((sums[0] / sums[1] - 1) * 18, 2, 36))
    assert "choice" not in found["fits"][0]


def test_short_exact_and_empty_curves(fit, tmp_path):
    short = np.where(np.arange(14) < 4, LINES[0], np.nan)
    save(tmp_path / "s.csv", x=X, short=short, exact=0 * X, one=np.where(X == 0, 1, np.nan))
    short, exact, one = (own["choice"] for own in fit("a + b*x", "s.csv", "--versus=a")["fits"])
    assert short["aicc"][0] is None and short["weights"] == [0, 1]
    assert exact["best"] == 1 and one["best"] is None


def test_each_pixel_of_a_masked_stack_has_its_choice_and_its_outliers(run, tmp_path):
    slopes = np.arange(120).reshape(10, 12) % 2
    stack = np.random.default_rng(2).normal(1 + slopes[..., None] * X, 0.1)
    stack[7, 5, 6] += 3
    np.save(tmp_path / "s.npy", stack)
    np.save(tmp_path / "mask.npy", np.arange(120).reshape(10, 12) > 40)
    options = "--frames=x=0:4:14", "--mask=mask.npy", "--maps=maps", "--out=o.csv", "--outliers"
    run("fit", "a + b*x", "s.npy", "--versus=a", *options)
    wanted = [
        np.argmin([of_squares(rss(X, y, d), d + 1, 14) for d in (1, 0)]) if k > 40 else np.nan
        for k, y in enumerate(stack.reshape(120, -1))
    ]
    np.testing.assert_array_equal(np.load(tmp_path / "maps/choice.npy").ravel(), wanted)
    row = [*csv.DictReader((tmp_path / "o.csv").open())][89]
    assert (row["id"], row["outlying_points"], float(row["choice"])) == ("7/5", "6", wanted[89])
    assert np.load(tmp_path / "maps/outliers.npy")[7, 5] == 1
    assert not [*tmp_path.rglob("*checkpoint*")]


def test_a_large_stack_shows_its_first_pixels_inside_the_mask(run, tmp_path):
    np.save(tmp_path / "s.npy", np.random.default_rng(0).normal(X, 0.1, (200, 100, 14)))
    np.save(tmp_path / "mask.npy", np.arange(20000).reshape(200, 100) >= 19000)
    shown = run("fit", "b*x", "s.npy", "--frames=x=0:4:14", "--mask=mask.npy", "--versus=a").stdout
    assert shown.count(" 190/0 ") == 2 and " 1000 fits" in shown and "992 more" in shown


@pytest.mark.parametrize(
    "options, words",
    [
        (["--versus=log(y) = a + b*t"], "left side"),
        (["--versus=y = a", "--loss=huber"], "student"),
        (["--versus=z = a*t"], "response is 'z'"),
        (["--versus=y = a*exp(-tim/k)"], "none of its names"),
        (["--versus=y = a*("], "--versus y = a*("),
        (["--weight=1/y^2"], '--sigma "abs(y)"'),
        (["--weight=1/y"], '--sigma "sqrt(y)"'),
        (["--weight=2"], "--sigma"),
    ],
)
def test_a_bad_request_names_its_remedy(run, options, words):
    assert words in run(*DECAYS, *options, code=2).stderr


@pytest.mark.parametrize(
    "model, words",
    [
        ("response = top/(1 + (K/conc)^h)", "'conc' for the predictor: did you mean 'dose'?"),
        ("response = top/(1 + (K/dsoe)^h)", "'dsoe' for the predictor: did you mean 'dose'?"),
        ("respones = top/(1 + (K/dose)^h)", "did you mean 'response'?"),
        ("response = top/(1 + (K/u)^h)", "probably misspelt, and meant for 'dose'"),
    ],
)
def test_a_misspelt_column_is_named(run, model, words):
    assert words in run("fit", model, ROOT / "examples/doses.csv", "--by=drug", code=2).stderr


def test_a_misspelt_second_predictor_brings_a_warning(run, tmp_path):
    save(tmp_path / "w.csv", x=X, weight=1 + X**2, y=LINES[0])
    assert "did you mean weight?" in run("fit", "y = a + x*wieght", "w.csv").stderr


def test_an_outlier_has_the_studentised_residual_of_a_fit_without_it(fit, run, tmp_path):
    y = LINES[0] + 4 * (np.arange(14) == 12)
    save(tmp_path / "o.csv", x=X, y=y)
    (found,) = fit("a + b*x", "o.csv", "--outliers")["fits"][0]["outliers"]
    line, covariance = optimize.curve_fit(lambda x, a, b: a + b * x, *np.delete([X, y], 12, 1))
    row, variance = np.array([1, X[12]]), rss(*np.delete([X, y], 12, 1), 1) / 11
    z = (y[12] - row @ line) / np.sqrt(variance + row @ covariance @ row)
    assert (found["point"], found["at"], found["z"]) == (12, {"x": X[12]}, pytest.approx(z, 1e-5))
    assert "1 outlying point" in run("fit", "a + b*x", "o.csv").stdout


def test_a_derived_interval_reaches_every_output(fit, run, tmp_path):
    line = "a + b*x", "t.csv", "--derive=end = a + 4*b", "--intervals=profile"
    direct = fit("end + b*(x - 4)", "t.csv", "--intervals=wald")["fits"][0]["intervals"]["end"]
    assert fit(*line, "--out=o.csv")["fits"][0]["intervals"]["end"] == pytest.approx(direct, 1e-5)
    row = next(csv.DictReader((tmp_path / "o.csv").open()))
    assert [float(row["end_low"]), float(row["end_high"])] == pytest.approx(direct, 1e-5)
    assert "{:.2f} to {:.2f}".format(*direct) in run("fit", *line).stdout
