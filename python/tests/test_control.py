"""Control problems, against SciPy on the same discretisation and closed forms."""

import numpy as np
import pytest
import scipy.linalg
import scipy.optimize
import superlin
from numpy.testing import assert_allclose

STATES = np.array([[0.0, 1.0], [0.5, -0.5]])


def van_der_pol(x, u):
    return np.array([(1 - x[1] ** 2) * x[0] - x[1] + u[0], x[0]])


OSCILLATOR = superlin.Control(
    van_der_pol,
    count=10,
    over=2,
    running_cost=lambda x, u: x @ x + u @ u,
    path_constraints={"type": "ineq", "fun": lambda x: x[0] + 0.25},
)


def simulate(controls, first):
    """The states at the nodes 1..N, with the cost as the last."""
    nodes, h = [np.append(first, 0)], 0.2
    for u in controls:
        slopes = [0]
        for share in (0, 0.5, 0.5, 1):
            x = (nodes[-1] + share * h * slopes[-1])[:2]
            slopes.append(np.append(van_der_pol(x, [u]), x @ x + u * u))
        nodes.append(nodes[-1] + h / 6 * (slopes[1] + 2 * slopes[2] + 2 * slopes[3] + slopes[4]))
    return np.array(nodes[1:])


def test_functions_give_slsqps_answer_under_a_path_constraint(device):
    found = superlin.solve(OSCILLATOR, STATES, bounds=(-1, 1), device=device)
    wanted = scipy.optimize.minimize(
        lambda u: simulate(u, STATES[0])[-1, 2],
        np.zeros(10),
        bounds=[(-1, 1)] * 10,
        constraints={"type": "ineq", "fun": lambda u: simulate(u, STATES[0])[:, 0] + 0.25},
        tol=1e-12,
    )
    assert found.success.all() and found.device == device
    assert_allclose(found.fun[0], wanted.fun, rtol=1e-8)
    assert_allclose(found.controls[0, :, 0], wanted.x, atol=1e-4)
    assert_allclose(found.states[0, 1:], simulate(found.x[0], STATES[0])[:, :2], atol=1e-8)


@pytest.mark.parametrize("unit", [1, 1e6, 1e-6])
def test_an_unstable_map_in_any_units_has_the_regulators_gains(unit):
    a, b = np.array([[1.3, 0.2 * unit], [0, 1.2]]), np.array([[0], [0.5]])
    q = np.diag([unit**-2, 1])
    problem = superlin.Control(
        lambda x, u: a @ x + b @ u, count=300, running_cost=lambda x, u: x @ q @ x + u @ u
    )
    found = superlin.solve(problem, [unit, 1], sensitivities=True)
    plain = np.array([[1.3, 0.2], [0, 1.2]])
    weight = scipy.linalg.solve_discrete_are(plain, b, np.eye(2), 1)
    assert_allclose(found.fun, weight.sum(), rtol=1e-8)
    gains = -b.T @ weight @ plain / (1 + b.T @ weight @ b)
    assert_allclose(found.gains * [unit, 1], gains, rtol=1e-6)


def test_a_free_duration_is_a_parameter():
    problem = superlin.Control(
        lambda x, u: [x[1], u[0]],
        count=10,
        over=lambda p: p[0],
        parameters=1,
        end_cost=lambda p: p[0],
        end_constraints={"type": "eq", "fun": lambda x: x},
    )
    found = superlin.solve(problem, [[1, 0], [9, 0]], bounds=[(-1, 1), (0.1, 20)])
    assert_allclose(found.duration, [2, 6], rtol=1e-7)


def test_a_cost_of_fuel_has_kinks_at_its_answer():
    formula = """control u, over = 4, count = 8; x' = v; v' = u; x(0) = c; v(0) = 0
        integral(abs(u)); subject to x(4) == 0; subject to v(4) == 0"""
    found = superlin.solve(formula, {"c": [1.75]}, bounds=(-1, 1))
    assert found.success.all()
    assert_allclose(found["u"][0], [-1, 0, 0, 0, 0, 0, 0, 1], atol=1e-7)


def test_a_shifted_warm_start_saves_work_and_keeps_the_answer():
    first = superlin.solve(OSCILLATOR, STATES, bounds=(-1, 1))
    cold, warm = (
        superlin.solve(OSCILLATOR, first.states[:, 1], bounds=(-1, 1), warm_start=start)
        for start in (None, first.shifted())
    )
    assert_allclose(warm.fun, cold.fun, rtol=1e-9)
    assert warm.nfev < cold.nfev / 2


def test_a_layer_has_the_slopes_of_differences():
    jax = pytest.importorskip("jax")
    policy = superlin.layer(OSCILLATOR, bounds=(-1, 1))
    slopes = jax.jit(jax.jacrev(policy))(jax.numpy.asarray(STATES[1]))
    steps = 1e-5 * np.eye(2)
    assert_allclose(
        slopes.T, (policy(STATES[1] + steps) - policy(STATES[1] - steps)) / 2e-5, atol=1e-4
    )


def test_too_few_steps_earn_a_warning():
    formula = "control u, over = 4, count = 2; x' = -1.3*x + u; x(0) = c; integral(x^2 + u^2)"
    with pytest.warns(match="raise steps"):
        superlin.solve(formula, {"c": [1]})


def test_states_that_are_far_off_are_warned_of_though_the_cost_is_right():
    def solve(steps):
        return superlin.solve(
            f"control u, over = 10, count = 10, steps = {steps}; x' = v; v' = -4*x + u; x(0) = 1; "
            "v(0) = 0; integral(u^2); subject to x(10) == 0; subject to v(10) == 0"
        )

    with pytest.warns(RuntimeWarning, match="raise steps"):
        assert solve(1).integration_error > 0.5
    assert solve(20).integration_error < 1e-6


def test_an_answer_that_only_holds_an_unstable_rule_still_is_warned_of():
    with pytest.warns(RuntimeWarning, match="raise steps"):
        superlin.solve("control u, over=10, count=20; x' = u - 50*x; x(0) = 1; integral(u^2 + x^2)")
