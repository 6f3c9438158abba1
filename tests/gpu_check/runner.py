"""Runs each step in a process of its own, with a time limit and a log."""

import contextlib
import importlib.util
import json
import os
import re
import shutil
import signal
import subprocess
import threading
import time
from concurrent.futures import ThreadPoolExecutor, as_completed
from dataclasses import dataclass, field

# A step's exit code where it finds that it cannot run here, and the start of its line of figures.
SKIPPED = 77
FIGURES = "figures: "


@dataclass
class Step:
    name: str
    command: list
    seconds: float
    packages: list = field(default_factory=list)
    environment: dict = field(default_factory=dict)
    # A pattern that the log of a step which passed must have, and words that make a failure a skip.
    proof: str = ""
    excuse: str = ""


@dataclass
class Phase:
    steps: list
    ends_by: float
    # Steps that are timed run one at a time, and the others side by side.
    is_timed: bool = False


@dataclass
class Ending:
    """`status` is passed, skipped or failed."""

    name: str
    status: str
    reason: str = ""
    seconds: float = 0
    log: str = ""
    figures: dict = field(default_factory=dict)


def missing_for(step):
    absent = [name for name in step.packages if importlib.util.find_spec(name) is None]
    # A missing part of the bundle is a failure, and only a tool of the machine is a skip.
    program = step.command[0]
    return absent + ([program] if isinstance(program, str) and not shutil.which(program) else [])


def judge(step, code, log):
    """Returns the status of a step that ended by itself, and the reason."""
    last_line = log.strip().rpartition("\n")[2][:200]
    if code == SKIPPED:
        return "skipped", last_line
    if code != 0 and step.excuse and step.excuse in log:
        return "skipped", step.excuse
    if code != 0:
        return "failed", f"exit code {code}: {last_line}"
    if not re.search(step.proof, log):
        return "failed", f"its log lacks {step.proof}"
    return "passed", ""


class Runner:
    def __init__(self, logs, jobs, patience):
        """`patience` multiplies every time limit."""
        self.logs, self.jobs, self.patience = logs, jobs, patience
        self.begun = time.monotonic()
        self.stopped = threading.Event()

    @property
    def age(self):
        return time.monotonic() - self.begun

    def run(self, phase):
        """Yields each step's Ending as it comes."""
        with ThreadPoolExecutor(1 if phase.is_timed else self.jobs) as pool:
            begun = [pool.submit(self.run_step, step, phase.ends_by) for step in phase.steps]
            for ended in as_completed(begun):
                yield ended.result()

    def run_step(self, step, ends_by):
        if missing := missing_for(step):
            return Ending(step.name, "skipped", f"not installed: {', '.join(missing)}")
        limit = min(self.patience * step.seconds, self.patience * ends_by - self.age)
        if limit <= 0 or self.stopped.is_set():
            return Ending(step.name, "failed", "not begun: " + self.why_ended("no time was left"))
        path, begun = self.logs / (step.name.replace("/", "-") + ".log"), self.age
        try:
            code = self.execute(step, path, limit)
        except OSError as error:
            return Ending(step.name, "failed", str(error))
        log = path.read_text(errors="replace")
        if code is None:
            verdict = "failed", self.why_ended(f"not ended after {limit:.0f} s")
        else:
            verdict = judge(step, code, log)
        figures = {}
        for line in re.findall(f"^{FIGURES}(.*)\n", log, re.MULTILINE):
            figures |= json.loads(line)
        return Ending(step.name, *verdict, round(self.age - begun, 1), path.name, figures)

    def why_ended(self, otherwise):
        return "the check was interrupted" if self.stopped.is_set() else otherwise

    def execute(self, step, path, limit):
        """Returns the exit code, or None where the step had to be ended."""
        with path.open("w") as log:
            process = subprocess.Popen(
                step.command,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=subprocess.STDOUT,
                env=os.environ | step.environment,
                start_new_session=True,
            )
        deadline = self.age + limit
        while (code := process.poll()) is None and self.age < deadline:
            if self.stopped.wait(0.05):
                break
        # What the step started goes with it. A process that hangs in the driver may outlast this.
        with contextlib.suppress(ProcessLookupError, subprocess.TimeoutExpired):
            os.killpg(process.pid, signal.SIGKILL)
            process.wait(2)
        return code
