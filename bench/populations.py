"""Populations against R's nlme and TMB on one thread, their intervals' coverage, and groups."""

import subprocess
import sys
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import superlin
from timing import show, timed

CASES = Path(__file__).resolve().parents[2] / "shared" / "cases" / "populations"
ORAL = (
    "ka = exp(lka); CL = exp(lCL); V = exp(lV); "
    "conc ~ normal(dose*ka/(V*(ka - CL/V))*(exp(-CL/V*t) - exp(-ka*t)), s)"
)
START = {"lka": 0.0, "lCL": -3.0, "lV": -1.0, "s": 1.0}
# The maximum for theoph1000.csv and its standard errors, from the README beside that file.
BEST = np.array([0.46338, -3.24655, -0.7819, 0.68359, 0.69191, 0.26448, 0.1328])
ERRORS = np.array([0.02295, 0.00938, 0.00507, 0.0051, 0.01914, 0.00692, 0.00434])


def fit_oral(table: Any, start: dict[str, float] = START, **options: Any) -> Any:
    """The bound rules out the twin maximum, where absorption and elimination change places."""
    return superlin.fit(
        ORAL,
        table,
        start,
        by="subject",
        random="lka,lCL,lV",
        bounds={"lka": (-1, np.inf)},
        **options,
    ).population


def against_r() -> None:
    path = CASES / "theoph1000.csv"
    table = pd.read_csv(path)
    ours, found = min(
        (timed(lambda: fit_oral(table, threads=1)) for _ in range(3)), key=lambda run: run[0]
    )
    for peer in ("nlme", "TMB"):
        command = ["Rscript", str(Path(__file__).with_suffix(".R")), peer, str(path)]
        printed = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout
        seconds, *theirs = map(float, printed.partition("result ")[2].split())
        off = [np.max(np.abs(values - BEST) / ERRORS) for values in (found.popt, theirs)]
        check = f"{off[0]:.3f} standard errors from the maximum, against {off[1]:.2f}"
        show("A population of 1,000 subjects", ours, peer, seconds, check)


def far_starts() -> None:
    table, rng = pd.read_csv(CASES / "theoph.csv"), np.random.default_rng(1)
    best, reached = fit_oral(table), 0
    for _ in range(40):
        lka, lcl, lv, log_s = rng.uniform(-1, 1, 4) * np.log(10)
        start = dict(zip(START, best.popt + [lka, lcl, lv, 0, 0, 0, 0], strict=False))
        start |= {"lka": max(start["lka"], -1), "s": start["s"] * np.exp(log_s)}
        reached += bool(np.all(np.abs(fit_oral(table, start).popt - best.popt) < 0.05 * best.perr))
    print(f"Theoph from starts within a factor of ten: {reached} of 40 reach the maximum")


def coverage(trials: int = 1000, subjects: int = 100) -> None:
    rng, times = np.random.default_rng(2), np.array([0.25, 1, 2, 5, 12, 24])
    covered, converged = np.zeros(BEST.size), 0
    for _ in range(trials):
        ka, clearance, volume = np.exp(rng.normal(BEST[:3], BEST[4:], (subjects, 3))).T[..., None]
        k = clearance / volume
        curves = 4 * ka / (volume * (ka - k)) * (np.exp(-k * times) - np.exp(-ka * times))
        found = fit_oral(
            {
                "subject": np.repeat(np.arange(subjects), times.size),
                "dose": np.full(curves.size, 4),
                "t": np.tile(times, subjects),
                "conc": rng.normal(curves, BEST[3]).ravel(),
            },
            intervals="wald",
        )
        converged += found.status == "converged"
        covered += (found.intervals[:, 0] <= BEST) & (found.intervals[:, 1] >= BEST)
    shares = ", ".join(f"{n} {c / trials:.1%}" for n, c in zip(found.names, covered, strict=True))
    print(f"95% intervals in {trials} trials of {subjects} ({converged} converged): {shares}")


def plates(count: int) -> None:
    rng, doses = np.random.default_rng(3), np.logspace(-9, -5, 8)
    low, top = rng.normal([0, 100], 5, (count, 2)).T[..., None, None]
    half = 10 ** rng.uniform(-8, -6, (count, 96, 1))
    responses = rng.normal(low + (top - low) / (1 + half / doses), 3)
    seconds, found = timed(
        lambda: superlin.curve_fit(
            "low + (top - low)/(1 + (10^lK/x)^h)",
            doses,
            responses,
            {"low": 0, "top": 100, "lK": -7, "h": 1},
            shared=["low:plate", "top:plate", "h"],
            covariates={"plate": np.arange(count)[:, None]},
            threads=1,
        )
    )
    print(f"{count} plates of 96 curves: {seconds:.2f} s, {found.global_fit.status}")


if __name__ == "__main__":
    warnings.simplefilter("error")
    if CASES.is_dir():
        against_r()
        far_starts()
    else:
        print(f"{CASES} is absent, so the public data are skipped", file=sys.stderr)
    coverage()
    plates(100)
    plates(1000)
