"""Likelihoods, residuals and complex data on one thread, against iminuit and SciPy."""

from typing import Any

import iminuit
import numpy as np
import superlin
from scipy import optimize, sparse, special
from timing import show, timed

RANDOM = np.random.default_rng(0)
PEER_FITS = 200


def binomial() -> None:
    x = np.linspace(-3, 3, 12)
    y = RANDOM.binomial(20, special.expit(1.5 * (x - 0.3)), (100_000, x.size)).astype(float)

    def by_minuit(hits: Any) -> Any:
        def cost(slope: float, centre: float) -> float:
            z = slope * (x - centre)
            return float(np.sum(20 * np.logaddexp(0, z) - hits * z))

        minuit = iminuit.Minuit(cost, 1, 0)
        minuit.errordef = minuit.LIKELIHOOD
        return np.array(minuit.migrad().hesse().errors)

    model = "y ~ binomial(20, 1/(1 + exp(-slope*(x - centre))))"
    ours, found = timed(lambda: superlin.curve_fit(model, x, y, [1, 0], threads=1))
    theirs, errors = timed(lambda: [by_minuit(row) for row in y[:PEER_FITS]])
    apart = np.max(abs(found.perr[:PEER_FITS] / errors - 1))
    show(
        "Binomial curves",
        ours / len(y),
        "iminuit",
        theirs / PEER_FITS,
        f"errors differ by {apart:.0e}",
    )


def circles() -> None:
    angles = RANDOM.uniform(0, 2 * np.pi, (20_000, 20))
    points = RANDOM.normal(np.hstack([1 + 3 * np.cos(angles), 2 + 3 * np.sin(angles)]), 0.05)

    def distances(p: Any, c: Any) -> Any:
        return np.sqrt((c[:20] - p[0]) ** 2 + (c[20:] - p[1]) ** 2) - p[2]

    start = [0.5, 1.5, 2]
    ours, found = timed(
        lambda: superlin.least_squares(distances, start, constants=points, threads=1)
    )
    theirs, fits = timed(
        lambda: [optimize.least_squares(distances, start, args=(c,)).x for c in points[:PEER_FITS]]
    )
    apart = np.max(abs(found.x[:PEER_FITS] - fits))
    show(
        "Circles", ours / len(points), "least_squares", theirs / PEER_FITS, f"apart by {apart:.0e}"
    )


def warburg() -> None:
    def circuit(w: Any, series: Any, transfer: Any, capacity: Any, diffusion: Any, tau: Any) -> Any:
        root = np.sqrt(1j * w * tau)
        return series + 1 / (1j * w * capacity + 1 / (transfer + diffusion * np.tanh(root) / root))

    w, truth = np.logspace(-2, 5, 60), np.array([10, 50, 2e-5, 80, 2])
    z = circuit(w, *truth) + RANDOM.normal(0, 0.3, (2000, 60, 2)) @ [1, 1j]

    def by_scipy(y: Any) -> Any:
        return optimize.least_squares(
            lambda p: (circuit(w, *p) - y).view(float), 1.3 * truth, method="lm", x_scale=truth
        ).x

    ours, found = timed(lambda: superlin.curve_fit(circuit, w, z, 1.3 * truth, threads=1))
    theirs, fits = timed(lambda: [by_scipy(y) for y in z[:PEER_FITS]])
    apart = np.max(abs(found.popt[:PEER_FITS] / fits - 1))
    show(
        "Warburg circuits",
        ours / len(z),
        "least_squares",
        theirs / PEER_FITS,
        f"apart by {apart:.0e}",
    )


def shared_lifetimes() -> None:
    t, pixels = np.arange(256) * 12.5 / 256, 10_000
    response = np.exp(-(((np.arange(256) - 20) / 4) ** 2)) / 7.09

    def decay(t: Any, a: Any, b: Any, c: Any, fast: Any, slow: Any) -> Any:
        return np.convolve(response, a * np.exp(-t / fast) + b * np.exp(-t / slow))[:256] + c

    def shapes(fast: float, slow: float) -> Any:
        return np.array([decay(t, a, b, c, fast, slow) for a, b, c in np.eye(3)])

    y = RANDOM.normal(RANDOM.uniform(0.5, 1.5, (pixels, 3)) * [400, 200, 5] @ shapes(0.5, 2.5), 3)
    own = sparse.kron(sparse.eye(pixels), np.ones((256, 3)))
    pattern = sparse.hstack([np.ones((y.size, 2)), own])
    start = [300, 300, 3, 0.4, 3]

    def residuals(p: Any) -> Any:
        return (p[2:].reshape(-1, 3) @ shapes(p[0], p[1]) - y).ravel()

    ours, found = timed(
        lambda: superlin.curve_fit(decay, t, y, start, shared=["fast", "slow"], threads=1)
    )
    stacked = np.r_[start[3:], np.tile(start[:3], pixels)]
    theirs, fit = timed(
        lambda: optimize.least_squares(residuals, stacked, jac_sparsity=pattern, x_scale="jac")
    )
    apart = np.max(abs(found.popt[0, 3:] / fit.x[:2] - 1))
    show(
        "Shared lifetimes", ours / pixels, "least_squares", theirs / pixels, f"apart by {apart:.0e}"
    )


if __name__ == "__main__":
    binomial()
    circles()
    warburg()
    shared_lifetimes()
