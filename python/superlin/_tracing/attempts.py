"""Trying the ways to record a function, and saying why none worked."""

import os
import traceback
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from .._warnings import warn_user
from .errors import TraceError, TraceWarning, UnknownFunction
from .paths import explore
from .rebind import Rebinder

T = TypeVar("T")
# Calls a function that gives symbols, once or for each of its paths.
Run = Callable[[Callable[[], list[Any]]], list[Any]]

_LIBRARIES = tuple(f"{os.sep}{name}{os.sep}" for name in ("numpy", "scipy", "pandas"))
_OWN = os.path.dirname(os.path.dirname(__file__)) + os.sep


def _explained(error: Exception, function: Any) -> TraceError:
    code = getattr(function, "__code__", None)
    place = f"{code.co_filename}, line {code.co_firstlineno}: " if code else ""
    for frame, line in traceback.walk_tb(error.__traceback__):
        file = frame.f_code.co_filename
        if not file.startswith(_OWN) and not any(name in file for name in _LIBRARIES):
            place = f"{file}, line {line}: "
    if isinstance(error, TraceError):
        return TraceError(f"{place}{error}")
    explained = TraceError(
        f"{place}on symbols it raises {type(error).__name__} ({error}): write that step with "
        "NumPy's element-wise functions and np.where"
    )
    explained.__cause__ = error
    return explained


def record(
    function: Any, rebinder: Callable[[], Rebinder], attempt: Callable[[Any, Run], T]
) -> T | TraceError:
    """Paths come last, as each adds to the cost of every evaluation."""
    errors = []
    for way in range(3):
        try:
            with np.errstate(all="ignore"):
                chosen = rebinder()(function) if way == 1 else function
                return attempt(chosen, explore if way > 0 else lambda run: run())
        except Exception as error:  # The real call will raise it again, if it is the user's own.
            errors.append(error)
            if isinstance(error, UnknownFunction) and way > 0:
                break
    return _explained(errors[:2][-1], function)


def fall_back(error: TraceError, trace: str) -> None:
    if trace == "only":
        raise error
    message = f"the function is called as Python, which is slow, as it cannot be recorded. {error}"
    warn_user(message, TraceWarning)
