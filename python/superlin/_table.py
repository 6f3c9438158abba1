"""superlin.fit: a formula, and a table whose columns have its names."""

from __future__ import annotations

import dataclasses
import inspect
import json
import os
import subprocess
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _core
from ._arguments import Floats, floats
from ._command import program
from ._fit import curve_fit
from ._formulas import FormulaInputs, measured_curves
from ._labels import Labels
from ._line_up import line_up
from ._prepared_fit import PreparedFit
from ._results import FitResult
from ._together import is_missing, names_in, numbered
from ._warnings import warn_user

_NOT_FOR_TABLES = ("mask", "out", "resume", "lazy", "results_on_device", "full_output")


@dataclasses.dataclass
class _Rows:
    """Columns by name, and each row's fit."""

    predictors: dict[str, Floats]
    responses: dict[str, Floats]
    sigma: Any
    axis: str
    fits: NDArray[np.intp]
    ids: NDArray[Any]
    covariates: dict[str, NDArray[Any]]


def _numbers(column: NDArray[Any]) -> Floats | None:
    if column.dtype.kind in "mM":
        return None
    try:
        return floats(
            np.where(is_missing(column), np.nan, column) if column.dtype == object else column
        )
    except (TypeError, ValueError):
        return None


def _fits_of(columns: dict[str, NDArray[Any]], by: Sequence[str]) -> tuple[Any, NDArray[np.intp]]:
    """The fits' ids, and each row's fit."""
    fits = np.zeros(len(next(iter(columns.values()))), np.intp)
    for name in by:
        if name not in columns:
            raise ValueError(f"by names {name!r}, and the columns are {', '.join(columns)}")
        if is_missing(columns[name]).any():
            raise ValueError(f"a row has no value of {name}, so it belongs to no fit")
        labels, places = numbered(columns[name])
        fits = numbered(fits * len(labels) + places)[1]
    firsts = np.unique(fits, return_index=True)[1]
    keys = [columns[name][firsts] for name in by]
    joined = ["/".join(map(str, key)) for key in zip(*keys, strict=True)]
    return keys[0] if len(by) == 1 else np.array(joined or ["1"]), fits


def _constant_in_fits(column: NDArray[Any], fits: NDArray[np.intp]) -> NDArray[Any] | None:
    """A value that only some of a fit's rows have serves for all."""
    known = np.flatnonzero(~is_missing(column) if column.dtype.kind != "f" else ~np.isnan(column))
    each = column[np.unique(fits, return_index=True)[1]]
    each[fits[known]] = column[known]
    return each if (each[fits[known]] == column[known]).all() else None


def _sigma_of(sigma: Any, numbers: dict[str, Floats]) -> Any:
    if not isinstance(sigma, str):
        return sigma if sigma is None else floats(sigma)
    if sigma in numbers:
        return numbers[sigma]
    expression = _core.Model.written(f"`(sd)` = ({sigma}) + `(0)`", [*numbers], ["(sd)"], "", {})
    if unknown := set(expression.names) - {"(0)"}:
        raise ValueError(f"sigma names {unknown.pop()!r}, which is no column of numbers")
    return expression.predict([*numbers.values()], floats([0]))


def _from_columns(formula: str, table: Any, by: Sequence[str], call: dict[str, Any]) -> _Rows:
    columns = {str(name): np.asarray(table[name]) for name in table.keys()}  # noqa: SIM118
    for name in getattr(getattr(table, "index", None), "names", ()):
        if name in by and name not in columns:
            columns[name] = np.asarray(table.index.get_level_values(name))
    if {column.shape for column in columns.values()} != {(len(next(iter(columns.values()))),)}:
        raise ValueError("the table's columns must have distinct names, and one length")
    numbers = {name: found for name, c in columns.items() if (found := _numbers(c)) is not None}
    curves = measured_curves(
        FormulaInputs(curves=call["curves"] or {}, splines=call["splines"] or {})
    )
    sigma = call["sigma"]
    usable = [name for name in columns if not (isinstance(sigma, str) and name == sigma)]
    ids, fits = _fits_of(columns, by)
    constant = {name: _constant_in_fits(column, fits) for name, column in columns.items()}
    varying = [name for name, each in constant.items() if each is None]
    predictors, responses, axis = _core.inputs_among(formula, usable, varying, call["axis"], curves)
    for name in {*predictors, *responses} - {*numbers}:
        raise ValueError(f"the formula uses the column {name}, which must hold numbers alone")
    for entry in names_in(call["shared"]):
        if (within := entry.partition(":")[2].strip()) in varying:
            raise ValueError(f"a fit has several values of {within}: add that column to by")
    return _Rows(
        {name: numbers[name] for name in predictors},
        {name: numbers[name] for name in responses},
        _sigma_of(sigma, numbers),
        axis,
        fits,
        ids,
        {
            name: each
            for name, each in constant.items()
            if each is not None and ([name] != [*by] or not call["random"])
        },
    )


def _from_file(
    formula: str, path: str, by: Sequence[str], call: dict[str, Any], read: Mapping[str, Any]
) -> _Rows:
    """The command reads it, so that a file means the same to both."""
    if call["curves"] or call["splines"]:
        raise ValueError("with curves or splines, read the table first, and give its columns")
    sigma, started = call["sigma"], call["p0"] if isinstance(call["p0"], Mapping) else {}
    options = {
        "by": ",".join(by),
        "axis": call["axis"],
        "sigma": sigma if isinstance(sigma, str) else "",
        "start": ",".join(f"{name}=1" for name in [*started, *(call["fixed"] or {})]),
        **{name: ",".join(names_in(call[name])) for name in ("shared", "random", "correlated")},
        **read,
    }
    arguments = [
        f"--{name.replace('_', '-')}" + ("" if value is True else f"={value}")
        for name, value in options.items()
        if value
    ]
    command = [program(), "fit", "--print-rows", *arguments, f" {formula}", os.path.abspath(path)]
    done = subprocess.run(command, capture_output=True, check=False)
    notes = done.stderr.decode(errors="replace").splitlines()
    if done.returncode != 0:
        raise ValueError("\n".join(notes).removeprefix("superlin: "))
    for note in notes:
        if "warning: " in note:
            warn_user(note.partition("warning: ")[2])
    found = json.loads(done.stdout)
    columns = {
        role: {name: np.array(values, float) for name, values in found[role].items()}
        for role in ("predictors", "responses")
    }
    covariates = {name: np.array(labels, object) for name, labels in found["covariates"].items()}
    for name, labels in covariates.items():
        if call["random"] and (values := _numbers(labels)) is not None:
            covariates[name] = values
    return _Rows(
        columns["predictors"],
        columns["responses"],
        np.array(found["sigma"], float) if isinstance(sigma, str) else sigma,
        found["axis"],
        np.repeat(np.arange(len(found["ids"])), found["rows"]),
        np.array(found["ids"]),
        covariates,
    )


def _in_order_of(ids: NDArray[Any], value: Any, has_rows: bool = False) -> Any:
    """Lines up what pandas has labelled by id."""
    if hasattr(value, "columns"):
        return {name: _in_order_of(ids, value[name], True) for name in value.columns}
    if isinstance(value, Mapping):
        return {name: _in_order_of(ids, item, True) for name, item in value.items()}
    if isinstance(value, tuple):
        return tuple(_in_order_of(ids, item, has_rows) for item in value)
    return value.loc[ids].to_numpy() if has_rows and hasattr(value, "loc") else value


def fit(
    formula: str,
    table: Any,
    p0: Any = None,
    *,
    by: str | Sequence[str] = (),
    shared: str | Sequence[str] = (),
    random: str | Sequence[str] = (),
    correlated: str | Sequence[str] = (),
    start: Any = None,
    fix: dict[str, Any] | None = None,
    read: Mapping[str, Any] | None = None,
    **options: Any,
) -> FitResult:
    """Fits a formula to a table, as the command `superlin fit` does.

    Parameters
    ----------
    formula : str
        Such as "conc = A*exp(-k*t)". A name that is a column is data, and any other a parameter.
    table : DataFrame, dict or path
        A row for each point. A file is read as the command reads it.
    p0, start : dict, optional
        The start, by name. What is missing is guessed. The two names mean the same.
    by : str or sequence of str
        The rows that agree in these columns are one fit's, or one subject's.
    shared : str or sequence of str
        Parameters with one value for all fits or, as "top:plate", for each value of a column.
    random : str or sequence of str
        Parameters that are normal about a population's values. All others are then shared.
    correlated : str or sequence of str
        Random parameters whose correlations are fitted too.
    fix : dict, optional
        Values by name, as `fixed` in `curve_fit`.
    read : dict, optional
        For a file, the command's options for tables, such as `{"sheet": "plate 2"}`.
    **options
        Those of `curve_fit`, such as `bounds`, `intervals` and `derive`. `sigma` may also be a
        column's name, or an expression of columns.

    Returns
    -------
    FitResult
        With a row for each of its `ids`. `global_fit` has what the fits share, and `population` a
        population's values. Without `by`, a table of one curve gives a single fit.

    Examples
    --------
    >>> table = {"well": [*"AAABBB"], "t": [0, 1, 2] * 2, "y": [1, 3, 5, 2, 4, 6]}
    >>> found = superlin.fit("y = a + b*t", table, by="well", shared="b")
    >>> found.ids.tolist(), found.popt.round(6).tolist()
    (['A', 'B'], [[1.0, 2.0], [2.0, 2.0]])
    """
    if start is not None and p0 is not None:
        raise TypeError("start and p0 mean the same: give one")
    if fix is not None:
        options["fixed"] = {**options.get("fixed", {}), **fix}
    options |= {"shared": shared, "random": random, "correlated": correlated}
    bound = inspect.signature(curve_fit).bind(
        formula, None, None, start if p0 is None else p0, **options
    )
    bound.apply_defaults()
    call = dict(bound.arguments)
    if refused := [name for name in _NOT_FOR_TABLES if call[name] not in (None, False)]:
        raise ValueError(f"{refused[0]} is for the arrays of curve_fit, and not for a table")
    is_file = isinstance(table, str | os.PathLike)
    by = names_in(by, () if is_file else [*map(str, table.keys())])
    rows = (
        _from_file(formula, os.fspath(table), by, call, read or {})
        if is_file
        else _from_columns(formula, table, by, call)
    )
    if not rows.fits.size:
        raise ValueError("the table has no rows")

    counts = np.bincount(rows.fits)
    order = np.argsort(rows.fits, kind="stable")
    places = np.empty_like(order)
    places[order] = np.arange(order.size) - np.repeat(np.cumsum(counts) - counts, counts)
    places += rows.fits * counts.max()
    batch = (counts.size,) if by or counts.size > 1 else ()

    def padded(column: Any) -> Any:
        if np.ndim(column) == 0:
            return column
        whole = np.full(counts.size * counts.max(), np.nan)
        whole[places] = column
        return whole.reshape(*batch, -1)

    responses = {name: padded(column) for name, column in rows.responses.items()}
    call |= {
        name: _in_order_of(rows.ids, call[name]) for name in ("p0", "bounds", "fixed", "constants")
    }
    call |= {
        "xdata": {name: padded(column) for name, column in rows.predictors.items()},
        "ydata": responses if len(responses) > 1 else next(iter(responses.values())),
        "response": next(iter(responses)),
        "sigma": padded(rows.sigma),
        "sigma_x": padded(call["sigma_x"]),
        "axis": rows.axis,
        "covariates": (rows.covariates if batch else {}) | dict(call["covariates"] or {}),
        "files": (os.path.abspath(table),) if is_file else (),
    }
    line_up(call)
    prepared = PreparedFit(call)
    prepared.problem.padding = int(counts.size * counts.max() - places.size)
    name = by[0] if len(by) == 1 else "id"
    found = prepared.solve(Labels(dims=(name,), coords={name: rows.ids}) if batch else Labels())
    found._curves.call = call
    result: FitResult = dataclasses.replace(found, ids=rows.ids, _places=places)
    return result
