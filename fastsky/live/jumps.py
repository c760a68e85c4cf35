"""Jumps in a feed's time: which records belong to it, and which have a wrong stamp.

A stamp that jumps ahead is either the end of a gap or a fault, and only the records after it can
tell which. So it is held, and so is each later record, as the successor of the one that it best
follows. The first chain to grow long enough is the feed. What lies ahead of that chain is set
aside, and used if the feed gets there without records of its own: the chain was filling a hole.

A chain can be believed wrongly, so the stretches of time that have labels are remembered. The feed
may go back to any minute between them, and never to one within.
"""

from __future__ import annotations

import time as computer_clock
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

from fastsky.engine.batch import DAY, HOUR

_MAX_HELD = 64
_MAX_SPANS = 32

LEAD_IN = HOUR
"""How long before a record's first row a late one may be stamped."""

Span = tuple[int, int]
"""The first and the last stamp of a stretch of believed records."""


@dataclass
class Counts:
    """The records that were skipped, and the values that were taken as missing."""

    late: int = 0
    """For a minute that has its label, or on whose absence a final label depends."""
    repeated: int = 0
    """In the same minute as the newest record or, with `step`, with the same stamp."""
    unreadable: int = 0
    """Without a usable stamp."""
    ahead: int = 0
    """Stamped in the future, as the records after them showed."""
    impossible: int = 0
    """Values outside their column's range, or text that is not a number."""


@dataclass
class Held:
    """A record that waits for its stamp to be borne out."""

    time: int
    values: list[float]
    follows: int | None = None
    """The stamp of the held record before it; None for the last released one."""


class JumpGuard:
    """Holds the records after a jump in time until they bear it out.

    `place` maps a stamp to microseconds that are equal for records that repeat each other, and
    `slot` to the number of the result row that it belongs to. `reach` is the longest step that is
    believed at once, and `confirm` the length of a chain that is believed after a longer one.
    """

    def __init__(
        self,
        place: Callable[[int], int],
        slot: Callable[[int], int],
        reach: int,
        confirm: int,
        counts: Counts,
    ) -> None:
        self.first: int | None = None
        self.last: int | None = None
        """The stamps of the first and the last record that were released since the last jump."""
        self.ceiling: int | None = None
        """The first stamp after `last` that has a label already."""
        self.spans: list[Span] = []
        """In time order. The one that is growing is brought up to date by `labelled`."""
        self.held: dict[int, Held] = {}
        """By stamp, in the order of their arrival."""
        self.early: list[Held] = []
        """The records that lay ahead of a believed chain, in time order. All are after `last`."""
        self.dropped: int | None = None
        """The stamp of the last record that was counted as ahead."""
        self.reach = reach
        self._place, self._slot, self._confirm, self._counts = place, slot, confirm, counts

    @property
    def latest(self) -> int | None:
        """The stamp of the newest held record, or else of the last released one."""
        return next(reversed(self.held), self.last)

    def lets_through(self, time: int) -> bool:
        """Whether a record needs no holding. The caller then sets `last`."""
        if self.held or (self.early and self.reaches_early(time)):
            return False
        return self.continues(self.last, time) and not self.crosses(time)

    def reaches_early(self, time: int) -> bool:
        return bool(self.early) and self._place(time) >= self._place(self.early[0].time)

    def continues(self, before: int | None, time: int) -> bool:
        return before is not None and 0 < self._place(time) - self._place(before) <= self.reach

    def crosses(self, time: int) -> bool:
        """Whether there are labels between the last released record and this one, or at it."""
        return self.ceiling is not None and self._slot(time) >= self._slot(self.ceiling)

    def move_to(self, time: int | None) -> None:
        """Begin a new span at this stamp, or go on with the one that ends there."""
        spans = self.labelled()
        self.first = self.last = time
        self.ceiling = next((first for first, _ in spans if time is None or first > time), None)

    def labelled(self) -> list[Span]:
        """Every stretch that has been released."""
        if self.first is not None and self.last is not None:
            self.add_span(self.first, self.last)
        return self.spans

    def add_span(self, first: int, last: int) -> None:
        touched = [span for span in self.spans if span[0] <= last and first <= span[1]]
        ends = [first, last, *(end for span in touched for end in span)]
        spans = sorted({*self.spans} - {*touched} | {(min(ends), max(ends))})
        if len(spans) > _MAX_SPANS:
            # The shortest gap is given up, but never the one that the feed is filling.
            gaps = [(b[0] - a[1], at) for at, (a, b) in enumerate(pairwise(spans))]
            _, at = min(gap for gap in gaps if spans[gap[1] + 1][0] != self.ceiling)
            spans[at : at + 2] = [(spans[at][0], spans[at + 1][1])]
        self.spans = spans

    def span_at(self, time: int) -> Span | None:
        slot = self._slot(time)
        spans = self.labelled()
        return next((s for s in spans if self._slot(s[0]) <= slot <= self._slot(s[1])), None)

    def gap_at(self, time: int) -> tuple[int | None, int | None]:
        """The nearest labelled stamps before and after one that is in no span."""
        spans = self.labelled()
        before = max((last for _, last in spans if last < time), default=None)
        return before, min((first for first, _ in spans if first > time), default=None)

    def hold(self, time: int, values: list[float]) -> bool:
        """Hold a record that is after `last` and has no label, unless it repeats a held one."""
        place, follows = self._place(time), self.latest
        twin = next((held for held in self.held.values() if self._place(held.time) == place), None)
        in_turn = bool(self.held) and self.continues(follows, time)
        # The feed may catch up with a wild stamp, and then has other values for it.
        if twin and (not in_turn or repr(twin.values) == repr(values)):
            self._counts.repeated += 1
            return False
        if not in_turn:
            earlier = [stamp for stamp in self.held if self._place(stamp) < place]
            follows = max(earlier, key=lambda stamp: (len(self.chain(stamp)), stamp), default=None)
        if replaced := self.held.pop(time, None):
            self.drop([replaced])
        self.held[time] = Held(time, values, follows)
        if len(self.held) > _MAX_HELD:
            self._drop_one_stray()
        return True

    def chain(self, stamp: int | None) -> list[Held]:
        """The held records that lead up to the one with this stamp, and that one."""
        chain = []
        while stamp is not None and stamp in self.held:
            chain.append(self.held[stamp])
            stamp = chain[-1].follows
        return chain[::-1]

    def is_confirmed(self) -> bool:
        """Whether the newest record's chain is long enough to be believed."""
        return len(self.chain(self.latest)) >= self._confirm

    def likeliest_chain(self) -> list[Held]:
        """The longest chain, and of those the last to have grown."""
        return max(map(self.chain, reversed(self.held)), key=len, default=[])

    def early_chain(self) -> list[Held]:
        """The early records that go straight on from the last released one."""
        chain: list[Held] = []
        for record in self.early:
            if self.continues(chain[-1].time if chain else self.last, record.time):
                chain.append(record)
        return chain

    def believe(self, chain: list[Held]) -> None:
        """Hold only this chain, with the records that came late or early for its holes."""
        kept = {self._place(record.time): record for record in reversed(chain)}
        self._counts.repeated += len(chain) - len(kept)
        earliest = chain[0].time - LEAD_IN if self.last is None else self.last
        strays = [self.held[stamp] for stamp in sorted(self.held)]
        early, self.early, self.held = self.early, [], {}
        chained, waited = {*map(id, chain)}, {*map(id, early)}
        for record in (record for record in strays + early if id(record) not in chained):
            place = self._place(record.time)
            if place > self._place(chain[-1].time):
                self.set_aside(record)
            elif earliest < record.time and place not in kept:
                kept[place] = record
            elif place in kept and repr(kept[place].values) == repr(record.values):
                self._counts.repeated += 1
            elif id(record) in waited or record.time > chain[-1].time:
                self.drop([record])
            else:
                self._counts.late += 1
        for _, record in sorted(kept.items()):
            span = self.span_at(record.time)
            if span and (self.last is None or span[0] > self.last):
                # The grid has been fitted anew since it was held.
                self._counts.late += 1
            else:
                record.follows = next(reversed(self.held), None)
                self.held[record.time] = record

    def release(self) -> list[Held]:
        """The believed chain up to its next jump, which needs records after it in its turn."""
        first, *rest = self.held.values()
        released, above = [first], self.gap_at(first.time)[1]
        for record in rest:
            crosses = above is not None and record.time > above
            if crosses or not self.continues(released[-1].time, record.time):
                record.follows = None
                break
            released.append(record)
        for record in released:
            del self.held[record.time]
        return released

    def set_aside(self, record: Held) -> None:
        """Keep a record for when the feed gets to its stamp, unless that is in the future."""
        if record.time > now() + DAY:
            self.drop([record])
        else:
            early = sorted([*self.early, record], key=lambda record: record.time)
            self.early = early[:_MAX_HELD]
            self.drop(early[_MAX_HELD:])

    def drop(self, records: list[Held]) -> None:
        """Count records whose stamp was ahead of the feed."""
        for record in records:
            self._counts.ahead += 1
            self.dropped = record.time

    def _drop_one_stray(self) -> None:
        """Drop the oldest record that ends a shortest chain, so that memory stays bounded."""
        *others, newest = self.held
        followed = {record.follows for record in self.held.values()}
        ends = [stamp for stamp in others if stamp not in followed]
        stray = min(ends, key=lambda stamp: len(self.chain(stamp)))
        record = self.held.pop(stray)
        if stray > newest:
            self.set_aside(record)
        else:
            self._counts.late += 1


def now() -> int:
    """The computer's clock, as a stamp."""
    return computer_clock.time_ns() // 1000
