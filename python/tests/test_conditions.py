"""A table of several conditions, and one fit from many starts."""

import numpy as np
import pytest
import superlin
from scipy import optimize
from test_stages import assert_as_scipy, noisy

# More runs than any CPU has lanes, of unlike lengths, with their rows mixed.
RUN = np.random.default_rng(0).integers(1, 20, 120).astype(float)
T = np.random.default_rng(1).uniform(0, 1, 120) * (2 + RUN / 4)
DECAY = "y' = -k*y; y(0) = a"
SEARCH = {"bounds": (1e-3, 1e3), "log_scale": ["k", "a"]}
Y = 3 * np.exp(-0.7 * T) + 0.05 * np.sin(40 * T)


def test_pick_counts_from_1_and_has_no_value_outside():
    found = superlin.curve_fit("y = pick(k, a, 2*a, b)", {"k": [3, 1, 2, 3]}, [4, 1, 2, 6], [1, 1])
    expected = [np.nan, 1, 2, 5, np.nan, 2]
    assert found.band({"k": [0, 1, 2, 3, 4, 1.9]}).fit == pytest.approx(expected, nan_ok=True)


@pytest.mark.parametrize("rest", ["y(0) = b/k", "start steady, u = 0"])
def test_each_run_starts_afresh(rest):
    def exact(a, b, k):
        return (b - a * RUN * np.expm1(-k * T)) / k

    y = noisy(exact(0.4, 2, 0.7))
    formula = f"u = run; y' = a*u + b - k*y; {rest}; restart by run"
    found = superlin.curve_fit(formula, {"t": T, "run": RUN}, y, {"a": 1, "b": 1, "k": 1})
    assert_as_scipy(found, exact, y, [1, 1, 1])


@pytest.mark.parametrize(
    ("event", "expected"),
    [
        ("when = t >= 5", [0, 0, 1, 1]),
        ("when = t > 5", [0, 0, 0, 1]),
        ("when = t < 5", [0, 0, 0, 0]),
        ("when = t < 5, initially = 1", [1, 1, 1, 1]),
    ],
)
def test_a_row_sees_a_condition_that_holds_at_its_time(event, expected):
    formula, y = f"u' = 0; dose u = 1, {event}; y = u + a", np.add(expected, 2)
    found = superlin.curve_fit(formula, {"t": [0, 4, 5, 6]}, y, [1])
    assert found.popt == pytest.approx(2) and found.rss < 1e-12


def test_a_steady_dose_needs_intervals_that_are_alike():
    def fit(rate):
        formula = f"y' = -k*({rate})*y; dose y = 1, at = 0, every = 2, steady = 1"
        return superlin.curve_fit(formula, {"t": [0, 2]}, [1 / -np.expm1(-1.4)] * 2, [1])

    assert fit("1 + 0.5*sin(pi*t)").popt == pytest.approx(0.7, rel=1e-4)
    with pytest.warns(match="read the time"):
        assert not fit("1 + 0.01*t").success


def test_a_doses_row_may_have_a_sigma_of_0():
    columns = {"t": [0, 1, 2], "amt": [3, np.nan, np.nan]}
    y, formula = [np.nan, *3 * np.exp([-0.7, -1.4])], "y' = -k*y; dose y = amt"
    assert superlin.curve_fit(formula, columns, y, [1], [0, 1, 1]).popt == pytest.approx(0.7, 1e-4)
    with pytest.warns(match="sigma is not above 0"):
        superlin.curve_fit(formula, columns, y, [1], [1, 0, 1])


def test_each_start_keeps_its_end_and_its_cost():
    found = superlin.curve_fit(DECAY, {"t": T}, Y, starts=40, keep_starts=True, **SEARCH)
    k, a = (found.starts.x[:, [found.names.index(name)]] for name in "ka")
    assert found.starts.cost == pytest.approx(((a * np.exp(-k * T) - Y) ** 2).sum(1), rel=1e-4)
    assert found.hits == (found.starts.cost < 1.0001 * found.rss).sum() > 1
    assert_as_scipy(found, lambda k, a: a * np.exp(-k * T), Y, [1, 1])


def test_listed_starts_end_in_their_own_basins():
    starts = {"a": [-3, 2, -0.1]}
    found = superlin.curve_fit("y = a^2*t", {"t": T}, 4 * T, starts=starts, keep_starts=True)
    assert found.starts.x[:, 0] == pytest.approx([-2, 2, -2])


def test_a_rate_that_has_sunk_out_of_sight_comes_back(device):
    def exact(t, b, k):
        return 3 * np.exp(-k * t) + b / k * (1 - np.exp(-k * t))

    t = np.linspace(0.5, 8, 16)
    y = exact(t, 0.5, 0.7) + np.random.default_rng(0).normal(0, 0.01, 16)
    found = superlin.curve_fit(
        "A' = b - k*A; A(0) = 3; y ~ normal(A, 0.01)",
        {"t": t},
        y,
        {"b": 1e-11, "k": 0.3},
        bounds=(1e-12, 1e3),
        log_scale=["b", "k"],
        device=device,
    )
    assert found.status == "converged"
    np.testing.assert_allclose(found.popt, optimize.curve_fit(exact, t, y)[0], rtol=1e-3)
