"""Minimise from many starts, or fit many curves, at once."""

from ._analysis import Band
from ._choice import Choice, choose
from ._control import Control
from ._core import version as _version
from ._devices import devices, release_gpus
from ._fit import curve_fit, mle
from ._layer import layer
from ._least_squares import LeastSquaresResult, least_squares
from ._minimize import minimize
from ._results import FitResult, MinimizeResult, Minimum, Solution
from ._solve import solve
from ._solve_result import SolveResult
from ._table import fit
from ._together import Predictions
from ._tracing.errors import TraceError, TraceWarning

__all__ = [
    "Band",
    "Choice",
    "Control",
    "FitResult",
    "LeastSquaresResult",
    "MinimizeResult",
    "Minimum",
    "Predictions",
    "Solution",
    "SolveResult",
    "TraceError",
    "TraceWarning",
    "choose",
    "curve_fit",
    "devices",
    "fit",
    "layer",
    "least_squares",
    "minimize",
    "mle",
    "release_gpus",
    "solve",
]
__version__ = _version()


def __getattr__(name: str) -> object:
    """The importers need an extra, so they load when they are first named."""
    if name not in ("petab", "sbml"):
        raise AttributeError(f"module 'superlin' has no attribute {name!r}")
    return __import__(f"superlin.{name}", fromlist=["load"])
