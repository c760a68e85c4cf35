"""The length of each row's interval, in a record whose step may change."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from fastsky.engine import arrays
from fastsky.engine.batch import MINUTE, Batch
from fastsky.engine.grid import Grid
from fastsky.engine.jit import kernel
from fastsky.engine.steps import MAX_COARSE_STEP, usual_step

LENGTH = "interval:"
"""The column of each row's interval in minutes. No result has it."""
# Lost rows imitate a longer step now and then, but never a shorter one.
_GAPS_TO_LENGTHEN, _GAPS_TO_SHORTEN, _GAPS_TO_BEGIN = 8, 3, 5
_MOST_ROWS_TO_BEGIN = 3000


@dataclass
class IntervalLengths:
    """A stage that adds `LENGTH`, and drops the empty 1-minute rows between longer intervals.

    A step begins with a run of values that keep to it, and holds until another does. The fields
    after `stamp` are all that is remembered between chunks.
    """

    grid: Grid
    stamp: str | None
    step: int = 0
    """Of the last value given, or 0 before any run has shown one."""
    last_slot: int = 0
    """Of the last value given."""
    held: Batch | None = None

    def push(self, batch: Batch) -> list[Batch]:
        if LENGTH in batch:
            return [batch]
        return self._advance(Batch.concat([self.held, batch]) if self.held else batch, False)

    def finish(self) -> list[Batch]:
        return self._advance(self.held, True) if self.held else []

    def _advance(self, rows: Batch, ended: bool) -> list[Batch]:
        slots, has_value = self.grid.slots(rows.time), _has_value(rows)
        lengths = arrays.empty(len(rows), np.int8)
        step = self.step or _first_step(slots, has_value, ended)
        ready = 0
        if step and not self.step:
            # Long before the record, and in time with its first value.
            first = int(has_value[:_MOST_ROWS_TO_BEGIN].argmax())
            self.last_slot = int(slots[first]) - step * (int(slots[first] - slots[0]) + 100)
        if step:
            state = (step, self.last_slot, self.stamp == "start", ended)
            ready, self.step, self.last_slot = _measure(slots, has_value, *state, lengths)
        self.held = rows.tail(ready)
        result = rows.slice(0, ready).with_columns({LENGTH: lengths[:ready]})
        return [result if lengths[:ready].all() else result.take(np.flatnonzero(lengths[:ready]))]


def with_lengths(results: Iterable[Batch]) -> Iterator[Batch]:
    """A stored result's rows, in time order, with the `LENGTH` that their stamps show."""
    finder = None
    for rows in filter(len, results):
        finder = finder or IntervalLengths(Grid.fit(rows.time, "center"), None)
        yield from finder.push(rows)
    yield from finder.finish() if finder else ()


def _has_value(rows: Batch) -> np.ndarray:
    ghi = rows.columns.get("ghi")
    return ghi == ghi if isinstance(ghi, np.ndarray) else np.ones(len(rows), bool)


def _first_step(slots: np.ndarray, has_value: np.ndarray, ended: bool) -> int:
    """The step of the first steady run; 0 while more rows may yet show one."""
    first = slots[:_MOST_ROWS_TO_BEGIN]
    values = first[has_value[: len(first)]]
    gaps = np.diff(values)
    if len(gaps) >= _GAPS_TO_BEGIN:
        runs = np.lib.stride_tricks.sliding_window_view(gaps, _GAPS_TO_BEGIN)
        steady = (runs == runs[:, :1]).all(axis=1) & (runs[:, 0] <= MAX_COARSE_STEP)
        if steady.any():
            return int(gaps[steady.argmax()])
    if not ended and len(first) < _MOST_ROWS_TO_BEGIN:
        return 0
    step = (usual_step((values if len(values) > 2 else first) * MINUTE) or MINUTE) // MINUTE
    return step if step <= MAX_COARSE_STEP else 1


@kernel
def _measure(
    slots: np.ndarray,
    has_value: np.ndarray,
    step: int,
    last_slot: int,
    marks_start: bool,
    ended: bool,
    lengths: np.ndarray,
) -> tuple[int, int, int]:
    """Fill `lengths`, with 0 for a row to drop. Gives how many are sure, and the state then."""
    ready, given_slot = 0, last_slot
    # The open run: its first value's row, its gap, how many gaps it has, and the gap before it.
    first, previous, gap, count, before = -1, -1, 0, 0, 0
    for row in range(len(slots) + ended):
        apart = slots[row] - last_slot if row < len(slots) else MAX_COARSE_STEP + 1
        sure, new_step, change = ready, step, row
        if row < len(slots) and has_value[row]:
            if apart != gap:
                first, before, count = previous, gap, 0
                # The run that has ended changed nothing, so its rows keep their step.
                sure = max(previous, ready)
            gap, count, previous, last_slot = apart, count + 1, row, slots[row]
            if gap == step or gap > MAX_COARSE_STEP or first < 0:
                sure = row
            elif count >= (_GAPS_TO_LENGTHEN if gap > step else _GAPS_TO_SHORTEN):
                # The value between two steps ends the old one, unless stamps mark starts.
                sure, new_step, change = row, gap, first + (before == step and not marks_start)
        elif apart > MAX_COARSE_STEP:
            sure, previous, gap = min(row + 1, len(slots)), -1, 0
        for i in range(ready, sure):
            step = new_step if i >= change else step
            given_slot = slots[i] if has_value[i] else given_slot
            on_step = step == 1 or (slots[i] - given_slot) % step == 0
            lengths[i] = step if on_step else 0
        ready, step = sure, new_step
    return ready, step, given_slot


def row_minutes(rows: Batch) -> np.ndarray:
    """The minutes that each row stands for."""
    return rows[LENGTH].astype(np.int64) if LENGTH in rows else np.ones(len(rows), np.int64)


def follows_on(rows: Batch) -> np.ndarray:
    """Whether each row but the first comes straight after the one before."""
    lengths = row_minutes(rows)
    return np.diff(rows.time) <= np.maximum(lengths[1:], lengths[:-1]) * (3 * MINUTE // 2)


def intervals_holding(slots: np.ndarray, stamped: np.ndarray, stamp: str | None) -> np.ndarray:
    """For each of `slots`, the place in `stamped` of the slot that stamps its interval."""
    if stamp not in ("start", "end"):
        return np.searchsorted((stamped[1:] + stamped[:-1] + 1) // 2, slots, "right")
    places = (
        stamped.searchsorted(slots) if stamp == "end" else stamped.searchsorted(slots, "right") - 1
    )
    return places.clip(0, len(stamped) - 1)
