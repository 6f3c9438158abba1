"""What is to be fitted: the function, its data and its names, from curve_fit's arguments."""

import re
from typing import Any

import numpy as np

from . import _adapters, _ragged, _scipy
from . import _fit_inputs as inputs
from ._arguments import Floats, floats, reals
from ._data import EVENTS, FitData
from ._devices import is_on_gpu
from ._formulas import FormulaInputs, formula_model
from ._labels import Along
from ._likelihood import Noise


def _reads_x(formula: str) -> bool:
    return "x" in re.findall(r"\w+", formula)


def _read_data(
    f: Any, x: Any, y: Any, sigma: Any, p0: Any, check_finite: bool | None, nan_policy: str | None
) -> tuple[FitData, Any, int]:
    """Also sigma, and the number of points that pad short curves."""
    if isinstance(x, FitData):
        return x, sigma, 0
    if x is EVENTS and not _ragged.lengths_of(y):
        return FitData(floats(y), 0 * floats(y)), sigma, 0
    if x is EVENTS:
        x, y = y, [np.zeros(np.size(sample)) for sample in y]
    if lengths := _ragged.lengths_of(y):
        _scipy.check_values([floats(np.concatenate(y))], check_finite, nan_policy)
        x, y = _ragged.padded("x", x, lengths), _ragged.padded("y", y, lengths)
        sigma = _ragged.padded("sigma", sigma, lengths)
        return FitData(x, y), sigma, y.size - sum(lengths)
    x = inputs.as_predictors(f, x, y, lambda: np.ones(len(inputs.parameter_names(f, p0))))
    data = FitData(x, y)
    _scipy.check_values([data.y, *data.columns], check_finite, nan_policy)
    if nan_policy == "omit":
        data, sigma = inputs.without_nan(data, sigma)
    return data, sigma, 0


class FitProblem:
    """`function` takes the first `own` of `names`. The rest are the likelihood's."""

    def __init__(
        self,
        f: Any,
        arrays: tuple[Any, Any, Any],
        p0: Any,
        checks: tuple[bool | None, str | None],
        constants: dict[str, Any],
        noise: Noise,
        formula: FormulaInputs,
    ) -> None:
        x, y, sigma = arrays
        self.function, self.noise, self.formula = f, noise, formula
        along = []
        if isinstance(x, Along) and (not isinstance(f, str) or _reads_x(f)):
            along, x = [*x], tuple(x.values()) if len(x) > 1 else next(iter(x.values()))
        self.responses: tuple[str, ...] = ()
        self.further_y: list[Any] = []
        if (responses := _adapters.responses_of(y)) is not None:
            x, y, sigma = self._join_responses(responses, x, sigma)
        self.data, self.sigma, self.padding = _read_data(f, x, y, sigma, p0, *checks)
        if self.padding and callable(f):
            self.function = _ragged.on_own_points(self.function)
        self.axis = self._only_predictor(f)
        places, unreadable = self._names_of_columns(f, along)
        # Before the constants join them.
        self.predictor_names, self.predictors = self.data.names, self.data.columns
        self.constants = _adapters.constant_columns(constants, self.data)
        if constants:
            self.function, self.data = _adapters.with_constants(
                self.function, _adapters.order_of(f, constants), self.data, self.constants
            )
        places |= {name: len(self.predictors) + k for k, name in enumerate(constants)}
        self.recording = None
        if isinstance(self.function, str):
            self.recording = formula_model(self.function, self.data, formula)
        own = self.recording.model.names if self.recording else self._own_names(f, p0)
        new = noise.further_names(own, [])
        # The columns that the likelihood or a prior reads, each with its place among the data's.
        self.noise_columns = {name: places[name] for name in new if name in places}
        self.own, self.names = len(own), own + [name for name in new if name not in places]
        for name in unreadable.keys() & self.names[self.own :]:
            if not (isinstance(p0, dict) and name in p0):
                raise ValueError(
                    f"the likelihood or a prior names {name!r}, which {unreadable[name]}. For a "
                    "new parameter, choose another name"
                )
        if self.recording and self.noise_columns:
            self.recording = formula_model(self.function, self.data, formula, [*self.noise_columns])

    def _only_predictor(self, f: Any) -> Floats | None:
        """Its values in one response, where there is one predictor and all fits have it alike."""
        data = self.data
        if data.is_own != [False] or is_on_gpu(data.columns[0]) or data.columns[0].ndim != 1:
            return None
        copies = 1 if isinstance(f, str) else max(len(self.responses), 1)
        return floats(data.columns[0][: data.points // copies])

    def _names_of_columns(self, f: Any, along: list[str]) -> tuple[dict[str, int], dict[str, str]]:
        """The place of each predictor that a likelihood may read. Other names of the data are no
        new parameters either, and each has its reason."""
        data = self.data
        if not self.noise:
            return {}, {}
        names = data.names or ([] if isinstance(f, str) else along)
        places = {str(name): k for k, name in enumerate(names) if k < len(data.columns)}
        unreadable = dict.fromkeys(self.responses, "is a response: write y for each one's own")
        if data.names is not None:
            unreadable |= dict.fromkeys(map(str, data.others), "is a column of x with no numbers")
        elif len(data.columns) == 1 and not data.several:
            places["x"] = 0
            aliases = [*along, *(inputs.arguments_of(f)[:1] if callable(f) else [])]
            unreadable |= dict.fromkeys(aliases, "is the predictor: write x for it")
        return places, unreadable

    def _join_responses(
        self, responses: dict[str, Any], x: Any, sigma: Any
    ) -> tuple[Any, Any, Any]:
        keys = self.responses = tuple(responses)
        if not isinstance(self.function, str):
            self.function = _adapters.joined(self.function, keys)
            y = _adapters.end_to_end(responses, keys)
            return _adapters.repeated(x, len(keys)), y, _adapters.end_to_end(sigma, keys)
        if isinstance(sigma, dict):
            raise ValueError(
                "in a formula, give each response its sigma as in A ~ normal(..., sd_A)"
            )
        if keys == _adapters.PARTS:
            self.function = self.function if "=" in self.function else f"y = {self.function}"
            self.function += '\n"{}" = real(y)\n"{}" = imag(y)'.format(*keys)
        self.formula.responses = keys
        y, *self.further_y = np.broadcast_arrays(*map(reals, responses.values()))
        return x, y, sigma

    def _own_names(self, f: Any, p0: Any) -> list[str]:
        if not self.noise and not self.constants:
            return inputs.parameter_names(f, p0)
        names = [name for name in inputs.signature(f) if name not in self.constants]
        if names:
            return names
        further = len(self.noise.further_names([], list(self.constants)))
        return inputs.parameter_names(lambda x: x, p0)[: -further or None]
