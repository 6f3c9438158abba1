"""The user's function as the core's model: recorded where it can be, and otherwise called."""

from collections.abc import Callable
from typing import Any

import numpy as np

from . import _core
from ._arguments import Floats, floats
from ._called import Differences, called_model
from ._data import FitData
from ._tracing.attempts import fall_back
from ._tracing.errors import TraceError
from ._tracing.models import Recording, check_answers, record_model
from ._tracing.verify import near

# With more correlated points, NumPy's product is quicker than the core's.
_MOST_WHITENED = 512


class FitModel:
    """`first` has the first fit's start and bounds. `whiten` is for correlated points."""

    def __init__(
        self,
        f: Any,
        recording: Recording | None,
        data: FitData,
        first: tuple[list[float], list[float], list[float]],
        whiten: Callable[[Floats], Any] | None,
        trace: str,
    ) -> None:
        self.f, self.recording, self.data, self.first = f, recording, data, first
        self.whiten, self.trace = whiten, trace
        self.probes = list(near(*first))
        if recording is not None or not data.fits:
            return
        found = record_model(f, len(first[0]), data, self.probes, checks_answers=True)
        if isinstance(found, Recording):
            self.recording = found
        else:
            # What the function itself raises matters more than why it cannot be recorded.
            self.values(0, floats(first[0]))
            fall_back(found, trace)

    @property
    def is_traced(self) -> bool:
        if self.recording is None or self.whiten is None:
            return self.recording is not None
        is_short = self.data.points <= _MOST_WHITENED
        return is_short and bool(self.recording.steps) and not self.data.columns_with_nan()

    def values(self, fit: int, parameters: Floats) -> Floats:
        data, parameters = self.data, parameters[: len(self.first[0])]
        if self.recording is None or not isinstance(self.f, str):
            return data.as_points(self.f(data.real_x(fit), *parameters))
        columns = [data.of_fit(column, fit) for column in self.recording.columns]
        return data.as_points(self.recording.model.predict(columns, floats(parameters)))

    def values_at_guess(self, fit: int, parameters: Floats) -> Floats:
        """A guess may be one that the function was never meant to take."""
        try:
            with np.errstate(all="ignore"):
                return self.values(fit, parameters)
        except Exception:
            return np.full(self.data.points, np.nan)

    def for_core(self, jac: Any, is_guessed: bool) -> tuple[_core.Model, list[Any], Any]:
        """The model, its columns of x, and y."""
        data = self.data
        if self.recording is not None and self.whiten is None:
            return self.recording.model, self.recording.columns, data.y
        if self.recording is not None and self.whiten is not None and self.is_traced:
            white = self.recording.times(np.nan_to_num(self.whiten(np.eye(data.points))))
            return white.model, white.columns, self.whiten(floats(data.y).ravel())
        differences = Differences(self.first[0], floats(self.first[1]), floats(self.first[2]))
        values = self.values_at_guess if is_guessed else self.values
        y = data.y if self.whiten is None else self.whiten(floats(data.y).ravel())
        # The core drops no point for an x that it is not given.
        for column in data.columns_with_nan():
            missing = np.isnan(column).reshape(-1, data.points)
            y = np.where(missing, np.nan, y.reshape(-1, data.points))
        hints = [floats(column) for column in data.columns] if is_guessed else []
        model = called_model(values, jac, differences, data, self.whiten)
        return model, [column for column in hints if not np.isnan(column).any()], y

    def holds_at(self, answers: Any) -> bool:
        """Whether the recording is the function there too. If not, it is called from now on."""
        is_compared = self.is_traced and self.data.fits and not isinstance(self.f, str)
        if self.recording is None or not is_compared:
            return True
        try:
            rows = answers if isinstance(answers, np.ndarray) else self.probes[0]
            rows = rows.reshape(self.data.fits if rows is answers else 1, -1)
            check_answers(self.f, self.recording, self.data, rows[:, : len(self.first[0])])
        except TraceError as error:
            fall_back(error, self.trace)
            self.recording = None
        return self.recording is not None
