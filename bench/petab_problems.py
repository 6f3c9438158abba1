"""Published PEtab problems on one thread: local fits against fides, and the time for each hit.

The peer has the same formula as CasADi's expressions, with CVODES and its forward sensitivities. It
works out a shared rest once, and gives fides Fisher's information for its matrix, as pyPESTO does.
Name problems as arguments to run only those.
"""

import json
import logging
import re
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import casadi
import fides
import numpy as np
import pandas
import superlin.petab
from timing import show

CASES = Path(__file__).parents[2] / "shared/cases/petab"
LOCAL_STARTS, PEER_STARTS, DECADES_OFF = 16, 4, 0.2
SEARCHES = {"Boehm": 1000, "Bruno": 200, "Crauste": 1000, "Oliveira": 200, "Brannmark": 1000}
HIT, TIME_OF_REST = 0.1, 1e7
CVODES = {"reltol": 1e-8, "abstol": 1e-8, "disable_internal_warnings": True}


def cpu_timed(work: Callable[[], Any]) -> tuple[float, Any]:
    begin = time.process_time()
    result = work()
    return time.process_time() - begin, result


class Peer:
    """It knows as much of the language as these problems' formulas use."""

    def __init__(self, problem: Any) -> None:
        with tempfile.TemporaryDirectory() as folder:
            self.table = pandas.read_csv(problem.write(folder)[1]).assign(row=lambda own: own.index)
        text = problem.formula.replace("^", "**").replace("if(", "if_else(")
        self.lines = re.findall(r"^(\w+)('|\(0\))? = (.*)$", text, re.M)
        self.states = [name for name, mark, _ in self.lines if mark == "'"]
        self.names, self.is_logarithmic = list(problem.bounds), "~ lognormal" in text
        self.x, self.t = casadi.SX.sym("x", len(self.states)), casadi.SX.sym("t")
        self.p = casadi.SX.sym("p", len(self.names))
        p = casadi.MX.sym("p", len(self.names))
        first = casadi.Function("first", [self.p], [self._of_states("(0)", self._values(1, 1, 1))])(
            p
        )
        if "start steady" in text:
            first = self._integrate(self._values(1, 1, 1), first, p, [TIME_OF_REST])
        self.table = self.table.reindex(
            columns=[*{*self.table, "experiment", "case"}], fill_value=1
        )
        rows = {}
        for number, own in self.table.groupby("experiment"):
            times = sorted(set(own.time))
            states = self._integrate(self._values(number, 0, 1), first, p, times)
            for case, seen in own.groupby("case"):
                values = self._values(number, 0, case)
                outputs = casadi.vertcat(values["measurement_model"], values["measurement_noise"])
                observe = casadi.Function("observe", [self.x, self.p], [outputs])
                for row in seen.itertuples():
                    rows[row.row] = observe(states[:, times.index(row.time)], p)
        both = casadi.vertcat(*(rows[k] for k in sorted(rows)))
        self.model = casadi.Function("model", [p], [both, casadi.jacobian(both, p)])

    def _values(self, experiment: int, resting: int, case: int) -> dict[str, Any]:
        values: dict[str, Any] = dict(vars(casadi))
        values |= {"pick": lambda k, *options: options[int(k) - 1], "time": self.t}
        values |= {"experiment": experiment, "case": case}
        values |= zip(self.names, casadi.vertsplit(10**self.p), strict=True)
        values |= zip(self.states, casadi.vertsplit(self.x), strict=True)
        for name, mark, right in self.lines:
            values[name + mark] = resting if name == "resting" else eval(right, values)
        return values

    def _of_states(self, mark: str, values: dict[str, Any]) -> Any:
        return casadi.vertcat(*(values.get(name + mark, 0) for name in self.states))

    def _integrate(self, values: dict[str, Any], first: Any, p: Any, times: list[float]) -> Any:
        slopes = self._of_states("'", values)
        used = np.flatnonzero(casadi.which_depends(slopes, self.p, 1, False)).tolist()
        system = {"x": self.x, "p": self.p[used], "t": self.t, "ode": slopes}
        return casadi.integrator("solve", "cvodes", system, 0, times, CVODES)(x0=first, p=p[used])[
            "xf"
        ]

    def objective(self, p: Any) -> tuple[float, Any, Any]:
        try:
            both, slopes = map(np.array, self.model(p))
        except RuntimeError:
            return np.inf, np.zeros(len(p)), np.eye(len(p))
        y, mean, sd, by_mean = (
            self.table.measurement.to_numpy(),
            both[::2, 0],
            both[1::2, 0],
            slopes[::2],
        )
        constant = 0.5 * np.log(2 * np.pi) * len(y)
        if self.is_logarithmic:
            y, mean, by_mean = np.log(y), np.log(mean), by_mean / mean[:, None]
            constant += y.sum()
        gap, by_mean, by_sd = (mean - y) / sd, by_mean / sd[:, None], slopes[1::2] / sd[:, None]
        return (
            0.5 * gap @ gap + np.log(sd).sum() + constant,
            gap @ by_mean + (1 - gap**2) @ by_sd,
            by_mean.T @ by_mean + 2 * by_sd.T @ by_sd,
        )


def local_fits(name: str, problem: Any) -> None:
    lower, upper = np.log10([*problem.bounds.values()]).T
    nominal = np.log10([problem.nominal[sid] for sid in problem.bounds])
    offsets = np.random.default_rng(0).normal(0, DECADES_OFF, (LOCAL_STARTS, len(nominal)))
    starts = np.clip(nominal + offsets, lower + 1e-3, upper - 1e-3)
    table = pandas.DataFrame(10**starts, columns=[*problem.bounds])
    ours, found = cpu_timed(lambda: problem.fit(table, threads=1, device="cpu"))
    alone, _ = cpu_timed(lambda: problem.fit(table[:1], threads=1, device="cpu"))
    peer = Peer(problem)

    def solve(start: Any) -> float:
        solver = fides.Optimizer(peer.objective, upper, lower, logging.ERROR, {"maxiter": 1000})
        return float(solver.minimize(start)[0])

    theirs, ends = cpu_timed(lambda: [solve(start) for start in starts[:PEER_STARTS]])
    pairs = ", ".join(f"{a:.3f} and {b:.3f}" for a, b in zip(found.starts.nll, ends, strict=False))
    check = f"one start alone takes {alone:.3g} s; the first end at {pairs}"
    show(f"A local fit of {name}", ours / LOCAL_STARTS, "fides", theirs / PEER_STARTS, check)


def hits(name: str, problem: Any, facts: dict[str, Any]) -> None:
    best = facts["best_known"]["value"]
    seconds, found = cpu_timed(lambda: problem.fit(SEARCHES[name], threads=1, device="cpu"))
    count = int((found.starts.nll <= best + HIT).sum())
    published = min(
        own["seconds"] / own["hits"]
        for own in facts["published_multistarts"]
        if own.get("hits") and own["seconds"] and own["hits_relative_to"] <= best + HIT
    )
    check = f"{count} of {SEARCHES[name]} starts in {seconds:.3g} s, the best at {found.nll:.4f}"
    each = seconds / count if count else np.inf
    show(f"A hit on {name}", each, "published, on other machines,", published, check)


def main() -> None:
    if not CASES.is_dir():
        sys.exit(print("The PEtab problems are left out, as ../shared is absent"))
    for title, facts in json.loads((CASES / "expected.json").read_text())["problems"].items():
        name = title.split("_")[0]
        tasks = [f"{name}-{task}" for task in ("local", "hits", "start")]
        wanted = [not sys.argv[1:] or name in sys.argv or task in sys.argv for task in tasks]
        if not any(wanted) or name not in ("Elowitz", "Bachmann", *SEARCHES):
            continue
        problem = superlin.petab.load(CASES / facts["yaml"])
        if wanted[0] and name in ("Elowitz", "Brannmark"):
            local_fits(name, problem)
        if wanted[1] and name in SEARCHES:
            hits(name, problem, facts)
        if wanted[2] and name == "Bachmann":
            seconds, found = cpu_timed(lambda: problem.fit(1, threads=1, device="cpu"))  # noqa: B023
            print(f"One start of Bachmann: {seconds:.3g} s, to {found.nll:.3f}")


if __name__ == "__main__":
    main()
