"""Runs a job on each station of a frame, and puts the results together."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from fastsky import io
from fastsky.engine import arrays
from fastsky.engine import threads as threading
from fastsky.engine.batch import Batch
from fastsky.engine.job import InputNeeds, Job
from fastsky.engine.minutes import Unsorted
from fastsky.engine.sorting import sort_rows
from fastsky.engine.stations import one_site_for_all, split_stations
from fastsky.errors import InputError, Repairs, first_few, message_of, remedy_of
from fastsky.frames.libraries import adapt
from fastsky.io.text.cells import to_strings
from fastsky.io.time.zones import find_zone
from fastsky.pipeline import StationPipeline
from fastsky.site import Site, as_site

_ROW = "row:"
# Chunks smaller than this are quicker to join than to take one by one.
_MIN_CHUNK_ROWS = 100_000


def run_frame(
    frame: Any,
    job: Job,
    site: Any,
    *,
    sites: Any = None,
    tz: str | None = None,
    stamp: str | None = None,
    threads: int | None = None,
    passes_ghi: bool = False,
) -> Any:
    """A frame of the input's library with `time`, `station` if there is one, and the results.

    `passes_ghi` promises that the job's `ghi` is its input's, which then need not be copied.
    """
    caller = adapt(frame)
    table = caller.to_table(job.needs)
    run = _FrameRun(frame, table, job, as_site(site), sites, tz, stamp, threads)
    source = run.source
    batches = list(source.batches(run.repairs))
    if "station" in source.columns:
        results, in_order = run.stations(Batch.concat(batches))
    else:
        results, in_order = run.station(source.station, batches)
    run.repairs.merge_stations(run.station_repairs)
    run.repairs.warn(source.name)

    rows, first = sum(map(len, results)), results[0]
    time_name = source.columns.get("time")
    time_type = table.field(time_name).type if time_name in table.column_names else pa.null()
    own: dict[str, str] = {}
    if in_order and rows == table.num_rows and pa.types.is_timestamp(time_type):
        own = {name: name for name in job.needs.keep if _is_carried(name, first, table)}
        own |= {
            role: source.columns[role] for role in ("time", "station") if role in source.columns
        }
        if passes_ghi and run.left_ghi_alone() and caller.is_result_form("ghi", run.missing_ghi):
            own["ghi"] = "ghi"

    inputs = [column for batch in batches for column in batch.columns.values()]
    columns: dict[str, Any] = {"time": None}
    if not own:
        time = arrays.concatenate([part.time for part in results])
        stamps = arrays.from_numpy(time, arrays.UTC_MICROSECONDS)
        columns["time"] = on_own_clock(stamps, time_type, tz)
    if "station" in first:
        columns["station"] = None
    elif source.station is not None:
        picks = arrays.from_numpy(np.zeros(rows, np.int8))
        columns["station"] = arrays.from_strings([source.station]).take(picks)
    for name in first.columns:
        columns[name] = None if name in own else _joined([part[name] for part in results], inputs)
    if "station" in first and not own:
        columns["station"] = _as_given(columns["station"], table[source.columns["station"]])
    return caller.build(columns, own)


class _FrameRun:
    """One call's source and options."""

    def __init__(
        self,
        frame: Any,
        table: pa.Table,
        job: Job,
        site: Site | None,
        sites: Any,
        tz: str | None,
        stamp: str | None,
        threads: int | None,
    ) -> None:
        self.threads = threading.thread_count(threads)
        table = _prepared(table, job.needs, self.threads)
        self.source = source = open_frame(frame, table, job.needs, tz, stamp)
        self.repairs = Repairs()
        self.station_repairs: list[tuple[str | None, Repairs]] = []
        self.missing_ghi = 0
        self._job, self._site = job, site or source.site
        self._sites = None if sites is None else io.read_sites(sites)
        if sites is not None and "station" not in source.columns and not source.station:
            raise InputError(
                f"{source.name} has no station column to match with sites. Pass site instead."
            )

    def station(self, name: str | None, batches: Sequence[Batch]) -> tuple[list[Batch], bool]:
        """One station's result, and whether its rows came in time order."""
        try:
            return self._attempt(name, batches, Repairs()), True
        except Unsorted:
            repairs = Repairs()
            rows = sort_rows(Batch.concat(batches), repairs)
            return self._attempt(name, [rows], repairs), False

    def stations(self, rows: Batch) -> tuple[list[Batch], bool]:
        """Every station's result; in the input's order if no row had to move or go."""
        results, numbers, in_order = [], [], True
        for name, part in split_stations(rows.with_columns({_ROW: np.arange(len(rows))})):
            numbers.append(part.columns.pop(_ROW))
            pieces, was_sorted = self.station(name, [part])
            result = Batch.concat(pieces)
            in_order = in_order and was_sorted and len(result) == len(part)
            label = rows["station"].take(arrays.from_numpy(np.full(len(result), numbers[-1][0])))
            results.append(result.with_columns({"station": label.dictionary_decode()}))
        if not results:
            empty = Batch(rows.time, {k: v for k, v in rows.columns.items() if k != "station"})
            self._site, self._sites = self._site or Site(0, 0, 0), None
            (result, *_), _ = self.station(None, [empty])
            return [result.with_columns({"station": arrays.from_strings([])})], True
        if len(results) > 1 and self._sites is None and self._site is not None:
            self.repairs.note(
                one_site_for_all(
                    len(results), first_few([str(name) for name, _ in self.station_repairs])
                )
            )
        result, places = Batch.concat(results), np.concatenate(numbers)
        if in_order and (places[1:] < places[:-1]).any():
            back = np.empty_like(places)
            back[places] = np.arange(len(places))
            result = result.take(back)
        return [result], in_order

    def left_ghi_alone(self) -> bool:
        is_plain = self.source.columns["ghi"] == "ghi" and not self.source.units["ghi"]
        return is_plain and not self.repairs.counts

    def _attempt(self, name: str | None, batches: Sequence[Batch], repairs: Repairs) -> list[Batch]:
        several = "station" in self.source.columns and name is not None
        pipeline = StationPipeline(
            self._job,
            source=f"{self.source.name}, station {name!r}" if several else self.source.name,
            name=name,
            site=self._site_of(name),
            stamp=self.source.stamp,
            zone=self.source.zone,
            repairs=repairs,
            threads=self.threads,
            units_stated=self.source.units_stated,
        )
        results = pipeline.whole(batches)
        self.station_repairs.append((name, repairs))
        self.missing_ghi += pipeline.missing_ghi
        return results

    def _site_of(self, name: str | None) -> Site | None:
        if self._sites is None or name is None:
            return self._site
        if name not in self._sites:
            raise InputError(
                f"{self.source.name}: station {name!r} is not in sites. Add a row for it there."
            )
        return self._sites[name]


def _is_carried(name: str, result: Batch, table: pa.Table) -> bool:
    return name in table.column_names and isinstance(result.columns.get(name), pa.Array)


def _as_given(names: pa.Array, given: pa.ChunkedArray) -> pa.Array:
    """Stations' names in the type of the input's column, such as numbers or categories."""
    import pyarrow.compute as pc

    distinct = given.combine_chunks().unique()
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


def _prepared(table: pa.Table, needs: InputNeeds, threads: int) -> pa.Table:
    """The table in few chunks, with NaN for null. Reading would do that too, on one thread."""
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
    values = arrays.empty(len(column))

    def copy(start: int, stop: int) -> None:
        for chunk in column.slice(start, stop - start).chunks:
            arrays.copy_floats(chunk, values[start : start + len(chunk)])
            start += len(chunk)

    threading.map_ranges(copy, threading.split(0, len(column), threads))
    return arrays.from_numpy(values, valid=np.True_)


def open_frame(
    frame: Any, table: pa.Table, needs: InputNeeds, tz: str | None, stamp: str | None
) -> io.Source:
    """The source for a frame's table. A `Record` keeps what its file stated."""
    if not isinstance(frame, io.Record):
        try:
            return io.open_table(table, io.ReadOptions(tz=tz, stamp=stamp), needs)
        except InputError as error:
            if all(option.name != "columns" for option in remedy_of(error)):
                raise
            raise InputError(message_of(error), "Or rename the column to that role.") from None
    if tz is not None:
        raise InputError("a Record's stamps are already in UTC. Give tz to fastsky.read.")
    source = io.open_table(table, io.ReadOptions(stamp=stamp or frame.stamp), needs, frame.source)
    source.site, source.station, source.zone = frame.site, frame.station, frame.zone
    source.units_stated = frame._units_stated
    return source


def on_own_clock(stamps: Any, original: pa.DataType, tz: str | None) -> Any:
    """UTC stamps in the unit and zone of the input's; unchanged if those were text or numbers."""
    if not pa.types.is_timestamp(original):
        return stamps
    if original.tz is None and tz is not None:
        import pyarrow.compute as pc

        stamps = pc.local_timestamp(stamps.cast(pa.timestamp("us", find_zone(str(tz)).name)))
    return stamps.cast(original, safe=False)
