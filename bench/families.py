"""Seeded noisy curves of common models, in units far from 1, for fits that are given no start."""

from collections.abc import Callable
from typing import Any

import numpy as np
import superlin

# Draws a number for each curve, between two limits.
Between = Callable[[float, float], Any]
Family = tuple[str, Any, Callable[[Between], list[Any]]]

_UNEVEN = np.sort(np.random.default_rng(0).uniform(0, 50, 80))
FAMILIES: dict[str, Family] = {
    "exponential": (
        "a*exp(-x/tau) + c",
        np.linspace(0, 2e-3, 50),
        lambda u: [u(50, 5000), u(1e-4, 1e-3), u(-100, 100)],
    ),
    "two exponentials": (
        "a*exp(-k*x) + b*exp(-m*x) + c",
        np.linspace(0, 100, 100),
        lambda u: [u(2, 6), u(0.2, 0.6), u(2, 6), u(0.02, 0.05), u(0, 1)],
    ),
    "Gaussian peak": (
        "a*exp(-(x - mu)^2/(2*s^2)) + c",
        np.linspace(6500, 6620, 80),
        lambda u: [u(10, 900), u(6515, 6605), u(2, 12), u(0, 300)],
    ),
    "Lorentzian peak": (
        "a/(1 + ((x - mu)/g)^2) + c",
        np.linspace(2.8e9, 2.95e9, 80),
        lambda u: [u(-0.3, -0.05), u(2.82e9, 2.93e9), u(3e6, 15e6), u(0.9, 1.1)],
    ),
    "two peaks": (
        "a*exp(-(x - m)^2/(2*s^2)) + b*exp(-(x - n)^2/(2*r^2)) + c",
        np.linspace(400, 500, 100),
        lambda u: [u(5, 10), u(432, 442), u(4, 7), u(3, 10), u(452, 462), u(4, 7), u(0, 2)],
    ),
    "logistic": (
        "top/(1 + exp(-k*(x - mid))) + c",
        np.linspace(1900, 2020, 40),
        lambda u: [u(100, 9000), u(0.06, 0.4), u(1930, 1990), u(0, 50)],
    ),
    "Hill": (
        "low + (top - low)/(1 + (K/x)^h)",
        np.geomspace(1e-10, 1e-4, 24),
        lambda u: [u(0, 20), u(80, 120), 10 ** u(-8.5, -5.5), u(0.6, 2.5)],
    ),
    "power law": (
        "a*x^b + c",
        np.linspace(1, 1000, 50),
        lambda u: [u(0.1, 20), u(0.3, 2.5) * np.sign(u(-1, 2)), u(0, 3)],
    ),
    "sine": (
        "a*sin(w*x + phase) + c",
        _UNEVEN,
        lambda u: [u(1, 5), u(0.2, 4), u(-3, 3), u(-5, 5)],
    ),
    "damped sine": (
        "a*exp(-x/tau)*sin(2*pi*f*x + phase) + c",
        np.linspace(0, 1e-5, 120),
        lambda u: [u(0.2, 1), u(2e-6, 1e-5), u(3e5, 3e6), u(-3, 3), u(0, 1)],
    ),
}


def curves(name: str, count: int, seed: int = 1) -> tuple[str, Any, Any, Any]:
    """The formula, x, y and the true parameters. The noise is 2% of each curve's range."""
    formula, x, draw = FAMILIES[name]
    random = np.random.default_rng(seed)
    truth = np.stack(draw(lambda low, high: random.uniform(low, high, count)), axis=1)
    model = superlin._core.Model(formula, ["x"])
    y = np.array([model.predict([x], row) for row in truth])
    return formula, x, random.normal(y, 0.02 * np.ptp(y, axis=1, keepdims=True)), truth
