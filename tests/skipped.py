"""Prints one line that says which tests of a build were skipped, and why."""

import re
import sys
from collections import Counter
from pathlib import Path
from xml.etree import ElementTree


def reason_of(case):
    # CTest keeps GoogleTest's reason only in the test's output.
    printed = re.search(r": Skipped\n(.+)", case.findtext("system-out", ""))
    return printed[1] if printed else case.find("skipped").get("message")


def summary(build):
    reasons = Counter(
        reason_of(case)
        for report in ("ctest.xml", "pytest.xml")
        for case in ElementTree.parse(build / report).iter("testcase")
        if case.find("skipped") is not None
    )
    parts = [f"{count} ({reason})" for reason, count in reasons.most_common()]
    if not (build / "gpu_tests").exists():
        parts.append("the GPU's suites (this build has no CUDA toolkit)")
    return "Skipped: " + ("; ".join(parts) or "nothing")


if __name__ == "__main__":
    print(summary(Path(sys.argv[1])))
