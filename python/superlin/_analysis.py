"""What a fit gives beyond its parameters: derived quantities, and the curve with its bands."""

import inspect
import math
import pickle
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from . import _adapters, _core
from ._arguments import NOTHING, Floats, floats
from ._called import Differences
from ._data import FitData
from ._formulas import FormulaInputs, formula_model
from ._likelihood import Noise, described
from ._nearest import at_nearest
from ._tracing.models import Recording, record_model
from ._tracing.objectives import record_objective
from ._tracing.verify import near

_OF_EACH_FIT = ("covariance", "covariance_root", "robust_variance", "rss", "dof")


def derived_quantity(given: Any, names: list[str], probes: list[Floats]) -> _core.Objective:
    """A formula, a function of some parameters by their names, or one of them all in order."""
    if isinstance(given, str):
        return _core.Objective(given, [])
    if not callable(given):
        raise TypeError("derive maps each name to a formula, or to a function of the parameters")
    own = inspect.signature(given).parameters
    named = [name for name in own if name in names]
    others = [argument for name, argument in own.items() if name not in names]
    is_by_name = bool(named) and all(other.default is not other.empty for other in others)

    def call(f: Any, p: Any, _: Any) -> Any:
        if not is_by_name:
            return f(*(p[k] for k in range(len(names))))
        values = {name: p[names.index(name)] for name in named}
        first = [values.pop(name) for name in named if own[name].kind == own[name].POSITIONAL_ONLY]
        return f(*first, **values)

    found = record_objective(given, call, NOTHING, probes)
    if not isinstance(found, _core.Objective):
        raise found
    return found


class Band(NamedTuple):
    """The confidence band is for the true curve, and the prediction band for a new measurement."""

    fit: Floats
    confidence_low: Floats
    confidence_high: Floats
    prediction_low: Floats
    prediction_high: Floats


class Form(NamedTuple):
    """What a model has beyond one function of x. `names` are that function's own parameters."""

    names: list[str] | None = None
    noise: Noise = Noise()
    formula: FormulaInputs | None = None
    responses: tuple[str, ...] = ()
    has_constants: bool = False
    # The columns that the likelihood reads, each with its place among the predictors.
    noise_columns: tuple[tuple[str, int], ...] = ()


@dataclass
class Curves:
    """What `FitResult.band` needs to know of the fit. `weighted` has its x and sigma."""

    f: str | Callable[..., Any] | None
    predictors: list[Any] | None
    options: dict[str, Any]
    weighted: tuple[list[Any], Any, int] | None
    form: Form = Form()
    shared: tuple[str, ...] = ()
    # For a report's curves: the core's model, and its arrays. They are not stored.
    report_inputs: tuple[Any, dict[str, Any]] | None = None

    def __reduce__(self) -> Any:
        """A result can be stored even where its function cannot."""
        try:
            f = pickle.loads(pickle.dumps(self.f))
        except Exception:
            f = None
        return Curves, (
            f,
            self.predictors,
            self.options,
            None if f is None else self.weighted,
            self.form,
            self.shared,
        )

    def __deepcopy__(self, _: Any) -> "Curves":
        return self

    def _places(self, x: Any) -> tuple[FitData, tuple[int, ...]]:
        if self.predictors is not None and not hasattr(x, "keys"):
            columns = x if len(self.predictors) > 1 else [x]
            x = dict(zip(self.predictors, columns, strict=True))
        is_named = hasattr(x, "keys") and not hasattr(x, "dtype")
        if not is_named and not isinstance(x, tuple) and np.ndim(x) < 2:
            return FitData(floats(x).ravel(), np.zeros(np.size(x))), np.shape(x)
        columns = np.broadcast_arrays(*map(floats, [x[key] for key in x] if is_named else x))
        rows = [column.ravel() for column in columns]
        x = dict(zip(x, rows, strict=True)) if is_named else tuple(rows)
        return FitData(x, np.zeros(rows[0].size)), columns[0].shape

    def _sigma(self, places: FitData, fits: int) -> Floats:
        """A new measurement's is taken to be that of the nearest point."""
        if self.weighted is None:
            return NOTHING
        columns, sigma, points = self.weighted
        sigma = floats(sigma).reshape(-1, points)
        if len(columns) != len(places.columns) or not columns:
            return floats(np.nan)
        each = [floats(column).reshape(-1, points) for column in columns]
        wanted = [np.ravel(at) for at in places.columns]
        return floats(np.broadcast_to(at_nearest(each, sigma, wanted), (fits, places.points)))

    def band(self, x: Any, given: dict[str, Any], batch: tuple[int, ...]) -> Band:
        if self.f is None:
            raise ValueError("this result was stored without its function, so it has no band")
        f, form = self.f, self.form
        if form.has_constants:
            raise ValueError("a fit with constants has no band: make them predictors, or fix them")
        places, shape = self._places(x)
        count = len(form.responses)
        if count and not isinstance(f, str):
            x = (
                places.whole
                if places.names is None
                else dict(zip(places.names, places.columns, strict=True))
            )
            f = _adapters.joined(f, form.responses)
            places = FitData(_adapters.repeated(x, count), np.zeros(count * places.points))
        rows, arguments = given["parameters"], self.options | given
        fits, n = rows.shape
        own = len(form.names) if form.names else n
        if given["sigma"] is None:
            sigma = self._sigma(places, fits)
        else:
            sigma = floats(np.broadcast_to(floats(given["sigma"]), batch + shape))
            sigma = floats(np.tile(sigma.reshape(fits, -1), places.points // math.prod(shape)))
        shape = (count, *shape) if count else shape
        read = {}
        for name, k in form.noise_columns:
            if places.names is not None and name not in places.names:
                raise ValueError(f"the likelihood reads {name}, so the band's x must have it too")
            read[name] = places.columns[k if places.names is None else places.names.index(name)]
        if isinstance(f, str):
            found: Any = formula_model(f, places, form.formula, [*read])
        else:
            start = rows[:1, :own].ravel().tolist() or [1] * own
            found = record_model(f, own, places, list(near(start, [-np.inf] * own, [np.inf] * own)))
        if form.noise:
            if not isinstance(found, Recording):
                raise ValueError("under a likelihood, a band needs a function that can be recorded")
            found = found.with_columns(read) if read and not isinstance(f, str) else found
            found = Recording(
                described(found.model, tuple(form.names or ()), form.noise), found.columns
            )
        if isinstance(found, Recording) and found.columns:
            columns = [floats(column) for column in found.columns]
            bands = _core.bands(found.model, arguments | {"x": columns, "sigma": sigma})
        else:
            sigma = np.broadcast_to(sigma if sigma.size else 1.0, (*batch, *shape))
            bands = self._linearised(f, found, places, arguments, sigma.reshape(fits, -1))
        return Band(*(np.reshape(values, batch + shape) for values in bands))

    def _linearised(
        self, f: Any, found: Any, places: FitData, arguments: dict[str, Any], sigma: Floats
    ) -> list[Floats]:
        """The bands of a function that cannot be recorded are those of its tangent."""
        rows = arguments["parameters"]
        fits, n = rows.shape

        def values(p: Floats) -> Floats:
            own = f(places.real_x(0), *p) if callable(f) else found.model.predict([], p)
            return places.as_points(own)

        def line(x: list[Any], p: list[Any]) -> Any:
            return x[n] + sum(x[k] * p[k] for k in range(n))

        tangent, bands = _core.Model(n, n + 1, line), np.full((5, fits, places.points), np.nan)
        for fit in np.flatnonzero(np.isfinite(rows).all(axis=1)):
            here, everywhere = values(rows[fit]), np.full(n, np.inf)
            slopes = Differences(rows[fit], -everywhere, everywhere).slopes(values, rows[fit], here)
            own = {key: arguments[key][fit : fit + 1] for key in _OF_EACH_FIT}
            own |= {"parameters": np.zeros(n), "x": [*slopes, here], "sigma": floats(sigma[fit])}
            bands[:, fit] = _core.bands(tangent, arguments | own)
        return list(bands)
