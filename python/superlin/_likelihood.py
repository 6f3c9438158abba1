"""A fit's family, random effects and priors, as the core takes them."""

import functools
from dataclasses import dataclass, replace
from typing import Any

from . import _core
from ._priors import prior_text


@dataclass(frozen=True)
class Noise:
    likelihood: str | None = None
    priors: tuple[tuple[str, str], ...] = ()
    random: tuple[str, ...] = ()
    correlated: tuple[str, ...] = ()

    @staticmethod
    def of(likelihood: str | None, priors: dict[str, Any] | None) -> "Noise":
        texts = {name: prior_text(name, prior) for name, prior in (priors or {}).items()}
        return Noise(
            likelihood, tuple((name, text) for name, text in texts.items() if text is not None)
        )

    def __bool__(self) -> bool:
        return bool(self.likelihood or self.priors or self.random or self.correlated)

    def further_names(self, own: list[str], columns: list[str]) -> list[str]:
        """The parameters that it adds to a function's own."""
        if not self:
            return []
        if not own and self.random:
            return replace(self, random=(), correlated=()).further_names(own, columns)
        stand_in = _core.Model.recorded(max(len(own), 1), columns, ["y"], "", lambda _, p: p[:1])
        return described(stand_in, tuple(own or ["(own)"]), self).names[max(len(own), 1) :]


@functools.lru_cache(64)
def described(model: _core.Model, names: tuple[str, ...], noise: Noise) -> _core.Model:
    """Kept, so that its programs are."""
    model = model.with_names(list(names))
    model = model.with_likelihood(noise.likelihood) if noise.likelihood else model
    if noise.random or noise.correlated:
        model = model.with_random(list(noise.random), list(noise.correlated))
    for name, family in noise.priors:
        model = model.with_prior(name, family)
    return model
