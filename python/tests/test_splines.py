"""SciPy's splines are recorded, with SciPy's values, inside their knots and beyond."""

import numpy as np
import pytest
import superlin
from scipy import interpolate, optimize

X = np.linspace(-0.4, 5.4, 41)
Y = np.cos(3 * X) * 2.2 + 2
EVEN, UNEVEN = np.linspace(0, 5, 12), np.linspace(0, 5**0.5, 11) ** 2


def surface(u, v):
    return np.exp(-((u[:, None] - 2) ** 2) / 3 - (v - 2.5) ** 2 / 2) + u[:, None] * v / 20


def curve(k):
    return interpolate.splrep(UNEVEN, np.sin(UNEVEN), k=k)


def sheet(u, v, **options):
    return interpolate.RectBivariateSpline(u, v, surface(u, v), **options)


BSPLINE = interpolate.make_interp_spline(UNEVEN, np.sin(UNEVEN), k=5)
FITPACK = interpolate.UnivariateSpline(UNEVEN, np.sin(UNEVEN), k=4, s=1e-4, ext="const")
PSF, WARPED = sheet(EVEN, EVEN[:-2]), sheet(UNEVEN, EVEN)
EV = WARPED.ev
MIXED = sheet(UNEVEN, EVEN, kx=2, ky=4, s=1e-3)
TCK = [*WARPED.tck, 3, 3]
SHAPES = {
    **{f"splev {k}": lambda x, k=k: interpolate.splev(x, curve(k)) for k in range(1, 6)},
    "splev, zeros": lambda x: interpolate.splev(x, curve(3), ext=1),
    "splev, ends": lambda x: interpolate.splev(x, curve(3), 0, 3),
    "splev, slope": lambda x: interpolate.splev(x, curve(3), der=1),
    "splev of an object": lambda x: interpolate.splev(x, BSPLINE) + interpolate.splev(1, BSPLINE),
    "derivatives": lambda x: BSPLINE(x, 2) + BSPLINE.derivative()(x),
    "quartic": lambda x: FITPACK(x),
    "even grid": lambda x: PSF.ev(x, Y + x / 9),
    "uneven grid": lambda x: WARPED(x, Y + x / 9, grid=False),
    "bound method": lambda x: EV(Y, x),
    "other degrees": lambda x: MIXED.ev(x, Y, dy=1),
    "mesh": lambda x: PSF(x[:8], x[20:24]).ravel()[np.arange(41) % 32],
    "bisplev": lambda x: interpolate.bisplev(x, 2.0, TCK)[:, 0],
}


@pytest.mark.parametrize("name", SHAPES)
def test_a_shifted_spline_fits_as_in_scipy(name):
    shape = SHAPES[name]

    def model(x, a, shift):
        return a * shape(x - shift)

    y = model(X, 2, 0.21) + np.random.default_rng(0).normal(0, 0.003, X.size)
    want, covariance = optimize.curve_fit(model, X, y, [1.9, 0.2])
    found = superlin.curve_fit(model, X, y, [1.9, 0.2], trace="only")
    assert found.status == "converged" and found.popt == pytest.approx(want, rel=1e-5)
    assert found.pcov == pytest.approx(covariance, rel=2e-3)
