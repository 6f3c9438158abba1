"""Dependencies between the source folders run one way."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
# What each folder may include, beside itself and the public headers.
BELOW = {
    "host/model": set(),
    "host/rules": set(),
    "host/backend": {"model", "rules"},
    "host/cpu": {"model", "rules", "backend"},
    "cuda": {"model", "rules", "backend"},
    "host/solve": {"model", "rules", "backend", "cpu"},
    "host/mpi": {"solve"},
    "host/io": {"model", "solve"},
    "host/cli": {"model", "cpu", "solve", "io"},
    "include/superlin": set(),
    "python": set(),
}


def test_every_folder_has_its_place():
    assert {f"host/{path.name}" for path in (ROOT / "host").glob("*/") if path.is_dir()} <= set(
        BELOW
    )


@pytest.mark.parametrize("folder", BELOW)
def test_a_folder_includes_only_those_below_it(folder):
    sources = list((ROOT / folder).glob("*.[ch][pu]*"))
    assert sources
    for source in sources:
        included = set(re.findall(r'#include "([^/"]+)/', source.read_text()))
        assert included - {"superlin", source.parent.name} <= BELOW[folder], source
