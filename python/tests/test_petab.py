"""PEtab problems against closed forms, and their fits against SciPy's."""

import json
import os
import pickle
import shutil
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pandas
import pytest
import superlin.petab
from biology import write_model, write_problem
from petab.v1 import Problem
from scipy import optimize, stats

ROOT = Path(__file__).parents[2]
RECEPTOR = ROOT / "examples/receptor/problem.yaml"
ROWS = pandas.read_csv(RECEPTOR.with_name("measurements.tsv"), sep="\t")
T = np.array([0.5, 1, 2, 3, 4])
Y = np.array([2.2, 1.4, 0.8, 0.35, 0.2])


def blot(k_basal, k_on, k_off, gain, noise):
    on = k_basal + k_on * ROWS.simulationConditionId.map({"low": 0.5, "high": 4})
    first, last = k_basal / (k_basal + k_off), on / (on + k_off)
    return gain * (last + (first - last) * np.exp(-(on + k_off) * ROWS.time))


def receptor_nll(values):
    return -stats.norm.logpdf(ROWS.measurement, blot(*values), values[-1]).sum()


@pytest.fixture(scope="module")
def receptor():
    return superlin.petab.load(RECEPTOR)


@pytest.fixture(scope="module")
def fitted(receptor):
    return receptor.fit(30, intervals="profile")


def decay(folder, observable=(), parameter=(), measurement=(), ids=("k", "s")):
    write_model(folder / "model.xml", {"A": 3}, {ids[0]: 1}, [("A", "", f"id_{ids[0]}*A")])
    return write_problem(
        folder,
        1,
        condition={"conditionId": ["c"]},
        observable={"observableId": ["y"], "observableFormula": "A", "noiseFormula": "s"}
        | dict(observable),
        parameter={"parameterId": ids, "parameterScale": "log10", "nominalValue": 0.6}
        | {"lowerBound": 1e-3, "upperBound": 1e3, "estimate": 1}
        | dict(parameter),
        measurement={"observableId": "y", "simulationConditionId": "c", "time": T, "measurement": Y}
        | dict(measurement),
    )


def test_conditions_after_pre_equilibration(receptor):
    values = receptor.nominal | {"k_on": 0.9}
    assert receptor.simulate({"k_on": 0.9}).simulation.to_numpy() == pytest.approx(blot(**values))
    assert receptor.nll({"k_on": 0.9}) == pytest.approx(receptor_nll([*values.values()]))
    assert superlin.petab.load(Problem.from_yaml(RECEPTOR)).nll() == receptor.nll()
    with pytest.raises(ValueError, match="'k_of'"):
        receptor.nll({"k_of": 1})


def test_the_fit_and_its_profile_are_scipys(receptor, fitted):
    def least(cost, start):
        return optimize.minimize(lambda own: cost(np.exp(own)), np.log(start), tol=1e-7)

    best = least(receptor_nll, [*receptor.nominal.values()])
    assert fitted.nll == pytest.approx(best.fun, abs=1e-4)
    assert [*fitted.parameters.values()] == pytest.approx(np.exp(best.x), rel=1e-3)
    assert fitted.status == "converged" and 1 < fitted.hits <= len(fitted.starts) == 30
    for end in fitted.intervals["k_basal"]:
        held = least(lambda rest, end=end: receptor_nll([end, *rest]), np.exp(best.x[1:]))
        assert held.fun - best.fun == pytest.approx(stats.chi2.ppf(0.95, 1) / 2, abs=0.02)


def test_each_start_has_the_likelihood_of_its_end(receptor, fitted):
    ends = fitted.starts[[*receptor.bounds]].to_numpy()
    assert fitted.starts.nll.to_numpy() == pytest.approx([*map(receptor_nll, ends)], abs=0.01)
    again = receptor.fit(fitted.starts.nsmallest(2, "nll"))
    assert again.hits == 2 and again.nll == pytest.approx(fitted.nll, abs=1e-4)


def test_figures_and_a_stored_result(receptor, fitted, tmp_path):
    curves = [line for line in fitted.plot("curves").axes[0].lines if len(line.get_xdata()) > 50]
    at_the_end = blot(**fitted.parameters)[ROWS.time == 8]
    assert [line.get_ydata()[-1] for line in curves] == pytest.approx([*at_the_end], rel=1e-4)
    fitted.report(tmp_path / "r.html")
    assert "<svg" in (tmp_path / "r.html").read_text()
    stored = pickle.loads(pickle.dumps(fitted))
    assert sum(len(line.get_xdata()) for line in stored.plot("waterfall").axes[0].lines) == 30


@pytest.mark.parametrize("family", ["normal", "laplace"])
@pytest.mark.parametrize("scale", ["lin", "log", "log10"])
def test_noise_models(tmp_path, family, scale):
    def nll(k, s):
        density = {"normal": stats.norm, "laplace": stats.laplace}[family].logpdf
        change = {"lin": np.positive, "log": np.log, "log10": np.log10}[scale]
        stretch = {"lin": 1, "log": Y, "log10": Y * np.log(10)}[scale]
        return -(density(change(Y), change(3 * np.exp(-k * T)), s) - np.log(stretch)).sum()

    observable = {"noiseDistribution": family, "observableTransformation": scale}
    problem = superlin.petab.load(decay(tmp_path, observable))
    assert problem.nll() == pytest.approx(nll(0.6, 0.6))
    best = optimize.minimize(lambda own: nll(*np.exp(own)), [-0.4, -2], method="Nelder-Mead")
    assert problem.fit(10).nll == pytest.approx(best.fun, abs=0.01)


@pytest.mark.parametrize(
    ("kind", "log_density"),
    [
        ("normal", lambda k: stats.norm.logpdf(k, 0.2, 0.1)),
        ("laplace", lambda k: stats.laplace.logpdf(k, 0.2, 0.1)),
        ("logNormal", lambda k: stats.lognorm.logpdf(k, 0.1, scale=np.exp(0.2))),
        ("parameterScaleNormal", lambda k: stats.norm.logpdf(np.log10(k), 0.2, 0.1)),
    ],
)
def test_a_prior_moves_the_fit_and_is_no_part_of_nll(tmp_path, kind, log_density):
    def nll(k):
        return -stats.norm.logpdf(Y, 3 * np.exp(-k * T), 0.6).sum()

    prior = {"objectivePriorType": [kind, None], "objectivePriorParameters": ["0.2;0.1", None]}
    found = superlin.petab.load(decay(tmp_path, parameter=prior | {"estimate": [1, 0]})).fit(10)
    best = optimize.minimize_scalar(lambda k: nll(k) - log_density(k), bounds=(0.01, 5))
    assert found.objective == pytest.approx(best.fun, abs=1e-3)
    assert found.nll == pytest.approx(nll(found.parameters["k"]), abs=1e-4)


def test_overrides_and_a_parameter_that_the_data_cannot_fix(tmp_path):
    observable = {"observableFormula": "observableParameter1_y*observableParameter2_y*A"}
    overrides = {"observableParameters": ["gamma;set"] * 4 + ["2;0.5"]}
    problem = superlin.petab.load(
        decay(tmp_path, observable, measurement=overrides, ids=("k", "s", "gamma", "set"))
    )
    exact = np.r_[[0.36] * 4, 1] * 3 * np.exp(-0.6 * T)
    assert problem.simulate().simulation.to_numpy() == pytest.approx(exact)
    found = problem.fit(20)
    assert (found.status, found.undetermined) == ("singular", ["gamma", "set"])
    assert found.hits > 1 and found.standard_errors["k"] > 0


def test_the_periods_of_an_experiment(tmp_path):
    write_model(tmp_path / "model.xml", {"A": 3}, {"k": 1}, [("A", "", "k*A")])
    path = write_problem(
        tmp_path,
        2,
        condition={"conditionId": ["slow", "refill", "refill"], "targetId": ["k", "A", "k"]}
        | {"targetValue": ["rate", "A + 2", "2*rate"]},
        experiment={"experimentId": "e", "time": [-1, 2], "conditionId": ["slow", "refill"]},
        observable={"observableId": ["y"], "observableFormula": "A", "noiseFormula": 1},
        parameter={"parameterId": ["rate"], "nominalValue": 0.3, "estimate": True}
        | {"lowerBound": 0.01, "upperBound": 10},
        measurement={"observableId": "y", "experimentId": "e", "time": T, "measurement": Y},
    )
    later = (3 * np.exp(-0.9) + 2) * np.exp(-0.6 * (T - 2))
    exact = np.where(T < 2, 3 * np.exp(-0.3 * (T + 1)), later)
    assert superlin.petab.load(path).simulate().simulation.to_numpy() == pytest.approx(exact)


def test_a_broken_problem_gets_the_linters_message(tmp_path):
    with pytest.raises(ValueError, match="elsewhere"):
        superlin.petab.load(decay(tmp_path, measurement={"simulationConditionId": "elsewhere"}))


@pytest.mark.usefixtures("heeding_ctrl_c")
def test_ctrl_c_keeps_the_finished_starts_and_the_same_call_goes_on(receptor, tmp_path):
    path, options = tmp_path / "checkpoint", {"threads": 1, "ode_tolerance": 1e-10}

    def interrupt():
        deadline = time.monotonic() + 60
        while not path.exists() and time.monotonic() < deadline:
            time.sleep(0.005)
        os.kill(os.getpid(), signal.SIGINT)

    def stopped():
        with pytest.warns(match="interrupted"):
            return receptor.fit(100_000, checkpoint=path, **options).starts.dropna()

    threading.Thread(target=interrupt).start()
    first = stopped()
    assert 0 < len(first) < 100_000
    threading.Timer(0.5, interrupt).start()
    second = stopped()
    assert len(second) >= len(first) and second.loc[first.index].equals(first)


def test_the_shell_and_the_written_files_give_the_same_fit(receptor, fitted, tmp_path):
    def run(*command):
        env = os.environ | {"PYTHONPATH": str(Path(superlin.__file__).parents[1])}
        return json.loads(subprocess.check_output([*command, "--json"], cwd=tmp_path, env=env))

    shutil.copytree(RECEPTOR.parent, tmp_path / "a problem")
    module = [sys.executable, "-m", "superlin.petab", "a problem/problem.yaml"]
    assert run(*module, "--starts=30", "--out=ends.csv")["hits"] == fitted.hits
    ends = pandas.read_csv(tmp_path / "ends.csv")
    assert ends.nll.to_numpy() == pytest.approx(fitted.starts.nll.to_numpy())
    formula, table = receptor.write(tmp_path / "written")
    command = os.environ.get("SUPERLIN", ROOT / "build/superlin")
    (plain,) = run(command, "fit", "--file", formula, table)["fits"]
    assert plain["parameters"] == pytest.approx(fitted.parameters, rel=1e-3)
