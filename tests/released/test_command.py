"""The command of version 1: its flags, its files, and its fields in their order."""

import csv
import json
import math
import os
import subprocess
from pathlib import Path

import pytest

FILES = Path(__file__).parent / "version1"
SUPERLIN = os.environ.get("SUPERLIN", Path(__file__).parents[2] / "build/superlin")
WELLS = "'(x^2-4)^2+(y-1)^2'"
HEAD = "schema device seconds statuses"
TAUS = [1 / math.log(2), 1 / math.log(3)]


def run(line, code=0):
    done = subprocess.run(
        f"'{SUPERLIN}' {line}", shell=True, cwd=FILES, capture_output=True, text=True
    )
    assert done.returncode == code, done.stderr
    return done.stdout


def answer(line):
    return json.loads(run(line + " --json"))


def begins(fields, names):
    return list(fields)[: len(names.split())] == names.split()


def assert_same_table(new, old, unpinned):
    for row, stored in zip(csv.DictReader(new.open()), csv.DictReader(old.open()), strict=True):
        assert begins(row, " ".join(stored))
        for name in stored.keys() - unpinned:
            assert row[name] == stored[name] or float(row[name]) == pytest.approx(
                float(stored[name]), abs=1e-6
            )


def test_a_formula_file_with_options():
    found = answer("minimize --file wells.formula")
    assert begins(found, HEAD + " method starts unseen best minima")
    assert (found["schema"], found["starts"], found["statuses"]) == (1, 64, {"converged": 64})
    assert begins(found["best"], "value x status iterations")
    assert begins(found["minima"][0], "value x hits") and list(found["best"]["x"]) == [
        "x[1]",
        "x[2]",
    ]
    assert len(found["minima"]) == 4
    assert len(answer("minimize --file wells.formula --distinct value")["minima"]) == 1


@pytest.mark.parametrize(
    "flags",
    [
        "--start x=1,y=0",
        "--starts 9 --box x=1:3,y=0.1:9 --sampler lhs --seed 3 --log-scale y",
        "--starts 9 --bounds 0:5 --sampler uniform --device cpu --threads 2 --gpu-step fused",
        "--starts 9 --box 1:3 --sampler sobol --fix y=1 --device auto --gpu-step library",
        "--start x=1,y=0 --max-iterations 99 --tolerance 1e-10 --bounds x=0:,y=:7",
        "--start x=1,y=0 --gradient-tolerance 1e-9 --distinct point --decimal point",
        "--start x=2.1,y=0 --exact --weight 0.1,0.2",
        "--start x=2.1,y=0 --exact --weight weight.csv",
        "--start x=2.1,y=0 --method horizon --horizon 9 --weight 0.01",
        *(f"--start x=1,y=0 --method {m}" for m in "ocp1 ocp2 ocp3 ocp4 newton gradient".split()),
    ],
)
def test_the_flags_of_minimize(flags):
    assert answer(f"minimize {WELLS} {flags}")["best"]["x"] == pytest.approx({"x": 2, "y": 1})


def test_a_trajectory():
    best = answer(
        "minimize x^2 --start x=1 --method trajectory --weight 0.01 --gradient-tolerance 1e-6"
    )["best"]
    assert begins(best, "value x status iterations cost trajectory")
    assert best["trajectory"][0] == {"x": 1}


@pytest.mark.parametrize("name", ["himmelblau", "lj13", "rastrigin", "rosenbrock"])
def test_the_examples(name):
    assert answer(f"minimize --example {name} --starts 8")["best"]["status"] == "converged"


def test_the_files_of_minimize(tmp_path):
    files = f"--out {tmp_path}/o.csv --trace {tmp_path}/t.csv --report {tmp_path}/r.html"
    run(f"minimize {WELLS} --starts-file starts.txt {files}")
    assert_same_table(tmp_path / "o.csv", FILES / "minimize_out.csv", {"iterations"})
    new, old = (next(csv.DictReader(f.open())) for f in (tmp_path / "t.csv", FILES / "trace.csv"))
    assert list(new.items())[: len(old)] == list(old.items())
    assert "<svg" in (tmp_path / "r.html").read_text()
    for stored in ("minimize_out.csv", "trace.csv"):
        assert len(answer(f"minimize {WELLS} --starts-file {stored}")["minima"]) == 2


@pytest.mark.parametrize(
    "flags",
    [
        "long.csv --by pixel --start a=1,tau=1 --sigma s --absolute-sigma",
        "long.csv --by pixel --starts-file fit_starts.csv --loss poisson --bounds 0:",
        "long.csv --by pixel --starts-file fit_out.csv --loss squares --method newton",
        "long.csv --by pixel --starts 9 --box 0.5:30 --sampler lhs --seed 1 --log-scale tau",
        "long.csv --by pixel --loss huber --loss-scale 2 --max-iterations 500 --tolerance 1e-8",
        "wide.csv --wide --decimal comma --start a=9,tau=1 --loss cauchy --method ocp2",
        "- --start a=20,tau=1 --device cpu --gpu-step auto --threads 1 < wide.csv",
        "wide.csv --start a=9,tau=1 --exact --weight 0.1 --gradient-tolerance 1e-9",
    ],
)
def test_the_flags_of_fit(flags):
    found = answer(f"fit --file decay.formula {flags}")
    assert begins(found, HEAD + " fits")
    assert begins(found["fits"][0], "id status parameters standard_errors rss dof iterations")
    assert [(fit["id"], fit["dof"]) for fit in found["fits"]] == [("p1", 2), ("p2", 2)]
    assert [fit["parameters"]["tau"] for fit in found["fits"]] == pytest.approx(TAUS)


def test_the_files_of_fit(tmp_path):
    line = "fit 'y = a*exp(-t/tau)' long.csv --by pixel"
    run(f"{line} --start a=1,tau=1 --out {tmp_path}/o.csv --report {tmp_path}/r.html")
    assert_same_table(tmp_path / "o.csv", FILES / "fit_out.csv", {"iterations"})
    fits = answer(f"{line} --start a=1 --fix tau=1.4427 --bounds-file bounds.csv")["fits"]
    assert fits[0]["parameters"]["a"] == 7


def test_compare(tmp_path):
    found = answer(
        f"compare {WELLS} --starts 9 --box 1:3 --method ocp1,newton --report {tmp_path}/r.html"
    )
    assert begins(found, "schema device exact methods")
    assert begins(
        found["methods"][1], "method starts converged iterations gradients hessians seconds order"
    )
    assert [(m["method"], m["converged"]) for m in found["methods"]] == [("ocp1", 1), ("newton", 1)]


def test_bench(tmp_path):
    found = answer(f"bench --quick --device cpu --threads 2 --out {tmp_path}/b.json")
    stored = json.loads((FILES / "bench_fields.json").read_text())
    assert begins(found, " ".join(stored))
    for key, fields in stored.items():
        assert not fields or begins(
            found[key][0] if isinstance(found[key], list) else found[key], " ".join(fields)
        )
    assert json.loads((tmp_path / "b.json").read_text()) == found


def test_the_rest_and_the_exit_codes():
    assert "cpu" in run("devices") and "minimize" in run("--help") and run("--version")
    run("minimize x --start x=0", code=1)
    run("minimize x+", code=2)
