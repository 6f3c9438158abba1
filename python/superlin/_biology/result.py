"""What a PEtab problem's fit returns."""

import math
import os
import statistics
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas

from .._many_starts import Starts
from .._results import FitResult
from .estimation import OWN_COLUMNS, Estimation
from .problem import Parameter

if TYPE_CHECKING:
    from ..petab import Problem

# A start has reached the best fit if it ended within so much of its objective.
HIT_DISTANCE = 0.05


@dataclass(frozen=True, repr=False)
class Result:
    """The best of a PEtab problem's starts. Parameters are by id, on the linear scale.

    Attributes
    ----------
    nll, objective : float
        The negative log-likelihood, and that less the log densities of the priors.
    parameters, standard_errors : dict
        Of the estimated parameters. An error is NaN where the data do not fix the parameter.
    undetermined : list of str
        Those parameters.
    status : str
        As in `curve_fit`: "singular" with such a parameter, and "cancelled" after Ctrl-C.
    hits : int
        The starts that ended within 0.05 of the best objective.
    starts : DataFrame
        Where each ended, in their order: `nll`, `objective`, `status`, `iterations`, and a column
        for each id. Should an id be one of those four, the column gets an underscore.
    intervals : dict or None
        Each parameter's low and high end, if they were asked for.
    """

    nll: float
    objective: float
    parameters: dict[str, float]
    standard_errors: dict[str, float]
    undetermined: list[str]
    status: str
    hits: int
    starts: Any
    intervals: dict[str, tuple[float, float]] | None
    seconds: float
    device: str
    problem: "Problem | None" = field(default=None, compare=False)

    def __getstate__(self) -> dict[str, Any]:
        """A stored result has no model, and so draws no curves."""
        return self.__dict__ | {"problem": None}

    def plot(self, kind: str | None = None) -> Any:
        """A matplotlib Figure: the "waterfall" of the starts' sorted objectives, each observable's
        "curves" by condition, or the "parameters" with their intervals. By default, all three."""
        from .figures import plot_result

        return plot_result(self, kind)

    def report(self, path: str | os.PathLike[str] | None = None) -> str:
        """An HTML page with the figures and the estimates, which is written to `path` if given."""
        from .figures import page_of

        page = page_of(self)
        if path is not None:
            with open(path, "w", encoding="utf-8") as file:
                file.write(page)
        return page

    def to_pandas(self) -> Any:
        """A row for each estimated parameter."""
        table = pandas.DataFrame({"estimate": self.parameters, "error": self.standard_errors})
        if self.intervals is not None:
            table[["low", "high"]] = [self.intervals[sid] for sid in table.index]
        return table

    def column(self, name: str) -> Any:
        """One of the four own columns of `starts`."""
        return self.starts.iloc[:, OWN_COLUMNS.index(name)]

    def headline(self) -> list[str]:
        ended = int((self.column("status") != "cancelled").sum())
        lines = [
            f"{ended} starts on {self.device} in {self.seconds:.3g} s: {self.status}, and "
            f"{self.hits} reached the best fit",
            f"nll = {self.nll:.9g}"
            + f", and {self.objective:.9g} with the priors" * (self.objective != self.nll),
        ]
        if self.undetermined:
            lines.append(f"The data do not determine {', '.join(self.undetermined)}.")
        return lines

    def __repr__(self) -> str:
        table = self.to_pandas().to_string(float_format="{:.7g}".format, na_rep="?")
        return "\n".join([*self.headline(), table])


def _unread_value(own: Parameter) -> float:
    """Of a parameter that nothing reads."""
    return float(np.clip(own.nominal if np.isfinite(own.nominal) else 1, own.lower, own.upper))


def _wald(own: Parameter, value: float, reach: float) -> tuple[float, float]:
    """On the parameter's scale."""
    if math.isnan(reach):
        return math.nan, math.nan
    factor = math.exp(min(reach / value, 700)) if own.is_logarithmic else 0
    low, high = (value / factor, value * factor) if factor else (value - reach, value + reach)
    return max(low, own.lower), min(high, own.upper)


def result_of(
    problem: "Problem",
    estimation: Estimation,
    found: FitResult | Starts,
    wald_confidence: float | None,
    seconds: float,
) -> Result:
    fit = found if isinstance(found, FitResult) else None
    ends = found.starts if isinstance(found, FitResult) else found
    if ends is None or not np.isfinite(ends.cost).any():
        raise RuntimeError("the likelihood has no finite value at any start")
    objective, x, status = ends.cost / 2, ends.x.copy(), ends.status.copy()
    best = int(np.nanargmin(objective))
    if fit is not None and np.isfinite(fit.popt).all() and fit.cost is not None:
        # The best start went on, at a finer integration.
        x[best], objective[best], status[best] = fit.popt, fit.cost / 2, str(fit.status)
    nll = objective + [estimation.log_prior(row) for row in x]
    columns = estimation.by_id(x, _unread_value)
    own = {}
    for name, values in zip(OWN_COLUMNS, (nll, objective, status, ends.nit), strict=True):
        while name in columns:
            name += "_"
        own[name] = values
    parameters = {k: float(v) for k, v in estimation.by_id(x[best], _unread_value).items()}
    perr = np.full(x.shape[1], np.nan) if fit is None else fit.perr
    errors = {k: float(v) for k, v in estimation.by_id(perr, lambda _: math.nan).items()}
    intervals = None
    if fit is not None and fit.intervals is not None:
        sides = estimation.by_id(fit.intervals.T, lambda own: (own.lower, own.upper))
        intervals = {sid: (float(low), float(high)) for sid, (low, high) in sides.items()}
    elif fit is not None and wald_confidence is not None:
        quantile = statistics.NormalDist().inv_cdf((1 + wald_confidence) / 2)
        intervals = {
            sid: _wald(own, parameters[sid], quantile * errors[sid])
            for sid, own in estimation.estimated.items()
        }
    undetermined = [sid for sid, error in errors.items() if math.isnan(error) and fit is not None]
    outcome = "cancelled" if fit is None else str(fit.status)
    return Result(
        nll=float(nll[best]),
        objective=float(objective[best]),
        parameters=parameters,
        standard_errors=errors,
        undetermined=undetermined,
        status="singular" if undetermined and outcome == "converged" else outcome,
        hits=int((objective <= objective[best] + HIT_DISTANCE).sum()),
        starts=pandas.DataFrame(own | columns),
        intervals=intervals,
        seconds=seconds,
        device="cpu" if fit is None else fit.device,
        problem=problem,
    )
