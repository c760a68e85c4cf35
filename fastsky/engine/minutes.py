"""From rows as they were recorded to rows as stages take them: clean, and one to a minute."""

from __future__ import annotations

from collections import Counter, defaultdict

import numpy as np
import pyarrow as pa

from fastsky.engine import arrays, threads
from fastsky.engine.batch import MINUTE, SECOND, Batch, format_time
from fastsky.engine.grid import PHASE_STAMPS, Grid, Stamps
from fastsky.engine.job import InputNeeds
from fastsky.engine.steps import FAST_STEP, coarse_remedy, count_odd_steps, odd_steps, usual_step
from fastsky.engine.values import (
    PLAUSIBLE,
    UnitCheck,
    count_implausible,
    count_odd_values,
    ranged_columns,
)
from fastsky.errors import InputError, Message, Option, Repairs

_STAMPS_FOR_COARSE_STEP = 1000
_LARGE_BATCH = 16384
_THREADED_SURVEY_ROWS, _SURVEYED_ROWS = 300_000, 140_000
_NO_ROWS = np.empty(0, np.int64)
# Up to one row in so many is cut out by copying the stretches between.
_RARE = 2000
_DAYLIGHT_GHI = 20.0
_CURVE_HOLES = {
    "sza": "minutes with light but no supplied sza, left unjudged",
    "ghicda": "minutes with light but no supplied ghicda, left unjudged",
    "ghics": "minutes with light but no supplied ghics, which therefore cannot be found clear",
}


class Unsorted(Exception):
    """Time ran backwards. The caller starts again with the rows sorted."""


class RowRepairer:
    """Takes a station's rows in chunks; what it gives back does not depend on their size.

    `grid` and `step` (minutes) are known from the first batch that it gives back.
    """

    grid: Grid

    def __init__(
        self,
        source: str,
        stamp: str | None,
        repairs: Repairs,
        threads: int,
        needs: InputNeeds,
        kind: str = "file",
    ) -> None:
        self._source, self._stamp, self._repairs = source, stamp, repairs
        self._threads, self._needs, self._kind = threads, needs, kind
        self._max_step = 1 if needs.mixed_steps else needs.max_step
        self.step = 1
        self._started = self.averages = False
        self._held: Batch | None = None
        self._last_slot: int | None = None
        self._steps: Counter[int] = Counter()
        self._units: defaultdict[str, UnitCheck] = defaultdict(UnitCheck)
        self.missing_ghi = 0

    def push(self, batch: Batch, is_last: bool = False) -> list[Batch]:
        """The rows that are ready, which are all of them if the batch `is_last`."""
        batch, shorter, longer, repeats = self._survey(batch)
        ready: list[Batch] = []
        held = self._held
        if held is not None and len(held):
            if not len(batch):
                return ready
            if batch.time[0] < held.time[-1]:
                raise Unsorted(self._source)
            apart = int(batch.time[0] - held.time[-1])
            if (
                self._started
                and not self.averages
                and apart >= MINUTE
                and len(batch) >= _LARGE_BATCH
            ):
                ready.append(self._to_minutes(held, len(held) > 1, False))
            else:
                batch = Batch.concat([held, batch])
                shorter += (apart < MINUTE) + len(held) - 1
                longer += apart > MINUTE
                repeats = (np.append(0, repeats) if apart == 0 else repeats) + len(held)
        if len(repeats):
            batch = _drop(batch, repeats, self._repairs, self._threads)
        crowded = shorter > len(repeats)
        if not self._started:
            enough = PHASE_STAMPS if self._max_step == 1 else _STAMPS_FOR_COARSE_STEP
            if len(batch) < enough and not is_last:
                self._held = batch
                return ready
            self._start(batch.time)
        # The last minute waits, since the next chunk may hold more of it.
        whole = len(batch) if is_last else max(len(batch) - 1, 0)
        if crowded and not is_last:
            minutes = self.minutes_of(batch.time)
            whole = int(minutes.searchsorted(minutes[-1]))
        self._held = batch.tail(whole)
        return [*ready, self._to_minutes(batch.slice(0, whole), crowded, not (crowded or longer))]

    def finish(self) -> list[Batch]:
        """The rest of the rows. Refuses a record whose step or magnitude has turned out wrong."""
        if self._held is None:
            return []
        if not self._started:
            self._start(self._held.time)
        rest = self._to_minutes(self._held, len(self._held) > 1, False)
        self._check_step()
        for name, unit in self._units.items():
            unit.check(self._source, name, self._kind)
        return [rest]

    def is_steady(self, time: np.ndarray) -> bool:
        """Whether a whole record's step is a minute, as most of its steps are, and none shorter."""

        def count(start: int, stop: int) -> tuple[int, int]:
            return count_odd_steps(time[start : stop + 1])

        # Stamps that run backwards or too fast mostly do so from the start.
        if count(0, PHASE_STAMPS)[0]:
            return False
        if self._max_step > 1 and usual_step(time[:_STAMPS_FOR_COARSE_STEP]) != MINUTE:
            return False
        counts = threads.map_ranges(count, threads.split(0, len(time), self._threads))
        shorter, longer = map(sum, zip(*counts, strict=True))
        return not shorter and 2 * longer < len(time) - 1

    def _survey(self, batch: Batch) -> tuple[Batch, int, int, np.ndarray]:
        """The batch with NaN for impossible values; its short and long steps; and its repeats."""
        names = ranged_columns(batch)

        def look(start: int, stop: int) -> tuple[list[tuple[int, int]], list[np.ndarray]]:
            """The counts of odd steps and odd values, and where the repeats and the values are."""
            time = batch.time[start : stop + 1]
            counts, rows = [count_odd_steps(time)], [_NO_ROWS] * (1 + len(names))
            if counts[0][0]:
                if (time[1:] < time[:-1]).any():
                    raise Unsorted(self._source)
                rows[0] = start + _repeats(time)
            for at, name in enumerate(names, 1):
                values, (low, high) = batch[name][start:stop], PLAUSIBLE[name]
                counts.append(count_odd_values(values, low, high))
                if counts[at][0]:
                    rows[at] = start + np.flatnonzero((values < low) | (values > high))
            return counts, rows

        worth_waking = self._threads if len(batch) >= _THREADED_SURVEY_ROWS else 1
        edges = threads.split(0, len(batch), worth_waking, _SURVEYED_ROWS)
        parts = threads.map_ranges(look, edges, worth_waking)
        counts, rows = parts[0]
        if parts[1:]:
            counts = np.sum([part[0] for part in parts], axis=0).tolist()
            rows = [*map(np.concatenate, zip(*(part[1] for part in parts), strict=True))]
        for name, (outside, missing), odd in zip(names, counts[1:], rows[1:], strict=True):
            if name == "ghi":
                self.missing_ghi += missing + outside
            if name in ("ghi", "ghics", "ghicda"):
                self._units[name].measured += len(batch) - missing
                if outside:
                    self._units[name].add_implausible(batch[name][odd])
            if outside:
                values = arrays.concatenate([batch[name]])
                values[odd] = np.nan
                batch = batch.with_columns({name: values})
                count_implausible(self._repairs, name, outside)
            if (outside or missing) and name in _CURVE_HOLES and "ghi" in batch:
                holes = np.isnan(batch[name]) & (batch["ghi"] > _DAYLIGHT_GHI)
                self._repairs.count(_CURVE_HOLES[name], holes.sum())
        return batch, *counts[0], rows[0]

    def _start(self, time: np.ndarray) -> None:
        self._started = True
        first_step = usual_step(time[:PHASE_STAMPS]) or MINUTE
        self.averages = first_step < FAST_STEP
        if self.averages:
            self.grid = Grid.fit(np.array([MINUTE // 2]), "center")
            self._repairs.note(
                f"samples {first_step / SECOND:g} s apart were averaged to minutes, "
                "stamped at the centre"
            )
            return
        if self._max_step > 1:
            step = round((usual_step(time[:_STAMPS_FOR_COARSE_STEP]) or MINUTE) / MINUTE)
            self.step = step if 1 < step <= self._max_step else 1
        if self.step >= 30 and self._stamp is None:
            raise InputError(
                f"{self._source}: its rows are {self.step} minutes apart, so it matters which "
                "instant a stamp marks.",
                Message("Give {} start, center or end.", Option("stamp")),
            )
        self.grid = Grid.fit(time, self._stamp or "center", self.step)

    def minutes_of(self, time: np.ndarray) -> np.ndarray:
        if self.averages:
            return clock_minutes(time, self._stamp or "center")
        return self.grid.slots(time)

    def _to_minutes(self, batch: Batch, crowded: bool, gapless: bool) -> Batch:
        if self.averages:
            batch, gapless = average_minutes(batch, self._stamp or "center"), False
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
        firsts = first_of_each(slots)
        if len(firsts) == len(batch):
            return batch
        sizes = np.diff(firsts, append=len(batch))
        slipped = firsts[sizes == 2] + 1
        self._repairs.count(SLIPS, len(slipped))
        self._repairs.count("minutes averaged from faster samples", (sizes > 2).sum())
        kept = np.delete(np.arange(len(batch)), slipped)
        minutes = average_groups(batch.take(kept), first_of_each(slots[kept]))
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
        longest = self._needs.max_step if self._needs.mixed_steps else 0
        if step > longest and count > self._steps[self.step]:
            assert self._last_slot is not None
            end = format_time(self.grid.stamps(self._last_slot))
            holds = f"steady steps of 1 to {self._needs.max_step} minutes"
            raise InputError(
                f"{self._source}: the most common step of the record that ends at {end} is "
                f"{step:,} minutes, but the method's thresholds hold only for "
                f"{holds if self._needs.max_step > 1 else '1-minute data'}.",
                coarse_remedy(step, self._needs.offers_coarse),
            )


class CleanRangeCheck:
    """A `RangeCheck` that passes only values that `RowRepairer` would hand on as they are.

    It checks a record in memory range by range along with the work, since a pass of its own would
    fetch the values twice.
    """

    def __init__(self, batch: Batch) -> None:
        self._batch, self._names = batch, ranged_columns(batch)
        self._missing_ghi: list[int] = []

    @property
    def missing_ghi(self) -> int:
        return sum(self._missing_ghi)

    def __call__(self, start: int, stop: int) -> bool:
        for name in self._names:
            outside, missing = count_odd_values(self._batch[name][start:stop], *PLAUSIBLE[name])
            if outside or (missing and name != "ghi"):
                return False
            self._missing_ghi.append(missing)
        return True


SLIPS = "rows dropped as the second in their minute, since the stamps are uneven"
CONFLICTS = "repeated stamps with other values dropped (the first is kept)"


def first_of_each(keys: np.ndarray) -> np.ndarray:
    """The rows at which sorted keys change."""
    return np.flatnonzero(np.diff(keys, prepend=keys[:1] - 1))


def drop_repeats(batch: Batch, repairs: Repairs) -> Batch:
    """Keep the first row of each stamp, of rows in time order."""
    repeats = _repeats(batch.time)
    return _drop(batch, repeats, repairs, 1) if len(repeats) else batch


def _repeats(time: np.ndarray) -> np.ndarray:
    """The rows that have the stamp of the row before."""
    return np.flatnonzero(time[1:] == time[:-1]) + 1


def _drop(batch: Batch, repeats: np.ndarray, repairs: Repairs, thread_count: int) -> Batch:
    opens = np.diff(repeats, prepend=-1) > 1
    kept = np.maximum.accumulate(np.where(opens, repeats - 1, 0))
    conflicts = np.zeros(len(repeats), bool)
    for column in batch.columns.values():
        if isinstance(column, np.ndarray):
            values, first = column[repeats], column[kept]
            conflicts |= (values != first) & ((values == values) | (first == first))
    repairs.count("exactly repeated rows dropped", len(repeats) - conflicts.sum())
    repairs.count(CONFLICTS, conflicts.sum())
    if _RARE * np.count_nonzero(opens) > len(batch):
        return batch.take(np.delete(np.arange(len(batch)), repeats))
    starts = [0, *(repeats[np.append(opens[1:], True)] + 1).tolist()]
    stretches = list(map(slice, starts, [*repeats[opens].tolist(), len(batch)]))
    return threads.map_columns(
        lambda column: arrays.concatenate([column[rows] for rows in stretches]), batch, thread_count
    )


def clock_minutes(time: Stamps, stamp: str) -> Stamps:
    """The clock minute since 1970 that each sample falls in."""
    return (time - 1 if stamp == "end" else time) // MINUTE


def average_minutes(batch: Batch, stamp: str) -> Batch:
    """Samples in time order as the means of clock minutes, stamped at the centre."""
    minutes = clock_minutes(batch.time, stamp)
    firsts = first_of_each(minutes)
    return Batch(minutes[firsts] * MINUTE + MINUTE // 2, average_groups(batch, firsts).columns)


def average_groups(batch: Batch, firsts: np.ndarray) -> Batch:
    """A row for each group: the mean of each column of floats, and the first of any other."""
    means = {}
    for name, column in batch.columns.items():
        if isinstance(column, np.ndarray):
            means[name] = _means(column, firsts)
        elif pa.types.is_floating(column.type):
            mean = _means(arrays.to_floats(column), firsts)
            means[name] = arrays.from_numpy(mean).cast(column.type, safe=False)
    return batch.take(firsts).with_columns(means)


def _means(values: np.ndarray, firsts: np.ndarray) -> np.ndarray:
    present = values == values
    totals = np.add.reduceat(np.where(present, values, 0.0), firsts)
    with np.errstate(invalid="ignore"):
        return totals / np.add.reduceat(present, firsts, dtype=np.int64)
