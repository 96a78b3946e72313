"""The product of int8 codes and an int16 query, as vector instructions.

Left to itself, the compiler widens the numbers first and takes twice the time. This is LLVM's portable
language, so it runs on any processor.
"""

from typing import Any

import numpy as np

from muss_rag._compiled import overload

LANES = 16
STEP = 4 * LANES


def leading_dot(codes: Any, row: Any, query: Any) -> Any:
    """The product over as many dimensions as make a multiple of STEP."""
    n = len(query) - len(query) % STEP
    return codes[row, :n].astype(np.int32) @ query[:n]


@overload(leading_dot)
def _compile_leading_dot(codes: Any, row: Any, query: Any) -> Any:
    from numba.extending import intrinsic

    instructions: Any = intrinsic(_instructions)

    def call(codes: Any, row: Any, query: Any) -> Any:
        return instructions(codes, row, query)

    return call


def _instructions(_: Any, codes: Any, row: Any, query: Any) -> Any:
    from llvmlite import ir
    from numba import types
    from numba.core import cgutils

    if codes.layout != "C" or query.layout != "C":
        return None

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        matrix, vector = (
            context.make_array(signature.args[i])(context, builder, arguments[i]) for i in (0, 2)
        )
        int32, int64 = ir.IntType(32), ir.IntType(64)
        sums_type = ir.VectorType(int32, LANES // 2)
        own = builder.gep(matrix.data, [builder.mul(arguments[1], vector.nitems)])

        def widened(start: Any, at: Any, bits: int) -> Any:
            lanes = builder.bitcast(
                builder.gep(start, [at]), ir.VectorType(ir.IntType(bits), LANES).as_pointer()
            )
            return builder.sext(builder.load(lanes, align=1), ir.VectorType(int32, LANES))

        total = cgutils.alloca_once_value(builder, sums_type(None))
        with cgutils.for_range(builder, builder.udiv(vector.nitems, int64(STEP))) as loop:
            sums = builder.load(total)
            for offset in range(0, STEP, LANES):
                at = builder.add(builder.mul(loop.index, int64(STEP)), int64(offset))
                products = builder.mul(widened(own, at, 8), widened(vector.data, at, 16))
                # Multiplying and then adding neighbours is a single instruction.
                even, odd = (
                    builder.shuffle_vector(products, products, sums_type(list(range(first, LANES, 2))))
                    for first in (0, 1)
                )
                sums = builder.add(sums, builder.add(even, odd))
            builder.store(sums, total)
        name, kind = f"llvm.vector.reduce.add.v{LANES // 2}i32", ir.FunctionType(int32, [sums_type])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), [builder.load(total)])

    return types.int32(codes, types.int64, query), generate
