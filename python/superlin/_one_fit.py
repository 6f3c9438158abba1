"""What a figure shows of one fit: its points, and its curve with the bands and the parts."""

import contextlib
import functools
import re
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from . import _core
from ._analysis import Band
from ._arguments import NOTHING, Floats, floats
from ._data import EVENTS
from ._outliers import flags_of
from ._results import FitResult
from ._source import Index, part_at, quietly
from ._tracing.models import Recording

_CURVE_POINTS, _MOST_LEVELS = 300, 8
# A finer curve must meet the fitted values this closely, as a share of their height.
_SAME_CURVE = 0.01


class Curve(NamedTuple):
    """In rising order of x. The band's arrays have a row for each response."""

    x: Floats
    band: Band


class Parts(NamedTuple):
    x: Floats
    components: dict[str, Floats]
    baseline: Floats
    states: dict[str, Floats]
    doses: Floats


def _distinct(column: Floats) -> Floats:
    return np.unique(column[np.isfinite(column)])


class OneFit:
    """`observed` and `fitted` have a row for each response. `axes` are the predictors that it is
    drawn against: none, one, or two, of which the second may have only a few `levels`."""

    def __init__(self, result: FitResult, index: Index) -> None:
        with quietly():
            self._prepared, self.result = part_at(result, index)
        problem, curves = self._prepared.problem, self.result._curves
        assert curves is not None
        self._curves, self._parameters = curves, floats(self.result.popt).ravel()
        self.is_sample = self._prepared.call["xdata"] is EVENTS
        self.responses = [*map(str, problem.responses)] or ["y"]
        # A function's responses lie end to end, each with its copy of x.
        copies = 1 if problem.further_y else len(self.responses)
        self.size = problem.data.points // copies
        self.columns = [floats(column).ravel()[: self.size] for column in problem.predictors]
        self.names = self._prepared.predictor_names()[: len(self.columns)]
        sigma = self._prepared.arguments["sigma"]
        self.sigma = floats(sigma).reshape(copies, -1) if sigma.size else None
        self.are_counts = "poisson" in (
            self._prepared.call["loss"],
            str(problem.noise.likelihood)[:7],
        )
        self.levels = NOTHING
        self.axes = self._find_axes()

    def _find_axes(self) -> list[int]:
        model = self._prepared.model
        is_time = [name.lower() in ("t", "time") for name in self.names]
        if axis := self._prepared.call["axis"]:
            is_time = [name == axis for name in self.names]
        read = [
            k
            for k, name in enumerate(self.names)
            if is_time[k]
            or model.data.names is None
            or (
                re.search(rf"\b{re.escape(name)}\b", model.f)
                if isinstance(model.f, str)
                else k in model.data.read
            )
        ]
        counts = {k: _distinct(self.columns[k]).size for k in read or range(len(self.names))}
        varying = sorted((k for k in counts if counts[k] > 1), key=lambda k: -counts[k])
        has_gaps = any(np.isnan(self.columns[k]).any() and not is_time[k] for k in varying)
        if len(varying) == 2 and not has_gaps:
            many, few = (counts[k] for k in varying)
            if few <= _MOST_LEVELS and many > few and not (any(is_time) and many == self.size):
                self.levels = _distinct(self.columns[varying[1]])
            if self.levels.size or many * few <= 2 * self.size:
                return varying
        return [k for k in varying if is_time[k] or len(varying) == 1][:1]

    @functools.cached_property
    def observed(self) -> Floats:
        problem, inputs = self._prepared.problem, self._curves.report_inputs
        if inputs and isinstance(self._prepared.model.f, str):
            found = _core.left_sides(*inputs, self._parameters)
        else:
            found = np.concatenate(
                [floats(y).ravel() for y in (problem.data.y, *problem.further_y)]
            )
        return found.reshape(-1, self.size)

    @functools.cached_property
    def fitted(self) -> Floats:
        model = self._prepared.model
        if not np.isfinite(self._parameters).all():
            return np.full_like(self.observed, np.nan)
        if isinstance(model.f, str) and self._curves.report_inputs:
            compiled, arrays = self._curves.report_inputs
            found = compiled.predict([floats(x).ravel() for x in arrays["x"]], self._parameters)
        else:
            with quietly():
                found = model.values(0, self._parameters)
        return np.broadcast_to(found.reshape(len(self.responses), -1), self.observed.shape)

    @functools.cached_property
    def outliers(self) -> NDArray[np.bool_]:
        with contextlib.suppress(ValueError), quietly():
            return np.asarray(flags_of(self._prepared, self.result)[0])
        return np.zeros(self.observed.shape, bool)

    @property
    def x(self) -> Floats:
        return self.columns[self.axes[0]]

    @functools.cached_property
    def least_on_logarithmic_axis(self) -> float | None:
        """Where x spans decades and crowds toward 0, its least value above that."""
        known = self.x[np.isfinite(self.x) & (self.x != 0)]
        if known.size < 4 or not 0 < 100 * known.min() <= known.max():
            return None
        return float(known.min()) if np.mean(known < known.max() / 8) >= 0.5 else None

    def density(self, x: Floats) -> Floats:
        """Of a sample's events."""
        with quietly():
            return floats(np.exp(self._prepared.call["f"](x, *self._parameters)))

    def _argument(self, columns: list[Floats]) -> Any:
        names = self._prepared.problem.predictor_names
        if names is not None:
            return dict(zip(names, columns, strict=True))
        return columns[0] if len(columns) == 1 else tuple(columns)

    def _band(self, x: Any) -> Band | None:
        """A user's function may take no other x than its own, and may then raise anything."""
        with contextlib.suppress(Exception), quietly():
            return Band(*(own.reshape(len(self.responses), -1) for own in self.result.band(x)))
        return None

    def _finer_places(self, x: Floats, level: float | None) -> list[Any]:
        """Ways to ask for the curve at `x`: among the fit's own doses, or with all else held."""
        held = [np.full(x.size, np.fmin.reduce(column)) for column in self.columns]
        held[self.axes[0]] = x
        if level is not None:
            held[self.axes[1]] = np.full(x.size, level)
        is_formula = isinstance(self._prepared.model.f, str)
        by_time = [{self.names[self.axes[0]]: x}] * (is_formula and len(held) > 1 and level is None)
        return [*by_time, self._argument(held)]

    def curve(self, level: float | None = None) -> Curve:
        """It is finer than the data where that is the curve which was fitted."""
        is_wanted = np.isfinite(self.x)
        if level is not None:
            is_wanted &= self.columns[self.axes[1]] == level
        rows = np.flatnonzero(is_wanted)[np.argsort(self.x[is_wanted], kind="stable")]
        own, fitted, least = self.x[rows], self.fitted[:, rows], self.least_on_logarithmic_axis
        known = _distinct(self.x)
        spread = np.geomspace if least else np.linspace
        x = np.union1d(known, spread(least or known[0], known[-1], _CURVE_POINTS))
        for places in self._finer_places(x, level) if known.size < _CURVE_POINTS else ():
            if (band := self._band(places)) is not None:
                gaps = np.abs(band.fit[:, np.searchsorted(x, own)] - fitted)
                height = np.fmax.reduce(np.abs(fitted), axis=1, keepdims=True)
                # A row may lie before a dose of its own time, and the curve after it.
                if np.mean(gaps > _SAME_CURVE * height) < 0.25 and np.isfinite(band.fit).any():
                    return Curve(x, band)
        band = self._band(self._argument(self.columns))
        unknown = [np.full_like(self.fitted, np.nan)] * 4
        return Curve(
            own, Band(fitted, *(side[:, rows] for side in (band[1:] if band else unknown)))
        )

    def parts(self, curve: Curve) -> Parts:
        """At the curve's places if it can be, and otherwise at the fit's rows."""
        if self._curves.report_inputs is None or not np.isfinite(self._parameters).all():
            return Parts(NOTHING, {}, NOTHING, {}, NOTHING)
        compiled, arrays = self._curves.report_inputs
        columns = [floats(column).ravel() for column in arrays["x"]]
        if isinstance(self._prepared.model.f, str):
            with contextlib.suppress(ValueError):
                times = floats(curve.x)
                return Parts(times, *_core.curve_parts(compiled, columns, self._parameters, times))
        components, baseline, states, doses = _core.curve_parts(
            compiled, columns, self._parameters, NOTHING
        )
        if (components or states) and (finer := self._finer_parts(curve)):
            return finer._replace(doses=doses)
        order = np.argsort(self.x, kind="stable")
        components, states = ({k: v[order] for k, v in own.items()} for own in (components, states))
        return Parts(
            self.x[order], components, baseline[order] if baseline.size else baseline, states, doses
        )

    def _finer_parts(self, curve: Curve) -> Parts | None:
        if len(self.columns) > 1 or self._curves.form.has_constants:
            return None
        own = self._parameters[: self._prepared.problem.own]
        with quietly():
            places = self._curves._places(self._argument([curve.x]))[0]
            found = self._curves._recorded(self._curves.f, places, own)
        if not isinstance(found, Recording):
            return None
        columns = [floats(column) for column in found.columns]
        values = found.model.predict(columns, own)
        if values.size != curve.band.fit.size or not np.allclose(
            values, curve.band.fit.ravel(), 1e-3
        ):
            return None
        model = found.model.with_names(self.result.names[: own.size])
        return Parts(curve.x, *_core.curve_parts(model, columns, own, NOTHING))
