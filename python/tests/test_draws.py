"""Posteriors and bootstraps, against closed forms, quadrature and the ranks of true values."""

import numpy as np
import pytest
import superlin
from scipy import stats

pytestmark = pytest.mark.filterwarnings("ignore:the draws of")
T = np.linspace(0, 4, 8)
PULSE = np.exp(-((T - 1) ** 2))


def decay(a, k):
    return a * np.exp(-k * T)


# A formula, and how to draw data from it.
KINDS = {
    "y ~ normal(a*exp(-k*t), 0.5)": lambda r, a, k: r.normal(decay(a, k), 0.5),
    "y ~ poisson(a*exp(-k*t))": lambda r, a, k: r.poisson(decay(a, k)),
    "y ~ student(3, a*t, k)": lambda r, a, k: a * T + k * r.standard_t(3, (len(a), T.size)),
    "u' = -k*u; u(0) = a; y ~ normal(u, 0.5)": lambda r, a, k: r.normal(decay(a, k), 0.5),
    "y ~ normal(conv(r, a*exp(-k*t)), 0.5)": lambda r, a, k: r.normal(
        [np.convolve(PULSE, row)[:8] for row in decay(a, k)], 0.5
    ),
}


@pytest.mark.parametrize("formula", KINDS)
def test_the_ranks_of_true_values_are_uniform(formula):
    random = np.random.default_rng(0)
    truth = {"a": random.lognormal(1.5, 0.3, (400, 1)), "k": random.lognormal(0, 0.5, (400, 1))}
    y = KINDS[formula](random, **truth)
    priors = {"a": "lognormal(1.5, 0.3)", "k": "lognormal(0, 0.5)"}
    found = superlin.curve_fit(
        formula,
        {"t": T, "r": PULSE},
        y,
        {"a": 4, "k": 1},
        priors=priors,
        intervals="posterior",
        draws=400,
        keep_draws=True,
    )
    assert found.draws_ok.mean() > 0.98
    for i, name in enumerate(found.names):
        assert (
            stats.kstest((found.draws[..., i] < truth[name]).mean(axis=1), "uniform").pvalue > 0.002
        )


def test_the_effective_size_is_the_scatter_of_repeated_runs_and_arvizs():
    arviz = pytest.importorskip("arviz")
    y = np.tile(np.random.default_rng(1).normal(decay(3, 1), 0.3), (300, 1))
    options = {"bounds": (0, 10), "intervals": "posterior"}
    found = superlin.curve_fit("a*exp(-k*x)", T, y, [3, 1], 0.3, True, **options)
    for summary in found.posterior.values():
        assert np.mean(summary.sd**2) / summary.mean.var() == pytest.approx(
            summary.ess.mean(), rel=0.35
        )
    kept = superlin.curve_fit("a*exp(-k*x)", T, y[0], [3, 1], 0.3, True, keep_draws=True, **options)
    # A third of the draws are kept, and those are nearly independent.
    assert 0.5 * 1000 < float(arviz.ess(kept.to_arviz())["a"]) < 1.2 * kept.posterior["a"].ess


def test_intervals_reach_the_thin_end_of_a_ridge():
    """A rise that has hardly begun to level off fixes a*k, and leaves a large a possible."""
    t, noise, top = np.array([1, 2, 3, 4, 5, 7.0]), 2.5, 1000
    y = np.random.default_rng(1).normal(20 * -np.expm1(-0.25 * t), noise, (60, t.size))
    bounds = ([0, 0], [top, 3])
    found = superlin.curve_fit(
        "a*(1 - exp(-k*x))", t, y, [20, 0.25], noise, True, bounds=bounds, intervals="posterior"
    )
    # The posterior is normal in a, which leaves a quadrature over k.
    k = np.geomspace(1e-4, 3, 4000)
    shape = -np.expm1(-k[:, None] * t)
    length = np.linalg.norm(shape, axis=1)
    z = y @ shape.T / length / noise
    weight = np.exp((z**2 - z.max(1, keepdims=True) ** 2) / 2) * k / length
    weight *= stats.norm.cdf(top * length / noise - z) - stats.norm.cdf(-z)
    below = np.sum(weight * (k < found.intervals[:, 1, :1]), axis=1) / weight.sum(1)
    assert found.draws_ok.all()
    assert below.mean() == pytest.approx(0.025, abs=0.004)
    assert below.max() < 0.05


def test_a_curved_ridge_under_a_constraint_against_quadrature():
    y = np.random.default_rng(2).normal(2 * T, 0.5)
    found = superlin.curve_fit(
        "a*b*x",
        T,
        y,
        [1, 1],
        0.5,
        True,
        priors={"a": "normal(1, 1)", "b": "normal(2, 2)"},
        bounds=(0, np.inf),
        constraints="a <= 3",
        derive={"c": "a + b"},
        intervals="posterior",
        draws=4000,
    )
    a, b = np.meshgrid(np.linspace(0, 3, 1501), np.linspace(0, 12, 3001))
    weight = np.exp(
        -2 * ((a * b) ** 2 * (T @ T) - 2 * a * b * (T @ y) + y @ y)
        - (a - 1) ** 2 / 2
        - (b - 2) ** 2 / 8
    )
    assert found.draws_ok
    for name, values in {"a": a, "b": b, "c": a + b}.items():
        mean = np.average(values, weights=weight)
        spread = np.sqrt(np.average((values - mean) ** 2, weights=weight))
        assert found.posterior[name].mean == pytest.approx(mean, abs=0.06 * spread)
        assert found.posterior[name].sd == pytest.approx(spread, rel=0.08)


def test_heavy_tails_on_unix_time():
    t, y = 1.7e9 + np.arange(5.0), np.array([1.0, 2.3, 2.8, 4.4, 4.9])
    found = superlin.curve_fit("a + b*x", t, y, intervals="posterior", draws=20000)
    line = stats.linregress(t - t[0], y)
    assert found.draws_ok
    assert found.intervals[1] == pytest.approx(
        stats.t(3, line.slope, line.stderr).interval(0.95), abs=0.2 * line.stderr
    )


def test_a_plateau_is_a_posterior_with_no_end():
    y = decay(3, 3)
    found = superlin.curve_fit("a*exp(-k*x)", T, y, [3, 3], 0.3, True, intervals="posterior")
    assert found.success and not found.draws_ok


@pytest.mark.parametrize("kind", ["posterior", "bootstrap"])
def test_a_seed_gives_the_same_draws_on_any_threads(kind):
    y = np.random.default_rng(4).normal(decay(3, 1), 0.05, (40, T.size))
    options = {"intervals": kind, "draws": 100, "keep_draws": True}
    runs = [
        superlin.curve_fit("a*exp(-k*x)", T, y, [3, 1], threads=threads, seed=seed, **options).draws
        for threads, seed in ((1, 0), (3, 0), (1, 1))
    ]
    assert np.array_equal(runs[0], runs[1]) and not np.array_equal(runs[0], runs[2])


@pytest.mark.parametrize("formula", ["a*exp(-k*x)", "y' = -k*y; y(0) = a"])
def test_a_gpu_draws_the_posterior_that_quadrature_gives(formula, emulated):
    y = np.random.default_rng(6).normal(decay(3, 1), 0.2, (2, T.size))
    y[1, 3] = np.nan
    options = {"bounds": (0, [np.inf, 4]), "constraints": "a <= 3.1*k", "draws": 400}
    found = superlin.curve_fit(
        formula, T, y, [3, 1], 0.2, True, intervals="posterior", device="cuda", **options
    )
    assert found.draws_ok.all() and found.device == "cuda"
    a, k = np.meshgrid(np.linspace(1.5, 4.5, 601), np.linspace(0.4, 2.4, 601))
    for fit, own in enumerate(y):
        misfit = np.nansum((decay(a[..., None], k[..., None]) - own) ** 2, -1)
        weight = np.exp(-misfit / 0.08) * (a <= 3.1 * k)
        for name, values in {"a": a, "k": k}.items():
            mean = np.average(values, weights=weight)
            spread = np.sqrt(np.average((values - mean) ** 2, weights=weight))
            assert found.posterior[name].mean[fit] == pytest.approx(mean, abs=0.12 * spread)
            assert found.posterior[name].sd[fit] == pytest.approx(spread, rel=0.1)


LONG = np.linspace(0, 4, 400)
BOOTSTRAPPED = {
    "y = a*exp(-k*x)": lambda r, mean: r.normal(mean, 0.5),
    "log(y) = log(a) - k*x": lambda r, mean: r.lognormal(np.log(mean), 0.1),
    "u' = -k*u; u(0) = a; y ~ poisson(u)": lambda r, mean: r.poisson(mean),
    "y ~ binomial(30, a*exp(-k*x)/30); k ~ normal(1, 10)": lambda r, mean: r.binomial(
        30, mean / 30
    ),
    "y ~ gamma(n, n/(a*exp(-k*x)))": lambda r, mean: r.gamma(5, mean / 5),
}


@pytest.mark.parametrize("formula", BOOTSTRAPPED)
def test_a_bootstrap_of_many_points_has_the_fits_errors(formula):
    y = BOOTSTRAPPED[formula](np.random.default_rng(5), 20 * np.exp(-LONG))
    found = superlin.curve_fit(formula, LONG, y, {"a": 20, "k": 1}, intervals="bootstrap")
    assert found.draws_ok and found.failed_refits == 0
    assert [found.posterior[name].sd for name in found.names] == pytest.approx(found.perr, rel=0.15)


@pytest.mark.parametrize("response", ["y = {}", "y ~ normal({}, s)"])
def test_a_bootstrap_keeps_each_point_of_a_running_sum_at_its_row(response, device):
    t = LONG[::4]
    y = np.random.default_rng(7).normal(np.cumsum(3 * np.exp(-t)), 0.1)
    y[[2, 5]] = np.nan
    formula, options = response.format("cumsum(a*exp(-k*x))"), {"draws": 150, "device": device}
    found = superlin.curve_fit(formula, t, [y], {"a": 3, "k": 1}, intervals="bootstrap", **options)
    for i, name in enumerate("ak"):
        assert abs(found.posterior[name].mean - found.popt[0, i]) < 0.4 * found.perr[0, i]
        assert found.posterior[name].sd == pytest.approx(found.perr[0, i], rel=0.3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"loss": "huber"}, "robust"),
        ({"constraints": "a == 3*k"}, "equality"),
        ({"draws": 0}, "draws"),
    ],
)
def test_what_cannot_be_sampled_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        superlin.curve_fit(
            "a*exp(-k*x)", T, np.ones((2, 8)), [3, 1], intervals="posterior", **options
        )


@pytest.mark.parametrize("model", ["a*exp(-t/tau)", "y(0) = a; y' = -y/tau"])
def test_a_band_has_the_quantiles_of_the_drawn_curves(model):
    t, y = np.arange(6.0), np.array([[5.3, 3.1, 2.9, 1.3, 1.6, 0.6], [9, 7, 3, 3, 1, 2]])
    found = superlin.curve_fit(
        model, {"t": t}, y, [5, 2], bounds=(0.1, 20), intervals="posterior", keep_draws=True
    )
    at = np.array([1.0, 9])
    curves = found.draws[..., :1] * np.exp(-at / found.draws[..., 1:])
    band = found.band(at)
    assert band.confidence_low == pytest.approx(np.quantile(curves, 0.025, axis=1), rel=1e-2)
    assert band.confidence_high == pytest.approx(np.quantile(curves, 0.975, axis=1), rel=1e-2)
    assert (band.prediction_high > band.confidence_high).all()


@pytest.mark.parametrize("kind", ["posterior", "bootstrap"])
def test_draws_of_lines_that_share_a_slope_are_students(kind):
    random, fits = np.random.default_rng(8), 40
    y = random.normal(random.uniform(0, 5, (fits, 1)) + 2 * T[:3], 0.3)
    y[5] = np.nan
    options = {"shared": "b", "intervals": kind, "keep_draws": True}
    with pytest.warns(RuntimeWarning, match="dropped"):
        found = superlin.curve_fit("a + b*x", T[:3], y, [1, 1], **options)
    kept = np.arange(fits) != 5
    design = np.c_[np.repeat(np.eye(fits - 1), 3, 0), np.tile(T[:3], fits - 1)]
    best, rss, *_ = np.linalg.lstsq(design, y[kept].ravel(), rcond=None)
    dof = len(design) - fits
    errors = np.sqrt(np.diag(np.linalg.inv(design.T @ design)) * rss / dof)
    ends = np.r_[found.intervals[kept, 0], found.intervals[:1, 1]]
    wanted = np.transpose(stats.t(dof, best, errors).interval(0.95))
    assert found.draws_ok.tolist() == kept.tolist()
    assert np.abs((ends - wanted) / errors[:, None]).max() < 0.35
    assert (found.draws[kept, :, 1] == found.draws[0, :, 1]).all()


@pytest.mark.parametrize("jitter", [0, 0.01])
def test_a_posterior_weighs_the_modes_that_the_starts_found(jitter):
    random = np.random.default_rng(1)
    t = np.arange(12.0) + random.normal(0, jitter, 12)
    y = random.normal(np.cos(2 * t), 0.3)
    options = {"bounds": (1, 5), "starts": 100, "intervals": "posterior", "keep_draws": True}
    found = superlin.curve_fit("cos(w*x)", t, y, None, 0.3, True, **options)
    grid = np.linspace(1, 5, 8001)
    weights = np.exp(-((y - np.cos(grid[:, None] * t)) ** 2).sum(1) / 0.18)
    share = np.average(grid > np.pi, weights=weights)
    assert found.draws_ok and 0.1 < share < 0.9
    assert (found.draws > np.pi).mean() == pytest.approx(share, abs=0.05)


def test_a_posterior_does_not_exchange_components():
    t = np.linspace(0, 10, 60)
    y = np.random.default_rng(2).normal(3 * np.exp(-3 * t) + 2 * np.exp(-0.3 * t), 0.02)
    options = {"bounds": (0.01, 10), "starts": 40, "intervals": "posterior"}
    found = superlin.curve_fit("a*exp(-k*x) + b*exp(-l*x)", t, y, **options)
    assert found.draws_ok and np.ptp(found.intervals, axis=1) == pytest.approx(4 * found.perr, 0.2)


@pytest.mark.parametrize("family", ["poisson(m)", "binomial(50, m/50)", "negbinomial(m, 30)"])
def test_a_bootstrap_of_no_counts_is_not_certain(family):
    """Ten empty bins leave means up to 0.3, by the rule of three."""
    options = {"intervals": "bootstrap", "draws": 200}
    found = superlin.curve_fit(f"y ~ {family}", {"t": np.arange(10)}, np.zeros(10), [1], **options)
    assert found.draws_ok and 0.15 < found.intervals[0, 1] < 0.5


def test_a_few_resampled_points_are_not_trusted():
    y = np.array([1.0, 2.2, 1.4, 0.3])
    options = {"intervals": "bootstrap", "draws": 100}
    found = superlin.curve_fit("y ~ logpdf(-(y - m)^2/2)", {"t": T[:4]}, y, [1], **options)
    assert found.success and not found.draws_ok
