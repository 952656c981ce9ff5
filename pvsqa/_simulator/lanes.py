"""Explicit SIMD for Numba kernels.

Numba's auto-vectoriser gives up on in-place butterflies, so the innermost steps are written on
`Lanes` of eight doubles. LLVM maps those onto whatever vectors the processor has.
"""

from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

WIDTH = 8
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)


class Lanes:
    """Eight doubles. An operand may also be a number, or a list of one number for each lane."""

    def __init__(self, builder: ir.IRBuilder, value: ir.Value) -> None:
        self._builder, self.value = builder, value

    def __add__(self, other: "Operand") -> "Lanes":
        return Lanes(self._builder, self._builder.fadd(self.value, _vector(other)))

    def __sub__(self, other: "Operand") -> "Lanes":
        return Lanes(self._builder, self._builder.fsub(self.value, _vector(other)))

    def __mul__(self, other: "Operand") -> "Lanes":
        return Lanes(self._builder, self._builder.fmul(self.value, _vector(other)))

    def __neg__(self) -> "Lanes":
        return self * -1.0

    def __abs__(self) -> "Lanes":
        return self._call("fabs")

    def times_plus(self, factor: "Operand", term: "Operand") -> "Lanes":
        """``self·factor + term``, as one instruction where there is one."""
        return self._call("fmuladd", factor, term)

    def rounded(self) -> "Lanes":
        """The nearest whole numbers."""
        return self._call("rint")

    def with_sign_of(self, other: "Lanes") -> "Lanes":
        """These magnitudes with the signs of ``other``."""
        return self._call("copysign", other)

    def at_most(self, limit: "Lanes") -> "Lanes":
        """The smaller of the two, lane by lane."""
        below = self._builder.fcmp_ordered("<", self.value, limit.value)
        return Lanes(self._builder, self._builder.select(below, self.value, limit.value))

    def swapped(self, bit: int) -> "Lanes":
        """Lane ``k`` takes the value of lane ``k ^ bit``."""
        return _shuffled(self._builder, self.value, [lane ^ bit for lane in range(WIDTH)])

    def _call(self, name: str, *others: "Operand") -> "Lanes":
        arguments = [self.value, *map(_vector, others)]
        signature = ir.FunctionType(_VECTOR, [_VECTOR] * len(arguments))
        function = cgutils.get_or_insert_function(
            self._builder.module, signature, f"llvm.{name}.v{WIDTH}f64"
        )
        return Lanes(self._builder, self._builder.call(function, arguments))


Operand = Lanes | float | Sequence[float]


class Index:
    """An integer that is known only when the kernel runs."""

    def __init__(self, builder: ir.IRBuilder, value: ir.Value) -> None:
        self._builder, self.value = builder, value

    def __add__(self, other: "Index | int") -> "Index":
        return Index(self._builder, self._builder.add(self.value, _integer(other)))

    def __mul__(self, other: "Index | int") -> "Index":
        return Index(self._builder, self._builder.mul(self.value, _integer(other)))


class Memory:
    """A contiguous float64 array, seen as flat. ``memory[k]`` is entries k to k + 7, unchecked."""

    def __init__(self, builder: ir.IRBuilder, data: ir.Value) -> None:
        self._builder, self._data = builder, data

    def __getitem__(self, at: Index | int) -> Lanes:
        return Lanes(self._builder, self._builder.load(self._pointer(at), align=8))

    def __setitem__(self, at: Index | int, lanes: Lanes) -> None:
        self._builder.store(lanes.value, self._pointer(at), align=8)

    def _pointer(self, at: Index | int) -> ir.Value:
        entry = self._builder.gep(self._data, [_integer(at)])
        return self._builder.bitcast(entry, _VECTOR.as_pointer())


def unrolled(step: Callable[..., None]) -> Any:
    """Make ``step`` callable from kernels, as straight-line vector code.

    ``step`` runs once, during compilation, so its loops and lists cost nothing later. It receives
    each array as `Memory`, each integer as an `Index`, and each float copied to all `Lanes`.
    """

    def generate(context: Any, builder: ir.IRBuilder, signature: Any, packed: Any) -> Any:
        def wrapped(kind: Any, value: ir.Value) -> Memory | Index | Lanes:
            if isinstance(kind, types.Array):
                return Memory(builder, context.make_array(kind)(context, builder, value).data)
            if isinstance(kind, types.Integer):
                return Index(builder, context.cast(builder, value, kind, types.int64))
            first = builder.insert_element(_VECTOR(ir.Undefined), value, _integer(0))
            return _shuffled(builder, first, [0] * WIDTH)

        step(*map(wrapped, signature.args[0], cgutils.unpack_tuple(builder, packed[0])))
        return context.get_dummy_value()

    def typed(typing_context: Any, *kinds: Any) -> Any:
        return types.none(types.StarArgTuple.from_types(kinds)), generate

    typed.__name__, typed.__doc__ = step.__name__, step.__doc__
    return intrinsic(typed)


def _vector(operand: Operand) -> ir.Value:
    if isinstance(operand, Lanes):
        return operand.value
    return _VECTOR(list(operand) if isinstance(operand, Sequence) else [float(operand)] * WIDTH)


def _integer(operand: Index | int) -> ir.Value:
    return operand.value if isinstance(operand, Index) else ir.IntType(64)(operand)


def _shuffled(builder: ir.IRBuilder, value: ir.Value, sources: list[int]) -> Lanes:
    mask = ir.VectorType(ir.IntType(32), WIDTH)(sources)
    return Lanes(builder, builder.shuffle_vector(value, value, mask))
