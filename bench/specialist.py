"""Spot fits against Picasso's least-squares fitter, on one thread. It makes its own starts."""

import importlib
import timeit
from functools import partial

import numpy as np
import superlin
from spots import U, V, make_spots, spot


def main() -> None:
    try:
        picasso = importlib.import_module("picasso.gausslq")
    except ImportError:
        print("Picasso is left out, as it takes 1.7 GB: build/venv/bin/pip install picassosr")
        return
    y, starts = make_spots(20_000)
    theirs = partial(picasso.fit_spots, y.reshape(-1, 5, 5).astype(np.float32), spherical=True)
    their_time = min(timeit.repeat(theirs, number=1, repeat=3)) / len(y)
    for precision in ("double", "single"):
        ours = partial(superlin.curve_fit, spot, (U, V), y, starts, threads=1, precision=precision)
        our_time = min(timeit.repeat(ours, number=1, repeat=5)) / len(y)
        apart = np.median(abs(theirs()[:, 0] + 2 - ours().popt[:, 1]))
        print(
            f"Spots in {precision}: {1e6 * our_time:.2f} us, Picasso {1e6 * their_time:.1f} us: "
            f"{their_time / our_time:.1f}x (centres differ by {apart:.0e} in the median)"
        )


if __name__ == "__main__":
    main()
