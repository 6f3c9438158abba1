import csv
import json
import re

import numpy as np
import pytest
import scipy.optimize
from conftest import DECAYS


def rows(path):
    return list(csv.DictReader(path.open()))


def test_the_cluster_example_finds_the_published_minimum(run):
    found = json.loads(run("minimize", "--example", "lj13", "--starts", 500, "--json").stdout)
    assert found["starts"] == 500
    assert found["best"]["value"] == pytest.approx(-44.326801, abs=1e-6)


def test_out_and_trace(run, tmp_path):
    (tmp_path / "starts.csv").write_text("Y;x\n0,5;1\n2;-1\n")
    formula = "-log(x) + x + (y-3)^2"
    run("minimize", formula, "--starts-file", "starts.csv", "--out=o.csv", "--trace=t.csv")
    out, trace = rows(tmp_path / "o.csv"), rows(tmp_path / "t.csv")
    assert list(out[0]) == "start status value gradient_norm iterations x y".split()
    assert [row["status"] for row in out] == ["converged", "non_finite"]
    assert list(trace[0]) == "start iteration value gradient_norm step_norm depth x y".split()
    assert (trace[0]["y"], trace[-2]["y"]) == ("0.5", out[0]["y"])


def test_bounds_fixed_variables_and_families(run):
    options = ["--start", "x=0,x[2]=1", "--bounds", "x[1]=:-.5", "--fix", "a=2", "--json"]
    found = json.loads(run("minimize", "sum(i=1..2, (x[i]-a)^2)", *options).stdout)
    assert found["best"]["x"] == pytest.approx({"x[1]": -0.5, "x[2]": 2, "a": 2})


def test_no_convergence_exits_1(run):
    found = json.loads(run("minimize", "sqrt(x)", "--start", "x=-1", "--json", code=1).stdout)
    assert (found["best"], found["minima"]) == (None, [])


def test_a_trajectory_with_a_weight_from_a_file(run, tmp_path):
    (tmp_path / "r.txt").write_text("1 0\n0 1\n")
    options = "--start x=1,y=-0.25 --method trajectory --horizon 2 --weight r.txt --json".split()
    best = json.loads(run("minimize", "exp(x+y)+x^2+2*y^2-x", *options, code=1).stdout)["best"]
    assert best["cost"] == pytest.approx(5.257324189732, abs=1e-11)
    assert best["trajectory"][3] == pytest.approx({"x": 0.081406637606, "y": -0.2196340885})


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("x^2 --start x=1 --bounds x=2:1", "--bounds x=2:1"),
        ("x^2 --start z=1", "'z' is not a variable"),
        ("x^2+y^2 --start x=1", "'y' has no value"),
        ("x^2 --starts 0 --box 0:1", "--starts 0"),
        ("x^2 --strats 5", "did you mean --starts"),
        ("x^2 --start x=1 --method ocp5", "one of ocp1"),
        ("x^2 --starts 1e12 --box 0:1 --out missing/o.csv", "cannot write missing/o.csv"),
        ("x^2 --starts 1e12 --box 0:1 --out o.csv", "memory"),
        ("--example lj14", "himmelblau, lj13"),
    ],
)
def test_bad_input_exits_2(run, arguments, message):
    assert message in run("minimize", *arguments.split(), code=2).stderr


def test_a_missing_gpu_is_explained(run):
    devices = json.loads(run("devices", "--json").stdout)
    if devices["gpus"]:
        pytest.skip("this machine has a GPU")
    refused = run("minimize", "x^2", "--start", "x=1", "--device", "cuda", code=2)
    assert devices["why_no_gpu"] in refused.stderr


def test_fits_agree_with_scipy_without_a_start(run):
    done = run(*DECAYS, "--json")
    assert "data: t, y; parameters: a, tau, c" in done.stderr and "guessing" in done.stderr
    t, y = np.loadtxt(DECAYS[2], delimiter=",", skiprows=2, usecols=(1, 2))[:16].T
    best, covariance = scipy.optimize.curve_fit(lambda t, a, b, c: a * np.exp(-t / b) + c, t, y)
    fit = json.loads(done.stdout)["fits"][0]
    assert (fit["id"], fit["dof"]) == ("p1", 13)
    np.testing.assert_allclose(list(fit["parameters"].values()), best, 1e-5)
    np.testing.assert_allclose(
        list(fit["standard_errors"].values()), np.diag(covariance) ** 0.5, 1e-4
    )


def test_starts_and_bounds_for_each_fit(run, tmp_path):
    (tmp_path / "own.csv").write_text("id,a,a_upper\nq,-1,\np,1,1.5\n")
    options = "--by g --starts-file own.csv --bounds-file own.csv --json".split()
    done = run("fit", "y = a^2*x", "-", *options, input="g,x,y\np,1,4\nq,1,9\nq,2,NA\n")
    assert [fit["parameters"]["a"] for fit in json.loads(done.stdout)["fits"]] == [1.5, -3]
    assert "dropped 1 row" in done.stderr


def test_users_text_stays_text(run, tmp_path):
    table = 'x,"=1+1","<script>a""\\b"\n1,2,3\n2,4,7\n'
    done = run("fit", "a*x", "-", "--out=o.csv", "--report=r.html", "--json", input=table)
    assert json.loads(done.stdout)["fits"][1]["id"] == '<script>a"\\b'
    assert [row["id"] for row in rows(tmp_path / "o.csv")] == ["'=1+1", '<script>a"\\b']
    assert "<script" not in (tmp_path / "r.html").read_text()


def test_compare_shows_the_orders_of_convergence(run):
    options = "--start x=1,y=-0.25 --exact --weight 0.1 --json".split()
    done = run("compare", "exp(x+y)+x^2+2*y^2-x", *options)
    methods = {line["method"]: line for line in json.loads(done.stdout)["methods"]}
    assert methods["newton"]["order"] == pytest.approx(2, abs=0.2)
    assert methods["gradient"]["order"] == pytest.approx(1, abs=0.05)
    assert methods["gradient"]["hessians"] == 0


def test_a_diverging_method_does_not_flatten_the_chart(run):
    options = "--start x=1,y=-0.25 --exact --weight 0.1 --method ocp1,ocp3 --report -".split()
    page = run("compare", "exp(x+y)+x^2+2*y^2-x", *options).stdout
    assert "ocp3 (cut)" in page and "ocp1 (cut)" not in page
    assert not re.search(r">1e\+[1-9]\d<", page)


@pytest.mark.parametrize(
    ("arguments", "code", "charts"),
    [
        (["minimize", "--example", "rastrigin", "--starts", "3e5"], 0, 3),
        (["minimize", "log(x)+y", "--box=-2:-1", "--starts=3"], 1, 3),
        (["compare", "--example", "himmelblau", "--starts=9"], 0, 1),
        (DECAYS, 0, 3),
        (["fit", "y = log(-a^2-t)", *DECAYS[2:]], 1, 3),
    ],
)
def test_reports_are_small_and_self_contained(run, tmp_path, arguments, code, charts):
    run(*arguments, "--report", "r.html", code=code)
    page = (tmp_path / "r.html").read_text()
    assert len(page) < 2e6 and page.count("<svg") == charts
    assert not re.search(r"\b(nan|inf|src=|href=|url\()", page)


def test_bench_checks_its_answers(run):
    runs = json.loads(run("bench", "--quick", "--json").stdout)["runs"]
    assert len(runs) > 20 and all(line["correct"] for line in runs)
