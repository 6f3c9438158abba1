"""The kinds of workload. Each solves itself, and says which share of some answers is right."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import superlin


@dataclass
class Fits:
    """`curve(xp, p)` is the model for NumPy or JAX, and `peer_count` fits go to a peer in JAX."""

    formula: str
    x: dict
    curve: Callable
    truth: np.ndarray
    starts: np.ndarray
    y: np.ndarray
    peer_count: int
    options: dict = field(default_factory=dict)
    # The model's name in peers/marquardt.cu.
    in_cuda: str = ""

    def solve(self, device, count=None):
        y, starts = self.y[:count], self.starts[:count]
        return superlin.curve_fit(self.formula, self.x, y, starts, device=device, **self.options)

    def share_near(self, parameters, reference, errors=0.1):
        """Of the fits within so many standard errors of the reference's."""
        return float((abs(parameters - reference.popt) <= errors * reference.perr).all(-1).mean())

    def share_right(self, found, on_cpu):
        """Right is converged, near the truth, and with the CPU's estimates and errors."""
        is_near = (
            (abs(found.popt - self.truth[: len(found.popt)]) <= 8 * found.perr)
            & (abs(found.popt - on_cpu.popt) <= 0.03 * on_cpu.perr)
            & (abs(found.perr - on_cpu.perr) <= 0.02 * on_cpu.perr)
        )
        return float((is_near.all(-1) & (found.status == "converged")).mean())


class Posteriors(Fits):
    @staticmethod
    def moments(found):
        summaries = found.posterior.values()
        return [np.stack([getattr(s, key) for s in summaries], -1) for key in ("mean", "sd")]

    def share_alike(self, mean, sd, on_cpu):
        """Of the fits whose moments are the CPU's, to five times what two samples differ by."""
        wanted_mean, wanted_sd = self.moments(on_cpu)
        allowed = 5 * np.sqrt(2 / self.options["draws"]) * wanted_sd
        is_alike = (abs(mean - wanted_mean) <= allowed) & (abs(sd - wanted_sd) <= allowed)
        return float(is_alike.all(-1).mean())

    def share_right(self, found, on_cpu):
        alike = self.share_alike(*self.moments(found), on_cpu)
        return min(alike, super().share_right(found, on_cpu))


class Population(Fits):
    """`truth` has each subject's random parameters, which come first."""

    def share_right(self, found, on_cpu):
        ours, theirs = found.population, on_cpu.population
        is_alike = np.allclose(ours.popt, theirs.popt, rtol=0, atol=0.03 * theirs.perr)
        is_alike &= np.allclose(ours.perr, theirs.perr, rtol=0.02)
        effects = slice(self.truth.shape[1])
        is_near = abs(found.popt[:, effects] - self.truth) <= 8 * found.perr[:, effects]
        return float((is_near.all(-1) & found.success & is_alike).mean())


@dataclass
class Starts:
    """`value(xp, x)` is the objective for NumPy or JAX."""

    formula: str
    value: Callable
    starts: np.ndarray
    peer_count: int
    options: dict = field(default_factory=dict)

    def solve(self, device, count=None):
        starts = self.starts[:count]
        return superlin.minimize(self.formula, starts=starts, device=device, **self.options)

    def is_stationary(self, points):
        """By complex steps in NumPy, which owe nothing to superlin's derivatives."""
        steps = 1e-30j * np.eye(points.shape[-1])
        gradients = [self.value(np, points + step).imag * 1e30 for step in steps]
        return np.abs(gradients).max(0) < 1e-3

    @staticmethod
    def sample_of(rows):
        return rows[:: len(rows) // 300 + 1]

    def share_right(self, found, on_cpu):
        """Two solvers may take one start to different minima, so the CPU's are not compared."""
        x, value, status = map(self.sample_of, (found.all_x, found.all_fun, found.all_status))
        has_value = np.isclose(self.value(np, x), value, rtol=1e-9)
        return float((has_value & self.is_stationary(x) & (status == "converged")).mean())


@dataclass
class Family:
    """`miss(found)` is by how much each answer misses its constraints, in NumPy's arithmetic."""

    formula: str
    constants: dict
    miss: Callable
    options: dict

    @property
    def starts(self):
        return next(iter(self.constants.values()))

    def solve(self, device):
        return superlin.solve(self.formula, self.constants, device=device, **self.options)

    def share_right(self, found, on_cpu):
        """Right is converged, feasible, and no higher than the CPU's value."""
        is_low = found.fun <= on_cpu.fun + 1e-7 * (1 + abs(on_cpu.fun))
        return float((found.success & is_low & (self.miss(found) < 1e-7)).mean())
