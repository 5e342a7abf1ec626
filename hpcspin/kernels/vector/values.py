"""Vectors over trajectories, whose arithmetic writes LLVM vector instructions.

An auto-vectoriser may or may not find the lanes in a loop; these types leave it no choice. LLVM
maps them to whatever the processor has. Products and sums may fuse, but nothing is reordered and
NaN survives, so range reductions and checks for divergence hold.
"""

from __future__ import annotations

from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, TypeVar

from llvmlite import ir
from numba.core import cgutils

from hpcspin.kernels.vector.lanes import LANES

BUILDER: ContextVar[Any] = ContextVar("builder")

INT32 = ir.IntType(32)
SINGLE = ir.VectorType(ir.FloatType(), LANES)
DOUBLE = ir.VectorType(ir.DoubleType(), LANES)
BITS = ir.VectorType(INT32, LANES)
FLAGS = ir.VectorType(ir.IntType(1), LANES)


def _emit(instruction: str, *operands: Any, **options: Any) -> Any:
    return getattr(BUILDER.get(), instruction)(*operands, **options)


def _constant(kind: Any, number: float) -> Any:
    return ir.Constant(kind, [number] * LANES)


def broadcast(scalar: Any) -> Any:
    kind = ir.VectorType(scalar.type, LANES)
    first = _emit("insert_element", ir.Constant(kind, ir.Undefined), scalar, INT32(0))
    return _emit("shuffle_vector", first, first, _constant(BITS, 0))


@dataclass(frozen=True)
class Mask:
    """One truth value per trajectory."""

    value: Any

    def __and__(self, other: Mask) -> Mask:
        return Mask(_emit("and_", self.value, other.value))

    def __or__(self, other: Mask) -> Mask:
        return Mask(_emit("or_", self.value, other.value))

    def any(self) -> Any:
        """Whether it holds in some lane: the one thing about vectors that a kernel can branch on."""
        packed = _emit("bitcast", self.value, ir.IntType(LANES))
        return _emit("icmp_unsigned", "!=", packed, packed.type(0))


@dataclass(frozen=True)
class Real:
    """One real number per trajectory, in single precision unless widened or combined with a wide one."""

    value: Any

    @staticmethod
    def of(number: float) -> Real:
        return Real(_constant(SINGLE, float(number)))

    def _operand(self, other: Real | float) -> Any:
        return other.value if isinstance(other, Real) else _constant(self.value.type, float(other))

    def _apply(self, instruction: str, other: Real | float) -> Real:
        if isinstance(other, Complex):
            return NotImplemented
        if isinstance(other, Real) and self.value.type != other.value.type:
            return self.widen()._apply(instruction, other.widen())
        return Real(_emit(instruction, self.value, self._operand(other), flags=("contract",)))

    def _call(self, name: str) -> Real:
        kind = self.value.type
        full_name = f"llvm.{name}.v{LANES}f{32 if kind == SINGLE else 64}"
        function = cgutils.get_or_insert_function(
            BUILDER.get().module, ir.FunctionType(kind, [kind]), full_name
        )
        return Real(_emit("call", function, [self.value]))

    def __add__(self, other: Real | float) -> Real:
        return self._apply("fadd", other)

    def __sub__(self, other: Real | float) -> Real:
        return self._apply("fsub", other)

    def __mul__(self, other: Real | float) -> Real:
        return self._apply("fmul", other)

    def __truediv__(self, other: Real | float) -> Real:
        return self._apply("fdiv", other)

    def __radd__(self, other: float) -> Real:
        return self + other

    def __rsub__(self, other: float) -> Real:
        return -self + other

    def __rmul__(self, other: float) -> Real:
        return self * other

    def __rtruediv__(self, other: float) -> Real:
        return Real(self._operand(other)) / self

    def __neg__(self) -> Real:
        return Real(_emit("fneg", self.value))

    def __abs__(self) -> Real:
        return self._call("fabs")

    def __gt__(self, other: Real | float) -> Mask:
        return Mask(_emit("fcmp_ordered", ">", self.value, self._operand(other)))

    def __lt__(self, other: Real | float) -> Mask:
        return Mask(_emit("fcmp_ordered", "<", self.value, self._operand(other)))

    def sqrt(self) -> Real:
        return self._call("sqrt")

    def widen(self) -> Real:
        return self if self.value.type == DOUBLE else Real(_emit("fpext", self.value, DOUBLE))

    def narrow(self) -> Real:
        return self if self.value.type == SINGLE else Real(_emit("fptrunc", self.value, SINGLE))

    def section(self, first: int, count: int) -> Real:
        """Some of the lanes only."""
        lanes = ir.Constant(ir.VectorType(INT32, count), list(range(first, first + count)))
        return Real(_emit("shuffle_vector", self.value, self.value, lanes))

    def whole(self) -> Word:
        """The number without its fraction, as a signed integer."""
        return Word(_emit("fptosi", self.value, BITS))

    def bits(self) -> Word:
        return Word(_emit("bitcast", self.value, BITS))

    def lanes(self) -> list[Any]:
        return [_emit("extract_element", self.value, INT32(lane)) for lane in range(LANES)]


@dataclass(frozen=True)
class Word:
    """32 bits per trajectory."""

    value: Any

    def _apply(self, instruction: str, other: Word | int) -> Word:
        operand = other.value if isinstance(other, Word) else _constant(BITS, other)
        return Word(_emit(instruction, self.value, operand))

    def __add__(self, other: Word | int) -> Word:
        return self._apply("add", other)

    def __sub__(self, other: Word | int) -> Word:
        return self._apply("sub", other)

    def __and__(self, other: Word | int) -> Word:
        return self._apply("and_", other)

    def __or__(self, other: Word | int) -> Word:
        return self._apply("or_", other)

    def __xor__(self, other: Word | int) -> Word:
        return self._apply("xor", other)

    def __lshift__(self, count: int) -> Word:
        return self._apply("shl", count)

    def __rshift__(self, count: int) -> Word:
        return self._apply("lshr", count)

    def as_real(self) -> Real:
        """The same bits, read as a float."""
        return Real(_emit("bitcast", self.value, SINGLE))

    def signed(self) -> Real:
        """The value of the bits as a signed integer."""
        return Real(_emit("sitofp", self.value, SINGLE))


@dataclass(frozen=True)
class Complex:
    """One complex number per trajectory, with the real and imaginary parts in separate vectors."""

    re: Real
    im: Real

    @staticmethod
    def of(number: complex) -> Complex:
        return Complex(Real.of(number.real), Real.of(number.imag))

    def __add__(self, other: Complex | Real | float) -> Complex:
        if isinstance(other, Complex):
            return Complex(self.re + other.re, self.im + other.im)
        return Complex(self.re + other, self.im)

    def __sub__(self, other: Complex | Real | float) -> Complex:
        if isinstance(other, Complex):
            return Complex(self.re - other.re, self.im - other.im)
        return Complex(self.re - other, self.im)

    def __rmul__(self, other: Real | float) -> Complex:
        return self * other

    def __neg__(self) -> Complex:
        return Complex(-self.re, -self.im)

    def __mul__(self, other: Complex | Real | float) -> Complex:
        if isinstance(other, Complex):
            return Complex(self.re * other.re - self.im * other.im, self.re * other.im + self.im * other.re)
        return Complex(self.re * other, self.im * other)

    def plus_product(self, left: Complex, right: Complex) -> Complex:
        """self + left * right, as four fused multiply-adds."""
        return Complex(
            self.re + left.re * right.re - left.im * right.im,
            self.im + left.re * right.im + left.im * right.re,
        )

    def conj(self) -> Complex:
        return Complex(self.re, -self.im)

    def times_i(self) -> Complex:
        return Complex(-self.im, self.re)

    def abs2(self) -> Real:
        return self.re * self.re + self.im * self.im

    def inverse(self) -> Complex:
        return self.conj() * (1 / self.abs2())

    def widen(self) -> Complex:
        return Complex(self.re.widen(), self.im.widen())

    def narrow(self) -> Complex:
        return Complex(self.re.narrow(), self.im.narrow())


Number = TypeVar("Number", Real, Complex)


def select(mask: Mask, chosen: Number, otherwise: Number) -> Number:
    if isinstance(chosen, Complex):
        return Complex(select(mask, chosen.re, otherwise.re), select(mask, chosen.im, otherwise.im))
    return Real(_emit("select", mask.value, chosen.value, otherwise.value))


def maximum(first: Real, second: Real) -> Real:
    return select(first > second, first, second)


def minimum(first: Real, second: Real) -> Real:
    return select(first < second, first, second)


def clipped(number: Real, lowest: Any, highest: Any) -> Real:
    """The limits are vectors, or floats in a kernel. A NaN stays a NaN."""
    return select(number < lowest, lowest, select(number > highest, highest, number))


@dataclass(frozen=True)
class Index:
    """An integer that all trajectories share."""

    value: Any

    def _apply(self, instruction: str, other: Index | int) -> Index:
        operand = other.value if isinstance(other, Index) else self.value.type(other)
        return Index(_emit(instruction, self.value, operand))

    def __add__(self, other: Index | int) -> Index:
        return self._apply("add", other)

    def __mul__(self, other: Index | int) -> Index:
        return self._apply("mul", other)

    def as_real(self) -> Real:
        return Real(broadcast(_emit("sitofp", self.value, SINGLE.element)))
