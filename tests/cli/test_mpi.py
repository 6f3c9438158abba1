import json
import shutil

import pytest
from conftest import DECAYS, SUPERLIN

pytestmark = pytest.mark.skipif(
    not (shutil.which("mpirun") and SUPERLIN.with_name("libsuperlin_mpi.so").exists()),
    reason="built without MPI",
)


def mpirun(ranks):
    return ["mpirun", "--allow-run-as-root", "--oversubscribe", "-n", str(ranks)]


@pytest.mark.parametrize("ranks", [1, 2, 3])
@pytest.mark.parametrize(
    "job",
    [
        ["minimize", "--example", "rastrigin", "--starts", "3001"],
        ["minimize", "--example", "himmelblau", "--starts", "2"],
        ["minimize", "--example", "rastrigin", "--search", "hop", "--budget", "600"],
        ["minimize", "x*y", "--subject-to", "x^2 + y^2 <= 2", "--box=-2:2", "--starts", "101"],
        ["minimize", "(a - x)^2 + (b - y)^2; subject to a*b <= 3", "-", "--box=0:4", "--starts=3"],
        ["minimize", "control u, count=3; s(t+1) = s + u; s(0) = x; total(s^2 + y*u^2)", "-"],
        DECAYS,
        [*DECAYS, "--intervals=profile", "--statistics", "--derive", "half = tau*log(2)"],
        [*DECAYS, "--shared=tau", "--intervals=wald"],
        [*DECAYS, "--shared=tau", "--subject-to", "a + c <= 4", "--intervals=profile"],
        [*DECAYS, "--subject-to", "a + c <= 4"],
        [*DECAYS, "--random=a,tau", "--intervals=wald"],
        [*DECAYS, "--loss=huber", "--loss-scale=0.02", "--derive", "half = tau*log(2)"],
        ["fit", "a*x", "-"],
    ],
)
def test_ranks_give_one_processs_results(run, tmp_path, ranks, job):
    def results(launcher):
        done = run(*job, "--json", "--out=o.csv", launcher=launcher, input="x,y\n1,2\n2,5\n")
        return {**json.loads(done.stdout), "seconds": 0}, (tmp_path / "o.csv").read_text()

    assert results(mpirun(ranks)) == results([])


@pytest.mark.parametrize("mistake", ["--out=missing/o.csv", "--starts-file=none", "--fix=z=1"])
def test_bad_input_ends_the_job_with_one_message(run, mistake):
    done = run("minimize", "x^2", "--start=x=1", mistake, launcher=mpirun(3), code=2)
    assert done.stderr.count("superlin:") == 1


def test_a_failing_rank_ends_the_job(run):
    job = ["minimize", "--example=himmelblau", "--starts=1e12"]
    launcher = [*mpirun(1), SUPERLIN, *job, ":", "-n", "1", "env", "SUPERLIN_ISA=none"]
    assert run(*job, launcher=launcher, code=2).stderr.count("superlin: rank 1") == 1


def test_another_mpis_launcher_is_refused(run):
    """MPICH's launcher sets these, and Open MPI then takes each process for a world of its own."""
    done = run("minimize", "x^2", "--start=x=1", launcher=["env", "PMI_SIZE=4"], code=2)
    assert "started 4 ranks, but MPI has joined 1" in done.stderr


def test_mpirun_may_start_fewer_ranks_than_slurm_has_tasks(run):
    launcher = [*mpirun(2), "env", "SLURM_NTASKS=8"]
    assert run("minimize", "x^2", "--start=x=1", launcher=launcher).stdout.count("1 converged") == 1
