"""PEtab's priors as a formula's distributions."""

import math

from .problem import Prior
from .terms import ONE, Script, Term, call, number

_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
# The log density of x, for the arguments a and b; and the formula's own family, where it has one.
_KINDS = {
    "normal": (
        f"-0.5*(({{x}} - {{a}})/{{b}})^2 - log({{b}}) - {_LOG_ROOT_TWO_PI}",
        "normal({a}, {b})",
    ),
    "log-normal": (
        f"-0.5*((log({{x}}) - {{a}})/{{b}})^2 - log({{b}}*{{x}}) - {_LOG_ROOT_TWO_PI}",
        "lognormal({a}, {b})",
    ),
    "cauchy": ("-log(pi*{b}) - log1p((({x} - {a})/{b})^2)", "cauchy({a}, {b})"),
    "exponential": ("-{x}/{a} - log({a})", "exponential(1/{a})"),
    "gamma": ("({a} - 1)*log({x}) - {x}/{b} - lgamma({a}) - {a}*log({b})", "gamma({a}, 1/{b})"),
    "chisquare": (
        "({a}/2 - 1)*log({x}) - {x}/2 - lgamma({a}/2) - {a}/2*log(2)",
        "gamma({a}/2, 0.5)",
    ),
    "laplace": ("-abs({x} - {a})/{b} - log(2*{b})", None),
    "log-laplace": ("-abs(log({x}) - {a})/{b} - log(2*{b}*{x})", None),
    "log-uniform": ("-log({x}*log({b}/{a}))", None),
    "rayleigh": ("log({x}/{a}^2) - 0.5*({x}/{a})^2", None),
}


def write_prior(script: Script, name: str, prior: Prior) -> tuple[str, str]:
    """The statement that gives the parameter its prior, and the log density in that name alone."""
    if prior.kind not in _KINDS:
        raise NotImplementedError(f"the prior {prior.kind!r} of {name} is not supported")
    density, family = _KINDS[prior.kind]
    a, b, *_ = (term.within(ONE.level) for term in (*map(number, prior.arguments), ONE))
    x = Term(name) if prior.scale == "lin" else call(prior.scale, Term(name))
    subject = script.define(script.fresh(f"{name}_{prior.scale}"), x)
    density = density.format(x=x.text, a=a, b=b)
    return (
        f"{subject.text} ~ {family.format(a=a, b=b) if family else f'logpdf({density})'}",
        density,
    )
