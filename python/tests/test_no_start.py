import runpy
from pathlib import Path

import numpy as np
import pytest
import superlin
from scipy import optimize, stats

families = runpy.run_path(Path(__file__).parents[2] / "bench/families.py")


@pytest.mark.parametrize("name", families["FAMILIES"])
def test_no_start_reaches_the_cost_that_scipy_reaches_from_the_truth(name):
    formula, x, y, truth = families["curves"](name, 200, seed=7)
    guessed = superlin.curve_fit(formula, x, y)
    code = compile(formula.replace("^", "**"), name, "eval")

    def curve(x, *parameters):
        return eval(code, vars(np) | dict(zip(guessed.names, parameters, strict=True), x=x))

    for rss, points, start in zip(guessed.rss, y, truth, strict=True):
        found = optimize.curve_fit(curve, x, points, start, maxfev=10_000)[0]
        assert rss <= np.sum((curve(x, *found) - points) ** 2) * (1 + 1e-6)


def test_a_sine_gets_its_lowest_positive_frequency():
    t = np.arange(60.0)
    y = 2 * np.sin(0.9 * t + 1) + np.random.default_rng(0).normal(0, 0.1, (50, 60))
    result = superlin.curve_fit(lambda t, a, w, phase: a * np.sin(w * t + phase), t, y)
    assert result.popt[:, 1] == pytest.approx(0.9, abs=0.01)


@pytest.mark.parametrize("name", ["logistic", "Hill", "two peaks", "damped sine"])
def test_of_two_equal_fits_the_one_with_positive_scales_is_chosen(name):
    formula, x, y, _ = families["curves"](name, 50)
    result = superlin.curve_fit(formula, x, y)
    scales = [k for k, own in enumerate(result.names) if own in ("k", "h", "s", "r", "f")]
    assert scales and (result.popt[:, scales] > 0).all()


@pytest.mark.parametrize(
    "name, first, second", [("two peaks", "m", "n"), ("two exponentials", "k", "m")]
)
def test_components_come_back_in_rising_order(name, first, second):
    formula, x, y, _ = families["curves"](name, 100)
    result = superlin.curve_fit(formula, x, y)
    columns = dict(zip(result.names, result.popt.T, strict=True))
    assert (columns[first] < columns[second]).all()


def test_a_constraint_may_ask_for_the_other_order():
    x = np.linspace(0, 9e-9, 60)
    y = 3 * np.exp(-x / 4e-9) + 5 * np.exp(-x / 5e-10)
    result = superlin.curve_fit("a*exp(-x/s) + b*exp(-x/t)", x, y, constraints=["s >= 2*t"])
    np.testing.assert_allclose(result.popt, [3, 4e-9, 5, 5e-10], 1e-6)


@pytest.mark.parametrize(
    "f, x, truth",
    [
        (
            lambda v, i0, t: i0 * np.expm1(1.602e-19 * v / (1.381e-23 * t)),
            np.linspace(0.01, 0.15, 40),
            [2e-12, 390],
        ),
        (
            lambda t, top, rate: top * np.tanh(rate * t / top),
            np.linspace(0, 9e4, 40),
            [7e-4, 3e-8],
        ),
        (
            lambda x, area, m, s: area * stats.cauchy.pdf(x, m, abs(s)),
            np.linspace(2e9, 3e9, 80),
            [4e8, 2.3e9, 4e7],
        ),
    ],
    ids=["constants", "units of y", "untraced"],
)
@pytest.mark.filterwarnings("ignore::superlin.TraceWarning")
def test_scales_are_found_far_from_1(f, x, truth):
    result = superlin.curve_fit(f, x, f(x, *truth))
    np.testing.assert_allclose(np.abs(result.popt), truth, 1e-4)


@pytest.mark.parametrize(
    "truth", [[150, 2e9, 4e-10, 0.9], [0.01, 0.05, 2, 0.7], [10, 3e5, 1e-7, 0.8]]
)
def test_a_complex_model_in_any_units(truth):
    def circuit(f, r0, r1, q, n):
        return r0 + 1 / (1 / r1 + q * (2j * np.pi * f) ** n)

    f = np.logspace(-2, 5, 40)
    clean = circuit(f, *truth)
    z = clean * (1 + np.random.default_rng(1).normal(0, 0.003, 80).view(complex))
    assert superlin.curve_fit(circuit, f, z).rss <= np.sum(np.abs(clean - z) ** 2)
