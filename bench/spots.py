"""The spot-fitting workload, for the benchmarks in Python."""

from typing import Any

import numpy as np

V, U = np.divmod(np.arange(25.0), 5)


def spot(x: Any, a: Any, u0: Any, v0: Any, s: Any, b: Any, exp: Any = np.exp) -> Any:
    return a * exp(-((x[0] - u0) ** 2 + (x[1] - v0) ** 2) / (2 * s**2)) + b


def make_spots(count: int) -> tuple[Any, Any]:
    """Noisy spots, and starts up to 20% off."""
    random = np.random.default_rng(1)
    truth = [500, 2, 2, 1, 10] + random.uniform(-1, 1, (count, 5)) * [50, 0.5, 0.5, 0, 0]
    y = spot((U, V), *truth.T[:, :, None]) + random.normal(0, 5, (count, 25))
    return y, truth + random.uniform(-1, 1, (count, 5)) * [100, 0.2, 0.2, 0.2, 2]
