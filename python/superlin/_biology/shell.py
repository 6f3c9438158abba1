"""python -m superlin.petab"""

import argparse
import json
import math
import os
import signal
import sys
from collections.abc import Callable
from typing import Any

import pandas

from .result import Result


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "python -m superlin.petab",
        description="Fit a PEtab problem from many starts.",
        epilog="Exit code: 0 after a fit, 1 if none was found, 2 for bad input, 130 after Ctrl-C.",
    )
    add = parser.add_argument
    add("problem", help="its YAML file")
    add("--starts", type=int, default=1000, metavar="N", help="sample N starts (1000)")
    add("--starts-file", metavar="F", help="a CSV or TSV file with a start in each row, instead")
    add("--seed", type=int, default=0, help="another set of samples (0)")
    add("--intervals", choices=("wald", "profile"), help="give each parameter an interval")
    add("--threads", type=int, default=0, metavar="N", help="CPU threads (all cores)")
    add("--device", choices=("auto", "cpu", "cuda"), default="auto")
    add("--out", metavar="F.csv", help="write where each start ended")
    add("--resume", action="store_true", help="go on where the same command, with --out, stopped")
    add("--report", metavar="F.html", help="write a page of figures")
    add("--json", action="store_true", help="print one JSON object in place of the table")
    add("--write", metavar="DIR", help="only write a formula and a table for the superlin command")
    return parser


def _as_json(result: Result) -> str:
    def plain(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: plain(own) for key, own in value.items()}
        if isinstance(value, tuple):
            return [*map(plain, value)]
        return None if isinstance(value, float) and not math.isfinite(value) else value

    return json.dumps(
        plain({k: v for k, v in vars(result).items() if k not in ("starts", "problem")})
    )


def _run(arguments: argparse.Namespace, load: Callable[[str], Any]) -> int:
    problem = load(arguments.problem)
    if arguments.write:
        print("superlin fit --file {} {}".format(*problem.write(arguments.write)))
        return 0
    for path in filter(None, (arguments.out, arguments.report)):
        if not os.access(os.path.dirname(path) or ".", os.W_OK):
            raise ValueError(f"cannot write {path}")
    checkpoint = arguments.out and f"{arguments.out}.checkpoint"
    if checkpoint and os.path.exists(checkpoint) and not arguments.resume:
        raise ValueError(f"{checkpoint} has an earlier run's starts: give --resume, or remove it")
    starts = arguments.starts
    if path := arguments.starts_file:
        starts = pandas.read_csv(path, sep="\t" if path.endswith(".tsv") else ",")
    options = {key: getattr(arguments, key) for key in ("intervals", "threads", "device")}
    result = problem.fit(starts, arguments.seed, checkpoint=checkpoint, **options)
    if arguments.out:
        result.starts.to_csv(arguments.out, index=False)
    print(_as_json(result) if arguments.json else result)
    if arguments.report:
        result.report(arguments.report)
    return 128 + signal.SIGINT if result.status == "cancelled" else 0


def main(load: Callable[[str], Any]) -> int:
    parser = _parser()
    arguments = parser.parse_args()
    if arguments.resume and not arguments.out:
        parser.error("--resume needs --out, beside which the checkpoint lies")
    # A scheduler's signal keeps the finished starts too.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        return _run(arguments, load)
    except KeyboardInterrupt:
        print("superlin: interrupted before any start had finished", file=sys.stderr)
        return 128 + signal.SIGINT
    except (OSError, RuntimeError, ValueError) as error:
        print(f"superlin: {error}", file=sys.stderr)
        return 1 if type(error) is RuntimeError else 2
