"""Runs a job on each station of a frame, and puts the results together."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from fastsky import io
from fastsky.engine import arrays
from fastsky.engine import threads as threading
from fastsky.engine.batch import Batch
from fastsky.engine.intervals import LENGTH, intervals_holding
from fastsky.engine.job import InputNeeds, Job, Reading
from fastsky.engine.minutes import Unsorted
from fastsky.engine.sorting import UNSORTED, sort_rows
from fastsky.engine.stations import StationRows, one_site_for_all
from fastsky.errors import InputError, Message, Option, Repairs, first_few, message_of, remedy_of
from fastsky.frames import pvlib_habits
from fastsky.frames.libraries import ArrowFrame, Result, adapt, is_xarray, to_table
from fastsky.frames.matching import RowMatch, StationResult, as_array
from fastsky.frames.signatures import Columns
from fastsky.frames.station_codes import encoded
from fastsky.io.corrections import read_corrections
from fastsky.io.text.cells import pickable, to_strings
from fastsky.io.time.stamps import refuse_endless
from fastsky.io.time.zones import find_zone
from fastsky.pipeline import StationPipeline
from fastsky.site import Site, as_site
from fastsky.sky.solar_days import SolarDays

_ROW = "row:"
# Chunks smaller than this are quicker to join than to take one by one.
_MIN_CHUNK_ROWS = 100_000
# A shorter station's time is mostly Python's, which threads cannot share.
_MIN_PARALLEL_ROWS = 20_000
_Places = Callable[[], range | np.ndarray]
_ROWS_DIFFER = Message(
    "the result's rows differ from the input's. Give {} for one row for each, in the same order",
    Option("align", True),
)


def run_frame(
    frame: Any,
    job: Job,
    site: Any,
    *,
    align: bool = False,
    passes_ghi: bool = False,
    daily: bool = False,
    **options: Any,
) -> Any:
    """A frame of the input's library with `time`, `station` if there is one, and the results.

    `passes_ghi` promises that the job's `ghi` is its input's, which then need not be copied.
    `daily` says that it gives a row for each solar day. `options` are those of `_FrameRun`.
    """
    run = _FrameRun(frame, job, site, daily=daily, **options)
    stations = run.stations()
    in_order = not daily and all(each.was_sorted and each.is_one_to_one for each in stations)
    match = RowMatch(run.table.num_rows, stations, in_order, run.decoded, run.stamped_rows)
    align = align or (not daily and run.caller.needs_aligning(run.corrected))
    result = run.result(match, align, passes_ghi)
    if not (align or daily or match.is_same):
        result.remarks.append(_ROWS_DIFFER)
    built = run.caller.build(result)
    # Ahead of the stations' remarks, of which a warning shows only the first.
    run.repairs.notes[:0] = result.remarks
    run.repairs.warn(run.source.name)
    return built


def run_stations(frame: Any, job: Job, site: Any, **options: Any) -> list[StationResult]:
    """Each station's name, site and result batches, for a job whose rows may be anything.

    It warns of repairs as `run_frame` does. `options` are those of `_FrameRun`.
    """
    run = _FrameRun(frame, job, site, **options)
    stations = run.stations()
    run.repairs.warn(run.source.name)
    return stations


class _FrameRun:
    """One call's source and options, which are those of `fastsky.classify`."""

    def __init__(
        self,
        frame: Any,
        job: Job,
        site: Any,
        *,
        sites: Any = None,
        tz: str | None = None,
        stamp: str | None = None,
        columns: Columns | None = None,
        factor: float | None = None,
        corrections: Any = None,
        threads: int | None = None,
        daily: bool = False,
    ) -> None:
        if not (columns is None or isinstance(columns, Mapping)):
            raise InputError(
                f"columns is a {type(columns).__name__}.",
                Message("Give each role its column, as in {}.", Option("columns", {"ghi": "SWD"})),
            )
        self._frame, self._job, self._daily, self._tz, self._stamp = frame, job, daily, tz, stamp
        self._needs = needs = job.needs
        self._threads = threading.thread_count(threads)
        self.corrected = corrections is not None
        if self.corrected:
            given = to_table(corrections) if is_xarray(corrections) else corrections
            corrections = read_corrections(given)
        reading = {"columns": columns, "factor": factor, "corrections": corrections}
        self._reading = {name: value for name, value in reading.items() if value is not None}
        self.caller = adapt(frame, columns)
        self.table = self.caller.to_table(needs, columns)
        self._site = as_site(site)
        prepared = _prepared(self.table, needs, self.caller.station_name, self._threads)
        self.source = source = self._open(prepared, needs)
        self._site = self._site or source.site
        self._sites: Mapping[str, Site] | None = None
        self._stated_sites: Mapping[str, Site] = {}
        if sites is not None:
            self._sites = io.read_sites(sites)
            if "station" not in source.columns and not source.station:
                raise InputError(
                    f"{source.name} has no station column to match with sites. Pass site instead."
                )
        elif self._site is None:
            stated = self.caller.sites() or source.sites
            if isinstance(stated, Site):
                self._site = stated
            else:
                self._stated_sites = stated

        is_record = isinstance(frame, io.Record)
        self._how_read = Reading(
            source.stamp,
            source.zone,
            source.carried_zone,
            source.units_stated,
            "record" if is_record else "frame",
        )
        self.repairs = Repairs()
        self._zone_remarks: list[str] = []
        if source.zone is None:
            places = sites.values() if isinstance(sites, Mapping) else [site]
            self._zone_remarks += pvlib_habits.unused_zone(places, is_record)
        roles = [role for role in needs.optional if role not in (columns or ())]
        self.repairs.notes += self._zone_remarks
        self.repairs.notes += pvlib_habits.unused_clear_sky(self.caller.names(), roles, source)
        self.repairs.notes += pvlib_habits.other_quantity(self.caller.lone_name)
        self._station_repairs: dict[str | None, Repairs] = {}
        self._missing_ghi: list[int] = []
        self._grouping: StationRows | None = None
        self.decoded = list(source.batches(self.repairs))

    def _open(self, table: pa.Table, needs: InputNeeds) -> io.Source:
        return open_frame(
            self._frame, table, needs, self._tz, self._stamp, self.caller, **self._reading
        )

    def stamped_rows(self) -> np.ndarray:
        """The numbers of the rows that have a stamp. It reads them again: few frames need it."""
        numbered = self.table.append_column(_ROW, arrays.from_numpy(np.arange(self.table.num_rows)))
        source = self._open(numbered, replace(self._needs, keep=(_ROW,)))
        parts = source.batches(Repairs())
        return np.concatenate([arrays.raw_values(part[_ROW], np.int64) for part in parts])

    def stations(self) -> list[StationResult]:
        """Every station's result, in the order of their first rows. There is at least one."""
        try:
            if "station" in self.source.columns:
                stations = self._named_stations(Batch.concat(self.decoded))
            else:
                places = functools.partial(range, sum(map(len, self.decoded)))
                stations = [self._station(self.source.station, self.decoded, places, self._threads)]
        except InputError as error:
            if self._zone_remarks and any(option.name == "tz" for option in remedy_of(error)):
                hint = Message("Note that {}.", self._zone_remarks[0])
                raise InputError(message_of(error), hint) from None
            raise
        self.repairs.merge_stations([(s.name, self._station_repairs[s.name]) for s in stations])
        return stations

    def _named_stations(self, rows: Batch) -> list[StationResult]:
        if not len(rows):
            empty = Batch(rows.time, {k: v for k, v in rows.columns.items() if k != "station"})
            self._site, self._sites = self._site or Site(0, 0, 0), None
            return [self._station(None, [empty], lambda: range(0), 1)]
        self._grouping = grouping = StationRows(rows["station"], self._threads)
        parts = list(grouping.split(rows))
        # Threads take whole stations, unless the largest would leave the others waiting.
        longest = max(len(part) for _, part in parts)
        is_even = _MIN_PARALLEL_ROWS <= longest <= len(rows) // (2 * self._threads)
        at_once = self._threads if is_even else 1

        def run(at: int) -> StationResult:
            places = functools.partial(grouping.places, at)
            return self._station(parts[at][0], [parts[at][1]], places, self._threads // at_once)

        stations = threading.map_items(run, range(len(parts)), at_once)
        if len(stations) > 1 and self._sites is None and self._site is not None:
            self.repairs.note(one_site_for_all(len(stations), first_few(grouping.names)))
        return stations

    def _station(
        self, name: str | None, given: Sequence[Batch], places: _Places, threads: int
    ) -> StationResult:
        with contextlib.suppress(Unsorted):
            return self._attempt(name, given, places, Repairs(), threads, was_sorted=True)
        repairs, rows = Repairs(), Batch.concat(given)
        if rows.time[0] > rows.time[-1] and (rows.time[1:] < rows.time[:-1]).all():
            repairs.count(UNSORTED, len(rows) - 1)
            rows, moved = threading.map_columns(_reversed, rows, threads), places()[::-1]
        else:
            rows = sort_rows(rows.with_columns({_ROW: as_array(places())}), repairs)
            moved = rows.columns.pop(_ROW)
        return self._attempt(name, [rows], lambda: moved, repairs, threads, was_sorted=False)

    def _attempt(
        self,
        name: str | None,
        given: Sequence[Batch],
        places: _Places,
        repairs: Repairs,
        threads: int,
        was_sorted: bool,
    ) -> StationResult:
        several, site = "station" in self.source.columns and name is not None, self._site_of(name)
        pipeline = StationPipeline(
            self._job,
            source=f"{self.source.name}, station {name!r}" if several else self.source.name,
            name=name,
            site=site,
            repairs=repairs,
            threads=threads,
            reading=self._how_read,
        )
        for rows in given:
            refuse_endless(rows.time, self.source.name)
        batches = pipeline.whole(given)
        self._station_repairs[name] = repairs
        self._missing_ghi.append(pipeline.missing_ghi)

        def solar_days(time: np.ndarray) -> np.ndarray:
            grid = pipeline.station.grid
            days = SolarDays(pipeline.station.require_site("its days need one"), grid)
            return days.number(grid.stamps(pipeline.intervals_of(time)))

        intervals_of = solar_days if self._daily else pipeline.intervals_of
        result = StationResult(name, site, batches, given, places, was_sorted, intervals_of)
        if LENGTH in batches[0]:
            for batch in batches:
                del batch.columns[LENGTH]
            result.spans = functools.partial(intervals_holding, stamp=self.source.stamp)
        return result

    def _site_of(self, name: str | None) -> Site | None:
        if self._sites is None or name is None:
            return self._site or self._stated_sites.get(str(name))
        if name not in self._sites:
            raise InputError(
                f"{self.source.name}: station {name!r} is not in sites. Add a row for it there."
            )
        return self._sites[name]

    def result(self, match: RowMatch, align: bool, passes_ghi: bool) -> Result:
        """The stations' results as one set of columns."""
        source, table = self.source, self.table
        parts = [batch for station in match.stations for batch in station.batches]
        inputs = [array for rows in self.decoded for array in (rows.time, *rows.columns.values())]

        def joined(pieces: Sequence[Any]) -> Any:
            """Station by station; but in the input's order if no row had to move or go."""
            column = _joined(pieces, inputs)
            return self._grouping.ungroup(column) if self._grouping and match.in_order else column

        time_name = source.columns.get("time")
        time_type = table.field(time_name).type if time_name in table.column_names else pa.null()
        has_stamps, spreads = pa.types.is_timestamp(time_type), align and not match.is_same

        own: dict[str, str] = {}
        if align or (match.is_same and has_stamps):
            own = _carried(self._needs.keep, parts[0], table)
            if has_stamps and not self.corrected:
                own["time"] = source.columns["time"]
            if "station" in source.columns:
                own["station"] = source.columns["station"]
            if passes_ghi and match.is_same and self._is_own_ghi():
                own["ghi"] = "ghi"

        columns: dict[str, Any] = {"time": None}
        if "time" not in own:
            if align:
                stamps = match.own_stamps()
            else:
                time = joined([part.time for part in parts])
                stamps = arrays.from_numpy(time, arrays.UTC_MICROSECONDS)
            columns["time"] = on_own_clock(stamps, time_type, self._tz)
        if "station" in source.columns:
            columns["station"] = None if own else self._station_column(match)
        elif source.station is not None:
            picks = np.zeros(match.count if align else sum(map(len, parts)), np.int8)
            columns["station"] = arrays.from_strings([source.station]).take(
                arrays.from_numpy(picks)
            )
        for name in parts[0].columns:
            column = None if name in own else joined([part[name] for part in parts])
            columns[name] = match.spread(name, column) if spreads and name not in own else column
        return Result(
            columns,
            own,
            match if align or not self._daily else None,
            aligned=align,
            time_name=time_name,
            corrections=self._reading["corrections"].describe() if self.corrected else None,
            coarse=self._job.describe()["coarse"] if getattr(self._job, "coarse", False) else None,
            local=source.zone not in (None, "UTC") and find_zone(str(source.zone)).offset is None,
        )

    def _station_column(self, match: RowMatch) -> pa.Array:
        """Each result row's station, in the type of the input's column."""
        names = arrays.from_strings([s.name for s in match.stations if s.name is not None])
        codes = np.arange(len(match.stations), dtype=np.int32).repeat([*map(len, match.stations)])
        if self._grouping and match.in_order:
            codes = self._grouping.ungroup(codes)
        given = self.table[self.source.columns["station"]]
        return _as_given(names, given).take(arrays.from_numpy(codes))

    def _is_own_ghi(self) -> bool:
        """Whether the result's GHI is the input's column of that name as it stands."""
        source = self.source
        if source.columns["ghi"] != "ghi" or source.units["ghi"] or self.repairs.counts:
            return False
        is_changed = self.corrected or "factor" in self._reading
        return not is_changed and self.caller.is_result_form("ghi", sum(self._missing_ghi))


def _reversed(column: Any) -> Any:
    return arrays.concatenate([column[::-1]])


def _carried(keep: Sequence[str], result: Batch, table: pa.Table) -> dict[str, str]:
    """From the results that are only carried along, to the input's names for them."""
    carried = {}
    for name in keep:
        renamed = f"{name}_input"
        kept = renamed if renamed in result and renamed not in keep else name
        if name in table.column_names and isinstance(result.columns.get(kept), pa.Array):
            carried[kept] = name
    return carried


def _as_given(names: pa.Array, given: pa.ChunkedArray) -> pa.Array:
    """Stations' names in the type of the input's column, such as numbers or categories."""
    import pyarrow.compute as pc

    distinct = pickable(given.combine_chunks()).unique()
    return distinct.take(pc.index_in(names, value_set=to_strings(distinct)))


def _joined(parts: Sequence[Any], inputs: Sequence[Any]) -> Any:
    """A column that the caller may write to. One new array already is such; it is not copied."""
    column = parts[0]
    if len(parts) == 1 and isinstance(column, np.ndarray):
        given = (array for array in inputs if isinstance(array, np.ndarray))
        if not any(np.may_share_memory(column, array) for array in given):
            with contextlib.suppress(ValueError):  # Its memory may be read-only too.
                column = column.view()
                column.setflags(write=True)
                return column
    return arrays.concatenate(parts)


def _prepared(table: pa.Table, needs: InputNeeds, station: str | None, threads: int) -> pa.Table:
    """The table in few chunks, with stations coded and NaN for null.

    Reading would do that too, on one thread.
    """
    if station in table.column_names:
        position = table.column_names.index(station)
        table = table.set_column(position, station, encoded(table[station], threads))
    chunks = max((column.num_chunks for column in table.columns), default=1)
    if chunks > 1 and table.num_rows < chunks * _MIN_CHUNK_ROWS:
        table = table.combine_chunks()
    for position, name in enumerate(table.column_names):
        column = table.column(position)
        is_read = name in needs.required or name in needs.optional
        if is_read and column.null_count and column.type == pa.float64():
            table = table.set_column(position, name, _nulls_as_nan(column, threads))
    return table


def _nulls_as_nan(column: pa.ChunkedArray, threads: int) -> pa.Array:
    if column.num_chunks == 1 and arrays.has_nan_at_nulls(column.chunk(0)):
        return arrays.from_numpy(arrays.raw_values(column.chunk(0), np.float64), valid=np.True_)
    values = arrays.empty(len(column))

    def copy(start: int, stop: int) -> None:
        for chunk in column.slice(start, stop - start).chunks:
            arrays.copy_floats(chunk, values[start : start + len(chunk)])
            start += len(chunk)

    threading.map_ranges(copy, threading.split(0, len(column), threads))
    return arrays.from_numpy(values, valid=np.True_)


def open_frame(
    frame: Any,
    table: pa.Table,
    needs: InputNeeds,
    tz: str | None,
    stamp: str | None,
    caller: ArrowFrame | None = None,
    **reading: Any,
) -> io.Source:
    """The source for a frame's table. A `Record` keeps what its file stated.

    `caller` is the frame as adapted, if that is at hand; `reading` has further `ReadOptions`.
    """
    caller = caller or (adapt(frame) if is_xarray(frame) else ArrowFrame(table))
    if not isinstance(frame, io.Record):
        try:
            options = io.ReadOptions(
                tz=tz, stamp=caller.stamp() if stamp is None else stamp, **reading
            )
            return io.open_table(table, options, needs, units=caller.units(table.column_names))
        except InputError as error:
            if reading.get("columns") or all(o.name != "columns" for o in remedy_of(error)):
                raise
            raise InputError(message_of(error), "Or rename the column to that role.") from None
    if tz is not None:
        raise InputError("a Record's stamps are already in UTC. Give tz to fastsky.read.")
    options = io.ReadOptions(stamp=stamp or frame.stamp, **reading)
    source = io.open_table(table, options, needs, frame.source)
    source.site, source.station, source.zone = frame.site, frame.station, frame.zone
    source.units_stated = source.units_stated or frame._units_stated
    source.sites, source.carried_zone = frame._sites, None
    return source


def on_own_clock(stamps: Any, original: pa.DataType, tz: str | None) -> Any:
    """UTC stamps in the unit and zone of the input's; unchanged if those were text or numbers."""
    if not pa.types.is_timestamp(original):
        return stamps
    if original.tz is None and tz is not None:
        import pyarrow.compute as pc

        stamps = pc.local_timestamp(stamps.cast(pa.timestamp("us", find_zone(str(tz)).name)))
    return stamps.cast(original, safe=False)
