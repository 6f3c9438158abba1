"""Many peaks from starts whose heights are far off, against the fit from the truth."""

import numpy as np
import pytest
import superlin
from scipy import special

X = np.linspace(0, 100, 200)


def peaks(x, *p):
    shapes = (special.voigt_profile(x - p[k + 1], p[k + 2], p[k + 3]) for k in range(2, 22, 4))
    return p[0] + p[1] * x + sum(area * shape for area, shape in zip(p[2::4], shapes, strict=True))


@pytest.mark.parametrize("area", [1, 10, 1e4])
def test_only_positions_and_widths_need_be_near(area):
    rng = np.random.default_rng(0)
    own = rng.uniform([40, -3, 0.6, 0.4], [120, 3, 1.5, 1.2], (16, 5, 4))
    own[..., 1] += np.linspace(10, 90, 5)
    rough = np.ones_like(own) * [area, 0, 1, 1]
    rough[..., 1] = own[..., 1] + rng.uniform(-2, 2, (16, 5))
    truth = np.c_[np.tile([2, 0.02], (16, 1)), own.reshape(16, -1)]
    y = rng.normal(peaks(X, *truth.T[..., None]), 0.3)
    found = superlin.curve_fit(peaks, X, y, np.c_[np.zeros((16, 2)), rough.reshape(16, -1)])
    np.testing.assert_allclose(found.rss, superlin.curve_fit(peaks, X, y, truth).rss, rtol=1e-6)
    assert found.success.all() and np.median(found.nit) < 20
