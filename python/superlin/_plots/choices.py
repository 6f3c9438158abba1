"""A choice among models: over a batch, or with each model's curve through one fit."""

from typing import Any

import numpy as np

from .._choice import Choice
from .._one_fit import OneFit
from .._source import Index, call_of
from . import canvas
from .batches import dims_of, indices_of
from .canvas import COLOURS, GREY, plain
from .curves import add_legend, draw_sample, limit_to_data, set_x_scale, title_of

_LONGEST_LABEL = 40


def _name(choice: Choice, k: int) -> str:
    return plain(f"{k}: {choice.results[k]._title()[:_LONGEST_LABEL]}")


def _draw_bars(axes: Any, choice: Choice, lengths: Any, name: str) -> None:
    numbers = range(len(choice.results))
    bars = axes.barh(numbers, lengths, 0.5, color=[COLOURS[k % len(COLOURS)] for k in numbers])
    for k in numbers:
        axes.text(
            0.01, k - 0.28, _name(choice, k), transform=axes.get_yaxis_transform(), size="small"
        )
    axes.bar_label(bars, fmt="%.3g" if name == "weight" else "%d", padding=2, fontsize="small")
    axes.set(xlabel=name, yticks=[], ylim=(len(numbers) - 0.5, -0.6), xmargin=0.15)


def _plot_curves(choice: Choice, index: Index) -> Any:
    fits = [OneFit(result, index) for result in choice.results]
    shown = next((fit for fit in fits if len(fit.axes) == 1), fits[0])
    row = index if choice.best.ndim else ()
    figure = canvas.new_figure(
        9.5, 1 + 3 * len(shown.responses), title_of(choice.results[0], index)
    )
    cells = figure.add_gridspec(len(shown.responses), 2, width_ratios=[2, 1])
    x = shown.x if len(shown.axes) == 1 else np.arange(float(shown.size))
    for response, name in enumerate(shown.responses):
        axes = figure.add_subplot(
            cells[response, 0], ylabel="density" if shown.is_sample else plain(name)
        )
        axes.set_xlabel(plain(shown.names[shown.axes[0]]) if len(shown.axes) == 1 else "point")
        if shown.is_sample:
            draw_sample(axes, shown)
            places = axes.lines[0].get_xdata()
            axes.lines[0].remove()
        else:
            axes.plot(x, shown.observed[response], "o", color=GREY, markersize=4, label="data")
        for k, fit in enumerate(fits):
            order = np.argsort(x)
            line = x[order], fit.fitted[response, order]
            if shown.is_sample:
                line = places, fit.density(places)
            elif len(fit.axes) == 1 and np.array_equal(fit.x, x, equal_nan=True):
                curve = fit.curve()
                line = curve.x, curve.band.fit[response]
                set_x_scale(axes, fit)
            style = "-" if choice.best[row] == k else "--"
            label = f"model {k}" + " (best)" * (style == "-")
            axes.plot(*line, style, color=COLOURS[k % len(COLOURS)], label=label)
        if not shown.is_sample:
            limit_to_data(axes, shown.observed[response])
    add_legend(figure.axes[0])
    _draw_bars(figure.add_subplot(cells[:, 1]), choice, choice.weights[row], "weight")
    return figure


def plot_choice(choice: Choice, index: Any) -> Any:
    first, count = choice.results[0], len(choice.results)
    has_data = all(map(call_of, choice.results))
    if index is not None or (first.status.size == 1 and has_data):
        found = indices_of(first, 0 if index is None else index)
        if isinstance(found, list):
            raise ValueError("a choice is drawn for one fit at a time, or for the whole batch")
        return _plot_curves(choice, found)
    if not choice.best.ndim:
        figure, (axes,) = canvas.sheet(1)
        _draw_bars(axes, choice, choice.weights, "weight")
        return figure
    is_image = sum(extent > 1 for extent in choice.best.shape) > 1
    slices = canvas.slices_of(choice.best >= 0) if is_image else []
    figure, cells = canvas.sheet(2 + len(slices))
    _draw_bars(
        cells[0], choice, [np.sum(choice.best == k) for k in range(count)], "fits where best"
    )
    weights = choice.weights[..., 0]
    cells[1].hist(weights[np.isfinite(weights)], 20, (0, 1), color=COLOURS[0])
    cells[1].set(xlabel="weight of model 0", ylabel="fits")
    if slices:
        best, names = np.where(choice.best < 0, np.nan, choice.best), [*map(str, range(count))]
        canvas.maps(cells[2:], "best model", best, slices, dims_of(first), names)
    return figure
