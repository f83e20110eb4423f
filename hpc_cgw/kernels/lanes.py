"""Explicit SIMD vectors for numba kernels: 8 doubles or 16 singles, with arithmetic, `abs` and comparisons.

LLVM splits a vector into whatever registers the processor has. Every lane runs the same instructions, with
no scalar remainder loop, so a value depends neither on its place in a batch nor on the batch's size.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils, codegen
from numba.extending import lower_builtin, models, register_model, type_callable

from hpc_cgw.constants import Floats
from hpc_cgw.kernels.compiled import inlined

DOUBLES = 8
SINGLES = 16
# Whether the registers hold 32 vectors, and not 8. It decides how loops are tiled, and never a value.
ROOMY = "+avx512f" in codegen.get_host_cpu_features()
Lanes = Any  # a vector; it exists only inside kernels

intrinsic: Callable[..., Any] = extending.intrinsic  # callers pass no typing context
_INT32 = ir.IntType(32)


class _Vector(types.Type):
    def __init__(self, dtype: Any, count: int | None = None) -> None:
        self.dtype, self.count = dtype, count or 512 // dtype.bitwidth
        super().__init__(f"lanes({dtype} x {self.count})")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: _Vector) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.count))


def aligned_zeros(shape: tuple[int, ...], dtype: type = np.float64) -> Floats:
    """An array that starts on a cache line, so that no vector load straddles two."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64, dtype=np.uint8)
    start = -raw.ctypes.data % 64
    return raw[start : start + size].view(dtype).reshape(shape)


def padded(count: int, multiple: int) -> int:
    """`count` rounded up to a multiple."""
    return -(-count // multiple) * multiple


def _among(*kinds: Any) -> Any:
    return next((kind for kind in kinds if isinstance(kind, _Vector)), None)


def _spread(builder: Any, scalar: Any, count: int) -> Any:
    first = builder.insert_element(ir.VectorType(scalar.type, count)(ir.Undefined), scalar, _INT32(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INT32, count)(None))


def _operands(context: Any, builder: Any, kinds: Any, values: Any) -> list[Any]:
    """The values as vectors: a scalar takes the precision of the vector beside it."""
    vector = _among(*kinds)
    return [
        value
        if kind == vector
        else _spread(builder, context.cast(builder, value, kind, vector.dtype), vector.count)
        for kind, value in zip(kinds, values, strict=True)
    ]


def _call(builder: Any, name: str, vector: Any, arguments: list[Any], suffix: str = "") -> Any:
    element = {"double": "f64", "float": "f32"}[str(vector.element)]
    signature = ir.FunctionType(vector, [argument.type for argument in arguments])
    function = cgutils.get_or_insert_function(
        builder.module, signature, f"llvm.{name}.v{vector.count}{element}{suffix}"
    )
    return builder.call(function, arguments)


def _binary(operators: tuple[Any, ...], emit: Callable[..., Any], compares: bool = False) -> None:
    def typing(context: Any) -> Any:
        def typer(left: Any, right: Any) -> Any:
            vector = _among(left, right)
            if vector and all(kind == vector or isinstance(kind, types.Number) for kind in (left, right)):
                return _Vector(types.boolean, vector.count) if compares else vector
            return None

        return typer

    def lowering(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit(builder, *_operands(context, builder, signature.args, values))

    for function in operators:
        type_callable(function)(typing)
        for kinds in ((_Vector, _Vector), (_Vector, types.Number), (types.Number, _Vector)):
            lower_builtin(function, *kinds)(lowering)


_binary((operator.add, operator.iadd), lambda b, x, y: b.fadd(x, y, flags=("contract",)))
_binary((operator.sub, operator.isub), lambda b, x, y: b.fsub(x, y, flags=("contract",)))
_binary((operator.mul, operator.imul), lambda b, x, y: b.fmul(x, y, flags=("contract",)))
_binary((operator.truediv, operator.itruediv), lambda b, x, y: b.fdiv(x, y))
_binary((operator.and_,), lambda b, x, y: b.and_(x, y))
_binary((operator.or_,), lambda b, x, y: b.or_(x, y))
_binary((operator.gt,), lambda b, x, y: b.fcmp_ordered(">", x, y), compares=True)
_binary((operator.lt,), lambda b, x, y: b.fcmp_ordered("<", x, y), compares=True)


def _elementwise(name: str) -> Any:
    @intrinsic
    def function(typing: Any, x: Any) -> Any:
        return x(x), lambda context, builder, _, values: _call(builder, name, values[0].type, [*values])

    return function


sqrt, nearest = _elementwise("sqrt"), _elementwise("rint")
type_callable(abs)(lambda context: lambda x: _among(x))
lower_builtin(abs, _Vector)(lambda context, builder, _, x: _call(builder, "fabs", x[0].type, [*x]))


@intrinsic
def rough_inverse_root(typing: Any, x: Any) -> Any:
    """1 / sqrt(x), by the processor's estimate and one Newton step where that is faster."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        root = _call(builder, "sqrt", values[0].type, [values[0]])
        root.fastmath.add("fast")
        return builder.fdiv(values[0].type([1.0] * x.count), root, flags=("fast",))

    return x(x), emit


def _extreme(comparison: str) -> Any:
    @intrinsic
    def function(typing: Any, x: Any, y: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            left, right = _operands(context, builder, signature.args, values)
            return builder.select(builder.fcmp_ordered(comparison, left, right), left, right)

        return _among(x, y)(x, y), emit

    return function


maximum, minimum = _extreme(">"), _extreme("<")  # each gives its second argument where either is NaN


def _reduction(combine: Callable[..., Any]) -> Any:
    @intrinsic
    def function(typing: Any, x: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            value, count = values[0], x.count
            while count > 1:
                count //= 2
                halves = [ir.VectorType(_INT32, count)(list(range(at, at + count))) for at in (0, count)]
                value = combine(builder, *(builder.shuffle_vector(value, value, half) for half in halves))
            return builder.extract_element(value, _INT32(0))

        return x.dtype(x), emit

    return function


total = _reduction(lambda b, x, y: b.fadd(x, y))
largest = _reduction(lambda b, x, y: b.select(b.fcmp_ordered(">", x, y), x, y))
smallest = _reduction(lambda b, x, y: b.select(b.fcmp_ordered("<", x, y), x, y))
anywhere = _reduction(lambda b, x, y: b.or_(x, y))


@intrinsic
def where(typing: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
    """Lane by lane, `chosen` where the mask holds. One of the two may be a scalar."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.select(values[0], *_operands(context, builder, signature.args[1:], values[1:]))

    return _among(chosen, otherwise)(mask, chosen, otherwise), emit


@intrinsic
def splat(typing: Any, x: Any) -> Any:
    """A float in every lane."""
    vector = _Vector(x)
    return vector(x), lambda context, builder, _, values: _spread(builder, values[0], vector.count)


@inlined
def splat32(x: float) -> Lanes:
    """The same in single precision."""
    return splat(np.float32(x))


@intrinsic
def lane(typing: Any, x: Any, index: Any) -> Any:
    """One lane, as a scalar."""
    return x.dtype(x, types.intp), lambda context, builder, _, values: builder.extract_element(*values)


def _address(context: Any, builder: Any, signature: Any, values: Any, rows_below: int = 0) -> Any:
    kind, index_kind = signature.args[:2]
    pairs = [(values[1], index_kind)]
    if isinstance(index_kind, types.Tuple | types.UniTuple):
        pairs = list(zip(cgutils.unpack_tuple(builder, values[1]), index_kind.types, strict=True))
    indices = [context.cast(builder, index, its_kind, types.intp) for index, its_kind in pairs]
    if rows_below:
        indices[-2] = builder.add(indices[-2], indices[-2].type(rows_below))
    array = context.make_array(kind)(context, builder, values[0])
    element = cgutils.get_item_pointer(context, builder, kind, array, indices)
    return builder.bitcast(element, context.get_value_type(_Vector(kind.dtype)).as_pointer())


@intrinsic
def load(typing: Any, array: Any, index: Any, rows: Any = None) -> Any:
    """The vector that starts at `array[index]`. The last axis must be contiguous; bounds are not checked.

    Given a constant number of `rows`, a tuple of it and those that follow it along the last axis but one.
    """
    vector = _Vector(array.dtype)

    def one(context: Any, builder: Any, signature: Any, values: Any, row: int = 0) -> Any:
        return builder.load(_address(context, builder, signature, values, row), align=4)

    def several(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        loaded = [one(context, builder, signature, values, row) for row in range(rows.literal_value)]
        return context.make_tuple(builder, signature.return_type, loaded)

    if isinstance(rows, types.IntegerLiteral):
        return types.UniTuple(vector, rows.literal_value)(array, index, rows), several
    return None if rows else (vector(array, index, types.none), one)


@intrinsic
def store(typing: Any, array: Any, index: Any, x: Any) -> Any:
    """Write a vector, or a tuple of them, where `load` would read it."""
    several = isinstance(x, types.UniTuple)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        for row, vector in enumerate(cgutils.unpack_tuple(builder, values[2]) if several else [values[2]]):
            builder.store(vector, _address(context, builder, signature, values, row), align=4)
        return context.get_dummy_value()

    kind = x.dtype if several else x
    return (types.none(array, index, x), emit) if kind == _Vector(array.dtype) else None


@intrinsic
def gather(typing: Any, array: Any, indices: Any) -> Any:
    """`array[indices]` of a contiguous flat array, the indices being whole numbers held as floats."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(array)(context, builder, values[0]).data
        whole = builder.fptosi(values[1], ir.VectorType(_INT32, indices.count))
        addresses = builder.gep(data, [_INT32(0)])  # llvmlite builds the scalar form only, so widen it
        addresses.indices, addresses.type = [whole], ir.VectorType(data.type, indices.count)
        everywhere = ir.VectorType(ir.IntType(1), indices.count)([1] * indices.count)
        arguments = [addresses, _INT32(4), everywhere, values[1].type(ir.Undefined)]
        return _call(builder, "masked.gather", values[1].type, arguments, f".v{indices.count}p0")

    return indices(array, indices), emit


def _bits(builder: Any, vector: _Vector) -> tuple[Any, Any, Any]:
    """The integer vector type of the same size, and the mantissa width and exponent bias in it."""
    element = ir.IntType(vector.dtype.bitwidth)
    width, bias = (52, 1023) if vector.dtype == types.float64 else (23, 127)
    shift, offset = (_spread(builder, element(value), vector.count) for value in (width, bias))
    return ir.VectorType(element, vector.count), shift, offset


@intrinsic
def power_of_two(typing: Any, exponent: Any) -> Any:
    """2^exponent, for whole exponents in the range of normal numbers."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        integers, width, bias = _bits(builder, exponent)
        whole = builder.fptosi(values[0], integers)
        return builder.bitcast(builder.shl(builder.add(whole, bias), width), values[0].type)

    return exponent(exponent), emit


@intrinsic
def binary_exponent(typing: Any, x: Any) -> Any:
    """floor(log2(x)), for positive normal x."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        integers, width, bias = _bits(builder, x)
        exponent = builder.sub(builder.lshr(builder.bitcast(values[0], integers), width), bias)
        return builder.sitofp(exponent, values[0].type)

    return x(x), emit
