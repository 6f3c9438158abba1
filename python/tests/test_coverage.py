"""How often each kind of interval holds the truth, in simulated experiments with each feature."""

import numpy as np
import pytest
import superlin

pytestmark = pytest.mark.filterwarnings("ignore")
T, CURVE = np.linspace(0, 4, 48), "a*exp(-k*t)"
KINDS = ("wald", "profile", "posterior", "bootstrap")


def with_outliers(random, mean):
    return random.normal(mean, 0.2) + 4 * (random.uniform(size=mean.shape) < 0.1)


def two_responses(random, mean, second):
    return {
        "A": random.normal(mean[:, :1] * np.ones(T.size), 0.05),
        "B": second(mean / mean[:, :1]),
    }


def one_point(random, shape):
    return np.where(T == T[12], random.normal(20 * shape, 0.05), np.nan)


# The formula, how to draw data about a mean, and the options.
SETTINGS = {
    "plain": (CURVE, lambda r, m: r.normal(m, 0.2), {}),
    "few points": (CURVE, lambda r, m: np.where(T < 0.5, r.normal(m, 0.05), np.nan), {}),
    "absolute sigma": (
        CURVE,
        lambda r, m: np.where(T < 0.3, r.normal(m, 0.1), np.nan),
        {"sigma": 0.1, "absolute_sigma": True},
    ),
    "counts": (f"20*{CURVE}", lambda r, m: r.poisson(20 * m), {"loss": "poisson"}),
    "family": (f"y ~ gamma(n, n/({CURVE}))", lambda r, m: r.gamma(20, m / 20), {}),
    "outliers": (CURVE, with_outliers, {"loss": "cauchy", "f_scale": 0.4}),
    "outliers and a prior": (
        f"y = {CURVE}; k ~ normal(1, 0.05)",
        with_outliers,
        {"loss": "cauchy", "f_scale": 0.4},
    ),
    "prior": (f"y = {CURVE}; k ~ normal(1, 0.05)", lambda r, m: r.normal(m, 0.6), {}),
    "two spreads": (
        "A = a; B = 20*exp(-k*t)",
        lambda r, m: two_responses(r, m, lambda shape: r.normal(20 * shape, 1)),
        {},
    ),
    "response of one point": (
        "A = a; B = 20*exp(-k*t)",
        lambda r, m: two_responses(r, m, lambda shape: one_point(r, shape)),
        {},
    ),
    "ode": ("y' = -k*y; y(0) = a", lambda r, m: r.normal(m, 0.2), {}),
    "equality": (
        f"{CURVE} + c",
        lambda r, m: r.normal(m + m[:, :1] / 10, 0.2),
        {"constraints": "10*c == a"},
    ),
}
NO_POSTERIOR = ("outliers", "outliers and a prior", "equality")


def coverage(results, truth):
    assert np.mean([result.success for result in results]) > 0.98
    if results[0].draws_ok is not None:
        assert np.mean([result.draws_ok for result in results]) > 0.9
    ends = np.concatenate([r.intervals[:, [r.names.index(n) for n in "ak"]] for r in results])
    return ((ends[..., 0] < truth) & (truth < ends[..., 1])).mean(axis=0)


@pytest.mark.parametrize(
    ("setting", "kind"),
    [(s, k) for s in SETTINGS for k in KINDS if k != "posterior" or s not in NO_POSTERIOR],
)
def test_an_interval_covers_the_truth(setting, kind):
    formula, draw, options = SETTINGS[setting]
    random = np.random.default_rng(0)
    truth = random.normal([5, 1], [0.2, 0.05], (1000 if kind in ("wald", "profile") else 300, 2))
    y = draw(random, truth[:, :1] * np.exp(-truth[:, 1:] * T))
    start = {"a": 5, "k": 1} | ({"n": 10} if setting == "family" else {})
    start |= {"c": 0.5} if setting == "equality" else {}
    found = superlin.curve_fit(formula, {"t": T}, y, start, intervals=kind, draws=200, **options)
    covered = coverage([found], truth)
    # Three standard deviations of a share of 300 are 0.04, and a fitted shape costs about 0.015.
    assert np.all((covered > 0.895) & (covered < 0.995)), covered


@pytest.mark.parametrize("kind", KINDS)
def test_an_interval_covers_the_truth_where_a_parameter_is_shared(kind):
    random, t, runs = np.random.default_rng(1), T[::8], 60
    truth = np.stack(np.broadcast_arrays(random.uniform(3, 6, (runs, 3)), 1), -1)
    results = [
        superlin.curve_fit(CURVE, {"t": t}, y, [5, 1], shared="k", intervals=kind, draws=100)
        for y in random.normal(truth[..., :1] * np.exp(-t), 0.2)
    ]
    own, shared = coverage(results, truth.reshape(-1, 2))
    assert 0.89 < own < 0.995 and shared > 0.86, (own, shared)
