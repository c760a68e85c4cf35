"""From rows as they were recorded to rows as stages take them: clean, and one to a minute."""

from __future__ import annotations

from collections import Counter

import numpy as np

from fastsky.batch import MINUTE, SECOND, Batch, format_time
from fastsky.errors import InputError, Repairs
from fastsky.kernels.survey import count_odd_steps, count_odd_values, odd_steps
from fastsky.stream import samples, threads
from fastsky.stream.grid import PHASE_STAMPS, Grid
from fastsky.stream.values import PLAUSIBLE, Magnitude, count_implausible, plausible, ranged_columns

# Samples are faster than a minute, and not just unpunctual, when their median step is below this.
FAST_STEP = 50 * SECOND
_STAMPS_FOR_COARSE_STEP = 1000
_LARGE_BATCH = 16384
_THREADED_SURVEY_ROWS = 1_000_000
_DAYLIGHT_GHI = 20.0
_CURVE_HOLES = {
    "sza": "minutes with light but no supplied sza, left unjudged",
    "ghicda": "minutes with light but no supplied ghicda, left unjudged",
    "ghics": "minutes with light but no supplied ghics, which therefore cannot be found clear",
}


class Unsorted(Exception):
    """Time ran backwards. The caller starts again with the rows sorted."""


class MinuteFeed:
    """Takes a station's rows in chunks; what it gives back does not depend on their size.

    `grid` and `step` (minutes) are known from the first batch that it gives back.
    """

    grid: Grid

    def __init__(
        self, source: str, stamp: str | None, repairs: Repairs, threads: int = 1, max_step: int = 1
    ) -> None:
        self._source, self._stamp, self._repairs = source, stamp, repairs
        self._threads, self._max_step = threads, max_step
        self.step = 1
        self._started = self._fast = False
        self._held: Batch | None = None
        self._last_slot: int | None = None
        self._steps: Counter[int] = Counter()
        self._magnitude = Magnitude()
        self.missing_ghi = 0

    def push(self, batch: Batch) -> list[Batch]:
        batch, crowded, gapless = self._survey(batch)
        ready: list[Batch] = []
        held = self._held
        if held is not None and len(held):
            if not len(batch):
                return ready
            if batch.time[0] < held.time[-1]:
                raise Unsorted(self._source)
            apart = int(batch.time[0] - held.time[-1])
            if self._started and not self._fast and apart >= MINUTE and len(batch) >= _LARGE_BATCH:
                ready.append(self._to_minutes(held, len(held) > 1, False))
            else:
                batch = Batch.concat([held, batch])
                crowded = crowded or apart < MINUTE or len(held) > 1
                gapless = gapless and apart == MINUTE
        if crowded:
            batch = samples.drop_repeats(batch, self._repairs)
        if not self._started:
            if len(batch) < (PHASE_STAMPS if self._max_step == 1 else _STAMPS_FOR_COARSE_STEP):
                self._held = batch
                return ready
            self._start(batch.time)
        # The last minute waits, since the next chunk may hold more of it.
        whole = len(batch) - 1 if len(batch) else 0
        if crowded:
            minutes = self._minutes_of(batch.time)
            whole = int(minutes.searchsorted(minutes[-1]))
        self._held = batch.tail(whole)
        return [*ready, self._to_minutes(batch.slice(0, whole), crowded, gapless)]

    def finish(self) -> list[Batch]:
        """The rest of the rows. Refuses a record whose step or magnitude has turned out wrong."""
        if self._held is None:
            return []
        if not self._started:
            self._start(self._held.time)
        rest = self._to_minutes(self._held, len(self._held) > 1, False)
        self._check_step()
        self._magnitude.check(self._source)
        return [rest]

    def _survey(self, batch: Batch) -> tuple[Batch, bool, bool]:
        """The batch with NaN for impossible values; whether any step is short; and none odd."""
        names = ranged_columns(batch)

        def look(start: int, stop: int) -> list[tuple[int, int]]:
            found = [count_odd_values(batch[name][start:stop], *PLAUSIBLE[name]) for name in names]
            return [count_odd_steps(batch.time[start : stop + 1]), *found]

        worth_waking = self._threads if len(batch) >= _THREADED_SURVEY_ROWS else 1
        parts = threads.map_ranges(look, threads.split(0, len(batch), worth_waking))
        (shorter, longer), *found = np.sum(parts, axis=0).tolist() if parts[1:] else parts[0]
        if shorter and (batch.time[1:] < batch.time[:-1]).any():
            raise Unsorted(self._source)
        for name, (outside, missing) in zip(names, found, strict=True):
            if name == "ghi":
                self._magnitude.measured += len(batch) - missing
                self.missing_ghi += missing + outside
            if outside:
                if name == "ghi":
                    self._magnitude.add_implausible(batch[name])
                batch = batch.with_columns({name: plausible(name, batch[name])[0]})
                count_implausible(self._repairs, name, outside)
            if (outside or missing) and name in _CURVE_HOLES and "ghi" in batch:
                holes = np.isnan(batch[name]) & (batch["ghi"] > _DAYLIGHT_GHI)
                self._repairs.count(_CURVE_HOLES[name], holes.sum())
        return batch, shorter > 0, not (shorter or longer)

    def _start(self, time: np.ndarray) -> None:
        self._started = True
        steps = np.sort(np.diff(time[:PHASE_STAMPS]))
        median = int(steps[len(steps) // 2]) if len(steps) else MINUTE
        self._fast = median < FAST_STEP
        if self._fast:
            self.grid = Grid.fit(np.array([MINUTE // 2]), "center")
            self._repairs.note(
                f"samples {median / SECOND:g} s apart were averaged to minutes, "
                "stamped at the centre"
            )
            return
        if self._max_step > 1 and len(steps):
            first_steps = (np.diff(time[:_STAMPS_FOR_COARSE_STEP]) + MINUTE // 2) // MINUTE
            lengths, counts = np.unique_counts(first_steps)
            if 1 < (step := int(lengths[counts.argmax()])) <= self._max_step:
                self.step = step
        if self.step >= 30 and self._stamp is None:
            raise InputError(
                f"{self._source}: its rows are {self.step} minutes apart, so it matters which "
                "instant a stamp marks. Give --stamp start, center or end."
            )
        self.grid = Grid.fit(time, self._stamp or "center", self.step)

    def _minutes_of(self, time: np.ndarray) -> np.ndarray:
        if self._fast:
            return samples.clock_minutes(time, self._stamp or "center")
        return self.grid.slots(time)

    def _to_minutes(self, batch: Batch, crowded: bool, gapless: bool) -> Batch:
        if self._fast:
            batch, gapless = samples.average_minutes(batch, self._stamp or "center"), False
        elif crowded:
            batch, gapless = self._one_to_a_slot(batch), False
        if len(batch):
            if self._last_slot is not None:
                self._steps[self.grid.slots(int(batch.time[0])) - self._last_slot] += 1
            self._last_slot = self.grid.slots(int(batch.time[-1]))
            self._count_steps(batch.time, gapless)
        return batch

    def _one_to_a_slot(self, batch: Batch) -> Batch:
        """Two rows in a slot are a clock's slip, and the first is kept; more are averaged."""
        slots = self.grid.slots(batch.time)
        firsts = samples.first_of_each(slots)
        if len(firsts) == len(batch):
            return batch
        sizes = np.diff(firsts, append=len(batch))
        slipped = firsts[sizes == 2] + 1
        self._repairs.count(samples.CONFLICTS, len(slipped))
        self._repairs.count("minutes averaged from faster samples", (sizes > 2).sum())
        kept = np.delete(np.arange(len(batch)), slipped)
        minutes = samples.average_groups(batch.take(kept), samples.first_of_each(slots[kept]))
        time = np.where(sizes > 2, self.grid.stamps(slots[firsts]), minutes.time)
        return Batch(time, minutes.columns)

    def _count_steps(self, time: np.ndarray, gapless: bool) -> None:
        self._steps[1] += len(time) - 1
        if not gapless and len(time) > 1:
            odd = odd_steps(time, self.grid.origin)
            lengths, counts = np.unique_counts(odd)
            self._steps[1] -= len(odd)
            self._steps.update(dict(zip(lengths.tolist(), counts.tolist(), strict=True)))

    def _check_step(self) -> None:
        step, count = max(self._steps.items(), key=lambda item: item[1], default=(1, 0))
        if count > self._steps[self.step]:
            assert self._last_slot is not None
            end = format_time(self.grid.stamps(self._last_slot))
            holds = f"steady steps of 1 to {self._max_step} minutes"
            raise InputError(
                f"{self._source}: the most common step of the record that ends at {end} is "
                f"{step:,} minutes, but the method's thresholds hold only for "
                f"{holds if self._max_step > 1 else '1-minute data'}. "
                "For coarser records, see `fastsky climate`."
            )
