"""The iterates of one start of a minimisation, which is run again to find them."""

from typing import Any

import numpy as np

from . import _core
from ._arguments import NOTHING, Floats, floats


class Paths:
    """No solve keeps its iterates, as few are ever looked at. They are not stored with a result."""

    def __init__(self, objective: _core.Objective | None, arguments: dict[str, Any]) -> None:
        is_on_host = isinstance(arguments.get("points"), np.ndarray)
        is_repeatable = is_on_host and arguments["search"] == 0
        self._objective, self._arguments = (objective, arguments) if is_repeatable else (None, {})

    def __reduce__(self) -> Any:
        return Paths, (None, {})

    def __bool__(self) -> bool:
        return self._objective is not None

    def of(self, start: int) -> tuple[Floats, Floats]:
        """Its points, and the value at each."""
        assert self._objective is not None
        once = self._arguments.copy()
        once.update(budget=0, target=None, time_limit=None, observer=None)
        once["device"], width = 1, len(self._objective.names)
        unmoved = _core.minimize(self._objective, once | {"max_iterations": 0})
        once |= {"points": floats(unmoved["x"].reshape(-1, width)[start]), "count": 0}
        once |= {"box_lower": NOTHING, "box_upper": NOTHING, "log_scale": []}
        for key in ("lower", "upper", "constants"):
            rows = once[key]
            once[key] = floats(rows[start % len(rows)]) if rows.ndim > 1 else rows
        iterates: list[tuple[Any, float]] = []
        once["observer"] = lambda x, value, _: iterates.append((x, value))
        out = _core.minimize(self._objective, once)
        points, values = zip(*iterates or [(out["x"], out["value"][0])], strict=True)
        return floats(points), floats(values)
