"""Tables of dosing records, states at rest, and bands between the rows, against closed forms."""

import csv
import io
import re

import numpy as np
import pytest
from scipy import linalg

DECAY = "A' = -k*A; "


@pytest.fixture
def predict(run, tmp_path):
    """The state A at rows that are written as in "t,amt 0,5 1,"; or what went wrong."""

    def predict(model, rows, code=0):
        (tmp_path / "rows.csv").write_text(rows.replace(" ", "\n") + "\n")
        done = run("predict", model, "rows.csv", "--set", "k=0.5", code=code)
        if code:
            return done.stderr
        return [float(row["A"]) for row in csv.DictReader(io.StringIO(done.stdout))]

    return predict


def left(time):
    return np.exp(-0.5 * time)


TROUGH = left(2) / (1 - left(2))


@pytest.mark.parametrize(
    ("model", "rows", "want"),
    [
        ("dose A = 1, at = 0, every = 0.1", "t 0.3", [sum(left(np.arange(4) / 10))]),
        ("dose A = D, at = 0", "t,D 1,3 2,3 3,3", 3 * left(np.arange(1, 4))),
        ("dose A = D, at = s", "t,D,s 1,3,0 2,1,2", [3 * left(1), 3 * left(2) + 1]),
        ("dose A = t, at = 1, every = 1", "t 0 2", [0, left(1) + 2]),
        ("dose A = amt/held(w)", "t,amt,w 0,,2 1,4, 2,,", [0, 2, 2 * left(1)]),
        ("dose A = held(w), at = 0, every = 2", "t,w 0,1 1,5 2,", [1, left(1), left(2) + 5]),
        ("A(0) = 1; set A = to", "t,to 1, 2,0 3,4", [left(1), 0, 4]),
        ("A(0) = 1; set A = A*by", "t,by 1,3 2, 3,2", [3 * left(1), 3 * left(2), 6 * left(3)]),
        ("dose A = 2, at = 1; set A = 1, when = A > 1.5", "t 1 2", [1, left(1)]),
        (
            "dose A = AMT, every = II, count = ADDL + 1, steady = SS",
            "t,AMT,II,ADDL,SS 0,9,1,20,0 2.5,1,2,1,1 3.5,0,0,0,0 7,0,0,0,0",
            [9, 1 + TROUGH, (1 + TROUGH) * left(1), (1 + TROUGH) * left(2.5)],
        ),
        (
            "dose A = 1, every = 2, steady = 1; dose A = 2, at = 1, every = 2, steady = 1",
            "t 0 1",
            (1 + TROUGH) * np.array([1 + 2 * left(1), left(1) + 2]),
        ),
        (
            "A(0) = 1; dose A = AMT, over = 9",
            "t,AMT,EVID 0,5,1 1,0,3 2,0,0 0,0,3 3,0,0",
            [1, 1, left(1), 1, left(3)],
        ),
        ("dose A = 4, at = 0, over = 2", "t 2 inf", [4 * (1 - left(2)), 0]),
    ],
)
def test_each_dose_is_given_as_often_as_it_is_written(predict, model, rows, want):
    assert predict(DECAY + model, rows) == pytest.approx(want, rel=1e-7, abs=1e-12)


@pytest.mark.parametrize(
    ("model", "rows", "want"),
    [
        ("A' = if(w > 1, k, 0)", "t,w 0,0 1,1 2,1 3,2 4,1 5,1", [0, 0, 0, 0.5, 1, 1]),
        ("A' = if(t < d, k, 0)", "t,d 1,2 3,2", [0.5, 1]),
        ("A' = if(floor(t/3) >= 1, k, 0)", "t 2 5", [0, 1]),
        ("A' = if(A >= 0, -k, 0); dose A = 1, at = 3", "t 1 4 9", [0, 0.5, 0]),
        ("A' = if((t - 33)^2 < 1e-4, k, 0)", "t 100", [0.01]),
        ("A' = k*exp(-abs(t - 33)/0.01)", "t 100", [0.01]),
        ("A' = k*(tanh((t - 40)/0.001) - tanh((t - 40.05)/0.001))", "t 100", [0.05]),
        ("A' = if(t > 37, 1e6*k*(t - 37)*exp(-1e3*(t - 37)), 0)", "t 1000", [0.5]),
        ("B' = k; A' = 1e3*exp(-((B - 9)/1e-3)^2)", "t 100", [2 * np.sqrt(np.pi)]),
        ("A' = k*t^6", "t 2", [64 / 7]),
        ("B' = 1; A' = k*sqrt(max(B - 5, 0))", "t 6", [1 / 3]),
        ("B' = k; A' = 0; set B = 0, when = B > 1; dose A = 1, when = B >= 1", "t 21", [10]),
        ("B' = k; A' = 0; dose A = 1, when = (B > 1)*(t < 3)", "t 1 2.5 9", [0, 1, 1]),
        ("A' = k; dose A = 1, when = sin(t) > 0.999", "t 100", [66]),
        ("A' = if(t > 0, 1, 0.1) - k*A; start steady", "t 0 2", [0.2, 2 - 1.8 * left(2)]),
    ],
)
def test_no_switch_or_pulse_is_missed(predict, model, rows, want):
    assert predict(model, rows) == pytest.approx(want, rel=1e-7, abs=1e-11)


def test_each_row_at_infinity_is_at_rest_under_its_own_inputs(predict):
    found = predict("A' = u - k*A^2", "t,u inf,2 inf,8 inf,0.5")
    assert found == pytest.approx([2, 4, 1], rel=1e-7)


@pytest.mark.parametrize("exchange", [10, 200, 1e3, 1e5])
def test_a_steady_dose_into_a_stiff_system(predict, exchange):
    rates = np.array([[-2, 0, 0], [2, -0.5 - exchange, exchange], [0, exchange, -exchange]])
    peak = np.linalg.solve(np.eye(3) - linalg.expm(6 * rates), [1, 0, 0])
    model = (
        f"G' = -2*G; A' = 2*G - k*A - {exchange}*(A - P); P' = {exchange}*(A - P);"
        "dose G = 1, at = 1, every = 6, steady = 1"
    )
    assert predict(model, "t 3") == pytest.approx([(linalg.expm(2 * rates) @ peak)[1]], rel=1e-7)


def test_a_slow_process_behind_a_fast_one_comes_to_rest_too(predict):
    found = predict("B' = 1e3*(1 - B); A' = 1e-6*(B - k*A); A(0) = 1; start steady", "t 0 1")
    assert found == pytest.approx([2, 2], rel=1e-7)


@pytest.mark.parametrize(
    ("model", "rows", "code", "message"),
    [
        (DECAY + "dose A = amt", "t,amt 0,1 ,1 2,", 2, "row 2 has a dose, but no value of 't'"),
        (DECAY + "dose A = amt*w", "t,amt,w 0,1,7 1,1, 2,,", 2, "row 2 has a dose, but no value"),
        (DECAY + "dose A = amt", "ID,t,amt a,0,1 a,1, b,0,1", 2, "--by ID"),
        (DECAY + "A(0) = D", "t,D 0,1 1,1 0,2", 2, "'D' changes in the fit's row 3"),
        (DECAY + "dose A = amt", "t,amt,EVID 0,1,1 5,1,4 2,0,0", 2, "row 3 has t = 2"),
        (DECAY + "dose A = amt, rate = r", "t,amt,r 0,1,0 1,1,-2", 1, "row 2 has a length or"),
        (DECAY + "dose A = amt, over = amt/r", "t,amt,r 0,1,0 1,,", 1, "row 1 has a length or"),
        (DECAY + "dose A = amt, at = t - 1", "t,amt 0,1 1,", 1, "row 1 has no finite time"),
        (DECAY + "dose A = amt, every = i, count = 3", "t,amt,i 0,1,0 1,,", 1, "an interval above"),
        (DECAY + "dose A = 1, every = 1", "t 1 inf", 1, "does not come to rest"),
        ("A' = B; B' = -k*A; A(0) = 1; start steady", "t 1", 1, "does not come to rest"),
        ("A' = -k*A/(1 + A); dose A = 9, every = 1, steady = 1", "t 1", 1, "no steady state"),
        ("A' = if(A > 1, -k, k)", "t 1 5", 1, "without end at t = 2"),
        ("A' = B; B' = -2; A(0) = 1; set B = -k*B, when = A < 0", "t 9", 1, "without end at t = 3"),
        ("A' = k*A^2; A(0) = 1", "t 1 5", 1, "without bound, or has no value, at t = 2"),
    ],
)
def test_what_cannot_be_integrated_says_why(predict, model, rows, code, message):
    assert message in predict(model, rows, code)


def test_bands_and_reports_have_the_doses_between_the_rows(run, tmp_path):
    def level(t):
        return sum(np.where(t >= at, 10 * left(t - at), 0) for at in (0, 6)) / (2 + t / 10)

    rows = ["0,10,2,", "6,10,2.6,"]
    rows += [f"{t},,{2 + t / 10},{level(t) + 1e-6 * (-1) ** t}" for t in (1, 2, 4, 7, 9, 12)]
    (tmp_path / "rows.csv").write_text("\n".join(["t,amt,w,c", *rows]))
    options = "--start", "k=0.3,F=2", "--bands", "bands.csv", "--report", "report.html"
    run("fit", DECAY + "dose A = F*amt; c = A/w", "rows.csv", *options, "--at", "t=0:12:25")
    bands = np.genfromtxt(tmp_path / "bands.csv", delimiter=",", names=True)
    assert bands.size == 25 and bands["fit"] == pytest.approx(level(bands["t"]), rel=1e-4)
    assert np.all(bands["confidence_high"] > bands["fit"])
    # The curve is the report's longest line, and its second dose is an upright step of it.
    lines = re.findall(r'<path d="M([^"]*)" fill="none"', (tmp_path / "report.html").read_text())
    steps = np.diff(np.loadtxt(max(lines, key=len).split("L")), axis=0)
    assert len(steps) > 200 and np.sum(steps[:, 1] < -10) == 1
    assert steps[np.argmin(steps[:, 1]), 0] == 0


@pytest.mark.parametrize(
    ("model", "rows", "want"),
    [
        ("dose A = amt", "t,amt,evid 5,1,4 7,,0", left(2) + 2 * (1 - left(2))),
        (
            "dose A = amt, every = 2, count = 1, steady = 1",
            "t,amt 5,1 6,",
            2 + (1 + TROUGH) * left(1),
        ),
        ("dose A = 1, at = 2, every = 2, steady = 1", "t 7", 2 + (1 + TROUGH) * left(1)),
    ],
)
def test_an_infusion_of_no_row_outlasts_a_reset_and_a_steady_dose(predict, model, rows, want):
    model = f"{DECAY}dose A = 20, at = 0, over = 20; {model}"
    assert predict(model, rows)[-1] == pytest.approx(want, rel=1e-7)


@pytest.mark.parametrize("lag", [1.999, 2, 2.5, 7])
@pytest.mark.parametrize("over", [0, 0.4, 3])
def test_a_steady_dose_may_lag_by_more_than_its_interval(predict, lag, over):
    model = f"{DECAY}dose A = amt, at = t + {lag}, every = 2, count = 1, steady = 1, over = {over}"
    ages = np.maximum(np.c_[[0.7, 3.2, 12]] - lag + 2 * np.arange(60), 0)
    infused = (left(np.maximum(ages - over, 0)) - left(ages)) / (0.5 * over or 1)
    want = np.sum(infused if over else left(ages) * (ages > 0), axis=1)
    assert predict(model, "t,amt 0,1 0.7, 3.2, 12,")[1:] == pytest.approx(want, rel=1e-6)


def test_a_row_that_is_marked_as_a_dose_needs_its_amount(predict):
    refusal = predict(DECAY + "dose A = amt", "t,amt,evid 0,1,1 1,.,1 2,.,0", code=2)
    assert "row 2 has a dose, but no value of 'amt'" in refusal


def test_a_state_that_has_all_but_died_out_grows_back_exactly(predict):
    assert predict("A' = if(t < 10, -12*k, 2)*A; A(0) = 3", "t 40") == pytest.approx([3], rel=1e-6)


@pytest.mark.parametrize(
    "density",
    [
        "if(t > 0, sqrt(2/(2*pi*k*t^3))*exp(-(t - 2)^2/(4*k*t)), 0)",
        "if(t > 1, exp(-log(t - 1)^2/(2*k^2))/((t - 1)*k*sqrt(2*pi)), 0)",
        "k*t^(k - 1)*(1 - A)",
    ],
)
def test_an_input_may_have_no_value_at_the_instant_where_it_begins(predict, density):
    assert predict(f"A' = {density}", "t 400") == pytest.approx([1], rel=1e-6)


def test_a_pole_has_no_integral(predict):
    assert "t = 0" in predict("A' = k/t", "t 1", code=1)
