"""No output loses a file of the user's, and maps have all that --out has."""

import csv

import nibabel
import numpy as np
import pytest

T = np.linspace(0, 5, 9)
STACK = np.random.default_rng(0).normal(9 * np.exp(-T / np.linspace(1, 2, 6).reshape(2, 3, 1)), 0.1)
FIT = ["fit", "y = a*exp(-t/tau)", "s.npy", "--frames", "t=0:5:9", "--start", "a=5,tau=1"]


@pytest.fixture(autouse=True)
def stack(tmp_path):
    np.save(tmp_path / "s.npy", STACK)
    (tmp_path / "maps").mkdir()


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize("name", ["tau.npy", "status.npy", "a_high.npy", ".superlin-maps"])
@pytest.mark.parametrize("is_link", [False, True])
def test_maps_replace_no_file_of_the_users(run, tmp_path, name, is_link):
    (tmp_path / ("mine" if is_link else f"maps/{name}")).write_text("mine")
    if is_link:
        (tmp_path / "maps" / name).symlink_to("../mine")
    before = contents(tmp_path)
    assert name in run(*FIT, "--intervals", "wald", "--maps", "maps", code=2).stderr
    assert contents(tmp_path) == before


def test_maps_replace_their_own_until_the_user_changes_them(run, tmp_path):
    (tmp_path / "maps/notes.txt").write_text("mine")
    run(*FIT, "--maps", "maps")
    run(*FIT, "--maps", "maps", "--fix", "a=7")
    assert (np.load(tmp_path / "maps/a.npy") == 7).all()
    assert "already reads" in run(*FIT, "--maps", "maps", "--mask", "maps/a.npy", code=2).stderr
    np.save(tmp_path / "maps/a.npy", np.full((2, 3), 8.0))
    before = contents(tmp_path)
    assert "a.npy" in run(*FIT, "--maps", "maps", code=2).stderr
    assert contents(tmp_path) == before and before[tmp_path / "maps/notes.txt"] == b"mine"


def test_no_stale_map_passes_for_a_new_one(run, tmp_path):
    run("fit", "y = m*t + b", *FIT[2:5], "--maps", "maps")
    run(*FIT, "--maps", "maps", "--intervals", "wald", "--statistics")
    (tmp_path / "maps/a_low.npy").write_text("mine")
    run(*FIT, "--maps", "maps", "--mask", "maps/r_squared.npy")
    kept = "a a_error a_low b b_error dof iterations m m_error r_squared rss status tau tau_error"
    assert sorted(path.stem for path in (tmp_path / "maps").glob("*.npy")) == kept.split()


def test_a_derived_map_goes_with_its_parameters(run, tmp_path):
    run("fit", "y = m*t + b", *FIT[2:5], "--maps", "maps", "--derive", "root = -b/m")
    run(*FIT, "--maps", "maps", "--derive", "half = tau*log(2)")
    assert (tmp_path / "maps/half.npy").exists()
    run(*FIT, "--maps", "maps", "--fix", "tau=1")
    assert not [*(tmp_path / "maps").glob("half*")]
    assert len([*(tmp_path / "maps").glob("root*")]) == 2


@pytest.mark.parametrize(
    "flags",
    [
        ["--intervals=profile", "--statistics", "--derive=half = tau*log(2)", "--bounds=tau=0:1.7"],
        ["--intervals=bootstrap", "--draws=50", "--subject-to=a <= 9"],
        ["--starts=4", "--box=0.5:20", "--shared=a", "--intervals=wald"],
    ],
)
def test_each_column_of_out_is_a_map(run, tmp_path, flags):
    np.save(tmp_path / "mask.npy", np.arange(6).reshape(2, 3))
    run(*FIT, *flags, "--mask", "mask.npy", "--maps", "maps", "--out", "o.csv")
    rows = list(csv.DictReader((tmp_path / "o.csv").open()))
    for name in rows[0].keys() - {"id", "status"}:
        cells = [row[name] for row in rows]
        if name.endswith("at_bound"):
            flagged = np.load(tmp_path / f"maps/tau_{name}.npy").ravel()
            assert flagged.tolist() == ["tau" in cell.split() for cell in cells]
            expected = [len(cell.split()) for cell in cells]
        else:
            expected = [float({"": "nan", "true": 1, "false": 0}.get(c, c)) for c in cells]
        np.testing.assert_array_equal(np.load(tmp_path / f"maps/{name}.npy").ravel(), expected)


def test_a_parameter_keeps_its_map_beside_a_statistic_of_that_name(run, tmp_path):
    run("fit", "y = cost*exp(-t/2)", *FIT[2:5], "--fix=cost=3", "--statistics", "--maps", "maps")
    assert (np.load(tmp_path / "maps/cost.npy") == 3).all()
    assert np.load(tmp_path / "maps/cost_.npy") == pytest.approx(np.load(tmp_path / "maps/rss.npy"))


@pytest.mark.parametrize("option", ["--out", "--report", "--bands", "--draws-out"])
def test_a_fits_output_is_never_one_of_its_inputs(run, tmp_path, option):
    nibabel.save(nibabel.Nifti1Pair(STACK, np.eye(4)), tmp_path / "s.hdr")
    np.save(tmp_path / "mask.npy", STACK[..., 0])
    np.save(tmp_path / "g.npy", STACK[..., 0])
    np.savetxt(tmp_path / "t.txt", T)
    (tmp_path / "ref.csv").write_text("x,v,sd\n0,1,1\n5,0,1\n")
    (tmp_path / "model").write_text("y = a*g*ref(t)")
    line = "fit --file model s.hdr --frames t=t.txt --mask mask.npy --constant g=g.npy "
    line += "--curve ref=ref.csv:v --intervals bootstrap --draws 20"
    before = contents(tmp_path)
    for name in ("model", "s.hdr", "s.img", "t.txt", "mask.npy", "g.npy", "ref.csv"):
        assert "already" in run(*line.split(), option, f"maps/../{name}", code=2).stderr
    assert "directory" in run(*line.split(), option, "maps", code=2).stderr
    assert contents(tmp_path) == before


@pytest.mark.parametrize(
    "line",
    [
        "minimize --file f --starts-file s --out",
        "minimize --file f --starts-file s --trace",
        "minimize --file f --starts-file s --report",
        "compare --file f --starts-file s --report",
        "predict --file f s --set a=1 --out",
    ],
)
def test_other_outputs_replace_only_the_file_that_is_named(run, tmp_path, line):
    (tmp_path / "f").write_text("(x - 1)^2 + a^2")
    (tmp_path / "s").write_text("x\n0\n" if "predict" in line else "x,a\n0,1\n")
    for name in ("result", "result.part", "notes"):
        (tmp_path / "maps" / name).write_text("mine")
    before = contents(tmp_path)
    for name in ("f", "s", "maps"):
        run(*line.split(), name, code=2)
    assert contents(tmp_path) == before
    run(*line.split(), "maps/result")
    changed = contents(tmp_path).items() ^ before.items()
    assert {path.name for path, _ in changed} == {"result"}
