"""A climate method on a frame, with every table of its result in that frame's library."""

from __future__ import annotations

import dataclasses
from collections.abc import Collection
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from fastsky.climate.reading import ClimateMethod, StationInput, lone_input
from fastsky.engine.job import InputNeeds
from fastsky.frames import like, to_table
from fastsky.frames.runner import on_own_clock, open_frame
from fastsky.io import Record
from fastsky.site import as_site


class FrameInput:
    """A caller's frame as one station's input, and the way back to its library and its clock."""

    station: StationInput

    def __init__(
        self, frame: Any, site: Any, needs: InputNeeds, tz: str | None, stamp: str | None
    ) -> None:
        self._frame, self._tz, table = frame, tz, to_table(frame)
        source = open_frame(frame, table, needs, tz, stamp)
        name = source.columns.get("time", source.columns.get("date"))
        self._time = table.field(name).type if name in table.column_names else pa.null()
        has_clock = pa.types.is_timestamp(self._time) and not isinstance(frame, Record)
        clock = self._time.tz if has_clock else None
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
        if dated and pa.types.is_timestamp(self._time) and self._time.tz is not None:
            midnights = time.cast(pa.timestamp("us"))
            time = pc.assume_timezone(
                midnights, self._time.tz, ambiguous="earliest", nonexistent="latest"
            )
        return on_own_clock(time, self._time, None if dated else self._tz)


def run_method_on_frame(
    method: ClimateMethod,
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
