"""`Lanes`: one number for each of `WIDTH` models, on which arithmetic acts all at once.

A kernel that runs several models side by side then reads as the equations of one. Compiled, a value
is an LLVM vector, so an operation is one SIMD instruction or a few. In Python it is a NumPy array.
Each lane gets the bits that scalar code would give it.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

from coolnet_common.arrays import Floats
from coolnet_common.jit import inner_kernel

WIDTH = 8
Lanes = Floats

_VECTOR, _INDEX = ir.VectorType(ir.DoubleType(), WIDTH), ir.IntType(32)


class _LanesType(types.Type):  # type: ignore[misc]
    pass


_LANES = _LanesType("Lanes")


@extending.register_model(_LanesType)
class _LanesModel(extending.models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, models: Any, kind: Any) -> None:
        super().__init__(models, kind, _VECTOR)


def _compiles_to(
    function: Callable[..., Any], result: Any, emit: Callable[..., Any], vectors: bool = True
) -> None:
    """In a kernel, `function` is the code that `emit(context, builder, kinds, *values)` writes.

    With `vectors`, numbers among its arguments are first copied to every lane.
    """
    is_operator = function.__module__ == "_operator"

    def result_of(*kinds: Any) -> Any:
        return result if _LANES in kinds or not is_operator else None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if vectors:
            given = zip(signature.args, values, strict=True)
            values = [_broadcast(context, builder, *each) for each in given]
        return emit(context, builder, signature.args, *values)

    # numba reads the typer's signature, and an operator's must have just two arguments.
    if is_operator:
        extending.type_callable(function)(lambda _: lambda a, b: result_of(a, b))
        for kinds in ((_LANES, _LANES), (_LANES, types.Number), (types.Number, _LANES)):
            extending.lower_builtin(function, *kinds)(lower)
    else:
        result_of.__wrapped__ = function  # type: ignore[attr-defined]
        extending.type_callable(function)(lambda _: result_of)
        extending.lower_builtin(function, types.VarArg(types.Any))(lower)


def _broadcast(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if kind == _LANES:
        return value
    first = builder.insert_element(
        _VECTOR(ir.Undefined), context.cast(builder, value, kind, types.float64), _INDEX(0)
    )
    return builder.shuffle_vector(first, first, ir.VectorType(_INDEX, WIDTH)(None))


def _address(context: Any, builder: Any, kinds: Any, cells: Any, index: Any) -> Any:
    array = context.make_array(kinds[0])(context, builder, cells)
    index = context.cast(builder, index, kinds[1], types.intp)
    if context.enable_boundscheck:
        count = builder.sdiv(array.nitems, index.type(WIDTH))
        cgutils.do_boundscheck(context, builder, index, count)
    return builder.gep(builder.bitcast(array.data, _VECTOR.as_pointer()), [index])


def _load(context: Any, builder: Any, kinds: Any, cells: Any, index: Any) -> Any:
    return builder.load(_address(context, builder, kinds, cells, index), align=8)


def _store(context: Any, builder: Any, kinds: Any, cells: Any, index: Any, value: Any) -> Any:
    address = _address(context, builder, kinds, cells, index)
    builder.store(_broadcast(context, builder, kinds[2], value), address, align=8)
    return context.get_dummy_value()


def _select(_: Any, builder: Any, __: Any, test: Any, positive: Any, otherwise: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", test, _VECTOR(None)), positive, otherwise)


def _instruction(name: str) -> Callable[..., Any]:
    return lambda _, builder, __, *values: getattr(builder, name)(*values)


def _intrinsic(name: str) -> Callable[..., Any]:
    def emit(_: Any, builder: Any, __: Any, value: Any) -> Any:
        kind, symbol = ir.FunctionType(_VECTOR, [_VECTOR]), f"llvm.{name}.v{WIDTH}f64"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, symbol), [value])

    return emit


def get(cells: Floats, index: int) -> Lanes:
    """The lanes at `index` of flat cells, which hold `WIDTH` numbers for each index."""
    return np.array(cells.reshape(-1, WIDTH)[index])


def put(cells: Floats, index: int, value: Lanes | float) -> None:
    cells.reshape(-1, WIDTH)[index] = value


def every(value: float) -> Lanes:
    return np.full(WIDTH, value, np.float64)


def lane(value: Lanes, index: int) -> float:
    return float(value[index])


def where(test: Lanes, positive: Lanes | float, otherwise: Lanes | float) -> Lanes:
    """Choose by whether each lane of `test` is above zero."""
    return np.where(test > 0, positive, otherwise)


def sqrt(value: Lanes) -> Lanes:
    return np.sqrt(value)


def exp(value: Lanes) -> Lanes:
    return np.exp(value)


def log(value: Lanes) -> Lanes:
    return np.log(value)


def fabs(value: Lanes) -> Lanes:
    return np.fabs(value)


_compiles_to(get, _LANES, _load, vectors=False)
_compiles_to(put, types.none, _store, vectors=False)
_compiles_to(every, _LANES, lambda _, __, ___, value: value)
_compiles_to(lane, types.float64, _instruction("extract_element"), vectors=False)
_compiles_to(where, _LANES, _select)
for _function in (sqrt, exp, log, fabs):
    _compiles_to(_function, _LANES, _intrinsic(_function.__name__))
for _name, _code in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _compiles_to(getattr(operator, _name), _LANES, _instruction(_code))
    _compiles_to(getattr(operator, f"i{_name}"), _LANES, _instruction(_code))


@inner_kernel
def add(cells: Floats, index: int, value: Lanes) -> None:
    put(cells, index, get(cells, index) + value)


@inner_kernel
def maximum(one: Lanes, other: Lanes | float) -> Lanes:
    return where(one - other, one, other)


@inner_kernel
def minimum(one: Lanes, other: Lanes | float) -> Lanes:
    return where(other - one, one, other)


@inner_kernel
def total(value: Lanes) -> float:
    result = 0.0
    for index in range(WIDTH):
        result += lane(value, index)
    return result


@inner_kernel
def least(value: Lanes) -> float:
    result = lane(value, 0)
    for index in range(1, WIDTH):
        result = min(result, lane(value, index))
    return result
