"""The failing inputs beside the project, by their own checker."""

import os
import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
CASES = ROOT.parent / "shared" / "cases"


@pytest.mark.parametrize(
    "folder", ["answers", "tables", "functions", "search", "constraints", "statistics"]
)
def test_every_case_holds(folder):
    if not (CASES / folder).is_dir():
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(
            "../shared/cases is absent"
        )
    run = subprocess.run(
        [CASES / "check", CASES / folder], cwd=ROOT, capture_output=True, text=True
    )
    assert run.returncode == 0, run.stdout
