"""Jumps in a feed's time: which records belong to it, and which have a wrong stamp.

A stamp that jumps ahead is either the end of a gap or a fault, and only the records after it can
tell which. So it is held, and so is each later record, as the successor of the one that it best
follows. The first chain to grow long enough is the feed; what lies beside that chain is dropped.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from fastsky.engine.batch import MINUTE

# The longest step that is believed at once. A wrong stamp can shut out at most this much.
REACH = 5 * MINUTE
_MAX_HELD = 64


@dataclass
class Held:
    """A record that waits for its stamp to be borne out."""

    time: int
    values: list[float]
    follows: int | None
    """The stamp of the held record before it; None for the last released one."""
    flushed: bool = False
    """Whether its minute already has a final label."""


class JumpGuard:
    """Holds the records after a jump in time until they bear it out.

    `place` maps a stamp to microseconds that are equal for records that repeat each other.
    """

    def __init__(self, place: Callable[[int], int], confirm: int, counts: Counts) -> None:
        self.last: int | None = None
        """The stamp of the last released record."""
        self.held: dict[int, Held] = {}
        """By stamp, in the order of their arrival."""
        self._place, self._confirm, self._counts = place, confirm, counts

    @property
    def latest(self) -> int | None:
        """The stamp of the last record that was not skipped."""
        return next(reversed(self.held), self.last)

    def lets_through(self, time: int) -> bool:
        """Whether a record needs no holding. The caller then sets `last`."""
        return not self.held and self._continues(self.last, time)

    def hold(self, time: int, values: list[float]) -> bool:
        """Hold any other record, or else count it as skipped."""
        place, follows = self._place(time), self.latest
        if self.last is not None and place <= self._place(self.last):
            return self._skip(self._place(self.last) - place)
        if not (self.held and self._continues(follows, time)):
            leads = {stamp: self._place(stamp) - place for stamp in self.held}
            if near := [lead for lead in leads.values() if 0 <= lead < REACH]:
                return self._skip(min(near))
            earlier = [stamp for stamp, lead in leads.items() if lead < 0]
            follows = max(earlier, key=lambda stamp: (len(self.chain(stamp)), stamp), default=None)
        self._counts.ahead += self.held.pop(time, None) is not None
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

    def confirmed_chain(self) -> list[Held]:
        """The newest record's chain if it is long enough to be believed, else nothing."""
        chain = self.chain(self.latest)
        return chain if len(chain) >= self._confirm else []

    def likeliest_chain(self) -> list[Held]:
        """The longest chain, and of those the last to have grown."""
        return max(map(self.chain, reversed(self.held)), key=len, default=[])

    def release(self, chain: list[Held]) -> list[Held]:
        """Release a chain up to its next jump, which needs records after it in its turn."""
        self.keep_only(chain)
        released: list[Held] = []
        for record in chain:
            if released and self._place(record.time) - self._place(released[-1].time) > REACH:
                record.follows = None
                break
            released.append(self.held.pop(record.time))
        self.last = released[-1].time
        return released

    def keep_only(self, chain: list[Held]) -> None:
        kept = {record.time: record for record in chain}
        for stamp in self.held.keys() - kept.keys():
            self._count_stray(stamp, chain[-1].time)
        self.held = kept

    def _continues(self, before: int | None, time: int) -> bool:
        return before is not None and 0 < self._place(time) - self._place(before) <= REACH

    def _skip(self, behind: int) -> bool:
        self._counts.late += behind > 0
        self._counts.repeated += behind == 0
        return False

    def _drop_one_stray(self) -> None:
        """Drop the oldest record that ends a shortest chain, so that memory stays bounded."""
        *others, newest = self.held
        followed = {record.follows for record in self.held.values()}
        ends = [stamp for stamp in others if stamp not in followed]
        stray = min(ends, key=lambda stamp: len(self.chain(stamp)))
        del self.held[stray]
        self._count_stray(stray, newest)

    def _count_stray(self, stamp: int, newest: int) -> None:
        self._counts.ahead += stamp > newest
        self._counts.late += stamp < newest


@dataclass
class Counts:
    """The records that were skipped, and the values that were taken as missing."""

    late: int = 0
    """Older than the newest record."""
    repeated: int = 0
    """In the same minute as the newest record or, with `step`, with the same stamp."""
    unreadable: int = 0
    """Without a usable stamp."""
    ahead: int = 0
    """Stamped in the future, as the records after them showed."""
    impossible: int = 0
    """Values outside their column's range, or text that is not a number."""
