"""A feed's lines and JSON messages as rows, read a few at a time as a file's rows are."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from fastsky.caelus.stream import CURVE_NAMES
from fastsky.engine import arrays
from fastsky.engine.batch import MINUTE, SECOND, Batch
from fastsky.engine.job import InputNeeds
from fastsky.engine.stations import split_stations
from fastsky.errors import InputError, Repairs, message_of, placed, quote
from fastsky.io.decoder import Decoder
from fastsky.io.formats import toa5
from fastsky.io.layout import Chunk, Layout, Use
from fastsky.io.read_options import ReadOptions
from fastsky.io.text.fields import split_line
from fastsky.io.text.header import describe_rows, find_header, is_data, rows_layout
from fastsky.io.text.lines import Block
from fastsky.io.text.rows import RowParser
from fastsky.live.sources.base import Readings, SourceContext


class FeedReader:
    """Decodes a feed's rows. One bad record must not stop a feed, so it is counted and skipped."""

    def __init__(self, layout: Layout, options: ReadOptions, needs: InputNeeds, name: str) -> None:
        self._decoder = decoder = Decoder(layout, options, needs, name, lenient=True)
        self.names = layout.names
        self.station = layout.station
        self.stamp = decoder.stamp
        self.zone = decoder.zone.name if decoder.zone else None
        self.columns = decoder.labels
        self.units = decoder.units

    def _decode(self, chunk: Chunk, repairs: Repairs, after: int | None) -> Batch:
        for remark in self._decoder.notes:
            repairs.note(remark)
        batch = self._decoder.decode(chunk, repairs)
        time, exists = self._decoder.clock.follow(batch.time, after)
        real = np.flatnonzero(exists)
        repairs.count("rows stamped in an hour that the zone skips", len(time) - len(real))
        batch = Batch(time, batch.columns)
        return batch if len(real) == len(time) else batch.take(real)


class LineReader(FeedReader):
    """A reader of delimited text and TOA5. `header_lines` lines come before the rows."""

    def __init__(
        self,
        rows: RowParser,
        header_lines: int,
        layout: Layout,
        options: ReadOptions,
        needs: InputNeeds,
    ) -> None:
        super().__init__(layout, options, needs, rows.name)
        self.header_lines = header_lines
        self._rows = rows

    def parse(self, data: bytes, repairs: Repairs, after: int | None = None) -> Batch:
        """The rows of whole lines. `after` is the last stamp before them, in microseconds UTC.

        Only a new header that changes the columns or their units raises `InputError`.
        """
        chunk = self._rows.read(_block(data), self._decoder.wanted, repairs)
        return self._decode(chunk, repairs, after)


class CellReader(FeedReader):
    """A reader of messages that name their columns, given as one list of texts for each column."""

    def __init__(
        self,
        names: Sequence[str],
        units: Sequence[str],
        cells: Sequence[Sequence[str]],
        options: ReadOptions,
        needs: InputNeeds,
        name: str,
        step: int = MINUTE,
    ) -> None:
        def read(wanted: Mapping[int, Use], repairs: Repairs) -> Iterator[Chunk]:
            yield _chunk(cells, wanted)

        layout = Layout(
            names, read, lambda at: arrays.from_strings(cells[at]), units=units, step=step
        )
        super().__init__(replace(layout, place="record"), options, needs, name)

    def parse(
        self, cells: Sequence[Sequence[str]], repairs: Repairs, after: int | None = None
    ) -> Batch:
        return self._decode(_chunk(cells, self._decoder.wanted), repairs, after)


def open_lines(
    lines: Sequence[bytes], options: ReadOptions, needs: InputNeeds, name: str, step: int = MINUTE
) -> LineReader | None:
    """A reader for the feed that starts with these lines; None until one of them is a row.

    `step` is the time between rows in microseconds. It converts an energy to W/m².
    """
    lines = [line.rstrip(b"\r\n").removeprefix(b"\xef\xbb\xbf") for line in lines]
    facts: dict[str, Any] = {}
    if lines and re.match(toa5.SIGNATURE, lines[0]):
        if sum(bool(line.strip()) for line in lines) < 3:
            return None
        header, facts = toa5.toa5_header(lines, name)
    else:
        header = find_header(lines, [str(column) for column in options.columns.values()])
    if not any(is_data(split_line(line, header.delimiter)) for line in lines[header.lines :]):
        return None
    rows, body = describe_rows(name, header, lines)
    rows = replace(rows, numbered=False)

    def read(wanted: Mapping[int, Use], repairs: Repairs) -> Iterator[Chunk]:
        yield rows.read(_block(b"\n".join(lines[header.lines :])), wanted, repairs)

    layout = replace(rows_layout(rows, body, read), step=step, **facts)
    return LineReader(rows, header.lines, layout, options, needs)


def _block(data: bytes) -> Block:
    data = re.sub(rb"\0+", b"\0", data.replace(b"\r\n", b"\n").replace(b"\r", b"\n"))
    data = data.removesuffix(b"\n") + b"\n"
    return Block(data, 1, data.count(b"\n"))


def _chunk(cells: Sequence[Sequence[str]], wanted: Mapping[int, Use]) -> Chunk:
    columns = {position: arrays.from_strings(cells[position]) for position in wanted}
    return Chunk(columns, range(1, len(cells[0]) + 1))


NEEDS = InputNeeds(required=("ghi",), optional=CURVE_NAMES)


class RowOrigin:
    """Keeps a feed to one station, and remembers its last stamp for autumn's repeated hour."""

    def __init__(self, name: str, context: SourceContext) -> None:
        self._name, self._context = name, context
        self.step = round(context.step * SECOND) if context.step else MINUTE
        """Microseconds between rows, by which a unit of energy is converted."""
        self.after: int | None = context.position.get("after")
        self._station: str | None = context.position.get("station")
        self._columns: set[str] = set()

    def position(self) -> dict[str, Any]:
        return {"after": self.after, "station": self._station}

    def readings(self, reader: FeedReader, rows: Batch) -> list[Readings]:
        if "station" in rows:
            rows = self._own_rows(rows)
        if not len(rows):
            return []
        self.after = int(rows.time[-1])
        if (column := reader.columns["ghi"]) not in self._columns:
            self._columns.add(column)
            self._context.messages.info(f"{self._name}: GHI is {quote(column)}")
        unit = reader.units["ghi"]
        return [Readings(rows, reader.stamp, reader.zone, totals=bool(unit and unit.energy))]

    def _own_rows(self, rows: Batch) -> Batch:
        if self._station is None and len(rows):
            self._station = rows["station"][0].as_py()
        own = dict(split_stations(rows)).get(self._station or "", rows.slice(0, 0))
        others = f"rows skipped that are of another station than {quote(self._station or '')}"
        self._context.repairs.count(others, len(rows) - len(own))
        return own


_UNREADABLE = "unreadable messages or records skipped"
_MOST_EXPLANATIONS = 3


class _JsonTable(NamedTuple):
    names: list[Any]
    rows: list[list[Any]]
    units: tuple[Any, ...] = ()
    stamp: str | None = None


class JsonMessages:
    """Reads messages in plain JSON, and in Campbell Scientific's CSIJSON and GeoJSON.

    One that cannot be used is counted and passed over, or it would come back for ever.
    """

    def __init__(self, name: str, context: SourceContext) -> None:
        self._name, self._context = name, context
        self._origin = RowOrigin(name, context)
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
                self._skip(len(table.rows), message_of(error))
        return readings

    def _read_table(self, topic: str, table: _JsonTable) -> list[Readings]:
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

    def _parse(
        self, topic: str, table: _JsonTable, cells: list[list[str]]
    ) -> tuple[CellReader, Batch]:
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
            self._context.messages.warning(placed(self._name, why))


def _tables(document: Any) -> list[_JsonTable]:
    if isinstance(document, list):
        return [table for item in document for table in _tables(item)]
    if "head" in document and "data" in document:
        return [_csijson(document)]
    properties = document.get("properties") or document.get("Properties")
    if isinstance(properties, dict) and "observations" in properties:
        return [_geojson(properties)]
    fields = dict(_leaves(document))
    return [_JsonTable([*fields], [[*fields.values()]])] if fields else []


# A Campbell logger stamps a mean when it stores it.
def _csijson(document: dict[str, Any]) -> _JsonTable:
    fields = document["head"]["fields"]
    return _JsonTable(
        ["time", *(field["name"] for field in fields)],
        [[record.get("time"), *record.get("vals", ())] for record in document["data"]],
        units=("", *(field.get("units") for field in fields)),
        stamp="end",
    )


def _geojson(properties: dict[str, Any]) -> _JsonTable:
    rows = [[stamp, *values] for stamp, values in properties["observations"].items()]
    return _JsonTable(["time", *properties["observationNames"]], rows, stamp="end")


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
