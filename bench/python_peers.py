"""superlin from Python, against SciPy on one thread, and against Optimistix on all cores."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
import optimistix
import scipy.optimize
import superlin
from peers import as_low, quickest
from spots import U, V, make_spots, spot
from timing import least_time, show, timed

jax.config.update("jax_enable_x64", True)
LOWEST_ENERGY = -44.326801


def rosenbrock(x: Any, *_: Any) -> Any:
    return (100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2).sum()


def spot_with_slopes(x: Any, p: Any) -> tuple[Any, Any]:
    a, u0, v0, s, b = p.T[..., None]
    across, up = (x[0] - u0) / s, (x[1] - v0) / s
    square = across**2 + up**2
    shape = np.exp(-square / 2)
    steep = a / s * shape
    slopes = [shape, steep * across, steep * up, steep * square, np.ones_like(shape)]
    return a * shape + b, np.stack(slopes, -2)


def spots_against_scipy(y: Any, starts: Any) -> None:
    ours, fits = least_time(lambda: superlin.curve_fit(spot, (U, V), y, starts, threads=1))
    peer, theirs, rss = quickest(spot_with_slopes, np.array([U, V]), y, starts)
    show("10,000 spot fits, tracing included", ours, peer, theirs, as_low(fits.rss, rss))


def cluster_against_scipy() -> None:
    first, second = np.triu_indices(13, 1)

    def energy(x: Any) -> Any:
        atoms = x.reshape(13, 3)
        inverse = np.sum((atoms[first] - atoms[second]) ** 2, axis=1) ** -3
        return 4 * np.sum(inverse**2 - inverse)

    def with_gradient(x: Any) -> tuple[Any, Any]:
        apart = x.reshape(13, 1, 3) - x.reshape(1, 13, 3)
        inverse = 1 / (np.einsum("ijk,ijk->ij", apart, apart) + np.diag([np.inf] * 13))
        cube = inverse * inverse * inverse
        forces = np.einsum("ij,ijk->ik", (24 - 48 * cube) * cube * inverse, apart)
        return 2 * np.sum(cube * cube - cube), forces.ravel()

    def by_scipy(x: Any) -> Any:
        return scipy.optimize.minimize(with_gradient, x, jac=True, method="L-BFGS-B").fun

    starts = np.random.default_rng(1).uniform(-1.3, 1.3, (1500, 39))
    ours = timed(lambda: superlin.minimize(energy, starts=starts, threads=1).all_fun)
    theirs = timed(lambda: np.array([by_scipy(x) for x in starts]))
    hits = [np.sum(values < LOWEST_ENERGY + 1e-4) for _, values in (ours, theirs)]
    rate, their_rate = hits[0] / ours[0], hits[1] / theirs[0]
    print(
        f"13-atom cluster: {rate:.0f} global minima a second, SciPy's L-BFGS-B {their_rate:.1f}: "
        f"{rate / their_rate:.0f}x ({hits[0]} and {hits[1]} of {len(starts)} starts)"
    )


def against_optimistix(title: str, ours: Callable[[], Any], one: Any, *batches: Any) -> None:
    def converged(*problem: Any) -> Any:
        solution = one(*problem)
        return solution.value, solution.result == optimistix.RESULTS.successful

    compiled = jax.jit(jax.vmap(converged))
    for call in ("first", "repeated"):
        our_time, result = timed(ours)
        their_time, (_, solved) = timed(lambda: jax.block_until_ready(compiled(*batches)))
        print(
            f"{title}, {call} call: {our_time:.3f} s, Optimistix {their_time:.2f} s: "
            f"{their_time / our_time:.0f}x "
            f"({result.statuses['converged']} and {solved.sum()} solved)"
        )


def main() -> None:
    y, starts = make_spots(10_000)
    spots_against_scipy(y, starts)
    cluster_against_scipy()

    points = np.random.default_rng(1).uniform(-3, 3, (10_000, 2))
    bfgs, marquardt = optimistix.BFGS(1e-8, 1e-8), optimistix.LevenbergMarquardt(1e-7, 1e-7)
    against_optimistix(
        "10,000 Rosenbrock starts",
        lambda: superlin.minimize(rosenbrock, starts=points),
        lambda x: optimistix.minimise(rosenbrock, bfgs, x, max_steps=1000, throw=False),
        points,
    )

    def residuals(p: Any, data: Any) -> Any:
        return spot((U, V), p[0], p[1], p[2], p[3], p[4], jax.numpy.exp) - data

    against_optimistix(
        "10,000 spot fits",
        lambda: superlin.curve_fit(spot, (U, V), y, starts),
        lambda p, data: optimistix.least_squares(residuals, marquardt, p, data, throw=False),
        starts,
        y,
    )


if __name__ == "__main__":
    main()
