"""The arguments and results of scipy.optimize.minimize."""

import pickle

import numpy as np
import pytest
import superlin
from scipy.optimize import rosen, rosen_der, rosen_hess, rosen_hess_prod

START = [-1.2, 1.0, 0.5]


def untraceable(x):
    return rosen(np.array([float(value) for value in x]))


def test_every_argument_is_taken_by_position():
    seen = []
    disc = {"type": "ineq", "fun": lambda x: 1 - x @ x}
    arguments = ((3.0,), "SLSQP", None, None, None, [(-2, 2)] * 2, disc, 1e-9, seen.append, {})
    found = superlin.minimize(lambda x, c: (x[0] - c) ** 2 + (x[1] - 4) ** 2, [0, 0], *arguments)
    np.testing.assert_allclose(found.x, [0.6, 0.8], atol=1e-7)
    np.testing.assert_array_equal(seen[-1], found.x)
    assert found.constr_violation < 1e-8
    assert np.isnan(found.hess_inv).all()


def test_a_callback_sees_falling_values_and_may_stop_the_run():
    seen = []

    def watch(intermediate_result):
        seen.append(intermediate_result)
        if len(seen) == 4:
            raise StopIteration

    found = superlin.minimize(rosen, START, callback=watch)
    assert (found.status, found.success, found.nit) == ("cancelled", False, 4)
    np.testing.assert_array_equal(found.x, seen[-1].x)
    np.testing.assert_allclose([s.fun for s in seen], [rosen(s.x) for s in seen])
    assert (np.diff([s.fun for s in seen]) < 0).all()


@pytest.mark.filterwarnings("ignore::superlin.TraceWarning")
@pytest.mark.parametrize("f", [rosen, untraceable])
def test_the_result_has_the_derivatives_even_after_pickling(f):
    found = superlin.minimize(f, START, jac=rosen_der, hessp=rosen_hess_prod)
    for result in (found, pickle.loads(pickle.dumps(found))):
        np.testing.assert_allclose(result.jac, rosen_der(found.x), atol=1e-9)
        np.testing.assert_allclose(result["hess_inv"], np.linalg.inv(rosen_hess(np.ones(3))), 1e-5)
        assert result.get("njev") > 0 and result.get("absent", 7) == 7


def test_nan_in_constants_fails_that_problem_alone():
    found = superlin.minimize("(x-c)^2", [0], constants={"c": [1, np.nan]})
    assert list(found.all_status) == ["converged", "non_finite"]
