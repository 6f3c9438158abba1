"""One table, saved in many ways, gives the fits that NumPy finds in its numbers."""

import datetime
import fcntl
import gzip
import json
import os
import pty
import signal
import struct
import subprocess
import termios
import zipfile

import numpy as np
import openpyxl
import pytest
import xlsxwriter
from conftest import DECAYS, SUPERLIN

LINE = ["fit", "y = a*t + b", "--start", "a=1,b=0", "--json"]


def table(seed):
    random = np.random.default_rng(seed)
    t = np.cumsum(random.integers(1, 9, random.integers(5, 30))).astype(float)
    return t, np.round(random.normal(0, 9) * t + random.normal(0, 3, t.size), 3) + 0.0005


def lines_of(done):
    return [list(fit["parameters"].values()) for fit in json.loads(done.stdout)["fits"]]


def assert_fits(done, *curves):
    expected = [np.polyfit(t, y, 1) for t, y in curves]
    assert np.array(lines_of(done)) == pytest.approx(np.array(expected), rel=1e-6, abs=1e-6)


def dialect(random, t, y):
    """The table's text, with a random choice of each habit."""
    pick = lambda *choices: choices[random.integers(len(choices))]  # noqa: E731
    separator = pick(",", ";", "\t", "  ", ", ")
    mark = pick(".", ",") if separator in ";\t" else "."
    quote = pick("", "", '"') if separator != ", " else ""
    number = pick("{!r}", "{:.4f}", "{:.10e}", "{:+.4f}")
    rows = [
        [number.format(float(v)).replace(".", mark) for v in row] for row in zip(t, y, strict=False)
    ]
    rows = [pick(["t", "y"], ["T", "Y"], ["t (s)", "y (mV)"])] + pick([], [["s", "mV"]]) + rows
    if pick(False, True):
        rows = [[*row, "ok" if i else "note"] for i, row in enumerate(rows)]
    if pick(False, True):
        rows = [row[::-1] for row in rows]
    body = [separator.join(quote + cell + quote for cell in row) for row in rows]
    before = pick([], ["# from the rig"], [f"Setting {i}: {i * 3} µs" for i in range(80)] + [""])
    after = pick([], [""], ["", "End of data"], ["# checked"])
    end = pick("\n", "\r\n", "\r")
    data = end.join(before + body + after).encode(pick("utf-8", "utf-8-sig", "utf-16", "cp1252"))
    return gzip.compress(data) if pick(False, False, True) else data


@pytest.mark.parametrize("seed", range(10))
def test_every_dialect_reads_alike(run, tmp_path, seed):
    random = np.random.default_rng(seed)
    for _ in range(25):
        t, y = table(random)
        (tmp_path / "data").write_bytes(dialect(random, t, y))
        assert_fits(run(*LINE, "data"), (t, y))


@pytest.mark.parametrize("kind", ["<f8", ">f8", "<f4", ">f4", "<f2", "<i8", ">i2", "<u4", "|u1"])
@pytest.mark.parametrize("order", "CF")
def test_arrays(run, tmp_path, kind, order):
    array = np.array(np.abs(np.c_[table(1)]) % 200, kind, order=order)
    np.save(tmp_path / "data", array)
    assert_fits(run(*LINE, "data.npy", "--columns", "t,y"), array.T.astype(float))


def test_pickled_objects_are_refused(run, tmp_path):
    np.save(tmp_path / "data", np.array([[1, None]], object))
    assert "pickled" in run(*LINE, "data.npy", "--columns", "t,y", code=2).stderr


def write_openpyxl(path, rows, epoch):
    book = openpyxl.Workbook()
    book.epoch = datetime.datetime(1904, 1, 1) if epoch == 1904 else book.epoch
    book.active.append(["Notes on the run"])
    sheet = book.create_sheet("Data")
    for row in rows:
        sheet.append(row)
    book.save(path)


def write_xlsxwriter(path, rows, epoch, inline=False):
    options = {"date_1904": epoch == 1904, "default_date_format": "dd/mm/yy hh:mm"}
    with xlsxwriter.Workbook(path, {**options, "constant_memory": inline}) as book:
        sheet = book.add_worksheet()
        for i, row in enumerate(rows):
            sheet.write_row(i + 2, 1, row)
        sheet.write_formula(len(rows) + 1, 2, "=0+1", None, rows[-1][1])


def write_inline(path, rows, epoch):
    write_xlsxwriter(path, rows, epoch, inline=True)


@pytest.mark.parametrize("write", [write_openpyxl, write_xlsxwriter, write_inline])
@pytest.mark.parametrize("epoch", [None, 1900, 1904])
def test_workbooks(run, tmp_path, write, epoch):
    t, y = table(2)
    times = [datetime.datetime(2024, 2, 27) + datetime.timedelta(hours=h) for h in t]
    write(tmp_path / "book", [("t", "y"), *zip(times if epoch else t, y, strict=False)], epoch)
    assert_fits(run(*LINE, "book", "--time-unit", "h"), (t - t[0] if epoch else t, y))


def test_merged_cells_name_all_their_rows(run, tmp_path):
    curves = [table(3), table(4)]
    with xlsxwriter.Workbook(tmp_path / "book.xlsx") as book:
        sheet, top = book.add_worksheet(), 1
        sheet.write_row(0, 0, ["well", "t", "y"])
        for name, (t, y) in zip("AB", curves, strict=False):
            sheet.merge_range(top, 0, top + t.size - 1, 0, name)
            sheet.write_column(top, 1, t)
            sheet.write_column(top, 2, y)
            top += t.size
    assert_fits(run(*LINE, "book.xlsx", "--by", "well"), *curves)


@pytest.mark.parametrize("name", ["gzip", "npy", "xlsx"])
def test_a_truncated_file_is_an_error_that_names_its_format(run, tmp_path, name):
    path, array = tmp_path / f"data.{name}", np.random.default_rng(0).random((3000, 2))
    if name == "npy":
        np.save(path, array)
    elif name == "xlsx":
        write_openpyxl(path, [("t", "y"), *array.tolist()], 1900)
    else:
        path.write_bytes(gzip.compress("\n".join(f"{t},{y}" for t, y in array).encode()))
    whole = path.read_bytes()
    for size in (len(whole) // 2, len(whole) - 3):
        (tmp_path / "cut").write_bytes(whole[:size])
        assert name in run(*LINE, "cut", "--columns", "t,y", code=2).stderr


@pytest.mark.parametrize(
    ("content", "named"),
    [
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", ".xls"),
        (b"\x89HDF\r\n\x1a\n", "HDF5"),
        (b"II*\x00\x08\x00\x00\x00", "TIFF"),
    ],
)
def test_other_formats_are_named(run, tmp_path, content, named):
    (tmp_path / "data").write_bytes(content + bytes(600))
    assert named in run(*LINE, "data", code=2).stderr


def test_an_open_document_is_named(run, tmp_path):
    with zipfile.ZipFile(tmp_path / "data", "w") as package:
        package.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        package.writestr("content.xml", "<a/>")
    assert ".ods" in run(*LINE, "data", code=2).stderr


@pytest.mark.parametrize(
    "content",
    [
        lambda: b"t,y\n1," + b"2" * (2 << 20) + b"\n",
        lambda: b"t,y" + b",c" * 2_000_001 + b"\n1,2\n",
        lambda: gzip.compress(b"t,y\n") + gzip.compress(b"1" * (1 << 20)) * 70,
    ],
)
def test_a_limit_is_named(run, tmp_path, content):
    (tmp_path / "data").write_bytes(content())
    assert "limit" in run(*LINE, "data", code=2).stderr


def test_what_is_left_out_is_counted(run, tmp_path):
    (tmp_path / "data").write_text("t,y,z\n1,2,7\n#2,9,7\n#3,9,7\n4,5,7\n5,7,7\n")
    done = run(*LINE, "data")
    assert_fits(done, ([1, 4, 5], [2, 5, 7]))
    assert "2 lines of data left out" in done.stderr
    assert "1 column of numbers: z" in done.stderr


def test_an_output_never_replaces_an_input(run, tmp_path):
    (tmp_path / "data").write_text("t,y\n1,2\n2,3\n3,5\n")
    (tmp_path / "bounds").write_text("a_lower\n0\n")
    os.link(tmp_path / "data", tmp_path / "hard")
    os.symlink("bounds", tmp_path / "soft")
    for target in ("bounds", "soft", "hard"):
        run(*LINE, "data", "--bounds-file", "bounds", "--out", target, code=2)
    with open(tmp_path / "data") as data:
        run(*LINE, "-", "--out", "data", stdin=data, code=2)
    assert (tmp_path / "data").read_text().startswith("t,y")
    assert (tmp_path / "bounds").read_text() == "a_lower\n0\n"


def test_standard_output_holds_the_table_alone(run):
    lines = run(*DECAYS, "--start", "a=1,tau=2,c=0", "--out", "-").stdout.splitlines()
    assert len({line.count(",") for line in lines}) == 1


def test_a_fit_lists_only_its_own_methods(run):
    assert "ocp3" not in run("fit", "--help").stdout
    assert "ocp3" in run("minimize", "--help").stdout


def test_the_progress_line_fits_a_narrow_terminal():
    reader, terminal = pty.openpty()
    fcntl.ioctl(terminal, termios.TIOCSWINSZ, struct.pack("4H", 24, 40, 0, 0))
    command = [SUPERLIN, "minimize", "--example", "rosenbrock", "--starts", "1e10"]
    with subprocess.Popen(command, stderr=terminal, stdout=subprocess.DEVNULL) as process:
        shown = b""
        while shown.count(b"\r") < 3:
            shown += os.read(reader, 200)
        process.send_signal(signal.SIGTERM)
    assert process.returncode == 128 + signal.SIGTERM
    assert 20 < len(shown.split(b"\r")[1].removesuffix(b"\x1b[K")) < 40


def test_a_padded_structured_array_reads_like_a_packed_one(run, tmp_path):
    rows = np.zeros(5, np.dtype([("t", "u1"), ("y", "f8"), ("flag", "u1")], align=True))
    rows["t"], rows["y"] = np.arange(5), 2.5 * np.arange(5) + 1
    np.save(tmp_path / "padded.npy", rows)
    found = json.loads(run(*LINE, "padded.npy").stdout)["fits"][0]["parameters"]
    assert found == pytest.approx({"a": 2.5, "b": 1})


def test_long_doubles_from_arm_are_refused(run, tmp_path):
    with open(tmp_path / "arm.npy", "wb") as file:
        header = {"descr": "<f16", "fortran_order": False, "shape": (4, 2)}
        np.lib.format.write_array_header_1_0(file, header)
        file.writelines(((16383 + k) << 112).to_bytes(16, "little") for k in range(8))
    assert "not x86's" in run(*LINE, "arm.npy", code=2).stderr


def test_a_workbooks_escapes_are_decoded(run, tmp_path):
    ids = ["two\rlines", "as_x000D_typed"]
    with xlsxwriter.Workbook(tmp_path / "book.xlsx") as book:
        sheet = book.add_worksheet()
        for k, row in enumerate([["id", "t", "y"], *([i, t, t] for i in ids for t in range(3))]):
            sheet.write_row(k, 0, row)
    fits = json.loads(run(*LINE, "book.xlsx", "--by", "id").stdout)["fits"]
    assert [fit["id"].split() for fit in fits] == [i.split() for i in ids]


def test_a_parameter_does_not_take_a_curve_of_another_case(run, tmp_path):
    (tmp_path / "wide.csv").write_text("t,F,G,H\n1,1,2,3\n2,2,4,6\n3,3,6,9\n")
    fits = json.loads(run("fit", "y = h*t", "wide.csv", "--json").stdout)["fits"]
    assert {f["id"]: f["parameters"]["h"] for f in fits} == pytest.approx({"F": 1, "G": 2, "H": 3})
