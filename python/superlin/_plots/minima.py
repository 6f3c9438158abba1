"""Minimisations: a waterfall of the starts, and the trajectory of one. Also plain residuals."""

from typing import Any

import numpy as np

from .._arguments import Floats
from .._results import FitResult, MinimizeResult
from . import canvas
from .batches import indices_of
from .canvas import DATA, FIT, GREY, plain
from .curves import caption_of, title_of

_MOST_VARIABLES, _MOST_MARKED_MINIMA = 16, 500


def _plot_trajectory(result: MinimizeResult, start: int) -> Any:
    if not result._paths:
        raise ValueError(
            "a start cannot be followed after hopping, on a GPU's arrays, or once stored"
        )
    points, values = result._paths.of(start)
    is_plane = len(result.names) == 2
    figure, cells = canvas.sheet(2 + is_plane, f"start {start}: {result.all_status[start]}")
    steps, above = np.arange(len(values)), values - values.min()
    cells[0].plot(steps[above > 0], above[above > 0], ".-", color=DATA)
    cells[0].set(xlabel="iteration", ylabel=f"value above {values.min():.6g}", yscale="log")
    series = dict(zip(result.names[:_MOST_VARIABLES], points.T, strict=False))
    canvas.trajectory(cells[1], steps, series, "iteration", marker=".")
    if is_plane:
        cells[2].plot(points[:, 0], points[:, 1], ".-", color=DATA)
        cells[2].plot(*points[-1, :2], "x", color=FIT, markersize=9)
        cells[2].set(xlabel=plain(result.names[0]), ylabel=plain(result.names[1]))
    return figure


def plot_minima(result: MinimizeResult, index: int | None) -> Any:
    if index is not None or (result.all_fun.size == 1 and result._paths):
        return _plot_trajectory(result, range(result.all_fun.size)[index or 0])
    is_plane = len(result.names) == 2 and bool(result.minima)
    title = f"{len(result.minima)} distinct minima; the lowest is {result.fun:.8g}"
    figure, cells = canvas.sheet(1 + is_plane + bool(result.history), title)
    canvas.waterfall(cells[0], result.all_fun, result.all_status == "converged")
    if is_plane:
        minima = result.minima[:_MOST_MARKED_MINIMA]
        hits = np.array([found.hits for found in minima])
        dots = cells[1].scatter(
            *np.transpose([found.x for found in minima]),
            15 + 150 * hits / hits.max(),
            [found.fun for found in minima],
            vmin=cells[0].get_ylim()[0],
            vmax=cells[0].get_ylim()[1],
        )
        figure.colorbar(dots, label="value")
        cells[1].set(xlabel=plain(result.names[0]), ylabel=plain(result.names[1]))
        cells[1].set_title("minima, sized by their hits", fontsize="medium")
    if result.history:
        work, best = np.transpose([*result.history, (result.minimisations, result.history[-1][1])])
        cells[-1].step(work, best, where="post", color=DATA)
        cells[-1].set(xlabel="local minimisations", ylabel="best value so far")
    return figure


def plot_residuals(fit: FitResult, residuals: Floats, index: Any) -> Any:
    at = indices_of(fit, 0 if index is None else index)
    if isinstance(at, list):
        raise ValueError("residuals are drawn for one problem at a time")
    figure, (axes,) = canvas.sheet(1, title_of(fit, at))
    axes.axhline(0, color=GREY, linewidth=1)
    axes.plot(residuals[at], ".", color=DATA)
    axes.set(xlabel="number", ylabel="residual")
    figure.supxlabel(caption_of(fit, at, 70), fontsize="small")
    return figure
