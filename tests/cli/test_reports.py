"""What reports, figures and the terminal show, and how a browser lays the pages out."""

import base64
import io
import json
import re
import shutil
import subprocess
from xml.etree import ElementTree

import numpy as np
import pytest
from conftest import DECAYS, ROOT
from PIL import Image

PLATE = ["fit", "low + (top - low)/(1 + dose/K)", ROOT / "examples/plate.csv", "--versus=top"]
DRUG = "gut' = -ka*gut; blood' = ka*gut - k*blood; dose gut = amt; conc = blood/V"
DOSED = ["fit", DRUG, ROOT / "examples/drug.csv", "--by=subject", "--start=ka=1,k=0.1,V=20"]
PEAKS = "intensity = sum(i = 1..3, a[i]*exp(-((nm - m[i])/w[i])^2/2)) + c + slope*nm"
GREY = 62
VOLUME = ["fit", "a*t", "v.npy", "--frames=t=0:3:4", "--start=a=1", "--mask=mask.npy"]


@pytest.fixture
def volume(tmp_path):
    """Its slopes rise along axis 2, and the mask leaves the slices 3 to 8."""
    slopes = np.broadcast_to(1.0 + np.arange(50), (10, 40, 50))
    np.save(tmp_path / "v.npy", np.random.default_rng(0).normal(slopes[..., None] * range(4), 0.01))
    np.save(
        tmp_path / "mask.npy",
        np.broadcast_to((abs(np.r_[:10] - 5.5) < 3)[:, None, None], (10, 40, 50)),
    )


def texts(svg):
    return [element.text for element in ElementTree.fromstring(svg).iter() if element.text]


def pictures(text):
    found = re.findall(r'base64,([^"]+)', text)
    return [np.array(Image.open(io.BytesIO(base64.b64decode(own)))) for own in found]


@pytest.mark.parametrize(
    "value, error, shown",
    [
        (5.090739, 0.0331, "5.091 ± 0.033"),
        (1.889319e-08, 1.98e-09, "(1.89 ± 0.20)e-08"),
        (1.448603e-07, 2.09e-06, "(0.1 ± 2.1)e-06"),
        (1.51e-08, 7.58e-04, "1.5e-08 ± 7.6e-04"),
        (-0.0001, 0.0998, "0.00 ± 0.10"),
        (123456.7, 2345, "123500 ± 2300"),
        (6.02e23, 3.1e21, "(6.020 ± 0.031)e+23"),
    ],
)
def test_the_terminal_rounds_a_value_to_its_error_and_files_do_not(run, value, error, shown):
    line = "fit", "y = a", "-", f"--sigma={error}", "--absolute-sigma", f"--start=a={value}"
    assert f" {shown} " in run(*line, input=f"y\n{value}\n").stdout
    found = json.loads(run(*line, "--json", input=f"y\n{value}\n").stdout)
    assert found["fits"][0]["parameters"]["a"] == pytest.approx(value, rel=1e-12)


@pytest.mark.parametrize("curves", [1, 3])
def test_a_wide_table_is_wrapped_with_nothing_lost(run, tmp_path, curves):
    x = np.linspace(0, 6.2, 99)
    table = np.c_[x, np.random.default_rng(0).normal(size=(99, curves))]
    np.savetxt(
        tmp_path / "t.csv", table, "%g", ",", header=",".join("xpqr"[: curves + 1]), comments=""
    )
    printed = run("fit", "sum(k = 1..35, a[k]*sin(k*x))", "t.csv", "--start=0").stdout
    assert max(map(len, printed.splitlines())) <= 100
    assert printed.count("±") == 35 * curves and "a[35]" in printed


def test_a_plate_has_a_panel_and_a_row_for_every_well(run):
    page = run(*PLATE, "--report=-").stdout
    panels = page.split("Every curve")[1].split("<h2>")[0]
    wells = [f"{row}{column}" for row in "ABCD" for column in range(1, 7)]
    assert re.findall(r'fill="#000">(\w+)<', panels) == wells and "repeat(6," in panels
    assert all(f"<td>{well}</td>" in page for well in wells) and "best model" in page
    shades = pictures(page.split("Maps, with grey")[1])[0]
    assert "".join(np.array(wells)[shades.ravel() == GREY]) == "A4A6B6C2C4D2D5D6"


def test_a_volume_has_slices_of_each_value_and_its_error(run, volume):
    done = run(*VOLUME, "--report=r.html")
    assert " 3/0/0 " in done.stdout and done.stdout.count("skipped") == 1
    page = run(*VOLUME, "--report=-").stdout
    values = page.split("Maps, with grey")[1].split("</svg>")[0]
    assert re.findall(r"axis 0 at (\d)", values) == [*"345678"]
    shades = pictures(values)[0]
    assert shades.shape == (40, 50) and np.abs(shades - np.linspace(0, 61, 50)).max() <= 1
    assert "error of a" in page and "<td>skipped</td><td>-" not in page and "Worst" in page


def test_a_wild_band_leaves_the_axis_to_the_data(run, tmp_path):
    table = "x,y\n0,0.1\n0.001,0.5\n0.002,0.2\n0.003,0.4\n100,0.3\n"
    run("fit", "a + b*x + c*x^2 + d*x^3", "-", "--figures=f", input=table)
    svg = (tmp_path / "f/y.svg").read_text()
    ticks = [float(text) for text in re.findall(r'"end">([^<]+)<', svg)]
    assert "95% confidence" in svg and ticks and max(map(abs, ticks)) < 1


def test_an_odes_figure_has_its_doses_and_states(run, tmp_path):
    run(*DOSED, "--figures=f")
    svg = (tmp_path / "f/A.svg").read_text()
    assert {"dose", "gut", "blood", "data", "fit"} <= {*texts(svg)}
    table = np.genfromtxt(DOSED[2], delimiter=",", skip_header=1)[:14]
    marks = max(re.findall(r'd="((?:M[\d.]+ [\d.]+m-3[^M"]+)+)"', svg), key=len)
    places, times = np.array(re.findall(r"M([\d.]+)", marks), float), table[table[:, 2] > 0, 1]
    assert np.diff(places) / np.ptp(places) == pytest.approx(np.diff(times) / np.ptp(times), 0.01)


def test_a_spectrums_figure_names_each_peak(run, tmp_path):
    run("fit", PEAKS, ROOT / "examples/spectrum.csv", "--figures=f")
    shown = texts((tmp_path / "f/intensity.svg").read_text())
    assert {"baseline", *(f"a[{i}], m[{i}], w[{i}]" for i in (1, 2, 3))} <= {*shown}


def test_figures_stay_in_their_folder_and_replace_no_file_of_the_users(run, tmp_path):
    table = 'x,../up,a/b,a_b,A_B,"<i>&"\n1,1,1,1,1,1\n2,2,2,2,2,2\n3,4,4,4,4,4\n'
    for _ in range(2):
        run("fit", "k*x", "-", "--figures=f", input=table)
    names = {"_._up.svg", "a_b.svg", "a_b_2.svg", "A_B_3.svg", "<i>&.svg"}
    assert {path.name for path in tmp_path.rglob("*.svg")} == names
    assert "<i>&" in texts((tmp_path / "f/<i>&.svg").read_text())
    (tmp_path / "f/a_b.svg").write_text("mine")
    assert "a_b.svg" in run("fit", "k*x", "-", "--figures=f", input=table, code=2).stderr
    assert (tmp_path / "f/a_b.svg").read_text() == "mine"


def test_a_prediction_band_has_a_sigma_that_is_one_number(run):
    table, options = "x,y\n1,1\n2,2\n", ["--sigma=5", "--absolute-sigma", "--bands=-", "--at=x=0"]
    row = run("fit", "a*x", "-", *options, input=table).stdout.splitlines()[1]
    assert float(row.split(",")[-1]) == pytest.approx(5 * 1.959964)


# It lists what a reader could not read: text outside its picture, and a page wider than its window.
INSPECTOR = """<script>
addEventListener("load", () => {
  const faults = [];
  for (const page of [...document.querySelectorAll("iframe")].map(f => f.contentDocument)) {
    if (page.documentElement.scrollWidth > 1100) faults.push(page.URL + " is too wide");
    if (!page.querySelector("svg")) faults.push(page.URL + " has no picture");
    for (const text of page.querySelectorAll("svg text")) {
      const own = text.getBoundingClientRect();
      const whole = text.ownerSVGElement.getBoundingClientRect();
      if (own.left < whole.left - 2 || own.right > whole.right + 2 || own.top < whole.top - 2 ||
          own.bottom > whole.bottom + 2) faults.push(page.URL + " cuts off " + text.textContent);
    }
  }
  document.body.textContent = "faults: " + JSON.stringify(faults);
});
</script>"""


@pytest.mark.skipif(not shutil.which("chromium"), reason="Chromium is not installed")
def test_a_browser_shows_every_page_whole(run, tmp_path, volume):
    lines = [PLATE, DOSED, VOLUME, [*DECAYS[:3], "--intervals=posterior"]]
    lines += [["fit", PEAKS, ROOT / "examples/spectrum.csv"], ["minimize", "--example=himmelblau"]]
    for k, line in enumerate(lines):
        run(*line, f"--report={k}.html")
    frames = "".join(f'<iframe width=1100 src="{k}.html"></iframe>' for k in range(len(lines)))
    (tmp_path / "all.html").write_text(frames + INSPECTOR)
    options = "--headless --no-sandbox --disable-gpu --allow-file-access-from-files --dump-dom"
    options += " --disable-background-networking --user-data-dir=profile all.html"
    page = subprocess.run(
        ["chromium", *options.split()], cwd=tmp_path, capture_output=True, text=True, timeout=120
    )
    assert "faults: []" in page.stdout, page.stdout[-2000:] or page.stderr[-2000:]
