"""An array of symbols that NumPy's functions accept, so that a plain function can be traced."""

import functools
import math
import operator
from collections.abc import Callable, Iterator
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from ._core import Expr


class TraceError(TypeError):
    """The function does something that cannot be recorded."""


def _no_branch(*_: object) -> NoReturn:
    raise TraceError(
        "the function is traced once, so `if`, `and`, `or`, min() and max() cannot depend on a "
        "variable: write np.where(condition, a, b), & and |, np.minimum or np.maximum"
    )


def _no_number(*_: object) -> NoReturn:
    raise TraceError(
        "a variable has no value while it is traced: write np.exp(x) in place of math.exp(x), "
        "leave out float(), and build arrays with np.stack or np.zeros_like(x)"
    )


def refuse_mixing() -> NoReturn:
    raise TraceError(
        "a model is traced for one point, so it cannot index, count or combine the points: "
        "compute such things beforehand, and pass each array as a predictor, as in x=(t, other)"
    )


# A bare symbol gets out through np.asarray, and must fail as clearly.
for _name in ("__bool__", "__lt__", "__le__", "__gt__", "__ge__", "__eq__", "__ne__"):
    setattr(Expr, _name, _no_branch)
for _name in ("__float__", "__int__"):
    setattr(Expr, _name, _no_number)

_UFUNCS: dict[str, Callable[..., Any]] = {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "power": operator.pow,
    "float_power": operator.pow,
    "negative": operator.neg,
    "positive": lambda a: a,
    "conjugate": lambda a: a,
    "absolute": abs,
    "fabs": abs,
    "square": lambda a: a * a,
    "reciprocal": lambda a: 1 / a,
    "exp2": lambda a: 2**a,
    "log2": lambda a: a.log() / math.log(2),
    "hypot": lambda a, b: (a * a + b * b).sqrt(),
    "logaddexp": lambda a, b: a.less(b).where(b + (a - b).exp().log1p(), a + (b - a).exp().log1p()),
    "radians": lambda a: a * (math.pi / 180),
    "deg2rad": lambda a: a * (math.pi / 180),
    "sign": lambda a: (-a).less(0) - a.less(0),
    "greater": lambda a, b: b.less(a),
    "greater_equal": lambda a, b: b.less_equal(a),
    "not_equal": lambda a, b: 1 - a.equal(b),
    "logical_and": operator.mul,
    "bitwise_and": operator.mul,
    "logical_or": lambda a, b: a.maximum(b),
    "bitwise_or": lambda a, b: a.maximum(b),
    "logical_not": lambda a: a.equal(0),
    "invert": lambda a: a.equal(0),
    "erfc": lambda a: 1 - a.erf(),
    "expit": lambda a: 1 / (1 + (-a).exp()),
}

# NumPy's own versions of these work on arrays of objects.
_GENERIC = set(
    "sum prod mean cumsum cumprod dot inner outer tensordot einsum trace diag diff roll flip "
    "concatenate stack hstack vstack column_stack append reshape ravel transpose squeeze "
    "expand_dims atleast_1d broadcast_to tile repeat take copy cross kron zeros_like ones_like "
    "empty_like full_like shape ndim size".split()
)
_REDUCING = set("sum prod mean cumsum cumprod diff roll flip max min amax amin norm size".split())

_SPECIAL: dict[str, Callable[..., Any]] = {
    "where": lambda condition, a, b: _elementwise(Expr.__dict__["where"], condition, a, b),
    "clip": lambda a, low, high: np.minimum(
        a if low is None else np.maximum(a, low), np.inf if high is None else high
    ),
    "norm": lambda a, *, axis=None: np.sqrt(np.sum(a * a, axis=axis)),
    "polyval": lambda coefficients, x: functools.reduce(lambda s, c: s * x + c, coefficients, 0),
    "max": lambda a, axis=None: np.maximum.reduce(a, axis=axis),
    "min": lambda a, axis=None: np.minimum.reduce(a, axis=axis),
}
_SPECIAL.update(amax=_SPECIAL["max"], amin=_SPECIAL["min"])


def _expr(item: Any) -> Expr:
    if isinstance(item, Traced):
        item = item.items.item()
    return item if isinstance(item, Expr) else Expr(float(item))


def _unwrap(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return type(value)(_unwrap(item) for item in value)
    return value.items if isinstance(value, Traced) else value


def _has_points(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return any(_has_points(item) for item in value)
    return isinstance(value, Traced) and value.per_point


def _lift(function: Callable[..., Any], arity: int) -> np.ufunc:
    lifted: Any = np.frompyfunc(lambda *items: function(*map(_expr, items)), arity, 1)
    return lifted  # type: ignore[no-any-return]


def _elementwise(function: Callable[..., Any], *arguments: Any) -> "Traced":
    return Traced(_lift(function, len(arguments))(*_unwrap(arguments)), _has_points(arguments))


class Traced(NDArrayOperatorsMixin):
    """`per_point` marks what depends on a fit's predictor, whose axis of points is left out."""

    def __init__(self, items: Any, per_point: bool = False) -> None:
        self.items = np.asarray(items, dtype=object)
        self.per_point = per_point

    __bool__ = _no_branch
    __float__ = __int__ = __index__ = _no_number

    def __array__(self, dtype: Any = None, copy: Any = None) -> Any:
        if self.per_point and self.items.ndim == 0 and dtype is not None:
            _no_number()
        return self.items

    def __len__(self) -> int:
        if self.per_point and self.items.ndim == 0:
            refuse_mixing()
        return len(self.items)

    def __iter__(self) -> Iterator["Traced"]:
        return (self[i] for i in range(len(self)))

    def __getitem__(self, key: Any) -> "Traced":
        if isinstance(key, Traced):
            _no_branch()
        if self.per_point and self.items.ndim == 0:
            refuse_mixing()
        if self.per_point and isinstance(key, tuple) and key[-1] == slice(None):
            key = key[:-1]
        return Traced(self.items[key], self.per_point)

    def __setitem__(self, key: Any, value: Any) -> None:
        if isinstance(key, Traced):
            _no_branch()
        self.items[key] = value.items[()] if isinstance(value, Traced) else value

    def __getattr__(self, name: str) -> Any:
        if self.__dict__.get("per_point") and name in ("ravel", "flatten"):
            return lambda: self
        if name in ("shape", "ndim", "size"):
            return getattr(np, name)(self)
        if name == "T":
            return Traced(self.items.T, self.per_point)
        if name == "reshape":
            return lambda *shape: Traced(self.items.reshape(*shape), self.per_point)
        if name in _GENERIC or name in _SPECIAL or isinstance(getattr(np, name, None), np.ufunc):
            return functools.partial(getattr(np, name), self)
        raise AttributeError(f"a traced array has no attribute {name!r}")

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        name, target = ufunc.__name__, options.pop("out", (None,))[0]
        if method != "__call__" and _has_points(inputs) and inputs[0].items.ndim == 0:
            refuse_mixing()
        function = _UFUNCS.get(name) or Expr.__dict__.get(name)
        if name == "matmul":
            items = np.matmul(*(np.asarray(_unwrap(item), dtype=object) for item in inputs))
        elif function is None:
            raise TraceError(f"np.{name} cannot be traced: write it with other NumPy functions")
        else:
            if method == "reduce" and options.get("axis", 0) is None:
                inputs, options = (inputs[0].items.ravel(), *inputs[1:]), {}
            items = getattr(_lift(function, ufunc.nin), method)(*_unwrap(inputs), **options)
        result = Traced(items, _has_points(inputs))
        if isinstance(target, Traced) and target.items.ndim > 0:
            target[...] = result
            target.per_point = result.per_point
            return target
        return result

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        name, per_point = function.__name__, _has_points(arguments)
        if per_point and (name == "shape" or (name in _REDUCING and options.get("axis") != 0)):
            refuse_mixing()
        if name in _SPECIAL:
            return _SPECIAL[name](*arguments, **options)
        if name not in _GENERIC:
            raise TraceError(f"np.{name} cannot be traced: write it with other NumPy functions")
        if per_point and name in _REDUCING and np.ndim(_unwrap(arguments[0])) == 0:
            refuse_mixing()
        if name.endswith("_like"):
            options = {**options, "dtype": object}
        result = function(*_unwrap(arguments), **options)
        return result if name in ("shape", "ndim", "size") else Traced(result, per_point)


def call(function: Callable[..., Any], *arguments: Any) -> list[Expr]:
    """The symbols that `function` returns."""
    try:
        result = function(*arguments)
    except ValueError as error:
        # NumPy's words for putting a traced value into an array of floats.
        if "setting an array element" in str(error):
            _no_number()
        raise
    if result is None:
        raise TraceError("the function returned None")
    return [_expr(item) for item in np.asarray(_unwrap(result), dtype=object).ravel()]
