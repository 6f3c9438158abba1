"""From a function of x and parameters to the core's model, and the columns that it reads."""

import contextlib
import functools
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _core
from .._arguments import Floats, floats
from .._data import FitData
from . import attempts, equations, scipy_calls
from .algebra import apply
from .curves import Curve
from .errors import TraceError
from .loops import rolled_up
from .nodes import Node
from .rebind import Rebinder
from .steps import AXIS, Frozen, Step, model_of
from .verify import verify
from .writer import Writer

_MOST_COMPARED = 1024
# A recording with an ODE must agree this well with the user's function, or else with one whose
# integrator is exact, and takes at least so many steps: SciPy's can step over a pulse.
_ODE_SHARE, _EXACT_STEPS = 1e-5, (1, 2000)
# From here on, one call of the function costs as much as the fit.
_LONG = 1 << 16
# The extreme answers are looked for among so many fits, and in so many parameters.
_MOST_SEARCHED, _MOST_EXTREMES = 4096, 8


@dataclass
class Recording:
    model: _core.Model
    # Each has one fit's values, or all fits'.
    columns: list[Any]
    # Of a function: its steps, and each column's name.
    steps: tuple[Step, ...] = ()
    names: tuple[str, ...] = ()

    def with_columns(self, named: dict[str, Any]) -> "Recording":
        """With further columns, which a likelihood may read by these names."""
        names = (*self.names, *named)
        model = model_of(len(self.model.names), names, self.steps)
        return Recording(model, [*self.columns, *named.values()], self.steps, names)

    def times(self, matrix: Floats) -> "Recording":
        """Of that square matrix times the model. Its zeros cost nothing."""
        rows, columns = np.nonzero(matrix)
        offsets = np.searchsorted(rows, np.arange(len(matrix) + 1))
        arrays = offsets.astype(np.uint64), columns.astype(np.uint64), matrix[rows, columns]
        steps = (*self.steps, ("linear_map", (len(self.steps) - 1, *map(Frozen, arrays))))
        axis = {} if AXIS in self.names else {AXIS: np.arange(len(matrix), dtype=float)}
        return Recording(self.model, self.columns, steps, self.names).with_columns(axis)


def _expression(f: Any, run: attempts.Run, x: Callable[[], Any], count: int, data: FitData) -> Node:
    """With its arrays in the shape of the data's points."""

    def once() -> list[Any]:
        parameters = [Curve(Node("parameter", (), k)) for k in range(count)]
        try:
            return [recorded(Curve.of(f(x(), *parameters)))]
        finally:
            for parameter in parameters:
                parameter.expire()

    def recorded(value: Curve) -> Node:
        if value.extent not in (data.point_shape, ()):
            if value.size not in (1, data.points):
                raise TraceError(f"the function returned {value.size} values, not {data.points}")
            value = Curve.of(value.reshape(data.point_shape if value.size > 1 else ()))
        symbol = value.recorded()
        if type(symbol) is not Node or value.is_selection:
            raise TraceError("the function must return a real number for each point")
        return symbol

    root: Node = run(once)[0]
    return rolled_up(root, data.points) if len(data.point_shape) == 1 else root


def _symbolic_x(data: FitData) -> Any:
    def own_column(k: int) -> Curve:
        shape = data.shape_of(k)
        return Curve(Node("own", (), (k, np.arange(np.prod(shape)).reshape(shape))), shape)

    return data.argument(
        [
            own_column(k) if own else Curve.of(column.copy())
            for k, (column, own) in enumerate(zip(data.columns, data.is_own, strict=True))
        ],
        Curve.of,
    )


def _check(f: Any, recording: Recording, data: FitData, fit: int, points: list[Floats]) -> None:
    compared = slice(
        None, None, 1 if AXIS in recording.names else -(-data.points // _MOST_COMPARED)
    )
    columns = [floats(data.of_fit(column, fit)[compared]) for column in recording.columns]
    size = len(range(data.points)[compared])

    def recorded(p: Floats) -> Floats:
        values = recording.model.predict(columns, p)
        return values if columns else values.repeat(size)

    def own(function: Any, p: Floats) -> Any:
        return data.as_points(function(data.real_x(fit), *p))[compared]

    if all(op != "ode" for op, _ in recording.steps):
        return verify(functools.partial(own, f), recorded, points)

    def exact(steps: int, p: Floats) -> Any:
        with warnings.catch_warnings(), contextlib.suppress(Exception):
            warnings.simplefilter("ignore")
            return own(_with_exact_integrators(f, steps), p)
        return own(f, p)

    for point in points:
        for steps in (None, *_EXACT_STEPS):
            reference = functools.partial(exact, steps) if steps else functools.partial(own, f)
            try:
                verify(reference, recorded, [point], _ODE_SHARE)
                break
            except TraceError:
                if steps == _EXACT_STEPS[-1]:
                    raise


def _with_exact_integrators(f: Any, steps: int) -> Any:
    class NoSymbol:
        of = staticmethod(np.asarray)

    return Rebinder(NoSymbol, apply, functools.partial(equations.tightened, steps=steps))(f)


def _telling_fits(data: FitData) -> set[int]:
    """The first and, where x differs, the last and the one that lacks most of it."""
    if not any(data.is_own):
        return {0}
    gaps = [column for column in data.columns_with_nan() if column.shape == data.y.shape]
    missing = (np.isnan(column).reshape(data.fits, -1).sum(axis=1) for column in gaps)
    return {0, data.fits - 1, *(int(counts.argmax()) for counts in missing)}


def check_answers(f: Any, recording: Recording, data: FitData, answers: Floats) -> None:
    """A branch that tracing missed may be taken only there. Of many, the extremes are checked."""
    rows = [0]
    if len(answers) > 1:
        stride = -(-len(answers) // _MOST_SEARCHED)
        some = answers[::stride, :_MOST_EXTREMES]
        known = np.isfinite(some)
        ends = np.where(known, some, np.inf).argmin(0), np.where(known, some, -np.inf).argmax(0)
        rows = (stride * np.unique(ends)).tolist()
    with np.errstate(all="ignore"):
        for fit in rows:
            if np.isfinite(answers[fit : fit + 1]).all() and data.fits:
                _check(f, recording, data, fit, [floats(answers[fit])])


def _rebinder() -> Rebinder:
    return Rebinder(
        Curve, lambda name, a: Curve(apply(name, [a.recorded()]), a.extent), scipy_calls.in_place_of
    )


def record_model(
    f: Any, count: int, data: FitData, points: list[Floats], checks_answers: bool = False
) -> Recording | TraceError:
    """It is compared with `f` at the parameters `points`: at fewer, if the caller will compare it
    at the answers too, or if a call is dear."""
    points = points[int(checks_answers) + int(data.points >= _LONG and not any(data.is_own)) :]

    def attempt(xs: list[Callable[[], Any]], function: Any, run: attempts.Run) -> Recording:
        writer = Writer(data)
        roots = [_expression(function, run, x, count, data) for x in xs]
        steps = writer.finish(writer.write(roots, data.point_shape))
        columns = writer.columns + ([] if "axis" in writer.known else data.columns_with_nan())
        names = tuple(AXIS if k == writer.known.get("axis") else "" for k in range(len(columns)))
        recording = Recording(model_of(count, names, steps), columns, steps, names)
        for fit in _telling_fits(data):
            _check(f, recording, data, fit, points)
        return recording

    found = attempts.record(f, _rebinder, functools.partial(attempt, [lambda: _symbolic_x(data)]))
    if isinstance(found, Recording) or not any(data.is_own):
        return found
    # It needs the values of x, so it is run for each fit.
    each: list[Callable[[], Any]] = [
        functools.partial(data.real_x, fit, Curve.of) for fit in range(data.fits)
    ]
    return attempts.record(f, _rebinder, functools.partial(attempt, each))
