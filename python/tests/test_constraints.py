import math

import numpy as np
import pytest
import scipy.optimize
import superlin
from scipy.optimize import LinearConstraint, NonlinearConstraint


def hs71(x):
    return x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2]


def opaque(f):
    """The same function, where it cannot be recorded."""
    return lambda x, *args: f(np.frombuffer(np.asarray(x, float).tobytes()), *args)


HS71 = [
    {"type": "ineq", "fun": lambda x, least: np.prod(x) - least, "args": (25,)},
    {"type": "eq", "fun": lambda x: np.sum(x**2) - 40},
]
HS71_X = [1, 4.74299963, 3.82114998, 1.37940829]


@pytest.mark.parametrize(
    "constraints",
    [
        HS71,
        [NonlinearConstraint(np.prod, 25, np.inf), NonlinearConstraint(lambda x: x @ x, 40, 40)],
        NonlinearConstraint(lambda x: [np.prod(x), x @ x], [25, 40], [1000, 40]),
        ["x[0]*x[1]*x[2]*x[3] >= 25", "sum(i = 0..3, x[i]^2) == 40"],
    ],
)
def test_every_form_gives_the_published_answer(constraints):
    result = superlin.minimize(
        hs71, [1, 5, 5, 1], method="SLSQP", bounds=[(1, 5)] * 4, constraints=constraints
    )
    assert result.success and result.traced and result.violation < 1e-7
    assert result.x == pytest.approx(HS71_X, abs=1e-6)
    assert result.multipliers == pytest.approx([-0.55229366, 0.16146856], abs=1e-6)


@pytest.mark.parametrize("f", [hs71, opaque(hs71), "x1*x4*(x1+x2+x3) + x3"])
def test_a_constraint_that_cannot_be_recorded_is_called(f):
    constraints = [{**given, "fun": opaque(given["fun"])} for given in HS71]
    with pytest.warns(superlin.TraceWarning):
        result = superlin.minimize(f, [1, 3, 3, 3], bounds=[(1, 5)] * 4, constraints=constraints)
    assert result.success and not result.traced
    assert result.fun == pytest.approx(17.0140173, abs=1e-5)


@pytest.mark.parametrize("seed", range(5))
def test_linear_programs_agree_with_scipy(seed):
    random = np.random.default_rng(seed)
    a, b, c = random.normal(size=(8, 5)), random.uniform(0.5, 2, 8), random.normal(size=5)
    result = superlin.minimize(
        lambda x: c @ x, np.zeros(5), bounds=(-3, 3), constraints=LinearConstraint(a, -np.inf, b)
    )
    wanted = scipy.optimize.linprog(c, a, b, bounds=(-3, 3))
    assert result.success
    assert result.x == pytest.approx(wanted.x, abs=1e-6)
    assert result.multipliers == pytest.approx(-wanted.ineqlin.marginals, abs=1e-6)


def test_contradictory_constraints_are_infeasible():
    result = superlin.minimize("x+y", box=(-2, 2), starts=5, constraints=["x^2+y^2<=1", "x+y>=3"])
    assert result.statuses == {"infeasible": 5} and not result.success and result.violation > 0.1


@pytest.mark.parametrize(
    "constraint, words",
    [
        ({"type": "less", "fun": sum}, "'eq' or 'ineq'"),
        ({"type": "ineq", "fun": lambda x: 3}, "no variable"),
        (LinearConstraint([[1, 1, 1]], 0, 1), "3 columns"),
        (NonlinearConstraint(sum, 2, 1), "lb = 2"),
        (3, "not int"),
    ],
)
def test_a_bad_constraint_is_named(constraint, words):
    with pytest.raises((ValueError, TypeError), match=words):
        superlin.minimize(lambda x: x @ x, [1, 1], constraints=constraint)


@pytest.mark.parametrize("constraint", ["a + b == 1", LinearConstraint([1, 1], 1, 1)])
def test_a_fit_under_an_equality_is_the_fit_with_a_parameter_eliminated(constraint):
    t = np.linspace(0, 3, 20)
    y = 0.3 * np.exp(-t) + 0.7 * t + np.random.default_rng(0).normal(0, 0.02, (3, 20))
    result = superlin.curve_fit(
        lambda t, a, b: a * np.exp(-t) + b * t, t, y, [1, 1], constraints=constraint
    )
    for k in range(3):
        (a,), covariance = scipy.optimize.curve_fit(
            lambda t, a: a * np.exp(-t) + (1 - a) * t, t, y[k]
        )
        assert result.popt[k] == pytest.approx([a, 1 - a], abs=1e-7)
        assert result.perr[k] == pytest.approx([math.sqrt(covariance[0, 0])] * 2, rel=1e-5)
    assert result.success.all() and (result.dof == 19).all()


def rastrigin(x):
    return np.sum(x**2 + 10 - 10 * np.cos(2 * np.pi * x))


def test_hopping_finds_what_independent_starts_miss():
    options = {"n": 12, "box": (-5.12, 5.12), "budget": 10_000, "target": 1e-6}
    apart, hopped = (superlin.minimize(rastrigin, search=s, **options) for s in ("starts", "hop"))
    assert (apart.stopped_by, apart.minimisations) == ("budget", 10_000) and apart.fun > 0.9
    assert hopped.stopped_by == "target" and hopped.x == pytest.approx(0, abs=1e-8)
    assert hopped.history[-1][1] == pytest.approx(0, abs=1e-9)


def test_hopping_respects_constraints():
    result = superlin.minimize(
        rastrigin, n=4, box=(-5, 5), search="hop", budget=1500, constraints="x[0] + x[1] >= 1.5"
    )
    assert result.fun == pytest.approx(2 * 0.99495906, abs=1e-6)


def test_a_fits_samples_are_each_solved_under_the_constraints():
    # The best frequency is ruled out, and the best that is allowed lies far from it.
    t = np.linspace(0, 10, 80)
    y = np.sin(2 * t) + 0.8 * np.sin(6 * t)
    found = superlin.curve_fit("sin(w*x)", t, y, starts=64, box=(0.5, 8), constraints=["w^2 >= 9"])
    grid = np.linspace(3, 8, 50_001)
    best = grid[np.argmin(((np.sin(grid[:, None] * t) - y) ** 2).sum(axis=1))]
    assert found.popt == pytest.approx([best], abs=2e-4) and 2 <= found.hits < 32
