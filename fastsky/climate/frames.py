"""A climate method on a frame, with every table of its result in that frame's library."""

from __future__ import annotations

import dataclasses
from collections.abc import Collection
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from fastsky.climate.reading import Method, StationInput, lone_input
from fastsky.errors import InputError
from fastsky.frames import like, to_table
from fastsky.io import ReadOptions, Record, open_table
from fastsky.io.zones import find_zone
from fastsky.site import as_site
from fastsky.stream.job import Needs


class FrameInput:
    """A caller's frame as one station's input, and the way back to its library and its clock."""

    station: StationInput

    def __init__(
        self, frame: Any, site: Any, needs: Needs, tz: str | None, stamp: str | None
    ) -> None:
        record = frame if isinstance(frame, Record) else None
        if record is not None and tz is not None:
            raise InputError("a Record's stamps are already in UTC. Give tz to fastsky.read.")
        self._frame, self._tz, table = frame, tz, to_table(frame)
        options = ReadOptions(tz=tz, stamp=stamp or (record.stamp if record else None))
        source = open_table(table, options, needs, record.source if record else "the frame")
        name = source.columns.get("time", source.columns.get("date"))
        self._time = table.field(name).type if name in table.column_names else pa.null()
        clock = self._time.tz if pa.types.is_timestamp(self._time) else None
        if record is not None:
            source.site, source.zone, clock = record.site, record.zone, None
        self.station = lone_input(source, as_site(site), needs, clock=clock)

    def hand_back(self, table: pa.Table, *, dated: bool = False) -> Any:
        """With `dated`, the times are dates, which become midnights of the frame's own clock."""
        if "time" in table.column_names:
            place = table.column_names.index("time")
            table = table.set_column(place, "time", self._as_given(table["time"], dated))
        return like(self._frame, table)

    def _as_given(self, time: pa.ChunkedArray, dated: bool) -> pa.ChunkedArray:
        if dated and pa.types.is_date(self._time):
            return time.cast(self._time)
        if not pa.types.is_timestamp(self._time):
            return time
        if dated and self._time.tz is not None:
            midnights = time.cast(pa.timestamp("us"))
            time = pc.assume_timezone(
                midnights, self._time.tz, ambiguous="earliest", nonexistent="latest"
            )
        elif not dated and self._time.tz is None and self._tz is not None:
            time = pc.local_timestamp(time.cast(pa.timestamp("us", find_zone(str(self._tz)).name)))
        return time.cast(self._time, safe=False)


def run_frame(
    method: Method,
    frame: Any,
    site: Any,
    tz: str | None,
    stamp: str | None,
    dated: Collection[str] = (),
) -> Any:
    """`dated` names the result's tables that have a row a day."""
    caller = FrameInput(frame, site, method.needs, tz, stamp)
    result = method.apply(caller.station)
    caller.station.repairs.warn(caller.station.source)
    tables = {
        name: caller.hand_back(value, dated=name in dated)
        for name, value in vars(result).items()
        if isinstance(value, pa.Table)
    }
    return dataclasses.replace(result, **tables)
