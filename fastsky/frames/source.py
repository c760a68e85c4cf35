"""A frame as an input like any file, and stamps put back on the frame's own clock."""

from __future__ import annotations

from typing import Any

import pyarrow as pa

from fastsky import io
from fastsky.errors import InputError
from fastsky.io.zones import find_zone
from fastsky.stream.job import Needs


def open_frame(
    frame: Any, table: pa.Table, needs: Needs, tz: str | None, stamp: str | None
) -> io.Source:
    """The source for a frame's table. A `Record` keeps what its file stated."""
    if not isinstance(frame, io.Record):
        try:
            return io.open_table(table, io.ReadOptions(tz=tz, stamp=stamp), needs)
        except InputError as error:
            if "--column" not in str(error):
                raise
            raise InputError(f"{error} In Python, rename the column to that role.") from None
    if tz is not None:
        raise InputError("a Record's stamps are already in UTC. Give tz to fastsky.read.")
    source = io.open_table(table, io.ReadOptions(stamp=stamp or frame.stamp), needs, frame.source)
    source.site, source.station, source.zone = frame.site, frame.station, frame.zone
    return source


def on_own_clock(stamps: Any, original: pa.DataType, tz: str | None) -> Any:
    """UTC stamps in the unit and zone of the input's; unchanged if those were text or numbers."""
    if not pa.types.is_timestamp(original):
        return stamps
    if original.tz is None and tz is not None:
        import pyarrow.compute as pc

        stamps = pc.local_timestamp(stamps.cast(pa.timestamp("us", find_zone(str(tz)).name)))
    return stamps.cast(original, safe=False)
