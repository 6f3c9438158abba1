"""One fit: its data, curve, bands and residuals, or images of them; and its draws."""

import textwrap
from typing import Any

import numpy as np

from .. import _core
from .._arguments import Floats, floats
from .._one_fit import Curve, OneFit, Parts
from .._results import FitResult
from .._source import Index, call_of
from . import canvas
from .canvas import COLOURS, DATA, FIT, GREY, plain

_MOST_IN_A_CAPTION, _MOST_IN_A_CORNER, _MOST_ERROR_BARS = 24, 6, 100
# A curve or a band may widen the data's range by this share on each side.
_MOST_WIDENING = 0.4
_RING = {"marker": "o", "linestyle": "", "markersize": 11, "fillstyle": "none", "color": "black"}


def title_of(result: FitResult, index: Index) -> str:
    status = str(result.status[index])
    label = result._label_of(index) if index else ""
    return f"{label} ({status})".strip() if status != "converged" else label


def caption_of(result: FitResult, index: Index, width: int) -> str:
    phrases = [
        f"{name} = {_core.rounded(float(values[index]), float(errors[index]))}".replace(" ", "\xa0")
        for name, values, errors in result._quantities()[:_MOST_IN_A_CAPTION]
    ]
    return plain(textwrap.fill("    ".join(phrases), width, break_on_hyphens=False))


def set_x_scale(axes: Any, fit: OneFit) -> None:
    """A control at 0 gets a short linear stretch before a logarithmic axis."""
    if (least := fit.least_on_logarithmic_axis) and np.any(fit.x == 0):
        axes.set_xscale("symlog", linthresh=10 ** np.floor(np.log10(least)), linscale=0.7)
    elif least:
        axes.set_xscale("log")


def limit_to_data(axes: Any, observed: Floats) -> None:
    known = observed[np.isfinite(observed)]
    if known.size and np.ptp(known) > 0 and axes.get_yscale() == "linear":
        room = _MOST_WIDENING * np.ptp(known)
        low, high = (
            max(axes.dataLim.y0, known.min() - room),
            min(axes.dataLim.y1, known.max() + room),
        )
        axes.set_ylim(low - 0.05 * (high - low), high + 0.05 * (high - low))


def _dots(axes: Any, fit: OneFit, response: int, values: Floats, **style: Any) -> None:
    """Coloured by level, with rings about the outliers."""
    x = fit.x if fit.axes else fit.fitted[response] if fit.columns else np.arange(fit.size)
    style = {"markersize": 5 if fit.size <= 60 else 3 if fit.size <= 300 else 1.5} | style
    for k, level in enumerate(fit.levels if fit.levels.size else [None]):
        rows: Any = slice(None) if level is None else fit.columns[fit.axes[1]] == level
        axes.plot(x[rows], values[rows], "o", color=COLOURS[k], **style)
    if (far := fit.outliers[response]).any():
        axes.plot(x[far], values[far], label="outlier" if "label" in style else None, **_RING)


def _on_baseline(parts: Parts) -> list[Floats]:
    baseline = parts.baseline if parts.baseline.size else 0
    return [values + baseline for values in parts.components.values()]


def _draw_parts(axes: Any, parts: Parts) -> None:
    for k, time in enumerate(parts.doses):
        axes.axvline(time, color=COLOURS[2], linewidth=0.8, label=None if k else "dose")
    for k, (name, on_baseline) in enumerate(
        zip(parts.components, _on_baseline(parts), strict=True)
    ):
        label = plain(name) if k < 2 * len(COLOURS) else None
        axes.plot(parts.x, on_baseline, "--", color=COLOURS[2 + k % 5], linewidth=1.2, label=label)
    if parts.baseline.size:
        axes.plot(parts.x, parts.baseline, "--", color=GREY, linewidth=1.2, label="baseline")


def _draw_bands(axes: Any, fit: OneFit, curve: Curve, response: int) -> None:
    assert fit.result._curves is not None
    level = f"{100 * fit.result._curves.options['confidence']:g}%"
    for low, colour, kind in ((3, GREY, "prediction"), (1, FIT, "confidence")):
        sides = curve.band[low][response], curve.band[low + 1][response]
        if np.isfinite(sides).any() and fit.result.success.all():
            style = {"color": colour, "alpha": 0.25, "linewidth": 0}
            axes.fill_between(curve.x, *sides, label=f"{level} {kind}", **style)


def _draw_response(main: Any, below: Any, fit: OneFit, response: int, curves: list[Curve]) -> None:
    observed, fitted = fit.observed[response], fit.fitted[response]
    sigma = None if fit.sigma is None else fit.sigma[response % len(fit.sigma)]
    _dots(main, fit, response, observed, **({} if fit.levels.size else {"label": "data"}))
    if sigma is not None and fit.axes and fit.size <= _MOST_ERROR_BARS:
        main.vlines(fit.x, observed - sigma, observed + sigma, color=DATA, linewidth=0.8)
    for k, level in enumerate(fit.levels):
        label = plain(f"{fit.names[fit.axes[1]]} = {level:g}")
        main.plot(curves[k].x, curves[k].band.fit[response], color=COLOURS[k], label=label)
    if not fit.axes:
        main.plot(fitted if fit.columns else np.arange(fit.size), fitted, color=FIT, label="fit")
    elif not fit.levels.size:
        main.plot(curves[0].x, curves[0].band.fit[response], color=FIT, label="fit", zorder=3)
        _draw_bands(main, fit, curves[0], response)
    least = np.fmax(np.fmin.reduce(fitted), 0.5)
    if fit.are_counts and np.fmax.reduce(fitted) > 100 * least:
        main.set(yscale="log", ylim=(0.5 * least, 2 * np.nanmax(fitted)))
    main.set_ylabel(plain(fit.responses[response]))
    with np.errstate(all="ignore"):
        unit = np.sqrt(fitted) if fit.are_counts else 1 if sigma is None else sigma
        below.axhline(0, color=GREY, linewidth=1)
        _dots(below, fit, response, (observed - fitted) / unit)
    below.set_ylabel("residual" + ("/√fit" if fit.are_counts else "" if sigma is None else "/σ"))


def _draw_curves(figure: Any, place: Any, fit: OneFit) -> None:
    curves = [fit.curve(level) for level in fit.levels] or ([fit.curve()] if fit.axes else [])
    parts = fit.parts(curves[0]) if curves and not fit.levels.size else None
    heights = [3, 1] * len(fit.responses) + [1.6] * bool(parts and parts.states)
    cells = place.subgridspec(len(heights), 1, height_ratios=heights)
    rows = [figure.add_subplot(cells[0])]
    rows += [figure.add_subplot(cells[k], sharex=rows[0]) for k in range(1, len(heights))]
    if fit.axes:
        set_x_scale(rows[0], fit)
    for response in range(len(fit.responses)):
        main = rows[2 * response]
        _draw_response(main, rows[2 * response + 1], fit, response, curves)
        shown = [fit.observed[response]]
        if parts:
            _draw_parts(main, parts)
            # Samples are seldom taken at the peak that follows a dose.
            shown += [curves[0].band.fit[response]] * bool(parts.doses.size)
            # Components that cancel each other can be far larger than their sum.
            most = 2 * np.fmax.reduce(np.abs(shown[0]))
            shown += [own for own in _on_baseline(parts) if np.fmax.reduce(np.abs(own)) < most]
        limit_to_data(main, np.concatenate(shown))
    if parts and parts.states:
        canvas.trajectory(rows[-1], parts.x, parts.states, "")
        rows[-1].set_ylabel("states")
    add_legend(rows[0])
    for axes in rows[:-1]:
        axes.tick_params(labelbottom=False)
    rows[-1].set_xlabel(
        plain(fit.names[fit.axes[0]]) if fit.axes else "model" if fit.columns else "point"
    )


def add_legend(axes: Any) -> None:
    """Above the axes, where it hides no data."""
    style = {"frameon": False, "fontsize": "small", "ncols": 4, "borderaxespad": 0.2}
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), columnspacing=1.2, **style)


def _draw_images(figure: Any, place: Any, fit: OneFit) -> None:
    first, second = sorted(fit.axes)
    is_known = np.isfinite(fit.columns[first] + fit.columns[second])
    (x, across), (y, up) = (
        np.unique(fit.columns[k][is_known], return_inverse=True) for k in (first, second)
    )
    cells = place.subgridspec(len(fit.responses), 3)
    for response, (observed, fitted) in enumerate(zip(fit.observed, fit.fitted, strict=True)):
        reach = np.fmax.reduce(np.abs(observed - fitted))
        same = {"vmin": np.fmin.reduce(observed), "vmax": np.fmax.reduce(observed)}
        for k, (title, values, style) in enumerate(
            [
                (fit.responses[response], observed, same),
                ("model", fitted, same),
                ("residuals", observed - fitted, {"vmin": -reach, "vmax": reach, "cmap": "RdBu_r"}),
            ]
        ):
            axes, image = figure.add_subplot(cells[response, k]), np.full((y.size, x.size), np.nan)
            image[up, across] = values[is_known]
            figure.colorbar(axes.pcolormesh(x, y, image, rasterized=True, **style))
            axes.set(
                title=plain(title), xlabel=plain(fit.names[first]), ylabel=plain(fit.names[second])
            )


def draw_sample(axes: Any, fit: OneFit) -> None:
    """The events of `mle`, with the fitted density."""
    events = fit.columns[0][np.isfinite(fit.columns[0])]
    low, high, _ = canvas.usual_range(events)
    x, edges = (
        np.linspace(low, high, 300),
        np.linspace(low, high, min(int(events.size**0.5), 60) + 2),
    )
    are_whole = bool(np.all(events == events.round())) and high - low < 200
    if are_whole:
        x, edges = np.arange(low, high + 1), np.arange(low - 0.5, high + 1)
    heights = np.histogram(events, edges)[0] / np.diff(edges) / max(events.size, 1)
    axes.stairs(heights, edges, fill=True, color=DATA, alpha=0.5, label="events")
    axes.plot(x, fit.density(x), "o-" if are_whole else "-", color=FIT, label="fit", markersize=3)


def _draw_without_data(axes: Any, result: FitResult, index: Index) -> None:
    curves = result._curves
    axes.set_title(
        "This result has no data: it was stored, or they were on a GPU", fontsize="small"
    )
    if curves is None or curves.f is None or curves.axis is None or curves.form.responses:
        axes.set_axis_off()
        return
    x = np.linspace(np.nanmin(curves.axis), np.nanmax(curves.axis), 200)
    band = result.band(x)
    axes.plot(x, band.fit[index], color=FIT)
    axes.fill_between(x, band[1][index], band[2][index], color=FIT, alpha=0.25, linewidth=0)


def _kept_draws(result: FitResult, index: Index) -> tuple[list[str], Floats]:
    """Of the first parameters that vary."""
    if result.draws is None:
        return [], floats([])
    draws = result.draws[index]
    draws = draws[np.isfinite(draws).all(axis=1)]
    shown = np.flatnonzero((draws != draws[:1]).any(axis=0))[:_MOST_IN_A_CORNER]
    return [result.names[i] for i in shown], draws[:, shown]


def plot_fit(result: FitResult, index: Index) -> Any:
    """Beside the fit stand a corner plot of its draws, and a waterfall of its starts."""
    fit = OneFit(result, index) if call_of(result) else None
    is_image = fit is not None and len(fit.axes) == 2 and not fit.levels.size
    names, draws = _kept_draws(result, index)
    has_starts = len(result._start_costs) > 1
    widths = [11 if is_image else 6.4, *[1.4 * len(names) + 1.5] * bool(names), *[4] * has_starts]
    count = len(fit.responses) if fit else 1
    height = 3.4 * count if is_image else max(2.4 + 2.8 * count, 1.3 * len(names))
    figure = canvas.new_figure(sum(widths), height, title_of(result, index))
    places = iter(figure.add_gridspec(1, len(widths), width_ratios=widths))
    if fit is None:
        _draw_without_data(figure.add_subplot(next(places)), result, index)
    elif fit.is_sample:
        draw_sample(axes := figure.add_subplot(next(places), xlabel="x", ylabel="density"), fit)
        add_legend(axes)
    else:
        (_draw_images if is_image else _draw_curves)(figure, next(places), fit)
    if names:
        canvas.corner(next(places), figure, names, draws)
    if has_starts:
        canvas.waterfall(figure.add_subplot(next(places)), result._start_costs, name="cost")
    figure.supxlabel(caption_of(result, index, int(14 * sum(widths))), fontsize="small")
    return figure
