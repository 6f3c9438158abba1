"""One whole call that fits 100 points, repeated on new data, against SciPy's curve_fit."""

from typing import Any

import numpy as np
import scipy.optimize
import superlin
from timing import show, timed

X = np.linspace(0, 6, 100)


def decay(x: Any, a: Any, tau: Any, c: Any) -> Any:
    return a * np.exp(-x / tau) + c


def peak(x: Any, a: Any, centre: Any, width: Any, c: Any) -> Any:
    return a * np.exp(-((x - centre) ** 2) / (2 * width**2)) + c


def blurred_decay(x: Any, a: Any, tau: Any, c: Any) -> Any:
    return np.convolve(decay(x, a, tau, c), [0.25, 0.5, 0.25], "same")


def compare(f: Any, truth: list[float], start: list[float]) -> None:
    curves = np.random.default_rng(1).normal(f(X, *truth), 0.05, (50, X.size))

    def seconds(fitter: Any) -> float:
        return timed(lambda: [fitter(f, X, y, start) for y in curves])[0]

    laps = [[*map(seconds, (superlin.curve_fit, scipy.optimize.curve_fit))] for _ in range(21)]
    ours, theirs = np.min(laps, axis=0) / len(curves)
    moved = [X * (1 + k / 1000) for k in range(1, 51)]
    anew = timed(lambda: [superlin.curve_fit(f, x, curves[0], start) for x in moved])[0] / len(
        moved
    )
    show(f"One {f.__name__}", ours, "curve_fit", theirs, f"{theirs / anew:.2f}x where x is new too")


if __name__ == "__main__":
    compare(decay, [4, 1.5, 1], [1, 1, 0])
    compare(peak, [4, 3, 0.5, 1], [3, 2.7, 0.7, 0])
    compare(blurred_decay, [4, 1.5, 1], [1, 1, 0])
