"""Proving that a function is the one that was recorded before.

Its code must use nothing but what is listed here, and all that it reads must have the same value.
"""

import builtins
import dis
import functools
import math
import sys
import types
from collections.abc import Hashable
from typing import Any

import numpy as np

# Beside ufuncs and all of math: the functions, methods and attributes that have no hidden state.
_PURE = frozenset(
    "special pi e inf nan newaxis T shape size ndim real imag sum prod mean min max amin amax dot "
    "cumsum copy reshape ravel flatten astype where select clip piecewise convolve interp polyval "
    "array asarray atleast_1d zeros ones full zeros_like ones_like full_like arange linspace diff "
    "concatenate stack hstack vstack append roll flip outer sinc trapezoid float64 "
    "nan_to_num".split()
)
_BUILTINS = frozenset("abs len min max sum pow range zip enumerate float int list tuple".split())
_OF_NUMPY = ("numpy._core", "numpy.core", "numpy.lib")
_WRITES = ("IMPORT", "STORE_GLOBAL", "STORE_ATTR", "DELETE", "LOAD_NAME", "LOAD_BUILD_CLASS")
_LARGEST_ARRAY, _LONGEST_LIST, _DEEPEST = 1 << 14, 256, 8


class Unproven(Exception):
    """It may do something else the next time."""


def _libraries() -> list[Any]:
    return [np, math, sys.modules.get("scipy.special"), sys.modules.get("scipy")]


@functools.lru_cache(1024)
def _is_pure(name: str) -> bool:
    return name in _PURE or (
        name[0] != "_"
        and (
            hasattr(math, name)
            or any(type(vars(own).get(name)) is np.ufunc for own in _libraries() if own)
        )
    )


@functools.lru_cache(256)
def _globals_read(code: types.CodeType, outer: tuple[str, ...]) -> tuple[str, ...] | None:
    """None where it does anything else that is not listed. `outer` are its closure's names."""
    names: list[str] = []
    for step in dis.get_instructions(code):
        is_attribute = step.opname in ("LOAD_ATTR", "LOAD_METHOD")
        if (
            step.opname.startswith(_WRITES)
            or (step.opname == "STORE_DEREF" and step.argval in outer)
            or (is_attribute and not _is_pure(step.argval))
        ):
            return None
        if step.opname == "LOAD_GLOBAL":
            names.append(step.argval)
    for inner in code.co_consts:
        if isinstance(inner, types.CodeType):
            if (more := _globals_read(inner, outer)) is None:
                return None
            names += more
    return tuple(dict.fromkeys(names))


def _of_function(f: types.FunctionType, depth: int) -> Hashable:
    code, scope = f.__code__, f.__globals__
    if (names := _globals_read(code, code.co_freevars)) is None or f.__dict__:
        raise Unproven
    try:
        read = [cell.cell_contents for cell in f.__closure__ or ()]
    except ValueError:
        raise Unproven from None
    for name in names:
        if name not in scope and name not in _BUILTINS:
            raise Unproven
        read.append(scope[name] if name in scope else getattr(builtins, name))
    return code, *[fingerprint(value, depth) for value in (*read, f.__defaults__, f.__kwdefaults__)]


def fingerprint(value: Any, depth: int = _DEEPEST) -> Hashable:
    """Equal only for values that behave alike. It raises Unproven where it cannot tell."""
    kind = type(value)
    if value is None or value is np or kind is str:
        return value  # type: ignore[no-any-return]
    if kind in (float, int, bool, complex) or isinstance(value, np.number):
        return id(kind), repr(value)
    if kind is np.ndarray and value.dtype.kind in "fiubc" and value.size <= _LARGEST_ARRAY:
        return value.dtype.str, value.shape, value.tobytes()
    if depth == 0:
        raise Unproven
    if kind in (tuple, list, dict) and len(value) <= _LONGEST_LIST:
        items = value.items() if kind is dict else value
        return kind, *[fingerprint(item, depth - 1) for item in items]
    if kind is types.FunctionType and value.__globals__.get("__package__") not in _OF_NUMPY:
        return _of_function(value, depth - 1)
    name = getattr(value, "__name__", None) if callable(value) else None
    if isinstance(name, str) and (name in _BUILTINS or _is_pure(name)):
        if any(own and vars(own).get(name) is value for own in (*_libraries(), builtins)):
            return name, id(value)
    if kind is types.ModuleType and value in _libraries():
        return value  # type: ignore[no-any-return]
    raise Unproven
