"""What a PEtab problem says, in terms that suit both its versions."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from .._arguments import Floats

# A number, an id, or an expression of SymPy's.
Value = Any


class Prior(NamedTuple):
    """`kind` is PEtab 2's name. With a `scale` of log or log10, it is that of the logarithm."""

    kind: str
    arguments: tuple[float, ...]
    scale: str = "lin"


@dataclass
class Parameter:
    nominal: float
    is_estimated: bool
    lower: float = float("nan")
    upper: float = float("nan")
    is_logarithmic: bool = False
    prior: Prior | None = None
    # Where starts are sampled evenly, if not within the bounds; or else what draws so many.
    box: tuple[float, float] | None = None
    sample: Callable[[int], Floats] | None = None


class Observable(NamedTuple):
    formula: Value
    noise: Value
    # The names that a measurement's overrides take the place of.
    placeholders: tuple[str, ...]
    # normal or laplace; and lin, log or log10.
    distribution: str
    scale: str


class Measurement(NamedTuple):
    observable: str
    experiment: str
    time: float
    value: float
    overrides: tuple[Value, ...]


@dataclass
class Experiment:
    """`first` has the values that the model begins with, and `later` what changes at which time.
    With a rest, `first` holds for that, and the changes at `start` come after it."""

    first: dict[str, Value] = field(default_factory=dict)
    start: float = 0.0
    has_rest: bool = False
    later: list[tuple[float, dict[str, Value]]] = field(default_factory=list)


@dataclass
class Tables:
    document: Any
    parameters: dict[str, Parameter]
    observables: dict[str, Observable]
    experiments: dict[str, Experiment]
    measurements: list[Measurement]
    # The measurements as the user has them.
    frame: Any
    # In PEtab 1 a condition replaces a constant, and so all that is worked out from that. In
    # PEtab 2 it is an event.
    replaces_constants: bool
