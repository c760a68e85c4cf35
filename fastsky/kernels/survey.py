"""One quick look at a chunk, to learn whether anything in it needs mending."""

from __future__ import annotations

import numpy as np

from fastsky.kernels.jit import kernel
from fastsky.kernels.slots import MINUTE, slot_of

_GROUP = 64


@kernel
def count_odd_steps(time: np.ndarray) -> tuple[int, int]:
    """How many steps between stamps are shorter than a minute, and how many longer."""
    shorter = longer = 0
    for i in range(len(time) - 1):
        step = time[i + 1] - time[i]
        shorter += (step < MINUTE) | (time[i + 1] < time[i])  # The step itself can overflow.
        longer += step > MINUTE
    return shorter, longer


@kernel
def odd_steps(time: np.ndarray, origin: int) -> np.ndarray:
    """The steps between stamps that are not exactly a minute, in slots."""
    steps, count = np.empty(len(time), np.int64), 0
    for start in range(0, len(time) - 1, _GROUP):
        group, odd = time[start : start + _GROUP + 1], 0
        for i in range(len(group) - 1):
            odd |= group[i + 1] - group[i] - MINUTE
        if odd:
            for i in range(len(group) - 1):
                steps[count] = slot_of(group, origin, i + 1) - slot_of(group, origin, i)
                count += group[i + 1] - group[i] != MINUTE
    return steps[:count]


@kernel
def count_odd_values(values: np.ndarray, low: float, high: float) -> tuple[int, int]:
    """How many values are outside `low` to `high`, and how many are NaN."""
    outside = missing = 0
    for i in range(len(values)):
        outside += (values[i] < low) | (values[i] > high)
        missing += values[i] != values[i]
    return outside, missing
