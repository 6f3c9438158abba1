"""Functions as people write them give SciPy's fit, traced or not, and with an x for each fit."""

import functools
import inspect
import math
import pickle

import lmfit.lineshapes
import numpy as np
import pytest
import superlin
from scipy import optimize, special, stats

X = np.linspace(0.25, 6, 40)
BASIS = np.cos(X)
NOISE = np.random.default_rng(1).normal(0, 1e-3, X.size)


def assert_like_scipy(f, x, y, start, popt, perr):
    want, covariance = optimize.curve_fit(f, x.copy(), y, start, ftol=1e-13, xtol=1e-13)
    errors = np.sqrt(np.diag(covariance))
    np.testing.assert_array_less(np.abs(popt - want), 0.01 * errors)
    np.testing.assert_allclose(perr, errors, rtol=0.02)


def masked(x, a, b):
    x = np.asarray(x, dtype=float)
    y = np.zeros(len(x))
    early = x < 3
    y[early] = a * x[early]
    y[~early] = 3 * a * np.exp(-(x[~early] - 3) / b)
    return y


def masked_by_a_parameter(x, a, b):
    y = np.full_like(x, a)
    y[x > b] = a * np.exp(-((x[x > b] - b) ** 2))
    return y


def shifted_in_place(x, a, b):
    x -= x.min()
    y = np.exp(-x / b)
    y *= a
    y[:3] += 1
    return y


def with_math(x, a, b):
    if b < 0 or a < 0:
        return np.zeros_like(x)
    return a / (float(b) * math.sqrt(2 * math.pi * b)) * np.exp(-x / max(b, 1e-9))


def point_by_point(x, a, b):
    return np.array([a * math.exp(-t / b) if t > 1 else a for t in x])


def normalised(x, a, b):
    shape = np.exp(-x / b)
    return a * shape / shape.sum()


class Instrument:
    gain = 2

    def model(self, x, a, b):
        return self.gain * a * np.tanh(x / abs(float(b)))


TRACED = [
    masked,
    masked_by_a_parameter,
    shifted_in_place,
    with_math,
    point_by_point,
    normalised,
    Instrument().model,
    functools.partial(lambda x, a, b, k: a * np.sinc(x / b / k), k=4),
    lambda x, a, b: a * (x - x.mean()) / x.std() + b * x[-1],
    lambda x, a, b: a * BASIS + b * np.gradient(x**2),
    lambda x, a, b: np.where(x > 2, a * np.log(x - 2), b),
    lambda x, a, b: a * ((x < 2) + (x < 4)) + b * np.cumsum(x),
    lambda x, a, b: np.piecewise(x, [x < b], [lambda u: a * u * u, lambda u: a * b * (2 * u - b)]),
    lambda x, a, b: np.clip(a * special.expit(x - b), None, 99) + np.polyval([a, b, 1], x / 9),
    lambda x, a, b: np.sum([a * np.exp(-x / b), np.exp(-x * b)], axis=0),
    lambda x, a, b: np.exp(-x[:, None] * np.array([b, 3 * b])) @ np.array([a, 1]),
    lambda x, a, b: np.column_stack([x, x * x]).dot([a, b]),
    lambda x, a, b: np.concatenate([a * x[:20], b * x[20:]]),
    lambda x, a, b: a * special.wofz(x - 3 + 1j * b).real + special.j0(b * x) + np.i0(b),
    lambda x, a, b: np.angle(a + 1 / (1j * x * b) ** 0.8) + np.real(np.tanh(np.sqrt(1j * x * b))),
    lambda x, a, b: a * stats.gamma.pdf(x, b + 1),
    lambda x, a, b: np.cumsum(a * np.exp(-x / b)),
    lambda x, a, b: a * special.k0(x / b),
]
UNTRACED = [
    lambda x, a, b: a * special.exp1(x / b),
    lambda x, a, b: a * special.struve(0, x / b),
]


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("f", TRACED + UNTRACED)
@pytest.mark.parametrize("x", [X, np.stack([X, X**1.1, X + 0.2])], ids=["shared", "own"])
def test_the_fit_is_scipys(f, x):
    rows = np.broadcast_to(x, (3, X.size))
    y = np.array([f(row.copy(), 3 + k, 1.2) + NOISE for k, row in enumerate(rows)])
    result = superlin.curve_fit(f, x, y, [2.5, 1.1])
    assert result.success.all()
    assert result.traced == (f in TRACED) or (f is point_by_point and x.ndim == 2)
    for k, row in enumerate(rows):
        assert_like_scipy(f, row, y[k], [2.5, 1.1], result.popt[k], result.perr[k])


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("name", lmfit.lineshapes.functions)
def test_lmfits_line_shapes(name):
    f = getattr(lmfit.lineshapes, name)
    x = np.linspace(0.1, 6, 200)
    defaults = [p.default for p in list(inspect.signature(f).parameters.values())[1:]]
    count = sum(not isinstance(value, str) for value in defaults)
    truth = {
        "rectangle": [2, 1.5, 1, 4, 1.2],
        "thermal_distribution": [2, -1, 1],
        "bose": [2, -1, 1],
    }
    truth = np.array(truth.get(name, [2, 2.5, 0.7, 1.3, 0.4][:count]))
    y = f(x.copy(), *truth) + np.random.default_rng(2).normal(0, 1e-4, x.size)
    result = superlin.curve_fit(f, x, y, truth * 1.02)
    assert result.rss <= np.sum((f(x.copy(), *truth) - y) ** 2)
    # It needs the logarithm of gamma at a complex argument.
    assert result.traced == (name != "pearson4")


def test_one_warning_names_the_line():
    with pytest.warns(superlin.TraceWarning, match=r"test_tracing.py, line \d+: .*struve") as seen:
        superlin.curve_fit(UNTRACED[1], X, [UNTRACED[1](X, 2, 1)] * 5, [1, 1])
    assert len(seen) == 1 and seen[0].filename == __file__


def test_paths_have_a_limit():
    def f(x, a):
        return a * x + sum(1 if a > k else 0 for k in range(7))

    with pytest.raises(superlin.TraceError, match="limit of 64 paths"):
        superlin.curve_fit(f, X, X, [1], trace="only")


@pytest.mark.filterwarnings("ignore::superlin.TraceWarning")
@pytest.mark.parametrize("error", [ZeroDivisionError, KeyboardInterrupt])
@pytest.mark.parametrize("after", [0, 12])
def test_the_users_exception_comes_through(error, after):
    calls = iter(range(99))

    def f(x, a, b):
        if next(calls) >= after:
            raise error
        return UNTRACED[1](x, a, b)

    with pytest.raises(error):
        superlin.curve_fit(f, X, X, [1, 1])


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_called_function_takes_missing_points_bounds_and_a_jacobian():
    f, y = UNTRACED[1], UNTRACED[1](X, 3, 1.2) + NOISE
    used = []

    def jac(x, a, b):
        used.append(b)
        return np.c_[f(x, 1, b), -a * x / b**2 * (2 / np.pi - special.struve(1, x / b))]

    y[5] = np.nan
    found = [superlin.curve_fit(f, X, y, [1, 1], bounds=(0, [9, 1.1]), jac=j) for j in (None, jac)]
    best = np.nansum(y * f(X, 1, 1.1)) / np.sum(f(X, 1, 1.1)[X != X[5]] ** 2)
    for result in found:
        assert result.popt == pytest.approx([best, 1.1]) and result.dof == 37
    assert max(used) == 1.1


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_differences_do_not_hide_a_redundant_parameter():
    result = superlin.curve_fit(
        lambda x, a, b: special.struve(0, a * b * x), X, special.struve(0, X) + NOISE, [0.6, 2]
    )
    assert result.status == "singular" and not result.traced


def test_results_can_be_pickled():
    fit = superlin.curve_fit(lambda x, a: a * x, X, 2 * X)
    assert pickle.loads(pickle.dumps(fit)).popt == pytest.approx([2])
    assert "1 distinct" in repr(pickle.loads(pickle.dumps(superlin.minimize("x^2", [1]))))
