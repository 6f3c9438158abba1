"""Dependencies between the source folders run one way, and no folder is a grab-bag."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
MOST_FILES = 14
# What each folder may include, and so all that those may. docs/architecture.md has the reasons.
BELOW = {
    "include/superlin": [],
    "core": [],
    "host/base": ["include/superlin"],
    "host/graph": ["host/base"],
    "host/formula": ["host/model"],
    "host/model": ["host/graph"],
    "host/program": ["core", "host/model"],
    "host/engine": ["host/program"],
    "host/cpu": ["host/engine"],
    "cuda/runtime": ["host/engine"],
    "cuda/resident": ["cuda/runtime"],
    "cuda/library": ["cuda/runtime"],
    "cuda/module": ["cuda/resident", "cuda/library"],
    "host/engine/dispatch": ["host/cpu"],
    "host/mpi": ["host/base"],
    "host/solve": ["host/engine/dispatch"],
    "host/minimize": ["host/solve", "host/formula"],
    "host/control": ["host/minimize"],
    "host/inference": ["host/solve"],
    "host/fit": ["host/inference", "host/formula"],
    "host/io/table": ["host/formula"],
    "host/io/image": ["host/io/table"],
    "host/io/stream": ["host/fit"],
    "host/io/report": ["host/io/image", "host/fit"],
    "host/cli": ["host/io/report", "host/io/stream", "host/control"],
    "python": ["include/superlin"],
}


def allowed(folder):
    return {folder}.union(*map(allowed, BELOW[folder]))


def folder_of(path):
    return max((folder for folder in BELOW if path.startswith(folder + "/")), key=len)


def sources(folder):
    return [
        path
        for path in (ROOT / folder).rglob("*")
        if re.fullmatch(r"\.(.pp|cuh?)", path.suffix)
        and folder_of(str(path.relative_to(ROOT))) == folder
    ]


def home_of(included):
    path = next(
        f"{top}{included}"
        for top in ("", "host/", "include/")
        if (ROOT / f"{top}{included}").exists()
    )
    return folder_of(path)


def test_every_folder_has_its_place():
    for top in ("host", "host/io", "cuda"):
        folders = {f"{top}/{path.name}" for path in (ROOT / top).iterdir() if path.is_dir()}
        assert folders - {"host/io"} <= set(BELOW)


@pytest.mark.parametrize("folder", BELOW)
def test_a_folder_includes_only_those_below_it(folder):
    assert sources(folder)
    for source in sources(folder):
        for included in re.findall(r'#include "(.+)"', source.read_text()):
            assert home_of(included) in allowed(folder), (source, included)


def test_only_the_dispatcher_knows_the_cpus_engine():
    knowing = {
        (folder, source.suffix)
        for folder in BELOW
        for source in sources(folder)
        if folder != "host/cpu" and '#include "cpu/' in source.read_text()
    }
    assert knowing == {("host/engine/dispatch", ".cpp")}


@pytest.mark.parametrize("folder", BELOW)
def test_a_folder_stays_small(folder):
    units = {source.with_suffix("") for source in sources(folder)}
    for parent in {unit.parent for unit in units}:
        assert sum(unit.parent == parent for unit in units) <= MOST_FILES, parent


def test_no_two_headers_define_one_name():
    """The linker would silently give both classes the same inline members."""
    names = [
        name
        for header in ROOT.glob("host/**/*.hpp")
        for name in re.findall(
            r"^(?:struct|class) (\w+)(?: final)?(?: :.*)? \{", header.read_text(), re.M
        )
    ]
    assert names and not {name for name in names if names.count(name) > 1}
