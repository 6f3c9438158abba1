"""Control problems from many initial states, against FATROP and IPOPT through CasADi.

All run on one thread, on the same discretisation. The peers' functions are compiled, their states
begin held at the initial ones, and they solve a part of the rows, as they are slow.
"""

import contextlib
import tempfile
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import casadi
import numpy as np
import superlin

ROWS, PEER_ROWS, INTERVALS = 2000, 100, 50


@dataclass
class Problem:
    """`slopes(x, u)` gives the states' derivatives and then the running cost, for CasADi."""

    title: str
    formula: str
    spread: dict[str, float]
    duration: float
    limit: float
    slopes: Callable[[Any, Any], list[Any]]
    end_cost: Callable[[Any], Any]


def cart_pole(state: Any, u: Any) -> list[Any]:
    x, a, v, w = casadi.vertsplit(state)
    sine, cosine = casadi.sin(a), casadi.cos(a)
    mass = 1 + 0.3 * sine**2
    return [
        v,
        w,
        (u + 0.3 * sine * (0.5 * w**2 + 9.81 * cosine)) / mass,
        -(u * cosine + 0.15 * w**2 * cosine * sine + 1.3 * 9.81 * sine) / (0.5 * mass),
        x**2 + (a - np.pi) ** 2 + 0.1 * v**2 + 0.1 * w**2 + 0.02 * u**2,
    ]


PROBLEMS = [
    Problem(
        "pendulum",
        """T = 2.5; control u, over = T, count = {count}
        a' = w; w' = -9.81*sin(a) - 0.1*w + u; a(0) = a0; w(0) = w0
        integral((a - pi)^2 + 0.1*w^2 + 0.05*u^2) + 50*(a(T) - pi)^2 + 5*w(T)^2""",
        {"a0": 1, "w0": 1},
        2.5,
        6,
        lambda x, u: [
            x[1],
            -9.81 * casadi.sin(x[0]) - 0.1 * x[1] + u,
            (x[0] - np.pi) ** 2 + 0.1 * x[1] ** 2 + 0.05 * u**2,
        ],
        lambda x: 50 * (x[0] - np.pi) ** 2 + 5 * x[1] ** 2,
    ),
    Problem(
        "cart-pole",
        """T = 2; control u, over = T, count = {count}
        d = 1 + 0.3*sin(a)^2; x' = v; a' = w
        v' = (u + 0.3*sin(a)*(0.5*w^2 + 9.81*cos(a)))/d
        w' = -(u*cos(a) + 0.15*w^2*cos(a)*sin(a) + 1.3*9.81*sin(a))/(0.5*d)
        x(0) = x0; a(0) = a0; v(0) = v0; w(0) = w0
        integral(x^2 + (a - pi)^2 + 0.1*v^2 + 0.1*w^2 + 0.02*u^2)
        + 100*(x(T)^2 + (a(T) - pi)^2) + 10*(v(T)^2 + w(T)^2)""",
        {"x0": 0.5, "a0": 0.5, "v0": 0.5, "w0": 0.5},
        2,
        15,
        cart_pole,
        lambda x: 100 * (x[0] ** 2 + (x[1] - np.pi) ** 2) + 10 * (x[2] ** 2 + x[3] ** 2),
    ),
]


def interval(problem: Problem) -> Any:
    """One step of the classical Runge-Kutta rule: the next states, and the cost."""
    x, u = casadi.SX.sym("x", len(problem.spread)), casadi.SX.sym("u")
    h = problem.duration / INTERVALS
    slopes = [casadi.vertcat(*problem.slopes(x, u))]
    for span in (h / 2, h / 2, h):
        slopes.append(casadi.vertcat(*problem.slopes(x + span * slopes[-1][:-1], u)))
    gain = h / 6 * (slopes[0] + 2 * slopes[1] + 2 * slopes[2] + slopes[3])
    return casadi.Function("interval", [x, u], [x + gain[:-1], gain[-1]], {"cse": True})


def peer(problem: Problem, name: str) -> Callable[[Any], float]:
    """From an initial state to the least cost, or NaN."""
    n, step = len(problem.spread), interval(problem)
    z, first = casadi.MX.sym("z", INTERVALS * (n + 1) + n), casadi.MX.sym("first", n)
    stages = casadi.reshape(z[:-n], n + 1, INTERVALS)
    later, costs = step.map(INTERVALS)(stages[:n, :], stages[n, :])
    gaps = casadi.horzcat(stages[:n, 1:], z[-n:]) - later
    # FATROP wants each stage's dynamics, and then its other constraints.
    rows = casadi.vertcat(gaps[:, 0], z[:n] - first, casadi.vec(gaps[:, 1:]))
    options: dict[str, Any] = {
        "print_time": False,
        "jit": True,
        "jit_options": {"flags": ["-O2", "-march=native"]},
        f"{name}.print_level": 0,
        f"{name}.tol": 1e-8,
    }
    if name == "fatrop":
        options |= {"structure_detection": "auto", "equality": [True] * rows.numel()}
    else:
        options["ipopt.sb"] = "yes"
    cost = casadi.sum2(costs) + problem.end_cost(z[-n:])
    solver = casadi.nlpsol(name, name, {"x": z, "p": first, "f": cost, "g": rows}, options)
    limits = np.tile([np.inf] * n + [problem.limit], INTERVALS + 1)[:-1]

    def solve(state: Any) -> float:
        start = np.tile([*state, 0], INTERVALS + 1)[:-1]
        found = solver(x0=start, p=state, lbx=-limits, ubx=limits, lbg=0, ubg=0)
        return float(found["f"]) if solver.stats()["success"] else np.nan

    return solve


def ours(problem: Problem, states: Any, count: int = INTERVALS, **options: Any) -> Any:
    """The least time of three calls, and the result."""
    seconds = []
    for _ in range(3):
        begun = time.process_time()
        found = superlin.solve(
            problem.formula.format(count=count),
            dict(zip(problem.spread, states.T, strict=True)),
            [0],
            bounds=(-problem.limit, problem.limit),
            threads=1,
            device="cpu",
            **options,
        )
        seconds.append(time.process_time() - begun)
    return min(seconds), found


def compare(problem: Problem) -> None:
    spread = np.array([*problem.spread.values()])
    states = np.random.default_rng(1).uniform(-spread, spread, (ROWS, spread.size))
    seconds, found = ours(problem, states)
    each = seconds / ROWS
    print(f"{problem.title}: {1e3 * each:.3f} ms a row; {found.success.sum()} of {ROWS} converged")
    for name in ("fatrop", "ipopt"):
        solve = peer(problem, name)
        begun = time.process_time()
        costs = np.array([solve(state) for state in states[:PEER_ROWS]])
        theirs, own = (time.process_time() - begun) / PEER_ROWS, found.fun[:PEER_ROWS]
        lower, higher = (own < costs * (1 - 1e-6)).sum(), (own > costs * (1 + 1e-6)).sum()
        print(
            f"  {name} {1e3 * theirs:.2f} ms: {theirs / each:.1f}x; of {PEER_ROWS} costs, "
            f"superlin's is lower in {lower} and higher in {higher}; "
            f"{name} failed in {np.isnan(costs).sum()}"
        )
    for depth in (1, 3):
        deep_seconds, deep = ours(problem, states[:400], depth=depth)
        print(
            f"  depth {depth}: {deep.nit.mean() / found.nit[:400].mean():.3f} of the iterations, "
            f"{deep_seconds / 400 / each:.2f} of the time"
        )
    # Six iterations are too few to end in, so each row takes exactly those.
    short, long = (ours(problem, states[:128], count, max_iterations=6)[0] for count in (50, 500))
    print(f"  ten times the horizon takes {long / short:.1f} times as long for an iteration")


if __name__ == "__main__":
    # All sides solve the same discrete problem, however near it is to the continuous one.
    warnings.filterwarnings("ignore", "an accurate simulation")
    # CasADi writes its generated code to the current folder.
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for each_problem in PROBLEMS:
            compare(each_problem)
