"""The hot loops must be vector code: a scalar one would be several times slower, in silence."""

import re

import numba
import pytest
from numba import types

from fastsky.caelus import indices, rules
from fastsky.caelus.stream import limits
from fastsky.caelus.thresholds import Thresholds
from fastsky.engine import steps, values
from fastsky.sky import clear_sky, sun
from fastsky.sky.model import SkyModel

VALUES = types.Array(types.float64, 1, "C", readonly=True)
STAMPS = types.Array(types.int64, 1, "C", readonly=True)
OUT, SCRATCH, INT, FLOAT = types.float64[::1], types.float64[:, ::1], types.int64, types.float64
SKY = numba.typeof(SkyModel(None).for_kernels(["sza"], []))
LIMITS = numba.typeof(limits(Thresholds(), True))
RULES = (VALUES, VALUES, FLOAT, VALUES, VALUES, SCRATCH, LIMITS, types.int8[::1])
# (function, its arguments, the operation that its loops cannot do without)
LOOPS = {
    "steps": (steps.count_odd_steps, (STAMPS,), "icmp"),
    "ranges": (values.count_odd_values, (VALUES, FLOAT, FLOAT), "fcmp"),
    "sun": (sun.sun_heights, (FLOAT, FLOAT, INT, INT, OUT), "fmuladd"),
    "clear sky": (clear_sky.clear_sky, (SKY, INT, OUT, OUT, OUT), "fmuladd"),
    "night": (rules._end_of_span, (VALUES, FLOAT, FLOAT, INT, types.boolean), "fcmp"),
    "means": (indices.window_sums, (STAMPS, VALUES, INT, INT, INT, INT, SCRATCH), "fdiv"),
    "ramps": (indices.window_sums, (STAMPS, VALUES, INT, INT, INT, INT, SCRATCH), "fabs"),
    "rules": (rules._label_span, RULES, "fdiv"),
}


@pytest.mark.parametrize("loop", LOOPS)
def test_vectorised(loop):
    function, arguments, operation = LOOPS[loop]
    # Code from the cache cannot be inspected, so it is compiled afresh.
    code = numba.njit([arguments], error_model="numpy")(function.py_func).inspect_llvm(arguments)
    assert re.search(rf"{operation}.*<\d+ x (double|i64)>", code)
