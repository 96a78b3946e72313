"""Ask the processor for memory before it is read. A search of a large index mostly waits for memory."""

from typing import Any

from muss_rag._compiled import overload

CACHE_LINE = 64


def prefetch(array: Any, start: Any, stop: Any) -> None:
    """These rows of a contiguous array are needed soon. It is only a hint, so they may be out of bounds."""


@overload(prefetch)
def _compile_prefetch(array: Any, start: Any, stop: Any) -> Any:
    from numba.extending import intrinsic

    instruction: Any = intrinsic(_instruction)

    def each_line(array: Any, start: Any, stop: Any) -> None:
        for offset in range(start * array.strides[0], stop * array.strides[0], CACHE_LINE):
            instruction(array, offset)

    return each_line


def _instruction(_: Any, array: Any, offset: Any) -> Any:
    from llvmlite import ir
    from numba import types

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        address = builder.gep(builder.bitcast(data, ir.IntType(8).as_pointer()), [arguments[1]])
        int32 = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [address.type, int32, int32, int32])
        for_reading, into_every_cache, as_data = int32(0), int32(3), int32(1)
        declared = builder.module.declare_intrinsic("llvm.prefetch", [address.type], kind)
        builder.call(declared, [address, for_reading, into_every_cache, as_data])

    return types.void(array, types.int64), generate
