"""Families of problems and their derivatives, against SciPy and closed forms."""

import numpy as np
import pandas as pd
import pytest
import scipy.optimize
import scipy.spatial
import superlin
from numpy.testing import assert_allclose

DISC = "(x - p)^2 + (y - q)^2; subject to x^2 + y^2 <= 1"
POINTS = np.random.default_rng(0).normal(0, 1.2, (3, 5, 2))
RADII = np.linalg.norm(POINTS, axis=-1, keepdims=True)
NEAREST = POINTS / np.maximum(RADII, 1)
OUTER = NEAREST[..., :, None] * NEAREST[..., None, :]
SLOPES = np.where(RADII[..., None] > 1, (np.eye(2) - OUTER) / RADII[..., None], np.eye(2))
INSIDE = {"type": "ineq", "fun": lambda x, c: 1 - x @ x}


def distance(x, c):
    return np.sum((x - c) ** 2)


def test_a_function_keeps_the_axes_of_its_constants(device):
    found = superlin.solve(
        distance, POINTS, [0, 0], constraints=INSIDE, sensitivities=True, device=device
    )
    assert found.success.all() and found.device == device
    assert_allclose(found.x, NEAREST, atol=1e-8)
    assert_allclose(found.dx, SLOPES, atol=1e-7)
    assert_allclose(found.dfun, 2 * (POINTS - NEAREST), atol=1e-7)


def test_a_formula_takes_the_columns_that_it_names():
    table = pd.DataFrame({"name": list("abcde"), "q": POINTS[0, :, 1], "p": POINTS[0, :, 0]})
    found = superlin.solve(DISC, table, {"x": 0, "y": 0})
    assert_allclose(found["y"], NEAREST[0, :, 1], atol=1e-8)
    assert_allclose(found.multipliers, np.maximum(RADII[0] - 1, 0), atol=1e-7)


def test_a_function_that_cannot_be_traced_is_called():
    def opaque(x, c):
        return scipy.spatial.distance.cdist([x], [c], "sqeuclidean")[0, 0]

    with pytest.warns(match="cannot be recorded"):
        found = superlin.solve(opaque, POINTS[0], [0, 0], constraints=INSIDE)
    assert_allclose(found.x, NEAREST[0], atol=1e-5)


def test_each_row_has_its_bounds_and_keeps_its_best_start():
    bounds = [[(-2, 2)], [(-2, 2)], [(0, 2)], [(1.5, 2)]]
    found = superlin.solve(
        "(x^2 - 1)^2 + p*x", {"p": [0.2, -0.2, 0.2, 0]}, bounds=bounds, box=(-2, 2), starts=12
    )
    low, _, high = np.sort(np.roots([4, 0, -4, 0.2]))
    assert_allclose(found.x[:, 0], [low, -low, high, 1.5], atol=1e-7)


def test_an_impossible_row_is_infeasible_and_harms_no_other():
    formula = "x + y; subject to x^2 + y^2 == r"
    found = superlin.solve(formula, {"r": [2, -1, 8]}, [1, 0], sensitivities=True)
    assert list(found.status) == ["converged", "infeasible", "converged"]
    assert_allclose(found.fun[::2], [-2, -4])
    assert np.isnan(found.dx[1]).all()


def test_the_barrier_does_not_leave_a_rate_on_its_plateau():
    t = np.arange(0, 40, 4)
    found = superlin.solve(
        lambda x, c: np.sum((x[0] + (1 - x[0]) * np.exp(-x[1] * t) - c) ** 2),
        0.4 + 0.6 * np.exp(-0.5 * t),
        [0.5, 3],
        bounds=(0, None),
        constraints={"type": "ineq", "fun": lambda x, c: x[1] * (1 - x[0]) - 0.1},
    )
    assert_allclose(found.x, [0.4, 0.5], atol=1e-7)


def test_an_isotonic_regression_of_500_points_is_scipys():
    y = np.linspace(0, 3, 500) + np.random.default_rng(1).normal(0, 1, 500)
    rising = {"type": "ineq", "fun": lambda x, c: np.diff(x)}
    found = superlin.solve(distance, y, np.zeros(500), constraints=rising)
    assert found.success
    assert_allclose(found.x, scipy.optimize.isotonic_regression(y).x, atol=1e-7)


def test_minimize_does_not_merge_different_problems():
    found = superlin.minimize(
        lambda x, c: (x[0] - 1) ** 2 + 0 * c[0], starts=np.zeros((3, 1)), constants=[[1], [2], [3]]
    )
    assert len(found.minima) == 3


def test_jax_differentiates_compiles_and_maps_a_layer():
    jax = pytest.importorskip("jax")
    nearest = superlin.layer(DISC, [0, 0], constants=["p", "q"])
    slopes = jax.jit(jax.vmap(jax.jacrev(nearest)))(jax.numpy.asarray(POINTS[0]))
    assert_allclose(slopes, SLOPES[0], atol=1e-5)


def test_torch_differentiates_and_maps_a_layer():
    torch = pytest.importorskip("torch")
    nearest = superlin.layer(distance, [0, 0], constraints=INSIDE)
    points = torch.tensor(POINTS[0], requires_grad=True)
    assert torch.autograd.gradcheck(nearest, points, check_forward_ad=True)
    assert_allclose(torch.vmap(torch.func.jacrev(nearest))(points.detach()), SLOPES[0], atol=1e-7)
    assert nearest(points.float()).dtype == torch.float32


def test_a_layers_failed_row_warns_and_passes_no_gradient():
    jax = pytest.importorskip("jax")
    root = superlin.layer("-x; subject to x^2 <= r", [0.5], constants=["r"])
    with pytest.warns(match="1 infeasible"):
        slopes = jax.grad(lambda c: root(c).sum())(jax.numpy.array([[4.0], [-1.0]]))
    assert_allclose(slopes, [[0.25], [0]], atol=1e-6)


def test_a_minimum_whose_value_is_zero_has_sensitivities():
    p = np.random.default_rng(0).uniform(0.1, 3, 200)
    found = superlin.solve("(exp(x) - p^2 - 1)^2", {"p": p}, [0], sensitivities=True)
    np.testing.assert_allclose(found.dx[:, 0, 0], 2 * p / (p**2 + 1), rtol=1e-6)


@pytest.mark.parametrize(
    ("target", "slopes"), [("max(p, q)", [1, 0]), ("min(p, q)", [0, 1]), ("abs(p - q)", [1, -1])]
)
def test_a_tie_of_constants_has_no_sensitivities(target, slopes, device):
    table = {"p": [3, 2], "q": [1, 2]}
    found = superlin.solve(f"(x - {target})^2", table, [5], sensitivities=True, device=device)
    assert found.success.all()
    assert_allclose(found.dx[0, 0], slopes, atol=1e-9)
    assert np.isnan(found.dx[1]).all() and np.isnan(found.dfun[1]).all()
