"""Machine operations that Numba has no name for, each with its meaning in plain Python."""

from __future__ import annotations

from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.extending import overload

VECTOR_BYTES = 32
WORD_BITS = 64
# Numba would compile a helper once more for each literal that it is called with.
int64: Any = np.int64
# Without AVX-512, only 32-bit integers turn into floats a vector at a time.
int32: Any = np.int32
# Numba gives an intrinsic its first argument, which a type checker cannot know.
intrinsic: Any = extending.intrinsic


def mul_add(a: float, b: float, c: float) -> float:
    """a * b + c, fused where the processor can, and alike in vector and scalar code."""
    return a * b + c


def matching_bytes(values: np.ndarray, start: int, mask: int, wanted: int) -> int:
    """How many of the `VECTOR_BYTES` bytes from `start` on equal `wanted`, masked, in a row."""
    differs = (values[start : start + VECTOR_BYTES] & mask) != wanted
    return int(differs.argmax()) if differs.any() else VECTOR_BYTES


def bytes_between(text: np.ndarray, start: int, lowest: int, highest: int) -> int:
    """A bit for each of the `WORD_BITS` bytes from `start` on, set if it lies in this range."""
    part = text[start : start + WORD_BITS]
    bits = np.packbits((part >= lowest) & (part <= highest), bitorder="little")
    return int(bits.view("<i8")[0])


def lowest_bit(word: int) -> int:
    """The number of the lowest bit that is set."""
    return (int(word) & -int(word)).bit_length() - 1


def count_bits(word: int) -> int:
    """How many of its `WORD_BITS` bits are set."""
    return (int(word) % 2**WORD_BITS).bit_count()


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
        loaded, mask, wanted = _vectors(context, builder, signature, arguments, VECTOR_BYTES)
        differs = builder.icmp_unsigned("!=", builder.and_(loaded, mask), wanted)
        bits = builder.bitcast(differs, ir.IntType(VECTOR_BYTES))
        return builder.zext(builder.cttz(bits, ir.IntType(1)(0)), ir.IntType(64))

    return types.int64(values, types.int64, types.int8, types.int8), generate


@intrinsic
def _bytes_between(typing_context: Any, text: Any, start: Any, lowest: Any, highest: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        loaded, lowest, highest = _vectors(context, builder, signature, arguments, WORD_BITS)
        # What lies below the range wraps round to above it.
        above, span = builder.sub(loaded, lowest), builder.sub(highest, lowest)
        return builder.bitcast(builder.icmp_unsigned("<=", above, span), ir.IntType(WORD_BITS))

    return types.int64(text, types.int64, types.uint8, types.uint8), generate


@intrinsic
def _lowest_bit(typing_context: Any, word: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], ir.IntType(1)(0))

    return types.int64(types.int64), generate


@intrinsic
def _count_bits(typing_context: Any, word: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.ctpop(arguments[0])

    return types.int64(types.int64), generate


def _vectors(context: Any, builder: Any, signature: Any, arguments: Any, lanes: int) -> list[Any]:
    """For the arguments (array, start, byte, …): the array's bytes, and each byte in every lane."""
    vector = ir.VectorType(ir.IntType(8), lanes)
    lane_zero = ir.Constant(ir.VectorType(ir.IntType(32), lanes), None)
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    address = builder.bitcast(builder.gep(data, [arguments[1]]), vector.as_pointer())
    vectors = [builder.load(address, align=1)]
    for byte in arguments[2:]:
        first = builder.insert_element(ir.Constant(vector, None), byte, ir.IntType(32)(0))
        vectors.append(builder.shuffle_vector(first, first, lane_zero))
    return vectors


@overload(bytes_between)
def _compile_bytes_between(text: Any, start: Any, lowest: Any, highest: Any) -> Any:
    def compiled(text: Any, start: Any, lowest: Any, highest: Any) -> Any:
        return _bytes_between(text, start, lowest, highest)

    return compiled


@overload(count_bits)
def _compile_count_bits(word: Any) -> Any:
    def compiled(word: Any) -> Any:
        return _count_bits(word)

    return compiled


@overload(lowest_bit)
def _compile_lowest_bit(word: Any) -> Any:
    def compiled(word: Any) -> Any:
        return _lowest_bit(word)

    return compiled


@overload(mul_add)
def _compile_mul_add(a: Any, b: Any, c: Any) -> Any:
    def compiled(a: Any, b: Any, c: Any) -> Any:
        return _mul_add(a, b, c)

    return compiled


@overload(matching_bytes)
def _compile_matching_bytes(values: Any, start: Any, mask: Any, wanted: Any) -> Any:
    def compiled(values: Any, start: Any, mask: Any, wanted: Any) -> Any:
        return _matching_bytes(values, start, mask, wanted)

    return compiled
