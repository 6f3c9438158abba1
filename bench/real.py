"""Public data at the default options, against SciPy on one thread."""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import nibabel
import numpy as np
import pandas as pd
import superlin
from scipy import optimize, special
from timing import show, timed

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


def best_of_three(work: Callable[[], Any]) -> tuple[float, Any]:
    return min((timed(work) for _ in range(3)), key=lambda run: run[0])


def scipy_rss(model: Callable[..., Any], x: Any, y: Any, start: Any) -> float:
    """MINPACK's own ending counts as an answer, even where it ran out of evaluations."""
    with np.errstate(all="ignore"):
        found = optimize.leastsq(lambda p: model(x, *p) - y, start, full_output=True)
    return float(np.sum(found[2]["fvec"] ** 2))


def show_batch(title: str, ours: Callable[[], Any], theirs: Callable[[], list[float]]) -> None:
    our_time, found = best_of_three(ours)
    their_time, rss = best_of_three(theirs)
    as_low = np.mean(~(found.rss.ravel() > 1.01 * np.array(rss)) & np.isfinite(found.rss.ravel()))
    check = f"{as_low:.1%} within 1% of SciPy's rss or lower"
    show(title, our_time / len(rss), "SciPy with a start", their_time / len(rss), check)


def screen() -> None:
    table = pd.read_csv(DATA / "hts007" / "viability.csv")
    curves = [rows for _, rows in table.groupby(["plate", "drug"], sort=False)]
    doses, shares = ([rows[name].to_numpy() for rows in curves] for name in ("dose", "viab"))

    def hill(dose: Any, bottom: float, top: float, log_half: float, slope: float) -> Any:
        return bottom + (top - bottom) / (1 + (dose / np.exp(log_half)) ** slope)

    formula = "bottom + (top - bottom)/(1 + (x/IC50)^h)"
    show_batch(
        "A drug screen, with no start",
        lambda: superlin.curve_fit(formula, doses, shares, threads=1),
        lambda: [
            scipy_rss(hill, x, y, [y.min(), y.max(), np.log(np.median(x)), 1])
            for x, y in zip(doses, shares, strict=True)
        ],
    )


def tensors() -> None:
    frames = pd.read_csv(DATA / "tensors" / "frames.csv")
    image: Any = nibabel.load(DATA / "tensors" / "dwi.nii")
    voxels = image.get_fdata().reshape(-1, len(frames))
    b, gx, gy, gz = frames.to_numpy().T
    design = b[:, None] * np.c_[gx**2, gy**2, gz**2, 2 * gx * gy, 2 * gx * gz, 2 * gy * gz]

    def signal(x: Any, height: float, *tensor: float) -> Any:
        return height * np.exp(-x @ tensor)

    formula = (
        "S0*exp(-b*(Dxx*gx^2 + Dyy*gy^2 + Dzz*gz^2 + 2*Dxy*gx*gy + 2*Dxz*gx*gz + 2*Dyz*gy*gz))"
    )
    columns = {name: frames[name].to_numpy() for name in frames}
    show_batch(
        "Diffusion tensors, with no start",
        lambda: superlin.curve_fit(formula, columns, voxels, threads=1),
        lambda: [scipy_rss(signal, design, y, [y[0], 1e-3, 1e-3, 1e-3, 0, 0, 0]) for y in voxels],
    )


def fluorescence() -> None:
    table = pd.read_csv(DATA / "fluorescence" / "decays.csv").to_numpy()
    t, curves = table[:, 0], np.ascontiguousarray(table[:, 1:].T)
    shared = {"k1": 0.2, "k2": 0.07, "k3": 0.02, "k4": 0.00016, "c": -83, "w": 1.5}

    def projected(p: Any) -> Any:
        k, u, w = p[:4], t[:, None] - p[4], p[5]
        with np.errstate(all="ignore"):
            basis = np.exp(-k * u + (k * w) ** 2 / 2) * special.erfc((k * w - u / w) / np.sqrt(2))
        q = np.linalg.qr(basis)[0]
        return (curves - curves @ q @ q.T).ravel()

    formula = """e(k) = 0.5*exp(-k*(x - c) + (k*w)^2/2)*erfc((k*w - (x - c)/w)/sqrt(2))
                 y = a1*e(k1) + a2*e(k2) + a3*e(k3) + a4*e(k4)"""
    start = shared | dict.fromkeys(["a1", "a2", "a3", "a4"], 1.0)
    ours, found = best_of_three(
        lambda: superlin.curve_fit(formula, t, curves, start, shared=list(shared), threads=1)
    )
    theirs, peer = best_of_three(
        lambda: optimize.least_squares(projected, list(shared.values()), x_scale="jac")
    )
    check = f"an rss of {found.rss.sum():.7g}, against {2 * peer.cost:.7g}"
    show("A global analysis", ours, "variable projection in SciPy", theirs, check)


if __name__ == "__main__":
    if not DATA.is_dir():
        sys.exit(print(f"The public data are left out, as {DATA} is absent"))
    screen()
    tensors()
    fluorescence()
