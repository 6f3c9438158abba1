"""A matrix times the variables is one operation, which every kind of solve must see through."""

import numpy as np
import pytest
import superlin
from scipy import optimize, special


@pytest.mark.parametrize("size", [40, 70])
@pytest.mark.parametrize(
    "options", [{}, {"bounds": (-0.05, 0.05)}, {"method": "ocp3"}, {"constrained": True}]
)
def test_a_matrix_times_some_of_the_variables(size, options):
    random = np.random.default_rng(1)
    rows, offsets = random.normal(size=(150, size)), random.normal(size=150)

    def loss(w):
        return np.sum(np.log1p(np.exp(offsets - rows @ w[:0:-1] - w[0]))) + np.sum(w**2)

    def gradient(w):
        shares = special.expit(offsets - rows @ w[:0:-1] - w[0])
        return 2 * w - np.r_[shares.sum(), (shares @ rows)[::-1]]

    start, options = np.zeros(size + 1), dict(options)
    if options.pop("constrained", False):
        options["constraints"] = {"type": "eq", "fun": lambda w: w[0] + w[1] - 1}
    if "bounds" in options:
        options["bounds"] = [options["bounds"]] * len(start)
    ours = superlin.minimize(loss, start, trace="only", **options)
    options["method"] = "SLSQP"
    theirs = optimize.minimize(loss, start, jac=gradient, tol=1e-14, **options)
    assert ours.success and ours.fun == pytest.approx(loss(ours.x), rel=1e-12)
    np.testing.assert_allclose(ours.x, theirs.x, atol=1e-5)
