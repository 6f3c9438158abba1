"""A lone fit that is called again must never answer for the function that it was before."""

import math
import pickle
import types

import numpy as np
import pytest
import superlin
from scipy import optimize
from superlin._tracing.sameness import Unproven, fingerprint

X = np.linspace(0, 5, 40)
SCALE = 1.0
KERNEL = np.array([0.25, 0.5, 0.25])


def decay(x, a, tau, c):
    return a * np.exp(-x / tau) + c


def noisy(seed):
    return np.random.default_rng(seed).normal(decay(X, 4 + seed, 1.5, 1), 0.05)


def check(f, x, y, start, **options):
    ours = superlin.curve_fit(f, x, y, start, **options)
    popt, pcov = optimize.curve_fit(f, x, y, start, xtol=1e-13, ftol=1e-13, **options)
    np.testing.assert_allclose(ours.popt, popt, rtol=1e-5)
    np.testing.assert_allclose(ours.pcov, pcov, rtol=1e-3)
    return ours


def test_new_data_sigma_and_start_give_what_a_batch_gives():
    curves = np.array([noisy(seed) for seed in range(3)])
    sigmas, starts = np.sqrt(curves), [[3, 1, 0], [5, 2, 1], [7, 1, 2]]
    batch = superlin.curve_fit(decay, X, curves, starts, sigmas)
    lone = [
        check(decay, X, y, p0, sigma=s) for y, p0, s in zip(curves, starts, sigmas, strict=True)
    ]
    for k, result in enumerate(lone):
        np.testing.assert_array_equal(result.popt, batch.popt[k])
        np.testing.assert_allclose(result.band(X).prediction_high, batch.band(X).prediction_high[k])
        np.testing.assert_array_equal(pickle.loads(pickle.dumps(result)).pcov, batch.pcov[k])


def test_a_later_call_is_not_recorded_again(monkeypatch):
    check(decay, X, noisy(0), [3, 1, 0])
    monkeypatch.setattr("superlin._fit_model.record_model", None)
    check(decay, X.copy(), noisy(1), (2.0, 2.0, 0.5))


def test_all_that_the_function_reads_may_change(monkeypatch):
    shift, table = 0.0, {"power": 1}

    def helper(x, gain=[1.0]):  # noqa: B006
        return gain[0] * x ** table["power"]

    def model(x, a, tau, c):
        return SCALE * np.convolve(decay(helper(x), a, tau, c), KERNEL, "same") + shift * x

    x, y = X.copy(), np.convolve(noisy(0), KERNEL, "same")
    answers = [check(model, x, y, [3, 1, 1]).popt]
    for change in (
        lambda: monkeypatch.setitem(globals(), "SCALE", 2.0),
        lambda: monkeypatch.setitem(globals(), "KERNEL", KERNEL * 0.7),
        lambda: np.multiply(KERNEL, 1.1, out=KERNEL),
        lambda: table.update(power=1.1),
        lambda: helper.__defaults__[0].insert(0, 1.3),
        lambda: np.multiply(x, 0.9, out=x),
    ):
        change()
        answers.append(check(model, x, y, [3, 1, 1]).popt)
    shift = 0.05
    answers.append(check(model, x, y, [3, 1, 1]).popt)
    assert np.all(np.abs(np.diff(answers, axis=0)).max(axis=1) > 1e-3)


def test_options_may_change_in_place():
    lower = np.array([0, 0, 0.0])
    assert check(decay, X, noisy(0), [3, 1, 2], bounds=(lower, 10)).popt[2] < 1.1
    lower[2] = 1.5
    assert superlin.curve_fit(decay, X, noisy(0), [3, 1, 2], bounds=(lower, 10)).popt[2] == 1.5


def test_a_gap_in_later_data_is_reported():
    superlin.curve_fit(decay, X, y := noisy(0), [3, 1, 0])
    y[3] = np.nan
    with pytest.warns(RuntimeWarning, match="dropped 1 NaN"):
        assert superlin.curve_fit(decay, X, y, [3, 1, 0]).dof == len(X) - 4


STATE = types.SimpleNamespace(gain=1)


def imports(x):
    import time

    return x * time.time()


@pytest.mark.parametrize(
    "f",
    [
        lambda x: x * np.random.rand(),
        lambda x: x * STATE.gain,
        lambda x: x * float(open("gain").read()),
        lambda x: x * np.loadtxt("gain"),
        lambda x: x * globals()["SCALE"],
        lambda x, g=np.frompyfunc(math.exp, 1, 1): g(x),  # noqa: B008
        imports,
    ],
)
def test_what_has_hidden_state_is_not_proven(f):
    with pytest.raises(Unproven):
        fingerprint(f)
