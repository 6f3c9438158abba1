"""An objective's variables: an array with a symbol in each element, which NumPy accepts."""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from .._core import Expr, product
from .algebra import ELEMENTWISE, REAL, apply, composed
from .complexes import Complex
from .errors import TraceError, no_function, no_number
from .paths import decide

# A bare symbol gets out through np.asarray, and must behave there too.
for _name, _ufunc in dict(
    lt="less", le="less_equal", gt="greater", ge="greater_equal", eq="equal", ne="not_equal"
).items():
    setattr(Expr, f"__{_name}__", lambda a, b, name=_ufunc: _elementwise(name, a, b))
for _name, _method in dict(bool=decide, float=no_number, int=no_number).items():
    setattr(Expr, f"__{_name}__", _method)

# NumPy's own versions of these work on arrays of objects.
_GENERIC = set(
    "sum prod mean cumsum cumprod dot inner outer tensordot einsum trace diag diff roll flip "
    "concatenate stack hstack vstack column_stack append reshape ravel transpose squeeze "
    "expand_dims atleast_1d atleast_2d broadcast_to tile repeat take copy cross kron zeros_like "
    "ones_like empty_like full_like shape ndim size triu tril insert delete".split()
)
_REDUCTIONS: dict[str, Any] = {
    "max": np.maximum,
    "amax": np.maximum,
    "min": np.minimum,
    "amin": np.minimum,
    "any": np.logical_or,
    "all": np.logical_and,
}


def _symbol(item: Any) -> Any:
    if isinstance(item, Vector):
        item = item.items.item()
    if isinstance(item, complex | np.complexfloating):
        return Complex(Expr(float(item.real)), Expr(float(item.imag)))
    return item if isinstance(item, Expr | Complex) else Expr(float(item))


def _unwrap(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return type(value)(_unwrap(item) for item in value)
    return value.items if isinstance(value, Vector) else value


def _lift(name: str, arity: int) -> Any:
    return np.frompyfunc(lambda *items: apply(name, [*map(_symbol, items)]), arity, 1)


def _elementwise(name: str, *arguments: Any) -> "Vector":
    return Vector(_lift(name, len(arguments))(*_unwrap(arguments)))


def _product(multiply: Any, a: Any, b: Any) -> "Vector":
    matrix, x = (b, a) if isinstance(a, Vector) else (a, b)
    if (
        isinstance(matrix, np.ndarray)
        and matrix.ndim == 2
        and matrix.dtype.kind in "fiub"
        and x.shape == (matrix.shape[x is b],) != (0,)
        and all(type(item) is Expr for item in x.items)
    ):
        return Vector(
            product(np.ascontiguousarray(matrix if x is b else matrix.T, float), [*x.items])
        )
    return Vector(multiply(*(np.asarray(_unwrap(side), dtype=object) for side in (a, b))))


class Vector(NDArrayOperatorsMixin):
    dtype = np.dtype(float)

    def __init__(self, items: Any) -> None:
        self.items = np.asarray(items, dtype=object)

    @staticmethod
    def of(values: Any, *_: Any) -> "Vector":
        return values if isinstance(values, Vector) else Vector(_unwrap(values))

    __float__ = __int__ = __index__ = no_number

    def __bool__(self) -> bool:
        return decide(_symbol(self))

    def __array__(self, dtype: Any = None, copy: Any = None) -> Any:
        return self.items

    def __len__(self) -> int:
        return len(self.items)

    def __iter__(self) -> Iterator["Vector"]:
        return (self[i] for i in range(len(self)))

    def __getitem__(self, key: Any) -> "Vector":
        if isinstance(key, Vector):
            raise TraceError("a variable cannot be an index: write np.where(condition, a, b)")
        return Vector(self.items[key])

    def __setitem__(self, key: Any, value: Any) -> None:
        if isinstance(key, Vector):
            key, value = ..., np.where(key, value, self)
        self.items[key] = value.items[()] if isinstance(value, Vector) else value

    def __getattr__(self, name: str) -> Any:
        if name in ("shape", "ndim", "size", "real", "imag"):
            return getattr(np, name)(self)
        if name == "T":
            return Vector(self.items.T)
        if name in ("reshape", "flatten"):
            return lambda *shape: Vector(getattr(self.items, name)(*shape))
        if name == "astype":
            return lambda kind: self.copy() if np.dtype(kind) == float else no_number()
        if name[0] != "_" and callable(getattr(np, name, None)):
            return functools.partial(getattr(np, name), self)
        raise AttributeError(f"a traced array has no attribute {name!r}")

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        name, target = ufunc.__name__, options.pop("out", (None,))[0]
        if name == "matmul":
            result = _product(np.matmul, *inputs)
        elif name in REAL:
            if method == "reduce" and options.get("axis", 0) is None:
                inputs, options = (inputs[0].items.ravel(), *inputs[1:]), {}
            result = Vector(getattr(_lift(name, ufunc.nin), method)(*_unwrap(inputs), **options))
        else:
            no_function(name)
        if isinstance(target, Vector) and target.items.ndim > 0:
            target[...] = result
            return target
        return result

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        name = function.__name__
        if name in ELEMENTWISE:
            return _elementwise(name, *arguments, **options)
        if name == "dot" and not options:
            return _product(np.dot, *arguments)
        if name in _REDUCTIONS:
            return _REDUCTIONS[name].reduce(*arguments, **{"axis": None, **options})
        if written := composed(function):
            return written(*arguments, **options)
        if name not in _GENERIC:
            no_function(name)
        if name.endswith("_like"):
            options = {**options, "dtype": object}
        result = function(*_unwrap(arguments), **options)
        return result if name in ("shape", "ndim", "size") else Vector(result)


def symbols_of(function: Callable[..., Any], *arguments: Any) -> list[Expr]:
    """What `function` returns."""
    result = function(*arguments)
    if result is None:
        raise TraceError("the function returned None")
    parts = result if isinstance(result, list | tuple) else [result]
    arrays = [np.asarray(_unwrap(part), dtype=object) for part in parts]
    symbols = [_symbol(item) for array in arrays for item in array.ravel()]
    if Complex in map(type, symbols):
        raise TraceError("the function returned a complex number: take np.real or np.abs")
    return symbols
