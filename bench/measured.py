"""Models with a measured curve and Poisson noise, against each field's own tool on one thread."""

import importlib
from typing import Any

import flimlib
import numpy as np
import superlin
from scipy import interpolate
from timing import show, timed

RANDOM = np.random.default_rng(0)


def lifetimes() -> None:
    step = 12.5 / 256
    t, response = np.arange(256) * step, np.exp(-(((np.arange(256) - 20) / 4) ** 2)) / 7.09
    clean = np.convolve(response, 400 * np.exp(-t / 0.5) + 200 * np.exp(-t / 2.5))[:256] + 5
    y = RANDOM.poisson(clean, (20_000, 256)).astype(np.float32)
    starts = RANDOM.uniform(0.8, 1.2, (len(y), 5)) * [5, 400, 0.5, 200, 2.5]
    formula, x = "c + conv(irf, a*exp(-t/fast) + b*exp(-t/slow))", {"t": t, "irf": response}
    ours, found = timed(
        lambda: superlin.curve_fit(formula, x, y, starts, loss="poisson", threads=1)
    )
    # FLIMLib's work grows with the response's length, so it is given only the part that is not 0.
    theirs, fit = timed(
        lambda: flimlib.GCI_marquardt_fitting_engine(
            step, y[:500], starts[:500].astype(np.float32), instr=response[:36]
        )
    )
    apart = np.median(abs(fit.param[:, 4] - found.popt[:500, 4]) / found.perr[:500, 4])
    show(
        "Poisson lifetimes",
        ours / len(y),
        "FLIMLib",
        theirs / 500,
        f"{apart:.2f} standard errors apart in the median",
    )


def spline_spots() -> None:
    try:
        picasso = importlib.import_module("picasso.fitting.splinefit")
    except ImportError:
        print("Picasso is left out, as it takes 1.7 GB: build/venv/bin/pip install picassosr")
        return

    def astigmatic(z: Any, v: Any, u: Any) -> Any:
        wide, high = 1.3 * np.hypot(1, (z - 26) / 14), 1.3 * np.hypot(1, (z - 14) / 14)
        return np.exp(-(((u - 9) / wide) ** 2 + ((v - 9) / high) ** 2) / 2) / (
            2 * np.pi * wide * high
        )

    grid = astigmatic(*np.mgrid[:41, :19, :19])
    pieces = grid
    for _ in range(3):
        pieces = np.moveaxis(
            interpolate.CubicSpline(np.arange(len(pieces)), pieces).c[::-1], [1, 0], [-2, -1]
        )
    pieces = np.ascontiguousarray(pieces.transpose(0, 2, 4, 1, 3, 5)[None], np.float32)
    count, (v, u) = 5000, np.mgrid[:13, :13].reshape(2, -1).astype(float)
    z, v0, u0 = RANDOM.uniform([14, -3.5, -3.5], [26, -2.5, -2.5], (count, 3)).T[..., None]
    y = RANDOM.poisson(3000 * astigmatic(z, v - v0, u - u0) + 10).astype(np.float32)
    start = {"a": 2500, "u0": -3, "v0": -3, "z0": -20, "b": 12}

    def by_picasso(spots: Any) -> Any:
        n = len(spots)
        starts = np.tile(list(start.values()), (n, 1)).astype(float)
        alone = np.tile([1.0, 0, 0, 1], (n, 1, 1)), np.zeros((n, 1, 2))
        return picasso.fit_spots(
            picasso.KIND_3D,
            spots.reshape(n, 1, 13, 13),
            pieces,
            *alone,
            starts,
            np.zeros(1),
            False,
            True,
            1e-6,
            100,
        )[0]

    by_picasso(y[:2])
    formula, x = "a*psf(-z0, v - v0, u - u0) + b", {"u": u, "v": v}
    ours, found = timed(
        lambda: superlin.curve_fit(
            formula, x, y, start, loss="poisson", splines={"psf": grid}, threads=1
        )
    )
    theirs, fits = timed(lambda: by_picasso(y))
    apart = np.median(abs(fits[:, 3] - found.popt[:, 1]) / found.perr[:, 1])
    show(
        "13x13 spline spots",
        ours / count,
        "Picasso",
        theirs / count,
        f"{apart:.0e} standard errors apart in the median",
    )


if __name__ == "__main__":
    lifetimes()
    spline_spots()
