"""One station's live state, shared by `LiveClassifier` and the command.

A record passes the guard against wrong stamps, is averaged if it is faster than a minute, gets its
provisional label, and goes on to the engine that archives use.

A feed that goes back to minutes without labels, because its clock was put right or a hole is being
filled, does so on a track of its own. The track that it left waits, and is rejoined if the feed
gets there again.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from dataclasses import asdict, dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from fastsky.caelus.stream import CURVE_NAMES, LabelStream
from fastsky.caelus.thresholds import Settings, Thresholds
from fastsky.coarse import IntervalStream, thresholds_for
from fastsky.engine.batch import DAY, MINUTE, SECOND, Batch, column_or_missing, format_time
from fastsky.engine.grid import PHASE_STAMPS, Grid, Stamps
from fastsky.engine.minutes import clock_minutes, first_of_each
from fastsky.engine.steps import FAST_STEP, MAX_COARSE_STEP
from fastsky.engine.values import plausible
from fastsky.errors import InputError, Message, Option, warn
from fastsky.io.time.zones import find_zone
from fastsky.live.feed_steps import AFRESH, StepWatch, averaging_step, too_coarse
from fastsky.live.jumps import LEAD_IN, Counts, Held, JumpGuard, now
from fastsky.live.provisional import RULES, ProvisionalLabeller
from fastsky.live.settling import BEFORE_ALL_TIME, NO_LABELS, Averager, Engine, Track, join
from fastsky.site import Site
from fastsky.sky.model import SkyModel
from fastsky.validation import STAMPS, check_choice

# The longest step that is believed at once. A wrong stamp can shut out at most this much.
_REACH = 5 * MINUTE
# A call of the engine costs the same for one minute as for several, and more than all the rest.
_MINUTES_A_CALL = 4
_MINUTE_CENTERS = Grid.fit(np.array([MINUTE // 2]), "center")
_MAX_PARKED = 4

Labelled = tuple[Batch, Batch]
"""The minutes just received, with provisional labels, and those that have become final."""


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
    coarse: bool = False

    def __post_init__(self) -> None:
        check_choice("stamp", self.stamp, STAMPS)
        check_choice("provisional", self.provisional, RULES)
        if self.coarse:
            # Thresholds that a longer step replaces are refused now, and not in mid-feed.
            thresholds_for(2, self.settings.thresholds)
        if self.tz is not None:
            object.__setattr__(self, "tz", find_zone(str(self.tz)).name)

    @property
    def longest_step(self) -> int:
        """In microseconds. Records further apart are too coarse, and not just unpunctual."""
        return (MAX_COARSE_STEP if self.coarse else 1) * MINUTE + MINUTE // 2

    def describe(self) -> dict[str, Any]:
        """As JSON values, under the names of `LiveClassifier`'s arguments."""
        described = asdict(self)
        settings, coarse = described.pop("settings"), described.pop("coarse")
        return described | settings | ({"coarse": True} if coarse else {})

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
            described.get("coarse", False),
        )


class Tracker:
    """One station's way from records to labels. It takes them in any order and any number.

    The result never depends on how they are cut into calls. `state` saves what it must remember.
    """

    def __init__(self, options: LiveOptions) -> None:
        self.options, self.counts = options, Counts()
        self.warn: Callable[[str], None] = warn
        self.totals_step: int | None = None
        """The step by which GHI was converted from an energy, if it was, in microseconds."""
        self.previous: int | None = None
        """The last stamp that was read, which tells the halves of autumn's repeated hour apart."""
        self.columns: tuple[str, ...] = ()
        """`ghi` and the supplied curves, once a record has come."""
        self._step = round((options.step or 60) * SECOND)
        self._averager = Averager(self._step, options.stamp) if options.step else None
        # The first chain of minutes that the guard confirms is also enough to fit the grid.
        confirm = min(PHASE_STAMPS, max(2, round(60 / options.step))) if options.step else None
        self.guard = JumpGuard(
            self._place,
            self._slot,
            max(_REACH, options.longest_step),
            confirm or PHASE_STAMPS,
            self.counts,
        )
        self.steps = StepWatch()
        self.provisional = ProvisionalLabeller(
            options.site,
            options.settings,
            options.provisional,
            options.stamp if options.coarse else None,
        )
        self.track = Track(BEFORE_ALL_TIME, BEFORE_ALL_TIME)
        self.parked: list[Track] = []
        """The tracks that the feed went back from, the last one left at the end."""
        self.before_jump: Track | None = None
        """The track as it was at the last jump ahead, to go on with if that jump is undone."""
        self.behind: list[Held] = []
        """Records for a long gap in the past. Enough of them in a row are the feed again."""
        self.newest_label: int | None = None
        self.accepted = False
        """Whether the last call had a record that was not skipped."""
        self.blocked: tuple[int, int] | None = None
        """The last late record's stamp, and the stamp up to which such records are skipped."""
        self._received: list[Batch] = []
        self._final: list[Batch] = []
        self.use_grid(_MINUTE_CENTERS)

    @property
    def has_rows(self) -> bool:
        return self.guard.latest is not None or bool(self.guard.spans)

    def held_rows(self) -> Batch:
        return self._rows(list(self.guard.held.values())) if self.guard.held else NO_LABELS

    def use_grid(self, grid: Grid) -> None:
        self.grid = grid
        site, stamp, settings = self.options.site, self.options.stamp, self.options.settings
        self.engine: Engine = (
            IntervalStream(site, grid, stamp, settings)
            if self.options.coarse
            else LabelStream(site, grid, settings)
        )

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

    def update(self, records: Batch) -> Labelled:
        """`push` for records whose values and curves have not been checked."""
        columns = {}
        if len(records):
            for name in self.columns_for([name for name in CURVE_NAMES if name in records]):
                columns[name], impossible = plausible(name, column_or_missing(records, name))
                self.counts.impossible += int(impossible)
            self.previous = int(records.time[-1])
        return self.push(Batch(records.time, columns))

    def push(self, records: Batch) -> Labelled:
        """Take records that have the feed's `columns`, with NaN for unusable values."""
        time = records.time
        if len(time) == 1 and not self.behind and self.guard.lets_through(stamp := time.item()):
            # The usual case, which is spared the search for stretches.
            self.guard.last, self.accepted = stamp, True
            self._release(records)
        else:
            self._take_all(records)
        self._settle()
        for change in self.steps.add(time):
            self._name_step(*change)
        return self._hand_over()

    def flush(self) -> Labelled:
        """End the record. A later one starts anew, but cannot repeat any of its minutes."""
        self._place_behind()
        last = self.guard.last
        for find_chain in (self.guard.likeliest_chain, self.guard.early_chain):
            if chain := find_chain():
                self._believe(chain)
                self._release_all()
        self.guard.drop(self.guard.early)
        self.guard.early = []
        self._end_record()
        while self.parked:
            self.track = self.parked.pop()
            self._end_record()
        # What was held is not built on, so that a wild last stamp cannot shut out a later record.
        # But what went straight on from the last record has become part of its span.
        if last is not None and (span := self.guard.span_at(last)):
            last = span[1]
        self.guard.move_to(last)
        self.track, self.before_jump = self._track_after(last), None
        self.provisional.recent = self.provisional.recent[:0]
        return self._hand_over()

    def _place(self, time: Stamps) -> Stamps:
        return time if self._averager else self.grid.slots(time) * MINUTE

    def _slot(self, time: Stamps) -> Stamps:
        return clock_minutes(time, self.options.stamp) if self._averager else self.grid.slots(time)

    def _take_all(self, records: Batch) -> None:
        self.accepted, start = False, 0
        while self.guard.last is None and start < len(records):
            self._take_one(records.slice(start, start + 1))
            start += 1
        for first, stop in pairwise(self._regular_stretches(records.time, start)):
            self._take(records, first, stop)

    def _regular_stretches(self, time: np.ndarray, start: int) -> list[int]:
        """The edges of runs in which each record continues the one before."""
        if len(time) - start <= 1:
            return list(range(start, len(time) + 1))
        steps = np.diff(self._place(time[start:]))
        breaks = np.flatnonzero((steps <= 0) | (steps > self.guard.reach)) + (start + 1)
        return [start, *breaks.tolist(), len(time)]

    def _take(self, records: Batch, start: int, stop: int) -> None:
        """Take a regular stretch: singly while there is doubt, and otherwise all at once."""
        guard, time = self.guard, records.time
        while start < stop:
            if guard.lets_through(int(time[start])) and not self.behind:
                end = stop
                if guard.ceiling is not None:
                    slots = self._slot(time[start:stop])
                    end = start + int(slots.searchsorted(self._slot(guard.ceiling)))
                if guard.early:
                    places = self._place(time[start:end])
                    end = start + int(places.searchsorted(self._place(guard.early[0].time)))
                guard.last, self.accepted = int(time[end - 1]), True
                self._release(records.slice(start, end))
                start = end
            elif stop - start > 1 and (skipped := self._skip_labelled(time[start:stop])):
                start += skipped
            else:
                self._take_one(records.slice(start, start + 1))
                start += 1

    def _skip_labelled(self, time: np.ndarray) -> int:
        """Skip at once the start of a stretch that was collected before."""
        span, last = self.guard.span_at(int(time[0])), self.guard.last
        if span is None or last is None:
            return 0
        end = span[1] if span[0] > last else min(span[1], max(self.track.given, self.track.fixed))
        late = int(self._slot(time).searchsorted(self._slot(end) - 1))
        if late:
            self._count_late(int(time[late - 1]), late)
        return late

    def _take_one(self, record: Batch) -> None:
        self._settle()
        guard, time = self.guard, int(record.time[0])
        last, span = guard.last, guard.span_at(time)
        if last is not None and self._place(time) == self._place(last):
            self.counts.repeated += 1
        elif last is not None and time < last:
            if span is None and self._has_room_for_a_run(time):
                self._hold_behind(record)
            else:
                self._insert(record)
        elif span is not None and (last is None or span[0] > last):
            self._count_late(time)
        else:
            self._place_behind()
            rejoins = any(guard.continues(track.last, time) for track in self.parked)
            if guard.lets_through(time) or (
                rejoins and not (guard.held or guard.reaches_early(time))
            ):
                self.accepted = True
                self._go_on_with(record, shown=False)
            else:
                self._hold_ahead(record)

    def _count_late(self, time: int, number: int = 1) -> None:
        self.counts.late += number
        span = self.guard.span_at(time)
        self.blocked = time, span[1] if span else self.guard.last or time

    def _hold_ahead(self, record: Batch) -> None:
        guard, time = self.guard, int(record.time[0])
        if time not in guard.held:
            self._fit_grid([*list(guard.held)[1 - PHASE_STAMPS :], time])
        if not guard.hold(time, self._values(record)):
            return
        self.accepted = True
        if not self._averager:
            rows = self._rows(guard.chain(time))
            # Stamps that were apart on an earlier guess at the grid may share a slot of this one.
            rows = rows.take(first_of_each(self._place(rows.time)))
            self._show(record, self.provisional.label(rows, self.grid, remember=False)[-1:])
        if guard.is_confirmed():
            self._believe(guard.chain(time))
            while guard.is_confirmed():
                self._go_on_with(self._rows(guard.release()), shown=True)

    def _believe(self, chain: list[Held]) -> None:
        self._fit_grid([record.time for record in chain])
        self.guard.believe(chain)

    def _release_all(self) -> None:
        while self.guard.held:
            self._go_on_with(self._rows(self.guard.release()), shown=True)

    def _fit_grid(self, stamps: list[int]) -> None:
        """The grid is open to change until a record has been released."""
        if self.guard.last is None and not self._averager:
            grid = Grid.fit(np.array(stamps), self.options.stamp)
            if grid != self.grid:
                self.use_grid(grid)

    def _go_on_with(self, rows: Batch, shown: bool) -> None:
        """Release believed records, which continue each other, on the track that they belong to."""
        guard, time = self.guard, int(rows.time[0])
        for track in sorted(self.parked, key=lambda track: track.last):
            if track.last < time:
                self._rejoin(track)
        if guard.last is None or guard.crosses(time):
            self._leave_track()
            self.track = self._track_from(time)
            guard.move_to(time)
        elif not guard.continues(guard.last, time):
            self._remember_jump()
            guard.move_to(time)
        guard.last = int(rows.time[-1])
        self._release(rows, shown)

    def _remember_jump(self) -> None:
        if self.guard.last is not None:
            self._close_minute()
            self.before_jump = self.track.copy()
            self.before_jump.last = self.guard.last

    def _leave_track(self) -> None:
        self._remember_jump()
        self._end_record()

    def _rejoin(self, parked: Track) -> None:
        """Go on with a track that the feed once left, as one with this if no label forbids it."""
        self.parked = [track for track in self.parked if track is not parked]
        self._close_minute()
        end, waiting = self._minute_stamp(self.guard.last or BEFORE_ALL_TIME), parked.waiting()
        waiting = waiting.slice(int(waiting.time.searchsorted(parked.given, "right")))
        if max(parked.given, parked.fixed) <= end and (waiting.time > end).all():
            self.track.queued += [waiting] if len(waiting) else []
            self.track.samples, self.track.averaged = parked.samples, []
        else:
            self._leave_track()
            self.track = parked
        # Other tracks may have labelled minutes in its gaps.
        open_minute = bool(self.track.samples)
        self.track.fixed = max(self.track.fixed, self._minute_stamp(parked.last) - open_minute)
        self.track.closed_minute = self._slot(parked.last) - open_minute
        self.guard.move_to(parked.last)

    def _has_room_for_a_run(self, time: int) -> bool:
        before, after = self.guard.gap_at(time)
        step = self.options.longest_step if self.options.coarse else self._step
        return before is None or after is None or after - before > PHASE_STAMPS * step

    def _hold_behind(self, record: Batch) -> None:
        guard, time = self.guard, int(record.time[0])
        if self.behind:
            before = self.behind[-1].time
            if self._place(time) == self._place(before):
                self.counts.repeated += 1
                return
            if not guard.continues(before, time) or guard.gap_at(before) != guard.gap_at(time):
                self._place_behind()
                self._take_one(record)
                return
        self.behind.append(Held(time, self._values(record)))
        present = now()
        put_right = present - DAY < time < present + DAY < (guard.last or present)
        if put_right or len(self.behind) >= PHASE_STAMPS:
            self._go_back()

    def _place_behind(self) -> None:
        """The run of records in the past has ended short, so they were only late."""
        behind, self.behind = self.behind, []
        for record in behind:
            self._settle()
            self._insert(self._rows([record]))

    def _go_back(self) -> None:
        guard, rows, self.behind = self.guard, self._rows(self.behind), []
        time = int(rows.time[0])
        if len(chain := guard.likeliest_chain()) > 1:
            self._believe(chain)
            self._release_all()
        for record in guard.held.values():
            guard.set_aside(record)
        guard.held = {}
        left, earlier = self.track, self.before_jump
        left.last, start = guard.last or time, self._minute_stamp(time)
        if in_future := left.last > now() + DAY:
            self._end_record()
        else:
            self._settle()
            self.parked.append(left)
        if len(self.parked) > _MAX_PARKED:
            self.track = self.parked.pop(0)
            self._end_record()
        self.track = self._track_from(time)
        # With the minutes before the gap, the first labels in it are the archive's too.
        if max(left.given, left.fixed) < start and not in_future:
            self.track, closed = left.before(start), self.track.closed_minute
            self.track.closed_minute = closed
            left.given = max([left.given, *self.track.waiting().time[-1:].tolist()])
        elif earlier is not None and earlier.last == guard.gap_at(time)[0]:
            earlier.given = earlier.fixed = self._minute_stamp(earlier.last)
            earlier.closed_minute, self.track = self.track.closed_minute, earlier
        self.before_jump, self.accepted = None, True
        guard.move_to(time)
        guard.last = int(rows.time[-1])
        self._release(rows)
        self.warn(
            f"the feed's clock went back from {format_time(left.last)}"
            f"{', which is in the future,' if in_future else ''} to {format_time(time)}, "
            "where minutes have no labels yet. Labels go on from there."
        )

    def _insert(self, record: Batch) -> None:
        """Use a late record, unless its minute is taken or a final label depends on its absence."""
        track, time = self.track, int(record.time[0])
        minute: Batch | None = None
        if self._averager:
            minute = self._averager.insert(track, record, self.engine)
        elif self._slot(time) > self._slot(max(track.given, track.fixed)):
            is_free = self._slot(time) not in self._slot(track.waiting().time)
            if is_free and track.insert(self.engine, record, replacing=False):
                minute = record
        if minute is None:
            self._count_late(time)
            return
        self.accepted, newest = True, self.newest_label
        if self.guard.span_at(time) is None:
            self.guard.add_span(time, time)
        if len(minute):
            self._show(minute, self.provisional.label(minute, self.grid, remember=True))
        if self._averager:
            self.newest_label = newest

    def _minute_stamp(self, time: int) -> int:
        """The stamp of the result row that a record belongs to."""
        return self._slot(time) * MINUTE + MINUTE // 2 if self._averager else time

    def _track_after(self, time: int | None) -> Track:
        if time is None:
            return Track(BEFORE_ALL_TIME, BEFORE_ALL_TIME)
        end = self._minute_stamp(time)
        return Track(end, end, closed_minute=self._slot(time))

    def _track_from(self, time: int) -> Track:
        before = self.guard.gap_at(time)[0]
        return self._track_after(max(time - LEAD_IN, BEFORE_ALL_TIME if before is None else before))

    def _values(self, record: Batch) -> list[float]:
        return [float(record[name][0]) for name in self.columns]

    def _rows(self, held: list[Held]) -> Batch:
        values = np.array([record.values for record in held]).T
        time = np.array([record.time for record in held])
        return Batch(time, dict(zip(self.columns, values, strict=True)))

    def _release(self, rows: Batch, shown: bool = False) -> None:
        """Pass on records that are sure to stay. Held minutes have been `shown` already."""
        if self._averager:
            minutes, late = self._averager.add(self.track, rows)
            if late:
                self._count_late(int(rows.time[late - 1]), late)
            rows, shown = minutes, False
        self._pass_on(rows, shown)

    def _close_minute(self) -> None:
        if self._averager:
            self._pass_on(self._averager.close(self.track), shown=False)

    def _pass_on(self, minutes: Batch, shown: bool) -> None:
        if len(minutes):
            labels = self.provisional.label(minutes, self.grid, remember=True)
            if not shown:
                self._show(minutes, labels)
            self.track.queued.append(minutes)

    def _show(self, minutes: Batch, labels: np.ndarray) -> None:
        self.newest_label = labels.item(-1)
        # A slice is quicker to make than a new batch, whose arrays would each be checked.
        shown = minutes.slice(0)
        shown.columns["sky_type"] = labels
        self._received.append(shown)

    def _settle(self) -> None:
        self._final += self.track.settle(self.engine, 1 if self.options.coarse else _MINUTES_A_CALL)

    def _end_record(self) -> None:
        self._close_minute()
        self._final += self.track.finish(self.engine)

    def _hand_over(self) -> Labelled:
        labelled = join(self._received), join(self._final)
        self._received, self._final = [], []
        return labelled

    def _name_step(self, since: int, before: int | None, step: int) -> None:
        apart = f"the feed's records are {step / SECOND:g} s apart"
        if before is not None:
            apart = f"from about {format_time(since)}, {apart} and no longer {before / SECOND:g}"
        remedy = Option("step", step / SECOND if step % SECOND else step // SECOND)
        if before is not None and self.totals_step and abs(step - self.totals_step) > SECOND:
            wrong = (
                f"Its totals are still taken as those of {self.totals_step / SECOND:g} s, so GHI "
                "is wrong"
            )
            self.warn(Message("{}. {}. Give {}, with {}.", apart, wrong, remedy, AFRESH))
        elif step < FAST_STEP and not self._averager:
            text = "{}, and only one a minute is used. Give {}, with {}, to average them."
            self.warn(Message(text, apart, remedy, AFRESH))
        elif step > self.options.longest_step:
            self.warn(Message("{}, but {}", apart, too_coarse(step, has_labels=before is not None)))
