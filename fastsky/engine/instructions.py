"""Machine operations that Numba has no name for, each with its meaning in plain Python."""

from __future__ import annotations

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, overload

VECTOR_BYTES = 32
# Numba would compile a helper once more for each literal that it is called with.
int64: Any = np.int64
# Without AVX-512, only 32-bit integers turn into floats a vector at a time.
int32: Any = np.int32


def mul_add(a: float, b: float, c: float) -> float:
    """a * b + c, fused where the processor can, and alike in vector and scalar code."""
    return a * b + c


def matching_bytes(values: np.ndarray, start: int, mask: int, wanted: int) -> int:
    """How many of the `VECTOR_BYTES` bytes from `start` on equal `wanted`, masked, in a row."""
    differs = (values[start : start + VECTOR_BYTES] & mask) != wanted
    return int(differs.argmax()) if differs.any() else VECTOR_BYTES


@intrinsic
def _mul_add(typing_context: Any, a: Any, b: Any, c: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        double = ir.DoubleType()
        kind = ir.FunctionType(double, [double] * 3)
        fused = builder.module.declare_intrinsic("llvm.fmuladd", [double], kind)
        return builder.call(fused, arguments)

    return types.float64(types.float64, types.float64, types.float64), generate


@intrinsic
def _matching_bytes(typing_context: Any, values: Any, start: Any, mask: Any, wanted: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = ir.VectorType(ir.IntType(8), VECTOR_BYTES)
        lane_zero = ir.Constant(ir.VectorType(ir.IntType(32), VECTOR_BYTES), None)

        def spread(byte: Any) -> Any:
            first = builder.insert_element(ir.Constant(vector, None), byte, ir.IntType(32)(0))
            return builder.shuffle_vector(first, first, lane_zero)

        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), vector.as_pointer())
        masked = builder.and_(builder.load(address, align=1), spread(arguments[2]))
        differs = builder.icmp_unsigned("!=", masked, spread(arguments[3]))
        bits = builder.bitcast(differs, ir.IntType(VECTOR_BYTES))
        return builder.zext(builder.cttz(bits, ir.IntType(1)(0)), ir.IntType(64))

    return types.int64(values, types.int64, types.int8, types.int8), generate


@overload(mul_add)
def _compile_mul_add(a: Any, b: Any, c: Any) -> Any:
    def compiled(a: Any, b: Any, c: Any) -> Any:
        return _mul_add(a, b, c)  # type: ignore[call-arg]

    return compiled


@overload(matching_bytes)
def _compile_matching_bytes(values: Any, start: Any, mask: Any, wanted: Any) -> Any:
    def compiled(values: Any, start: Any, mask: Any, wanted: Any) -> Any:
        return _matching_bytes(values, start, mask, wanted)  # type: ignore[call-arg]

    return compiled
