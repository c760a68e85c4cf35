"""Final labels for one run of a feed's records, into which late ones can still be put.

The engine takes rows only in time order. So an earlier state of it is kept, with the rows since,
and a late row is used if running them again with it changes no final label that has been given.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from fastsky.caelus.stream import Carry, LabelStream
from fastsky.coarse import CoarseCarry, IntervalStream
from fastsky.engine.batch import MINUTE, Batch
from fastsky.engine.minutes import average_minutes, clock_minutes
from fastsky.engine.sorting import sort_rows

NO_LABELS = Batch(np.empty(0, np.int64), {"ghi": np.empty(0), "sky_type": np.empty(0, np.int8)})
BEFORE_ALL_TIME = -(2**62)

# So many calls of the engine, or rows in one, are let pile up before the earlier state follows.
_CALLS_KEPT, _ROWS_KEPT = 32, 256
# A minute's samples are kept for this many steps, in case one more comes late.
_STEPS_KEPT = 360

Engine = LabelStream | IntervalStream


@dataclass
class Track:
    """A run of minutes in time order, and how far their labels are final."""

    given: int
    """The stamp up to which final labels have been given, or are another track's to give."""
    fixed: int
    """The stamp up to which no row can be added, whatever is final."""
    last: int = BEFORE_ALL_TIME
    """The stamp of its last record. It is kept up only while the feed is on another track."""
    base: Carry | CoarseCarry | None = None
    """The engine as it was before any minute that can still be added; None at its start."""
    seen: list[Batch] = field(default_factory=list)
    """The minutes that the engine has had since then."""
    queued: list[Batch] = field(default_factory=list)
    """The minutes that it has yet to see."""
    carry: Carry | CoarseCarry | None = None
    """The engine after `seen`; None if that has to be worked out again."""
    samples: list[Batch] = field(default_factory=list)
    """Those of the minute that is being averaged."""
    averaged: list[Batch] = field(default_factory=list)
    """The samples of the minutes before it."""
    closed_minute: int = BEFORE_ALL_TIME
    """The last clock minute that can take no more samples."""

    def copy(self) -> Track:
        """Its minutes, without its samples."""
        return replace(self, seen=[*self.seen], queued=[*self.queued], samples=[], averaged=[])

    def before(self, time: int) -> Track:
        """The track as it would be without its minutes from `time` on, none of which is final."""
        rows = self.waiting()
        earlier = rows.slice(0, int(rows.time.searchsorted(time)))
        return Track(self.given, self.fixed, base=self.base, seen=_parts(earlier))

    def waiting(self) -> Batch:
        """The minutes that have no final label, but for any that `base` holds."""
        return join([*self.seen, *self.queued])

    def settle(self, engine: Engine, group: int) -> list[Batch]:
        """Give the engine as many whole groups of minutes as are queued; the new final labels."""
        count = sum(map(len, self.queued))
        if count < group:
            return []
        minutes, whole = join(self.queued), count - count % group
        self.queued = [minutes.tail(whole)] if whole < count else []
        return self._run(engine, [minutes.slice(0, whole) if self.queued else minutes], False)

    def finish(self, engine: Engine) -> list[Batch]:
        """The final labels of all that is left. The track is then spent."""
        return self._run(engine, self.queued, True)

    def insert(self, engine: Engine, minute: Batch, *, replacing: bool) -> bool:
        """Put a late minute in its place, unless a final label depends on its absence."""
        time = int(minute.time[0])
        if time <= max(self.given, self.fixed):
            return False
        self.catch_up(engine)
        if not self.seen or time > self.seen[-1].time[-1]:
            self.queued = [_with(join(self.queued), minute, replacing)]
            return True
        rows = _with(self.seen[0], minute, replacing)
        before, after = (self._given_labels(engine, part) for part in (self.seen[0], rows))
        if not np.array_equal(before, after[: len(before)]):
            return False
        # What this has settled is given with the next group, since more late rows may follow.
        self.seen, self.carry = [rows], None
        return True

    def catch_up(self, engine: Engine) -> None:
        """Move `base` on to the last final minute, and join the rest of `seen`."""
        rows = join(self.seen)
        if final := int(rows.time.searchsorted(self.given, "right")):
            _rewind(engine, self.base)
            engine.push(rows.slice(0, final))
            self.base, self.fixed = engine.carry, max(self.fixed, int(rows.time[final - 1]))
        self.seen = _parts(rows.tail(final))

    def _run(self, engine: Engine, minutes: list[Batch], ended: bool) -> list[Batch]:
        self.seen += minutes
        if self.carry is None:
            self.carry, minutes = self.base, self.seen
        _rewind(engine, self.carry)
        results = engine.push(join(minutes)) if minutes else []
        results += engine.finish() if ended else []
        self.carry = engine.carry
        final = []
        for rows in filter(len, results):
            if rows.time[0] <= self.given:
                rows = rows.slice(int(rows.time.searchsorted(self.given, "right")))
            if len(rows):
                final.append(rows)
                self.given = int(rows.time[-1])
        if not ended and (len(self.seen) > _CALLS_KEPT or len(self.seen[-1]) > _ROWS_KEPT):
            self.catch_up(engine)
        return final

    def _given_labels(self, engine: Engine, rows: Batch) -> np.ndarray:
        _rewind(engine, self.base)
        final = join(engine.push(rows))
        return final["sky_type"][final.time <= self.given]


class Averager:
    """Turns a track's samples into the means of clock minutes. `step` is in microseconds."""

    def __init__(self, step: int, stamp: str) -> None:
        self._step, self._stamp = step, stamp

    def minute_of(self, time: int) -> int:
        return clock_minutes(time, self._stamp)

    def add(self, track: Track, rows: Batch) -> tuple[Batch, int]:
        """The minutes that these samples bring to an end, and how many came too late for theirs."""
        minutes = clock_minutes(rows.time, self._stamp)
        late = int(minutes.searchsorted(track.closed_minute, "right"))
        if late == len(rows):
            return NO_LABELS, late
        newest = int(minutes.searchsorted(minutes[-1]))
        ended = _parts(rows.slice(late, newest)) if newest > late else []
        if track.samples and self.minute_of(int(track.samples[0].time[0])) < minutes[-1]:
            ended, track.samples = [*track.samples, *ended], []
        track.samples.append(rows.tail(newest))
        return self._close(track, ended, int(minutes[-1])), late

    def close(self, track: Track) -> Batch:
        """The mean of the open minute, which no later sample will follow."""
        ended, track.samples = track.samples, []
        return self._close(track, ended, self.minute_of(int(ended[0].time[0])) if ended else 0)

    def insert(self, track: Track, sample: Batch, engine: Engine) -> Batch | None:
        """Add a late sample to its minute; that minute if it is a new one. None if it cannot be."""
        time = int(sample.time[0])
        minute = self.minute_of(time)
        is_open = bool(track.samples) and minute == self.minute_of(int(track.samples[0].time[0]))
        known = join(track.samples if is_open else track.averaged)
        if minute <= track.closed_minute or time in known.time:
            return None
        samples = _with(known, sample, False)
        if is_open:
            track.samples = [samples]
            return NO_LABELS
        own = np.flatnonzero(clock_minutes(samples.time, self._stamp) == minute)
        mean = average_minutes(samples.take(own), self._stamp)
        if not track.insert(engine, mean, replacing=True):
            return None
        track.averaged = [samples]
        return mean if len(own) == 1 else NO_LABELS

    def _close(self, track: Track, ended: list[Batch], now: int) -> Batch:
        if not ended:
            return NO_LABELS
        samples = Batch.concat(ended)
        kept_minutes = max(5, _STEPS_KEPT * self._step // MINUTE)
        track.closed_minute = max(track.closed_minute, now - kept_minutes - 1)
        kept = Batch.concat([*track.averaged, samples])
        closed = clock_minutes(kept.time, self._stamp).searchsorted(track.closed_minute, "right")
        track.averaged = _parts(kept.tail(int(closed)))
        return average_minutes(samples, self._stamp)


def join(batches: list[Batch]) -> Batch:
    if len(batches) == 1:
        return batches[0]
    return Batch.concat(batches) if batches else NO_LABELS


def _rewind(engine: Engine, carry: Any) -> None:
    engine.carry = carry or type(engine.carry)()


def _parts(rows: Batch) -> list[Batch]:
    return [rows] if len(rows) else []


def _with(rows: Batch, row: Batch, replacing: bool) -> Batch:
    if replacing:
        rows = rows.take(np.flatnonzero(rows.time != row.time[0]))
    return sort_rows(Batch.concat([rows, row]))
