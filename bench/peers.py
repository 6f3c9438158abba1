"""The best that a skilled user of NumPy and SciPy would write for a batch of fits."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import optimize
from timing import least_time

# From x and the parameters, whose last axis they lie along: the values, and a row of slopes for
# each parameter. Any earlier axes are those of the fits.
WithSlopes = Callable[[Any, Any], tuple[Any, Any]]
_FITS_IN_CACHE, _MOST_STEPS, _TOLERANCE = 256, 200, 1.49e-8


def one_by_one(model: WithSlopes, x: Any, y: Any, starts: Any) -> Any:
    """MINPACK with exact slopes. Its own ending counts as an answer, even at its limit."""

    def rss(own_x: Any, own_y: Any, start: Any) -> float:
        known = ~np.isnan(own_y)
        own_x, own_y = own_x if known.all() else own_x[known], own_y[known]
        last: list[Any] = []

        def residuals(p: Any) -> Any:
            last[:] = p.tobytes(), *model(own_x, p)
            return last[1] - own_y

        def slopes(p: Any) -> Any:
            return last[2] if last[0] == p.tobytes() else model(own_x, p)[1]

        found = optimize.leastsq(residuals, start, Dfun=slopes, col_deriv=True, full_output=True)
        return float(np.sum(found[2]["fvec"] ** 2))

    rows = x if np.shape(x) == y.shape else [x] * len(y)
    return np.array([*map(rss, rows, y, starts)])


def _damped(model: WithSlopes, x: Any, y: Any, start: Any) -> Any:
    known, has_own_x = ~np.isnan(y), np.shape(x) == y.shape

    def sums(fits: Any, p: Any) -> tuple[Any, Any, Any]:
        values, slopes = model(x[fits] if has_own_x else x, p)
        gaps = values - y[fits]
        if not known.all():
            gaps, slopes = np.where(known[fits], gaps, 0), np.where(known[fits, None], slopes, 0)
        return np.einsum("ij,ij->i", gaps, gaps), slopes @ gaps[..., None], slopes @ slopes.mT

    fits, p, damping = np.arange(len(y)), np.array(start, float), np.full(len(y), 1e-3)
    rss, gradient, matrix = sums(fits, p)
    scale = np.einsum("ijj->ij", matrix) + 1e-300
    for _ in range(_MOST_STEPS):
        shift = (damping[fits, None] * scale[fits])[..., None] * np.eye(p.shape[1])
        step = np.linalg.solve(matrix[fits] + shift, gradient[fits])
        goes_on = (step * gradient[fits]).sum(axis=(1, 2)) > _TOLERANCE * rss[fits]
        if not len(fits := fits[goes_on]):
            break
        trial = p[fits] - step[goes_on, :, 0]
        found = sums(fits, trial)
        is_lower = (found[0] < rss[fits]) & np.isfinite(found[2]).all(axis=(1, 2))
        for kept, new in zip((p, rss, gradient, matrix), (trial, *found), strict=True):
            kept[fits[is_lower]] = new[is_lower]
        scale[fits] = np.maximum(scale[fits], np.einsum("ijj->ij", matrix[fits]))
        damping[fits] = np.maximum(damping[fits] * np.where(is_lower, 0.2, 8), 1e-12)
    return rss


def all_at_once(model: WithSlopes, x: Any, y: Any, starts: Any) -> Any:
    """Levenberg and Marquardt's method on arrays of fits, to MINPACK's tolerance."""
    parts = [slice(k, k + _FITS_IN_CACHE) for k in range(0, len(y), _FITS_IN_CACHE)]
    own = np.shape(x) == y.shape
    return np.concatenate([_damped(model, x[k] if own else x, y[k], starts[k]) for k in parts])


def quickest(model: WithSlopes, x: Any, y: Any, starts: Any) -> tuple[str, float, Any]:
    """The name of the quicker of the two, its time, and each fit's rss."""
    with np.errstate(all="ignore"):
        runs = {
            "leastsq with slopes": least_time(lambda: one_by_one(model, x, y, starts)),
            "all at once in NumPy": least_time(lambda: all_at_once(model, x, y, starts)),
        }
    name = min(runs, key=lambda name: runs[name][0])
    return name, *runs[name]


def as_low(ours: Any, theirs: Any) -> str:
    share = np.mean(~(ours > 1.01 * theirs) & np.isfinite(ours))
    lower = np.mean(1.01 * ours < theirs)
    return f"{share:.1%} within 1% of its rss or lower, {lower:.1%} lower by more"
