"""The time to a known global minimum, against SciPy's global methods, on one thread."""

import contextlib
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.optimize
import superlin

# SciPy is given this many times superlin's mean time.
CAP, SEEDS = 25, 10


class Ended(Exception):
    pass


def cluster(x: Any) -> Any:
    first, second = np.triu_indices(x.size // 3, 1)
    atoms = x.reshape(-1, 3)
    inverse = np.sum((atoms[first] - atoms[second]) ** 2, axis=1) ** -3
    return 4 * np.sum(inverse**2 - inverse)


def cluster_with_gradient(x: Any) -> tuple[Any, Any]:
    apart = x.reshape(-1, 1, 3) - x.reshape(1, -1, 3)
    inverse = 1 / (np.einsum("ijk,ijk->ij", apart, apart) + np.diag([np.inf] * len(apart)))
    cube = inverse * inverse * inverse
    forces = np.einsum("ij,ijk->ik", (24 - 48 * cube) * cube * inverse, apart)
    return 2 * np.sum(cube * cube - cube), forces.ravel()


def rastrigin(x: Any) -> Any:
    return np.sum(x**2 + 10 - 10 * np.cos(2 * np.pi * x))


def rastrigin_with_gradient(x: Any) -> tuple[Any, Any]:
    return rastrigin(x), 2 * x + 20 * np.pi * np.sin(2 * np.pi * x)


def compare(title: str, f: Any, with_gradient: Any, n: int, side: float, target: float) -> None:
    begin = time.perf_counter()
    for seed in range(SEEDS):
        options = {"search": "hop", "budget": 10**6, "target": target, "distinct": "value"}
        superlin.minimize(f, n=n, box=(-side, side), seed=seed, threads=1, **options)  # type: ignore[arg-type]
    ours = (time.perf_counter() - begin) / SEEDS
    cap = max(CAP * ours, 20)

    def race(name: str, search: Callable[[Any], Any], function: Any) -> None:
        begin, lowest = time.perf_counter(), np.inf

        def watched(x: Any) -> Any:
            nonlocal lowest
            found = function(x)
            lowest = min(lowest, found[0] if isinstance(found, tuple) else found)
            if lowest <= target or time.perf_counter() - begin > cap:
                raise Ended
            return found

        with contextlib.suppress(Ended):
            while True:
                search(watched)
        theirs = time.perf_counter() - begin
        outcome = "" if lowest <= target else f"still at {lowest:.4f}, so over "
        print(f"{title}: {ours:.3f} s, {name} {theirs:.1f} s: {outcome}{theirs / ours:.0f}x")

    random, local = np.random.default_rng(1), {"jac": True, "method": "L-BFGS-B"}
    race(
        "basinhopping",
        lambda g: scipy.optimize.basinhopping(
            g, random.uniform(-side, side, n), 10**6, minimizer_kwargs=local, seed=random
        ),
        with_gradient,
    )
    race(
        "differential_evolution",
        lambda g: scipy.optimize.differential_evolution(g, [(-side, side)] * n, seed=random),
        f,
    )


if __name__ == "__main__":
    compare("Rastrigin 20", rastrigin, rastrigin_with_gradient, 20, 5.12, 1e-5)
    compare("38 atoms", cluster, cluster_with_gradient, 114, 1.5, -173.928415)
