"""One quick look at a chunk, to learn whether anything in it needs mending."""

from __future__ import annotations

import numpy as np

from fastsky.kernels.jit import kernel
from fastsky.kernels.slots import MINUTE


@kernel
def count_odd_steps(time: np.ndarray) -> tuple[int, int]:
    """How many steps between stamps are shorter than a minute, and how many longer."""
    shorter = longer = 0
    for i in range(len(time) - 1):
        step = time[i + 1] - time[i]
        shorter += step < MINUTE
        longer += step > MINUTE
    return shorter, longer


@kernel
def count_odd_values(values: np.ndarray, low: float, high: float) -> tuple[int, int]:
    """How many values are outside `low` to `high`, and how many are NaN."""
    outside = missing = 0
    for i in range(len(values)):
        outside += (values[i] < low) | (values[i] > high)
        missing += values[i] != values[i]
    return outside, missing
