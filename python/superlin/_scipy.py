"""SciPy's arguments: each is honoured, is harmless to ignore, or is refused by name."""

import sys
from typing import Any

import numpy as np

from ._arguments import Floats
from ._devices import is_on_gpu, to_host
from ._warnings import warn_user

_FIT_METHODS = {"lm", "trf", "dogbox"}
_MINIMIZE_METHODS = set(
    "nelder-mead powell cg bfgs newton-cg l-bfgs-b tnc cobyla cobyqa slsqp trust-constr dogleg "
    "trust-ncg trust-exact trust-krylov".split()
)
# They tune methods that are not used here, or ask for less than is done anyway.
_IGNORED_IN_FITS = set(
    "ftol xtol gtol x_scale diag factor epsfcn diff_step verbose "
    "tr_solver tr_options jac_sparsity".split()
)
_IGNORED_OPTIONS = set(
    "disp iprint verbose gtol ftol xtol xatol fatol xrtol tol eps norm maxcor maxls maxfun maxfev "
    "adaptive initial_simplex finite_diff_rel_step rhobeg catol c1 c2".split()
)


def _own_method(method: Any, scipys: set[str], options: dict[str, Any]) -> None:
    if method is not None and not (isinstance(method, str) and method.lower() in scipys):
        options["method"] = method


def fit_options(method: Any, given: Any) -> Any:
    options = {name: value for name, value in given.items() if name not in _IGNORED_IN_FITS}
    _own_method(method, _FIT_METHODS, options)
    if "args" in options:
        raise ValueError("'args' is not supported: bind the values with a lambda")
    for name in ("maxfev", "max_nfev"):
        if most := options.pop(name, None):
            options.setdefault("max_iterations", min(int(most), 10**9))
    return options


def minimize_options(method: Any, tol: float | None, nested: Any, given: Any) -> Any:
    options = dict(given)
    _own_method(method, _MINIMIZE_METHODS, options)
    if tol is not None and tol < 1e-9:
        options.setdefault("tolerance", tol)
    for name, value in (nested or {}).items():
        if name == "maxiter" and value is not None:
            options.setdefault("max_iterations", min(int(value), 10**9))
        elif name != "maxiter" and name not in _IGNORED_OPTIONS:
            raise TypeError(f"options[{name!r}] is not supported: see help(superlin.minimize)")
    return options


def check_values(arrays: list[Any], check_finite: bool | None, nan_policy: str | None) -> None:
    if nan_policy == "propagate":
        raise ValueError("`nan_policy='propagate'` is not supported by this function.")
    if nan_policy not in (None, "raise", "omit"):
        raise ValueError("nan_policy must be one of {None, 'raise', 'omit'}")
    for array in arrays if check_finite or nan_policy == "raise" else ():
        array = to_host(array) if is_on_gpu(array) else array
        if isinstance(array, np.ndarray) and check_finite and not np.isfinite(array).all():
            raise ValueError("check_finite: x and y must not contain infs or NaNs")
        if isinstance(array, np.ndarray) and np.isnan(array).any():
            raise ValueError("The input contains nan values")


def default_start(lower: Floats, upper: Floats) -> Floats:
    """1, the middle of a box, or 1 inside a single bound."""
    low, high = np.isfinite(lower), np.isfinite(upper)
    with np.errstate(invalid="ignore"):
        return np.select(
            [low & high, low, high], [lower / 2 + upper / 2, lower + 1, upper - 1], 1.0
        )


def warn_of_fit(message: str) -> None:
    """Filters for SciPy's OptimizeWarning catch it too."""
    optimize = sys.modules.get("scipy.optimize")
    bases = (RuntimeWarning, optimize.OptimizeWarning) if optimize else (RuntimeWarning,)
    warn_user(message, type("FitWarning", bases, {}))
