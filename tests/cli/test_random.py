import csv
import json

import pytest
from conftest import ROOT

TRIAL = [ROOT / "examples/trial.csv", "--by=subject", "--random=lCL,lV"]
PLAIN, WEIGHED = (
    f"V = {volume}; conc ~ lognormal(log(dose/V) - exp(lCL)/V*t, s)"
    for volume in ("exp(lV)", "weight*exp(lV)")
)


def test_a_rival_population_has_the_likelihood_of_its_own_fit(run):
    both, alone = (
        json.loads(run("fit", *models, *TRIAL, "--json").stdout)["global"]
        for models in ([PLAIN, "--versus", WEIGHED], [WEIGHED])
    )
    assert both["choice"]["best"] == 1
    assert both["choice"]["aicc"][1] == pytest.approx(alone["aic"] + 60 / 174)


def test_the_files_of_a_population(run, tmp_path):
    run("fit", PLAIN, *TRIAL, "--predictions=p.csv", "--report=r.html", "--figures=f")
    rows = list(csv.reader((tmp_path / "p.csv").read_text().splitlines()))
    assert len(rows) == 181 and rows[-1][0] == "30"
    assert "lV against weight" in (tmp_path / "r.html").read_text()
    assert len(list((tmp_path / "f").glob("*.svg"))) == 30


@pytest.mark.parametrize(
    ("formula", "option", "message"),
    [
        (PLAIN, "--outliers", "--predictions"),
        ("conc = lV + lCL*t, below = 1", "--json", "censoring needs a family"),
    ],
)
def test_mistakes_are_named(run, formula, option, message):
    assert message in run("fit", formula, *TRIAL, option, code=2).stderr
