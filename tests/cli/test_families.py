"""The command on a table of constants, and on control problems."""

import json
import signal
import subprocess
import time

import numpy as np
import pandas as pd
import pytest
from conftest import SUPERLIN

DISC = ["minimize", "(x - p)^2 + (y - q)^2; subject to x^2 + y^2 <= 1", "t.csv"]
STOP = "control u, over = 1, count = 4; x' = v; v' = u; x(0) = p; v(0) = 0; integral(u^2)"
STOP += "; subject to x(1) == 0; subject to v(1) == 0"


@pytest.fixture(autouse=True)
def table(tmp_path):
    (tmp_path / "t.csv").write_text('name,p,q\n"<b>far, off",3,4\nnear,0.1,0.2\nedge,0.6,0.8\n')


def test_each_row_has_an_id_an_answer_and_sensitivities(run, tmp_path):
    done = run(*DISC, "--start=x=0,y=0", "--by=name", "--sensitivities", "--json", "--out=o.csv")
    far, _, edge = json.loads(done.stdout)["problems"]
    assert far["id"] == "<b>far, off" and far["multipliers"] == pytest.approx([4])
    assert far["sensitivities"]["x"]["x"] == pytest.approx({"p": 16 / 125, "q": -12 / 125})
    assert edge["status"] == "converged" and edge["sensitivities"] is None
    assert list(pd.read_csv(tmp_path / "o.csv").x) == pytest.approx([0.6, 0.1, 0.6])


def test_files_give_each_row_its_start_and_bounds(run, tmp_path):
    (tmp_path / "s.csv").write_text("x\n-2\n2\n2\n")
    (tmp_path / "b.csv").write_text("x_lower,x_upper\n-5,5\n-5,5\n1,5\n")
    line = ["minimize", "(x^2 - p)^2", "t.csv", "--starts-file=s.csv", "--bounds-file=b.csv"]
    found = [row["x"]["x"] for row in json.loads(run(*line, "--json").stdout)["problems"]]
    assert found == pytest.approx([-(3**0.5), 0.1**0.5, 1])


def test_a_stopped_run_resumes_to_the_same_file(run, tmp_path):
    rows = np.random.default_rng(0).normal(0, 2, (20_000, 2))
    pd.DataFrame(rows, columns=["p", "q"]).to_csv(tmp_path / "t.csv", index=False)
    line = [*DISC, "--box=-1:1", "--starts=80", "--threads=1", "--out"]
    with subprocess.Popen([SUPERLIN, *line, "a.csv"], cwd=tmp_path, stdout=subprocess.PIPE) as job:
        time.sleep(0.3)
        job.send_signal(signal.SIGINT)
        job.communicate()
    if not (tmp_path / "a.csv.checkpoint").exists():
        pytest.skip("the run was not stopped midway")
    assert "cancelled" in (tmp_path / "a.csv").read_text()
    run(*line, "a.csv", "--resume")
    run(*line, "b.csv")
    assert (tmp_path / "a.csv").read_bytes() == (tmp_path / "b.csv").read_bytes()


def test_controls_are_written_and_plotted(run, tmp_path):
    line = ["minimize", STOP, "t.csv", "--by=name", "--controls-out=u.csv", "--report=r.html"]
    first = json.loads(run(*line, "--json").stdout)["problems"][0]
    assert first["controls"]["u"] == pytest.approx([-14.4, -4.8, 4.8, 14.4])
    written = pd.read_csv(tmp_path / "u.csv")
    assert len(written) == 3 * 5 and list(written.x[:5]) == pytest.approx(first["states"]["x"])
    report = (tmp_path / "r.html").read_text()
    assert "<svg" in report and "<b>far" not in report


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ([*DISC, "--start=x=0,y=0", "--search=hop"], "--starts N"),
        (["minimize", "x^2", "--start=x=1", "--sensitivities"], "needs a table"),
        (["minimize", STOP.replace("count = 4", "count = 1e7"), "t.csv"], "count"),
        (["minimize", STOP.replace("v(0) = 0; ", "v(0) = 0; u' = 1; "), "t.csv"], "u"),
    ],
)
def test_a_mistake_is_named(run, line, words):
    assert words in run(*line, code=2).stderr
