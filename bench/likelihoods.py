"""Likelihoods, residuals and complex data on one thread, against NumPy and SciPy."""

from typing import Any

import numpy as np
import superlin
from peers import as_low, quickest
from scipy import optimize, special
from timing import least_time, show

RANDOM = np.random.default_rng(0)
PEER_FITS = 200


def binomial() -> None:
    x = np.linspace(-3, 3, 12)
    y = RANDOM.binomial(20, special.expit(1.5 * (x - 0.3)), (100_000, x.size)).astype(float)

    design = np.c_[x, np.ones(x.size)]

    def by_newton() -> Any:
        """All fits at once, as a logistic regression. Returns the slopes' errors."""
        p, step = np.tile([1.0, 0], (len(y), 1)), np.inf
        while np.max(np.abs(step)) > 1e-7:
            share = special.expit(p @ design.T)
            a, b, c = (20 * share * (1 - share) @ np.c_[x * x, x, np.ones(x.size)]).T
            first, second = ((y - 20 * share) @ design).T
            determinant = a * c - b * b
            step = np.c_[c * first - b * second, a * second - b * first] / determinant[:, None]
            p += step
        return np.sqrt(c / determinant)

    model = "y ~ binomial(20, 1/(1 + exp(-slope*(x - centre))))"
    ours, found = least_time(lambda: superlin.curve_fit(model, x, y, [1, 0], threads=1))
    theirs, errors = least_time(by_newton)
    check = f"errors differ by {np.max(abs(found.perr[:, 0] / errors - 1)):.0e}"
    show("Binomial curves", ours / len(y), "Newton's method in NumPy", theirs / len(y), check)


def circles() -> None:
    angles = RANDOM.uniform(0, 2 * np.pi, (20_000, 20))
    points = RANDOM.normal(np.hstack([1 + 3 * np.cos(angles), 2 + 3 * np.sin(angles)]), 0.05)

    def distances(p: Any, c: Any) -> Any:
        return np.sqrt((c[:20] - p[0]) ** 2 + (c[20:] - p[1]) ** 2) - p[2]

    start = [0.5, 1.5, 2]
    ours, found = least_time(
        lambda: superlin.least_squares(distances, start, constants=points, threads=1)
    )

    def with_slopes(c: Any, p: Any) -> tuple[Any, Any]:
        apart = p[..., :1] + 1j * p[..., 1:2] - c
        far = np.abs(apart)
        return far - p[..., 2:], np.stack([apart.real / far, apart.imag / far, -far / far], -2)

    plane = (points[:, :20] + 1j * points[:, 20:])[:2048]
    peer, theirs, rss = quickest(
        with_slopes, plane, 0 * plane.real, np.tile(start, (len(plane), 1))
    )
    show(
        "Circles",
        ours / len(points),
        peer,
        theirs / len(rss),
        as_low(2 * found.cost[: len(rss)], rss),
    )


def warburg() -> None:
    def circuit(w: Any, series: Any, transfer: Any, capacity: Any, diffusion: Any, tau: Any) -> Any:
        root = np.sqrt(1j * w * tau)
        return series + 1 / (1j * w * capacity + 1 / (transfer + diffusion * np.tanh(root) / root))

    w, truth = np.logspace(-2, 5, 60), np.array([10, 50, 2e-5, 80, 2])
    z = circuit(w, *truth) + RANDOM.normal(0, 0.3, (2000, 60, 2)) @ [1, 1j]

    def with_slopes(w: Any, p: Any) -> tuple[Any, Any]:
        series, transfer, capacity, diffusion, tau = p.T[..., None]
        root = np.sqrt(1j * w * tau)
        tanh = np.tanh(root)
        branch = transfer + diffusion * tanh / root
        rest = 1 / (1j * w * capacity + 1 / branch)
        by_branch = (rest / branch) ** 2
        by_tau = by_branch * diffusion * (1 - tanh**2 - tanh / root) / (2 * tau)
        slopes = [np.ones_like(rest), by_branch, -1j * w * rest**2, by_branch * tanh / root, by_tau]
        return (series + rest).view(float), np.stack(slopes, -2).view(float)

    ours, found = least_time(lambda: superlin.curve_fit(circuit, w, z, 1.3 * truth, threads=1))
    starts = np.tile(1.3 * truth, (PEER_FITS, 1))
    peer, theirs, rss = quickest(with_slopes, w, z[:PEER_FITS].view(float), starts)
    show(
        "Warburg circuits",
        ours / len(z),
        peer,
        theirs / len(rss),
        as_low(found.rss[: len(rss)], rss),
    )


def shared_lifetimes() -> None:
    t, pixels = np.arange(256) * 12.5 / 256, 10_000
    response = np.exp(-(((np.arange(256) - 20) / 4) ** 2)) / 7.09

    def decay(t: Any, a: Any, b: Any, c: Any, fast: Any, slow: Any) -> Any:
        return np.convolve(response, a * np.exp(-t / fast) + b * np.exp(-t / slow))[:256] + c

    def shapes(fast: float, slow: float) -> Any:
        return np.array([decay(t, a, b, c, fast, slow) for a, b, c in np.eye(3)])

    y = RANDOM.normal(RANDOM.uniform(0.5, 1.5, (pixels, 3)) * [400, 200, 5] @ shapes(0.5, 2.5), 3)
    start = [300, 300, 3, 0.4, 3]

    def by_projection() -> Any:
        """The pixels count only through their Gram matrix, so 256 rows can stand for all."""
        rows = np.linalg.cholesky(y.T @ y).T

        def residuals(p: Any) -> Any:
            basis = np.linalg.qr(shapes(*p).T)[0]
            return (rows - rows @ basis @ basis.T).ravel()

        found = optimize.leastsq(residuals, start[3:])[0]
        return found, y @ np.linalg.pinv(shapes(*found))

    ours, found = least_time(
        lambda: superlin.curve_fit(decay, t, y, start, shared=["fast", "slow"], threads=1)
    )
    theirs, (lifetimes, _) = least_time(by_projection)
    apart = np.max(abs(found.popt[0, 3:] / lifetimes - 1))
    check = f"apart by {apart:.0e}"
    show("Shared lifetimes", ours / pixels, "variable projection", theirs / pixels, check)


if __name__ == "__main__":
    binomial()
    circles()
    warburg()
    shared_lifetimes()
