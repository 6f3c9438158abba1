"""The manual's examples print what it says they do. SUPERLIN_REWRITE_DOCS=1 updates them.

A `text NAME` block is a file. A `console` block is a command with its output, and an `output` block
is that of the Python or C++ program before it. A picture that an example writes is updated too.
"""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
BUILD = ROOT / "build"
BLOCK = re.compile(r"^```(\w+) ?(\S*)\n(.*?)^```$", re.M | re.S)
NUMBER = re.compile(r"-?\d+\.?\d*(?:e[-+]?\d+)?")
VARYING = re.compile(r' in \S+ s\b|"seconds":\s+\S+|(?<=constraints by at most )(0|\S+e-[1-9]\d)\b')
COMPILE = (
    f"c++ -std=c++20 -x c++ program -I'{ROOT}/include' -L'{BUILD}' -Wl,-rpath,'{BUILD}' -lsuperlin"
)


def expect_alike(found, shown):
    """But for times, violations that are rounding, the last digits and the counts that follow."""
    texts = [VARYING.sub("", text) for text in (found, shown)]
    words = [NUMBER.sub(" ", text).split() for text in texts]
    numbers = [[*map(float, NUMBER.findall(text))] for text in texts]
    assert words[0] == words[1]
    assert numbers[0] == pytest.approx(numbers[1], rel=0.02, abs=0)


@pytest.mark.parametrize("page", ["README.md", *(f"docs/{p.name}" for p in ROOT.glob("docs/*.md"))])
def test_a_page_shows_what_its_examples_print(page, tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    paths = {"PATH": f"{BUILD}:{os.environ['PATH']}", "PYTHONPATH": str(BUILD / "package")}
    rewrites, last = os.environ.get("SUPERLIN_REWRITE_DOCS") == "1", []

    def visit(block):
        kind, name, text = block.groups()
        if kind in ("text", "python", "cpp"):
            (tmp_path / (name or "program")).write_text(text)
            last[:] = [f"{COMPILE} && ./a.out" if kind == "cpp" else f"'{sys.executable}' program"]
        typed = re.match(r"\$ (superlin(?:.*\\\n)*.*)\n", text) if kind == "console" else None
        if not typed and kind != "output":
            return block[0]
        printed = subprocess.check_output(
            ["bash", "-c", typed[1] if typed else last[0]],
            cwd=tmp_path,
            env=os.environ | paths,
            stderr=subprocess.STDOUT,
            text=True,
        )
        command = typed[0] if typed else ""
        if not rewrites:
            expect_alike(printed, text.removeprefix(command))
        return f"```{kind}\n{command}{printed}```"

    updated = BLOCK.sub(visit, (ROOT / page).read_text())
    if rewrites:
        (ROOT / page).write_text(updated)
    for picture in re.findall(r"^!\[.*\]\((.+)\)$", updated, re.M):
        written = [*tmp_path.rglob(picture)]
        assert written or Path(picture).name in (ROOT / "docs/draw").read_text(), picture
        if written and rewrites:
            shutil.copy(written[0], (ROOT / page).parent)
