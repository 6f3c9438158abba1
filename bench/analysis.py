"""Fits with no start, shared parameters and profile intervals, on one thread."""

import timeit
from collections.abc import Callable
from functools import partial
from typing import Any

import lmfit
import numpy as np
import superlin
from families import FAMILIES, curves
from scipy import optimize, special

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

    def by_scipy(row: Any) -> list[float]:
        """Each end is a root of the signed root of the rise, which is nearly linear."""
        best, covariance = optimize.curve_fit(decay, T, row, [4, 1, 0.5])
        rss, dof = np.sum((decay(T, *best) - row) ** 2), len(T) - 3
        quantile = special.stdtrit(dof, 0.975)

        def excess(i: int, shift: float) -> Any:
            start, free = best + covariance[i] / covariance[i, i] * shift, np.arange(3) != i

            def gaps(rest: Any) -> Any:
                start[free] = rest
                return decay(T, *start) - row

            least_rss = np.sum(gaps(optimize.leastsq(gaps, start[free])[0]) ** 2)
            return np.sqrt((least_rss / rss - 1) * dof) - quantile

        steps = quantile * np.sqrt(np.diag(covariance))
        return [
            best[i]
            + optimize.newton(partial(excess, i), step, x1=1.05 * step, tol=1e-4 * abs(step))
            for i in range(3)
            for step in (-steps[i], steps[i])
        ]

    by_hand = least(lambda: [by_scipy(row) for row in y[:10]]) / 10
    ends = fit(decay, T, y[0], [4, 1, 0.5], intervals="profile").intervals.ravel()
    apart = np.max(abs(ends - by_scipy(y[0])))
    ours = least(partial(fit, decay, T, y[:1000], [4, 1, 0.5], intervals="profile")) / 1000
    single = least(partial(fit, decay, T, y[0], [4, 1, 0.5], intervals="profile"), 20)
    theirs = least(by_lmfit) / 10
    print(
        f"Profile intervals: {1e6 * ours:.0f} us a fit, lmfit {1e3 * theirs:.0f} ms: "
        f"{theirs / ours:.0f}x, and {theirs / single:.0f}x for a single fit"
    )
    print(
        f"The same by leastsq and secants, {1e3 * by_hand:.1f} ms: {by_hand / ours:.0f}x, and "
        f"{by_hand / single:.1f}x for a single fit; apart by {apart:.0e}"
    )


if __name__ == "__main__":
    main()
