"""What is recorded is the user's function, and what is doubtful is said."""

import numpy as np
import pytest
import superlin

X = np.linspace(0.5, 6, 12)


def doubled_if_real(x, a):
    return a * x * (2 if isinstance(a, float) else 1)


def test_a_recording_of_another_function_is_not_used():
    y = doubled_if_real(X, 3.0)
    with pytest.warns(superlin.TraceWarning, match="its recording gives"):
        assert superlin.curve_fit(doubled_if_real, X, y, [1]).popt == pytest.approx([3])
    with pytest.raises(superlin.TraceError, match="its recording gives"):
        superlin.curve_fit(doubled_if_real, X, y, [1], trace="only")


def test_nor_is_one_of_an_objective():
    with pytest.warns(superlin.TraceWarning, match="its recording gives"):
        result = superlin.minimize(lambda x: ((x[0] < 5) + (x[0] < 9)) * x[0] ** 2 - x[0], [1.0])
    assert result.x == pytest.approx([0.5]) and not result.traced


def test_a_function_that_magnifies_rounding_is_not_refused():
    def chaotic(x):
        value = x[0]
        for _ in range(90):
            value = 3.9 * value - 3.9 * value**2
        return value

    assert superlin.minimize(chaotic, [0.3], max_iterations=0).nit == 0


def test_a_long_horizon_runs_to_its_end():
    assert (
        superlin.minimize("exp(x)", [0.0], method="horizon", horizon=2000, weight=1e6).nit == 2001
    )


def test_bounds_that_fix_everything_are_warned_of():
    with pytest.warns(RuntimeWarning, match="fix every parameter"):
        superlin.curve_fit("a*x", X, X, [1], bounds=(2, 2))
    with pytest.warns(RuntimeWarning, match="fix every variable"):
        superlin.minimize("x^2", [1], bounds=(2, 2))


def test_a_lower_result_and_a_kink_are_reported():
    with pytest.warns(RuntimeWarning, match="below the best"):
        result = superlin.minimize("x^3 - 3*x", starts=[[2.0], [-2.0]])
    assert (result.fun, result.lowest.status) == (pytest.approx(-2), "unbounded")
    assert superlin.minimize("abs(x-1)", [3]).minima[0].kink


def capped_through_a_view(x, a):
    y = a * x
    early = y.reshape(1, -1)[0, ::2]
    early[early > 2] = 2
    y += 1
    return y + early[0]


def counts_thresholds(x, a):
    above = np.stack([x > a, x > a / 2])
    return a * (above[0] + above[1]) + a * x


@pytest.mark.parametrize("f", [capped_through_a_view, counts_thresholds])
def test_views_and_booleans_are_recorded_as_numpy_runs_them(f):
    result = superlin.curve_fit(f, X, f(X, 3.0) + 0.01, [2.99], trace="only")
    assert result.rss == pytest.approx(np.sum((f(X, *result.popt) - f(X, 3.0) - 0.01) ** 2))


def test_a_recording_that_differs_only_at_the_answer_is_not_used():
    def f(x, a):
        return a * x + (isinstance(a, float) and a > 10)

    with pytest.warns(superlin.TraceWarning, match="its recording gives"):
        result = superlin.curve_fit(f, X, np.array([f(X, 2.0), f(X, 20.0)]), [1])
    assert result.popt[:, 0] == pytest.approx([2, 20])


@pytest.mark.parametrize(
    "f", [lambda x, a, b: a * (x - x[-1]) + b, lambda x, a, b: a * (x - x.mean()) + b]
)
def test_a_function_sees_only_its_own_points_of_unequal_curves(f):
    times = [np.linspace(0, n, n) for n in (12, 9, 15)]
    result = superlin.curve_fit(f, times, [f(t, 2, 3) for t in times], [1, 1])
    np.testing.assert_allclose(result.popt, [[2, 3]] * 3, 1e-6)
    assert list(result.dof) == [10, 7, 13]
