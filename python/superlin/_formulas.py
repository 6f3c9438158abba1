"""A formula as the core's model, with its measured curves."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from . import _core
from ._arguments import floats
from ._data import FitData
from ._tracing.models import Recording


@dataclass
class FormulaInputs:
    """`curves` and `splines` map a name to (places, values), or to values on a grid."""

    responses: tuple[str, ...] = ("y",)
    axis: str = ""
    curves: dict[str, Any] = field(default_factory=dict)
    splines: dict[str, Any] = field(default_factory=dict)
    random: tuple[str, ...] = ()
    correlated: tuple[str, ...] = ()


def _measured(given: Any, is_cubic: bool) -> _core.MeasuredCurve:
    if isinstance(given, tuple):
        return _core.MeasuredCurve.through(floats(given[0]), floats(given[1]), is_cubic)
    return _core.MeasuredCurve.on_grid(list(np.shape(given)), floats(given), is_cubic)


def measured_curves(inputs: FormulaInputs) -> dict[str, _core.MeasuredCurve]:
    curves = {name: _measured(given, False) for name, given in inputs.curves.items()}
    return curves | {name: _measured(given, True) for name, given in inputs.splines.items()}


@functools.lru_cache(64)
def _plain(text: str, predictors: tuple[str, ...]) -> _core.Model:
    """Kept, so that its programs and kernels are."""
    return _core.Model(text, list(predictors))


@functools.lru_cache(64)
def _written(
    text: str, predictors: tuple[str, ...], responses: tuple[str, ...], axis: str
) -> _core.Model:
    return _core.Model.written(text, list(predictors), list(responses), axis, {})


def formula_model(
    f: str, data: FitData, inputs: FormulaInputs | None = None, also: Sequence[str] = ()
) -> Recording:
    """`also` names columns that the formula need not read, as its likelihood does."""
    if data.names is None and (data.several or not data.columns) and data.whole is not None:
        raise ValueError(
            "x must have a value for each point of y; "
            "name a formula's several predictors, as in {'u': u, 'v': v}"
        )
    names = ("x",)[: len(data.columns)] if data.names is None else tuple(map(str, data.names))
    inputs = inputs or FormulaInputs()
    curves = measured_curves(inputs)
    if inputs.random or inputs.correlated:
        effects = list(inputs.random), list(inputs.correlated)
        model = _core.Model.of_population(
            f, list(names), list(inputs.responses), inputs.axis, curves, *effects
        )
        return Recording(model, data.columns)
    if curves:
        model = _core.Model.written(f, list(names), list(inputs.responses), inputs.axis, curves)
        return Recording(model, data.columns)
    try:
        used = _plain(f, ()).names if inputs == FormulaInputs() and "~" not in f else None
    except ValueError:  # It needs its columns to be read, or its error will come again.
        used = None
    # A level, as against a curve in `choose`, is the one model that may read no predictor.
    if used is None or (len(used) == 1 and used[0] not in names):
        return Recording(_written(f, names, inputs.responses, inputs.axis), data.columns)
    kept = [k for k, name in enumerate(names) if name in used or name in also] or range(len(names))
    names = tuple(names[k] for k in kept)
    model = _written(f, names, inputs.responses, "") if also else _plain(f, names)
    return Recording(model, [data.columns[k] for k in kept])
