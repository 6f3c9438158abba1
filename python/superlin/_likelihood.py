"""A fit's family and priors, as the core takes them."""

import functools
import math
from dataclasses import dataclass
from typing import Any

from . import _core


def _prior_text(name: str, prior: Any) -> str:
    if isinstance(prior, str):
        return prior
    if not hasattr(prior, "dist"):
        raise TypeError(f"the prior on {name} must be text, or a frozen scipy.stats distribution")
    own, location, scale = prior.dist._parse_args(*prior.args, **prior.kwds)
    shapes, location, scale = [*map(float, own)], float(location), float(scale)
    kind, z = prior.dist.name, f'(("{name}" - {location!r})/{scale!r})'
    if kind in ("norm", "cauchy", "t"):
        family = {"norm": "normal", "t": "student"}.get(kind, kind)
        return f"{family}({', '.join(map(repr, [*shapes, location, scale]))})"
    if kind == "lognorm" and location == 0:
        return f"lognormal({math.log(scale)!r}, {shapes[0]!r})"
    if kind in ("gamma", "expon") and location == 0:
        return (
            f"{'gamma' if shapes else 'exponential'}({', '.join(map(repr, [*shapes, 1 / scale]))})"
        )
    if kind == "beta":
        return f"logpdf({shapes[0] - 1!r}*log({z}) + {shapes[1] - 1!r}*log(1 - {z}))"
    if kind == "laplace":
        return f"logpdf(-abs({z}))"
    raise ValueError(
        f"the prior on {name}: write scipy.stats.{kind} as text, such as 'logpdf(...)', "
        "and give the ends of its range as bounds"
    )


@dataclass(frozen=True)
class Noise:
    likelihood: str | None = None
    priors: tuple[tuple[str, str], ...] = ()

    @staticmethod
    def of(likelihood: str | None, priors: dict[str, Any] | None) -> "Noise":
        return Noise(likelihood, tuple((k, _prior_text(k, v)) for k, v in (priors or {}).items()))

    def __bool__(self) -> bool:
        return bool(self.likelihood or self.priors)

    def further_names(self, own: list[str], columns: list[str]) -> list[str]:
        """The parameters that it adds to a function's own."""
        if not self:
            return []
        stand_in = _core.Model.recorded(max(len(own), 1), columns, "", lambda _, p: p[:1])
        return described(stand_in, tuple(own or ["(own)"]), self).names[max(len(own), 1) :]


@functools.lru_cache(64)
def described(model: _core.Model, names: tuple[str, ...], noise: Noise) -> _core.Model:
    """Kept, so that its programs are."""
    model = model.with_names(list(names))
    model = model.with_likelihood(noise.likelihood) if noise.likelihood else model
    for name, family in noise.priors:
        model = model.with_prior(name, family)
    return model
