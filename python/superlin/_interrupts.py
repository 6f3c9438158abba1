"""Ctrl-C must not lose what a long solve had finished."""

import warnings
from collections.abc import Callable
from typing import Any, TypeVar

Result = TypeVar("Result")


def result_of(solve: Callable[[], Any], conclude: Callable[[Any], Result]) -> Result:
    """`conclude(solve())`. A KeyboardInterrupt that stops the solve gets that as its `result`."""
    try:
        out = solve()
    except KeyboardInterrupt as interrupt:
        if (partial := vars(interrupt).pop("_out", None)) is not None:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                vars(interrupt)["result"] = conclude(partial)
        raise
    return conclude(out)
