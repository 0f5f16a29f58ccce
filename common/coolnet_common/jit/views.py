"""NamedTuples that kernels see through a pointer, and read a field at a time.

numba copies a tuple word by word into every call, seven words for each array. With a dozen arrays
that takes longer than a step, and compiling it takes longer than compiling the rule.
"""

import hashlib
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core.typing import templates
from numba.np import numpy_support

from coolnet_common.arrays import Floats, Ints

Parts = TypeVar("Parts")
_WORD = ir.IntType(64)


class Handle:
    """For a kernel, a NamedTuple of numbers, C-ordered arrays and other such tuples.

    The arrays are shared with the tuple, not copied. Python can read the fields too.
    """

    def __init__(self, fields: Any) -> None:
        vars(self).update(fields._asdict())
        self.instance_class = type(fields)
        words: list[int] = []
        self._fields, self._numba_type_ = fields, _lay_out(fields, words)
        self._words = np.array(words, np.int64)
        self.address = self._words.ctypes.data

    def __reduce__(self) -> tuple[Any, ...]:
        return Handle, (self._fields,)


def cutter(parts: type[Parts]) -> Callable[[Ints, Floats], Parts]:
    """Return a function of `cuts` and a `row`, whose part k is `row[cuts[k] : cuts[k + 1]]`.

    In a kernel nothing is checked, and the parts must not outlive the row.
    """

    def cut(cuts: Ints, row: Floats) -> Parts:
        return parts(*map(row.__getitem__, map(slice, cuts, cuts[1:])))

    @extending.type_callable(cut)  # type: ignore[untyped-decorator]
    def _(_: Any) -> Any:
        return lambda cuts, row: _CutType(parts) if cuts.layout == row.layout == "C" else None

    @extending.lower_builtin(cut, types.Array, types.Array)  # type: ignore[untyped-decorator]
    def _(context: Any, builder: Any, signature: Any, arrays: Any) -> Any:
        given = zip(signature.args, arrays, strict=True)
        starts = [context.make_array(kind)(context, builder, array).data for kind, array in given]
        return numba.core.cgutils.make_anonymous_struct(builder, starts)

    cast(Any, cut).source_digest = _digest(Path(inspect.getfile(parts)).read_bytes())
    return cut


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]


class _HandleType(types.Type):  # type: ignore[misc]
    """`fields` has the type of each, and the word at which it begins."""

    def __init__(self, instance_class: type, fields: dict[str, tuple[Any, int]]) -> None:
        self.instance_class, self.fields = instance_class, fields
        super().__init__(f"{instance_class.__module__}.{instance_class.__name__}{fields}")

    @property
    def mangling_args(self) -> tuple[str, tuple[()]]:
        """For symbols, which must differ wherever the code does."""
        return f"Handle{_digest(self.name.encode())}", ()


class _CutType(types.Type):  # type: ignore[misc]
    def __init__(self, parts: type) -> None:
        names = cast(Any, parts)._fields
        self.fields = {name: (types.float64[::1], place) for place, name in enumerate(names)}
        super().__init__(f"{parts.__module__}.{parts.__name__}")


def _lay_out(fields: Any, words: list[int]) -> _HandleType:
    first, places = len(words), {}
    for name, value in fields._asdict().items():
        place = len(words) - first
        if isinstance(value, tuple):
            kind = _lay_out(value, words)
        elif isinstance(value, np.ndarray):
            assert value.flags.c_contiguous, name
            kind = numba.typeof(value)
            words += value.ctypes.data, *value.shape
        elif isinstance(value, float):
            kind = types.float64
            words.append(int(np.float64(value).view(np.int64)))
        else:
            kind = types.boolean if isinstance(value, bool | np.bool_) else types.int64
            words.append((int(value) + 2**63) % 2**64 - 2**63)
        places[name] = kind, place
    return _HandleType(type(fields), places)


class _HandleModel(extending.models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, models: Any, kind: Any) -> None:
        super().__init__(models, kind, _WORD.as_pointer())


class _CutModel(extending.models.StructModel):  # type: ignore[misc]
    def __init__(self, models: Any, kind: Any) -> None:
        members = [("cuts", types.CPointer(types.int64)), ("row", types.CPointer(types.float64))]
        super().__init__(models, kind, members)


def _unbox(_: Any, handle: Any, unboxing: Any) -> Any:
    python = unboxing.pyapi
    address = python.object_getattr_string(handle, "address")
    words = unboxing.builder.bitcast(python.long_as_voidptr(address), _WORD.as_pointer())
    python.decref(address)
    return extending.NativeValue(words)


def _field(context: Any, builder: Any, handle: Any, words: Any, name: str) -> Any:
    kind, place = handle.fields[name]
    if isinstance(kind, _HandleType):
        return builder.gep(words, [_WORD(place)])
    word = _word(builder, words, place)
    if isinstance(kind, types.Array):
        data = builder.inttoptr(word, context.get_data_type(kind.dtype).as_pointer())
        shape = [_word(builder, words, place + 1 + axis) for axis in range(kind.ndim)]
        return _array(context, builder, kind, data, *shape)
    if kind == types.boolean:
        return builder.icmp_signed("!=", word, _WORD(0))
    return builder.bitcast(word, context.get_value_type(kind))


def _part(context: Any, builder: Any, parts: Any, starts: Any, name: str) -> Any:
    (kind, place), cuts = parts.fields[name], builder.extract_value(starts, 0)
    start, stop = _word(builder, cuts, place), _word(builder, cuts, place + 1)
    data = builder.gep(builder.extract_value(starts, 1), [start])
    return _array(context, builder, kind, data, builder.sub(stop, start))


def _word(builder: Any, words: Any, place: int) -> Any:
    word = builder.load(builder.gep(words, [_WORD(place)]))
    word.set_metadata("invariant.load", builder.module.add_metadata([]))
    return word


def _array(context: Any, builder: Any, kind: Any, data: Any, *shape: Any) -> Any:
    """An array that owns nothing, so no reference to it is counted."""
    size = _WORD(numpy_support.as_dtype(kind.dtype).itemsize)
    model = context.data_model_manager[kind]
    array = model.get_value_type()(None)
    count = _WORD(1)
    for axis, length in reversed(list(enumerate(shape))):
        for name, value in (("shape", length), ("strides", builder.mul(count, size))):
            array = builder.insert_value(array, value, [model.get_field_position(name), axis])
        count = builder.mul(count, length)
    for name, value in (("data", data), ("nitems", count), ("itemsize", size)):
        array = builder.insert_value(array, value, model.get_field_position(name))
    return array


def _register(kind: type, model: type, read: Callable[..., Any]) -> None:
    class Fields(templates.AttributeTemplate):  # type: ignore[misc]
        key = kind

        def generic_resolve(self, holder: Any, name: str) -> Any:
            return holder.fields[name][0] if name in holder.fields else None

    extending.register_model(kind)(model)
    extending.infer_getattr(Fields)
    extending.lower_getattr_generic(kind)(read)


_register(_HandleType, _HandleModel, _field)
_register(_CutType, _CutModel, _part)
extending.unbox(_HandleType)(_unbox)
