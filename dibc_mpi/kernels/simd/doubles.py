"""`Doubles`: a run of float64 values along one row, for sums that float32 would round."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

from dibc_mpi.kernels.simd.lanes import WIDTH, broadcast, is_flat, pointer

RUN = 8

_VECTOR = ir.VectorType(ir.DoubleType(), RUN)


class _DoublesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Doubles")


_doubles = _DoublesType()


@register_model(_DoublesType)
class _DoublesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


@intrinsic
def load_run(_typing: Any, array: Any, index: Any) -> Any:
    """The index-th run of a contiguous float64 array."""

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return builder.load(
            pointer(context, builder, array, values[0], values[1], _VECTOR), align=8
        )

    return (_doubles(array, types.intp), generate) if is_flat(array, types.float64) else None


@intrinsic
def store_run(_typing: Any, array: Any, index: Any, run: Any) -> Any:
    """The reverse of `load_run`."""

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        target = pointer(context, builder, array, values[0], values[1], _VECTOR)
        builder.store(values[2], target, align=8)

    signature = types.void(array, types.intp, _doubles)
    return (signature, generate) if is_flat(array, types.float64) else None


@intrinsic
def run_of_row(_typing: Any, block: Any, row: Any, first: Any) -> Any:
    """A row of a block, from column `first` on. Beyond either end the last column is repeated."""

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        array, index = context.make_array(block)(context, builder, values[0]), values[1].type
        last = builder.sub(builder.extract_value(array.shape, 0), index(1))
        run = ir.Constant(ir.VectorType(ir.FloatType(), RUN), ir.Undefined)
        for k in range(RUN):
            column = builder.add(values[2], index(k))
            column = builder.select(builder.icmp_unsigned("<", column, last), column, last)
            at = builder.add(builder.mul(column, index(WIDTH)), values[1])
            value = builder.load(builder.gep(array.data, [at]))
            run = builder.insert_element(run, value, ir.IntType(32)(k))
        return builder.fpext(run, _VECTOR)

    signature = _doubles(block, types.intp, types.intp)
    return (signature, generate) if is_flat(block, types.float32) else None


@intrinsic
def add_product(_typing: Any, total: Any, run: Any, factor: Any) -> Any:
    """total + run × factor, where the factor is another run or a float64."""

    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        other = values[2] if factor == _doubles else broadcast(builder, values[2], RUN)
        product = builder.fmul(values[1], other, flags=("contract",))
        return builder.fadd(values[0], product, flags=("contract",))

    return (_doubles(total, run, factor), generate) if factor in (_doubles, types.float64) else None
