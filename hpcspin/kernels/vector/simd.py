"""The bridge from `values` to numba.

A kernel is a numba function that holds the loops. Its straight-line arithmetic is written in
`@simd` functions, which run once, while the kernel compiles, and leave their instructions in
place of the call. So a Python loop inside one is unrolled, and a tuple of vectors stays in registers.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import reduce
from typing import Annotated, Any, TypeVar, cast, get_args, get_origin, get_type_hints

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin, models, register_model

from hpcspin.kernels.vector.values import (
    BITS,
    BUILDER,
    SINGLE,
    Complex,
    Index,
    Real,
    Word,
    broadcast,
)

_INDEX = ir.IntType(64)


class _Register(types.Type):
    """A value that numba only carries from one `@simd` function to the next."""


_REAL, _WORD, _COMPLEX = (_Register(f"hpcspin.{name}") for name in ("Real", "Word", "Complex"))
_LLVM_TYPES = {_REAL: SINGLE, _WORD: BITS, _COMPLEX: ir.LiteralStructType([SINGLE, SINGLE])}


@register_model(_Register)
class _RegisterModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _LLVM_TYPES[kind])


class Memory:
    """An array inside a `@simd` function. Vectors are loaded; a scalar is given to every lane."""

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
            return _wrap(self._context, dtype, builder.load(self._pointer(key)))
        parts = [builder.load(pointer, align=4) for pointer in self._parts(key)]
        if len(parts) == 2:
            return Complex(Real(parts[0]), Real(parts[1]))
        return Word(parts[0]) if parts[0].type == BITS else Real(parts[0])

    def __setitem__(self, key: Any, number: Real | Word | Complex) -> None:
        parts = (number.re, number.im) if isinstance(number, Complex) else (number,)
        for part, pointer in zip(parts, self._parts(key), strict=True):
            BUILDER.get().store(part.value, pointer, align=4)

    def lane(self, key: Any, lane: Index) -> Any:
        """One trajectory's number, given to every lane."""
        builder = BUILDER.get()
        scalars = [builder.bitcast(pointer, SINGLE.element.as_pointer()) for pointer in self._parts(key)]
        parts = [Real(broadcast(builder.load(builder.gep(first, [lane.value])))) for first in scalars]
        return Complex(*parts) if len(parts) == 2 else parts[0]


def _wrap(context: Any, kind: Any, value: Any) -> Any:
    builder = BUILDER.get()
    if kind == _REAL:
        return Real(value)
    if kind == _WORD:
        return Word(value)
    if kind == _COMPLEX:
        return Complex(*(Real(builder.extract_value(value, part)) for part in range(2)))
    if isinstance(kind, types.Array):
        return Memory(context, kind, value)
    if isinstance(kind, types.BaseTuple):
        items = [
            _wrap(context, item, builder.extract_value(value, k)) for k, item in enumerate(cast(Any, kind))
        ]
        named = getattr(kind, "instance_class", None)
        return named(*items) if named else tuple(items)
    if isinstance(kind, types.Integer):
        return Index(context.cast(builder, value, kind, types.int64))
    if isinstance(kind, types.Complex):
        return Complex(
            *(_wrap(context, kind.underlying_float, builder.extract_value(value, k)) for k in (0, 1))
        )
    return Real(broadcast(context.cast(builder, value, kind, types.float32)))


def _unwrap(context: Any, kind: Any, result: Any) -> Any:
    builder = BUILDER.get()
    if kind == types.none:
        return context.get_dummy_value()
    if kind == _COMPLEX:
        return cgutils.make_anonymous_struct(builder, [result.re.value, result.im.value])
    if isinstance(kind, types.BaseTuple):
        items = [_unwrap(context, *pair) for pair in zip(cast(Any, kind), result, strict=True)]
        return context.make_tuple(builder, kind, items)
    return result if kind == types.float64 else result.value


def _numba_type(annotation: Any) -> Any:
    simple = {type(None): types.none, float: types.float64, Real: _REAL, Word: _WORD, Complex: _COMPLEX}
    if annotation in simple:
        return simple[annotation]
    if get_origin(annotation) is Annotated:
        items, count = get_args(annotation)
        return types.UniTuple(_numba_type(get_args(items)[0]), count)
    return types.Tuple([_numba_type(item) for item in get_args(annotation)])


Function = TypeVar("Function", bound=Callable[..., Any])


def simd(function: Function) -> Callable[..., Any]:
    """Lets kernels call `function`. Its return annotation tells numba the type of the call.

    `Annotated[tuple[Real, ...], count]` stands for a tuple of that length.
    """
    returns = _numba_type(get_type_hints(function, include_extras=True)["return"])

    class Typing(AbstractTemplate):
        key = function

        def generic(self, args: Any, kws: Any) -> Any:
            return returns(*(types.unliteral(kind) for kind in args))

    infer_global(function, types.Function(Typing))

    @lower_builtin(function, types.VarArg(types.Any))
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        token = BUILDER.set(builder)
        try:
            result = function(*(_wrap(context, *pair) for pair in zip(signature.args, args, strict=True)))
            return _unwrap(context, returns, result)
        finally:
            BUILDER.reset(token)

    return function


@simd
def real_zero() -> Real:
    return Real.of(0)


@simd
def complex_zero() -> Complex:
    return Complex.of(0)


@simd
def real_at(values: Memory, index: Index) -> Real:
    return values[index]


@simd
def put(out: Memory, index: Index, value: Real | Complex) -> None:
    out[index] = value


@simd
def lane_sum(number: Real) -> float:
    """The sum over trajectories, in double precision."""
    terms = number.widen().lanes()
    while len(terms) > 1:
        half = len(terms) // 2
        terms = [BUILDER.get().fadd(a, b) for a, b in zip(terms[:half], terms[half:], strict=True)]
    return terms[0]


@simd
def lane_maximum(number: Real) -> float:
    builder = BUILDER.get()
    return reduce(lambda a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b), number.widen().lanes())
