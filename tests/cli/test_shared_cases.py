"""The failing inputs beside the project, by their own checker."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
import superlin

ROOT = Path(__file__).parents[2]
CASES = ROOT.parent / "shared" / "cases"


@pytest.fixture(autouse=True)
def needs_shared():
    if not CASES.is_dir():
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(
            "../shared/cases is absent"
        )


def run(*command):
    return subprocess.run(command, cwd=ROOT, capture_output=True, text=True)


FOLDERS = "answers tables functions search constraints statistics verdicts fits".split()
FOLDERS += "likelihoods curves odes draws instruments families".split()


@pytest.mark.parametrize("folder", FOLDERS)
def test_every_case_holds(folder):
    done = run(CASES / "check", CASES / folder)
    assert done.returncode == 0, done.stdout


@pytest.mark.parametrize(
    "folder",
    "python verdicts fits likelihoods curves odes draws images inputs trust dynamics".split()
    + ["populations", "choice", "petab", "families", "control"],
)
def test_every_python_case_holds(folder):
    done = run(sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", CASES / folder)
    assert done.returncode == 0, done.stdout


def test_cutest_has_no_false_verdict_and_few_failures():
    # Which local minimum a start reaches turns on the last bits, so the sets are judged together.
    done = run(CASES.parent / "cutest" / "check")
    counts = re.findall(r"(\d+) false, (\d+) unconverged, (\d+) at the best", done.stdout)
    false, unconverged, reached = (sum(map(int, column)) for column in zip(*counts, strict=True))
    assert false == 0 and unconverged <= 12 and reached >= 707, done.stdout


def test_a_profile_follows_a_fitted_lag_past_a_row():
    # With the lag just before the row at 0.52 h, no rate of absorption is too fast for subject 5.
    table = pd.read_csv(CASES.parent / "data/theoph/theoph.csv").query("subject == 5")
    found, closed = (
        superlin.curve_fit(
            formula,
            {"t": table.t, "dose": table.dose},
            table.conc,
            {"ka": 1.5, "k": 0.08, "V": 0.5, "lag": 0.1},
            bounds={"lag": (0, 2)},
            intervals="profile",
        )
        for formula in (
            "gut' = -ka*gut; y' = ka*gut/V - k*y; dose gut = dose, at = lag",
            "u = max(t - lag, 0); y = dose*ka/V/(ka - k)*(exp(-k*u) - exp(-ka*u))",
        )
    )
    assert found.intervals[found.names.index("ka"), 1] == float("inf")
    order = [closed.names.index(name) for name in found.names]
    assert found.intervals == pytest.approx(closed.intervals[order], rel=0.01)
