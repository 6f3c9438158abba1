"""Choosing among models that were fitted to the same data."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _core, _ragged
from ._arguments import Floats, floats, in_memory
from ._data import EVENTS
from ._one_fit import OneFit
from ._results import FitResult
from ._source import call_of, with_statistics

_SHOWN_FORMULA = 60


@dataclass(frozen=True, repr=False)
class Choice:
    """What `choose` found. Each array begins with the batch's shape, unless a model shares
    parameters: there is then one choice for all fits together.

    Attributes
    ----------
    aicc : ndarray
        For each model. It is NaN where the fit failed, and infinite where it has too few points.
    weights : ndarray
        Akaike's, which add up to 1 over the models.
    p : ndarray
        Of the first model against each, as if the smaller were nested in the larger. It is NaN
        where they have as many parameters.
    best : ndarray
        The number of the model with the lowest AICc, or -1 where there is none.
    results : tuple of FitResult
        Those that were compared.
    """

    aicc: Floats
    weights: Floats
    p: Floats
    best: NDArray[np.int32]
    results: tuple[FitResult, ...] = field(compare=False)

    def to_pandas(self) -> Any:
        """The choice as a table.

        Returns
        -------
        pandas.DataFrame
            A row for each fit, with the data's labels and the columns of the command's --out.

        Examples
        --------
        >>> x, y = np.arange(6.0), [0.1, 1.0, 2.1, 2.9, 4.0, 5.1]
        >>> found = superlin.choose(*(superlin.curve_fit(f, x, y) for f in ("a*x", "a + b*x")))
        >>> found.to_pandas().choice.tolist()
        [0]
        """
        import pandas

        columns: dict[str, Any] = {"choice": self.best.ravel()}
        for name, values in (("aicc", self.aicc), ("weight", self.weights), ("p", self.p)):
            for k in range(name == "p", len(self.results)):
                columns[f"choice_{name}_{k}"] = values[..., k].ravel()
        index = self.results[0]._pandas_index() if self.best.ndim else None
        return pandas.DataFrame(columns, index)

    def plot(self, index: Any = None) -> Any:
        """Draws the choice. It needs matplotlib.

        Parameters
        ----------
        index : optional
            One fit, as in `FitResult.plot`, which is drawn with every model's curve. By default a
            batch gets the number of fits that each model won, and a map of the best model.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> x, y = np.arange(6.0), [0.1, 1.0, 2.1, 2.9, 4.0, 5.1]
        >>> found = superlin.choose(*(superlin.curve_fit(f, x, y) for f in ("a*x", "a + b*x")))
        >>> figure = found.plot()
        """
        from ._plots.choices import plot_choice

        return plot_choice(self, index)

    def __repr__(self) -> str:
        lines = [f"choice in fits of shape {self.best.shape}" if self.best.ndim else "1 choice"]
        for k, result in enumerate(self.results):
            facts = (
                f"best in {np.count_nonzero(self.best == k)}"
                if self.best.ndim
                else f"AICc {self.aicc[k]:.1f}, weight {self.weights[k]:.3f}"
                + f", p {self.p[k]:.2g}" * bool(np.isfinite(self.p[k]))
                + " (best)" * bool(self.best == k)
            )
            shared = ", ".join(result._curves.shared if result._curves else ())
            title = result._title()[:_SHOWN_FORMULA] + f", sharing {shared}" * bool(shared)
            lines.append(f"  {k}: {title}: {facts}")
        return "\n".join(lines)


def _are_equal(a: Any, b: Any) -> bool:
    """Of arrays, lists of arrays, and dictionaries of those."""
    if a is b:
        return True
    if isinstance(a, Mapping) or isinstance(b, Mapping):
        have_same_keys = isinstance(a, Mapping) and isinstance(b, Mapping) and a.keys() == b.keys()
        return have_same_keys and all(_are_equal(a[key], b[key]) for key in a)
    if _ragged.lengths_of(a) or _ragged.lengths_of(b) or np.ndim(a) > 2:
        return len(a) == len(b) and all(_are_equal(a[k], b[k]) for k in range(len(a)))
    if np.iscomplexobj(a) or np.iscomplexobj(b):
        return _are_equal(np.real(a), np.real(b)) and _are_equal(np.imag(a), np.imag(b))
    return np.array_equal(floats(in_memory(a)), floats(in_memory(b)), equal_nan=True)


def _require_same_data(results: tuple[FitResult, ...]) -> None:
    if len(shapes := {result.status.shape for result in results}) > 1:
        raise ValueError(f"these are fits of different data: the batches have shapes {shapes}")
    first, *others = [call for call in map(call_of, results) if call] or [{}]
    for call in others:
        if not _are_equal(first["ydata"], call["ydata"]):
            raise ValueError("these are fits of different data: their responses differ")
        # Such a fit's log L lacks the matrix's determinant, which only equal matrices cancel.
        has_matrix = not results[0].status.ndim and 2 in map(
            np.ndim, (first["sigma"], call["sigma"])
        )
        if has_matrix and not np.array_equal(first["sigma"], call["sigma"]):
            raise ValueError("fits with a covariance matrix as sigma must all have the same one")


def _require_same_sides(results: tuple[FitResult, ...]) -> None:
    calls = [call_of(result) for result in results]
    if not any(call and isinstance(call["f"], str) and "=" in call["f"] for call in calls):
        return
    solved = np.argwhere(np.isfinite(sum(floats(result.rss) for result in results)))
    if not all(call and call["xdata"] is not EVENTS for call in calls) or not len(solved):
        return
    first, *others = (OneFit(result, tuple(solved[0])).observed for result in results)
    if not all(np.allclose(first, other, rtol=1e-12, atol=0, equal_nan=True) for other in others):
        raise ValueError(
            "these are fits of different data: the models' left sides differ. For log(y) = ..., "
            "write y ~ lognormal(..., s)"
        )


def choose(*results: FitResult) -> Choice:
    """Compares models that were fitted to the same data, for each fit of a batch.

    The best has the lowest AICc. Where any of them shares parameters, the fits are judged together.

    Parameters
    ----------
    *results : FitResult
        Two or more, of `curve_fit` or `mle`, with the main model first. One that has been stored,
        or whose data were on a GPU, must have been fitted with `statistics=True`.

    Returns
    -------
    Choice
        With the arrays `aicc`, `weights`, `p` and `best`.

    Raises
    ------
    ValueError
        For fits of different data, and under a robust loss, which is no likelihood.

    Examples
    --------
    >>> dose = np.logspace(-2, 2, 12)
    >>> y = np.random.default_rng(0).normal([100 / (1 + dose), 100 + 0 * dose], 3)
    >>> active = superlin.curve_fit("top/(1 + x/K)", dose, y, bounds={"K": (0, 1e3)})
    >>> superlin.choose(active, superlin.curve_fit(lambda x, top: top, dose, y)).best.tolist()
    [0, 1]
    """
    if len(results) < 2 or not all(isinstance(result, FitResult) for result in results):
        raise TypeError("choose takes two or more results of curve_fit or mle")
    if any(result._robust_variance is not None for result in results):
        raise ValueError(
            "a robust loss is no likelihood, so it has no AICc. Give each model a family with long "
            'tails, as in likelihood="student(4, fit, s)"'
        )
    _require_same_data(results)
    _require_same_sides(results)
    measured = [with_statistics(result) for result in results]
    points = np.array(
        [np.where(np.isnan(floats(own.rss)), np.nan, floats(own._used_points)) for own in measured]
    )
    if np.any(np.fmax.reduce(points) > np.fmin.reduce(points)):
        raise ValueError("these are fits of different data: they used different numbers of points")
    *arrays, best, is_global = _core.choose([own._for_choice() for own in measured])
    if is_global and best[0] < 0 and len({np.isnan(row).tobytes() for row in points}) > 1:
        raise ValueError("these are fits of different data: they left out different curves")
    batch = () if is_global else results[0].status.shape
    aicc, weights, p = (array.reshape(*batch, len(results)) for array in arrays)
    return Choice(aicc, weights, p, best.reshape(batch), results)
