"""Warnings to the operator of a running feed: soon enough, and without filling the log."""

from __future__ import annotations

import time
from collections.abc import Mapping

import numpy as np

from fastsky.audit.daylight import DaylightCheck
from fastsky.engine.batch import Batch
from fastsky.engine.grid import Grid
from fastsky.errors import Message, Repairs, placed
from fastsky.live.sources.base import OperatorLog
from fastsky.site import Site

_HOUR, _DAY = 3600, 86_400
_ROWS_BETWEEN_CHECKS = 60
# A clock that is set wrong after months must not be outvoted by those months.
_ROWS_REMEMBERED = 14 * 1440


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
            self._messages.warning(placed(self._name, Message.joined("; ", lines)))


class DaylightAlert:
    """Compares the light with the sun, and warns at most once a day of a wrong zone or unit."""

    def __init__(
        self, name: str, site: Site | None, units_stated: bool, messages: OperatorLog
    ) -> None:
        self._name, self._site, self._units_stated = name, site, units_stated
        self._messages = messages
        self._check: DaylightCheck | None = None
        self._rows = self._checked_rows = 0
        self._quiet_until = 0.0
        self._grid, self._last_slot = Grid(0, 0), 0

    def add(self, minutes: Batch, grid: Grid, zone: str | None) -> None:
        if not len(minutes) or time.time() < self._quiet_until:
            return
        # The check's kernels need rows in time order, and a feed can go back.
        turns = np.flatnonzero(np.diff(grid.slots(minutes.time)) <= 0)
        if len(turns):
            minutes = minutes.slice(int(turns[-1]) + 1)
        if len(turns) or grid != self._grid or grid.slots(int(minutes.time[0])) <= self._last_slot:
            self._check = None
        self._grid, self._last_slot = grid, grid.slots(int(minutes.time[-1]))
        if self._check is None:
            self._check = DaylightCheck(self._site, grid, zone, self._units_stated)
            self._rows = self._checked_rows = 0
        self._check.add(minutes)
        self._rows += len(minutes)
        if self._rows < self._checked_rows + _ROWS_BETWEEN_CHECKS:
            return
        self._checked_rows = self._rows
        if finding := self._check.finding():
            self._messages.warning(placed(self._name, finding.message))
            self._quiet_until = time.time() + _DAY
        if finding or self._rows >= _ROWS_REMEMBERED:
            self._check = None
