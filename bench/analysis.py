"""Fits with no start, shared parameters and profile intervals, on one thread."""

import timeit
from collections.abc import Callable
from functools import partial
from typing import Any

import lmfit
import numpy as np
import superlin
from families import FAMILIES, curves

fit = partial(superlin.curve_fit, threads=1)
T = np.linspace(0, 6, 40)


def least(action: Callable[[], Any], laps: int = 3) -> float:
    return min(timeit.repeat(action, number=1, repeat=laps))


def decay(t: Any, a: Any, tau: Any, c: Any) -> Any:
    return a * np.exp(-t / tau) + c


def without_a_start() -> None:
    for name in FAMILIES:
        formula, x, y, truth = curves(name, 2000)
        guessed, told = partial(fit, formula, x, y), partial(fit, formula, x, y, truth)
        share = np.mean(guessed().rss <= told().rss * (1 + 1e-6))
        ratio = least(guessed) / least(told)
        print(f"No start, {name}: {share:.1%} reach the truth's cost, in {ratio:.1f}x its time")


def main() -> None:
    without_a_start()
    random = np.random.default_rng(1)
    y = random.normal(decay(T, random.uniform(3, 9, (100_000, 1)), 2, 1), 0.2)
    apart = partial(fit, decay, T, y, [4, 1, 0.5])
    together, alone = least(partial(apart, shared=["tau"])), least(apart)
    print(
        f"100,000 curves with a shared parameter: {together:.2f} s, {together / alone:.1f}x apart"
    )

    def by_lmfit() -> None:
        for row in y[:10]:
            lmfit.Model(decay).fit(row, t=T, a=4, tau=1, c=0.5).conf_interval(sigmas=[0.95])

    ours = least(partial(fit, decay, T, y[:1000], [4, 1, 0.5], intervals="profile")) / 1000
    single = least(partial(fit, decay, T, y[0], [4, 1, 0.5], intervals="profile"), 20)
    theirs = least(by_lmfit) / 10
    print(
        f"Profile intervals: {1e6 * ours:.0f} us a fit, lmfit {1e3 * theirs:.0f} ms: "
        f"{theirs / ours:.0f}x, and {theirs / single:.0f}x for a single fit"
    )


if __name__ == "__main__":
    main()
