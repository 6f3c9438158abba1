"""The `superlin` command of an installed package, which is a program beside the extension."""

import os
import signal
import sys
from pathlib import Path

from . import _core


def program() -> str:
    path = Path(_core.__file__).parent / "bin" / "superlin"
    if not path.exists():
        raise FileNotFoundError(
            "this package was built without the command: run `scripts/setup build` in the source, "
            "and install it again"
        )
    return str(path)


def main() -> None:
    try:
        path = program()
    except FileNotFoundError as error:
        sys.exit(f"superlin: {error}")
    # Python ignores this signal, and the program would inherit that.
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)
    os.execv(path, ["superlin", *sys.argv[1:]])
