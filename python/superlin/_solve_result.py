"""What `solve` returns."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._arguments import Floats
from ._results import _outcome


@dataclass(frozen=True, repr=False)
class SolveResult:
    """A family's answers. Each array begins with the axes of the constants, `...` below.

    Attributes
    ----------
    x : (..., n)
        In the order of `names`. In a control problem it is the controls, interval by interval, and
        then the free parameters.
    fun, status, success, violation, nit, hits : (...)
        `hits` counts the row's starts that converged to its value.
    nfev : int
        The evaluations of all rows and starts together.
    multipliers : (..., m)
        The gradient of f + sum of m * (left - right) is zero.
    dx, dfun : (..., n, k) and (..., k), or None
        The derivatives by the constants, in the order of `constant_names`. They are NaN where a row
        has failed, or its answer has no derivative.
    states : (..., count + 1, states), or None
    duration, integration_error : (...), or None
        The second is the relative change in the cost when the controls are simulated accurately,
        or in a state if that is larger and over 5%.

    `result["u"]` is the variable, control or state of that name.
    """

    x: Any
    fun: Floats
    status: NDArray[Any]
    multipliers: Floats
    violation: Floats
    nit: NDArray[Any]
    hits: NDArray[Any]
    names: list[str]
    constant_names: list[str]
    statuses: dict[str, int]
    device: str
    device_share: float
    seconds: float
    traced: bool
    nfev: int
    dx: Any = None
    dfun: Any = None
    states: Any = None
    duration: Any = None
    integration_error: Any = None
    state_names: list[str] = field(default_factory=list)
    control_count: int = 0

    @property
    def success(self) -> Any:
        return self.status == "converged"

    @property
    def _intervals(self) -> int:
        if self.states is None:
            raise AttributeError("only the result of a control problem has this")
        return int(self.states.shape[-2]) - 1

    @property
    def controls(self) -> Floats:
        """(..., count, controls)"""
        x = np.asarray(self.x)[..., : self._intervals * self.control_count]
        return x.reshape(*x.shape[:-1], self._intervals, self.control_count)

    @property
    def parameters(self) -> Floats:
        """(..., free parameters)"""
        return np.asarray(self.x)[..., self._intervals * self.control_count :]

    @property
    def times(self) -> Floats:
        """(..., count + 1): those of the nodes."""
        shares = np.linspace(0, 1, self._intervals + 1)
        return np.asarray(np.multiply.outer(self.duration, shares))

    @property
    def gains(self) -> Floats:
        """(..., controls, k): the first controls' derivatives, which are the feedback gains by the
        constants that are initial states."""
        if self.dx is None or not self._intervals:
            raise AttributeError("the gains need sensitivities=True")
        return np.asarray(self.dx)[..., : self.control_count, :]

    def shifted(self) -> SolveResult:
        """One interval later, for `warm_start`. The last control and state are kept for the end.

        Examples
        --------
        >>> problem = superlin.Control(lambda x, u: u, count=5, over=1, end_cost=lambda x: x @ x,
        ...                            running_cost=lambda x, u: u @ u)
        >>> first = superlin.solve(problem, [1.0])
        >>> second = superlin.solve(problem, first.states[1], warm_start=first.shifted())
        """

        def later(history: Floats) -> Floats:
            return np.concatenate([history[..., 1:, :], history[..., -1:, :]], -2)

        controls = later(self.controls).reshape(*self.fun.shape, -1)
        x = np.concatenate([controls, self.parameters], -1)
        return replace(self, x=x, states=later(self.states), dx=None, dfun=None)

    def plot(self, index: Any = None) -> Any:
        """Draws the trajectories of a control problem, or else histograms. It needs matplotlib.

        Parameters
        ----------
        index : int, tuple, slice or boolean array, optional
            The rows to draw. Of many trajectories, 100 are drawn.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> figure = superlin.solve("(x - p)^2", {"p": [1, 2, 3]}, [0]).plot()
        """
        from ._plots.families import plot_solutions

        return plot_solutions(self, index)

    def __getitem__(self, name: str) -> Floats:
        if name in self.state_names:
            return np.asarray(self.states[..., self.state_names.index(name)])
        if name not in self.names:
            raise KeyError(f"{name!r} is none of {', '.join(self.names + self.state_names)}")
        k = self.names.index(name)
        if k < self.control_count:
            return self.controls[..., k]
        return np.asarray(self.x)[..., k - len(self.names)]

    def __repr__(self) -> str:
        count = self.fun.size
        outcome = _outcome(self.statuses, self.device, self.seconds)
        return f"{count} problem{'s' * (count != 1)} {outcome}"
