"""Places where a small change of the problem could cost far more time, on one thread."""

from typing import Any

import numpy as np
import superlin
from scipy import optimize, special
from timing import show, timed

RANDOM = np.random.default_rng(0)


def voigt_peaks() -> None:
    def peaks(x: Any, *p: Any) -> Any:
        return p[12] + sum(
            p[k] * special.voigt_profile(x - p[k + 1], p[k + 2], p[k + 3]) for k in (0, 4, 8)
        )

    x = np.linspace(0, 30, 200)
    truth = np.array([100, 8, 0.8, 0.5, 60, 15, 0.6, 0.7, 80, 21, 1, 0.4, 2])
    y, start = RANDOM.normal(peaks(x, *truth), 0.3, (1000, x.size)), 1.02 * truth
    ours, found = timed(lambda: superlin.curve_fit(peaks, x, y, start, threads=1))
    theirs, fits = timed(lambda: [optimize.curve_fit(peaks, x, row, start)[0] for row in y[:100]])
    apart = np.max(abs(found.popt[:100] - fits) / found.perr[:100])
    show(
        "Three Voigt peaks",
        ours / len(y),
        "curve_fit",
        theirs / 100,
        f"within {apart:.0e} standard errors",
    )


def many_parameters() -> None:
    def seconds(count: int) -> float:
        x = np.linspace(0, count, 20 * count)
        shapes = np.exp(-((x - np.arange(count)[:, None] - 0.5) ** 2) / 0.08)
        y = RANDOM.normal(shapes.sum(0), 0.01, (16, x.size))
        formula = f"sum(j = 1..{count}, a[j]*exp(-(x - m[j])^2/(2*s^2)))"
        start = {"s": 0.21} | {
            f"{name}[{j + 1}]": value
            for j in range(count)
            for name, value in (("a", 0.9), ("m", j + 0.52))
        }
        return timed(lambda: superlin.curve_fit(formula, x, y, start, threads=1))[0] / len(y)

    few, more = seconds(63), seconds(65)
    print(f"127 parameters: {1e3 * few:.1f} ms a fit; 131: {more / few:.1f} times as long")


def guessing() -> None:
    x, formula = np.linspace(0, 10, 64), "a*exp(-x/fast) + b*exp(-x/slow)"
    y = RANDOM.normal(2 * np.exp(-x / 0.4) + np.exp(-x / 3), 0.02, (10_000, x.size))
    plain, found = timed(lambda: superlin.curve_fit(formula, x, y, [2, 0.5, 1, 2.5], threads=1))
    guessed, other = timed(lambda: superlin.curve_fit(formula, x, y, threads=1))
    same = np.mean(other.rss < found.rss * (1 + 1e-6))
    print(f"Two exponentials with no start: {guessed / plain:.1f} times as long; {same:.1%} as low")


def long_bands() -> None:
    def seconds(count: int) -> float:
        x = np.linspace(0, 5, count)
        found = superlin.curve_fit(
            "a*exp(-k*x)", x, RANDOM.normal(np.exp(-x), 0.1), [1, 1], 0.1 + x / 100
        )
        return timed(lambda: found.band(x))[0]

    print(f"A band of ten times the points: {seconds(100_000) / seconds(10_000):.1f} times as long")


if __name__ == "__main__":
    voigt_peaks()
    many_parameters()
    guessing()
    long_bands()
