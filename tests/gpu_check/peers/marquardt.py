"""Times marquardt.cu. Like Gpufit, it gives estimates and no errors, where superlin gives both."""

from pathlib import Path

import numpy as np

from ..case import quickest, report, timed
from ..driver import Gpu


def run(fits):
    count, points = fits.y.shape
    kind = fits.y.dtype
    source = (
        f"using Real = {'float' if kind == np.float32 else 'double'};\n"
        f"constexpr int kPoints = {points};\n#define MODEL {fits.in_cuda}\n"
    ) + Path(__file__).with_suffix(".cu").read_text()
    x, starts = np.concatenate(list(fits.x.values())).astype(kind), fits.starts.astype(kind)
    opening, gpu = timed(Gpu)
    compiling, kernel = timed(lambda: gpu.compile(source, "fit"))
    in_kernel = []

    def solve():
        addresses = [gpu.upload(array) for array in (x, fits.y, starts)]
        threads = -(-points // 32) * 32
        in_kernel.append(timed(lambda: gpu.run(kernel, count, threads, addresses))[0])
        found = np.empty_like(starts)
        gpu.download(addresses[-1], found)
        for address in addresses:
            gpu.free(address)
        return found

    first, _ = timed(solve)
    warm, found = quickest(solve)
    right = fits.share_near(found, fits.solve("cpu"))
    cold = opening + compiling + first
    report(problems=count, cold=cold, warm=warm, kernel=min(in_kernel), right=right)
    assert right > 0.95, f"only {right:.1%} of the peer's answers are right"
