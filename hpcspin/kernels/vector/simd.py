"""Lets kernels compute with vectors.

Inside a kernel, `+ - * / < >`, indexing and the methods of `Real` and `Complex` work as they do on numbers.
A `@simd` function runs once, while the kernel compiles, and leaves its instructions in place of the call.
So a Python loop inside one is unrolled, and a tuple of vectors stays in registers.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from functools import cache, reduce
from inspect import isfunction
from typing import Any

from llvmlite import ir
from numba.core import types
from numba.core.registry import cpu_target
from numba.core.typing.templates import (
    AbstractTemplate,
    AttributeTemplate,
    infer_getattr,
    infer_global,
    signature,
)
from numba.extending import lower_builtin, lower_getattr

from hpcspin.kernels.vector import values
from hpcspin.kernels.vector.registers import Memory, Register, holds_vectors, unwrap, wrap
from hpcspin.kernels.vector.values import BUILDER, Complex, Index, Real

__all__ = [
    "Memory",
    "as_complex",
    "complex_one",
    "complex_zero",
    "lane_maximum",
    "lane_sum",
    "real",
    "real_zero",
    "simd",
]

Function = Callable[..., Any]


def _emit(function: Function, context: Any, builder: Any, kinds: Any, arguments: Any) -> tuple[Any, Any]:
    token = BUILDER.set(builder)
    try:
        wrapped = (wrap(context, *pair) for pair in zip(kinds, arguments, strict=True))
        return unwrap(context, function(*wrapped))
    finally:
        BUILDER.reset(token)


@cache
def _return_type(function: Function, kinds: tuple[Any, ...]) -> Any:
    """Found by a dry run, whose instructions are thrown away."""
    context = cpu_target.target_context
    header = ir.FunctionType(ir.VoidType(), [context.get_value_type(kind) for kind in kinds])
    scratch = ir.Function(ir.Module(), header, "dry_run")
    return _emit(function, context, ir.IRBuilder(scratch.append_basic_block()), kinds, scratch.args)[0]


def _template(
    function: Function, spelling: Any = None, applies: Callable[..., bool] = lambda *_: True
) -> type:
    """Tells numba the type of a call to `function`, or to an operator that stands for it, and its code."""

    @lower_builtin(function, types.VarArg(types.Any))
    def lower(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
        return _emit(function, context, builder, call.args, arguments)[1]

    class Typing(AbstractTemplate):
        key = spelling or function
        # Tried before numba's own indexing, which is generic.
        metadata = {"target": "cpu"}  # noqa: RUF012
        this = None  # numba sets this for a method

        def get_impl_key(self, _call: Any) -> Function:
            return function

        def generic(self, arguments: Any, _keywords: Any) -> Any:
            kinds = tuple(map(types.unliteral, arguments))
            if not applies(*kinds):
                return None
            receiver = (self.this,) if self.this else ()
            return signature(_return_type(function, receiver + kinds), *kinds, recvr=self.this)

    return Typing


def simd(function: Function) -> Function:
    """Lets kernels call `function`. Arrays arrive as `Memory`, integers as `Index`, floats as vectors."""
    infer_global(function, types.Function(_template(function)))
    return function


def _add_operator(spelling: Function) -> None:
    def on_vectors(*operands: Any) -> Any:
        return spelling(*(item.as_real() if isinstance(item, Index) else item for item in operands))

    template = _template(on_vectors, spelling, lambda *kinds: any(isinstance(k, Register) for k in kinds))
    infer_global(spelling, types.Function(template))


def _names_one_vector(array: Any, key: Any, *_: Any) -> bool:
    indices = list(key) if isinstance(key, types.BaseTuple) else [key]
    whole = all(isinstance(index, types.Integer) for index in indices)
    return holds_vectors(array) and whole and len(indices) == array.ndim


def _method(name: str) -> type:
    return _template(lambda self, *arguments: getattr(self, name)(*arguments))


def _add_part(name: str) -> None:
    @lower_getattr(Register, name)
    def lower(context: Any, builder: Any, kind: Any, value: Any) -> Any:
        return _emit(operator.attrgetter(name), context, builder, [kind], [value])[1]


_METHODS = {
    name: _method(name)
    for holder in (Real, Complex, values.Word, values.Mask)
    for name, member in vars(holder).items()
    if isfunction(member) and not name.startswith("_")
}


@infer_getattr
class _Attributes(AttributeTemplate):
    key = Register

    def generic_resolve(self, kind: Register, name: str) -> Any:
        if name in _METHODS:
            return types.BoundFunction(_METHODS[name], kind)
        return _return_type(operator.attrgetter(name), (kind,)) if name in ("re", "im") else None


for _name in ("re", "im"):
    _add_part(_name)
for _name in ("add", "iadd", "sub", "isub", "mul", "imul", "truediv", "neg", "gt", "lt", "and_", "or_"):
    _add_operator(getattr(operator, _name))
_add_operator(abs)
for _spelling, _access in ((operator.getitem, Memory.__getitem__), (operator.setitem, Memory.__setitem__)):
    infer_global(_spelling, types.Function(_template(_access, _spelling, _names_one_vector)))
for _function in (Complex, values.select, values.maximum, values.minimum, values.clipped):
    simd(_function)


@simd
def real(number: Real) -> Real:
    """A float, given to every lane."""
    return number


@simd
def real_zero() -> Real:
    return Real.of(0)


@simd
def complex_zero() -> Complex:
    return Complex.of(0)


@simd
def complex_one() -> Complex:
    return Complex.of(1)


@simd
def as_complex(number: Real) -> Complex:
    return Complex(number, Real.of(0))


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
