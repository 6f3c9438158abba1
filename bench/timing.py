"""One line of comparison between superlin and a peer that does a part of the same work."""

import time
from collections.abc import Callable
from typing import Any


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    begin = time.perf_counter()
    result = work()
    return time.perf_counter() - begin, result


def least_time(work: Callable[[], Any], laps: int = 3) -> tuple[float, Any]:
    return min((timed(work) for _ in range(laps)), key=lambda run: run[0])


def show(title: str, ours: float, peer: str, theirs: float, check: str) -> None:
    print(
        f"{title}: {1e6 * ours:.4g} us, {peer} {1e6 * theirs:.4g} us: {theirs / ours:.3g}x; {check}"
    )
