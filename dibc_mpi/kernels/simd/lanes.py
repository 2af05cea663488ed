"""Explicit SIMD for numba: `Lanes` is one float32 for each row of a block.

LLVM's own vectoriser keeps intermediate values in memory and gives up at `exp`. A `Lanes` value is
an LLVM vector four hardware registers wide, so a formula written once for a row runs on a block of
rows, in registers, with four independent chains to hide the latency. It is portable: LLVM splits
the vector for whatever processor it compiles for. Numbers mix freely with lanes in `+ - * /`.
"""

import operator
from collections.abc import Callable
from functools import partial
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from dibc_mpi.kernels.jit import processor_features

_FEATURES = processor_features().split(",")
WIDTH = 64 if "+avx512f" in _FEATURES else 32 if "+avx2" in _FEATURES else 16

_FLOATS = ir.VectorType(ir.FloatType(), WIDTH)
_INTEGERS = ir.VectorType(ir.IntType(32), WIDTH)

# Fitted for least relative error: 2^f on [-1/2, 1/2] to 4e-6.
_EXP2 = (0.99999926145, 0.69312181473, 0.24024744828, 0.05591786032, 0.00957010191)
_ROUNDER = 1.5 * 2**23  # adding it leaves the nearest integer in the low bits
_SQRT_HALF_BITS = 0x3F3504F3


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name=f"Lanes{WIDTH}")


_lanes = _LanesType()
Lanes = Any  # for annotations: the type exists only inside compiled code


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _FLOATS)


def broadcast(builder: Any, scalar: Any, width: int = WIDTH) -> Any:
    empty = ir.Constant(ir.VectorType(scalar.type, width), ir.Undefined)
    first = builder.insert_element(empty, scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, empty, ir.VectorType(ir.IntType(32), width)(None))


def _as_lanes(context: Any, builder: Any, value: Any, numba_type: Any) -> Any:
    if numba_type == _lanes:
        return value
    return broadcast(builder, context.cast(builder, value, numba_type, types.float32))


def _lanewise(emit: Callable[..., Any]) -> Callable[..., Any]:
    """Numba's code generator for `emit(builder, *vectors)`, with numbers broadcast."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        return emit(builder, *(_as_lanes(context, builder, *pair) for pair in pairs))

    return generate


def _define_operator(instruction: str, *operators: Any) -> None:
    def typer(_context: Any) -> Any:
        return lambda left, right: _lanes if _lanes in (left, right) else None

    # `contract` allows fused multiply-adds and nothing else; infinities keep their meaning.
    generate = _lanewise(lambda b, x, y: getattr(b, instruction)(x, y, flags=("contract",)))
    for function in operators:
        type_callable(function)(typer)
        for pair in (_lanes, _lanes), (_lanes, types.Number), (types.Number, _lanes):
            lower_builtin(function, *pair)(generate)


_define_operator("fadd", operator.add, operator.iadd)
_define_operator("fsub", operator.sub, operator.isub)
_define_operator("fmul", operator.mul, operator.imul)
_define_operator("fdiv", operator.truediv)


def _floats(value: float) -> Any:
    return _FLOATS([value] * WIDTH)


def _integers(value: int) -> Any:
    return _INTEGERS([value] * WIDTH)


def _larger(builder: Any, x: Any, y: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", x, y), x, y)


def _polynomial(builder: Any, x: Any, coefficients: tuple[float, ...]) -> Any:
    value = _floats(coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        product = builder.fmul(value, x, flags=("contract",))
        value = builder.fadd(product, _floats(coefficient), flags=("contract",))
    return value


def pointer(context: Any, builder: Any, array_type: Any, array: Any, at: Any, vector: Any) -> Any:
    data = context.make_array(array_type)(context, builder, array).data
    return builder.gep(builder.bitcast(data, vector.as_pointer()), [at])


def is_flat(array: Any, dtype: Any) -> bool:
    return isinstance(array, types.Array) and array.layout == "C" and array.dtype == dtype


@intrinsic
def load(_typing: Any, array: Any, index: Any) -> Any:
    """The index-th run of WIDTH values of a contiguous float32 array."""

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return builder.load(
            pointer(context, builder, array, values[0], values[1], _FLOATS), align=4
        )

    return (_lanes(array, types.intp), generate) if is_flat(array, types.float32) else None


@intrinsic
def store(_typing: Any, array: Any, index: Any, value: Any) -> Any:
    """The reverse of `load`."""

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        target = pointer(context, builder, array, values[0], values[1], _FLOATS)
        builder.store(values[2], target, align=4)

    signature = types.void(array, types.intp, _lanes)
    return (signature, generate) if is_flat(array, types.float32) else None


@intrinsic
def fill(_typing: Any, number: Any) -> Any:
    """The same number in every lane."""
    return _lanes(number), _lanewise(lambda _builder, x: x)


@intrinsic
def maximum(_typing: Any, x: Any, y: Any) -> Any:
    """The larger value in each lane; y where x is NaN."""
    return _lanes(x, y), _lanewise(_larger)


@intrinsic
def count_below(_typing: Any, count: Any, x: Any, y: Any) -> Any:
    """count + 1 where x < y, else count."""

    def emit(builder: Any, count: Any, x: Any, y: Any) -> Any:
        more = builder.fadd(count, _floats(1.0))
        return builder.select(builder.fcmp_ordered("<", x, y), more, count)

    return _lanes(count, x, y), _lanewise(emit)


@intrinsic
def lanes_below(_typing: Any, x: Any, y: Any) -> Any:
    """A bit for each lane, set where x < y."""

    def emit(builder: Any, x: Any, y: Any) -> Any:
        mask = builder.bitcast(builder.fcmp_ordered("<", x, y), ir.IntType(WIDTH))
        return builder.zext(mask, ir.IntType(64)) if WIDTH < 64 else mask

    return types.int64(x, y), _lanewise(emit)


@intrinsic
def first_lane(_typing: Any, bits: Any) -> Any:
    """The lowest that is set. `bits &= bits - 1` then clears it."""
    return types.int64(types.int64), lambda _c, builder, _s, v: builder.cttz(v[0], ir.IntType(1)(0))


@intrinsic
def count_lanes(_typing: Any, bits: Any) -> Any:
    """How many are set."""
    return types.int64(types.int64), lambda _c, builder, _s, values: builder.ctpop(values[0])


@intrinsic
def zero_below(_typing: Any, value: Any, x: Any, y: Any) -> Any:
    """0 where x < y or either is NaN, else `value`."""

    def emit(builder: Any, value: Any, x: Any, y: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">=", x, y), value, _floats(0.0))

    return _lanes(value, x, y), _lanewise(emit)


def _fold(builder: Any, x: Any, combine: Callable[[Any, Any], Any]) -> Any:
    while (half := x.type.count // 2) >= 1:
        positions = ir.VectorType(ir.IntType(32), half)
        low = builder.shuffle_vector(x, x, positions(list(range(half))))
        high = builder.shuffle_vector(x, x, positions(list(range(half, 2 * half))))
        x = combine(low, high)
    return builder.extract_element(x, ir.IntType(32)(0))


@intrinsic
def largest(_typing: Any, x: Any) -> Any:
    """Of all the lanes."""
    return types.float32(x), _lanewise(lambda b, x: _fold(b, x, partial(_larger, b)))


@intrinsic
def total(_typing: Any, x: Any) -> Any:
    """The float64 sum of the lanes."""

    def emit(builder: Any, x: Any) -> Any:
        return _fold(builder, builder.fpext(x, ir.VectorType(ir.DoubleType(), WIDTH)), builder.fadd)

    return types.float64(x), _lanewise(emit)


@intrinsic
def exp2(_typing: Any, x: Any) -> Any:
    """2^x for x ≤ 0, floored at 2^-100 to keep clear of slow subnormal numbers."""

    def emit(builder: Any, x: Any) -> Any:
        x = _larger(builder, x, _floats(-100.0))
        rounded = builder.fadd(x, _floats(_ROUNDER))
        fraction = builder.fsub(x, builder.fsub(rounded, _floats(_ROUNDER)))
        mantissa = builder.bitcast(_polynomial(builder, fraction, _EXP2), _INTEGERS)
        exponent = builder.shl(builder.bitcast(rounded, _INTEGERS), _integers(23))
        return builder.bitcast(builder.add(mantissa, exponent), _FLOATS)

    return _lanes(x), _lanewise(emit)


@intrinsic
def log1p(_typing: Any, x: Any) -> Any:
    """log(1 + x) for finite x ≥ 0, to float32's relative precision however small x is."""

    def emit(builder: Any, x: Any) -> Any:
        # 1 + x = 2^e (1 + f) with f in [-0.3, 0.42], and log(1 + f) = 2 atanh(f / (2 + f)).
        bits = builder.bitcast(builder.fadd(x, _floats(1.0)), _INTEGERS)
        e = builder.ashr(builder.sub(bits, _integers(_SQRT_HALF_BITS)), _integers(23))
        reduced = builder.bitcast(builder.sub(bits, builder.shl(e, _integers(23))), _FLOATS)
        unscaled = builder.icmp_signed("==", e, _integers(0))
        f = builder.select(unscaled, x, builder.fsub(reduced, _floats(1.0)))
        s = builder.fdiv(f, builder.fadd(f, _floats(2.0)))
        series = _polynomial(builder, builder.fmul(s, s), (2.0, 2 / 3, 2 / 5, 2 / 7))
        whole = builder.fmul(builder.sitofp(e, _FLOATS), _floats(0.6931471805599453))
        return builder.fadd(
            whole, builder.fmul(s, series, flags=("contract",)), flags=("contract",)
        )

    return _lanes(x), _lanewise(emit)


@intrinsic
def uniforms(_typing: Any, key: Any, first_row: Any) -> Any:
    """A uniform in (0, 1) for each row from `first_row` on: a hash of the 64-bit key and the row.

    Being a function of the row, it does not depend on WIDTH. The hash is two rounds of
    MurmurHash3's 32-bit finaliser, with half of the key mixed in before each.
    """

    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        def spread(value: Any) -> Any:
            return broadcast(builder, builder.trunc(value, ir.IntType(32)))

        x = builder.add(spread(values[1]), _INTEGERS(list(range(WIDTH))))
        for half in values[0], builder.lshr(values[0], values[0].type(32)):
            x = builder.add(x, spread(half))
            for shift, factor in (16, 0x85EBCA6B), (13, 0xC2B2AE35):
                x = builder.xor(x, builder.lshr(x, _integers(shift)))
                x = builder.mul(x, _integers(factor - 2**32))
            x = builder.xor(x, builder.lshr(x, _integers(16)))
        top = builder.sitofp(builder.lshr(x, _integers(9)), _FLOATS)
        return builder.fmul(builder.fadd(top, _floats(0.5)), _floats(2.0**-23))

    return _lanes(types.int64, types.int64), generate
