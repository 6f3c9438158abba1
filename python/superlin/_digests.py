"""What a checkpoint compares, of a block of fits: all that reaches the core, by argument."""

from typing import Any

import numpy as np

from . import _core
from ._arguments import Floats, floats
from ._prepared_fit import PreparedFit

# The arguments of the core that may differ by fit, under the names that the user knows.
_ARRAYS = {
    "p0": ("points",),
    "choice of bounds or fixed": ("lower", "upper"),
    "box": ("box_lower", "box_upper"),
    "sigma": ("sigma",),
    "sigma_x": ("sigma_x",),
    "weight": ("weight",),
}
_RENAMED = {"count": "starts", "loss_scale": "f_scale"}
_WITHOUT_EFFECT = ("threads", "progress", "keep_starts", "checkpoint")


def digest(*arrays: Any) -> str:
    def of_bytes(array: Any) -> str:
        return _core.digest(np.ascontiguousarray(array).reshape(-1).view(np.uint8))

    each = [(array.shape, array.dtype.str, of_bytes(array)) for array in map(np.asarray, arrays)]
    return of_bytes(np.array(repr(each)))


def of_data(fit: PreparedFit) -> dict[str, str]:
    problem = fit.problem
    found = {name: digest(*(fit.arguments[key] for key in keys)) for name, keys in _ARRAYS.items()}
    x = "xdata or constants" if problem.constants else "xdata"
    return found | {
        x: digest(*problem.data.columns),
        "ydata": digest(problem.data.y, *problem.further_y),
    }


def of_settings(fit: PreparedFit) -> dict[str, str]:
    """These are the same for each block."""
    others = {key for keys in _ARRAYS.values() for key in keys}.union(_WITHOUT_EFFECT)
    found = {_RENAMED.get(k, k): v for k, v in fit.arguments.items() if k not in others}
    found["derive"] = [*(fit.call["derive"] or {}), *map(_core.digest, found["derive"])]
    found["list of parameters"] = fit.problem.names
    return {name: repr(value) for name, value in found.items()}


def of_model(fit: PreparedFit, answers: Floats) -> str:
    """The traced graph, with the arrays that it reads. A function that is called as Python is known
    by its values: at each fit's answer, and near the first start."""
    model, jac = fit.model, fit.call["jac"]
    compiled, columns, _ = fit.compile()
    values = []
    if not model.is_traced and len(answers):
        values = [digest(model.values_at_guess(0, probe)) for probe in fit.probes]
        for k, answer in enumerate(answers[:, : fit.problem.own]):
            values.append(digest(model.values_at_guess(k, answer)))
            if callable(jac) and np.isfinite(answer).all():
                values.append(digest(floats(jac(model.data.real_x(k), *answer))))
    return digest(_core.digest(compiled), "".join(values), *columns)
