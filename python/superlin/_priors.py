"""Frozen distributions of scipy.stats as priors: a family in the core's language, and a range."""

import math
from typing import Any

import numpy as np

# Those that are one of the core's families, within their range.
_FAMILIES = {
    **dict.fromkeys(("norm", "halfnorm", "truncnorm"), "normal({location}, {scale})"),
    **dict.fromkeys(("cauchy", "halfcauchy"), "cauchy({location}, {scale})"),
    "t": "student({0}, {location}, {scale})",
}
_FAMILIES_FROM_ZERO = {
    "lognorm": "lognormal(log({scale}), {0})",
    "gamma": "gamma({0}, 1/{scale})",
    "chi2": "gamma({0}/2, 0.5/{scale})",
    "expon": "exponential(1/{scale})",
}
# The log density of the standard form, less a constant. `{logs}` stands for its powers of z.
_LOG_DENSITIES = {
    "lognorm": "-log({z}) - (log({z})/{0})^2/2",
    "gamma": "{logs} - {z}",
    "chi2": "({0}/2 - 1)*log({z}) - {z}/2",
    "expon": "-{z}",
    "beta": "{logs}",
    "laplace": "-abs({z})",
    "logistic": "-2*log(cosh({z}/2))",
    "gumbel_r": "-{z} - exp(-{z})",
    "skewnorm": "log_ndtr({0}*{z}) - {z}^2/2",
    "invgamma": "-({0} + 1)*log({z}) - 1/{z}",
    "weibull_min": "{logs} - {z}^{0}",
    "rayleigh": "log({z}) - {z}^2/2",
    "pareto": "-({0} + 1)*log({z})",
    **dict.fromkeys(("loguniform", "reciprocal"), "-log({z})"),
}


def prior_text(name: str, prior: Any) -> str | None:
    """None for a uniform one, which is no more than its range."""
    if isinstance(prior, str):
        return prior
    if not hasattr(prior, "dist"):
        raise TypeError(f"the prior on {name} must be text, or a frozen scipy.stats distribution")
    shapes, location, scale = prior.dist._parse_args(*prior.args, **prior.kwds)
    kind, z = prior.dist.name, f'(("{name}" - {float(location)!r})/{float(scale)!r})'
    if math.isnan(prior.support()[0]):
        raise ValueError(f"the prior on {name}: scipy.stats.{kind} does not allow those arguments")
    if kind == "uniform":
        return None
    text = _FAMILIES.get(kind) or (_FAMILIES_FROM_ZERO.get(kind) if location == 0 else None)
    if text is None and kind not in _LOG_DENSITIES:
        raise ValueError(
            f"the prior on {name}: write scipy.stats.{kind} as text, such as 'logpdf(...)', "
            "and give the ends of its range as bounds"
        )
    # A power of 0 is left out, since 0*log(0) is no number at the range's end.
    powers = zip(shapes, (z, f"1 - {z}"), strict=False)
    logs = " + ".join(f"{float(shape) - 1!r}*log({of})" for shape, of in powers if shape != 1)
    return (text or f"logpdf({_LOG_DENSITIES[kind]})").format(
        *(f"({float(shape)!r})" for shape in shapes),
        location=repr(float(location)),
        scale=repr(float(scale)),
        z=z,
        logs=logs or f"0*{z}",
    )


def prior_ranges(priors: dict[str, Any]) -> tuple[dict[str, float], dict[str, float]]:
    """The lower and the upper ends at which a density is cut off. One that falls to 0 there keeps
    a fit inside by itself."""
    sides: tuple[dict[str, float], dict[str, float]] = {}, {}
    for name, prior in priors.items():
        if isinstance(prior, str):
            continue
        # The density is taken in the standard form, whose ends are exact.
        shapes, _, _ = prior.dist._parse_args(*prior.args, **prior.kwds)
        for side, end, standard in zip(
            sides, prior.support(), prior.dist.support(*shapes), strict=True
        ):
            with np.errstate(all="ignore"):
                if math.isfinite(end) and math.isfinite(prior.dist.logpdf(standard, *shapes)):
                    side[name] = float(end)
    return sides
