"""The 1-minute grid that a record's stamps snap to, and the way from rows to its slots.

The helpers for kernels assume rows in time order, at most one to a slot.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from fastsky.engine.batch import MINUTE, to_center
from fastsky.engine.jit import helper

Stamps = TypeVar("Stamps", int, np.ndarray)

# Few enough that a live feed knows its phase before its first label settles.
PHASE_STAMPS = 16


@dataclass(frozen=True)
class Grid:
    """Numbers the minutes: slot k is the one whose centre lies in clock minute k since 1970.

    Both fields are in microseconds.
    """

    origin: int
    """The earliest stamp that snaps to slot 0."""
    center: int
    """How far into its clock minute the centre of a slot lies. The sun is computed there."""

    @classmethod
    def fit(cls, time: np.ndarray, stamp: str, step: int = 1) -> Grid:
        """The grid of a record that begins with these stamps: their most central phase.

        Each stamp marks the `stamp` of an interval of `step` minutes.
        """
        phases = time[:PHASE_STAMPS] % MINUTE
        phase = int(phases[0]) if len(phases) else 0
        if (phases != phase).any():
            apart = np.abs(phases[:, None] - phases)
            phase = int(phases[np.minimum(apart, MINUTE - apart).sum(axis=1).argmin()])
        carry, center = divmod(phase + to_center(stamp, step * MINUTE), MINUTE)
        return cls(origin=phase - MINUTE // 2 - carry * MINUTE, center=center)

    def slots(self, time: Stamps) -> Stamps:
        return (time - self.origin) // MINUTE

    def stamps(self, slots: Stamps) -> Stamps:
        """The stamp that a punctual logger would give each slot."""
        return slots * MINUTE + (self.origin + MINUTE // 2)

    def centers(self, time: Stamps) -> Stamps:
        """The middle of the minute that each stamp stands for."""
        return self.slots(time) * MINUTE + self.center


DAY_SLOTS = 1440
_LONG_GAP = 100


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
def end_of_block(time: np.ndarray, origin: int, start: int, stop: int) -> int:
    """Where the rows from `start` on reach the end of their UTC day, or a long gap."""
    slot = slot_of(time, origin, start)
    slots_left = DAY_SLOTS - slot % DAY_SLOTS
    end = first_row_from(time, origin, slot + slots_left, start, min(stop, start + slots_left))
    if slot_of(time, origin, end - 1) - slot > end - start + _LONG_GAP:
        stamps = time[start:end]
        for i in range(len(stamps) - 1):
            if stamps[i + 1] - stamps[i] > _LONG_GAP * MINUTE:
                return start + i + 1
    return end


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
def slots_after(time: np.ndarray, base: int, row: int) -> np.uint64:
    """The slot of a row, counted from the one that begins at `base`. Unsigned is quicker."""
    return np.uint64(time[row] - base) // np.uint64(MINUTE)


@helper
def close_gaps(values: np.ndarray, time: np.ndarray, origin: int, start: int, stop: int) -> None:
    """Turn a value for each slot from row `start` on into a value for each row, in place."""
    stamps, base = time[start:stop], origin + slot_of(time, origin, start) * MINUTE
    for i in range(len(stamps)):
        values[i] = values[slots_after(stamps, base, i)]


@helper
def on_slots(
    time: np.ndarray, ghi: np.ndarray, origin: int, row: int, first_slot: int, out: np.ndarray
) -> np.ndarray:
    """GHI for the slots of `out`, NaN at the empty ones; a view of `ghi` if there are none.

    They begin at `first_slot`, which is at or before that of `row`.
    """
    shift = first_slot - slot_of(time, origin, row)
    start = first_row_from(time, origin, first_slot, max(row + shift, 0), row + 1)
    stop = first_row_from(
        time, origin, first_slot + len(out), start, min(start + len(out), len(time))
    )
    if stop - start == len(out):
        return ghi[start:stop]
    for i in range(len(out)):
        out[i] = np.nan
    stamps, measured, base = time[start:stop], ghi[start:stop], origin + first_slot * MINUTE
    for i in range(len(stamps)):
        out[slots_after(stamps, base, i)] = measured[i]
    return out
