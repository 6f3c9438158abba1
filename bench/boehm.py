"""Boehm's eight states from many starts: the time for each start that reaches the optimum.

The peer is SciPy's least_squares around CasADi's CVODES, with the spreads solved for exactly.
"""

import sys
from pathlib import Path
from typing import Any

import casadi
import numpy as np
import pandas
import superlin
from scipy import optimize
from timing import show, timed

SHARED = Path(__file__).parents[2] / "shared"
RESPONSES = ["pSTAT5A_rel", "pSTAT5B_rel", "rSTAT5A_rel"]
STARTS, PEER_STARTS, BEST = 1000, 60, -138.222


def peer_curves(times: Any) -> Any:
    x, logs, t = casadi.SX.sym("x", 8), casadi.SX.sym("p", 6), casadi.SX.sym("t")
    decay, phos, out_homo, out_hetero, in_homo, in_hetero = casadi.vertsplit(10**logs)
    a, b, aa, ab, bb, naa, nab, nbb = casadi.vertsplit(x)
    e, r = 1.25e-7 * casadi.exp(-decay * t) * phos, 0.45 / 1.4
    slopes = casadi.vertcat(
        -2 * e * a * a - e * a * b + r * (2 * out_homo * naa + out_hetero * nab),
        -2 * e * b * b - e * a * b + r * (2 * out_homo * nbb + out_hetero * nab),
        e * a * a - in_homo * aa,
        e * a * b - in_hetero * ab,
        e * b * b - in_homo * bb,
        in_homo * aa / r - out_homo * naa,
        in_hetero * ab / r - out_hetero * nab,
        in_homo * bb / r - out_homo * nbb,
    )
    all_a, all_b = ab + 0.107 * (a + 2 * aa), ab + 0.893 * (b + 2 * bb)
    shares = [(ab + 0.214 * aa) / all_a, (ab + 1.786 * bb) / all_b, all_a / (all_a + all_b)]
    seen = casadi.Function("seen", [x], [100 * casadi.vertcat(*shares)])
    options = {
        "reltol": 1e-6,
        "abstol": 1e-8,
        "disable_internal_warnings": True,
        "show_eval_warnings": False,
    }
    solve = casadi.integrator(
        "solve", "cvodes", {"x": x, "p": logs, "t": t, "ode": slopes}, 0, times, options
    )
    p = casadi.MX.sym("p", 6)
    values = casadi.vec(seen(solve(x0=[207.6 * 0.693, 207.6 * 0.307, *[0] * 6], p=p)["xf"]))
    return casadi.Function("f", [p], [values]), casadi.Function(
        "j", [p], [casadi.jacobian(values, p)]
    )


def peer_hits(times: Any, y: Any) -> int:
    values, slopes = peer_curves(times)

    def misfit(p: Any) -> Any:
        return np.reshape(values(p), y.shape) - y

    def solved(p: Any) -> float:
        spreads = np.ones(3)
        for _ in range(3):
            weights = np.tile(1 / spreads, len(y))
            p = optimize.least_squares(
                lambda p, w: misfit(p).ravel() * w,
                p,
                lambda p, w: np.array(slopes(p)) * w[:, None],
                (-5, 5),
                max_nfev=100,
                args=(weights,),
            ).x
            spreads = np.sqrt(np.mean(misfit(p) ** 2, axis=0))
        return float(-len(y) * np.sum(np.log(2 * np.pi * np.e * spreads**2)) / 2)

    hits = 0
    for start in np.random.default_rng(0).uniform(-5, 5, (PEER_STARTS, 6)):
        try:
            hits += solved(start) > BEST - 0.05
        except RuntimeError:
            continue
    return hits


def main() -> None:
    if not SHARED.is_dir():
        sys.exit(print("Boehm is left out, as ../shared is absent"))
    table = pandas.read_csv(SHARED / "data/boehm/boehm.csv", comment="#")
    times, formula = (
        table.iloc[:, 0].to_numpy(float),
        (SHARED / "cases/odes/boehm.formula").read_text(),
    )
    y = {name: table[name].to_numpy() for name in RESPONSES}
    rates = "decay k_phos k_exp_homo k_exp_hetero k_imp_homo k_imp_hetero sd_A sd_B sd_r".split()
    ours, found = timed(
        lambda: superlin.curve_fit(
            formula, {"t": times}, y, bounds=(1e-5, 1e5), starts=STARTS, log_scale=rates, threads=1
        )
    )
    theirs, hits = timed(lambda: peer_hits(times, table[RESPONSES].to_numpy()))
    counts = (
        f"{found.hits} of {STARTS} reach {found.log_likelihood:.3f}, and {hits} of {PEER_STARTS}"
    )
    show(
        "A hit on Boehm's optimum", ours / int(found.hits), "CasADi", theirs / max(hits, 1), counts
    )


if __name__ == "__main__":
    main()
