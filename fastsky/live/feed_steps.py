"""The time between a feed's records: the step that is given, and the one that they show."""

from __future__ import annotations

from datetime import timedelta
from typing import Any

import numpy as np

from fastsky.engine.batch import MINUTE, SECOND
from fastsky.engine.grid import PHASE_STAMPS
from fastsky.engine.steps import FAST_STEP, MAX_COARSE_STEP, coarse_remedy, usual_step
from fastsky.errors import InputError, Message, Option
from fastsky.validation import check_number

# How far a step may stray from another, as a share of it, and still be the same.
_STEP_TOLERANCE = 0.25


def averaging_step(step: Any, coarse: bool = False) -> float | None:
    """`step` in seconds, or None if records so far apart are taken as minutes."""
    if step is None:
        return None
    is_span = isinstance(step, timedelta | np.timedelta64)
    seconds = float(np.timedelta64(step) / np.timedelta64(1, "s")) if is_span else step
    unit = "seconds" + ("" if coarse else ": the method's thresholds hold only for 1-minute data")
    seconds = check_number(
        "step", seconds, 1 / SECOND, 60 * (MAX_COARSE_STEP if coarse else 1), unit=unit
    )
    return seconds if seconds * SECOND < FAST_STEP else None


class StepWatch:
    """Finds a feed's step from its first stamps, and notices when it changes."""

    def __init__(self) -> None:
        self.opening: list[int] = []
        """The first distinct stamps."""
        self.block: list[int] = []
        """The stamps since the last look at the step."""
        self.step: int | None = None

    def add(self, time: np.ndarray) -> list[tuple[int, int | None, int]]:
        """Each step that these stamps show: where it begins, the step before it, and itself."""
        found: list[tuple[int, int | None, int]] = []
        while self.step is None and len(time):
            if (stamp := int(time[0])) not in self.opening:
                self.opening.append(stamp)
            time = time[1:]
            if len(self.opening) == PHASE_STAMPS:
                self.step = usual_step(np.array(self.opening)) or MINUTE
                found.append((min(self.opening), None, self.step))
        if len(self.block) + len(time) < PHASE_STAMPS or self.step is None:
            self.block += time.tolist()
            return found
        if len(time) == 1 and time.item() - self.block[0] == len(self.block) * self.step:
            self.block = []
            return found
        stamps = np.concatenate([np.array(self.block, np.int64), time])
        whole = len(stamps) - len(stamps) % PHASE_STAMPS
        blocks, self.block = stamps[:whole].reshape(-1, PHASE_STAMPS), stamps[whole:].tolist()
        steps = blocks[:, 1:] - blocks[:, :-1]
        shortest, longest = steps.min(axis=1), steps.max(axis=1)
        # Only a block without a hole counts, so that a patchy feed raises no alarm.
        steady = np.flatnonzero((shortest > 0) & (longest < 1.75 * shortest))
        while len(steady):
            middles = (shortest[steady] + longest[steady]) / 2
            other = np.flatnonzero(abs(middles - self.step) > _STEP_TOLERANCE * self.step)
            if not len(other):
                break
            block, steady = blocks[steady[other[0]]], steady[other[0] + 1 :]
            step = usual_step(block) or MINUTE
            if abs(step - self.step) > _STEP_TOLERANCE * self.step:
                found.append((int(block[0]), self.step, step))
                self.step = step
        return found


def too_coarse(step: int) -> Message:
    """Why records so many microseconds apart get no labels, and what to do."""
    remedy = coarse_remedy(round(step / MINUTE), offers_coarse=True)
    return Message("the method's thresholds hold only for 1-minute data. {}", remedy)


def ask_for_stamp() -> InputError:
    return InputError(
        Message(
            "with {} it matters which instant of its interval a stamp marks.",
            Option("coarse", True),
        ),
        Message("Give {} start, center or end.", Option("stamp")),
    )
