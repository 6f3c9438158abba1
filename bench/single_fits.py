"""One fit of 100 points, against SciPy's curve_fit, with everything that a call includes."""

import timeit
import warnings
from functools import partial
from typing import Any

import numpy as np
import scipy.optimize
import superlin

X = np.linspace(0, 6, 100)


def decay(x: Any, a: Any, tau: Any, c: Any) -> Any:
    return a * np.exp(-x / tau) + c


def peak(x: Any, a: Any, centre: Any, width: Any, c: Any) -> Any:
    return a * np.exp(-((x - centre) ** 2) / (2 * width**2)) + c


def blurred_decay(x: Any, a: Any, tau: Any, c: Any) -> Any:
    return np.convolve(decay(x, a, tau, c), [0.25, 0.5, 0.25], "same")


def compare(f: Any, truth: list[float], start: list[float]) -> None:
    y = f(X, *truth) + np.random.default_rng(1).normal(0, 0.05, X.size)
    fitters = (superlin.curve_fit, scipy.optimize.curve_fit)
    laps = [
        [timeit.timeit(partial(g, f, X, y, start), number=50) for g in fitters] for _ in range(21)
    ]
    ours, theirs = np.min(laps, axis=0) / 50
    kind = "traced" if superlin.curve_fit(f, X, y, start).traced else "untraced"
    print(
        f"One {kind} {f.__name__}: {1e6 * ours:.0f} us, SciPy {1e6 * theirs:.0f} us: "
        f"{ours / theirs:.2f} of its time"
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", superlin.TraceWarning)
    compare(decay, [4, 1.5, 1], [1, 1, 0])
    compare(peak, [4, 3, 0.5, 1], [3, 2.7, 0.7, 0])
    compare(blurred_decay, [4, 1.5, 1], [1, 1, 0])
