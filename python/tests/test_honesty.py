"""What is recorded is the user's function, and what is doubtful is said."""

import numpy as np
import pytest
import superlin

X = np.linspace(0.5, 6, 12)


def doubled_through_a_view(x, a):
    y = a * x
    part = y[:4]
    part *= 2
    return y


def test_a_recording_of_another_function_is_not_used():
    y = doubled_through_a_view(X, 3.0)
    with pytest.warns(superlin.TraceWarning, match="its recording gives"):
        assert superlin.curve_fit(doubled_through_a_view, X, y, [1]).popt == pytest.approx([3])
    with pytest.raises(superlin.TraceError, match="its recording gives"):
        superlin.curve_fit(doubled_through_a_view, X, y, [1], trace="only")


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
