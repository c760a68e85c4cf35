"""One station's live state, shared by `LiveClassifier` and the command.

A record passes the guard against wrong stamps, is averaged if it is faster than a minute, gets its
provisional label, and goes on to the engine that archives use.
"""

from __future__ import annotations

import time as computer_clock
from collections.abc import Collection, Mapping
from dataclasses import asdict, dataclass
from datetime import timedelta
from itertools import pairwise
from typing import Any

import numpy as np

from fastsky.caelus.stream import CURVE_NAMES, LabelStream
from fastsky.caelus.thresholds import Settings, Thresholds
from fastsky.engine import minutes as minute_rows
from fastsky.engine.batch import DAY, MINUTE, SECOND, Batch, column_or_missing, format_time
from fastsky.engine.grid import PHASE_STAMPS, Grid, Stamps
from fastsky.engine.steps import FAST_STEP, usual_step
from fastsky.engine.values import plausible
from fastsky.errors import InputError, Message, Option, warn
from fastsky.io.time.zones import find_zone
from fastsky.live.jumps import REACH, Counts, Held, JumpGuard
from fastsky.live.provisional import RULES, ProvisionalLabeller
from fastsky.site import Site
from fastsky.sky.model import SkyModel
from fastsky.validation import STAMPS, check_choice, check_number


@dataclass(frozen=True)
class LiveOptions:
    """Everything beside the records that decides what a feed's labels are."""

    site: Site | None
    step: float | None
    """Seconds between samples that are averaged; None for a record a minute."""
    tz: str | None
    stamp: str
    settings: Settings
    provisional: str

    def __post_init__(self) -> None:
        check_choice("stamp", self.stamp, STAMPS)
        check_choice("provisional", self.provisional, RULES)
        if self.tz is not None:
            object.__setattr__(self, "tz", find_zone(str(self.tz)).name)

    def describe(self) -> dict[str, Any]:
        """As JSON values, under the names of `LiveClassifier`'s arguments."""
        described = asdict(self)
        settings = described.pop("settings")
        return described | settings

    @classmethod
    def from_description(cls, described: Mapping[str, Any]) -> LiveOptions:
        site, thresholds = described["site"], Thresholds(**described["thresholds"])
        settings = Settings(described["filters"], described["atmosphere"], thresholds)
        step, tz, stamp = (described[name] for name in ("step", "tz", "stamp"))
        return cls(
            site and Site(**site),
            averaging_step(step),
            tz,
            stamp,
            settings,
            described["provisional"],
        )


def averaging_step(step: Any) -> float | None:
    """`step` in seconds, or None if records so far apart are taken as minutes."""
    if step is None:
        return None
    is_span = isinstance(step, timedelta | np.timedelta64)
    seconds = float(np.timedelta64(step) / np.timedelta64(1, "s")) if is_span else step
    unit = "seconds: the method's thresholds hold only for 1-minute data"
    seconds = check_number("step", seconds, 1 / SECOND, 60, unit=unit)
    return seconds if seconds * SECOND < FAST_STEP else None


NO_LABELS = Batch(np.empty(0, np.int64), {"ghi": np.empty(0), "sky_type": np.empty(0, np.int8)})


# A call of the engine costs the same for one minute as for several, and more than all the rest.
_MINUTES_A_CALL = 4
_MINUTE_CENTERS = Grid.fit(np.array([MINUTE // 2]), "center")
SLOW_STEP = 90 * SECOND
_BEFORE_ALL_TIME = -(2**62)


class Tracker:
    """One station's way from records to labels. It takes them in any order and any number.

    The result never depends on how they are cut into calls. `state` saves what it must remember.
    """

    def __init__(self, options: LiveOptions) -> None:
        self.options, self.counts = options, Counts()
        self.previous: int | None = None
        """The last stamp that was read, which tells the halves of autumn's repeated hour apart."""
        self._averages = options.step is not None
        # The first chain of minutes that the guard confirms is also enough to fit the grid.
        confirm = min(PHASE_STAMPS, max(2, round(60 / options.step))) if options.step else None
        self.guard = JumpGuard(self._place, confirm or PHASE_STAMPS, self.counts)
        self.provisional = ProvisionalLabeller(options.site, options.settings, options.provisional)
        self.columns: tuple[str, ...] = ()
        """`ghi` and the supplied curves, once a record has come."""
        self.opening: list[int] = []
        """The first distinct stamps, which show the step."""
        self.open_samples: list[Batch] = []
        """Those of the minute that is being averaged."""
        self.queued: list[Batch] = []
        """Minutes that the engine has yet to see."""
        self.flushed_minute = _BEFORE_ALL_TIME
        """The last minute whose samples were averaged before it had ended."""
        self.doubted_after: int | None = None
        """The last stamp before the feed jumped ahead of the computer's clock."""
        self.newest_label: int | None = None
        self.use_grid(_MINUTE_CENTERS)
        self.accepted = False
        """Whether the last call had a record that was not skipped."""
        self._received: list[Batch] = []

    @property
    def latest(self) -> int | None:
        """The stamp of the last record that was not skipped, in microseconds UTC."""
        return self.guard.latest

    def use_grid(self, grid: Grid) -> None:
        self.grid = grid
        self.stream = LabelStream(self.options.site, grid, self.options.settings)

    def columns_for(self, given: Collection[str]) -> tuple[str, ...]:
        """The feed's columns, given the curves that a record has. The first record fixes them."""
        if not self.columns:
            SkyModel(self.options.site, self.options.settings.atmosphere).for_kernels(
                given, CURVE_NAMES
            )
            self.columns = ("ghi", *(name for name in CURVE_NAMES if name in given))
        for name in given:
            if name not in self.columns:
                raise InputError(
                    f"{name} is supplied now, but was not with the feed's first record. Supply it "
                    "from the start, as NaN where it is missing, or begin with a new state."
                )
        return self.columns

    def update(self, records: Batch) -> tuple[Batch, Batch]:
        """`push` for records whose values and curves have not been checked."""
        columns = {}
        if len(records):
            for name in self.columns_for([name for name in CURVE_NAMES if name in records]):
                columns[name], impossible = plausible(name, column_or_missing(records, name))
                self.counts.impossible += int(impossible)
            self.previous = int(records.time[-1])
        return self.push(Batch(records.time, columns))

    def push(self, records: Batch) -> tuple[Batch, Batch]:
        """The minutes just received, with provisional labels, and those that have settled."""
        self.accepted = False
        final: list[Batch] = []
        start = 0
        while start < len(records) and (
            len(self.opening) < PHASE_STAMPS or self.guard.last is None
        ):
            self._note_step(int(records.time[start]))
            self._take(records, start, start + 1, final)
            start += 1
        for first, stop in pairwise(self._regular_stretches(records.time, start)):
            self._take(records, first, stop, final)
        self._settle(final, _MINUTES_A_CALL)
        return self._hand_over(final)

    def flush(self) -> tuple[Batch, Batch]:
        """End the record. A later one starts anew, but cannot repeat any of its minutes."""
        final: list[Batch] = []
        self._end_record(final)
        return self._hand_over(final)

    def _place(self, time: Stamps) -> Stamps:
        return time if self._averages else self.grid.slots(time) * MINUTE

    def _minute(self, time: Stamps) -> Stamps:
        return minute_rows.clock_minutes(time, self.options.stamp)  # type: ignore[arg-type,return-value]

    def _regular_stretches(self, time: np.ndarray, start: int) -> list[int]:
        """The edges of runs in which each record continues the one before."""
        if len(time) - start <= 1:
            return list(range(start, len(time) + 1))
        steps = np.diff(self._place(time[start:]))
        breaks = np.flatnonzero((steps <= 0) | (steps > REACH)) + (start + 1)
        return [start, *breaks.tolist(), len(time)]

    def _take(self, records: Batch, start: int, stop: int, final: list[Batch]) -> None:
        """Take a regular stretch: singly while there is doubt, and then all at once."""
        guard = self.guard
        while start < stop:
            time = int(records.time[start])
            if guard.lets_through(time):
                guard.last, self.accepted = int(records.time[stop - 1]), True
                whole = stop - start == len(records)
                self._release(records if whole else records.slice(start, stop), labelled=False)
                return
            if self._clock_was_put_right(time):
                self._begin_again(time, final)
            if stop - start > 1 and (late := self._count_late(records.time[start:stop])):
                start += late
            else:
                self._hold(records.slice(start, start + 1))
                start += 1

    def _count_late(self, time: np.ndarray) -> int:
        """Skip at once the start of a stretch that was collected before."""
        last = self.guard.last
        if last is None or time[0] > last or self.doubted_after is not None:
            return 0
        late = int(self._place(time).searchsorted(self._place(last)))
        self.counts.late += late
        return late

    def _hold(self, record: Batch) -> None:
        guard, time = self.guard, int(record.time[0])
        fitting = guard.last is None and not self._averages
        if fitting and time not in guard.held:
            self._fit_grid([*list(guard.held)[1 - PHASE_STAMPS :], time])
        if not guard.hold(time, [float(record[name][0]) for name in self.columns]):
            return
        self.accepted = True
        if not self._averages:
            labels = self.provisional.label(
                self._rows(guard.chain(time)), self.grid, remember=False
            )
            self._show(record, labels[-1:])
        if chain := guard.confirmed_chain():
            if fitting:
                self._fit_grid([held.time for held in chain])
            self._note_jump(chain[0].time)
            self._release_held(guard.release(chain))

    def _fit_grid(self, stamps: list[int]) -> None:
        if (grid := Grid.fit(np.array(stamps), self.options.stamp)) != self.grid:
            self.use_grid(grid)

    def _rows(self, held: list[Held]) -> Batch:
        values = np.array([record.values for record in held]).T
        time = np.array([record.time for record in held])
        return Batch(time, dict(zip(self.columns, values, strict=True)))

    def _release_held(self, held: list[Held]) -> None:
        for record in held:
            if record.flushed:
                self.flushed_minute = self._minute(record.time)
        if fresh := [record for record in held if not record.flushed]:
            rows = self._rows(fresh)
            # Stamps that were apart on a guessed grid may share a slot of the fitted one.
            firsts = minute_rows.first_of_each(self._place(rows.time))
            self.counts.repeated += len(rows) - len(firsts)
            self._release(rows.take(firsts), labelled=not self._averages)

    def _release(self, rows: Batch, labelled: bool) -> None:
        """Pass on records that are sure to stay. Held minutes have been `labelled` already."""
        if self._averages:
            rows = self._whole_minutes(rows)
        self._pass_on(rows, labelled)

    def _pass_on(self, minutes: Batch, labelled: bool) -> None:
        if len(minutes):
            labels = self.provisional.label(minutes, self.grid, remember=True)
            if not labelled:
                self._show(minutes, labels)
            self.queued.append(minutes)

    def _whole_minutes(self, rows: Batch) -> Batch:
        """The means of the minutes that these samples bring to an end."""
        minutes = self._minute(rows.time)
        late = int(minutes.searchsorted(self.flushed_minute, "right"))
        self.counts.late += late
        if late == len(rows):
            return NO_LABELS
        newest = int(minutes.searchsorted(minutes[-1]))
        ended = [rows.slice(late, newest)] if newest > late else []
        if self.open_samples and self._minute(int(self.open_samples[0].time[0])) < minutes[-1]:
            ended, self.open_samples = [*self.open_samples, *ended], []
        self.open_samples.append(rows.tail(newest))
        return self._means(ended)

    def _means(self, parts: list[Batch]) -> Batch:
        if not parts:
            return NO_LABELS
        return minute_rows.average_minutes(Batch.concat(parts), self.options.stamp)

    def _show(self, minutes: Batch, labels: np.ndarray) -> None:
        self.newest_label = int(labels[-1])
        self._received.append(Batch(minutes.time, {"ghi": minutes["ghi"], "sky_type": labels}))

    def _settle(self, final: list[Batch], group: int) -> None:
        """Give the engine as many whole groups of minutes as are queued."""
        count = sum(map(len, self.queued))
        if count >= group:
            minutes, whole = _join(self.queued), count - count % group
            self.queued = [minutes.tail(whole)] if whole < count else []
            final += self.stream.push(minutes.slice(0, whole) if self.queued else minutes)

    def _hand_over(self, final: list[Batch]) -> tuple[Batch, Batch]:
        received, self._received = self._received, []
        return _join(received), _join(final)

    def _end_record(self, final: list[Batch]) -> None:
        # The chain stays held, so that a wild last stamp cannot shut out a later record.
        if chain := self.guard.likeliest_chain():
            self.guard.keep_only(chain)
            if self.guard.last is None and not self._averages:
                self._fit_grid([held.time for held in chain])
        flushed = self.flushed_minute
        if self.open_samples:
            flushed = self._minute(int(self.open_samples[0].time[0]))
        self._release_held(chain)
        self._pass_on(self._means(self.open_samples), labelled=False)
        for record in chain:
            record.flushed = True
        self.open_samples, self.flushed_minute = [], flushed
        self.provisional.recent = self.provisional.recent[:0]
        self._settle(final, 1)
        final += self.stream.finish()

    def _note_step(self, time: int) -> None:
        if len(self.opening) == PHASE_STAMPS or time in self.opening:
            return
        self.opening.append(time)
        if len(self.opening) < PHASE_STAMPS:
            return
        step = usual_step(np.array(self.opening)) or MINUTE
        apart = f"the feed's records are {step / SECOND:g} s apart"
        if step < FAST_STEP and not self._averages:
            warn(
                Message(
                    "{}, and only one a minute is used. Give {} to average them.",
                    apart,
                    Option("step", step / SECOND),
                )
            )
        elif step > SLOW_STEP:
            warn(f"{apart}, but the method's thresholds hold only for 1-minute data.")

    def _note_jump(self, time: int) -> None:
        last = _BEFORE_ALL_TIME if self.guard.last is None else self.guard.last
        if last <= _now() + DAY:
            self.doubted_after = last if time > _now() + DAY else None

    def _clock_was_put_right(self, time: int) -> bool:
        """Whether a feed that jumped ahead of the computer's clock has come back to it."""
        if self.doubted_after is None or self.guard.last is None:
            return False
        now = _now()
        return max(self.doubted_after + MINUTE // 2, now - DAY) < time < now + DAY < self.guard.last

    def _begin_again(self, time: int, final: list[Batch]) -> None:
        assert self.guard.last is not None
        message = (
            f"the feed's clock went back from {format_time(self.guard.last)}, which is in the "
            f"future, to {format_time(time)}. Labels go on from there."
        )
        self._end_record(final)
        self.guard.last, self.guard.held = self.doubted_after, {}
        self.doubted_after, self.flushed_minute = None, _BEFORE_ALL_TIME
        warn(message)


def _join(batches: list[Batch]) -> Batch:
    if len(batches) == 1:
        return batches[0]
    return Batch.concat(batches) if batches else NO_LABELS


def _now() -> int:
    return computer_clock.time_ns() // 1000
