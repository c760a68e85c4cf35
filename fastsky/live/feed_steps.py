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
FEWEST_STEPS = 5
"""So many steps between rows are needed to refuse them as too coarse."""
AFRESH = "a new state and a new output"
"""With a new state alone, a source that replays would repeat the output's final records."""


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


class ValueWatch:
    """Notices values that keep to a longer step than their rows, with empty rows between them.

    Values that are merely missing do not keep to one step for so long.
    """

    def __init__(self) -> None:
        self.last = 0
        """The stamp of the last value."""
        self.had_value = True
        """Whether the last row had one."""
        self.gaps: list[int] = []
        """The minutes before each of the last values, or 0 if it followed another."""

    def add(self, time: np.ndarray, ghi: np.ndarray) -> int:
        """The longest such step that these rows show, in microseconds, or 0."""
        has_value = ghi == ghi
        if self.had_value and has_value.all():
            self.last, self.gaps = int(time[-1]), []
            return 0
        stamps = np.append(self.last, time[has_value])
        after_empty = ~np.append(self.had_value, has_value[:-1])[has_value]
        minutes = (np.diff(stamps) + MINUTE // 2) // MINUTE * after_empty
        gaps = np.append(np.array(self.gaps, np.int64), minutes)
        self.last, self.had_value = int(stamps[-1]), bool(has_value[-1])
        self.gaps = gaps[1 - PHASE_STAMPS :].tolist()
        if len(gaps) < PHASE_STAMPS:
            return 0
        runs = np.lib.stride_tricks.sliding_window_view(gaps, PHASE_STAMPS)
        return int(runs[(runs == runs[:, :1]).all(axis=1), 0].max(initial=0)) * MINUTE


def is_too_coarse(stamps: np.ndarray, longest: int) -> bool:
    """Whether hardly any of these sorted, distinct stamps is within `longest` of the next."""
    return (usual_step(stamps) or 0) > longest and bool(np.mean(np.diff(stamps) <= longest) < 0.1)


def rows_too_coarse(step: int, what: str = "rows") -> Message:
    text = "its {} are {} minutes apart, but {} Or follow the logger's 1-minute table."
    return Message(text, what, round(step / MINUTE), too_coarse(step))


def too_coarse(step: int, *, has_labels: bool = False) -> Message:
    """Why records so many microseconds apart get no labels, and what to do."""
    remedy = coarse_remedy(round(step / MINUTE), offers_coarse=True)
    if has_labels and step <= MAX_COARSE_STEP * MINUTE:
        remedy = Message("{} {} needs {}.", remedy, Option("coarse", True), AFRESH)
    return Message("the method's thresholds hold only for 1-minute data. {}", remedy)


def ask_for_stamp() -> InputError:
    return InputError(
        Message(
            "with {} it matters which instant of its interval a stamp marks.",
            Option("coarse", True),
        ),
        Message("Give {} start, center or end.", Option("stamp")),
    )
