"""Complex functions need no start, in whatever units their parameters are."""

import numpy as np
import pytest
import superlin

F = np.logspace(-2, 5, 40)
CIRCUITS = [
    (lambda f, s, r, q, n: s + 1 / (1 / r + q * (2j * np.pi * f) ** n), [900, 5e8, 3e-10, 0.85]),
    (lambda f, s, r, c: s + r / (1 + 2j * np.pi * f * r * c), [1e6, 1e8, 1e-11]),
    (lambda f, s, r, c: s + 1 / (1 / r + 2j * np.pi * f * c), [2e-3, 1e-2, 30]),
    ("s + r/(1 + 2j*pi*x*r*c)", [1e6, 1e8, 1e-11]),
]


@pytest.mark.parametrize(("f", "truth"), CIRCUITS)
def test_an_impedance_with_no_start(f, truth):
    exact = (CIRCUITS[1][0] if isinstance(f, str) else f)(F, *truth)
    z = exact * (1 + np.random.default_rng(0).normal(0, 0.002, 2 * F.size).view(complex))
    found = superlin.curve_fit(f, F, z)
    assert found.success and found.rss <= np.sum(np.abs(exact - z) ** 2)
    # With a free exponent, a negative resistance gives the very same curve.
    assert abs(found.popt[1]) == pytest.approx(truth[1], rel=0.02)
