"""What the figures of all results are made of: a sheet of axes, and some common charts."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import colors, pyplot, ticker

from .._arguments import Floats, floats

# Okabe and Ito's colours, which the colour-blind can tell apart, as in a report.
COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#6a3d9a", "#000000"]
DATA, FIT, GREY = COLOURS[0], COLOURS[1], "#999999"
_MOST_SLICES, _MOST_SAMPLED, _MOST_DOTS = 5, 20_000, 2000


def plain(text: Any) -> str:
    """matplotlib would read a user's dollar signs as mathematics, and hide a label like _a."""
    escaped = str(text).replace("$", r"\$")
    return f" {escaped}" if escaped.startswith("_") else escaped


def new_figure(width: float, height: float, title: str = "") -> Any:
    """In inches. It is pyplot's, so that `pyplot.show()` and a notebook display it."""
    figure = pyplot.figure(figsize=(width, height), layout="constrained")
    if title:
        figure.suptitle(plain(title), fontsize="medium")
    return figure


def sheet(count: int, title: str = "", columns: int = 3) -> tuple[Any, list[Any]]:
    """A figure with so many axes, in rows."""
    columns = min(count, columns)
    rows = math.ceil(count / columns)
    figure = new_figure(max(3.6 * columns, 5), max(2.8 * rows, 3.6), title)
    return figure, [figure.add_subplot(rows, columns, k + 1) for k in range(count)]


def thinned(count: int, most: int = _MOST_DOTS) -> Any:
    """The indices of at most so many things, evenly spread."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


def usual_range(values: Any) -> tuple[float, float, bool]:
    """Without far outliers, which would leave all others in one bar or one colour. Also whether
    the values are positive and span decades."""
    known = floats(values).ravel()
    known = known[np.isfinite(known)]
    if not known.size:
        return 0.0, 1.0, False
    known = known[thinned(known.size, _MOST_SAMPLED)]
    # A hundredth of an image may be all that it was taken for.
    tail = np.clip(10 / known.size, 0.01, 0.05)
    lower, middle, upper = np.quantile(known, [tail, 0.5, 1 - tail], method="nearest")
    is_logarithmic = bool(lower > 0 and upper > max(100 * lower, 5 * middle))
    if is_logarithmic:
        least, most = lower / (upper / lower) ** 0.5, upper * (upper / lower) ** 0.5
    else:
        least, most = 2 * lower - upper, 2 * upper - lower
    kept = known[(known >= least) & (known <= most)]
    return float(kept.min()), float(kept.max()), is_logarithmic


def histogram(axes: Any, name: str, values: Any, counted: str = "fits") -> None:
    values = floats(values).ravel()
    low, high, is_logarithmic = usual_range(values)
    if not high - low > 1e-9 * abs(high):
        low, high = low - (0.05 * abs(low) or 0.5), high + (0.05 * abs(high) or 0.5)
    edges = (np.geomspace if is_logarithmic else np.linspace)(low, high, 31)
    axes.stairs(np.histogram(values[np.isfinite(values)], edges)[0], edges, fill=True, color=DATA)
    beyond = np.count_nonzero((values < low) | (values > high))
    axes.set_xscale("log" if is_logarithmic else "linear")
    axes.set(xlabel=plain(name) + f" ({beyond} beyond the axis)" * bool(beyond), ylabel=counted)


def waterfall(axes: Any, values: Any, has_converged: Any = True, name: str = "value") -> None:
    """Each start's final value, sorted. A plateau is a minimum, and its length shows how easily it
    is found."""
    values = floats(values).ravel()
    order = np.argsort(values)[: np.isfinite(values).sum()]
    ranks = thinned(order.size)
    is_good = np.broadcast_to(has_converged, values.shape)[order[ranks]]
    for chosen, colour, label in ((is_good, DATA, "converged"), (~is_good, GREY, "other")):
        if chosen.any():
            axes.plot(
                ranks[chosen] + 1, values[order[ranks[chosen]]], ".", color=colour, label=label
            )
    if order.size:
        low, high, is_logarithmic = usual_range(values)
        low = values[order[0]]
        # Starts that reach one minimum differ by rounding, which must not fill the chart.
        margin = max(0.05 * (high - low), 1e-3 * abs(low), 1e-6)
        is_logarithmic = is_logarithmic and low > 1e-6 * high
        axes.set_yscale("log") if is_logarithmic else axes.set_ylim(low - margin, high + margin)
    if not is_good.all():
        axes.legend(frameon=False)
    axes.set(xlabel="starts, sorted", ylabel=name)


def trajectory(axes: Any, times: Any, series: Mapping[str, Any], along: str, **style: Any) -> None:
    """Named quantities over time, or over iterations."""
    for k, (name, values) in enumerate(series.items()):
        axes.plot(times, values, color=COLOURS[k % len(COLOURS)], label=plain(name), **style)
    if 0 < len(series) <= 2 * len(COLOURS):
        axes.legend(frameon=False, fontsize="small", ncols=1 + len(series) // 5)
    axes.set_xlabel(plain(along))


def slices_of(is_filled: Any) -> list[tuple[Any, ...]]:
    """Indices of planes of an image or a volume. They span its longest axes, and are spread over
    the part that is filled."""
    plane = sorted(range(is_filled.ndim), key=lambda k: is_filled.shape[k])[-2:]
    places = np.argwhere(is_filled.any(axis=tuple(plane), keepdims=True))
    places = places if len(places) else np.zeros((1, is_filled.ndim), int)
    count = min(len(places), _MOST_SLICES)
    return [
        tuple(slice(None) if k in plane else int(at) for k, at in enumerate(place))
        for place in places[(2 * np.arange(count) + 1) * len(places) // (2 * count)]
    ]


def maps(
    row: Sequence[Any],
    name: str,
    values: Floats,
    slices: Sequence[tuple[Any, ...]],
    dims: Sequence[str],
    categories: Sequence[str] = (),
) -> None:
    """One quantity, with a slice in each of the axes. Where it is NaN, the map is grey."""
    low, high, is_logarithmic = usual_range(values)
    norm = (colors.LogNorm if is_logarithmic else colors.Normalize)(low, high)
    palette: Any = pyplot.get_cmap("viridis")
    if categories:
        palette = colors.ListedColormap([COLOURS[k % len(COLOURS)] for k in range(len(categories))])
        norm = colors.Normalize(-0.5, len(categories) - 0.5)
    for axes, at in zip(row, slices, strict=True):
        image = axes.imshow(
            values[at], palette.with_extremes(bad="#cccccc"), norm, interpolation="nearest"
        )
        down, across = (plain(dim) for dim, k in zip(dims, at, strict=True) if isinstance(k, slice))
        place = [f", {dim} at {k}" for dim, k in zip(dims, at, strict=True) if isinstance(k, int)]
        axes.set_title(plain(name + "".join(place)), fontsize="medium")
        axes.set(xlabel=across, ylabel=down)
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(ticker.MaxNLocator(4, integer=True))
    bar = row[-1].figure.colorbar(image, cax=row[-1].inset_axes((1.04, 0, 0.05, 1)))
    if categories:
        bar.set_ticks(range(len(categories)), labels=[*map(plain, categories)])


def corner(place: Any, figure: Any, names: Sequence[str], draws: Floats) -> None:
    """In a part of a figure's grid: each quantity's histogram, and the draws of each two."""
    n = len(names)
    cells, dots = place.subgridspec(n, n), draws[thinned(len(draws))]
    for j, i in np.transpose(np.tril_indices(n)).tolist():
        axes = figure.add_subplot(cells[j, i])
        low, high = np.quantile(draws[:, i], [0.001, 0.999])
        if i == j:
            axes.hist(draws[:, i], 30, (low, high), color=DATA, histtype="stepfilled")
            for end in np.quantile(draws[:, i], [0.025, 0.975]):
                axes.axvline(end, color=GREY, linestyle=":")
            axes.set_yticks([])
        else:
            axes.plot(dots[:, i], dots[:, j], ".", color=DATA, markersize=2, alpha=0.4)
            axes.set_ylim(np.quantile(draws[:, j], [0.001, 0.999]))
            axes.set_ylabel(plain(names[j]) if i == 0 else "")
        axes.set(xlim=(low, high), xlabel=plain(names[i]) if j == n - 1 else "")
        axes.locator_params(nbins=3)
        axes.tick_params(labelsize="small", labelleft=bool(i == 0), labelbottom=bool(j == n - 1))
        for axis, is_shown in ((axes.xaxis, j == n - 1), (axes.yaxis, i == 0)):
            axis.offsetText.set(visible=bool(is_shown), size="small")
