import math
import os
import signal
import threading

import numpy as np
import pytest
import scipy.optimize
import scipy.special
import superlin

MATRIX = np.array([[3.0, 1, 0], [1, 2, 0.5], [0, 0.5, 1]])


def rosenbrock(x):
    return np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)


def accumulating(x):
    residuals = np.zeros_like(x)
    residuals[0] = x[0] - 1
    residuals[1:] = np.diff(x) - 0.5
    residuals *= 2
    total = 0
    for r in residuals:
        total += r**2
    return total


@pytest.mark.parametrize(
    "f",
    [
        rosenbrock,
        accumulating,
        lambda x: rosenbrock(x) if x[0] < 5 else 1e9,
        lambda x: math.cosh(x[0] - 1) + max(x[1], -3.0) ** 2 + float(x[2]) ** 2,
        lambda x: np.abs((x[0] + 1j * x[1]) ** 2 - 1j) ** 2 + x[2] ** 2,
        lambda x: x @ MATRIX @ x / 2 - np.dot([1, 2, 3], x),
        lambda x: np.linalg.norm(x - 2) ** 2 + np.exp(x).mean() + scipy.special.erf(x[0]),
        lambda x: np.sum(np.where((x > 0) & ~(x > 9), x**2, np.cosh(x) - 1) - x),
        lambda x: np.sum(np.cosh(np.array([x[0] - 1, x[1], x[2] + x[0]]))) + np.max(x - 9) / 9,
    ],
)
def test_agrees_with_scipy(f):
    start = [0.5, 0.4, 0.3]
    expected = scipy.optimize.minimize(f, start, method="Nelder-Mead", tol=1e-12)
    found = superlin.minimize(f, start, trace="only")
    assert found.success
    np.testing.assert_allclose(found.x, expected.x, atol=1e-5)
    assert found.fun == pytest.approx(f(found.x), abs=1e-12)


def test_formula_starts_and_bounds():
    found = superlin.minimize("(x^2+y-11)^2 + (x+y^2-7)^2", starts=500, box=(-5, 5))
    assert sum(minimum.hits for minimum in found.minima) == 500
    assert repr(found).startswith("4 distinct minima from 500 starts")
    bounded = superlin.minimize(rosenbrock, starts=np.zeros((3, 2)), bounds=[(None, 0.5), (0, 9)])
    np.testing.assert_allclose(bounded.all_x, [[0.5, 0.25]] * 3)


def untraceable(x, *_):
    return float(np.interp(0.5, [0, 1], [rosenbrock(x), rosenbrock(x)]))


@pytest.mark.filterwarnings("ignore::superlin.TraceWarning")
@pytest.mark.parametrize(
    "given",
    [
        {},
        {"jac": scipy.optimize.rosen_der, "method": "BFGS", "options": {"gtol": 1e-6}},
        {"jac": scipy.optimize.rosen_der, "hess": scipy.optimize.rosen_hess, "method": "dogleg"},
        {"bounds": [(None, 0.5), (0, None), (0.3, 0.3)], "tol": 1e-4},
    ],
)
def test_a_function_that_cannot_be_traced_is_called(given):
    found = superlin.minimize(untraceable, [-1.2, 1, 0.3], **given)
    expected = scipy.optimize.minimize(rosenbrock, found.x, bounds=given.get("bounds"), tol=1e-14)
    assert found.success and not found.traced and "converged" in found["message"]
    np.testing.assert_allclose(found.x, expected.x, atol=1e-5)


@pytest.mark.filterwarnings("ignore::superlin.TraceWarning")
@pytest.mark.parametrize("through", [lambda x: x, lambda x: np.interp(x, [-99, 99], [-99, 99])])
@pytest.mark.parametrize("starts", [{"starts": np.zeros((3, 2))}, {"box": (-1, 1), "n": 2}])
def test_constants_for_each_start(through, starts):
    centres = np.arange(6.0).reshape(3, 2)
    found = superlin.minimize(
        lambda x, c, k: k * np.sum(np.cosh(through(x) - c)), args=2, constants=centres, **starts
    )
    np.testing.assert_allclose(found.all_x, centres, atol=1e-6)
    named = superlin.minimize("(x-c)^2", starts=[[0], [0]], constants={"c": [1, 2]})
    np.testing.assert_allclose(named.all_x, [[1], [2]])


def test_what_is_not_supported_is_refused_by_name():
    with pytest.raises(superlin.TraceError, match="np.sum"):
        superlin.minimize(lambda x: x**2, [1.0, 2.0])
    with pytest.raises(TypeError, match="return_all"):
        superlin.minimize(rosenbrock, [1.0, 2.0], options={"return_all": True})


def test_bad_input_is_a_value_error():
    with pytest.raises(ValueError, match="bounds of x = 1:0"):
        superlin.minimize("x^2", [1], bounds=(1, 0))


def test_ctrl_c_interrupts_a_solve(heeding_ctrl_c):
    # The timer can fire only because the solve releases the GIL.
    threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT)).start()
    with pytest.raises(KeyboardInterrupt):
        superlin.minimize(rosenbrock, starts=10**6, n=10, box=(-3, 3), method="gradient")


def test_ctrl_c_within_a_callback_has_a_result_too():
    def callback(x):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as caught:
        superlin.minimize("(x - 2)^2", [0], callback=callback)
    assert caught.value.result.names == ["x"]


def test_ctrl_c_keeps_the_starts_and_the_rows_that_had_ended():
    def interrupted(solve):
        # This timer counts the process's own work, however busy the machine is.
        before = signal.signal(signal.SIGVTALRM, signal.default_int_handler)
        signal.setitimer(signal.ITIMER_VIRTUAL, 0.4)
        try:
            with pytest.raises(KeyboardInterrupt) as caught:
                solve()
        finally:
            signal.setitimer(signal.ITIMER_VIRTUAL, 0)
            signal.signal(signal.SIGVTALRM, before)
        assert caught.value.result.statuses.keys() >= {"converged", "cancelled"}
        return caught.value.result

    valley = "sum(i = 1..39, 100*(x[i+1] - x[i]^2)^2 + (c - x[i])^2)"
    found = interrupted(
        lambda: superlin.minimize(f"c = 1; {valley}", starts=400_000, box=(-3, 3), threads=1)
    )
    assert found.x == pytest.approx(np.ones(40))
    rows, start = {"c": np.ones(400_000)}, np.full(40, 300.0)
    found = interrupted(lambda: superlin.solve(valley, rows, start, threads=1))
    assert np.allclose(found.x[found.success], 1)
