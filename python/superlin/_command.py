"""The `superlin` command of an installed package, which is a program beside the extension."""

import os
import signal
import sys
from pathlib import Path

from . import _core


def main() -> None:
    program = Path(_core.__file__).parent / "bin" / "superlin"
    if not program.exists():
        sys.exit(
            "superlin: this package was built without the command: run `scripts/setup build` in "
            "the source, and install it again"
        )
    # Python ignores this signal, and the program would inherit that.
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)
    os.execv(program, ["superlin", *sys.argv[1:]])
