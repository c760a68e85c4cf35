"""Keeps each station to one table, since a pattern or a wildcard may fit a logger's others."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from fastsky.caelus.stream import CURVE_NAMES
from fastsky.engine.batch import MINUTE, Batch
from fastsky.engine.steps import usual_step
from fastsky.errors import Message
from fastsky.live.feed_steps import FEWEST_STEPS, is_too_coarse, rows_too_coarse
from fastsky.live.sources.base import Readings, SourceContext, Unused
from fastsky.live.state import describe_rows, restore_rows

_MOST_WAITING = 256


class TableChoice:
    """The first table to show a step that can be labelled is followed. Until then, rows wait.

    `followed` has each station's table, under "" for the only one. `others` words the count of the
    rest, with {} for that table, and `name` says how messages spell one.
    """

    def __init__(
        self,
        context: SourceContext,
        followed: dict[str, str],
        others: str,
        name: Callable[[str], str] = str,
    ) -> None:
        self._context, self._others, self._name = context, others, name
        self.followed = followed
        self._waiting: dict[tuple[str, str], list[Readings]] = {
            (station, table): [*map(_restore, parts)]
            for station, table, parts in context.position.get("waiting", ())
        }
        self._refusal: Unused | None = None

    def position(self) -> dict[str, Any]:
        waiting = [[*key, [*map(_describe, parts)]] for key, parts in self._waiting.items()]
        return {"waiting": waiting}

    def unused(self) -> Unused | None:
        waits = Unused("its first rows wait for more, to show their step", False)
        return self._refusal or (waits if self._waiting else None)

    def take(self, station: str, table: str, readings: Readings) -> list[Readings]:
        """The rows to use now, with any that waited."""
        if station in self.followed:
            if self.followed[station] == table:
                return [readings]
            self.skip(station, len(readings.rows))
            return []
        parts = [*self._waiting.pop((station, table), ()), readings]
        stamps = np.unique(np.concatenate([part.rows.time for part in parts]))
        if len(stamps) > 1 and not is_too_coarse(stamps, self._context.longest_step):
            self.followed[station] = table
            for key in [key for key in self._waiting if key[0] == station]:
                self.skip(station, _count(self._waiting.pop(key)))
            return parts
        repairs = self._context.repairs
        if _count(parts) <= FEWEST_STEPS:
            self._waiting[station, table] = parts
            parts = []
            if len(self._waiting) > _MOST_WAITING:
                parts = self._waiting.pop(next(iter(self._waiting)))
        elif len(stamps) > 1:
            why = Message(
                "{}: {}", self._name(table), rows_too_coarse(usual_step(stamps) or MINUTE)
            )
            self._refusal = Unused(why, True)
            repairs.note(why)
        repairs.count("rows skipped of tables that showed no usable step", _count(parts))
        return []

    def skip(self, station: str, rows: int) -> None:
        """Count rows of another table than the station's."""
        table = self._name(self.followed[station])
        self._context.repairs.count(self._others.format(table), rows)


def _count(parts: list[Readings]) -> int:
    return sum(len(part.rows) for part in parts)


def _describe(readings: Readings) -> dict[str, Any]:
    rows = readings.rows
    values = {name: rows[name] for name in ("ghi", *CURVE_NAMES) if name in rows}
    return vars(readings) | {"rows": describe_rows([Batch(rows.time, values)])}


def _restore(saved: dict[str, Any]) -> Readings:
    names = tuple(name for name in saved["rows"] if name != "time")
    return replace(Readings(**saved), rows=restore_rows(saved["rows"], names)[0])
