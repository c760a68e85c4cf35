"""An input that has been recognised, and whose rows can be read as often as needed."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import pyarrow as pa

from fastsky.engine.batch import Batch
from fastsky.engine.job import InputNeeds
from fastsky.errors import InputError, Repairs
from fastsky.io import formats
from fastsky.io.content import FileContent, Readable
from fastsky.io.decoder import Decoder
from fastsky.io.formats.columnar import table_layout
from fastsky.io.layout import Chunk, Layout
from fastsky.io.read_options import VALUE_ROLES, ReadOptions
from fastsky.io.time.period import Period
from fastsky.io.time.zones import localise

Progress = Callable[[float], object]

_FRAME = "frame"
# What makes a file without GHI worth reading.
_INSTEAD_OF_GHI = frozenset(("ghics", "sunshine", "cloud_fraction", "okta"))


class Source:
    """An input file or table, read as batches. It holds no open file and none of a file's rows."""

    def __init__(
        self,
        name: str,
        format: str,
        layout: Layout,
        options: ReadOptions,
        needs: InputNeeds,
        size: int,
    ) -> None:
        decoder = Decoder(layout, options, needs, name)
        self.name = name
        self.format = format
        self.size = size
        self.site = layout.site
        self.sites = layout.sites
        self.station = layout.station
        self.stamp = decoder.stamp
        self.zone = decoder.zone.name if decoder.zone else None
        """The zone of the stamps; "UTC" if they carry offsets; None if UTC is only assumed."""
        self.carried_zone = decoder.carried_zone
        """The zone that the stamps carry themselves; None if `tz` would take effect."""
        self.date_order = decoder.date_order
        """The order of a date such as 01/02/2016, if the input has such dates and settles it."""
        self.columns = decoder.labels
        """The input's name for each role. The time may be in parts, such as date and clock."""
        self.units = decoder.units
        self.units_stated = options.units_stated
        """Whether the user has vouched for the unit, or given a factor."""
        self.names = layout.names
        """All of the input's columns."""
        self.first_time = None if format == _FRAME else decoder.first_time(layout)
        """A file's first stamp, if its first rows have one."""
        self.shape = layout.shape
        self.decoder = decoder
        self._read = layout.read
        self._chunk_rows, self._corrections = options.chunk_rows, options.corrections
        self._period = None if options.start is options.end is None else Period(options)

    def batches(
        self, repairs: Repairs, progress: Progress | None = None, station: str | None = None
    ) -> Iterator[Batch]:
        """The rows in the input's order, stamped in UTC: at least one batch, perhaps empty.

        `station` says whose corrections apply, in place of the name that the input states.
        """
        return self.placed(self.decoded(repairs, progress), repairs, station)

    def placed(
        self, batches: Iterator[Batch], repairs: Repairs, station: str | None
    ) -> Iterator[Batch]:
        """Decoded rows in UTC, with the corrections applied, and within the period."""
        clock = self.decoder.clock
        if clock.offset is None:
            batches = localise(batches, clock, self.name)
        for batch in batches:
            if clock.offset:
                batch = Batch(batch.time - clock.offset, batch.columns)
            if self._corrections is not None:
                batch = self._corrections.apply(batch, station or self.station, repairs)
            if self._period:
                batch = self._period.select(batch)
            if self._chunk_rows is None or len(batch) <= self._chunk_rows:
                yield batch
            else:
                for start in range(0, len(batch), self._chunk_rows):
                    yield batch.slice(start, start + self._chunk_rows)

    def decoded(self, repairs: Repairs, progress: Progress | None) -> Iterator[Batch]:
        """The rows in the standard columns, stamped by the input's own clock."""
        decoder = self.decoder
        for remark in decoder.notes:
            repairs.note(remark)
        rows = 0
        unread: Chunk | None = None
        for chunk in self._read(decoder.wanted, repairs):
            batch = decoder.decode(chunk, repairs)
            rows += len(batch)
            if not rows and unread is None and len(chunk.places):
                unread = chunk
            if progress:
                progress(chunk.done)
            yield batch
        if not rows and unread is not None:
            raise decoder.unreadable_time(unread, 0, "any other row's")
        if not rows and self.format != _FRAME:
            raise InputError(f"{self.name}: it has no whole data rows. Check how it was exported.")


def open_source(path: str | os.PathLike[str], options: ReadOptions, needs: InputNeeds) -> Source:
    """Recognise a file by its content, and find its columns from its first rows."""
    return _open(FileContent(path), options, needs)


def _open(content: FileContent, options: ReadOptions, needs: InputNeeds) -> Source:
    format = formats.choose(content, options.input_format)
    layout = format.open(content, options)
    return Source(content.name, format.name, layout, options, needs, content.size)


def open_whole(path: Readable, options: ReadOptions, keep: tuple[str, ...] = ()) -> Source:
    """Open a file for every standard column that it has."""
    content = FileContent(path)
    source = _open(content, options, InputNeeds((), VALUE_ROLES, keep))
    if "ghi" in source.columns or _INSTEAD_OF_GHI & source.columns.keys():
        return source
    return _open(content, options, InputNeeds(("ghi",), VALUE_ROLES, keep))


def open_table(
    table: pa.Table,
    options: ReadOptions,
    needs: InputNeeds,
    name: str = "the frame",
    units: Sequence[str] = (),
) -> Source:
    """Treat a table as a file is treated. Columns that need no conversion are not copied."""
    layout = replace(table_layout(table), units=units, is_frame=True)
    return Source(name, _FRAME, layout, options, needs, 0)
