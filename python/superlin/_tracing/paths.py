"""Recording an `if` on a variable, by running the function once for each outcome."""

from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

from .errors import TraceError

MOST_PATHS = 64
_ADVICE = "write np.where(condition, a, b), & and |, np.minimum or np.maximum"


@dataclass
class _Path:
    outcomes: list[bool]
    conditions: list[Any] = field(default_factory=list)


_current: ContextVar[_Path | None] = ContextVar("path", default=None)


def _too_many() -> TraceError:
    return TraceError(f"the function has more than the limit of {MOST_PATHS} paths: {_ADVICE}")


def decide(condition: Any) -> bool:
    path = _current.get()
    if path is None:
        raise TraceError(f"`if`, min() and max() cannot depend on a variable here: {_ADVICE}")
    if len(path.conditions) == MOST_PATHS:
        raise _too_many()
    if len(path.conditions) == len(path.outcomes):
        path.outcomes.append(True)
    path.conditions.append(condition)
    return path.outcomes[len(path.conditions) - 1]


def explore(run: Callable[[], list[Any]]) -> list[Any]:
    """What `run` returns on all its paths, joined by their conditions."""
    count = 0

    def follow(outcomes: list[bool]) -> list[Any]:
        nonlocal count
        if (count := count + 1) > MOST_PATHS:
            raise _too_many()
        path = _Path(outcomes.copy())
        token = _current.set(path)
        try:
            values = run()
        finally:
            _current.reset(token)
        for k in reversed(range(len(outcomes), len(path.conditions))):
            others = follow([*path.outcomes[:k], False])
            values = [path.conditions[k].where(*pair) for pair in zip(values, others, strict=True)]
        return values

    return follow([])
