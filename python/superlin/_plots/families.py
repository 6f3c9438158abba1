"""A family's answers: trajectories of a control problem, or histograms of the variables."""

from typing import Any

import numpy as np

from .._arguments import floats
from .._solve_result import SolveResult
from . import canvas

_MOST_PANELS, _MOST_TRAJECTORIES = 12, 100


def plot_solutions(result: SolveResult, index: Any) -> Any:
    numbers = np.arange(result.fun.size).reshape(result.fun.shape)
    rows = np.ravel(numbers if index is None else numbers[index])
    has_converged = np.ravel(result.success)[rows]
    title = f"{has_converged.sum()} of {rows.size} converged"
    if result.states is None:
        x = floats(result.x).reshape(numbers.size, -1)[rows[has_converged]]
        columns = [
            ("value", np.ravel(result.fun)[rows[has_converged]]),
            *zip(result.names, x.T, strict=True),
        ]
        figure, panels = canvas.sheet(min(len(columns), _MOST_PANELS), title)
        for axes, (name, values) in zip(panels if len(x) else (), columns, strict=False):
            canvas.histogram(axes, name, values, "problems")
        return figure

    names = [*result.names[: result.control_count], *result.state_names][:_MOST_PANELS]
    figure, panels = canvas.sheet(len(names), title)
    times = result.times.reshape(numbers.size, -1)
    for axes, name in zip(panels, names, strict=True):
        values = result[name].reshape(numbers.size, -1)
        for k in range(0, rows.size, -(-rows.size // _MOST_TRAJECTORIES)):
            style = {"color": canvas.DATA if has_converged[k] else canvas.GREY, "linewidth": 1}
            if name in result.state_names:
                axes.plot(times[rows[k]], values[rows[k]], **style)
            else:
                axes.stairs(values[rows[k]], times[rows[k]], baseline=None, **style)
        axes.set(xlabel="t", ylabel=canvas.plain(name))
    return figure
