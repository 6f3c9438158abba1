import runpy
from pathlib import Path

import numpy as np
import pytest
import superlin

families = runpy.run_path(Path(__file__).parents[2] / "bench/families.py")


@pytest.mark.parametrize("name", families["FAMILIES"])
def test_no_start_reaches_the_cost_that_the_truth_reaches(name):
    formula, x, y, truth = families["curves"](name, 200, seed=7)
    guessed, told = superlin.curve_fit(formula, x, y), superlin.curve_fit(formula, x, y, truth)
    assert np.mean(guessed.rss <= told.rss * (1 + 1e-6)) >= 0.95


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
