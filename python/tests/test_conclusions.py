"""choose, outliers, and the intervals of derived quantities."""

import pickle

import numpy as np
import pytest
import superlin
from scipy import optimize, stats
from superlin import choose, curve_fit

X = np.linspace(0, 4, 14)
Y = np.random.default_rng(0).normal([1 + 2 * X, 3 + 0 * X, 2 + 0.2 * X], 0.3)
DOSE = np.logspace(-10, -4, 14)


def line(x, a, b):
    return a + b * x


def level(x, a):
    return a + 0 * x


def untraced(x, a, b):
    return np.array([float(a) + float(b) * own for own in x])


def hill(x, low, top, K, h):
    return low + (top - low) / (1 + (x / K) ** h)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"sigma": 0.1 + X},
        {"sigma": 0.3, "absolute_sigma": True},
        {"loss": "poisson"},
        {"mask": [True, False, True]},
        {"shared": "a"},
        {"bounds": {"a": (0, 2.5)}},
        {"constraints": "a <= 2"},
        {"precision": "single"},
        {"likelihood": "normal(fit, s)"},
    ],
)
def test_a_choice_needs_no_statistics_beforehand(options):
    found, asked = (
        choose(*(curve_fit(f, X, Y, statistics=flag, **options) for f in (line, level)))
        for flag in (False, True)
    )
    assert np.isfinite(asked.aicc).any() and np.array_equal(found.best, asked.best)
    np.testing.assert_allclose(found.aicc, asked.aicc, atol=0.05 * ("precision" in options) + 1e-6)


def test_a_choice_has_the_slopes_p_value_on_either_device(device):
    found = choose(*(curve_fit(f, X, Y, device=device) for f in (line, level)))
    assert found.p[:, 1] == pytest.approx([stats.linregress(X, y).pvalue for y in Y])
    assert np.isnan(found.p[:, 0]).all() and found.to_pandas().choice.tolist() == [0, 1, 0]


def test_samples_choose_their_family():
    events = np.random.default_rng(0).laplace(0, 1, 400)
    normal = superlin.mle(stats.norm.logpdf, events, [0, 1])
    found = choose(normal, superlin.mle(lambda x, s: -abs(x) / s - np.log(2 * s), events, [1]))
    wanted = -2 * stats.norm.logpdf(events, *stats.norm.fit(events)).sum() + 4 + 12 / 397
    assert found.best == 1 and found.aicc[0] == pytest.approx(wanted)


@pytest.mark.parametrize(
    "other",
    [
        lambda: curve_fit(level, X, Y + 1e-3),
        lambda: curve_fit(level, X, Y[:2]),
        lambda: curve_fit(level, X[1:], Y[:, 1:]),
        lambda: curve_fit(level, X, Y, sigma=np.where(X == 0, np.inf, 1)),
        lambda: curve_fit("log(y) = a + b*x", X, Y),
    ],
)
def test_fits_of_different_data_are_refused(other):
    with pytest.raises(ValueError, match="different data"):
        choose(curve_fit(line, X, Y), other())


def test_data_that_are_gone_or_changed_are_refused():
    y = Y.copy()
    first, second = (curve_fit(f, X, y) for f in (line, level))
    with pytest.raises(ValueError, match="statistics=True"):
        choose(pickle.loads(pickle.dumps(first)), second)
    stored = pickle.loads(pickle.dumps(curve_fit(line, X, y, statistics=True)))
    assert choose(stored, second).aicc == pytest.approx(choose(first, second).aicc)
    y += 5
    with pytest.raises(ValueError, match="changed"):
        choose(first, second)


@pytest.mark.parametrize("points", [8, 14, 60])
@pytest.mark.parametrize("loss", ["linear", "huber"])
def test_about_one_clean_curve_in_a_hundred_has_a_point_flagged(points, loss):
    t = np.linspace(0, 5, points)
    y = np.random.default_rng(points).normal(5 * np.exp(-t) + 1, 0.1, (3000, points))
    found = curve_fit("a*exp(-k*x) + c", t, y, [5, 1, 1], loss=loss, f_scale=0.15)
    assert 0.002 < found.outliers().any(axis=-1).mean() < 0.018


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "f, options",
    [
        (line, {}),
        (untraced, {}),
        (line, {"loss": "cauchy"}),
        (line, {"shared": "b"}),
        (line, {"mask": [True, True]}),
        (line, {"likelihood": "student(30, fit, 0.3)"}),
        ("a + b*x", {"likelihood": "normal(fit, s)"}),
    ],
)
def test_outliers_that_hide_each_other_are_all_found(f, options):
    x = np.linspace(0, 4, 40)
    y, wanted = (
        np.random.default_rng(1).normal(line(x, 1, 2), 0.1, (2, 40)),
        np.zeros((2, 40), bool),
    )
    wanted[1, [5, 6, 20, 31]] = True
    y[1, 2] = np.nan
    found = curve_fit(f, x, y + 3 * wanted, {"a": 1, "b": 1}, **options)
    assert np.array_equal(found.outliers(), wanted)


def test_counts_exact_data_and_two_responses():
    counts = np.array([3, 5, 4, 2, 30, 4, 6, 3, 5, 4])
    assert np.flatnonzero(curve_fit(level, range(10), counts, loss="poisson").outliers()) == [4]
    assert not curve_fit("a*exp(-k*x)", X, 3 * np.exp(-X)).outliers().any()
    both = {"u": Y[0], "v": Y[1] + 9 * (np.arange(14) == 7)}
    for f in ("u = a + b*x; v = c", lambda x, a, b, c: {"u": a + b * x, "v": c + 0 * x}):
        assert np.argwhere(curve_fit(f, X, both).outliers()).tolist() == [[1, 7]]


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"shared": "h"},
        {"loss": "soft_l1", "f_scale": 5},
        {"bounds": {"low": (0, None), "K": (0, 1)}},
    ],
)
def test_a_derived_profile_is_that_of_the_model_written_in_it(options):
    y = np.random.default_rng(3).normal(hill(DOSE, 3, 100, np.array([[1e-7], [1e-6]]), 1), 4)
    derive = {"IC50": "K*((top - 50)/(50 - low))^(1/h)", "pK": "-log10(K)"}
    found = curve_fit(
        hill, DOSE, y, [1, 90, 3e-7, 1], derive=derive, intervals="profile", **options
    )

    def by_ic50(x, low, top, K, h):
        return low + (top - low) / (1 + (x / K) ** h * (top - 50) / (50 - low))

    direct = curve_fit(by_ic50, DOSE, y, found.popt, intervals="profile", **options)
    assert found.derived_intervals["IC50"] == pytest.approx(direct.intervals[:, 2], 2e-3, 0)
    assert found.derived_intervals["pK"] == pytest.approx(-np.log10(found.intervals[:, 2, ::-1]))


def test_a_quantity_that_no_parameter_can_give_way_to_has_its_profile():
    t, derive = np.linspace(0.3, 12, 12), {"peak": "log(q/k)/(q - k)"}

    def absorbed(t, a, k, q):
        return a * (np.exp(-k * t) - np.exp(-q * t))

    y = np.random.default_rng(0).normal(absorbed(t, 5, 0.2, 1.5), 0.1)
    found = curve_fit(absorbed, t, y, [5, 0.2, 1.5], derive=derive, intervals="profile")
    for peak in found.derived_intervals["peak"]:

        def peaking(t, a, ratio, peak=peak):
            k = np.log(ratio) / (ratio - 1) / peak
            return absorbed(t, a, k, k * ratio)

        rss = np.sum((peaking(t, *optimize.curve_fit(peaking, t, y, [5, 7])[0]) - y) ** 2)
        assert (rss / found.rss - 1) * 9 == pytest.approx(stats.t.ppf(0.975, 9) ** 2, 2e-3)


def test_a_ratio_has_fiellers_interval(device):
    y = np.vstack([Y[0], np.full(14, np.nan), Y[2]])
    with pytest.warns(match="NaN"):
        found = curve_fit(line, X, y, derive={"r": "a/b"}, intervals="profile", device=device)
    for k in (0, 2):
        (a, b), C = found.popt[k], found.pcov[k] * stats.t.ppf(0.975, 12) ** 2
        ends = np.roots([b * b - C[1, 1], -2 * (a * b - C[0, 1]), a * a - C[0, 0]])
        assert found.derived_intervals["r"][k] == pytest.approx(np.sort(ends), 1e-3)
    assert np.isnan(found.derived_intervals["r"][1]).all()


def test_a_quantity_of_one_parameter_ends_at_its_pole_and_may_turn():
    derive = {"reciprocal": "1/b", "square": "(a - 3)^2"}
    found = curve_fit(line, X, Y[1], derive=derive, intervals="profile")
    (a_ends, b_ends), b = found.intervals, found.popt[1]
    assert b_ends[0] < 0 < b_ends[1] and a_ends[0] < 3 < a_ends[1]
    wanted = sorted([1 / b_ends[int(b > 0)], np.copysign(np.inf, b)])
    assert found.derived_intervals["reciprocal"] == pytest.approx(wanted)
    assert found.derived_intervals["square"] == pytest.approx([0, max((a_ends - 3) ** 2)], abs=1e-4)


def test_a_ratio_of_shared_parameters_has_one_interval():
    t = np.linspace(0, 6, 30)
    y = np.random.default_rng(0).normal(np.outer([1, 2, 3], np.exp(-t) - np.exp(-4 * t)), 0.02)
    options = {"intervals": "profile", "shared": ["k", "q"]}
    found = curve_fit("a*(exp(-k*x) - exp(-q*x))", t, y, [2, 1, 4], derive={"r": "q/k"}, **options)
    direct = curve_fit("a*(exp(-k*x) - exp(-q*k*x))", t, y, [2, 1, 4], **options)
    assert found.derived_intervals["r"] == pytest.approx(direct.intervals[:, 2], 1e-3)
