"""Reads a live feed's rows, a few at a time, as a file's rows are read."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fastsky.engine import arrays
from fastsky.engine.batch import MINUTE, Batch
from fastsky.engine.job import InputNeeds
from fastsky.errors import Repairs
from fastsky.io.decoder import Decoder
from fastsky.io.formats import toa5
from fastsky.io.layout import Chunk, Layout, Use
from fastsky.io.read_options import ReadOptions
from fastsky.io.text.fields import split_line
from fastsky.io.text.header import describe_rows, find_header, is_data, rows_layout
from fastsky.io.text.lines import Block
from fastsky.io.text.rows import RowParser


class FeedReader:
    """Skips and counts what it cannot read, since one bad record must not stop a feed."""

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
    """For delimited text and TOA5. `header_lines` lines come before the rows."""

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
    """For messages that name their columns, given as one list of texts for each column."""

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
