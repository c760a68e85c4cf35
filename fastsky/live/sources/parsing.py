"""A feed's lines and JSON messages as rows, read a few at a time as a file's rows are."""

from __future__ import annotations

import contextlib
import itertools
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from fastsky.caelus.stream import CURVE_NAMES
from fastsky.engine import arrays
from fastsky.engine.batch import MINUTE, SECOND, Batch
from fastsky.engine.job import InputNeeds
from fastsky.engine.stations import split_stations
from fastsky.errors import InputError, Message, Option, Repairs, message_of, placed, quote
from fastsky.io.decoder import Decoder
from fastsky.io.formats import toa5
from fastsky.io.formats.json_lines import leaves, load_json
from fastsky.io.layout import Chunk, Layout, Use
from fastsky.io.read_options import ReadOptions
from fastsky.io.text.fields import split_line
from fastsky.io.text.header import describe_rows, find_header, is_data, rows_layout
from fastsky.io.text.lines import Block
from fastsky.io.text.rows import RowParser
from fastsky.io.time.time_columns import is_time_name
from fastsky.live.sources.base import Readings, SourceContext


class FeedReader:
    """Decodes a feed's rows. One bad record must not stop a feed, so it is counted and skipped.

    The rows are stamped by `clock`; `RowOrigin` puts them in UTC.
    """

    def __init__(self, layout: Layout, options: ReadOptions, needs: InputNeeds, name: str) -> None:
        self._decoder = decoder = Decoder(layout, options, needs, name, lenient=True)
        self.names = layout.names
        self.station = layout.station
        self.stamp = decoder.stamp
        self.clock, self.carried_zone = decoder.clock, decoder.carried_zone
        self.zone = decoder.zone.name if decoder.zone else None
        self.columns = decoder.labels
        self.units = decoder.units

    def _decode(self, chunk: Chunk, repairs: Repairs) -> Batch:
        for remark in self._decoder.notes:
            repairs.note(remark)
        return self._decoder.decode(chunk, repairs)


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

    def parse(self, data: bytes, repairs: Repairs) -> Batch:
        """The rows of whole lines.

        Only a new header that changes the columns or their units raises `InputError`.
        """
        chunk = self._rows.read(_block(data), self._decoder.wanted, repairs)
        return self._decode(chunk, repairs)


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

    def parse(self, cells: Sequence[Sequence[str]], repairs: Repairs) -> Batch:
        return self._decode(_chunk(cells, self._decoder.wanted), repairs)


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
    """Tells whose rows they are, and remembers the last stamp for autumn's repeated hour."""

    def __init__(self, name: str, context: SourceContext) -> None:
        self._name, self._context = name, context
        self.step = round(context.step * SECOND) if context.step else MINUTE
        """Microseconds between rows, by which a unit of energy is converted."""
        self._after: dict[str | None, int | None] = {None: context.position.get("after")}
        self._after |= context.position.get("after_by_station", {})
        self._station: str | None = context.position.get("station")

    def position(self) -> dict[str, Any]:
        named = {station: after for station, after in self._after.items() if station is not None}
        return {"after": self._after[None], "after_by_station": named, "station": self._station}

    def readings(
        self, reader: FeedReader, rows: Batch, station: str | None = None
    ) -> list[Readings]:
        """`station` is whose the rows are if they do not say so themselves."""
        if not len(rows):
            return []
        parts: list[tuple[str | None, Batch]] = [(station or reader.station, rows)]
        if "station" in rows:
            parts = list(split_stations(rows))
        several = self._context.stations is not None
        if "station" in rows and not several:
            own = self._own_rows(parts)
            parts = [(self._station, own)]
        unit, column = reader.units["ghi"], reader.columns["ghi"]
        found = (
            Readings(
                self._in_utc(reader, part, name if several else None),
                reader.stamp,
                reader.zone,
                bool(unit and unit.energy),
                name if several else None,
                reader.carried_zone,
                column,
                name,
            )
            for name, part in parts
        )
        return [readings for readings in found if len(readings.rows)]

    def _own_rows(self, parts: list[tuple[str | None, Batch]]) -> Batch:
        self._station = self._station or parts[0][0]
        others = Message(
            "rows skipped, for want of {}, that are of another station than {}",
            Option("sites"),
            quote(self._station or ""),
        )
        for name, rows in parts:
            self._context.repairs.count(others, len(rows) * (name != self._station))
        return dict(parts).get(self._station, parts[0][1].slice(0, 0))

    def _in_utc(self, reader: FeedReader, rows: Batch, station: str | None) -> Batch:
        time, exists = reader.clock.follow(rows.time, self._after.get(station))
        rows, skipped = Batch(time, rows.columns), len(time) - int(exists.sum())
        if skipped:
            self._context.repairs.count("rows stamped in an hour that the zone skips", skipped)
            rows = rows.take(np.flatnonzero(exists))
        if len(rows) and (station is None or station in (self._context.stations or ())):
            self._after[station] = int(rows.time[-1])
        return rows


_UNREADABLE = "unreadable messages or records skipped"
_MOST_EXPLANATIONS = 3
_MOST_FORMS = 256
_ARRIVAL = "time of arrival"


class _Table(NamedTuple):
    """Records as a message holds them."""

    names: list[Any]
    rows: list[list[Any]]
    units: tuple[Any, ...] = ()
    stamp: str | None = None
    station: str | None = None


class Parsed(NamedTuple):
    """A message's rows, with the station that its header names, for `RowOrigin.readings`."""

    reader: FeedReader
    rows: Batch
    station: str | None


class JsonMessages:
    """Reads messages in plain JSON, and in Campbell Scientific's CSIJSON and GeoJSON.

    One that cannot be used is counted and passed over, or it would come back for ever.
    """

    def __init__(self, name: str, context: SourceContext, origin: RowOrigin | None = None) -> None:
        self._name, self._context = name, context
        self.origin = origin or RowOrigin(name, context)
        self._options = context.options
        if context.arrival_time:
            columns = {**context.options.columns, "time": _ARRIVAL}
            self._options = replace(context.options, columns=columns, time_format=None)
        self._readers: dict[object, CellReader] = {}
        self._explained: set[str] = set()
        self._arrived = 0

    def read(self, payloads: Iterable[bytes], place: str, now: float = 0) -> list[Readings]:
        return self.readings(self.parse(payloads, place, now))

    def readings(self, parsed: Iterable[Parsed]) -> list[Readings]:
        return [readings for part in parsed for readings in self.origin.readings(*part)]

    def parse(self, payloads: Iterable[bytes], place: str, now: float = 0) -> list[Parsed]:
        """The rows of messages from one place. `now` is when they arrived, in Unix seconds."""
        tables = []
        for payload in payloads:
            try:
                document = load_json(payload)
                bare = self._context.arrival_time and isinstance(document, str)
                tables += [_Table(["ghi"], [[document]])] if bare else _tables(document)
            except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
                why = f"{quote(payload)} is neither JSON records, CSIJSON nor GeoJSON"
                self._skip(1, Message("{}. {}", why, no_stamp()) if is_number(payload) else why)
        return self._parse_all(tables, place, now)

    def parse_cells(self, names: Sequence[str], rows: list[list[str]], now: float) -> list[Parsed]:
        """The rows of lines without stamps. Columns have no `names` if there is no header."""
        unnamed = (["ghi"] if len(row) == 1 else [""] * len(row) for row in rows)
        tables = [_Table([*names] or own, [row]) for own, row in zip(unnamed, rows, strict=True)]
        return self._parse_all(tables, "its lines", now)

    def parse_csijson(self, document: dict[str, Any], place: str) -> list[Parsed]:
        """The rows of a table that can be asked for again, so that a refusal loses nothing."""
        return self._parse(_csijson(document), place)

    def _parse_all(self, tables: list[_Table], place: str, now: float) -> list[Parsed]:
        parsed = []
        if self._context.arrival_time:
            tables = [self._stamped(table, now) for table in tables]
        for _, group in itertools.groupby(tables, lambda table: table._replace(rows=[])):
            alike = list(group)
            if len(alike) > 1 and (together := self._parse_together(alike, place)):
                parsed.append(together)
                continue
            for table in alike:
                try:
                    parsed += self._parse(table, place)
                except InputError as error:
                    why = message_of(error)
                    if not any(is_time_name(_text(name)) for name in table.names):
                        why = Message("{} {}", why, no_stamp())
                    self._skip(len(table.rows), why)
        return parsed

    def _stamped(self, table: _Table, now: float) -> _Table:
        # Readings that come together get stamps of their own, or they would pass for repeats.
        first = round(now * SECOND)
        first = self._arrived + 1 if 0 <= self._arrived - first < SECOND else first
        self._arrived = first + len(table.rows) - 1
        times = np.arange(first, self._arrived + 1).astype("M8[us]")
        rows = [[*row, f"{time}Z"] for row, time in zip(table.rows, times, strict=True)]
        return table._replace(names=[*table.names, _ARRIVAL], rows=rows, stamp=None)

    def _parse_together(self, tables: list[_Table], place: str) -> Parsed | None:
        """Many records at once, as a backlog needs, if nothing is lost by reading them alike."""
        table = tables[0]._replace(rows=[row for table in tables for row in table.rows])
        if table.rows and all(len(row) == len(table.names) for row in table.rows):
            with contextlib.suppress(InputError):
                parsed, repairs = self._decode(table, place)
                if len(parsed.rows) == len(table.rows):
                    self._context.repairs.merge(repairs)
                    return parsed
        return None

    def _parse(self, table: _Table, place: str) -> list[Parsed]:
        rows = [row for row in table.rows if len(row) == len(table.names)]
        self._context.repairs.count(_UNREADABLE, len(table.rows) - len(rows))
        if not rows:
            return []
        parsed, repairs = self._decode(table._replace(rows=rows), place)
        self._context.repairs.merge(repairs)
        return [parsed] if len(parsed.rows) else []

    def _decode(self, table: _Table, place: str) -> tuple[Parsed, Repairs]:
        """Use an earlier message's reader if it reads all of this one: making one takes long."""
        cells = [[_text(value) for value in column] for column in zip(*table.rows, strict=True)]
        names, units = tuple(map(_text, table.names)), tuple(map(_text, table.units))
        form, repairs = (names, units, table.stamp), Repairs()
        reader = self._readers.get(form)
        if reader is None or len(rows := reader.parse(cells, repairs)) < len(table.rows):
            reader = CellReader(names, units, cells, self._options, NEEDS, place, self.origin.step)
            reader.stamp = reader.stamp or table.stamp
            if len(self._readers) >= _MOST_FORMS:
                self._readers.clear()
            self._readers[form], repairs = reader, Repairs()
            rows = reader.parse(cells, repairs)
        return Parsed(reader, rows, table.station), repairs

    def _skip(self, records: int, why: str) -> None:
        self._context.repairs.count(_UNREADABLE, records)
        if len(self._explained) < _MOST_EXPLANATIONS and why not in self._explained:
            self._explained.add(why)
            self._context.messages.warning(placed(self._name, why))


def is_number(text: bytes) -> bool:
    return bool(re.fullmatch(rb"\s*[+-]?\d+(\.\d*)?\s*", text))


def unreadable() -> Message:
    text = "none of its lines could be read as a time and a GHI. Check {} and {}."
    return Message(text, Option("columns"), Option("time_format"))


def no_stamp() -> Message:
    return Message("If the sensor sends no time, give {}.", Option("arrival_time", True))


def _tables(document: Any) -> list[_Table]:
    if isinstance(document, list):
        return [table for item in document for table in _tables(item)]
    if "head" in document and "data" in document:
        return [_csijson(document)]
    properties = document.get("properties") or document.get("Properties")
    if isinstance(properties, dict) and "observations" in properties:
        return [_geojson(properties)]
    fields = {".".join(path): value for path, value in leaves(document)}
    return [_Table([*fields], [[*fields.values()]])] if fields else []


# A Campbell logger stamps a mean when it stores it.
def _csijson(document: dict[str, Any]) -> _Table:
    fields, environment = document["head"]["fields"], document["head"].get("environment") or {}
    return _Table(
        ["time", *(field["name"] for field in fields)],
        [[record.get("time"), *record.get("vals", ())] for record in document["data"] or ()],
        units=("", *(field.get("units") for field in fields)),
        stamp="end",
        station=_text(environment.get("station_name")) or None,
    )


def _geojson(properties: dict[str, Any]) -> _Table:
    rows = [[stamp, *values] for stamp, values in properties["observations"].items()]
    return _Table(["time", *properties["observationNames"]], rows, stamp="end")


def _text(value: Any) -> str:
    # JSON can spell half of a surrogate pair, which is no character.
    return "" if value is None else str(value).encode(errors="replace").decode()
