"""One large problem at a time, against SciPy with exact derivatives, on one thread."""

import timeit
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.optimize
import scipy.special
import superlin
from peers import as_low, quickest
from timing import least_time, show

RANDOM = np.random.default_rng(1)


def least(action: Callable[[], Any]) -> float:
    return min(timeit.repeat(action, number=1, repeat=5))


def long_fit() -> None:
    def decay(t: Any, a: float, tau: float, c: float) -> Any:
        return a * np.exp(-t / tau) + c

    def with_slopes(t: Any, p: Any) -> tuple[Any, Any]:
        a, tau, c = p.T[..., None]
        falling = np.exp(t * (-1 / tau))
        slopes = [falling, a / tau**2 * t * falling, np.ones_like(falling)]
        return a * falling + c, np.stack(slopes, -2)

    t = np.linspace(0, 10, 500_000)
    y, start = RANDOM.normal(decay(t, 5, 2, 1), 0.3), [3, 1, 0.5]
    ours, found = least_time(lambda: superlin.curve_fit(decay, t, y, start, threads=1))
    peer, theirs, rss = quickest(with_slopes, t, y[None], np.array([start]))
    show("500,000 points", ours, peer, theirs, as_low(found.rss, rss))


def regression() -> None:
    x = RANDOM.normal(size=(400, 200))
    signs = np.sign(x @ RANDOM.normal(size=200) + RANDOM.normal(0, 5, 400))
    rows, start = x * signs[:, None], np.zeros(200)

    def loss(w: Any) -> Any:
        return np.sum(np.log1p(np.exp(-(rows @ w)))) + 0.5 * np.sum(w**2)

    def gradient(w: Any) -> Any:
        return w - rows.T @ scipy.special.expit(-(rows @ w))

    def hessian(w: Any) -> Any:
        p = scipy.special.expit(rows @ w)
        return (rows.T * (p * (1 - p))) @ rows + np.eye(200)

    def by_scipy() -> Any:
        return scipy.optimize.minimize(loss, start, (), "trust-exact", gradient, hessian, tol=1e-8)

    ours, theirs = least(lambda: superlin.minimize(loss, start, threads=1)), least(by_scipy)
    result = superlin.minimize(loss, start, threads=1)
    print(
        f"Logistic regression: {1e3 * ours:.1f} ms, {1e3 * result.seconds:.1f} ms of it after "
        f"tracing, trust-exact {1e3 * theirs:.1f} ms: {theirs / ours:.2f}x "
        f"(x differs by {abs(result.x - by_scipy().x).max():.0e})"
    )


def hub() -> None:
    def solve(first: str) -> float:
        formula = f"{first} + sum(i = 1..2000, (x[i] - sin(i))^4 + (x[i] - hub)^2)"
        return least(lambda: superlin.minimize(formula, np.ones(2001), threads=1))

    worst, best = solve("hub^2"), solve("x[1]^2")
    print(f"A hub named first: {1e3 * worst:.1f} ms, last {1e3 * best:.1f} ms: {best / worst:.2f}x")


if __name__ == "__main__":
    long_fit()
    regression()
    hub()
