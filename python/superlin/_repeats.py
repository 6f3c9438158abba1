"""A lone fit that differs from an earlier one only in y, sigma and the start. It reuses that call's
recording and options, which take far longer to prepare than the fit takes to solve."""

import copy
import operator
from collections.abc import Hashable
from typing import Any

import numpy as np

from . import _core
from ._analysis import Curves
from ._arguments import NOTHING, Floats, floats, warn_if_all_fixed
from ._fit_output import result_of, warn
from ._line_up import line_up
from ._prepared_fit import PreparedFit
from ._results import FitResult, read_statuses
from ._tracing.errors import TraceError
from ._tracing.models import check_answers
from ._tracing.sameness import Unproven, fingerprint

# Any other argument must be as it is by default.
_OPTIONS = ("absolute_sigma", "bounds", "method", "loss", "f_scale", "trace", "options")
_FREE = ("f", "xdata", "ydata", "p0", "sigma", *_OPTIONS)
_MOST_KEPT, _MOST_POINTS = 32, 1 << 14
# A function whose own rss agrees so well is the one that was recorded.
_SAME_RSS = 1e-10


class _Repeated:
    def __init__(self, call: dict[str, Any]) -> None:
        # It must not change with the user's own arrays.
        call = call | {key: copy.deepcopy(call[key]) for key in _FREE[1:]} | {"files": ()}
        self.labels = line_up(call)
        self.fit = fit = PreparedFit(call)
        self.is_traced = fit.model.is_traced and fit.model.data.is_own == [False]
        if self.is_traced:
            self.model, columns, responses = fit.compile()
            self.arrays = fit.arrays([*map(floats, columns)], responses)
            self.curves = fit.curves()

    def solve(self, call: dict[str, Any], y: Floats, sigma: Floats, start: Any) -> FitResult | None:
        fit, f, arrays = self.fit, call["f"], self.arrays | {"y": y, "sigma": sigma}
        arguments = fit.arguments | arrays
        if start is not None and start.shape == arguments["points"].shape:
            arguments["points"] = start
        elif start is not None:
            return None
        found = _core.fit(self.model, arguments)
        if not isinstance(f, str) and not self._holds_at(f, y, sigma, found):
            return None
        warn_if_all_fixed(arguments, "parameter")
        status, statuses = read_statuses(found)
        warn(found, statuses, sigma, fit.problem.data, None, 0)
        own = {"f": f, "report_inputs": (self.model, arrays), "call": call}
        if self.curves.weighted is not None:
            own["weighted"] = (fit.problem.predictors, sigma, len(y))
        call["bounds"], call["files"] = fit.call["bounds"], ()
        return result_of(
            found,
            (),
            [*fit.problem.names],
            [],
            status=status.reshape(()),
            statuses=statuses,
            _labels=self.labels,
            _curves=Curves(**(vars(self.curves) | own)),
        )

    def _holds_at(self, f: Any, y: Floats, sigma: Floats, found: dict[str, Any]) -> bool:
        model, answer = self.fit.model, found["parameters"]
        try:
            with np.errstate(all="ignore"):
                gaps = f(model.data.real_x(0), *answer) - y
                gaps = gaps / sigma if sigma.size else gaps
                if abs(gaps.dot(gaps) / found["rss"][0] - 1) < _SAME_RSS:
                    return True
        except Exception:  # The full check knows what to make of that.
            pass
        try:
            assert model.recording is not None
            check_answers(f, model.recording, model.data, answer[None])
        except TraceError:
            return False
        return True


def _is_in_memory(values: Any) -> bool:
    while type(values) is np.ndarray:
        values = values.base
    return values is None


def _is_curve(values: Any, shape: tuple[int, ...]) -> bool:
    return (
        type(values) is np.ndarray
        and values.shape == shape
        and values.dtype.kind in "fiu"
        and _is_in_memory(values)
    )


def _numbers(start: Any) -> Floats:
    is_plain = type(start) is not np.ndarray and {*map(type, start)} <= {int, float, np.float64}
    return np.array(start, float) if is_plain else floats(start)


class Repeats:
    """`defaults` are curve_fit's, by name."""

    def __init__(self, defaults: dict[str, Any]) -> None:
        plain = {key: value for key, value in defaults.items() if key not in _FREE}
        self.others, self.defaults = operator.itemgetter(*plain), [*plain.values()]
        self.options = operator.itemgetter(*_OPTIONS)
        self.usual_options = self.options(defaults)[:-1]
        self.kept: dict[Hashable, _Repeated] = {}

    def _has_no_options(self, call: dict[str, Any]) -> bool:
        return not call["options"] and all(
            map(operator.is_, self.options(call), self.usual_options)
        )

    def solve(self, call: dict[str, Any]) -> FitResult | None:
        """None where the call is not of that kind."""
        x, y, sigma, start = call["xdata"], call["ydata"], call["sigma"], call["p0"]
        shape: tuple[int, ...] = x.shape if type(x) is np.ndarray else ()
        if not (
            len(shape) == 1
            and 1 < shape[0] <= _MOST_POINTS
            and _is_curve(x, shape)
            and _is_curve(y, shape)
            and (sigma is None or _is_curve(sigma, shape))
            and (start is None or type(start) in (list, tuple, np.ndarray))
            and all(map(operator.is_, self.others(call), self.defaults))
        ):
            return None
        try:
            start = None if start is None else _numbers(start)
            key = (
                fingerprint(call["f"]),
                fingerprint(x),
                sigma is None,
                None if start is None else start.shape,
                None if self._has_no_options(call) else fingerprint(self.options(call)),
            )
        except (Unproven, TypeError, ValueError):
            return None
        if start is not None and start.ndim != 1:
            return None
        if (repeated := self.kept.get(key)) is None:
            repeated = _Repeated(call)
            if not repeated.is_traced:
                result: FitResult = repeated.fit.solve(repeated.labels)
                assert result._curves is not None
                result._curves.call = repeated.fit.call
                return result
            if len(self.kept) >= _MOST_KEPT:
                self.kept.clear()
            self.kept[key] = repeated
        return repeated.solve(call, floats(y), NOTHING if sigma is None else floats(sigma), start)
