"""What version 2 added to the command: its flags, its files, and its fields in their order."""

from pathlib import Path

import pytest
from test_command import HEAD, answer, assert_same_table, begins, run

FILES = Path(__file__).parent / "version2"
LINES = f"fit 'y = a + b*t' {FILES}/lines.csv --by plate,well"
ANALYSIS = "--intervals profile --confidence 0.9 --derive 'half = b/2' --statistics"


def test_constraints(tmp_path):
    found = answer(f"minimize --file {FILES}/disc.formula --out {tmp_path}/o.csv")
    assert begins(found, HEAD + " method starts unseen best minima lowest minimisations precision")
    assert begins(found["best"], "value x status iterations violation multipliers")
    assert found["best"]["multipliers"] == pytest.approx([4, 0, 0], abs=1e-6)
    assert_same_table(tmp_path / "o.csv", FILES / "disc_out.csv", {"iterations"})
    line = "minimize x --subject-to 'x >= 1' --subject-to 'x <= 0' --start x=0 --json"
    assert '"infeasible"' in run(line, code=1)


def test_search_and_kinks():
    found = answer("minimize 'abs(x)' --box -1:1 --search hop --budget 20 --time-limit 60")
    assert (found["stopped_by"], found["minimisations"]) == ("budget", 20)
    assert found["best"]["kink"] and found["minima"][0]["kink"]
    found = answer("minimize 'x^2' --box -1:1 --search starts --target 1 --precision double")
    assert found["stopped_by"] == "target"


def test_the_analysis_of_fits(tmp_path):
    files = f"--out {tmp_path}/o.csv --bands {tmp_path}/b.csv --at t=0:3:4"
    found = answer(f"{LINES} --shared b {ANALYSIS} {files}")
    assert begins(found, HEAD + " fits global precision") and begins(found["global"], "rss dof")
    assert begins(
        found["fits"][0],
        "id status parameters standard_errors rss dof iterations keys intervals "
        "interval_at_bound derived cost reduced_chi2 r_squared aic bic at_bound correlation",
    )
    assert begins(found["fits"][0]["derived"]["half"], "value standard_error")
    assert_same_table(tmp_path / "o.csv", FILES / "fit_out.csv", {"iterations"})
    assert_same_table(tmp_path / "b.csv", FILES / "bands.csv", set())


@pytest.mark.parametrize(
    "flags",
    [
        "--loss soft_l1 --loss-scale 9",
        "--loss arctan --loss-scale 9",
        "--precision single --intervals wald",
        "--subject-to 'b >= 0'",
        f"--starts-file {FILES}/fit_out.csv",
    ],
)
def test_the_flags_of_fit(flags):
    fit = answer(f"{LINES} {flags}")["fits"][0]
    assert fit["parameters"]["b"] == pytest.approx(1.94, abs=1e-3)
    assert ("violation" in fit) == ("subject" in flags)


@pytest.mark.parametrize(
    "flags",
    [
        "rows.csv --transpose --skip 1 --missing leer --encoding latin1 --time-unit h",
        "dates.csv --columns t,y --date-order dmy --time-unit d",
    ],
)
def test_the_flags_of_tables(flags):
    fit = answer(f"fit 'y = a + b*t' {FILES}/{flags}")["fits"][0]
    assert fit["parameters"]["b"] == pytest.approx(2)


def test_a_sheet_by_name(tmp_path):
    import openpyxl

    book = openpyxl.Workbook()
    sheet = book.create_sheet("second")
    for row in [("t", "y"), (1, 2), (2, 4)]:
        sheet.append(row)
    book.save(tmp_path / "b.xlsx")
    fit = answer(f"fit 'y = b*t' {tmp_path}/b.xlsx --sheet second")["fits"][0]
    assert fit["parameters"]["b"] == pytest.approx(2)


def test_devices():
    assert answer("devices")["schema"] == 1
