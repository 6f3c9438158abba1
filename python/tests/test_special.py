"""The special functions and their two derivatives, against mpmath, on both back ends."""

import mpmath as mp
import numpy as np
import pytest
import scipy.special
import superlin

mp.mp.dps = 60
SMALL, WIDE = [-0.93, -1e-5, 0.07, 0.4, 0.999], [-31.3, -7.9, -2.2, 1.3, 5.6, 8.1, 24.6, 26.1]


def w(x, y):
    z = mp.mpc(x, y)
    return mp.exp(-z * z) * mp.erfc(-1j * z)


def voigt(x, sigma, gamma):
    scale = mp.sqrt(2) * sigma
    return w(x / scale, gamma / scale).real / scale / mp.sqrt(mp.pi)


FUNCTIONS = {
    "erfc(u)": (mp.erfc, SMALL + WIDE[2:]),
    "erfcx(u)": (lambda u: w(0, u).real, SMALL + WIDE[1:] + [300, 1e7]),
    "asinh(u)": (mp.asinh, SMALL + WIDE + [1e9]),
    "acosh(u)": (mp.acosh, [1.001, 2, 1e9]),
    "atanh(u)": (mp.atanh, SMALL),
    "log2(u)": (lambda u: mp.log(u, 2), [1e-9, 0.7, 9]),
    "hypot(u, 3)": (lambda u: mp.hypot(u, 3), SMALL + WIDE),
    "sinc(u)": (mp.sincpi, SMALL + WIDE + [0.31, 0.33]),
    "gamma(u)": (mp.gamma, SMALL + WIDE),
    "lgamma(u)": (lambda u: mp.log(abs(mp.gamma(u))), SMALL + WIDE + [1e6]),
    "j0(u)": (mp.j0, SMALL + WIDE),
    "j1(u)": (mp.j1, SMALL + WIDE),
    "i0(u)": (lambda u: mp.besseli(0, u), SMALL + WIDE + [300]),
    "i1(u)": (lambda u: mp.besseli(1, u), SMALL + WIDE + [300]),
    "voigt(u, 0.7, 0.2)": (lambda u: voigt(u, 0.7, 0.2), SMALL + WIDE + [400, 600, 1e5]),
    "voigt(u, 0.7, 1e-20)": (lambda u: voigt(u, 0.7, 1e-20), WIDE + [9.5, 11]),
    "voigt(1, u, 2)": (lambda u: voigt(1, u, 2), [1e-7, 0.002, 0.05, 0.3, 40]),
    "voigt(3, 1, u)": (lambda u: voigt(3, 1, u), [1e-9, 0.3, 8.7, 9, 12, 1e4]),
    "faddeeva_imag(u, -0.5)": (lambda u: w(u, -0.5).imag, [-9, -2.2, 0.4, 7.9]),
}


@pytest.mark.parametrize("formula", FUNCTIONS)
def test_values_and_derivatives(formula, device):
    reference, points = FUNCTIONS[formula]
    value, slope, bend = (
        np.array([float(mp.diff(reference, mp.mpf(u), k)) for u in points]) for k in range(3)
    )
    starts = np.c_[points]
    found = superlin.minimize(formula, starts=starts, max_iterations=0, device=device)
    np.testing.assert_allclose(found.all_fun, value, rtol=2e-12)
    # With c = f' + f'' d, Newton's step on f - c u is d. k keeps a tail from underflow.
    step = 1e-4 * np.abs(points)
    constants = {"c": slope + bend * step, "k": 1 / bend}
    options = dict(method="newton", exact=True, weight=0, max_iterations=1, tolerance=0)
    moved = superlin.minimize(
        f"k*({formula} - c*u)", starts=starts, constants=constants, device=device, **options
    )
    error = np.abs(moved.all_x[:, 0] - points - step)
    np.testing.assert_array_less(error, 1e-7 * step + 1e-9 * np.abs(slope / bend))


@pytest.mark.parametrize("name", ["sign", "floor", "ceil", "round"])
def test_steps(name, device):
    points = np.array([-2.5, -0.3, 0, 0.5, 1.5, 7])
    found = superlin.minimize(f"{name}(u)", starts=np.c_[points], max_iterations=0, device=device)
    np.testing.assert_array_equal(found.all_fun, getattr(np, name)(points))


def test_a_voigt_profile_may_lack_either_width():
    x = np.linspace(-9, 9, 31)
    for widths in ((0, 0.5), (0.5, 0)):
        y = scipy.special.voigt_profile(x - 1, *widths)
        assert superlin.curve_fit("voigt(x - c, {}, {})".format(*widths), x, y, [0.8]).rss < 1e-28
