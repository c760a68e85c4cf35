"""Warnings to the operator of a running feed: soon enough, and without filling the log."""

from __future__ import annotations

import time
from collections.abc import Mapping

import numpy as np

from fastsky.audit.record_audit import RecordAudit
from fastsky.engine.batch import SECOND, Batch
from fastsky.engine.grid import Grid
from fastsky.engine.job import Reading
from fastsky.engine.steps import MAX_COARSE_STEP
from fastsky.errors import Either, Message, Repairs, message_of, placed
from fastsky.live.sources.base import OperatorLog, Readings
from fastsky.site import Site

_HOUR, _DAY = 3600, 86_400
_MINUTES_BETWEEN_AUDITS = 180
# A clock that is set wrong after months must not be outvoted by those months.
_REMEMBERED = 7 * _DAY * SECOND


def describe_seconds(seconds: float) -> str:
    for unit, length in (("days", _DAY), ("hours", _HOUR), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{seconds // length:.0f} {unit}"
    return f"{seconds:.0f} s"


class StaleAlert:
    """Warns when no new reading has come for `limit` seconds, and again each day."""

    def __init__(self, name: str, limit: float, messages: OperatorLog, heard: float | None) -> None:
        self._name, self._limit, self._messages = name, limit, messages
        self.heard = heard or time.time()
        self._warnings = 0

    def broken(self) -> None:
        if self._warnings:
            self._messages.info(f"{self._name}: readings are coming again")
        self.heard, self._warnings = time.time(), 0

    def check(self, why: str | None = None) -> None:
        silent = time.time() - self.heard
        if silent >= self._limit + self._warnings * _DAY:
            self._warnings = int((silent - self._limit) // _DAY) + 1
            stale = f"{self._name} is stale: no new reading for {describe_seconds(silent)}"
            self._messages.warning(Message("{}; {}", stale, why) if why else stale)


class FaultAlert:
    """Reports each kind of fault when it first occurs, and the totals at most once an hour."""

    def __init__(self, name: str, messages: OperatorLog) -> None:
        self._name, self._messages = name, messages
        self._told = Repairs()
        self._told_at = time.monotonic()

    def report(
        self, repairs: Repairs, explanations: Mapping[str, str] | None = None, *, last: bool = False
    ) -> None:
        """`explanations` say more of some counts, each time that they are reported."""
        due = last or time.monotonic() - self._told_at >= _HOUR
        told, news = self._told, Repairs()
        for what, number in repairs.counts.items():
            if number > told.counts.get(what, 0) and (due or what not in told.counts):
                news.counts[what] = told.counts[what] = number
        news.notes = [note for note in repairs.notes if note not in told.notes]
        told.notes += news.notes
        news.notes += [text for what, text in (explanations or {}).items() if what in news.counts]
        if lines := news.lines():
            self._told_at = time.monotonic()
            self._messages.warning(placed(self._name, Message.listed(lines)))


class DaylightAlert:
    """Audits the last days' light against the sun, and warns at most once a day."""

    def __init__(
        self, name: str, site: Site | None, units_stated: bool, messages: OperatorLog
    ) -> None:
        self._name, self._site, self._units_stated = name, site, units_stated
        self._messages = messages
        self._rows: list[Batch] = []
        self._grid, self._audited_slot = Grid(0, 0), 0
        self._quiet_until = 0.0

    def add(self, minutes: Batch, grid: Grid, stamp: str, readings: Readings) -> None:
        if not len(minutes) or time.time() < self._quiet_until:
            return
        # The audit's kernels need rows in time order, and a feed can go back.
        slots = grid.slots(minutes.time)
        turns = np.flatnonzero(np.diff(slots) <= 0) + 1
        follows = (
            self._rows and grid == self._grid and grid.slots(self._rows[-1].time[-1]) < slots[0]
        )
        if len(turns) or not follows:
            first = int(turns.max(initial=0))
            minutes, self._rows = minutes.slice(first), []
            self._grid, self._audited_slot = grid, int(slots[first])
        self._rows.append(minutes)
        if slots[-1] < self._audited_slot + _MINUTES_BETWEEN_AUDITS:
            return
        rows, self._audited_slot = Batch.concat(self._rows), int(slots[-1])
        self._rows = [rows.tail(int(rows.time.searchsorted(rows.time[-1] - _REMEMBERED)))]
        reading = Reading(stamp, readings.zone, readings.carried_zone, self._units_stated)
        if doubts := sun_doubts(rows, self._site, grid, reading):
            self._messages.warning(placed(self._name, Message.listed(doubts)))
            self._rows, self._quiet_until = [], time.time() + _DAY


def sun_doubts(rows: Batch, site: Site | None, grid: Grid, reading: Reading) -> list[str]:
    """What the audit says of these rows, but for its advice on correcting files."""
    audit = RecordAudit(site, grid, reading, steps=range(1, MAX_COARSE_STEP + 1))
    audit.add(rows)
    doubts = (message_of(doubt.message) for doubt in audit.doubts())
    return [doubt for doubt in doubts if not all(isinstance(part, Either) for part in doubt.parts)]
