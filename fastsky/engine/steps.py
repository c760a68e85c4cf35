"""The time between a record's rows."""

from __future__ import annotations

from typing import Any

import numpy as np

from fastsky.engine.batch import MINUTE, SECOND
from fastsky.engine.grid import slot_of
from fastsky.engine.jit import kernel
from fastsky.errors import Message, Option

FAST_STEP = 50 * SECOND
"""Samples that are closer than this are faster than a minute, and not just unpunctual."""
MAX_COARSE_STEP = 15
"""The longest step, in minutes, at which sky types can be told."""
_JITTER = MINUTE - FAST_STEP
_STEPS_FOR_MEAN = 10
_STEP_GROUP = 64


def usual_step(time: np.ndarray) -> int | None:
    """The most common time between distinct stamps, with a clock's jitter rounded away.

    In microseconds, like the stamps, which may be in any order. None without two different ones.
    """
    if len(time) > 1 and (time[1:] - time[:-1] == MINUTE).all():
        return MINUTE
    steps = np.sort(np.diff(np.sort(time)))
    steps = steps[steps > 0]
    if not len(steps):
        return None
    # Fast samples may be too irregular for any one step to outnumber the gaps between them.
    steps = steps[(steps < FAST_STEP) == (steps[len(steps) // 2] < FAST_STEP)]
    whole_minutes = (abs(steps - _rounded(steps, MINUTE)) <= _JITTER) | (steps > 4 * MINUTE)
    grain = np.select(
        [whole_minutes & (steps >= FAST_STEP), steps >= 0.75 * SECOND], [MINUTE, SECOND], 1
    )
    lengths, counts = np.unique(rounded := _rounded(steps, grain), return_counts=True)
    step = int(lengths[counts.argmax()])
    # A steady 55 seconds is no jitter.
    alike = steps[rounded == step]
    if step == MINUTE and len(alike) >= _STEPS_FOR_MEAN and np.ptp(alike) < SECOND:
        mean = int(_rounded(alike.sum() // len(alike), SECOND))
        return mean if abs(mean - step) > SECOND else step
    return step


def _rounded(span: Any, grain: Any) -> Any:
    return (span + grain // 2) // grain * grain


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
    for start in range(0, len(time) - 1, _STEP_GROUP):
        group, odd = time[start : start + _STEP_GROUP + 1], 0
        for i in range(len(group) - 1):
            odd |= group[i + 1] - group[i] - MINUTE
        if odd:
            for i in range(len(group) - 1):
                steps[count] = slot_of(group, origin, i + 1) - slot_of(group, origin, i)
                count += group[i + 1] - group[i] != MINUTE
    return steps[:count]


def coarse_remedy(minutes: int, offers_coarse: bool) -> str:
    """What to do with rows so far apart, for a job that may have the option `coarse`."""
    if offers_coarse and minutes <= MAX_COARSE_STEP:
        remedy = "Give {} for an approximate label on each interval, or see `fastsky climate`."
        return Message(remedy, Option("coarse", True))
    return "For coarser records, see `fastsky climate`."
