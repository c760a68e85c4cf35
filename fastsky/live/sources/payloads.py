"""MQTT messages as rows: plain JSON, and Campbell Scientific's CSIJSON and GeoJSON."""

from __future__ import annotations

import json
from collections.abc import Iterator
from typing import Any, NamedTuple

from fastsky.engine.batch import Batch
from fastsky.errors import InputError, Repairs, quote
from fastsky.live.parsing import CellReader
from fastsky.live.sources.base import Context, Readings
from fastsky.live.sources.origin import NEEDS, Origin

_UNREADABLE = "unreadable messages or records skipped"
_MOST_EXPLANATIONS = 3


class _Table(NamedTuple):
    names: list[Any]
    rows: list[list[Any]]
    units: tuple[Any, ...] = ()
    stamp: str | None = None


class Payloads:
    """A message that cannot be used is counted and passed over, or it would come back for ever."""

    def __init__(self, name: str, context: Context) -> None:
        self._name, self._context = name, context
        self._origin = Origin(name, context)
        self._topic: str | None = None
        self._last: tuple[object, CellReader] | None = None
        self._explained: set[str] = set()
        self.position = self._origin.position

    def read(self, topic: str, payload: bytes) -> list[Readings]:
        try:
            # Numbers stay as they were written, to be read as a file's cells are.
            tables = _tables(
                json.loads(payload, parse_float=str, parse_int=str, parse_constant=str)
            )
        except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
            self._skip(1, f"{quote(payload)} is neither JSON records, CSIJSON nor GeoJSON")
            return []
        readings = []
        for table in tables:
            try:
                readings += self._read_table(topic, table)
            except InputError as error:
                self._skip(len(table.rows), str(error))
        return readings

    def _read_table(self, topic: str, table: _Table) -> list[Readings]:
        repairs = self._context.repairs
        rows = [row for row in table.rows if len(row) == len(table.names)]
        repairs.count(_UNREADABLE, len(table.rows) - len(rows))
        if not rows:
            return []
        cells = [[_text(value) for value in column] for column in zip(*rows, strict=True)]
        reader, batch = self._parse(topic, table, cells)
        if len(batch) and not self._follows(topic):
            followed = quote(self._topic or "")
            repairs.count(f"records skipped that hold GHI but are not on {followed}", len(batch))
            return []
        return self._origin.readings(reader, batch)

    def _parse(self, topic: str, table: _Table, cells: list[list[str]]) -> tuple[CellReader, Batch]:
        """Use the last message's reader if it reads all of this one: making one takes long."""
        names, units = [*map(_text, table.names)], [*map(_text, table.units)]
        form, after = (names, units, table.stamp), self._origin.after
        if self._last and self._last[0] == form:
            reader, trial = self._last[1], Repairs()
            if len(batch := reader.parse(cells, trial, after)) == len(cells[0]):
                self._context.repairs.merge(trial)
                return reader, batch
        options, place = self._context.options, f"topic {quote(topic)}"
        reader = CellReader(names, units, cells, options, NEEDS, place, self._origin.step)
        reader.stamp = reader.stamp or table.stamp
        self._last = form, reader
        return reader, reader.parse(cells, self._context.repairs, after)

    def _follows(self, topic: str) -> bool:
        """A wildcard may match several loggers or tables, whose rows must not be mixed."""
        table = topic.removesuffix("/cj")
        self._topic = self._topic or table
        return table == self._topic

    def _skip(self, records: int, why: str) -> None:
        self._context.repairs.count(_UNREADABLE, records)
        if len(self._explained) < _MOST_EXPLANATIONS and why not in self._explained:
            self._explained.add(why)
            self._context.messages.warning(f"{self._name}: {why}")


def _tables(document: Any) -> list[_Table]:
    if isinstance(document, list):
        return [table for item in document for table in _tables(item)]
    if "head" in document and "data" in document:
        return [_csijson(document)]
    properties = document.get("properties") or document.get("Properties")
    if isinstance(properties, dict) and "observations" in properties:
        return [_geojson(properties)]
    fields = dict(_leaves(document))
    return [_Table([*fields], [[*fields.values()]])] if fields else []


# A Campbell logger stamps a mean when it stores it.
def _csijson(document: dict[str, Any]) -> _Table:
    fields = document["head"]["fields"]
    return _Table(
        ["time", *(field["name"] for field in fields)],
        [[record.get("time"), *record.get("vals", ())] for record in document["data"]],
        units=("", *(field.get("units") for field in fields)),
        stamp="end",
    )


def _geojson(properties: dict[str, Any]) -> _Table:
    rows = [[stamp, *values] for stamp, values in properties["observations"].items()]
    return _Table(["time", *properties["observationNames"]], rows, stamp="end")


def _leaves(document: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """An object's values, those of a nested one under names such as data.ghi."""
    for key, value in document.items():
        if isinstance(value, dict):
            yield from _leaves(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def _text(value: Any) -> str:
    # JSON can spell half of a surrogate pair, which is no character.
    return "" if value is None else str(value).encode(errors="replace").decode()
