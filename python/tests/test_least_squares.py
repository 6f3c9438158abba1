"""least_squares takes all of SciPy's arguments, and starts and bounds go by name."""

import inspect

import numpy as np
import pandas as pd
import pytest
import superlin
from scipy import optimize, sparse, special

T = np.linspace(0, 5, 30)
Y = 4 * np.exp(-T / 2) + np.random.default_rng(0).normal(0, 0.05, 30) + 2 * (np.arange(30) % 9 == 4)
TIGHT = {"ftol": 1e-14, "xtol": 1e-14, "gtol": 1e-14}


def gaps(p, t=T, y=Y):
    return p[0] * np.exp(-t / p[1]) - y


def slopes(p):
    return np.c_[np.exp(-T / p[1]), p[0] * T / p[1] ** 2 * np.exp(-T / p[1])]


def cube_root(z):
    rho = np.empty((3, z.size))
    rho[0], rho[1], rho[2] = (
        3 * (1 + z) ** (1 / 3),
        (1 + z) ** (-2 / 3),
        -2 / 3 * (1 + z) ** (-5 / 3),
    )
    return rho


def test_every_argument_in_scipys_order():
    theirs = inspect.signature(optimize.least_squares).parameters
    assert [*inspect.signature(superlin.least_squares).parameters][: len(theirs)] == [*theirs]
    given = {name: argument.default for name, argument in theirs.items()}
    given |= {"fun": gaps, "x0": [1, 1], "loss": "huber", "f_scale": 0.1, "max_nfev": 500}
    given |= {"args": (T,), "kwargs": {"y": 2 * Y}} | TIGHT
    found, want = superlin.least_squares(*given.values()), optimize.least_squares(**given)
    assert found.x == pytest.approx(want.x, rel=1e-6) and found.cost == pytest.approx(want.cost)


@pytest.mark.parametrize("loss", ["huber", "soft_l1", "cauchy", "arctan", cube_root])
def test_a_loss_with_its_cost_and_gradient(loss):
    options = {"loss": loss, "f_scale": 0.2, "bounds": (0, [3.9, 9])} | TIGHT
    want = optimize.least_squares(gaps, [3, 1.5], slopes, **options)
    found = superlin.least_squares(gaps, [3, 1.5], **options, trace="only")
    assert found.x == pytest.approx(want.x, rel=1e-6) and found.cost == pytest.approx(want.cost)
    assert found.grad == pytest.approx(want.grad, abs=1e-5) and found.optimality < 1e-5


@pytest.mark.parametrize("kind", [np.array, sparse.csr_array, sparse.linalg.aslinearoperator])
def test_a_jacobian_serves_a_function_that_is_called(kind):
    asked = []

    def jac(p):
        asked.append(p)
        return kind(slopes(p))

    with pytest.warns(superlin.TraceWarning):
        found = superlin.least_squares(
            lambda p: p[0] * special.hyp1f1(1, 1, -T / p[1]) - Y, [1, 1], jac
        )
    assert asked and found.x == pytest.approx(optimize.least_squares(gaps, [1, 1]).x, rel=1e-4)
    assert found.jac == pytest.approx(slopes(found.x))


def test_a_callback_sees_each_step_and_may_stop():
    seen = []
    found = superlin.least_squares(gaps, [1, 9], callback=seen.append)
    costs = [np.sum(gaps(x) ** 2) / 2 for x in seen]
    assert found.success and len(seen) > 2 and costs == sorted(costs, reverse=True)
    assert found.x == pytest.approx(optimize.least_squares(gaps, [1, 9]).x, rel=1e-4)

    def stop(intermediate_result):
        if intermediate_result.nit == 2:
            assert intermediate_result.cost == pytest.approx(costs[1])
            raise StopIteration

    stopped = superlin.least_squares(gaps, [1, 9], callback=stop)
    assert (stopped.status, stopped.success) == (-2, False) and stopped.x == pytest.approx(seen[1])


@pytest.mark.parametrize("kind", [dict, pd.Series])
def test_starts_and_bounds_by_name(kind):
    start, bounds = kind({"b": 1, "a": 5}), {"a": (4, None)}
    found = superlin.least_squares(lambda p: p - np.array([2, 3]), start, bounds=bounds)
    assert found.x == pytest.approx([2, 4]) and found.fit.names == ["b", "a"]
    found = superlin.minimize(lambda p: (p[0] - 2) ** 2 + (p[1] - 3) ** 2, start, bounds=bounds)
    assert found.x == pytest.approx([2, 4]) and found.names == ["b", "a"]
    found = superlin.minimize("(a - 3)^2 + (b - 2)^2", start, max_iterations=0)
    assert found.x.tolist() == [5, 1]
    with pytest.raises(ValueError, match="x0 has no value for c"):
        superlin.minimize("a^2 + b^2 + c^2", start)


def test_tables_of_starts_and_constants_are_matched_by_label():
    starts = pd.DataFrame({"y": [0.0, 0], "x": [-1.0, 1]}, ["left", "right"])
    constants = {"c": pd.Series({"right": 9.0, "left": 4.0})}
    found = superlin.minimize("(x^2 - c)^2 + y^2", starts=starts, constants=constants)
    assert found.all_x[:, 0] == pytest.approx([-2, 3])
    boxed = superlin.minimize(lambda p: (p[0] - 1) ** 2, box={"u": (0, 2)}, starts=3)
    assert boxed.names == ["u"] and boxed.x == pytest.approx([1])
