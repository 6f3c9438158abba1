"""A batch of fits: a grid of its curves, maps, or histograms."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib import ticker

from .._arguments import floats
from .._one_fit import OneFit
from .._results import FitResult
from .._source import Index, call_of
from . import canvas
from .canvas import COLOURS, FIT, plain
from .curves import draw_sample, limit_to_data, plot_fit, set_x_scale, title_of

_MOST_PANELS, _MOST_COLUMNS, _MOST_QUANTITIES = 96, 12, 12


def indices_of(result: FitResult, index: Any) -> Index | list[Index]:
    """One fit or several, from their positions or their labels."""
    shape, labels = result.status.shape, result._labels.index
    numbers = np.arange(result.status.size)
    if isinstance(index, str) or (
        isinstance(index, tuple) and any(isinstance(k, str) for k in index)
    ):
        labels = result._pandas_index() if labels is not None or result._labels.dims else None
        if labels is None or index not in labels:
            raise KeyError(f"no fit has the label {index!r}")
        found = numbers[labels.get_loc(index)]
    elif isinstance(index, list) and any(isinstance(own, str | tuple) for own in index):
        each = [indices_of(result, own) for own in index]
        return [at for own in each for at in (own if isinstance(own, list) else [own])]
    else:
        is_shaped = isinstance(index, tuple) or np.ndim(index) > 1
        found = (numbers.reshape(shape) if is_shaped else numbers)[index]
    places = [tuple(map(int, np.unravel_index(k, shape))) for k in np.ravel(found)]
    return places if np.ndim(found) else places[0]


def dims_of(result: FitResult) -> list[str]:
    return [*map(str, result._labels.dims or (f"axis {k}" for k in range(result.status.ndim)))]


def _draw_panel(axes: Any, result: FitResult, index: Index) -> None:
    fit = OneFit(result, index)
    if fit.is_sample:
        draw_sample(axes, fit)
    elif len(fit.axes) == 1 or fit.levels.size:
        set_x_scale(axes, fit)
        curves = [fit.curve(level) for level in fit.levels] or [fit.curve()]
        for k, (observed, is_far) in enumerate(zip(fit.observed, fit.outliers, strict=True)):
            colour = COLOURS[k % len(COLOURS)]
            axes.plot(fit.x, observed, ".", color=colour, markersize=4 if fit.size < 60 else 1.5)
            axes.plot(fit.x[is_far], observed[is_far], "ko", fillstyle="none", markersize=7)
            for curve in curves:
                style = "-" if result.status[index] == "converged" else "--"
                axes.plot(
                    curve.x,
                    curve.band.fit[k],
                    style,
                    color=colour if len(fit.responses) > 1 else FIT,
                    linewidth=1.2,
                )
        limit_to_data(axes, fit.observed)
    else:
        axes.plot(fit.fitted.ravel(), fit.observed.ravel(), ".", color=COLOURS[0], markersize=2)
        axes.axline((0, 0), slope=1, color=FIT, linewidth=1.2)
    axes.set_title(plain(title_of(result, index)[:28]), fontsize="x-small", pad=2)
    axes.tick_params(labelsize="x-small", length=2, pad=1)
    axes.minorticks_off()
    axes.yaxis.set_major_locator(ticker.MaxNLocator(3))
    if axes.get_xscale() == "linear":
        axes.xaxis.set_major_locator(ticker.MaxNLocator(3))
    else:
        low, high = np.log10([fit.least_on_logarithmic_axis or 1.0, np.nanmax(fit.x)])
        has_zero = bool(np.any(fit.x == 0))
        powers = np.linspace(np.ceil(low), np.floor(high), 3).round()
        axes.set_xticks([0] * has_zero + [*10.0 ** powers[has_zero:]])
    for axis in (axes.xaxis, axes.yaxis):
        axis.offsetText.set_size("x-small")
    axes.figure.supxlabel(
        plain(fit.names[fit.axes[0]]) if len(fit.axes) == 1 else "", fontsize="medium"
    )


def _share_y_range(panels: Iterable[Any]) -> None:
    """Curves of like size get one y axis, on which a flat one looks flat."""
    ends = np.array([axes.get_ylim() for axes in panels])
    low, high = ends[:, 0].min(), ends[:, 1].max()
    is_alike = np.median(np.abs(ends).max(axis=1)) > 0.3 * max(-low, high)
    for axes in panels if is_alike and np.quantile(np.diff(ends), 0.9) > 0.3 * (high - low) else ():
        axes.set_ylim(low, high)


def _plot_grid(result: FitResult, indices: list[Index], columns: int = 0) -> Any:
    if not 0 < len(indices) <= _MOST_PANELS:
        raise ValueError(f"a grid has from 1 to {_MOST_PANELS} fits, and not {len(indices)}")
    columns = columns or min(math.ceil((1.5 * len(indices)) ** 0.5), len(indices))
    rows, side = math.ceil(len(indices) / columns), 1.45 if len(indices) > 12 else 2.4
    width, height = side * columns + 0.3, 0.85 * side * rows + 0.8
    figure = canvas.new_figure(width, height, result._title()[: int(11 * width)])
    # A constrained layout of so many axes would take seconds.
    figure.set_layout_engine("none")
    margins = {"left": 0.5 / width, "right": 1 - 0.15 / width, "bottom": 0.55 / height}
    cells = figure.add_gridspec(
        rows, columns, top=1 - 0.6 / height, wspace=0.35, hspace=0.55, **margins
    )
    for k, index in enumerate(indices):
        if result.status[index] != "skipped":
            _draw_panel(figure.add_subplot(cells[k]), result, index)
    if figure.axes:
        _share_y_range(figure.axes)
    return figure


def _own_quantities(result: FitResult) -> list[tuple[str, Any, Any]]:
    """Those that differ by fit, with NaN where a fit has not converged."""
    shared, is_good = result._curves.shared if result._curves else (), result.success
    every = [
        (name, np.where(is_good, values, np.nan), np.where(is_good, errors, np.nan))
        for name, values, errors in result._quantities()
    ]
    own = [one for one in every if one[0] not in shared and np.any(one[2][is_good] != 0)]
    return (own or every)[:_MOST_QUANTITIES]


def _plot_maps(result: FitResult) -> Any:
    """An image has a column for each quantity, and a volume two rows of slices."""
    slices = canvas.slices_of(result.status != "skipped")
    shown = [
        pair
        for name, values, errors in _own_quantities(result)
        for pair in ((name, values), (f"error of {name}", errors))
    ]
    is_flat = len(slices) == 1
    rows, columns = (len(shown), len(slices))
    if is_flat:
        columns = min(len(shown) // 2, 4)
        rows = 2 * math.ceil(len(shown) / 2 / columns)
    figure = canvas.new_figure(
        (3.6 if is_flat else 2.4) * columns + 0.5,
        (2.7 if is_flat else 2.2) * rows + 0.3,
        _headline(result),
    )
    cells = figure.add_gridspec(rows, columns)
    for k, (name, values) in enumerate(shown):
        places = (
            [(k // 2 // columns * 2 + k % 2, k // 2 % columns)]
            if is_flat
            else [(k, j) for j in range(columns)]
        )
        canvas.maps(
            [figure.add_subplot(cells[at]) for at in places], name, values, slices, dims_of(result)
        )
    return figure


def _headline(result: FitResult) -> str:
    return ", ".join(f"{count} {status}" for status, count in result.statuses.items())


def _plot_histograms(result: FitResult) -> Any:
    quantities = _own_quantities(result)
    costs = floats(result.rss) / np.maximum(result.dof, 1)
    ranked: Any = np.argsort(costs.ravel())[: np.isfinite(costs).sum()] if call_of(result) else []
    examples = {"median": ranked[len(ranked) // 2], "worst": ranked[-1]} if len(ranked) else {}
    figure, cells = canvas.sheet(len(quantities) + len(examples), _headline(result))
    for axes, (name, values, _) in zip(cells, quantities, strict=False):
        canvas.histogram(axes, name, values, "converged fits")
    for axes, (role, number) in zip(cells[len(quantities) :], examples.items(), strict=True):
        index = tuple(map(int, np.unravel_index(number, costs.shape)))
        _draw_panel(axes, result, index)
        axes.set_title(plain(f"{role}: {title_of(result, index)}"[:50]), fontsize="small")
    figure.supxlabel("")
    return figure


def plot_result(result: FitResult, index: Any) -> Any:
    shape = result.status.shape
    if not isinstance(result.popt, np.ndarray):
        raise ValueError("a plot needs a result in the host's memory")
    if index is not None or result.status.size == 1:
        found = indices_of(result, 0 if index is None else index)
        return _plot_grid(result, found) if isinstance(found, list) else plot_fit(result, found)
    is_image = sum(extent > 1 for extent in shape) > 1
    is_plate = len(shape) == 2 and shape[0] <= _MOST_COLUMNS and shape[1] <= _MOST_COLUMNS
    if 0 < result.status.size <= _MOST_PANELS and call_of(result) and (is_plate or not is_image):
        return _plot_grid(result, [*np.ndindex(shape)], shape[-1] if is_image else 0)
    return _plot_maps(result) if is_image else _plot_histograms(result)
