import os
import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
SUPERLIN = Path(os.environ.get("SUPERLIN", ROOT / "build/superlin"))
DECAYS = ["fit", "y = a*exp(-t/tau) + c", ROOT / "examples/decays.csv", "--by", "pixel"]


@pytest.fixture
def run(tmp_path):
    """Runs the command in an empty folder, and checks its exit code."""

    def run(*arguments, code=0, launcher=(), **options):
        command = [*launcher, SUPERLIN, *map(str, arguments)]
        options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, **options}
        done = subprocess.run(command, cwd=tmp_path, text=True, timeout=120, **options)
        assert done.returncode == code, done.stderr
        return done

    return run
