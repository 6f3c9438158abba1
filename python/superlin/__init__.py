"""Minimise from many starts, or fit many curves, at once."""

from ._analysis import Band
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
from ._tracing.errors import TraceError, TraceWarning

__all__ = [
    "Band",
    "Control",
    "FitResult",
    "LeastSquaresResult",
    "MinimizeResult",
    "Minimum",
    "Solution",
    "SolveResult",
    "TraceError",
    "TraceWarning",
    "curve_fit",
    "devices",
    "layer",
    "least_squares",
    "minimize",
    "mle",
    "release_gpus",
    "solve",
]
__version__ = _version()
