"""Between rows and the slots of the minute grid. Rows are in order, at most one to a slot."""

from __future__ import annotations

import numpy as np

from fastsky.kernels.jit import helper

MINUTE = 60_000_000
DAY_SLOTS = 1440


@helper
def slot_of(time: np.ndarray, origin: int, row: int) -> int:
    return (time[row] - origin) // MINUTE


@helper
def first_row_from(time: np.ndarray, origin: int, slot: int, low: int, high: int) -> int:
    """The first row of `low` to `high` at or after `slot`, else `high`.

    Without gaps the answer is at one end, so both ends are tried before bisecting.
    """
    stamp = origin + slot * MINUTE
    if low == high or time[high - 1] < stamp:
        return high
    if time[low] >= stamp:
        return low
    while high - low > 1:
        middle = (low + high) // 2
        if time[middle] < stamp:
            low = middle
        else:
            high = middle
    return high


@helper
def end_of_day(time: np.ndarray, origin: int, start: int, stop: int) -> int:
    """The row after the last one on the UTC day of row `start`."""
    slot = slot_of(time, origin, start)
    slots_left = DAY_SLOTS - slot % DAY_SLOTS
    return first_row_from(time, origin, slot + slots_left, start, min(stop, start + slots_left))


@helper
def next_gap(time: np.ndarray, origin: int, start: int, stop: int) -> int:
    """The first row after `start` that has an empty slot before it, else `stop`."""
    shift = slot_of(time, origin, start) - start
    low, step = start, 1
    while low + step < stop and slot_of(time, origin, low + step) - (low + step) == shift:
        low += step
        step *= 2
    high = min(low + step, stop)
    while high - low > 1:
        middle = (low + high) // 2
        if slot_of(time, origin, middle) - middle == shift:
            low = middle
        else:
            high = middle
    return high


@helper
def close_gaps(values: np.ndarray, time: np.ndarray, origin: int, start: int, stop: int) -> None:
    """Turn a value for each slot from row `start` on into a value for each row, in place."""
    first = slot_of(time, origin, start)
    row = next_gap(time, origin, start, stop)
    while row < stop:
        end = next_gap(time, origin, row, stop)
        source, target = values[slot_of(time, origin, row) - first :], values[row - start :]
        for i in range(end - row):
            target[i] = source[i]
        row = end
