"""Public data at the default options, against NumPy and SciPy on one thread."""

import sys
from functools import partial
from pathlib import Path
from typing import Any

import nibabel
import numpy as np
import pandas as pd
import superlin
from peers import WithSlopes, as_low, quickest
from scipy import optimize, special
from timing import least_time, show

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


def show_batch(
    title: str, ours: tuple[str, Any, Any, Any], model: WithSlopes, *theirs: Any
) -> None:
    """`ours` are the arguments of curve_fit, and `theirs` those of a peer. Each ends in a start."""
    peer, their_time, rss = quickest(model, *theirs)
    for how, given in (("with a start", ours), ("with none", ours[:-1])):
        our_time, found = least_time(partial(superlin.curve_fit, *given, threads=1))
        show(f"{title}, {how}", our_time, peer, their_time, as_low(found.rss, rss))


def screen() -> None:
    table = pd.read_csv(DATA / "hts007" / "viability.csv")
    table["place"] = table.groupby(["plate", "drug"]).cumcount()
    wide = table.pivot(index=["plate", "drug"], columns="place")
    doses, shares = wide["dose"].to_numpy(), wide["viab"].to_numpy()

    def hill(log_dose: Any, p: Any) -> tuple[Any, Any]:
        bottom, top, log_half, slope = p.T[..., None]
        apart = log_dose - log_half
        share = special.expit(-slope * apart)
        steep = (top - bottom) * share * (1 - share)
        slopes = [1 - share, share, steep * slope, -steep * apart]
        return bottom + (top - bottom) * share, np.stack(slopes, -2)

    ends = np.nanmin(shares, 1), np.nanmax(shares, 1)
    middle, ones = np.nanmedian(doses, 1), np.ones(len(doses))
    curves = [[row[~np.isnan(row)] for row in rows] for rows in (doses, shares)]
    ours = (
        "bottom + (top - bottom)/(1 + (x/IC50)^h)",
        curves[0],
        curves[1],
        np.column_stack([*ends, middle, ones]),
    )
    show_batch(
        "A drug screen",
        ours,
        hill,
        np.log(doses),
        shares,
        np.column_stack([*ends, np.log(middle), ones]),
    )


def tensors() -> None:
    frames = pd.read_csv(DATA / "tensors" / "frames.csv")
    image: Any = nibabel.load(DATA / "tensors" / "dwi.nii")
    voxels = np.ascontiguousarray(image.get_fdata().reshape(-1, len(frames)))
    b, gx, gy, gz = frames.to_numpy().T
    design = -b * np.array([gx**2, gy**2, gz**2, 2 * gx * gy, 2 * gx * gz, 2 * gy * gz])
    factors = np.vstack([np.ones(len(b)), design])

    def signal(x: Any, p: Any) -> tuple[Any, Any]:
        """The height is fitted by its logarithm."""
        values = np.exp(p @ x)
        return values, values[..., None, :] * x

    formula = (
        "S0*exp(-b*(Dxx*gx^2 + Dyy*gy^2 + Dzz*gz^2 + 2*Dxy*gx*gy + 2*Dxz*gx*gz + 2*Dyz*gy*gz))"
    )
    columns = {name: frames[name].to_numpy() for name in frames}
    # The field starts from a linear fit of the logarithms.
    logarithmic = np.log(np.maximum(voxels, 1)) @ np.linalg.pinv(factors)
    start = np.c_[np.exp(logarithmic[:, 0]), logarithmic[:, 1:]]
    show_batch(
        "Diffusion tensors", (formula, columns, voxels, start), signal, factors, voxels, logarithmic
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
    theirs, peer = least_time(
        lambda: optimize.least_squares(projected, list(shared.values()), x_scale="jac")
    )
    fit = partial(superlin.curve_fit, formula, t, curves, shared=list(shared), threads=1)
    start = shared | dict.fromkeys(["a1", "a2", "a3", "a4"], 1.0)
    for how, (ours, found) in {
        "with a start": least_time(partial(fit, start)),
        "with none": least_time(fit, 1),
    }.items():
        check = f"an rss of {found.rss.sum():.7g}, against {2 * peer.cost:.7g}"
        show(f"A global analysis, {how}", ours, "variable projection in SciPy", theirs, check)


if __name__ == "__main__":
    if not DATA.is_dir():
        sys.exit(print(f"The public data are left out, as {DATA} is absent"))
    screen()
    tensors()
    fluorescence()
