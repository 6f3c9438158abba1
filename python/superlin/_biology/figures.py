"""The figures and the page of a PEtab problem's result."""

import html
import io
import math
from collections import defaultdict
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from .._arguments import choice
from .result import HIT_DISTANCE, Result

_KINDS = ("waterfall", "curves", "parameters")
_MOST_PANELS, _PANELS_IN_A_ROW, _MOST_LABELS, _POINTS_OF_A_CURVE = 48, 4, 8, 101


def _waterfall(figure: Any, result: Result) -> None:
    axes = figure.subplots()
    above = np.sort(result.column("objective").dropna().to_numpy()) - result.objective
    ranks = np.arange(1, len(above) + 1)
    for is_hit, colour in ((False, "0.45"), (True, "C3")):
        chosen = (above <= HIT_DISTANCE) == is_hit
        axes.plot(ranks[chosen], above[chosen], ".", color=colour)
    axes.set_yscale("symlog", linthresh=0.1)
    axes.set_ylim(bottom=-0.02)
    axes.set(xlabel="start, from the best", ylabel="objective above the best")
    axes.set_title(f"{result.hits} of {len(above)} starts reached {result.objective:.7g}")


def _panel(axes: Any, rows: list[int], times: Any, result: Result, curves: Any) -> None:
    """Of one observable. A row at rest is drawn after the last time."""
    assert result.problem is not None
    measurements, (simulation, lines) = result.problem._tables.measurements, curves
    finite = times[rows][np.isfinite(times[rows])]
    by_condition = defaultdict(list)
    for row in rows:
        by_condition[measurements[row].experiment].append(row)
    is_over_time = len(set(finite)) > 1
    for k, (name, own) in enumerate(by_condition.items()):
        last = 1.1 * finite.max() if is_over_time else 0
        places = (
            np.where(np.isinf(times[own]), last, times[own]) if is_over_time else [k] * len(own)
        )
        colour = f"C{k % 10}" if is_over_time else "C0"
        values = [measurements[row].value for row in own]
        axes.plot(places, values, "o", color=colour, markersize=3, label=f"\u200b{name}")
        axes.plot(places, simulation[own], "_", color=colour if is_over_time else "C3")
        for row in own if is_over_time else ():
            if row in lines:
                axes.plot(*lines[row], color=colour, linewidth=1)
    axes.set_xlabel("time" if is_over_time else "condition")
    if not is_over_time and len(by_condition) <= 2 * _MOST_LABELS:
        axes.set_xticks(range(len(by_condition)), [*by_condition], rotation=90, fontsize=6)
    if is_over_time and 1 < len(by_condition) <= _MOST_LABELS:
        axes.legend(fontsize=6)


def _observables(result: Result) -> dict[str, list[int]]:
    rows = defaultdict(list)
    for k, row in enumerate(result.problem._tables.measurements if result.problem else ()):
        rows[row.observable].append(k)
    return rows


def _grid(result: Result) -> tuple[int, int]:
    count = min(len(_observables(result)), _MOST_PANELS)
    return math.ceil(count / _PANELS_IN_A_ROW), min(count, _PANELS_IN_A_ROW)


def _curves(figure: Any, result: Result) -> None:
    if result.problem is None:
        raise ValueError("a stored result has no model to draw curves with")
    tables, observables = result.problem._tables, _observables(result)
    curves = result.problem._curves(result.parameters, _POINTS_OF_A_CURVE)
    times = np.array([row.time for row in tables.measurements])
    panels = list(figure.subplots(*_grid(result), squeeze=False).flat)
    for axes, (name, rows) in zip(panels, observables.items(), strict=False):
        _panel(axes, rows, times, result, curves)
        axes.set_title(name, fontsize=9)
        if tables.observables[name].scale != "lin":
            axes.set_yscale("log")
    for axes in panels[len(observables) :]:
        axes.remove()
    if len(observables) > _MOST_PANELS:
        figure.suptitle(f"The first {_MOST_PANELS} of {len(observables)} observables")


def _parameters(figure: Any, result: Result) -> None:
    """The ends of all hits show how far the parameters can move at no cost."""
    axes, names = figure.subplots(), list(result.parameters)
    hits = result.starts[result.column("objective") <= result.objective + HIT_DISTANCE][names]
    places, best = np.arange(len(names)), np.array([*result.parameters.values()])
    axes.plot(hits.to_numpy()[:100].T, places, "|", color="0.7")
    if result.intervals is not None:
        axes.hlines(places, *np.transpose([result.intervals[sid] for sid in names]), color="C0")
    is_open = np.isin(names, result.undetermined)
    axes.plot(best[~is_open], places[~is_open], "o", color="C0")
    axes.plot(best[is_open], places[is_open], "o", color="C3", fillstyle="none")
    if (best > 0).all():
        axes.set_xscale("log")
    else:
        axes.set_xscale("symlog", linthresh=np.abs(best[best != 0]).min(initial=1))
    axes.set_yticks(places, names, fontsize=7)
    axes.set_ylim(len(names), -1)
    axes.set_title("Estimates, open where undetermined, and the other hits' in grey", fontsize=9)


def plot_result(result: Result, kind: str | None) -> Figure:
    drawers = (_waterfall, _curves, _parameters)
    heights = (3, 2.6 * _grid(result)[0], 1 + 0.16 * len(result.parameters))
    chosen = [choice("kind", kind, _KINDS)] if kind else [k for k in range(3) if heights[k]]
    sizes = [heights[k] or 1 for k in chosen]
    figure = Figure((max(7, 3 * _grid(result)[1]), sum(sizes)), layout="constrained")
    parts = figure.subfigures(len(chosen), squeeze=False, height_ratios=sizes)
    for k, part in zip(chosen, parts.flat, strict=True):
        drawers[k](part, result)
    return figure


def page_of(result: Result) -> str:
    picture = io.StringIO()
    plot_result(result, None).savefig(picture, format="svg", metadata={"Date": None})
    svg = picture.getvalue()
    lines = "".join(f"<p>{html.escape(line)}</p>\n" for line in result.headline())
    table = result.to_pandas().to_html(float_format="{:.7g}".format, na_rep="?", border=0)
    style = (
        "body{font-family:sans-serif;max-width:70em;margin:2em auto}svg{max-width:100%;height:auto}"
        "td,th{padding:0 1em;text-align:right}"
    )
    return (
        f'<!DOCTYPE html>\n<html lang="en">\n<meta charset="utf-8">\n<title>PEtab fit</title>\n'
        f"<style>{style}</style>\n<h1>PEtab fit</h1>\n{lines}{svg[svg.index('<svg') :]}\n"
        f"{table}\n</html>\n"
    )
