"""What a fit gives beyond its parameters: derived quantities, and the curve with its bands."""

import functools
import inspect
import pickle
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from . import _adapters, _core
from ._arguments import NOTHING, Floats, floats
from ._band_places import interpolated, places_for_band
from ._called import Differences
from ._data import FitData
from ._formulas import FormulaInputs, formula_model
from ._likelihood import Noise, described
from ._nearest import at_nearest
from ._tracing.models import Recording, record_model
from ._tracing.objectives import record_objective
from ._tracing.verify import near

_OF_EACH_FIT = ("covariance", "covariance_root", "robust_variance", "rss", "dof", "draws")
# Of a curve's height: what the core's integrator may miss by, and what SciPy's may by default.
_RECORDED_ERROR, _CALLED_ERROR = 1e-4, 5e-3
_WITHOUT_RESPONSES = {"response_points": NOTHING, "response_rss": NOTHING}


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
    # The fit's one predictor, where all fits have the same.
    axis: Floats | None = None
    # Each has one number, or one for each fit.
    constants: dict[str, Any] = field(default_factory=dict)
    # Those that the data were read from, which a report must not replace. They are not stored.
    files: tuple[str, ...] = ()
    # By name, a number for each fit.
    covariates: dict[str, list[float]] = field(default_factory=dict)
    # The arguments of curve_fit, by which a plot or a choice finds the data. They are not stored.
    call: dict[str, Any] | None = None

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
            None,
            self.axis,
            self.constants,
            (),
            self.covariates,
        )

    def __deepcopy__(self, _: Any) -> "Curves":
        return self

    def _places(self, x: Any) -> tuple[FitData, tuple[int, ...]]:
        if self.predictors is not None and not hasattr(x, "keys"):
            columns = x if len(self.predictors) > 1 else [x]
            if len(columns) != len(self.predictors):
                names = ", ".join(map(str, self.predictors))
                raise ValueError(f"give the band's x by name, as the fit has {names}")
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

    def _for_each_response(self, places: FitData) -> tuple[Any, FitData]:
        """A function's responses come end to end, at places that are repeated for each."""
        f, responses = self.f, self.form.responses
        if not responses or isinstance(f, str):
            return f, places
        x = dict(zip(places.names, places.columns, strict=True)) if places.names else places.whole
        count = len(responses)
        repeated = FitData(_adapters.repeated(x, count), np.zeros(count * places.points))
        return _adapters.joined(f, responses), repeated

    def _along(self, places: FitData, x: Floats) -> FitData:
        """With other values of its one predictor."""
        return FitData({places.names[0]: x} if places.names else x, np.zeros(x.size))

    def _recorded(self, f: Any, places: FitData, parameters: Floats, read: Any = ()) -> Any:
        """A Recording, or the error that prevents one."""
        if isinstance(f, str):
            return formula_model(f, places, self.form.formula, read)
        start, n = parameters.tolist(), parameters.size
        return record_model(f, n, places, list(near(start, [-np.inf] * n, [np.inf] * n)))

    def _places_to_evaluate(self, places: FitData, wanted: Floats, parameters: Floats) -> Floats:
        """A function is compared by its recording, whose integrator is the more exact."""

        def curve(is_recorded: bool, at: Floats) -> Floats:
            f, own = self._for_each_response(self._along(places, at))
            found = self._recorded(f, own, parameters) if is_recorded else None
            if isinstance(found, Recording) and found.columns:
                values = found.model.predict([*map(floats, found.columns)], parameters)
            else:
                values = own.as_points(f(own.real_x(0), *parameters))
            return floats(values).reshape(-1, at.size)

        assert self.axis is not None
        fitted = self._for_each_response(self._along(places, self.axis))
        is_recorded = isinstance(self._recorded(*fitted, parameters), Recording)
        share = _RECORDED_ERROR if is_recorded else _CALLED_ERROR
        return places_for_band(functools.partial(curve, is_recorded), self.axis, wanted, share)

    def _with_constants_fixed(
        self, places: FitData, given: dict[str, Any], batch: tuple[int, ...]
    ) -> tuple["Curves", dict[str, Any]]:
        """The same fits, in which each constant is a parameter with no variance."""
        f, form, constants = self.f, self.form, [*self.constants]
        if not constants or form.names is None:
            raise ValueError("this result was stored without its constants, so it has no band")
        read = tuple((name, k) for name, k in form.noise_columns if name not in constants)
        columns = [name for name, _ in read]
        had = form.names + form.noise.further_names(form.names, columns + constants) + constants
        if isinstance(f, str):
            own = formula_model(f, places, form.formula).model.names
        else:
            f, own = _adapters.constants_last(f, constants), form.names + constants
        order = [had.index(name) for name in own + form.noise.further_names(own, columns)]
        fits, n = given["parameters"].shape
        values = [np.broadcast_to(floats(c), batch).ravel() for c in self.constants.values()]

        def widened(rows: Floats) -> Floats:
            rows = rows.reshape(fits, -1, n)
            further = np.broadcast_to(np.transpose(values)[:, None], (*rows.shape[:2], len(values)))
            further = np.where(np.isnan(rows[..., :1]), np.nan, further)
            return floats(np.concatenate([rows, further], -1)[..., order].reshape(fits, -1))

        def bordered(matrices: Floats) -> Floats:
            square = np.pad(matrices.reshape(fits, n, n), [(0, 0), *[(0, len(values))] * 2])
            square[np.isnan(matrices).all(axis=1)] = np.nan
            return floats(square[:, order][:, :, order].reshape(fits, -1))

        changes: dict[str, Any] = {"parameters": widened, "draws": widened}
        changes |= {"covariance": bordered, "covariance_root": bordered}
        given = given | {k: change(given[k]) for k, change in changes.items() if given[k].size}
        form = form._replace(names=own, has_constants=False, noise_columns=read)
        return replace(self, f=f, form=form), given

    def _lacking(self, places: FitData) -> list[str]:
        """The predictors that a formula reads, and that the places have not."""
        if not isinstance(self.f, str) or {*(self.predictors or ())} <= {*(places.names or ())}:
            return []
        unknown = formula_model(self.f, places, self.form.formula).model.names
        return [name for name in self.predictors or () if name in unknown]

    def _between_rows(self, x: Any, given: dict[str, Any], batch: tuple[int, ...]) -> Band:
        """Where `x` is the time alone, the doses and inputs are those of each fit's own rows."""
        places, shape = self._places(x)
        if len(places.columns) > 1 or self.report_inputs is None or given["sigma"] is not None:
            raise ValueError(f"the band's x lacks {', '.join(self._lacking(places))}")
        model, arrays = self.report_inputs
        times = floats(places.columns[0]).ravel()
        bands = _core.bands(model, self.options | given | arrays | {"times": times})
        count = len(self.form.responses)
        return Band(*np.reshape(bands, (5, *batch, *[count][:count], *shape)))

    def band(self, x: Any, given: dict[str, Any], batch: tuple[int, ...]) -> Band:
        if self.f is None:
            raise ValueError("this result was stored without its function, so it has no band")
        if self._lacking(self._places(x)[0]):
            return self._between_rows(x, given, batch)
        if self.form.has_constants:
            fixed, given = self._with_constants_fixed(self._places(x)[0], given, batch)
            return fixed.band(x, given, batch)
        (places, shape), rows, sigma = self._places(x), given["parameters"], given["sigma"]
        if sigma is not None:
            sigma = np.broadcast_to(floats(sigma), batch + shape).reshape(len(rows), -1)
        wanted = along = np.ravel(places.columns[0])
        finite = rows[np.isfinite(rows).all(axis=1), : len(self.form.names or rows.T)]
        if self.axis is not None and len(places.columns) == 1 and len(finite):
            along = self._places_to_evaluate(places, wanted, finite[0])
        if along is not wanted:
            places = self._along(places, along)
            sigma = None if sigma is None else at_nearest([wanted[None]], sigma, [along])
        bands = np.reshape(self._at(places, given, sigma), (5, -1, places.points))
        bands = bands if along is wanted else interpolated(bands, along, wanted)
        count = len(self.form.responses)
        return Band(*bands.reshape((5, *batch, *[count][:count], *shape)))

    def _at(self, wanted: FitData, given: dict[str, Any], sigma: Any) -> Any:
        """The five bands, each by fit, response and place."""
        (f, places), form = self._for_each_response(wanted), self.form
        rows, arguments = given["parameters"], self.options | given
        fits, own = len(rows), len(form.names or rows.T)
        copies = places.points // wanted.points
        sigma = self._sigma(places, fits) if sigma is None else floats(np.tile(sigma, copies))
        read = {}
        for name, k in form.noise_columns:
            if places.names is not None and name not in places.names:
                raise ValueError(f"the likelihood reads {name}, so the band's x must have it too")
            read[name] = places.columns[k if places.names is None else places.names.index(name)]
        found = self._recorded(f, places, rows[0, :own] if fits else np.ones(own), [*read])
        if not isinstance(f, str):
            if not isinstance(found, Recording):
                return self._linearised(f, places, read, arguments | _WITHOUT_RESPONSES, sigma)
            # The core counts the places by a column, and one place alone is recorded as a constant.
            found = found.with_columns(read or {"": np.zeros(places.points)})
        is_apart = copies > 1 and given["response_points"].size
        model = _adapters.as_responses(found, form.responses) if is_apart else found.model
        model = described(model, tuple(form.names or ()), form.noise) if form.noise else model
        bands = _core.bands(model, arguments | {"x": [*map(floats, found.columns)], "sigma": sigma})
        if not is_apart:
            return bands
        return np.einsum("bfrrp->bfrp", np.reshape(bands, (5, fits, copies, copies, -1)))

    def _linearised(
        self,
        f: Any,
        places: FitData,
        read: dict[str, Any],
        arguments: dict[str, Any],
        sigma: Floats,
    ) -> Floats:
        """The bands of a function that cannot be recorded are those of its tangent."""
        rows, form = arguments["parameters"], self.form
        fits, n = len(rows), len(form.names or rows.T)

        def values(p: Floats) -> Floats:
            return places.as_points(f(places.real_x(0), *p))

        def line(x: list[Any], p: list[Any]) -> Any:
            """The columns are the slopes, the parameters at which those hold, and the value."""
            return [x[2 * n] + sum(x[k] * (p[k] - x[n + k]) for k in range(n))]

        tangent = _core.Model.recorded(n, [""] * (2 * n + 1) + [*read], ["y"], "", line)
        tangent = described(tangent, tuple(form.names or ()), form.noise) if form.noise else tangent
        sigma = np.broadcast_to(sigma if sigma.size else 1.0, (fits, places.points))
        bands, everywhere = np.full((5, fits, places.points), np.nan), np.full(n, np.inf)
        for fit in np.flatnonzero(np.isfinite(rows).all(axis=1)):
            at = rows[fit, :n]
            here = values(at)
            slopes = Differences(at, -everywhere, everywhere).slopes(values, at, here)
            columns = [*slopes, *np.outer(at, np.ones(here.size)), here, *read.values()]
            own = {key: arguments[key][fit : fit + 1] for key in _OF_EACH_FIT}
            own |= {"parameters": rows[fit], "x": [*map(floats, columns)]}
            bands[:, fit] = _core.bands(tangent, arguments | own | {"sigma": floats(sigma[fit])})
        return bands
