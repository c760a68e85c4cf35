"""CAELUS's four indices (Ruiz-Arias and Gueymard 2023, section 3.1), and their moving sums.

With G the GHI of a minute, and Gm its mean over the 30 minutes around it:

    Kcs = G / ghics                   the clear-sky index
    Km  = Gm / ghicda                 the mean index, against a clean and dry atmosphere
    D   = G - Gm                      the departure from that mean
    Kv  = Σ |D(t) - D(t - 1 min)| / 1800 s, over the 30 minutes around t: the variability index
    Kvf = Σ |D(t) - D(t - 1 min)| / 600 s, over the 10 minutes around t: the fast one

Every window is summed afresh in a fixed order: pairs, tens, thirty. So a sum cannot drift, and
is the same to the last bit wherever a chunk or a block begins.
"""

from __future__ import annotations

import math

import numpy as np

from fastsky.engine.batch import MINUTE
from fastsky.engine.grid import on_slots, slot_of, slots_after
from fastsky.engine.jit import helper

INDEX_NAMES = ("kcs", "km", "kv", "kvf", "coverage")
# The indices of a minute need GHI from this many minutes before and after it.
BEFORE, AFTER = 29, 30
MAX_SLOTS = 1440
_MEAN, _COUNT, _PAIRS, _TENS, _GHI = range(5)
_ROWS, _ROW_LENGTH = 5, MAX_SLOTS + 72


@helper
def new_scratch() -> np.ndarray:
    """Room for `window_sums`, with each row starting on a cache line."""
    memory = np.empty(_ROWS * _ROW_LENGTH + 8)
    skipped = (-np.int64(memory.ctypes.data) // 8) % 8
    return memory[skipped : skipped + _ROWS * _ROW_LENGTH].reshape((_ROWS, _ROW_LENGTH))


@helper
def _tens(pairs: np.ndarray, tens: np.ndarray, count: int) -> None:
    for i in range(count):
        tens[i] = ((pairs[i] + pairs[i + 2]) + (pairs[i + 4] + pairs[i + 6])) + pairs[i + 8]


@helper
def _thirty(tens: np.ndarray, i: int) -> float:
    return (tens[i] + tens[i + 10]) + tens[i + 20]


@helper
def window_sums(
    time: np.ndarray,
    ghi: np.ndarray,
    origin: int,
    row: int,
    first_slot: int,
    slots: int,
    scratch: np.ndarray,
) -> None:
    """Sum the windows of `slots` slots from `first_slot`, at or before that of `row`."""
    mean, count, pairs, tens = scratch[_MEAN], scratch[_COUNT], scratch[_PAIRS], scratch[_TENS]
    width = slots + BEFORE + AFTER
    values = on_slots(time, ghi, origin, row, first_slot - BEFORE, scratch[_GHI, :width])

    missing = 0
    for i in range(width - 1):
        pairs[i] = values[i] + values[i + 1]
        missing += pairs[i] != pairs[i]
    if missing:
        for i in range(width - 1):
            pairs[i] = (values[i] == values[i]) * 1.0 + (values[i + 1] == values[i + 1]) * 1.0
        _tens(pairs, tens, width - 9)
        for i in range(slots + 30):
            count[i] = _thirty(tens, i)
        for i in range(width - 1):
            pairs[i] = _or(values[i], 0.0) + _or(values[i + 1], 0.0)
    else:
        for i in range(slots + 30):
            count[i] = 30.0
    _tens(pairs, tens, width - 9)
    # Gm, the mean of the minutes present from 15 before to 14 after.
    for i in range(slots + 30):
        mean[i] = _thirty(tens, i) / count[i]

    # A ramp is |D(t) - D(t - 1 min)|. Kvf sums ten of them, and Kv three such tens.
    # A missing ramp counts as -0.0, so a sum is -0.0 exactly when all of its ramps are missing.
    for i in range(slots + 29):
        tens[i] = _or(abs((values[i + 15] - mean[i + 1]) - (values[i + 14] - mean[i])), -0.0)
    for i in range(slots + 28):
        pairs[i] = tens[i] + tens[i + 1]
    _tens(pairs, tens, slots + 20)
    for i in range(slots):
        pairs[i] = _thirty(tens, i)


@helper
def results(scratch: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """What `window_sums` found for each slot: mean, count, and ramps over 30 and 10 minutes."""
    return scratch[_MEAN, 15:], scratch[_COUNT, 15:], scratch[_PAIRS, 0:], scratch[_TENS, 10:]


@helper
def _or(value: float, otherwise: float) -> float:
    return value if value == value else otherwise


@helper
def ramp_index(ramps: float, seconds: float) -> float:
    """Kv or Kvf = Σ |ΔD| / seconds, from a sum that `window_sums` left."""
    return ramps / seconds if math.copysign(1.0, ramps) > 0.0 else np.nan


@helper
def ratio(ghi: float, reference: float, defined: bool) -> float:
    """Kcs = G / ghics, or Km = Gm / ghicda: not below 0, and NaN where the sun is too low."""
    value = ghi / reference
    value = 0.0 if value < 0.0 else value
    return value if defined else np.nan


@helper
def row_windows(
    time: np.ndarray, ghi: np.ndarray, origin: int, start: int, stop: int, windows: np.ndarray
) -> None:
    """`window_sums`, with a value for each row and not for each slot."""
    first = slot_of(time, origin, start)
    slots = slot_of(time, origin, stop - 1) - first + 1
    window_sums(time, ghi, origin, start, first, slots, windows)
    if slots != stop - start:
        mean, count, ramps_30, ramps_10 = results(windows)
        stamps, base = time[start:stop], origin + first * MINUTE
        for i in range(len(stamps)):
            slot = slots_after(stamps, base, i)
            mean[i], count[i] = mean[slot], count[slot]
            ramps_30[i], ramps_10[i] = ramps_30[slot], ramps_10[slot]
