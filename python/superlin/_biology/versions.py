"""Reading and checking a problem of PEtab 1 or 2, with the `petab` package."""

import logging
import logging.handlers
import math
import os
import sys
from collections.abc import Callable
from typing import Any

import numpy as np
import petab.v1
from petab.v1.math import sympify_petab
from petab.v1.priors import Prior as PriorOfVersion1
from petab.versions import get_major_version

from .problem import Experiment, Measurement, Observable, Parameter, Prior, Tables

# PEtab 2 has no scales. Positive bounds that span this factor ask for the logarithm.
_WIDE_BOUNDS = 10
_PRIORS = {"logNormal": "log-normal", "logLaplace": "log-laplace"}
_UNSCALED: dict[str, Callable[[float], float]] = {
    "lin": float,
    "log": math.exp,
    "log10": lambda value: 10.0**value,
}


def read_tables(source: Any) -> Tables:
    if isinstance(source, str | os.PathLike):
        os.stat(source)
        try:
            source = _read_yaml(os.fspath(source))
        except (OSError, NotImplementedError):
            raise
        except Exception as error:
            raise ValueError(f"{source} is no valid PEtab problem: {error}") from error
    if isinstance(source, petab.v1.Problem):
        return _of_version_1(source)
    if type(source).__module__.startswith("petab.v2"):
        return _of_version_2(source)
    raise TypeError("give the path of a PEtab problem's YAML file, or a Problem of petab's")


def _read_yaml(path: str) -> Any:
    settings = petab.v1.load_yaml(path)
    _refuse_extensions(settings.get("extensions"))
    if get_major_version(settings) == 1:
        problems = settings["problems"]
        _refuse_models(["sbml" for own in problems for _ in own.get("sbml_files", ())])
        # A figure that is described wrongly is no fault of the fit's.
        for own in problems:
            own.pop("visualization_files", None)
        return petab.v1.Problem.from_yaml(settings, base_path=os.path.dirname(path))
    from petab import v2

    _refuse_models([own["language"] for own in (settings.get("model_files") or {}).values()])
    return v2.Problem.from_yaml(path)


def _refuse_extensions(extensions: Any) -> None:
    if extensions:
        raise NotImplementedError(f"PEtab's extensions are not supported: {', '.join(extensions)}")


def _refuse_models(languages: list[str]) -> None:
    if len(languages) > 1:
        raise NotImplementedError("a PEtab problem with several models is not supported")
    if languages and languages[0] != "sbml":
        raise NotImplementedError(f"a model in {languages[0]} is not supported: only SBML is")


def _is_empty(cell: Any) -> bool:
    return bool(petab.v1.is_empty(cell))


def _lint(problem: Any) -> None:
    """The linter of PEtab 1 only logs what it finds."""
    logger, kept = logging.getLogger("petab"), logging.handlers.BufferingHandler(sys.maxsize)
    propagated, logger.propagate = logger.propagate, False
    logger.addHandler(kept)
    try:
        is_broken = petab.v1.lint_problem(problem)
    except (AssertionError, KeyError, ValueError) as error:
        raise ValueError(f"the PEtab problem is not valid:\n{error}") from error
    finally:
        logger.removeHandler(kept)
        logger.propagate = propagated
    if is_broken:
        errors = [own.getMessage() for own in kept.buffer if own.levelno >= logging.ERROR]
        errors = [message for message in errors if message != "Not OK"]
        raise ValueError("\n".join(["the PEtab problem is not valid:", *errors]))


def _of_version_1(problem: Any) -> Tables:
    _refuse_extensions(problem.extensions_config)
    _refuse_models([problem.model.type_id] if problem.model is not None else [])
    if problem.mapping_df is not None:
        raise NotImplementedError("a mapping table is not supported")
    _lint(problem)
    frame = problem.measurement_df
    if any(part is None for part in (problem.model, frame, problem.observable_df)):
        raise ValueError("the PEtab problem needs a model, observables and measurements")
    observables = {
        name: _observable(name, row) for name, row in problem.observable_df.to_dict("index").items()
    }
    conditions = {
        str(name): {
            target: petab.v1.to_float_if_float(cell)
            for target, cell in row.items()
            if target != "conditionName" and not _is_empty(cell)
        }
        for name, row in problem.condition_df.to_dict("index").items()
    }
    experiments, measurements = {}, []
    for row in frame.to_dict("records"):
        rest, name = row.get("preequilibrationConditionId"), str(row["simulationConditionId"])
        experiment = Experiment(conditions[name])
        if not _is_empty(rest):
            experiment = Experiment(conditions[str(rest)], 0, True, [(0, conditions[name])])
            name = f"{rest}, {name}"
        experiments[name] = experiment
        observable, overrides = row["observableId"], []
        for kind in ("observable", "noise"):
            count = sum(own.startswith(kind) for own in observables[observable].placeholders)
            overrides += petab.v1.split_parameter_replacement_list(row.get(f"{kind}Parameters"))[
                :count
            ]
        time, value = float(row["time"]), float(row["measurement"])
        measurements.append(Measurement(observable, name, time, value, tuple(overrides)))
    parameters = {
        name: _parameter(name, row) for name, row in problem.parameter_df.to_dict("index").items()
    }
    document = problem.model.sbml_document
    return Tables(document, parameters, observables, experiments, measurements, frame, True)


def _observable(name: str, row: dict[str, Any]) -> Observable:
    formula, noise = (sympify_petab(row[key]) for key in ("observableFormula", "noiseFormula"))
    names = {symbol.name for symbol in formula.free_symbols | noise.free_symbols}
    placeholders: list[str] = []
    for kind in ("observable", "noise"):
        count = len(placeholders)
        while (own := f"{kind}Parameter{len(placeholders) - count + 1}_{name}") in names:
            placeholders.append(own)
    distribution, scale = (
        default if _is_empty(row.get(key)) else row[key]
        for key, default in (("noiseDistribution", "normal"), ("observableTransformation", "lin"))
    )
    return Observable(formula, noise, tuple(placeholders), distribution, scale)


def _parameter(name: str, row: dict[str, Any]) -> Parameter:
    nominal = math.nan if _is_empty(row.get("nominalValue")) else float(row["nominalValue"])
    if not int(row["estimate"]):
        return Parameter(nominal, False)
    scale, lower, upper = row["parameterScale"], float(row["lowerBound"]), float(row["upperBound"])
    own = Parameter(nominal, True, lower, upper, scale != "lin" and lower > 0)

    def described(purpose: str) -> tuple[str, tuple[float, ...]]:
        kind, cell = row.get(f"{purpose}PriorType"), row.get(f"{purpose}PriorParameters")
        arguments = () if _is_empty(cell) else tuple(map(float, str(cell).split(";")))
        return "parameterScaleUniform" if _is_empty(kind) else str(kind), arguments

    kind, arguments = described("objective")
    if kind.lower().endswith("uniform") and arguments:
        low, high = map(_UNSCALED["lin" if kind == "uniform" else scale], arguments)
        own.lower, own.upper = max(lower, low), min(upper, high)
    elif kind.startswith("parameterScale") and arguments:
        own.prior = Prior(kind.removeprefix("parameterScale").lower(), arguments, scale)
    elif arguments:
        own.prior = Prior(_PRIORS.get(kind, kind), arguments)
    kind, arguments = described("initialization")
    if kind == "parameterScaleUniform" and arguments:
        own.box = _UNSCALED[scale](arguments[0]), _UNSCALED[scale](arguments[1])
    elif arguments:
        prior = PriorOfVersion1.from_par_dict(row | {"parameterId": name}, type_="initialization")
        own.sample = lambda count: np.asarray(prior.sample(count, x_scaled=False))
    return own


def _of_version_2(problem: Any) -> Tables:
    _refuse_extensions(problem.config and problem.config.extensions)
    _refuse_models([model.type_id for model in problem.models])
    if any(own.model_id not in (None, own.petab_id) for own in problem.mappings):
        raise NotImplementedError(
            "a mapping table that gives a model's ids others is not supported"
        )
    try:
        problem.assert_valid()
    except AssertionError as error:
        raise ValueError(str(error)) from None
    observables = {}
    for own in problem.observables:
        scale, _, distribution = _word(own.noise_distribution).rpartition("-")
        names = tuple(map(str, (*own.observable_placeholders, *own.noise_placeholders)))
        observables[own.id] = Observable(
            own.formula, own.noise_formula, names, distribution, scale or "lin"
        )
    measurements = [
        Measurement(
            own.observable_id,
            own.experiment_id or "",
            own.time,
            own.measurement,
            (*own.observable_parameters, *own.noise_parameters),
        )
        for own in problem.measurements
    ]
    given = {own.id: own for own in problem.experiments}
    experiments = {
        name: _experiment(problem, given[name]) if name else Experiment()
        for name in dict.fromkeys(own.experiment for own in measurements)
    }
    parameters = {own.id: _parameter_of_version_2(own) for own in problem.parameters}
    document, frame = problem.model.sbml_document, problem.measurement_df
    return Tables(document, parameters, observables, experiments, measurements, frame, False)


def _experiment(problem: Any, given: Any) -> Experiment:
    periods = [
        (own.time, {c.target_id: c.target_value for c in problem.get_changes_for_period(own)})
        for own in given.sorted_periods
    ]
    (time, first), *later = periods or [(0.0, {})]
    has_rest = time == -math.inf
    return Experiment(first, (later[0][0] if later else 0) if has_rest else time, has_rest, later)


def _parameter_of_version_2(given: Any) -> Parameter:
    nominal = math.nan if given.nominal_value is None else float(given.nominal_value)
    if not given.estimate:
        return Parameter(nominal, False)
    own = Parameter(nominal, True, float(given.lb), float(given.ub))
    if given.prior_distribution is not None:
        kind, arguments = _word(given.prior_distribution), tuple(given.prior_parameters)
        if kind.endswith("uniform"):
            own.lower, own.upper = max(own.lower, arguments[0]), min(own.upper, arguments[1])
        own.prior = None if kind == "uniform" else Prior(kind, arguments)
        own.sample = lambda count: np.asarray(given.prior_dist.sample(count))
    own.is_logarithmic = 0 < _WIDE_BOUNDS * own.lower <= own.upper < math.inf
    return own


def _word(member: Any) -> str:
    """`petab` gives some of its enumerations as text."""
    return str(getattr(member, "value", member))
