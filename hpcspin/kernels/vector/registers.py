"""How numba carries the vectors of `values`: their types, and their way to and from arrays."""

from __future__ import annotations

from typing import Any, cast

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import models, register_model

from hpcspin.kernels.vector.lanes import LANES, REGISTER_LANES
from hpcspin.kernels.vector.values import (
    BITS,
    BUILDER,
    DOUBLE,
    FLAGS,
    SINGLE,
    Complex,
    Index,
    Mask,
    Real,
    Word,
    broadcast,
)

_INDEX = ir.IntType(64)
_MACHINE_REGISTER = ir.VectorType(SINGLE.element, REGISTER_LANES)


class Register(types.Type):
    """numba's type for a `Real`, `Complex`, `Word` or `Mask`."""

    def __init__(self, holds: type, llvm: Any) -> None:
        super().__init__(f"hpcspin.{holds.__name__}[{llvm}]")
        self.holds, self.llvm = holds, llvm


@register_model(Register)
class _RegisterModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Register) -> None:
        both_parts = ir.LiteralStructType([kind.llvm] * 2)
        super().__init__(manager, kind, both_parts if kind.holds is Complex else kind.llvm)


# numba forgets a type that nobody holds.
_REGISTERS = {
    (holds, llvm): Register(holds, llvm)
    for holds, llvm in [
        (Real, SINGLE),
        (Real, DOUBLE),
        (Complex, SINGLE),
        (Complex, DOUBLE),
        (Word, BITS),
        (Mask, FLAGS),
    ]
}


def holds_vectors(kind: Any) -> bool:
    """Whether this is the type of an array that `lanes.vectors` made."""
    records = isinstance(kind, types.Array) and isinstance(kind.dtype, types.Record)
    return records and isinstance(kind.dtype.members[0][1], types.NestedArray)


class Memory:
    """An array inside a `@simd` function. Vectors are loaded; a scalar is given to every lane.

    A number is stored in the precision of the array. Indices are neither checked nor wrapped round.
    """

    def __init__(self, context: Any, kind: Any, value: Any) -> None:
        self._context, self._kind = context, kind
        self._array = context.make_array(kind)(context, BUILDER.get(), value)

    def _pointer(self, key: Any, pointee: Any = None) -> Any:
        keys = key if isinstance(key, tuple) else (key,)
        indices = [k.value if isinstance(k, Index) else _INDEX(k) for k in keys]
        pointer = cgutils.get_item_pointer(self._context, BUILDER.get(), self._kind, self._array, indices)
        return pointer if pointee is None else BUILDER.get().bitcast(pointer, pointee.as_pointer())

    def _parts(self, key: Any) -> list[Any]:
        record = self._kind.dtype
        part = record.members[0][1]
        first = self._pointer(key, ir.VectorType(self._context.get_data_type(part.dtype), part.shape[0]))
        return [BUILDER.get().gep(first, [_INDEX(k)]) for k in range(len(record.members))]

    def __getitem__(self, key: Any) -> Any:
        builder, dtype = BUILDER.get(), self._kind.dtype
        if not isinstance(dtype, types.Record):
            return wrap(self._context, dtype, builder.load(self._pointer(key)))
        parts = [builder.load(pointer, align=4) for pointer in self._parts(key)]
        if len(parts) == 2:
            return Complex(Real(parts[0]), Real(parts[1]))
        return Word(parts[0]) if parts[0].type == BITS else Real(parts[0])

    def __setitem__(self, key: Any, number: Real | Word | Complex) -> None:
        parts = (number.re, number.im) if isinstance(number, Complex) else (number,)
        for part, pointer in zip(parts, self._parts(key), strict=True):
            if isinstance(part, Real):
                part = part.widen() if pointer.type.pointee == DOUBLE else part.narrow()
            BUILDER.get().store(part.value, pointer, align=4)

    def lane(self, key: Any, lane: Index) -> Any:
        """One trajectory's number, given to every lane."""
        builder = BUILDER.get()
        scalars = [builder.bitcast(pointer, SINGLE.element.as_pointer()) for pointer in self._parts(key)]
        parts = [Real(broadcast(builder.load(builder.gep(first, [lane.value])))) for first in scalars]
        return Complex(*parts) if len(parts) == 2 else parts[0]

    def _section(self, key: Any, first: int) -> Any:
        return BUILDER.get().gep(self._pointer(key, _MACHINE_REGISTER), [_INDEX(first // REGISTER_LANES)])

    def load_section(self, key: Any, first: int) -> Real:
        """One machine register of an entry, from float `first`. The imaginary parts start at `LANES`."""
        assert first < 2 * LANES
        return Real(BUILDER.get().load(self._section(key, first), align=4))

    def store_section(self, key: Any, first: int, section: Real) -> None:
        BUILDER.get().store(section.value, self._section(key, first), align=4)


def wrap(context: Any, kind: Any, value: Any) -> Any:
    """A value of numba's as a `@simd` function sees it."""
    builder = BUILDER.get()
    if isinstance(kind, Register):
        if kind.holds is Complex:
            return Complex(*(Real(builder.extract_value(value, part)) for part in range(2)))
        return kind.holds(value)
    if isinstance(kind, types.Array):
        return Memory(context, kind, value)
    if isinstance(kind, types.BaseTuple):
        items = [
            wrap(context, item, builder.extract_value(value, k)) for k, item in enumerate(cast(Any, kind))
        ]
        named = getattr(kind, "instance_class", None)
        return named(*items) if named else tuple(items)
    if isinstance(kind, types.Integer | types.Boolean):
        return Index(context.cast(builder, value, kind, types.int64))
    if isinstance(kind, types.Complex):
        part = kind.underlying_float
        return Complex(*(wrap(context, part, builder.extract_value(value, k)) for k in (0, 1)))
    return Real(broadcast(context.cast(builder, value, kind, types.float32)))


def unwrap(context: Any, result: Any) -> tuple[Any, Any]:
    """What a `@simd` function returned, as numba's type and value."""
    builder = BUILDER.get()
    if result is None:
        return types.none, context.get_dummy_value()
    if isinstance(result, Complex):
        parts = [result.re.value, result.im.value]
        return _REGISTERS[Complex, parts[0].type], cgutils.make_anonymous_struct(builder, parts)
    if isinstance(result, tuple):
        kinds, items = zip(*(unwrap(context, item) for item in result), strict=True)
        kind = types.BaseTuple.from_types(kinds)
        return kind, context.make_tuple(builder, kind, items)
    if isinstance(result, Real | Word | Mask):
        return _REGISTERS[type(result), result.value.type], result.value
    return types.float64 if result.type == DOUBLE.element else types.boolean, result
