"""One fit from many starts: their ends, a file of them, ranks, and a run that goes on."""

import json
import signal
import subprocess
import time

import numpy as np
import pandas as pd
import pytest
from conftest import ROOT, SUPERLIN
from test_mpi import mpirun
from test_mpi import pytestmark as needs_mpi

PAIRING = "A' = -2*on*A^2 + 2*off*B; B' = on*A^2 - (off + loss)*B; A(0) = 2"
FIT = ["fit", PAIRING, ROOT / "examples/reaction.csv", "--bounds=1e-4:1e3"]
FIT += ["--log-scale=on,off,loss", "--json"]


def test_the_ends_serve_as_a_file_of_starts(run, tmp_path):
    (fit,) = json.loads(run(*FIT, "--starts=30", "--starts-out=ends.csv").stdout)["fits"]
    ends = pd.read_csv(tmp_path / "ends.csv")
    best = ends.loc[ends.cost.idxmin()]
    assert len(ends) == 30 and best.cost == pytest.approx(fit["rss"], rel=1e-3)
    assert best[[*fit["parameters"]]].to_dict() == pytest.approx(fit["parameters"], rel=1e-3)
    run(*FIT, "--starts-file=ends.csv", "--starts-out=again.csv")
    assert (pd.read_csv(tmp_path / "again.csv").cost <= 1.001 * ends.cost).all()


@needs_mpi
def test_ranks_divide_the_starts(run, tmp_path):
    run(*FIT, "--starts=31", "--starts-out=one.csv")
    run(*FIT, "--starts=31", "--starts-out=three.csv", launcher=mpirun(3))
    assert (tmp_path / "three.csv").read_text() == (tmp_path / "one.csv").read_text()


def test_an_interrupted_run_keeps_its_ends_and_goes_on(run, tmp_path):
    line = [*FIT, "--starts=600", "--ode-tolerance=1e-10", "--threads=1", "--starts-out"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([SUPERLIN, *line, "a.csv"], cwd=tmp_path, **pipes) as job:
        job.stderr.readline()
        time.sleep(0.4)
        job.send_signal(signal.SIGINT)
        job.communicate()
    if job.returncode == 0:
        pytest.skip("the run ended before it could be stopped")
    kept = pd.read_csv(tmp_path / "a.csv").query("status != 'cancelled'")
    run(*line, "a.csv", "--resume")
    run(*line, "b.csv")
    assert (tmp_path / "a.csv").read_text() == (tmp_path / "b.csv").read_text()
    assert kept.equals(pd.read_csv(tmp_path / "b.csv").loc[kept.index]) or kept.empty
    assert not (tmp_path / "a.csv.checkpoint").exists()


def test_a_report_draws_no_one_curve_through_several_runs(run, tmp_path):
    t, dose = np.tile([1, 2, 3], 2), np.repeat([1, 5], 3)
    pd.DataFrame({"t": t, "d": dose, "y": dose * np.exp(-t)}).to_csv(
        tmp_path / "d.csv", index=False
    )
    run("fit", "y' = -k*y; y(0) = d; restart by d", "d.csv", "--report=r.html")
    assert ">model<" in (tmp_path / "r.html").read_text()
