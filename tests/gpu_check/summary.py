"""The end of a check: summary.txt for a person, and check.json with the same for a program."""

import json
from collections import Counter
from dataclasses import asdict

from .bundle import is_emulated

TIMES = ("cold", "warm", "kernel")


def table(rows):
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def number(value):
    return "-" if value is None else f"{value:.3g}"


class Report:
    def __init__(self, machine, names):
        self.machine, self.names, self.seconds = machine, names, 0
        self.endings = []

    def add(self, ending, seconds):
        self.endings = sorted([*self.endings, ending], key=lambda e: self.names.index(e.name))
        self.seconds = round(seconds, 1)

    def has_passed(self):
        is_whole = len(self.endings) == len(self.names)
        return is_whole and all(ending.status != "failed" for ending in self.endings)

    def timings(self):
        """A row for superlin on the GPU, on the CPU, and each peer, where the answers were right.

        `gain` is how many times as long as superlin on the GPU it takes for one right answer.
        """
        rows = {}
        for ending in self.endings:
            group, *names = ending.name.split("/")
            found = ending.figures
            if ending.status == "passed" and group == "benchmark":
                on_cpu = {"problems": found["problems"], "right": found["right_on_cpu"]}
                rows[names[0]] = {"superlin": found, "cpu": on_cpu | {"warm": found["cpu"]}}
            if ending.status == "passed" and group == "peer":
                rows.setdefault(names[0], {})[names[1]] = found

        def each(found):
            return found["warm"] / (found["problems"] * found["right"])

        return [
            {"workload": workload, "solver": solver}
            | {key: found.get(key) for key in ("problems", "right", *TIMES)}
            | {"gain": each(found) / each(solvers["superlin"]) if "superlin" in solvers else None}
            for workload, solvers in rows.items()
            for solver, found in solvers.items()
        ]

    def text(self):
        counts = Counter(ending.status for ending in self.endings)
        lines = [self.machine]
        lines += [f"{e.name}: {e.status}: {e.reason}" for e in self.endings if e.status != "passed"]
        if timings := self.timings():
            rows = [
                ["workload", "solver", "problems", "right", *(f"{t}, s" for t in TIMES), "gain"]
            ]
            for row in timings:
                figures = (number(row[key]) for key in ("right", *TIMES, "gain"))
                rows.append([row["workload"], row["solver"], str(row["problems"]), *figures])
            lines += ["", *table(rows)]
            if is_emulated():
                lines.append("These times are an emulator's, and say nothing of a GPU.")
        tally = ", ".join(f"{counts[kind]} {kind}" for kind in ("passed", "failed", "skipped"))
        return "\n".join([*lines, "", f"{len(self.names)} steps in {self.seconds} s: {tally}", ""])

    def write(self, folder):
        fields = {
            "schema": 1,
            "machine": self.machine,
            "emulated": is_emulated(),
            "passed": self.has_passed(),
            "seconds": self.seconds,
            "steps": [asdict(ending) for ending in self.endings],
            "timings": self.timings(),
        }
        (folder / "check.json").write_text(json.dumps(fields, indent=1) + "\n")
        (folder / "summary.txt").write_text(self.text())
