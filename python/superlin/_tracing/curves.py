"""The arrays of a model. Work on x alone runs on real numbers, and the rest is recorded."""

import functools
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from .algebra import COMPARISONS, ELEMENTWISE, apply, composed
from .complexes import Complex
from .errors import TraceError, no_function, no_number
from .nodes import Node, Whole, choice, constant, data, gather, has_parameters
from .paths import decide

MOST_PARTS = 1000
# Past so many, the elements of an axis are taken for the points.
MOST_COMBINED = 256
_MOST_COMBINED_PREDICTORS = 8

# These only move elements about, so they can be run on the elements' numbers.
_MOVING = set(
    "reshape ravel transpose squeeze expand_dims atleast_1d atleast_2d broadcast_to roll flip "
    "flipud fliplr take repeat tile swapaxes moveaxis copy".split()
)
_JOINING = set("stack concatenate hstack vstack column_stack".split())
_REDUCTIONS = {
    "sum": np.add,
    "prod": np.multiply,
    "max": np.maximum,
    "amax": np.maximum,
    "min": np.minimum,
    "amin": np.minimum,
    "any": np.logical_or,
    "all": np.logical_and,
}
# Of booleans these give booleans, whose sum is their "or".
_KEEPING_TYPE = {"where", "maximum", "minimum", "absolute"}
# A product with a longer vector than this is a linear map, and is not written out.
_MOST_WRITTEN_FACTORS = 24
# NumPy's functions of whole arrays, by name. operators.py fills it.
OF_WHOLE_ARRAYS: dict[str, Callable[..., Any]] = {}
_FILLS = {"zeros_like": 0, "empty_like": 0, "ones_like": 1}


def _refuse_mixing() -> TraceError:
    return TraceError(
        "a model cannot combine the points of what depends on a parameter in this way: sums, "
        "running sums, convolutions and products with a matrix are what it can record"
    )


class Curve(NDArrayOperatorsMixin):
    """It has either real `values` or a `symbol`.

    A mask that depends on a parameter has no known size, so what it selects keeps every element,
    and is good only for assigning through the same mask.
    """

    # A view has its base, and takes its elements from that one's. A base lists its views.
    _base: "tuple[Curve, Callable[[Any], Any]] | None" = None
    _views: "tuple[Curve, ...]" = ()

    def __init__(
        self,
        symbol: Any,
        shape: tuple[int, ...] = (),
        values: Any = None,
        is_mask: bool = False,
        is_selection: bool = False,
    ) -> None:
        self.symbol, self.extent, self.values = symbol, shape, values
        self.is_mask, self.is_selection = is_mask, is_selection

    @property
    def shape(self) -> tuple[int, ...]:
        if self.is_selection:
            raise TraceError("the size of a selection depends on a parameter: use np.where")
        return self.extent

    def expire(self) -> None:
        """A function that caches may keep a parameter, which must then differ from any real one."""
        self.values = np.array(np.inf)

    @staticmethod
    def of(values: Any) -> "Curve":
        if type(values) is np.ndarray and values.dtype == object:
            values = values.tolist()
        if type(values) is Curve:
            return values
        if isinstance(values, list | tuple) and is_symbolic(values):
            return _join(np.stack, np.broadcast_arrays, values)
        array = np.asarray(_unwrap(values))
        if array.dtype.kind not in "biufc":
            raise TraceError(f"a {type(values).__name__} cannot be part of a model's value")
        return Curve(None, array.shape, array, array.dtype == bool)

    def recorded(self) -> Any:
        if self.values is None:
            return self.symbol
        if self.values.dtype.kind == "c":
            return Complex(data(self.values.real), data(self.values.imag))
        return data(self.values)

    def _numbers(self) -> Any:
        if self.is_selection:
            raise _refuse_mixing()
        return np.arange(math.prod(self.extent)).reshape(self.extent)

    def _at(self, index: Any) -> "Curve":
        symbol = _each_part(lambda part: gather(part, self.extent, index), self.recorded())
        return Curve(symbol, np.shape(index), None, self.is_mask)

    def __bool__(self) -> bool:
        if self.values is not None:
            return bool(self.values)
        return decide(self._at(self._numbers().item()).symbol)

    def __float__(self) -> float:
        return no_number() if self.values is None else float(self.values)

    def __array__(self, dtype: Any = None, copy: Any = None) -> Any:
        if self.values is not None:
            return np.array(self.values, dtype)
        if self.extent or dtype not in (None, object):
            no_number()
        boxed = np.empty((), object)
        boxed[()] = self
        return boxed

    def __len__(self) -> int:
        return len(self._numbers())

    def __iter__(self) -> Iterator[Any]:
        return (self[i] for i in range(len(self)))

    def __getitem__(self, key: Any) -> Any:
        if mask := _symbolic_masks(key):
            return Curve(self.recorded(), mask[0].extent, is_selection=True)
        key = _unwrap(key)
        return self._moved(lambda elements: elements[key])

    def _moved(self, move: Callable[[Any], Any]) -> Any:
        """`move` rearranges an array. Where that makes a view, writes go through as in NumPy."""
        elements = self._numbers() if self.values is None else self.values
        moved = move(elements)
        result = self._at(moved) if self.values is None else _wrap(moved)
        if np.ndim(moved) > 0 and np.may_share_memory(moved, elements):
            base, before = self._base or (self, lambda numbers: numbers)
            result._base = base, lambda numbers: move(before(numbers))
            base._views += (result,)
        return result

    def __setitem__(self, key: Any, value: Any) -> None:
        masks, value = _symbolic_masks(key), Curve.of(value)
        if masks:
            if value.extent and not value.is_selection:
                raise _refuse_mixing()
            self._become(_elementwise("where", [masks[0], value, self]))
        elif self.values is not None and value.values is not None:
            self.values[_unwrap(key)] = value.values
        else:
            sources = np.full(self.extent, -1)
            sources[_unwrap(key)] = value._numbers()
            if (sources >= 0).any():
                self._become(_merge(sources >= 0, value._at(np.maximum(sources, 0)), self))

    def _become(self, other: "Curve") -> None:
        self.symbol, self.values, self.is_mask = other.recorded(), None, other.is_mask
        base = self
        if self._base is not None:
            base, move = self._base
            sources = np.full(base.extent, -1)
            sources.flat[move(base._numbers()).ravel()] = self._numbers().ravel()
            merged = _merge(sources >= 0, self._at(np.maximum(sources, 0)), base)
            base.symbol, base.values = merged.symbol, None
        for view in base._views:
            if view is not self and view._base is not None:
                view.symbol, view.values = base._at(view._base[1](base._numbers())).symbol, None

    def __getattr__(self, name: str) -> Any:
        if name[0] == "_":
            raise AttributeError(name)
        if name in ("ndim", "size", "real", "imag"):
            return getattr(np, name)(self)
        if name == "T":
            return np.transpose(self)
        if name in ("reshape", "flatten", "ravel"):
            return lambda *shape, **options: self._moved(
                lambda elements: getattr(elements, name)(*shape, **options)
            )
        if self.values is not None and name not in ("dot", "clip"):
            found = getattr(self.values, name)
            return functools.partial(_call_on_values, found) if callable(found) else found
        if name == "dtype":
            return np.dtype(bool if self.is_mask else float)
        if name == "astype":
            return lambda kind: (
                self + 0.0 if np.dtype(kind) == float or self.is_mask else no_number()
            )
        return functools.partial(getattr(np, name), self)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        name = ufunc.__name__
        if not is_symbolic(inputs) and not (options and is_symbolic([*options.values()])):
            return _call_on_values(getattr(ufunc, method), *inputs, **options)
        target, where = options.pop("out", (None,))[0], options.pop("where", True)
        if method == "reduce":
            result = _reduce(ufunc, *inputs, **{"axis": 0, **options})
        elif method == "outer":
            result = ufunc(Curve.of(inputs[0])[(..., *[None] * np.ndim(inputs[1]))], inputs[1])
        elif method != "__call__" or options:
            no_function(f"{name}.{method}")
        else:
            result = _dot(*inputs) if name == "matmul" else _elementwise(name, inputs)
        if where is not True:
            result = np.where(where, result, target)
        if type(target) is not Curve or not target.extent:
            return result
        target._become(result)
        return target

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        name = function.__name__
        if name in ("shape", "ndim", "size"):
            return function(self._numbers(), *arguments[1:], **options)
        if name in _FILLS or name == "full_like":
            fill = _FILLS[name] if name in _FILLS else (arguments[1:] or [options["fill_value"]])[0]
            kind = options.get("dtype", self.dtype)
            return _wrap(np.zeros(self._numbers().shape, kind)) + fill
        if name != "piecewise" and not is_symbolic([*arguments, *options.values()]):
            return _call_on_values(function, *arguments, **options)
        return _record(function, *arguments, **options)


def _arithmetic(name: str, reflected: bool) -> Callable[[Curve, Any], Any]:
    """NumPy's dispatch would double the time to trace."""
    ufunc = getattr(np, name)

    def operate(self: Curve, other: Any) -> Any:
        operands = (other, self) if reflected else (self, other)
        return _elementwise(name, operands) if self.values is None else ufunc(*operands)

    return operate


for _symbol, _name in dict(
    add="add", sub="subtract", mul="multiply", truediv="divide", pow="power"
).items():
    setattr(Curve, f"__{_symbol}__", _arithmetic(_name, False))
    setattr(Curve, f"__r{_symbol}__", _arithmetic(_name, True))


def _record(function: Any, *arguments: Any, **options: Any) -> Any:
    name = function.__name__
    if name in ("where", "nonzero") and len(arguments) == 1:
        return arguments
    if name in ELEMENTWISE and not options:
        return _elementwise(name, arguments)
    if written := composed(function) or OF_WHOLE_ARRAYS.get(name):
        return written(*arguments, **options)
    if name in _JOINING:
        return _join(
            lambda parts: function(parts, *arguments[1:], **options), lambda *a: a, arguments[0]
        )
    first = Curve.of(arguments[0])
    if name in _MOVING:
        return first._moved(lambda elements: function(elements, *arguments[1:], **options))
    if name in _REDUCTIONS:
        return _reduce(_REDUCTIONS[name], first, *arguments[1:], **options)
    if name == "mean":
        total = _reduce(np.add, first, *arguments[1:], **options)
        return total / (first.size // total.size)
    if name == "outer":
        return np.ravel(first)[:, None] * np.ravel(arguments[1])
    return _dot(*arguments) if name == "dot" else no_function(name)


def is_symbolic(values: Any) -> bool:
    for value in values:
        if type(value) is Curve:
            if value.values is None:
                return True
        elif isinstance(value, list | tuple):
            if is_symbolic(value):
                return True
        elif type(value) is np.ndarray and value.dtype == object:
            return True
    return False


def _unwrap(value: Any) -> Any:
    if type(value) in (list, tuple):
        return type(value)(map(_unwrap, value))
    return value.values if type(value) is Curve else value


def _wrap(value: Any) -> Any:
    if type(value) in (list, tuple):
        return type(value)(map(_wrap, value))
    if type(value) is np.ndarray and value.ndim > 0:
        return Curve(None, value.shape, value, value.dtype == bool)
    return value


def _call_on_values(function: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
    result = function(*_unwrap(arguments), **{key: _unwrap(item) for key, item in options.items()})
    target = options.get("out")
    return target[0] if type(target) is tuple and type(target[0]) is Curve else _wrap(result)


def _symbolic_masks(key: Any) -> list[Curve]:
    keys = key if type(key) is tuple else (key,)
    if not is_symbolic(keys):
        return []
    return [keys[0]] if len(keys) == 1 and keys[0].is_mask else no_number()


def _each_part(change: Callable[..., Node], *symbols: Any) -> Any:
    if Complex not in map(type, symbols):
        return change(*symbols)
    pairs = [z if type(z) is Complex else Complex(z, constant(0)) for z in symbols]
    return Complex(change(*(z.re for z in pairs)), change(*(z.im for z in pairs)))


def _elementwise(name: str, inputs: Any) -> Curve:
    shape: tuple[int, ...] = ()
    symbols, masks, is_selection = [], 0, False
    for value in inputs:
        if type(value) in (float, int):
            symbols.append(constant(value))
            continue
        curve = Curve.of(value)
        symbols.append(curve.recorded())
        if curve.extent and curve.extent != shape:
            shape = np.broadcast_shapes(shape, curve.extent) if shape else curve.extent
        masks += curve.is_mask
        is_selection |= curve.is_selection
    if masks == 2 and name in ("add", "multiply"):
        name = "bitwise_or" if name == "add" else "bitwise_and"
    is_mask = name in COMPARISONS or (name in _KEEPING_TYPE and masks == len(symbols))
    return Curve(apply(name, symbols), shape, None, is_mask, is_selection)


def _merge(mask: Any, a: Curve, b: Curve) -> Curve:
    symbol = _each_part(functools.partial(choice, mask), a.recorded(), b.recorded())
    return Curve(symbol, mask.shape, None, a.is_mask and b.is_mask)


def _join(join: Callable[..., Any], align: Callable[..., Any], values: Any) -> Curve:
    """`join` is run on the elements' numbers, once `align` has given them shapes that fit."""
    parts = [Curve.of(value) for value in values]
    if len(parts) > MOST_PARTS:
        raise TraceError(
            f"an array is built from more than the limit of {MOST_PARTS} parts: avoid the loop"
        )
    numbers = align(*(part._numbers() for part in parts))
    sources, owners = join(numbers), join([np.full(own.shape, k) for k, own in enumerate(numbers)])
    joined = Curve(constant(0), sources.shape, is_mask=True)
    for k, part in enumerate(parts):
        if (owners == k).any():
            joined = _merge(owners == k, part._at(np.where(owners == k, sources, 0)), joined)
    return joined


def of_whole(kind: str, inputs: list[Curve], shape: tuple[int, ...], detail: Any = None) -> Curve:
    """The result of an operation on these arrays, which are taken as flat."""

    def apply_to(*symbols: Node) -> Node:
        flat = [
            (gather(symbol, curve.extent, curve._numbers().ravel()), math.prod(curve.extent))
            for symbol, curve in zip(symbols, inputs, strict=True)
        ]
        numbers = np.arange(math.prod(shape)).reshape(shape)
        return Node("whole", (), (Whole(kind, flat, detail), numbers))

    symbols = [curve.recorded() for curve in inputs]
    if len(inputs) > 1 and Complex in map(type, symbols):
        raise TraceError("a convolution or an ODE of complex numbers cannot be recorded")
    return Curve(_each_part(apply_to, *symbols), shape)


def _reduce(ufunc: np.ufunc, values: Any, axis: Any = None, keepdims: bool = False) -> Any:
    curve = Curve.of(values)
    numbers = curve._numbers()
    rows = numbers.ravel() if axis is None else np.moveaxis(numbers, axis, 0)
    is_data = type(curve.symbol) is Node and not has_parameters(curve.symbol)
    if rows.ndim == 1 and len(rows) > _MOST_WRITTEN_FACTORS and not is_data:
        shape = (1,) * numbers.ndim if keepdims else ()
        if ufunc is np.add or ufunc is np.maximum:
            return of_whole("total" if ufunc is np.add else "largest", [curve], shape)
        if ufunc is np.minimum:
            return -of_whole("largest", [-curve], shape)
    if len(rows) > (_MOST_COMBINED_PREDICTORS if is_data else MOST_COMBINED):
        raise _refuse_mixing()
    terms = [curve._at(row) for row in rows]
    total = functools.reduce(ufunc, terms[1:], terms[0] + 0.0 if ufunc is np.add else terms[0])
    return total.reshape(numbers.sum(axis, keepdims=True).shape) if keepdims else total


def _dot(left: Any, right: Any) -> Any:
    a, b = Curve.of(left), Curve.of(right)
    if not a.extent or not b.extent:
        return a * b
    matrix, vector = (a, b) if a.ndim == 2 else (b, a)
    is_long = vector.ndim == 1 and vector.size > _MOST_WRITTEN_FACTORS
    if is_long and matrix.ndim == 2 and matrix.values is not None and matrix.dtype.kind != "c":
        rows = np.array(matrix.values if matrix is a else matrix.values.T, float)
        if rows.shape[1] == vector.size:
            return of_whole("linear", [vector], rows.shape[:1], rows)
    add = np.logical_or if a.is_mask and b.is_mask else np.add
    return _reduce(add, a * b, -1) if b.ndim == 1 else _reduce(add, a[..., None] * b, -2)
