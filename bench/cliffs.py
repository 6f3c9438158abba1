"""Places where a small change of the problem could cost far more time, on one thread."""

from typing import Any

import numpy as np
import superlin
from peers import as_low, quickest
from scipy import optimize, special
from timing import show, timed

RANDOM = np.random.default_rng(0)


def voigts_with_slopes(x: Any, p: Any) -> tuple[Any, Any]:
    height, centre, sigma, gamma = (p[..., 2 + k :: 4, None] for k in range(4))
    scale = 1 / (sigma * np.sqrt(2))
    z = (x - centre + 1j * gamma) * scale
    w = special.wofz(z)
    by_z, shape = 2j / np.sqrt(np.pi) - 2 * z * w, w.real * scale / np.sqrt(np.pi)
    size = height * scale / np.sqrt(np.pi)
    own = [
        shape,
        -size * scale * by_z.real,
        -size * (w + z * by_z).real / sigma,
        -size * scale * by_z.imag,
    ]
    slopes = np.empty((*p.shape, len(x)))
    slopes[..., 0, :], slopes[..., 1, :] = 1, x
    for k, rows in enumerate(own):
        slopes[..., 2 + k :: 4, :] = rows
    return p[..., :1] + p[..., 1:2] * x + (height * shape).sum(-2), slopes


def voigt_peaks(count: int = 8) -> None:
    """The starts have one height, widths of 1, and centres that are off by up to a width."""

    def peaks(x: Any, *p: Any) -> Any:
        shapes = (
            p[k] * special.voigt_profile(x - p[k + 1], *p[k + 2 : k + 4])
            for k in range(2, len(p), 4)
        )
        return p[0] + p[1] * x + sum(shapes)

    x, own = (
        np.linspace(0, 100, 500),
        RANDOM.uniform([40, -3, 0.6, 0.4], [120, 3, 1.5, 1.2], (count, 4)),
    )
    own[:, 1] += np.linspace(10, 90, count)
    rough = np.c_[np.full(count, 10), own[:, 1] + RANDOM.uniform(-2, 2, count), np.ones((count, 2))]
    y, start = RANDOM.normal(peaks(x, 2, 0.02, *own.flat), 0.3, (256, x.size)), [0, 0, *rough.flat]
    ours, found = timed(lambda: superlin.curve_fit(peaks, x, y, start, threads=1))
    theirs, fits = timed(lambda: [optimize.curve_fit(peaks, x, row, start)[0] for row in y[:8]])
    rss = [np.sum((peaks(x, *p) - row) ** 2) for p, row in zip(fits, y, strict=False)]
    check = (
        f"{np.median(found.nit):.0f} iterations, to {np.max(found.rss[:8] / rss):.6f} of its rss"
    )
    show("Eight Voigt peaks", ours / len(y), "curve_fit", theirs / 8, check)
    peer, theirs, their_rss = quickest(voigts_with_slopes, x, y[:8], np.tile(start, (8, 1)))
    show("The same", ours / len(y), peer, theirs / 8, as_low(found.rss[:8], their_rss))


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
