"""Options and side files mean what they seem to, or are refused with the remedy."""

import json

import numpy as np
import pandas
import pytest
from scipy import optimize

T = np.array([0.5, 1, 2, 4, 8, 9])
Y = np.random.default_rng(0).normal(5 * np.exp(-T / 4), 0.05)
DECAY = ["fit", "y = a*exp(-t/tau)", "--start", "a=4,tau=3", "--json"]


@pytest.fixture
def save(tmp_path):
    def save(name="data.csv", **columns):
        pandas.DataFrame(columns).to_csv(tmp_path / name, index=False)
        return name

    return save


def fits(done, field="parameters"):
    return {fit["id"]: list(fit[field].values()) for fit in json.loads(done.stdout)["fits"]}


def first(done, field="parameters"):
    return next(iter(fits(done, field).values()))


def by_scipy(**options):
    return optimize.curve_fit(lambda t, a, tau: a * np.exp(-t / tau), T, Y, [4, 3], **options)


@pytest.mark.parametrize("frames", ["0.5,1,2,4,8,9", "0.5,1:2:2,4,8:9:2", "row", "column", "named"])
def test_frames_by_value_or_from_a_file(run, tmp_path, save, frames):
    np.save(tmp_path / "s.npy", Y[None])
    np.savetxt(tmp_path / "row", T[None], "%g", newline=" \r\n")
    np.savetxt(tmp_path / "column", T)
    save("named", number=np.arange(6), t=T)
    assert first(run(*DECAY, "s.npy", "--frames", f"t={frames}")) == pytest.approx(by_scipy()[0])


@pytest.mark.parametrize("is_in_rows", [True, False])
def test_b_values_and_directions(run, tmp_path, is_in_rows):
    g = np.random.default_rng(0).normal(size=(3, 6))
    np.save(tmp_path / "s.npy", [T * ([1, 2, 3] @ g)])
    np.savetxt(tmp_path / "s.bval", T[None])
    np.savetxt(tmp_path / "s.bvec", g if is_in_rows else g.T)
    line = [
        "fit",
        "y = b*(p*gx + q*gy + r*gz)",
        "s.npy",
        "--json",
        "--frames",
        "b=s.bval",
        "--frames",
    ]
    assert first(run(*line, "gx,gy,gz=s.bvec")) == pytest.approx([1, 2, 3])
    assert "gx,gy,gz=s.bvec" in run(*line, "s.bvec", code=2).stderr
    assert "'gZ' is not in the model" in run(*line, "gx,gy,gZ=s.bvec", code=2).stderr
    assert "6 values of b, and 3 of gx" in run(*line, "gx=1,2,3", code=2).stderr
    np.savetxt(tmp_path / "square", g[:, :3])
    assert "a row or a column" in run(*line, "gx,gy,gz=square", code=2).stderr


@pytest.mark.parametrize("is_in_rows", [True, False])
@pytest.mark.parametrize("absent", [[0], [0, 1, 4], [8]])
def test_a_direction_of_nans_is_zero(run, tmp_path, is_in_rows, absent):
    g = np.random.default_rng(0).normal(size=(3, 9))
    g[:, absent] = np.nan
    np.save(tmp_path / "s.npy", [5 + [1, 2, 3] @ np.nan_to_num(g)])
    np.savetxt(tmp_path / "s.bvec", g if is_in_rows else g.T)
    line = ["fit", "y = c + p*u + q*v + r*w", "s.npy", "--json", "--frames", "u,v,w=s.bvec"]
    assert first(run(*line)) == pytest.approx([5, 1, 2, 3])
    g[1, 2] = np.nan
    np.savetxt(tmp_path / "s.bvec", g if is_in_rows else g.T)
    assert "direction 3 of s.bvec" in run(*line, code=2).stderr


@pytest.mark.parametrize(
    ("text", "sigma"),
    [("0.1", 0.1 + 0 * T), ("0.05*y", 0.05 * Y), ("y", Y), ("1/sqrt(w) + t/9", T**-0.5 + T / 9)],
)
def test_sigma_as_a_number_or_an_expression(run, tmp_path, save, text, sigma):
    np.save(tmp_path / "s.npy", Y[None])
    (tmp_path / "rows").write_text(
        "\n".join(",".join(map(str, row)) for row in [["t", *T], [1, *Y]])
    )
    sources = [[save(t=T, y=Y, w=T)], [save("wide", t=T, w=T, first=Y, second=Y)]]
    if "w" not in text:
        sources = [sources[0], [save("wide", t=T, first=Y, second=Y)], ["rows", "--transpose"]]
        sources.append(["s.npy", "--frames", "t=data.csv"])
    values, covariance = by_scipy(sigma=sigma, absolute_sigma=True)
    for source in sources:
        done = run(*DECAY, *source, "--sigma", text, "--absolute-sigma")
        assert first(done) == pytest.approx(values, rel=1e-5)
        assert first(done, "standard_errors") == pytest.approx(np.diag(covariance) ** 0.5, rel=1e-4)


def test_a_number_for_sigma_is_no_heading(run, tmp_path, save):
    np.savetxt(tmp_path / "bare", np.c_[T, Y], "%g")
    for table in (save(t=T, **{"0.5": Y}), "bare"):
        assert first(run(*DECAY, table, "--sigma=0.5")) == pytest.approx(by_scipy()[0], rel=1e-4)


def test_a_sigma_that_cannot_be_is_named(run, save):
    save(t=T, y=Y - 1)
    assert "above 0" in run(*DECAY, "data.csv", "--sigma", "sqrt(y)", code=2).stderr
    assert "no column 'sd'" in run(*DECAY, "data.csv", "--sigma", "2*sd", code=2).stderr


@pytest.mark.parametrize("start", [-7, 0, 2])
@pytest.mark.parametrize("form", ["%Y-%m-%d %H:%M", "%d/%m/%Y %H:%M"])
def test_a_curves_dates_are_the_tables(run, save, start, form):
    def dates(hours):
        return (pandas.Timestamp("2026-03-02 20:00") + pandas.to_timedelta(hours, "h")).strftime(
            form
        )

    hours, seen = np.arange(start, 40), np.arange(2, 30, 3)
    save("level.csv", when=dates(hours), level=np.sin(hours / 4))
    line = ["fit", "y = a*level(t) + b*t", "--curve=level=level.csv", "--json", "--time-unit=h"]
    line += ["--date-order=dmy"]
    y = 2 * np.sin(seen / 4) + 0.5 * (seen - 2)
    assert first(run(*line, save(t=dates(seen), y=y))) == pytest.approx([2, 0.5])
    assert "level.csv has dates" in run(*line, save(t=seen, y=y), code=2).stderr


def test_a_curves_column_is_named_or_the_only_one(run, tmp_path, save):
    line = ["fit", "y = a*ref(t)", save(t=T, y=3 * Y), "--json", "--spline"]
    save("r:1.csv", x=T, **{"OD:600": Y}, sd=T / 9)
    assert "OD:600, sd" in run(*line, "ref=r:1.csv", code=2).stderr
    assert "OD:600, sd" in run(*line, "ref=r:1.csv:x", code=2).stderr
    pandas.DataFrame({"x": T, "v": Y}).to_csv(tmp_path / "indexed.csv")
    save("turned.csv", sd=T / 9, v=Y, time=T)
    assert "turned.csv:time,v" in run(*line, "ref=turned.csv:v", code=2).stderr
    for place in (
        "turned.csv:time,v",
        "r:1.csv:OD:600",
        "r:1.csv:2",
        "indexed.csv",
        "indexed.csv:v",
    ):
        assert first(run(*line, f"ref={place}")) == pytest.approx([3])


@pytest.mark.parametrize(
    ("model", "is_outside"),
    [
        ("y = a*ref(t/2) + c", False),
        ("y = a*ref(t) + c", True),
        ("y = a*ref(t/2 - c)", True),
        ("y = a*if(t < 5, ref(t), 0) + c", False),
        ("y' = a*ref(t); y(0) = c", True),
    ],
)
def test_a_fit_far_outside_its_curve_says_so(run, save, model, is_outside):
    save("ref.csv", x=[0, 2, 4.4], v=[5, 2, 1])
    done = run("fit", model, save(t=T, y=Y), "--curve=ref=ref.csv", "--start=a=1", "--fix=c=2")
    assert ("far outside" in done.stderr) == is_outside


def test_shares_are_no_counts(run, save):
    dead = np.array([1, 4, 7, 15, 18, 19])
    table = save(id=np.repeat(["shares", "counts"], 6), n=20, y=np.r_[dead / 20, dead / 20 * 20])
    done = run("fit", "y ~ binomial(n, p)", table, "--by=id", "--start=p=0.5", "--json")
    assert json.loads(done.stdout)["statuses"] == {"non_finite": 1, "converged": 1}
    assert "whole number" in done.stderr and fits(done)["counts"] == pytest.approx(
        [dead.mean() / 20]
    )


@pytest.mark.parametrize("heading", ["dose", "Dose (nM)"])
def test_a_curve_of_a_wide_table_never_serves_as_a_parameter(run, save, heading):
    line = ["fit", "y = dose^h", save(**{heading: T}, control=T, H=T**2), "--json"]
    assert "--start h=" in run(*line, code=2).stderr
    assert fits(run(*line, "--start=h=1")) == {
        "control": pytest.approx([1]),
        "H": pytest.approx([2]),
    }


def test_lettered_curves_need_no_option(run, save):
    done = run("fit", "y = dose^h", save(dose=T, B=T, H=T**2), "--json")
    assert fits(done) == {"B": pytest.approx([1]), "H": pytest.approx([2])}


def test_a_definition_does_not_hide_its_column(run, save):
    line = [save(t=T, A=Y, B=2 * Y), "--start=a=4,k=0.2", "--json"]
    model = "A = a*exp(-k*t); B = 2*A"
    assert "A ~ normal(A)" in run("fit", model, *line, code=2).stderr
    assert json.loads(run("fit", f"{model}; A ~ normal(A)", *line).stdout)["fits"][0]["dof"] == 10
    for role in ("--sigma=A", "--sigma=A/2", "--columns=t,_,B"):
        assert json.loads(run("fit", model, *line, role).stdout)["fits"][0]["dof"] == 4
    assert len(fits(run("fit", "A = a*t; y = A + k", *line))) == 2


@pytest.mark.parametrize("separator", [" ", "\t", ",", ";"])
def test_a_matrix_without_a_corner(run, tmp_path, separator):
    def write(*rows):
        (tmp_path / "m").write_text("".join(separator.join(map(str, row)) + "\n" for row in rows))

    a, tau = by_scipy()[0]
    expected = {"500": pytest.approx([a, tau]), "510": pytest.approx([2 * a, tau])}
    for header in (T, [f'"{t}"' for t in T], [f"t={t}" for t in T]):
        write(header, [500, *Y], [510, *2 * Y])
        assert fits(run(*DECAY, "m", "--transpose")) == expected
    write([*T, ""], [500, *Y, ""], [510, *2 * Y, ""], ["End"])
    assert fits(run(*DECAY, "m", "--transpose")) == expected
    write([500, 510, 520], *zip(T, Y, 2 * Y, Y, strict=True))
    assert fits(run(*DECAY, "m", "--columns", "t")) == {**expected, "520": expected["500"]}


SETTINGS = "\nGain,100\nMode,Absorbance\n\nwell,rate,lag\n1,0.3,5\n2,0.4,6\n"
SECTIONS = "\nSettings\nGain,100\nEnd,12:30:00\n\nResults\nrate,lag\n0.3,5\n\nGain,7\n\na,b\n1,2\n"


@pytest.mark.parametrize(
    ("after", "by"),
    [
        (SETTINGS, False),
        (SETTINGS, True),
        (SECTIONS, False),
        (SECTIONS, True),
        ("Gain,100\nTemperature,37\nnumber,rate,lag,top\n1,0.3,5,7\n", False),
        ("\nGain,100\n\n,1,2\nA,0.3,5\n", False),
    ],
)
def test_settings_and_other_tables_may_follow(run, tmp_path, after, by):
    lines = ["id," * by + "t,y", *("A," * by + f"{t},{y}" for t, y in zip(T, Y, strict=True))]
    (tmp_path / "data").write_text("\n".join([*lines, after]))
    done = run(*DECAY, "data", *["--by=id"] * by)
    assert list(fits(done).values()) == [pytest.approx(by_scipy()[0])]
    assert "left out" in done.stderr


@pytest.mark.parametrize("between", ["Gain,100\n", "\ns,mV\n", "\nGain,100\nMode,Absorbance\n"])
def test_rows_that_may_continue_the_table_are_not_left_out(run, tmp_path, between):
    (tmp_path / "data").write_text(f"t,y\n0,5\n1,4\n2,3\n{between}3,2\n4,1\n")
    assert "line" in run(*DECAY, "data", code=2).stderr


def test_a_curve_that_begins_with_gaps_is_no_setting(run, tmp_path):
    (tmp_path / "data").write_text("id,t,y\nA,1,2\nA,2,4\n\nB,0,\nB,1,\nB,2,6\nB,3,9\n")
    done = run("fit", "y = a*t", "data", "--by=id", "--json")
    assert fits(done) == {"A": pytest.approx([2]), "B": pytest.approx([3])}


@pytest.mark.parametrize("form", ["8", "16-le", "16-be", "32-le", "32-be"])
@pytest.mark.parametrize("mark", ["", "\ufeff"])
def test_unicode_needs_no_option(run, tmp_path, form, mark):
    text = mark + "id\tt\ty\r\n" + "".join(f"µ\t{t}\t{y}\r\n" for t, y in zip(T, Y, strict=True))
    (tmp_path / "data").write_bytes(text.encode(f"utf-{form}"))
    assert fits(run(*DECAY, "data", "--by=id")) == {"µ": pytest.approx(by_scipy()[0])}
