"""A copy of a function in which float(), max(), math.exp, np.zeros and the like accept symbols.

Python and NumPy let no argument change what those do. The user's own function is left as it is.
"""

import builtins
import functools
import math
import sys
import types
from collections.abc import Callable
from typing import Any

import numpy as np

from . import distributions

_RENAMED = {
    "asin": "arcsin",
    "acos": "arccos",
    "atan": "arctan",
    "atan2": "arctan2",
    "asinh": "arcsinh",
    "acosh": "arccosh",
    "atanh": "arctanh",
    "pow": "power",
}
_SPECIAL = {"erf": "erf", "erfc": "erfc", "gamma": "gamma", "lgamma": "gammaln"}
_MAKERS = (np.zeros, np.ones, np.empty, np.zeros_like, np.ones_like, np.empty_like)
_CONVERTERS = (np.array, np.asarray, np.asanyarray, np.ascontiguousarray)
_LIBRARIES = sys.stdlib_module_names | {"numpy", "scipy", "pandas", "xarray", "superlin"}


class _Module:
    def __init__(self, module: types.ModuleType, rebind: Callable[[Any], Any]) -> None:
        self.__dict__.update(_module=module, _rebind=rebind)

    def __getattr__(self, name: str) -> Any:
        return self._rebind(getattr(self._module, name))


def _names_in(code: types.CodeType) -> set[str]:
    inner = (_names_in(item) for item in code.co_consts if isinstance(item, types.CodeType))
    return set(code.co_names).union(*inner)


class Rebinder:
    """`kind` is the class of traced arrays. `apply(name, x)` is a function that NumPy lacks, and
    `of_scipy` gives what stands for one of SciPy's."""

    def __init__(
        self,
        kind: Any,
        apply: Callable[[str, Any], Any],
        of_scipy: Callable[[Any], Any] = lambda f: f,
    ) -> None:
        self.kind, self.apply, self.of_scipy = kind, apply, of_scipy
        self.copies: dict[int, tuple[Any, Any]] = {}

    def __call__(self, value: Any) -> Any:
        if id(value) not in self.copies:
            self.copies[id(value)] = value, self._replace(value)
        return self.copies[id(value)][1]

    def _holds_symbols(self, value: Any) -> bool:
        if isinstance(value, list | tuple):
            return any(map(self._holds_symbols, value))
        return isinstance(value, self.kind)

    def _on_symbols(self, original: Any, replacement: Callable[..., Any]) -> Any:
        def call(*arguments: Any, **options: Any) -> Any:
            arguments = tuple(
                list(a) if isinstance(a, types.GeneratorType) else a for a in arguments
            )
            chosen = replacement if self._holds_symbols(arguments) else original
            return chosen(*arguments, **options)

        return call

    def _replace(self, value: Any) -> Any:
        if isinstance(value, types.ModuleType):
            is_open = value in (math, np) or value.__name__.split(".")[0] not in _LIBRARIES - {
                "scipy"
            }
            return _Module(value, self) if is_open else value
        home = str(getattr(value, "__module__", ""))
        if home.startswith("scipy.stats") and (
            found := distributions.in_place_of(value, self._holds_symbols)
        ):
            return found
        if not callable(value):
            return value
        if value is float or value is np.float64:
            return self._float_type(value)
        if value is max or value is min:
            ufunc = np.maximum if value is max else np.minimum
            return self._on_symbols(value, lambda *a: functools.reduce(ufunc, a if a[1:] else a[0]))
        if isinstance(value, functools.partial):
            return functools.partial(self(value.func), *map(self, value.args), **value.keywords)
        if isinstance(value, types.MethodType) and home.startswith(
            ("scipy.stats", "scipy.interpolate")
        ):
            return getattr(self(value.__self__), value.__name__)
        if isinstance(value, types.MethodType):
            return types.MethodType(self(value.__func__), value.__self__)
        home = home.split(".")[0]
        if home == "scipy" and getattr(value, "__name__", "") == "lambertw":
            return self._on_symbols(value, lambda z: self.apply("lambertw", z))
        if home == "scipy":
            return self.of_scipy(value)
        if home == "math":
            return self._on_symbols(value, self._in_place_of_math(value.__name__))
        if home == "numpy" and not isinstance(value, type | np.ufunc):
            return self._in_place_of_numpy(value)
        is_own = isinstance(value, types.FunctionType) and home not in _LIBRARIES
        return self._copy(value) if is_own else value

    def _float_type(self, original: Any) -> Any:
        convert = self._on_symbols(original, lambda symbol: symbol)
        behaviour = {
            "__call__": lambda _, *arguments: convert(*arguments),
            "__instancecheck__": lambda _, instance: isinstance(instance, original),
        }
        return type("Float", (type,), behaviour)("float", (), {"dtype": np.dtype(float)})

    def _in_place_of_math(self, name: str) -> Callable[..., Any]:
        if name in _SPECIAL:
            return functools.partial(self.apply, _SPECIAL[name])
        if name == "log":
            return lambda a, *base: np.log(a) / np.log(*base) if base else np.log(a)
        return sum if name == "fsum" else getattr(np, _RENAMED.get(name, name), getattr(math, name))

    def _in_place_of_numpy(self, function: Any) -> Any:
        def wrapped(*arguments: Any, **options: Any) -> Any:
            array = function(*arguments, **options)
            return self.kind.of(array) if getattr(array, "dtype", None) == np.float64 else array

        def converted(values: Any, dtype: Any = None, **_: Any) -> Any:
            array = self.kind.of(values)
            if dtype is not None and np.dtype(dtype) not in (float, object):
                return array.astype(dtype)
            return array.copy() if function is np.array else array

        def with_lists(first: Any, *rest: Any, **options: Any) -> Any:
            return function(self.kind.of(first), *rest, **options)

        if function in _MAKERS:
            return wrapped
        if function in _CONVERTERS:
            return self._on_symbols(function, converted)
        if function is np.full:
            return self._on_symbols(function, lambda shape, fill, **_: np.zeros(shape) + fill)
        if function in (np.sum, np.prod, np.mean, np.max, np.min, np.dot):
            return self._on_symbols(function, with_lists)
        return function

    def _copy(self, function: types.FunctionType) -> types.FunctionType:
        scope: dict[str, Any] = {"__builtins__": builtins, "__name__": function.__module__}
        cells = tuple(types.CellType() for _ in function.__closure__ or ())
        copy = types.FunctionType(function.__code__, scope, None, function.__defaults__, cells)
        copy.__kwdefaults__, copy.__dict__ = function.__kwdefaults__, function.__dict__.copy()
        # Known before its names are, since it may call itself.
        self.copies[id(function)] = function, copy
        for name in _names_in(function.__code__):
            if name in function.__globals__ or name in ("float", "max", "min"):
                scope[name] = self(function.__globals__.get(name, getattr(builtins, name, None)))
        for cell, original in zip(cells, function.__closure__ or (), strict=True):
            cell.cell_contents = self(original.cell_contents)
        return copy
